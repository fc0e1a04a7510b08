//! Whether two P4Infos tell a controller the same, whatever their order and annotations.

use std::collections::{BTreeMap, BTreeSet};

use pipewright::runtime::p4runtime::Format;
use pipewright::runtime::p4runtime::proto::config::p4_bitstring_like_type_spec::TypeSpec as Bits;
use pipewright::runtime::p4runtime::proto::config::p4_data_type_spec::TypeSpec;
use pipewright::runtime::p4runtime::proto::config::p4_new_type_spec::Representation;
use pipewright::runtime::p4runtime::proto::config::{MatchField, P4DataTypeSpec, P4Info, Preamble};

/// The facts that only one of them has.
pub(crate) fn compare(ours: &P4Info, theirs: &P4Info) -> Result<(), String> {
    let (ours, theirs) = (facts(ours), facts(theirs));
    let missing = theirs
        .difference(&ours)
        .map(|fact| format!("{fact}  (expected)"));
    let extra = ours
        .difference(&theirs)
        .map(|fact| format!("{fact}  (ours)"));
    let differences = Vec::from_iter(missing.chain(extra).collect::<BTreeSet<_>>());
    differences
        .is_empty()
        .then_some(())
        .ok_or_else(|| differences.join("\n"))
}

/// A line for each thing said of each object.
fn facts(info: &P4Info) -> BTreeSet<String> {
    let mut said = BTreeMap::<(&str, String), Vec<String>>::new();
    let mut add = |kind, preamble: &Option<Preamble>, details: Vec<String>| {
        let Preamble {
            id, name, alias, ..
        } = preamble.clone().unwrap_or_default();
        let own = [format!("alias {alias}"), format!("id {id:#010x}")];
        said.entry((kind, name))
            .or_default()
            .extend(own.into_iter().chain(details));
    };
    for x in &info.tables {
        let mut details = match_fields(&x.match_fields);
        details.extend(
            x.action_refs
                .iter()
                .map(|r| format!("action {:#010x} {:?}", r.id, r.scope())),
        );
        details.extend(
            x.direct_resource_ids
                .iter()
                .map(|id| format!("direct {id:#010x}")),
        );
        details.extend([
            format!("size {}", x.size),
            format!(
                "constant entries {}, default {:#x}",
                x.is_const_table, x.const_default_action_id
            ),
            format!(
                "implementation {:#x}, {:?}",
                x.implementation_id,
                x.idle_timeout_behavior()
            ),
        ]);
        add("table", &x.preamble, details);
    }
    for x in &info.actions {
        let params = x
            .params
            .iter()
            .map(|p| format!("parameter {} {}: {} bits", p.id, p.name, p.bitwidth));
        add("action", &x.preamble, params.collect());
    }
    for x in &info.action_profiles {
        let details = format!(
            "size {}, selector {}, groups of {}",
            x.size, x.with_selector, x.max_group_size
        );
        add("profile", &x.preamble, vec![details]);
    }
    for x in &info.counters {
        add(
            "counter",
            &x.preamble,
            vec![format!("size {}, {:?}", x.size, x.spec)],
        );
    }
    for x in &info.direct_counters {
        add(
            "direct counter",
            &x.preamble,
            vec![format!("of {:#x}, {:?}", x.direct_table_id, x.spec)],
        );
    }
    for x in &info.meters {
        add(
            "meter",
            &x.preamble,
            vec![format!("size {}, {:?}", x.size, x.spec)],
        );
    }
    for x in &info.direct_meters {
        add(
            "direct meter",
            &x.preamble,
            vec![format!("of {:#x}, {:?}", x.direct_table_id, x.spec)],
        );
    }
    for x in &info.registers {
        add(
            "register",
            &x.preamble,
            vec![format!(
                "size {}, {}",
                x.size,
                shape(info, x.type_spec.as_ref())
            )],
        );
    }
    for x in &info.digests {
        add(
            "digest",
            &x.preamble,
            vec![shape(info, x.type_spec.as_ref())],
        );
    }
    for x in &info.value_sets {
        add(
            "value set",
            &x.preamble,
            [match_fields(&x.r#match), vec![format!("size {}", x.size)]].concat(),
        );
    }
    for x in &info.controller_packet_metadata {
        // The reference derives this id from the header's type, whose name P4Info does not give.
        let prefix_only = x.preamble.clone().map(|it| Preamble {
            id: it.id & 0xff00_0000,
            ..it
        });
        let fields = x
            .metadata
            .iter()
            .map(|m| format!("field {} {}: {} bits", m.id, m.name, m.bitwidth));
        add("controller header", &prefix_only, fields.collect());
    }
    let lines = said.into_iter().flat_map(|((kind, name), details)| {
        details
            .into_iter()
            .map(move |detail| format!("{kind} {name}: {detail}"))
    });
    lines.collect()
}

fn match_fields(fields: &[MatchField]) -> Vec<String> {
    let fact = |f: &MatchField| {
        format!(
            "key {} {}: {} bits, {:?}",
            f.id, f.name, f.bitwidth, f.r#match
        )
    };
    fields.iter().map(fact).collect()
}

/// A type with its names for plain bits resolved, since those change no width.
fn shape(info: &P4Info, spec: Option<&P4DataTypeSpec>) -> String {
    let types = info.type_info.clone().unwrap_or_default();
    match spec.and_then(|spec| spec.type_spec.as_ref()) {
        Some(TypeSpec::Bitstring(bits)) => match bits.type_spec {
            Some(Bits::Bit(bit)) => format!("bit<{}>", bit.bitwidth),
            other => format!("{other:?}"),
        },
        Some(TypeSpec::Bool(_)) => "bit<1>".to_owned(),
        Some(TypeSpec::SerializableEnum(named)) => {
            let underlying = types.serializable_enums[&named.name].underlying_type;
            format!("bit<{}>", underlying.unwrap_or_default().bitwidth)
        }
        Some(TypeSpec::NewType(named)) => match &types.new_types[&named.name].representation {
            Some(Representation::OriginalType(original)) => shape(info, Some(original)),
            other => format!("{other:?}"),
        },
        Some(TypeSpec::Tuple(tuple)) => {
            format!(
                "{:?}",
                Vec::from_iter(tuple.members.iter().map(|member| shape(info, Some(member))))
            )
        }
        Some(TypeSpec::Struct(named)) => {
            let members = types.structs[&named.name].members.iter();
            let members =
                members.map(|member| (&member.name, shape(info, member.type_spec.as_ref())));
            format!("{} {:?}", named.name, Vec::from_iter(members))
        }
        other => format!("{other:?}"),
    }
}

#[test]
fn a_width_matters_and_an_annotation_does_not() {
    let with = |detail: &str| {
        let text =
            format!(r#"actions {{ preamble {{ name: "a" }} params {{ name: "p" {detail} }} }}"#);
        Format::Text.read(text.as_bytes()).unwrap()
    };
    assert_eq!(
        compare(
            &with("bitwidth: 8"),
            &with(r#"bitwidth: 8 annotations: "@x""#)
        ),
        Ok(())
    );
    let differences = compare(&with("bitwidth: 8"), &with("bitwidth: 9")).unwrap_err();
    assert!(differences.contains("9 bits  (expected)"), "{differences}");
}
