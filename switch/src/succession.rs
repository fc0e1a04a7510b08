//! Carries a pipeline's state over to the one that replaces it, by the control plane's names.
//!
//! A counter, meter or register whose shape is unchanged is shared by both pipelines, so nothing
//! that a packet does to it during the swap is lost. Everything else is copied.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use cranelift_entity::{EntityRef, PrimaryMap};
use pipewright_lang::ir::{
    ActionCall, CounterId, Entry, EntryAction, Info, MeterId, Program, Register, RegisterId,
    TableId,
};

use crate::pipeline::Pipeline;
use crate::table::{EntryError, Handle, Table};

/// State that the new program has no place for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loss {
    /// The table, profile, extern or value set that had it.
    pub object: String,
    /// How many entries, members or cells were left behind for this cause.
    pub count: usize,
    /// Why.
    pub cause: String,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "`{}`: {} not carried over: {}",
            self.object, self.count, self.cause
        )
    }
}

/// What [`Switch::prepare_successor`](crate::Switch::prepare_successor) did with the old state.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CarryReport {
    /// Each entry that was carried over: its old table and handle, and its new ones. It keeps its
    /// handle unless one of the new program's own entries has that.
    pub entries: BTreeMap<(TableId, Handle), (TableId, Handle)>,
    /// What was not.
    pub losses: Vec<Loss>,
}

const GONE: &str = "the new program has nothing of that name";

fn namesake<K: EntityRef, D>(all: &PrimaryMap<K, D>, info: fn(&D) -> &Info, of: &D) -> Option<K> {
    let mut all = all.iter();
    all.find_map(|(id, other)| (info(other).name == info(of).name).then_some(id))
}

/// The old pipeline, as the new one sees it while it is being built.
#[derive(Clone, Copy)]
pub(crate) struct Predecessor<'a> {
    pub(crate) old: &'a Pipeline,
    pub(crate) new: &'a Program,
}

impl Predecessor<'_> {
    /// Whether the cells of an extern that belongs to these tables, or to none, mean the same in
    /// both programs. Entries keep their handles if neither program brings any of its own.
    fn keeps_indexes(self, old: Option<TableId>, new: Option<TableId>) -> bool {
        let tables = (
            old.map(|id| &self.old.program().tables[id]),
            new.map(|id| &self.new.tables[id]),
        );
        match tables {
            (Some(old), Some(new)) => {
                old.info.name == new.info.name && old.entries.is_empty() && new.entries.is_empty()
            }
            (old, new) => old.is_none() && new.is_none(),
        }
    }

    pub(crate) fn counter(self, id: CounterId, cells: u32) -> Option<Arc<crate::Counter>> {
        let (counters, new) = (&self.old.program().counters, &self.new.counters[id]);
        let id = namesake(counters, |c| &c.info, new)?;
        let fits = self.old.counter(id).size() == cells
            && self.keeps_indexes(counters[id].table, new.table);
        fits.then(|| self.old.objects.counters[id].clone())
    }

    pub(crate) fn meter(self, id: MeterId, cells: u32) -> Option<Arc<crate::Meter>> {
        let (meters, new) = (&self.old.program().meters, &self.new.meters[id]);
        let id = namesake(meters, |m| &m.info, new).filter(|&id| meters[id].unit == new.unit)?;
        let fits =
            self.old.meter(id).size() == cells && self.keeps_indexes(meters[id].table, new.table);
        fits.then(|| self.old.objects.meters[id].clone())
    }

    pub(crate) fn register(self, id: RegisterId) -> Option<Arc<crate::Register>> {
        let (registers, new) = (&self.old.program().registers, &self.new.registers[id]);
        let id = namesake(registers, |r| &r.info, new)?;
        let shape = |register: &Register| (register.size, register.width);
        (shape(&registers[id]) == shape(new)).then(|| self.old.objects.registers[id].clone())
    }
}

struct Succession<'a> {
    old: &'a Pipeline,
    new: &'a Pipeline,
    report: CarryReport,
}

/// Copies what `new` does not already share with `old`. Gives the report, and the new tables that
/// must ask on a miss because their namesakes do.
pub(crate) fn carry(old: &Pipeline, new: &Pipeline) -> (CarryReport, Vec<TableId>) {
    let mut succession = Succession {
        old,
        new,
        report: CarryReport::default(),
    };
    succession.profiles();
    succession.tables();
    succession.arrays();
    succession.value_sets();
    let tables = (&old.program().tables, &new.program().tables);
    let asking = old.asking().into_iter();
    let asking = asking.filter_map(|id| namesake(tables.1, |t| &t.info, &tables.0[id]));
    (succession.report, asking.collect())
}

impl Succession<'_> {
    fn lose(&mut self, object: &Info, count: usize, cause: impl ToString) {
        let (object, cause) = (object.name.clone(), cause.to_string());
        let losses = &mut self.report.losses;
        match losses
            .iter_mut()
            .rfind(|loss| loss.object == object && loss.cause == cause)
        {
            Some(loss) => loss.count += count,
            None if count > 0 => losses.push(Loss {
                object,
                count,
                cause,
            }),
            None => {}
        }
    }

    fn note<T>(&mut self, object: &Info, outcome: Result<T, EntryError>) -> Option<T> {
        // Leaving out the values lets entries that fail alike be counted together.
        let cause = |error: EntryError| match error.to_string().split_once(" does not fit") {
            Some((_, rest)) => format!("a value does not fit{rest}"),
            None => error.to_string(),
        };
        outcome
            .map_err(|error| self.lose(object, 1, cause(error)))
            .ok()
    }

    /// The same call in the new program, with its arguments matched by name.
    fn call(&self, call: &ActionCall) -> Result<ActionCall, EntryError> {
        let (old, actions) = (
            &self.old.program().actions[call.action],
            &self.new.program().actions,
        );
        let name = &old.info.name;
        let action = namesake(actions, |a| &a.info, old);
        let action = action.ok_or_else(|| EntryError::NotFound(format!("action `{name}`")))?;
        let args = actions[action].params.iter().map(|param| {
            let index = old
                .params
                .iter()
                .position(|p| p.info.name == param.info.name);
            let unknown = || {
                EntryError::Invalid(format!(
                    "`{name}` has a new parameter, `{}`",
                    param.info.name
                ))
            };
            index
                .map(|index| call.args[index].clone())
                .ok_or_else(unknown)
        });
        Ok(ActionCall {
            action,
            args: args.collect::<Result<_, _>>()?,
        })
    }

    fn action(&self, action: EntryAction) -> Result<EntryAction, EntryError> {
        match action {
            EntryAction::Call(call) => self.call(&call).map(EntryAction::Call),
            other => Ok(other),
        }
    }

    fn profiles(&mut self) {
        for (id, declared) in &self.old.program().profiles {
            let (members, groups) = (
                self.old.profile(id).members(),
                self.old.profile(id).groups(),
            );
            let Some(new) = namesake(&self.new.program().profiles, |p| &p.info, declared) else {
                self.lose(&declared.info, members.len() + groups.len(), GONE);
                continue;
            };
            let new = self.new.profile(new);
            for (id, call) in members {
                let inserted = self
                    .call(&call)
                    .and_then(|call| new.insert_member(id, &call));
                self.note(&declared.info, inserted);
            }
            for (id, members) in groups {
                self.note(&declared.info, new.insert_group(id, &members));
            }
        }
    }

    fn tables(&mut self) {
        let (old, new) = (self.old.program(), self.new.program());
        for (id, declared) in &old.tables {
            let from = self.old.table(id);
            let entries = from.written_entries();
            let Some(successor) = namesake(&new.tables, |t| &t.info, declared) else {
                self.lose(&declared.info, entries.len(), GONE);
                continue;
            };
            let (to, keys) = (self.new.table(successor), &new.tables[successor].keys);
            to.inherit_lookups(from);
            let default = from.default_action();
            if default != declared.default_action.clone().map(EntryAction::Call) {
                let action = default.map(|action| self.action(action)).transpose();
                self.note(
                    &declared.info,
                    action.and_then(|action| to.set_default(action.as_ref())),
                );
            }
            // The keys may come in another order, or be wider, but they must be the same ones.
            let columns = keys.iter().map(|key| {
                let mut old = declared.keys.iter();
                old.position(|old| old.member.info.name == key.member.info.name)
            });
            let columns = columns.collect::<Option<Vec<usize>>>();
            let Some(columns) = columns.filter(|columns| columns.len() == declared.keys.len())
            else {
                self.lose(&declared.info, entries.len(), "its keys have changed");
                continue;
            };
            for (handle, entry) in entries {
                let key = columns
                    .iter()
                    .map(|&column| entry.key[column].clone())
                    .collect();
                let action = self.action(entry.action);
                let adopted = action.and_then(|action| {
                    to.adopt(
                        handle,
                        &Entry {
                            key,
                            priority: entry.priority,
                            action,
                        },
                    )
                });
                if let Some(adopted) = self.note(&declared.info, adopted) {
                    carry_direct_state(from, handle, to, adopted);
                    self.report
                        .entries
                        .insert((id, handle), (successor, adopted));
                }
            }
        }
    }

    /// Copies the cells of an array that is not shared. `read` gives a cell unless it is as new.
    fn cells<T>(
        &mut self,
        object: &Info,
        size: u32,
        read: impl Fn(u32) -> Option<T>,
        write: Option<impl Fn(u32, T) -> Result<(), EntryError>>,
    ) {
        let cells = (0..size).filter_map(|index| Some((index, read(index)?)));
        let Some(write) = write else {
            return self.lose(object, cells.count(), GONE);
        };
        for (index, value) in cells {
            match write(index, value) {
                Err(EntryError::OutOfRange { size, .. }) => {
                    self.lose(object, 1, format!("it now has {size} cells"))
                }
                written => drop(self.note(object, written)),
            }
        }
    }

    fn arrays(&mut self) {
        let (old, new) = (self.old, self.new);
        for (id, declared) in old
            .program()
            .counters
            .iter()
            .filter(|(_, c)| c.table.is_none())
        {
            let (from, counters) = (old.counter(id), &new.program().counters);
            let to = namesake(counters, |c| &c.info, declared)
                .filter(|&id| counters[id].table.is_none());
            let to = to.map(|id| new.counter(id));
            if to.is_none_or(|to| !std::ptr::eq(to, from)) {
                let read = |index| {
                    from.read(index)
                        .ok()
                        .filter(|count| *count != Default::default())
                };
                self.cells(
                    &declared.info,
                    from.size(),
                    read,
                    to.map(|to| |index, count| to.write(index, count)),
                );
            }
        }
        for (id, declared) in old
            .program()
            .meters
            .iter()
            .filter(|(_, m)| m.table.is_none())
        {
            let (from, meters) = (old.meter(id), &new.program().meters);
            let is_alike =
                |&id: &MeterId| meters[id].table.is_none() && meters[id].unit == declared.unit;
            let to = namesake(meters, |m| &m.info, declared)
                .filter(is_alike)
                .map(|id| new.meter(id));
            if to.is_none_or(|to| !std::ptr::eq(to, from)) {
                let write = to.map(|to| |index, rates| to.set_rates(index, Some(rates)));
                self.cells(
                    &declared.info,
                    from.size(),
                    |index| from.rates(index).ok()?,
                    write,
                );
            }
        }
        for (id, declared) in &old.program().registers {
            let from = old.register(id);
            let to = namesake(&new.program().registers, |r| &r.info, declared)
                .map(|id| new.register(id));
            if to.is_none_or(|to| !std::ptr::eq(to, from)) {
                let read = |index| from.read(index).ok().filter(|value| value.bits() > 0);
                self.cells(
                    &declared.info,
                    from.size(),
                    read,
                    to.map(|to| |index, value| to.write(index, &value)),
                );
            }
        }
    }

    fn value_sets(&mut self) {
        for (id, declared) in &self.old.program().value_sets {
            let members = self.old.value_set(id).members();
            match namesake(&self.new.program().value_sets, |s| &s.info, declared) {
                Some(new) => {
                    if let Err(cause) = self.new.value_set(new).set_members(&members) {
                        self.lose(&declared.info, members.len(), cause);
                    }
                }
                None => self.lose(&declared.info, members.len(), GONE),
            }
        }
    }
}

/// What carries a table's entries over a restart.
#[doc(hidden)]
impl Table {
    /// Every entry, in an order of insertion that keeps the winners among those of equal priority.
    pub fn entries_to_save(&self) -> Vec<(Handle, Entry)> {
        let written = self.written_entries();
        let is_written = BTreeSet::from_iter(written.iter().map(|&(handle, _)| handle));
        let mut entries = self.entries();
        entries.retain(|(handle, _)| !is_written.contains(handle));
        entries.extend(written);
        entries
    }

    /// Brings a saved entry back, under the same handle if that is free.
    pub fn restore(&self, handle: Handle, entry: &Entry) -> Result<Handle, EntryError> {
        match self.find(&entry.key, entry.priority) {
            Ok(own) if self.get(own).is_some_and(|own| own.action == entry.action) => Ok(own),
            _ => self.adopt(handle, entry),
        }
    }
}

/// Copies an entry's direct counter and meter, where both tables have one and it is not shared.
fn carry_direct_state(from: &Table, Handle(old): Handle, to: &Table, Handle(new): Handle) {
    let (from, to) = (&from.attached, &to.attached);
    // Both handles are in range, and the rates were accepted once.
    if let Some((from, to)) = from.counter.as_ref().zip(to.counter.as_ref())
        && !Arc::ptr_eq(from, to)
    {
        let _ = from.read(old).and_then(|count| to.write(new, count));
    }
    if let Some((from, to)) = from.meter.as_ref().zip(to.meter.as_ref())
        && !Arc::ptr_eq(from, to)
        && from.unit == to.unit
    {
        let _ = from.rates(old).and_then(|rates| to.set_rates(new, rates));
    }
}
