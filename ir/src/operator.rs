//! The primitives and the combinators, with their names and numbers of operands.

use std::sync::Arc;

use crate::Kind;

/// What tells one kind of record from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape {
    /// Any number that the program chooses.
    pub tag: u16,
    /// The number of fields.
    pub fields: u16,
}

macro_rules! primitives {
    ($($variant:ident $name:literal $arity:literal,)*) => {
        /// A primitive operation. Containers come first among the operands.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Prim {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
            /// `is-unit`, `is-pair` and so on
            Is(Kind),
            /// `record`
            Record(Shape),
            /// `field`, with the index of the field
            Field(Shape, u16),
            /// `is-record`
            IsRecord(Shape),
        }

        impl Prim {
            /// Every primitive that has no shape.
            pub fn plain() -> impl Iterator<Item = Self> {
                [$(Self::$variant,)*].into_iter().chain(Kind::ALL.map(Self::Is))
            }

            /// Its name in IR text.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Is(kind) => test_name(kind),
                    Self::Record(_) => "record",
                    Self::Field(..) => "field",
                    Self::IsRecord(_) => "is-record",
                }
            }

            /// How many operands it takes.
            pub fn arity(self) -> usize {
                match self {
                    $(Self::$variant => $arity,)*
                    Self::Is(_) | Self::Field(..) | Self::IsRecord(_) => 1,
                    Self::Record(shape) => shape.fields.into(),
                }
            }
        }
    };
}

primitives! {
    Add "add" 2,
    Sub "sub" 2,
    Mul "mul" 2,
    Div "div" 2,
    Mod "mod" 2,
    Lt "lt" 2,
    Le "le" 2,
    Eq "eq" 2,
    Not "not" 1,
    Pair "pair" 2,
    Fst "fst" 1,
    Snd "snd" 1,
    Inl "inl" 1,
    Inr "inr" 1,
    IsData "is-data" 1,
    Words "words" 1,
    Unwords "unwords" 1,
    BagAdd "bag-add" 2,
    BagRemove "bag-remove" 2,
    BagCount "bag-count" 2,
    BagSize "bag-size" 1,
    BagAppend "bag-append" 2,
    BagOfList "bag-of-list" 1,
    BagList "bag-list" 1,
    SetAdd "set-add" 2,
    SetRemove "set-remove" 2,
    SetHas "set-has" 2,
    SetSize "set-size" 1,
    SetList "set-list" 1,
    MapPut "map-put" 3,
    MapRemove "map-remove" 2,
    MapGet "map-get" 2,
    MapSize "map-size" 1,
    MapList "map-list" 1,
}

fn test_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Unit => "is-unit",
        Kind::Bool => "is-bool",
        Kind::Int => "is-int",
        Kind::Tok => "is-tok",
        Kind::Loc => "is-loc",
        Kind::Pair => "is-pair",
        Kind::Inl => "is-inl",
        Kind::Inr => "is-inr",
        Kind::Bag => "is-bag",
        Kind::Set => "is-set",
        Kind::Map => "is-map",
    }
}

macro_rules! combinators {
    ($($variant:ident $name:literal $operands:pat,)*) => {
        /// A process combinator.
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub enum Combinator {
            /// `base`, with its header
            Base(Arc<str>),
            /// `from`, with its header
            From(Arc<str>),
            $(#[doc = concat!("`", $name, "`")] $variant,)*
        }

        impl Combinator {
            /// Every combinator that has no header.
            pub fn plain() -> impl Iterator<Item = Self> {
                [$(Self::$variant,)*].into_iter()
            }

            /// Its name in IR text.
            pub fn name(&self) -> &'static str {
                match self {
                    Self::Base(_) => "base",
                    Self::From(_) => "from",
                    $(Self::$variant => $name,)*
                }
            }

            /// Whether it takes that many operands.
            pub fn accepts(&self, operands: usize) -> bool {
                // After the initial state, transitions and inputs come in pairs.
                if matches!(self, Self::State | Self::Memory) && operands.is_multiple_of(2) {
                    return false;
                }
                match self {
                    Self::Base(_) | Self::From(_) => operands == 0,
                    $(Self::$variant => matches!(operands, $operands),)*
                }
            }
        }
    };
}

combinators! {
    Compose "compose" 2..,
    Par "par" 2,
    Bind "bind" 2,
    Until "until" 2,
    Once "once" 1,
    Output "output" 1,
    OnLoc "on-loc" 1,
    At "at" 2,
    State "state" 3..,
    Memory "memory" 3..,
    Prior "prior" 1,
    Default "default" 2,
    OrElse "or-else" 2,
    Skip "skip" 1,
    Whole "whole" 1,
    Machine "machine" 4,
}
