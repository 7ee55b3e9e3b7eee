//! The `kdbc` command.

fn main() -> std::process::ExitCode {
    kdbc::cli::main()
}
