//! Programs that are replaced while they run.
//!
//! ```text
//! h1 ── 1 [s1] 2 ── h2
//! ```

use std::fs;
use std::io::Write;
use std::process::{Child, Stdio};

use serde_json::json;

use super::lab::Lab;
use super::traffic::{Traffic, number, serves_a_host};
use crate::rig::{Finished, eventually, finish, pipewright, read_capture};
use crate::switch::{resident_kib, start_ready};

const PATCH: &str = include_str!("../patch.p4");
const PATCHES: &str = include_str!("../patch.commands");

fn version(number: u8) -> String {
    format!("#define VERSION {number}\n")
}

fn start(flags: &str) -> Lab {
    let topology = json!({
        "hosts": { "h1": {}, "h2": {} },
        "switches": { "s1": { "program": "stamp.p4", "cli_input": "s1.commands" } },
        "links": [["h1", "s1-p1"], ["h2", "s1-p2"]],
    });
    let files = [
        ("stamp.p4", include_str!("stamp.p4")),
        ("version.p4", &version(0)),
        ("s1.commands", PATCHES),
    ];
    Lab::start(&topology, &files, flags)
}

/// The versions that handled the datagrams, in turn. Each must have arrived once, and met just one.
fn versions(traffic: Traffic) -> Vec<u8> {
    let copies = traffic.stop().into_iter().enumerate();
    let versions = copies.map(|(number, copies)| match copies[..] {
        [[ingress, egress]] if ingress == egress => ingress,
        _ => panic!("datagram {number} arrived as {copies:?}"),
    });
    let mut versions = Vec::from_iter(versions);
    versions.dedup();
    versions
}

#[test]
fn a_hundred_swaps_lose_no_packet_and_no_count() {
    if serves_a_host() {
        return;
    }
    let mut lab = start("--pcap captures");
    let traffic = Traffic::start(&mut lab);
    for number in 1..=100 {
        fs::write(lab.path("version.p4"), version(number)).unwrap();
        lab.run("s1 load stamp.p4");
        traffic.flow(5);
    }
    assert_eq!(versions(traffic), Vec::from_iter(0..=100));
    // The answer shows that every datagram before it has been through the switch.
    lab.run("ping h1 h2");
    let counts = ["register_read tally 0", "counter_read datagrams 0"];
    let [register, counter] = counts.map(|command| lab.run(&format!("s1 {command}")));
    lab.finish();
    let frames = read_capture(&lab.path("captures/s1-eth1_in.pcap"));
    let sent = frames.iter().filter_map(|(_, frame)| number(frame)).count();
    assert!(
        register.ends_with(&format!("= {sent}")),
        "{register}, of {sent}"
    );
    assert!(
        counter.contains(&format!("{sent} packets")),
        "{counter}, of {sent}"
    );
}

#[test]
fn a_watched_program_follows_its_saves_and_outlives_a_bad_one() {
    if serves_a_host() {
        return;
    }
    let mut lab = start("--watch");
    let traffic = Traffic::start(&mut lab);
    for (text, running) in [(version(1), 1), ("?".to_owned(), 1), (version(2), 2)] {
        // As editors do it.
        fs::write(lab.path("saving"), text).unwrap();
        fs::rename(lab.path("saving"), lab.path("version.p4")).unwrap();
        traffic.flow(1000);
        eventually(|| {
            lab.run("s1 write_config_to_file running.json");
            let bundle = fs::read_to_string(lab.path("running.json")).unwrap();
            bundle.contains(version(running).trim())
        });
        traffic.flow(5);
    }
    assert_eq!(versions(traffic), [0, 1, 2]);
    lab.finish();
}

/// The patch panel with no ports, which needs no namespace.
struct Switch(Child, String);

impl Switch {
    fn start() -> Self {
        let mut run = pipewright(&format!("run {} --listen 127.0.0.1:0", crate::rig::PATCH));
        let (child, ready) = start_ready(&mut run);
        Self(child, ready.split_whitespace().last().unwrap().to_owned())
    }

    fn ctl(&self, script: &str) -> Finished {
        let mut ctl = pipewright(&format!("ctl --connect {}", self.1));
        let mut ctl = ctl.stdin(Stdio::piped()).spawn().unwrap();
        ctl.stdin
            .take()
            .unwrap()
            .write_all(script.as_bytes())
            .unwrap();
        ctl.wait_with_output().unwrap().into()
    }

    /// Its resident kilobytes, and its mappings of machine code.
    fn memory(&self) -> (u64, usize) {
        let maps = fs::read_to_string(format!("/proc/{}/maps", self.0.id())).unwrap();
        (resident_kib(&self.0), maps.matches(" r-xp ").count())
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn what_does_not_fit_is_reported_and_a_bad_program_changes_nothing() {
    let (switch, folder) = (Switch::start(), tempfile::tempdir().unwrap());
    let load = |text: String| {
        fs::write(folder.path().join("new.p4"), text).unwrap();
        let mut ctl = pipewright(&format!("ctl --connect {} load new.p4", switch.1));
        finish(ctl.current_dir(&folder))
    };
    switch.ctl("table_add sources pass 1 =>").succeeded();
    let dump = |table| switch.ctl(&format!("table_dump {table}")).succeeded();
    let before = ["patches", "sources"].map(dump);

    let refused = load(PATCH.replace("table(patches)", "table(patch)"));
    assert!(
        refused.code == Some(1) && refused.err.contains("new.p4:"),
        "{refused:?}"
    );
    assert_eq!(["patches", "sources"].map(dump), before);

    let report = load(PATCH.replace("ethernet.src_addr", "ethernet.dst_addr")).succeeded();
    assert!(
        report.contains("`sources`: 1 not carried over: its keys have changed"),
        "{report}"
    );
    assert_eq!(dump("patches"), before[0]);
    assert_ne!(dump("sources"), before[1]);
}

#[test]
fn memory_is_flat_over_a_thousand_swaps() {
    let switch = Switch::start();
    let after = |swaps| {
        for _ in 0..swaps / 100 {
            switch
                .ctl(&"load tests/network/patch.p4\n".repeat(100))
                .succeeded();
        }
        switch.memory()
    };
    let ((warm, code_before), (resident, code)) = (after(100), after(1000));
    // A single page left behind by each swap would make 4,000.
    assert!(resident < warm + 2000, "from {warm} kB to {resident} kB");
    assert!(
        code <= code_before + 2,
        "from {code_before} mappings to {code}"
    );
}
