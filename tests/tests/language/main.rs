//! The kernel language, from its front end to its results on each back end.

#![expect(mixed_script_confusables, reason = "a kernel has a Greek name on purpose")]

mod accuracy;
mod atomics;
mod barriers;
#[cfg(unix)]
mod cache;
mod chance;
mod checking;
mod examples;
mod files;
mod generator;
mod launches;
mod maps;
mod meaning;
mod memory;
mod messages;
mod native;
mod printing;
mod random;
mod reductions;
mod subgroups;
mod tuning;
mod types;
mod views;

use foehn_backends::{Device, DeviceKind, Error, Result};
use std::process::Command;

/// One device of each back end that generates code.
fn compiling_devices() -> Vec<Device> {
    let mut devices = foehn_tests::devices();
    devices.retain(|device| device.info().kind != DeviceKind::Check);
    devices
}

/// One device of each back end, none of which objects to storing a NaN.
fn devices_that_allow_nan() -> Vec<Device> {
    let mut devices = compiling_devices();
    devices.push(Device::open("check:nan=yes").unwrap());
    devices
}

/// The CPU back end with each instruction set that this processor has, on one thread and on two.
fn cpu_flavours() -> Vec<Device> {
    let mut devices = Vec::new();
    for simd in ["avx512", "avx2", "portable"] {
        for threads in [1, 2] {
            match Device::open(&format!("cpu:simd={simd},threads={threads}")) {
                Err(Error::Unavailable { reason, .. }) if reason.contains("processor lacks") => {}
                opened => devices.push(opened.unwrap()),
            }
        }
    }
    devices
}

/// Runs a command that must succeed, and gives its standard output.
#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}: {}\n{out}\n{err}", output.status);
    out.into_owned()
}

/// Asserts that `result` is an error whose message has each of `parts`, in order.
#[track_caller]
fn assert_error<T>(result: Result<T>, parts: &[&str]) {
    let Err(error) = result else { panic!("expected an error with {parts:?}") };
    let message = error.to_string();
    let mut rest = &message[..];
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else { panic!("no {part:?} in:\n{message}") };
        rest = after;
    }
}
