//! What the fuzz targets share. `docs/fuzzing.md` says how to run them.

pub mod engines;
pub mod mutate;
pub mod program;
pub mod samples;
pub mod updates;
