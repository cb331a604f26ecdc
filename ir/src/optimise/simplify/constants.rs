//! Primitives on constants.

use num_integer::Integer;
use num_traits::Zero;

use crate::value::View;
use crate::{Prim, Value, ValueRef};

/// The most bytes of a constant that is built from others. Values that share would otherwise explode.
const MAX_BUILT: usize = 256;

/// The result, unless `prim` faults, gives something large, or is not worth folding.
pub(super) fn evaluate(prim: Prim, operands: &[&Value]) -> Option<Value> {
    let built = |value: Value| (value.bytes().len() <= MAX_BUILT).then_some(value);
    let count = |count: usize| i64::try_from(count).ok().map(Value::int);
    let views: Vec<View<'_>> = operands.iter().map(|operand| operand.view()).collect();
    match (prim, &views[..]) {
        (Prim::Eq, _) => Some(Value::bool(operands[0] == operands[1])),
        (Prim::Not, [View::Bool(value)]) => Some(Value::bool(!value)),
        (Prim::Pair, _) => built(Value::pair(operands[0], operands[1])),
        (Prim::Inl, _) => built(Value::inl(operands[0])),
        (Prim::Inr, _) => built(Value::inr(operands[0])),
        (Prim::Lt, [View::Int(a), View::Int(b)]) => Some(Value::bool(a < b)),
        (Prim::Le, [View::Int(a), View::Int(b)]) => Some(Value::bool(a <= b)),
        (_, [View::Int(a), View::Int(b)]) => {
            let (a, b) = (a.to_big(), b.to_big());
            built(Value::big_int(&match prim {
                Prim::Add => a + b,
                Prim::Sub => a - b,
                Prim::Mul => a * b,
                Prim::Div if !b.is_zero() => a.div_floor(&b),
                Prim::Mod if !b.is_zero() => a.mod_floor(&b),
                _ => return None,
            }))
        }
        (Prim::Words, [View::Tok(text)]) => built(Value::list(
            text.split(' ')
                .filter(|word| !word.is_empty())
                .map(Value::tok),
        )),
        (Prim::Unwords, _) => {
            let words = items(operands[0].as_ref())?
                .into_iter()
                .map(|item| match item.view() {
                    View::Tok(word) => Some(word),
                    _ => None,
                });
            Some(Value::tok(&words.collect::<Option<Vec<_>>>()?.join(" ")))
        }
        (Prim::BagOfList, _) => Some(Value::bag(
            items(operands[0].as_ref())?
                .into_iter()
                .map(ValueRef::to_value),
        )),
        (Prim::BagList, [View::Bag(items)]) | (Prim::SetList, [View::Set(items)]) => {
            Some(Value::list(items.clone().map(ValueRef::to_value)))
        }
        (Prim::BagSize, [View::Bag(items)]) | (Prim::SetSize, [View::Set(items)]) => {
            count(items.clone().count())
        }
        (Prim::BagCount, [View::Bag(items), _]) => count(
            items
                .clone()
                .filter(|&item| item == operands[1].as_ref())
                .count(),
        ),
        (Prim::BagAdd, [View::Bag(items), _]) => built(Value::bag(
            items
                .clone()
                .chain([operands[1].as_ref()])
                .map(ValueRef::to_value),
        )),
        (Prim::BagAppend, [View::Bag(a), View::Bag(b)]) => built(Value::bag(
            a.clone().chain(b.clone()).map(ValueRef::to_value),
        )),
        (Prim::SetAdd, [View::Set(items), _]) => built(Value::set(
            items
                .clone()
                .chain([operands[1].as_ref()])
                .map(ValueRef::to_value),
        )),
        _ => None,
    }
}

fn items(mut list: ValueRef<'_>) -> Option<Vec<ValueRef<'_>>> {
    let mut items = Vec::new();
    while let Some((item, rest)) = list.as_pair() {
        items.push(item);
        list = rest;
    }
    (list == ValueRef::UNIT).then_some(items)
}
