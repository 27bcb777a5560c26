//! Estimates a run's memory before any of it is allocated.

use crate::case::{Case, ImplicitForm, Integrator, Precision, Solver, Space};
use crate::error::{Error, Result};
use foehn_backends::Device;

/// The bytes for each node on the device, and on the host. They err on the low side, so that only
/// what cannot fit is refused.
fn bytes_per_node(case: &Case) -> [f64; 2] {
    let (method, dimension) = (&case.method, case.mesh.dimension() as f64);
    let state = dimension + 2.0;
    let mut values = 2.0 * state;
    if method.space != Space::Fv {
        values += state + if case.mesh.is_upright() { 2.0 } else { dimension * dimension + 2.0 };
    }
    if method.space != Space::Fv && method.is_diffusive() {
        values += dimension * (state - 1.0) + if method.hyperviscosity > 0.0 { state } else { 0.0 };
    }
    values += state
        * match case.time.integrator {
            Integrator::Lserk => 0.0,
            Integrator::Ark2 | Integrator::Bdf2 => 1.0,
            Integrator::Rk35 => 2.0,
            Integrator::Ark3 => 3.0,
            Integrator::Ark4 => 7.0,
            Integrator::Ark5 => 11.0,
        };
    if let Some(implicit) = case.implicit.filter(|implicit| implicit.solver != Solver::Lu) {
        let vectors = 10 + if implicit.solver == Solver::Gmres { implicit.restart } else { 0 };
        values +=
            state + vectors as f64 * if implicit.form == ImplicitForm::Schur { 1.0 } else { state };
    }
    // The positions, and a snapshot of six fields.
    let host = 24.0 + if case.output.formats.is_empty() { 0.0 } else { 48.0 };
    [values * if case.precision == Precision::F32 { 4.0 } else { 8.0 }, host]
}

/// The host's memory and swap, or the limit of this process's control group. `None` if unknown.
fn host_bytes() -> Option<f64> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes =
        |label| text.split_once(label)?.1.split_whitespace().next()?.parse::<f64>().ok();
    let installed = 1024.0 * (kibibytes("MemTotal:")? + kibibytes("SwapTotal:").unwrap_or(0.0));
    let limit = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    Some(limit.and_then(|limit| limit.trim().parse().ok()).unwrap_or(installed).min(installed))
}

/// For one of `ranks` equal shares of the case.
pub fn refuse_if_too_large(case: &Case, device: &Device, ranks: usize) -> Result<()> {
    let nodes = case.mesh.node_count() / ranks as f64;
    let [on_device, on_host] = bytes_per_node(case).map(|bytes| bytes * nodes);
    let needs = match device.info().memory_bytes {
        Some(bytes) => vec![
            ("the device", on_device, Some(bytes as f64)),
            ("this host", on_host, host_bytes()),
        ],
        None => vec![("this host", on_device + on_host, host_bytes())],
    };
    for (place, needed, available) in needs {
        if let Some(available) = available.filter(|&available| needed > available) {
            return Err(Error::TooLarge { nodes, needed, place, available });
        }
    }
    Ok(())
}
