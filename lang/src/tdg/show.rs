//! The graph as text, as JSON and as a picture. People count stages from 1.

use std::fmt;

use cranelift_entity::{EntityRef, EntitySet};
use serde_json::{Value, json};

use super::{Dependency, DependencyKind, Gress, NodeId, NodeKind, Tdg};
use crate::picture::{Picture, Tone};

const KINDS: [DependencyKind; 4] = [
    DependencyKind::Match,
    DependencyKind::Action,
    DependencyKind::Successor,
    DependencyKind::ReverseRead,
];

impl DependencyKind {
    fn look(self) -> (&'static str, Tone) {
        match self {
            Self::Match => ("match", Tone::Red),
            Self::Action => ("action", Tone::Blue),
            Self::Successor => ("successor", Tone::Grey),
            Self::ReverseRead => ("reverse-read", Tone::Green),
        }
    }
}

impl fmt::Display for Gress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ingress => "ingress",
            Self::Egress => "egress",
        })
    }
}

impl Tdg<'_> {
    fn name(&self, node: NodeId) -> String {
        match self.nodes[node].kind {
            NodeKind::Table(table) => self.program.tables[table].info.name.clone(),
            NodeKind::Condition(value) => {
                // Every table's outcome has the same name, so say whose it is.
                let mut edges = self.nodes[node].dependencies.iter();
                let outcome = edges.find(|edge| {
                    edge.kind == DependencyKind::Successor && !edge.through.is_empty()
                });
                let whose = outcome.map(|edge| format!(" of {}", self.name(edge.on)));
                format!(
                    "if {}{}",
                    self.program.show(value),
                    whose.unwrap_or_default()
                )
            }
        }
    }

    fn through(&self, dependency: &Dependency) -> Vec<String> {
        let locations = dependency.through.iter();
        locations
            .map(|location| location.name(self.program))
            .collect()
    }

    fn stage_names(&self, gress: Gress) -> Vec<Vec<String>> {
        let names = |stage: Vec<(NodeId, _)>| stage.iter().map(|&(id, _)| self.name(id)).collect();
        self.stages(gress).into_iter().map(names).collect()
    }

    /// The nodes, the edges, and the tables of each stage.
    pub fn to_json(&self) -> Value {
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for (id, node) in &self.nodes {
            let kind = match node.kind {
                NodeKind::Table(_) => "table",
                NodeKind::Condition(_) => "condition",
            };
            let (to, name, stage) = (id.index(), self.name(id), node.stage + 1);
            nodes.push(
                json!({"id": to, "kind": kind, "name": name, "gress": node.gress, "stage": stage}),
            );
            edges.extend(node.dependencies.iter().map(|edge| {
                let (from, through) = (edge.on.index(), self.through(edge));
                json!({"from": from, "to": to, "kind": edge.kind, "through": through})
            }));
        }
        let [ingress, egress] = [Gress::Ingress, Gress::Egress].map(|g| self.stage_names(g));
        json!({"nodes": nodes, "edges": edges, "stages": {"ingress": ingress, "egress": egress}})
    }

    /// The graph without the edges that others imply, and with only the strongest between two nodes.
    pub fn picture(&self) -> Picture {
        let mut picture = Picture::default();
        // For each node, all that it follows, and all that it follows by way of a match.
        let mut ancestors: Vec<[EntitySet<NodeId>; 2]> = Vec::new();
        for (id, node) in &self.nodes {
            let name = self.name(id);
            match node.kind {
                NodeKind::Table(_) => picture.node(
                    &format!("{name}\n{} stage {}", node.gress, node.stage + 1),
                    Tone::Blue,
                ),
                NodeKind::Condition(_) => picture.node(&name, Tone::Amber),
            };
            let [mut all, mut matched] = [EntitySet::new(), EntitySet::new()];
            // Nearest first, so that an edge comes after those that could imply it.
            for edges in node.dependencies.chunk_by(|a, b| a.on == b.on).rev() {
                let Dependency { on, kind, .. } = edges[0];
                let is_match = kind == DependencyKind::Match;
                if (if is_match { &matched } else { &all }).contains(on) {
                    continue;
                }
                picture.edge(on.index(), id.index(), "", kind.look().1);
                let [earlier, earlier_matched] = &ancestors[on.index()];
                all.extend(earlier.iter().chain([on]));
                matched.extend(if is_match { earlier } else { earlier_matched }.iter());
            }
            ancestors.push([all, matched]);
        }
        for (meaning, tone) in KINDS.map(DependencyKind::look) {
            picture.explain(tone, meaning);
        }
        picture
    }
}

impl fmt::Display for Tdg<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "stages (the tables of one stage may be looked up together)"
        )?;
        for gress in [Gress::Ingress, Gress::Egress] {
            for (stage, tables) in (1..).zip(self.stage_names(gress)) {
                writeln!(f, "  {gress} stage {stage}: {}", tables.join(", "))?;
            }
        }
        writeln!(f, "\ndependencies")?;
        for (id, node) in &self.nodes {
            for edge in &node.dependencies {
                let (from, to, kind) = (self.name(edge.on), self.name(id), edge.kind.look().0);
                match self.through(edge).join(", ").as_str() {
                    "" => writeln!(f, "  {from} -> {to}: {kind}")?,
                    through => writeln!(f, "  {from} -> {to}: {kind} ({through})")?,
                }
            }
        }
        Ok(())
    }
}
