//! The lab's prompt, with history and completion of commands and names.

use std::io::{self, Write};

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{Context, Editor};

use super::commands::Flow;
use super::{Lab, sandbox};

pub(super) fn run(lab: &mut Lab) -> anyhow::Result<()> {
    sandbox::catch_interrupts()?;
    let mut editor = Editor::<Words, DefaultHistory>::new()?;
    editor.set_helper(Some(Words(lab.words().map(String::from).collect())));
    writeln!(
        io::stderr(),
        "The network is ready. Try `pingall` or `help`."
    )?;
    loop {
        let line = match editor.readline("pipewright> ") {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            line => line?,
        };
        editor.add_history_entry(&line)?;
        match lab.execute(&line) {
            Ok(Flow::Continue) => {}
            Ok(Flow::Exit) => return Ok(()),
            Err(error) => crate::print_error(&error),
        }
    }
}

struct Words(Vec<String>);

impl Completer for Words {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].rfind(' ').map_or(0, |space| space + 1);
        let words = self
            .0
            .iter()
            .filter(|w| w.starts_with(&line[start..cursor]));
        Ok((start, words.cloned().collect()))
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Words {}
impl rustyline::validate::Validator for Words {}
impl rustyline::Helper for Words {}
