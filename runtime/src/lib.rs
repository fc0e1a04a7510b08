//! The control plane: P4Runtime, files of entries, and the Maple policy engine.

mod bdd;
mod device;
pub mod entries;
mod json;
pub mod maple;
pub mod p4runtime;
pub mod placement;
pub mod stf;
pub mod topology;
pub mod update;

pub use device::{Device, Refusal};
