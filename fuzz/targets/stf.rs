//! Packet tests.

#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use pipewright_fuzz::{mutate, samples};
use pipewright_lang::text;
use pipewright_runtime::stf;

fuzz_target!(|input: &[u8]| {
    exercise(input);
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate::named_text(data, size, max_size, seed)
});

fn exercise(input: &[u8]) -> Option<()> {
    let (name, test) = samples::split(input)?;
    let test = text::decode(test);
    // A test sleeps until a slow queue is empty. The target for commands tries rates.
    let is_slow = ["queue_rate", "port_rate"].map(|word| test.to_lowercase().contains(word));
    if !is_slow.contains(&true) {
        stf::run(&test, samples::interpreting(name)?.0);
    }
    Some(())
}
