//! What the primitives mean.

use bisim_ir::{Prim, Shape};

use crate::budget;
use crate::stop::Outcome;
use crate::value::{Factory, Value, integer, order};

#[inline]
pub fn unary(factory: &Factory, prim: Prim, a: &Value) -> Outcome<Value> {
    Ok(match prim {
        Prim::Not => Value::bool(!a.as_bool()?),
        Prim::Fst => a.as_pair()?.0.clone(),
        Prim::Snd => a.as_pair()?.1.clone(),
        Prim::Inl => Value::inl(a.clone()),
        Prim::Inr => Value::inr(a.clone()),
        Prim::Is(kind) => Value::bool(a.kind() == Some(kind)),
        Prim::IsData => Value::bool(a.is_data()),
        Prim::IsRecord(shape) => Value::bool(fields(a, shape).is_some()),
        Prim::Field(shape, index) => match fields(a, shape) {
            Some(fields) => fields[usize::from(index)].clone(),
            None => return Err(a.is_not("a record of the stated shape")),
        },
        _ => return unary_in_bulk(factory, prim, a),
    })
}

/// The primitives on text and containers, kept apart so that the others stay quick.
#[inline(never)]
fn unary_in_bulk(factory: &Factory, prim: Prim, a: &Value) -> Outcome<Value> {
    Ok(match prim {
        Prim::Words => words(factory, a.as_token()?)?,
        Prim::Unwords => unwords(factory, a)?,
        Prim::BagSize => Value::Int(a.as_bag()?.size()),
        Prim::BagOfList => factory.bag(a.elements()?)?,
        Prim::BagList => a.as_bag()?.list()?,
        Prim::SetSize => Value::Int(a.as_set()?.size()),
        Prim::SetList => a.as_set()?.list()?,
        Prim::MapSize => Value::Int(a.as_map()?.size()),
        Prim::MapList => a.as_map()?.list()?,
        _ => unreachable!("the verifier counts operands"),
    })
}

#[inline]
pub fn binary(factory: &Factory, prim: Prim, a: &Value, b: &Value) -> Outcome<Value> {
    Ok(match prim {
        Prim::Add => integer::add(a, b)?,
        Prim::Sub => integer::sub(a, b)?,
        Prim::Mul => integer::mul(a, b)?,
        Prim::Div => integer::div(a, b)?,
        Prim::Mod => integer::modulo(a, b)?,
        Prim::Lt => Value::bool(integer::compare(a, b)?.is_lt()),
        Prim::Le => Value::bool(integer::compare(a, b)?.is_le()),
        Prim::Eq => Value::bool(order::equal(a.as_data()?, b.as_data()?)?),
        Prim::Pair => Value::pair(a.clone(), b.clone()),
        _ => return binary_in_bulk(factory, prim, a, b),
    })
}

#[inline(never)]
fn binary_in_bulk(factory: &Factory, prim: Prim, a: &Value, b: &Value) -> Outcome<Value> {
    Ok(match prim {
        Prim::BagAdd => a.as_bag()?.add(factory.key(b.clone())?)?,
        Prim::BagRemove => a.as_bag()?.remove(&factory.key(b.clone())?)?,
        Prim::BagCount => Value::Int(a.as_bag()?.count(&factory.key(b.clone())?)?),
        Prim::BagAppend => a.as_bag()?.append(b.as_bag()?)?,
        Prim::SetAdd => a.as_set()?.add(factory.key(b.clone())?)?,
        Prim::SetRemove => a.as_set()?.remove(&factory.key(b.clone())?)?,
        Prim::SetHas => Value::bool(a.as_set()?.has(&factory.key(b.clone())?)?),
        Prim::MapRemove => a.as_map()?.remove(&factory.key(b.clone())?)?,
        Prim::MapGet => match a.as_map()?.get(&factory.key(b.clone())?)? {
            Some(value) => Value::inl(value),
            None => Value::inr(Value::Unit),
        },
        _ => unreachable!("the verifier counts operands"),
    })
}

pub fn map_put(factory: &Factory, map: &Value, key: Value, value: Value) -> Outcome<Value> {
    map.as_map()?.put(factory.key(key)?, value)
}

#[inline]
fn fields(value: &Value, shape: Shape) -> Option<&[Value]> {
    match value {
        Value::Record(record) if record.tag == shape.tag => {
            Some(&record.fields[..]).filter(|fields| fields.len() == shape.fields.into())
        }
        _ => None,
    }
}

fn words(factory: &Factory, text: &str) -> Outcome<Value> {
    budget::read(text.len())?;
    let words = text.split(' ').filter(|word| !word.is_empty());
    Value::list(words.map(|word| Value::Tok(factory.name(word))))
}

fn unwords(factory: &Factory, list: &Value) -> Outcome<Value> {
    let mut text = String::new();
    for (index, word) in list.elements()?.iter().enumerate() {
        let word = word.as_token()?;
        budget::write(1 + word.len())?;
        if index > 0 {
            text.push(' ');
        }
        text.push_str(word);
    }
    Ok(Value::Tok(factory.name(&text)))
}
