//! The order of values, equality, and the test for data. None of them recurses.

use std::cmp::Ordering;

use bisim_ir::Kind;

use super::word::{OPAQUE, SHORT_LENGTH, WORD, Word, tag};
use super::{Fault, Outcome, Runtime, container, integer};

/// How many pairs of a tuple are followed without counting the work.
const SHALLOW: usize = 4;

impl Runtime {
    /// The order of two data values.
    #[inline]
    pub(super) fn compare(&mut self, a: Word, b: Word) -> Outcome<Ordering> {
        shallow_order(a, b).map_or_else(|| self.walk::<true>(a, b), Ok)
    }

    /// Whether two data values are equal.
    #[inline]
    pub(super) fn equal(&mut self, a: Word, b: Word) -> Outcome<bool> {
        self.walk::<false>(a, b).map(Ordering::is_eq)
    }

    /// Finds the first difference. Unless `ORDERED`, the result only says whether there is one.
    fn walk<const ORDERED: bool>(&mut self, mut a: Word, mut b: Word) -> Outcome<Ordering> {
        self.scratch.comparing.clear();
        loop {
            if a != b {
                if !(ORDERED || a.is_pointer() && b.is_pointer()) {
                    return Ok(Ordering::Less);
                }
                self.charge(1)?;
                if let (Some((x, after_x)), Some((y, after_y))) = (a.as_pair(), b.as_pair()) {
                    if x == y {
                        (a, b) = (after_x, after_y);
                        continue;
                    }
                    // Different words are different values, unless both point to something.
                    if x.is_pointer() && y.is_pointer() && after_x != after_y {
                        self.scratch.comparing.push((after_x, after_y));
                    }
                    (a, b) = (x, y);
                    continue;
                }
                match self.open::<ORDERED>(a, b)? {
                    Opened::Parts(x, y) => {
                        (a, b) = (x, y);
                        continue;
                    }
                    Opened::Order(Ordering::Equal) => {}
                    Opened::Order(order) => return Ok(order),
                }
            }
            match self.scratch.comparing.pop() {
                Some(next) => (a, b) = next,
                None => return Ok(Ordering::Equal),
            }
        }
    }

    /// Compares the outermost forms of different words that are not both pairs.
    #[inline]
    fn open<const ORDERED: bool>(&mut self, a: Word, b: Word) -> Outcome<Opened> {
        let rank = a.rank();
        if rank != b.rank() {
            return Ok(Opened::Order(rank.cmp(&b.rank())));
        }
        if let Some(order) = plain_order(a, b) {
            return Ok(Opened::Order(order));
        }
        if let (Some(x), Some(y)) = (a.as_injected(), b.as_injected()) {
            return Ok(Opened::Parts(x, y));
        }
        self.open_long::<ORDERED>(a, b)
    }

    #[inline(never)]
    fn open_long<const ORDERED: bool>(&mut self, a: Word, b: Word) -> Outcome<Opened> {
        self.charge(a.bytes().len().min(b.bytes().len()) / WORD)?;
        Ok(match Kind::ALL.get(usize::from(a.rank())) {
            None => return Err(Fault::NotData.into()),
            Some(Kind::Bool) => Opened::Order((a == Word::TRUE).cmp(&(b == Word::TRUE))),
            Some(Kind::Int) => Opened::Order(integer::order(a, b)),
            Some(Kind::Tok | Kind::Loc) => {
                Opened::Order(a.with_name(|a| b.with_name(|b| a.cmp(b))))
            }
            Some(_) => match (container::size(a), container::size(b)) {
                (m, n) if m == 0 || n == 0 || (!ORDERED && m != n) => Opened::Order(m.cmp(&n)),
                // Containers order as their lists do, because the unit comes before any pair.
                _ => Opened::Parts(self.ascending(a)?, self.ascending(b)?),
            },
        })
    }

    /// Whether `value` holds nothing opaque. Elements and keys were checked on their way in.
    pub(super) fn is_data(&mut self, mut value: Word) -> Outcome<bool> {
        self.scratch.checking.clear();
        loop {
            if value.is_pointer() {
                self.charge(1)?;
                if let Some((first, second)) = value.as_pair() {
                    if first.is_pointer() {
                        self.scratch.checking.push(first);
                    }
                    value = second;
                    continue;
                } else if let Some(contents) = value.as_injected() {
                    value = contents;
                    continue;
                } else if matches!(value.tag(), tag::MAP | tag::LARGE_MAP) {
                    value = self.ascending(value)?;
                    continue;
                } else if value.rank() == OPAQUE {
                    return Ok(false);
                }
            }
            match self.scratch.checking.pop() {
                Some(next) => value = next,
                None => return Ok(true),
            }
        }
    }

    /// Faults unless `value` is data.
    #[inline]
    pub(super) fn require_data(&mut self, value: Word) -> Outcome {
        match self.is_data(value)? {
            true => Ok(value),
            false => Err(Fault::NotData.into()),
        }
    }
}

/// The order of two small integers, or of two short names of one kind.
#[inline]
fn plain_order(a: Word, b: Word) -> Option<Ordering> {
    if let (Some(a), Some(b)) = (a.as_small(), b.as_small()) {
        return Some(a.cmp(&b));
    }
    let alike = (a.tag() ^ b.tag()) & !SHORT_LENGTH == 0;
    (alike && a.as_short_name().is_some()).then(|| a.bits().cmp(&b.bits()))
}

/// Likewise, or of two tuples in which such values are the first to differ, among the first few.
#[inline]
pub fn shallow_order(mut a: Word, mut b: Word) -> Option<Ordering> {
    for _ in 0..SHALLOW {
        let (Some((x, after_x)), Some((y, after_y))) = (a.as_pair(), b.as_pair()) else {
            break;
        };
        if x != y {
            return plain_order(x, y);
        }
        (a, b) = (after_x, after_y);
    }
    plain_order(a, b)
}

enum Opened {
    Order(Ordering),
    /// The values order as these do.
    Parts(Word, Word),
}
