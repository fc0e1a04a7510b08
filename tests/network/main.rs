//! The switch and the lab on real interfaces. These tests need no root and no other program: each
//! makes its own namespaces.

mod allocation;
mod failures;
mod faults;
mod forwarding;
mod frames;
mod lab;
mod mtag;
#[path = "../../src/lab/namespace.rs"]
mod namespace;
#[allow(dead_code, reason = "the lab uses the rest")]
#[path = "../../src/lab/netlink.rs"]
mod netlink;
mod offloads;
mod placement;
mod replay;
mod rig;
mod wire;
