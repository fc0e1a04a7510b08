//! Checks tables: their keys, actions, entries and priorities.

use std::rc::Rc;

use num_traits::{Signed, Zero};
use rustc_hash::FxHashMap;

use super::annotation::{find, has};
use super::call::{CallSite, Directionless};
use super::operator::constants_equal;
use super::{Checked, Checker, Context, Reported, Site, Symbol, shown};
use crate::ir::ActionScope;
use crate::p4_16::syntax::ast::{
    self, BinaryOp, Declaration, Direction, ExprKind, Name, Path, PropertyValue,
};
use crate::p4_16::tree::{
    ActionCall, Entry, Expr, Function, Key, Kind, ListedAction, Property, Set, Table,
};
use crate::p4_16::types::Type;
use crate::{Diagnostic, Span};

impl Checker<'_> {
    pub(super) fn table(&mut self, declaration: &Declaration, written: &[ast::Property]) -> Table {
        let name = &declaration.name;
        let mut table = Table {
            id: self.fresh_id(),
            info: self.info(name, &declaration.annotations),
            keys: Vec::new(),
            actions: Vec::new(),
            default_action: None,
            default_is_const: false,
            entries: Vec::new(),
            entries_are_const: false,
            properties: Vec::new(),
        };
        let _ = self.require_distinct(written.iter().map(|property| &property.name));
        let position = |name: &str| {
            written
                .iter()
                .position(|property| &*property.name.text == name)
        };
        if position("actions").is_none() {
            self.error(name.span, format!("`{name}` has no `actions`"));
        }
        for (early, late) in [
            ("default_action", "actions"),
            ("entries", "actions"),
            ("entries", "key"),
        ] {
            if let Some(at) = position(early).filter(|&at| Some(at) < position(late)) {
                let span = if early == "entries" {
                    written[at].name.span
                } else {
                    name.span
                };
                self.error(span, format!("`{early}` must come after `{late}`"));
            }
        }
        // The default action and the entries rest on the other properties.
        let (late, early): (Vec<_>, Vec<_>) = written
            .iter()
            .partition(|property| matches!(&*property.name.text, "default_action" | "entries"));
        if self
            .each(early, |this, property| this.property(property, &mut table))
            .is_ok()
        {
            if position("default_action").is_none() {
                let _ = self.default_to_no_action(&mut table);
            }
            let _ = self.each(late, |this, property| this.property(property, &mut table));
            if let Some(PropertyValue::Entries(entries)) =
                position("entries").map(|at| &written[at].value)
            {
                let keys = position("key").map_or(name.span, |at| written[at].name.span);
                let _ = self.prioritize(&mut table, entries, keys);
            }
        }
        table
    }

    fn property(&mut self, written: &ast::Property, table: &mut Table) -> Checked<()> {
        let (name, info) = (
            &written.name,
            self.info(&written.name, &written.annotations),
        );
        match &written.value {
            PropertyValue::Keys(keys) => table.keys = self.each(keys, Self::key)?,
            PropertyValue::Actions(actions) => {
                self.each(actions, |this, (annotations, action)| {
                    this.list_action(annotations, action, &mut table.actions)
                })?;
            }
            PropertyValue::Entries(entries) if table.keys.is_empty() && !entries.is_empty() => {
                return self.fail(table.info.span, "a table without keys cannot have entries");
            }
            PropertyValue::Entries(entries) => {
                table.entries_are_const = written.is_const;
                table.entries = self.each(entries, |this, entry| this.entry(entry, table))?;
                self.require_distinct_entries(table);
            }
            PropertyValue::Expr(value) if &*name.text == "default_action" => {
                table.default_is_const = written.is_const;
                table.default_action =
                    Some(self.action_call(value, table, ActionScope::EntriesOnly)?);
            }
            PropertyValue::Expr(value) => {
                let value = match &*name.text {
                    "size" | "priority_delta" => self.numeric(value, &format!("`{name}`"))?,
                    "largest_priority_wins" => self.expr_as(value, &Type::Bool)?,
                    _ => self.expr(value)?,
                };
                let value = match (&*name.text, value.as_number()) {
                    ("size", Some(size)) if size.is_negative() => {
                        return self.fail(value.span, "`size` cannot be negative");
                    }
                    ("priority_delta", Some(delta)) if !delta.is_positive() => {
                        return self.fail(value.span, "`priority_delta` must be above 0");
                    }
                    ("priority_delta" | "largest_priority_wins", None) => {
                        return self.fail(value.span, format!("`{name}` must be a constant"));
                    }
                    ("size", _) => self.require_known(value, "`size`")?,
                    _ => value,
                };
                table.properties.push(Property {
                    name: name.clone(),
                    value,
                    info,
                });
            }
        }
        Ok(())
    }

    fn key(&mut self, written: &ast::Key) -> Checked<Key> {
        let value = self.within(
            Context {
                site: Site::TableKey,
                ..self.context.clone()
            },
            |this| this.expr(&written.value),
        )?;
        self.match_kind(&written.kind)?;
        if !value.ty.is_scalar() && !matches!(value.ty, Type::Var(_)) {
            return self.fail(value.span, format!("a key cannot be {}", shown(&value.ty)));
        }
        let text = match key_name(&value, Some(&written.value)) {
            Some(name) => name.into(),
            None if has(&written.annotations, "name") => "".into(),
            None => {
                let error =
                    Diagnostic::error(value.span, "the control plane needs a name for this key");
                return Err(
                    self.report(error.with_help("put `@name(\"...\")` after its match kind"))
                );
            }
        };
        let info = self.info(
            &Name {
                text,
                span: value.span,
            },
            &written.annotations,
        );
        Ok(Key {
            value,
            kind: written.kind.clone(),
            info,
        })
    }

    /// `action` or `action(arguments)`.
    pub(super) fn action_named<'e>(
        &mut self,
        written: &'e ast::Expr,
    ) -> Checked<(Rc<Function>, CallSite<'e>)> {
        let (callee, args) = match &written.kind {
            ExprKind::Call(callee, args) => (&**callee, &args[..]),
            _ => (written, &[][..]),
        };
        match &callee.kind {
            ExprKind::Path(path) => match self.look_up(path)? {
                Symbol::Action(action) => Ok((
                    action,
                    CallSite {
                        type_args: None,
                        args,
                        span: written.span,
                    },
                )),
                _ => self.fail(callee.span, format!("`{}` is not an action", path.name)),
            },
            _ => self.fail(callee.span, "expected the name of an action"),
        }
    }

    pub(super) fn position_in(
        &mut self,
        listed: &[ListedAction],
        action: &Function,
        span: Span,
    ) -> Checked<usize> {
        let position = listed
            .iter()
            .position(|listed| listed.action.id == action.id);
        position.ok_or_else(|| {
            self.error(
                span,
                format!(
                    "`{}` is not among the table's actions",
                    action.signature.name
                ),
            )
        })
    }

    fn list_action(
        &mut self,
        annotations: &[ast::Annotation],
        written: &ast::Expr,
        listed: &mut Vec<ListedAction>,
    ) -> Checked<()> {
        self.annotations(annotations);
        let ((action, site), span) = (self.action_named(written)?, written.span);
        let name = &action.signature.name.text;
        if let Some(earlier) = listed
            .iter()
            .find(|listed| listed.action.signature.name.text == *name)
        {
            return Err(self.duplicate(
                &Name {
                    text: name.clone(),
                    span,
                },
                earlier.span,
            ));
        }
        let scope = match (
            has(annotations, "tableonly"),
            has(annotations, "defaultonly"),
        ) {
            (true, true) => {
                return self.fail(
                    span,
                    "an action cannot be both `@tableonly` and `@defaultonly`",
                );
            }
            (true, false) => ActionScope::EntriesOnly,
            (false, true) => ActionScope::DefaultOnly,
            (false, false) => ActionScope::Anywhere,
        };
        let call = self
            .call_of(&action, site, Directionless::LeftToEntries)?
            .into();
        listed.push(ListedAction {
            action,
            call,
            scope,
            span,
        });
        Ok(())
    }

    fn default_to_no_action(&mut self, table: &mut Table) -> Checked<()> {
        let span = table.info.span;
        let Some(declared) = self
            .find(&Path {
                name: Name {
                    text: "NoAction".into(),
                    span,
                },
                global: true,
            })
            .cloned()
        else {
            return Ok(());
        };
        let action = match declared.symbol {
            Symbol::Action(action) if action.signature.params.is_empty() => action,
            _ => {
                let error = Diagnostic::error(
                    declared.span,
                    "`NoAction` must be an action without parameters",
                );
                return Err(self.report(error.with_related(span, "it is this table's default")));
            }
        };
        let call = Rc::new(self.call_of(
            &action,
            CallSite {
                type_args: None,
                args: &[],
                span,
            },
            Directionless::NeedConstants,
        )?);
        let position = table
            .actions
            .iter()
            .position(|listed| &*listed.action.signature.name.text == "NoAction")
            .unwrap_or_else(|| {
                table.actions.push(ListedAction {
                    action,
                    call: call.clone(),
                    scope: ActionScope::DefaultOnly,
                    span,
                });
                table.actions.len() - 1
            });
        table.default_action = Some(ActionCall {
            action: position,
            call,
        });
        Ok(())
    }

    /// The action of an entry, or the default one. It must not have been listed as `forbidden`.
    fn action_call(
        &mut self,
        written: &ast::Expr,
        table: &Table,
        forbidden: ActionScope,
    ) -> Checked<ActionCall> {
        let (action, site) = self.action_named(written)?;
        let position = self.position_in(&table.actions, &action, written.span)?;
        let listed = &table.actions[position];
        if listed.scope == forbidden {
            let annotation = if forbidden == ActionScope::DefaultOnly {
                "defaultonly"
            } else {
                "tableonly"
            };
            return self.fail(
                written.span,
                format!(
                    "`{}` is `@{annotation}` in this table",
                    action.signature.name
                ),
            );
        }
        let call = self.call_of(&action, site, Directionless::NeedConstants)?;
        for (at, arg) in call
            .args
            .iter()
            .filter(|(at, _)| action.signature.params[*at].direction != Direction::None)
        {
            if let Some(bound) = listed.call.arg(*at).filter(|bound| differ(arg, bound)) {
                let error = Diagnostic::error(
                    arg.span,
                    "an argument that has a direction must be the same as in the list of actions",
                );
                return Err(self.report(error.with_related(bound.span, "there it is this")));
            }
        }
        Ok(ActionCall {
            action: position,
            call: call.into(),
        })
    }

    fn entry(&mut self, written: &ast::Entry, table: &Table) -> Checked<Entry> {
        self.annotations(&written.annotations);
        let keys: Vec<Expr> = table.keys.iter().map(|key| key.value.clone()).collect();
        let (sets, action) = (
            self.product(&written.keyset, &keys),
            self.action_call(&written.action, table, ActionScope::DefaultOnly),
        );
        let sets = self.each(sets?, |this, set| match set {
            Set::Value(value) => this
                .require_known(value, "the key of an entry")
                .map(Set::Value),
            other => Ok(other),
        })?;
        Ok(Entry {
            sets,
            action: action?,
            priority: 0,
            is_const: written.is_const || table.entries_are_const,
            span: written.keyset.span,
        })
    }

    fn require_distinct_entries(&mut self, table: &Table) {
        let mut seen = FxHashMap::default();
        for entry in table
            .entries
            .iter()
            .filter(|_| table.keys.iter().all(|key| &*key.kind.text == "exact"))
        {
            let values = entry.sets.iter().map(|set| match set {
                Set::Value(value) => value.as_number(),
                _ => None,
            });
            if let Some(earlier) = values
                .collect::<Option<Vec<_>>>()
                .and_then(|values| seen.insert(values, entry.span))
            {
                self.report(
                    Diagnostic::error(entry.span, "an earlier entry has the same key")
                        .with_related(earlier, "this one"),
                );
            }
        }
    }

    /// Gives each entry a priority, of which the highest wins.
    fn prioritize(&mut self, table: &mut Table, written: &[ast::Entry], keys: Span) -> Checked<()> {
        if table.entries.len() != written.len() {
            return Err(Reported);
        }
        let setting = |name: &str| {
            table
                .properties
                .iter()
                .find(|property| &*property.name.text == name)
                .and_then(|property| property.value.as_number())
        };
        let delta = setting("priority_delta").map_or(1, |delta| {
            i64::from(u32::try_from(delta).unwrap_or(u32::MAX))
        });
        let mut largest_wins = setting("largest_priority_wins").is_none_or(|wins| !wins.is_zero());
        let step = if largest_wins { -delta } else { delta };
        let mut priorities: Vec<i64> = Vec::new();
        if let Some(given) = written.iter().find_map(|entry| entry.priority.as_ref()) {
            if table.entries_are_const {
                return self.fail(given.span, "`const entries` win in the order in which they are written, and cannot have priorities");
            }
            if table
                .keys
                .iter()
                .all(|key| matches!(&*key.kind.text, "exact" | "lpm"))
            {
                return self.fail(
                    keys,
                    "entries can have priorities only if a key lets them overlap",
                );
            }
            for entry in written {
                priorities.push(match (&entry.priority, priorities.last()) {
                    (Some(given), _) => self.count(given, "a priority", 0, i32::MAX as u32)?.into(),
                    (None, Some(previous)) => previous + step,
                    (None, None) => {
                        return self.fail(
                            entry.keyset.span,
                            "if any entry has a priority, the first must have one",
                        );
                    }
                });
            }
        } else if written
            .iter()
            .any(|entry| has(&entry.annotations, "priority"))
        {
            // The reference switch's annotation, under which the smallest number wins.
            largest_wins = false;
            for (position, entry) in (1..).zip(written) {
                priorities.push(
                    find(&entry.annotations, "priority")
                        .map_or(Ok(position), |given| self.number(given))?
                        .into(),
                );
            }
        } else {
            let first = if largest_wins {
                1 + delta * (written.len() as i64 - 1)
            } else {
                1
            };
            priorities.extend((0..written.len() as i64).map(|position| first + step * position));
        }
        let (least, most) = priorities
            .iter()
            .fold((i64::MAX, 0), |(least, most), &priority| {
                (priority.min(least), priority.max(most))
            });
        if least < 0 || most > i32::MAX.into() {
            return self.fail(table.info.span, format!("the priorities of this table's entries run from {least} to {most}, outside 0 to {}", i32::MAX));
        }
        // The control plane keeps 0 for entries that have no priority.
        let lift = i64::from(least == 0);
        for (entry, priority) in table.entries.iter_mut().zip(priorities) {
            entry.priority = (lift
                + if largest_wins {
                    priority
                } else {
                    least + most - priority
                }) as u32;
        }
        Ok(())
    }
}

/// Whether two expressions are plainly not the same.
fn differ(a: &Expr, b: &Expr) -> bool {
    let same_head = match (&a.kind, &b.kind) {
        _ if let Some(equal) = constants_equal(a, b) => return !equal,
        (Kind::Aggregate(_), Kind::Aggregate(_)) => return false,
        (Kind::Name { id: a, .. }, Kind::Name { id: b, .. }) => a == b,
        (Kind::Member(_, a), Kind::Member(_, b)) => a == b,
        (Kind::Unary(a, _), Kind::Unary(b, _)) => a == b,
        (Kind::Binary(a, _), Kind::Binary(b, _)) => a == b,
        (Kind::Call(a), Kind::Call(b)) => Rc::ptr_eq(&a.signature, &b.signature),
        (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
    };
    !same_head
        || a.kind
            .operands()
            .into_iter()
            .zip(b.kind.operands())
            .any(|(a, b)| differ(a, b))
}

/// The name that the language gives a key that has no `@name`. `written` tells a number's radix.
fn key_name(key: &Expr, written: Option<&ast::Expr>) -> Option<String> {
    let name = |inner| key_name(inner, None);
    Some(match (&key.kind, written.map(|written| &written.kind)) {
        (Kind::Name { name, .. }, _) => name.to_string(),
        (Kind::Number(value), _) if matches!(key.ty, Type::Bool) => (!value.is_zero()).to_string(),
        (Kind::Number(value), Some(ExprKind::Integer { radix: 16, .. })) => format!("{value:#x}"),
        (Kind::Number(value), Some(ExprKind::Integer { radix: 8, .. })) => format!("{value:#o}"),
        (Kind::Number(value), Some(ExprKind::Integer { radix: 2, .. })) => format!("{value:#b}"),
        (Kind::Number(value), _) => value.to_string(),
        (Kind::Member(base, index), _) => match &base.ty {
            Type::Record(record) => match &record.fields[*index].notes.info.name {
                absolute if absolute.starts_with('.') => absolute[1..].to_owned(),
                field => format!("{}.{field}", name(base)?),
            },
            _ => format!("{}[{index}]", name(base)?),
        },
        (Kind::Index(operands), _) => format!("{}[{}]", name(&operands[0])?, name(&operands[1])?),
        (Kind::IsValid(header), _) => format!("{}.$valid$", name(header)?),
        (Kind::Cast(inner), _) => name(inner)?,
        (Kind::Slice(operands), _) => {
            let low = operands[1].as_number()?;
            format!(
                "{}[{}:{low}]",
                name(&operands[0])?,
                low + key.ty.width()? - 1
            )
        }
        (Kind::Binary(BinaryOp::BitAnd, operands), written)
            if operands.iter().any(|operand| operand.as_number().is_some()) =>
        {
            let side = |at: usize| match written {
                Some(ExprKind::Binary(_, written)) => key_name(&operands[at], Some(&written[at])),
                _ => name(&operands[at]),
            };
            format!("{} & {}", side(0)?, side(1)?)
        }
        _ => return None,
    })
}
