//! Trouble on one rank ends the whole job.

use super::*;
use std::fs;

/// A job of three ranks that has written a checkpoint, and goes on writing them.
fn under_way() -> (Folder, job::Running) {
    let folder = Folder::new(SLICE, &format!("{VISCOUS_DG} {ENDLESS} output.checkpoint_every=8"));
    let mut running = folder.job("out").ranks(3).start();
    running.wait_until(|| folder.path("out/checkpoint").exists());
    (folder, running)
}

#[test]
fn bad_input_gets_one_message_whichever_ranks_meet_it() {
    if !has_mpi() {
        return;
    }
    let folder = Folder::new(SLICE, VISCOUS_DG);
    let job = || folder.job("out").ranks(3);
    job().set("mesh.ordre=2").run().assert_failed(2, "ordre");
    job().devices(&["cpu", "abacus", "cpu"]).run().assert_failed(2, "abacus");
    job().set("initial.u=sqrt(abs(x-7500)-100)").run().assert_failed(2, "initial.u");
    job().set("mesh.terrain=if(abs(x-7500)<100,4000,0)").run().assert_failed(2, "terrain");
    job().restart("case.toml").run().assert_failed(2, "not a foehn checkpoint");
    folder.job("case.toml").ranks(3).run().assert_failed(2, "output directory");
}

#[test]
fn a_nan_on_one_rank_ends_the_job() {
    const FORCING: &str = "fn forcing<T: Real>(position: [T; 3], time: T) -> ([T; 3], T) {
        let left = (position[0] - 7500.0).abs() + 1.1 - time;
        ([0.0, 0.0, 0.0], 1e-9 * left.sqrt())
    }";
    if !has_mpi() {
        return;
    }
    let overrides = format!("{VISCOUS_DG} forcing.file=nan.rs output.checkpoint_every=0.75");
    let folder = Folder::new(SLICE, &overrides);
    fs::write(folder.path("nan.rs"), FORCING).unwrap();
    folder.job("out").ranks(3).run().assert_failed(1, "blew up at t = 1.1");
    assert_eq!(folder.summary("out")["status"], "failed");
    // The last good state is the initial one, which is no later than the records.
    fs::remove_file(folder.path("out/checkpoint-last-good")).unwrap();
    folder.job("before").set("time.end=0.75").succeed();
    folder.assert_same_results("before", "out");
}

#[test]
fn a_failed_write_ends_the_job() {
    if has_mpi() {
        let (folder, mut running) = under_way();
        let obstacle = folder.path("out/checkpoint.partial");
        running.wait_until(|| fs::create_dir(&obstacle).is_ok());
        running.wait().assert_failed(1, "cannot write out/checkpoint");
        fs::remove_dir(obstacle).unwrap();
        folder.assert_goes_on("out");
    }
}

#[test]
fn a_killed_rank_ends_the_job() {
    if has_mpi() {
        let (folder, running) = under_way();
        running.signal(1, "KILL");
        let ended = running.wait();
        assert_ne!(ended.status, Some(0));
        // The message is the launcher's.
        assert_eq!(ended.messages.matches("signal 9").count(), 1, "{}", ended.messages);
        assert!(!ended.messages.contains("error:"), "{}", ended.messages);
        folder.assert_goes_on("out");
    }
}
