//! Turns curried functions into functions of several parameters.
//!
//! A function that is only a *value* takes its arguments one at a time. A *known* function takes
//! all its parameters at once, and giving it fewer costs nothing until it has to become a value.
//! Where a known function always calls a parameter with several arguments, it gets a function of
//! that many, so that `list_accum f` makes no closure for each element.

use std::rc::Rc;

use bisim_ir::{self as ir, Binding, MAX_ARITY, Var};

use super::Lowerer;
use super::folds::Fold;
use crate::source::Span;
use crate::typed::{Expr, ExprKind, Pattern, PatternKind, Primitive};

/// What an expression has been translated to: a value, or a function that awaits further arguments.
#[derive(Clone)]
pub(super) struct Operand<'c> {
    pub head: Head<'c>,
    /// Fewer arguments than `head` takes.
    pub given: Vec<ir::Expr>,
}

#[derive(Clone)]
pub(super) enum Head<'c> {
    Value(ir::Expr),
    Function(Function<'c>),
    /// With the place that its faults name.
    Primitive(Primitive, Span),
}

/// A known function.
#[derive(Clone)]
pub(super) struct Function<'c> {
    pub code: ir::Expr,
    /// For each parameter, how many arguments it is called with at once; 1 for a value.
    pub arities: Rc<[usize]>,
    pub origin: Origin<'c>,
}

#[derive(Clone, Copy)]
pub(super) enum Origin<'c> {
    Unknown,
    Written(Written<'c>),
    Fold(Fold),
}

/// The text of a function.
#[derive(Clone, Copy)]
pub(super) struct Written<'c> {
    pub parameters: &'c [Pattern],
    pub body: &'c Expr,
    /// Whether all that it mentions from outside is global.
    pub is_global: bool,
}

pub(super) enum Argument<'c> {
    Written(&'c Expr),
    Translated(Operand<'c>),
}

impl From<ir::Expr> for Operand<'_> {
    fn from(value: ir::Expr) -> Self {
        Self {
            head: Head::Value(value),
            given: Vec::new(),
        }
    }
}

impl<'c> From<Function<'c>> for Operand<'c> {
    fn from(function: Function<'c>) -> Self {
        Self {
            head: Head::Function(function),
            given: Vec::new(),
        }
    }
}

impl From<ir::Expr> for Argument<'_> {
    fn from(value: ir::Expr) -> Self {
        Self::Translated(value.into())
    }
}

impl Operand<'_> {
    /// `code`, which takes `arity` values at once.
    pub fn taking(arity: usize, code: ir::Expr) -> Self {
        match arity {
            1 => code.into(),
            _ => Function {
                code,
                arities: vec![1; arity].into(),
                origin: Origin::Unknown,
            }
            .into(),
        }
    }
}

impl<'c> Lowerer<'c> {
    /// Records how the locals of a definition are used.
    pub(super) fn note_demands(&mut self, definition: &Expr) {
        let mut pending = vec![(definition, 0)];
        while let Some((expr, arguments)) = pending.pop() {
            match &expr.kind {
                ExprKind::Local(local) => {
                    let fewest = self.demands.entry(*local).or_insert(MAX_ARITY);
                    *fewest = arguments.min(*fewest);
                }
                ExprKind::Apply(function, arguments) => {
                    pending.push((function, arguments.len()));
                    pending.extend(arguments.iter().map(|argument| (argument, 0)));
                }
                ExprKind::Class(combinator, operands) => {
                    let arity = |index| combinator.operand_arity(index, operands.len());
                    pending.extend(
                        operands
                            .iter()
                            .enumerate()
                            .map(|(index, operand)| (operand, arity(index))),
                    );
                }
                _ => pending.extend(expr.children().into_iter().map(|child| (child, 0))),
            }
        }
    }

    pub(super) fn arities(&self, parameters: &[Pattern]) -> Rc<[usize]> {
        let arity = |parameter: &Pattern| match parameter.kind {
            PatternKind::Bind(local) => self.demands.get(&local).map_or(1, |&fewest| fewest.max(1)),
            _ => 1,
        };
        parameters.iter().take(MAX_ARITY).map(arity).collect()
    }

    pub(super) fn known_function(
        &mut self,
        parameters: &'c [Pattern],
        body: &'c Expr,
    ) -> Operand<'c> {
        let arities = self.arities(parameters);
        let code = ir::Expr::Lambda(self.lambda(parameters, body, &arities).into());
        Function {
            code,
            arities,
            origin: Origin::Written(Written {
                parameters,
                body,
                is_global: false,
            }),
        }
        .into()
    }

    /// Translates a lambda, once `declare` has made its own name known. Gives its variable, its
    /// code, and what its name means afterwards.
    pub(super) fn recursive_function(
        &mut self,
        name: &str,
        function: &'c Expr,
        declare: impl FnOnce(&mut Self, Operand<'c>),
    ) -> (Var, ir::Lambda, Operand<'c>) {
        let written = self
            .as_written(function)
            .expect("the parser lets only a lambda be recursive");
        let var = self.names.var(name);
        let itself = Function {
            code: var.into(),
            arities: self.arities(written.parameters),
            origin: Origin::Unknown,
        };
        declare(self, itself.clone().into());
        let lambda = self.lambda(written.parameters, written.body, &itself.arities);
        (
            var,
            lambda,
            Function {
                origin: Origin::Written(written),
                ..itself
            }
            .into(),
        )
    }

    /// The text of `expr` if it is a lambda, which the caller then translates in place of `evaluate`.
    pub(super) fn as_written(&mut self, expr: &'c Expr) -> Option<Written<'c>> {
        let ExprKind::Lambda(parameters, body) = &expr.kind else {
            return None;
        };
        self.force_tail_at(expr);
        Some(Written {
            parameters,
            body,
            is_global: false,
        })
    }

    /// The curried function of `parameters`, as a function that takes one argument for each of `arities`.
    fn lambda(
        &mut self,
        parameters: &'c [Pattern],
        body: &'c Expr,
        arities: &[usize],
    ) -> ir::Lambda {
        let (taken, remaining) = parameters.split_at(parameters.len().min(arities.len()));
        let mut params: Vec<_> = taken
            .iter()
            .map(|parameter| self.var_for(parameter))
            .collect();
        params.extend(self.vars(arities.len() - taken.len(), "x"));
        let body = self.scope(|lowerer| {
            lowerer.bind_parameters(taken, &params, arities);
            match (remaining, &params[taken.len()..]) {
                ([], []) => lowerer.value(body),
                ([], further) => {
                    let function = lowerer.evaluate(body);
                    lowerer.call(function, further.iter().map(|&var| var.into()))
                }
                _ => ir::Expr::Lambda(lowerer.lambda(remaining, body, &[1]).into()),
            }
        });
        ir::Lambda { params, body }
    }

    pub(super) fn bind_parameters(
        &mut self,
        parameters: &'c [Pattern],
        vars: &[Var],
        arities: &[usize],
    ) {
        for ((parameter, &var), &arity) in parameters.iter().zip(vars).zip(arities) {
            self.bind(parameter, Operand::taking(arity, var.into()));
        }
    }

    /// `expr` as a function that takes `arity` values at once. For 1, that is any value.
    pub(super) fn function(&mut self, expr: &'c Expr, arity: usize) -> ir::Expr {
        if let Some(written) = self.as_written(expr) {
            return ir::Expr::Lambda(
                self.lambda(written.parameters, written.body, &vec![1; arity])
                    .into(),
            );
        }
        let operand = self.evaluate(expr);
        self.reify(operand, arity)
    }

    /// As [`Lowerer::function`], for what is already translated.
    pub(super) fn reify(&mut self, operand: Operand<'c>, arity: usize) -> ir::Expr {
        match operand.head {
            Head::Value(value) if arity == 1 => value,
            Head::Function(function)
                if operand.given.is_empty() && *function.arities == *vec![1; arity] =>
            {
                function.code
            }
            _ => {
                let function = self.share(operand, "f");
                let params = self.vars(arity, "x");
                self.size += arity + function.given.len();
                let body = self
                    .scope(|lowerer| lowerer.call(function, params.iter().map(|&var| var.into())));
                ir::Expr::lambda(params, body)
            }
        }
    }

    /// Evaluates the parts of `operand` now, so that it can be used any number of times.
    pub(super) fn share(&mut self, operand: Operand<'c>, hint: &str) -> Operand<'c> {
        let head = match operand.head {
            Head::Value(value) => Head::Value(self.atom(value, hint)),
            Head::Function(function) => Head::Function(Function {
                code: self.atom(function.code, hint),
                ..function
            }),
            primitive @ Head::Primitive(..) => primitive,
        };
        Operand {
            head,
            given: operand
                .given
                .into_iter()
                .map(|argument| self.atom(argument, "argument"))
                .collect(),
        }
    }

    /// The value of `function` given `arguments`.
    pub(super) fn call(
        &mut self,
        function: Operand<'c>,
        arguments: impl IntoIterator<Item = ir::Expr>,
    ) -> ir::Expr {
        let result = self.apply(function, arguments.into_iter().map(Argument::from));
        self.reify(result, 1)
    }

    pub(super) fn apply(
        &mut self,
        function: Operand<'c>,
        arguments: impl IntoIterator<Item = Argument<'c>>,
    ) -> Operand<'c> {
        arguments
            .into_iter()
            .fold(function, |function, argument| self.give(function, argument))
    }

    fn give(&mut self, mut function: Operand<'c>, mut argument: Argument<'c>) -> Operand<'c> {
        let position = function.given.len();
        if matches!(function.head, Head::Value(ir::Expr::Call(..))) {
            // Otherwise each further argument would nest the first one deeper.
            function = self.share(function, "f");
        }
        let (parameters, arity) = match &function.head {
            Head::Value(_) => (1, 1),
            Head::Function(known) => (known.arities.len(), known.arities[position]),
            Head::Primitive(primitive, _) => (primitive.arity(), 1),
        };
        if let Head::Function(Function {
            origin: Origin::Fold(fold),
            ..
        }) = function.head
            && position == fold.position_of_function()
        {
            match self.lazy_fold(fold, argument) {
                // The new function takes the start and then the list; `list_ind` has had them the other way round.
                Ok(lazy) => {
                    return self.apply(lazy, function.given.into_iter().rev().map(Argument::from));
                }
                Err(strict) => argument = strict,
            }
        }
        function.given.push(match argument {
            Argument::Written(expr) => self.function(expr, arity),
            Argument::Translated(operand) => self.reify(operand, arity),
        });
        if function.given.len() < parameters {
            return function;
        }
        match function.head {
            Head::Primitive(primitive, span) => self.operate(primitive, function.given, span),
            Head::Function(Function {
                code: ir::Expr::Lambda(lambda),
                ..
            }) => {
                self.block.extend(
                    lambda
                        .params
                        .into_iter()
                        .zip(function.given)
                        .map(|(var, value)| Binding::Value(var, value)),
                );
                lambda.body
            }
            Head::Value(code) | Head::Function(Function { code, .. }) => {
                ir::Expr::call(code, function.given)
            }
        }
        .into()
    }

    /// One of the library's functions.
    pub(super) fn library(&mut self, name: &str) -> Operand<'c> {
        let ExprKind::Global(global) = self.configured.spec.library[name].expr_kind() else {
            unreachable!("the library defines `{name}` with `let`")
        };
        self.definition(global)
    }
}
