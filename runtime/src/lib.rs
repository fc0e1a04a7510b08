//! The control plane: P4Runtime, files of entries, and the Maple policy engine.

mod bdd;
mod device;
pub mod entries;
#[doc(hidden)]
pub mod frame;
pub mod maple;
pub mod p4runtime;
pub mod placement;
pub mod state;
pub mod stf;
pub mod topology;
pub mod trace;
pub mod update;

pub use device::{Device, Refusal};
