//! Packet tests in STF, the format of the reference compiler's own tests.
//!
//! A test adds entries, sends frames and names the frames that must come out. It runs on a switch
//! in memory, each frame to its end before the next line, so nothing depends on timing.

mod entry;
mod frame;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use pipewright_switch::{Event, Port, Worker};

use self::frame::Expectation;
use crate::device::{refusal, refuse};
use crate::{Device, Refusal, entries};

/// How long queues with a rate may take to empty.
const PATIENCE: Duration = Duration::from_secs(10);

/// What a test found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verdict {
    /// The frames that it sent.
    pub sent: usize,
    /// The frames that came out as expected.
    pub matched: usize,
    /// What went wrong, in the order of the lines. The test has passed if nothing did.
    pub failures: Vec<Failure>,
    /// What the program logged, with the place of each statement.
    pub log: Vec<String>,
}

/// One thing that went wrong. It displays as its message and then its detail.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The line of the test, from 1.
    pub line: usize,
    /// What happened, in one line.
    pub message: String,
    /// More lines, such as the two frames with their differences marked.
    pub detail: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.detail
            .lines()
            .try_for_each(|line| write!(f, "\n  {line}"))
    }
}

/// What is expected of a port, and what it has sent. Each item has the line that it is due to.
#[derive(Default)]
struct Tap {
    is_watched: bool,
    takes_anything: bool,
    expected: Vec<(usize, Expectation)>,
    sent: Vec<(usize, Vec<u8>)>,
}

struct Run<'a> {
    device: &'a Device,
    worker: Worker,
    taps: BTreeMap<Port, Tap>,
    line: usize,
    verdict: Verdict,
}

/// Runs a test on `device`, which has a program and no ports. A line that cannot be carried out
/// ends the test.
pub fn run(test: &str, device: &Device) -> Verdict {
    let mut run = Run {
        device,
        worker: device.switch().worker(0),
        taps: BTreeMap::new(),
        line: 0,
        verdict: Verdict::default(),
    };
    let mut lines = test
        .lines()
        .map(|line| line.split('#').next().unwrap_or_default().trim());
    match lines
        .try_for_each(|line| run.step(line))
        .and_then(|()| run.drain(true))
    {
        Ok(()) => run.compare(),
        Err(cause) => run.fail(run.line, cause.message, String::new()),
    }
    run.verdict.failures.sort_by_key(|failure| failure.line);
    run.verdict
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

impl Run<'_> {
    fn step(&mut self, line: &str) -> Result<(), Refusal> {
        self.line += 1;
        let (command, rest) = first_word(line);
        match &*command.to_lowercase() {
            "packet" => self.send(rest),
            "expect" => self.expect(rest),
            "add" => entry::add(self.device.lock().store()?, rest),
            "setdefault" => entry::set_default(self.device.lock().store()?, rest),
            "wait" => self.drain(true),
            // It only says what is so anyway: a frame that no line expects is a failure.
            "no_packet" => Ok(()),
            _ => entries::execute(line, self.device).map(drop),
        }
    }

    /// The port that `text` starts with, which is watched from now on, and the rest of the text.
    fn port<'t>(&mut self, text: &'t str) -> Result<(Port, &'t str), Refusal> {
        let (word, rest) = first_word(text);
        let port = word
            .parse()
            .map_err(|_| refusal!(InvalidArgument, "`{word}` is not a port"))?;
        self.taps.entry(port).or_default().is_watched = true;
        Ok((port, rest))
    }

    fn send(&mut self, text: &str) -> Result<(), Refusal> {
        let (port, hex) = self.port(text)?;
        let mut frames = Vec::new();
        self.worker.push(port, &frame::parse(hex)?, &mut frames);
        self.worker.flush(&mut frames);
        self.record(frames);
        self.verdict.sent += 1;
        self.drain(false)
    }

    fn expect(&mut self, text: &str) -> Result<(), Refusal> {
        let (port, pattern) = self.port(text)?;
        let tap = self.taps.entry(port).or_default();
        match pattern {
            "" => tap.takes_anything = true,
            _ => tap.expected.push((self.line, Expectation::parse(pattern)?)),
        }
        Ok(())
    }

    /// Takes what the queues have ready, or with `to_the_end` waits for all that is in them.
    fn drain(&mut self, to_the_end: bool) -> Result<(), Refusal> {
        let (deadline, mut frames) = (Instant::now() + PATIENCE, Vec::new());
        while let Some(wait) = self
            .worker
            .service(&mut frames)
            .filter(|wait| to_the_end || wait.is_zero())
        {
            if Instant::now() + wait > deadline {
                refuse!(
                    DeadlineExceeded,
                    "the queues are not empty after {PATIENCE:?}"
                );
            }
            thread::sleep(wait);
        }
        self.record(frames);
        self.take_events();
        Ok(())
    }

    fn record(&mut self, frames: Vec<(Port, Vec<u8>)>) {
        for (port, frame) in frames {
            self.taps
                .entry(port)
                .or_default()
                .sent
                .push((self.line, frame));
        }
    }

    fn take_events(&mut self) {
        while let Some(event) = self.device.switch().next_event(Duration::ZERO) {
            match event {
                Event::Log { span, message } => {
                    self.verdict
                        .log
                        .push(format!("{}: {message}", self.device.locate(span)));
                }
                Event::AssertionFailed { span } => {
                    let message = format!("the assertion at {} failed", self.device.locate(span));
                    self.fail(self.line, message, String::new());
                }
                _ => {}
            }
        }
    }

    fn fail(&mut self, line: usize, message: String, detail: String) {
        self.verdict.failures.push(Failure {
            line,
            message,
            detail,
        });
    }

    fn compare(&mut self) {
        let (elsewhere, taps) = (self.whereabouts(), std::mem::take(&mut self.taps));
        for (port, tap) in taps.iter().filter(|(_, tap)| tap.is_watched) {
            let mut sent = tap.sent.iter();
            for (line, expected) in &tap.expected {
                match sent.next() {
                    Some((_, frame)) if expected.matches(frame) => self.verdict.matched += 1,
                    Some((cause, frame)) => {
                        let message = format!(
                            "port {port} sent another frame, for the packet on line {cause}"
                        );
                        self.fail(*line, message, expected.contrast(frame));
                    }
                    None => self.fail(
                        *line,
                        format!("port {port} did not send this frame"),
                        elsewhere.clone(),
                    ),
                }
            }
            for (line, frame) in sent.filter(|_| !tap.takes_anything) {
                let message = format!("port {port} sent a frame that no line expects");
                self.fail(*line, message, frame::show(frame));
            }
        }
    }

    /// Where the frames went that no watched port sent.
    fn whereabouts(&self) -> String {
        let unwatched = self.taps.iter().filter(|(_, tap)| !tap.is_watched);
        let unwatched =
            unwatched.map(|(port, tap)| format!("{} left by port {port}", tap.sent.len()));
        let drops = self.device.switch().statistics().drops.into_iter();
        let drops = drops.map(|(reason, count)| format!("{count} dropped ({reason})"));
        match &*unwatched.chain(drops).collect::<Vec<_>>() {
            [] => String::new(),
            fates => format!("of the test's packets, {}", fates.join(", ")),
        }
    }
}
