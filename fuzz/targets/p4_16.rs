//! Programs in P4_16, from text to verified IR and, for small ones, to running machine code.

#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use pipewright_fuzz::{mutate, program};

fuzz_target!(|source: &[u8]| program::exercise(source));

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate::text(data, size, max_size, seed)
});
