//! The built-in values and functions. `library.esh` gives their types, and defines the rest with them.

use bisim_ir::{Kind, Prim};

use crate::typed::{MessageId, NamedId};

/// A built-in value or curried function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    /// A primitive of the IR that cannot fault, with its operands in the same order.
    Core(Prim),
    /// The same, but it takes the IR's first operand last, as in `map-put key value map`.
    Rotated(Prim),
    /// `<>`.
    NotEqual,
    /// `~`.
    Negate,
    /// `/`, which rounds down.
    Divide,
    /// `modulus`, which is never negative.
    Modulus,
    /// `#`, `abs_N` and `rep_N`.
    Identity,
    /// `(op =)`. Every decider is structural equality, so its value says nothing.
    Decider,
    /// `outl`.
    OutLeft,
    /// `outr`.
    OutRight,
    /// `hd`.
    Head,
    /// `last`.
    Last,
    /// `select`.
    Select,
    /// `set-empty`.
    EmptySet,
    /// `map-empty`.
    EmptyMap,
    /// The constructor of a case of a `data` type.
    Construct(DataCase),
    /// `is_A`.
    Is(DataCase),
    /// `get_A`.
    Get(DataCase),
    /// The message with this header and a given body.
    Message(MessageId),
    /// The directed message of a delay, a destination and a message.
    Directed,
    /// `m'send` and its relatives.
    Send(Sending),
    /// The proposition that a Boolean is true.
    Assert,
    /// The negation of a proposition.
    Not,
    /// The location of an event.
    Location,
    /// The causal order of events.
    Before,
    /// The order of events at one location.
    LocallyBefore,
}

/// One case of a `data` type, whose values are `inl` and `inr` nested to the right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DataCase {
    /// The type.
    pub data: NamedId,
    /// Which case it is, from 0.
    pub index: usize,
    /// How many cases there are.
    pub cases: usize,
}

/// A way to send a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sending {
    /// The message.
    pub message: MessageId,
    /// Whether it takes a bag of destinations, and gives a bag.
    pub is_broadcast: bool,
    /// Whether it takes a delay first.
    pub is_delayed: bool,
}

impl Primitive {
    /// The primitive that the library declares as `name`.
    pub(crate) fn named(name: &str) -> Option<Self> {
        use Primitive::{Core, Rotated};
        Some(match name {
            "+" => Core(Prim::Add),
            "-" => Core(Prim::Sub),
            "*" => Core(Prim::Mul),
            "/" => Self::Divide,
            "~" => Self::Negate,
            "#" => Self::Identity,
            "modulus" => Self::Modulus,
            "<" => Core(Prim::Lt),
            "<=" => Core(Prim::Le),
            ">" => Rotated(Prim::Lt),
            ">=" => Rotated(Prim::Le),
            "=" => Core(Prim::Eq),
            "<>" => Self::NotEqual,
            "!" => Core(Prim::Not),
            "decider'" => Self::Decider,
            "fst" => Core(Prim::Fst),
            "snd" => Core(Prim::Snd),
            "inl" => Core(Prim::Inl),
            "inr" => Core(Prim::Inr),
            "isl" => Core(Prim::Is(Kind::Inl)),
            "isr" => Core(Prim::Is(Kind::Inr)),
            "outl" => Self::OutLeft,
            "outr" => Self::OutRight,
            "." => Core(Prim::Pair),
            "null" => Core(Prim::Is(Kind::Unit)),
            "hd" => Self::Head,
            "last" => Self::Last,
            "select" => Self::Select,
            "/~" => Core(Prim::BagOfList),
            "bag-to-list" => Core(Prim::BagList),
            "bag-size" => Core(Prim::BagSize),
            "bag-append" => Core(Prim::BagAppend),
            "cons-bag" => Rotated(Prim::BagAdd),
            "bag-count'" => Core(Prim::BagCount),
            "bag-remove'" => Core(Prim::BagRemove),
            "set-empty" => Self::EmptySet,
            "set-add" => Rotated(Prim::SetAdd),
            "set-remove" => Rotated(Prim::SetRemove),
            "set-member" => Rotated(Prim::SetHas),
            "set-size" => Core(Prim::SetSize),
            "set-to-list" => Core(Prim::SetList),
            "map-empty" => Self::EmptyMap,
            "map-put" => Rotated(Prim::MapPut),
            "map-remove" => Rotated(Prim::MapRemove),
            "map-find" => Rotated(Prim::MapGet),
            "map-size" => Core(Prim::MapSize),
            "map-to-list" => Core(Prim::MapList),
            "directed'" => Self::Directed,
            "assert" => Self::Assert,
            "not" => Self::Not,
            "location" => Self::Location,
            "before" => Self::Before,
            "l-before" => Self::LocallyBefore,
            _ => return None,
        })
    }

    /// How many arguments it takes before it gives its result.
    pub fn arity(self) -> usize {
        match self {
            Self::Core(prim) | Self::Rotated(prim) => prim.arity(),
            Self::Decider | Self::EmptySet | Self::EmptyMap => 0,
            Self::Negate
            | Self::Identity
            | Self::OutLeft
            | Self::OutRight
            | Self::Head
            | Self::Last => 1,
            Self::Construct(_) | Self::Is(_) | Self::Get(_) | Self::Message(_) => 1,
            Self::Assert | Self::Not | Self::Location => 1,
            Self::NotEqual | Self::Divide | Self::Modulus | Self::Select => 2,
            Self::Before | Self::LocallyBefore => 2,
            Self::Directed => 3,
            Self::Send(sending) => 2 + usize::from(sending.is_delayed),
        }
    }
}
