//! Data as the key of a container.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::num::NonZeroU32;

use foldhash::fast::FixedState;
use smallvec::{SmallVec, smallvec};

use super::{Value, order};
use crate::budget;
use crate::stop::Outcome;

/// Data in which every object has its digest, and every collection has been sorted.
///
/// So hashing a key takes constant time, and comparing two never sorts. That is why nested
/// collections cause no recursion: sorting one compares only keys.
#[derive(Clone)]
pub struct Key(Value);

impl Key {
    #[inline]
    pub(super) fn new(value: Value, hasher: &FixedState) -> Outcome<Self> {
        if fingerprint(&value).is_none() {
            digest_all(value.as_data()?, hasher)?;
        }
        Ok(Self(value))
    }

    pub fn value(&self) -> &Value {
        &self.0
    }
}

/// A number on which equal data agrees, if it is known yet.
#[inline]
fn fingerprint(value: &Value) -> Option<u64> {
    match value {
        Value::Unit | Value::False => Some(0),
        Value::True => Some(1),
        Value::Int(value) => Some(value.cast_unsigned()),
        _ => Some(digest_cell(value)?.get()?.get().into()),
    }
}

#[inline]
fn digest_cell(value: &Value) -> Option<&Cell<Option<NonZeroU32>>> {
    match value {
        Value::Big(big) => Some(&big.digest),
        Value::Tok(name) | Value::Loc(name) => Some(&name.digest),
        Value::Pair(pair) => Some(&pair.digest),
        Value::Inl(inner) | Value::Inr(inner) => Some(&inner.digest),
        Value::Bag(all) | Value::Set(all) | Value::Map(all) => Some(&all.digest),
        _ => None,
    }
}

/// Gives each object in `root` its digest, parts first. A shared part is visited once.
fn digest_all(root: &Value, hasher: &FixedState) -> Outcome<()> {
    let mut pending: SmallVec<[&Value; 16]> = smallvec![root];
    while let Some(&value) = pending.last() {
        let Some(cell) = digest_cell(value).filter(|cell| cell.get().is_none()) else {
            pending.pop();
            continue;
        };
        let mut state = hasher.build_hasher();
        let height = pending.len();
        let mut absorb = |part| match fingerprint(part) {
            Some(fingerprint) => state.write_u128(u128::from(fingerprint) << 8 | kind_number(part)),
            None => pending.push(part),
        };
        match value {
            Value::Pair(pair) => {
                budget::work(1)?;
                absorb(&pair.content.0);
                absorb(&pair.content.1);
            }
            Value::Inl(inner) | Value::Inr(inner) => {
                budget::work(1)?;
                absorb(&inner.content);
            }
            Value::Bag(all) | Value::Set(all) | Value::Map(all) => {
                let entries = all.content.ascending()?;
                budget::work(entries.len())?;
                for (key, value) in entries {
                    absorb(key.value());
                    absorb(value);
                }
            }
            Value::Tok(name) | Value::Loc(name) => {
                budget::read(name.content.len())?;
                name.content.hash(&mut state);
            }
            Value::Big(big) => {
                budget::work(super::integer::words(&big.content))?;
                big.content.hash(&mut state);
            }
            _ => unreachable!("only objects have digests"),
        }
        // If a part was not ready, this value comes up again after it.
        if pending.len() == height {
            cell.set(NonZeroU32::new(state.finish() as u32).or(Some(NonZeroU32::MAX)));
        }
    }
    Ok(())
}

fn kind_number(value: &Value) -> u128 {
    value.kind().map_or(0, |kind| kind as u128)
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(fingerprint(&self.0).unwrap_or_default());
    }
}

// At the work limit these give up with any answer, and `budget::container` discards what follows from it.

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        fingerprint(&self.0) == fingerprint(&other.0)
            && order::equal(&self.0, &other.0).unwrap_or(true)
    }
}

impl Eq for Key {}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        order::compare(&self.0, &other.0).unwrap_or(Ordering::Equal)
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
