//! What a page tells its reader to do, and what it says will happen.
//!
//! | block | is |
//! | --- | --- |
//! | `console` | commands after `$ ` or `pipewright> `, each with all that it prints |
//! | `sh` | commands whose output is not shown |
//! | `diff` | a change to the file that its first line names |
//!
//! In output, `...` stands for any part of a line, or alone for any number of lines, and a time or a
//! rate stands for any other. A command must succeed unless `echo $?` comes next.

/// The kinds of block that hold no commands.
const QUOTED: [&str; 5] = ["json", "p4", "python", "rust", "text"];

/// The units of figures that differ from run to run.
const MEASURED: [&str; 3] = ["ms", "Mbit/s", "Gbit/s"];

#[derive(Debug)]
pub(crate) enum Step {
    Shell(Command),
    /// A line at the prompt of the lab that the last shell command started.
    Lab(Command),
    Edit {
        file: String,
        old: String,
        new: String,
    },
}

#[derive(Debug)]
pub(crate) struct Command {
    pub(crate) line: String,
    output: Vec<String>,
}

/// The steps of a page, or else what is wrong with it, each with its line.
pub(crate) fn steps(page: &str) -> Result<Vec<(usize, Step)>, (usize, String)> {
    let mut steps = Vec::new();
    let mut lines = (1..).zip(page.lines());
    while let Some((start, line)) = lines.next() {
        let Some(kind) = line.trim_start().strip_prefix("```") else {
            continue;
        };
        let mut block = lines.by_ref().take_while(|(_, line)| line.trim() != "```");
        match kind {
            "console" | "sh" => steps.extend(commands(block, kind == "console")?),
            "diff" => steps.push((start, edit(block.map(|(_, line)| line)))),
            _ if QUOTED.contains(&kind) => {
                if let Some((number, _)) = block.find(|(_, line)| prompted(line).is_some()) {
                    return Err((number, "this command would not be run".to_owned()));
                }
            }
            _ => {
                return Err((
                    start,
                    format!("a block of `{kind}` is neither run nor known to be a quotation"),
                ));
            }
        }
    }
    Ok(steps)
}

fn prompted(line: &str) -> Option<Step> {
    let command = |line: &str| Command {
        line: line.to_owned(),
        output: Vec::new(),
    };
    let shell = line.strip_prefix("$ ").map(command).map(Step::Shell);
    shell.or_else(|| {
        line.strip_prefix("pipewright> ")
            .map(command)
            .map(Step::Lab)
    })
}

fn commands<'a>(
    block: impl Iterator<Item = (usize, &'a str)>,
    has_prompts: bool,
) -> Result<Vec<(usize, Step)>, (usize, String)> {
    let mut steps = Vec::new();
    for (number, line) in block {
        let last = match steps.last_mut() {
            Some((_, Step::Shell(command) | Step::Lab(command))) => Some(command),
            _ => None,
        };
        match (last, prompted(line)) {
            (Some(last), _) if last.line.ends_with('\\') => last.line += &format!("\n{line}"),
            _ if !has_prompts => {
                let (line, output) = (line.to_owned(), vec!["...".to_owned()]);
                steps.push((number, Step::Shell(Command { line, output })));
            }
            (_, Some(step)) => steps.push((number, step)),
            (Some(last), None) => last.output.push(without_measurements(line)),
            (None, None) => return Err((number, "this output follows no command".to_owned())),
        }
    }
    Ok(steps)
}

fn edit<'a>(mut block: impl Iterator<Item = &'a str>) -> Step {
    let file = block
        .next()
        .unwrap_or_default()
        .trim_start_matches("--- ")
        .to_owned();
    let lines: Vec<_> = block.collect();
    let [old, new] = ['+', '-'].map(|mark| {
        let kept = lines.iter().filter(|line| !line.starts_with(mark));
        kept.map(|line| line.get(1..).unwrap_or_default().to_owned() + "\n")
            .collect()
    });
    Step::Edit { file, old, new }
}

impl Command {
    /// Whether `printed` is what the page shows.
    pub(crate) fn check(&self, printed: &str) -> Result<(), String> {
        let lines: Vec<_> = printed.lines().map(without_measurements).collect();
        if are_alike(&self.output, &lines) {
            return Ok(());
        }
        let shown = self.output.join("\n");
        Err(format!(
            "`{}` printed\n{printed}\nand the page shows\n{shown}",
            self.line
        ))
    }
}

fn without_measurements(line: &str) -> String {
    let mut words: Vec<_> = line.trim_end().split(' ').collect();
    for at in 1..words.len() {
        if MEASURED.contains(&words[at]) && words[at - 1].parse::<f64>().is_ok() {
            words[at - 1..=at].copy_from_slice(&["N", "units"]);
        }
    }
    words.join(" ")
}

fn are_alike(shown: &[String], printed: &[String]) -> bool {
    match (shown, printed) {
        ([gap, rest @ ..], _) if gap.trim() == "..." => {
            (0..=printed.len()).any(|skipped| are_alike(rest, &printed[skipped..]))
        }
        ([pattern, shown @ ..], [line, printed @ ..]) => {
            is_like(pattern, line) && are_alike(shown, printed)
        }
        _ => shown.is_empty() && printed.is_empty(),
    }
}

fn is_like(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else {
        return pattern == line;
    };
    let fits = |line: &str| {
        (0..=line.len())
            .filter_map(|at| line.get(at..))
            .any(|end| is_like(rest, end))
    };
    line.strip_prefix(start).is_some_and(fits)
}
