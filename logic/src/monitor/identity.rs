//! Recognises values again, functions and classes included.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;

use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::classes::Form;
use crate::oracle::value::{Bound, Builtin, Function, Proposition, Scope, Value};

/// How many parts [`same`] looks at.
const GLANCE: usize = 200;

/// Whether two values are seen at a glance to be equal. Large ones are if they share enough.
pub fn same<'a>(a: &[Value<'a>], b: &[Value<'a>]) -> bool {
    let mut left = GLANCE;
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| alike(a, b, &mut left))
}

fn alike<'a>(a: &Value<'a>, b: &Value<'a>, left: &mut usize) -> bool {
    let Some(fewer) = left.checked_sub(1) else {
        return false;
    };
    *left = fewer;
    match (a, b) {
        (Value::Unit, Value::Unit) => true,
        (Value::Bool(a), Value::Bool(b)) => a == b,
        (Value::Int(a), Value::Int(b)) => a == b,
        (Value::Tok(a), Value::Tok(b)) | (Value::Loc(a), Value::Loc(b)) => a == b,
        (Value::Pair(a), Value::Pair(b)) => {
            a.address() == b.address() || (alike(&a.0, &b.0, left) && alike(&a.1, &b.1, left))
        }
        (Value::Inl(a), Value::Inl(b)) | (Value::Inr(a), Value::Inr(b)) => {
            a.address() == b.address() || alike(a, b, left)
        }
        (Value::Collection(_, a), Value::Collection(_, b)) => {
            a.address() == b.address()
                || (a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| alike(a, b, left)))
        }
        (Value::Function(a), Value::Function(b)) => a.address() == b.address(),
        (Value::Class(a), Value::Class(b)) => a.address() == b.address(),
        _ => false,
    }
}

/// A hash of the contents of `values`. It fails on a variable that stands for many.
pub fn fingerprint<'v, 'a: 'v>(
    budget: &Budget,
    values: impl IntoIterator<Item = &'v Value<'a>>,
) -> Answer<u64> {
    let mut hasher = DefaultHasher::new();
    feed_all(budget, values, &mut hasher)?;
    Ok(hasher.finish())
}

pub fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Combines hashes so that their order does not matter.
pub fn unordered(mut hashes: impl Iterator<Item = Answer<u64>>) -> Answer<u64> {
    hashes.try_fold(0_u64, |sum, hash| Ok(sum.wrapping_add(hash?)))
}

fn feed_all<'v, 'a: 'v>(
    budget: &Budget,
    values: impl IntoIterator<Item = &'v Value<'a>>,
    hasher: &mut DefaultHasher,
) -> Answer<()> {
    for value in values {
        budget.nested(|| feed(budget, value, hasher))?;
    }
    hasher.write_u8(u8::MAX);
    Ok(())
}

fn feed(budget: &Budget, mut value: &Value<'_>, hasher: &mut DefaultHasher) -> Answer<()> {
    while let Value::Pair(halves) = value {
        hasher.write_u8(u8::MAX - 1);
        budget.nested(|| feed(budget, &halves.0, hasher))?;
        value = &halves.1;
    }
    if let Value::Unknown(_) = value {
        return feed(budget, &value.known()?, hasher);
    }
    discriminant(value).hash(hasher);
    match value {
        Value::Unit | Value::Pair(_) | Value::Unknown(_) => {}
        Value::Bool(truth) => truth.hash(hasher),
        Value::Int(number) => number.hash(hasher),
        Value::Tok(name) | Value::Loc(name) => name.hash(hasher),
        Value::Inl(inner) | Value::Inr(inner) => feed_all(budget, [&**inner], hasher)?,
        Value::Collection(_, members) => feed_all(budget, members.iter(), hasher)?,
        Value::Postponed(postponed) => feed_all(budget, postponed.0.parts(), hasher)?,
        Value::Class(class) => {
            match class.form {
                Form::Combinator(combinator) => combinator.hash(hasher),
                Form::Named(global) => global.hash(hasher),
                Form::Threshold => {}
            }
            feed_all(budget, &class.operands, hasher)?;
        }
        Value::Function(function) => match &**function {
            Function::Closure(parameters, _, scope) => {
                parameters.as_ptr().hash(hasher);
                feed_all(budget, captured(scope), hasher)?;
            }
            Function::Builtin(builtin, arguments) => {
                feed_builtin(*builtin, hasher);
                feed_all(budget, arguments, hasher)?;
            }
        },
        Value::Proposition(proposition) => match &**proposition {
            Proposition::Written(expr, scope) => {
                std::ptr::hash(*expr, hasher);
                feed_all(budget, captured(scope), hasher)?;
            }
            Proposition::Applied(builtin, arguments) => {
                feed_builtin(*builtin, hasher);
                feed_all(budget, arguments, hasher)?;
            }
        },
    }
    Ok(())
}

fn feed_builtin(builtin: Builtin<'_>, hasher: &mut DefaultHasher) {
    match builtin {
        Builtin::Primitive(primitive) => format!("{primitive:?}").hash(hasher),
        Builtin::Library(definition) => std::ptr::hash(definition, hasher),
        Builtin::Naming(global, _) => global.hash(hasher),
    }
}

/// The values of the names in `scope`.
pub fn captured<'v, 'a>(scope: &'v Scope<'a>) -> impl Iterator<Item = &'v Value<'a>> {
    let bindings = std::iter::successors(scope.as_ref(), |binding| binding.outer.as_ref());
    bindings.filter_map(|binding| match &binding.bound {
        Bound::Value(value) => Some(value),
        Bound::Recursive(_) => None,
    })
}
