use super::{Verdict, run};
use crate::entries::tests::classic_device;

fn verdict(test: &str) -> Verdict {
    run(test, &classic_device())
}

fn failures(test: &str) -> Vec<String> {
    let failures = verdict(test).failures.into_iter();
    failures
        .map(|failure| format!("{}: {failure}", failure.line))
        .collect()
}

#[test]
fn keys_priorities_and_wildcards_are_read_as_the_reference_does() {
    let verdict = verdict(
        "add acl 1 kind:0x1* forward(port:1)
         add acl 0 forward(port:2)  # No key is named, so it matches everything.
         add \"acl\" 7 \"h.kind\":0b0001***1 size:5->6 forward(port : 3) = label
         add routes address:0x0a00**** forward(port:4)
         add routes address:10.0.0.0/24 forward(port:5)
         setdefault stations forward(port:6)
         expect 1 00000000 12 05 $
         packet 0 00000000 12 05
         PACKET 0 00000000 22 05
         packet 0 00000000 13 05 ffff
         expect 2 ******** 2*
         expect 3 00000000 13
         table_clear acl
         packet 0 0a000100 00 00
         packet 0 0a000001 00 00
         packet 0 0b000001 00 00
         wait
         expect 4 0a000100
         expect 5 0A000001
         expect 6",
    );
    assert!(verdict.failures.is_empty(), "{verdict:?}");
    assert_eq!((verdict.sent, verdict.matched), (6, 5));
}

#[test]
fn a_wrong_frame_is_shown_with_its_differences_marked() {
    let test = "setdefault stations forward(port:1)\npacket 0 010203040506\nexpect 1 01**0f0405 $";
    let expected = "3: port 1 sent another frame, for the packet on line 2
  it has 6 bytes, not 5
  byte 0     expected  01 ** 0f 04 05
             got       01 02 03 04 05 06
                              ^       ^^";
    assert_eq!(failures(test), [expected]);
}

#[test]
fn missing_and_extra_frames_fail_on_watched_ports_only() {
    let test = "packet 0 010203040506\nsetdefault stations forward(port:7)\npacket 0 010203040506";
    assert_eq!(failures(test), [""; 0]);
    assert_eq!(
        failures(&format!("{test}\nexpect 1 01")),
        [
            "4: port 1 did not send this frame\n  of the test's packets, 1 left by port 7, 1 dropped (unrouted)"
        ]
    );
    assert_eq!(
        failures(&format!("{test}\npacket 7 01")),
        [
            "3: port 7 sent a frame that no line expects\n     0  01 02 03 04 05 06",
            "4: port 7 sent a frame that no line expects\n     0  01"
        ]
    );
}

#[test]
fn a_bad_line_ends_the_test_with_its_cause() {
    for (line, cause) in [
        ("packet 0 012", "odd number"),
        ("packet x 01", "not a port"),
        ("expect 0 0é", "not a hexadecimal digit"),
        ("add acl kin:1 forward(port:1)", "did you mean `kind`?"),
        ("add acl kind:1 forward()", "needs a value for `port`"),
        ("add acl kind:1 forward", "must end in ACTION("),
        (
            "add routes address:0x*a000000 forward(port:1)",
            "length of a prefix",
        ),
        ("pocket 0 01", "no command"),
    ] {
        let found = failures(&format!("\n{line}\nexpect 1 01"));
        assert!(
            matches!(&*found, [only] if only.starts_with("2: ") && only.contains(cause)),
            "{found:?}"
        );
    }
}

#[test]
fn frames_held_by_a_rate_are_waited_for() {
    let frames = "packet 0 010203040506\nexpect 1 01\n".repeat(3);
    let verdict = verdict(&format!(
        "setdefault stations forward(port:1)\nset_queue_rate 100 1\n{frames}"
    ));
    assert_eq!((verdict.matched, verdict.failures.len()), (3, 0));
}
