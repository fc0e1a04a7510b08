//! `pipewright graph`: draws a program's table dependency graph or its parse graph.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pipewright::lang::ir::Program;
use pipewright::lang::picture::Picture;
use pipewright::lang::tdg::Tdg;
use pipewright::lang::{Sources, StateTable};

use crate::compile::save;
use crate::program::SourceArgs;

/// Draw a program's table dependency graph or its parse graph
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program, or a bundle
    program: PathBuf,
    /// Draw the parser and not the tables
    #[arg(long)]
    parser: bool,
    /// Draw only this table, what it depends on, and what depends on it
    #[arg(long, value_name = "NAME", conflicts_with_all = ["parser", "stages", "all"])]
    table: Option<String>,
    /// Draw a box of tables for each stage, as is done anyway for a large program
    #[arg(long, conflicts_with_all = ["parser", "all"])]
    stages: bool,
    /// Draw every table and condition, however many there are
    #[arg(long, conflicts_with = "parser")]
    all: bool,
    /// Where to write the picture: a .svg or a .dot file
    #[arg(short, long, value_name = "FILE", value_parser = Drawing::parse)]
    #[arg(required_unless_present = "json")]
    output: Option<Drawing>,
    #[command(flatten)]
    source: SourceArgs,
    /// Print the graph as JSON
    #[arg(long)]
    json: bool,
}

/// A file to draw in, and the format that its name asks for.
#[derive(Clone)]
pub(crate) struct Drawing {
    path: PathBuf,
    render: fn(&Picture) -> String,
}

impl Drawing {
    pub(crate) fn parse(name: &str) -> Result<Self, &'static str> {
        let extension = Path::new(name).extension().unwrap_or_default();
        let render = match extension.to_ascii_lowercase().to_str() {
            Some("svg") => Picture::to_svg,
            Some("dot" | "gv") => Picture::to_dot,
            _ => return Err("the name must end in .svg or .dot"),
        };
        let path = name.into();
        Ok(Self { path, render })
    }

    pub(crate) fn draw(&self, picture: &Picture, sources: &Sources) -> anyhow::Result<()> {
        save(&self.path, (self.render)(picture).as_bytes(), sources)
    }
}

impl Args {
    fn picture(&self, tdg: &Tdg, program: &Program) -> anyhow::Result<Picture> {
        if let Some(name) = &self.table {
            return Ok(tdg.picture_around(program.find_table(name)?));
        }
        if !self.stages {
            if self.all || tdg.is_legible() {
                return Ok(tdg.picture());
            }
            writeln!(
                io::stderr(),
                "note: {} tables and conditions are too many to read, so only the stages are drawn; \
                 see --table and --all",
                tdg.nodes().len()
            )?;
        }
        Ok(tdg.picture_of_stages())
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (unit, program) = args.source.compile(&args.program)?;
    let json = if args.parser {
        let table = StateTable::new(&program);
        if let Some(drawing) = &args.output {
            drawing.draw(&table.picture(), unit.sources())?;
        }
        args.json.then(|| serde_json::json!(table))
    } else {
        let tdg = Tdg::new(&program);
        if let Some(drawing) = &args.output {
            drawing.draw(&args.picture(&tdg, &program)?, unit.sources())?;
        }
        args.json.then(|| tdg.to_json())
    };
    if let Some(json) = json {
        writeln!(io::stdout(), "{json:#}")?;
    }
    Ok(())
}
