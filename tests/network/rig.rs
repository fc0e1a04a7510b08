//! What the tests are built from: a private network, hosts, and a switch in its own process.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::LinkAttribute;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pipewright::switch::port::pcap::Reader;

use crate::namespace::Namespace;
use crate::netlink::{self, VethEnd};

/// Long enough for a machine that is busy with other things.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);
/// Joins ports 1 and 2.
pub(crate) const PATCH: &str = "tests/network/patch.p4 --entries tests/network/patch.commands";

const INSIDE: &str = "PIPEWRIGHT_TEST_BINARY";

/// Runs `test`, a closure in a test function, in a network of its own. A process with threads
/// cannot enter a user namespace, so that test is started again as a command of an empty lab.
pub(crate) fn isolated<F: FnOnce()>(test: F) {
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let path = std::any::type_name::<F>().trim_end_matches("::{{closure}}");
    let (_, name) = path.split_once("::").unwrap();
    let line = format!("sh \"${INSIDE}\" --exact {name} --nocapture");
    let mut lab = pipewright("lab tests/network/empty.json -c");
    lab.arg(line).env(INSIDE, std::env::current_exe().unwrap());
    let Finished { out, err, .. } = finish(&mut lab);
    assert!(out.contains("test result: ok. 1 passed"), "{out}{err}");
    for line in err.lines().filter(|line| line.starts_with("SKIPPED")) {
        // This goes past the test harness, which would hide it.
        let _ = writeln!(io::stderr(), "{name}: {line}");
    }
}

/// The binary, with `words` as its arguments and nothing on its `PATH`.
pub(crate) fn pipewright(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipewright"));
    command
        .args(words.split_whitespace())
        .env("PATH", "/nowhere");
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code(),
            out: String::from_utf8_lossy(&output.stdout).into(),
            err: String::from_utf8_lossy(&output.stderr).into(),
        }
    }
}

impl Finished {
    /// Its standard output, given that it succeeded.
    #[track_caller]
    pub(crate) fn succeeded(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.out, self.err);
        self.out
    }

    /// It must have exited with 1 and one line that has `cause` in it.
    #[track_caller]
    pub(crate) fn failed_with(&self, cause: &str) {
        assert_eq!(
            (self.code, self.err.lines().count()),
            (Some(1), 1),
            "{self:?}"
        );
        assert!(
            self.err.starts_with("error") && self.err.contains(cause),
            "{self:?}"
        );
    }
}

pub(crate) fn finish(command: &mut Command) -> Finished {
    command.output().unwrap().into()
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to be");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) fn send_signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

pub(crate) fn read_capture(path: &Path) -> Vec<(Duration, Vec<u8>)> {
    let mut reader = Reader::open(path).unwrap();
    let next = || {
        reader
            .next_record()
            .unwrap()
            .map(|r| (r.time, r.frame.to_vec()))
    };
    std::iter::from_fn(next).collect()
}

/// `pipewright run`, in an [`isolated`] test.
pub(crate) struct RunningSwitch(pub(crate) Child);

impl RunningSwitch {
    pub(crate) fn start(arguments: &str) -> Self {
        let mut child = pipewright(&format!("run {arguments}")).spawn().unwrap();
        let mut line = String::new();
        let mut out = BufReader::new(child.stdout.as_mut().unwrap());
        out.read_line(&mut line).unwrap();
        assert!(line.starts_with("ready"), "{:?}", child.wait_with_output());
        Self(child)
    }

    pub(crate) fn ctl(&self, command: &str) -> String {
        finish(&mut pipewright(&format!("ctl {command}"))).succeeded()
    }

    /// The text of a file in `/proc` for each of its threads.
    pub(crate) fn per_thread(&self, file: &str) -> Vec<String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap();
        let read = |thread: std::fs::DirEntry| std::fs::read_to_string(thread.path().join(file));
        threads.flatten().flat_map(read).collect()
    }

    /// The user and system time of all its threads.
    pub(crate) fn cpu_time(&self) -> Duration {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
        let ticks = stat
            .split(' ')
            .skip(13)
            .take(2)
            .map(|n| n.parse::<u64>().unwrap());
        Duration::from_millis(10 * ticks.sum::<u64>())
    }

    /// Ends it, and gives all that it wrote to standard error.
    pub(crate) fn stop(self) -> String {
        self.stop_with(Signal::SIGTERM)
    }

    pub(crate) fn stop_with(self, signal: Signal) -> String {
        send_signal(&self.0, signal);
        let finished = Finished::from(self.0.wait_with_output().unwrap());
        assert_eq!(finished.code, Some(0), "{}", finished.err);
        finished.err
    }
}

/// A namespace with one interface, `hN`, whose other end is the switch's `pN`.
pub(crate) struct Host {
    number: u8,
    pub(crate) interface: String,
    namespace: Namespace,
}

impl Host {
    fn new(number: u8, interface: String) -> Self {
        Self {
            number,
            interface,
            namespace: Namespace::new().unwrap(),
        }
    }

    pub(crate) fn on_veth(number: u8, mtu: u32) -> Self {
        let host = Self::new(number, format!("h{number}"));
        let port = format!("p{number}");
        let end = |name, namespace| VethEnd {
            name,
            mtu,
            mac: None,
            namespace,
        };
        let inside = Some(host.namespace.as_fd());
        netlink::add_veth(&end(&port, None), &end(&host.interface, inside)).unwrap();
        netlink::silence(&port).unwrap();
        netlink::set_up(&port, true).unwrap();
        host.bring_up();
        netlink::await_running(&port).unwrap();
        host
    }

    /// Takes over the TAP device `pN`, which the switch has made.
    pub(crate) fn on_tap(number: u8) -> Self {
        let host = Self::new(number, format!("p{number}"));
        let mut link = netlink::named(&host.interface);
        let namespace = std::os::fd::AsRawFd::as_raw_fd(&host.namespace.as_fd());
        link.attributes.push(LinkAttribute::NetNsFd(namespace));
        netlink::request(RouteNetlinkMessage::SetLink(link), 0).unwrap();
        host.bring_up();
        host
    }

    fn bring_up(&self) {
        self.run(|| {
            netlink::silence(&self.interface)?;
            netlink::set_up(&self.interface, true)?;
            netlink::await_running(&self.interface)
        });
    }

    /// Until now the host has sent nothing of its own.
    pub(crate) fn with_addresses(self) -> Self {
        for (address, prefix_len) in self.addresses().into_iter().zip([24, 64]) {
            self.run(|| netlink::add_address(&self.interface, address, prefix_len));
        }
        self
    }

    pub(crate) fn addresses(&self) -> [IpAddr; 2] {
        let v6 = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, self.number.into());
        [Ipv4Addr::new(10, 0, 0, self.number).into(), v6.into()]
    }

    #[track_caller]
    pub(crate) fn run<T: Send>(&self, job: impl FnOnce() -> io::Result<T> + Send) -> T {
        self.namespace.enter(job).unwrap()
    }
}

/// Hosts 1 and 2.
pub(crate) fn two_hosts(mtu: u32) -> [Host; 2] {
    [1, 2].map(|number| Host::on_veth(number, mtu))
}

fn can_run(is_possible: bool, need: &str) -> bool {
    if !is_possible {
        eprintln!("SKIPPED: this user {need}");
    }
    is_possible
}

pub(crate) fn has_tap() -> bool {
    let device = std::fs::File::options()
        .read(true)
        .write(true)
        .open("/dev/net/tun");
    can_run(device.is_ok(), "may not open /dev/net/tun")
}

/// Only the first user namespace, which maps every user, may load an XDP program.
pub(crate) fn has_xdp() -> bool {
    let users = std::fs::read_to_string("/proc/self/uid_map").unwrap();
    can_run(users.contains(&u32::MAX.to_string()), "may not use AF_XDP")
}
