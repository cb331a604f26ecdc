//! Makes, mutates and shrinks the values of a type.

use std::sync::Arc;

use bisim_ir::value::{Token, View};
use bisim_ir::{HeaderTable, Type, Value};
use num_bigint::BigInt;
use rand::Rng;

use super::{Random, pick};

/// Where some representation of integers changes, in bits.
const BOUNDARIES: [u32; 22] = [
    7, 8, 15, 16, 29, 30, 31, 31, 32, 32, 53, 60, 61, 62, 62, 63, 63, 64, 64, 96, 127, 128,
];

/// Names whose order by bytes is not that by length, by case, by UTF-16 or of their first use.
const TOKENS: [&str; 14] = [
    "b",
    "a",
    "ab",
    "aa",
    "Z",
    "t9",
    "t10",
    "é",
    "\u{ff5a}",
    "\u{1d44e}",
    "two words",
    "ann",
    "a-rather-long-name-2",
    "a-rather-long-name-10",
];

/// How deep into a value mutation and shrinking go.
const DEEPEST: usize = 24;

/// The atoms that one case draws from. They are few, so that equal ones meet.
#[derive(Clone, Debug, Default)]
pub(super) struct Values {
    table: HeaderTable,
    integers: Vec<Value>,
    tokens: Vec<Value>,
    locations: Vec<Value>,
    /// How often an integer is not a small one.
    wildness: f64,
}

impl Values {
    /// For [`Values::least`] and [`Values::smaller`], which choose nothing.
    pub fn of_table(table: Option<&HeaderTable>) -> Self {
        Self {
            table: table.cloned().unwrap_or_default(),
            ..Self::default()
        }
    }

    /// `locations` must not be empty.
    pub fn new(random: &mut Random, table: Option<&HeaderTable>, locations: &[Arc<str>]) -> Self {
        Self {
            integers: (0..5).map(|_| awkward_integer(random)).collect(),
            tokens: (0..5).map(|_| Value::tok(pick(random, &TOKENS))).collect(),
            locations: locations.iter().map(|name| Value::loc(name)).collect(),
            wildness: pick(random, &[0.03, 0.2, 0.5]),
            ..Self::of_table(table)
        }
    }

    /// Adds the atoms of `value` to those that are drawn from.
    pub fn learn(&mut self, value: &Value) {
        for token in value.as_ref().tokens() {
            match token {
                Token::Int(integer) => self.integers.push(Value::big_int(&integer.to_big())),
                Token::Tok(name) => self.tokens.push(Value::tok(name)),
                _ => {}
            }
        }
    }

    /// The simplest value of `ty`, unless it is a recursive type without any.
    pub fn least(&self, ty: &Type) -> Option<Value> {
        self.least_without(ty, &mut Vec::new())
    }

    fn least_without<'t>(&'t self, ty: &'t Type, open: &mut Vec<&'t str>) -> Option<Value> {
        Some(match ty {
            Type::Unit | Type::Any | Type::List(_) => Value::unit(),
            Type::Bool => Value::bool(false),
            Type::Int => Value::int(0),
            Type::Tok => Value::tok("a"),
            Type::Loc => Value::loc("ann"),
            Type::Bag(_) => Value::bag([]),
            Type::Set(_) => Value::set([]),
            Type::Map(..) => Value::map([]),
            Type::Pair(a, b) => {
                Value::pair(&self.least_without(a, open)?, &self.least_without(b, open)?)
            }
            Type::Sum(a, b) => match self.least_without(a, open) {
                Some(left) => Value::inl(&left),
                None => Value::inr(&self.least_without(b, open)?),
            },
            Type::Named(name) if open.contains(&&**name) => return None,
            Type::Named(name) => {
                open.push(name);
                let least = self.least_without(self.table.resolve(ty), open);
                open.pop();
                least?
            }
        })
    }

    /// A value whose containers have at most `size` elements, and those inside them far fewer.
    pub fn random(&self, random: &mut Random, ty: &Type, size: usize) -> Option<Value> {
        let count = |random: &mut Random| 0..random.random_range(0..=size);
        let item = |random: &mut Random, ty| match ty {
            // A large set needs more keys than the pools have.
            &Type::Int if size > 8 => Some(Value::int(random.random_range(-8..2 * size as i64))),
            _ => self.random(random, ty, size.saturating_sub(1).min(3)),
        };
        let items = |random: &mut Random, ty| -> Vec<_> {
            count(random).filter_map(|_| item(random, ty)).collect()
        };
        Some(match ty {
            Type::Unit => Value::unit(),
            Type::Bool => Value::bool(random.random()),
            Type::Int if !random.random_bool(self.wildness) => {
                Value::int(pick(random, &[0, 1, 1, 1, 2, 2, 2, 3, 3, 5, -1, -2]))
            }
            Type::Int if random.random_bool(0.3) => awkward_integer(random),
            Type::Int => pick(random, &self.integers),
            Type::Tok if random.random_bool(0.1) => {
                Value::tok(&format!("t{}", random.random_range(0..1000)))
            }
            Type::Tok => pick(random, &self.tokens),
            Type::Loc => pick(random, &self.locations),
            Type::Pair(a, b) => Value::pair(
                &self.random(random, a, size)?,
                &self.random(random, b, size)?,
            ),
            Type::Sum(a, _) if random.random() => Value::inl(&self.random(random, a, size)?),
            Type::Sum(_, b) => Value::inr(&self.random(random, b, size)?),
            Type::List(element) => Value::list(items(random, element)),
            Type::Bag(element) => Value::bag(items(random, element)),
            Type::Set(element) => Value::set(items(random, element)),
            Type::Map(key, value) => Value::map(
                count(random).filter_map(|_| Some((item(random, key)?, item(random, value)?))),
            ),
            Type::Named(_) if size == 0 => self.least(ty)?,
            Type::Named(_) => self.random(random, self.table.resolve(ty), (size - 1).min(3))?,
            Type::Any => {
                let any = || Arc::new(Type::Any);
                let kinds = [
                    Type::Unit,
                    Type::Bool,
                    Type::Int,
                    Type::Tok,
                    Type::Loc,
                    Type::Pair(any(), any()),
                    Type::Sum(any(), any()),
                    Type::Bag(any()),
                    Type::Set(any()),
                    Type::Map(any(), any()),
                ];
                let kind = pick(random, &kinds[..if size == 0 { 5 } else { 10 }]);
                self.random(random, &kind, size.saturating_sub(1).min(3))?
            }
        })
    }

    /// `value` with one part changed.
    pub fn mutated(&self, random: &mut Random, ty: &Type, value: &Value) -> Value {
        self.mutated_within(random, ty, value, DEEPEST)
    }

    fn mutated_within(&self, random: &mut Random, ty: &Type, value: &Value, depth: usize) -> Value {
        let ty = self.table.resolve(ty);
        let (types, mut items): (Vec<_>, Vec<_>) = parts(ty, value).into_iter().unzip();
        if !items.is_empty() && depth > 0 && random.random_bool(0.9) {
            let index = random.random_range(0..items.len());
            items[index] = self.mutated_within(random, &types[index], &items[index], depth - 1);
            return rebuilt(ty, value, items);
        }
        let fresh = match value.view() {
            View::Int(integer) if random.random() => {
                return Value::big_int(&(integer.to_big() + random.random_range(-2..=2)));
            }
            View::Int(_) => &Type::Int,
            View::Tok(_) => &Type::Tok,
            View::Loc(_) => &Type::Loc,
            _ => ty,
        };
        let fresh = self.random(random, fresh, 3);
        fresh.unwrap_or_else(|| value.clone())
    }

    /// Values of the same type that have fewer bytes, the boldest first.
    pub fn smaller(&self, ty: &Type, value: &Value) -> Vec<Value> {
        self.smaller_within(ty, value, DEEPEST)
    }

    fn smaller_within(&self, ty: &Type, value: &Value, depth: usize) -> Vec<Value> {
        let ty = self.table.resolve(ty);
        let (types, items): (Vec<_>, Vec<_>) = parts(ty, value).into_iter().unzip();
        let mut smaller = Vec::from_iter(self.least(ty).filter(|_| *ty != Type::Loc));
        if let View::Int(_) = value.view() {
            smaller.extend([1, -1].map(Value::int));
        }
        let is_container = matches!(value.view(), View::Bag(_) | View::Set(_) | View::Map(_));
        if is_container || matches!(ty, Type::List(_)) {
            let fewer = gaps(items.len()).take(24).map(|gap| without(&items, gap));
            smaller.extend(fewer.map(|items| rebuilt(ty, value, items)));
        }
        for index in (0..items.len().min(6)).filter(|_| depth > 0) {
            for item in self.smaller_within(&types[index], &items[index], depth - 1) {
                let mut items = items.clone();
                items[index] = item;
                smaller.push(rebuilt(ty, value, items));
            }
        }
        smaller.retain(|other| other.bytes().len() < value.bytes().len());
        smaller
    }
}

/// An integer near a boundary, or one whose words make long division correct its guesses.
fn awkward_integer(random: &mut Random) -> Value {
    let magnitude: BigInt = if random.random_bool(0.8) {
        let power = BigInt::from(1) << pick(random, &BOUNDARIES);
        power + pick(random, &[-2, -1, -1, 0, 0, 1])
    } else {
        (0..random.random_range(1..7)).fold(BigInt::ZERO, |high, _| {
            let words = [0, 1, 1 << 31, u32::MAX >> 1, u32::MAX, random.random()];
            (high << 32) + pick(random, &words)
        })
    };
    Value::big_int(&(magnitude * pick(random, &[1, -1])))
}

/// The stretches to try leaving out of a sequence: its halves, its quarters, and so on to each element.
pub(super) fn gaps(length: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    let widths = std::iter::successors(Some(length.div_ceil(2).max(1)), |&width| {
        (width > 1).then(|| width.div_ceil(2))
    });
    widths.flat_map(move |width| {
        let starts = (0..length).step_by(width);
        starts.map(move |start| start..length.min(start + width))
    })
}

pub(super) fn without<T: Clone>(items: &[T], gap: std::ops::Range<usize>) -> Vec<T> {
    [&items[..gap.start], &items[gap.end..]].concat()
}

/// The immediate parts of a value, with their types. Those of a map are pairs.
pub(super) fn parts(ty: &Type, value: &Value) -> Vec<(Type, Value)> {
    let (first, second) = match ty {
        Type::Pair(a, b) | Type::Sum(a, b) | Type::Map(a, b) => (&**a, &**b),
        Type::List(item) | Type::Bag(item) | Type::Set(item) => (&**item, ty),
        _ => (&Type::Any, &Type::Any),
    };
    let parts = match value.view() {
        _ if matches!(ty, Type::List(_)) => {
            let cells = std::iter::successors(value.as_ref().as_pair(), |cell| cell.1.as_pair());
            cells.map(|(head, _)| (first, head)).collect()
        }
        View::Pair(a, b) => vec![(first, a), (second, b)],
        View::Inl(left) => vec![(first, left)],
        View::Inr(right) => vec![(second, right)],
        View::Bag(items) | View::Set(items) => items.map(|item| (first, item)).collect(),
        View::Map(items) => {
            let entry = Type::Pair(first.clone().into(), second.clone().into());
            let items: Vec<_> = items.map(|item| item.to_value()).collect();
            let pair = |halves: &[Value]| (entry.clone(), Value::pair(&halves[0], &halves[1]));
            return items.chunks(2).map(pair).collect();
        }
        _ => Vec::new(),
    };
    let owned = parts.into_iter();
    owned.map(|(ty, v)| (ty.clone(), v.to_value())).collect()
}

/// `value` with other [`parts`].
fn rebuilt(ty: &Type, value: &Value, items: Vec<Value>) -> Value {
    let entry = |item: &Value| {
        let (key, value) = item.as_ref().as_pair()?;
        Some((key.to_value(), value.to_value()))
    };
    match value.view() {
        _ if matches!(ty, Type::List(_)) => Value::list(items),
        View::Pair(..) => Value::pair(&items[0], &items[1]),
        View::Inl(_) => Value::inl(&items[0]),
        View::Inr(_) => Value::inr(&items[0]),
        View::Bag(_) => Value::bag(items),
        View::Set(_) => Value::set(items),
        View::Map(_) => Value::map(items.iter().filter_map(entry)),
        _ => value.clone(),
    }
}
