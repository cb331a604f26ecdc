//! From canonical bytes, which the host has checked, to values.

use std::{mem, ptr};

use super::container::Container;
use super::encode::{BYTES_PER_NODE, byte};
use super::names::NameKind;
use super::word::{WORD, Word, tag};
use super::{Fault, Outcome, Runtime};

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    fn byte(&mut self) -> u8 {
        *self.0.split_off_first().expect("the bytes are canonical")
    }

    /// A length, and that many bytes.
    #[inline]
    fn counted(&mut self) -> &'a [u8] {
        let mut byte = self.byte();
        let (mut length, mut shift) = (usize::from(byte), 7);
        while byte >= 0x80 {
            byte = self.byte();
            // The new byte replaces the mark of the one before.
            length = (length - (1 << shift)) | (usize::from(byte) << shift);
            shift += 7;
        }
        self.0.split_off(..length).expect("the bytes are canonical")
    }
}

/// Visits the bytes of each token and location in the canonical `bytes`.
pub fn for_each_name(bytes: &[u8], mut visit: impl FnMut(&[u8])) {
    let mut reader = Reader(bytes);
    while !reader.0.is_empty() {
        match reader.byte() {
            byte::TOK | byte::LOC => visit(reader.counted()),
            byte::POSITIVE | byte::NEGATIVE => _ = reader.counted(),
            _ => {}
        }
    }
}

/// A value of pairs and injections that is being filled in from the top.
struct Tree {
    /// Where the next node goes.
    hole: *mut Word,
    /// The second half of the innermost unfinished pair. Until it is filled, it holds the next such address.
    later: *mut Word,
}

/// A container whose end has not been read.
pub struct Open {
    container: Container,
    /// Where its items start in the scratch row.
    first: usize,
    /// The tree that it belongs in, and the root of that.
    outer: (Tree, Word),
}

impl Runtime {
    /// The value with these canonical bytes.
    pub fn decode(&mut self, bytes: &[u8]) -> Outcome {
        self.charge(bytes.len() / BYTES_PER_NODE)?;
        let mut reader = Reader(bytes);
        self.scratch.open.clear();
        let mut root = Word::UNIT;
        let root = &raw mut root;
        let fresh = move || Tree {
            hole: root,
            later: ptr::null_mut(),
        };
        let mut tree = fresh();
        // SAFETY: `hole` and `later` point to `root` or into objects allocated here. Every hole is filled
        // before its tree is read. After an error the objects are garbage, which nothing reads.
        unsafe {
            loop {
                // Pairs are the commonest nodes, and a loop of their own predicts better than the table below.
                while let [byte::PAIR, rest @ ..] = reader.0 {
                    reader.0 = rest;
                    let pair = self.allocate(2)?;
                    *tree.hole = Word::stamped(tag::PAIR.into(), pair as usize);
                    pair.add(1).cast::<*mut Word>().write(tree.later);
                    (tree.hole, tree.later) = (pair, pair.add(1));
                }
                let leaf = match reader.byte() {
                    small @ byte::ZERO.. => Word::count((small - byte::ZERO).into()),
                    byte::TOK => self.name(NameKind::TOK, reader.counted())?,
                    byte::LOC => self.name(NameKind::LOC, reader.counted())?,
                    byte::UNIT => Word::UNIT,
                    byte::FALSE => Word::FALSE,
                    byte::TRUE => Word::TRUE,
                    byte::POSITIVE => self.integer(false, reader.counted())?,
                    byte::NEGATIVE => self.integer(true, reader.counted())?,
                    side @ (byte::INL | byte::INR) => {
                        let side = if side == byte::INL {
                            tag::INL
                        } else {
                            tag::INR
                        };
                        let injection = self.allocate(1)?;
                        *tree.hole = Word::stamped(side.into(), injection as usize);
                        tree.hole = injection;
                        continue;
                    }
                    byte::END => {
                        let closed = self.scratch.open.pop().ok_or(Fault::NotData)?;
                        (tree, *root) = closed.outer;
                        self.close(closed.container, closed.first)?
                    }
                    start => {
                        self.open_container(start, (mem::replace(&mut tree, fresh()), *root));
                        continue;
                    }
                };
                *tree.hole = leaf;
                if !tree.later.is_null() {
                    tree.hole = tree.later;
                    tree.later = tree.hole.cast::<*mut Word>().read();
                } else if self.scratch.open.is_empty() {
                    return Ok(*root);
                } else {
                    self.scratch.decoded.push(*root);
                    tree = fresh();
                }
            }
        }
    }

    #[inline(never)]
    fn open_container(&mut self, start: u8, outer: (Tree, Word)) {
        if self.scratch.open.is_empty() {
            self.scratch.decoded.clear();
        }
        self.scratch.open.push(Open {
            container: match start {
                byte::BAG => Container::Bag,
                byte::SET => Container::Set,
                _ => Container::Map,
            },
            first: self.scratch.decoded.len(),
            outer,
        });
    }

    /// Makes a container of the decoded values from `first` on.
    #[inline(never)]
    fn close(&mut self, container: Container, first: usize) -> Outcome {
        let mut decoded = mem::take(&mut self.scratch.decoded);
        let mut items = &mut decoded[first..];
        if container == Container::Map {
            let entries = items.len() / 2;
            for entry in 0..entries {
                items[entry] = self.pair(items[2 * entry], items[2 * entry + 1])?;
            }
            items = &mut items[..entries];
        }
        let result = self.of_ascending(container, items);
        decoded.truncate(first);
        self.scratch.decoded = decoded;
        result
    }

    #[inline]
    fn integer(&mut self, negative: bool, magnitude: &[u8]) -> Outcome {
        if negative || magnitude.len() >= WORD {
            return self.integer_of_bytes(negative, magnitude);
        }
        let digits = magnitude.iter().rev();
        let value = digits.fold(0, |high, &low| high << 8 | u64::from(low));
        Ok(Word::count(value))
    }
}
