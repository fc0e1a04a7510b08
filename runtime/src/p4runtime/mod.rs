//! The control channel: P4Runtime over gRPC, and a second service for what it lacks.

mod address;
mod client;
mod p4info;
pub mod proto;
mod schema;
mod server;
#[cfg(test)]
mod tests;
mod tls;

use std::time::Duration;

pub use address::{Address, AddressError};
pub use client::{
    Change, Client, ClientError, Controller, Fetched, Miss, Notice, Notices, Traces, execute,
};
pub use p4info::{Format, FormatError, p4info};
pub use schema::Schema;
pub(crate) use schema::decode_port;
pub use server::{Server, ServerError, ServerOptions};
pub use tls::{Tls, TlsError};
use tokio::io::{AsyncRead, AsyncWrite};

/// The largest message that either end takes.
const MAX_MESSAGE_BYTES: usize = 128 << 20;

/// A peer that has been silent for this long is pinged, and has as long again to answer.
const KEEPALIVE: Duration = Duration::from_secs(10);

/// A connection of any kind.
trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}
