//! What an expression stands for while it is evaluated.

use std::hash::{Hash, Hasher};

use bisim_eventml::Spec;
use bisim_eventml::typed::{Combinator, Expr, LocalId, Pattern, Primitive};

use super::NOT_DATA;
use crate::prove::smt::{Bindings, Sort, Symbol, Template, Term};
use crate::prove::{Encoded, Unsupported};

/// A reference that equals only itself.
pub struct Same<'s, T>(pub &'s T);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Term(Term),
    /// The number of a [`Form`].
    Other(usize),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Form<'s> {
    /// A decider or a type.
    Erased,
    /// A pair that is not all data.
    Pair(Value, Value),
    /// The first value if the condition holds, and otherwise the second.
    Choice(Term, Value, Value),
    /// A function of this sort, and the arguments that it has so far.
    Function(Callee<'s>, Sort, Vec<Value>),
    /// A function that is a parameter, the sort of what remains of it, and its arguments so far.
    Unknown(Symbol, Sort, Vec<Term>),
    /// A combinator, the sort that it observes, and its operands.
    Class(Combinator, Sort, Vec<Value>),
    /// A class that may observe any values of this sort.
    UnknownClass(Sort),
    /// A polymorphic `let`, which each use evaluates at its own sort.
    Generic(Same<'s, Pattern>, Same<'s, Expr>, Scope<'s>),
    /// A local `letrec` and its lambda, which each use gives a sort.
    Recursive(LocalId, Same<'s, Expr>, Scope<'s>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Callee<'s> {
    Lambda(Same<'s, Expr>, Scope<'s>),
    /// A lambda that mentions itself: by a local name if it has one, or else by a top-level one.
    Recursive(Option<LocalId>, Same<'s, Expr>, Scope<'s>),
    Primitive(Primitive),
    /// A name that `library.rs` encodes.
    Library(&'static str),
    /// With what it captures.
    Template(Template, Vec<Term>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Scope<'s> {
    /// The user's specification, or the one that holds the facts.
    pub spec: Same<'s, Spec>,
    pub types: Bindings,
    /// Innermost last.
    pub locals: Vec<(LocalId, Value)>,
}

impl<'s> Scope<'s> {
    pub fn new(spec: &'s Spec) -> Self {
        Self {
            spec: Same(spec),
            types: Bindings::new(),
            locals: Vec::new(),
        }
    }
}

impl Value {
    pub fn term(self) -> Encoded<Term> {
        match self {
            Self::Term(term) => Ok(term),
            Self::Other(_) => Err(Unsupported::new(NOT_DATA)),
        }
    }
}

impl From<Term> for Value {
    fn from(term: Term) -> Self {
        Self::Term(term)
    }
}

impl<T> Clone for Same<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Same<'_, T> {}

impl<T> PartialEq for Same<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Same<'_, T> {}

impl<T> Hash for Same<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}
