//! The elements of a collection: a sequence that shares most of itself with its earlier versions.

use std::ops::Range;

use super::value::{Shared, Value};

/// The most elements that lie side by side.
const RUN: usize = 16;

pub enum Members<'a> {
    Run(Vec<Value<'a>>),
    /// Two halves, and their length together.
    Joined([Shared<Members<'a>>; 2], usize),
}

impl<'a> From<Vec<Value<'a>>> for Shared<Members<'a>> {
    fn from(mut items: Vec<Value<'a>>) -> Self {
        let length = items.len();
        if length <= RUN {
            return Members::Run(items).into();
        }
        let back = items.split_off(length / 2);
        items.shrink_to_fit();
        Members::Joined([items.into(), back.into()], length).into()
    }
}

impl<'a> Members<'a> {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(items) => items.len(),
            Self::Joined(_, length) => *length,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn at(&self, index: usize) -> &Value<'a> {
        match self {
            Self::Run(items) => &items[index],
            Self::Joined([front, _], _) if index < front.len() => front.at(index),
            Self::Joined([front, back], _) => back.at(index - front.len()),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Value<'a>> {
        let (mut next, mut later) = (Some(self), Vec::new());
        let runs = std::iter::from_fn(move || {
            loop {
                match next.take().or_else(|| later.pop())? {
                    Self::Run(items) => return Some(items),
                    Self::Joined([front, back], _) => {
                        later.push(&**back);
                        next = Some(front);
                    }
                }
            }
        });
        runs.flatten()
    }

    /// The same, with `new` in place of `range`.
    pub fn spliced(&self, range: Range<usize>, new: &[Value<'a>]) -> Shared<Self> {
        let [front, back] = match self {
            Self::Run(items) => {
                let parts = [&items[..range.start], new, &items[range.end..]];
                return parts.concat().into();
            }
            Self::Joined(halves, _) => halves,
        };
        let middle = front.len();
        let [front, back] = if range.end <= middle {
            [front.spliced(range, new), back.clone()]
        } else if range.start >= middle {
            let range = range.start - middle..range.end - middle;
            [front.clone(), back.spliced(range, new)]
        } else {
            [
                front.spliced(range.start..middle, new),
                back.spliced(0..range.end - middle, &[]),
            ]
        };
        let length = front.len() + back.len();
        if front.len().min(back.len()) < length / 4 || length <= RUN / 2 {
            let all: Vec<_> = front.iter().chain(back.iter()).cloned().collect();
            return all.into();
        }
        Self::Joined([front, back], length).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn height(members: &Members<'_>) -> usize {
        match members {
            Members::Run(_) => 0,
            Members::Joined([front, back], _) => 1 + height(front).max(height(back)),
        }
    }

    #[test]
    fn splices_act_as_on_a_vector_and_keep_the_tree_low() {
        let (mut members, mut model) = (Shared::<Members>::from(Vec::new()), Vec::new());
        for round in 0..3000_usize {
            let start = match round / 1000 {
                0 => model.len(),
                _ => round * 7919 % model.len(),
            };
            let end = model.len().min(start + usize::from(round % 97 == 0) * 40);
            members = members.spliced(start..end, &[Value::int(round)]);
            model.splice(start..end, [round.into()]);
            assert_eq!(members.at(start).as_int().unwrap(), &model[start]);
            assert!(height(&members) < 20);
        }
        let found: Vec<_> = members.iter().map(|x| x.as_int().unwrap()).collect();
        assert_eq!(found, model.iter().collect::<Vec<_>>());
    }
}
