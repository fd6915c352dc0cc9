//! The `tidal` command.

fn main() -> std::process::ExitCode {
    tidal_cli::main()
}
