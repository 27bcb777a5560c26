//! The instruction sets that the CPU back end writes for.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Simd {
    Avx512,
    Avx2,
    /// Arrays of lanes, for any processor that rustc knows.
    Portable,
}

impl Simd {
    /// Best first.
    pub const ALL: [Simd; 3] = [Simd::Avx512, Simd::Avx2, Simd::Portable];

    pub fn best() -> Simd {
        Simd::ALL.into_iter().find(|simd| simd.is_supported()).unwrap_or(Simd::Portable)
    }

    pub fn name(self) -> &'static str {
        match self {
            Simd::Avx512 => "avx512",
            Simd::Avx2 => "avx2",
            Simd::Portable => "portable",
        }
    }

    pub fn is_supported(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        match self {
            Simd::Avx512 => {
                is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512dq")
                    && is_x86_feature_detected!("avx512vl")
            }
            Simd::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            Simd::Portable => true,
        }
        #[cfg(not(target_arch = "x86_64"))]
        (self == Simd::Portable)
    }

    /// The portable form counts two 128-bit registers as one, to hide latency.
    pub fn register_bits(self) -> u64 {
        if self == Simd::Avx512 { 512 } else { 256 }
    }

    /// What the processors whose best instructions these are mostly have, for each core.
    pub fn second_cache_bytes(self) -> u64 {
        if self == Simd::Avx512 { 1 << 20 } else { 512 << 10 }
    }

    /// Without the instruction, a fused multiply-add is a slow library call.
    pub fn has_fma() -> bool {
        #[cfg(target_arch = "x86_64")]
        return is_x86_feature_detected!("fma");
        #[cfg(not(target_arch = "x86_64"))]
        true
    }

    pub fn rustc_flags(self) -> Vec<&'static str> {
        let mut flags = vec![
            "--edition=2021",
            "--crate-type=cdylib",
            "-Copt-level=3",
            "-Ccodegen-units=1",
            "-Cpanic=abort",
            "-Cstrip=symbols",
        ];
        flags.push("-Ctarget-cpu=native");
        flags.extend(match self {
            Simd::Avx512 => Some("-Ctarget-feature=+avx512f,+avx512dq,+avx512vl"),
            Simd::Avx2 => Some("-Ctarget-feature=+avx2,+fma,-avx512f"),
            Simd::Portable => None,
        });
        flags
    }
}
