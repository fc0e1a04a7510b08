//! The pipeline that a P4 program's ingress amounts to.
//!
//! Ingress is run symbolically, for a packet that has the headers which hold the policy's fields.
//! A table is part of the pipeline if every such packet reaches it. It has a register if the TDG
//! shows that a parameter of one of its actions, or the choice of action, reaches a later key or
//! condition. Where the control branches on that register, the table jumps instead. Whatever else
//! happens is taken to destroy all that it might write, so the pipeline never promises too much.

use std::collections::{BTreeMap, VecDeque};

use num_bigint::BigUint;

use super::Load;
use super::construct::{Construction, Outcome};
use super::dataflow::{Dataflow, Op};
use super::layout::Layout;
use super::pipeline::{Key, MAX_TABLES, Pipeline, PipelineError, Source, Table};
use super::symbolic::{Cursor, Event, strip};
use super::value::Value;
use crate::Contents;
use crate::ir::{
    self, ActionCall, ActionScope, ExprKind, Home, MatchKind, Pattern, Program, StmtKind, TableId,
};
use crate::tdg::access::{Access, Location};
use crate::tdg::{DependencyKind, NodeKind, Tdg};

/// How many values of a register are tried to see where each leads.
const MAX_JUMPS: usize = 16;

/// For each table of a pipeline, the program's table that it is.
#[derive(Clone, Debug)]
pub(super) struct Binding {
    program: Program,
    sites: Vec<Site>,
}

#[derive(Clone, Debug)]
struct Site {
    table: TableId,
    register: Option<Register>,
    /// The value of the register that leads to each next table, if it jumps.
    jumps: Vec<usize>,
}

/// How a table says something to the tables after it.
#[derive(Clone, Copy, Debug)]
enum Register {
    /// By a parameter of the action at an index of its `actions`.
    Parameter { action: usize, param: usize },
    /// By which action it runs.
    Choice,
}

/// Whether a policy's name means a program's: without regard to case, and perhaps without a prefix.
fn means(short: &str, full: &str) -> bool {
    let (short, full) = (short.to_lowercase(), full.to_lowercase());
    full.strip_suffix(&short)
        .is_some_and(|prefix| prefix.is_empty() || prefix.ends_with('.'))
}

/// The keys that a policy's field can mean.
pub(super) fn keys_named<'p>(
    program: &'p Program,
    name: &str,
) -> impl Iterator<Item = &'p ir::Key> {
    let keys = program.tables.values().flat_map(|table| &table.keys);
    keys.filter(move |key| means(name, &key.member.info.name))
}

/// Whether a policy's action means a program's. Programs seldom dare to call an action `drop`.
fn means_action(short: &str, full: &str) -> bool {
    let is_drop = || {
        ["_drop", "discard", "drop_packet"]
            .iter()
            .any(|name| means(name, full))
    };
    means(short, full) || (short == "Drop" && is_drop())
}

impl Pipeline {
    /// The tables of `program`'s ingress that the policy with this `load` can use.
    pub fn from_program(program: &Program, load: &Load) -> Result<Self, PipelineError> {
        let mut builder = Builder::new(program, &load.graph)?;
        let valid = builder
            .fields
            .values()
            .flat_map(|(_, key)| Access::of_expr(&key.value).reads);
        let valid = valid.filter_map(|location| match location {
            Location::Field(field) => match program.fields[field].home {
                Home::Header { header, .. } => Some(header),
                Home::Metadata => None,
            },
            _ => None,
        });
        let mut pending = VecDeque::from([(Cursor::new(program, valid), None)]);
        while let Some((cursor, from)) = pending
            .pop_front()
            .filter(|_| builder.tables.len() < MAX_TABLES)
        {
            pending.extend(builder.follow(cursor, from));
        }
        let (program, sites) = (program.clone(), builder.sites);
        Ok(Self {
            tables: builder.tables,
            program: Some(Binding { program, sites }),
        })
    }
}

/// The table that a cursor comes from, and the value of its register if that decided the way.
type Origin = Option<(usize, Option<usize>)>;

struct Builder<'p> {
    program: &'p Program,
    /// By the program's name for a key, the policy's name and one such key.
    fields: BTreeMap<&'p str, (String, &'p ir::Key)>,
    /// The actions that the policy returns.
    answers: Vec<String>,
    /// What each table writes that a later key or condition reads.
    feeds: BTreeMap<TableId, Vec<Location>>,
    applications: BTreeMap<TableId, usize>,
    tables: Vec<Table>,
    sites: Vec<Site>,
}

impl<'p> Builder<'p> {
    fn new(program: &'p Program, graph: &Dataflow) -> Result<Self, PipelineError> {
        let mut fields = BTreeMap::new();
        for field in &graph.fields {
            let mut keys = keys_named(program, &field.name);
            let Some(key) = keys.next() else { continue };
            let (name, full) = (&field.name, key.member.info.name.as_str());
            if let Some(other) = keys
                .map(|key| &key.member.info.name)
                .find(|other| *other != full)
            {
                return Err(PipelineError(format!(
                    "the policy's `{name}` could be `{full}` or `{other}`"
                )));
            }
            let greatest = field
                .listed
                .as_ref()
                .and_then(|all| all.last())
                .map_or(&field.size - 1u8, |&n| n.into());
            if greatest.bits() > key.member.width.into() {
                return Err(PipelineError(format!(
                    "the domain of `{name}` is too large for `{full}`"
                )));
            }
            if let Some((other, _)) = fields.insert(full, (name.clone(), key)) {
                return Err(PipelineError(format!(
                    "the policy's `{other}` and `{name}` are both `{full}`"
                )));
            }
        }
        let answers = graph.nodes.values().filter_map(|node| match &node.op {
            Op::Action(signature) | Op::Const(Value::Action(signature, _)) => {
                Some(signature.name.clone())
            }
            _ => None,
        });

        let tdg = Tdg::new(program);
        let (mut feeds, mut applications) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for node in tdg.nodes().values() {
            if let NodeKind::Table(table) = node.kind {
                *applications.entry(table).or_default() += 1;
            }
            for edge in &node.dependencies {
                let carries =
                    matches!(edge.kind, DependencyKind::Match | DependencyKind::Successor);
                if let (NodeKind::Table(table), true) = (tdg.nodes()[edge.on].kind, carries) {
                    feeds.entry(table).or_default().extend(&edge.through);
                }
            }
        }
        Ok(Self {
            program,
            fields,
            answers: answers.collect(),
            feeds,
            applications,
            tables: Vec::new(),
            sites: Vec::new(),
        })
    }

    /// Runs `cursor` up to the next table of the pipeline, and gives the cursors that go on from there.
    fn follow(&mut self, mut cursor: Cursor<'p>, from: Origin) -> Vec<(Cursor<'p>, Origin)> {
        let may_jump = from
            .filter(|(_, value)| value.is_none())
            .map(|(table, _)| table);
        loop {
            match cursor.advance(may_jump) {
                Event::End => return Vec::new(),
                Event::Fork(table) => {
                    let bits = std::mem::take(&mut self.tables[table].bits);
                    let values = (0..MAX_JUMPS.min(1 << bits.min(16)))
                        .filter(|&v| self.call(table, v).is_some());
                    return values
                        .map(|v| (cursor.given(table, v), Some((table, Some(v)))))
                        .collect();
                }
                Event::Apply(id, outcome) => {
                    let register = self.register(id, outcome.1, &cursor);
                    let table = &self.program.tables[id];
                    let is_free = self.applications[&id] == 1
                        && table.entries.is_empty()
                        && !table.entries_are_const
                        && table.profile.is_none();
                    if !(is_free && (register.is_some() || self.can_answer(table))) {
                        cursor.miss(table, outcome);
                        continue;
                    }
                    let Some(at) = self.add(id, register, &cursor, from) else {
                        return Vec::new();
                    };
                    match register {
                        Some(Register::Parameter { action, param }) => {
                            cursor.write(table, action, param, at, outcome)
                        }
                        Some(Register::Choice) => {
                            let quiet = table
                                .actions
                                .iter()
                                .filter(|code| is_quiet(self.program, code));
                            cursor.choose(
                                table,
                                &quiet.map(|code| &code.body).collect::<Vec<_>>(),
                                at,
                                outcome,
                            );
                        }
                        None => cursor.miss(table, outcome),
                    }
                    return vec![(cursor, Some((at, None)))];
                }
            }
        }
    }

    fn is_answer(&self, action: &ir::TableAction) -> bool {
        let name = &self.program.actions[action.action].info.name;
        self.answers.iter().any(|answer| means_action(answer, name))
    }

    fn can_answer(&self, table: &ir::Table) -> bool {
        table.actions.iter().any(|action| self.is_answer(action))
    }

    /// The widest way in which a table can speak to later ones without touching the packet.
    fn register(
        &self,
        id: TableId,
        action_run: Option<ir::FieldId>,
        cursor: &Cursor<'p>,
    ) -> Option<Register> {
        let (program, table) = (self.program, &self.program.tables[id]);
        let feeds = self.feeds.get(&id).filter(|_| !table.default_is_const)?;
        if action_run.is_some() && table.actions.iter().any(|code| is_quiet(program, code)) {
            return Some(Register::Choice);
        }
        let mut found = Vec::new();
        for (action, code) in table.actions.iter().enumerate() {
            if self.is_answer(code) || !is_quiet(program, code) {
                continue;
            }
            for (param, member) in program.actions[code.action].params.iter().enumerate() {
                let mut after = cursor.clone();
                after.write(table, action, param, usize::MAX, (None, None));
                if feeds
                    .iter()
                    .any(|&location| after.holds(location, usize::MAX))
                {
                    found.push((member.width, std::cmp::Reverse(action), param));
                }
            }
        }
        found
            .into_iter()
            .max()
            .map(|(_, action, param)| Register::Parameter {
                action: action.0,
                param,
            })
    }

    /// Adds a table after `from`, unless another value of the same register leads to it already.
    fn add(
        &mut self,
        id: TableId,
        register: Option<Register>,
        cursor: &Cursor,
        from: Origin,
    ) -> Option<usize> {
        let (table, at) = (&self.program.tables[id], self.tables.len());
        if let Some((from, value)) = from {
            if self.tables[from]
                .next
                .iter()
                .any(|&next| self.sites[next].table == id)
            {
                return None;
            }
            self.tables[from].next.push(at);
            self.sites[from].jumps.extend(value);
        }
        let mut keys: Vec<Key> = Vec::new();
        for key in &table.keys {
            let source = self.source(key, cursor).filter(|new| {
                matches!(new, Source::Constant(_)) || keys.iter().all(|other| other.source != *new)
            });
            keys.push(Key {
                source: source
                    .unwrap_or_else(|| Source::Field(format!("({})", key.member.info.name))),
                has_wildcard: key.kind != MatchKind::Exact,
                width: Some(key.member.width),
            });
        }
        let bits = match register {
            Some(Register::Parameter { action, param }) => {
                self.program.actions[table.actions[action].action].params[param].width
            }
            Some(Register::Choice) => MAX_JUMPS.ilog2(),
            None => 0,
        };
        self.tables.push(Table {
            name: table.info.name.clone(),
            rules: if keys.is_empty() {
                0
            } else {
                table.size.into()
            },
            keys,
            has_default: !table.default_is_const,
            bits,
            next: Vec::new(),
            can_answer: self.can_answer(table),
        });
        self.sites.push(Site {
            table: id,
            register,
            jumps: Vec::new(),
        });
        Some(at)
    }

    /// What a key holds, if that is something that entries can be written for.
    fn source(&self, key: &ir::Key, cursor: &Cursor) -> Option<Source> {
        let value = cursor.evaluate(&key.value)?;
        match &strip(&value).kind {
            ExprKind::Const(constant) => Some(Source::Constant(constant.clone())),
            &ExprKind::Param(table) => {
                matches!(self.sites[table].register?, Register::Parameter { .. })
                    .then_some(Source::Register(table))
            }
            _ => {
                let (name, _) = self.fields.get(key.member.info.name.as_str())?;
                cursor
                    .is_as_parsed(&key.value)
                    .then(|| Source::Field(name.clone()))
            }
        }
    }

    fn call(&self, table: usize, value: usize) -> Option<ActionCall> {
        self.sites[table].call(self.program, value)
    }
}

/// Whether an action, wherever it is used, only writes the program's own metadata.
fn is_quiet(program: &Program, action: &ir::TableAction) -> bool {
    let mut quiet = action.scope == ActionScope::Anywhere;
    program.walk(&action.body, &mut |stmt| {
        quiet &= match stmt.kind {
            StmtKind::Assign(place, _) => {
                let field = &program.fields[place.field];
                let routes = ["egress_spec", "mcast_grp"]
                    .iter()
                    .any(|name| means(name, &field.name));
                field.home == Home::Metadata && !field.name.starts_with('$') && !routes
            }
            _ => matches!(stmt.kind, StmtKind::Scope(..) | StmtKind::Count(..)),
        };
    });
    quiet
}

impl Site {
    /// The call that puts `value` in the register.
    fn call(&self, program: &Program, value: usize) -> Option<ActionCall> {
        let actions = &program.tables[self.table].actions;
        let code = match self.register? {
            Register::Parameter { action, .. } => &actions[action],
            Register::Choice => actions.get(value).filter(|code| is_quiet(program, code))?,
        };
        let mut args = vec![BigUint::ZERO; program.actions[code.action].params.len()];
        if let Some(Register::Parameter { param, .. }) = self.register {
            args[param] = value.into();
        }
        Some(ActionCall {
            action: code.action,
            args,
        })
    }
}

impl Binding {
    /// The call by which the table at `at` gives the policy's result `value`.
    pub(super) fn answer(&self, at: usize, value: &Value) -> Option<ActionCall> {
        let Value::Action(signature, values) = value else {
            return None;
        };
        let actions = self.program.tables[self.sites[at].table].actions.iter();
        actions
            .filter(|code| code.scope == ActionScope::Anywhere)
            .find_map(|code| {
                let ir::Action { info, params } = &self.program.actions[code.action];
                if !means_action(&signature.name, &info.name) || params.len() != values.len() {
                    return None;
                }
                let arg = |(position, param): (usize, &ir::Member)| {
                    let labelled = signature
                        .labels
                        .iter()
                        .position(|label| label.as_ref() == Some(&param.info.name));
                    let Value::Number(number) = values
                        [labelled.or(signature.labels[position].is_none().then_some(position))?]
                    else {
                        return None;
                    };
                    Some(BigUint::from(number)).filter(|number| number.bits() <= param.width.into())
                };
                let args = params.iter().enumerate().map(arg).collect::<Option<_>>()?;
                Some(ActionCall {
                    action: code.action,
                    args,
                })
            })
    }

    /// A construction that has no faults, as entries of the program's tables.
    pub(super) fn contents(
        &self,
        pipeline: &Pipeline,
        layout: &Layout,
        construction: &Construction,
    ) -> Vec<Contents> {
        let mut all = Vec::new();
        for (step, filled) in layout.steps.iter().zip(&construction.tables) {
            let (site, model) = (&self.sites[step.table], &pipeline.tables[step.table]);
            let table = &self.program.tables[site.table];
            let table_actions = table.actions.len();
            // A table that has no register and only passes packets on is left to miss.
            let call = |outcome: &Outcome| match outcome {
                Outcome::Answer(value) => self.answer(step.table, value),
                Outcome::Jump { codeword, table } => {
                    let jump = model
                        .next
                        .iter()
                        .position(|next| next == table)
                        .and_then(|at| site.jumps.get(at));
                    match (jump, site.register) {
                        (Some(&jump), _) => site.call(&self.program, jump),
                        // Nothing is known to depend on the choice, so any harmless action will do.
                        (None, Some(Register::Choice)) => {
                            (0..table_actions).find_map(|action| site.call(&self.program, action))
                        }
                        (None, _) => site.call(&self.program, *codeword),
                    }
                }
            };
            let pattern = |(value, key): (&Option<u128>, &Key)| match (value, &key.source) {
                (Some(value), _) => Pattern::Exact((*value).into()),
                (None, Source::Constant(constant)) => Pattern::Exact(constant.clone()),
                (None, _) => Pattern::Any,
            };
            let entries = filled.entries.iter().filter_map(|(key, outcome)| {
                Some(ir::Entry {
                    key: key.iter().zip(&model.keys).map(pattern).collect(),
                    priority: u32::from(table.has_priorities())
                        * (1 + key.iter().flatten().count() as u32),
                    action: ir::EntryAction::Call(call(outcome)?),
                })
            });
            all.push(Contents::new(
                site.table,
                entries.collect(),
                filled.default.as_ref().and_then(call),
            ));
        }
        all
    }

    pub(super) fn program(&self) -> &Program {
        &self.program
    }
}
