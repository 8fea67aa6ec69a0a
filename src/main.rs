//! The `bseslice` program.

fn main() -> std::process::ExitCode {
    bseslice::run_command_line()
}
