//! The examples in the lab, with the hosts' own network stacks.
//!
//! ```text
//! h1 ─ s1 ─── s2 ─ h2
//!      │  ╲   │
//! h4 ─ s4 ─── s3 ─ h3
//! ```

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

const ALL_ANSWERED: &str = "0% dropped (12/12 received)";

/// A lab that is given one command at a time.
struct Lab(Child, BufReader<ChildStdout>);

impl Lab {
    fn start(topology: &Path) -> Self {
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

    fn example(name: &str) -> Self {
        Self::start(&Path::new("examples").join(name).join("topology.json"))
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

    fn misses(&mut self) -> String {
        self.run("policy stats").lines().next().unwrap().to_owned()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.0.wait();
    }
}

/// One of the Rust examples. `cargo test` has built it, unless it was given one test to build.
fn tool(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_BIN_EXE_pipewright"))
        .with_file_name("examples")
        .join(name);
    if !path.exists() {
        let mut cargo = Command::new(env!("CARGO"));
        cargo
            .args(["build", "--example", name])
            .args((!cfg!(debug_assertions)).then_some("--release"));
        assert!(cargo.status().unwrap().success());
    }
    path
}

#[test]
fn mtag_needs_the_policy_once_and_steers_around_a_failure() {
    let mut lab = Lab::example("mtag");
    lab.expect("pingall", ALL_ANSWERED);
    let misses = lab.misses();
    lab.expect("pingall", ALL_ANSWERED);
    assert_eq!(lab.misses(), misses);
    lab.run("link s4 s6 down");
    lab.expect("pingall", ALL_ANSWERED);
    lab.expect("policy rules s1", "up1=4, up2=3, down1=4, down2=1");
}

#[test]
fn routing_follows_failures_repairs_and_restarts() {
    let mut lab = Lab::example("routing");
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

#[test]
fn a_stream_reaches_the_members_only_and_outlives_a_link() {
    let (stream, mut lab) = (tool("stream"), Lab::example("multicast"));
    let stream =
        |role, host, seconds| format!("h{host} {} {role} 224.1.1.1 {seconds}", stream.display());
    lab.run(&(stream("send", 1, 120) + " &"));
    lab.await_output("policy rules s1", "224.1.1.1 and not igmp  =>  drop");
    lab.run(&(stream("receive", 2, 120) + " &"));
    lab.await_output("policy rules s1", "=>  s1:2 s2:1\n");

    lab.run("link s1 s2 down");
    lab.await_output("policy rules s1", "=>  s1:4 s3:2 s2:1\n");
    let report = lab.run(&stream("receive", 3, 2));
    assert!(
        report.starts_with("received") && !report.starts_with("received 0,"),
        "{report}"
    );
    // Its socket has closed, so its kernel leaves the group.
    lab.await_output("policy maps", "224.1.1.1 = {h2}\n");
    lab.await_output("policy rules s1", "=>  s1:4 s3:2 s2:1\n");

    let frames = |lab: &mut Lab, host| {
        let devices = lab.run(&format!("{host} cat /proc/net/dev"));
        let counts = devices
            .lines()
            .find_map(|line| line.trim().strip_prefix("eth0:"));
        counts
            .unwrap()
            .split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    assert!(frames(&mut lab, "h2") > 50 && frames(&mut lab, "h4") < 5);
}

#[test]
fn sdnping_is_answered() {
    let (tool, mut lab) = (tool("sdnping"), Lab::example("sdnp"));
    lab.run(&format!("h4 {} serve &", tool.display()));
    lab.await_output(
        &format!("h2 {} 4 1 1", tool.display()),
        "from switch 4 port 1",
    );
}

#[test]
fn the_learning_switch_learns_every_host() {
    let mut lab = Lab::example("learning");
    lab.expect("pingall", ALL_ANSWERED);
    lab.expect("policy maps", "08:00:00:00:00:04 = [s4, 1]");
}

#[test]
fn the_firewall_lets_a_connection_out() {
    let mut lab = Lab::example("firewall");
    lab.expect("pingall", ALL_ANSWERED);
    lab.expect("iperf h1 h3 0.2", "bit");
    lab.expect("policy maps flows", "[6, 10.0.0.1, ");
    lab.run("policy add blocked 10.0.0.3");
    lab.expect("ping h1 h3", "(0/1 received)");
}

/// A controller that is given nothing but addresses is killed, and its standby takes over.
#[test]
fn switches_forward_without_a_controller_and_a_standby_takes_over() {
    let folder = tempfile::tempdir().unwrap();
    let mut topology: Value =
        serde_json::from_str(include_str!("../../examples/routing/topology.json")).unwrap();
    topology.as_object_mut().unwrap().remove("policy");
    std::fs::write(folder.path().join("topology.json"), topology.to_string()).unwrap();
    let mut lab = Lab::start(&folder.path().join("topology.json"));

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

#[test]
fn a_fat_tree_of_twenty_switches_answers_every_ping() {
    let mut lab = Lab::start(Path::new("examples/routing/fat_tree.json"));
    lab.expect("pingall", "0% dropped (240/240 received)");
    assert_eq!(lab.run("policy links").lines().count(), 32 + 1);
}
