//! The tuner and the profiler.

use foehn_backends::{Device, Error, Tuner, Verdict, kernel};
use std::time::Duration;

/// With a `STEP` above one it skips values: quick, and wrong.
#[kernel]
fn add<const ITEMS: usize, const STEP: usize>(x: &[f64], y: &mut [f64]) {
    for block in outer(y.len().div_ceil(ITEMS * STEP)) {
        for item in inner(ITEMS) {
            let i = (block * ITEMS + item) * STEP;
            if i < y.len() {
                y[i] += 2.0 * x[i];
            }
        }
    }
}

/// A problem that no earlier run of the tests has tuned.
fn new_problem() -> String {
    format!("test {:?}", std::time::SystemTime::now())
}

/// Tunes, launches once, checks the result, and gives the verdicts of the search if there was one.
fn tune_and_add(device: &Device, problem: &str, length: usize) -> Vec<(usize, Verdict)> {
    let x = device.upload(&vec![1.0; length]).unwrap();
    let (mut y, mut verdicts) = (device.upload(&vec![5.0; length]).unwrap(), Vec::new());
    let (kernel, _) = Tuner::new(device, problem)
        .budget(Duration::from_secs(600))
        .parameter("step", 1, [2])
        .parameter("items", 64, [128])
        .on_progress(|choice, verdict| verdicts.push((choice["step"], verdict.clone())))
        .kernel(
            |choice| add::with(choice["items"], choice["step"]),
            |_, kernel| kernel.launch(&x, &mut y),
        )
        .unwrap();
    kernel.launch(&x, &mut y).unwrap();
    assert_eq!(y.to_vec().unwrap(), vec![7.0; length]);
    verdicts
}

#[test]
fn wrong_candidates_lose_and_the_winner_is_remembered() {
    let (device, problem) = (Device::open("cpu").unwrap(), new_problem());
    let verdicts = tune_and_add(&device, &problem, 1000);
    let wrong: Vec<_> = verdicts.iter().filter(|verdict| verdict.0 == 2).collect();
    assert!(
        !wrong.is_empty() && wrong.iter().all(|it| matches!(it.1, Verdict::Wrong)),
        "{verdicts:?}"
    );
    assert!(tune_and_add(&device, &problem, 1023).is_empty());
    assert!(!tune_and_add(&device, &problem, 7).is_empty());
}

#[test]
fn a_stored_winner_of_format_1_is_used_only_if_it_is_right() {
    let (device, problem) = (Device::open("cpu").unwrap(), new_problem());
    tune_and_add(&device, &problem, 1000);
    let cache = std::env::var_os("FOEHN_CACHE_DIR")
        .map_or(dirs::cache_dir().unwrap().join("foehn"), Into::into);
    let mut files =
        std::fs::read_dir(cache.join("tuning")).unwrap().map(|file| file.unwrap().path());
    let path = files
        .find(|path| std::fs::read_to_string(path).is_ok_and(|text| text.contains(&problem)))
        .unwrap();
    for (choice, is_usable) in [
        (r#"{"items": 128, "step": 1}"#, true),
        (r#"{"items": 64, "step": 2}"#, false),
        (r#"{"items": 0, "step": 1}"#, false),
    ] {
        let stored =
            format!(r#"{{"format_version": 1, "device": "", "problem": "", "choice": {choice}}}"#);
        std::fs::write(&path, stored).unwrap();
        assert_eq!(tune_and_add(&device, &problem, 1000).is_empty(), is_usable, "{choice}");
    }
}

#[test]
fn the_profile_counts_flops_bytes_and_coalescing() {
    let Some(device) = foehn_tests::device("opencl") else { return };
    let (x, mut y) = (device.upload(&[1.0; 4096]).unwrap(), device.zeros(4096).unwrap());
    let [dense, sparse] = [1, 2].map(|step| {
        let kernel = device.compile(&add::with(64, step)).unwrap();
        let profile = device.profile::<Error>(1, || kernel.launch(&x, &mut y)).unwrap();
        profile.kernels().map(|cost| [cost.flops, cost.bytes, cost.coalescing]).next().unwrap()
    });
    assert_eq!(dense, [2.0 * 4096.0, 24.0 * 4096.0, 1.0]);
    assert_eq!([sparse[0], sparse[2]], [4096.0, 0.5]);
}
