//! Tests of a value's kind, and what is already known of it.
//!
//! Whatever is read through a pointer is checked first, in typed programs too. So the heap stays well
//! formed under a false promise, and the runtime never has to doubt it.

use std::collections::HashMap;

use bisim_ir::{Expr, Kind, Prim, Shape};

use super::body::{Body, Operand};
use crate::analysis::Author;
use crate::layout::{CLOSURE, FALSE, Pointer, UNIT, header, raw_header, record_header};

/// Something that may be true of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fact {
    Is(Kind),
    Record(Shape),
    Closure,
    Data,
}

/// What holds at the point that is being written.
#[derive(Default)]
pub(super) struct Facts {
    known: HashMap<Operand, Vec<Fact>>,
    /// The operands that facts were added to, in order.
    added: Vec<Operand>,
}

impl Facts {
    fn holds(&self, value: Operand, wanted: Fact) -> bool {
        let implies = |&fact: &Fact| match (fact, wanted) {
            (Fact::Is(kind), Fact::Data) => {
                !matches!(kind, Kind::Pair | Kind::Inl | Kind::Inr | Kind::Map)
            }
            _ => fact == wanted,
        };
        self.known
            .get(&value)
            .is_some_and(|facts| facts.iter().any(implies))
    }

    fn add(&mut self, value: Operand, fact: Fact) {
        self.known.entry(value).or_default().push(fact);
        self.added.push(value);
    }

    /// Forgets a local's facts, since it is about to hold another value.
    pub fn forget(&mut self, local: Operand) {
        self.known.remove(&local);
    }
}

impl<'p> Body<'_, 'p> {
    /// Runs `write` with one more fact, and then forgets everything that it found out.
    pub fn assuming(&mut self, fact: Option<(Operand, Fact)>, write: impl FnOnce(&mut Self)) {
        let before = self.facts.added.len();
        if let Some((value, fact)) = fact {
            self.facts.add(value, fact);
        }
        write(self);
        let Facts { known, added } = &mut self.facts;
        for value in added.drain(before..) {
            known.get_mut(&value).and_then(Vec::pop);
        }
    }

    /// Notes what the form of `expr` says of its value.
    pub fn note_result(&mut self, value: Operand, expr: &Expr) {
        let fact = match expr {
            Expr::Lambda(_) => Fact::Closure,
            Expr::Prim(Prim::Record(shape), _) => Fact::Record(*shape),
            Expr::Prim(prim, _) => Fact::Is(match prim {
                Prim::Pair => Kind::Pair,
                Prim::Add | Prim::Sub | Prim::Mul | Prim::Div | Prim::Mod => Kind::Int,
                Prim::BagAdd | Prim::BagRemove | Prim::BagAppend | Prim::BagOfList => Kind::Bag,
                Prim::SetAdd | Prim::SetRemove => Kind::Set,
                Prim::MapPut | Prim::MapRemove => Kind::Map,
                _ if self.is_test(expr) => Kind::Bool,
                _ => return,
            }),
            _ => return,
        };
        self.facts.add(value, fact);
    }

    /// Faults unless `fact` is true of `value`.
    pub fn check(&mut self, value: Operand, fact: Fact) {
        let promised = matches!(fact, Fact::Data | Fact::Is(Kind::Bool));
        if self.analysis.author == Author::Runtime
            || (promised && self.analysis.program.typed)
            || self.facts.holds(value, fact)
        {
            return;
        }
        let image = &self.compiler.output.image;
        match (value, fact) {
            (Operand::Const(constant), Fact::Data) if image.is_unique(constant) => {}
            (Operand::Const(constant), Fact::Is(kind @ (Kind::Bag | Kind::Set | Kind::Map)))
                if constant == image.empty(kind) => {}
            (_, Fact::Data) => {
                self.push_is_compound(value);
                emit!(self, "if {value}");
                self.helper("need_data");
                emit!(self, "end");
            }
            _ => {
                self.push_test(value, fact);
                emit!(self, "i32.eqz br_if $trap");
            }
        }
        self.facts.add(value, fact);
    }

    /// Evaluates `expr`, and faults unless `fact` is true of it.
    pub fn checked(&mut self, expr: &'p Expr, fact: Fact) -> Operand {
        let value = self.operand(expr);
        self.check(value, fact);
        value
    }

    /// Pushes 1 if `value` is neither a small integer nor an atom, and otherwise 0.
    pub fn push_is_compound(&mut self, value: Operand) {
        let bound = self.compiler.output.image.atom_bound();
        emit!(self, "{value} {value} i32.const {bound} i32.ge_u i32.and");
    }

    /// Pushes 1 if `fact` is true of `value`, and otherwise 0.
    pub fn push_test(&mut self, value: Operand, fact: Fact) {
        let of_kind = |kind| header(kind, 0);
        match fact {
            Fact::Is(Kind::Unit) => emit!(self, "{value} i32.const {UNIT} i32.eq"),
            Fact::Is(Kind::Bool) => emit!(
                self,
                "{value} i32.const {FALSE} i32.sub i32.const -9 i32.and i32.eqz"
            ),
            Fact::Is(Kind::Int) => {
                self.push_has_header(value, "load8_u", raw_header(Kind::Int) & 0xff);
                emit!(self, "{value} i32.const 1 i32.and i32.eqz i32.or");
            }
            Fact::Is(kind @ (Kind::Tok | Kind::Loc)) => {
                self.push_has_header(value, "load", raw_header(kind));
            }
            Fact::Is(Kind::Pair) => self.push_points(value, Pointer::Pair),
            Fact::Is(Kind::Inl) => self.push_points(value, Pointer::Inl),
            Fact::Is(Kind::Inr) => self.push_points(value, Pointer::Inr),
            Fact::Is(kind) => self.push_has_header(value, "load8_u", of_kind(kind as u32)),
            Fact::Closure => self.push_has_header(value, "load8_u", of_kind(CLOSURE)),
            // The runtime's records go by their kind alone, since a trie's branches vary in size.
            Fact::Record(shape) if self.analysis.author == Author::Runtime => {
                self.push_has_header(value, "load8_u", of_kind(shape.tag.into()));
            }
            Fact::Record(shape) => self.push_has_header(value, "load", self.header_of(shape)),
            Fact::Data => {
                emit!(self, "{value}");
                self.helper("is_data");
            }
        }
    }

    /// The header of a record. The tag of one of the runtime's records is its kind.
    pub fn header_of(&self, shape: Shape) -> u32 {
        match self.analysis.author {
            Author::User => record_header(shape),
            Author::Runtime => header(shape.tag.into(), shape.fields.into()),
        }
    }

    fn push_points(&mut self, value: Operand, pointer: Pointer) {
        let offset = pointer.word(0);
        emit!(
            self,
            "{value} i32.const {offset} i32.add i32.const 7 i32.and i32.eqz"
        );
    }

    /// A value with no header reads that of `unit` instead, which saves a branch.
    fn push_has_header(&mut self, value: Operand, load: &str, header: u32) {
        emit!(self, "{value} i32.const {UNIT}");
        self.push_points(value, Pointer::Boxed);
        let offset = Pointer::Boxed.word(0);
        emit!(
            self,
            "select i32.{load} offset={offset} i32.const {header} i32.eq"
        );
    }
}
