//! What is left of a run that is stopped, killed, or out of room.

use super::*;
use std::fs;

fn endless(overrides: &str) -> Folder {
    Folder::new(SLICE, &format!("{VISCOUS_DG} {ENDLESS} {overrides}"))
}

/// As the header of `out/nodes.nc` counts them just now.
fn records(folder: &Folder) -> u32 {
    let bytes = fs::read(folder.path("out/nodes.nc")).unwrap_or_default();
    bytes.as_chunks().0.get(1).map_or(0, |&count| u32::from_be_bytes(count))
}

/// Signals the last rank. The step does not divide the time between records, so the run mostly stops
/// between two.
fn assert_stops(method: &str, signal: &str, ranks: usize) {
    let folder = Folder::new(SLICE, &format!("{method} {ENDLESS} time.dt=0.11"));
    let mut running = folder.job("out").ranks(ranks).start();
    running.wait_until(|| records(&folder) > 1);
    running.signal(ranks - 1, signal);
    running.wait().assert_failed(1, "go on with --restart out/checkpoint");
    assert_eq!(folder.summary("out")["status"], "interrupted");
    folder.assert_goes_on("out");
}

#[test]
fn sigint_and_sigterm_write_a_checkpoint_and_stop() {
    assert_stops(FILTERED_CG, "INT", 1);
    assert_stops(&format!("{HEVI_DG} time.integrator=bdf2"), "TERM", 1);
}

#[test]
fn a_signal_to_one_rank_stops_them_all_with_a_checkpoint() {
    if has_mpi() {
        assert_stops(VISCOUS_DG, "TERM", 3);
    }
}

#[test]
fn after_sigkill_the_records_and_the_checkpoint_are_right() {
    // With a record at every step the run is mostly writing, so that is where the signal finds it.
    for least in [4, 9, 14] {
        let folder = endless("time.end=1e4 output.every=0.125 output.checkpoint_every=0.25");
        let mut running = folder.job("out").start();
        running.wait_until(|| records(&folder) >= least);
        running.signal(0, "KILL");
        assert_eq!(running.wait().status, None);
        folder.assert_records_are_right("out");
        folder.assert_goes_on("out");
    }
}

#[test]
fn after_a_failed_write_the_records_and_the_checkpoint_are_right() {
    let folder = endless("output.checkpoint_every=8");
    // The limit would also stop the compiler.
    folder.job("compiling").set("time.end=1").succeed();
    folder.job("out").file_size_limit(200).run().assert_failed(1, "cannot write out/");
    folder.assert_records_are_right("out");
    folder.assert_goes_on("out");
}

#[test]
fn a_second_run_into_a_folder_is_refused_until_the_first_has_ended() {
    let folder = endless("");
    let mut running = folder.job("out").start();
    running.wait_until(|| records(&folder) > 1);
    folder.job("out").run().assert_failed(2, "another run is writing to out");
    assert!(!folder.path("out/previous-1").exists());
    running.signal(0, "KILL");
    running.wait();
    folder.job("out").set("time.end=1").succeed();
}

#[test]
fn a_second_sigterm_ends_a_run_that_is_stuck_in_a_kernel() {
    const STUCK: &str = "fn forcing<T: Real>(time: T) -> ([T; 3], T) {
        let mut heating = time;
        while heating >= 0.0 {
            heating = heating.sqrt();
        }
        ([0.0; 3], heating)
    }";
    let folder = endless("forcing.file=stuck.rs");
    fs::write(folder.path("stuck.rs"), STUCK).unwrap();
    let mut running = folder.job("out").start();
    running.wait_until(|| records(&folder) > 0);
    let pause = || std::thread::sleep(std::time::Duration::from_secs(1));
    pause();
    running.signal(0, "TERM");
    pause();
    running.signal(0, "TERM");
    assert_eq!(running.wait().status, None);
}
