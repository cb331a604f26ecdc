//! The primitives that neither build an object nor do arithmetic.

use bisim_ir::{Expr, Kind, Prim};

use super::body::{Body, Operand};
use super::check::Fact;
use crate::layout::{Pointer, TRUE};

impl<'p> Body<'_, 'p> {
    /// Whether `expr` gives a Boolean that [`Self::test`] never has to make.
    pub fn is_test(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Prim(prim, _) => matches!(
                prim,
                Prim::Lt
                    | Prim::Le
                    | Prim::Eq
                    | Prim::Not
                    | Prim::Is(_)
                    | Prim::IsRecord(_)
                    | Prim::IsData
            ),
            Expr::Call(function, _) => {
                matches!(self.analysis.intrinsic(function), Some("$same" | "$less"))
            }
            _ => false,
        }
    }

    /// Evaluates a condition onto the stack, as 0 or 1. Gives what is known if it is 1.
    pub fn test(&mut self, condition: &'p Expr) -> Option<(Operand, Fact)> {
        let (fact, subject) = match condition {
            Expr::Prim(Prim::Is(kind), operands) => (Fact::Is(*kind), &operands[0]),
            Expr::Prim(Prim::IsRecord(shape), operands) => (Fact::Record(*shape), &operands[0]),
            Expr::Prim(Prim::IsData, operands) => (Fact::Data, &operands[0]),
            _ => {
                self.with_locals(|this| this.plain_test(condition));
                return None;
            }
        };
        let value = self.with_locals(|this| {
            let value = this.operand(subject);
            this.push_test(value, fact);
            value
        });
        Some((value, fact))
    }

    fn plain_test(&mut self, condition: &'p Expr) {
        match condition {
            Expr::Prim(Prim::Not, operands) => {
                self.test(&operands[0]);
                emit!(self, "i32.eqz");
            }
            Expr::Prim(prim @ (Prim::Lt | Prim::Le | Prim::Eq), operands) => {
                let (a, b) = (self.operand(&operands[0]), self.operand(&operands[1]));
                match prim {
                    Prim::Lt => self.compare_integers("lt_s", a, b),
                    Prim::Le => self.compare_integers("le_s", a, b),
                    _ => self.equal(a, b),
                }
            }
            Expr::Call(function, arguments) if self.is_test(condition) => {
                self.call(function, arguments);
            }
            _ => {
                let value = self.checked(condition, Fact::Is(Kind::Bool));
                emit!(self, "{value} i32.const {TRUE} i32.eq");
            }
        }
    }

    fn equal(&mut self, a: Operand, b: Operand) {
        self.check(a, Fact::Data);
        self.check(b, Fact::Data);
        let image = &self.compiler.output.image;
        let unique = |value| matches!(value, Operand::Const(value) if image.is_unique(value));
        if unique(a) || unique(b) {
            return emit!(self, "{a} {b} i32.eq");
        }
        self.push_is_compound(a);
        emit!(self, "{b} i32.and");
        self.compare_or_call("eq", "differ", a, b);
    }

    /// Evaluates a primitive that is no test or constructor onto the stack.
    pub fn primitive(&mut self, prim: Prim, operands: &'p [Expr]) {
        let values = self.operands(operands);
        let (bag, set, map) = (
            Fact::Is(Kind::Bag),
            Fact::Is(Kind::Set),
            Fact::Is(Kind::Map),
        );
        let (needs, name): (&[Fact], _) = match prim {
            Prim::Add | Prim::Sub | Prim::Mul | Prim::Div | Prim::Mod => {
                return self.arithmetic(prim, values[0], values[1]);
            }
            Prim::Fst => return self.load(values[0], Fact::Is(Kind::Pair), Pointer::Pair.word(0)),
            Prim::Snd => return self.load(values[0], Fact::Is(Kind::Pair), Pointer::Pair.word(1)),
            Prim::Field(shape, index) => {
                let offset = Pointer::Boxed.word(1 + u32::from(index));
                return self.load(values[0], Fact::Record(shape), offset);
            }
            Prim::BagSize => return self.load(values[0], bag, Pointer::Boxed.word(1)),
            Prim::SetSize => return self.load(values[0], set, Pointer::Boxed.word(1)),
            Prim::MapSize => return self.load(values[0], map, Pointer::Boxed.word(1)),
            Prim::Words | Prim::Unwords => {
                emit!(self, "{}", values[0]);
                return self.helper(prim.name());
            }
            Prim::BagAdd | Prim::BagRemove | Prim::BagCount => (&[bag, Fact::Data], prim.name()),
            Prim::BagAppend => (&[bag, bag], prim.name()),
            Prim::BagOfList => (&[Fact::Data], prim.name()),
            Prim::BagList => (&[bag], prim.name()),
            Prim::SetAdd | Prim::SetRemove | Prim::SetHas => (&[set, Fact::Data], prim.name()),
            Prim::SetList => (&[set], Prim::BagList.name()),
            Prim::MapPut | Prim::MapRemove | Prim::MapGet => (&[map, Fact::Data], prim.name()),
            Prim::MapList => (&[map], prim.name()),
            _ => unreachable!("`{}` is a test or a constructor", prim.name()),
        };
        for (&value, &fact) in values.iter().zip(needs) {
            self.check(value, fact);
        }
        for value in values {
            emit!(self, "{value}");
        }
        let function = self.compiler.refer_to(self.compiler.library[name]);
        emit!(self, "call {function}");
    }

    fn load(&mut self, object: Operand, fact: Fact, offset: u32) {
        self.check(object, fact);
        emit!(self, "{object} i32.load offset={offset}");
    }
}
