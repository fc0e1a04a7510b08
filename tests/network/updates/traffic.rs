//! A stream of numbered datagrams from h1 to h2, which runs beside a test's commands.
//!
//! The sockets belong to the hosts. To get them, the test starts itself again on each host, where
//! it opens one and hands it over.

use std::collections::BTreeMap;
use std::io::{IoSlice, IoSliceMut};
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, recv, recvmsg, send, sendmsg,
};

use super::lab::Lab;
use crate::rig::eventually;

const MARK: &[u8] = b"numbered";
/// While more than this many are on their way, the sender slows down. A busy machine must not
/// overflow a socket's buffer.
const WINDOW: u32 = 32;
const PAUSES: [Duration; 2] = [Duration::from_micros(500), Duration::from_millis(200)];

/// Whether this process was only started to open a host's socket, which it has then done.
pub(super) fn serves_a_host() -> bool {
    let Ok(peer) = std::env::var("PEER") else {
        return false;
    };
    let socket = UdpSocket::bind("0.0.0.0:7000").unwrap();
    socket.connect((peer, 7000)).unwrap();
    let post = UnixDatagram::unbound().unwrap();
    post.connect("sockets").unwrap();
    let (data, fds) = ([IoSlice::new(b"!")], [socket.as_raw_fd()]);
    let rights = [ControlMessage::ScmRights(&fds)];
    sendmsg::<()>(post.as_raw_fd(), &data, &rights, MsgFlags::empty(), None).unwrap();
    true
}

fn sockets(lab: &mut Lab) -> [RawFd; 2] {
    let post = UnixDatagram::bind(lab.path("sockets")).unwrap();
    let test = thread::current().name().unwrap().to_owned();
    [("h1", "10.0.0.2"), ("h2", "10.0.0.1")].map(|(host, peer)| {
        lab.run(&format!(
            "{host} PEER={peer} \"$TEST_BINARY\" --exact {test}"
        ));
        let (mut byte, mut space) = ([0], nix::cmsg_space!(RawFd));
        let mut data = [IoSliceMut::new(&mut byte)];
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_CMSG_CLOEXEC;
        let message = recvmsg::<()>(post.as_raw_fd(), &mut data, Some(&mut space), flags).unwrap();
        match message.cmsgs().unwrap().next() {
            Some(ControlMessageOwned::ScmRights(fds)) => fds[0],
            other => panic!("{other:?}"),
        }
    })
}

/// The number of the datagram that some bytes end with.
pub(super) fn number(bytes: &[u8]) -> Option<u32> {
    let (rest, number) = bytes.split_last_chunk()?;
    rest.ends_with(MARK).then(|| u32::from_be_bytes(*number))
}

#[derive(Default)]
struct Tally {
    sent: AtomicU32,
    /// By number, the first two bytes of each copy. They are sent as zeros, for programs to write in.
    received: Mutex<BTreeMap<u32, Vec<[u8; 2]>>>,
    is_over: AtomicBool,
}

impl Tally {
    /// The number after the highest that has arrived.
    fn front(&self) -> u32 {
        let received = self.received.lock().unwrap();
        received
            .last_key_value()
            .map_or(0, |(number, _)| number + 1)
    }

    fn exchange(&self, [from, to]: [RawFd; 2]) {
        let mut buffer = [0; 64];
        while !self.is_over.load(SeqCst) {
            let next = self.sent.fetch_add(1, SeqCst);
            send(
                from,
                &[&[0, 0], MARK, &next.to_be_bytes()].concat(),
                MsgFlags::empty(),
            )
            .unwrap();
            thread::sleep(PAUSES[usize::from(next > self.front() + WINDOW)]);
            while let Ok(length) = recv(to, &mut buffer, MsgFlags::MSG_DONTWAIT) {
                let (number, stamps) = (number(&buffer[..length]).unwrap(), [buffer[0], buffer[1]]);
                self.received
                    .lock()
                    .unwrap()
                    .entry(number)
                    .or_default()
                    .push(stamps);
            }
        }
    }
}

pub(super) struct Traffic {
    tally: Arc<Tally>,
    thread: JoinHandle<()>,
}

impl Traffic {
    pub(super) fn start(lab: &mut Lab) -> Self {
        let (sockets, tally) = (sockets(lab), Arc::<Tally>::default());
        let shared = tally.clone();
        let thread = thread::spawn(move || shared.exchange(sockets));
        let traffic = Self { tally, thread };
        traffic.flow(1);
        traffic
    }

    /// Waits until the datagram that is `count` after the present one, or a later, has arrived.
    pub(super) fn flow(&self, count: u32) {
        let target = self.tally.sent.load(SeqCst) + count;
        eventually(|| self.tally.front() > target);
    }

    /// The copies that have arrived of each datagram so far, once late ones have been overtaken by
    /// many others.
    pub(super) fn stop(self) -> Vec<Vec<[u8; 2]>> {
        let sent = self.tally.sent.load(SeqCst);
        self.flow(16 * WINDOW);
        self.tally.is_over.store(true, SeqCst);
        self.thread.join().unwrap();
        let mut received = self.tally.received.lock().unwrap();
        (0..sent)
            .map(|n| received.remove(&n).unwrap_or_default())
            .collect()
    }
}
