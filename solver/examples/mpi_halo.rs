//! Hands parts of a device buffer to MPI: each rank sends its last values to the next rank's halo.
//!
//! ```sh
//! cargo build --features mpi --example mpi_halo
//! mpirun -n 2 target/debug/examples/mpi_halo cpu
//! ```
//!
//! With `cuda`, the MPI library must be CUDA-aware.

use foehn_backends::{Device, RawMemory, Slice, kernel};
use mpi::datatype::{DynBuffer, DynBufferMut};
use mpi::point_to_point::send_receive_into;
use mpi::traits::*;
use std::error::Error;

const HALO: usize = 4;
const OWNED: usize = 100;

#[kernel]
fn number(first: f64, values: &mut [f64]) {
    for i in outer(values.len()) {
        values[i] = first + i as f64;
    }
}

fn address(values: &Slice<f64>) -> Result<*mut f64, Box<dyn Error>> {
    match values.as_raw()? {
        RawMemory::Host(start) => Ok(start.cast()),
        RawMemory::Cuda(start) => Ok(std::ptr::without_provenance_mut(start as usize)),
        _ => Err("MPI cannot reach this device's memory; copy through `Device::pinned`".into()),
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("cpu".to_owned()))?;
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
        .ok_or("MPI has started already")?;
    let world = universe.world();
    let (rank, ranks) = (world.rank(), world.size());
    let (next, previous) = ((rank + 1) % ranks, (rank + ranks - 1) % ranks);

    let mut values = device.zeros::<f64>(HALO + OWNED)?;
    let (halo, mut owned) = values.split_at_mut(HALO)?;
    device.compile(&number::with())?.launch(f64::from(rank) * OWNED as f64, &mut owned)?;
    let edge = owned.view(OWNED - HALO..)?;

    // MPI knows nothing of streams.
    device.synchronize()?;
    let (count, datatype) = (HALO as i32, f64::equivalent_datatype());
    // SAFETY: the views are disjoint, hold `count` values each, and outlive the exchange.
    let (outgoing, mut incoming) = unsafe {
        (
            DynBuffer::from_raw(address(&edge)?, count, datatype),
            DynBufferMut::from_raw(address(&halo)?, count, datatype),
        )
    };
    let (to, from) = (world.process_at_rank(next), world.process_at_rank(previous));
    send_receive_into(&outgoing, &to, &mut incoming, &from);

    println!("rank {rank} has the halo {:?}", halo.to_vec()?);
    Ok(())
}
