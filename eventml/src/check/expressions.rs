//! Infers the types of expressions and bindings.

use super::errors::{count, no_definition};
use super::patterns::Binder;
use super::{Checked, Checker, Referent, Value};
use crate::diagnostic::Diagnostic;
use crate::limits::with_stack;
use crate::source::Span;
use crate::syntax::{self, Binding, ExprKind as Written};
use crate::typed::{Constructor, Expr, ExprKind, Literal, Pattern, PatternKind, TypeId};

impl Checker<'_> {
    pub(super) fn infer(&mut self, expr: &syntax::Expr) -> Checked<Expr> {
        let (kind, ty) = with_stack(|| self.infer_kind(expr))?;
        Ok(Expr {
            kind,
            ty,
            span: expr.span,
        })
    }

    pub(super) fn check(&mut self, expr: &syntax::Expr, expected: TypeId) -> Checked<Expr> {
        let expr = self.infer(expr)?;
        self.coerce(expr, expected)
    }

    pub(super) fn check_is(&mut self, expr: &syntax::Expr, expected: Constructor) -> Checked<Expr> {
        let expected = self.constant(expected);
        self.check(expr, expected)
    }

    fn infer_kind(&mut self, expr: &syntax::Expr) -> Checked<(ExprKind, TypeId)> {
        let span = expr.span;
        Ok(match &expr.kind {
            Written::Name(name) => self.name(name, span).map(|expr| (expr.kind, expr.ty))?,
            Written::Literal(literal) => (
                ExprKind::Literal(literal.clone()),
                self.literal_type(literal),
            ),
            Written::TypeArgument(ty) => {
                let ty = self.written_type(ty)?;
                (
                    ExprKind::TypeArgument,
                    self.apply(Constructor::Argument, &[ty]),
                )
            }
            Written::Pair(first, second) => {
                let (first, second) = (self.infer(first)?, self.infer(second)?);
                let ty = self.apply(Constructor::Product, &[first.ty, second.ty]);
                (ExprKind::Pair(first.into(), second.into()), ty)
            }
            Written::List(items) => {
                let element = self.fresh();
                (
                    ExprKind::List(self.elements(items, element)?),
                    self.apply(Constructor::List, &[element]),
                )
            }
            Written::Bag(items) => {
                let element = self.spec.types.fresh_data();
                (
                    ExprKind::Bag(self.elements(items, element)?),
                    self.apply(Constructor::Bag, &[element]),
                )
            }
            Written::Lambda(parameters, body) => self.scoped(|checker| {
                let parameters = parameters
                    .iter()
                    .map(|parameter| checker.parameter_pattern(parameter));
                let parameters = parameters.collect::<Checked<Vec<_>>>()?;
                let body = checker.infer(body)?;
                let types: Vec<_> = parameters.iter().map(|parameter| parameter.ty).collect();
                let ty = checker.spec.types.function(&types, body.ty);
                Ok((ExprKind::Lambda(parameters, body.into()), ty))
            })?,
            Written::Apply(function, arguments) => self.application(function, arguments)?,
            Written::Let(binding, body) => self.scoped(|checker| checker.let_in(binding, body))?,
            Written::If(parts) => {
                let [condition, consequent, alternative] = &**parts;
                let (condition, consequent) = (
                    self.check_is(condition, Constructor::Bool)?,
                    self.infer(consequent)?,
                );
                let (ty, alternative) =
                    (consequent.ty, self.other_branch(alternative, &consequent)?);
                (
                    ExprKind::If([condition, consequent, alternative].into()),
                    ty,
                )
            }
            Written::And(left, right) | Written::Or(left, right) => {
                let ty = self.constant(Constructor::Bool);
                let (left, right) = (self.check(left, ty)?, self.check(right, ty)?);
                let literal = |value| Expr {
                    kind: ExprKind::Literal(Literal::Bool(value)),
                    ty,
                    span,
                };
                let parts = match expr.kind {
                    Written::And(..) => [left, right, literal(false)],
                    _ => [left, literal(true), right],
                };
                (ExprKind::If(parts.into()), ty)
            }
            Written::Case(subject, arms) => self.case(subject, arms)?,
            Written::Typed(inner, ty) => {
                let ty = self.written_type(ty)?;
                (self.check(inner, ty)?.kind, ty)
            }
            Written::Wait(seconds, value) => {
                self.check_is(seconds, Constructor::Int)?;
                self.spec.warnings.push((
                    span,
                    "`wait` does not wait; `m''send` sends a message after a delay".into(),
                ));
                self.infer(value).map(|value| (value.kind, value.ty))?
            }
            Written::Message(header, body) => self.message_value(header, body)?,
            Written::Class(combinator, operands) => self.class(*combinator, operands)?,
            Written::Connective(connective, left, right) => {
                let ty = self.constant(Constructor::Prop);
                (
                    ExprKind::Connective(
                        *connective,
                        self.check(left, ty)?.into(),
                        self.check(right, ty)?.into(),
                    ),
                    ty,
                )
            }
            Written::Quantified(quantifier, names, ty, body) => {
                self.scoped(|checker| checker.quantified(*quantifier, names, ty, body))?
            }
            Written::Observes(parts) => self.observes(parts)?,
            Written::Itself => {
                return Err(Diagnostic::error("`self` has no meaning here")
                    .label(span, "")
                    .help("`Prior(self)` or `Prior(self) ? default` may be the last operand of a composition"));
            }
            Written::Undefined(keyword) => return Err(no_definition(keyword, span)),
        })
    }

    pub(super) fn name(&mut self, name: &str, span: Span) -> Checked<Expr> {
        let value = self
            .locals
            .get(name)
            .or_else(|| self.scope.values.get(name).copied());
        let value = value.ok_or_else(|| self.unknown_name(name, span))?;
        let ty = if value.is_polymorphic {
            self.at(span, |types| types.instantiate(value.ty))?
        } else {
            value.ty
        };
        Ok(Expr {
            kind: value.expr_kind(),
            ty,
            span,
        })
    }

    fn elements(&mut self, items: &[syntax::Expr], element: TypeId) -> Checked<Vec<Expr>> {
        items.iter().map(|item| self.check(item, element)).collect()
    }

    fn application(
        &mut self,
        function: &syntax::Expr,
        arguments: &[syntax::Expr],
    ) -> Checked<(ExprKind, TypeId)> {
        let function = self.infer(function)?;
        let (mut ty, mut checked) = (function.ty, Vec::new());
        for written in arguments {
            let argument = self.infer(written)?;
            if self.spec.types.view(ty).is_none() {
                let (parameter, result) = (self.fresh(), self.fresh());
                let expected = self.spec.types.function(&[parameter], result);
                self.unify(ty, expected, function.span)?;
            }
            let Some((parameter, result)) = self.spec.types.as_function(ty) else {
                return Err(self.too_many_arguments(&function, checked.len(), written.span));
            };
            checked.push(
                self.coerce(argument, parameter)
                    .map_err(|error| self.blame_variable(error, written))?,
            );
            ty = result;
        }
        Ok(match function.kind {
            ExprKind::Apply(function, mut earlier) => {
                earlier.extend(checked);
                (ExprKind::Apply(function, earlier), ty)
            }
            _ => (ExprKind::Apply(function.into(), checked), ty),
        })
    }

    /// A type that `variable` fixed far away is easily forgotten, so an error about the name shows it.
    fn blame_variable(&self, error: Diagnostic, expr: &syntax::Expr) -> Diagnostic {
        match &expr.kind {
            Written::Name(name) if self.locals.get(name).is_some() => {
                self.blame_variable_named(error, name)
            }
            _ => error,
        }
    }

    pub(super) fn blame_variable_named(&self, error: Diagnostic, name: &str) -> Diagnostic {
        match self.scope.binder_types.get(name) {
            Some(&(_, declared)) => error.secondary(
                declared,
                format!("this fixes the type of every later `{name}`"),
            ),
            None => error,
        }
    }

    fn too_many_arguments(&self, function: &Expr, accepted: usize, extra: Span) -> Diagnostic {
        let title = match accepted {
            0 => "this is not a function".into(),
            _ => format!("this function takes only {}", count(accepted, "argument")),
        };
        let error = Diagnostic::error(title)
            .label(
                function.span,
                format!("it has type `{}`", self.spec.types.display(function.ty)),
            )
            .secondary(extra, "so it cannot take this");
        if self.spec.types.is(function.ty, Constructor::Deq) {
            return error.help("a decider `d` is applied as `eqof d x y`");
        }
        error
    }

    fn other_branch(&mut self, branch: &syntax::Expr, first: &Expr) -> Checked<Expr> {
        let branch = self.infer(branch)?;
        self.coerce(branch, first.ty)
            .map_err(|error| error.secondary(first.span, "all branches have the type of this one"))
    }

    fn case(
        &mut self,
        subject: &syntax::Expr,
        arms: &[(syntax::Pattern, syntax::Expr)],
    ) -> Checked<(ExprKind, TypeId)> {
        let subject = self.infer(subject)?;
        let mut checked: Vec<(Pattern, Expr)> = Vec::new();
        for (written, body) in arms {
            let arm = self.scoped(|checker| {
                let pattern = checker.arm_pattern(written)?;
                checker.unify(pattern.ty, subject.ty, written.span)?;
                let body = match checked.first() {
                    Some((_, first)) => checker.other_branch(body, first)?,
                    None => checker.infer(body)?,
                };
                Ok((pattern, body))
            })?;
            checked.push(arm);
        }
        let ty = checked[0].1.ty;
        Ok((ExprKind::Case(subject.into(), checked), ty))
    }

    fn let_in(&mut self, binding: &Binding, body: &syntax::Expr) -> Checked<(ExprKind, TypeId)> {
        let (pattern, binders, value) =
            self.binding(binding, |binder| Referent::Local(binder.local))?;
        for Binder { name, local, ty } in binders {
            let is_polymorphic = self.at(name.span, |types| types.generalise(ty))?;
            self.locals.push(
                &name.text,
                Value {
                    referent: Referent::Local(local),
                    ty,
                    is_polymorphic,
                },
            );
        }
        let body = self.infer(body)?;
        let ty = body.ty;
        Ok(match pattern.kind {
            PatternKind::Bind(local) if binding.is_recursive => {
                (ExprKind::LetRec(local, value.into(), body.into()), ty)
            }
            _ => (ExprKind::Let(pattern, value.into(), body.into()), ty),
        })
    }

    /// Checks a binding, leaving its names to be generalised. In a recursive one, the name stands
    /// for `itself`.
    pub(super) fn binding(
        &mut self,
        binding: &Binding,
        itself: impl Fn(&Binder) -> Referent,
    ) -> Checked<(Pattern, Vec<Binder>, Expr)> {
        self.generalisable(|checker| {
            let (pattern, binders) = checker.total_pattern(&binding.pattern)?;
            for binder in binders.iter().filter(|_| binding.is_recursive) {
                checker.locals.push(
                    &binder.name.text,
                    Value {
                        referent: itself(binder),
                        ty: binder.ty,
                        is_polymorphic: false,
                    },
                );
            }
            let outer = checker.being_defined.len();
            binders
                .iter()
                .for_each(|binder| checker.being_defined.push(&binder.name.text, ()));
            let value = checker.infer(&binding.value);
            checker.being_defined.truncate(outer);
            let value = value?;
            let value = checker.coerce(value, pattern.ty).map_err(|error| {
                binders.iter().take(3).fold(error, |error, binder| {
                    checker.blame_variable_named(error, &binder.name.text)
                })
            })?;
            if let Some(parameters) = binding.class_after {
                checker.require_class(&value, parameters)?;
            }
            Ok((pattern, binders, value))
        })
    }

    fn require_class(&mut self, value: &Expr, parameters: usize) -> Checked<()> {
        let types = &self.spec.types;
        let result = (0..parameters).fold(value.ty, |ty, _| {
            types.as_function(ty).map_or(ty, |(_, result)| result)
        });
        let span = match &value.kind {
            ExprKind::Lambda(_, body) if parameters > 0 => body.span,
            _ => value.span,
        };
        let (_, class) = self.fresh_class();
        self.unify(result, class, span).map_err(|error| {
            error.help("`class` defines an event class; anything else is defined with `let`")
        })
    }
}
