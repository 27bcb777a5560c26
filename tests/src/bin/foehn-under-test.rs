//! The `foehn` command, built in this package so that its tests can find it.

fn main() -> std::process::ExitCode {
    foehn::main()
}
