//! The values that are not data: records, functions and classes.

use bisim_ir::Combinator;
use smallvec::SmallVec;

use super::{Heap, Value};
use crate::budget;
use crate::code::FunctionId;

/// This many values lie inside their object, which saves an allocation.
const INLINE_FIELDS: usize = 4;

pub type Fields = SmallVec<[Value; INLINE_FIELDS]>;

/// Moves the top of `stack`, from `first` up, into fields.
#[inline]
pub fn pop_fields(stack: &mut Vec<Value>, first: usize) -> Fields {
    let count = stack.len() - first;
    if count > INLINE_FIELDS {
        budget::allocated(count * size_of::<Value>());
        return stack.split_off(first).into();
    }
    let mut fields = [const { Value::Unit }; INLINE_FIELDS];
    fields[..count].swap_with_slice(&mut stack[first..]);
    stack.truncate(first);
    Fields::from_buf_and_len(fields, count)
}

pub struct Record {
    pub tag: u16,
    pub fields: Fields,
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

    #[inline]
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
