//! `cargo bench --bench fuzz` times a fuzz case and a bare loop in one run, and prints the ratio.

use std::process::{Command, ExitCode};

fn main() -> std::io::Result<ExitCode> {
    let status = Command::new(env!("CARGO_BIN_EXE_pwconform")).arg("bench-fuzz").status()?;
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
