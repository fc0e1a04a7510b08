//! `pipewright run`: the switch on real interfaces, with its control channel.

mod policy;
mod stop;
mod watch;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::Context;
use clap::builder::RangedU64ValueParser;
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use pipewright::lang::{Unit, ir};
use pipewright::runtime::{Device, entries, state, trace};
use pipewright::switch::port::{Attachment, Options, Ports};
use pipewright::switch::{Config, Port, Statistics, Switch};

use crate::ctl::ServeArgs;
use crate::program::SourceArgs;
use policy::PolicyArgs;
use stop::Stop;

/// How the first line of output starts.
pub(crate) const READY: &str = "ready: ";
/// How the last message starts.
pub(crate) const STOPPED: &str = "stopped: ";

/// Run a switch on Linux interfaces
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program or bundle; without one, the switch waits for a controller to send it
    program: Option<PathBuf>,
    /// A port: 1@veth0, 2@tap:t0 or 3@xdp:eth0, then optionally ,delay=MS and ,bandwidth=MBITS
    #[arg(short = 'i', long = "interface", value_name = "PORT@INTERFACE", value_parser = numbered::<Attachment>)]
    interfaces: Vec<(Port, Attachment)>,
    /// Load a command file or a runtime JSON file
    #[arg(long, value_name = "FILE", requires = "program")]
    entries: Vec<PathBuf>,
    /// The file that `ctl save` writes; if it exists, it takes the place of PROGRAM and --entries
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Explain packets in the log: all, or those of a filter such as `--trace='port 1 every 100'`
    #[arg(long, value_name = "FILTER", num_args = 0..=1, require_equals = true, default_missing_value = "")]
    trace: Option<String>,
    /// Worker threads; each flow keeps to one
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = RangedU64ValueParser::<usize>::from(1..))]
    workers: usize,
    /// Pin the workers to these CPUs, or with no list to the first that are allowed
    #[arg(long, value_name = "CPU,...", num_args = 0..=1, value_delimiter = ',')]
    pin: Option<Vec<usize>>,
    /// Never sleep: the least delay, for a whole CPU a worker
    #[arg(long)]
    busy_poll: bool,
    /// Write INTERFACE_in.pcap and INTERFACE_out.pcap in this folder, for every port
    #[arg(long, value_name = "DIR")]
    pcap: Option<PathBuf>,
    /// Swap the program in, with no packet lost, each time that it or a file it includes is saved
    #[arg(long, requires = "program")]
    watch: bool,
    #[command(flatten)]
    policy: PolicyArgs,
    #[command(flatten)]
    target: TargetArgs,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    serve: ServeArgs,
}

/// The flags that shape the switch that a program sees.
#[derive(clap::Args)]
pub(crate) struct TargetArgs {
    /// The port that leads to the controller
    #[arg(long, value_name = "PORT", default_value_t = Config::default().cpu_port)]
    cpu_port: Port,
    /// The port number by which a v1model program drops a packet
    #[arg(long, value_name = "PORT", default_value_t = Config::default().drop_port)]
    drop_port: Port,
    /// The queues of each port
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    priority_queues: u8,
}

impl TargetArgs {
    pub(crate) fn switch(&self, workers: usize) -> anyhow::Result<Arc<Switch>> {
        let mut config = self.config()?;
        config.workers = workers;
        Ok(Switch::new(config)?)
    }

    pub(crate) fn config(&self) -> anyhow::Result<Config> {
        if self.cpu_port == self.drop_port {
            anyhow::bail!(
                "port {} cannot be both the CPU port and the drop port",
                self.cpu_port
            );
        }
        let mut config = Config::default();
        config.cpu_port = self.cpu_port;
        config.drop_port = self.drop_port;
        config.queues_per_port = self.priority_queues;
        Ok(config)
    }
}

/// Reads `PORT@VALUE`.
pub(crate) fn numbered<T: FromStr<Err: Display>>(text: &str) -> Result<(Port, T), String> {
    let (port, value) = text
        .split_once('@')
        .ok_or_else(|| format!("a port number must come first, as in 1@{text}"))?;
    let port = port
        .parse()
        .map_err(|_| format!("`{port}` is not a port number, 0 to {}", Port::MAX))?;
    Ok((port, value.parse().map_err(|e: T::Err| e.to_string())?))
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    let stop = Stop::listen()?;
    let program = args.program.as_ref().map(|path| args.source.compile(path));
    let program = program.transpose()?;
    let watched = args
        .program
        .as_ref()
        .zip(program.as_ref())
        .filter(|_| args.watch);
    let watch = watched.map(|(path, (unit, _))| watch::Watch::new(path, &args.source, unit));
    let policy = args
        .policy
        .open(args.program.clone(), args.serve.device_id)?;
    let switch = args.target.switch(args.workers)?;
    let ports = Ports::start(Arc::clone(&switch), args.port_options()?)?;
    let device = Device::new(Arc::clone(&switch), Some(Arc::clone(&ports)));
    args.fill(&device, program)?;
    if let Some(filter) = &args.trace {
        trace::start_log(&device, filter).context("cannot trace")?;
    }
    let _socket_folder = policy
        .as_ref()
        .map(|_| args.serve.admit_self())
        .transpose()?;
    // A switch that cannot listen touches no interface, and no other switch's captures.
    let server = args.serve.start(Arc::clone(&device))?;
    watch.map(|watch| watch.start(device)).transpose()?;
    ports.add_all(&args.interfaces)?;

    let engine = policy.map(|policy| policy.start(&server.addresses()[0], stop.on_failure()));
    let engine = engine.transpose()?;

    let addresses: Vec<_> = server.addresses().iter().map(ToString::to_string).collect();
    let outcome = stop.wait_after(|| {
        writeln!(
            io::stdout(),
            "{READY}{}, {}, listening on {}",
            counted(args.interfaces.len() as u64, "port"),
            counted(args.workers as u64, "worker"),
            addresses.join(" and ")
        )
    });

    drop(engine);
    let traffic = ports.stop();
    let (received, sent) = (traffic.rx_packets + traffic.rx_dropped, traffic.tx_packets);
    outcome?;
    let totals = totals(received, sent, &switch.statistics());
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{STOPPED}{totals}");
    Ok(())
}

impl Args {
    /// Gives the switch its saved state, or else its program and entries.
    fn fill(&self, device: &Device, given: Option<(Unit, Arc<ir::Program>)>) -> anyhow::Result<()> {
        if let Some(path) = &self.state
            && state::open(path, device)?
        {
            tracing::info!("restored {}", path.display());
            if let Some(saved) = device.source() {
                let texts = |unit: &Unit| {
                    let sources = unit.sources();
                    BTreeSet::from_iter(sources.files().map(|it| sources.text(it).to_owned()))
                };
                if given.is_some_and(|(unit, _)| texts(&unit) != texts(&saved)) {
                    tracing::warn!(
                        "the saved program runs, and differs from the one given; `ctl load` swaps that in"
                    );
                }
                return Ok(());
            }
        }
        if let Some((unit, program)) = given {
            // Unlike `load`, it keeps the groups and sessions of a state that had no program.
            device.swap(unit, program)?;
        }
        Ok((self.entries.iter()).try_for_each(|path| entries::load(path, device))?)
    }

    fn port_options(&self) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.busy_poll = self.busy_poll;
        options.pin = match &self.pin {
            Some(cpus) if cpus.is_empty() => {
                let allowed = sched_getaffinity(Pid::this())?;
                let is_allowed = |&cpu: &usize| allowed.is_set(cpu) == Ok(true);
                (0..CpuSet::count()).filter(is_allowed).collect()
            }
            cpus => cpus.clone().unwrap_or_default(),
        };
        if let Some(folder) = &self.pcap {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot make the folder {}", folder.display()))?;
        }
        options.captures.clone_from(&self.pcap);
        Ok(options)
    }
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// As in `3 frames in, 2 out, 1 dropped (ingress 1)`.
pub(crate) fn totals(received: u64, sent: u64, statistics: &Statistics) -> String {
    let (received, dropped) = (counted(received, "frame"), statistics.dropped());
    let mut line = format!("{received} in, {sent} out, {dropped} dropped");
    if dropped > 0 {
        let drops = statistics.drops.iter().filter(|(_, count)| **count > 0);
        let drops: Vec<_> = drops.map(|(reason, n)| format!("{reason} {n}")).collect();
        line += &format!(" ({})", drops.join(", "));
    }
    line
}
