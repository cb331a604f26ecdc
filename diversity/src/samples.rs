//! A few small messages for each declared header.

use std::collections::BTreeMap;
use std::sync::Arc;

use bisim_ir::{HeaderTable, Type, Value, with_deep_stack};
use bisim_trace::Message;

const PER_HEADER: usize = 4;
/// Parts of a sample beyond this depth are as small as they can be.
const DEPTH: usize = 6;

/// For each replica: four messages of each header, with different values and senders, and one
/// that no base class recognises.
pub fn sample_messages(table: &HeaderTable, replicas: &[Arc<str>]) -> Vec<Message> {
    let Some(sampler) = Sampler::new(table, replicas) else {
        return Vec::new();
    };
    let mut samples = vec![(0, Arc::from(""), Value::unit())];
    for (header, declared) in &table.headers {
        let bodies = (0..PER_HEADER).filter_map(|n| {
            Some((
                n,
                with_deep_stack(|| sampler.value(&declared.body, n, DEPTH))?,
            ))
        });
        samples.extend(bodies.map(|(n, body)| (n, header.clone(), body)));
    }
    let to_one = |at: &Arc<str>| {
        let message = |(n, header, body): (usize, Arc<str>, Value)| Message {
            at: at.clone(),
            from: replicas[n % replicas.len()].clone(),
            header,
            body,
        };
        samples.iter().cloned().map(message).collect::<Vec<_>>()
    };
    replicas.iter().flat_map(to_one).collect()
}

struct Sampler<'a> {
    table: &'a HeaderTable,
    locations: &'a [Arc<str>],
    /// A small value of each named type that has a value at all.
    smallest: BTreeMap<&'a str, Value>,
}

impl<'a> Sampler<'a> {
    fn new(table: &'a HeaderTable, locations: &'a [Arc<str>]) -> Option<Self> {
        locations.first()?;
        let mut this = Self {
            table,
            locations,
            smallest: BTreeMap::new(),
        };
        loop {
            let open = table
                .types
                .iter()
                .filter(|(name, _)| !this.smallest.contains_key(&***name));
            let found: Vec<_> = open
                .filter_map(|(name, ty)| Some((&**name, with_deep_stack(|| this.value(ty, 0, 0))?)))
                .collect();
            if found.is_empty() {
                return Some(this);
            }
            this.smallest.extend(found);
        }
    }

    /// The `n`th sample of a type. The first two have the same numbers, so that they meet in one slot.
    fn value(&self, ty: &Type, n: usize, depth: usize) -> Option<Value> {
        let inner = depth.saturating_sub(1);
        let items = |item: &'_ Type| -> Vec<Value> {
            let length = if depth == 0 { 0 } else { [1, 2, 0, 1][n] };
            (0..length)
                .filter_map(|index| self.value(item, (n + 2 * index) % PER_HEADER, inner))
                .collect()
        };
        Some(match ty {
            Type::Unit => Value::unit(),
            Type::Bool => Value::bool(n.is_multiple_of(2)),
            Type::Int | Type::Any => Value::int([1, 1, 0, 2][n]),
            Type::Tok => Value::tok(["a", "b"][n % 2]),
            Type::Loc => Value::loc(&self.locations[n % self.locations.len()]),
            Type::Pair(first, second) => Value::pair(
                &self.value(first, n, depth)?,
                &self.value(second, n, depth)?,
            ),
            Type::Sum(left, right) => {
                let left = || self.value(left, n, depth).map(|value| Value::inl(&value));
                let right = || self.value(right, n, depth).map(|value| Value::inr(&value));
                if n % 2 == 1 {
                    right().or_else(left)?
                } else {
                    left().or_else(right)?
                }
            }
            Type::List(item) => Value::list(items(item)),
            Type::Bag(item) => Value::bag(items(item)),
            Type::Set(item) => Value::set(items(item)),
            Type::Map(key, value) => Value::map(items(key).into_iter().zip(items(value))),
            Type::Named(name) if depth == 0 => self.smallest.get(&**name)?.clone(),
            Type::Named(_) => self.value(self.table.resolve(ty), n, depth / 2)?,
        })
    }
}
