//! Unbounded integers. A result that fits a machine word is always `Value::Int`.

use std::borrow::Cow;
use std::cmp::Ordering;

use num_bigint::BigInt;
use num_integer::Integer;

use super::{Value, object};
use crate::budget;
use crate::stop::{Outcome, fault};

/// This many products of two words take about as long as a call.
const PRODUCTS_PER_UNIT: usize = 16;

#[inline(always)]
pub fn add(a: &Value, b: &Value) -> Outcome<Value> {
    arithmetic(a, b, i64::checked_add, |a, b| {
        charge(words(a).max(words(b)), 0)?;
        Ok(a + b)
    })
}

#[inline(always)]
pub fn sub(a: &Value, b: &Value) -> Outcome<Value> {
    arithmetic(a, b, i64::checked_sub, |a, b| {
        charge(words(a).max(words(b)), 0)?;
        Ok(a - b)
    })
}

#[inline]
pub fn mul(a: &Value, b: &Value) -> Outcome<Value> {
    arithmetic(a, b, i64::checked_mul, |a, b| {
        charge(words(a) + words(b), words(a).saturating_mul(words(b)))?;
        Ok(a * b)
    })
}

#[inline]
pub fn div(a: &Value, b: &Value) -> Outcome<Value> {
    let small = |a: i64, b| a.checked_div(b).map(|_| Integer::div_floor(&a, &b));
    arithmetic(a, b, small, |a, b| Ok(divide(a, b)?.0))
}

#[inline]
pub fn modulo(a: &Value, b: &Value) -> Outcome<Value> {
    let small = |a: i64, b| a.checked_rem(b).map(|_| a.mod_floor(&b));
    arithmetic(a, b, small, |a, b| Ok(divide(a, b)?.1))
}

#[inline(always)]
pub fn compare(a: &Value, b: &Value) -> Outcome<Ordering> {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(a.cmp(b)),
        _ => compare_big(a, b),
    }
}

pub fn from_big(value: BigInt) -> Value {
    match i64::try_from(&value) {
        Ok(small) => Value::Int(small),
        Err(_) => Value::Big(object(value, true)),
    }
}

/// The length of the magnitude.
pub fn words(value: &BigInt) -> usize {
    value.iter_u64_digits().len()
}

/// Tries `small`, which gives `None` where machine words do not suffice.
#[inline(always)]
fn arithmetic(
    a: &Value,
    b: &Value,
    small: impl FnOnce(i64, i64) -> Option<i64>,
    big: fn(&BigInt, &BigInt) -> Outcome<BigInt>,
) -> Outcome<Value> {
    if let (Value::Int(a), Value::Int(b)) = (a, b)
        && let Some(result) = small(*a, *b)
    {
        return Ok(Value::Int(result));
    }
    big_arithmetic(a, b, big)
}

#[cold]
fn big_arithmetic(
    a: &Value,
    b: &Value,
    big: fn(&BigInt, &BigInt) -> Outcome<BigInt>,
) -> Outcome<Value> {
    Ok(from_big(big(&*widen(a)?, &*widen(b)?)?))
}

#[cold]
fn compare_big(a: &Value, b: &Value) -> Outcome<Ordering> {
    let (a, b) = (widen(a)?, widen(b)?);
    budget::work(words(&a).min(words(&b)))?;
    Ok(a.cmp(&b))
}

fn widen(value: &Value) -> Outcome<Cow<'_, BigInt>> {
    match value {
        Value::Int(small) => Ok(Cow::Owned(BigInt::from(*small))),
        Value::Big(big) => Ok(Cow::Borrowed(&big.content)),
        _ => Err(value.is_not("an integer")),
    }
}

fn divide(a: &BigInt, b: &BigInt) -> Outcome<(BigInt, BigInt)> {
    if *b == BigInt::ZERO {
        return Err(fault("division by zero"));
    }
    let quotient = words(a).saturating_sub(words(b)) + 1;
    charge(quotient + words(b), quotient.saturating_mul(words(b)))?;
    Ok(a.div_mod_floor(b))
}

fn charge(result_words: usize, products: usize) -> Outcome<()> {
    budget::items::<u64>(result_words)?;
    budget::work(products / PRODUCTS_PER_UNIT)
}
