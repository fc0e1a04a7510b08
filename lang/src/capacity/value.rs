//! The values that a policy computes, and the operators on them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use crate::policy::{BinaryOp, Builtin};

/// Truth values are the numbers 0 and 1.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Value {
    None,
    /// The policy has failed, as on a missing key or a division by zero. The packet is dropped.
    Failure,
    Number(u128),
    Text(Arc<str>),
    /// Both ends are included.
    Range(Arc<(u128, u128)>),
    List(Arc<[Value]>),
    Set(Arc<BTreeSet<Value>>),
    /// The contents, and what a missing key gives.
    Map(Arc<(BTreeMap<Value, Value>, Value)>),
    Action(Arc<Signature>, Arc<[Value]>),
}

/// An action's name, and the names that its arguments are given.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Signature {
    pub(super) name: String,
    pub(super) labels: Vec<Option<String>>,
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Number(truth.into())
    }
}

impl Value {
    /// `Drop()`, which is also what `DROP` and a failure come to.
    pub(super) fn drop() -> Self {
        let (name, labels) = ("Drop".to_owned(), Vec::new());
        Self::Action(Arc::new(Signature { name, labels }), Arc::new([]))
    }

    pub(super) fn is_true(&self) -> bool {
        match self {
            Self::None | Self::Failure | Self::Number(0) => false,
            _ => self.len() != Some(0),
        }
    }

    fn len(&self) -> Option<u128> {
        Some(match self {
            Self::Text(text) => text.chars().count(),
            Self::List(items) => items.len(),
            Self::Set(members) => members.len(),
            Self::Map(map) => map.0.len(),
            Self::Range(ends) if ends.0 > ends.1 => 0,
            Self::Range(ends) => return (ends.1 - ends.0).checked_add(1),
            _ => return None,
        } as u128)
    }

    /// What a `for` over it visits, if that is no more than `limit` values.
    pub(super) fn items(&self, limit: u128) -> Option<Vec<Value>> {
        self.len().filter(|&length| length <= limit)?;
        Some(match self {
            Self::List(items) => items.to_vec(),
            Self::Set(members) => members.iter().cloned().collect(),
            Self::Map(map) => map.0.keys().cloned().collect(),
            Self::Range(ends) => (ends.0..=ends.1).map(Self::Number).collect(),
            _ => return None,
        })
    }

    /// Adds every number that it could be asked about, and says whether those are all.
    pub(super) fn mentions(&self, numbers: &mut BTreeSet<u128>) -> bool {
        match self {
            Self::Number(number) => numbers.extend([*number]),
            Self::Range(ends) => {
                numbers.extend([ends.0, ends.1]);
                return false;
            }
            _ => {}
        }
        let items = self.items(u128::MAX).unwrap_or_default();
        items.iter().filter(|item| !item.mentions(numbers)).count() == 0
    }

    pub(super) fn index(&self, key: &Value) -> Value {
        let found = match (self, key) {
            (Self::Map(map), _) => map.0.get(key).or(Some(&map.1)),
            (Self::List(items), &Self::Number(at)) => {
                usize::try_from(at).ok().and_then(|at| items.get(at))
            }
            _ => None,
        };
        found.cloned().unwrap_or(Self::Failure)
    }

    pub(super) fn binary(op: BinaryOp, a: &Value, b: &Value) -> Option<Value> {
        use BinaryOp::*;
        let (&a, &b) = match (op, a, b) {
            (Eq, ..) => return Some((a == b).into()),
            (In, _, Self::List(items)) => return Some(items.contains(a).into()),
            (In, _, Self::Set(members)) => return Some(members.contains(a).into()),
            (In, _, Self::Map(map)) => return Some(map.0.contains_key(a).into()),
            (In, Self::Number(a), Self::Range(ends)) => {
                return Some((ends.0..=ends.1).contains(a).into());
            }
            (Add, Self::List(a), Self::List(b)) => {
                return Some(Self::List([&a[..], b].concat().into()));
            }
            (BitOr, Self::Set(a), Self::Set(b)) => return Some(Self::Set(Arc::new(&**a | b))),
            (_, Self::Number(a), Self::Number(b)) => (a, b),
            _ => return None,
        };
        let shift = u32::try_from(b).unwrap_or(u32::MAX);
        Some(Self::Number(match op {
            Add => a.checked_add(b)?,
            Sub => a.checked_sub(b)?,
            Mul => a.checked_mul(b)?,
            Div => a.checked_div(b)?,
            Rem => a.checked_rem(b)?,
            BitAnd => a & b,
            BitOr => a | b,
            BitXor => a ^ b,
            Shl => a
                .checked_shl(shift)
                .filter(|_| shift <= a.leading_zeros())?,
            Shr => a.unbounded_shr(shift),
            Lt => (a < b).into(),
            Le => (a <= b).into(),
            Gt => (a > b).into(),
            Ge => (a >= b).into(),
            Range => return Some(Self::Range(Arc::new((a, b)))),
            Eq | In => return None,
        }))
    }

    pub(super) fn builtin(builtin: Builtin, args: Vec<Value>) -> Option<Value> {
        let range = |low: u128, end: u128| match end.checked_sub(1) {
            Some(high) => Self::Range(Arc::new((low, high))),
            None => Self::List(Arc::new([])),
        };
        match (builtin, &args[..]) {
            (Builtin::Len, [value]) => value.len().map(Self::Number),
            (Builtin::Range, &[Self::Number(end)]) => Some(range(0, end)),
            (Builtin::Range, &[Self::Number(low), Self::Number(end)]) => Some(range(low, end)),
            (Builtin::Min, [values]) => values.items(1 << 16)?.into_iter().min(),
            (Builtin::Max, [values]) => values.items(1 << 16)?.into_iter().max(),
            (Builtin::Min, _) => args.into_iter().min(),
            (Builtin::Max, _) => args.into_iter().max(),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: Vec<String>| items.join(", ");
        match self {
            Self::None => f.write_str("None"),
            Self::Failure => f.write_str("failure"),
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Range(ends) => write!(f, "{}..{}", ends.0, ends.1),
            Self::List(items) => {
                write!(f, "[{}]", list(items.iter().map(Self::to_string).collect()))
            }
            Self::Set(members) => write!(
                f,
                "{{{}}}",
                list(members.iter().map(Self::to_string).collect())
            ),
            Self::Map(map) => {
                write!(
                    f,
                    "{{{}}}",
                    list(map.0.iter().map(|(k, v)| format!("{k}: {v}")).collect())
                )
            }
            Self::Action(signature, args) => {
                let args =
                    signature
                        .labels
                        .iter()
                        .zip(args.iter())
                        .map(|(label, value)| match label {
                            Some(label) => format!("{label}={value}"),
                            None => value.to_string(),
                        });
                write!(f, "{}({})", signature.name, list(args.collect()))
            }
        }
    }
}
