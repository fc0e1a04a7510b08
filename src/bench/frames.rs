//! Frames in memory, laid end to end as a receive ring would hold them.

use pipewright::switch::{Outgoing, Port, Sink, Worker};

#[derive(Default)]
pub(crate) struct Frames {
    bytes: Vec<u8>,
    /// Each frame's port and length.
    index: Vec<(Port, u32)>,
}

impl Frames {
    pub(crate) fn push(&mut self, port: Port, frame: &[u8]) {
        self.bytes.extend(frame);
        self.index.push((port, frame.len() as u32));
    }

    pub(crate) fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Port, &[u8])> {
        let mut rest = &self.bytes[..];
        self.index.iter().map(move |&(port, length)| {
            let frame;
            (frame, rest) = rest.split_at(length as usize);
            (port, frame)
        })
    }

    /// Copies each frame into the worker's batches, and runs them all.
    pub(crate) fn run(&self, worker: &mut Worker, sink: &mut impl Sink) {
        worker.push_all(self.iter(), sink);
        worker.flush(sink);
    }
}

impl<F: AsRef<[u8]>> FromIterator<(Port, F)> for Frames {
    fn from_iter<I: IntoIterator<Item = (Port, F)>>(frames: I) -> Self {
        let mut all = Self::default();
        frames
            .into_iter()
            .for_each(|(port, frame)| all.push(port, frame.as_ref()));
        all
    }
}

/// A sink that only counts.
#[derive(Default)]
pub(crate) struct Sent(pub(crate) u64);

impl Sink for Sent {
    fn send(&mut self, frames: &[Outgoing<'_>]) {
        self.0 += std::hint::black_box(frames).len() as u64;
    }
}
