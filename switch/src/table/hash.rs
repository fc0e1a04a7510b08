//! The index from an identity to its record. For an exact table it is also what packets search.
//!
//! A bucket is one cache line: twelve one-byte tags, a count, and twelve records. One vector
//! comparison of the tags finds the candidates. The count is of the entries that passed this bucket
//! on their way to a later one; a search goes on only while it is not 0, so a deletion leaves no
//! tombstone. Spare buckets at the end take the place of wrapping around.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::records::{self, RecordId, Records};
use crate::memory::Region;

pub(crate) struct HashIndex {
    pub(crate) cells: Region<AtomicU32>,
    /// The bits of a hash that give its home bucket's offset in bytes.
    pub(crate) offset_mask: u64,
    /// Random, so that traffic cannot be chosen to collide.
    pub(crate) seed: u64,
}

impl HashIndex {
    pub(crate) const SLOTS: usize = 12;
    /// A bucket's cells, and where its parts start among them.
    pub(crate) const BUCKET: usize = 16;
    pub(crate) const OVERFLOW: usize = 3;
    pub(crate) const RECORDS: usize = 4;
    pub(crate) const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

    pub(crate) fn new(size: usize) -> io::Result<Self> {
        // Few to a bucket means few false candidates. A large table gives that up for the cache.
        let per_bucket = if size <= 1 << 14 { 3 } else { 8 };
        let homes = size.div_ceil(per_bucket).next_power_of_two();
        let buckets = homes + size.div_ceil(Self::SLOTS);
        Ok(Self {
            cells: Region::new(buckets * Self::BUCKET)?,
            offset_mask: (homes as u64 - 1) * 64,
            seed: RandomState::new().hash_one(size),
        })
    }

    /// The first cell of an identity's home bucket, and its tag. Generated code does the same.
    #[inline]
    fn locate(&self, identity: &[u64]) -> (usize, u8) {
        let hash = identity.iter().fold(self.seed, |hash, limb| {
            let product = u128::from(hash ^ limb) * u128::from(Self::MULTIPLIER);
            product as u64 ^ (product >> 64) as u64
        });
        let tag = (hash >> 56) as u8 | 1;
        ((hash & self.offset_mask) as usize / 4, tag)
    }

    /// The slots of a bucket that have `tag`. An empty slot's tag is 0.
    #[inline]
    fn slots_tagged(&self, bucket: usize, tag: u8) -> impl Iterator<Item = usize> + use<> {
        const LOW_SEVEN: u128 = u128::MAX / 255 * 0x7f;
        let cells = self.cells[bucket..][..Self::OVERFLOW].iter().rev();
        let tags = cells.fold(0, |tags, cell| tags << 32 | u128::from(cell.load(Acquire)));
        let differences = tags ^ u128::from_ne_bytes([tag; 16]);
        let zero_bytes = !(((differences & LOW_SEVEN) + LOW_SEVEN) | differences | LOW_SEVEN);
        let mut found = zero_bytes & ((1 << (8 * Self::SLOTS)) - 1);
        std::iter::from_fn(move || {
            let slot = (found != 0).then(|| found.trailing_zeros() as usize / 8)?;
            found &= found - 1;
            Some(slot)
        })
    }

    fn set_tag(&self, bucket: usize, slot: usize, tag: u8) {
        let cell = &self.cells[bucket + slot / 4];
        let mut tags = cell.load(Relaxed).to_le_bytes();
        tags[slot % 4] = tag;
        cell.store(u32::from_le_bytes(tags), Release);
    }

    fn record(&self, bucket: usize, slot: usize) -> &AtomicU32 {
        &self.cells[bucket + Self::RECORDS + slot]
    }

    fn search(&self, records: &Records, identity: &[u64]) -> Option<(usize, usize, RecordId)> {
        let (mut bucket, tag) = self.locate(identity);
        loop {
            for slot in self.slots_tagged(bucket, tag) {
                let record = self.record(bucket, slot).load(Acquire);
                if records::load(records.identity(record)).eq(identity.iter().copied()) {
                    return Some((bucket, slot, record));
                }
            }
            if self.cells[bucket + Self::OVERFLOW].load(Acquire) == 0 {
                return None;
            }
            bucket += Self::BUCKET;
        }
    }

    pub(crate) fn find(&self, records: &Records, identity: &[u64]) -> Option<RecordId> {
        self.search(records, identity).map(|(.., record)| record)
    }

    /// Adds an identity that is not there yet. Like all writes, it needs the table's lock.
    pub(crate) fn insert(&self, identity: &[u64], record: RecordId) {
        let (mut bucket, tag) = self.locate(identity);
        loop {
            if let Some(slot) = self.slots_tagged(bucket, 0).next() {
                self.record(bucket, slot).store(record, Release);
                return self.set_tag(bucket, slot, tag);
            }
            self.cells[bucket + Self::OVERFLOW].fetch_add(1, Release);
            bucket += Self::BUCKET;
        }
    }

    pub(crate) fn replace(&self, records: &Records, identity: &[u64], record: RecordId) {
        if let Some((bucket, slot, _)) = self.search(records, identity) {
            self.record(bucket, slot).store(record, Release);
        }
    }

    pub(crate) fn remove(&self, records: &Records, identity: &[u64]) {
        if let Some((bucket, slot, _)) = self.search(records, identity) {
            self.set_tag(bucket, slot, 0);
            for passed in (self.locate(identity).0..bucket).step_by(Self::BUCKET) {
                self.cells[passed + Self::OVERFLOW].fetch_sub(1, Release);
            }
        }
    }

    /// Brings what these packed keys will read into the cache: all the buckets, then the records.
    pub(crate) fn prefetch(&self, records: &Records, keys: &[u64]) {
        let mut homes = [(0, 0); crate::packet::BATCH];
        let keys = keys.chunks_exact(records.identity.len());
        let count = keys.len().min(homes.len());
        for (key, home) in keys.zip(&mut homes) {
            *home = self.locate(key);
            self.cells.prefetch(home.0);
        }
        for &(bucket, tag) in &homes[..count] {
            if let Some(slot) = self.slots_tagged(bucket, tag).next() {
                records.prefetch(self.record(bucket, slot).load(Relaxed));
            }
        }
    }
}
