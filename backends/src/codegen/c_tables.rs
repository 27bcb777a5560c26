//! Tables of constants in CUDA and OpenCL.

use super::c_statements::Writer;
use super::memory_name;
use foehn_kernel_dsl::ir::{self, Kernel, MemoryId, Op, Space, Statement};
use serde::Serialize;

/// What CUDA has for all of a module's constant memory.
const CONSTANT_BYTES: usize = 64 << 10;

#[derive(Serialize)]
pub(super) struct Table {
    name: String,
    ty: &'static str,
    values: String,
    /// CUDA's constant cache serves a warp one address at a time, so a table in which work-items look
    /// up different entries is better read through the ordinary cache.
    is_broadcast: bool,
}

impl Writer<'_> {
    pub(super) fn tables(&self) -> Vec<Table> {
        let (mut tables, mut bytes) = (Vec::new(), 0);
        for (id, memory) in self.kernel.memories.iter().enumerate() {
            let Space::Constant(values) = &memory.space else { continue };
            bytes += values.len() * memory.element.bytes();
            let row = |row: &[_]| {
                row.iter().map(|&value| self.literal(value) + ",").collect::<Vec<_>>().join(" ")
            };
            tables.push(Table {
                name: memory_name(self.kernel, MemoryId(id)),
                ty: memory.element.name(),
                values: values.chunks(8).map(row).collect::<Vec<_>>().join("\n    "),
                is_broadcast: bytes <= CONSTANT_BYTES && is_read_alike(self.kernel, MemoryId(id)),
            });
        }
        tables
    }
}

/// Whether all the work-items of a block surely read the same entry of `table` at once.
fn is_read_alike(kernel: &Kernel, table: MemoryId) -> bool {
    let (mut differs, mut is_alike) = (vec![false; kernel.nodes.len()], true);
    ir::walk(&kernel.body, &mut |statement| match statement {
        Statement::Inner(inner) => inner.indices.iter().for_each(|index| differs[index.0.0] = true),
        Statement::Let(value) => {
            let op = &kernel.node(*value).op;
            let is_own = match op {
                Op::Load(memory, _) => {
                    matches!(kernel.memory(*memory).space, Space::Private { .. })
                }
                _ => matches!(op, Op::Read(_) | Op::Atomic(..)),
            };
            differs[value.0] = is_own || op.operands().iter().any(|operand| differs[operand.0]);
            is_alike &=
                !(differs[value.0] && matches!(op, Op::Load(memory, _) if *memory == table));
        }
        _ => {}
    });
    is_alike
}
