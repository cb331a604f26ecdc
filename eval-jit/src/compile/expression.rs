//! Translates expressions and control flow. Each expression is told where its result goes, so that
//! conditions become branches, joins become blocks, and calls in tail position replace the frame.

use bisim_ir::{Arm, Binding, Expr, Join, Label, Prim};
use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use super::analysis::members;
use super::closures::Frame;
use super::emit::Emitter;
use super::objects::{Facts, Operand};
use super::unit::{Imports, LINK, Unit};
use crate::runtime::word::{Word, tag};
use crate::runtime::{SLACK, offset};

/// A block that several places may go to.
#[derive(Clone, Copy)]
pub struct Target(usize);

struct Arrivals {
    block: Block,
    count: usize,
    /// The least room with which any arrives.
    room: usize,
    /// A flag that was true on the last arrival.
    flag: Option<Value>,
}

/// Where the result of an expression goes.
#[derive(Clone, Copy)]
pub enum Destination {
    /// To the caller.
    Return,
    /// To the parameter of a block.
    Merge(Target),
    /// It is a condition: to the first block if true, and to the second if false.
    Branch(Target, Target),
}

/// The translation of one function.
///
/// Methods that give an `Option` give `None` if the expression never has a value. Their block has
/// then been ended, as it always has after a method that takes a [`Destination`].
pub struct Translator<'f, 'p> {
    pub unit: &'f mut Unit<'p>,
    pub emit: Emitter<'f>,
    pub facts: Facts,
    /// Absent in the function that links.
    pub frame: Option<Frame>,
    targets: Vec<Arrivals>,
    joins: HashMap<Label, Target>,
}

impl<'f, 'p> Translator<'f, 'p> {
    pub fn new(unit: &'f mut Unit<'p>, emit: Emitter<'f>) -> Self {
        Self {
            unit,
            emit,
            facts: Facts::default(),
            frame: None,
            targets: Vec::new(),
            joins: HashMap::new(),
        }
    }

    /// Writes the function that evaluates the globals and the operands of the machine.
    pub fn link(unit: &'f mut Unit<'p>, imports: &'f mut Imports, function: &'f mut Function) {
        let (emit, _) = Emitter::new(imports, function, LINK, CallConv::Tail, 1);
        let mut translator = Self::new(unit, emit);
        if translator.globals().is_some() {
            translator.deliver(Operand::Static(Word::UNIT), Destination::Return);
        }
        translator.emit.finish();
    }

    fn globals(&mut self) -> Option<()> {
        let program = self.unit.program;
        let start = self.facts.mark();
        for global in &program.globals {
            self.binding(global)?;
            if let Binding::Value(var, _) = *global {
                let value = self.unit.variables[var.index()];
                if !value.is_everywhere() {
                    let index = self.unit.new_global();
                    self.set_global(index, value);
                    self.unit.variables[var.index()] = Operand::Global(index);
                }
            }
            self.facts.forget(start);
        }
        let Expr::Class(_, functions) = &program.main else {
            unreachable!("the program is fused")
        };
        for (index, function) in functions.iter().enumerate() {
            let function = self.value(function)?;
            self.set_global(index, function);
        }
        Some(())
    }

    fn set_global(&mut self, index: usize, value: Operand) {
        let word = self.word(value);
        let globals = self.emit.register(offset::GLOBALS);
        self.emit.store(globals, index, word);
    }

    /// A new target that takes so many words.
    pub fn target(&mut self, words: usize) -> Target {
        self.targets.push(Arrivals {
            block: self.emit.block(words),
            count: 0,
            room: usize::MAX,
            flag: None,
        });
        Target(self.targets.len() - 1)
    }

    /// The block of `target`, for an instruction that goes there from here.
    pub fn arrive(&mut self, target: Target) -> Block {
        let arrivals = &mut self.targets[target.0];
        arrivals.count += 1;
        arrivals.room = arrivals.room.min(self.emit.room);
        arrivals.block
    }

    /// Ends the block by going to `target`.
    pub fn goto(&mut self, target: Target, arguments: &[Operand]) {
        let arguments = self.words(arguments);
        let block = self.arrive(target);
        self.emit.jump(block, &arguments);
    }

    /// Ends the block with a branch on `flag`.
    pub fn fork(&mut self, flag: Value, yes: Target, no: Target) {
        self.targets[yes.0].flag = Some(flag);
        let (yes, no) = (self.arrive(yes), self.arrive(no));
        self.emit.branch(flag, yes, no);
    }

    /// Goes on at `target`, if anything goes there, and gives its parameters.
    pub fn land(&mut self, target: Target) -> Option<Vec<Value>> {
        let arrivals = &self.targets[target.0];
        match (arrivals.count, arrivals.flag) {
            (0, _) => return None,
            (1, Some(flag)) => self.facts.assume(flag),
            _ => {}
        }
        self.emit.room = arrivals.room;
        Some(self.emit.switch_to(arrivals.block).to_vec())
    }

    /// Translates what follows `target`. What is learnt there holds nowhere else.
    fn arm(&mut self, target: Target, translate: impl FnOnce(&mut Self, Vec<Value>)) {
        let mark = self.facts.mark();
        if let Some(params) = self.land(target) {
            translate(self, params);
        }
        self.facts.forget(mark);
    }

    /// Evaluates `expr`, and goes on.
    pub fn value(&mut self, expr: &'p Expr) -> Option<Operand> {
        match expr {
            Expr::Var(var) => Some(self.variable(*var)),
            Expr::Const(value) => Some(self.unit.constant(value)),
            Expr::Lambda(lambda) => Some(self.define(&[(None, lambda)])),
            Expr::Let(bindings, body) => {
                bindings.iter().try_for_each(|each| self.binding(each))?;
                self.value(body)
            }
            Expr::Call(function, arguments) => self.call(function, arguments, false),
            Expr::Prim(prim, operands) => {
                let operands = self.values(operands)?;
                Some(self.primitive(*prim, &operands))
            }
            Expr::If(..) | Expr::Case(..) | Expr::Join(_) | Expr::Fault(_) => {
                let merge = self.target(1);
                self.expr(expr, Destination::Merge(merge));
                Some(Operand::Word(self.land(merge)?[0]))
            }
            Expr::Jump(..) => unreachable!("a jump is in tail position"),
            Expr::Class(..) => unreachable!("the program is fused"),
        }
    }

    /// Evaluates `exprs` from left to right.
    pub fn values(&mut self, exprs: &'p [Expr]) -> Option<Vec<Operand>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn binding(&mut self, binding: &'p Binding) -> Option<()> {
        match members(binding) {
            Ok(members) => _ = self.define(&members),
            Err((var, expr)) => self.unit.variables[var.index()] = self.value(expr)?,
        }
        Some(())
    }

    /// Evaluates `expr`, and sends its result `to` its destination.
    pub fn expr(&mut self, expr: &'p Expr, to: Destination) {
        self.try_expr(expr, to);
    }

    fn try_expr(&mut self, expr: &'p Expr, to: Destination) -> Option<()> {
        match (expr, to) {
            (Expr::Let(bindings, body), _) => {
                bindings.iter().try_for_each(|each| self.binding(each))?;
                self.expr(body, to);
            }
            (Expr::If(condition, then, otherwise), _) => {
                let (yes, no) = (self.target(0), self.target(0));
                self.expr(condition, Destination::Branch(yes, no));
                self.arm(yes, |this, _| this.expr(then, to));
                self.arm(no, |this, _| this.expr(otherwise, to));
            }
            (Expr::Case(subject, left, right), _) => {
                let subject = self.value(subject)?;
                self.case(subject, left, right, to);
            }
            (Expr::Join(join), _) => self.join(join, to),
            (Expr::Jump(label, arguments), _) => {
                let arguments = self.values(arguments)?;
                self.goto(self.joins[label], &arguments);
            }
            (Expr::Fault(reason), _) => self.emit.fault(reason),
            (Expr::Call(function, arguments), Destination::Return) => {
                self.call(function, arguments, true);
            }
            (Expr::Prim(Prim::Not, operands), Destination::Branch(yes, no)) => {
                self.expr(&operands[0], Destination::Branch(no, yes));
            }
            (
                Expr::Prim(prim @ (Prim::Eq | Prim::Lt | Prim::Le), operands),
                Destination::Branch(yes, no),
            ) => {
                let operands = self.values(operands)?;
                self.compare(*prim, operands[0], operands[1], yes, no);
            }
            _ => {
                let value = self.value(expr)?;
                self.deliver(value, to);
            }
        }
        Some(())
    }

    /// Sends `value` `to` its destination.
    pub fn deliver(&mut self, value: Operand, to: Destination) {
        match (to, value) {
            (Destination::Return, _) => {
                let word = self.word(value);
                self.emit.ret(word);
            }
            (Destination::Merge(target), _) => self.goto(target, &[value]),
            (Destination::Branch(target, _), Operand::Static(Word::TRUE))
            | (Destination::Branch(_, target), Operand::Static(Word::FALSE)) => {
                self.goto(target, &[]);
            }
            (Destination::Branch(yes, no), _) => {
                let flag = self.flag(value);
                self.fork(flag, yes, no);
            }
        }
    }

    fn case(&mut self, subject: Operand, left: &'p Arm, right: &'p Arm, to: Destination) {
        let (yes, no) = (self.target(0), self.target(0));
        let is_left = self.has_stamp(subject, tag::INL.into());
        self.deliver(is_left, Destination::Branch(yes, no));
        for (target, side, arm) in [(yes, tag::INL, left), (no, tag::INR, right)] {
            self.arm(target, |this, _| {
                let contents = this.project(subject, side.into(), 0, "expected an injection");
                this.unit.variables[arm.var.index()] = contents;
                this.expr(&arm.body, to);
            });
        }
    }

    fn join(&mut self, join: &'p Join, to: Destination) {
        let target = self.target(join.params.len());
        self.joins.insert(join.label, target);
        self.expr(&join.entry, to);
        self.arm(target, |this, words| {
            for (param, word) in join.params.iter().zip(words) {
                this.unit.variables[param.index()] = Operand::Word(word);
            }
            match this.unit.analysis.is_loop(join.label) {
                true => this.repeat(join, target, to),
                false => this.expr(&join.body, to),
            }
        });
    }

    /// Translates the body of a loop that starts at `head`. Going round counts as work.
    fn repeat(&mut self, join: &'p Join, head: Target, to: Destination) {
        // Counting also renews the room. If there is little, do it first, or the body would check again.
        if self.emit.room < SLACK / 2 {
            self.emit.tick();
            return self.expr(&join.body, to);
        }
        self.emit.room = self.emit.room.min(SLACK);
        let again = self.target(join.params.len());
        self.joins.insert(join.label, again);
        self.expr(&join.body, to);
        self.arm(again, |this, words| {
            this.emit.tick();
            let head = this.arrive(head);
            this.emit.jump(head, &words);
        });
    }
}
