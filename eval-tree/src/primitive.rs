//! What the primitives mean that have no node of their own.

use bisim_ir::Prim;

use crate::budget;
use crate::stop::Outcome;
use crate::value::{Factory, Value, integer};

#[inline]
pub fn unary(factory: &Factory, prim: Prim, a: &Value) -> Outcome<Value> {
    Ok(match prim {
        Prim::Not => Value::bool(!a.as_bool()?),
        Prim::Inl => Value::inl(a.clone()),
        Prim::Inr => Value::inr(a.clone()),
        Prim::IsData => Value::bool(a.is_data()),
        Prim::IsRecord(shape) => Value::bool(a.fields(shape).is_some()),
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
    let key = || factory.key(b.clone());
    Ok(match prim {
        Prim::Mul => integer::mul(a, b)?,
        Prim::Div => integer::div(a, b)?,
        Prim::Mod => integer::modulo(a, b)?,
        Prim::BagAdd => a.as_bag()?.add(key()?)?,
        Prim::BagRemove => a.as_bag()?.remove(&key()?)?,
        Prim::BagCount => Value::Int(a.as_bag()?.count(&key()?)?),
        Prim::BagAppend => a.as_bag()?.append(b.as_bag()?)?,
        Prim::SetAdd => a.as_set()?.add(key()?)?,
        Prim::SetRemove => a.as_set()?.remove(&key()?)?,
        Prim::SetHas => Value::bool(a.as_set()?.has(&key()?)?),
        Prim::MapRemove => a.as_map()?.remove(&key()?)?,
        Prim::MapGet => match a.as_map()?.get(&key()?)? {
            Some(value) => Value::inl(value),
            None => Value::inr(Value::Unit),
        },
        _ => unreachable!("the verifier counts operands"),
    })
}

pub fn map_put(factory: &Factory, map: &Value, key: Value, value: Value) -> Outcome<Value> {
    map.as_map()?.put(factory.key(key)?, value)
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
