//! From the outputs of a step to canonical bytes.
//!
//! Most messages are short, and hold only tuples, lists, injections, natural numbers and names. A loop that
//! calls nothing writes those straight into the buffer, and leaves any other to the general walk.

use std::mem::MaybeUninit;
use std::ops::Range;

use bisim_ir::Kind;

use super::encode::{byte, significant_bytes};
use super::names::Outline;
use super::word::{WORD, Word, tag};
use super::{Fault, Outcome, Runtime};

/// How much of the buffer the quick loop sees at a time.
const WINDOW: usize = 1024;
/// More than it writes between two looks at the room that is left.
const MARGIN: usize = 64;
/// How deep it follows the first halves of pairs.
const DEEPEST: usize = 6;
/// How much of a repeated message it copies at once.
const BLOCK: usize = 32;

/// Spare room of a buffer. Each method gives `None` if it meets what only the general walk can write.
struct Window<'b> {
    room: &'b mut [MaybeUninit<u8>; WINDOW],
    /// So many bytes have been written. Copying more and taking some back is quicker than copying a few.
    length: usize,
}

impl Window<'_> {
    #[inline(always)]
    fn has_margin(&self) -> Option<()> {
        (self.length <= WINDOW - MARGIN).then_some(())
    }

    #[inline(always)]
    fn put_at<const N: usize>(&mut self, offset: usize, bytes: [u8; N]) {
        self.room[self.length + offset..][..N].write_copy_of_slice(&bytes);
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.put_at(0, bytes);
        self.length += N;
    }

    /// A first byte, a length, and that many of `bytes`.
    #[inline(always)]
    fn counted(&mut self, start: u8, length: usize, bytes: [u8; WORD]) {
        self.put([start, length as u8]);
        self.put_at(0, bytes);
        self.length += length.min(WORD);
    }

    /// What should be a token or a location.
    #[inline(always)]
    fn name(&mut self, name: Word, kind: Kind) -> Option<()> {
        let (start, short) = match kind {
            Kind::Tok => (byte::TOK, tag::SHORT_TOK),
            _ => (byte::LOC, tag::SHORT_LOC),
        };
        if let Some((length, bytes)) = name.as_short(short) {
            self.counted(start, length, bytes);
            return Some(());
        }
        name.is(kind).then_some(())?;
        let outline = Outline::of(name.bytes()).filter(|outline| outline.is_whole())?;
        self.put([start, outline.length as u8]);
        for (offset, word) in Outline::offsets(outline.length)
            .into_iter()
            .zip(outline.words)
        {
            self.put_at(offset, word.to_ne_bytes());
        }
        self.length += outline.length;
        Some(())
    }

    /// What is neither a pair nor an injection.
    #[inline(always)]
    fn leaf(&mut self, value: Word) -> Option<()> {
        match value.as_small() {
            Some(small @ 0..0x80) => self.put([byte::ZERO + small as u8]),
            Some(natural @ 0x80..) => {
                let length = significant_bytes(natural as u64);
                self.counted(byte::POSITIVE, length, natural.to_le_bytes());
            }
            Some(_) => return None,
            None if value.is(Kind::Tok) => self.name(value, Kind::Tok)?,
            None if value.is(Kind::Loc) => self.name(value, Kind::Loc)?,
            None => self.put([match value {
                Word::UNIT => byte::UNIT,
                Word::FALSE => byte::FALSE,
                Word::TRUE => byte::TRUE,
                _ => return None,
            }]),
        }
        Some(())
    }

    #[inline(always)]
    fn value(&mut self, mut value: Word) -> Option<()> {
        let (mut later, mut depth) = ([Word::UNIT; DEEPEST], 0);
        loop {
            self.has_margin()?;
            if let Some((first, second)) = value.as_pair() {
                self.put([byte::PAIR]);
                if first.is_pointer() {
                    *later.get_mut(depth)? = second;
                    (value, depth) = (first, depth + 1);
                } else {
                    self.leaf(first)?;
                    value = second;
                }
            } else if let Some(contents) = value.as_injected() {
                self.put([if value.tag() == tag::INL {
                    byte::INL
                } else {
                    byte::INR
                }]);
                value = contents;
            } else {
                self.leaf(value)?;
                if depth == 0 {
                    return Some(());
                }
                depth -= 1;
                value = later[depth];
            }
        }
    }

    /// Writes again what it has written at `earlier`.
    #[inline(always)]
    fn repeat(&mut self, mut earlier: Range<usize>) -> Option<()> {
        loop {
            self.has_margin()?;
            let block: [_; BLOCK] = *self.room.get(earlier.start..)?.first_chunk()?;
            self.room[self.length..][..BLOCK].copy_from_slice(&block);
            if earlier.len() <= BLOCK {
                self.length += earlier.len();
                return Some(());
            }
            (self.length, earlier.start) = (self.length + BLOCK, earlier.start + BLOCK);
        }
    }

    #[inline(always)]
    fn output(&mut self, output: Word, last: &mut Repeated) -> Option<()> {
        let (delay, addressed) = output.as_pair()?;
        let (to, message) = addressed.as_pair()?;
        self.has_margin()?;
        if delay == Word::count(0) {
            self.put([byte::PAIR, byte::ZERO, byte::PAIR]);
        } else {
            delay.as_small()?;
            self.put([byte::PAIR]);
            self.leaf(delay)?;
            self.put([byte::PAIR]);
        }
        self.name(to, Kind::Loc)?;
        if message == last.message {
            return self.repeat(last.bytes.clone());
        }
        let start = self.length;
        let (header, body) = message.as_pair()?;
        self.has_margin()?;
        self.put([byte::PAIR]);
        self.name(header, Kind::Tok)?;
        self.value(body)?;
        (last.message, last.bytes) = (message, start..self.length);
        Some(())
    }
}

/// The latest message, and where it was written. A broadcast repeats one, whose bytes are then copied.
struct Repeated {
    message: Word,
    bytes: Range<usize>,
}

impl Repeated {
    const NOTHING: Self = Self {
        message: Word::FAILED,
        bytes: 0..0,
    };
}

/// Appends the first of `outputs`, as far as the quick loop gets, and gives the others.
#[inline(always)]
fn append_quickly(mut outputs: Word, out: &mut Vec<u8>) -> Word {
    out.reserve(WINDOW);
    let room = out.spare_capacity_mut().first_chunk_mut();
    let room = room.expect("it was just reserved");
    let (mut window, mut last, mut whole) = (Window { room, length: 0 }, Repeated::NOTHING, 0);
    while let Some((output, rest)) = outputs.as_pair()
        && window.output(output, &mut last).is_some()
    {
        (outputs, whole) = (rest, window.length);
    }
    // SAFETY: a window's length only ever passes over bytes that it has written.
    unsafe { out.set_len(out.len() + whole) };
    outputs
}

impl Runtime {
    /// Appends the canonical bytes of each directed message in the list `outputs`.
    #[inline(never)]
    pub fn encode_outputs(&mut self, outputs: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let start = out.len();
        let rest = append_quickly(outputs, out);
        self.charge_bytes(out.len() - start)?;
        match rest {
            Word::UNIT => Ok(()),
            _ => self.append_any(rest, out),
        }
    }

    #[inline(never)]
    fn append_any(&mut self, mut outputs: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let mut last = Repeated::NOTHING;
        while let Some((output, rest)) = outputs.as_pair() {
            let (delay, addressed) = output.as_pair().ok_or(Fault::NotMessage)?;
            let (to, message) = addressed.as_pair().ok_or(Fault::NotMessage)?;
            let (header, _) = message.as_pair().ok_or(Fault::NotMessage)?;
            if !(delay.is(Kind::Int) && to.is(Kind::Loc) && header.is(Kind::Tok)) {
                return Err(Fault::NotMessage.into());
            }
            for part in [delay, to] {
                out.push(byte::PAIR);
                self.encode(part, out)?;
            }
            if message == last.message {
                self.charge_bytes(last.bytes.len())?;
                out.extend_from_within(last.bytes.clone());
            } else {
                let start = out.len();
                self.encode(message, out)?;
                (last.message, last.bytes) = (message, start..out.len());
            }
            outputs = rest;
        }
        match outputs {
            Word::UNIT => Ok(()),
            _ => Err(Fault::NotMachine.into()),
        }
    }
}
