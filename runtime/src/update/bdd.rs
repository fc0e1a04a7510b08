//! Sets of headers, as reduced ordered binary decision diagrams.
//!
//! The variables are the bits of the fields, from the first field's highest bit on. All the sets
//! of a [`Space`] share their nodes. A set is therefore one word, equal sets are the same word,
//! and what is worked out for one switch's table is remembered for the next.

use std::cell::RefCell;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Error;
use super::header::{Cube, Field, FieldId, Header, Rewrite, VERSION, Values};

/// The most bits in a header. It bounds the depth of every recursion here.
pub(super) const MAX_BITS: u32 = 2048;
/// About half a gigabyte.
const MAX_NODES: usize = 14 << 20;
const MAX_MEMOS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Set(u32);

impl Set {
    pub(super) const EMPTY: Self = Self(0);
    pub(super) const ALL: Self = Self(1);

    pub(super) fn is_empty(self) -> bool {
        self == Self::EMPTY
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    variable: u32,
    low: Set,
    high: Set,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Operator {
    And,
    Or,
    Minus,
}

type Question = (Operator, Set, Set);

struct Diagram {
    nodes: Vec<Node>,
    unique: FxHashMap<Node, Set>,
    /// Recent answers, each in the slot that its question hashes to.
    memos: Vec<(Question, Set)>,
    limit: usize,
}

impl Diagram {
    const BLANK: (Question, Set) = ((Operator::And, Set::EMPTY, Set::EMPTY), Set::EMPTY);

    fn is_full(&self) -> bool {
        self.nodes.len() >= self.limit
    }

    fn node(&mut self, variable: u32, low: Set, high: Set) -> Set {
        if low == high {
            return low;
        }
        if self.is_full() {
            return Set::EMPTY;
        }
        if self.memos.len() < self.nodes.len().min(MAX_MEMOS) {
            self.memos = vec![Self::BLANK; 4 * self.memos.len()];
        }
        let node = Node {
            variable,
            low,
            high,
        };
        *self.unique.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            Set(self.nodes.len() as u32 - 1)
        })
    }

    fn get(&self, set: Set) -> Node {
        self.nodes[set.0 as usize]
    }

    fn slot(&self, question: Question) -> usize {
        FxBuildHasher.hash_one(question) as usize & (self.memos.len() - 1)
    }

    fn apply(&mut self, operator: Operator, a: Set, b: Set) -> Set {
        use Operator::{And, Minus, Or};
        match (operator, a, b) {
            _ if self.is_full() => return Set::EMPTY,
            (And | Minus, Set::EMPTY, _) | (And, _, Set::EMPTY) | (Minus, _, Set::ALL) => {
                return Set::EMPTY;
            }
            (Or, Set::ALL, _) | (Or, _, Set::ALL) => return Set::ALL,
            (And, Set::ALL, _) | (Or, Set::EMPTY, _) => return b,
            (And, _, Set::ALL) | (Or | Minus, _, Set::EMPTY) => return a,
            (Minus, ..) if a == b => return Set::EMPTY,
            _ if a == b => return a,
            _ => {}
        }
        let question = (operator, a, b);
        let (asked, answer) = self.memos[self.slot(question)];
        if asked == question {
            return answer;
        }
        let variable = self.get(a).variable.min(self.get(b).variable);
        let [(a0, a1), (b0, b1)] = [a, b].map(|set| match self.get(set) {
            node if node.variable == variable => (node.low, node.high),
            _ => (set, set),
        });
        let (low, high) = (self.apply(operator, a0, b0), self.apply(operator, a1, b1));
        // An operand that comes through unchanged spares a search of all the nodes.
        let answer = match (low, high) {
            sides if sides == (a0, a1) => a,
            sides if sides == (b0, b1) => b,
            _ => self.node(variable, low, high),
        };
        let slot = self.slot(question);
        self.memos[slot] = (question, answer);
        answer
    }

    /// Quantifies the variables from `start` to `end` away.
    fn forget(&mut self, set: Set, start: u32, end: u32, done: &mut FxHashMap<Set, Set>) -> Set {
        let node = self.get(set);
        if node.variable >= end {
            return set;
        }
        if let Some(&answer) = done.get(&set) {
            return answer;
        }
        let [low, high] = [node.low, node.high].map(|side| self.forget(side, start, end, done));
        let answer = if node.variable < start {
            self.node(node.variable, low, high)
        } else {
            self.apply(Operator::Or, low, high)
        };
        done.insert(set, answer);
        answer
    }

    /// Puts a field's variables, which end before `end`, on top of `rest`.
    fn prepend(&mut self, values: Values, width: u32, end: u32, rest: Set) -> Set {
        const NO: Set = Set::EMPTY;
        let bits = (0..width).map(|bit| (end - 1 - bit, 1 << bit));
        match values {
            Values::Masked { value, mask } => {
                bits.filter(|(_, bit)| mask & bit != 0)
                    .fold(rest, |set, (at, bit)| match value & bit {
                        0 => self.node(at, set, NO),
                        _ => self.node(at, NO, set),
                    })
            }
            Values::Range { low, high } => {
                // The low bits so far: within both bounds, not under `low`, and not over `high`.
                let (mut within, mut above, mut below) = (rest, rest, rest);
                for (at, bit) in bits {
                    within = match (low & bit, high & bit) {
                        (0, 0) => self.node(at, within, NO),
                        (0, _) => self.node(at, above, below),
                        (_, 0) => NO,
                        _ => self.node(at, NO, within),
                    };
                    above = match low & bit {
                        0 => self.node(at, above, rest),
                        _ => self.node(at, NO, above),
                    };
                    below = match high & bit {
                        0 => self.node(at, below, NO),
                        _ => self.node(at, rest, below),
                    };
                }
                within
            }
        }
    }
}

/// The sets of one network's headers.
///
/// Once it is full, whatever it works out is empty. That ends every search, and
/// [`Space::vouch_for`] then throws the outcome away.
pub(super) struct Space<'a> {
    fields: &'a [Field],
    /// For each field, the variable after its last.
    ends: Vec<u32>,
    diagram: RefCell<Diagram>,
    /// The cubes that have been made. Most guards recur from switch to switch.
    cubes: RefCell<FxHashMap<Cube, Set>>,
}

impl<'a> Space<'a> {
    pub(super) fn new(fields: &'a [Field]) -> Self {
        let terminal = |set| Node {
            variable: u32::MAX,
            low: set,
            high: set,
        };
        let ends = fields.iter().scan(0, |end, field| {
            *end += field.width;
            Some(*end)
        });
        let ends = Vec::from_iter(ends);
        let is_too_wide = ends.last() > Some(&(1 + MAX_BITS));
        Self {
            fields,
            ends,
            cubes: RefCell::default(),
            diagram: RefCell::new(Diagram {
                nodes: vec![terminal(Set::EMPTY), terminal(Set::ALL)],
                unique: FxHashMap::default(),
                memos: vec![Diagram::BLANK; 1 << 8],
                limit: if is_too_wide { 0 } else { MAX_NODES },
            }),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.diagram.borrow().is_full()
    }

    pub(super) fn vouch_for<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        if self.is_full() {
            return Err(Error::TooIntricate);
        }
        outcome
    }

    pub(super) fn and(&self, a: Set, b: Set) -> Set {
        self.diagram.borrow_mut().apply(Operator::And, a, b)
    }

    pub(super) fn or(&self, a: Set, b: Set) -> Set {
        self.diagram.borrow_mut().apply(Operator::Or, a, b)
    }

    pub(super) fn minus(&self, a: Set, b: Set) -> Set {
        self.diagram.borrow_mut().apply(Operator::Minus, a, b)
    }

    pub(super) fn meets(&self, a: Set, b: Set) -> bool {
        !self.and(a, b).is_empty()
    }

    /// Unites neighbours first, so that most of the work is on small sets.
    pub(super) fn union(&self, sets: impl IntoIterator<Item = Set>) -> Set {
        let mut sets = Vec::from_iter(sets);
        while sets.len() > 1 {
            let unite = |pair: &[Set]| self.or(pair[0], pair[pair.len() - 1]);
            sets = sets.chunks(2).map(unite).collect();
        }
        sets.pop().unwrap_or_default()
    }

    pub(super) fn cube(&self, cube: &[(FieldId, Values)]) -> Set {
        let (mut cubes, mut diagram) = (self.cubes.borrow_mut(), self.diagram.borrow_mut());
        cubes.get(cube).copied().unwrap_or_else(|| {
            let set = cube.iter().rfold(Set::ALL, |rest, &(field, values)| {
                diagram.prepend(values, self.fields[field].width, self.ends[field], rest)
            });
            cubes.insert(cube.to_vec(), set);
            set
        })
    }

    fn equal(&self, values: impl Iterator<Item = (FieldId, u128)>) -> Set {
        let exactly = |(field, value): (FieldId, _)| (field, self.fields[field].exactly(value));
        self.cube(&values.map(exactly).collect::<Cube>())
    }

    pub(super) fn only(&self, header: &[u128]) -> Set {
        self.equal(header.iter().copied().enumerate())
    }

    /// The headers that there are: a field with names has no other values.
    pub(super) fn universe(&self) -> Set {
        let named = self.fields.iter().enumerate().filter_map(|(id, field)| {
            let last = field.names.len().checked_sub(1)?;
            Some((id, field.between(0, last as u128)))
        });
        self.cube(&named.collect::<Cube>())
    }

    fn forget(&self, set: Set, rewrite: &Rewrite) -> Set {
        let diagram = &mut self.diagram.borrow_mut();
        rewrite.iter().fold(set, |set, (field, _)| {
            let (end, width) = (self.ends[field], self.fields[field].width);
            diagram.forget(set, end - width, end, &mut FxHashMap::default())
        })
    }

    /// What `rewrite` makes of `set`.
    pub(super) fn image(&self, set: Set, rewrite: &Rewrite) -> Set {
        self.and(self.forget(set, rewrite), self.equal(rewrite.iter()))
    }

    /// The headers that `rewrite` takes into `set`.
    pub(super) fn preimage(&self, set: Set, rewrite: &Rewrite) -> Set {
        self.forget(self.and(set, self.equal(rewrite.iter())), rewrite)
    }

    /// The headers of which two rewrites make the same, the version aside.
    pub(super) fn agreement(&self, a: &Rewrite, b: &Rewrite) -> Set {
        let both = a.then(b);
        let mut fields = both.iter().filter(|&(field, _)| field != VERSION);
        let agreed = fields.try_fold(Rewrite::default(), |needed, (field, value)| {
            match (a.get(field), b.get(field)) {
                (Some(x), Some(y)) => (x == y).then_some(needed),
                _ => Some(needed.with(field, value)),
            }
        });
        agreed.map_or(Set::EMPTY, |needed| self.equal(needed.iter()))
    }

    /// The field and the bit of it that a variable stands for.
    fn locate(&self, variable: u32) -> (FieldId, u128) {
        let field = self.ends.partition_point(|&end| end <= variable);
        (field, 1 << (self.ends[field] - 1 - variable))
    }

    /// The least header of a set that has one.
    pub(super) fn pick(&self, mut set: Set) -> Header {
        let mut header = vec![0; self.fields.len()];
        while set > Set::ALL {
            let node = self.diagram.borrow().get(set);
            set = node.low;
            if set.is_empty() {
                let (field, bit) = self.locate(node.variable);
                header[field] |= bit;
                set = node.high;
            }
        }
        header
    }

    /// A set as disjoint cubes, unless that takes more than `limit`.
    pub(super) fn cubes(&self, set: Set, limit: usize) -> Option<Vec<Cube>> {
        let mut cubes = Vec::new();
        let mut paths = vec![(set, vec![(0, 0); self.fields.len()])];
        while let Some((set, mut fixed)) = paths.pop() {
            if set == Set::ALL {
                let masks = fixed.into_iter().enumerate();
                let masks = masks.map(|(id, (value, mask))| (id, Values::Masked { value, mask }));
                cubes.push(masks.filter(|&(_, values)| values != Values::ANY).collect());
            } else if !set.is_empty() {
                let node = self.diagram.borrow().get(set);
                let (field, bit) = self.locate(node.variable);
                fixed[field].1 |= bit;
                let mut raised = fixed.clone();
                raised[field].0 |= bit;
                paths.extend([(node.high, raised), (node.low, fixed)]);
            }
            if cubes.len() > limit {
                return None;
            }
        }
        Some(cubes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fields(widths: &[u32]) -> Vec<Field> {
        widths.iter().map(|&width| Field::new("f", width)).collect()
    }

    #[test]
    fn ranges_and_masks_hold_their_values_and_no_others() {
        let fields = fields(&[1, 4]);
        let (space, field) = (Space::new(&fields), &fields[1]);
        let pairs = || (0..16).flat_map(|a| (0..16).map(move |b| (a, b)));
        let ranges = pairs().filter(|(low, high)| low <= high);
        let masks = pairs().filter(|(value, mask)| value & !mask == 0);
        let all: Vec<_> = ranges
            .map(|(low, high)| field.between(low, high))
            .chain(masks.map(|(value, mask)| Values::Masked { value, mask }))
            .map(|values| (values, space.cube(&[(1, values)])))
            .collect();
        for &(values, set) in &all {
            for value in 0..16 {
                let is_member = space.meets(set, space.only(&[0, value]));
                assert_eq!(is_member, values.contains(value), "{values:?}");
            }
            let cubes = space.cubes(set, 16).unwrap();
            assert_eq!(space.union(cubes.iter().map(|cube| space.cube(cube))), set);
            for &(other, other_set) in &all {
                let is_within = space.minus(set, other_set).is_empty();
                assert_eq!(values.is_within(other, field), is_within);
                assert_eq!(values == other, set == other_set);
            }
        }
    }

    #[test]
    fn a_full_space_vouches_for_nothing() {
        let fields = fields(&[16, 16]);
        let space = Space::new(&fields);
        space.diagram.borrow_mut().limit = 10_000;
        // That two fields share a bit takes a node for each value of the first.
        let bit = |n: u32| Values::Masked {
            value: 1 << n,
            mask: 1 << n,
        };
        let share = |bits| space.union((0..bits).map(|n| space.cube(&[(0, bit(n)), (1, bit(n))])));
        assert!(space.vouch_for(Ok(share(8))).is_ok());
        assert_eq!(space.vouch_for(Ok(share(16))), Err(Error::TooIntricate));
    }
}
