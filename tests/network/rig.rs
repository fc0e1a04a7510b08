//! What every test here is built from: a private network, the binary, and patience.

use std::io::{self, Write};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pipewright::switch::port::pcap::Reader;

/// Long enough for a machine that is busy with other things.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);
/// Joins ports 1 and 2.
pub(crate) const PATCH: &str = "tests/network/patch.p4 --entries tests/network/patch.commands";

const INSIDE: &str = "PIPEWRIGHT_TEST_BINARY";

/// Runs `test`, a closure in a test function, in a network of its own. A process with threads
/// cannot enter a user namespace, so that test is started again as a command of an empty lab.
pub(crate) fn isolated<F: FnOnce()>(test: F) {
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let path = std::any::type_name::<F>().trim_end_matches("::{{closure}}");
    let (_, name) = path.split_once("::").unwrap();
    let line = format!("sh \"${INSIDE}\" --exact {name} --include-ignored --nocapture");
    let mut lab = pipewright("lab tests/network/empty.json -c");
    lab.arg(line).env(INSIDE, std::env::current_exe().unwrap());
    let Finished { out, err, .. } = finish(&mut lab);
    assert!(out.contains("test result: ok. 1 passed"), "{out}{err}");
    print!("{out}");
    for line in err.lines().filter(|line| line.starts_with("SKIPPED")) {
        // This goes past the test harness, which would hide it.
        let _ = writeln!(io::stderr(), "{name}: {line}");
    }
}

/// The binary, with `words` as its arguments and nothing on its `PATH`.
pub(crate) fn pipewright(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipewright"));
    command
        .args(words.split_whitespace())
        .env("PATH", "/nowhere");
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code(),
            out: String::from_utf8_lossy(&output.stdout).into(),
            err: String::from_utf8_lossy(&output.stderr).into(),
        }
    }
}

impl Finished {
    /// Its standard output, given that it succeeded.
    #[track_caller]
    pub(crate) fn succeeded(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.out, self.err);
        self.out
    }

    /// It must have exited with 1 and one line that has `cause` in it.
    #[track_caller]
    pub(crate) fn failed_with(&self, cause: &str) {
        assert_eq!(
            (self.code, self.err.lines().count()),
            (Some(1), 1),
            "{self:?}"
        );
        assert!(
            self.err.starts_with("error") && self.err.contains(cause),
            "{self:?}"
        );
    }
}

pub(crate) fn finish(command: &mut Command) -> Finished {
    command.output().unwrap().into()
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to be");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) fn send_signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

pub(crate) fn read_capture(path: &Path) -> Vec<(Duration, Vec<u8>)> {
    let mut reader = Reader::open(path).unwrap();
    let next = || {
        reader
            .next_record()
            .unwrap()
            .map(|r| (r.time, r.frame.to_vec()))
    };
    std::iter::from_fn(next).collect()
}

fn can_run(is_possible: bool, need: &str) -> bool {
    if !is_possible {
        eprintln!("SKIPPED: this user {need}");
    }
    is_possible
}

pub(crate) fn has_tap() -> bool {
    let device = std::fs::File::options()
        .read(true)
        .write(true)
        .open("/dev/net/tun");
    can_run(device.is_ok(), "may not open /dev/net/tun")
}

/// Only the first user namespace, which maps every user, may load an XDP program.
pub(crate) fn has_xdp() -> bool {
    let users = std::fs::read_to_string("/proc/self/uid_map").unwrap();
    can_run(users.contains(&u32::MAX.to_string()), "may not use AF_XDP")
}
