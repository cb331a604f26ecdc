//! Values: immutable, counted by reference, and never cyclic.

pub mod codec;
mod collection;
mod factory;
mod heap;
pub mod integer;
mod key;
mod opaque;
pub mod order;
mod pair;

use std::cell::Cell;
use std::mem;
use std::num::NonZeroU32;

use bisim_ir::{Kind, Shape};
use num_bigint::BigInt;

use crate::budget;
use crate::stop::{Outcome, Stopped, fault};
use collection::{Bag, Collection, Map, Set};
pub use factory::Factory;
pub use heap::Heap;
pub use opaque::{Captures, Class, Closure, Fields, Record, fill};
use pair::Pair;

/// Each variant holds one whole word or nothing, which lets the compiler keep a value in two registers.
#[derive(Clone, Default)]
pub enum Value {
    #[default]
    Unit,
    False,
    True,
    Int(i64),
    /// An integer that does not fit `Int`.
    Big(Object<BigInt>),
    Tok(Name),
    Loc(Name),
    Pair(Pair),
    Inl(Object<Value>),
    Inr(Object<Value>),
    Bag(Object<Collection>),
    Set(Object<Collection>),
    Map(Object<Collection>),
    Record(Heap<Record>),
    Function(Heap<Closure>),
    Class(Heap<Class>),
}

pub type Name = Object<Box<str>>;
pub type Object<T> = Heap<Summarised<T>>;

/// The content of a value that may be data, with the facts that would otherwise take a walk over it.
/// They come first, so that they lie at the same place in every kind of object.
#[repr(C)]
pub struct Summarised<T> {
    is_data: bool,
    /// A seeded hash of the content, once it has been part of a [`key::Key`].
    digest: Cell<Option<NonZeroU32>>,
    pub content: T,
}

#[inline]
fn object<T>(content: T, is_data: bool) -> Object<T> {
    Heap::new(Summarised {
        is_data,
        digest: Cell::new(None),
        content,
    })
}

impl Value {
    #[inline]
    pub fn bool(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }

    #[inline(always)]
    pub fn pair(first: Self, second: Self) -> Self {
        Self::Pair(Pair::new(first, second))
    }

    /// Drops the value, without a native call if it owns nothing.
    #[inline(always)]
    pub fn discard(self) {
        if let Self::Unit | Self::False | Self::True | Self::Int(_) = self {
            mem::forget(self);
        }
    }

    #[inline]
    pub fn inl(contents: Self) -> Self {
        let is_data = contents.is_data();
        Self::Inl(object(contents, is_data))
    }

    #[inline]
    pub fn inr(contents: Self) -> Self {
        let is_data = contents.is_data();
        Self::Inr(object(contents, is_data))
    }

    pub fn list(elements: impl DoubleEndedIterator<Item = Self>) -> Outcome<Self> {
        elements.rev().try_fold(Self::Unit, |rest, element| {
            budget::work(1)?;
            Ok(Self::pair(element, rest))
        })
    }

    /// `None` for a function, a record or a class.
    #[inline(always)]
    pub fn kind(&self) -> Option<Kind> {
        Some(match self {
            Self::Unit => Kind::Unit,
            Self::False | Self::True => Kind::Bool,
            Self::Int(_) | Self::Big(_) => Kind::Int,
            Self::Tok(_) => Kind::Tok,
            Self::Loc(_) => Kind::Loc,
            Self::Pair(_) => Kind::Pair,
            Self::Inl(_) => Kind::Inl,
            Self::Inr(_) => Kind::Inr,
            Self::Bag(_) => Kind::Bag,
            Self::Set(_) => Kind::Set,
            Self::Map(_) => Kind::Map,
            Self::Record(_) | Self::Function(_) | Self::Class(_) => return None,
        })
    }

    #[inline(always)]
    pub fn is_data(&self) -> bool {
        match self {
            Self::Pair(pair) => pair.is_data,
            Self::Inl(inner) | Self::Inr(inner) => inner.is_data,
            Self::Map(map) => map.is_data,
            Self::Record(_) | Self::Function(_) | Self::Class(_) => false,
            _ => true,
        }
    }

    /// The fault of finding this value where `expected` is needed.
    #[cold]
    pub fn is_not(&self, expected: &str) -> Stopped {
        let found = match self {
            Self::Unit => "the unit or the empty list",
            Self::False | Self::True => "a Boolean",
            Self::Int(_) | Self::Big(_) => "an integer",
            Self::Tok(_) => "a token",
            Self::Loc(_) => "a location",
            Self::Pair(_) => "a pair",
            Self::Inl(_) => "an inl",
            Self::Inr(_) => "an inr",
            Self::Bag(_) => "a bag",
            Self::Set(_) => "a set",
            Self::Map(_) => "a map",
            Self::Record(_) => "a record",
            Self::Function(_) => "a function",
            Self::Class(_) => "a class",
        };
        fault(format_args!("expected {expected}, found {found}"))
    }

    #[inline]
    pub fn as_data(&self) -> Outcome<&Self> {
        match self.is_data() {
            true => Ok(self),
            false => Err(fault(
                "expected data, found a value with a function, record or class in it",
            )),
        }
    }

    #[inline]
    pub fn as_unit(&self) -> Outcome<()> {
        match self {
            Self::Unit => Ok(()),
            _ => Err(self.is_not("the unit")),
        }
    }

    #[inline(always)]
    pub fn as_bool(&self) -> Outcome<bool> {
        match self {
            Self::False => Ok(false),
            Self::True => Ok(true),
            _ => Err(self.is_not("a Boolean")),
        }
    }

    #[inline]
    pub fn as_token(&self) -> Outcome<&str> {
        match self {
            Self::Tok(name) => Ok(&name.content),
            _ => Err(self.is_not("a token")),
        }
    }

    #[inline(always)]
    pub fn as_pair(&self) -> Outcome<&(Self, Self)> {
        match self {
            Self::Pair(pair) => Ok(&pair.content),
            _ => Err(self.is_not("a pair")),
        }
    }

    /// The fields, if this is a record of that shape.
    #[inline(always)]
    pub fn fields(&self, shape: Shape) -> Option<&[Self]> {
        match self {
            Self::Record(record) if record.tag == shape.tag => {
                Some(&record.fields[..]).filter(|fields| fields.len() == shape.fields.into())
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub fn as_record(&self, shape: Shape) -> Outcome<&[Self]> {
        (self.fields(shape)).ok_or_else(|| self.is_not("a record of the stated shape"))
    }

    #[inline(always)]
    pub fn as_function(&self) -> Outcome<&Heap<Closure>> {
        match self {
            Self::Function(closure) => Ok(closure),
            _ => Err(self.is_not("a function")),
        }
    }

    #[inline]
    pub fn as_bag(&self) -> Outcome<Bag<'_>> {
        match self {
            Self::Bag(bag) => Ok(Bag(bag)),
            _ => Err(self.is_not("a bag")),
        }
    }

    #[inline]
    pub fn as_set(&self) -> Outcome<Set<'_>> {
        match self {
            Self::Set(set) => Ok(Set(set)),
            _ => Err(self.is_not("a set")),
        }
    }

    #[inline]
    pub fn as_map(&self) -> Outcome<Map<'_>> {
        match self {
            Self::Map(map) => Ok(Map(map)),
            _ => Err(self.is_not("a map")),
        }
    }

    #[inline]
    pub fn as_class(&self) -> Outcome<&Heap<Class>> {
        match self {
            Self::Class(class) => Ok(class),
            _ => Err(self.is_not("a class")),
        }
    }

    /// The elements of a list.
    pub fn elements(&self) -> Outcome<Vec<Self>> {
        let mut elements = Vec::new();
        self.spill_list(&mut elements)?;
        Ok(elements)
    }

    /// Appends the elements of a list.
    pub fn spill_list(&self, elements: &mut Vec<Self>) -> Outcome<()> {
        let mut rest = self;
        while let Self::Pair(cell) = rest {
            budget::items::<Self>(1)?;
            elements.push(cell.content.0.clone());
            rest = &cell.content.1;
        }
        match rest {
            Self::Unit => Ok(()),
            _ => Err(rest.is_not("a list")),
        }
    }
}
