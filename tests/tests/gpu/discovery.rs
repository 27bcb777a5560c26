//! Finding the driver and NVRTC, living with their versions, and choosing a device.

use crate::kernels::{assert_works, axpy};
use crate::process::{on_stand_in, refused, with_variables};
use foehn_backends::{Device, DeviceKind, Error};
use foehn_tests::cuda::Release::{Thirteen, Twelve};
use foehn_tests::cuda::StandIn;
use std::path::Path;

const DEVICES: &str = "FOEHN_STAND_IN_DEVICES";
const VERSION: &str = "FOEHN_STAND_IN_VERSION";
const DISCRETE: (&str, &str) = (DEVICES, "80:108:0");

/// Opening and surveying give the same reason, and `auto` goes elsewhere.
fn assert_absent(parts: &[&str]) {
    let error = refused(Device::open("cuda"), parts);
    let Error::Unavailable { reason, .. } = error else { panic!("{error}") };
    assert!(Device::survey().absent.contains(&("cuda".to_owned(), reason)));
    let device = Device::open("auto").unwrap();
    assert!(!device.info().name.starts_with("cuda"));
    assert_works(&device);
}

fn assert_works_with(parts: &[&str]) {
    let device = Device::open("cuda").unwrap();
    assert!(parts.iter().all(|part| device.info().description.contains(part)), "{device:?}");
    assert_works(&device);
}

#[test]
fn a_missing_driver_is_named() {
    let folder = tempfile::tempdir().unwrap();
    with_variables(&[("FOEHN_CUDA_DRIVER", folder.path().join("absent.so"))], || {
        assert_absent(&["absent.so (FOEHN_CUDA_DRIVER) cannot be loaded"]);
    });
    // A machine without a GPU may still have the driver's library, which then fails to start.
    if !foehn_tests::cuda::has_gpu() {
        with_variables(&[("FOEHN_CUDA_DRIVER", "")], || assert_absent(&["driver"]));
    }
}

#[test]
fn a_library_without_the_functions_is_refused() {
    let Some(StandIn { driver, nvrtc }) = StandIn::new(Twelve) else { return };
    with_variables(&[("FOEHN_CUDA_DRIVER", &nvrtc)], || assert_absent(&["lacks cuInit"]));
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(driver, folder.path().join("libnvrtc.so.12")).unwrap();
    on_stand_in(Twelve, &[("FOEHN_NVRTC_DIR", folder.path().to_str().unwrap())], || {
        assert_absent(&["libnvrtc.so.12: it lacks nvrtcVersion"]);
    });
}

#[test]
fn a_device_without_nvrtc_is_absent_for_that_reason() {
    let folder = tempfile::tempdir().unwrap();
    on_stand_in(Twelve, &[DISCRETE, ("FOEHN_NVRTC_DIR", folder.path().to_str().unwrap())], || {
        let folder = std::env::var("FOEHN_NVRTC_DIR").unwrap();
        assert_absent(&["Stand-in 0 is present", "libnvrtc.so.13, libnvrtc.so.12", &folder]);
    });
}

#[test]
fn old_drivers_old_devices_and_no_devices_are_explained() {
    on_stand_in(Twelve, &[(VERSION, "11080")], || assert_absent(&["CUDA 11.8", "12.0 or later"]));
    on_stand_in(Twelve, &[(DEVICES, "35:15:0")], || assert_absent(&["capability 3.5", "6.0"]));
    on_stand_in(Twelve, &[(DEVICES, "")], || assert_absent(&["did not start", "error 100"]));
}

#[test]
fn nvrtc_12_and_13_both_run_a_kernel() {
    on_stand_in(Twelve, &[(VERSION, "13000")], || assert_works_with(&["NVRTC 12."]));
    on_stand_in(Thirteen, &[(VERSION, "13000")], || assert_works_with(&["NVRTC 13."]));
}

#[test]
fn an_nvrtc_that_is_too_new_is_explained() {
    on_stand_in(Thirteen, &[], || assert_absent(&["too new for the driver", "CUDA 12.9"]));
    on_stand_in(Thirteen, &[(VERSION, "13000"), (DEVICES, "70:80:0")], || {
        assert_absent(&["NVRTC 13.", "too new for compute capability 7.0"]);
    });
}

#[test]
fn each_device_gets_an_nvrtc_that_suits_it() {
    let (Some(old), Some(new)) = (StandIn::new(Twelve), StandIn::new(Thirteen)) else { return };
    let toolkits = tempfile::tempdir().unwrap();
    let install = |name: &str, library: &Path| {
        let folder = toolkits.path().join(name).join("lib64");
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::copy(library, folder.join(library.file_name().unwrap())).unwrap();
        toolkits.path().join(name).display().to_string()
    };
    let (home, path) = (install("new", &new.nvrtc), install("old", &old.nvrtc));
    let variables = [
        ("FOEHN_NVRTC_DIR", ""),
        ("CUDA_HOME", &home),
        ("CUDA_PATH", &path),
        (VERSION, "13000"),
        (DEVICES, "90:132:0 70:80:0"),
    ];
    on_stand_in(Twelve, &variables, || {
        for (name, compiler) in [("cuda:0", "NVRTC 13."), ("cuda:1", "NVRTC 12.")] {
            let device = Device::open(name).unwrap();
            assert!(device.info().description.contains(compiler), "{device:?}");
        }
    });
}

#[test]
fn a_driver_older_than_nvrtc_loads_cubins_and_its_refusal_of_ptx_is_explained() {
    let (old_driver, future_device) = ((VERSION, "12020"), (DEVICES, "200:1:0"));
    on_stand_in(Twelve, &[old_driver], || assert_works_with(&["CUDA 12.2", "NVRTC 12.9"]));
    on_stand_in(Twelve, &[future_device], || assert_works_with(&["capability 20.0"]));
    on_stand_in(Twelve, &[old_driver, future_device], || {
        let parts = ["loading `axpy`", "error 222", "NVRTC 12.9", "CUDA 12.2", "update the driver"];
        refused(Device::open("cuda").unwrap().compile(&axpy::with(64)), &parts);
        assert_works(&Device::open("cpu").unwrap());
    });
}

#[test]
fn auto_takes_the_fastest_usable_gpu_with_its_own_memory() {
    // Too old, slow, integrated, and two equals.
    on_stand_in(Twelve, &[(DEVICES, "35:500:0 80:20:0 87:300:1 90:132:0 90:132:0")], || {
        let device = Device::open_for::<f64>("auto").unwrap();
        let info = device.info();
        assert_eq!((&*info.name, info.kind), ("cuda:2", DeviceKind::Gpu));
        assert!(info.description.starts_with("Stand-in 3,"), "{info}");
        assert_eq!((info.max_block_size, info.memory_bytes), (Some(1024), Some(4 << 30)));
        assert_works(&device);
        refused(Device::open("cuda:4"), &["there is only cuda:0", "cuda:3"]);
    });
    on_stand_in(Twelve, &[(DEVICES, "87:300:1")], || {
        assert!(!Device::open("auto").unwrap().info().name.starts_with("cuda"));
        assert_works_with(&["Stand-in 0"]);
    });
}
