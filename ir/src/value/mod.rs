//! The host's values. A value is its canonical bytes, so equality and hashing are those of bytes, and
//! nothing here recurses, however deep the value. Evaluators have values and codecs of their own.

mod build;
mod canonical;
mod token;

use std::cmp::Ordering;
use std::sync::Arc;

pub use build::Writer;
pub use canonical::DecodeError;
pub use token::{Int, Token, Tokens};

/// The kinds of data, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// The unit, which is also the empty list.
    Unit,
    /// A Boolean.
    Bool,
    /// An integer.
    Int,
    /// A token.
    Tok,
    /// A location.
    Loc,
    /// A pair, which is also a list cell.
    Pair,
    /// A left injection.
    Inl,
    /// A right injection.
    Inr,
    /// A bag.
    Bag,
    /// A set.
    Set,
    /// A map.
    Map,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 11] = [
        Self::Unit,
        Self::Bool,
        Self::Int,
        Self::Tok,
        Self::Loc,
        Self::Pair,
        Self::Inl,
        Self::Inr,
        Self::Bag,
        Self::Set,
        Self::Map,
    ];
}

/// Data, as canonical bytes. Cloning is cheap, and it prints as in IR text.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Value(Arc<[u8]>);

/// A borrowed [`Value`], or a part of one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ValueRef<'a>(&'a [u8]);

/// The outermost form of a value.
#[derive(Clone, Debug)]
pub enum View<'a> {
    /// The unit.
    Unit,
    /// A Boolean.
    Bool(bool),
    /// An integer.
    Int(Int<'a>),
    /// A token.
    Tok(&'a str),
    /// A location.
    Loc(&'a str),
    /// A pair.
    Pair(ValueRef<'a>, ValueRef<'a>),
    /// A left injection.
    Inl(ValueRef<'a>),
    /// A right injection.
    Inr(ValueRef<'a>),
    /// A bag's elements, ascending.
    Bag(Items<'a>),
    /// A set's elements, ascending.
    Set(Items<'a>),
    /// A map's keys and values in turn, ascending by key.
    Map(Items<'a>),
}

/// The contents of a container.
#[derive(Clone, Debug)]
pub struct Items<'a>(Tokens<'a>);

impl<'a> Iterator for Items<'a> {
    type Item = ValueRef<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_value()
    }
}

impl Value {
    /// Checks that `bytes` are exactly one value, in canonical form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        ValueRef::from_bytes(bytes).map(ValueRef::to_value)
    }

    /// The canonical bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The value, borrowed.
    pub fn as_ref(&self) -> ValueRef<'_> {
        ValueRef(&self.0)
    }

    /// See [`ValueRef::view`].
    pub fn view(&self) -> View<'_> {
        self.as_ref().view()
    }
}

impl<'a> ValueRef<'a> {
    /// The unit.
    pub const UNIT: Self = Self(&[token::tag::UNIT]);

    /// Checks that `bytes` are exactly one value, in canonical form.
    pub fn from_bytes(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        match Self::split(bytes)? {
            (value, []) => Ok(value),
            (value, _) => Err(DecodeError {
                offset: value.0.len(),
                cause: "bytes follow the value",
            }),
        }
    }

    /// Checks that `bytes` start with a value in canonical form, and returns it and what follows.
    pub fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), DecodeError> {
        let (value, rest) = bytes.split_at(canonical::length_of_value(bytes)?);
        Ok((Self(value), rest))
    }

    /// The canonical bytes.
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// A copy that owns its bytes.
    pub fn to_value(self) -> Value {
        Value(self.0.into())
    }

    /// The value's nodes in prefix order: the way to walk a whole value in linear time.
    pub fn tokens(self) -> Tokens<'a> {
        Tokens::new(self.0)
    }

    /// The kind of the value.
    pub fn kind(self) -> Kind {
        self.tokens()
            .next()
            .and_then(Token::kind)
            .expect("a value starts with a node")
    }

    /// The outermost form. For a pair this scans the first half.
    pub fn view(self) -> View<'a> {
        let mut tokens = self.tokens();
        match tokens.next() {
            Some(Token::Unit) => View::Unit,
            Some(Token::Bool(value)) => View::Bool(value),
            Some(Token::Int(value)) => View::Int(value),
            Some(Token::Tok(name)) => View::Tok(name),
            Some(Token::Loc(name)) => View::Loc(name),
            Some(Token::Pair) => {
                let first = tokens.next_value().expect("a pair has a first half");
                View::Pair(first, Self(tokens.rest()))
            }
            Some(Token::Inl) => View::Inl(Self(tokens.rest())),
            Some(Token::Inr) => View::Inr(Self(tokens.rest())),
            Some(Token::Bag) => View::Bag(Items(tokens)),
            Some(Token::Set) => View::Set(Items(tokens)),
            Some(Token::Map) => View::Map(Items(tokens)),
            Some(Token::End) | None => unreachable!("a value starts with a node"),
        }
    }

    /// The halves, if this is a pair.
    pub fn as_pair(self) -> Option<(Self, Self)> {
        match self.view() {
            View::Pair(first, second) => Some((first, second)),
            _ => None,
        }
    }
}

impl Ord for ValueRef<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.tokens().cmp(other.tokens())
    }
}

impl PartialOrd for ValueRef<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_ref().cmp(&other.as_ref())
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
