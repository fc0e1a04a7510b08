//! The mTag example, whose README has a sketch of its network.

use std::fs;
use std::os::unix::process::CommandExt;

use pipewright::runtime::p4runtime::{Client, Notice};

use crate::frames::plain;
use crate::host::two_hosts;
use crate::rig::{PATIENCE, finish, isolated, pipewright, read_capture};
use crate::switch::RunningSwitch;
use crate::wire::Wire;

const ALL_ANSWERED: &str = "*** Results: 0% dropped (12/12 received)";
const LAB: &str = "lab examples/mtag/topology.json";

#[test]
fn the_demo_runs_anywhere_for_anyone() {
    // An ordinary user may not be able to reach the build's folder.
    let folder = tempfile::tempdir().unwrap();
    let mut demo = pipewright("demo");
    if nix::unistd::geteuid().is_root() {
        const NOBODY: u32 = 65534;
        let copy = folder.path().join("pipewright");
        // Another process copies it, since a file that this one held open could be "busy".
        let copied = std::process::Command::new("cp")
            .arg(demo.get_program())
            .arg(&copy)
            .status();
        assert!(copied.unwrap().success());
        std::os::unix::fs::chown(folder.path(), Some(NOBODY), None).unwrap();
        demo = std::process::Command::new(copy);
        demo.arg("demo").env_clear().uid(NOBODY).gid(NOBODY);
    }
    let finished = finish(demo.current_dir(folder.path()));
    assert_eq!(finished.err, "");
    let out = finished.succeeded();
    for want in [
        ALL_ANSWERED,
        "add_mTag",
        "s6 -> s8: up1 3, up2 2, down1 4, down2 1",
    ] {
        assert!(out.contains(want), "{want}: {out}");
    }
}

#[test]
fn a_core_link_carries_the_tag_and_a_second_pingall_never_misses() {
    let folder = tempfile::tempdir().unwrap();
    let mut lab = pipewright(LAB);
    for command in [
        "pingall",
        "policy stats",
        "pingall",
        "policy stats",
        "iperf h1 h4 0.5",
    ] {
        lab.args(["-c", command]);
    }
    let out = finish(lab.arg("--pcap").arg(folder.path())).succeeded();
    assert_eq!(out.matches(ALL_ANSWERED).count(), 2, "{out}");
    let misses = out.lines().filter_map(|line| line.strip_prefix("misses: "));
    let misses: Vec<u64> = misses.map(|count| count.trim().parse().unwrap()).collect();
    assert!(misses[0] > 0 && misses == [misses[0]; 2], "{out}");

    let frames = |name: &str| {
        read_capture(&folder.path().join(name))
            .into_iter()
            .map(|(_, f)| f)
    };
    let ipv4_to_h4 = |frame: &Vec<u8>| frame[5] == 4 && frame[22..24] == [8, 0];
    let tagged = frames("s6-eth2_out.pcap").find(ipv4_to_h4).unwrap();
    assert_eq!(tagged[12..22], [0x81, 0, 0, 10, 0xaa, 0xaa, 3, 2, 4, 1]);
    let untagged = [&tagged[..12], &tagged[22..]].concat();
    assert!(frames("s3-eth1_out.pcap").any(|frame| frame == untagged));
}

#[test]
fn a_tagged_frame_on_a_host_port_goes_to_the_cpu() {
    isolated(|| {
        let hosts = two_hosts(1500);
        let edge = "p4-samples/classic/mtag_edge";
        let _switch = RunningSwitch::start(&format!(
            "{edge}.p4 --entries {edge}.commands -i 1@p1 -i 2@p2"
        ));
        let [h1, h2] = hosts.each_ref().map(Wire::on);
        let mut forged = plain(&[0x8100_000a], 80);
        forged[16..24].copy_from_slice(&[0xaa, 0xaa, 1, 2, 3, 4, 0x88, 0xb5]);
        let packets = async {
            let client = Client::connect(&"127.0.0.1:9559".parse().unwrap(), None)
                .await
                .unwrap();
            let (_controller, mut notices) = client.arbitrate(Some(1)).await.unwrap();
            loop {
                match notices.next().await.unwrap() {
                    Notice::Arbitration { primary: true, .. } => h1.send(&forged),
                    Notice::Packets(packets) => return packets,
                    _ => {}
                }
            }
        };
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let packets = runtime.block_on(async { tokio::time::timeout(PATIENCE, packets).await });
        assert_eq!(packets.unwrap(), [(1, forged)]);
        // It was addressed to h2, whose first frame is nevertheless this one.
        h1.send(&plain(&[], 60));
        assert_eq!(h2.receive(), plain(&[], 60));
    });
}

#[test]
fn a_switch_with_its_own_policy_loses_not_even_the_first_frame() {
    isolated(|| {
        let hosts = two_hosts(1500);
        let folder = tempfile::tempdir().unwrap();
        let policy = folder.path().join("cross.policy");
        let run = format!(
            "tests/network/patch.p4 -i 1@p1 -i 2@p2 --policy {}",
            policy.display()
        );
        fs::write(
            &policy,
            "def patches(pkt):\n    return forward(3 - pkt.ingress_port)\n",
        )
        .unwrap();
        let switch = RunningSwitch::start(&run);
        let [h1, h2] = hosts.each_ref().map(Wire::on);
        h1.send(&plain(&[], 60));
        while h2.receive() != plain(&[], 60) {}
        assert!(switch.ctl("table_dump patches").contains("forward"));
        assert_eq!(switch.stop().lines().count(), 1);

        fs::write(
            &policy,
            "def patches(pkt):\n    return forward(pkt.ethernet.ethertype)\n",
        )
        .unwrap();
        let refused = finish(&mut pipewright(&format!("run {run}")));
        assert!(
            refused.code == Some(1) && refused.err.contains("cross.policy:2"),
            "{refused:?}"
        );
    });
}

#[test]
fn new_writes_a_project_that_runs_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let run = |words| finish(pipewright(words).current_dir(folder.path()));
    assert!(
        run("new net")
            .succeeded()
            .ends_with("pipewright lab net/topology.json\n")
    );
    assert!(
        run("lab net/topology.json -c pingall")
            .succeeded()
            .contains(ALL_ANSWERED)
    );

    let policy = folder.path().join("net/mtag.policy");
    fs::write(&policy, "mine").unwrap();
    run("new net").failed_with("exists already");
    assert_eq!(fs::read_to_string(policy).unwrap(), "mine");
}
