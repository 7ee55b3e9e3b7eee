//! The `kdbc` command again, because Cargo tells a test only where its own package's executables are.

fn main() -> std::process::ExitCode {
    kdbc::cli::main()
}
