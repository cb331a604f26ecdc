//! The oracle's values.

use std::cell::OnceCell;
use std::ops::Deref;
use std::rc::Rc;

use bisim_eventml::typed::{Definition, Expr, GlobalId, LocalId, Pattern, Primitive};
use num_bigint::BigInt;

use super::classes::Class;
use super::library::Fold;
use super::members::Members;
use super::unknown::Variable;
use super::{Answer, Silence};

#[derive(Clone)]
pub enum Value<'a> {
    /// Also the empty list, and whatever says nothing: a decider or a type.
    Unit,
    Bool(bool),
    Int(Rc<BigInt>),
    Tok(Rc<str>),
    Loc(Rc<str>),
    /// Also a list cell.
    Pair(Shared<(Value<'a>, Value<'a>)>),
    Inl(Shared<Value<'a>>),
    Inr(Shared<Value<'a>>),
    /// The elements in ascending order. Those of a map are pairs, ordered by their first halves.
    Collection(Collection, Shared<Members<'a>>),
    Function(Shared<Function<'a>>),
    Class(Shared<Class<'a>>),
    /// The result of a right fold for the tail. Only a variable holds one, and using the variable computes it.
    Postponed(Shared<(Fold<'a>, OnceCell<Value<'a>>)>),
    /// A proposition that is not just a Boolean. Only a monitor looks into one.
    Proposition(Shared<Proposition<'a>>),
    /// Only a monitor makes one.
    Unknown(Variable<'a>),
}

pub enum Proposition<'a> {
    /// A connective, a quantifier or `observes`.
    Written(&'a Expr, Scope<'a>),
    /// With all its arguments.
    Applied(Builtin<'a>, Vec<Value<'a>>),
}

#[derive(Clone, Copy)]
pub enum Collection {
    Bag,
    Set,
    Map,
}

pub enum Function<'a> {
    /// The parameters that are still to come, and the body.
    Closure(&'a [Pattern], &'a Expr, Scope<'a>),
    /// With the arguments so far.
    Builtin(Builtin<'a>, Vec<Value<'a>>),
}

#[derive(Clone, Copy)]
pub enum Builtin<'a> {
    Primitive(Primitive),
    Library(&'a Definition),
    /// Takes the value of a definition and then this many arguments, and names the class that they give.
    Naming(GlobalId, usize),
}

/// The local names, innermost first.
pub type Scope<'a> = Option<Shared<Binding<'a>>>;

pub struct Binding<'a> {
    pub name: LocalId,
    pub bound: Bound<'a>,
    pub outer: Scope<'a>,
}

pub enum Bound<'a> {
    Value(Value<'a>),
    /// A lambda whose scope includes this binding.
    Recursive(&'a Expr),
}

/// An [`Rc`] that can be dropped at any depth of nesting.
pub struct Shared<T>(Option<Rc<T>>);

impl<T> From<T> for Shared<T> {
    fn from(contents: T) -> Self {
        Self(Some(Rc::new(contents)))
    }
}

impl<T> Shared<T> {
    /// Tells it from every other that is alive.
    pub fn address(&self) -> usize {
        std::ptr::from_ref::<T>(self).addr()
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
            .as_ref()
            .expect("it is empty only while it is dropped")
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if let Some(last) = self.0.take_if(|contents| Rc::strong_count(contents) == 1) {
            crate::with_stack(|| drop(last));
        }
    }
}

pub fn fault(reason: &str) -> Silence {
    Silence::Fault(reason.into())
}

/// In a checked specification, only a message whose body does not fit its header leads here.
pub fn ill_typed() -> Silence {
    fault("a value does not have its type")
}

impl<'a> Value<'a> {
    pub fn int(number: impl Into<BigInt>) -> Self {
        Self::Int(Rc::new(number.into()))
    }

    pub fn pair(first: Self, second: Self) -> Self {
        Self::Pair((first, second).into())
    }

    /// The list of `items` followed by the list `rest`.
    pub fn prepend(items: Vec<Self>, rest: Self) -> Self {
        items
            .into_iter()
            .rfold(rest, |rest, item| Self::pair(item, rest))
    }

    pub fn list(items: Vec<Self>) -> Self {
        Self::prepend(items, Self::Unit)
    }

    pub fn as_bool(&self) -> Answer<bool> {
        match self {
            Self::Bool(truth) => Ok(*truth),
            Self::Unknown(_) => self.known()?.as_bool(),
            _ => Err(ill_typed()),
        }
    }

    pub fn as_int(&self) -> Answer<&BigInt> {
        match self {
            Self::Int(number) => Ok(number),
            _ => Err(ill_typed()),
        }
    }

    pub fn as_pair(&self) -> Answer<&(Self, Self)> {
        match self {
            Self::Pair(halves) => Ok(halves),
            _ => Err(ill_typed()),
        }
    }

    /// The head and the tail of a list, unless it is empty.
    pub fn as_cell(&self) -> Option<&(Self, Self)> {
        match self {
            Self::Pair(cell) => Some(cell),
            _ => None,
        }
    }

    /// The elements of a bag, a set or a map, ascending.
    pub fn members(&self) -> Answer<&Members<'a>> {
        match self {
            Self::Collection(_, members) => Ok(members),
            _ => Err(ill_typed()),
        }
    }
}
