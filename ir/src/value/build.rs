//! Making values.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use num_bigint::{BigInt, Sign};

use super::{DecodeError, Int, Token, Value, ValueRef};

/// Writes a value in prefix order. Unlike nested constructors, it copies each byte once.
#[derive(Debug, Default)]
pub struct Writer(Vec<u8>);

impl Writer {
    /// Appends one node.
    pub fn token(&mut self, token: Token<'_>) {
        token.write(&mut self.0);
    }

    /// Appends a whole value.
    pub fn value(&mut self, value: ValueRef<'_>) {
        self.0.extend_from_slice(value.bytes());
    }

    /// The value, if what was written is exactly one, with its containers in order.
    pub fn finish(self) -> Result<Value, DecodeError> {
        Value::from_bytes(&self.0)
    }

    fn finish_unchecked(self) -> Value {
        Value(self.0.into())
    }
}

impl Value {
    fn node<V: Borrow<Self>>(token: Token<'_>, parts: impl IntoIterator<Item = V>) -> Self {
        let mut writer = Writer::default();
        writer.token(token);
        for part in parts {
            writer.value(part.borrow().as_ref());
        }
        if matches!(token, Token::Bag | Token::Set | Token::Map) {
            writer.token(Token::End);
        }
        writer.finish_unchecked()
    }

    fn leaf(token: Token<'_>) -> Self {
        Self::node::<Self>(token, [])
    }

    /// The unit, which is also the empty list.
    pub fn unit() -> Self {
        ValueRef::UNIT.to_value()
    }

    /// A Boolean.
    pub fn bool(value: bool) -> Self {
        Self::leaf(Token::Bool(value))
    }

    /// An integer.
    pub fn int(value: i64) -> Self {
        Self::leaf(Token::Int(Int::new(
            value < 0,
            &value.unsigned_abs().to_le_bytes(),
        )))
    }

    /// An integer of any size.
    pub fn big_int(value: &BigInt) -> Self {
        let (sign, magnitude) = value.to_bytes_le();
        Self::leaf(Token::Int(Int::new(sign == Sign::Minus, &magnitude)))
    }

    /// A token.
    pub fn tok(name: &str) -> Self {
        Self::leaf(Token::Tok(name))
    }

    /// A location.
    pub fn loc(name: &str) -> Self {
        Self::leaf(Token::Loc(name))
    }

    /// A pair.
    pub fn pair(first: &Self, second: &Self) -> Self {
        Self::node(Token::Pair, [first, second])
    }

    /// A left injection.
    pub fn inl(value: &Self) -> Self {
        Self::node(Token::Inl, [value])
    }

    /// A right injection.
    pub fn inr(value: &Self) -> Self {
        Self::node(Token::Inr, [value])
    }

    /// Pairs nested to the right: `items`, and then `last`.
    pub fn pairs<V: Borrow<Self>>(items: impl IntoIterator<Item = V>, last: &Self) -> Self {
        let mut writer = Writer::default();
        for item in items {
            writer.token(Token::Pair);
            writer.value(item.borrow().as_ref());
        }
        writer.value(last.as_ref());
        writer.finish_unchecked()
    }

    /// A list.
    pub fn list<V: Borrow<Self>>(items: impl IntoIterator<Item = V>) -> Self {
        Self::pairs(items, &Self::unit())
    }

    /// A bag of items in any order.
    pub fn bag(items: impl IntoIterator<Item = Self>) -> Self {
        let mut items: Vec<Self> = items.into_iter().collect();
        items.sort_unstable();
        Self::node(Token::Bag, items)
    }

    /// A set of items in any order, perhaps with repeats.
    pub fn set(items: impl IntoIterator<Item = Self>) -> Self {
        Self::node(Token::Set, BTreeSet::from_iter(items))
    }

    /// A map of entries in any order. Of two with the same key, the later counts.
    pub fn map(entries: impl IntoIterator<Item = (Self, Self)>) -> Self {
        let mut sorted = BTreeMap::new();
        sorted.extend(entries);
        Self::node(Token::Map, sorted.into_iter().flat_map(<[Self; 2]>::from))
    }
}
