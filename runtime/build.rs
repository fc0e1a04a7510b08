//! Generates the control channel's messages.

fn main() {}
