//! The machine code that the CPU back end's source turns into.

use foehn_backends::{Target, kernel};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Builds generated source with the command in its heading, and gives what `--emit` asked for.
pub fn build(source: &str, emit: &str, folder: &Path) -> PathBuf {
    let flags = source.lines().find_map(|line| line.strip_prefix("// rustc ")).unwrap();
    std::fs::write(folder.join("kernel.rs"), source).unwrap();
    let files = ["kernel.rs", "--emit", emit, "-o", "built"];
    crate::succeed(Command::new("rustc").args(flags.split(' ')).args(files).current_dir(folder));
    folder.join("built")
}

#[kernel]
fn axpy<T: Real>(a: T, x: &[T], y: &mut [T]) {
    for block in outer(y.len().div_ceil(256)) {
        for item in inner(256) {
            let i = block * 256 + item;
            if i < y.len() {
                y[i] += a * x[i];
            }
        }
    }
}

#[kernel]
fn derivative<T: Real, const NK: usize>(
    d: &[[T; 5]; 5],
    q: &Field<T, 1, 25, NK>,
    dq: &mut Field<T, 1, 25, NK>,
) {
    for block in outer(q.blocks()) {
        for (j, i, lane) in inner([5, 5, NK]) {
            let (element, mut sum) = (block * NK + lane, 0.0);
            for m in 0..5 {
                sum += d[i][m] * q[[element, 0, 5 * j + m]] + d[j][m] * q[[element, 0, 5 * m + i]];
            }
            dq[[element, 0, 5 * j + i]] = sum;
        }
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn arithmetic_is_packed_and_adjacent_values_are_not_gathered() {
    if !is_x86_feature_detected!("avx2") {
        return;
    }
    let register = if is_x86_feature_detected!("avx512dq") { "%zmm" } else { "%ymm" };
    let variants = [
        (axpy::<f32>::with().untyped(), "ps", "ss"),
        (derivative::<f64>::with(Target::Rust.field_lanes::<f64>()).untyped(), "pd", "sd"),
    ];
    for (variant, packed, scalar) in variants {
        let folder = tempfile::tempdir().unwrap();
        let path = build(&variant.emit(Target::Rust).unwrap(), "asm", folder.path());
        let assembly = std::fs::read_to_string(path).unwrap();
        let has = |suffix: &str, register: &str| {
            assembly.lines().filter_map(|line| line.trim().split_once('\t')).any(
                |(name, operands)| {
                    ["vfmadd", "vmul", "vadd"].iter().any(|start| name.starts_with(start))
                        && name.ends_with(suffix)
                        && operands.contains(register)
                },
            )
        };
        assert!(has(packed, register) && !has(scalar, ""), "{variant:?}:\n{assembly}");
        assert!(!assembly.contains("gather"), "{variant:?}:\n{assembly}");
    }
}
