//! Sends numbered datagrams to a multicast group, or joins one and reports what arrives.
//!
//! ```text
//! stream send GROUP SECONDS
//! stream receive GROUP SECONDS
//! ```

use std::io::{self, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};

const PORT: u16 = 5004;
const INTERVAL: Duration = Duration::from_millis(2);

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [role, group, seconds] = &arguments[..] else {
        bail!("usage: stream send|receive GROUP SECONDS");
    };
    let end = Instant::now() + Duration::try_from_secs_f64(seconds.parse()?)?;
    match &**role {
        "send" => send(group.parse()?, end),
        "receive" => receive(group.parse()?, end),
        _ => bail!("the role is `send` or `receive`"),
    }
}

fn send(group: Ipv4Addr, end: Instant) -> anyhow::Result<()> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    let mut sent = 0u64;
    while Instant::now() < end {
        socket.send_to(&sent.to_be_bytes(), (group, PORT))?;
        sent += 1;
        std::thread::sleep(INTERVAL);
    }
    Ok(writeln!(io::stdout(), "sent {sent}")?)
}

fn receive(group: Ipv4Addr, end: Instant) -> anyhow::Result<()> {
    let socket = UdpSocket::bind((group, PORT))?;
    socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let (mut received, mut lost, mut longest) = (0, 0, Duration::ZERO);
    let mut last = None;
    let mut datagram = [0; 8];
    while Instant::now() < end {
        if socket.recv(&mut datagram).is_ok() {
            let (number, now) = (u64::from_be_bytes(datagram), Instant::now());
            if let Some((previous, then)) = last.replace((number, now)) {
                lost += number.saturating_sub(previous).saturating_sub(1);
                longest = longest.max(now - then);
            }
            received += 1;
        }
    }
    ensure!(received > 0, "nothing arrived");
    let pause = longest.as_millis();
    Ok(writeln!(
        io::stdout(),
        "received {received}, lost {lost}, longest pause {pause} ms"
    )?)
}
