//! The commands of the engine's prompt.

use std::path::Path;
use std::time::Duration;

use pipewright_lang::picture::{Picture, Tone};
use pipewright_lang::policy::Expr;
use pipewright_lang::{Sources, suggest};

use super::binding::Answer;
use super::{Cache, Engine};
use crate::maple::Error;
use crate::maple::network::Switch;
use crate::maple::paths::{Label, NO_LABEL};
use crate::maple::tree::{Effect, Line, Table};
use crate::maple::value::Value;

const COMMANDS: [(&str, &str, &str); 18] = [
    (
        "rules",
        "[SWITCH]",
        "the rules that the policy has made, from the highest priority down",
    ),
    ("tree", "[SWITCH]", "the trace trees"),
    (
        "draw",
        "SWITCH FILE",
        "draws a switch's trace trees in a .svg or .dot file",
    ),
    ("stats", "", "counts of misses, faults and rules"),
    ("hosts", "", "the hosts that have been seen"),
    ("links", "", "the links that have been discovered"),
    (
        "maps",
        "[NAME]",
        "the contents of the policy's maps and sets",
    ),
    ("put", "MAP KEY = VALUE", "sets a key of a map"),
    ("add", "SET MEMBER", "adds a member to a set"),
    (
        "remove",
        "MAP KEY",
        "removes a key from a map, or a member from a set",
    ),
    (
        "eval",
        "EXPRESSION",
        "evaluates an expression, such as opt(h1 -> h2)",
    ),
    (
        "program",
        "",
        "the program that was generated from the headers",
    ),
    (
        "settle",
        "",
        "waits until discovery is done and every write has arrived",
    ),
    (
        "repair",
        "",
        "reads every switch back, and restores what is missing",
    ),
    (
        "configuration",
        "[FILE]",
        "the rules as a configuration for `pipewright plan`",
    ),
    (
        "ordering",
        "on|off",
        "whether writes wait for those that they depend on",
    ),
    (
        "delay",
        "SWITCH MS",
        "holds up each batch of writes to a switch",
    ),
    ("help", "", "this list"),
];

const MAX_PRINTED_NODES: usize = 10_000;
const MAX_DRAWN_NODES: usize = 150;

fn first_word(line: &str) -> (&str, &str) {
    let (word, rest) = line
        .trim()
        .split_once(char::is_whitespace)
        .unwrap_or((line.trim(), ""));
    (word, rest.trim())
}

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| line + "\n").collect()
}

/// An error for a name that is not among `known`.
fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let hint = suggest(name, known).map(|meant| format!("; did you mean `{meant}`?"));
    Error::new(format!("no {kind} `{name}`{}", hint.unwrap_or_default()))
}

impl Engine {
    /// Runs one command, and gives what it prints.
    pub(in crate::maple) fn execute(&mut self, line: &str) -> Result<String, Error> {
        let (command, rest) = first_word(line);
        match (command, rest.is_empty(), first_word(rest)) {
            ("" | "settle", true, _) => Ok(String::new()),
            ("help", ..) => Ok(lines(COMMANDS.map(|(name, arguments, job)| {
                format!("{:<22}{job}", format!("{name} {arguments}"))
            }))),
            ("rules", ..) => Ok(self
                .caches_of(rest)?
                .flat_map(|(switch, cache)| self.list_rules(switch, cache))
                .map(|line| line + "\n")
                .collect()),
            ("tree", ..) => Ok(self
                .caches_of(rest)?
                .map(|(switch, cache)| self.print_tree(switch, cache))
                .collect()),
            ("draw", false, (switch, file)) if !file.is_empty() => {
                self.draw(switch, Path::new(file))
            }
            ("repair", true, _) => {
                let switches = self.roster().switches();
                switches.for_each(|switch| self.repair.suspect(switch));
                Ok(String::new())
            }
            ("configuration", ..) => self.export(Path::new(rest)),
            ("ordering", _, (state @ ("on" | "off"), "")) => {
                self.outbox.is_ordered = state == "on";
                Ok(String::new())
            }
            ("delay", _, (name, time)) if let Ok(time) = time.parse::<u16>() => {
                let roster = &self.world.roster;
                let names = roster.switches().map(|switch| roster.name(switch));
                let switch = roster
                    .switch_named(name)
                    .ok_or_else(|| unknown("switch", name, names))?;
                self.outbox
                    .set_delay(switch, Duration::from_millis(time.into()));
                Ok(String::new())
            }
            ("stats", true, _) => Ok(self.list_statistics()),
            ("hosts", true, _) => Ok(self.list_hosts()),
            ("links", true, _) => Ok(self.list_links()),
            ("maps", ..) => self.list_maps(rest),
            ("put", _, (map, pair)) if let Some((key, value)) = pair.split_once('=') => {
                self.put(map, key, Some(value))
            }
            ("add", _, (set, member)) if !member.is_empty() => self.put(set, member, Some("True")),
            ("remove", _, (map, key)) if !key.is_empty() => self.put(map, key, None),
            ("eval", false, _) => Ok(lines([self.value_of(rest)?.show(&self.world.roster)])),
            ("program", true, _) => match self.generated() {
                Some(generated) => Ok(generated.source.clone()),
                None => Err(Error::new(
                    "this policy fills the tables of the switches' own programs",
                )),
            },
            _ => Err(match COMMANDS.iter().find(|(name, ..)| *name == command) {
                Some((name, arguments, _)) => {
                    Error::new(format!("usage: {name} {arguments}").trim_end())
                }
                None => unknown("command", command, COMMANDS.map(|(name, ..)| name)),
            }),
        }
    }

    /// The caches of the switch called `name`, or of all if it is empty.
    fn caches_of(
        &self,
        name: &str,
    ) -> Result<impl Iterator<Item = (Switch, &Cache)> + use<'_>, Error> {
        let roster = &self.world.roster;
        let only = roster.switch_named(name);
        if only.is_none() && !name.is_empty() {
            return Err(unknown(
                "switch",
                name,
                roster.switches().map(|switch| roster.name(switch)),
            ));
        }
        let switches = roster
            .switches()
            .filter(move |&switch| only.is_none_or(|only| only == switch));
        Ok(switches.flat_map(|switch| {
            self.datapaths[switch.index()]
                .caches
                .iter()
                .map(move |cache| (switch, cache))
        }))
    }

    fn describe_answer(&self, switch: Switch, cache: &Cache, answer: &Answer) -> String {
        match *answer {
            Answer::Call(action, ref args) => cache.binding.describe_call(action, args),
            Answer::Follow(NO_LABEL) => "drop".to_owned(),
            Answer::Follow(label) => self.describe_route(switch, label),
        }
    }

    /// A route as its edits and then its edges, depth first.
    fn describe_route(&self, switch: Switch, label: Label) -> String {
        let (mut edits, mut edges) = (String::new(), Vec::new());
        let mut pending = vec![(switch, label)];
        while let Some(routing) = &self.routing
            && let Some((switch, label)) = pending.pop()
            && let Some(hop) = routing.paths.hop(switch, label)
        {
            edits.extend(
                hop.edits
                    .iter()
                    .map(|&edit| routing.generated.layout.describe(edit) + ", "),
            );
            let ports: Vec<_> = hop
                .exits
                .iter()
                .rev()
                .map(|exit| exit.port.to_string())
                .collect();
            edges.push(format!(
                "{}:{}",
                self.world.roster.name(switch),
                ports.join("+")
            ));
            pending.extend(hop.exits.iter().filter_map(|exit| exit.next));
        }
        edits + &edges.join(" ")
    }

    fn list_rules(&self, switch: Switch, cache: &Cache) -> Vec<String> {
        let name = self.world.roster.name(switch);
        let table_name = |table: Table| match table.state {
            0 => cache.stage_name(table.stage),
            state => format!("{} #{state}", cache.stage_name(table.stage)),
        };
        let mut listing = Vec::new();
        for rules in cache.tree.rules().chunk_by(|a, b| a.table == b.table) {
            listing.push(format!("{name} {}", table_name(rules[0].table)));
            let matches: Vec<_> = rules
                .iter()
                .map(|rule| cache.binding.view.describe(rule.cube.atoms()))
                .collect();
            let width = matches.iter().map(String::len).max().unwrap_or(0);
            listing.extend(rules.iter().zip(matches).map(|(rule, matched)| {
                let effect = match &rule.effect {
                    Effect::Answer(answer) => self.describe_answer(switch, cache, answer),
                    Effect::Goto(table) => format!("goto {}", table_name(*table)),
                    Effect::Ask => "ask the policy (barrier)".to_owned(),
                };
                format!("  {matched:<width$}  =>  {effect}")
            }));
        }
        listing
    }

    fn outline(&self, switch: Switch, cache: &Cache, most: usize) -> (Vec<Line>, bool) {
        cache.tree.outline(
            most,
            |stage| cache.stage_name(stage),
            |answer| self.describe_answer(switch, cache, answer),
        )
    }

    fn print_tree(&self, switch: Switch, cache: &Cache) -> String {
        let (nodes, is_whole) = self.outline(switch, cache, MAX_PRINTED_NODES);
        let title = format!("{} {}", self.world.roster.name(switch), cache.stage_name(0));
        let nodes = nodes.into_iter().map(
            |Line {
                 depth,
                 branch,
                 label,
                 ..
             }| {
                let colon = if branch.is_empty() { "" } else { ": " };
                format!("{}{branch}{colon}{label}", "  ".repeat(depth + 1))
            },
        );
        let rest =
            (!is_whole).then(|| format!("  (only the first {MAX_PRINTED_NODES} nodes are shown)"));
        lines([title].into_iter().chain(nodes).chain(rest))
    }

    fn draw(&self, switch: &str, file: &Path) -> Result<String, Error> {
        let mut picture = Picture::default();
        let mut note = String::new();
        for (switch, cache) in self.caches_of(switch)? {
            let (nodes, is_whole) = self.outline(switch, cache, MAX_DRAWN_NODES);
            let root = picture.node(&cache.stage_name(0), Tone::Grey);
            let mut drawn = Vec::new();
            for node in nodes {
                let tone = match node.label.split(' ').next() {
                    Some("empty" | "goto") => Tone::Grey,
                    Some("read") => Tone::Blue,
                    Some("test") => Tone::Amber,
                    _ => Tone::Green,
                };
                let (from, to) = (
                    node.parent.map_or(root, |parent| drawn[parent]),
                    picture.node(&node.label, tone),
                );
                picture.edge(from, to, &node.branch, Tone::Grey);
                drawn.push(to);
            }
            if !is_whole {
                note = format!("only the first {MAX_DRAWN_NODES} nodes of a tree are drawn\n");
            }
        }
        let text = match file.extension().and_then(|extension| extension.to_str()) {
            Some("svg") => picture.to_svg(),
            Some("dot") => picture.to_dot(),
            _ => return Err(Error::new("the file's name must end in .svg or .dot")),
        };
        std::fs::write(file, text)
            .map_err(|cause| Error::new(format!("cannot write {}: {cause}", file.display())))?;
        Ok(note)
    }

    fn list_statistics(&self) -> String {
        let counts = self.statistics();
        let counts = [
            ("misses", counts.misses),
            ("faults", counts.faults),
            ("dropped", counts.dropped),
            ("leaves", counts.leaves),
            ("rules", counts.rules),
            ("barriers", counts.barriers),
            ("writes", counts.writes),
            ("invalidated", counts.invalidated),
            ("expired", counts.expired),
            ("evicted", counts.evicted),
            ("restored", counts.restored),
        ];
        let fault = self
            .last_fault()
            .map(|fault| format!("last fault: {fault}"));
        lines(
            counts
                .map(|(name, count)| format!("{name}: {count}"))
                .into_iter()
                .chain(fault),
        )
    }

    fn list_hosts(&self) -> String {
        let (hosts, roster) = (&self.world.hosts, &self.world.roster);
        lines(hosts.sorted().into_iter().map(|host| {
            let residence = &hosts.residences[&host];
            let ips: String = residence.ips.iter().map(|ip| format!(" {ip}")).collect();
            format!(
                "{} at {}:{}{ips}",
                roster.host_name(host),
                roster.name(residence.place.0),
                residence.place.1
            )
        }))
    }

    fn list_links(&self) -> String {
        let (fabric, roster) = (&self.world.fabric, &self.world.roster);
        let edges = fabric.switches().flat_map(|switch| fabric.edges(switch));
        lines(edges.filter_map(|edge| {
            let (near, far) = ((edge.switch(), edge.port()), edge.far_end()?);
            (near < far).then(|| {
                format!(
                    "{}:{} {}:{}",
                    roster.name(near.0),
                    near.1,
                    roster.name(far.0),
                    far.1
                )
            })
        }))
    }

    fn store_named(&self, name: &str) -> Result<usize, Error> {
        let known = self.world.stores.iter().map(|store| &*store.name);
        self.world
            .store_named(name)
            .ok_or_else(|| unknown("map or set", name, known))
    }

    fn list_maps(&self, name: &str) -> Result<String, Error> {
        let only = (!name.is_empty())
            .then(|| self.store_named(name))
            .transpose()?;
        let stores = self
            .world
            .stores
            .iter()
            .enumerate()
            .filter(|(at, _)| only.is_none_or(|only| only == *at));
        let show = |value: &Value| value.show(&self.world.roster);
        Ok(lines(stores.flat_map(|(_, store)| {
            let entries = store
                .entries
                .iter()
                .map(move |(key, value)| match store.is_set {
                    true => format!("  {}", show(key)),
                    false => format!("  {} = {}", show(key), show(value)),
                });
            [store.name.clone()].into_iter().chain(entries)
        })))
    }

    fn value_of(&self, text: &str) -> Result<Value, Error> {
        let mut sources = Sources::default();
        let file = sources.add("prompt", text.trim());
        let script = &self.logic.script;
        let expr = Expr::parse(&sources, file, &script.policy).map_err(|errors| {
            let causes: Vec<_> = errors.iter().map(|error| &*error.message).collect();
            Error::new(causes.join("; "))
        })?;
        let evaluated = self.logic.globals.evaluate(script, &expr, &self.world);
        Ok(evaluated.map_err(|fault| Error::new(fault.message()))?.0)
    }

    fn put(&mut self, map: &str, key: &str, value: Option<&str>) -> Result<String, Error> {
        let (store, key) = (self.store_named(map)?, self.value_of(key)?);
        let value = value.map(|value| self.value_of(value)).transpose()?;
        self.world.stores[store]
            .admit(&key, value.as_ref())
            .map_err(Error::new)?;
        self.ageing.exempt(store, key.clone());
        let is_removal = value.is_none();
        if !self.change_store(store, key.clone(), value) && is_removal {
            return Err(Error::new(format!(
                "`{map}` has no key {}",
                key.show(&self.world.roster)
            )));
        }
        Ok(String::new())
    }
}

impl Cache {
    fn stage_name(&self, stage: usize) -> String {
        let generated = self.binding.generated.as_ref();
        generated
            .map_or(&*self.binding.name, |generated| {
                generated.layout.stage_name(stage)
            })
            .to_owned()
    }
}
