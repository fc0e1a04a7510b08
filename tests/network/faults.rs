//! Trouble while a switch runs. Each frame that is lost is counted under a reason.

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::LinkAttribute;
use nix::sys::signal::Signal;

use crate::frames::plain;
use crate::netlink;
use crate::rig::{Host, PATCH, RunningSwitch, eventually, isolated, send_signal, two_hosts};
use crate::wire::Wire;

/// Ports 1 and 2 are joined, and port 3 sends its frames back.
fn with_mirror(arguments: &str) -> RunningSwitch {
    let switch = RunningSwitch::start(&format!("{PATCH} -i 1@p1 -i 3@p3 {arguments}"));
    switch.ctl("table_add patches forward 3 => 3");
    switch
}

/// Returns when the one worker has dealt with what it was sent before, if that was under a burst.
fn catch_up(mirror: &Wire) {
    for _ in 0..2 {
        mirror.send(&plain(&[], 60));
        mirror.receive();
    }
}

fn port_2_is(switch: &RunningSwitch, state: &str) -> bool {
    let ports = switch.ctl("show_ports").to_lowercase();
    let row = ports.lines().find(|line| line.contains("p2")).unwrap();
    row.split_whitespace().any(|word| word == state)
}

fn survives_its_interface(port_2: &str) {
    let [h1, h2, h3] = [1, 2, 3].map(|number| Host::on_veth(number, 1500));
    let switch = with_mirror(&format!("-i 2@{port_2}"));
    let (h1, mirror, frame) = (Wire::on(&h1), Wire::on(&h3), plain(&[], 60));
    let is_lost = || {
        eventually(|| port_2_is(&switch, "down"));
        h1.send(&frame);
        catch_up(&mirror);
    };
    let arrives = |h2: &Host| {
        h2.run(|| netlink::await_running("h2"));
        eventually(|| port_2_is(&switch, "up"));
        let h2 = Wire::on(h2);
        h1.send(&frame);
        assert_eq!(h2.receive(), frame);
        h2.send(&frame);
        assert_eq!(h1.receive(), frame);
    };

    netlink::set_up("p2", false).unwrap();
    is_lost();
    netlink::set_up("p2", true).unwrap();
    arrives(&h2);

    h2.run(|| netlink::set_up("h2", false));
    is_lost();
    h2.run(|| netlink::set_up("h2", true));
    arrives(&h2);

    netlink::request(RouteNetlinkMessage::DelLink(netlink::named("p2")), 0).unwrap();
    is_lost();
    arrives(&Host::on_veth(2, 1500));

    let messages = switch.stop();
    assert!(
        messages.ends_with("15 frames in, 12 out, 3 dropped (link_down 3)\n"),
        "{messages}"
    );
}

#[test]
fn an_interface_goes_down_vanishes_and_returns() {
    isolated(|| survives_its_interface("p2"));
}

#[test]
fn an_af_xdp_interface_goes_down_vanishes_and_returns() {
    isolated(|| {
        if crate::rig::has_xdp() {
            survives_its_interface("xdp:p2");
        }
    });
}

#[test]
fn a_port_comes_and_goes_and_has_an_mtu() {
    isolated(|| {
        let hosts = [(1, 9000), (2, 1500), (3, 1500)].map(|(n, mtu)| Host::on_veth(n, mtu));
        let switch = with_mirror("");
        let [h1, h2, mirror] = hosts.each_ref().map(Wire::on);
        h1.send(&plain(&[], 60));
        catch_up(&mirror);

        switch.ctl("port_add p2 2");
        for (tags, longest) in [(&[][..], 1514), (&[0x8100_0001], 1518)] {
            h1.send(&plain(tags, longest + 1));
            h1.send(&plain(tags, longest));
            assert_eq!(h2.receive().len(), longest);
        }
        switch.ctl("port_remove 2");
        h1.send(&plain(&[], 60));
        catch_up(&mirror);

        let messages = switch.stop();
        assert!(
            messages.ends_with("4 dropped (no_port 2, mtu 2)\n"),
            "{messages}"
        );
        assert_eq!(
            messages
                .matches("1515 bytes, too long for the MTU of 1500 on p2")
                .count(),
            1
        );
    });
}

#[test]
fn a_frame_that_the_peer_refuses_is_counted() {
    isolated(|| {
        let hosts = two_hosts(1500);
        let mut smaller = netlink::named("h2");
        smaller.attributes.push(LinkAttribute::Mtu(1400));
        hosts[1].run(|| netlink::request(RouteNetlinkMessage::SetLink(smaller), 0));
        let [h1, h2] = hosts.each_ref().map(Wire::on);
        for kind in std::iter::once("").chain(crate::rig::has_xdp().then_some("xdp:")) {
            let switch = RunningSwitch::start(&format!("{PATCH} -i 1@p1 -i 2@{kind}p2"));
            for len in [1514, 60, 1514, 1514, 61] {
                h1.send(&plain(&[], len));
            }
            assert_eq!([h2.receive().len(), h2.receive().len()], [60, 61]);
            let messages = switch.stop();
            assert!(
                messages.ends_with("5 frames in, 2 out, 3 dropped (send_overrun 3)\n"),
                "{messages}"
            );
        }
    });
}

#[test]
fn in_a_flood_every_frame_is_forwarded_or_counted() {
    isolated(|| {
        const FLOOD: u64 = 5000;
        let hosts = two_hosts(9000);
        let switch = RunningSwitch::start(&format!("{PATCH} -i 1@p1 -i 2@p2"));
        let h1 = Wire::on(&hosts[0]);
        send_signal(&switch.0, Signal::SIGSTOP);
        eventually(|| {
            switch
                .per_thread("status")
                .iter()
                .all(|s| s.contains("(stopped)"))
        });
        // The long frames fill the socket's queue, and all of them the ring.
        (0..FLOOD).for_each(|n| h1.send(&plain(&[], if n % 4 == 0 { 60 } else { 9000 })));
        send_signal(&switch.0, Signal::SIGCONT);
        eventually(|| switch.per_thread("stat").iter().all(|s| s.contains(") S ")));

        let messages = switch.stop();
        let numbers: Vec<u64> = messages.split([' ', ')']).flat_map(str::parse).collect();
        let [received, sent, dropped, overrun] = numbers[..] else {
            panic!("{messages}");
        };
        assert!(messages.contains("receive_overrun"), "{messages}");
        assert_eq!((sent, sent + dropped, overrun), (received, FLOOD, dropped));
    });
}

#[test]
fn a_full_disk_ends_the_capture_and_not_the_forwarding() {
    isolated(|| {
        let hosts = two_hosts(1500);
        let folder = tempfile::tempdir().unwrap();
        let (kind, flags) = (Some("tmpfs"), nix::mount::MsFlags::empty());
        nix::mount::mount(kind, folder.path(), kind, flags, Some("size=256k")).unwrap();
        let pcap = folder.path().display();
        let switch = RunningSwitch::start(&format!("{PATCH} -i 1@p1 -i 2@p2 --pcap {pcap}"));
        let [h1, h2] = hosts.each_ref().map(Wire::on);
        for _ in 0..500 {
            h1.send(&plain(&[], 1514));
            h2.receive();
        }
        let messages = switch.stop();
        nix::mount::umount(folder.path()).unwrap();
        assert!(
            messages.contains("p1_in.pcap ends here: No space left"),
            "{messages}"
        );
        assert!(
            messages.ends_with("500 frames in, 500 out, 0 dropped\n"),
            "{messages}"
        );
    });
}
