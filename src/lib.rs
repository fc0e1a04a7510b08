//! Pipewright as a library: a P4 compiler, a software switch and a controller.
//!
//! | crate | turns | start at |
//! | --- | --- | --- |
//! | [`lang`] | text into a checked program | [`Unit`](lang::Unit) |
//! | [`switch`] | a program into machine code, and frames into frames | [`Switch`](switch::Switch), [`Ports`](switch::port::Ports) |
//! | [`runtime`] | files, P4Runtime and policies into entries | [`Device`](runtime::Device), [`p4runtime`](runtime::p4runtime), [`maple`](runtime::maple) |
//!
//! Each depends only on those above it, and can be had alone, as `pipewright-lang` and so on.
//!
//! # Embedding the switch
//!
//! This is `examples/embed.rs`, which `cargo run --example embed` runs.
//!
//! ```
#![doc = include_str!("../examples/embed.rs")]
//! ```
//!
//! To forward between Linux interfaces instead, start [`Ports`](switch::port::Ports), which has
//! threads and workers of its own. To let controllers in, start a
//! [`Server`](runtime::p4runtime::Server) on the device.
//!
//! # What is promised
//!
//! - What these pages show follows semantic versioning, as Cargo reads it: 0.1.1 breaks nothing
//!   that worked with 0.1.0.
//! - An item that is hidden from these pages is public only so that Pipewright's own crates can
//!   reach it. It may change or go in any release.
//! - A `#[non_exhaustive]` type may gain fields or variants. Start from its `default()` or its
//!   constructor, and then set fields.
//! - The [generated messages](runtime::p4runtime::proto) may grow in the same way, though they
//!   cannot be marked so.
//! - The words of an error or a log message may change. Match on its type.
//!
//! Warnings go to [`tracing`], and are seen only if the program installs a subscriber.

pub use pipewright_lang as lang;
pub use pipewright_runtime as runtime;
pub use pipewright_switch as switch;
