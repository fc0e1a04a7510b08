//! A set of records and the indexes that find them. It knows keys, but nothing of actions.
//!
//! One writer at a time changes it while any number of workers search it. A search sees each
//! entry either whole or not at all.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Mutex, MutexGuard};

use super::classifier::Classifier;
use super::hash::HashIndex;
use super::key::{Form, KeyShape};
use super::records::{self, Head, RecordId, Records};
use super::settled::{Premise, Reliance};
use super::shortlist::Shortlist;
use super::trie::Trie;
use crate::epoch::{Epochs, Recycler, lock};
use crate::memory::Region;

/// The widest exact key that indexes an array: a port and a few flags.
const MAX_ARRAY_BITS: u32 = 20;

/// With fewer entries, a hash table or a trie stays in the cache.
pub(crate) const LARGE: u32 = 1 << 15;

/// What packets search.
pub(crate) enum Matcher {
    /// The index of identities itself.
    Hash,
    /// Prefixes, and exact keys so narrow that the trie is just an array.
    Trie(Trie),
    Classifier(Classifier),
}

/// What a record does: a [`Head::action`] and its arguments.
pub(crate) struct Call {
    pub(crate) action: u16,
    pub(crate) arguments: Vec<u64>,
}

impl Call {
    /// One of the [`Head`]'s codes that takes no arguments.
    pub(crate) fn bare(action: u16) -> Self {
        let arguments = Vec::new();
        Self { action, arguments }
    }
}

pub(crate) struct Store {
    pub(crate) shape: KeyShape,
    pub(crate) size: u32,
    pub(crate) records: Records,
    pub(crate) identities: HashIndex,
    pub(crate) matcher: Matcher,
    /// What generated code searches in place of a classifier that has few rules.
    pub(crate) shortlist: Option<Shortlist>,
    /// One cell: the record that a miss runs.
    pub(crate) default: Region<AtomicU32>,
    /// Changes after each change to the entries, and before any record is reused. It is never 0.
    pub(crate) version: AtomicU64,
    len: AtomicU32,
    ledger: Mutex<Ledger>,
}

/// What only the writer needs to know.
struct Ledger {
    /// Each handle's record, or 0.
    by_handle: Vec<RecordId>,
    free_handles: BTreeSet<u32>,
    end: u32,
    recycler: Recycler,
    reliance: Reliance,
}

impl Store {
    /// An empty store whose records have room for `arguments` limbs of arguments.
    pub(crate) fn new(
        mut shape: KeyShape,
        size: u32,
        arguments: usize,
        epochs: &Epochs,
    ) -> io::Result<Self> {
        let count = size as usize;
        let matcher = match (shape.form, Trie::cells_for(count, shape.width)) {
            (Form::Exact, _) if shape.width > MAX_ARRAY_BITS => Matcher::Hash,
            (Form::Exact, _) => Matcher::Trie(Trie::array(shape.width, epochs)?),
            (Form::Prefix, Some(cells)) => Matcher::Trie(Trie::new(cells, shape.width, epochs)?),
            (form, _) => {
                if form == Form::Prefix {
                    shape.form = Form::MaskedPrefix;
                }
                Matcher::Classifier(Classifier::new(count, &shape, epochs)?)
            }
        };
        let links = match matcher {
            Matcher::Classifier(_) => Classifier::LINKS,
            _ => 0,
        };
        // Beyond the entries: the default, a replacement being written, and those still draining.
        let spare = 2 + Recycler::SLACK;
        let records = Records::new(count + spare, arguments, shape.identity_limbs(), links)?;
        let shortlist = (links > 0).then(|| Shortlist::new(&shape, &records, epochs));
        Ok(Self {
            shortlist: shortlist.transpose()?,
            ledger: Mutex::new(Ledger {
                by_handle: Vec::new(),
                free_handles: BTreeSet::new(),
                end: records.stride as u32,
                recycler: Recycler::new(epochs),
                reliance: Reliance::new(epochs),
            }),
            shape,
            size,
            records,
            identities: HashIndex::new(count)?,
            matcher,
            default: Region::new(1)?,
            version: AtomicU64::new(1),
            len: AtomicU32::new(0),
        })
    }

    pub(crate) fn len(&self) -> u32 {
        self.len.load(Relaxed)
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    /// Whether [searching](Self::search) for a batch of keys now beats searching for each alone.
    pub(crate) fn prefers_batches(&self) -> bool {
        match self.matcher {
            Matcher::Classifier(_) => self.len() as usize > Shortlist::MAX_RULES,
            _ => self.len() >= LARGE,
        }
    }

    pub(crate) fn default_record(&self) -> RecordId {
        self.default[0].load(Acquire)
    }

    /// Waits for the other writers. Records stay as they are for as long as the result is held.
    pub(crate) fn writer(&self) -> Writer<'_> {
        Writer {
            store: self,
            ledger: lock(&self.ledger),
        }
    }

    /// Of two entries that match a key, the one with the greater rank wins.
    pub(crate) fn rank(&self, record: RecordId) -> u64 {
        match self.matcher {
            Matcher::Classifier(_) => Classifier::rank(&self.records, record),
            _ => self.length(record).into(),
        }
    }

    /// The length of the prefix in a record of a trie.
    fn length(&self, record: RecordId) -> u32 {
        let length = self.records.identity(record).get(self.shape.limbs);
        length.map_or(self.shape.width, |length| length.load(Relaxed) as u32)
    }

    /// The record that takes over a prefix's slots in the trie when that prefix goes, or 0.
    fn heir(&self, trie: &Trie, prefix: &[u64], length: u32) -> RecordId {
        if self.shape.form == Form::Exact {
            return 0;
        }
        let heir = trie.lengths_beside(length).rev().find_map(|shorter| {
            let mut identity = self.shape.prefix_mask(shorter);
            identity.iter_mut().zip(prefix).for_each(|(a, b)| *a &= b);
            identity.push(shorter.into());
            self.identities.find(&self.records, &identity)
        });
        heir.unwrap_or(0)
    }
}

/// The right to change a [`Store`].
pub(crate) struct Writer<'a> {
    store: &'a Store,
    ledger: MutexGuard<'a, Ledger>,
}

impl Writer<'_> {
    pub(crate) fn find(&self, identity: &[u64]) -> Option<u32> {
        let records = &self.store.records;
        let record = self.store.identities.find(records, identity)?;
        Some(Head::of(records.get(record)).handle)
    }

    pub(crate) fn record(&self, handle: u32) -> Option<RecordId> {
        let record = *self.ledger.by_handle.get(handle as usize)?;
        (record != 0).then_some(record)
    }

    /// Every entry's handle and record, by handle.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (u32, RecordId)> {
        let all = (0..).zip(self.ledger.by_handle.iter().copied());
        all.filter(|&(_, record)| record != 0)
    }

    pub(crate) fn identity(&self, record: RecordId) -> Vec<u64> {
        records::load(self.store.records.identity(record)).collect()
    }

    /// The handle that the next entry will get, which is the lowest free one; `None` when full.
    pub(crate) fn next_handle(&self) -> Option<u32> {
        let freed = self.ledger.free_handles.first().copied();
        let handle = freed.unwrap_or(self.ledger.by_handle.len() as u32);
        (handle < self.store.size).then_some(handle)
    }

    /// Makes `premise` fail before the next write, unless this store is written too often.
    pub(crate) fn uphold(&mut self, premise: &Premise) -> bool {
        self.ledger.reliance.uphold(premise)
    }

    fn write(&mut self, handle: u32, call: &Call, identity: &[u64]) -> RecordId {
        let (records, ledger) = (&self.store.records, &mut *self.ledger);
        ledger.reliance.end();
        let record = ledger.recycler.take(&mut ledger.end, records.stride);
        let action = call.action;
        records.write(record, Head { handle, action }, &call.arguments, identity);
        record
    }

    /// Adds an identity that is not there yet, under a free handle.
    pub(crate) fn insert(&mut self, handle: u32, identity: &[u64], call: &Call) {
        let store = self.store;
        let new = self.write(handle, call, identity);
        let Ledger {
            by_handle,
            free_handles,
            ..
        } = &mut *self.ledger;
        if !free_handles.remove(&handle) {
            free_handles.extend(by_handle.len() as u32..handle);
            by_handle.resize(handle as usize + 1, 0);
        }
        by_handle[handle as usize] = new;
        store.identities.insert(identity, new);
        match &store.matcher {
            Matcher::Hash => {}
            Matcher::Trie(trie) => {
                let length = store.length(new);
                let yields = |old| old == 0 || store.length(old) < length;
                let prefix = &identity[..store.shape.limbs];
                trie.update(prefix, length, &|old| if yields(old) { new } else { old });
            }
            Matcher::Classifier(rules) => rules.insert(&store.records, new, &store.shape),
        }
        store.len.fetch_add(1, Relaxed);
        self.announce();
    }

    /// Gives the entry in record `old` another call.
    pub(crate) fn replace(&mut self, old: RecordId, call: &Call) {
        let (store, identity) = (self.store, self.identity(old));
        let handle = Head::of(store.records.get(old)).handle;
        let new = self.write(handle, call, &identity);
        let was_hit = store.records.get(old)[0].load(Relaxed) & Head::HIT;
        store.records.get(new)[0].fetch_or(was_hit, Relaxed);
        self.ledger.by_handle[handle as usize] = new;
        store.identities.replace(&store.records, &identity, new);
        match &store.matcher {
            Matcher::Hash => {}
            Matcher::Trie(trie) => {
                let (prefix, length) = (&identity[..store.shape.limbs], store.length(old));
                trie.update(prefix, length, &|held| if held == old { new } else { held });
            }
            Matcher::Classifier(rules) => rules.replace(&store.records, old, new),
        }
        self.announce();
        self.ledger.recycler.retire(old);
    }

    /// Removes the entry in record `old`.
    pub(crate) fn remove(&mut self, old: RecordId) {
        let (store, identity) = (self.store, self.identity(old));
        let handle = Head::of(store.records.get(old)).handle;
        self.ledger.reliance.end();
        store.identities.remove(&store.records, &identity);
        match &store.matcher {
            Matcher::Hash => {}
            Matcher::Trie(trie) => {
                let (prefix, length) = (&identity[..store.shape.limbs], store.length(old));
                let heir = store.heir(trie, prefix, length);
                trie.update(prefix, length, &|held| {
                    if held == old { heir } else { held }
                });
            }
            Matcher::Classifier(rules) => rules.remove(&store.records, old),
        }
        self.ledger.by_handle[handle as usize] = 0;
        self.ledger.free_handles.insert(handle);
        store.len.fetch_sub(1, Relaxed);
        self.announce();
        self.ledger.recycler.retire(old);
    }

    /// Brings up to date what was made from the entries.
    fn announce(&self) {
        let store = self.store;
        match &store.shortlist {
            Some(list) if store.len() as usize <= Shortlist::MAX_RULES => {
                let mut rules: Vec<RecordId> = self.entries().map(|(_, record)| record).collect();
                rules.sort_by_key(|&rule| Reverse(store.rank(rule)));
                list.publish(&store.records, &rules);
            }
            Some(list) => list.withdraw(),
            None => {}
        }
        store.version.fetch_add(1, Release);
    }

    pub(crate) fn set_default(&mut self, call: &Call) {
        let new = self.write(0, call, &[]);
        match self.store.default[0].swap(new, Release) {
            0 => {}
            old => self.ledger.recycler.retire(old),
        }
    }
}
