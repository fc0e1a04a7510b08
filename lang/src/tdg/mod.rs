//! The table dependency graph.
