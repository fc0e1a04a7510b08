//! Runs the reference compiler's public test files, which are not part of this repository.
//!
//! `PIPEWRIGHT_CONFORMANCE` is their folder, whose `cases.tsv` lists a kind, a program and what is
//! expected. `PIPEWRIGHT_CASES` narrows the run to the cases whose `KIND PROGRAM` contains one of
//! its comma-separated parts. A case must pass unless it is in `known_differences.txt`, and must
//! not pass if it is. No case may crash or hang.

mod case;
mod p4info;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Mutex;
use std::{env, fs, thread};

use self::case::{Case, Failure};

/// The lines of a failure that are shown, unless few cases were asked for.
const EXCERPT: usize = 6;

/// Writes past the harness, which would keep quiet about a test that passes.
fn say(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

#[test]
fn the_public_cases_pass() {
    let Some(folder) = env::var_os("PIPEWRIGHT_CONFORMANCE") else {
        return say("NOT RUN: conformance needs PIPEWRIGHT_CONFORMANCE, the folder of the cases");
    };
    let cases = select(
        Path::new(&folder),
        &env::var("PIPEWRIGHT_CASES").unwrap_or_default(),
    );
    assert!(!cases.is_empty(), "PIPEWRIGHT_CASES selects no case");
    let (known, outcomes) = (known_differences(), run_all(&cases));

    let (mut figures, mut faults) = (BTreeMap::<&str, [usize; 3]>::new(), 0);
    for (case, outcome) in cases.iter().zip(outcomes) {
        let [passed, excused, all] = figures.entry(&case.kind).or_default();
        *all += 1;
        *passed += usize::from(outcome.is_ok());
        let complaint = match (outcome, known.contains_key(&case.name())) {
            (Ok(()), false) => continue,
            (Err(Failure::Wrong(_)), true) => {
                *excused += 1;
                continue;
            }
            (Ok(()), true) => "it passes, so take it off the list of known differences".to_owned(),
            (Err(Failure::Wrong(cause) | Failure::Broke(cause)), _) => cause,
        };
        faults += 1;
        let shown = complaint.lines().take(if cases.len() > 10 {
            EXCERPT
        } else {
            usize::MAX
        });
        say(
            &shown.fold(format!("FAILED {}", case.name()), |text, line| {
                text + "\n    " + line
            }),
        );
    }
    for (kind, [passed, excused, all]) in figures {
        let share = 100.0 * passed as f64 / all as f64;
        say(&format!(
            "{kind:8} {passed:4} of {all:4} ({share:5.1}%), known differences: {excused}"
        ));
    }
    assert_eq!(faults, 0, "cases failed");
}

fn select(folder: &Path, filter: &str) -> Vec<Case> {
    let list = folder.join("cases.tsv");
    let list =
        fs::read_to_string(&list).unwrap_or_else(|cause| panic!("{}: {cause}", list.display()));
    let cases = list.lines().skip(1).map(|row| Case::parse(folder, row));
    cases
        .filter(|case| filter.split(',').any(|part| case.name().contains(part)))
        .collect()
}

/// The reason for each, by `KIND PROGRAM`.
fn known_differences() -> BTreeMap<String, &'static str> {
    let lines = include_str!("known_differences.txt").lines();
    let entries = lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(|line| {
            let (case, reason) = line
                .split_once(": ")
                .unwrap_or_else(|| panic!("no reason is given for `{line}`"));
            (case.to_owned(), reason)
        });
    entries.collect()
}

fn run_all(cases: &[Case]) -> Vec<Result<(), Failure>> {
    let (waiting, outcomes) = (
        Mutex::new(cases.iter().enumerate()),
        Mutex::new(BTreeMap::new()),
    );
    let next = || waiting.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            let thread = thread::Builder::new().stack_size(64 << 20);
            let work = || {
                while let Some((at, case)) = next() {
                    let outcome = case.run();
                    outcomes.lock().unwrap().insert(at, outcome);
                }
            };
            thread.spawn_scoped(scope, work).unwrap();
        }
    });
    outcomes.into_inner().unwrap().into_values().collect()
}
