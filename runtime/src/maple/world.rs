//! All that a policy can read besides its packet, and the questions that it can ask of it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::network::{Fabric, Host, Hosts, Middlebox, Place, Roster, Switch};
use super::route::Edge;
use super::value::Value;

/// The most keys in one map or set.
const MAX_KEYS: usize = 1 << 22;

/// One of the policy's maps or sets.
#[derive(Clone, Debug, Default)]
pub(super) struct Store {
    pub(super) name: String,
    pub(super) is_set: bool,
    pub(super) entries: BTreeMap<Value, Value>,
    pub(super) default: Option<Value>,
    /// How long a key that the policy has written stays once no rule relies on it.
    pub(super) lifetime: Option<Duration>,
}

impl Store {
    /// Whether a key may be set to a value, or removed.
    pub(super) fn admit(&self, key: &Value, value: Option<&Value>) -> Result<(), String> {
        let Some(value) = value else {
            return Ok(());
        };
        let mut lasts =
            |part: &Value, _| !matches!(part, Value::Edge(_) | Value::Route(_) | Value::Path(_));
        if !key.all(0, &mut lasts) || !value.all(0, &mut lasts) {
            Err(
                "a map cannot keep an edge, a path or a route, which a failed link would outdate"
                    .to_owned(),
            )
        } else if self.is_set && *value != Value::Bool(true) {
            Err(format!(
                "`{}` is a set, so its members have no values",
                self.name
            ))
        } else if self.entries.len() >= MAX_KEYS && !self.entries.contains_key(key) {
            Err(format!("`{}` is full: it has {MAX_KEYS} keys", self.name))
        } else {
            Ok(())
        }
    }
}

/// Whether some key [is a pattern](Value::is_pattern).
pub(super) fn has_patterns(entries: &BTreeMap<Value, Value>) -> bool {
    let mut from_hosts = entries.range(Value::FIRST_PATTERN..);
    from_hosts.next().is_some_and(|(key, _)| key.is_pattern())
}

#[derive(Debug)]
pub(super) struct World {
    pub(super) roster: Roster,
    pub(super) fabric: Fabric,
    pub(super) hosts: Hosts,
    pub(super) stores: Vec<Store>,
    /// Counts changes, so that a run of the policy can tell whether it is still up to date.
    pub(super) version: u64,
}

impl World {
    pub(super) fn new(roster: Roster) -> Self {
        Self {
            fabric: Fabric::new(roster.switches().count()),
            roster,
            hosts: Hosts::default(),
            stores: Vec::new(),
            version: 0,
        }
    }

    /// The edge through a middlebox that is nearest to a switch.
    pub(super) fn edge_through(&self, middlebox: Middlebox, from: Switch) -> Option<Edge> {
        let places = self.roster.middleboxes[middlebox.0].1.iter();
        let edges = places.map(|&place| self.fabric.edge(place));
        let edges = edges.filter(|edge| edge.far_end().is_some());
        let distance = |edge: Edge| Some(self.fabric.way_back(from, edge.switch())?.count());
        let nearest = edges.filter_map(|edge| Some((distance(edge)?, edge))).min();
        nearest.map(|(_, edge)| edge)
    }

    pub(super) fn store_named(&self, name: &str) -> Option<usize> {
        self.stores.iter().position(|store| store.name == name)
    }
}

/// A question about the world. A rule stays until the answer to one of its questions changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Query {
    Fabric(FabricQuery),
    /// Which hosts there are.
    Hosts,
    /// Where a host is, if anywhere.
    Residence(Host),
    /// A host's first address.
    Address(Host),
    /// Who has an address.
    Owner(Ipv4Addr),
    /// The first host behind a port.
    Occupant(Place),
    /// One key of a store.
    Key(usize, Value),
    /// Whether a store [has patterns](has_patterns).
    Patterns(usize),
    /// All of a store.
    Contents(usize),
}

/// A question about switches and links. One link can change the answer to any of these, so they
/// are asked again after every change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum FabricQuery {
    Switches,
    Edge(Place),
    Edges(Switch),
    Way(Switch, Switch),
    Flood(Switch),
}

impl FabricQuery {
    pub(super) fn has_same_answer(self, a: &Fabric, b: &Fabric) -> bool {
        match self {
            Self::Switches => a.switches().eq(b.switches()),
            Self::Edge(place) => a.edge(place) == b.edge(place),
            Self::Edges(switch) => a.edges(switch).eq(b.edges(switch)),
            Self::Way(from, to) => match (a.way_back(from, to), b.way_back(from, to)) {
                (Some(a), Some(b)) => a.eq(b),
                (a, b) => a.is_none() && b.is_none(),
            },
            Self::Flood(root) => a.flood(root) == b.flood(root),
        }
    }
}
