//! A kernel, built by the driver.

use super::{OpenCl, SET_UP};
use crate::cache::Cache;
use crate::codegen::c_family::{self, Dialect};
use crate::codegen::entry_name;
use crate::device::lock;
use crate::error::{Error, Result};
use crate::variant::Settings;
use foehn_kernel_dsl::ir;
use opencl3::kernel::Kernel as ClKernel;
use opencl3::program::Program as ClProgram;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex};

pub(super) struct Program {
    /// Arguments are state of the kernel object, so launches take turns.
    pub kernel: ManuallyDrop<Mutex<ClKernel>>,
    pub ir: Arc<ir::Kernel>,
    pub block_size: usize,
    pub id: u32,
}

/// Whether a barrier stands under a condition or in a loop that can end early, or the kernel has both
/// a barrier and a loop whose length may differ between work-items.
fn has_irregular_barriers(kernel: &ir::Kernel) -> bool {
    use ir::Statement::{Barrier, If, Inner, Loop};
    fn any(statements: &[ir::Statement], test: &dyn Fn(&ir::Statement) -> bool) -> bool {
        let mut found = false;
        ir::walk(statements, &mut |statement| found |= test(statement));
        found
    }
    let has_barrier = |statements: &[_]| any(statements, &|it| matches!(it, Barrier));
    let is_constant = |trips| matches!(kernel.node(trips).op, ir::Op::Constant(_));
    let is_uneven = |statement: &ir::Statement| matches!(statement, Loop(each) if each.condition.is_some() || !each.trips.is_some_and(is_constant));
    has_barrier(&kernel.body)
        && any(&kernel.body, &|statement| match statement {
            If(..) | Loop(ir::Loop { condition: Some(_), .. }) => {
                has_barrier(std::slice::from_ref(statement))
            }
            Inner(inner) => any(&inner.body, &is_uneven),
            _ => false,
        })
}

impl Program {
    pub fn new(
        driver: &OpenCl,
        kernel: &Arc<ir::Kernel>,
        settings: &Settings,
        id: u32,
    ) -> Result<Program> {
        let (connection, info) = (&driver.connection, &driver.connection.info);
        let mut generated =
            c_family::generate(kernel, settings, Dialect::OpenCl, info.max_block_size.unwrap_or(1));
        // PoCL 3.1 optimises some of these into wrong results, and no spelling that we found avoids it.
        if info.description.ends_with("Portable Computing Language")
            && has_irregular_barriers(kernel)
        {
            generated.flags.push("-cl-opt-disable".to_owned());
        }
        let built = {
            let _set_up = lock(&SET_UP);
            ClProgram::create_and_build_from_source(
                &connection.context,
                &generated.source,
                &generated.flags.join(" "),
            )
            .map(|program| ClKernel::create(&program, &entry_name(kernel)))
        };
        let built = match built {
            Ok(created) => connection.blame("creating a kernel", created)?,
            Err(log) => {
                return Err(Cache::open()?.compile_error(
                    &kernel.name,
                    &info.to_string(),
                    &generated.source,
                    "cl",
                    &log,
                ));
            }
        };
        let (block_size, limit) =
            (generated.block_size as usize, built.get_work_group_size(driver.device.id()));
        let program = Program {
            kernel: ManuallyDrop::new(Mutex::new(built)),
            ir: Arc::clone(kernel),
            block_size,
            id,
        };
        let limit = connection.blame("querying a kernel", limit)?;
        if block_size > limit {
            // The registers that the kernel turned out to need allow only a smaller block.
            if settings.block_size.is_none() && limit > 0 {
                return Program::new(
                    driver,
                    kernel,
                    &Settings { block_size: Some(limit as u64), ..*settings },
                    id,
                );
            }
            let (need, limit) = (
                format!("blocks of {block_size} work-items"),
                format!("registers for only {limit}"),
            );
            return Err(Error::Limit {
                kernel: kernel.name.clone(),
                device: info.to_string(),
                need,
                limit,
            });
        }
        Ok(program)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _set_up = lock(&SET_UP);
        // SAFETY: this is the kernel's last use.
        unsafe { ManuallyDrop::drop(&mut self.kernel) };
    }
}
