//! Ternary and range match, after TupleMerge (Daly et al., 2019).
//!
//! A tuple is a mask that is no more specific than the mask of any rule filed under it. A rule is
//! filed in the bucket that its value hashes to under its tuple, so a search hashes the key once
//! for each tuple and checks the few rules that it finds. Rules with different masks share a tuple
//! for as long as that keeps the chains short, which keeps the tuples few.
//!
//! All tuples share one array of buckets. A bucket has the head of a chain, best rule first, and a
//! 32-bit filter that turns nearly every fruitless probe away.
#![allow(unsafe_code)]

use std::io;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use pipewright_lang::ir::{MatchKind, ones};

use super::key::KeyShape;
use super::records::{self, RecordId, Records};
use super::tuples::{LANES, Probes, Tuple, Tuples};
use crate::epoch::{Epochs, Guard, Published, lock};
use crate::limbs;
use crate::memory::Region;

/// Where a rule's links lie, after its identity. `NEXT` has the next rule below and its own hash
/// above; `RANK` has its priority above and its youth below; `TUPLE` has its tuple's seed.
const NEXT: usize = 0;
const RANK: usize = 1;
const TUPLE: usize = 2;

/// The groups of tuples that are probed before any chain is walked.
const ROUND: usize = 4;

pub(crate) struct Classifier {
    buckets: Region<AtomicU64>,
    /// Turns a hash into a bucket.
    shift: u32,
    /// The limb and the mask of each range key that lies in one limb.
    narrow_ranges: Vec<(usize, u64)>,
    /// The same for each limb of the other range keys, most significant first.
    wide_ranges: Vec<Vec<(usize, u64)>>,
    probes: Published<Probes>,
    epochs: Epochs,
    writer: Mutex<Writer>,
}

struct Writer {
    tuples: Tuples,
    /// How many rules were ever added, which breaks ties of priority.
    age: u32,
}

fn link(records: &Records, rule: RecordId, which: usize) -> &AtomicU64 {
    &records.get(rule)[records.identity.end + which]
}

fn filter_bit(hash: u32) -> u64 {
    1 << (32 + hash % 32)
}

/// Makes a bucket or a `NEXT` link lead to `rule`, and keeps its upper half.
fn relink(cell: &AtomicU64, rule: RecordId) {
    cell.store(cell.load(Relaxed) >> 32 << 32 | u64::from(rule), Release);
}

impl Classifier {
    pub(crate) const LINKS: usize = 3;

    pub(crate) fn new(size: usize, shape: &KeyShape, epochs: &Epochs) -> io::Result<Self> {
        let buckets = (2 * size).next_power_of_two().max(64);
        let ranges = shape.fields.iter().filter(|f| f.kind == MatchKind::Range);
        let parts = ranges.map(|field| {
            let bits = ones(field.width) << field.low;
            let masks: Vec<u64> = limbs::split(&bits, shape.width).collect();
            let parts = masks.into_iter().enumerate().rev();
            parts.filter(|&(_, mask)| mask != 0).collect::<Vec<_>>()
        });
        let (narrow, wide_ranges) = parts.partition::<Vec<Vec<_>>, _>(|parts| parts.len() <= 1);
        Ok(Self {
            buckets: Region::new(buckets)?,
            shift: 32 - buckets.ilog2(),
            narrow_ranges: narrow.concat(),
            wide_ranges,
            probes: Published::default(),
            epochs: epochs.clone(),
            writer: Mutex::new(Writer {
                tuples: Tuples::new(shape),
                age: 0,
            }),
        })
    }

    pub(crate) fn rank(records: &Records, rule: RecordId) -> u64 {
        link(records, rule, RANK).load(Relaxed)
    }

    #[inline]
    fn bucket(&self, hash: u32) -> &AtomicU64 {
        &self.buckets[(hash >> self.shift) as usize]
    }

    /// The best rule that matches a packed key.
    pub(crate) fn lookup(&self, records: &Records, key: &[u64], guard: &Guard) -> Option<RecordId> {
        let probes = self.probes.get(guard)?;
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") {
            // SAFETY: this processor has both.
            return unsafe { self.search_avx2(records, probes, key) };
        }
        self.search(records, probes, key, Probes::hash)
    }

    /// The usual lengths of key each get a copy of the search with its loops unrolled.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi2")]
    fn search_avx2(&self, records: &Records, probes: &Probes, key: &[u64]) -> Option<RecordId> {
        match *key {
            [a] => self.search(records, probes, &[a], |all, group, _| {
                all.hash_avx2(group, &[a])
            }),
            [a, b] => self.search(records, probes, &[a, b], |all, group, _| {
                all.hash_avx2(group, &[a, b])
            }),
            _ => self.search(records, probes, key, |all, group, key| {
                all.hash_avx2(group, key)
            }),
        }
    }

    #[inline(always)]
    fn search(
        &self,
        records: &Records,
        probes: &Probes,
        key: &[u64],
        hash: impl Fn(&Probes, usize, &[u64]) -> [u32; LANES],
    ) -> Option<RecordId> {
        let mut best = (0, 0);
        for groups in (0..probes.groups()).step_by(ROUND) {
            // Gathering the chains first takes no branch that depends on the key, and lets the
            // fetches of their first rules overlap.
            let (mut chains, mut count) = ([0; ROUND * LANES], 0);
            for group in groups..probes.groups().min(groups + ROUND) {
                for hash in hash(probes, group, key) {
                    let bucket = self.bucket(hash).load(Acquire);
                    chains[count % chains.len()] = bucket as RecordId;
                    count += usize::from(bucket & filter_bit(hash) != 0);
                }
            }
            for &first in &chains[..count] {
                records
                    .limbs
                    .prefetch(first as usize + records.identity.start);
                records.limbs.prefetch(first as usize + records.stride - 1);
            }
            for &first in &chains[..count] {
                best = self.walk(records, first, key, best);
            }
        }
        (best.0 != 0).then_some(best.0)
    }

    /// The first rule of a chain that matches, with its rank, if that beats `best`.
    #[inline(always)]
    fn walk(
        &self,
        records: &Records,
        mut rule: RecordId,
        key: &[u64],
        best: (RecordId, u64),
    ) -> (RecordId, u64) {
        while rule != 0 {
            let record = &records.get(rule)[records.identity.start..];
            let (identity, links) = record.split_at(records.identity.len());
            let rank = links[RANK].load(Relaxed);
            if rank <= best.1 {
                break;
            }
            if self.matches(identity, key) {
                return (rule, rank);
            }
            rule = links[NEXT].load(Acquire) as RecordId;
        }
        best
    }

    #[inline(always)]
    fn matches(&self, identity: &[AtomicU64], key: &[u64]) -> bool {
        let n = key.len();
        let at = |index: usize| identity[index].load(Relaxed);
        let mut matches = (0..n).fold(0, |found, i| found | (key[i] & at(n + i)) ^ at(i)) == 0;
        for &(i, mask) in &self.narrow_ranges {
            let value = key[i] & mask;
            matches &= (at(2 * n + 1 + i) & mask <= value) & (value <= at(3 * n + 1 + i) & mask);
        }
        matches && (self.wide_ranges.is_empty() || self.is_in_wide_ranges(identity, key))
    }

    #[inline(never)]
    fn is_in_wide_ranges(&self, identity: &[AtomicU64], key: &[u64]) -> bool {
        self.wide_ranges.iter().all(|parts| {
            let value = || parts.iter().map(|&(i, mask)| key[i] & mask);
            let bound = |start: usize| {
                parts
                    .iter()
                    .map(move |&(i, mask)| identity[start + i].load(Relaxed) & mask)
            };
            value().ge(bound(2 * key.len() + 1)) && value().le(bound(3 * key.len() + 1))
        })
    }

    /// The bucket for `hash` and then each `NEXT` link of its chain, with the rule it leads to.
    fn chain<'a>(
        &'a self,
        records: &'a Records,
        hash: u32,
    ) -> impl Iterator<Item = (&'a AtomicU64, RecordId)> {
        let step = |cell: &'a AtomicU64| (cell, cell.load(Relaxed) as RecordId);
        std::iter::successors(Some(step(self.bucket(hash))), move |&(_, rule)| {
            (rule != 0).then(|| step(link(records, rule, NEXT)))
        })
    }

    /// The hash of each rule in the bucket for `hash`.
    fn hashes<'a>(&'a self, records: &'a Records, hash: u32) -> impl Iterator<Item = u32> {
        let links = self.chain(records, hash).skip(1);
        links.map(|(cell, _)| (cell.load(Relaxed) >> 32) as u32)
    }

    /// Files a rule whose identity is written.
    pub(crate) fn insert(&self, records: &Records, rule: RecordId, shape: &KeyShape) {
        let identity: Vec<u64> = records::load(records.identity(rule)).collect();
        let n = shape.limbs;
        let (value, mask, priority) = (&identity[..n], &identity[n..2 * n], identity[2 * n]);
        let writer = &mut *lock(&self.writer);
        let rivals = |tuple: &Tuple| {
            let hash = tuple.hash(value);
            self.hashes(records, hash)
                .filter(|&other| other == hash)
                .count()
        };
        let (tuple, is_new) = writer.tuples.admit(mask, rivals);
        let (hash, seed) = (tuple.hash(value), tuple.seed);
        if is_new {
            self.probes.set(Some(writer.tuples.probes()), &self.epochs);
        }
        // No rank is 0, which stands for no match.
        let rank = priority << 32 | u64::from((!writer.age).max(1));
        writer.age = writer.age.wrapping_add(1);
        link(records, rule, RANK).store(rank, Relaxed);
        link(records, rule, TUPLE).store(seed.into(), Relaxed);
        let is_worse = |other| other == 0 || link(records, other, RANK).load(Relaxed) < rank;
        if let Some((cell, next)) = self.chain(records, hash).find(|&(_, r)| is_worse(r)) {
            link(records, rule, NEXT).store(u64::from(hash) << 32 | u64::from(next), Relaxed);
            relink(cell, rule);
        }
        self.bucket(hash).fetch_or(filter_bit(hash), Release);
    }

    /// Puts `new` in the place of `old`, whose identity it has.
    pub(crate) fn replace(&self, records: &Records, old: RecordId, new: RecordId) {
        for which in [NEXT, RANK, TUPLE] {
            link(records, new, which).store(link(records, old, which).load(Relaxed), Relaxed);
        }
        self.bypass(records, old, new);
    }

    pub(crate) fn remove(&self, records: &Records, rule: RecordId) {
        let next = link(records, rule, NEXT).load(Relaxed);
        let hash = (next >> 32) as u32;
        self.bypass(records, rule, next as RecordId);
        let filter = self
            .hashes(records, hash)
            .fold(0, |all, h| all | filter_bit(h));
        self.bucket(hash)
            .fetch_and(filter | u64::from(u32::MAX), Release);
        let tuples = &mut lock(&self.writer).tuples;
        if tuples.release(link(records, rule, TUPLE).load(Relaxed) as u32) {
            self.probes.set(Some(tuples.probes()), &self.epochs);
        }
    }

    /// Makes what leads to `rule` lead to `to`.
    fn bypass(&self, records: &Records, rule: RecordId, to: RecordId) {
        let hash = (link(records, rule, NEXT).load(Relaxed) >> 32) as u32;
        if let Some((cell, _)) = self.chain(records, hash).find(|&(_, r)| r == rule) {
            relink(cell, to);
        }
    }
}
