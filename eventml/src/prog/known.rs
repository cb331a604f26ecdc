//! What is known of a value at link time, and the IR that makes it when run time needs it.

use bisim_ir::value::View;
use bisim_ir::{Expr, Kind, Prim, Value, Var};

use super::code::BlockId;
use super::functions::{Callee, Closure, Partial};
use super::problem::Result;
use super::unfold::Unfolder;
use super::{MAX_BLOCK_NESTING, with_stack};

/// Each enclosing constructor copies a constant, so only small ones are merged.
const MERGED_BYTES: usize = 256;

/// A value that has been computed, or that costs nothing to compute.
#[derive(Clone, Copy)]
pub(super) struct Known(usize);

#[derive(Clone)]
pub(super) enum Form<'a> {
    Constant(Value),
    /// Nothing is known but the variable that holds it.
    Variable(Var),
    Pair(Known, Known),
    Injection(Side, Known),
    Closure(Closure<'a>),
    Partial(Partial),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
}

pub(super) struct Node<'a> {
    form: Form<'a>,
    /// Where the value arose. If it has to exist at run time it is made there, and only once.
    home: BlockId,
    made: Option<Var>,
}

impl<'a> Unfolder<'a> {
    pub fn know(&mut self, form: Form<'a>) -> Known {
        self.nodes.push(Node {
            form,
            home: self.code.here(),
            made: None,
        });
        Known(self.nodes.len() - 1)
    }

    pub fn form(&mut self, value: Known) -> &mut Form<'a> {
        &mut self.nodes[value.0].form
    }

    pub fn constant(&mut self, value: Value) -> Known {
        self.know(Form::Constant(value))
    }

    /// The value of `expr`, which is evaluated at this point.
    pub fn emit(&mut self, hint: &str, expr: Expr) -> Known {
        let var = self.code.bind(hint, expr);
        self.know(Form::Variable(var))
    }

    /// A variable that the caller will bind, and its value.
    pub fn unknown(&mut self, hint: &str) -> (Var, Known) {
        let var = self.code.var(hint);
        (var, self.know(Form::Variable(var)))
    }

    fn small_constant(&self, value: Known) -> Option<&Value> {
        match &self.nodes[value.0].form {
            Form::Constant(constant) if constant.bytes().len() <= MERGED_BYTES => Some(constant),
            _ => None,
        }
    }

    pub fn pair(&mut self, first: Known, second: Known) -> Known {
        match (self.small_constant(first), self.small_constant(second)) {
            (Some(first), Some(second)) => self.constant(Value::pair(first, second)),
            _ => self.know(Form::Pair(first, second)),
        }
    }

    pub fn inject(&mut self, side: Side, contents: Known) -> Known {
        match (side, self.small_constant(contents)) {
            (Side::Left, Some(contents)) => self.constant(Value::inl(contents)),
            (Side::Right, Some(contents)) => self.constant(Value::inr(contents)),
            (_, None) => self.know(Form::Injection(side, contents)),
        }
    }

    /// The halves of a pair, or code that faults if `value` is none.
    pub fn halves(&mut self, value: Known, hints: [&str; 2]) -> Result<[Known; 2]> {
        if let Form::Pair(first, second) = *self.form(value) {
            return Ok([first, second]);
        }
        if let Some((first, second)) = self
            .small_constant(value)
            .and_then(|pair| pair.as_ref().as_pair())
        {
            return Ok([first.to_value(), second.to_value()].map(|half| self.constant(half)));
        }
        let first = self.prim(Prim::Fst, &[value])?;
        let second = self.prim(Prim::Snd, &[value])?;
        Ok([self.emit(hints[0], first), self.emit(hints[1], second)])
    }

    /// The side and the contents of `value`, if it is known to be an injection.
    pub fn injection(&mut self, value: Known) -> Option<(Side, Known)> {
        if let Form::Injection(side, contents) = *self.form(value) {
            return Some((side, contents));
        }
        let (side, contents) = match self.small_constant(value)?.view() {
            View::Inl(contents) => (Side::Left, contents.to_value()),
            View::Inr(contents) => (Side::Right, contents.to_value()),
            _ => return None,
        };
        Some((side, self.constant(contents)))
    }

    /// Whether `value` is of this kind, if that is known.
    pub fn has_kind(&mut self, value: Known, kind: Kind) -> Option<bool> {
        Some(match self.form(value) {
            Form::Variable(_) => return None,
            Form::Constant(constant) => kind == constant.as_ref().kind(),
            Form::Pair(..) => kind == Kind::Pair,
            Form::Injection(Side::Left, _) => kind == Kind::Inl,
            Form::Injection(Side::Right, _) => kind == Kind::Inr,
            Form::Closure(_) | Form::Partial(_) => false,
        })
    }

    pub fn prim(&mut self, prim: Prim, operands: &[Known]) -> Result<Expr> {
        Ok(Expr::Prim(prim, self.operands(operands)?))
    }

    pub fn operands(&mut self, values: &[Known]) -> Result<Vec<Expr>> {
        values.iter().map(|&value| self.operand(value)).collect()
    }

    /// A constant or a variable that holds `value` at run time.
    pub fn operand(&mut self, value: Known) -> Result<Expr> {
        if let Some(constant) = self.small_constant(value) {
            return Ok(constant.clone().into());
        }
        let node = &self.nodes[value.0];
        let var = match (&node.form, node.made) {
            (&Form::Variable(var), _) | (_, Some(var)) => var,
            (
                Form::Partial(Partial {
                    callee: Callee::Rec(var, 1),
                    ..
                }),
                _,
            ) => *var,
            _ => {
                let inner = self.code.suspend_inside(node.home);
                self.spend(inner.len() / 64)?;
                let (hint, expr) = with_stack(|| self.make(value))?;
                let var = self.code.bind(hint, expr);
                self.code.resume(inner);
                *self.nodes[value.0].made.insert(var)
            }
        };
        Ok(self.code.mention(var))
    }

    fn make(&mut self, value: Known) -> Result<(&'static str, Expr)> {
        Ok(match self.form(value).clone() {
            Form::Constant(constant) => ("constant", constant.into()),
            Form::Variable(var) => ("copy", self.code.mention(var)),
            Form::Pair(first, second) => ("pair", self.prim(Prim::Pair, &[first, second])?),
            Form::Injection(Side::Left, contents) => ("left", self.prim(Prim::Inl, &[contents])?),
            Form::Injection(Side::Right, contents) => ("right", self.prim(Prim::Inr, &[contents])?),
            Form::Closure(closure) => ("function", self.make_closure(closure)?),
            Form::Partial(_) => ("partial", self.make_partial(value)?),
        })
    }

    /// The code of a branch or of a function's body.
    pub fn block(&mut self, result: impl FnOnce(&mut Self) -> Result<Known>) -> Result<Expr> {
        if self.code.depth() > MAX_BLOCK_NESTING {
            return Err(self.too_deep(format!(
                "functions and branches are nested more than {MAX_BLOCK_NESTING} levels deep here"
            )));
        }
        self.code.open();
        let result = result(self)?;
        let result = self.operand(result)?;
        Ok(self.code.close(result))
    }
}
