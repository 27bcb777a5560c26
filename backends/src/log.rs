//! What kernels print: the records that they leave in a buffer, as text in a fixed order.

use crate::buffer::Buffer;
use crate::device::Device;
use crate::driver::{Queue, read_bits};
use crate::error::Result;
use foehn_kernel_dsl::ScalarType;
use foehn_kernel_dsl::ir::{Kernel, log::HEAD_WORDS};
use std::io::Write;

/// 1 MiB, or some 30,000 lines with two values each.
const WORDS: usize = 1 << 18;

pub(crate) fn new(device: &Device) -> Result<Buffer<u32>> {
    device.zeros(WORDS)
}

/// Waits for the launch, and writes its lines to standard output. A closed one is no error.
pub(crate) fn print(kernel: &Kernel, queue: &dyn Queue, log: &Buffer<u32>) -> Result<()> {
    let read =
        |start, count| read_bits(queue, log.part("printing", start, count)?, ScalarType::U32);
    let wanted = read(0, 1)?[0] as usize;
    let text = render(kernel, &read(1, wanted.min(WORDS - 1))?);
    std::io::stdout().write_all(text.as_bytes()).and_then(|()| std::io::stdout().flush()).ok();
    if wanted >= WORDS {
        let (name, share) = (&kernel.name, 100 * WORDS / wanted);
        writeln!(
            std::io::stderr(),
            "warning: `{name}` printed more than a launch can hold; about {share} % is shown"
        )
        .ok();
    }
    Ok(())
}

/// By block, then by inner loop, then by work-item.
fn render(kernel: &Kernel, mut words: &[u64]) -> String {
    let mut lines = Vec::new();
    while let Some(([number, order @ ..], rest)) = words.split_first_chunk::<HEAD_WORDS>()
        && let Some(format) = number.checked_sub(1).and_then(|at| kernel.prints.get(at as usize))
        && let Some((values, after)) = rest.split_at_checked(2 * format.value_count())
    {
        let values: Vec<u64> = values.chunks(2).map(|halves| halves[0] | halves[1] << 32).collect();
        lines.push((order, format.render(&values)));
        words = after;
    }
    lines.sort_by_key(|line| line.0);
    lines.into_iter().map(|line| line.1).collect()
}
