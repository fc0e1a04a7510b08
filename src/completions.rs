//! `pipewright completions`: teaches a shell the commands and their flags.

use std::io::{self, Write};

use clap_complete::Shell;

/// Print a script that makes a shell complete the commands and their flags
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The shell
    shell: Shell,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    // The generator would panic at a closed pipe.
    let (mut command, mut script) = (crate::help::command_line(), Vec::new());
    clap_complete::generate(args.shell, &mut command, "pipewright", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
