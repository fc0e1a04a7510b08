//! `pipewright test`: runs packet tests on a program.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use pipewright::lang::{Unit, ir, text};
use pipewright::runtime::Device;
use pipewright::runtime::stf::{self, Verdict};
use pipewright::switch::{Config, Engine, Switch};
use serde_json::{Value, json};

use crate::Reported;
use crate::program::SourceArgs;

/// Run packet tests on a program
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program, or its compiled bundle
    program: PathBuf,
    /// Tests in STF, each of which gets a fresh switch
    #[arg(required = true, value_name = "CASE.stf")]
    cases: Vec<PathBuf>,
    /// Use the reference interpreter in place of machine code
    #[arg(long)]
    interpreter: bool,
    /// The queues of each port
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    priority_queues: u8,
    /// Print one JSON object for each test
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: SourceArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (unit, program) = args.source.compile(&args.program)?;
    let mut all_passed = true;
    for case in &args.cases {
        let verdict = args.judge(case, &unit, &program)?;
        all_passed &= verdict.failures.is_empty();
        if args.json {
            writeln!(io::stdout(), "{}", to_json(case, &verdict))?;
        } else {
            explain(case, &verdict)?;
        }
    }
    Ok(all_passed.then_some(()).ok_or(Reported)?)
}

impl Args {
    fn judge(
        &self,
        case: &Path,
        unit: &Unit,
        program: &Arc<ir::Program>,
    ) -> anyhow::Result<Verdict> {
        let test = text::read(case).with_context(|| format!("cannot read {}", case.display()))?;
        let mut config = Config::default();
        config.queues_per_port = self.priority_queues;
        if self.interpreter {
            config.engine = Engine::Interpreter;
        }
        let device = Device::new(Switch::new(config)?, None);
        device.load(unit.clone(), program.clone())?;
        Ok(stf::run(&test, &device))
    }
}

fn explain(case: &Path, verdict: &Verdict) -> io::Result<()> {
    let (case, Verdict { sent, matched, .. }) = (case.display(), verdict);
    for line in &verdict.log {
        writeln!(io::stderr(), "{line}")?;
    }
    for failure in &verdict.failures {
        writeln!(io::stderr(), "error: {case}:{}: {failure}", failure.line)?;
    }
    let outcome = if verdict.failures.is_empty() {
        "passed"
    } else {
        "FAILED"
    };
    writeln!(
        io::stdout(),
        "{case}: {outcome} ({sent} sent, {matched} came out as expected)"
    )
}

fn to_json(case: &Path, verdict: &Verdict) -> Value {
    let failures = verdict.failures.iter().map(|failure| {
        json!({ "line": failure.line, "message": failure.message, "detail": failure.detail })
    });
    json!({
        "case": case.to_string_lossy(),
        "passed": verdict.failures.is_empty(),
        "sent": verdict.sent,
        "matched": verdict.matched,
        "failures": failures.collect::<Value>(),
        "log": verdict.log,
    })
}
