//! The entry for a step, which reads a body by the type of its header.
//!
//! It knows tuples and lists of natural numbers, short names and the like. It checks every byte, and leaves
//! any other body, whether or not it fits its type, to the runtime's decoder.

use bisim_ir::{Direction, HeaderTable, Type, Value as Constant};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, Function, InstBuilder, MemFlagsData, Value};

use super::emit::Emitter;
use super::glue;
use super::statics::Statics;
use super::unit::Imports;
use crate::runtime::word::{SHORT_NAME, WORD, Word, tag};
use crate::runtime::{SLACK, byte, offset};

/// The symbol of the [`glue::Entry`]. It takes the first four arguments of `step`, and then the addresses
/// of the start and the end of the body. It gives [`Word::UNREAD`] if it has not called the code.
pub const RECEIVE: &str = "receive";

/// How many headers are tried, one after another.
const MOST_HEADERS: usize = 32;
/// How large a type may be. The pairs of one then fit in the slack.
const MOST_NODES: usize = 24;
const _: () = assert!(MOST_NODES * 2 * WORD <= SLACK);

/// A type that is read here.
#[derive(PartialEq)]
enum Pattern {
    Unit,
    Bool,
    Int,
    /// The first byte of a name, and the tag of a short one.
    Name(u8, u8),
    Pair(Box<[Pattern; 2]>),
    List(Box<Pattern>),
}

impl Pattern {
    fn of(table: &HeaderTable, ty: &Type, nodes: &mut usize) -> Option<Self> {
        *nodes = nodes.checked_sub(1)?;
        let mut part = |ty| Self::of(table, ty, nodes);
        Some(match table.resolve(ty) {
            Type::Unit => Self::Unit,
            Type::Bool => Self::Bool,
            Type::Int => Self::Int,
            Type::Tok => Self::Name(byte::TOK, tag::SHORT_TOK),
            Type::Loc => Self::Name(byte::LOC, tag::SHORT_LOC),
            Type::Pair(first, second) => Self::Pair(Box::new([part(first)?, part(second)?])),
            Type::List(item) => Self::List(Box::new(part(item)?)),
            _ => return None,
        })
    }
}

/// Each pattern, with its headers.
fn cases(table: &HeaderTable, statics: &mut Statics) -> Vec<(Pattern, Vec<Word>)> {
    let arriving = (table.headers.iter()).filter(|(_, each)| each.direction != Direction::Output);
    let readable = arriving.filter_map(|(name, header)| {
        let pattern = Pattern::of(table, &header.body, &mut { MOST_NODES })?;
        // A long name is an atom only if the program mentions it.
        let word = statics.constant(&Constant::tok(name))?;
        (!word.is_pointer()).then_some((pattern, word))
    });
    let mut cases: Vec<(Pattern, Vec<Word>)> = Vec::new();
    for (pattern, header) in readable.take(MOST_HEADERS) {
        match cases.iter_mut().find(|(known, _)| *known == pattern) {
            Some((_, headers)) => headers.push(header),
            None => cases.push((pattern, vec![header])),
        }
    }
    cases
}

/// Writes the entry.
pub fn entry(
    imports: &mut Imports,
    function: &mut Function,
    table: Option<&HeaderTable>,
    statics: &mut Statics,
) {
    let cases = table.map_or_else(Vec::new, |table| cases(table, statics));
    glue::entry_with(imports, function, RECEIVE, |emit, row, leave| {
        let (unread, done) = (emit.block(0), emit.block(1));
        let [header, at, end] = [3, 4, 5].map(|index| emit.load(row, index));
        let mut reader = Reader {
            emit,
            at,
            end,
            unread,
        };
        reader.expect_room();
        for (pattern, headers) in &cases {
            let (matched, next) = (reader.emit.block(0), reader.emit.block(0));
            for &known in headers {
                let same = reader.emit.is_word(header, known);
                reader.emit.divert(same, matched);
            }
            reader.emit.jump(next, &[]);
            reader.emit.switch_to(matched);
            reader.at = at;
            let parts = reader.parts(pattern);
            let body = reader.build(parts);
            reader.emit.jump(done, &[body]);
            reader.emit.switch_to(next);
        }
        emit.jump(unread, &[]);
        emit.switch_to(unread);
        let verdict = emit.word(Word::UNREAD);
        leave(emit, verdict);

        let body = emit.switch_to(done)[0];
        let mut arguments: Vec<_> = (0..4).map(|index| emit.load(row, index)).collect();
        arguments.push(body);
        arguments
    });
}

/// What has been read. Its pairs are made last, and all at once.
enum Parts {
    Word(Value),
    Pair(Box<[Parts; 2]>),
}

struct Reader<'e, 'f> {
    emit: &'e mut Emitter<'f>,
    /// The address of the next byte.
    at: Value,
    end: Value,
    unread: Block,
}

impl Reader<'_, '_> {
    fn expect(&mut self, condition: IntCC, value: Value, constant: u8) {
        let holds = self
            .emit
            .ins()
            .icmp_imm_u(condition, value, i64::from(constant));
        self.emit.insist(holds, self.unread);
    }

    /// Goes on only if the slack is free.
    fn expect_room(&mut self) {
        let [next, limit] = [offset::NEXT, offset::LIMIT].map(|each| self.emit.register(each));
        let free = (self.emit.ins()).icmp(IntCC::SignedLessThanOrEqual, next, limit);
        self.emit.insist(free, self.unread);
    }

    fn skip(&mut self, length: Value) {
        self.at = self.emit.ins().iadd(self.at, length);
        let within = (self.emit.ins()).icmp(IntCC::UnsignedLessThanOrEqual, self.at, self.end);
        self.emit.insist(within, self.unread);
    }

    /// The byte so far from the current position, among those that have been skipped.
    fn skipped(&mut self, offset: i32) -> Value {
        (self.emit.ins()).uload8(I64, MemFlagsData::new().with_notrap(), self.at, offset)
    }

    fn byte(&mut self) -> Value {
        let one = self.emit.int(1);
        self.skip(one);
        self.skipped(-1)
    }

    fn expect_byte(&mut self, wanted: u8) {
        let byte = self.byte();
        self.expect(IntCC::Equal, byte, wanted);
    }

    /// The word of whichever of two readings `condition` chooses.
    fn either(
        &mut self,
        condition: Value,
        yes: impl FnOnce(&mut Self) -> Value,
        no: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let (at, other, done) = (self.at, self.emit.block(0), self.emit.block(2));
        self.emit.insist(condition, other);
        let word = yes(self);
        self.emit.jump(done, &[word, self.at]);
        self.emit.switch_to(other);
        self.at = at;
        let word = no(self);
        self.emit.jump(done, &[word, self.at]);
        let params = self.emit.switch_to(done);
        self.at = params[1];
        params[0]
    }

    fn parts(&mut self, pattern: &Pattern) -> Parts {
        Parts::Word(match pattern {
            Pattern::Unit => {
                self.expect_byte(byte::UNIT);
                self.emit.word(Word::UNIT)
            }
            Pattern::Bool => self.bool(),
            Pattern::Int => self.natural(),
            &Pattern::Name(start, tag) => self.name(start, tag),
            Pattern::List(item) => self.list(item),
            Pattern::Pair(halves) => {
                self.expect_byte(byte::PAIR);
                return Parts::Pair(Box::new(halves.each_ref().map(|half| self.parts(half))));
            }
        })
    }

    /// Makes the pairs. Nothing has been allocated since the room was last checked.
    fn build(&mut self, parts: Parts) -> Value {
        fn allocate(emit: &mut Emitter<'_>, parts: Parts) -> Value {
            match parts {
                Parts::Word(word) => word,
                Parts::Pair(halves) => {
                    let halves = halves.map(|half| allocate(emit, half));
                    emit.allocate(tag::PAIR.into(), &halves)
                }
            }
        }
        self.emit.room = SLACK;
        allocate(self.emit, parts)
    }

    fn bool(&mut self) -> Value {
        let byte = self.byte();
        let truth = self.emit.ins().iadd_imm_s(byte, -i64::from(byte::FALSE));
        self.expect(
            IntCC::UnsignedLessThanOrEqual,
            truth,
            byte::TRUE - byte::FALSE,
        );
        let [yes, no] = [Word::TRUE, Word::FALSE].map(|word| self.emit.word(word));
        self.emit.ins().select(truth, yes, no)
    }

    /// Skips a length from 1 to 7 and that many bytes. Gives the length, and the bytes from the top of a
    /// word down. No read leaves the node, whose first two bytes come before them.
    fn counted(&mut self) -> [Value; 2] {
        let length = self.byte();
        let further = self.emit.ins().iadd_imm_s(length, -1);
        self.expect(IntCC::UnsignedLessThan, further, SHORT_NAME as u8);
        let start = self.at;
        self.skip(length);
        let four = |this: &mut Self, address: Value, offset: i32| {
            let flags = MemFlagsData::new().with_notrap();
            let bytes = this.emit.ins().load(I32, flags, address, offset);
            let bytes = this.emit.ins().bswap(bytes);
            this.emit.ins().uextend(I64, bytes)
        };
        let several = |this: &mut Self| {
            // A shift counts modulo 64, so this one drops all but `length` bytes.
            let (last, shift) = (
                four(this, this.at, -4),
                this.emit.ins().imul_imm_s(length, -8),
            );
            let back = this.emit.ins().ishl(last, shift);
            let is_all = (this.emit.ins()).icmp_imm_u(IntCC::UnsignedLessThanOrEqual, length, 4);
            let with_front = |this: &mut Self| {
                let first = four(this, start, 0);
                let front = this.emit.ins().ishl_imm_u(first, 32);
                this.emit.ins().bor(front, back)
            };
            this.either(is_all, |_| back, with_front)
        };
        let single = |this: &mut Self| {
            let only = this.skipped(-1);
            this.emit.ins().ishl_imm_u(only, 56)
        };
        [length, self.either(further, several, single)]
    }

    fn natural(&mut self) -> Value {
        let start = self.byte();
        let zero = i64::from(byte::ZERO);
        let is_whole = (self.emit.ins()).icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, start, zero);
        let longer = |this: &mut Self| {
            this.expect(IntCC::Equal, start, byte::POSITIVE);
            let [_, digits] = this.counted();
            this.emit.ins().bswap(digits)
        };
        let value = self.either(
            is_whole,
            |this| this.emit.ins().iadd_imm_s(start, -zero),
            longer,
        );
        self.emit.ins().iadd(value, value)
    }

    /// As [`Word::short_name`] lays it out.
    fn name(&mut self, start: u8, tag: u8) -> Value {
        self.expect_byte(start);
        let [length, bytes] = self.counted();
        let length = self.emit.ins().ishl_imm_u(length, 2);
        let both = self.emit.ins().iadd(bytes, length);
        self.emit.ins().iadd_imm_s(both, i64::from(tag))
    }

    /// Appends each cell to the one before, starting from one that is no part of the list.
    fn list(&mut self, item: &Pattern) -> Value {
        let cell = |this: &mut Self, item: Parts| {
            let end = Parts::Word(this.emit.word(Word::UNIT));
            this.build(Parts::Pair(Box::new([item, end])))
        };
        let (head, done) = (self.emit.block(2), self.emit.block(0));
        let nothing = Parts::Word(self.emit.word(Word::UNIT));
        let anchor = cell(self, nothing);
        self.emit.jump(head, &[anchor, self.at]);

        let params = self.emit.switch_to(head);
        let last = params[0];
        self.at = params[1];
        self.expect_room();
        let start = self.byte();
        let after = self.at;
        let ends = (self.emit.ins()).icmp_imm_u(IntCC::Equal, start, i64::from(byte::UNIT));
        self.emit.divert(ends, done);
        self.expect(IntCC::Equal, start, byte::PAIR);
        let item = self.parts(item);
        let (next, last) = (cell(self, item), self.emit.address(last));
        self.emit.store(last, 1, next);
        self.emit.jump(head, &[next, self.at]);

        self.emit.switch_to(done);
        self.at = after;
        let anchor = self.emit.address(anchor);
        self.emit.load(anchor, 1)
    }
}
