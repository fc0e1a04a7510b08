//! A lab that a test gives one command at a time.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::pipewright;

const DONE: &str = "the command is done";

pub(super) struct Lab {
    child: Child,
    out: BufReader<ChildStdout>,
    folder: TempDir,
}

impl Lab {
    /// The lab runs in a folder of its own, which has the topology and `files`. Its messages go
    /// where the test's do.
    pub(super) fn start(topology: &Value, files: &[(&str, &str)], flags: &str) -> Self {
        let (folder, topology) = (tempfile::tempdir().unwrap(), topology.to_string());
        for (name, text) in files.iter().chain([&("topology.json", &*topology)]) {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let mut command = pipewright(&format!("lab topology.json {flags}"));
        command.stdin(Stdio::piped()).stderr(Stdio::inherit());
        command.env("PIPEWRIGHT_LOG", "warn");
        command.env("TEST_BINARY", std::env::current_exe().unwrap());
        let mut child = command.current_dir(&folder).spawn().unwrap();
        let out = BufReader::new(child.stdout.take().unwrap());
        let mut lab = Self { child, out, folder };
        lab.run("nodes");
        lab
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Gives what the command prints.
    pub(super) fn run(&mut self, command: &str) -> String {
        writeln!(
            self.child.stdin.as_ref().unwrap(),
            "{command}\nsh echo {DONE}"
        )
        .unwrap();
        let mut output = String::new();
        while !output.trim_end().ends_with(DONE) {
            assert_ne!(
                self.out.read_line(&mut output).unwrap(),
                0,
                "{command}: {output}"
            );
        }
        output.replace(DONE, "").trim().to_owned()
    }

    /// Ends the lab, which completes its captures. No command may have failed.
    pub(super) fn finish(&mut self) {
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Lab {
    /// This closes its input, at which it ends.
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}
