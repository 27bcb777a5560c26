//! The kernel cache and the compiler behind it, seen from other processes.
//!
//! Each process is this test binary running [`child`], with a script for its `rustc` that counts
//! its calls and hands over a library built once. So hundreds of compilations take seconds.

use foehn_backends::{Device, KernelFile, Math, Result, Target, Variant};
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};
use tempfile::TempDir;

const RUSTC: &str = r#"#!/bin/sh
here=$(dirname "$0")
case "$*" in
    -vV) echo "rustc ${VERSION:-1.95.0}" ;;
    *--print=cfg) echo "target_feature=${FEATURE:-usual}" ;;
    *)
        echo built >> "$here/builds"
        for output; do :; done
        case "$BEHAVIOUR" in
            fail) echo "error: the disk is on fire" >&2; exit 1 ;;
            stall) echo half > "$output"; touch "$here/stalled"; while kill -0 $PPID; do sleep 0.1; done ;;
            *) cp "$here/library" "$output" ;;
        esac ;;
esac
"#;
/// The conventional user without privileges.
const NOBODY: u32 = 65534;

/// The kernel as it is unless `change` names something to alter.
fn variant(change: &str) -> Result<Variant> {
    let text = format!(
        "fn helper<T: Real>(x: T) -> T {{ x {} x }}
        #[kernel] fn cached<T: Real, const ADD: T>(y: &mut [T]) {{
            for _ in outer(1) {{ for i in inner(2) {{ y[i] = helper(y[i]) + ADD; }} }}
        }}",
        if change == "helper" { "/" } else { "*" }
    );
    let generics = match change {
        "precision" => ["f64", "1"],
        "constant" => ["f32", "2"],
        _ => ["f32", "1"],
    };
    let variant = KernelFile::parse("cached", &text)?.variant_from_text("cached", &generics)?;
    Ok(match change {
        "math" => variant.math(Math::Strict),
        // SAFETY: an altered variant is compiled, and never launched.
        "checks" => unsafe { variant.unchecked() },
        _ => variant,
    })
}

#[test]
#[ignore = "the other tests run this in processes of their own"]
fn child() -> Result<()> {
    let change = std::env::var("CHANGE").unwrap_or_default();
    let device =
        Device::open(if change == "flags" { "cpu:simd=portable" } else { "cpu:threads=1" })?;
    let (kernel, mut y) = (device.compile(&variant(&change)?)?, device.upload(&[2f32, 3.0])?);
    if change.is_empty() {
        kernel.launch(&[(&mut y).into()])?;
        assert_eq!(y.to_vec()?, [5.0, 10.0]);
    }
    Ok(())
}

struct Sandbox(TempDir);

impl Sandbox {
    fn new() -> Sandbox {
        static LIBRARY: std::sync::OnceLock<Vec<u8>> = std::sync::OnceLock::new();
        let sandbox = Sandbox(tempfile::tempdir().unwrap());
        let library = LIBRARY.get_or_init(|| {
            fs::read(crate::native::build(
                &variant("").unwrap().emit(Target::Rust).unwrap(),
                "link",
                sandbox.0.path(),
            ))
            .unwrap()
        });
        fs::write(sandbox.path("library"), library).unwrap();
        fs::write(sandbox.path("script"), RUSTC).unwrap();
        // Copied by another process: a file that a forked thread still has open cannot be run.
        crate::succeed(
            Command::new("install").args(["-m755", "script", "rustc"]).current_dir(&sandbox.0),
        );
        sandbox
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command_of(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.args(["--exact", "cache::child", "--ignored", "--nocapture"]).current_dir(&self.0);
        command.env("FOEHN_RUSTC", self.path("rustc")).env("FOEHN_CACHE_DIR", self.path("cache"));
        command.env_remove("FOEHN_CACHE_LIMIT_MB").stdout(Stdio::null()).stderr(Stdio::piped());
        command
    }

    fn command(&self) -> Command {
        self.command_of(&std::env::current_exe().unwrap())
    }

    fn builds(&self) -> usize {
        fs::read_to_string(self.path("builds")).unwrap_or_default().lines().count()
    }

    /// Runs a child that must succeed, and tells whether it called the compiler.
    fn misses(&self, variables: &[(&str, &str)]) -> bool {
        let before = self.builds();
        crate::succeed(self.command().envs(variables.iter().copied()));
        self.builds() > before
    }

    fn files(&self) -> Vec<PathBuf> {
        fs::read_dir(self.path("cache/kernels")).unwrap().map(|file| file.unwrap().path()).collect()
    }

    fn is_root(&self) -> bool {
        fs::metadata(self.path("rustc")).unwrap().uid() == 0
    }

    fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }
}

#[track_caller]
fn assert_fails(command: &mut Command, parts: &[&str]) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && !message.contains("panicked"), "{message}");
    assert!(
        parts.iter().all(|part| message.contains(part)),
        "{parts:?} are not all in:\n{message}"
    );
    message
}

fn make_old(path: &Path, hours: u64) {
    let then = SystemTime::now() - Duration::from_secs(hours * 3600);
    File::open(path).unwrap().set_modified(then).unwrap();
}

#[test]
fn many_processes_fill_one_empty_cache() {
    let sandbox = Sandbox::new();
    for _ in 0..20 {
        let children: Vec<Child> = (0..16).map(|_| sandbox.command().spawn().unwrap()).collect();
        for output in children.into_iter().map(|child| child.wait_with_output().unwrap()) {
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        assert_eq!(sandbox.files().len(), 1, "{:?}", sandbox.files());
        fs::remove_dir_all(sandbox.path("cache")).unwrap();
    }
    assert_eq!(sandbox.builds(), 20, "one process compiles, and the others wait for it");
}

#[test]
fn each_input_is_part_of_the_key() {
    let sandbox = Sandbox::new();
    let changes =
        ["", "helper", "constant", "precision", "checks"].map(|change| ("CHANGE", change));
    let mut settings = [&changes[..], &[("VERSION", "1.96.0"), ("FEATURE", "other")]].concat();
    // Without vector instructions, these two are what the processor gets anyway.
    if crate::cpu_flavours().len() > 2 {
        settings.extend([("CHANGE", "math"), ("CHANGE", "flags")]);
    }
    for first_time in [true, false] {
        for setting in &settings {
            assert_eq!(sandbox.misses(&[*setting]), first_time, "{setting:?}");
        }
    }
}

#[test]
fn a_damaged_entry_is_rebuilt() {
    let sandbox = Sandbox::new();
    assert!(sandbox.misses(&[]));
    let entry = sandbox.files().remove(0);
    let whole = fs::read(&entry).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&[][..], &whole[..whole.len() / 2], &whole[..whole.len() - 1], &flipped] {
        fs::write(&entry, damaged).unwrap();
        assert!(sandbox.misses(&[]) && !sandbox.misses(&[]));
    }
}

#[test]
fn a_killed_compilation_leaves_nothing_in_the_way() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.command().env("BEHAVIOUR", "stall").spawn().unwrap();
    while !sandbox.path("stalled").exists() {
        assert!(child.try_wait().unwrap().is_none(), "the child ended before it compiled");
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(sandbox.files().len(), 2, "its lock and its build folder");
    sandbox.files().iter().for_each(|left| make_old(left, 24));
    assert!(sandbox.misses(&[]) && !sandbox.misses(&[]));
    assert_eq!(sandbox.files().len(), 1);
}

#[test]
fn the_least_recently_used_entries_go_when_the_cache_is_full() {
    let (sandbox, limit) = (Sandbox::new(), ("FOEHN_CACHE_LIMIT_MB", "1"));
    // Two of these fit, and three do not.
    File::options().write(true).open(sandbox.path("library")).unwrap().set_len(450_000).unwrap();
    let misses = |change| sandbox.misses(&[limit, ("CHANGE", change)]);
    assert!(misses("helper"));
    make_old(&sandbox.files()[0], 2);
    assert!(misses("constant"));
    sandbox.files().iter().for_each(|entry| make_old(entry, 1));
    assert!(!misses("helper") && misses("precision"));
    assert_eq!(sandbox.files().len(), 2);
    assert!(!misses("helper") && misses("constant"));
    assert!(sandbox.misses(&[(limit.0, "0")]) && sandbox.files().is_empty());
    assert_fails(sandbox.command().env(limit.0, "big"), &[limit.0, "found `big`"]);
}

#[test]
fn a_read_only_cache_serves_what_it_has_and_explains_the_rest() {
    let sandbox = Sandbox::new();
    assert!(sandbox.misses(&[]));
    // Permissions do not bind root, so root's children run as another user, from a place open to it.
    let mut program = std::env::current_exe().unwrap();
    if sandbox.is_root() {
        crate::succeed(Command::new("cp").arg(&program).arg(sandbox.path("program")));
        program = sandbox.path("program");
        for path in [".", "cache", "cache/kernels"]
            .map(|name| sandbox.path(name))
            .into_iter()
            .chain(sandbox.files())
        {
            chown(path, Some(NOBODY), None).unwrap();
        }
    }
    let mut command = sandbox.command_of(&program);
    if sandbox.is_root() {
        command.uid(NOBODY);
    }
    sandbox.set_mode("cache/kernels", 0o500);
    crate::succeed(&mut command);
    assert_fails(command.env("CHANGE", "helper"), &["Permission denied", "set FOEHN_CACHE_DIR"]);
    sandbox.set_mode("cache/kernels", 0o700);
}

#[test]
fn a_folder_that_others_control_is_refused() {
    let sandbox = Sandbox::new();
    assert!(sandbox.misses(&[]));
    assert_eq!(fs::metadata(sandbox.path("cache/kernels")).unwrap().mode() & 0o777, 0o700);
    for (folder, mode, problem) in [
        ("cache/kernels", 0o720, "other users can write to it"),
        ("cache/kernels", 0o702, "other users can write to it"),
        ("cache", 0o777, "any user can replace it"),
    ] {
        sandbox.set_mode(folder, mode);
        assert_fails(&mut sandbox.command(), &[problem, "set FOEHN_CACHE_DIR"]);
        sandbox.set_mode(folder, 0o700);
    }
    // Only root can give a folder away.
    if sandbox.is_root() {
        chown(sandbox.path("cache/kernels"), Some(NOBODY), None).unwrap();
        assert_fails(&mut sandbox.command(), &["it belongs to another user"]);
    }
}

#[test]
fn a_failing_compiler_leaves_its_log_and_the_source() {
    let sandbox = Sandbox::new();
    let parts = ["could not compile `cached`", "error: the disk is on fire"];
    let message = assert_fails(sandbox.command().env("BEHAVIOUR", "fail"), &parts);
    let source = message.split_once("the generated source is ").unwrap().1.lines().next().unwrap();
    assert!(fs::read_to_string(source).unwrap().contains("foehn_cached"));
    assert!(sandbox.misses(&[]), "a failure is not cached");
}

#[test]
fn a_missing_or_old_compiler_is_named() {
    let sandbox = Sandbox::new();
    let parts = ["no-such-rustc` cannot be run", "set FOEHN_RUSTC"];
    assert_fails(sandbox.command().env("FOEHN_RUSTC", sandbox.path("no-such-rustc")), &parts);
    assert_fails(sandbox.command().env("VERSION", "1.70.0"), &["1.89 or later", "rustc 1.70.0"]);
}
