//! Makes one table of two.
//!
//! The merged table is looked up once, before either of the two was. Its only action notes, for each
//! of them, whether it hit, which action it chose and that action's arguments. Where the two were
//! applied, those notes are acted on. So the conditions around them stay as they are, and all that a
//! merge needs is that neither key changes between the new lookup and the old one.

use rustc_hash::FxHashMap;

use super::place::is_exact;
use crate::ir::*;
use crate::tdg::access::{Access, Location};

/// A merge that has been made.
#[derive(Clone, Debug)]
pub(super) struct Merge {
    pub(super) parts: [Part; 2],
    /// The merged table's keys and its action.
    pub(super) keys: Vec<Key>,
    pub(super) action: ActionId,
}

/// One of the two tables, as it was.
#[derive(Clone, Debug)]
pub(super) struct Part {
    pub(super) id: TableId,
    pub(super) table: Table,
    /// The index among the merged keys of each of its keys.
    pub(super) columns: Vec<usize>,
    /// The widths of each action's parameters.
    pub(super) params: Vec<Vec<u32>>,
}

/// The bits that say which action a table chose, if any, and the bits of the longest arguments.
pub(super) fn result_bits(program: &Program, table: &Table) -> [u32; 2] {
    let data = table.actions.iter().map(|code| {
        let params = program.actions[code.action].params.iter();
        params.fold(0_u32, |sum, param| sum.saturating_add(param.width))
    });
    [
        (usize::BITS - table.actions.len().leading_zeros()).max(1),
        data.max().unwrap_or(0),
    ]
}

/// Where a table is applied.
struct Site {
    table: TableId,
    /// The way to it from the top of its gress.
    path: Vec<Turn>,
    /// The position of the last statement before it that can change its key.
    settled: usize,
}

/// A statement on the way to a [`Site`].
#[derive(Clone, Copy, PartialEq, Eq)]
struct Turn {
    /// Its index in its block, and its position in program order, from 1.
    index: usize,
    position: usize,
    /// Which of its blocks the way goes on in.
    block: usize,
}

#[derive(Default)]
struct Survey {
    sites: Vec<Site>,
    last_write: FxHashMap<Location, usize>,
    path: Vec<Turn>,
    position: usize,
}

impl Survey {
    fn block(&mut self, program: &Program, block: &Block) {
        for (index, stmt) in block.iter().enumerate() {
            self.position += 1;
            let position = self.position;
            self.path.push(Turn {
                index,
                position,
                block: 0,
            });
            if let StmtKind::Apply { table, .. } = stmt.kind {
                let key = Access::of_keys(&program.tables[table]).reads;
                let settled = key
                    .iter()
                    .filter_map(|read| self.last_write.get(read))
                    .max();
                self.sites.push(Site {
                    table,
                    path: self.path.clone(),
                    settled: *settled.unwrap_or(&0),
                });
                self.wrote(Access::of_actions(program, &program.tables[table]));
            }
            // A loop counts as one statement, so the tables in it are never merged.
            let blocks = if matches!(stmt.kind, StmtKind::Loop(_)) {
                Vec::new()
            } else {
                stmt.blocks()
            };
            if blocks.is_empty() {
                self.wrote(Access::of_code(program, std::slice::from_ref(stmt)));
            }
            for (number, inner) in blocks.into_iter().enumerate() {
                self.path.pop();
                self.path.push(Turn {
                    index,
                    position,
                    block: number,
                });
                self.block(program, inner);
            }
            self.path.pop();
        }
    }

    fn wrote(&mut self, access: Access) {
        self.last_write.extend(
            access
                .writes
                .into_iter()
                .map(|location| (location, self.position)),
        );
    }
}

/// Merges the two tables whose merged table is the smallest, preferring one that stays exact.
pub(super) fn merge_cheapest(program: &mut Program) -> Option<Merge> {
    let mut applications = FxHashMap::<TableId, usize>::default();
    for block in [&program.ingress, &program.egress] {
        program.walk(block, &mut |stmt| {
            if let StmtKind::Apply { table, .. } = stmt.kind {
                *applications.entry(table).or_default() += 1;
            }
        });
    }
    let is_plain = |site: &Site| {
        let table = &program.tables[site.table];
        // Whatever is kept for each entry would be split among the merged entries.
        let has_state = table.counter.is_some()
            || table.meter.is_some()
            || table.profile.is_some()
            || table.idle_timeout;
        applications[&site.table] == 1
            && !has_state
            && !table.keys.is_empty()
            && result_bits(program, table)[1] <= MAX_WIDTH
    };

    let mut best: Option<((bool, u64), _, _, _)> = None;
    for (in_egress, block) in [(false, &program.ingress), (true, &program.egress)] {
        let mut survey = Survey::default();
        survey.block(program, block);
        survey.sites.retain(is_plain);
        for (at, a) in survey.sites.iter().enumerate() {
            for b in &survey.sites[at + 1..] {
                let shared = a
                    .path
                    .iter()
                    .zip(&b.path)
                    .take_while(|(a, b)| a == b)
                    .count();
                let tables = [a, b].map(|site| &program.tables[site.table]);
                if a.settled.max(b.settled) >= a.path[shared].position {
                    continue;
                }
                let Some(size) = merged_size(tables) else {
                    continue;
                };
                let width: u64 = tables
                    .iter()
                    .flat_map(|t| &t.keys)
                    .map(|key| u64::from(key.member.width))
                    .sum();
                let cost = (
                    !have_the_same_exact_keys(tables),
                    u64::from(size).saturating_mul(width),
                );
                if best.as_ref().is_none_or(|(lowest, ..)| cost < *lowest) {
                    best = Some((
                        cost,
                        [a.table, b.table],
                        in_egress,
                        a.path[..=shared].to_vec(),
                    ));
                }
            }
        }
    }
    let (_, tables, in_egress, path) = best?;
    Some(merge(program, tables, in_egress, &path))
}

fn have_the_same_exact_keys([a, b]: [&Table; 2]) -> bool {
    let covers = |a: &Table, b: &Table| {
        b.keys
            .iter()
            .all(|key| a.keys.iter().any(|own| own.value == key.value))
    };
    is_exact(a) && is_exact(b) && covers(a, b) && covers(b, a)
}

/// An entry for each of either table's, and for each pair of theirs that a packet can match at once.
fn merged_size(tables: [&Table; 2]) -> Option<u32> {
    let [a, b] = tables.map(|table| table.size);
    let pairs = if have_the_same_exact_keys(tables) {
        0
    } else {
        a.checked_mul(b)?
    };
    a.checked_add(b)?.checked_add(pairs)
}

fn merge(program: &mut Program, ids: [TableId; 2], in_egress: bool, path: &[Turn]) -> Merge {
    let tables = ids.map(|id| program.tables[id].clone());
    let stays_exact = have_the_same_exact_keys(tables.each_ref());
    let (name, span) = (
        format!("{}+{}", tables[0].info.name, tables[1].info.name),
        tables[0].info.span,
    );
    let size = merged_size(tables.each_ref()).unwrap_or(u32::MAX);

    let (mut keys, mut params, mut body) = (Vec::new(), Vec::new(), Block::new());
    let mut gress = std::mem::take(if in_egress {
        &mut program.egress
    } else {
        &mut program.ingress
    });
    let mut originals = ids.into_iter().zip(tables);
    let parts = [(); 2].map(|()| {
        let (id, table) = originals.next().expect("there are two");
        let [choice, data] = result_bits(program, &table);
        let notes = [("hit", 1), ("action", choice), ("data", data.max(1))].map(|(what, width)| {
            let name = format!("{}.{what}", table.info.name);
            let field = program.add_metadata(&name, width);
            body.push(
                StmtKind::Assign(program.place(field), Expr::param(params.len(), width)).at(span),
            );
            params.push(Member::new(Info::new(name, span), width));
            program.read(field)
        });
        let widths = |code: &TableAction| {
            program.actions[code.action]
                .params
                .iter()
                .map(|p| p.width)
                .collect()
        };
        let part = Part {
            id,
            columns: table
                .keys
                .iter()
                .map(|key| column(&mut keys, key, stays_exact))
                .collect(),
            params: table.actions.iter().map(widths).collect(),
            table,
        };
        act_on_notes(program, &mut gress, &part, &notes);
        part
    });

    let (lookup, outer) = path.split_last().expect("a path ends at a statement");
    let block = outer.iter().fold(&mut gress, |block, turn| {
        blocks_mut(&mut block[turn.index]).swap_remove(turn.block)
    });
    block.insert(
        lookup.index,
        StmtKind::Apply {
            table: ids[0],
            hit: None,
            action_run: None,
        }
        .at(span),
    );
    *(if in_egress {
        &mut program.egress
    } else {
        &mut program.ingress
    }) = gress;

    let action = program.actions.push(Action {
        info: Info::new(format!("{name}.note"), span),
        params,
    });
    let merge = Merge {
        parts,
        keys: keys.clone(),
        action,
    };
    program.tables[ids[1]] = Table {
        info: Info {
            hidden: true,
            ..merge.parts[1].table.info.clone()
        },
        ..Table::default()
    };
    program.tables[ids[0]] = Table {
        info: Info::new(name, span),
        keys,
        actions: vec![TableAction {
            action,
            body,
            scope: ActionScope::Anywhere,
        }],
        default_action: super::translate::translate(&merge, [None, None]).default,
        size,
        ..Table::default()
    };
    merge
}

/// The merged key that serves for `key`, which is added unless there is one.
fn column(keys: &mut Vec<Key>, key: &Key, stays_exact: bool) -> usize {
    let kind = match key.kind {
        kind if stays_exact || kind == MatchKind::Range => kind,
        _ => MatchKind::Ternary,
    };
    keys.iter()
        .position(|own| own.kind == kind && own.value == key.value)
        .unwrap_or_else(|| {
            keys.push(Key {
                kind,
                ..key.clone()
            });
            keys.len() - 1
        })
}

/// Replaces the application of `part` with the code that does what its notes say. The statement
/// stays one statement, so that paths through the block still hold.
fn act_on_notes(program: &Program, block: &mut Block, part: &Part, notes: &[Expr; 3]) {
    for stmt in block {
        let StmtKind::Apply {
            table,
            hit,
            action_run,
        } = stmt.kind
        else {
            blocks_mut(stmt)
                .into_iter()
                .for_each(|inner| act_on_notes(program, inner, part, notes));
            continue;
        };
        if table != part.id {
            continue;
        }
        let [did_hit, choice, data] = notes;
        let outcome = [(hit, did_hit), (action_run, choice)]
            .into_iter()
            .filter_map(|(field, value)| {
                let place = program.place(field?);
                Some(StmtKind::Assign(place, value.clone().resize(place.width)).at(stmt.span))
            });
        let outcome: Block = outcome.collect();
        let arm = |(index, (code, widths)): (usize, (&TableAction, &Vec<u32>))| {
            let mut body = code.body.clone();
            let param = |index: usize| {
                data.clone()
                    .slice(widths[..index].iter().sum(), widths[index])
            };
            bind_block(&mut body, &param);
            body.extend(outcome.iter().cloned());
            Arm {
                values: vec![index.into()],
                body,
            }
        };
        let arms = part
            .table
            .actions
            .iter()
            .zip(&part.params)
            .enumerate()
            .map(arm)
            .collect();
        stmt.kind = StmtKind::Switch {
            value: choice.clone(),
            arms,
            default: outcome,
        };
    }
}

fn blocks_mut(stmt: &mut Stmt) -> Vec<&mut Block> {
    match &mut stmt.kind {
        StmtKind::If {
            then, otherwise, ..
        } => vec![then, otherwise],
        StmtKind::Switch { arms, default, .. } => arms
            .iter_mut()
            .map(|arm| &mut arm.body)
            .chain([default])
            .collect(),
        StmtKind::Scope(_, body) | StmtKind::Loop(body) => vec![body],
        _ => Vec::new(),
    }
}

/// Replaces each parameter in an action's code.
fn bind_block(block: &mut Block, param: &impl Fn(usize) -> Expr) {
    use StmtKind::*;
    for stmt in block {
        blocks_mut(stmt)
            .into_iter()
            .for_each(|inner| bind_block(inner, param));
        let operands: Vec<&mut Expr> = match &mut stmt.kind {
            Assign(_, value)
            | If {
                condition: value, ..
            }
            | Switch { value, .. }
            | Count(_, value)
            | Meter { index: value, .. }
            | RegisterRead { index: value, .. }
            | Assert(value) => vec![value],
            RegisterWrite { index, value, .. } => vec![index, value],
            Digest(_, values) => values.iter_mut().collect(),
            Hash { inputs, .. } => (inputs.iter_mut())
                .filter_map(|input| {
                    if let HashInput::Bits { value, .. } = input {
                        Some(value)
                    } else {
                        None
                    }
                })
                .collect(),
            Log(parts) => (parts.iter_mut())
                .filter_map(|part| {
                    if let LogPart::Value(value, _) = part {
                        Some(value)
                    } else {
                        None
                    }
                })
                .collect(),
            _ => Vec::new(),
        };
        operands
            .into_iter()
            .for_each(|operand| bind(operand, param));
    }
}

fn bind(expr: &mut Expr, param: &impl Fn(usize) -> Expr) {
    let operands: &mut [Expr] = match &mut expr.kind {
        &mut ExprKind::Param(index) => return *expr = param(index),
        ExprKind::InValueSet(_, values) => values,
        ExprKind::Unary(_, operand) | ExprKind::Slice(operand, _) => std::slice::from_mut(operand),
        ExprKind::Binary(_, operands) => &mut operands[..],
        ExprKind::Select(operands) => &mut operands[..],
        _ => &mut [],
    };
    operands.iter_mut().for_each(|operand| bind(operand, param));
}
