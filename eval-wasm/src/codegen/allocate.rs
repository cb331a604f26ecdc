//! Pairs, injections, records, closures and classes. Nested constructors take one bump of the heap
//! pointer together, and those of constants take none.

use bisim_ir::{Combinator, Expr, Kind, Lambda, MAX_ARITY, Prim, Var};

use super::Fixed;
use super::body::{Body, Operand};
use crate::layout::{CLASS, CLASS_FIELDS, CLOSURE, Pointer, UNIT, header};
use crate::runtime::METHODS;

/// Whether `expr` only makes an object.
pub(super) fn is_constructor(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Lambda(_)
            | Expr::Class(..)
            | Expr::Prim(Prim::Pair | Prim::Inl | Prim::Inr | Prim::Record(_), _)
    )
}

/// A word of an object.
#[derive(Clone, Copy)]
enum Word {
    Value(Operand),
    /// A pointer to the object at this offset in the same batch.
    Inner(Pointer, u32),
}

impl Word {
    fn constant(value: u32) -> Self {
        Self::Value(Operand::Const(value))
    }
}

/// Objects that are allocated together: their words, each with its offset.
#[derive(Default)]
struct Batch {
    words: Vec<(u32, Word)>,
    size: u32,
}

impl Batch {
    fn size_of(words: usize) -> u32 {
        4 * words.next_multiple_of(2) as u32
    }

    fn add(&mut self, pointer: Pointer, words: &[Word]) -> Word {
        let start = self.size;
        self.words
            .extend((start..).step_by(4).zip(words.iter().copied()));
        self.size += Self::size_of(words.len());
        Word::Inner(pointer, start)
    }
}

impl<'p> Body<'_, 'p> {
    /// Evaluates a constructor onto the stack, or gives its value if that is static.
    pub fn construct(&mut self, expr: &'p Expr) -> Option<u32> {
        let mut batch = Batch::default();
        let root = self.word(&mut batch, expr);
        if let Word::Value(Operand::Const(value)) = root {
            return Some(value);
        }
        self.write(&batch);
        self.push_word(root);
        None
    }

    /// Binds functions that may see each other. They are static unless one captures something else.
    pub fn bind_functions(&mut self, group: &[(Var, &'p Lambda)]) {
        let analysis = self.analysis;
        let members = || group.iter().map(|&(var, f)| (var, analysis.index(f)));
        for (var, index) in members() {
            self.unit().fixed[var.index()] = Some(Fixed::Function(index));
        }
        if members().all(|(_, index)| self.decide_captures(index).is_empty()) {
            return;
        }
        for (var, _) in members() {
            self.unit().fixed[var.index()] = None;
        }
        // The closures' addresses come first, since they may hold each other.
        let mut offset = 0;
        for (var, index) in members() {
            emit!(
                self,
                "global.get $hp i32.const {} i32.add",
                displacement(Pointer::Boxed, offset)
            );
            let closure = self.pop();
            self.bind(var, closure);
            offset += Batch::size_of(2 + self.decide_captures(index).len());
        }
        let mut batch = Batch::default();
        for (_, index) in members() {
            let words = self.closure_words(index);
            batch.add(Pointer::Boxed, &words);
        }
        self.write(&batch);
    }

    fn decide_captures(&mut self, index: usize) -> &[Var] {
        let function = &self.analysis.functions[index];
        let unit = self.unit();
        let needed = |&var: &Var| unit.fixed[var.index()].is_none() && Some(var) != function.name;
        unit.captures[index] = function.free.iter().copied().filter(needed).collect();
        &unit.captures[index]
    }

    fn closure_words(&mut self, index: usize) -> Vec<Word> {
        let captures = self.decide_captures(index).to_vec();
        let function = self.id(index);
        let code = self.compiler.code_word(function);
        let mut words = vec![
            Word::constant(header(CLOSURE, 1 + captures.len() as u32)),
            Word::constant(code),
        ];
        words.extend(captures.iter().map(|&var| Word::Value(self.variable(var))));
        words
    }

    /// Evaluates the operands within `expr`, and adds its constructors to `batch`.
    fn word(&mut self, batch: &mut Batch, expr: &'p Expr) -> Word {
        let (pointer, words) = match expr {
            Expr::Lambda(lambda) => (
                Pointer::Boxed,
                self.closure_words(self.analysis.index(lambda)),
            ),
            Expr::Class(combinator, operands) => (
                Pointer::Boxed,
                self.class_words(batch, combinator, operands),
            ),
            Expr::Prim(Prim::Pair, operands) => (Pointer::Pair, self.words(batch, operands)),
            Expr::Prim(Prim::Inl, operands) => (Pointer::Inl, self.words(batch, operands)),
            Expr::Prim(Prim::Inr, operands) => (Pointer::Inr, self.words(batch, operands)),
            Expr::Prim(Prim::Record(shape), operands) => {
                let mut words = self.words(batch, operands);
                words.insert(0, Word::constant(self.header_of(*shape)));
                (Pointer::Boxed, words)
            }
            _ => return Word::Value(self.operand(expr)),
        };
        self.object(batch, pointer, &words)
    }

    fn words(&mut self, batch: &mut Batch, exprs: &'p [Expr]) -> Vec<Word> {
        exprs.iter().map(|expr| self.word(batch, expr)).collect()
    }

    fn object(&mut self, batch: &mut Batch, pointer: Pointer, words: &[Word]) -> Word {
        let constants = words.iter().map(|word| match word {
            Word::Value(Operand::Const(value)) => Some(*value),
            _ => None,
        });
        match constants.collect::<Option<Vec<_>>>() {
            Some(words) => Word::constant(self.compiler.output.image.object(pointer, &words)),
            None => batch.add(pointer, words),
        }
    }

    /// The list of `items`, last first.
    fn reversed_list(&mut self, batch: &mut Batch, items: impl Iterator<Item = Word>) -> Word {
        items.fold(Word::constant(UNIT), |tail, item| {
            self.object(batch, Pointer::Pair, &[item, tail])
        })
    }

    /// A class, laid out as `processes.ir` expects.
    fn class_words(
        &mut self,
        batch: &mut Batch,
        combinator: &'p Combinator,
        operands: &'p [Expr],
    ) -> Vec<Word> {
        let mut words = vec![Word::constant(header(CLASS, CLASS_FIELDS as u32))];
        for method in METHODS {
            let function = self.compiler.library[&*format!("{}{method}", combinator.name())];
            words.push(Word::constant(self.compiler.static_closure(function)));
        }
        let operands = self.words(batch, operands);
        let rest = operands.iter().copied().skip(1);
        match combinator {
            Combinator::Base(name) | Combinator::From(name) => {
                let token = self
                    .compiler
                    .output
                    .image
                    .name((Kind::Tok, name.as_bytes()));
                words.push(Word::constant(token));
            }
            Combinator::Compose => {
                words.extend([operands[0], self.reversed_list(batch, rest.rev())]);
                if operands.len() <= MAX_ARITY {
                    words.push(Word::constant(
                        self.compiler.trampoline(1 + operands.len()) << 1,
                    ));
                }
            }
            Combinator::State | Combinator::Memory => words.extend([
                operands[0],
                self.reversed_list(batch, rest.clone().skip(1).step_by(2).rev()),
                self.reversed_list(batch, rest.step_by(2)),
            ]),
            _ => words.extend(operands),
        }
        words.resize(1 + CLASS_FIELDS, Word::constant(UNIT));
        words
    }

    /// Allocates and fills a batch, whose address stays in `$x`.
    fn write(&mut self, batch: &Batch) {
        emit!(
            self,
            "global.get $hp local.tee $x i32.const {} i32.add global.set $hp",
            batch.size
        );
        for &(offset, word) in &batch.words {
            emit!(self, "local.get $x");
            self.push_word(word);
            emit!(self, "i32.store offset={offset}");
        }
    }

    fn push_word(&mut self, word: Word) {
        match word {
            Word::Value(value) => emit!(self, "{value}"),
            Word::Inner(pointer, offset) => {
                emit!(
                    self,
                    "local.get $x i32.const {} i32.add",
                    displacement(pointer, offset)
                );
            }
        }
    }
}

/// What to add to a batch's address to point to its object at `offset`.
fn displacement(pointer: Pointer, offset: u32) -> i64 {
    i64::from(offset) - i64::from(pointer.word(0))
}
