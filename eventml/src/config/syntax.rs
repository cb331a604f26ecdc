//! The values and types that a configuration can spell.

use std::ops::Range;

use num_bigint::BigInt;

use crate::source::{FileId, Span};

/// A range of bytes in [`Config::source`](super::Config::source).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// The offset of the first byte.
    pub start: usize,
    /// The offset just past the last byte.
    pub end: usize,
}

impl Extent {
    /// The same bytes, once the configuration's source has been added as `file`.
    pub fn span(self, file: FileId) -> Span {
        Span::new(file, self.range())
    }

    /// The offsets, for slicing.
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// The value of a parameter or the body of a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    /// What is written.
    pub kind: TermKind,
    /// Where it is written.
    pub at: Extent,
}

/// The forms of a [`Term`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TermKind {
    /// `()`
    Unit,
    /// `true` or `false`
    Bool(bool),
    /// `12`, `-12` or `~12`
    Int(BigInt),
    /// A token in single backquotes.
    Token(String),
    /// A token list in double backquotes.
    Tokens(Vec<String>),
    /// `LOC(name)`
    Loc(String),
    /// `TYPE(T)`
    Type(Type),
    /// `DEQ(T)`
    Deq(Type),
    /// `(a, b)`. Longer tuples nest to the right.
    Pair(Box<Term>, Box<Term>),
    /// `[a; b]` or `{a; b}`: the declared type says which container it is.
    Items(Vec<Term>),
    /// `inl a`
    Inl(Box<Term>),
    /// `inr a`
    Inr(Box<Term>),
    /// `\x.body`. The name may be `_`.
    Lambda(String, Box<Term>),
    /// `if a then b else c`
    If(Box<Term>, Box<Term>, Box<Term>),
    /// `a = b`
    Equal(Box<Term>, Box<Term>),
    /// A variable or, where no lambda binds it, a constant of the library.
    Name(String),
}

/// A type, as in `TYPE(T)` and `DEQ(T)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Type {
    /// What is written.
    pub kind: TypeKind,
    /// Where it is written.
    pub at: Extent,
}

/// The forms of a [`Type`]. The operators associate to the right, as in EventML.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeKind {
    /// `Int`, `T List` or `(K, V) Map`: a name, not yet looked up, and its arguments.
    Named(String, Vec<Type>),
    /// `A * B`
    Product(Box<Type>, Box<Type>),
    /// `A + B`
    Sum(Box<Type>, Box<Type>),
    /// `A -> B`
    Function(Box<Type>, Box<Type>),
}
