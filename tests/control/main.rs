//! `test`, `ctl` and the shims, through the command line.

mod ctl;
mod packet_tests;
mod shims;

use std::path::{Path, PathBuf};
use std::process::Output;
use std::time::Duration;

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("p4-samples")
        .join(name)
}

fn command(program: impl AsRef<Path>) -> assert_cmd::Command {
    let mut command = assert_cmd::Command::new(program.as_ref());
    command.timeout(Duration::from_secs(300));
    command
}

fn pipewright() -> assert_cmd::Command {
    command(env!("CARGO_BIN_EXE_pipewright"))
}

/// The exit code, the results and the messages.
fn outcome(command: &mut assert_cmd::Command) -> (i32, String, String) {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (status.code().unwrap(), stdout, stderr)
}
