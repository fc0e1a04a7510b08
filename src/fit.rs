//! `pipewright fit`: says whether a policy can be realised by filling a pipeline's tables.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use pipewright::lang::capacity::{self, Load, Pipeline, Verdict};
use pipewright::lang::policy::{FunctionId, Policy};
use pipewright::lang::{Diagnostics, Sources, ir, suggest};

use crate::Reported;
use crate::compile::save;
use crate::graph::Drawing;
use crate::program::{self, SourceArgs};

/// Say whether a policy fits a pipeline
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The policy
    policy: PathBuf,
    /// The JSON description of a pipeline, or a P4 program; without it, only the load is shown
    #[arg(long, value_name = "FILE")]
    pipeline: Option<PathBuf>,
    /// The function to fit, if the policy has several that no other calls
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Also show the load of this set of fields, and draw its cut
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    fields: Vec<String>,
    /// Also count the classes by enumeration, where the domains allow
    #[arg(long)]
    exact: bool,
    /// Write the entries that realise the policy: commands for a P4 program, and otherwise JSON
    #[arg(long, value_name = "FILE", requires = "pipeline")]
    entries_out: Option<PathBuf>,
    /// Draw the dataflow graph and its cut: a .svg or a .dot file
    #[arg(short, long, value_name = "FILE", value_parser = Drawing::parse)]
    output: Option<Drawing>,
    #[command(flatten)]
    source: SourceArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut sources = Sources::default();
    let (load, pipeline) = args.open(&mut sources)?;
    for [own, other] in pipeline
        .iter()
        .flat_map(|pipeline| pipeline.near_misses(&load))
    {
        writeln!(
            io::stderr(),
            "warning: the pipeline's `{other}` is not the policy's `{own}`"
        )?;
    }
    let fit = pipeline
        .as_ref()
        .map(|pipeline| capacity::fit(&load, pipeline));
    let mut sets = match &fit {
        Some(fit) => fit.sets(),
        None => load.fields().map(|field| vec![field.to_owned()]).collect(),
    };
    if !args.fields.is_empty() {
        let asked = load
            .fields()
            .filter(|&field| args.fields.iter().any(|name| name == field));
        let asked: Vec<String> = asked.map(String::from).collect();
        sets.retain(|set| *set != asked);
        sets.push(asked);
    }

    if let Some(drawing) = &args.output {
        // Unless a set is asked for or at fault, the largest that leaves something to cut from.
        let is_chosen = !args.fields.is_empty()
            || fit
                .as_ref()
                .is_some_and(|fit| fit.verdict() != Verdict::Fits);
        let cut = sets
            .iter()
            .rfind(|set| is_chosen || set.len() < load.fields().count());
        drawing.draw(&load.picture(cut.map_or(&[][..], |set| set)), &sources)?;
    }
    if args.json {
        let mut report = fit
            .as_ref()
            .map_or(serde_json::json!({}), |fit| fit.to_json());
        report["version"] = 1.into();
        report["load"] = load.to_json(&sets, args.exact, &sources);
        writeln!(io::stdout(), "{report:#}")?;
    } else {
        let verdict = fit
            .as_ref()
            .map(|fit| format!("{fit}\n"))
            .unwrap_or_default();
        write!(
            io::stdout(),
            "{verdict}load\n{}",
            load.to_text(&sets, args.exact)
        )?;
    }
    let Some(fit) = fit else { return Ok(()) };
    if fit.verdict() != Verdict::Fits {
        return Err(Reported.into());
    }
    match (&args.entries_out, fit.entries()) {
        (Some(path), Some(entries)) => save(path, entries.as_bytes(), &sources),
        (Some(_), None) => bail!(
            "there are no entries to write: the policy leaves a map or a function open, or its domains are too large"
        ),
        (None, _) => Ok(()),
    }
}

impl Args {
    fn open(&self, sources: &mut Sources) -> anyhow::Result<(Load, Option<Pipeline>)> {
        let file = read(&self.policy, sources)?;
        let (policy, diagnostics) = Policy::parse(sources, file);
        program::report(&diagnostics, sources)?;
        let policy = policy.ok_or(Reported)?;

        let (mut described, mut program) = (None, None::<Arc<ir::Program>>);
        if let Some(path) = &self.pipeline {
            let file = read(path, sources)?;
            match is_description(path, sources.text(file)) {
                true => {
                    described = Some(Pipeline::parse(
                        &path.to_string_lossy(),
                        sources.text(file),
                    )?)
                }
                false => program = Some(self.source.compile(path)?.1),
            }
        }
        let load =
            Load::new(&policy, self.function(&policy)?, program.as_deref()).or_else(|error| {
                let mut diagnostics = Diagnostics::default();
                diagnostics.push(*error);
                program::report(&diagnostics, sources).and(Err(Reported))
            })?;
        if let Some(name) = self
            .fields
            .iter()
            .find(|name| load.fields().all(|field| field != *name))
        {
            bail!(
                "the policy has no field `{name}`{}",
                hint(name, load.fields())
            );
        }
        let Some((path, program)) = self.pipeline.as_ref().zip(program) else {
            return Ok((load, described));
        };
        let pipeline =
            Pipeline::from_program(&program, &load).with_context(|| path.display().to_string())?;
        Ok((load, Some(pipeline)))
    }

    fn function(&self, policy: &Policy) -> anyhow::Result<FunctionId> {
        let name = |id: FunctionId| policy.functions[id].name.text.as_str();
        if let Some(wanted) = &self.function {
            let known = policy.functions.keys().map(name);
            return policy.function(wanted).with_context(|| {
                format!(
                    "the policy has no function `{wanted}`{}",
                    hint(wanted, known)
                )
            });
        }
        if let Some(function) = policy.entry_point() {
            return Ok(function);
        }
        let mut called = BTreeSet::new();
        for caller in policy.functions.keys() {
            // All that a called function reaches has been found with its caller.
            if !called.contains(&caller) {
                policy.visit_reachable(caller, |expr| {
                    called.extend(expr.callee().filter(|&callee| callee != caller));
                });
            }
        }
        let uncalled = policy.functions.keys().filter(|id| !called.contains(id));
        match Vec::from_iter(uncalled)[..] {
            [function] => Ok(function),
            _ => {
                let names: Vec<&str> = policy.functions.keys().map(name).collect();
                bail!(
                    "choose one of the policy's functions with --function: {}",
                    names.join(", ")
                )
            }
        }
    }
}

pub(crate) fn read(path: &Path, sources: &mut Sources) -> anyhow::Result<pipewright::lang::FileId> {
    sources
        .read(path)
        .with_context(|| format!("cannot read {}", path.display()))
}

/// Whether a file is meant as JSON, and is not a compiled program's.
fn is_description(path: &Path, text: &str) -> bool {
    let is_named_so = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("json"));
    let json = serde_json::from_str::<serde_json::Value>(text).unwrap_or_default();
    (is_named_so || text.trim_start().starts_with('{'))
        && json.get("format").or(json.get("pipelines")).is_none()
}

fn hint<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    suggest(name, known).map_or(String::new(), |meant| format!(" (did you mean `{meant}`?)"))
}
