//! Equality and the total order of data.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use smallvec::SmallVec;

use super::collection::{Entry, repeats};
use super::{Name, Value, integer};
use crate::budget;
use crate::stop::Outcome;

#[inline]
pub fn compare(a: &Value, b: &Value) -> Outcome<Ordering> {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(a.cmp(b)),
        (Value::Tok(a), Value::Tok(b)) | (Value::Loc(a), Value::Loc(b)) => names(a, b),
        _ => walk(a, b, Question::Order),
    }
}

/// Faults unless both are data.
#[inline(always)]
pub fn equal(a: &Value, b: &Value) -> Outcome<bool> {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(a == b),
        (Value::Tok(a), Value::Tok(b)) | (Value::Loc(a), Value::Loc(b)) => {
            Ok(a.same(b) || a.content.len() == b.content.len() && names(a, b)?.is_eq())
        }
        _ => equal_in_general(a, b),
    }
}

#[inline(never)]
fn equal_in_general(a: &Value, b: &Value) -> Outcome<bool> {
    Ok(walk(a.as_data()?, b.as_data()?, Question::Equality)?.is_eq())
}

#[derive(Clone, Copy, PartialEq)]
enum Question {
    Order,
    /// Any difference will do, so collections of different sizes need no sorting.
    Equality,
}

/// What remains to be compared, if all before it is equal.
enum Pending<'a> {
    Values(&'a Value, &'a Value),
    /// The rest of two sets or of two maps. The values of a set's entries are all the unit.
    Entries(&'a [Entry], &'a [Entry]),
    /// The rest of two bags.
    Runs(&'a [Entry], &'a [Entry]),
    Verdict(Ordering),
}

type Agenda<'a> = SmallVec<[Pending<'a>; 8]>;

fn walk(a: &Value, b: &Value, question: Question) -> Outcome<Ordering> {
    let mut agenda = Agenda::new();
    let mut order = descend(a, b, question, &mut agenda)?;
    while order.is_eq()
        && let Some(pending) = agenda.pop()
    {
        order = match pending {
            Pending::Values(a, b) => descend(a, b, question, &mut agenda)?,
            Pending::Entries([a, a_rest @ ..], [b, b_rest @ ..]) => {
                agenda.push(Pending::Entries(a_rest, b_rest));
                agenda.push(Pending::Values(&a.1, &b.1));
                descend(a.0.value(), b.0.value(), question, &mut agenda)?
            }
            Pending::Runs([a, a_rest @ ..], [b, b_rest @ ..]) => {
                // A shorter run of one element is followed by a greater element, or by nothing.
                agenda.push(match repeats(&a.1).cmp(&repeats(&b.1)) {
                    Equal => Pending::Runs(a_rest, b_rest),
                    Less if a_rest.is_empty() => Pending::Verdict(Less),
                    Greater if b_rest.is_empty() => Pending::Verdict(Greater),
                    by_length => Pending::Verdict(by_length.reverse()),
                });
                descend(a.0.value(), b.0.value(), question, &mut agenda)?
            }
            Pending::Entries(a, b) | Pending::Runs(a, b) => a.len().cmp(&b.len()),
            Pending::Verdict(order) => order,
        };
    }
    Ok(order)
}

/// Compares the leftmost parts of `a` and `b`, and leaves the others on the agenda.
#[inline]
fn descend<'a>(
    mut a: &'a Value,
    mut b: &'a Value,
    question: Question,
    agenda: &mut Agenda<'a>,
) -> Outcome<Ordering> {
    use Value::{Bag, Big, False, Inl, Inr, Int, Loc, Map, Pair, Set, Tok, True};
    loop {
        budget::work(1)?;
        (a, b) = match (a, b) {
            (Int(a), Int(b)) => return Ok(a.cmp(b)),
            (Int(_) | Big(_), Int(_) | Big(_)) => return integer::compare(a, b),
            (False, True) => return Ok(Less),
            (True, False) => return Ok(Greater),
            (Tok(a), Tok(b)) | (Loc(a), Loc(b)) => return names(a, b),
            (Pair(a), Pair(b)) if !a.same(b) => {
                agenda.push(Pending::Values(&a.content.1, &b.content.1));
                (&a.content.0, &b.content.0)
            }
            (Inl(a), Inl(b)) | (Inr(a), Inr(b)) if !a.same(b) => (&a.content, &b.content),
            (Bag(x), Bag(y)) | (Set(x), Set(y)) | (Map(x), Map(y)) if !x.same(y) => {
                let (x, y) = (&x.content, &y.content);
                if question == Question::Equality && x.len() != y.len() {
                    return Ok(x.len().cmp(&y.len()));
                }
                agenda.push(match a {
                    Bag(_) => Pending::Runs(x.ascending()?, y.ascending()?),
                    _ => Pending::Entries(x.ascending()?, y.ascending()?),
                });
                return Ok(Equal);
            }
            // Different kinds, or one value twice.
            _ => return Ok(a.kind().cmp(&b.kind())),
        };
    }
}

#[inline]
fn names(a: &Name, b: &Name) -> Outcome<Ordering> {
    if a.same(b) {
        return Ok(Equal);
    }
    budget::read(a.content.len().min(b.content.len()))?;
    Ok(a.content.cmp(&b.content))
}
