//! Makes traffic for a program from its parse graph and its tables' entries.

use std::sync::Arc;

use pipewright::switch::{Handle, Pipeline, Switch};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::frames::{Frames, Sent};
use super::sketch::Sketch;

/// The ways through the parser that are drawn.
const WAYS: usize = 256;
/// Enough frames that a branch predictor cannot learn their order, and more for a large table, so
/// that it is not measured on a corner that fits the cache.
const FRAMES: std::ops::RangeInclusive<usize> = 1 << 14..=1 << 20;

/// Frames that take random ways through the parser and aim at random entries. Those that the switch
/// drops are left out, unless it drops them all.
pub(crate) fn make(switch: &Arc<Switch>, pipeline: &Pipeline) -> Frames {
    let (program, mut rng) = (pipeline.program(), StdRng::seed_from_u64(0));
    let ways: Vec<Sketch> = (0..WAYS)
        .filter_map(|_| Sketch::draw(program, &mut rng))
        .collect();
    let mut tables: Vec<_> = program
        .tables
        .iter()
        .map(|(id, table)| (table, pipeline.table(id)))
        .collect();
    tables.retain(|(_, entries)| !entries.is_empty());
    let largest = tables.iter().map(|(_, entries)| entries.len()).max();
    let wanted = largest.unwrap_or(0).clamp(*FRAMES.start(), *FRAMES.end());

    let mut worker = switch.worker(0);
    let (mut forwarded, mut dropped) = (Frames::default(), Frames::default());
    while forwarded.len() < wanted && dropped.len() < 2 * wanted {
        let Some(mut sketch) = ways.choose(&mut rng).cloned() else {
            return Frames::from_iter([(1, [0; 60])]);
        };
        tables.shuffle(&mut rng);
        for (table, entries) in &tables {
            let entry = entries.get(Handle(rng.random_range(0..entries.len()) as u32));
            for (key, pattern) in table
                .keys
                .iter()
                .zip(entry.iter().flat_map(|entry| &entry.key))
            {
                sketch.aim(&key.value, pattern);
            }
        }
        let mut sent = Sent::default();
        worker.push(sketch.port, sketch.frame(), &mut sent);
        worker.flush(&mut sent);
        let frames = if sent.0 > 0 {
            &mut forwarded
        } else {
            &mut dropped
        };
        frames.push(sketch.port, sketch.frame());
    }
    if forwarded.len() > 0 {
        forwarded
    } else {
        dropped
    }
}
