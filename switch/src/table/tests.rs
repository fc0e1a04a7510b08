//! Each index against a linear scan.
