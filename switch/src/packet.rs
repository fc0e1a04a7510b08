//! Frames in a worker's memory, and how they are handed out of the switch.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use memmap2::MmapRaw;

use crate::memory;
use crate::statistics::DropReason;

/// A port's number.
pub type Port = u16;

/// The most packets that run together.
pub(crate) const BATCH: usize = 128;
/// The longest frame that the parser is given.
pub(crate) const MAX_FRAME: usize = 1 << 17;
/// The most by which a deparser may lengthen one.
pub(crate) const MAX_HEADROOM: usize = 1 << 20;
/// Generated code moves whole vectors, so it may read this far past either end of a frame, and
/// write this far before its start.
pub(crate) const SLACK: usize = 64;

/// The longest frames that each way of copying takes.
const SHORT: usize = 64;
const MIDDLING: usize = 160;

/// A frame in a [`Buffers`], and what is known of it. Generated code reads and updates it.
///
/// It borrows its buffer without the compiler's help. A worker keeps to two rules: it forgets every
/// packet before it clears or drops their buffers, and it changes a frame only through the one
/// packet that it is running.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Packet {
    data: *mut u8,
    length: u32,
    pub(crate) ingress_port: Port,
    pub(crate) egress_port: Port,
    pub(crate) tag: u32,
    /// 0, or the [`Self::drop_code`] of the reason for which it was dropped.
    fate: u8,
    /// Its row in what the scout found for its batch; 0 if it was not scouted.
    row: u8,
    /// How often it and its forebears were resubmitted, recirculated or cloned in egress.
    pub(crate) rounds: u16,
}

// SAFETY: a packet moves between threads only within the worker that owns its buffer.
unsafe impl Send for Packet {}

impl Packet {
    pub(crate) const DATA: i32 = std::mem::offset_of!(Self, data) as i32;
    pub(crate) const LENGTH: i32 = std::mem::offset_of!(Self, length) as i32;
    pub(crate) const INGRESS_PORT: i32 = std::mem::offset_of!(Self, ingress_port) as i32;
    pub(crate) const EGRESS_PORT: i32 = std::mem::offset_of!(Self, egress_port) as i32;
    pub(crate) const FATE: i32 = std::mem::offset_of!(Self, fate) as i32;
    pub(crate) const ROW: i32 = std::mem::offset_of!(Self, row) as i32;

    #[inline]
    fn new(data: *mut u8, length: usize) -> Self {
        Self {
            data,
            length: length as u32,
            tag: 0,
            ingress_port: 0,
            egress_port: 0,
            fate: 0,
            row: 0,
            rounds: 0,
        }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the bytes lie in a live buffer, by the first rule above.
        unsafe { std::slice::from_raw_parts(self.data, self.length as usize) }
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and nothing else is reading them, by the second rule.
        unsafe { std::slice::from_raw_parts_mut(self.data, self.length as usize) }
    }

    /// The same packet without its first `count` bytes.
    pub(crate) fn skip(mut self, count: usize) -> Self {
        let rest = self.bytes_mut()[count..].as_mut_ptr();
        self.data = rest;
        self.length -= count as u32;
        self
    }

    pub(crate) fn truncate(&mut self, length: u64) {
        self.length = length.min(self.length.into()) as u32;
    }

    /// Puts `headers` in front of the frame.
    ///
    /// # Safety
    /// They must fit in what was skipped plus the headroom that the packet was given.
    pub(crate) unsafe fn prepend(&mut self, headers: &[u8]) {
        self.data = self.data.wrapping_sub(headers.len());
        self.length += headers.len() as u32;
        self.bytes_mut()[..headers.len()].copy_from_slice(headers);
    }

    pub(crate) fn drop_code(reason: DropReason) -> u8 {
        reason as u8 + 1
    }

    pub(crate) fn mark_dropped(&mut self, reason: DropReason) {
        self.fate = Self::drop_code(reason);
    }

    #[inline]
    pub(crate) fn dropped(&self) -> Option<DropReason> {
        let index = self.fate.checked_sub(1)?;
        Some(DropReason::ALL[usize::from(index)])
    }
}

/// Where a frame starts, given where the last one ends. It is the start of a cache line, so that
/// its headers touch as few as they can.
#[inline]
fn start_after(end: usize, headroom: usize) -> usize {
    (end + headroom + SLACK + 63) & !63
}

/// Copies a frame if it is one of the shortest, for which a few moves cost less than a call.
#[inline(always)]
pub(crate) fn copy_short(to: &mut [u8], from: &[u8]) -> bool {
    let is_short = (48..=SHORT).contains(&from.len());
    if is_short {
        let back = from.len() - 16;
        to[..48].copy_from_slice(&from[..48]);
        to[back..].copy_from_slice(&from[back..]);
    }
    is_short
}

/// The same for frames of up to [`MIDDLING`] bytes. Where their lengths vary, moves that repeat
/// cost less than branches that are mispredicted.
#[inline(always)]
fn copy_middling(to: &mut [u8], from: &[u8]) -> bool {
    let is_middling = (32..=MIDDLING).contains(&from.len());
    if is_middling {
        for at in (0..MIDDLING / 32).map(|step| (32 * step).min(from.len() - 32)) {
            to[at..at + 32].copy_from_slice(&from[at..at + 32]);
        }
    }
    is_middling
}

/// Memory for frames, handed out in order and taken back all at once.
pub(crate) struct Buffers {
    memory: MmapRaw,
    used: usize,
}

impl Buffers {
    pub(crate) fn new(capacity: usize) -> Self {
        // Like a vector, it gives up if the process has no address space left.
        let memory = memory::reserve(capacity).expect("out of memory").into();
        Self { memory, used: 0 }
    }

    pub(crate) fn used(&self) -> usize {
        self.used
    }

    pub(crate) fn clear(&mut self) {
        self.used = 0;
    }

    /// A packet of `length` bytes that can grow by `headroom` at its front, if there is room.
    pub(crate) fn allocate(&mut self, length: usize, headroom: usize) -> Option<Packet> {
        let has_room = self.used + headroom + length + 3 * SLACK <= self.memory.len();
        has_room.then(|| self.place(length, headroom))
    }

    /// The same, where the caller knows that there is room.
    #[inline]
    fn place(&mut self, length: usize, headroom: usize) -> Packet {
        let start = start_after(self.used, headroom);
        self.used = start + length;
        Packet::new(self.memory.as_mut_ptr().wrapping_add(start), length)
    }

    /// A new packet with these bytes.
    pub(crate) fn store(&mut self, bytes: &[u8], headroom: usize) -> Option<Packet> {
        let mut packet = self.allocate(bytes.len(), headroom)?;
        packet.bytes_mut().copy_from_slice(bytes);
        Some(packet)
    }

    /// A packet like `original`, with bytes of its own.
    pub(crate) fn copy(&mut self, original: &Packet, headroom: usize) -> Option<Packet> {
        let data = self.store(original.bytes(), headroom)?.data;
        Some(Packet { data, ..*original })
    }
}

/// The frames that a worker has received and not yet run.
pub(crate) struct Batch {
    /// Large enough for a whole batch of the longest frames with the most headroom, so that adding
    /// a frame need not check. Only what is used is ever touched.
    buffers: Buffers,
    pub(crate) packets: Vec<Packet>,
    /// [`BATCH`] while it is open, and 0 while it is not.
    capacity: usize,
    headroom: usize,
    /// Whether the last batch had, among its first, a frame that was longer than short, but not long.
    had_middling: bool,
}

impl Batch {
    pub(crate) fn new() -> Self {
        Self {
            buffers: Buffers::new((BATCH + 1) * (MAX_FRAME + MAX_HEADROOM + 2 * SLACK)),
            packets: Vec::with_capacity(BATCH),
            capacity: 0,
            headroom: 0,
            had_middling: false,
        }
    }

    pub(crate) fn open(&mut self, headroom: usize) {
        assert!(self.packets.is_empty() && headroom <= MAX_HEADROOM);
        self.buffers.clear();
        (self.capacity, self.headroom) = (BATCH, headroom);
    }

    /// Notes what the next batch's frames are likely to be like, before these are changed.
    pub(crate) fn note_lengths(&mut self) {
        let is_middling = |packet: &Packet| (SHORT + 1..=MIDDLING).contains(&packet.bytes().len());
        self.had_middling = self.packets.iter().take(8).any(is_middling);
    }

    pub(crate) fn close(&mut self) {
        self.packets.clear();
        self.capacity = 0;
    }

    #[inline]
    pub(crate) fn has_room(&self, length: usize) -> bool {
        self.packets.len() < self.capacity && length <= MAX_FRAME
    }

    /// Adds a frame for which it [has room](Self::has_room), and gives its bytes to fill.
    #[inline]
    pub(crate) fn add(&mut self, ingress_port: Port, length: usize, tag: u32) -> &mut [u8] {
        assert!(self.has_room(length));
        let packet = self.buffers.place(length, self.headroom);
        let (count, data) = (self.packets.len(), packet.data);
        // SAFETY: the vector has room for a batch. Packets are removed only on the way to `close`,
        // so at most a batch has been placed, and the bytes lie within the buffers.
        unsafe {
            self.packets.as_mut_ptr().add(count).write(Packet {
                tag,
                ingress_port,
                ..packet
            });
            self.packets.set_len(count + 1);
            std::slice::from_raw_parts_mut(data, length)
        }
    }

    /// Adds copies of frames, and gives back the first for which it has no room. This does what
    /// [`Self::add`] does, with the batch's state in registers from one frame to the next.
    #[inline]
    pub(crate) fn fill<'a>(
        &mut self,
        frames: &mut impl Iterator<Item = (Port, &'a [u8])>,
    ) -> Option<(Port, &'a [u8])> {
        match self.had_middling {
            true => self.fill_by(frames, copy_middling),
            false => self.fill_by(frames, copy_short),
        }
    }

    #[inline(always)]
    fn fill_by<'a>(
        &mut self,
        frames: &mut impl Iterator<Item = (Port, &'a [u8])>,
        copy_quickly: impl Fn(&mut [u8], &[u8]) -> bool,
    ) -> Option<(Port, &'a [u8])> {
        let (memory, headroom) = (self.buffers.memory.as_mut_ptr(), self.headroom);
        let (mut count, mut used) = (self.packets.len(), self.buffers.used);
        let (packets, capacity) = (self.packets.as_mut_ptr(), self.capacity);
        let left_over = loop {
            let next = frames.next();
            let Some((port, frame)) =
                next.filter(|(_, f)| count < capacity && f.len() <= MAX_FRAME)
            else {
                break next;
            };
            let start = start_after(used, headroom);
            let mut packet = Packet::new(memory.wrapping_add(start), frame.len());
            packet.ingress_port = port;
            if !copy_quickly(packet.bytes_mut(), frame) {
                packet.bytes_mut().copy_from_slice(frame);
            }
            // SAFETY: as in `add`.
            unsafe { packets.add(count).write(packet) };
            (count, used) = (count + 1, start + frame.len());
        };
        // SAFETY: so many have been written.
        unsafe { self.packets.set_len(count) };
        self.buffers.used = used;
        left_over
    }
}

/// A frame that is leaving the switch.
#[repr(transparent)]
pub struct Outgoing<'a> {
    packet: Packet,
    buffer: PhantomData<&'a [u8]>,
}

impl<'a> Outgoing<'a> {
    pub(crate) fn all(packets: &'a [Packet]) -> &'a [Self] {
        // SAFETY: `Outgoing` is a transparent wrapper of `Packet`.
        unsafe { std::slice::from_raw_parts(packets.as_ptr().cast(), packets.len()) }
    }

    /// The port to send it on.
    #[inline]
    pub fn port(&self) -> Port {
        self.packet.egress_port
    }

    /// The port on which the frame that it came from arrived.
    #[inline]
    pub fn ingress_port(&self) -> Port {
        self.packet.ingress_port
    }

    /// The tag with which that frame was received; 0 if it was injected or has been in a queue.
    #[inline]
    pub fn tag(&self) -> u32 {
        self.packet.tag
    }

    /// The frame.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.packet.bytes()
    }
}

/// Where a worker sends frames: interfaces, capture files, a test.
pub trait Sink {
    /// Takes frames in the order in which they must leave. Those for the CPU port are among them.
    fn send(&mut self, frames: &[Outgoing<'_>]);
}

impl Sink for Vec<(Port, Vec<u8>)> {
    fn send(&mut self, frames: &[Outgoing<'_>]) {
        self.extend(
            frames
                .iter()
                .map(|frame| (frame.port(), frame.bytes().to_vec())),
        );
    }
}
