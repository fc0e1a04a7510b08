//! Network namespaces with no name, which end with their last descriptor.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::{io, panic, thread};

use nix::sched::{CloneFlags, setns, unshare};

pub(crate) struct Namespace(File);

impl Namespace {
    pub(crate) fn new() -> io::Result<Self> {
        on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            File::open("/proc/thread-self/ns/net").map(Self)
        })
    }

    /// Runs `job` inside. The sockets and processes that it makes stay there.
    pub(crate) fn enter<T: Send>(
        &self,
        job: impl FnOnce() -> io::Result<T> + Send,
    ) -> io::Result<T> {
        on_own_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET)?;
            job()
        })
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// A namespace belongs to a thread, so the caller's stays as it was.
fn on_own_thread<T: Send>(job: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, job)?;
        thread.join().unwrap_or_else(|e| panic::resume_unwind(e))
    })
}
