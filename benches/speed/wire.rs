//! Builds the benchmarks' frames, a header at a time. Fields that steer nothing are random.

use rand::RngExt;
use rand::rngs::StdRng;

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
pub(crate) const VLAN: u16 = 0x8100;
pub(crate) const MPLS: u16 = 0x8847;
pub(crate) const MTAG: u16 = 0xaaaa;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const VXLAN_PORT: u16 = 4789;

/// Enough that a branch predictor cannot learn their order, and few enough to stay in the cache.
pub(crate) const FRAMES: usize = 1 << 14;

pub(crate) struct Wire<'a> {
    pub(crate) rng: &'a mut StdRng,
    bytes: Vec<u8>,
}

impl<'a> Wire<'a> {
    pub(crate) fn new(rng: &'a mut StdRng) -> Self {
        let bytes = Vec::new();
        Self { rng, bytes }
    }

    /// Appends the low `count` bytes of a number.
    pub(crate) fn put(&mut self, count: usize, value: impl Into<u128>) -> &mut Self {
        self.bytes.extend(&value.into().to_be_bytes()[16 - count..]);
        self
    }

    pub(crate) fn noise(&mut self, count: usize) -> &mut Self {
        self.bytes
            .extend((0..count).map(|_| self.rng.random::<u8>()));
        self
    }

    pub(crate) fn ethernet(&mut self, destination: u64, ethertype: u16) -> &mut Self {
        self.put(6, destination).noise(6).put(2, ethertype)
    }

    pub(crate) fn vlan(&mut self, vid: u16, ethertype: u16) -> &mut Self {
        self.put(2, vid).put(2, ethertype)
    }

    pub(crate) fn ipv4(&mut self, protocol: u8, source: u32, destination: u32) -> &mut Self {
        self.put(2, 0x4500u16)
            .put(2, 46u8)
            .noise(2)
            .put(2, 0x4000u16);
        self.put(1, 64u8)
            .put(1, protocol)
            .noise(2)
            .put(4, source)
            .put(4, destination)
    }

    pub(crate) fn ipv6(&mut self, protocol: u8) -> &mut Self {
        self.put(1, 0x60u8).noise(5).put(1, protocol).noise(33)
    }

    pub(crate) fn tcp(&mut self, source: u16, destination: u16) -> &mut Self {
        self.put(2, source)
            .put(2, destination)
            .noise(8)
            .put(1, 0x50u8)
            .noise(7)
    }

    pub(crate) fn udp(&mut self, destination: u16) -> &mut Self {
        self.noise(2).put(2, destination).noise(4)
    }

    /// The frame, padded to the 60 bytes that are 64 on the wire.
    pub(crate) fn finish(&mut self) -> Vec<u8> {
        self.bytes.resize(self.bytes.len().max(60), 0);
        std::mem::take(&mut self.bytes)
    }
}
