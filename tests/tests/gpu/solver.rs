//! The solver's own kernels and whole small runs, for each of the shared configurations.

use foehn_backends::Target;
use foehn_tests::cuda::{self, Environment};
use foehn_tests::gpu_tools::{AmdClang, Nvrtc, Oclgrind};
use foehn_tests::{CONFIGURATIONS, Configuration, Foehn};
use std::collections::HashSet;
use std::path::Path;

/// Passes `compile` each distinct file that `foehn kernel emit` writes for `target`.
fn assert_kernels_compile(target: &str, mut compile: impl FnMut(&Path) -> Result<(), String>) {
    let (extension, mut seen) = (target.parse::<Target>().unwrap().extension(), HashSet::new());
    for Configuration { name, case, overrides } in CONFIGURATIONS {
        let emit = Foehn::new(&format!("kernel emit {case} --target {target} --out kernels"));
        let emitted = emit.set(overrides).succeed();
        let files = std::fs::read_dir(emitted.path("kernels")).unwrap();
        let files: Vec<_> = files.map(|file| file.unwrap().path()).collect();
        assert!(!files.is_empty(), "{name} has no kernels");
        for file in files {
            assert!(file.extension().is_some_and(|found| found == extension), "{file:?}");
            if seen.insert(std::fs::read(&file).unwrap()) {
                compile(&file).unwrap_or_else(|log| panic!("{name}, {file:?}:\n{log}"));
            }
        }
    }
}

/// The kernels take the architectures in turn.
#[test]
fn nvrtc_compiles_every_solver_kernel() {
    let Some(nvrtc) = Nvrtc::find() else { return };
    let mut architectures = Nvrtc::ARCHITECTURES.into_iter().cycle();
    assert_kernels_compile("cuda", |file| {
        nvrtc.compile(file, architectures.next().unwrap()).map(drop)
    });
}

#[test]
#[ignore = "takes a minute"]
fn nvrtc_compiles_every_solver_kernel_for_every_architecture() {
    let Some(nvrtc) = Nvrtc::find() else { return };
    assert_kernels_compile("cuda", |file| {
        let compile = |architecture| nvrtc.compile(file, architecture).map(drop);
        Nvrtc::ARCHITECTURES.into_iter().try_for_each(compile)
    });
}

#[test]
fn clang_compiles_every_solver_kernel_for_amd() {
    let Some(clang) = AmdClang::find() else { return };
    assert_kernels_compile("opencl", |file| clang.compile(file));
}

fn simulate(configuration: &Configuration, device: &str, environment: Environment) -> Foehn {
    let foehn = Foehn::simulate(configuration.case, device).set(configuration.overrides);
    environment.into_iter().fold(foehn, |foehn, (name, value)| foehn.env(name, value))
}

#[test]
fn strict_runs_on_cuda_have_the_same_bits_as_on_the_cpu() {
    let Some(environment) = cuda::environment() else { return };
    for configuration in CONFIGURATIONS {
        let [cuda, cpu] = ["cuda", "cpu"].map(|device| {
            simulate(configuration, device, environment.clone()).set(&["math=strict"]).succeed()
        });
        assert!(cuda.summary().to_string().contains("cuda:0"), "{}", cuda.summary());
        assert!(!cuda.stderr.contains("stand-in:"), "{}", cuda.stderr);
        assert!(cuda.last("w").iter().any(|&w| w != 0.0), "nothing moved");
        assert!(cuda.last_bits() == cpu.last_bits(), "{} differs", configuration.name);
    }
}

#[test]
fn runs_are_clean_under_oclgrind() {
    let Some(oclgrind) = Oclgrind::find() else { return };
    for configuration in CONFIGURATIONS {
        let found = oclgrind.watch(|environment| {
            let outcome = simulate(configuration, "opencl", environment).succeed();
            outcome.stdout + &outcome.stderr
        });
        found.unwrap_or_else(|findings| panic!("{}:\n{findings}", configuration.name));
    }
}
