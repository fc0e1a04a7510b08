//! The processes that a lab starts, and what they say.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::thread;

use anyhow::Context;

use crate::run::STOPPED;

/// This program again.
pub(super) fn own_command(subcommand: &str) -> anyhow::Result<Command> {
    let program = std::env::current_exe().context("cannot find this program's own file")?;
    let mut command = Command::new(program);
    command.arg(subcommand);
    Ok(command)
}

/// This program again, as a part of the network. Its own process group keeps a Ctrl-C, which is
/// meant for a command, away from it.
pub(super) fn daemon(subcommand: &str) -> anyhow::Result<Command> {
    let mut command = own_command(subcommand)?;
    command.process_group(0);
    Ok(command)
}

/// The lines of a process's output, whatever bytes they hold.
pub(super) fn lines(output: impl Read) -> impl Iterator<Item = String> {
    let lines = BufReader::new(output).split(b'\n').map_while(Result::ok);
    lines.map(|line| String::from_utf8_lossy(&line).into_owned())
}

/// Passes a node's messages on under its name, for as long as it runs.
pub(super) fn relay(
    name: &str,
    lines: impl Iterator<Item = String> + Send + 'static,
) -> io::Result<()> {
    let name = name.to_owned();
    let pass_on = move || {
        for line in lines.filter(|line| !line.starts_with(STOPPED)) {
            // The node must not be held up, whether or not anyone listens.
            let _ = writeln!(io::stderr(), "{name}: {}", line.trim_start());
        }
    };
    thread::Builder::new().spawn(pass_on).map(drop)
}
