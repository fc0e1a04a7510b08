//! Finds the object that a person means by a name.

use cranelift_entity::{EntityRef, PrimaryMap};
use pipewright_lang::ir::{self, ActionId, Info, Program, TableId};
use pipewright_lang::suggest;

use crate::Refusal;
use crate::device::{refusal, refuse};

/// The one of `known` that is called `name`, or else whose name ends in it after a dot. As a last
/// resort, case is ignored. `kind` says what is looked for, as in "table" or "key of `t`".
pub(crate) fn find<'a, T>(
    kind: impl std::fmt::Display,
    name: &str,
    known: impl Iterator<Item = (T, &'a str)> + Clone,
) -> Result<T, Refusal> {
    let tests: [fn(&str, &str) -> bool; 3] = [
        |full, name| full == name,
        |full, name| endings(full).any(|ending| ending == name),
        |full, name| endings(full).any(|ending| ending.eq_ignore_ascii_case(name)),
    ];
    for test in tests {
        let mut found = known.clone().filter(|(_, full)| test(full, name));
        if let Some((object, first)) = found.next() {
            return match found.find(|&(_, other)| other != first) {
                Some((_, second)) => {
                    refuse!(InvalidArgument, "`{name}` could be `{first}` or `{second}`")
                }
                None => Ok(object),
            };
        }
    }
    let meant = suggest(name, known.flat_map(|(_, full)| endings(full)));
    let hint = meant.map(|meant| format!("; did you mean `{meant}`?"));
    Err(refusal!(
        NotFound,
        "`{name}` is no {kind}{}",
        hint.unwrap_or_default()
    ))
}

/// `a.b.c`, `b.c` and `c`, for `a.b.c`.
fn endings(name: &str) -> impl Iterator<Item = &str> {
    let dots = name.match_indices('.');
    [name]
        .into_iter()
        .chain(dots.map(|(at, _)| &name[at + 1..]))
}

/// [`find`] among a program's objects of one kind, other than the hidden ones.
pub(crate) fn object<K: EntityRef, V>(
    kind: &str,
    name: &str,
    objects: &PrimaryMap<K, V>,
    info: fn(&V) -> &Info,
) -> Result<K, Refusal> {
    let infos = (0..objects.len())
        .map(K::new)
        .map(|key| (key, info(&objects[key])));
    let visible = infos.filter(|(_, info)| !info.hidden);
    find(kind, name, visible.map(|(key, info)| (key, &*info.name)))
}

pub(crate) fn table(program: &Program, name: &str) -> Result<TableId, Refusal> {
    object("table", name, &program.tables, |table| &table.info)
}

pub(crate) fn action(
    program: &Program,
    table: &ir::Table,
    name: &str,
) -> Result<ActionId, Refusal> {
    let actions = table.actions.iter();
    let actions = actions.map(|listed| (listed.action, &*program.actions[listed.action].info.name));
    find(
        format_args!("action of `{}`", table.info.name),
        name,
        actions,
    )
}

/// The place of a key. `stack$2.f` is `stack[2].f`, and `h` or `h.valid` is the validity of `h`.
pub(crate) fn key(table: &ir::Table, name: &str) -> Result<usize, Refusal> {
    let keys = table
        .keys
        .iter()
        .map(|key| &*key.member.info.name)
        .enumerate();
    let find = |name: &str| {
        find(
            format_args!("key of `{}`", table.info.name),
            name,
            keys.clone(),
        )
    };
    find(name).or_else(|refusal| {
        let parts = name.split('.').map(|part| match part.split_once('$') {
            Some((stack, index)) if index.parse::<u32>().is_ok() => format!("{stack}[{index}]"),
            _ => part.to_owned(),
        });
        let indexed = parts.collect::<Vec<_>>().join(".");
        let suffixes = [".valid", ".isValid()", ".$valid$"];
        let header = suffixes
            .iter()
            .find_map(|suffix| indexed.strip_suffix(suffix));
        let header = header.unwrap_or(&indexed);
        let spellings = [
            indexed.clone(),
            format!("{header}.$valid$"),
            format!("{header}.isValid()"),
        ];
        spellings
            .iter()
            .find_map(|name| find(name).ok())
            .ok_or(refusal)
    })
}

/// The arguments of an action, from pairs of a parameter's name and a value, in any order.
pub(crate) fn arguments<'a, V>(
    action: &ir::Action,
    given: impl IntoIterator<Item = (&'a str, V)>,
    parse: impl Fn(V, &ir::Member) -> Result<ir::BigUint, Refusal>,
) -> Result<Vec<ir::BigUint>, Refusal> {
    let (name, mut args) = (&action.info.name, vec![None; action.params.len()]);
    for (param, value) in given {
        let params = action
            .params
            .iter()
            .map(|param| &*param.info.name)
            .enumerate();
        let at = find(format_args!("parameter of `{name}`"), param, params)?;
        if args[at]
            .replace(parse(value, &action.params[at])?)
            .is_some()
        {
            refuse!(InvalidArgument, "`{param}` is given twice");
        }
    }
    let args = args.into_iter().zip(&action.params).map(|(arg, param)| {
        arg.ok_or_else(|| {
            refusal!(
                InvalidArgument,
                "`{name}` needs a value for `{}`",
                param.info.name
            )
        })
    });
    args.collect()
}
