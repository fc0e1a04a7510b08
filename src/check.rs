//! `pipewright check`: finds the mistakes in a program or a policy.

use std::io::{self, Write};
use std::path::PathBuf;

use pipewright::lang::policy::{self, Policy};
use pipewright::lang::{Diagnostics, Severity, Sources};
use pipewright::runtime::maple;
use serde_json::{Value, json};

use crate::Reported;
use crate::program::{self, SourceArgs};

/// Check a program or a policy
#[derive(clap::Args)]
pub(crate) struct Args {
    /// A program in classic P4 or P4_16, a bundle, or a policy
    file: PathBuf,
    #[command(flatten)]
    source: SourceArgs,
    /// Print the diagnostics as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let path = &args.file;
    let mut unit = args.source.open(path)?;
    let mut sources = unit.sources().clone();
    let file = sources.files().next().unwrap_or_default();
    let diagnostics = if policy::recognises(path, sources.text(file)) {
        let (policy, mut diagnostics) = Policy::parse(&sources, file);
        let against_programs = policy.map(|policy| maple::check(&policy, &sources, path));
        for diagnostic in against_programs.iter().flat_map(Diagnostics::iter) {
            diagnostics.push(diagnostic.clone());
        }
        diagnostics
    } else {
        let diagnostics = unit.check();
        sources = unit.sources().clone();
        diagnostics
    };
    if !args.json {
        return Ok(program::report(&diagnostics, &sources)?);
    }
    writeln!(io::stdout(), "{:#}", to_json(&diagnostics, &sources))?;
    match diagnostics.has_errors() {
        true => Err(Reported.into()),
        false => Ok(()),
    }
}

/// The verdict and every diagnostic.
pub(crate) fn to_json(diagnostics: &Diagnostics, sources: &Sources) -> Value {
    let rows = diagnostics.iter().map(|diagnostic| {
        let at = sources.locate(diagnostic.span);
        json!({
            "severity": match diagnostic.severity {
                Severity::Error => "error",
                Severity::Warning => "warning",
            },
            "message": diagnostic.message,
            "file": at.file,
            "line": at.line,
            "column": at.column,
            "help": diagnostic.help,
        })
    });
    json!({"ok": !diagnostics.has_errors(), "diagnostics": rows.collect::<Value>()})
}
