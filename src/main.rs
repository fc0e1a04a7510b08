//! The `pipewright` command. Each subcommand has a file of its own.

mod bench;
mod check;
mod compile;
mod completions;
mod control;
mod ctl;
mod demo;
mod fit;
mod graph;
mod help;
mod lab;
mod man;
mod map;
mod new;
mod place;
mod plan;
mod program;
mod replay;
mod run;
mod shims;
mod test;
mod trace;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{FromArgMatches, Parser, Subcommand};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;

/// A P4 compiler, a software switch and a controller.
#[derive(Parser)]
#[command(name = "pipewright", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    New(new::Args),
    Check(check::Args),
    Compile(compile::Args),
    Graph(graph::Args),
    Run(run::Args),
    Replay(replay::Args),
    Test(test::Args),
    Trace(trace::Args),
    Bench(bench::Args),
    Ctl(ctl::Args),
    Control(control::Args),
    Lab(lab::Args),
    Plan(plan::Args),
    Place(place::Args),
    Fit(fit::Args),
    Map(map::Args),
    Shims(shims::Args),
    Completions(completions::Args),
    Man(man::Args),
}

/// A failure that the command has already explained, so that only the exit code is left to give.
#[derive(Debug)]
struct Reported;

impl std::fmt::Display for Reported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("see the messages above")
    }
}

impl std::error::Error for Reported {}

/// The command that was asked for. Wrong usage, `--help` and `--version` end the process here.
fn parse() -> Command {
    let cli = Cli::from_arg_matches(&help::command_line().get_matches());
    cli.unwrap_or_else(|error| error.exit()).command
}

fn dispatch(command: Command) -> anyhow::Result<()> {
    start_logging(BoxMakeWriter::new(io::stderr), None);
    match command {
        Command::Demo(args) => demo::run(args),
        Command::New(args) => new::run(args),
        Command::Check(args) => check::run(args),
        Command::Compile(args) => compile::run(args),
        Command::Graph(args) => graph::run(args),
        Command::Run(args) => run::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Test(args) => test::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Ctl(args) => ctl::run(args),
        Command::Control(args) => control::run(args),
        Command::Lab(args) => lab::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Place(args) => place::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Map(args) => map::run(args),
        Command::Shims(args) => shims::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Man(args) => man::run(args),
    }
}

fn main() -> ExitCode {
    match shims::stand_in().unwrap_or_else(|| dispatch(parse())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            print_error(&error);
            ExitCode::FAILURE
        }
    }
}

fn print_error(error: &anyhow::Error) {
    if !error.is::<Reported>() {
        // With standard error gone there is nobody left to tell.
        let _ = writeln!(io::stderr(), "error: {error:#}");
    }
}

/// Whether a write failed only because its reader, such as `head`, had seen enough. An error that
/// was given a context is about something else, such as a socket.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain();
    let outermost = causes
        .next()
        .and_then(|cause| cause.downcast_ref::<io::Error>());
    outermost.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Logs go to `writer`, at `level` or else the one that `PIPEWRIGHT_LOG` names.
fn start_logging(writer: BoxMakeWriter, level: Option<LevelFilter>) {
    let level = level.or_else(|| std::env::var("PIPEWRIGHT_LOG").ok()?.parse().ok());
    tracing_subscriber::fmt()
        .with_max_level(level.unwrap_or(LevelFilter::INFO))
        .with_writer(writer)
        .with_target(false)
        .without_time()
        .init();
}
