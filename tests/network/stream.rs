//! Steady traffic from one host, which goes on while a test makes trouble.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::frames::plain;
use crate::host::Host;
use crate::rig::eventually;
use crate::wire::Wire;

const PAUSE: Duration = Duration::from_micros(500);

pub(crate) struct Stream {
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<u64>,
}

impl Stream {
    /// Sends frames of `len` bytes.
    pub(crate) fn start(from: &Host, len: usize) -> Self {
        let (wire, frame) = (Wire::on(from), plain(&[], len));
        let is_over = Arc::new(AtomicBool::new(false));
        let must_end = Arc::clone(&is_over);
        let thread = thread::spawn(move || {
            let mut sent = 0;
            while !must_end.load(SeqCst) {
                wire.send(&frame);
                sent += 1;
                thread::sleep(PAUSE);
            }
            sent
        });
        Self { is_over, thread }
    }

    /// Gives the frames that it has sent.
    pub(crate) fn stop(self) -> u64 {
        self.is_over.store(true, SeqCst);
        self.thread.join().unwrap()
    }
}

/// Waits until a host has received 200 frames more.
#[track_caller]
pub(crate) fn flows_to(host: &Host) {
    let before = host.frames_received();
    eventually(|| host.frames_received() > before + 200);
}
