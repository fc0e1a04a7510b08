//! Changes to a running network: plans, re-routes, repairs and program swaps.

#[allow(dead_code, reason = "the network's tests use the rest")]
#[path = "../../src/lab/namespace.rs"]
mod namespace;
#[allow(dead_code, reason = "the network's tests use the rest")]
#[path = "../../src/lab/netlink.rs"]
mod netlink;
#[allow(dead_code, reason = "the network's tests use the rest")]
#[path = "../network/rig.rs"]
mod rig;

mod lab;
mod plan;
mod routes;
mod swaps;
mod traffic;
