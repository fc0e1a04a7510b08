//! The control plane: P4Runtime, files of entries, and the Maple policy engine.
//!
//! Start with a [`Device`], which is the one way into a switch's tables.
//!
//! | to | use |
//! | --- | --- |
//! | fill it from files and commands, or keep it across a restart | [`entries`], [`state`] |
//! | let controllers in, or be one | [`p4runtime`] |
//! | test a program, or explain a packet | [`stf`], [`trace`] |
//! | run a policy on a network | [`maple`], [`topology`], [`placement`] |
//! | change rules in a safe order | [`update`] |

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
