//! What is defined on data: its order, its collections as sorted sequences, and the way to and from the host.

use std::cmp::Ordering;
use std::iter::successors;
use std::ops::Range;

use bisim_ir::value::{Token, Tokens, Writer};
use num_bigint::BigInt;

use super::Answer;
use super::budget::Budget;
use super::value::{Collection, Value, ill_typed};

/// The size of an integer, as work.
pub fn words(number: &BigInt) -> usize {
    number.iter_u64_digits().len()
}

/// What `member` is ordered by in `collection`.
fn key_of<'v, 'a>(collection: &Value<'a>, member: &'v Value<'a>) -> Answer<&'v Value<'a>> {
    match collection {
        Value::Collection(Collection::Map, _) => Ok(&member.as_pair()?.0),
        _ => Ok(member),
    }
}

impl Budget {
    /// The order on two values of one type.
    pub fn compare<'a>(&self, mut a: &Value<'a>, mut b: &Value<'a>) -> Answer<Ordering> {
        while let (Value::Pair(left), Value::Pair(right)) = (a, b) {
            match self.nested(|| self.compare(&left.0, &right.0))? {
                Ordering::Equal => (a, b) = (&left.1, &right.1),
                order => return Ok(order),
            }
        }
        self.nested(|| match (a, b) {
            (Value::Unit, Value::Unit) => Ok(Ordering::Equal),
            (Value::Unit, Value::Pair(_)) | (Value::Inl(_), Value::Inr(_)) => Ok(Ordering::Less),
            (Value::Pair(_), Value::Unit) | (Value::Inr(_), Value::Inl(_)) => Ok(Ordering::Greater),
            (Value::Bool(a), Value::Bool(b)) => Ok(a.cmp(b)),
            (Value::Int(a), Value::Int(b)) => self.spend(words(a)).map(|()| a.cmp(b)),
            (Value::Tok(a), Value::Tok(b)) | (Value::Loc(a), Value::Loc(b)) => self
                .spend(a.len() / 8)
                .map(|()| a.as_bytes().cmp(b.as_bytes())),
            (Value::Inl(a), Value::Inl(b)) | (Value::Inr(a), Value::Inr(b)) => self.compare(a, b),
            (Value::Collection(_, a), Value::Collection(_, b)) => {
                for (a, b) in a.iter().zip(b.iter()) {
                    let order = self.compare(a, b)?;
                    if order.is_ne() {
                        return Ok(order);
                    }
                }
                Ok(a.len().cmp(&b.len()))
            }
            (Value::Unknown(_), _) | (_, Value::Unknown(_)) => {
                self.compare(&a.known()?, &b.known()?)
            }
            _ => Err(ill_typed()),
        })
    }

    /// How many of `items` equal `wanted`.
    pub fn count<'a>(&self, wanted: &Value<'a>, items: &[Value<'a>]) -> Answer<usize> {
        let matches = items
            .iter()
            .map(|item| self.equal(item, wanted).map(usize::from));
        matches.sum()
    }

    /// A copy of the elements of a list, or of those of a collection in ascending order.
    pub fn elements<'a>(&self, value: &Value<'a>) -> Answer<Vec<Value<'a>>> {
        let elements: Vec<_> = match value {
            Value::Collection(_, members) => members.iter().cloned().collect(),
            Value::Unknown(_) => self.elements(&value.known()?)?,
            list => successors(list.as_cell(), |(_, tail)| tail.as_cell())
                .map(|(head, _)| head.clone())
                .collect(),
        };
        self.spend(elements.len())?;
        Ok(elements)
    }

    /// A merge sort, since the standard one cannot stop at a limit.
    pub fn sorted<'a>(&self, mut items: Vec<Value<'a>>) -> Answer<Vec<Value<'a>>> {
        if items.len() < 2 {
            return Ok(items);
        }
        let back = self.sorted(items.split_off(items.len() / 2))?;
        self.merged(&self.sorted(items)?, &back)
    }

    /// The ascending sequence of all that is in two ascending sequences.
    pub fn merged<'v, 'a>(
        &self,
        mut a: &'v [Value<'a>],
        mut b: &'v [Value<'a>],
    ) -> Answer<Vec<Value<'a>>> {
        self.spend(a.len() + b.len())?;
        let mut merged = Vec::with_capacity(a.len() + b.len());
        while let (Some(x), Some(y)) = (a.first(), b.first()) {
            let smaller = if self.compare(x, y)?.is_le() {
                &mut a
            } else {
                &mut b
            };
            merged.extend(smaller.split_off_first().cloned());
        }
        merged.extend(a.iter().chain(b).cloned());
        Ok(merged)
    }

    pub fn bag<'a>(&self, items: Vec<Value<'a>>) -> Answer<Value<'a>> {
        Ok(Value::Collection(
            Collection::Bag,
            self.sorted(items)?.into(),
        ))
    }

    /// Where the members of `collection` at `key` are, or would be.
    pub fn range<'a>(&self, collection: &Value<'a>, key: &Value<'a>) -> Answer<Range<usize>> {
        let members = collection.members()?;
        let first_that = |mut low: usize, is_past: fn(Ordering) -> bool| {
            let mut high = members.len();
            while low < high {
                let middle = low.midpoint(high);
                if is_past(self.compare(key_of(collection, members.at(middle))?, key)?) {
                    high = middle;
                } else {
                    low = middle + 1;
                }
            }
            Answer::Ok(low)
        };
        let start = first_that(0, Ordering::is_ge)?;
        Ok(start..first_that(start, Ordering::is_gt)?)
    }

    /// The same for a question, whose key may hold variables.
    pub fn matching<'a>(&self, collection: &Value<'a>, key: &Value<'a>) -> Answer<Range<usize>> {
        if !self.is_open(key)? {
            return self.range(collection, key);
        }
        let mut found = 0..0;
        for (index, member) in collection.members()?.iter().enumerate() {
            if self.equal(key_of(collection, member)?, key)? {
                found = index - found.len()..index + 1;
            }
        }
        Ok(found)
    }

    /// A member of `collection` at `key`.
    pub fn find<'v, 'a>(
        &self,
        collection: &'v Value<'a>,
        key: &Value<'a>,
    ) -> Answer<Option<&'v Value<'a>>> {
        let members = collection.members()?;
        let first = self.matching(collection, key)?.next();
        Ok(first.map(|index| members.at(index)))
    }

    /// `collection` with `new` in place of its members at `key`.
    pub fn replace<'a>(
        &self,
        collection: &Value<'a>,
        key: &Value<'a>,
        new: &[Value<'a>],
    ) -> Answer<Value<'a>> {
        self.splice(collection, self.range(collection, key)?, new)
    }

    pub fn splice<'a>(
        &self,
        collection: &Value<'a>,
        range: Range<usize>,
        new: &[Value<'a>],
    ) -> Answer<Value<'a>> {
        match collection {
            Value::Collection(Collection::Set, _) if range.len() == new.len() => {
                Ok(collection.clone())
            }
            Value::Collection(kind, members) => {
                self.spend(1 + (members.len() + 1).ilog2() as usize)?;
                Ok(Value::Collection(*kind, members.spliced(range, new)))
            }
            _ => Err(ill_typed()),
        }
    }

    /// Reads one value from the host.
    pub fn decode<'a>(&self, tokens: &mut Tokens<'_>) -> Answer<Value<'a>> {
        let part = |tokens: &mut Tokens<'_>| self.nested(|| self.decode(tokens));
        let collection = |kind, tokens: &mut Tokens<'_>| {
            let mut members = Vec::new();
            while !matches!(tokens.peek(), Some(Token::End)) {
                members.push(match kind {
                    Collection::Map => Value::pair(part(tokens)?, part(tokens)?),
                    Collection::Bag | Collection::Set => part(tokens)?,
                });
            }
            tokens.next();
            Answer::Ok(Value::Collection(kind, members.into()))
        };
        let mut firsts = Vec::new();
        let last = loop {
            match tokens.next() {
                Some(Token::Pair) => firsts.push(part(tokens)?),
                Some(Token::Unit) => break Value::Unit,
                Some(Token::Bool(truth)) => break Value::Bool(truth),
                Some(Token::Int(number)) => break Value::int(number.to_big()),
                Some(Token::Tok(name)) => break Value::Tok(name.into()),
                Some(Token::Loc(name)) => break Value::Loc(name.into()),
                Some(Token::Inl) => break Value::Inl(part(tokens)?.into()),
                Some(Token::Inr) => break Value::Inr(part(tokens)?.into()),
                Some(Token::Bag) => break collection(Collection::Bag, tokens)?,
                Some(Token::Set) => break collection(Collection::Set, tokens)?,
                Some(Token::Map) => break collection(Collection::Map, tokens)?,
                Some(Token::End) | None => return Err(ill_typed()),
            }
        };
        Ok(Value::prepend(firsts, last))
    }

    /// Gives a value to the host.
    pub fn encode(&self, value: &Value<'_>) -> Answer<bisim_ir::Value> {
        let mut writer = Writer::default();
        self.write(value, &mut writer)?;
        writer.finish().map_err(|_| ill_typed())
    }

    fn write(&self, mut value: &Value<'_>, writer: &mut Writer) -> Answer<()> {
        let part = |part: &Value<'_>, writer: &mut Writer| self.nested(|| self.write(part, writer));
        while let Value::Pair(halves) = value {
            writer.token(Token::Pair);
            part(&halves.0, writer)?;
            value = &halves.1;
        }
        self.spend(match value {
            Value::Int(number) => words(number),
            Value::Tok(name) | Value::Loc(name) => name.len() / 8,
            _ => 0,
        })?;
        match value {
            Value::Unit => writer.token(Token::Unit),
            Value::Bool(truth) => writer.token(Token::Bool(*truth)),
            Value::Int(number) => writer.value(bisim_ir::Value::big_int(number).as_ref()),
            Value::Tok(name) => writer.token(Token::Tok(name)),
            Value::Loc(name) => writer.token(Token::Loc(name)),
            Value::Inl(inner) => {
                writer.token(Token::Inl);
                part(inner, writer)?;
            }
            Value::Inr(inner) => {
                writer.token(Token::Inr);
                part(inner, writer)?;
            }
            Value::Collection(kind, members) => {
                writer.token(match kind {
                    Collection::Bag => Token::Bag,
                    Collection::Set => Token::Set,
                    Collection::Map => Token::Map,
                });
                for member in members.iter() {
                    if let Collection::Map = kind {
                        let (key, entry) = member.as_pair()?;
                        part(key, writer)?;
                        part(entry, writer)?;
                    } else {
                        part(member, writer)?;
                    }
                }
                writer.token(Token::End);
            }
            Value::Unknown(_) => part(&value.known()?, writer)?,
            _ => return Err(ill_typed()),
        }
        Ok(())
    }
}
