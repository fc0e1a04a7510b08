//! Answers a miss: runs the policy, grows the tree, and sends the packet on its way.
//!
//! [`Engine::evaluate`] changes nothing, so the misses of different switches are evaluated at the
//! same time. [`Engine::commit`] evaluates again if the world has changed in between.

use std::hash::BuildHasher;
use std::time::Duration;

use pipewright_lang::ir::TableId;
use pipewright_switch::{Injection, Port};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Engine;
use super::binding::{Answer, Binding};
use super::dependents::Dependent;
use super::outbox::RouteLedger;
use crate::maple::headers::{Generated, RESUME_PORT};
use crate::maple::network::Switch;
use crate::maple::packet::{Asker, Notes};
use crate::maple::paths::Label;
use crate::maple::route::{Itinerary, Walk};
use crate::maple::trace::Tracer;
use crate::maple::tree::Inserted;
use crate::maple::{Decision, Fault, Packet};

/// How often the function of a table is run for one miss while it keeps changing its maps.
const MAX_RUNS: usize = 8;
/// How often one frame is handed back, each time after new rules, before it is given up.
const MAX_RETURNS: u8 = 64;
/// How often a fault at one place is logged.
const FAULT_INTERVAL: Duration = Duration::from_secs(5);

/// A frame that a switch has handed to the engine.
#[derive(Clone, Debug)]
pub(in crate::maple) struct Arrival {
    /// The table that missed and its key, or `None` for a frame that was trapped for discovery.
    pub(in crate::maple) miss: Option<(TableId, Vec<u128>)>,
    pub(in crate::maple) port: Port,
    /// It is empty if the switch could not run it again.
    pub(in crate::maple) frame: Vec<u8>,
}

enum Verdict {
    Call(Answer),
    Route(Way),
}

enum Way {
    /// A route that has been laid before.
    Known(Label),
    New(Itinerary, Option<Walk>),
}

impl Way {
    fn is_drop(&self) -> bool {
        matches!(self, Self::New(itinerary, _) if itinerary.visits.is_empty())
    }
}

/// One run of the policy.
pub(in crate::maple) struct Evaluation {
    version: u64,
    cache: usize,
    verdict: Result<Verdict, Fault>,
    notes: Notes,
}

/// Counts how often each frame has been handed back lately. One whose key differs each time, say
/// by a timestamp, would otherwise go round for ever.
#[derive(Default)]
pub(super) struct Returns([FxHashMap<u64, (u64, u8)>; 2]);

impl Returns {
    pub(super) fn age(&mut self) {
        self.0 = [std::mem::take(&mut self.0[1]), FxHashMap::default()];
    }

    /// Equal frames in one round of writes are a burst, not a loop, and count as one.
    fn allow(&mut self, arrival: &Arrival, round: u64) -> bool {
        let [old, new] = &mut self.0;
        let frame = FxBuildHasher.hash_one((arrival.port, &arrival.frame));
        let (last, count) = new
            .entry(frame)
            .or_insert_with(|| old.remove(&frame).unwrap_or((round, 0)));
        *count += u8::from(std::mem::replace(last, round) != round);
        *count < MAX_RETURNS || std::mem::take(count) == 0
    }
}

impl Engine {
    /// Runs the policy on a miss.
    pub(in crate::maple) fn evaluate(
        &self,
        switch: Switch,
        arrival: &Arrival,
    ) -> Option<Evaluation> {
        let (table, key) = arrival.miss.as_ref()?;
        let index = if self.routing.is_some() {
            0
        } else {
            self.cache_of(switch, *table)?.0
        };
        let cache = &self.datapaths[switch.index()].caches[index];
        let binding = &*cache.binding;
        let (asker, values) = match &binding.generated {
            Some(generated) => {
                let (parsed, values) = generated.layout.parse(&arrival.frame, arrival.port);
                (Asker::Network(&generated.layout, parsed), values)
            }
            None if key.len() == binding.view.keys.len() => {
                (Asker::Table(&binding.name), key.clone())
            }
            None => return None,
        };
        let tracer = Tracer::new(&binding.view, values, cache.may_test);
        let mut packet = Packet::new(&self.world, tracer, switch, &arrival.frame, asker);
        let verdict = self
            .logic
            .decide(binding, &mut packet)
            .and_then(|(decision, span)| {
                let verdict = self.verdict(switch, binding, decision, packet.is_changed());
                verdict.map_err(|fault| span.into_iter().fold(fault, Fault::at))
            });
        Some(Evaluation {
            version: self.world.version,
            cache: index,
            verdict,
            notes: packet.finish(),
        })
    }

    fn verdict(
        &self,
        switch: Switch,
        binding: &Binding,
        decision: Decision,
        has_edits: bool,
    ) -> Result<Verdict, Fault> {
        match (decision, self.routing.is_some()) {
            (Decision::Route(route), true) => {
                let walk = route.as_walk(switch).filter(|_| !has_edits);
                let recall = |walk| self.routing.as_ref()?.paths.recall(switch, walk);
                if let Some(label) = walk.and_then(recall) {
                    return Ok(Verdict::Route(Way::Known(label)));
                }
                let itinerary =
                    route.into_itinerary(switch, &self.world.fabric, &self.world.roster);
                Ok(Verdict::Route(Way::New(
                    itinerary.map_err(Fault::unplaced)?,
                    walk,
                )))
            }
            (Decision::Action(name, args), false) => binding.call(&name, args).map(Verdict::Call),
            (Decision::Route(route), false) if route.is_empty() => {
                binding.drop_action().map(Verdict::Call)
            }
            (Decision::Route(_), false) => {
                Err(Fault::unplaced("expected an action, found a route"))
            }
            (Decision::Action(..), true) => {
                Err(Fault::unplaced("expected a route, found an action"))
            }
        }
    }

    /// Acts on a frame from a switch, with its evaluation if that has been done.
    pub(in crate::maple) fn commit(
        &mut self,
        switch: Switch,
        arrival: Arrival,
        evaluation: Option<Evaluation>,
    ) {
        if !self.answers_probe(&arrival) {
            self.counts.misses += u64::from(arrival.miss.is_some());
            self.handle(switch, arrival, evaluation);
        }
    }

    pub(super) fn handle(
        &mut self,
        switch: Switch,
        arrival: Arrival,
        mut evaluation: Option<Evaluation>,
    ) {
        let Some(arrival) = self.admit(switch, arrival) else {
            return;
        };
        for _ in 0..MAX_RUNS {
            let current = evaluation
                .take()
                .filter(|done| done.version == self.world.version);
            let Some(Evaluation {
                cache,
                verdict,
                mut notes,
                ..
            }) = current.or_else(|| self.evaluate(switch, &arrival))
            else {
                return;
            };
            let search = notes
                .missing
                .take()
                .and_then(|(ip, query)| self.seek(ip, query));
            // A packet that the policy has a route for need not wait for the host.
            let is_routed = matches!(&verdict, Ok(Verdict::Route(way)) if !way.is_drop());
            if let Some(until) = search.filter(|_| !is_routed) {
                return self.park(switch, arrival, until);
            }
            let verdict = match verdict {
                Ok(verdict) => verdict,
                Err(fault) => return self.fail(switch, &fault),
            };
            let mut is_lasting = !notes.has_read_payload;
            for ((store, key), value) in std::mem::take(&mut notes.writes) {
                self.refresh(store, &key);
                is_lasting &= !self.change_store(store, key, value);
            }
            let outcome = match verdict {
                Verdict::Route(way) => self.route(switch, &arrival, &way, notes, is_lasting),
                // A table has no way to treat one packet alone, so it gets the answer that lasts.
                Verdict::Call(answer) if is_lasting => Ok(self.learn(switch, cache, notes, answer)),
                Verdict::Call(_) => Ok(false),
            };
            match outcome {
                Ok(true) if self.routing.is_none() => return self.hand_back(switch, arrival),
                Ok(true) => return,
                Ok(false) => {}
                Err(fault) => return self.fail(switch, &fault),
            }
        }
        self.fail(
            switch,
            &Fault::unplaced("a table's function changes a map every time that it runs"),
        );
    }

    /// Lays a route and sends the packet along it.
    fn route(
        &mut self,
        switch: Switch,
        arrival: &Arrival,
        way: &Way,
        notes: Notes,
        is_lasting: bool,
    ) -> Result<bool, Fault> {
        let Some(routing) = &mut self.routing else {
            return Ok(true);
        };
        let label = match *way {
            Way::Known(label) => {
                routing.paths.hold(switch, label);
                label
            }
            Way::New(ref itinerary, walk) => {
                let mut ledger = RouteLedger {
                    outbox: &mut self.outbox,
                    generated: &routing.generated,
                    start: switch,
                };
                let label =
                    match routing
                        .paths
                        .acquire(itinerary, &notes.edits, &mut ledger, self.now)
                    {
                        Ok(label) => label,
                        Err(full) => return Err(self.free_labels(full)),
                    };
                if let Some(walk) = walk {
                    routing.paths.remember(switch, walk, label);
                }
                label
            }
        };
        if is_lasting {
            self.learn(switch, 0, notes, Answer::Follow(label));
        } else {
            routing.paths.release(switch, label, self.now);
        }
        if !way.is_drop() {
            let frame = Generated::resume(label, arrival.port, &arrival.frame);
            self.counts.dropped += u64::from(!self.outbox.inject(
                switch,
                Injection::Ingress(RESUME_PORT),
                frame,
            ));
        }
        Ok(true)
    }

    /// Evicts the oldest leaf of every switch, since any may hold a label of the one that is `full`.
    fn free_labels(&mut self, full: Switch) -> Fault {
        for switch in self.world.roster.switches() {
            self.counts.evicted += u64::from(self.datapaths[switch.index()].caches[0].tree.evict());
            self.flush(switch, 0);
        }
        let name = self.world.roster.name(full);
        Fault::unplaced(format!(
            "65,535 different routes cross {name}; the oldest are being removed"
        ))
    }

    /// Adds a trace to a tree, and says whether that could be done.
    fn learn(&mut self, switch: Switch, index: usize, notes: Notes, mut answer: Answer) -> bool {
        let cache = &mut self.datapaths[switch.index()].caches[index];
        let mut evictions = 1;
        let is_learnt = loop {
            match cache.tree.insert(&notes.steps, answer) {
                Inserted::New(leaf) => {
                    let cache = index as u32;
                    self.dependents.add(
                        notes.queries,
                        Dependent {
                            switch,
                            cache,
                            leaf,
                        },
                    );
                    break true;
                }
                Inserted::Known(leaf, spare) => {
                    if !leaf.is_newer_than(cache.moments[0]) {
                        cache.tree.rewrite(leaf);
                    }
                    cache.tree.released.push(spare);
                    break true;
                }
                Inserted::NoRoom(spare) if cache.tree.leaves() == 0 => {
                    let name = self.world.roster.name(switch);
                    tracing::warn!(
                        "a table of {name} is too small for the policy's barriers; from now on its rules match exact values"
                    );
                    cache.tree.released.push(spare);
                    cache.may_test = false;
                    self.world.version += 1;
                    break false;
                }
                Inserted::NoRoom(spare) => {
                    self.counts.evicted +=
                        (0..evictions).filter(|_| cache.tree.evict()).count() as u64;
                    (answer, evictions) = (spare, 2 * evictions);
                }
            }
        };
        self.flush(switch, index);
        is_learnt
    }

    /// Has the switch run a frame again, once the rules written so far are in place.
    pub(super) fn hand_back(&mut self, switch: Switch, arrival: Arrival) {
        let returns = &mut self.datapaths[switch.index()].returns;
        let is_sent = !arrival.frame.is_empty()
            && returns.allow(&arrival, self.outbox.round(switch))
            && self
                .outbox
                .inject(switch, Injection::Ingress(arrival.port), arrival.frame);
        self.counts.dropped += u64::from(!is_sent);
    }

    pub(in crate::maple) fn last_fault(&self) -> Option<&str> {
        self.faults.1.as_deref()
    }

    fn fail(&mut self, switch: Switch, fault: &Fault) {
        self.counts.faults += 1;
        let (logged, last) = &mut self.faults;
        let message = last.insert(self.logic.describe(fault));
        if logged
            .get(&fault.span())
            .is_none_or(|&then| self.now >= then + FAULT_INTERVAL)
        {
            logged.insert(fault.span(), self.now);
            tracing::error!(
                "{message} (a packet at {} is dropped)",
                self.world.roster.name(switch)
            );
        }
    }
}
