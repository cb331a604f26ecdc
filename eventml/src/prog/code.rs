//! The IR under construction: a stack of open blocks, each a sequence of bindings.

use std::collections::HashMap;
use std::mem;

use bisim_ir::{Binding, Expr, Names, Prim, Value, Var};

use crate::config::nuprl_bool;

/// A function body or a branch. The outermost block holds the globals.
pub(super) struct Block {
    serial: usize,
    bindings: Vec<Binding>,
}

/// Names a block, also after it has been closed.
#[derive(Clone, Copy)]
pub(super) struct BlockId {
    depth: usize,
    serial: usize,
}

pub(super) struct Code {
    names: Names,
    /// How often each variable is mentioned.
    uses: Vec<u32>,
    open: Vec<Block>,
    opened: usize,
}

impl Code {
    pub fn new() -> Self {
        let mut code = Self {
            names: Names::default(),
            uses: Vec::new(),
            open: Vec::new(),
            opened: 0,
        };
        code.open();
        code
    }

    /// The names and the globals.
    pub fn finish(mut self) -> (Names, Vec<Binding>) {
        let globals = mem::take(self.bindings());
        (self.names, globals)
    }

    pub fn var(&mut self, hint: &str) -> Var {
        self.uses.push(0);
        self.names.var(if hint.is_empty() { "_" } else { hint })
    }

    pub fn mention(&mut self, var: Var) -> Expr {
        self.uses[var.index()] += 1;
        Expr::Var(var)
    }

    pub fn is_mentioned(&self, var: Var) -> bool {
        self.uses[var.index()] > 0
    }

    fn bindings(&mut self) -> &mut Vec<Binding> {
        &mut self
            .open
            .last_mut()
            .expect("the globals stay open")
            .bindings
    }

    pub fn push(&mut self, binding: Binding) {
        self.bindings().push(binding);
    }

    /// Evaluates `expr` at this point of the current block.
    pub fn bind(&mut self, hint: &str, expr: Expr) -> Var {
        let var = self.var(hint);
        self.push(Binding::Value(var, expr));
        var
    }

    pub fn here(&self) -> BlockId {
        let depth = self.open.len() - 1;
        BlockId {
            depth,
            serial: self.open[depth].serial,
        }
    }

    /// Whether the variables of `block` are in scope.
    pub fn sees(&self, block: BlockId) -> bool {
        self.open
            .get(block.depth)
            .is_some_and(|open| open.serial == block.serial)
    }

    /// Sets aside the blocks inside `block`, so that bindings go to it until [`Code::resume`].
    pub fn suspend_inside(&mut self, block: BlockId) -> Vec<Block> {
        self.open.split_off(block.depth + 1)
    }

    pub fn resume(&mut self, blocks: Vec<Block>) {
        self.open.extend(blocks);
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn open(&mut self) {
        self.opened += 1;
        self.open.push(Block {
            serial: self.opened,
            bindings: Vec::new(),
        });
    }

    /// Ends the current block. What it computes last moves to tail position, if that is its result.
    pub fn close(&mut self, mut result: Expr) -> Expr {
        let mut bindings = mem::take(self.bindings());
        self.open.pop();
        self.use_booleans(&mut bindings);
        if let (Expr::Var(wanted), Some(Binding::Value(var, last))) = (&result, bindings.last_mut())
            && wanted == var
        {
            result = mem::replace(last, Expr::unit());
            bindings.pop();
        }
        Expr::with_bindings(bindings, result)
    }

    /// Nuprl's Booleans are injections. One that is made only to be tested becomes a real Boolean.
    fn use_booleans(&mut self, bindings: &mut [Binding]) {
        let mut tested_once = HashMap::new();
        for index in 0..bindings.len() {
            let Binding::Value(var, expr) = &mut bindings[index] else {
                continue;
            };
            if self.uses[var.index()] == 1 && matches!(expr, Expr::If(..) | Expr::Case(..)) {
                tested_once.insert(*var, index);
            }
            if let Expr::Case(subject, left, right) = expr
                && let Expr::Var(tested) = **subject
                && !self.is_mentioned(left.var)
                && !self.is_mentioned(right.var)
                && let Some(&maker) = tested_once.get(&tested)
            {
                let [then, otherwise] =
                    [left, right].map(|arm| mem::replace(&mut arm.body, Expr::unit()));
                *expr = Expr::branch(tested.into(), then, otherwise);
                if let Binding::Value(_, made) = &mut bindings[maker] {
                    self.make_boolean(made);
                }
            }
        }
    }

    /// Changes `expr` to give whether its value is an `inl`. It still faults on what is no injection.
    fn make_boolean(&mut self, expr: &mut Expr) {
        let truth = |value| Expr::Const(Value::bool(value));
        let is = |expr: &Expr, value| matches!(expr, Expr::Const(constant) if *constant == nuprl_bool(value));
        match expr {
            _ if is(expr, true) => *expr = truth(true),
            _ if is(expr, false) => *expr = truth(false),
            Expr::If(condition, then, otherwise) if is(then, true) && is(otherwise, false) => {
                *expr = mem::replace(condition, Expr::unit());
            }
            Expr::If(condition, then, otherwise) if is(then, false) && is(otherwise, true) => {
                *expr = Expr::prim(Prim::Not, [mem::replace(&mut **condition, Expr::unit())]);
            }
            Expr::If(_, then, otherwise) => {
                self.make_boolean(then);
                self.make_boolean(otherwise);
            }
            Expr::Case(_, left, right) => {
                self.make_boolean(&mut left.body);
                self.make_boolean(&mut right.body);
            }
            Expr::Let(_, body) => self.make_boolean(body),
            Expr::Fault(_) => {}
            _ => {
                let subject = mem::replace(expr, Expr::unit());
                *expr = Expr::case(
                    subject,
                    (self.var(""), truth(true)),
                    (self.var(""), truth(false)),
                );
            }
        }
    }
}
