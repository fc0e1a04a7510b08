//! The frames that the tests send.

use etherparse::{IpHeaders, Ipv4Header, PacketBuilder};

/// Where a frame of [`udp`] has its payload.
pub(crate) const UDP_PAYLOAD: usize = 42;
/// Where a frame of [`tcp`] has its TCP header.
pub(crate) const TCP_START: usize = 34;

/// A frame of `len` bytes, with an experimental EtherType behind `tags`.
pub(crate) fn plain(tags: &[u32], len: usize) -> Vec<u8> {
    let mut frame = vec![2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
    frame.extend(tags.iter().flat_map(|tag| tag.to_be_bytes()));
    frame.extend([0x88, 0xb5]);
    frame.extend((frame.len()..len).map(|at| (at % 251) as u8));
    frame
}

pub(crate) fn udp(flow: u16, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0, 0, 0, 0, flow as u8], [2; 6])
        .ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64)
        .udp(flow, 9)
        .write(&mut frame, payload)
        .unwrap();
    frame
}

pub(crate) fn tcp(id: u16, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut ip = Ipv4Header::new(0, 64, 0.into(), [10, 0, 0, 1], [10, 0, 0, 2]).unwrap();
    ip.identification = id;
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([4; 6], [2; 6])
        .ip(IpHeaders::Ipv4(ip, Default::default()))
        .tcp(1000, 2000, sequence, 512)
        .ack(1)
        .write(&mut frame, payload)
        .unwrap();
    frame
}
