//! Re-routes and repairs under traffic, on the network of the recovery paper's figure 2.
//!
//! ```text
//!          [s2]       [s4]
//!         /    \     /    \
//! h1 ─ [s1] ─── [s3] ─── [s5] ─ h2
//! ```
//!
//! The two routes part and meet twice. A packet that crosses just one of s2 and s4 has had a mixture.

use std::collections::BTreeSet;

use serde_json::Value;

use super::lab::Lab;
use super::traffic::{Traffic, number, serves_a_host};
use crate::rig::{eventually, read_capture};

fn start() -> Lab {
    let topology = include_str!("../../../examples/recovery/topology.json");
    let policy = include_str!("../../../examples/recovery/detour.policy");
    let topology: Value = serde_json::from_str(topology).unwrap();
    let mut lab = Lab::start(&topology, &[("detour.policy", policy)], "--pcap captures");
    lab.run("ping h1 h2");
    lab
}

#[derive(Debug, PartialEq, Eq)]
struct Faults {
    lost: usize,
    doubled: usize,
    mixed: usize,
}

/// Changes the route `times` times, while the switches after the first are slow to take writes.
fn reroute(times: usize, ordering: &str, delay: u32) -> Faults {
    let mut lab = start();
    lab.run(&format!("policy ordering {ordering}"));
    for switch in 2..=5 {
        lab.run(&format!("policy delay s{switch} {delay}"));
    }
    let traffic = Traffic::start(&mut lab);
    for verb in ["add", "remove"].iter().cycle().take(times) {
        lab.run(&format!("policy {verb} detoured h2"));
        traffic.flow(5);
    }
    let copies = traffic.stop();
    lab.finish();

    let [by_s2, by_s4] = ["s2", "s4"].map(|switch| {
        let frames = read_capture(&lab.path(&format!("captures/{switch}-eth1_in.pcap")));
        BTreeSet::from_iter(frames.iter().filter_map(|(_, frame)| number(frame)))
    });
    let is_turn = |&n: &u32| by_s2.contains(&n) != by_s2.contains(&(n + 1));
    let turns = (0..copies.len() as u32).filter(is_turn).count();
    assert!(
        turns >= times,
        "the traffic changed its route {turns} times"
    );
    Faults {
        lost: copies.iter().filter(|copies| copies.is_empty()).count(),
        doubled: copies.iter().filter(|copies| copies.len() > 1).count(),
        mixed: by_s2.symmetric_difference(&by_s4).count(),
    }
}

#[test]
fn a_hundred_reroutes_lose_no_packet_and_mix_no_route() {
    if serves_a_host() {
        return;
    }
    let none = Faults {
        lost: 0,
        doubled: 0,
        mixed: 0,
    };
    assert_eq!(reroute(100, "on", 1000), none);
}

#[test]
fn without_ordering_the_same_reroutes_lose_packets() {
    if serves_a_host() {
        return;
    }
    let faults = reroute(100, "off", 1000);
    assert!(faults.lost > 0, "{faults:?}");
}

#[test]
fn entries_that_are_deleted_by_hand_or_by_a_restart_return() {
    let mut lab = start();
    let count = |lab: &mut Lab, table| lab.run(&format!("s3 table_num_entries {table}"));
    for table in ["hops", "trunks"] {
        let before = count(&mut lab, table);
        assert_ne!(before, "0");
        lab.run(&format!("s3 table_clear {table}"));
        eventually(|| count(&mut lab, table) == before);
        lab.run("ping h1 h2");
    }
    lab.run("s1 table_clear hops");
    lab.run("s5 table_clear hops");
    lab.run("policy repair");
    lab.run("ping h1 h2");
    assert!(lab.run("policy stats").contains("restored: 10"));
    lab.run("switch s3 start");
    lab.run("ping h1 h2");
    lab.finish();
}
