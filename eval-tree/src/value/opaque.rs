//! The values that are not data: records, functions and classes.

use bisim_ir::Combinator;
use smallvec::{Array, SmallVec};

use super::{Heap, Value};
use crate::budget;
use crate::code::FunctionId;
use crate::stop::Outcome;

/// Up to `N` values lie inside their object, which saves an allocation.
pub type Fields<const N: usize = 4> = SmallVec<[Value; N]>;

/// Fills the empty `fields` with the values of `parts`, in order.
#[inline(always)]
pub fn fill<'a, T, A: Array<Item = Value>>(
    fields: &mut SmallVec<A>,
    parts: &'a [T],
    mut value: impl FnMut(&'a T) -> Outcome<Value>,
) -> Outcome<()> {
    if parts.len() > A::size() {
        budget::allocated(parts.len() * size_of::<Value>());
        *fields = Vec::with_capacity(parts.len()).into();
    }
    for part in parts {
        fields.push(value(part)?);
    }
    Ok(())
}

pub struct Record {
    pub tag: u16,
    pub fields: Fields<8>,
}

pub struct Closure {
    pub function: FunctionId,
    pub captures: Captures,
}

/// The values that a function keeps.
pub enum Captures {
    Own(Fields),
    /// Those of all the functions of a `rec`.
    Shared(Heap<Fields>),
}

pub struct Class {
    pub combinator: Combinator,
    pub operands: Fields,
}

impl Closure {
    pub fn value(function: FunctionId, captures: Captures) -> Value {
        Value::Function(Heap::new(Self { function, captures }))
    }

    #[inline(always)]
    pub fn captured(&self) -> &[Value] {
        match &self.captures {
            Captures::Own(values) => values,
            Captures::Shared(values) => values,
        }
    }
}

impl Heap<Closure> {
    /// A function of the same `rec`. It is made anew, so that no function has to hold another in a cycle.
    #[inline]
    pub fn sibling(&self, function: FunctionId) -> Value {
        match &self.captures {
            _ if function == self.function => Value::Function(self.clone()),
            Captures::Shared(values) => Closure::value(function, Captures::Shared(values.clone())),
            Captures::Own(_) => unreachable!("only the functions of a `rec` have siblings"),
        }
    }
}
