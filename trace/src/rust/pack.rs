//! Rust values to bodies.

use std::collections::BTreeMap;

use bisim_ir::value::View;
use bisim_ir::{Type, Value};
use serde::ser::{self, Error, Serialize};

use super::{Misfit, Place};
use crate::decode;

type Packed = Result<Value, Misfit>;

impl<'a> Place<'a> {
    pub(super) fn pack(self, value: &(impl Serialize + ?Sized)) -> Packed {
        if *self.ty != Type::Any {
            return self.inside(|place| value.serialize(place));
        }
        let json = serde_json::to_string(value).map_err(Misfit::custom)?;
        decode::value(self.schema, self.ty, &json).map_err(|(_, cause)| Misfit(cause))
    }

    fn atom(self, ty: &Type, rust: &str, value: Value) -> Packed {
        match self.ty == ty {
            true => Ok(value),
            false => Err(self.misfit(rust)),
        }
    }

    /// The alternative of a sum for which a variant of the enum `name` stands.
    fn alternative(
        self,
        name: &str,
        index: u32,
        variant: &str,
    ) -> Result<(Self, Injection), Misfit> {
        let missing = || self.misfit(&format!("`{name}::{variant}`"));
        let mut rest = self;
        for _ in 0..index {
            let Type::Sum(_, right) = rest.ty else {
                return Err(missing());
            };
            rest = rest.at(right);
        }
        // A serialiser is not told how many variants there are, so only the type says whether this is the last.
        let is_last = matches!((name, index), ("Option" | "Result", 1));
        let (place, is_left) = match rest.ty {
            Type::Sum(left, _) if !is_last => (rest.at(left), true),
            _ if index > 0 => (rest, false),
            _ => return Err(missing()),
        };
        let rights = index;
        Ok((place, Injection { rights, is_left }))
    }

    fn parts(self, length: Option<usize>) -> Result<Parts<'a>, Misfit> {
        match (self.ty, length) {
            (Type::Pair(..), None) => Err(self.misfit("a sequence of unknown length")),
            (Type::Pair(..), Some(0 | 1)) => Err(self.misfit("fewer than two elements")),
            (Type::Pair(..) | Type::List(_) | Type::Bag(_) | Type::Set(_) | Type::Map(..), _) => {
                Ok(Parts::new(self, length.unwrap_or(0), Injection::default()))
            }
            _ => Err(self.misfit("a sequence")),
        }
    }

    /// A lone field stands for the whole, and several for a tuple.
    fn fields(self, length: usize, injection: Injection) -> Result<Parts<'a>, Misfit> {
        match (self.ty, length) {
            (Type::Unit, 0) | (_, 1) | (Type::Pair(..), 2..) => Ok(Parts {
                is_tuple: true,
                ..Parts::new(self, length, injection)
            }),
            _ => Err(self.misfit(&format!("{length} fields"))),
        }
    }
}

/// The `inr`s, and perhaps an `inl` inside them, that select an alternative.
#[derive(Clone, Copy, Default)]
struct Injection {
    rights: u32,
    is_left: bool,
}

impl Injection {
    fn of(self, value: Value) -> Value {
        let value = match self.is_left {
            true => Value::inl(&value),
            false => value,
        };
        (0..self.rights).fold(value, |inner, _| Value::inr(&inner))
    }
}

macro_rules! integers {
    ($($method:ident: $ty:ty),*) => {$(
        fn $method(self, int: $ty) -> Packed {
            let value = i64::try_from(int).map_or_else(|_| Value::big_int(&int.into()), Value::int);
            self.atom(&Type::Int, "an integer", value)
        }
    )*};
}

impl<'a> ser::Serializer for Place<'a> {
    type Ok = Value;
    type Error = Misfit;
    type SerializeSeq = Parts<'a>;
    type SerializeTuple = Parts<'a>;
    type SerializeTupleStruct = Parts<'a>;
    type SerializeTupleVariant = Parts<'a>;
    type SerializeStruct = Parts<'a>;
    type SerializeStructVariant = Parts<'a>;
    type SerializeMap = Entries<'a>;

    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);

    fn serialize_bool(self, value: bool) -> Packed {
        self.atom(&Type::Bool, "a Boolean", Value::bool(value))
    }

    fn serialize_f32(self, value: f32) -> Packed {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, _: f64) -> Packed {
        Err(self.misfit("a floating-point number"))
    }

    fn serialize_char(self, value: char) -> Packed {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, name: &str) -> Packed {
        match self.ty {
            Type::Loc => Ok(Value::loc(name)),
            _ => self.atom(&Type::Tok, "a string", Value::tok(name)),
        }
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Packed {
        self.collect_seq(bytes)
    }

    fn serialize_unit(self) -> Packed {
        self.atom(&Type::Unit, "`()`", Value::unit())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Packed {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Packed {
        self.serialize_newtype_variant("Option", 0, "Some", value)
    }

    fn serialize_none(self) -> Packed {
        self.serialize_unit_variant("Option", 1, "None")
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Packed {
        self.pack(value)
    }

    fn serialize_unit_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
    ) -> Packed {
        match self.ty {
            Type::Tok | Type::Loc if name != "Option" => self.serialize_str(variant),
            _ => self.serialize_newtype_variant(name, index, variant, &()),
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        value: &T,
    ) -> Packed {
        let (place, injection) = self.alternative(name, index, variant)?;
        Ok(injection.of(place.pack(value)?))
    }

    fn serialize_seq(self, length: Option<usize>) -> Result<Parts<'a>, Misfit> {
        self.parts(length)
    }

    fn serialize_tuple(self, length: usize) -> Result<Parts<'a>, Misfit> {
        self.parts(Some(length))
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Result<Parts<'a>, Misfit> {
        self.fields(length, Injection::default())
    }

    fn serialize_struct(self, name: &'static str, length: usize) -> Result<Parts<'a>, Misfit> {
        self.serialize_tuple_struct(name, length)
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Parts<'a>, Misfit> {
        let (place, injection) = self.alternative(name, index, variant)?;
        place.fields(length, injection)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Parts<'a>, Misfit> {
        self.serialize_tuple_variant(name, index, variant, length)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Entries<'a>, Misfit> {
        match self.ty {
            Type::Map(..) | Type::Sum(..) => Ok(Entries {
                whole: self,
                key: Value::unit(),
                entries: Vec::new(),
            }),
            _ => Err(self.misfit("a map")),
        }
    }
}

/// The elements of a tuple or of a collection.
pub(super) struct Parts<'a> {
    whole: Place<'a>,
    is_tuple: bool,
    /// What the coming elements of a tuple stand for.
    rest: Place<'a>,
    length: usize,
    injection: Injection,
    items: Vec<Value>,
}

impl<'a> Parts<'a> {
    fn new(whole: Place<'a>, length: usize, injection: Injection) -> Self {
        Self {
            whole,
            is_tuple: matches!(whole.ty, Type::Pair(..)),
            rest: whole,
            length,
            injection,
            items: Vec::new(),
        }
    }

    fn push(&mut self, item: &(impl Serialize + ?Sized)) -> Result<(), Misfit> {
        let rest = self.rest;
        let packed = match rest.ty {
            _ if self.is_tuple && self.items.len() + 1 == self.length => rest.pack(item),
            Type::Pair(first, second) => {
                self.rest = rest.at(second);
                rest.at(first).pack(item)
            }
            Type::List(ty) | Type::Bag(ty) | Type::Set(ty) if !self.is_tuple => {
                rest.at(ty).pack(item)
            }
            Type::Map(key, value) if !self.is_tuple => {
                let entry = Type::Pair(key.clone(), value.clone());
                rest.at(&entry).pack(item)
            }
            _ => Err(self.miscounted(self.length)),
        };
        self.items.push(packed?);
        Ok(())
    }

    fn miscounted(&self, length: usize) -> Misfit {
        self.whole.misfit(&format!("{length} elements"))
    }

    fn finish(mut self) -> Packed {
        if self.is_tuple && self.items.len() != self.length {
            return Err(self.miscounted(self.items.len()));
        }
        let value = match self.whole.ty {
            _ if self.is_tuple => {
                let last = self.items.pop().unwrap_or_else(Value::unit);
                Value::pairs(self.items, &last)
            }
            Type::Bag(_) => Value::bag(self.items),
            Type::Set(_) => Value::set(self.items),
            Type::Map(..) => {
                let pairs = self.items.iter().filter_map(|item| item.as_ref().as_pair());
                map(pairs.map(|(key, value)| (key.to_value(), value.to_value())))?
            }
            _ => Value::list(self.items),
        };
        Ok(self.injection.of(value))
    }
}

macro_rules! parts {
    ($($trait:ident::$method:ident($($name:ty)?)),*) => {$(
        impl ser::$trait for Parts<'_> {
            type Ok = Value;
            type Error = Misfit;

            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? item: &T) -> Result<(), Misfit> {
                self.push(item)
            }

            fn end(self) -> Packed {
                self.finish()
            }
        }
    )*};
}

parts!(
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(&'static str),
    SerializeStructVariant::serialize_field(&'static str)
);

/// The entries of a map, or the one entry with which JSON spells a sum.
pub(super) struct Entries<'a> {
    whole: Place<'a>,
    key: Value,
    entries: Vec<(Value, Value)>,
}

impl Entries<'_> {
    fn not_a_sum(&self) -> Misfit {
        self.whole
            .misfit("a map with anything but the one key `inl` or `inr`")
    }
}

impl ser::SerializeMap for Entries<'_> {
    type Ok = Value;
    type Error = Misfit;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Misfit> {
        self.key = match self.whole.ty {
            Type::Map(ty, _) => self.whole.at(ty).pack(key)?,
            _ => (self.whole.at(&Type::Tok).pack(key)).map_err(|_| self.not_a_sum())?,
        };
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Misfit> {
        let pack = |ty| self.whole.at(ty).pack(value);
        let value = match (self.whole.ty, self.key.view()) {
            (Type::Map(_, ty), _) => pack(ty)?,
            (Type::Sum(left, _), View::Tok("inl")) => Value::inl(&pack(left)?),
            (Type::Sum(_, right), View::Tok("inr")) => Value::inr(&pack(right)?),
            _ => return Err(self.not_a_sum()),
        };
        self.entries.push((self.key.clone(), value));
        Ok(())
    }

    fn end(self) -> Packed {
        match (self.whole.ty, &self.entries[..]) {
            (Type::Map(..), _) => map(self.entries),
            (_, [(_, injected)]) => Ok(injected.clone()),
            _ => Err(self.not_a_sum()),
        }
    }
}

fn map(entries: impl IntoIterator<Item = (Value, Value)>) -> Packed {
    let mut map = BTreeMap::new();
    for (key, value) in entries {
        if *map.entry(key.clone()).or_insert_with(|| value.clone()) != value {
            return Err(Misfit(format!("the key {key} has two values")));
        }
    }
    Ok(Value::map(map))
}
