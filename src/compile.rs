//! `pipewright compile`: takes a program through to machine code, and writes its bundle and P4Info.

use std::fs;
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use pipewright::lang::tdg::Tdg;
use pipewright::lang::{Sources, StateTable, file, ir};
use pipewright::runtime::p4runtime::{Format, p4info};
use pipewright::switch::{Config, Listing, Switch, listing};
use serde_json::{Value, json};

use crate::program::{self, SourceArgs};
use crate::{Reported, check};

/// Compile a program, through to machine code
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program, or a bundle
    program: PathBuf,
    /// Write the bundle that `run` and P4Runtime's clients load
    #[arg(short, long, value_name = "OUT.json")]
    output: Option<PathBuf>,
    /// Write P4Info: JSON for .json, binary for .bin, .binpb and .pb, and otherwise text
    #[arg(long, value_name = "FILE")]
    p4info: Vec<PathBuf>,
    /// Print one of the compiler's forms of the program
    #[arg(long, value_name = "FORM")]
    emit: Option<Form>,
    #[command(flatten)]
    source: SourceArgs,
    /// Print the diagnostics, and what --emit asks for, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    /// The intermediate representation
    Ir,
    /// The stages and the table dependency graph
    Tdg,
    /// The parser's state table
    Parser,
    /// Cranelift's IR
    Clif,
    /// The machine code
    Asm,
}

impl Args {
    /// No output may take the place of another, or of the input. [`save`] cannot see to that for a
    /// bundle, which is not among its own sources.
    fn require_distinct_files(&self) -> anyhow::Result<()> {
        let resolved = |path: &Path| fs::canonicalize(path).or_else(|_| path::absolute(path));
        let (input, mut outputs) = (resolved(&self.program).ok(), Vec::new());
        for path in self.output.iter().chain(&self.p4info) {
            // A pipe or a terminal can take any number of results.
            let is_stream = path.metadata().is_ok_and(|found| !found.is_file());
            match resolved(path).ok().filter(|_| !is_stream) {
                None => {}
                file if file == input => return Err(is_an_input(path)),
                file if outputs.contains(&file) => {
                    bail!("{} is given for two outputs", path.display())
                }
                file => outputs.push(file),
            }
        }
        Ok(())
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.require_distinct_files()?;
    let mut unit = args.source.open(&args.program)?;
    let (program, diagnostics) = unit.compile();
    let mut report = check::to_json(&diagnostics, unit.sources());
    if !args.json {
        program::report(&diagnostics, unit.sources())?;
    }
    let Some(program) = program else {
        writeln!(io::stdout(), "{report:#}")?;
        return Err(Reported.into());
    };

    // Nothing is written for a program that the switch would refuse.
    let program = Arc::new(program);
    Switch::new(Config::default())?.prepare(program.clone())?;
    if let Some(path) = &args.output {
        save(path, unit.to_bundle().as_bytes(), unit.sources())?;
    }
    for path in &args.p4info {
        let format = Format::of(path).unwrap_or(Format::Text);
        save(path, &p4info(&program, format), unit.sources())?;
    }
    let emitted = args.emit.map(|form| emit(form, &program));
    match (emitted.transpose()?, args.json) {
        (Some((_, text, _)), false) => write!(io::stdout(), "{text}")?,
        (None, false) => {}
        (emitted, true) => {
            if let Some((name, text, structured)) = emitted {
                report[name] = structured.unwrap_or(text.into());
            }
            writeln!(io::stdout(), "{report:#}")?;
        }
    }
    Ok(())
}

/// A form's name, its text, and its JSON if that is more than the text.
fn emit(
    form: Form,
    program: &ir::Program,
) -> anyhow::Result<(&'static str, String, Option<Value>)> {
    Ok(match form {
        Form::Ir => ("ir", program.to_string(), None),
        Form::Tdg => {
            let tdg = Tdg::new(program);
            ("tdg", tdg.to_string(), Some(tdg.to_json()))
        }
        Form::Parser => {
            let table = StateTable::new(program);
            ("parser", table.to_string(), Some(json!(table)))
        }
        Form::Clif => ("clif", listing(program, Listing::Clif)?, None),
        Form::Asm => ("asm", listing(program, Listing::Asm)?, None),
    })
}

/// Writes a result, unless that would destroy one of the `sources` that it was made from.
pub(crate) fn save(path: &Path, contents: &[u8], sources: &Sources) -> anyhow::Result<()> {
    let mut inputs = sources
        .files()
        .map(|file| fs::canonicalize(sources.name(file)));
    if let Ok(target) = fs::canonicalize(path)
        && inputs.any(|input| input.is_ok_and(|input| input == target))
    {
        return Err(is_an_input(path));
    }
    file::replace(path, contents).with_context(|| format!("cannot write {}", path.display()))
}

fn is_an_input(path: &Path) -> anyhow::Error {
    anyhow!("{} is an input, so it is not overwritten", path.display())
}
