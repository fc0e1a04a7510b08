//! Sets of packets as binary decision diagrams, with one variable for each bit of each key.

use std::collections::BTreeMap;

use biodivine_lib_bdd::{Bdd, BddPartialValuation, BddVariable, BddVariableSet, op_function};

use super::inquiry::Question;
use crate::maple::cube::{Atom, Cube, Values, ones};
use crate::maple::headers::Layout;
use crate::maple::view::View;

/// The most values of a field for which a policy is run, one by one.
pub(super) const MAX_VALUES: usize = 1024;

/// The most nodes in one diagram.
const MAX_DIAGRAM: usize = 1 << 21;

/// Why a set of packets cannot be divided by a question.
pub(super) enum Obstacle {
    /// This key has more than [`MAX_VALUES`] values.
    Values(usize),
    Intricate,
}

pub(super) struct Packets {
    variables: BddVariableSet,
    /// For each key, from its highest bit.
    bits: Vec<Vec<BddVariable>>,
}

fn apply(
    a: &Bdd,
    b: &Bdd,
    op: fn(Option<bool>, Option<bool>) -> Option<bool>,
) -> Result<Bdd, Obstacle> {
    Bdd::binary_op_with_limit(MAX_DIAGRAM, a, b, op).ok_or(Obstacle::Intricate)
}

impl Packets {
    /// It fails if the keys have more bits than a diagram has variables.
    pub(super) fn new(view: &View) -> Option<Self> {
        let count: u32 = view.keys.iter().map(|key| key.width).sum();
        let count = u16::try_from(count)
            .ok()
            .filter(|&count| count < u16::MAX - 2)?;
        let variables = BddVariableSet::new_anonymous(count);
        let mut unused = variables.variables().into_iter();
        let widths = view.keys.iter().map(|key| key.width as usize);
        let bits = widths.map(|width| unused.by_ref().take(width).collect());
        let bits = bits.collect();
        Some(Self { variables, bits })
    }

    /// The variables for the bits of a key that are in `mask`, each with its bit.
    fn masked(&self, key: usize, mask: u128) -> impl Iterator<Item = (BddVariable, u128)> {
        let bits = self.bits[key].iter().rev().enumerate();
        let bits = bits.map(|(at, &variable)| (variable, 1 << at));
        bits.filter(move |(_, bit)| mask & bit != 0)
    }

    /// The packets that satisfy atoms which are masks of different keys.
    pub(super) fn of(&self, atoms: &[Atom]) -> Bdd {
        let mut clause = BddPartialValuation::empty();
        for atom in atoms {
            let Values::Masked { value, mask } = atom.values else {
                unreachable!("every key of a generated program is ternary");
            };
            for (variable, bit) in self.masked(atom.key, mask) {
                clause.set_value(variable, value & bit != 0);
            }
        }
        self.variables.mk_conjunctive_clause(&clause)
    }

    pub(super) fn having(&self, key: usize, value: u128, mask: u128) -> Bdd {
        let values = Values::Masked { value, mask };
        self.of(&[Atom { key, values }])
    }

    fn union(&self, cubes: &[&(Cube, usize)]) -> Result<Bdd, Obstacle> {
        match cubes {
            [] => Ok(self.variables.mk_false()),
            [(only, _)] => Ok(self.of(only.atoms())),
            _ => {
                let (left, right) = cubes.split_at(cubes.len() / 2);
                apply(&self.union(left)?, &self.union(right)?, op_function::or)
            }
        }
    }

    /// The packets whose headers the parser can find in that order.
    pub(super) fn parsable(&self, layout: &Layout) -> Bdd {
        let mut from = vec![self.variables.mk_false(); layout.layer_count()];
        for layer in (0..from.len()).rev() {
            for (next, atoms) in layout.sequels(layer) {
                let own = self.of(&atoms);
                let all = next.map_or_else(|| own.clone(), |next| own.and(&from[next]));
                from[layer] = from[layer].or(&all);
            }
        }
        from.swap_remove(0)
    }

    /// The keys of one packet of a set, unless that is empty.
    pub(super) fn witness(&self, set: &Bdd) -> Option<Vec<u128>> {
        let valuation = set.sat_witness()?;
        let value = |bits: &Vec<BddVariable>| {
            (bits.iter()).fold(0, |value, &bit| {
                value << 1 | u128::from(valuation.value(bit))
            })
        };
        Some(self.bits.iter().map(value).collect())
    }

    /// Divides a set by the answers to a question. An answer that no packet gives is left out.
    pub(super) fn divide(
        &self,
        set: &Bdd,
        question: &Question,
    ) -> Result<BTreeMap<u128, Bdd>, Obstacle> {
        match question {
            &Question::Bits { key, mask } => self.by_value(set, key, mask),
            Question::Class(rules) => self.by_class(set, rules),
            Question::Handle { .. } => Ok(BTreeMap::from([(0, set.clone())])),
        }
    }

    fn by_value(&self, set: &Bdd, key: usize, mask: u128) -> Result<BTreeMap<u128, Bdd>, Obstacle> {
        let mask = mask & ones(self.bits[key].len() as u32);
        let (mut parts, mut rest) = (BTreeMap::new(), set.clone());
        while let Some(witness) = self.witness(&rest) {
            if parts.len() == MAX_VALUES {
                return Err(Obstacle::Values(key));
            }
            let value = witness[key] & mask;
            let having = self.having(key, value, mask);
            parts.insert(value, rest.and(&having));
            rest = apply(&rest, &having, op_function::and_not)?;
        }
        Ok(parts)
    }

    fn by_class(
        &self,
        set: &Bdd,
        rules: &[(Cube, usize)],
    ) -> Result<BTreeMap<u128, Bdd>, Obstacle> {
        // Distinct cubes with the same masks are disjoint, so those of a class can be taken together.
        fn masks(cube: &Cube) -> impl Iterator<Item = (usize, Option<u128>)> {
            cube.atoms().iter().map(|atom| match atom.values {
                Values::Masked { mask, .. } => (atom.key, Some(mask)),
                Values::Range { .. } => (atom.key, None),
            })
        }
        let mut seen = rustc_hash::FxHashSet::default();
        let mut rules: Vec<_> = rules
            .iter()
            .filter(|(cube, _)| seen.insert(cube.atoms()))
            .collect();
        let is_one_class = rules.iter().all(|rule| rule.1 == rules[0].1);
        let (mut parts, mut rest) = (BTreeMap::new(), set.clone());
        for alike in rules.chunk_by_mut(|a, b| is_one_class || masks(&a.0).eq(masks(&b.0))) {
            alike.sort_by_key(|(_, class)| *class);
            for run in alike.chunk_by(|a, b| a.1 == b.1) {
                let mut part = apply(&rest, &self.union(run)?, op_function::and)?;
                let class = run[0].1 as u128;
                if let Some(earlier) = parts.remove(&class) {
                    part = apply(&earlier, &part, op_function::or)?;
                }
                parts.extend((!part.is_false()).then_some((class, part)));
            }
            rest = apply(&rest, &self.union(alike)?, op_function::and_not)?;
        }
        parts.extend((!rest.is_false()).then_some((0, rest)));
        Ok(parts)
    }
}
