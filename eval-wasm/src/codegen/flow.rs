//! Evaluation order and control flow. An expression is compiled for where its value goes, so a
//! condition becomes branches and a call in tail position is seen to be one.

use std::fmt;

use bisim_ir::{Arm, Binding, Expr, Join, Kind, Prim};

use super::allocate::is_constructor;
use super::body::{Body, Operand};
use super::check::Fact;
use crate::layout::{FALSE, Pointer, TRUE};

/// The label of a block or a loop.
#[derive(Clone, Copy)]
pub(super) struct Block(pub u32);

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "${}", self.0)
    }
}

/// Where a jump goes, and where it leaves its arguments.
#[derive(Clone)]
pub(super) struct Target {
    pub block: Block,
    pub params: Vec<Operand>,
}

/// What becomes of an expression's value.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    /// It is the function's result.
    Return,
    /// It is the result of this block.
    Result(Block),
    /// It is a Boolean, which chooses the block to leave.
    Branch { yes: Block, no: Block },
}

/// Whether `expr` is compiled by [`Body::flow`] itself.
pub(super) fn is_control(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Let(..)
            | Expr::If(..)
            | Expr::Case(..)
            | Expr::Join(_)
            | Expr::Jump(..)
            | Expr::Fault(_)
    )
}

impl<'p> Body<'_, 'p> {
    /// Evaluates `expr`, and says where its value is.
    pub fn operand(&mut self, expr: &'p Expr) -> Operand {
        let placed = self.with_locals(|this| match expr {
            Expr::Var(var) if this.analysis.intrinsic(expr).is_none() => Some(this.variable(*var)),
            Expr::Const(value) => Some(this.compiler.constant(value.bytes())),
            _ if is_constructor(expr) => this.construct(expr).map(Operand::Const),
            _ => {
                this.push(expr);
                None
            }
        });
        placed.unwrap_or_else(|| {
            let local = self.pop();
            self.note_result(local, expr);
            local
        })
    }

    /// Evaluates expressions from left to right.
    pub fn operands(&mut self, exprs: &'p [Expr]) -> Vec<Operand> {
        exprs.iter().map(|expr| self.operand(expr)).collect()
    }

    /// Evaluates `expr` onto the stack.
    pub fn push(&mut self, expr: &'p Expr) {
        self.with_locals(|this| match expr {
            _ if is_control(expr) => {
                let done = this.new_block();
                emit!(this, "block {done} (result i32)");
                this.branch_of(expr, Destination::Result(done));
                emit!(this, "end");
            }
            _ if is_constructor(expr) => {
                if let Some(value) = this.construct(expr) {
                    emit!(this, "{}", Operand::Const(value));
                }
            }
            _ if this.is_test(expr) => {
                this.test(expr);
                emit!(this, "i32.const 3 i32.shl i32.const {FALSE} i32.add");
            }
            Expr::Call(function, arguments) => this.call(function, arguments),
            Expr::Prim(prim, operands) => this.primitive(*prim, operands),
            _ => match this.analysis.intrinsic(expr) {
                Some(global) => emit!(this, "global.get {global}"),
                None => {
                    let value = this.operand(expr);
                    emit!(this, "{value}");
                }
            },
        });
    }

    /// Evaluates `expr` and leaves for its destination. Control never reaches what is written next.
    pub fn flow(&mut self, expr: &'p Expr, to: Destination) {
        self.with_locals(|this| match (expr, to) {
            (Expr::Let(bindings, body), _) => {
                bindings.iter().for_each(|binding| this.binding(binding));
                this.flow(body, to);
            }
            (Expr::If(condition, then, otherwise), _) => {
                this.conditional(condition, then, otherwise, to);
            }
            (Expr::Case(subject, left, right), _) => this.case(subject, left, right, to),
            (Expr::Join(join), _) => this.join(join, to),
            (Expr::Jump(label, arguments), _) => this.jump(&this.joins[label].clone(), arguments),
            (Expr::Fault(reason), _) => {
                let reason = this.compiler.output.image.text(reason.as_bytes());
                emit!(this, "i32.const {reason} global.set $reason unreachable");
            }
            (Expr::Call(function, arguments), Destination::Return)
                if this.analysis.intrinsic(function).is_none() =>
            {
                this.tail_call(function, arguments);
            }
            (_, Destination::Return) => {
                this.push(expr);
                emit!(this, "return");
            }
            (_, Destination::Result(block)) => {
                this.push(expr);
                emit!(this, "br {block}");
            }
            (_, Destination::Branch { yes, no }) => this.decide(expr, yes, no),
        });
    }

    /// Like [`Self::flow`], for code that not every path runs: what it finds out is then forgotten.
    fn branch_of(&mut self, expr: &'p Expr, to: Destination) {
        self.assuming(None, |this| this.flow(expr, to));
    }

    pub fn binding(&mut self, binding: &'p Binding) {
        match binding {
            Binding::Value(var, Expr::Lambda(lambda)) => self.bind_functions(&[(*var, lambda)]),
            Binding::Value(var, expr) => {
                let value = self.operand(expr);
                self.bind(*var, value);
            }
            Binding::Rec(functions) => {
                let functions: Vec<_> = functions.iter().map(|(var, f)| (*var, f)).collect();
                self.bind_functions(&functions);
            }
        }
    }

    fn decide(&mut self, condition: &'p Expr, yes: Block, no: Block) {
        match condition {
            Expr::Const(value) if self.compiler.constant(value.bytes()) == Operand::Const(TRUE) => {
                emit!(self, "br {yes}");
            }
            Expr::Const(value)
                if self.compiler.constant(value.bytes()) == Operand::Const(FALSE) =>
            {
                emit!(self, "br {no}");
            }
            Expr::Prim(Prim::Not, operands) => {
                self.flow(&operands[0], Destination::Branch { yes: no, no: yes });
            }
            _ => {
                self.test(condition);
                emit!(self, "br_if {yes} br {no}");
            }
        }
    }

    fn conditional(
        &mut self,
        condition: &'p Expr,
        then: &'p Expr,
        otherwise: &'p Expr,
        to: Destination,
    ) {
        if let Expr::Prim(Prim::Not, operands) = condition {
            return self.conditional(&operands[0], otherwise, then, to);
        }
        let fact = if is_control(condition) {
            let (yes, no) = (self.new_block(), self.new_block());
            emit!(self, "block {no} block {yes}");
            self.branch_of(condition, Destination::Branch { yes, no });
            emit!(self, "end");
            None
        } else {
            let fact = self.test(condition);
            emit!(self, "if");
            fact
        };
        self.assuming(fact, |this| this.flow(then, to));
        emit!(self, "end");
        self.flow(otherwise, to);
    }

    fn case(&mut self, subject: &'p Expr, left: &'p Arm, right: &'p Arm, to: Destination) {
        let subject = self.operand(subject);
        self.push_test(subject, Fact::Is(Kind::Inl));
        emit!(self, "if");
        self.assuming(None, |this| this.arm(subject, Pointer::Inl, left, to));
        emit!(self, "end");
        // Nothing is read from a subject whose contents go unused, so a promise is enough there.
        if self.analysis.is_used(right.var) || !self.analysis.program.typed {
            self.check(subject, Fact::Is(Kind::Inr));
        }
        self.arm(subject, Pointer::Inr, right, to);
    }

    fn arm(&mut self, subject: Operand, side: Pointer, arm: &'p Arm, to: Destination) {
        self.with_locals(|this| {
            if this.analysis.is_used(arm.var) {
                emit!(this, "{subject} i32.load offset={}", side.word(0));
                let contents = this.pop();
                this.bind(arm.var, contents);
            }
            this.flow(&arm.body, to);
        });
    }

    fn join(&mut self, join: &'p Join, to: Destination) {
        let params: Vec<_> = join.params.iter().map(|_| self.new_local()).collect();
        for (&var, &local) in join.params.iter().zip(&params) {
            self.bind(var, local);
        }
        let block = self.new_block();
        self.joins.insert(join.label, Target { block, params });
        emit!(self, "block {block}");
        self.branch_of(&join.entry, to);
        emit!(self, "end");
        if self.analysis.loops(join.label) {
            emit!(self, "loop {block}");
            self.tick();
            self.flow(&join.body, to);
            emit!(self, "end unreachable");
        } else {
            self.flow(&join.body, to);
        }
    }

    pub fn jump(&mut self, target: &Target, arguments: &'p [Expr]) {
        let arguments = self.operands(arguments);
        let moves = arguments.iter().zip(&target.params);
        let moves: Vec<_> = moves.filter(|(from, to)| from != to).collect();
        // Going through the stack reads every argument before any parameter changes.
        for (from, _) in &moves {
            emit!(self, "{from}");
        }
        for (_, to) in moves.into_iter().rev() {
            self.pop_into(*to);
        }
        emit!(self, "br {}", target.block);
    }
}
