//! Bodies to Rust values. The body is known to fit its type.

use std::iter;

use bisim_ir::value::View;
use bisim_ir::{Type, ValueRef};
use serde::de::value::{MapDeserializer, SeqDeserializer, StrDeserializer, U32Deserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Error, IntoDeserializer, Visitor};

use super::{Misfit, Place};
use crate::encode;

impl<'a> Place<'a> {
    pub(super) fn unpack<'de, S: DeserializeSeed<'de>>(
        self,
        value: ValueRef<'a>,
        seed: S,
    ) -> Result<S::Value, Misfit> {
        seed.deserialize(Part { place: self, value })
    }
}

/// A part of a body, with its value.
#[derive(Clone, Copy)]
struct Part<'a> {
    place: Place<'a>,
    value: ValueRef<'a>,
}

impl<'a> Part<'a> {
    fn of(self, ty: &'a Type, value: ValueRef<'a>) -> Self {
        let place = self.place.at(ty);
        Self { place, value }
    }

    fn inside<T>(self, visit: impl FnOnce(Self) -> Result<T, Misfit>) -> Result<T, Misfit> {
        self.place.inside(|place| visit(Self { place, ..self }))
    }

    /// The halves of a pair, or the head and the tail of a list.
    fn halves(self) -> Option<(Self, Self)> {
        let types = match self.place.ty {
            Type::Pair(first, second) => (&**first, &**second),
            Type::List(item) => (&**item, self.place.ty),
            _ => return None,
        };
        let values = self.value.as_pair()?;
        Some((self.of(types.0, values.0), self.of(types.1, values.1)))
    }

    /// The contents of an `inl`, or else of an `inr`.
    fn side(self) -> Option<Result<Self, Self>> {
        match (self.place.ty, self.value.view()) {
            (Type::Sum(left, _), View::Inl(value)) => Some(Ok(self.of(left, value))),
            (Type::Sum(_, right), View::Inr(value)) => Some(Err(self.of(right, value))),
            _ => None,
        }
    }

    /// A tuple in at most `length` elements, the last of which holds all that is left.
    fn elements(self, length: usize) -> Vec<Self> {
        let (mut elements, mut rest) = (Vec::new(), self);
        while elements.len() + 1 < length
            && matches!(rest.place.ty, Type::Pair(..))
            && let Some((first, second)) = rest.halves()
        {
            elements.push(first);
            rest = second;
        }
        elements.push(rest);
        elements
    }

    fn list(mut self) -> impl Iterator<Item = Self> {
        iter::from_fn(move || {
            let head;
            (head, self) = self.halves()?;
            Some(head)
        })
    }

    fn entries(self) -> Option<impl Iterator<Item = (Self, Self)>> {
        let (Type::Map(key, value), View::Map(mut items)) = (self.place.ty, self.value.view())
        else {
            return None;
        };
        Some(iter::from_fn(move || {
            Some((self.of(key, items.next()?), self.of(value, items.next()?)))
        }))
    }

    /// A lone field stands for the whole, and several for a tuple.
    fn fields<'de, V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Misfit> {
        self.inside(|this| match (this.place.ty, length) {
            (Type::Unit, 0) => sequence(iter::empty(), visitor),
            (_, 1) | (Type::Pair(..), 2..) => sequence(this.elements(length), visitor),
            _ => Err(this.place.misfit(&format!("{length} fields"))),
        })
    }

    fn natural<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match (self.place.ty, self.value.view()) {
            (Type::List(_), _) => sequence(self.list(), visitor),
            (Type::Bag(ty) | Type::Set(ty), View::Bag(items) | View::Set(items)) => {
                sequence(items.map(|item| self.of(ty, item)), visitor)
            }
            (Type::Map(..), _) => {
                let entries = self.entries().into_iter().flatten();
                let pairs =
                    entries.map(|(key, value)| SeqDeserializer::new([key, value].into_iter()));
                SeqDeserializer::new(pairs).deserialize_any(visitor)
            }
            (Type::Sum(..), _) => {
                let entry = self.side().map(|side| match side {
                    Ok(left) => ("inl", left),
                    Err(right) => ("inr", right),
                });
                MapDeserializer::new(entry.into_iter()).deserialize_any(visitor)
            }
            (_, View::Bool(value)) => visitor.visit_bool(value),
            (_, View::Tok(name) | View::Loc(name)) => visitor.visit_str(name),
            (_, View::Int(int)) => match int.to_i64() {
                Some(small) => visitor.visit_i64(small),
                None => {
                    let big = int.to_big();
                    match (
                        u64::try_from(&big),
                        i128::try_from(&big),
                        u128::try_from(&big),
                    ) {
                        (Ok(int), ..) => visitor.visit_u64(int),
                        (_, Ok(int), _) => visitor.visit_i128(int),
                        (.., Ok(int)) => visitor.visit_u128(int),
                        _ => Err(Misfit::custom("an integer does not fit in 128 bits")),
                    }
                }
            },
            (_, View::Pair(..)) => sequence(self.elements(usize::MAX), visitor),
            _ => visitor.visit_unit(),
        }
    }

    /// A value without a type is spelled as in a trace.
    fn untyped<T>(
        self,
        read: impl FnOnce(&mut JsonReader<'_>) -> serde_json::Result<T>,
    ) -> Result<T, Misfit> {
        let json = encode::value(self.place.schema, self.place.ty, self.value);
        read(&mut serde_json::Deserializer::from_reader(json.as_bytes())).map_err(Misfit::custom)
    }
}

type JsonReader<'j> = serde_json::Deserializer<serde_json::de::IoRead<&'j [u8]>>;

fn sequence<'a, 'de, V: Visitor<'de>>(
    parts: impl IntoIterator<Item = Part<'a>>,
    visitor: V,
) -> Result<V::Value, Misfit> {
    SeqDeserializer::new(parts.into_iter()).deserialize_any(visitor)
}

/// Each method is JSON's for a value without a type, and otherwise its body.
macro_rules! by_type {
    ($(fn $method:ident($this:ident, $($arg:ident: $ty:ty,)* ; $visitor:ident) $body:block)*) => {$(
        fn $method<V: Visitor<'de>>(self, $($arg: $ty,)* $visitor: V) -> Result<V::Value, Misfit> {
            let $this = self;
            match $this.place.ty {
                Type::Any => $this.untyped(|json| json.$method($($arg,)* $visitor)),
                _ => $body,
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Part<'_> {
    type Error = Misfit;

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct seq identifier
    }

    by_type! {
        fn deserialize_any(this, ; visitor) {
            this.inside(|this| this.natural(visitor))
        }
        fn deserialize_i128(this, ; visitor) {
            this.deserialize_any(visitor)
        }
        fn deserialize_u128(this, ; visitor) {
            this.deserialize_any(visitor)
        }
        fn deserialize_newtype_struct(this, name: &'static str, ; visitor) {
            this.inside(|this| visitor.visit_newtype_struct(this))
        }
        fn deserialize_option(this, ; visitor) {
            match this.side() {
                Some(Ok(some)) => some.inside(|some| visitor.visit_some(some)),
                Some(Err(none)) if *none.place.ty == Type::Unit => visitor.visit_none(),
                _ => Err(this.place.misfit("an `Option`")),
            }
        }
        fn deserialize_tuple(this, length: usize, ; visitor) {
            match this.place.ty {
                Type::Pair(..) => this.fields(length, visitor),
                _ => this.deserialize_any(visitor),
            }
        }
        fn deserialize_tuple_struct(this, name: &'static str, length: usize, ; visitor) {
            this.fields(length, visitor)
        }
        fn deserialize_struct(this, name: &'static str, fields: &'static [&'static str], ; visitor) {
            this.fields(fields.len(), visitor)
        }
        fn deserialize_map(this, ; visitor) {
            this.inside(|this| match this.entries() {
                Some(entries) => MapDeserializer::new(entries).deserialize_any(visitor),
                None => this.natural(visitor),
            })
        }
        fn deserialize_enum(this, name: &'static str, variants: &'static [&'static str], ; visitor) {
            if let View::Tok(variant) | View::Loc(variant) = this.value.view() {
                return visitor.visit_enum(StrDeserializer::new(variant));
            }
            let (mut index, mut contents) = (0, this);
            while index as usize + 1 < variants.len() {
                match contents.side() {
                    Some(Ok(left)) => {
                        contents = left;
                        break;
                    }
                    Some(Err(right)) => (index, contents) = (index + 1, right),
                    None => return Err(this.place.misfit(&format!("the enum `{name}`"))),
                }
            }
            contents.inside(|contents| visitor.visit_enum(Alternative { index, contents }))
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        visitor.visit_unit()
    }
}

impl<'de> IntoDeserializer<'de, Misfit> for Part<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Alternative<'a> {
    index: u32,
    contents: Part<'a>,
}

impl<'de, 'a> de::EnumAccess<'de> for Alternative<'a> {
    type Error = Misfit;
    type Variant = Part<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Part<'a>), Misfit> {
        let variant = seed.deserialize(U32Deserializer::<Misfit>::new(self.index))?;
        Ok((variant, self.contents))
    }
}

impl<'de> de::VariantAccess<'de> for Part<'_> {
    type Error = Misfit;

    fn unit_variant(self) -> Result<(), Misfit> {
        de::Deserialize::deserialize(self)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Misfit> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Misfit> {
        self.fields(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.fields(fields.len(), visitor)
    }
}
