//! `pipewright replay`.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use pipewright::switch::port::pcap::{Resolution, Writer};
use serde_json::{Value, json};

use crate::frames::{plain, tcp};
use crate::rig::{Finished, PATCH, finish, pipewright, read_capture};

type Records = [(Duration, Vec<u8>)];

fn write_capture(path: &Path, records: &Records) {
    let mut writer = Writer::create(path, Resolution::Nanoseconds).unwrap();
    for (time, frame) in records {
        writer.write(*time, frame).unwrap();
    }
    writer.finish().unwrap();
}

/// `~` in `arguments` stands for the folder.
fn replay(folder: &Path, arguments: &str) -> Finished {
    let mut command = pipewright("replay");
    let words = arguments.split(' ');
    finish(command.args(words.map(|word| word.replace('~', folder.to_str().unwrap()))))
}

fn at(nanoseconds: u64) -> Duration {
    Duration::from_secs(1_700_000_000) + Duration::from_nanos(nanoseconds)
}

#[test]
fn inputs_are_merged_by_time_and_keep_their_stamps() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    let records = [1, 2, 3, 4].map(|n| (at(n), plain(&[], 60 + n as usize)));
    write_capture(&file("a"), &[records[0].clone(), records[3].clone()]);
    write_capture(&file("b"), &records[1..3]);
    let arguments = format!("{PATCH} -i 1@~/a -i 1@~/b -i 7@~/b --out ~/out --json");
    let report: Value =
        serde_json::from_str(&replay(folder.path(), &arguments).succeeded()).unwrap();
    assert_eq!(read_capture(&file("out/2.pcap")), records);
    assert_eq!(
        (&report["received"], &report["sent"]),
        (&json!(6), &json!({"2": 4}))
    );
    assert_eq!(report["drops"]["unrouted"], 2);
}

#[test]
fn meters_and_queues_follow_the_captures_clock() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    // Three bursts of five, an hour apart, against a meter that allows two and a queue that sends
    // one a second.
    let hours = [0, 1, 2].map(|hour| [at(hour * 3_600_000_000_000); 5]);
    let records = hours
        .as_flattened()
        .iter()
        .map(|&time| (time, tcp(0, 0, &[])));
    write_capture(&file("in"), &records.collect::<Vec<_>>());
    let commands = "meter_set_rates allowance 0 0.000001:2 0.000001:2\nset_queue_rate 1 2\n";
    fs::write(file("entries"), commands).unwrap();
    let arguments = "tests/network/policer.p4 -i 1@~/in --entries ~/entries --out ~/out";
    let report = replay(folder.path(), arguments).succeeded();
    assert!(
        report.ends_with("15 frames in, 6 out, 9 dropped (ingress 9)\n"),
        "{report}"
    );
    let sent = read_capture(&file("out/2.pcap"));
    for pair in sent.chunks(2) {
        assert_eq!((pair[1].0 - pair[0].0).as_secs_f64().round(), 1.0);
    }
}

#[test]
fn a_bad_capture_is_named_and_no_input_is_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    write_capture(&file("2.pcap"), &[0, 1].map(|n| (at(n), plain(&[], 60))));
    let whole = fs::read(file("2.pcap")).unwrap();
    fs::write(file("cut"), &whole[..whole.len() - 1]).unwrap();
    for (arguments, cause) in [
        ("-i 1@~/none --out ~/out", "none: No such file"),
        (
            "-i 1@~/cut --out ~/out",
            "cut: frame 2: the file is cut short",
        ),
        ("-i 1@~/2.pcap --out ~", "2.pcap is an input"),
    ] {
        replay(folder.path(), &format!("{PATCH} {arguments}")).failed_with(cause);
    }
    assert_eq!(fs::read(file("2.pcap")).unwrap(), whole);
    assert_eq!(read_capture(&file("out/2.pcap")), [(at(0), plain(&[], 60))]);
}

#[test]
fn an_ambiguous_capture_from_a_pipe_is_played_with_one_warning() {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let frame = plain(&[], 60);
    let record = |fraction| [words(&[0, fraction, 60, 60]), frame.clone()].concat();
    let nanoseconds_as_microseconds = [
        words(&[0xa1b2_c3d4, 0x4_0002, 0, 0, 9000, 1]),
        [0, 500_000_000, 600_000_000].map(record).concat(),
    ];
    let block = |id| {
        [
            words(&[6, 92, id, 0, 0, 60, 60]),
            frame.clone(),
            words(&[92]),
        ]
        .concat()
    };
    let of_two_interfaces = [
        words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28]),
        words(&[1, 20, 1, 0, 20]).repeat(2),
        [0, 1, 1].map(block).concat(),
    ];
    for (bytes, doubt) in [
        (nanoseconds_as_microseconds.concat(), "its resolution"),
        (of_two_interfaces.concat(), "on another interface"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&bytes).unwrap();
        drop(writer);
        let mut command = pipewright(&format!("replay {PATCH} -i 1@/dev/stdin --out"));
        let Finished { out, err, .. } = finish(command.arg(folder.path()).stdin(reader));
        assert!(
            out.ends_with("3 frames in, 3 out, 0 dropped\n"),
            "{out}{err}"
        );
        assert!(err.contains("frame 2: ") && err.contains(doubt), "{err}");
        assert_eq!(err.lines().count(), 1, "{err}");
    }
}

#[test]
fn a_failed_assertion_is_named_with_its_frame() {
    let folder = tempfile::tempdir().unwrap();
    let program = fs::read_to_string("tests/network/policer.p4").unwrap();
    let program = program.replace("allowance.", "assert(false); allowance.");
    fs::write(folder.path().join("a.p4"), program).unwrap();
    write_capture(&folder.path().join("in"), &[(at(0), tcp(0, 0, &[]))]);
    let Finished { err, .. } = replay(folder.path(), "~/a.p4 -i 1@~/in --out ~/out");
    let is_named = err.contains("frame 1: the assertion at ") && err.contains("a.p4:");
    assert!(is_named, "{err}");
}
