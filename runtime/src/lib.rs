//! The control plane: P4Runtime, files of entries, and the Maple policy engine.

pub mod entries;
pub mod maple;
pub mod p4runtime;
pub mod stf;
pub mod topology;
