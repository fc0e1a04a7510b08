//! The classifier's tuples: which one a rule goes under, and hashing a key under eight at once.
#![allow(unsafe_code)]

use std::cmp::Reverse;

use super::key::KeyShape;
use crate::limbs;

/// The tuples that one vector of 32-bit lanes hashes.
pub(super) const LANES: usize = 8;
/// Rules that may share a tuple and a hash before a more specific tuple is sought.
const MAX_RIVALS: usize = 4;
/// A tuple with this many bits sends few keys to any one chain.
const SELECTIVE_BITS: u32 = 16;
/// Past this many tuples, rules go under the ones that there are, however long the chains grow.
const MAX_TUPLES: usize = 256;

const MULTIPLIER: u32 = 0x9e37_79b1;
const FOLD: i32 = 15;

#[inline(always)]
fn mix(hash: u32, half: u32) -> u32 {
    let product = (hash ^ half).wrapping_mul(MULTIPLIER);
    product ^ product >> FOLD
}

#[inline(always)]
fn finish(hash: u32) -> u32 {
    mix(hash, 0)
}

#[inline(always)]
fn halves(limb: u64) -> [u32; 2] {
    [limb as u32, (limb >> 32) as u32]
}

fn bits(mask: &[u64]) -> u32 {
    mask.iter().map(|limb| limb.count_ones()).sum()
}

pub(super) struct Tuple {
    mask: Vec<u64>,
    /// Sets its hashes apart from other tuples', and names it.
    pub(super) seed: u32,
    rules: usize,
}

impl Tuple {
    pub(super) fn hash(&self, key: &[u64]) -> u32 {
        let masked = key.iter().zip(&self.mask).map(|(key, mask)| key & mask);
        finish(masked.flat_map(halves).fold(self.seed, mix))
    }

    fn admits(&self, mask: &[u64]) -> bool {
        self.mask
            .iter()
            .zip(mask)
            .all(|(own, rule)| own & !rule == 0)
    }
}

/// The writer's view of the tuples.
pub(super) struct Tuples {
    tuples: Vec<Tuple>,
    limbs: usize,
    /// For each key, the low bit and width of each of its bytes, counted from its top.
    bytes: Vec<Vec<(u32, u32)>>,
    last_seed: u32,
}

impl Tuples {
    pub(super) fn new(shape: &KeyShape) -> Self {
        let bytes = shape.fields.iter().map(|field| {
            let tops = (1..=field.width).rev().step_by(8);
            let byte = |top: u32| (field.low + top.saturating_sub(8), top.min(8));
            tops.map(byte).collect()
        });
        Self {
            tuples: Vec::new(),
            limbs: shape.limbs,
            bytes: bytes.collect(),
            last_seed: 0,
        }
    }

    /// The part of `mask` that is whole bytes: at most `per_key` of a key, and `total` in all.
    fn relax(&self, mask: &[u64], per_key: usize, total: usize) -> Vec<u64> {
        let is_whole =
            |&&(low, width): &&(u32, u32)| limbs::extract(mask, low, width) == limbs::mask(width);
        let keys = self.bytes.iter();
        let kept = keys.flat_map(|bytes| bytes.iter().filter(is_whole).take(per_key));
        let mut relaxed = vec![0; self.limbs];
        for &(low, width) in kept.take(total) {
            limbs::deposit(&mut relaxed, low, &limbs::mask(width).into());
        }
        relaxed
    }

    /// Counts a rule with this mask under some tuple, and says whether that tuple is new. `rivals`
    /// gives the number of rules that would share its hash under a tuple.
    pub(super) fn admit(
        &mut self,
        mask: &[u64],
        rivals: impl Fn(&Tuple) -> usize,
    ) -> (&Tuple, bool) {
        let mut able: Vec<usize> = (0..self.tuples.len()).collect();
        able.retain(|&index| self.tuples[index].admits(mask));
        able.sort_by_key(|&index| Reverse(bits(&self.tuples[index].mask)));

        let enough = SELECTIVE_BITS.min(bits(mask).saturating_sub(7));
        let roomy = able.iter().copied().find(|&index| {
            let tuple = &self.tuples[index];
            bits(&tuple.mask) >= enough && rivals(tuple) < MAX_RIVALS
        });
        let count = self.tuples.len();
        let index = roomy
            .or_else(|| self.add_relaxed(mask, enough))
            .or(able.first().copied())
            .unwrap_or_else(|| self.add(vec![0; self.limbs]));
        self.tuples[index].rules += 1;
        (&self.tuples[index], index >= count)
    }

    /// Adds the loosest version of `mask` that is selective enough and not yet a tuple.
    fn add_relaxed(&mut self, mask: &[u64], enough: u32) -> Option<usize> {
        if self.tuples.len() >= MAX_TUPLES {
            return None;
        }
        let steps = [(2, 2), (2, 4), (3, 6), (usize::MAX, usize::MAX)];
        let relaxed = steps
            .into_iter()
            .map(|(each, all)| self.relax(mask, each, all));
        let is_new = |mask: &[u64]| self.tuples.iter().all(|tuple| tuple.mask != mask);
        let mut versions = relaxed.chain([mask.to_vec()]);
        let mask = versions.find(|mask| bits(mask) >= enough && is_new(mask))?;
        Some(self.add(mask))
    }

    fn add(&mut self, mask: Vec<u64>) -> usize {
        self.last_seed = self.last_seed.wrapping_add(0x632b_e5ab);
        self.tuples.push(Tuple {
            mask,
            seed: self.last_seed,
            rules: 0,
        });
        self.tuples.len() - 1
    }

    /// Counts one rule fewer under the tuple with this seed, and says whether that was its last.
    pub(super) fn release(&mut self, seed: u32) -> bool {
        let count = self.tuples.len();
        self.tuples.retain_mut(|tuple| {
            tuple.rules -= usize::from(tuple.seed == seed);
            tuple.rules > 0
        });
        self.tuples.len() < count
    }

    pub(super) fn probes(&self) -> Probes {
        let rows = 1 + 2 * self.limbs;
        let mut lanes = vec![[0; LANES]; self.tuples.len().div_ceil(LANES) * rows];
        for (index, tuple) in self.tuples.iter().enumerate() {
            let column = [tuple.seed].into_iter();
            let column = column.chain(tuple.mask.iter().copied().flat_map(halves));
            for (row, value) in lanes[index / LANES * rows..].iter_mut().zip(column) {
                row[index % LANES] = value;
            }
        }
        Probes {
            lanes,
            groups: self.tuples.len().div_ceil(LANES),
        }
    }
}

/// The workers' view of the tuples: for each group of [`LANES`], a row of seeds and then a row
/// for each 32 bits of their masks. A spare lane is all zeros, and hashes every key to 0.
pub(super) struct Probes {
    lanes: Vec<[u32; LANES]>,
    groups: usize,
}

impl Probes {
    #[inline(always)]
    pub(super) fn groups(&self) -> usize {
        self.groups
    }

    #[inline(always)]
    fn rows(&self, group: usize, key: &[u64]) -> &[[u32; LANES]] {
        let rows = 1 + 2 * key.len();
        &self.lanes[group * rows..][..rows]
    }

    /// [`Tuple::hash`] for each tuple of a group.
    #[inline(always)]
    pub(super) fn hash(&self, group: usize, key: &[u64]) -> [u32; LANES] {
        let rows = self.rows(group, key);
        std::array::from_fn(|lane| {
            let halves = key.iter().copied().flat_map(halves).zip(&rows[1..]);
            finish(halves.fold(rows[0][lane], |hash, (half, masks)| {
                mix(hash, half & masks[lane])
            }))
        })
    }

    /// The same, in the lanes of one vector.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    pub(super) fn hash_avx2(&self, group: usize, key: &[u64]) -> [u32; LANES] {
        use std::arch::x86_64::*;
        // SAFETY: a vector and eight lanes are the same 32 bytes, and any bytes are valid for both.
        let vector = |lanes| unsafe { std::mem::transmute::<[u32; LANES], __m256i>(lanes) };
        let mix = |hashes, halves| {
            let multiplier = _mm256_set1_epi32(MULTIPLIER as i32);
            let products = _mm256_mullo_epi32(_mm256_xor_si256(hashes, halves), multiplier);
            _mm256_xor_si256(products, _mm256_srli_epi32::<FOLD>(products))
        };
        let rows = self.rows(group, key);
        let mut hashes = vector(rows[0]);
        for (&limb, masks) in key.iter().zip(rows[1..].chunks_exact(2)) {
            for (half, &masks) in halves(limb).into_iter().zip(masks) {
                hashes = mix(
                    hashes,
                    _mm256_and_si256(_mm256_set1_epi32(half as i32), vector(masks)),
                );
            }
        }
        // SAFETY: as above.
        unsafe { std::mem::transmute::<__m256i, [u32; LANES]>(mix(hashes, _mm256_setzero_si256())) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_hashes_as_its_tuples_do() {
        let mut tuples = Tuples {
            tuples: Vec::new(),
            limbs: 2,
            bytes: Vec::new(),
            last_seed: 0,
        };
        (0..11).for_each(|shift| {
            _ = tuples.add(vec![u64::MAX << (5 * shift), 0xff_ffff_ffff >> shift])
        });
        let (probes, key) = (tuples.probes(), [0x0123_4567_89ab_cdef, 0x55_aa12_3456]);
        for (index, tuple) in tuples.tuples.iter().enumerate() {
            assert_eq!(
                probes.hash(index / LANES, &key)[index % LANES],
                tuple.hash(&key)
            );
        }
    }
}
