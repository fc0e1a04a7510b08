//! All the state of a program, as the updates that give it to another.

use pipewright_lang::ir::{EntryAction, TableId};

use super::{Entities, Found, found};
use crate::Refusal;
use crate::p4runtime::Schema;
use crate::p4runtime::proto::v1::entity::Entity;
use crate::p4runtime::proto::v1::p4_data::Data;
use crate::p4runtime::proto::v1::update::Type;
use crate::p4runtime::proto::v1::{self, TableEntry, Update};

/// What a program held.
pub(crate) struct Saved {
    /// The new program's tables whose entries are replaced.
    tables: Vec<TableId>,
    /// In an order in which nothing is named before it exists.
    entities: Vec<Found>,
}

/// Reads the state that the program of `to`, which has the same P4Info, has a place for. What the
/// old program itself gave is left out, as the new one has its own say.
pub(crate) fn save(mut from: Entities, to: &Schema) -> Result<Saved, Refusal> {
    let mut entities = vec![
        from.read_members(&Default::default())?,
        from.read_groups(&Default::default())?,
        from.read_counters(&Default::default())?,
        from.read_meters(&Default::default())?,
        from.read_registers(&Default::default())?,
        from.read_value_sets(&Default::default())?,
        from.read_digests(&Default::default())?,
    ];
    let mut tables = Vec::new();
    for old in from.schema.tables.select(0)? {
        let table_id = from.schema.table_id(old);
        let Some(new) = to.table_by_id(table_id) else {
            continue;
        };
        let (before, after) = (from.declaration(old), &to.program().tables[new]);
        if from.store.table(old).default_action()
            != before.default_action.clone().map(EntryAction::Call)
        {
            entities.push(found(vec![Entity::TableEntry(from.default_entry(old))]));
        }
        tables.extend((!before.entries.is_empty()).then_some(new));
        entities.push(from.read_entries(&TableEntry {
            table_id,
            counter_data: after.counter.map(|_| Default::default()),
            meter_config: after.meter.map(|_| Default::default()),
            ..TableEntry::default()
        })?);
    }
    Ok(Saved { tables, entities })
}

pub(crate) fn restore_all(mut to: Entities, saved: Saved) -> Result<(), Refusal> {
    for table in saved.tables {
        to.store.clear(table)?;
    }
    for entity in saved.entities.into_iter().flatten() {
        if let Some(kind) = kind(&to.schema, &entity) {
            to.restore(&Update::new(kind, entity))?;
        }
    }
    Ok(())
}

/// How an entity is written to a fresh program, unless its object is gone or it would change
/// nothing. An array may thus shrink, as long as only empty cells are lost.
fn kind(schema: &Schema, entity: &Entity) -> Option<Type> {
    let is_zero = |data: &v1::P4Data| data.data == Some(Data::Bitstring(vec![0]));
    let (kind, is_wanted) = match entity {
        Entity::TableEntry(entry) if entry.is_default_action => (Type::Modify, true),
        Entity::TableEntry(entry) => (Type::Insert, !entry.is_const),
        Entity::ActionProfileMember(x) => (Type::Insert, schema.profiles.has(x.action_profile_id)),
        Entity::ActionProfileGroup(x) => (Type::Insert, schema.profiles.has(x.action_profile_id)),
        Entity::DigestEntry(x) => (Type::Insert, schema.digests.has(x.digest_id)),
        Entity::ValueSetEntry(x) => (Type::Modify, schema.value_sets.has(x.value_set_id)),
        Entity::CounterEntry(x) => (
            Type::Modify,
            schema.counters.has(x.counter_id) && x.data? != Default::default(),
        ),
        Entity::MeterEntry(x) => (
            Type::Modify,
            schema.meters.has(x.meter_id) && x.config.is_some(),
        ),
        Entity::RegisterEntry(x) => (
            Type::Modify,
            schema.registers.has(x.register_id) && !is_zero(x.data.as_ref()?),
        ),
        _ => return None,
    };
    is_wanted.then_some(kind)
}
