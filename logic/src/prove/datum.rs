//! Values that come from a solver's model, or from chance.

use std::fmt::{self, Display};

use bisim_eventml::typed::Literal;
use bisim_ir::Value;
use num_bigint::BigInt;

use super::smt::{Shape, Sort, Sorts};
use crate::formulas::literal;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Datum {
    /// What a model does not tell.
    Unknown,
    /// In a model, the value with this number of a type parameter.
    Opaque(usize),
    Unit,
    Bool(bool),
    Int(BigInt),
    Tok(String),
    Loc(String),
    Pair(Box<Datum>, Box<Datum>),
    /// Of a sum or a `data` type.
    Case(Tag, Box<Datum>),
    List(Vec<Datum>),
    /// The items of a map are pairs.
    Collection(Collection, Vec<Datum>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collection {
    Bag,
    Set,
    Map,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    pub index: usize,
    is_last: bool,
    name: String,
}

impl Tag {
    pub fn of(sorts: &Sorts<'_>, sort: Sort, index: usize) -> Self {
        let (name, count) = match *sorts.shape(sort) {
            Shape::Data(id, _) => (
                &*sorts.named_cases(id)[index].0,
                sorts.named_cases(id).len(),
            ),
            _ => (["inl", "inr"][index], 2),
        };
        Self {
            index,
            is_last: index + 1 == count,
            name: name.to_owned(),
        }
    }

    /// `inner` under the `inl` and `inr`s that stand for this case.
    fn wrap<T>(&self, inner: T, inl: impl Fn(T) -> T, inr: impl Fn(T) -> T) -> T {
        let innermost = if self.is_last { inner } else { inl(inner) };
        (0..self.index).fold(innermost, |inner, _| inr(inner))
    }
}

impl Datum {
    pub fn pair(first: Self, second: Self) -> Self {
        Self::Pair(first.into(), second.into())
    }

    pub fn value(&self) -> Value {
        match self {
            Self::Unknown | Self::Opaque(_) | Self::Unit => Value::unit(),
            Self::Bool(truth) => Value::bool(*truth),
            Self::Int(number) => Value::big_int(number),
            Self::Tok(name) => Value::tok(name),
            Self::Loc(name) => Value::loc(name),
            Self::Pair(first, second) => Value::pair(&first.value(), &second.value()),
            Self::Case(tag, inner) => tag.wrap(
                inner.value(),
                |inner| Value::inl(&inner),
                |inner| Value::inr(&inner),
            ),
            Self::List(items) => Value::list(items.iter().map(Self::value)),
            Self::Collection(Collection::Bag, items) => Value::bag(items.iter().map(Self::value)),
            Self::Collection(Collection::Set, items) => Value::set(items.iter().map(Self::value)),
            Self::Collection(Collection::Map, items) => {
                Value::map(items.iter().filter_map(|item| match item {
                    Self::Pair(key, value) => Some((key.value(), value.value())),
                    _ => None,
                }))
            }
        }
    }

    /// As a configuration writes it.
    pub fn in_config(&self) -> String {
        match self {
            Self::Loc(name) => format!("LOC({name})"),
            Self::Case(tag, inner) => tag.wrap(
                inner.in_config(),
                |inner| format!("inl ({inner})"),
                |inner| format!("inr ({inner})"),
            ),
            _ => self.text(Self::in_config),
        }
    }

    fn text(&self, part: fn(&Self) -> String) -> String {
        let joined = |items: &[Self]| items.iter().map(part).collect::<Vec<_>>().join("; ");
        match self {
            Self::Unknown => "…".into(),
            Self::Opaque(number) => format!("v{number}"),
            Self::Unit => "()".into(),
            Self::Bool(truth) => truth.to_string(),
            Self::Int(number) => number.to_string(),
            Self::Tok(name) => literal(&Literal::Tok(name.clone())),
            Self::Loc(name) => name.clone(),
            Self::Pair(first, second) if matches!(**second, Self::Pair(..)) => {
                format!("({}, {}", part(first), &part(second)[1..])
            }
            Self::Pair(first, second) => format!("({}, {})", part(first), part(second)),
            Self::Case(tag, inner) if matches!(**inner, Self::Case(..)) => {
                format!("{} ({})", tag.name, part(inner))
            }
            Self::Case(tag, inner) => format!("{} {}", tag.name, part(inner)),
            Self::List(items) => format!("[{}]", joined(items)),
            Self::Collection(_, items) => format!("{{{}}}", joined(items)),
        }
    }
}

impl Display for Datum {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text(Self::to_string))
    }
}
