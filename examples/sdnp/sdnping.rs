//! Ping for SDNP, on the interface `eth0`.
//!
//! ```text
//! sdnping serve [COUNT]          answers requests, for ever or that many
//! sdnping SWITCH PORT [COUNT]    sends requests to the host on that port
//! ```

use std::io::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, sockopt};
use nix::sys::time::TimeVal;

const ETHERTYPE: [u8; 2] = [0x55, 0x55];
const HEADER_BYTES: u16 = 20;
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const PATIENCE: Duration = Duration::from_secs(1);

/// A switch's number and one of its ports.
type Address = (u32, u16);

struct Message {
    kind: u8,
    /// The destination of one that is sent, and the source of one that has arrived.
    peer: Address,
    sequence: u16,
}

struct Interface {
    socket: OwnedFd,
    mac: [u8; 6],
}

impl Interface {
    fn open(name: &str) -> anyhow::Result<Self> {
        let named =
            nix::ifaddrs::getifaddrs()?.filter(|interface| interface.interface_name == name);
        let mut links = named.filter_map(|interface| interface.address?.as_link_addr().copied());
        let link = links
            .next()
            .with_context(|| format!("there is no interface {name}"))?;
        let socket = socket::socket(
            AddressFamily::Packet,
            SockType::Raw,
            SockFlag::SOCK_CLOEXEC,
            SockProtocol::EthAll,
        )?;
        socket::bind(socket.as_raw_fd(), &link)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 100_000))?;
        let mac = link.addr().unwrap_or_default();
        Ok(Self { socket, mac })
    }

    /// The source is left at 0 for the network to fill in, and so is the checksum.
    fn send(
        &self,
        Message {
            kind,
            peer: (switch, port),
            sequence,
        }: Message,
    ) -> nix::Result<()> {
        let ethernet: [&[u8]; 3] = [&[0xff; 6], &self.mac, &ETHERTYPE];
        let sdnp: [&[u8]; 7] = [
            &[kind, 0],
            &HEADER_BYTES.to_be_bytes(),
            &[0; 6],
            &port.to_be_bytes(),
            &switch.to_be_bytes(),
            &sequence.to_be_bytes(),
            &[0; 2],
        ];
        let frame = [ethernet.concat(), sdnp.concat()].concat();
        socket::send(self.socket.as_raw_fd(), &frame, MsgFlags::empty()).map(drop)
    }

    /// The next frame, if one comes soon and is SDNP.
    fn receive(&self) -> nix::Result<Option<Message>> {
        let mut frame = [0; 14 + HEADER_BYTES as usize];
        let length = match socket::recv(self.socket.as_raw_fd(), &mut frame, MsgFlags::empty()) {
            Err(Errno::EAGAIN | Errno::EINTR) => 0,
            outcome => outcome?,
        };
        let sdnp = &frame[14..];
        let word = |at: usize| u16::from_be_bytes([sdnp[at], sdnp[at + 1]]);
        Ok(
            (length == frame.len() && frame[12..14] == ETHERTYPE).then(|| Message {
                kind: sdnp[0],
                peer: (u32::from(word(4)) << 16 | u32::from(word(6)), word(8)),
                sequence: word(16),
            }),
        )
    }
}

fn serve(interface: &Interface, mut count: u64) -> anyhow::Result<()> {
    while count > 0 {
        if let Some(request) = interface
            .receive()?
            .filter(|message| message.kind == REQUEST)
        {
            interface.send(Message {
                kind: REPLY,
                ..request
            })?;
            count -= 1;
        }
    }
    Ok(())
}

fn ping(interface: &Interface, peer: Address, count: u16) -> anyhow::Result<()> {
    let mut answered = 0;
    for sequence in 1..=count {
        let start = Instant::now();
        interface.send(Message {
            kind: REQUEST,
            peer,
            sequence,
        })?;
        while start.elapsed() < PATIENCE {
            if let Some(reply) = interface.receive()?
                && (reply.kind, reply.sequence) == (REPLY, sequence)
            {
                let ((switch, port), time) = (reply.peer, start.elapsed().as_secs_f64() * 1e3);
                writeln!(
                    io::stdout(),
                    "reply {sequence} from switch {switch} port {port} in {time:.3} ms"
                )?;
                answered += 1;
                break;
            }
        }
    }
    ensure!(answered > 0, "none of {count} requests was answered");
    Ok(writeln!(io::stdout(), "{answered} of {count} answered")?)
}

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    let open = || Interface::open("eth0");
    match arguments[..] {
        ["serve"] => serve(&open()?, u64::MAX),
        ["serve", count] => serve(&open()?, count.parse()?),
        [switch, port] => ping(&open()?, (switch.parse()?, port.parse()?), 4),
        [switch, port, count] => ping(&open()?, (switch.parse()?, port.parse()?), count.parse()?),
        _ => bail!("usage: sdnping serve [COUNT] | sdnping SWITCH PORT [COUNT]"),
    }
}
