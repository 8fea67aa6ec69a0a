//! The command line: the only code that prints or exits.

/// Runs the program on the process's arguments.
pub fn run_command_line() -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}
