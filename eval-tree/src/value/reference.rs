//! A value that is borrowed.

use std::borrow::Cow;

use bisim_ir::{Kind, Shape};

use super::{Closure, Heap, Value, order};
use crate::stop::{Outcome, Stopped};

/// What a variable holds. A small integer needs no owner, though `To` may lead to one too.
#[derive(Clone, Copy)]
pub enum Ref<'a> {
    Int(i64),
    To(&'a Value),
}

impl<'a> Ref<'a> {
    pub const UNIT: Self = Self::To(&Value::Unit);

    #[inline(always)]
    pub fn bool(holds: bool) -> Self {
        Self::To(if holds { &Value::True } else { &Value::False })
    }

    #[inline(always)]
    pub fn value(self) -> Cow<'a, Value> {
        match self {
            Self::Int(small) => Cow::Owned(Value::Int(small)),
            Self::To(value) => Cow::Borrowed(value),
        }
    }

    #[inline(always)]
    pub fn to_value(self) -> Value {
        match self {
            Self::Int(small) => Value::Int(small),
            Self::To(value) => value.clone(),
        }
    }

    #[inline(always)]
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::Int(_) => Some(Kind::Int),
            Self::To(value) => value.kind(),
        }
    }

    /// The integer, if this is one that fits a machine word.
    #[inline(always)]
    pub fn small(self) -> Option<i64> {
        match self {
            Self::Int(small) | Self::To(&Value::Int(small)) => Some(small),
            _ => None,
        }
    }

    /// The fields, if this is a record of that shape.
    #[inline(always)]
    pub fn fields(self, shape: Shape) -> Option<&'a [Value]> {
        match self {
            Self::To(Value::Record(record)) if record.tag == shape.tag => {
                Some(&record.fields[..]).filter(|fields| fields.len() == shape.fields.into())
            }
            _ => None,
        }
    }

    /// Faults unless both are data.
    #[inline(always)]
    pub fn equals(self, other: Self) -> Outcome<bool> {
        match (self.small(), other.small()) {
            (Some(a), Some(b)) => Ok(a == b),
            _ => self.equals_in_general(other),
        }
    }

    #[inline(never)]
    fn equals_in_general(self, other: Self) -> Outcome<bool> {
        match (self, other) {
            (Self::To(a), Self::To(b)) => order::equal(a, b),
            _ => order::equal(&self.value(), &other.value()),
        }
    }

    /// The fault of finding this value where `expected` is needed.
    #[cold]
    pub fn is_not(self, expected: &str) -> Stopped {
        self.value().is_not(expected)
    }

    #[inline(always)]
    pub fn as_bool(self) -> Outcome<bool> {
        match self {
            Self::To(Value::False) => Ok(false),
            Self::To(Value::True) => Ok(true),
            _ => Err(self.is_not("a Boolean")),
        }
    }

    #[inline(always)]
    pub fn as_pair(self) -> Outcome<&'a (Value, Value)> {
        match self {
            Self::To(Value::Pair(pair)) => Ok(&pair.content),
            _ => Err(self.is_not("a pair")),
        }
    }

    #[inline(always)]
    pub fn as_record(self, shape: Shape) -> Outcome<&'a [Value]> {
        (self.fields(shape)).ok_or_else(|| self.is_not("a record of the stated shape"))
    }

    #[inline(always)]
    pub fn as_function(self) -> Outcome<&'a Heap<Closure>> {
        match self {
            Self::To(Value::Function(closure)) => Ok(closure),
            _ => Err(self.is_not("a function")),
        }
    }
}
