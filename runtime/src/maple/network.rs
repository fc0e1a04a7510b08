//! What is known of the network: switches, the links between them, and hosts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::{Arc, OnceLock};

use pipewright_switch::Port;
use rustc_hash::FxHashMap;

use super::route::Edge;
use crate::topology::{End, Topology};

/// One of the switches that the controller was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Switch(pub(super) u16);

impl Switch {
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

/// A host, which is known by its hardware address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Host(pub(super) [u8; 6]);

impl Host {
    /// Its hardware address, as a field would hold it.
    pub fn mac(self) -> u128 {
        self.0
            .iter()
            .fold(0, |mac, &octet| mac << 8 | u128::from(octet))
    }

    /// The host that would have this address. No host has that of a group.
    pub(super) fn with_mac(mac: u128) -> Option<Self> {
        let octets: [u8; 6] = *mac.to_be_bytes().last_chunk()?;
        (mac != 0 && mac >> 48 == 0 && octets[0] & 1 == 0).then_some(Self(octets))
    }
}

/// A node with a fixed function, which passes each frame on by the link that it did not come by.
/// To a route it is therefore one edge, which is taken only where a path names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Middlebox(pub(super) usize);

/// A port of a switch.
pub(super) type Place = (Switch, Port);

/// A host that a topology file tells of.
#[derive(Clone, Debug)]
pub(super) struct Resident {
    pub(super) name: String,
    pub(super) host: Host,
    pub(super) ip: Option<Ipv4Addr>,
    pub(super) place: Option<Place>,
}

/// Names, and what a topology file leads discovery to expect. It never changes.
#[derive(Clone, Debug, Default)]
pub(super) struct Roster {
    /// Each switch's name and number.
    switches: Vec<(String, u16)>,
    pub(super) residents: Vec<Resident>,
    /// Each middlebox's name, and the one or two ports that lead to it.
    pub(super) middleboxes: Vec<(String, Vec<Place>)>,
    /// For each port that the file lists, the switch port at the other end, if it is no host's.
    pub(super) cabling: BTreeMap<Place, Option<Place>>,
}

impl Roster {
    pub(super) fn new(names: &[String], topology: Option<&Topology>) -> Self {
        let listed = topology.map_or(&[][..], |topology| &topology.switches);
        let number = |name: &str, position: usize| {
            let in_file = listed.iter().find(|switch| switch.name == name);
            let in_name = || name.strip_prefix('s')?.parse().ok();
            in_file
                .map(|switch| switch.number)
                .or_else(in_name)
                .unwrap_or(position as u16 + 1)
        };
        let switches = names
            .iter()
            .enumerate()
            .map(|(at, name)| (name.clone(), number(name, at)));
        let mut roster = Self {
            switches: switches.collect(),
            ..Self::default()
        };
        if let Some(topology) = topology {
            roster.expect(topology);
        }
        roster
    }

    fn expect(&mut self, topology: &Topology) {
        let (hosts, boxes): (Vec<_>, Vec<_>) =
            (topology.hosts.iter()).partition(|host| host.middlebox.is_none());
        self.middleboxes
            .extend(boxes.iter().map(|host| (host.name.clone(), Vec::new())));
        self.residents.extend(hosts.iter().map(|host| Resident {
            name: host.name.clone(),
            host: Host(host.mac),
            ip: host.ip.map(|(ip, _)| ip),
            place: None,
        }));
        let ours: Vec<_> = topology
            .switches
            .iter()
            .map(|s| self.switch_named(&s.name))
            .collect();
        let place = |end| match end {
            End::Switch(switch, port) => Some((ours[switch]?, port)),
            End::Host(_) => None,
        };
        // A host's addresses are those of its first link.
        for [a, b] in topology.links.iter().map(|link| link.ends) {
            for (near, far) in [(a, b), (b, a)] {
                let Some(near) = place(near) else { continue };
                self.cabling.insert(near, place(far));
                if let End::Host(host) = far {
                    match host.checked_sub(hosts.len()) {
                        Some(middlebox) => self.middleboxes[middlebox].1.push(near),
                        None => _ = self.residents[host].place.get_or_insert(near),
                    }
                }
            }
        }
    }

    pub(super) fn switches(&self) -> impl Iterator<Item = Switch> + use<> {
        (0..self.switches.len() as u16).map(Switch)
    }

    pub(super) fn name(&self, switch: Switch) -> &str {
        &self.switches[switch.index()].0
    }

    pub(super) fn number(&self, switch: Switch) -> u16 {
        self.switches[switch.index()].1
    }

    pub(super) fn switch_named(&self, name: &str) -> Option<Switch> {
        self.switches().find(|&switch| self.name(switch) == name)
    }

    pub(super) fn host_named(&self, name: &str) -> Option<Host> {
        let resident = self
            .residents
            .iter()
            .find(|resident| resident.name == name)?;
        Some(resident.host)
    }

    pub(super) fn middlebox_named(&self, name: &str) -> Option<Middlebox> {
        let mut boxes = self.middleboxes.iter();
        boxes.position(|(own, _)| own == name).map(Middlebox)
    }

    pub(super) fn middlebox_name(&self, middlebox: Middlebox) -> &str {
        &self.middleboxes[middlebox.0].0
    }

    /// A host's name, or else its hardware address.
    pub(super) fn host_name(&self, host: Host) -> String {
        match self.residents.iter().find(|resident| resident.host == host) {
            Some(resident) => resident.name.clone(),
            None => host.0.map(|octet| format!("{octet:02x}")).join(":"),
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        let hosts = self.residents.iter().map(|resident| &*resident.name);
        let boxes = self.middleboxes.iter().map(|(name, _)| &**name);
        hosts
            .chain(self.switches.iter().map(|(name, _)| &**name))
            .chain(boxes)
    }
}

/// What is at the other end of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Peer {
    /// The port is down, or it is not known yet what it leads to.
    Nothing,
    Hosts,
    Switch(Switch, Port),
}

/// For each switch, the last edge of the shortest way to it from one root.
type Spanning = Vec<Option<Edge>>;

/// The switches and their ports.
#[derive(Clone, Debug)]
pub(super) struct Fabric {
    /// For each switch that is connected, the ports that lead somewhere.
    ports: Vec<Option<BTreeMap<Port, Peer>>>,
    /// The ports whose edges go through a middlebox.
    pub(super) detours: BTreeSet<Place>,
    /// By root, each worked out when it is first wanted.
    spanning: Arc<[OnceLock<Spanning>]>,
}

impl Fabric {
    pub(super) fn new(switches: usize) -> Self {
        Self {
            ports: vec![None; switches],
            detours: BTreeSet::new(),
            spanning: (0..switches).map(|_| OnceLock::new()).collect(),
        }
    }

    pub(super) fn set_connected(&mut self, switch: Switch, is_connected: bool) {
        self.ports[switch.index()] = is_connected.then(BTreeMap::new);
    }

    pub(super) fn set_peer(&mut self, (switch, port): Place, peer: Peer) {
        let Some(ports) = &mut self.ports[switch.index()] else {
            return;
        };
        let old = match peer {
            Peer::Nothing => ports.remove(&port),
            _ => ports.insert(port, peer),
        };
        if matches!(peer, Peer::Switch(..)) || matches!(old, Some(Peer::Switch(..))) {
            self.spanning = self.ports.iter().map(|_| OnceLock::new()).collect();
        }
    }

    pub(super) fn is_connected(&self, switch: Switch) -> bool {
        self.ports[switch.index()].is_some()
    }

    pub(super) fn switches(&self) -> impl Iterator<Item = Switch> {
        (0..self.ports.len() as u16)
            .map(Switch)
            .filter(|&switch| self.is_connected(switch))
    }

    pub(super) fn edge(&self, (switch, port): Place) -> Edge {
        let peer = self.ports[switch.index()]
            .as_ref()
            .and_then(|ports| ports.get(&port));
        Edge::new(switch, port, peer.copied().unwrap_or(Peer::Nothing))
    }

    /// The edges that leave a switch, by port.
    pub(super) fn edges(&self, switch: Switch) -> impl Iterator<Item = Edge> {
        let ports = self.ports[switch.index()].iter().flatten();
        ports.map(move |(&port, &peer)| Edge::new(switch, port, peer))
    }

    /// Breadth first, by the lowest port. Any part of such a way is the way between its own ends,
    /// so ways from one switch make a tree and ways to one switch share their rules.
    fn spanning(&self, root: Switch) -> &Spanning {
        self.spanning[root.index()].get_or_init(|| {
            let mut arrivals = vec![None; self.ports.len()];
            let mut frontier = VecDeque::from([root]);
            while let Some(switch) = frontier.pop_front() {
                for edge in self.edges(switch) {
                    if let Some((next, _)) = edge.far_end()
                        && next != root
                        && arrivals[next.index()].is_none()
                        && !self.detours.contains(&(switch, edge.port()))
                    {
                        arrivals[next.index()] = Some(edge);
                        frontier.push_back(next);
                    }
                }
            }
            arrivals
        })
    }

    /// The edges of the shortest way between two switches, from the last to the first.
    pub(super) fn way_back(&self, from: Switch, to: Switch) -> Option<impl Iterator<Item = Edge>> {
        let arrivals = self.spanning(from);
        let last = arrivals[to.index()];
        let edges = std::iter::successors(last, |edge| arrivals[edge.switch().index()]);
        (from == to || last.is_some()).then_some(edges)
    }

    /// The edges of a tree from `root` to every port that leads to hosts.
    pub(super) fn flood(&self, root: Switch) -> Vec<Edge> {
        let mut edges = Vec::new();
        let mut is_reached = vec![false; self.ports.len()];
        for switch in self.switches() {
            let mut exits = self
                .edges(switch)
                .filter(|edge| edge.peer() == Peer::Hosts)
                .peekable();
            if let (Some(_), Some(way)) = (exits.peek(), self.way_back(root, switch)) {
                let is_new = |edge: &Edge| {
                    let next = edge.far_end().map_or(root, |(next, _)| next);
                    !std::mem::replace(&mut is_reached[next.index()], true)
                };
                edges.extend(way.take_while(is_new).chain(exits));
            }
        }
        edges
    }
}

#[derive(Clone, Debug)]
pub(super) struct Residence {
    pub(super) place: Place,
    /// Its IPv4 addresses, the oldest first.
    pub(super) ips: Vec<Ipv4Addr>,
}

/// The hosts that have been seen.
#[derive(Debug, Default)]
pub(super) struct Hosts {
    pub(super) residences: FxHashMap<Host, Residence>,
    pub(super) by_ip: FxHashMap<Ipv4Addr, Host>,
    /// The hosts behind each port, the oldest first.
    pub(super) by_place: FxHashMap<Place, Vec<Host>>,
}

impl Hosts {
    pub(super) fn sorted(&self) -> Vec<Host> {
        let mut hosts: Vec<_> = self.residences.keys().copied().collect();
        hosts.sort_unstable();
        hosts
    }

    pub(super) fn at(&self, place: Place) -> &[Host] {
        self.by_place.get(&place).map_or(&[], Vec::as_slice)
    }
}
