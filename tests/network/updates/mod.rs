//! Changes to a running network: plans, re-routes, repairs and program swaps.

mod lab;
mod plan;
mod routes;
mod swaps;
mod traffic;
