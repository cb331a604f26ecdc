//! All that one class observed in a run, with an index for each kind of question.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::identity::fingerprint;
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::value::Value;

/// Which parts of a tuple a question gives, from the left. Any further part is left open.
type Given = Vec<Part>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Known,
    Open,
    /// Followed by its halves.
    Pair,
}

/// For the hash of the given parts, the facts that have them.
type Index = HashMap<u64, Rc<Vec<usize>>>;

pub struct Facts<'a> {
    /// Each value with the number of its event, in the order of events.
    pub all: Vec<(usize, Value<'a>)>,
    indexes: RefCell<HashMap<Given, Index>>,
}

impl<'a> Facts<'a> {
    pub fn new(all: Vec<(usize, Value<'a>)>) -> Self {
        let indexes = RefCell::default();
        Self { all, indexes }
    }

    pub fn at(&self, event: usize) -> impl Iterator<Item = &Value<'a>> {
        let start = self.all.partition_point(|(number, _)| *number < event);
        let there = self.all[start..]
            .iter()
            .take_while(move |(number, _)| *number == event);
        there.map(|(_, value)| value)
    }

    /// The positions of at least those facts that could equal `value`, which may hold variables.
    pub fn like(&self, budget: &Budget, value: &Value<'a>) -> Answer<Rc<Vec<usize>>> {
        let mut given = Given::new();
        describe(budget, value, &mut given)?;
        let mut indexes = self.indexes.borrow_mut();
        if !indexes.contains_key(&given) {
            let mut index = Index::new();
            for (position, (_, fact)) in self.all.iter().enumerate() {
                let alike = index.entry(key(budget, &given, fact)?).or_default();
                Rc::make_mut(alike).push(position);
            }
            indexes.insert(given.clone(), index);
        }
        let found = indexes[&given].get(&key(budget, &given, value)?);
        Ok(found.cloned().unwrap_or_default())
    }
}

fn describe(budget: &Budget, value: &Value<'_>, given: &mut Given) -> Answer<()> {
    match &value.clone().settled() {
        closed if !budget.is_open(closed)? => given.push(Part::Known),
        Value::Pair(halves) => {
            given.push(Part::Pair);
            budget.nested(|| describe(budget, &halves.0, given))?;
            budget.nested(|| describe(budget, &halves.1, given))?;
        }
        _ => given.push(Part::Open),
    }
    Ok(())
}

fn key(budget: &Budget, given: &[Part], value: &Value<'_>) -> Answer<u64> {
    let (mut pending, mut known) = (vec![value.clone()], Vec::new());
    for part in given {
        match (part, pending.pop().map(Value::settled)) {
            (Part::Pair, Some(Value::Pair(halves))) => {
                pending.extend([halves.1.clone(), halves.0.clone()]);
            }
            (Part::Known, Some(value)) => known.push(value),
            (Part::Open, _) => {}
            // A list that is too short, or a message of another type.
            _ => return Ok(0),
        }
    }
    fingerprint(budget, &known)
}
