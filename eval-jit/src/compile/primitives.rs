//! Translates primitives: inline where the common case is short, and otherwise as calls to helpers.

use bisim_ir::Prim;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};

use super::expression::Translator;
use super::objects::Operand;
use crate::runtime::Container;
use crate::runtime::helpers::{self, Helper};
use crate::runtime::word::{ADDRESS_SHIFT, Word, stamp, tag};

const PAIR: u16 = tag::PAIR as u16;

impl Translator<'_, '_> {
    /// Applies `prim` to as many operands as it takes.
    pub fn primitive(&mut self, prim: Prim, operands: &[Operand]) -> Operand {
        let operand = |index: usize| operands[index];
        match prim {
            Prim::Add => self.arithmetic(prim, helpers::ADD, operand(0), operand(1)),
            Prim::Sub => self.arithmetic(prim, helpers::SUB, operand(0), operand(1)),
            Prim::Mul => self.arithmetic(prim, helpers::MUL, operand(0), operand(1)),
            Prim::Div => self.arithmetic(prim, helpers::DIV, operand(0), operand(1)),
            Prim::Mod => self.arithmetic(prim, helpers::MOD, operand(0), operand(1)),
            Prim::Lt | Prim::Le | Prim::Eq => self.comparison(prim, operand(0), operand(1)),
            Prim::Not => self.not(operand(0)),
            Prim::Is(kind) => self.is_kind(operand(0), kind),
            Prim::IsData => self.is_data(operand(0)),

            Prim::Pair => self.construct(PAIR, operands),
            Prim::Fst => self.project(operand(0), PAIR, 0, "expected a pair"),
            Prim::Snd => self.project(operand(0), PAIR, 1, "expected a pair"),
            Prim::Inl => self.construct(tag::INL.into(), operands),
            Prim::Inr => self.construct(tag::INR.into(), operands),
            Prim::Record(shape) => self.construct(self.unit.stamp_of(shape), operands),
            Prim::IsRecord(shape) => self.has_stamp(operand(0), self.unit.stamp_of(shape)),
            Prim::Field(shape, index) => {
                let reason = "expected a record of another shape";
                self.project(operand(0), self.unit.stamp_of(shape), index.into(), reason)
            }

            Prim::Words => self.helper(helpers::WORDS, operands),
            Prim::Unwords => self.helper(helpers::UNWORDS, operands),

            Prim::BagAdd => self.add(Container::Bag, helpers::BAG_ADD, operands),
            Prim::BagRemove => self.keyed(helpers::BAG_REMOVE, operands),
            Prim::BagCount => self.keyed(helpers::BAG_COUNT, operands),
            Prim::BagSize => self.size(Container::Bag, helpers::BAG_SIZE, operand(0)),
            Prim::BagList => self.list(Container::Bag, helpers::BAG_LIST, operand(0)),
            Prim::BagAppend => self.helper(helpers::BAG_APPEND, operands),
            Prim::BagOfList => {
                self.require_data(operand(0));
                self.helper(helpers::BAG_OF_LIST, operands)
            }
            Prim::SetAdd => self.add(Container::Set, helpers::SET_ADD, operands),
            Prim::SetRemove => self.keyed(helpers::SET_REMOVE, operands),
            Prim::SetHas => {
                let verdict = self.keyed(helpers::SET_HAS, operands);
                let verdict = self.word(verdict);
                Operand::Flag(self.emit.is_word(verdict, Word::TRUE))
            }
            Prim::SetSize => self.size(Container::Set, helpers::SET_SIZE, operand(0)),
            Prim::SetList => self.list(Container::Set, helpers::SET_LIST, operand(0)),
            Prim::MapPut => self.keyed(helpers::MAP_PUT, operands),
            Prim::MapRemove => self.keyed(helpers::MAP_REMOVE, operands),
            Prim::MapGet => self.keyed(helpers::MAP_GET, operands),
            Prim::MapSize => self.size(Container::Map, helpers::MAP_SIZE, operand(0)),
            Prim::MapList => self.list(Container::Map, helpers::MAP_LIST, operand(0)),
        }
    }

    fn helper(&mut self, helper: Helper, operands: &[Operand]) -> Operand {
        let words = self.words(operands);
        Operand::Word(self.emit.helper(helper, &words))
    }

    /// An operation whose second operand is an element or a key.
    fn keyed(&mut self, helper: Helper, operands: &[Operand]) -> Operand {
        self.require_data(operands[1]);
        self.helper(helper, operands)
    }

    /// Adds to a bag or a set. A singleton is one cell.
    fn add(&mut self, container: Container, helper: Helper, operands: &[Operand]) -> Operand {
        if operands[0] != Operand::Static(container.empty()) {
            return self.keyed(helper, operands);
        }
        self.require_data(operands[1]);
        let cell = [operands[1], Operand::Static(Word::UNIT)];
        self.construct(stamp(container.small_tag(), 1), &cell)
    }

    /// The result of `fast`, or that of `helper` if `fast` goes to the block that it is given.
    fn fast_path(
        &mut self,
        helper: Helper,
        operands: &[Operand],
        fast: impl FnOnce(&mut Self, Block) -> Value,
    ) -> Operand {
        let (slow, done) = (self.emit.block(0), self.emit.block(1));
        let result = fast(self, slow);
        self.emit.jump(done, &[result]);
        self.emit.switch_to_cold(slow);
        let words = self.words(operands);
        let result = self.emit.rare_helper(helper, &words);
        self.emit.jump(done, &[result]);
        Operand::Word(self.emit.switch_to(done)[0])
    }

    /// The word of a small container and its length, after going to `slow` for anything else.
    fn small_container(&mut self, kind: Container, operand: Operand, slow: Block) -> [Value; 2] {
        let word = self.word(operand);
        let small = self.emit.has_tag(word, kind.small_tag());
        self.emit.insist(small, slow);
        let detail = self.emit.ins().ushr_imm_u(word, 8);
        [word, self.emit.ins().ireduce(I8, detail)]
    }

    fn size(&mut self, container: Container, helper: Helper, operand: Operand) -> Operand {
        self.fast_path(helper, &[operand], |this, slow| {
            let [_, length] = this.small_container(container, operand, slow);
            let length = this.emit.ins().uextend(I64, length);
            this.emit.ins().iadd(length, length)
        })
    }

    fn list(&mut self, container: Container, helper: Helper, operand: Operand) -> Operand {
        self.fast_path(helper, &[operand], |this, slow| {
            let [word, length] = this.small_container(container, operand, slow);
            let address = this.emit.ins().band_imm_s(word, -1 << ADDRESS_SHIFT);
            let cell = this.emit.ins().bor_imm_u(address, i64::from(PAIR));
            let empty = this.emit.word(Word::UNIT);
            this.emit.ins().select(length, cell, empty)
        })
    }

    /// The words of two small integers, after going to `slow` for anything else.
    pub fn small_integers(&mut self, a: Operand, b: Operand, slow: Block) -> [Value; 2] {
        let is_small = |operand: Operand| operand.as_static().and_then(Word::as_small).is_some();
        let [x, y] = [a, b].map(|operand| self.word(operand));
        let doubtful = match (is_small(a), is_small(b)) {
            (true, _) => y,
            (_, true) => x,
            _ => self.emit.ins().bor(x, y),
        };
        let other = self.emit.ins().band_imm_u(doubtful, 1);
        self.emit.divert(other, slow);
        [x, y]
    }

    fn arithmetic(&mut self, prim: Prim, helper: Helper, a: Operand, b: Operand) -> Operand {
        self.fast_path(helper, &[a, b], |this, slow| {
            let [x, y] = this.small_integers(a, b, slow);
            let emit = &mut this.emit;
            let (result, overflow) = match prim {
                Prim::Add => emit.ins().sadd_overflow(x, y),
                Prim::Sub => emit.ins().ssub_overflow(x, y),
                Prim::Mul => {
                    let untagged = emit.ins().sshr_imm_u(x, 1);
                    emit.ins().smul_overflow(untagged, y)
                }
                _ => return this.divide(prim, x, y, slow),
            };
            emit.divert(overflow, slow);
            result
        })
    }

    /// Divides a natural number by a positive one, where the machine rounds the right way and cannot trap.
    fn divide(&mut self, prim: Prim, x: Value, y: Value, slow: Block) -> Value {
        let emit = &mut self.emit;
        let negative = emit.ins().icmp_imm_s(IntCC::SignedLessThan, x, 0);
        emit.divert(negative, slow);
        let not_positive = emit.ins().icmp_imm_s(IntCC::SignedLessThanOrEqual, y, 0);
        emit.divert(not_positive, slow);
        if prim == Prim::Mod {
            return emit.ins().urem(x, y);
        }
        let quotient = emit.ins().udiv(x, y);
        emit.ins().iadd(quotient, quotient)
    }
}
