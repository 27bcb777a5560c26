//! The `foehn` command.

fn main() -> std::process::ExitCode {
    foehn::main()
}
