//! The lab's middleboxes: a process in each one's namespace.

use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail};
use nix::poll::{PollFd, PollFlags, poll};
use pipewright::runtime::topology::{self, End};

use super::network::Network;
use super::process;

/// How long a middlebox has to say that it is ready.
const START_SECONDS: u16 = 60;

/// Each with its name. They end with the lab's sandbox.
pub(super) struct Middleboxes(Vec<(String, Child)>);

impl Middleboxes {
    /// Returns when each has printed a line.
    pub(super) fn start(network: &Network) -> anyhow::Result<Self> {
        let mut running = Vec::new();
        for (index, host) in network.hosts.iter().enumerate() {
            let Some(middlebox) = &host.spec.middlebox else {
                continue;
            };
            let ends = network.topology.links.iter().flat_map(|link| link.ends);
            let mut command = command(
                middlebox,
                ends.filter(|&end| end == End::Host(index)).count(),
            )?;
            command.stdin(Stdio::null()).stdout(Stdio::piped());
            let started = host.namespace.enter(|| command.spawn()).map_err(Into::into);
            let child = started.and_then(|child| await_ready(host.name(), child));
            let child =
                child.with_context(|| format!("middlebox {} did not start", host.name()))?;
            running.push((host.name().to_owned(), child));
        }
        Ok(Self(running))
    }

    /// Fails, once, for a middlebox that has ended.
    pub(super) fn check(&mut self) -> anyhow::Result<()> {
        for at in 0..self.0.len() {
            if let Ok(Some(status)) = self.0[at].1.try_wait() {
                bail!("middlebox {} has ended ({status})", self.0.remove(at).0);
            }
        }
        Ok(())
    }
}

fn command(middlebox: &topology::Middlebox, links: usize) -> anyhow::Result<Command> {
    match middlebox {
        topology::Middlebox::Program(program) => {
            let mut command = process::daemon("run")?;
            command.args((0..links).map(|port| format!("-i={port}@eth{port}")));
            command
                .arg(format!("-DLINKS={links}"))
                .arg("--")
                .arg(program);
            Ok(command)
        }
        topology::Middlebox::Command { line, folder } => {
            let mut command = Command::new("/bin/sh");
            command
                .args(["-c", line])
                .current_dir(folder)
                .process_group(0);
            Ok(command)
        }
        _ => bail!("the lab cannot run this kind of middlebox"),
    }
}

/// Waits for its first line, and passes the later ones on.
fn await_ready(name: &str, mut child: Child) -> anyhow::Result<Child> {
    let output = child.stdout.take().context("its output cannot be read")?;
    let mut waited = [PollFd::new(output.as_fd(), PollFlags::POLLIN)];
    if poll(&mut waited, START_SECONDS * 1000)? == 0 {
        bail!("it must print a line when it is ready, and has not in {START_SECONDS} s");
    }
    let mut lines = process::lines(output);
    if lines.next().is_none() {
        bail!("it has ended without printing a line");
    }
    process::relay(name, lines)?;
    Ok(child)
}
