//! Primitives that give Booleans.

use bisim_ir::{Kind, Prim};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};

use super::expression::{Destination, Target, Translator};
use super::glue;
use super::objects::Operand;
use crate::runtime::helpers::{self, Helper};
use crate::runtime::word::{KINDS, Word, tag};

fn is_atom(operand: Operand) -> bool {
    match operand {
        Operand::Static(word) => !word.is_pointer(),
        Operand::Flag(_) => true,
        _ => false,
    }
}

impl Translator<'_, '_> {
    /// The condition for what should be a Boolean.
    pub fn flag(&mut self, operand: Operand) -> Value {
        if let Operand::Flag(flag) = operand {
            return flag;
        }
        let word = self.word(operand);
        if !self.unit.program.typed {
            let is_bool = self.is_bool(word);
            self.emit.require(is_bool, "expected a Boolean");
        }
        self.emit.is_word(word, Word::TRUE)
    }

    fn is_bool(&mut self, word: Value) -> Value {
        let raised = self
            .emit
            .ins()
            .bor_imm_u(word, i64::from(tag::TRUE ^ tag::FALSE));
        self.emit.is_word(raised, Word::TRUE)
    }

    /// `not`.
    pub fn not(&mut self, operand: Operand) -> Operand {
        let flag = self.flag(operand);
        Operand::Flag(self.emit.ins().icmp_imm_u(IntCC::Equal, flag, 0))
    }

    /// `is-unit`, `is-pair` and so on.
    pub fn is_kind(&mut self, operand: Operand, kind: Kind) -> Operand {
        if let Some(stamp) = self.known_stamp(operand) {
            return Operand::Static(Word::bool(KINDS[usize::from(stamp as u8)] == kind as u8));
        }
        let word = self.word(operand);
        Operand::Flag(match kind {
            Kind::Pair => return self.has_stamp(operand, tag::PAIR.into()),
            Kind::Inl => return self.has_stamp(operand, tag::INL.into()),
            Kind::Inr => return self.has_stamp(operand, tag::INR.into()),
            Kind::Unit => self.emit.is_word(word, Word::UNIT),
            Kind::Bool => self.is_bool(word),
            Kind::Int | Kind::Tok | Kind::Loc | Kind::Bag | Kind::Set | Kind::Map => {
                let table = self.emit.int(KINDS.as_ptr() as i64);
                let byte = self.emit.ins().ireduce(I8, word);
                let index = self.emit.ins().uextend(I64, byte);
                let address = self.emit.ins().iadd(table, index);
                let found = self
                    .emit
                    .ins()
                    .load(I8, MemFlagsData::trusted(), address, 0);
                self.emit.ins().icmp_imm_u(IntCC::Equal, found, kind as i64)
            }
        })
    }

    /// Asks `helper` about `operand`, unless that points to nothing and so is data.
    fn check_data(&mut self, helper: Helper, operand: Operand) -> Value {
        let word = self.word(operand);
        let (pointer, yes) = (self.emit.is_pointer(word), self.emit.word(Word::TRUE));
        let (deep, plain, done) = (self.emit.block(0), self.emit.block(0), self.emit.block(1));
        self.emit.branch(pointer, deep, plain);
        self.emit.switch_to(plain);
        self.emit.jump(done, &[yes]);
        self.emit.switch_to(deep);
        let verdict = self.emit.helper(helper, &[word]);
        self.emit.jump(done, &[verdict]);
        self.emit.switch_to(done)[0]
    }

    /// `is-data`.
    pub fn is_data(&mut self, operand: Operand) -> Operand {
        let verdict = self.check_data(helpers::IS_DATA, operand);
        Operand::Flag(self.emit.is_word(verdict, Word::TRUE))
    }

    /// Faults unless `operand` is data, if the program has not promised that it is.
    pub fn require_data(&mut self, operand: Operand) {
        if !self.unit.program.typed && !is_atom(operand) {
            self.check_data(helpers::REQUIRE_DATA, operand);
        }
    }

    /// `eq`, `lt` or `le`, as a value.
    pub fn comparison(&mut self, prim: Prim, a: Operand, b: Operand) -> Operand {
        if prim == Prim::Eq && self.words_decide(a, b) {
            return self.same_word(a, b);
        }
        let (yes, no, merge) = (self.target(0), self.target(0), self.target(1));
        self.compare(prim, a, b, yes, no);
        for (target, result) in [(yes, Word::TRUE), (no, Word::FALSE)] {
            self.land(target);
            self.goto(merge, &[Operand::Static(result)]);
        }
        let result = self.land(merge).expect("both sides go there")[0];
        Operand::Flag(self.emit.is_word(result, Word::TRUE))
    }

    /// Ends the block with a branch on `eq`, `lt` or `le`.
    pub fn compare(&mut self, prim: Prim, a: Operand, b: Operand, yes: Target, no: Target) {
        let verdict = match prim {
            Prim::Eq if self.words_decide(a, b) => {
                let same = self.same_word(a, b);
                return self.deliver(same, Destination::Branch(yes, no));
            }
            Prim::Eq => self.equal(a, b, yes, no),
            _ => self.ordered(prim, a, b, yes, no),
        };
        let holds = self.emit.is_word(verdict, Word::TRUE);
        self.fork(holds, yes, no);
    }

    /// Whether the values are equal just if their words are, with nothing else to check.
    fn words_decide(&self, a: Operand, b: Operand) -> bool {
        match self.unit.program.typed {
            true => is_atom(a) || is_atom(b),
            false => is_atom(a) && is_atom(b),
        }
    }

    fn same_word(&mut self, a: Operand, b: Operand) -> Operand {
        let (a, b) = (self.word(a), self.word(b));
        Operand::Flag(self.emit.ins().icmp(IntCC::Equal, a, b))
    }

    /// Branches where the words decide equality, and otherwise gives the runtime's verdict.
    fn equal(&mut self, a: Operand, b: Operand, yes: Target, no: Target) -> Value {
        let [x, y] = [a, b].map(|operand| self.word(operand));
        let deep = self.emit.block(0);
        if self.unit.program.typed {
            let (same, yes) = (self.emit.ins().icmp(IntCC::Equal, x, y), self.arrive(yes));
            self.emit.divert(same, yes);
            let both = self.emit.ins().band(x, y);
            let (pointers, no) = (self.emit.is_pointer(both), self.arrive(no));
            self.emit.branch(pointers, deep, no);
            self.emit.switch_to(deep);
            self.unit.compares_objects = true;
            self.emit.call_preserving(glue::EQUAL_OBJECTS, &[x, y]);
            return self.emit.preserved_result();
        }
        for (operand, word) in [(a, x), (b, y)] {
            if !is_atom(operand) {
                let pointer = self.emit.is_pointer(word);
                self.emit.divert(pointer, deep);
            }
        }
        let same = self.emit.ins().icmp(IntCC::Equal, x, y);
        self.fork(same, yes, no);
        self.emit.switch_to(deep);
        self.emit.helper(helpers::EQUAL_DATA, &[x, y])
    }

    /// Branches on the order of small integers, and otherwise gives the runtime's verdict.
    fn ordered(&mut self, prim: Prim, a: Operand, b: Operand, yes: Target, no: Target) -> Value {
        let (condition, helper) = match prim {
            Prim::Lt => (IntCC::SignedLessThan, helpers::LT),
            _ => (IntCC::SignedLessThanOrEqual, helpers::LE),
        };
        let slow = self.emit.block(0);
        let [x, y] = self.small_integers(a, b, slow);
        let holds = self.emit.ins().icmp(condition, x, y);
        self.fork(holds, yes, no);
        self.emit.switch_to_cold(slow);
        let operands = self.words(&[a, b]);
        self.emit.rare_helper(helper, &operands)
    }
}
