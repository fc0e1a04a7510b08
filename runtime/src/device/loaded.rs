//! A program in all its forms, from the bytes that a controller pushed to machine code.

use std::sync::{Arc, Mutex};

use pipewright_lang::{Severity, Unit, ir};
use pipewright_switch::Pipeline;
use prost::Message;

use super::digests::Digests;
use super::{Refusal, refusal, refuse};
use crate::p4runtime::Schema;
use crate::p4runtime::proto::tmp::P4DeviceConfig;

/// A program that a switch can run.
pub(crate) struct Loaded {
    pub(crate) schema: Arc<Schema>,
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) unit: Unit,
    /// The device config, exactly as it came.
    pub(crate) config: Vec<u8>,
    pub(crate) cookie: Option<u64>,
    pub(crate) digests: Mutex<Digests>,
}

/// Compiles a device config: a bundle or a program's text, bare or in the old envelope. It can
/// read no file.
pub(crate) fn compile(config: &[u8]) -> Result<(Unit, Arc<ir::Program>), Refusal> {
    let wrapped = unwrap(config);
    let source = wrapped.as_deref().unwrap_or(config);
    if source.is_empty() {
        refuse!(
            InvalidArgument,
            "the device config is empty; it must be the file that `pipewright compile` writes"
        );
    }
    let unit = Unit::from_bytes("the device config", source);
    let mut unit = unit.map_err(|cause| refusal!(InvalidArgument, "{cause}"))?;
    let (program, diagnostics) = unit.compile();
    if let Some(program) = program {
        return Ok((unit, Arc::new(program)));
    }
    let mut errors = diagnostics
        .iter()
        .filter(|found| found.severity == Severity::Error);
    let first = errors
        .next()
        .map(|e| format!("{}: {}", unit.sources().locate(e.span), e.message));
    refuse!(
        InvalidArgument,
        "the program does not compile: {}",
        first.unwrap_or_default()
    )
}

/// What is in a `p4.tmp.P4DeviceConfig`. The tags of its fields are control characters, so no text
/// starts with one.
fn unwrap(config: &[u8]) -> Option<Vec<u8>> {
    let is_wrapped = matches!(config.first(), Some(0x08 | 0x12 | 0x1a));
    let envelope = is_wrapped.then(|| P4DeviceConfig::decode(config))?;
    Some(envelope.ok()?.device_data)
}
