//! Checks the terms of a configuration against the types of parameters, making expressions of them.

use bisim_ir::Prim;

use crate::check::{Checked, conflict_error};
use crate::config::{self, Term, TermKind, TypeKind};
use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span};
use crate::spec::Spec;
use crate::typed::{
    Constructor, Definition, Expr, ExprKind, Literal, LocalId, NamedId, Pattern, PatternKind,
    Primitive, TypeDefinition, TypeId, Types,
};
use crate::types::{BUILT_IN, Conflict};

pub(super) struct Values<'a> {
    spec: &'a Spec,
    types: &'a mut Types,
    file: FileId,
    /// The enclosing lambdas' parameters, innermost last.
    scope: Vec<(String, LocalId, TypeId)>,
    next_local: usize,
}

impl<'a> Values<'a> {
    pub fn new(spec: &'a Spec, types: &'a mut Types, file: FileId) -> Self {
        types.see_through_abstract_types();
        Self {
            spec,
            types,
            file,
            scope: Vec::new(),
            next_local: spec.local_names.len(),
        }
    }

    pub fn define_type(&mut self, id: NamedId, term: &Term) -> Checked<()> {
        let (span, declared) = (term.at.span(self.file), self.spec.types.named(id));
        let TermKind::Type(written) = &term.kind else {
            return Err(
                Diagnostic::error(format!("the parameter `{}` is a type", declared.name))
                    .label(span, "expected `TYPE(...)`")
                    .secondary(declared.span, "declared here"),
            );
        };
        let ty = self.written_type(written)?;
        self.at(span, |types| types.define(id, TypeDefinition::Abstract(ty)))
            .map_err(|error| {
                declared
                    .used_as_data
                    .into_iter()
                    .fold(error, |error, used| {
                        error.secondary(
                            used,
                            format!("here `{}` must hold no function", declared.name),
                        )
                    })
            })
    }

    pub fn argument(&mut self, declared: &Definition, term: &Term) -> Checked<Expr> {
        self.scope.clear();
        let remark = || {
            format!(
                "`{}` has type `{}`",
                declared.name,
                self.spec.types.display(declared.ty)
            )
        };
        self.check(term, declared.ty)
            .map_err(|error| error.secondary(declared.span, remark()))
    }

    fn at<T>(
        &mut self,
        span: Span,
        operation: impl FnOnce(&mut Types) -> Result<T, Conflict>,
    ) -> Checked<T> {
        operation(self.types).map_err(|conflict| conflict_error(self.types, conflict, span, None))
    }

    fn written_type(&mut self, ty: &config::Type) -> Checked<TypeId> {
        let span = ty.at.span(self.file);
        let (constructor, parts) = match &ty.kind {
            TypeKind::Product(a, b) => (Constructor::Product, vec![&**a, b]),
            TypeKind::Sum(a, b) => (Constructor::Sum, vec![&**a, b]),
            TypeKind::Function(a, b) => (Constructor::Function, vec![&**a, b]),
            TypeKind::Named(name, arguments) => {
                match BUILT_IN.iter().find(|built_in| built_in.0 == name) {
                    Some(&(_, constructor, arity)) if arity == arguments.len() => {
                        (constructor, arguments.iter().collect())
                    }
                    Some(&(_, _, arity)) => {
                        return Err(crate::check::wrong_type_arguments(
                            name,
                            arity,
                            arguments.len(),
                            span,
                        ));
                    }
                    None => {
                        return Err(Diagnostic::error(format!("unknown type `{name}`"))
                            .label(span, "a configuration can name only built-in types")
                            .suggest(name, BUILT_IN.iter().map(|built_in| built_in.0)));
                    }
                }
            }
        };
        let parts = parts
            .into_iter()
            .map(|part| self.written_type(part))
            .collect::<Checked<Vec<_>>>()?;
        self.at(span, |types| types.apply_checked(constructor, &parts, span))
    }

    fn check(&mut self, term: &Term, ty: TypeId) -> Checked<Expr> {
        let span = term.at.span(self.file);
        let kind = match &term.kind {
            TermKind::Unit => self.literal(Literal::Unit, ty, span)?,
            TermKind::Bool(value) => self.literal(Literal::Bool(*value), ty, span)?,
            TermKind::Int(value) => self.literal(Literal::Int(value.clone()), ty, span)?,
            TermKind::Token(token) => self.literal(Literal::Tok(token.clone()), ty, span)?,
            TermKind::Loc(name) => self.literal(Literal::Loc(name.clone()), ty, span)?,
            TermKind::Tokens(tokens) => {
                let [element] = self.parts(Constructor::List, "a token list", ty, span)?;
                let token = self.types.constant(Constructor::Tok);
                self.types
                    .unify(token, element, span)
                    .map_err(|_| self.mismatch("a token list", ty, span))?;
                let literal = |text: &String| Expr {
                    kind: ExprKind::Literal(Literal::Tok(text.clone())),
                    ty: token,
                    span,
                };
                ExprKind::List(tokens.iter().map(literal).collect())
            }
            TermKind::Type(_) => return Err(self.mismatch("a type", ty, span)),
            TermKind::Deq(written) => self.decider(written, ty, span)?,
            TermKind::Pair(first, second) => {
                let [a, b] = self.parts(Constructor::Product, "a pair", ty, span)?;
                ExprKind::Pair(self.check(first, a)?.into(), self.check(second, b)?.into())
            }
            TermKind::Items(items) => self.items(items, ty, span)?,
            TermKind::Inl(inner) | TermKind::Inr(inner) => {
                let [left, right] = self.parts(Constructor::Sum, "an injection", ty, span)?;
                let (prim, side) = if matches!(term.kind, TermKind::Inl(_)) {
                    (Prim::Inl, left)
                } else {
                    (Prim::Inr, right)
                };
                let inner = self.check(inner, side)?;
                self.call(
                    ExprKind::Primitive(Primitive::Core(prim)),
                    vec![inner],
                    ty,
                    span,
                )
            }
            TermKind::Lambda(name, body) => {
                let [parameter, result] =
                    self.parts(Constructor::Function, "a function", ty, span)?;
                let local = LocalId(self.next_local);
                self.next_local += 1;
                self.scope.push((name.clone(), local, parameter));
                let body = self.check(body, result)?;
                self.scope.pop();
                let pattern = Pattern {
                    kind: PatternKind::Bind(local),
                    ty: parameter,
                };
                match body.kind {
                    ExprKind::Lambda(more, inner) => {
                        ExprKind::Lambda(std::iter::once(pattern).chain(more).collect(), inner)
                    }
                    _ => ExprKind::Lambda(vec![pattern], body.into()),
                }
            }
            TermKind::If(condition, consequent, alternative) => {
                let boolean = self.types.constant(Constructor::Bool);
                ExprKind::If(
                    [
                        self.check(condition, boolean)?,
                        self.check(consequent, ty)?,
                        self.check(alternative, ty)?,
                    ]
                    .into(),
                )
            }
            TermKind::Equal(left, right) => {
                let [] = self.parts(Constructor::Bool, "a comparison", ty, span)?;
                let compared = self.types.fresh_data();
                let sides = vec![self.check(left, compared)?, self.check(right, compared)?];
                self.call(
                    ExprKind::Primitive(Primitive::Core(Prim::Eq)),
                    sides,
                    ty,
                    span,
                )
            }
            TermKind::Name(name) => self.name(name, ty, span)?,
        };
        Ok(Expr { kind, ty, span })
    }

    fn literal(&mut self, literal: Literal, ty: TypeId, span: Span) -> Checked<ExprKind> {
        let what = match literal {
            Literal::Unit => "`()`",
            Literal::Bool(_) => "a Boolean",
            Literal::Int(_) => "a number",
            Literal::Tok(_) => "a token",
            Literal::Loc(_) => "a location",
        };
        let [] = self.parts(literal.constructor(), what, ty, span)?;
        Ok(ExprKind::Literal(literal))
    }

    /// Requires the representation of `ty` to be made with `constructor`, and gives its arguments.
    fn parts<const N: usize>(
        &mut self,
        constructor: Constructor,
        what: &str,
        ty: TypeId,
        span: Span,
    ) -> Checked<[TypeId; N]> {
        let representation = self.at(span, |types| types.representation(ty))?;
        let parts = match self.types.view(representation) {
            Some((found, arguments)) if found == constructor => {
                return Ok(std::array::from_fn(|index| arguments[index]));
            }
            Some(_) => return Err(self.mismatch(what, representation, span)),
            None => std::array::from_fn(|_| self.types.fresh()),
        };
        let made = self.types.apply(constructor, &parts);
        self.unify(made, representation, span)?;
        Ok(parts)
    }

    fn mismatch(&self, what: &str, ty: TypeId, span: Span) -> Diagnostic {
        let expected = self.types.display(ty);
        let error = Diagnostic::error("this value does not fit its parameter")
            .label(span, format!("expected `{expected}`, found {what}"));
        match example(self.types, ty) {
            example if example.contains("...") => error,
            example => error.help(format!(
                "a value of type `{expected}` is written like this: {example}"
            )),
        }
    }

    fn unify(&mut self, found: TypeId, expected: TypeId, span: Span) -> Checked<()> {
        let result = self.types.unify(found, expected, span);
        result.map_err(|conflict| {
            let expected = self.types.unfold(expected).unwrap_or(expected);
            conflict_error(self.types, conflict, span, Some((found, expected)))
        })
    }

    /// `DEQ(T)` is a decider, or its function where the parameter is one.
    fn decider(&mut self, written: &config::Type, ty: TypeId, span: Span) -> Checked<ExprKind> {
        let compared = self.written_type(written)?;
        self.at(span, |types| types.require_data(compared, span))?;
        let representation = self.at(span, |types| types.representation(ty))?;
        if self.types.is(representation, Constructor::Function) {
            let boolean = self.types.constant(Constructor::Bool);
            let function = self.types.function(&[compared, compared], boolean);
            self.unify(function, representation, span)?;
            return Ok(ExprKind::Primitive(Primitive::Core(Prim::Eq)));
        }
        let [expected] = self.parts(Constructor::Deq, "a decider", ty, span)?;
        self.unify(compared, expected, written.at.span(self.file))?;
        Ok(ExprKind::Primitive(Primitive::Decider))
    }

    /// The declared type decides which container the brackets make.
    fn items(&mut self, items: &[Term], ty: TypeId, span: Span) -> Checked<ExprKind> {
        let representation = self.at(span, |types| types.representation(ty))?;
        let (container, element) = match self.types.view(representation) {
            Some((container @ (Constructor::Bag | Constructor::Set), &[element])) => {
                (container, element)
            }
            Some((Constructor::Map, &[key, value])) => (
                Constructor::Map,
                self.types.apply(Constructor::Product, &[key, value]),
            ),
            _ => (
                Constructor::List,
                self.parts::<1>(Constructor::List, "a list or a bag", ty, span)?[0],
            ),
        };
        let items = items
            .iter()
            .map(|item| self.check(item, element))
            .collect::<Checked<_>>()?;
        let conversion = match container {
            Constructor::List => return Ok(ExprKind::List(items)),
            Constructor::Bag => return Ok(ExprKind::Bag(items)),
            Constructor::Set => "set-of-list",
            _ => "map-of-list",
        };
        let list = Expr {
            kind: ExprKind::List(items),
            ty: self.types.apply(Constructor::List, &[element]),
            span,
        };
        Ok(self.call(
            self.spec.library[conversion].expr_kind(),
            vec![list],
            ty,
            span,
        ))
    }

    fn call(
        &mut self,
        function: ExprKind,
        arguments: Vec<Expr>,
        result: TypeId,
        span: Span,
    ) -> ExprKind {
        let parameters: Vec<_> = arguments.iter().map(|argument| argument.ty).collect();
        let function = Expr {
            kind: function,
            ty: self.types.function(&parameters, result),
            span,
        };
        ExprKind::Apply(function.into(), arguments)
    }

    fn name(&mut self, name: &str, ty: TypeId, span: Span) -> Checked<ExprKind> {
        if let Some(&(_, local, found)) = self.scope.iter().rfind(|(bound, ..)| bound == name) {
            self.unify(found, ty, span)?;
            return Ok(ExprKind::Local(local));
        }
        let Some(constant) = self.spec.importable(name) else {
            let error = Diagnostic::error(format!("unknown name `{name}`"))
                .label(span, "neither a lambda's parameter nor in the library");
            let is_location = self
                .types
                .unfold(ty)
                .is_ok_and(|ty| self.types.is(ty, Constructor::Loc));
            return Err(if is_location {
                error.help(format!("a location is written `LOC({name})`"))
            } else {
                error
            });
        };
        let found = self.at(span, |types| types.instantiate(constant.ty))?;
        self.unify(found, ty, span)?;
        Ok(constant.expr_kind())
    }
}

/// How a configuration writes a value of type `ty`.
pub(super) fn example(types: &Types, ty: TypeId) -> String {
    use Constructor::{
        Bag, Bool, Deq, Function, Int, List, Loc, Map, Product, Set, Sum, Tok, Unit,
    };
    match types.view(ty) {
        Some((Int, _)) => "1",
        Some((Bool, _)) => "true",
        Some((Unit, _)) => "()",
        Some((Tok, _)) => "`word`",
        Some((Loc, _)) => "LOC(name)",
        Some((List, &[element])) if types.is(element, Tok) => "``some words``",
        Some((Bag | Set, &[element])) if types.is(element, Loc) => "{LOC(a); LOC(b)}",
        Some((List, _)) => "[...; ...]",
        Some((Bag | Set, _)) => "{...; ...}",
        Some((Map, _)) => "{(key, value); ...}",
        Some((Product, _)) => "(..., ...)",
        Some((Sum, _)) => "inl ...",
        Some((Function, _)) => r"\x. ...",
        Some((Deq, _)) => "DEQ(...)",
        _ => "...",
    }
    .into()
}
