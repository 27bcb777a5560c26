//! The generated code of a few small kernels, pinned so that a change to it is seen in review.
//! After a change, run with `TRYBUILD=overwrite` and read the difference.

use super::rust;
use crate::cpu::Simd;
use crate::{KernelFile, Result, Target};

#[test]
fn generated_code_is_as_pinned() -> Result<()> {
    let file = KernelFile::parse("kernels.rs", include_str!("../../snapshots/kernels.txt"))?;
    for kernel in file.kernels() {
        let variant = file.variant(kernel, &[])?;
        for target in [Target::Cuda, Target::OpenCl, Target::Rust] {
            let code = match target {
                // `emit` would follow this host's processor.
                Target::Rust => {
                    rust::generate(&variant.specialise(target, true)?, Simd::Avx2).source
                }
                _ => variant.emit(target)?,
            };
            let folder = env!("CARGO_MANIFEST_DIR");
            let path = format!("{folder}/snapshots/{kernel}.{}.txt", target.extension());
            if std::env::var_os("TRYBUILD").is_some_and(|mode| mode == "overwrite") {
                std::fs::write(&path, &code).unwrap();
            }
            assert!(code == std::fs::read_to_string(&path).unwrap(), "{path} is now:\n{code}");
        }
    }
    Ok(())
}
