//! Failures under the routing example's policy, with the hosts' own network stacks.
//!
//! ```text
//! h1 ─ s1 ─── s2 ─ h2
//!      │  ╲   │
//! h4 ─ s4 ─── s3 ─ h3
//! ```

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

const ALL_ANSWERED: &str = "0% dropped (12/12 received)";

/// A lab that is given one command at a time.
struct Lab(Child, BufReader<ChildStdout>);

impl Lab {
    fn start(topology: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pipewright"));
        command
            .arg("lab")
            .arg(topology)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let out = BufReader::new(child.stdout.take().unwrap());
        Self(child, out)
    }

    /// What has been printed by the time that `command` ends.
    fn run(&mut self, command: &str) -> String {
        writeln!(self.0.stdin.as_mut().unwrap(), "{command}\nsh echo done").unwrap();
        let mut output = String::new();
        while !output.ends_with("done\n") {
            assert!(
                self.1.read_line(&mut output).unwrap() > 0,
                "the lab has ended: {output}"
            );
        }
        output
    }

    #[track_caller]
    fn expect(&mut self, command: &str, part: &str) {
        let output = self.run(command);
        assert!(output.contains(part), "{command}: {output}");
    }

    /// Repeats a command until it prints `part`.
    #[track_caller]
    fn await_output(&mut self, command: &str, part: &str) -> String {
        let deadline = Instant::now() + Duration::from_secs(30);
        loop {
            let output = self.run(command);
            if output.contains(part) {
                return output;
            }
            assert!(Instant::now() < deadline, "{command}: {output}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.0.wait();
    }
}

#[test]
fn routing_follows_failures_repairs_and_restarts() {
    let mut lab = Lab::start("examples/routing/topology.json");
    lab.expect("pingall", ALL_ANSWERED);
    lab.expect("iperf h2 h4 0.2", "bit");
    for change in [
        "link s1 s2 down",
        "link s1 s3 down",
        "link s1 s2 up",
        "link s3 s4 down",
        "link s1 s3 up",
        "link s3 s4 up",
    ] {
        lab.run(change);
        lab.expect("pingall", ALL_ANSWERED);
    }
    lab.run("link h3 s3 down\nlink h3 s3 up\nswitch s1 stop\npolicy settle");
    lab.expect("ping h2 h4", "(1/1 received)");
    lab.run("switch s1 start");
    lab.expect("pingall", ALL_ANSWERED);
    lab.expect("policy stats", "faults: 0");
}

/// A controller that is given nothing but addresses is killed, and its standby takes over.
#[test]
fn switches_forward_without_a_controller_and_a_standby_takes_over() {
    let folder = tempfile::tempdir().unwrap();
    let mut lab = Lab::start("examples/routing/no_policy.json");

    let file = |name: &str| folder.path().join(name).display().to_string();
    let start = |lab: &mut Lab, name: &str| {
        let control = format!(
            "'{}' control examples/routing/routing.policy",
            env!("CARGO_BIN_EXE_pipewright")
        );
        let switches = (1..=4)
            .map(|n| format!(" 127.0.0.1:5005{n}"))
            .collect::<String>();
        let (log, pid) = (file(name), file(&format!("{name}.pid")));
        lab.run(&format!(
            "sh {control} --switch{switches} > '{log}' & echo $! > '{pid}'"
        ));
        lab.await_output(&format!("sh cat '{log}'"), "ready")
    };
    let kill =
        |lab: &mut Lab, name: &str| lab.run(&format!("sh kill -9 $(cat '{}.pid')", file(name)));

    assert!(start(&mut lab, "first").contains("primary"));
    assert!(start(&mut lab, "second").contains("standby"));
    lab.expect("pingall", ALL_ANSWERED);
    kill(&mut lab, "first");
    // Only a controller can find the way round.
    lab.run("link s1 s2 down");
    lab.await_output("pingall", ALL_ANSWERED);
    lab.expect("pingall", ALL_ANSWERED);
    kill(&mut lab, "second");
    lab.expect("ping h1 h2 3", "(3/3 received)");
}
