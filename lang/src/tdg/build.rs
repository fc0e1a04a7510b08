//! Finds the dependencies in one pass over a gress, by tracking which nodes last wrote and read each
//! location. Two arms of a branch each start from the same facts, so they never depend on each other.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use super::access::{Access, Location};
use super::{Dependency, DependencyKind, Gress, Node, NodeId, NodeKind};
use crate::Span;
use crate::ir::{Block, Expr, Label, Program, Stmt, StmtKind, TableId};

/// A node whose work has flowed into a location.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Source {
    node: NodeId,
    /// Whether it is only a table's `hit` or `action_run`.
    is_outcome: bool,
}

/// What is known of a location at some point.
#[derive(Clone, Default)]
struct Facts {
    sources: BTreeSet<Source>,
    /// The nodes that have read it since a table last wrote it.
    readers: BTreeSet<NodeId>,
}

/// The edges into a node, each with what it is about.
type Edges = BTreeMap<(NodeId, DependencyKind), Vec<Location>>;

struct Builder<'p, 'n> {
    program: &'p Program,
    gress: Gress,
    nodes: &'n mut PrimaryMap<NodeId, Node<'p>>,
    /// What each enclosing arm has changed, innermost last.
    layers: Vec<FxHashMap<Location, Facts>>,
    /// The innermost enclosing condition.
    guard: Option<NodeId>,
    /// The enclosing scopes that hold tables.
    scopes: Vec<Label>,
    /// The conditions that may have left one of those scopes by now.
    exits: BTreeSet<(Label, NodeId)>,
}

pub(super) fn add_gress<'p>(
    program: &'p Program,
    gress: Gress,
    block: &'p Block,
    nodes: &mut PrimaryMap<NodeId, Node<'p>>,
) {
    let mut builder = Builder {
        program,
        gress,
        nodes,
        layers: vec![FxHashMap::default()],
        guard: None,
        scopes: Vec::new(),
        exits: BTreeSet::new(),
    };
    builder.block(block);
}

impl<'p> Builder<'p, '_> {
    fn facts(&self, location: Location) -> Option<&Facts> {
        self.layers
            .iter()
            .rev()
            .find_map(|layer| layer.get(&location))
    }

    fn facts_mut(&mut self, location: Location) -> &mut Facts {
        let (top, outer) = self
            .layers
            .split_last_mut()
            .expect("there is always a layer");
        top.entry(location).or_insert_with(|| {
            let inherited = outer.iter().rev().find_map(|layer| layer.get(&location));
            inherited.cloned().unwrap_or_default()
        })
    }

    fn sources(&self, location: Location) -> impl Iterator<Item = Source> {
        self.facts(location)
            .into_iter()
            .flat_map(|facts| &facts.sources)
            .copied()
    }

    /// The conditions that decide whether the current point is reached.
    fn deciders(&self) -> impl Iterator<Item = NodeId> {
        self.exits.iter().map(|&(_, node)| node).chain(self.guard)
    }

    /// Whether `stmt` applies a table or can skip one.
    fn steers(&self, stmt: &Stmt) -> bool {
        match &stmt.kind {
            StmtKind::Apply { .. } => true,
            StmtKind::Leave(label) => self.scopes.contains(label),
            _ => stmt
                .blocks()
                .into_iter()
                .flatten()
                .any(|inner| self.steers(inner)),
        }
    }

    fn block(&mut self, block: &'p Block) {
        for stmt in block {
            match &stmt.kind {
                _ if !self.steers(stmt) => self.plain(stmt),
                StmtKind::Apply { table, .. } => self.apply(*table, stmt),
                StmtKind::If {
                    condition: value, ..
                }
                | StmtKind::Switch { value, .. } => {
                    self.branch(value, stmt);
                }
                StmtKind::Scope(label, body) => {
                    self.scopes.push(*label);
                    self.block(body);
                    self.scopes.pop();
                    if !self.scopes.contains(label) {
                        self.exits.retain(|(left, _)| left != label);
                    }
                }
                StmtKind::Leave(label) => {
                    if let Some(guard) = self.guard {
                        // The guard itself depends on the earlier exits.
                        self.exits
                            .retain(|&(left, node)| left != *label || node > guard);
                        self.exits.insert((*label, guard));
                    }
                }
                _ => stmt.blocks().into_iter().for_each(|body| self.block(body)),
            }
        }
    }

    /// Passes on what flows into a statement that is no node.
    fn plain(&mut self, stmt: &Stmt) {
        let access = Access::of_code(self.program, std::slice::from_ref(stmt));
        let decided = self.deciders().map(|node| Source {
            node,
            is_outcome: false,
        });
        let read = access.reads.iter().flat_map(|&read| self.sources(read));
        let sources: BTreeSet<Source> = read.chain(decided).collect();
        let overwrites = match stmt.kind {
            StmtKind::Assign(place, _) => {
                place == self.program.place(place.field) && self.exits.is_empty()
            }
            _ => false,
        };
        for location in access.writes {
            let facts = self.facts_mut(location);
            if overwrites {
                facts.sources.clear();
            }
            facts.sources.extend(&sources);
        }
    }

    fn apply(&mut self, id: TableId, stmt: &Stmt) {
        let table = &self.program.tables[id];
        let (keys, actions) = (
            Access::of_keys(table),
            Access::of_actions(self.program, table),
        );
        let mut edges = Edges::new();
        let mut depend = |on, kind, location| edges.entry((on, kind)).or_default().push(location);
        for &key in &keys.reads {
            self.sources(key)
                .for_each(|s| depend(s.node, DependencyKind::Match, key));
        }
        for &used in actions.reads.union(&actions.writes) {
            self.sources(used)
                .for_each(|s| depend(s.node, DependencyKind::Action, used));
        }
        for &written in &actions.writes {
            for &reader in self.facts(written).iter().flat_map(|facts| &facts.readers) {
                depend(reader, DependencyKind::ReverseRead, written);
            }
        }
        let node = self.add(NodeKind::Table(id), edges, stmt.span);
        for &read in keys.reads.union(&actions.reads) {
            self.facts_mut(read).readers.insert(node);
        }
        // Whoever depends on this node now depends, through it, on what came before.
        let written = actions.writes.into_iter().map(|location| (location, false));
        let outcomes = stmt
            .targets()
            .into_iter()
            .map(|f| (Location::Field(f), true));
        for (location, is_outcome) in written.chain(outcomes) {
            *self.facts_mut(location) = Facts {
                sources: [Source { node, is_outcome }].into(),
                readers: BTreeSet::new(),
            };
        }
    }

    fn branch(&mut self, value: &'p Expr, stmt: &'p Stmt) {
        let reads = Access::of_expr(value).reads;
        let mut edges = Edges::new();
        for &read in &reads {
            for Source { node, is_outcome } in self.sources(read) {
                let kind = if is_outcome {
                    DependencyKind::Successor
                } else {
                    DependencyKind::Match
                };
                edges.entry((node, kind)).or_default().push(read);
            }
        }
        let node = self.add(NodeKind::Condition(value), edges, stmt.span);
        for read in reads {
            self.facts_mut(read).readers.insert(node);
        }

        let (outer_guard, earlier_exits) =
            (self.guard.replace(node), std::mem::take(&mut self.exits));
        let mut exits = BTreeSet::new();
        let mut merged = FxHashMap::<Location, (Facts, usize)>::default();
        let arms = stmt.blocks();
        for arm in &arms {
            self.layers.push(FxHashMap::default());
            self.block(arm);
            exits.append(&mut self.exits);
            for (location, facts) in self.layers.pop().unwrap_or_default() {
                let (all, arms) = merged.entry(location).or_default();
                all.sources.extend(facts.sources);
                all.readers.extend(facts.readers);
                *arms += 1;
            }
        }
        for (location, (facts, changed_in)) in merged {
            let before = self.facts_mut(location);
            if changed_in == arms.len() {
                *before = Facts::default();
            }
            before.sources.extend(facts.sources);
            before.readers.extend(facts.readers);
        }
        // An exit from within depends on the earlier ones, and so stands for them.
        let is_implied = |label: Label| exits.iter().any(|&(left, _)| left == label);
        self.exits = earlier_exits
            .into_iter()
            .filter(|&(label, _)| !is_implied(label))
            .collect();
        self.exits.append(&mut exits);
        self.guard = outer_guard;
    }

    fn add(&mut self, kind: NodeKind<'p>, mut edges: Edges, span: Span) -> NodeId {
        for decider in self.deciders() {
            edges
                .entry((decider, DependencyKind::Successor))
                .or_default();
        }
        let dependency = |((on, kind), mut through): (_, Vec<Location>)| {
            through.dedup();
            Dependency { on, kind, through }
        };
        self.nodes.push(Node {
            kind,
            gress: self.gress,
            stage: 0,
            dependencies: edges.into_iter().map(dependency).collect(),
            span,
        })
    }
}
