//! Values at compile time: what is known of them, and making, checking and reading objects.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I16;
use cranelift_codegen::ir::{InstBuilder, Value};
use hashbrown::HashMap;

use super::expression::Translator;
use crate::runtime::offset;
use crate::runtime::word::{Word, tag};

/// A value that has been evaluated. Most forms cost no instruction until the word is needed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operand {
    /// The same word in every process.
    Static(Word),
    /// A global of the process.
    Global(usize),
    /// A word in a register.
    Word(Value),
    /// A word of an object whose stamp has been checked.
    Field(Value, usize),
    /// A Boolean, as a machine condition.
    Flag(Value),
}

impl Operand {
    /// Whether any function can use it without capturing it.
    pub fn is_everywhere(self) -> bool {
        matches!(self, Self::Static(_) | Self::Global(_))
    }

    /// The word, if it is known.
    pub fn as_static(self) -> Option<Word> {
        match self {
            Self::Static(word) => Some(word),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    /// The stamp of a word, as a number.
    Stamp(Value),
    /// The address in a word.
    Address(Value),
    /// What a field or a global holds.
    Contents(Operand),
}

#[derive(Clone, Copy)]
enum Answer {
    Stamp(u16),
    Operand(Operand),
}

/// What code that dominates the current position has checked or loaded.
#[derive(Default)]
pub struct Facts {
    answers: HashMap<Question, Answer>,
    learnt: Vec<Question>,
    /// By flag: the word and the stamp that it tests.
    tests: HashMap<Value, (Value, u16)>,
}

impl Facts {
    /// A point to go back to.
    pub fn mark(&self) -> usize {
        self.learnt.len()
    }

    /// Forgets what was learnt since `mark`.
    pub fn forget(&mut self, mark: usize) {
        for question in self.learnt.drain(mark..) {
            self.answers.remove(&question);
        }
    }

    /// Notes that `flag` is true here.
    pub fn assume(&mut self, flag: Value) {
        if let Some(&(word, stamp)) = self.tests.get(&flag) {
            self.learn(Question::Stamp(word), Answer::Stamp(stamp));
        }
    }

    fn learn(&mut self, question: Question, answer: Answer) {
        if self.answers.try_insert(question, answer).is_ok() {
            self.learnt.push(question);
        }
    }

    fn operand(&self, question: Question) -> Option<Operand> {
        match self.answers.get(&question)? {
            Answer::Operand(operand) => Some(*operand),
            Answer::Stamp(_) => None,
        }
    }

    fn stamp(&self, word: Value) -> Option<u16> {
        match self.answers.get(&Question::Stamp(word))? {
            Answer::Stamp(stamp) => Some(*stamp),
            Answer::Operand(_) => None,
        }
    }
}

impl Translator<'_, '_> {
    /// The word of `operand`.
    pub fn word(&mut self, operand: Operand) -> Value {
        let question = Question::Contents(operand);
        match operand {
            Operand::Word(word) => word,
            Operand::Static(word) => self.emit.word(word),
            Operand::Flag(flag) => {
                let (yes, no) = (self.emit.word(Word::TRUE), self.emit.word(Word::FALSE));
                self.emit.ins().select(flag, yes, no)
            }
            Operand::Global(index) => self.once(question, |this| {
                let globals = this.emit.register(offset::GLOBALS);
                this.emit.load(globals, index)
            }),
            Operand::Field(object, index) => self.once(question, |this| {
                let address =
                    this.once(Question::Address(object), |this| this.emit.address(object));
                this.emit.load(address, index)
            }),
        }
    }

    /// The words of `operands`.
    pub fn words(&mut self, operands: &[Operand]) -> Vec<Value> {
        operands.iter().map(|&each| self.word(each)).collect()
    }

    fn once(&mut self, question: Question, compute: impl FnOnce(&mut Self) -> Value) -> Value {
        if let Some(known) = self.facts.operand(question) {
            return self.word(known);
        }
        let word = compute(self);
        let answer = Answer::Operand(Operand::Word(word));
        self.facts.learn(question, answer);
        word
    }

    /// An object of `fields`, which have the layout that `stamp` names.
    pub fn construct(&mut self, stamp: u16, fields: &[Operand]) -> Operand {
        if let Some(words) = fields.iter().map(|field| field.as_static()).collect() {
            // SAFETY: the verifier has checked that a primitive has the operands of what it makes.
            return Operand::Static(unsafe { self.unit.statics.object(stamp, words) });
        }
        self.emit.reserve(fields.len());
        let words = self.words(fields);
        let object = self.emit.allocate(stamp, &words);
        self.facts
            .learn(Question::Stamp(object), Answer::Stamp(stamp));
        for (index, &field) in fields.iter().enumerate() {
            let question = Question::Contents(Operand::Field(object, index));
            self.facts.learn(question, Answer::Operand(field));
        }
        Operand::Word(object)
    }

    /// The stamp of `operand`, if it is known here.
    pub fn known_stamp(&mut self, operand: Operand) -> Option<u16> {
        match operand {
            Operand::Static(word) => Some(word.stamp()),
            _ => {
                let word = self.word(operand);
                self.facts.stamp(word)
            }
        }
    }

    /// Whether `operand` is a pair, an injection, a closure or a record with that stamp.
    pub fn has_stamp(&mut self, operand: Operand, stamp: u16) -> Operand {
        if let Some(known) = self.known_stamp(operand) {
            return Operand::Static(Word::bool(known == stamp));
        }
        let word = self.word(operand);
        let flag = match stamp as u8 {
            tag @ (tag::PAIR | tag::INL | tag::INR) => self.emit.has_tag(word, tag),
            _ => {
                let low = self.emit.ins().ireduce(I16, word);
                self.emit
                    .ins()
                    .icmp_imm_u(IntCC::Equal, low, i64::from(stamp))
            }
        };
        self.facts.tests.insert(flag, (word, stamp));
        Operand::Flag(flag)
    }

    /// Word `index` of `operand`, which faults for `reason` unless it has that stamp.
    /// The check is what keeps generated code memory-safe, so no promise removes it.
    pub fn project(&mut self, operand: Operand, stamp: u16, index: usize, reason: &str) -> Operand {
        match (self.has_stamp(operand, stamp), operand) {
            (Operand::Flag(flag), _) => {
                self.emit.require(flag, reason);
                self.facts.assume(flag);
            }
            (Operand::Static(Word::TRUE), Operand::Static(object)) => {
                // SAFETY: the object has the stamp, and the verifier has checked the index against it.
                return Operand::Static(unsafe { object.field(index) });
            }
            (Operand::Static(Word::TRUE), _) => {}
            _ => {
                let never = self.emit.int(0);
                self.emit.require(never, reason);
                return Operand::Static(Word::UNIT);
            }
        }
        let field = Operand::Field(self.word(operand), index);
        self.facts
            .operand(Question::Contents(field))
            .unwrap_or(field)
    }
}
