//! The control channel: P4Runtime over gRPC, and a second service for what it lacks.

mod p4info;
pub mod proto;

pub use p4info::{Format, FormatError, p4info};
