//! Brings a switch that has just been reached into line with the engine, whichever of the two has
//! restarted, and takes one that was lost out of the network.

use pipewright_lang::ir::{Entry, TableId};
use pipewright_switch::Port;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Engine;
use super::outbox::{self, Lane, Write};
use crate::maple::network::Switch;
use crate::maple::tree::Operation;
use crate::p4runtime::Change;

impl Engine {
    /// The tables whose entries are all the engine's.
    pub(in crate::maple) fn owned_tables(&self, switch: Switch) -> Vec<TableId> {
        match self.generated() {
            Some(generated) => generated.program.tables.keys().collect(),
            None => self.asking_tables(switch),
        }
    }

    /// Writes the difference between what a switch was found to hold and what it should.
    pub(in crate::maple) fn connect(
        &mut self,
        switch: Switch,
        entries: Vec<(TableId, Entry)>,
        groups: Vec<(u32, Vec<(Port, u16)>)>,
    ) {
        self.outbox.set_online(switch, true);
        let mut found: FxHashSet<_> = entries.into_iter().collect();
        let mut groups: FxHashMap<_, _> = groups.into_iter().collect();
        let mut missing = Vec::new();
        if let Some(routing) = &self.routing {
            for (label, hop) in routing.paths.hops(switch) {
                let id = label.into();
                if let Some(replicas) = outbox::replicas(hop)
                    && groups.remove(&id).as_ref() != Some(&replicas)
                {
                    missing.push(Write::Change(Change::SetGroup { id, replicas }));
                }
                let entries = routing.generated.hop_entries(label, hop).into_iter();
                missing.extend(
                    entries
                        .filter(|entry| !found.remove(entry))
                        .map(outbox::insert),
                );
            }
        }
        // Rules come from the highest priority down, so a barrier goes in before what it guards.
        for cache in &self.datapaths[switch.index()].caches {
            let rules = cache.tree.rules().into_iter();
            let absent = rules.filter(|rule| !found.remove(&cache.binding.encode(rule)));
            missing.extend(
                absent.map(|rule| Write::Rule(cache.binding.clone(), Operation::Insert, rule)),
            );
        }
        // For the same reason strays go from the lowest priority up.
        let mut strays = Vec::from_iter(found);
        strays.sort_by_key(|(_, entry)| entry.priority);
        if self.routing.is_none() && !strays.is_empty() {
            let (count, name) = (strays.len(), self.world.roster.name(switch));
            tracing::info!("removing {count} entries from the policy's tables of {name}");
        }
        let stray_groups = groups
            .into_keys()
            .map(|id| Write::Change(Change::DeleteGroup { id }));
        for write in strays
            .into_iter()
            .map(outbox::delete)
            .chain(stray_groups)
            .chain(missing)
        {
            self.outbox.write(switch, Lane::Paths, write);
        }
        self.outbox.wait_for_own_paths(switch);
        self.change_fabric(|fabric| fabric.set_connected(switch, true));
    }

    /// Nothing is written to a switch that is out of reach, so it goes on forwarding as it was.
    pub(in crate::maple) fn disconnect(&mut self, switch: Switch) {
        self.outbox.set_online(switch, false);
        self.set_ports(switch, &[]);
        self.change_fabric(|fabric| fabric.set_connected(switch, false));
    }
}
