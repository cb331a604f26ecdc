//! Application and recursion. Nuprl's functions take one argument. Known ones are inlined, and a
//! `fix` becomes a `rec` that takes all its arguments at once.

use bisim_ir::{Binding, Expr, Lambda, Prim, Var};

use super::known::{Form, Known};
use super::problem::Result;
use super::term::Subterm;
use super::unfold::{Meaning, Scope, Unfolder};
use crate::config::nuprl_bool;

/// A function is inlined at its first call. It is inlined again if that took at most this many terms.
const CHEAP_TERMS: usize = 64;
/// No function is inlined more often, which ends the unrolling of one that is applied to itself.
const MAX_INLININGS: u8 = 8;
/// After this many terms, a function is inlined only to keep an argument lazy.
const INLINING_TERMS: usize = 200_000;
/// A recursive function takes any further arguments one at a time.
const MAX_PARAMETERS: usize = 16;

/// A `lambda` and what its variables mean.
#[derive(Clone, Copy)]
pub(super) struct Closure<'a> {
    lambda: &'a Subterm<'a>,
    scope: Scope,
    inlined: u8,
    cheap: bool,
}

/// A function that waits for more arguments.
#[derive(Clone)]
pub(super) struct Partial {
    pub callee: Callee,
    given: Vec<Known>,
}

#[derive(Clone, Copy)]
pub(super) enum Callee {
    /// A `rec` and its number of parameters.
    Rec(Var, usize),
    /// Structural equality.
    Equality,
    /// `ycomb`, the older spelling of `fix`, which would never end if it were applied strictly.
    Fix,
}

impl<'a> Unfolder<'a> {
    pub fn callee(&mut self, callee: Callee) -> Known {
        self.know(Form::Partial(Partial {
            callee,
            given: Vec::new(),
        }))
    }

    pub fn lambda(
        &mut self,
        lambda: &'a Subterm<'a>,
        scope: Scope,
        mut arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        let Some(argument) = arguments.pop() else {
            return Ok(self.know(Form::Closure(Closure {
                lambda,
                scope,
                inlined: 0,
                cheap: false,
            })));
        };
        let scope = self.extend(scope, lambda.binders[0], argument);
        self.evaluate(&lambda.body, scope, arguments)
    }

    /// Applies `function` to `arguments`, the last first.
    pub fn apply(&mut self, mut function: Known, mut arguments: Vec<Meaning<'a>>) -> Result<Known> {
        while let Some(&argument) = arguments.last() {
            if let Some(closure) = self.closure_to_inline(function, &arguments) {
                let before = self.spent;
                let result = self.lambda(closure.lambda, closure.scope, arguments)?;
                let cheap = self.spent - before <= CHEAP_TERMS;
                if let Form::Closure(closure) = self.form(function) {
                    closure.cheap = cheap;
                }
                return Ok(result);
            }
            arguments.pop();
            let argument = self.force(argument)?;
            function = self.call(function, argument)?;
        }
        Ok(function)
    }

    fn closure_to_inline(
        &mut self,
        function: Known,
        arguments: &[Meaning<'a>],
    ) -> Option<Closure<'a>> {
        let affordable = self.spent < INLINING_TERMS;
        let Form::Closure(closure) = self.form(function) else {
            return None;
        };
        let keeps_laziness = arguments
            .iter()
            .any(|argument| matches!(argument, Meaning::Delayed(_)));
        let pays = affordable && (closure.inlined == 0 || closure.cheap);
        (closure.inlined < MAX_INLININGS && (pays || keeps_laziness)).then(|| {
            closure.inlined += 1;
            closure.cheap = false;
            *closure
        })
    }

    fn call(&mut self, function: Known, argument: Known) -> Result<Known> {
        let Form::Partial(mut partial) = self.form(function).clone() else {
            let call = Expr::call(self.operand(function)?, [self.operand(argument)?]);
            return Ok(self.emit("result", call));
        };
        partial.given.push(argument);
        match (partial.callee, &partial.given[..]) {
            (Callee::Fix, _) => self.fix(argument, Vec::new()),
            (Callee::Equality, &[left, right]) => self.equal(left, right),
            (Callee::Rec(function, arity), given) if given.len() == arity => {
                let call = Expr::call(self.code.mention(function), self.operands(given)?);
                Ok(self.emit("result", call))
            }
            _ => Ok(self.know(Form::Partial(partial))),
        }
    }

    /// Structural equality, as a Boolean of Nuprl.
    pub fn equal(&mut self, left: Known, right: Known) -> Result<Known> {
        let test = self.prim(Prim::Eq, &[left, right])?;
        Ok(self.emit(
            "equal",
            Expr::branch(test, nuprl_bool(true).into(), nuprl_bool(false).into()),
        ))
    }

    /// A function of one parameter, as IR.
    pub fn function(
        &mut self,
        hint: &str,
        body: impl FnOnce(&mut Self, Known) -> Result<Known>,
    ) -> Result<Expr> {
        let (parameter, argument) = self.unknown(hint);
        Ok(Expr::lambda(
            [parameter],
            self.block(|this| body(this, argument))?,
        ))
    }

    pub fn make_closure(&mut self, Closure { lambda, scope, .. }: Closure<'a>) -> Result<Expr> {
        self.function(lambda.binders[0], |this, argument| {
            this.enter(lambda, scope, &[argument], Vec::new())
        })
    }

    pub fn make_partial(&mut self, partial: Known) -> Result<Expr> {
        self.function("next", |this, argument| this.call(partial, argument))
    }

    /// `fix(generator)`, applied to `arguments`.
    pub fn fix(&mut self, generator: Known, mut arguments: Vec<Meaning<'a>>) -> Result<Known> {
        let (name, hints) = match *self.form(generator) {
            Form::Closure(Closure { lambda, .. }) => {
                let lambdas = lambda.body.leading_lambdas().take(MAX_PARAMETERS);
                (lambda.binders[0], lambdas.map(|(name, _)| name).collect())
            }
            // Only the generator's caller could tell what it makes, so take it for a function.
            _ => ("fix", vec!["x"]),
        };
        // A body that chooses between functions takes their arguments too, if the caller has them.
        let arity = hints.len().max(arguments.len().min(MAX_PARAMETERS));
        let function = self.code.var(name);
        let (params, values): (Vec<_>, Vec<_>) = (0..arity)
            .map(|index| self.unknown(hints.get(index).unwrap_or(&"x")))
            .unzip();
        let itself = |this: &mut Self| match arity {
            0 => Meaning::Recursion(function),
            _ => Meaning::Value(this.callee(Callee::Rec(function, arity))),
        };
        let body = self.block(|this| {
            let mut arguments: Vec<_> = values.into_iter().rev().map(Meaning::Value).collect();
            arguments.push(itself(this));
            match *this.form(generator) {
                Form::Closure(Closure { lambda, scope, .. }) => {
                    this.lambda(lambda, scope, arguments)
                }
                _ => this.apply(generator, arguments),
            }
        })?;
        let result = if self.code.is_mentioned(function) || arguments.len() < arity {
            self.code
                .push(Binding::Rec(vec![(function, Lambda { params, body })]));
            let itself = itself(self);
            self.force(itself)?
        } else {
            // It never recurs, like a `list_ind` that only looks at the first cell.
            for (parameter, argument) in params.into_iter().zip(
                arguments
                    .split_off(arguments.len() - arity)
                    .into_iter()
                    .rev(),
            ) {
                let argument = self.force(argument)?;
                let argument = self.operand(argument)?;
                self.code.push(Binding::Value(parameter, argument));
            }
            self.emit("result", body)
        };
        self.apply(result, arguments)
    }
}
