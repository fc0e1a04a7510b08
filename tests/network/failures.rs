//! What a user gets wrong gives one line and exit 1, and leaves a running switch as it was.

use std::fs;

use crate::frames::plain;
use crate::host::two_hosts;
use crate::rig::{PATCH, finish, isolated, pipewright};
use crate::switch::RunningSwitch;
use crate::wire::Wire;

#[test]
fn a_switch_that_cannot_start_says_why() {
    isolated(|| {
        let _hosts = two_hosts(1500);
        let folder = tempfile::tempdir().unwrap();
        let entries = |name: &str, text: &str| {
            fs::write(folder.path().join(name), text).unwrap();
            format!("--entries {}", folder.path().join(name).display())
        };
        let bad = entries("bad", "# a comment\ntable_add patches backward 3 => 1\n");
        let adds = (3..6).map(|port| format!("table_add patches forward {port} => 1\n"));
        let full = entries("many", &adds.collect::<String>());
        for (arguments, cause) in [
            ("-i 1@p1 -i 2@p9", "there is no interface named p9"),
            ("-i 1@p1 -i 1@p2", "port 1 is already in use, by p1"),
            ("-i 1@p1 -i 2@p1", "p1 is already in use, as port 1"),
            ("-i 510@p1", "port 510 is already in use, by the CPU port"),
            ("--pin 1000", "cannot pin a worker to CPU 1000"),
            // The lab that holds this test has a switch there.
            ("--listen 127.0.0.1:50051", "127.0.0.1:50051"),
            (&bad, "bad:2"),
            (&full, "many:3"),
            (&full, "full"),
        ] {
            let finished = finish(&mut pipewright(&format!("run {PATCH} {arguments}")));
            finished.failed_with(cause);
            assert_eq!(finished.out, "");
        }
    });
}

#[test]
fn a_refused_command_leaves_the_switch_as_it_was() {
    isolated(|| {
        let hosts = two_hosts(1500);
        let switch = RunningSwitch::start(&format!("{PATCH} -i 1@p1 -i 2@p2"));
        switch.ctl("table_add patches forward 3 => 1");
        switch.ctl("table_add patches forward 4 => 1");
        let state = || (switch.ctl("table_dump patches"), switch.ctl("show_ports"));
        let before = state();
        for (command, cause) in [
            ("ctl table_add patches forward 5 => 1", "full"),
            ("ctl table_add patches backward 5 => 1", "backward"),
            ("ctl port_add p9 3", "there is no interface named p9"),
            ("ctl port_add lo 2", "port 2 is already in use"),
            ("run -i 1@p1", "127.0.0.1:9559"),
        ] {
            finish(&mut pipewright(command)).failed_with(cause);
        }
        assert_eq!(state(), before);
        let [h1, h2] = hosts.each_ref().map(Wire::on);
        h1.send(&plain(&[], 60));
        assert_eq!(h2.receive(), plain(&[], 60));
    });
}

#[test]
fn a_port_that_is_misspelt_is_wrong_usage() {
    for (port, cause) in [
        ("veth0", "as in 1@veth0"),
        ("x@veth0", "`x` is not a port number"),
        ("1@tun:t0", "`tun:` is neither"),
    ] {
        let finished = finish(&mut pipewright(&format!("run -i {port}")));
        assert!(
            finished.code == Some(2) && finished.err.contains(cause),
            "{finished:?}"
        );
    }
}
