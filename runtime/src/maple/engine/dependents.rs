//! Which leaves rely on which answers, and their removal when an answer changes.

use rustc_hash::FxHashMap;

use super::{Datapath, Engine};
use crate::maple::network::{Fabric, Switch};
use crate::maple::tree::Leaf;
use crate::maple::value::Value;
use crate::maple::world::{FabricQuery, Query, has_patterns};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Dependent {
    pub(super) switch: Switch,
    pub(super) cache: u32,
    pub(super) leaf: Leaf,
}

impl Dependent {
    fn exists(self, datapaths: &[Datapath]) -> bool {
        datapaths[self.switch.index()].caches[self.cache as usize]
            .tree
            .contains(self.leaf)
    }
}

/// A leaf that goes stays listed under its other queries, until enough have gone to pay for a sweep.
#[derive(Default)]
pub(super) struct Dependents {
    fabric: FxHashMap<FabricQuery, Vec<Dependent>>,
    /// The commonest queries, under keys small enough to stay in the processor's cache.
    hosts: FxHashMap<u64, Vec<Dependent>>,
    others: FxHashMap<Query, Vec<Dependent>>,
    removals: usize,
}

fn host_key(query: &Query) -> Option<u64> {
    match *query {
        Query::Residence(host) => Some(host.mac() as u64),
        Query::Owner(ip) => Some(1 << 48 | u64::from(ip.to_bits())),
        _ => None,
    }
}

impl Dependents {
    pub(super) fn add(&mut self, queries: Vec<Query>, dependent: Dependent) {
        // A repeat does no harm, and looking for one costs a cache miss.
        let may_repeat_often = queries.len() > 8;
        for query in queries {
            let list = match (host_key(&query), query) {
                (Some(key), _) => self.hosts.entry(key).or_default(),
                (_, Query::Fabric(query)) => self.fabric.entry(query).or_default(),
                (_, query) => self.others.entry(query).or_default(),
            };
            if !may_repeat_often || list.last() != Some(&dependent) {
                list.push(dependent);
            }
        }
    }

    fn of(&self, query: &Query) -> &[Dependent] {
        let list =
            host_key(query).map_or_else(|| self.others.get(query), |key| self.hosts.get(&key));
        list.map_or(&[], Vec::as_slice)
    }

    fn take(&mut self, query: &Query) -> Vec<Dependent> {
        let list = host_key(query)
            .map_or_else(|| self.others.remove(query), |key| self.hosts.remove(&key));
        list.unwrap_or_default()
    }

    pub(super) fn note_removal(&mut self) {
        self.removals += 1;
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(Dependent) -> bool) {
        let sift = |list: &mut Vec<Dependent>| {
            list.retain(|&dependent| is_kept(dependent));
            !list.is_empty()
        };
        self.fabric.retain(|_, list| sift(list));
        self.hosts.retain(|_, list| sift(list));
        self.others.retain(|_, list| sift(list));
    }
}

impl Engine {
    pub(super) fn sweep_dependents(&mut self) {
        let leaves: usize = self.caches().map(|cache| cache.tree.leaves()).sum();
        if self.dependents.removals > leaves {
            self.dependents
                .retain(|dependent| dependent.exists(&self.datapaths));
            self.dependents.removals = 0;
        }
    }

    pub(super) fn is_relied_on(&self, query: &Query) -> bool {
        let mut dependents = self.dependents.of(query).iter();
        dependents.any(|dependent| dependent.exists(&self.datapaths))
    }

    fn remove_all(&mut self, dependents: Vec<Dependent>) {
        for Dependent {
            switch,
            cache,
            leaf,
        } in dependents
        {
            if self.datapaths[switch.index()].caches[cache as usize]
                .tree
                .remove(leaf)
            {
                self.counts.invalidated += 1;
                self.flush(switch, cache as usize);
            }
        }
    }

    /// Removes the leaves that relied on an answer which has just changed.
    pub(super) fn invalidate(&mut self, query: &Query) {
        self.world.version += 1;
        let dependents = self.dependents.take(query);
        self.remove_all(dependents);
    }

    pub(super) fn change_fabric(&mut self, change: impl FnOnce(&mut Fabric)) {
        self.world.version += 1;
        if let Some(routing) = &mut self.routing {
            routing.paths.forget_walks();
        }
        let before = self.world.fabric.clone();
        change(&mut self.world.fabric);
        let outdated = self
            .dependents
            .fabric
            .extract_if(|query, _| !query.has_same_answer(&before, &self.world.fabric));
        let dependents = outdated.flat_map(|(_, list)| list).collect();
        self.remove_all(dependents);
    }

    /// Sets or removes a key of a store, and says whether that changed anything.
    pub(super) fn change_store(&mut self, store: usize, key: Value, value: Option<Value>) -> bool {
        let entries = &mut self.world.stores[store].entries;
        if entries.get(&key) == value.as_ref() {
            return false;
        }
        let had_patterns = has_patterns(entries);
        match value {
            Some(value) => entries.insert(key.clone(), value),
            None => entries.remove(&key),
        };
        if has_patterns(entries) != had_patterns {
            self.invalidate(&Query::Patterns(store));
        }
        self.invalidate(&Query::Key(store, key));
        self.invalidate(&Query::Contents(store));
        true
    }
}
