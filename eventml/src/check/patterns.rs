//! Checks patterns and written types.

use super::errors::{no_definition, wrong_type_arguments};
use super::{Checked, Checker, Referent, TypeName, Value};
use crate::diagnostic::Diagnostic;
use crate::limits::with_stack;
use crate::source::Span;
use crate::syntax::{self, Name, TypeKind};
use crate::typed::{Constructor, Literal, LocalId, Pattern, PatternKind, TypeId};

/// A name that a pattern binds.
pub(super) struct Binder {
    pub name: Name,
    pub local: LocalId,
    pub ty: TypeId,
}

impl Checker<'_> {
    /// Checks a pattern that must match every value, and brings its names into scope.
    pub(super) fn parameter_pattern(&mut self, pattern: &syntax::Pattern) -> Checked<Pattern> {
        let (pattern, binders) = self.total_pattern(pattern)?;
        self.bind_monomorphic(&binders);
        Ok(pattern)
    }

    pub(super) fn total_pattern(
        &mut self,
        pattern: &syntax::Pattern,
    ) -> Checked<(Pattern, Vec<Binder>)> {
        let mut binders = Vec::new();
        Ok((self.pattern(pattern, false, &mut binders)?, binders))
    }

    pub(super) fn arm_pattern(&mut self, pattern: &syntax::Pattern) -> Checked<Pattern> {
        let mut binders = Vec::new();
        let pattern = self.pattern(pattern, true, &mut binders)?;
        self.bind_monomorphic(&binders);
        Ok(pattern)
    }

    pub(super) fn bind_monomorphic(&mut self, binders: &[Binder]) {
        for &Binder {
            ref name,
            local,
            ty,
        } in binders
        {
            self.locals.push(
                &name.text,
                Value {
                    referent: Referent::Local(local),
                    ty,
                    is_polymorphic: false,
                },
            );
        }
    }

    fn pattern(
        &mut self,
        pattern: &syntax::Pattern,
        may_fail: bool,
        binders: &mut Vec<Binder>,
    ) -> Checked<Pattern> {
        use syntax::PatternKind as Written;
        let mut inner =
            |checker: &mut Self, part| with_stack(|| checker.pattern(part, may_fail, binders));
        let (kind, ty) = match &pattern.kind {
            Written::Wildcard => (PatternKind::Wildcard, self.fresh()),
            Written::Literal(Literal::Unit) => {
                (PatternKind::Wildcard, self.constant(Constructor::Unit))
            }
            Written::Name(text) => {
                let binder = self.binder(Name {
                    text: text.clone(),
                    span: pattern.span,
                })?;
                let checked = (PatternKind::Bind(binder.local), binder.ty);
                binders.push(binder);
                checked
            }
            Written::Pair(first, second) => {
                let (first, second) = (inner(self, first)?, inner(self, second)?);
                let ty = self.apply(Constructor::Product, &[first.ty, second.ty]);
                (PatternKind::Pair(first.into(), second.into()), ty)
            }
            Written::Typed(part, ty) => {
                let (checked, ty) = (inner(self, part)?, self.written_type(ty)?);
                self.unify(checked.ty, ty, part.span)?;
                return Ok(checked);
            }
            _ if !may_fail => {
                return Err(Diagnostic::error("this pattern may fail to match")
                    .label(
                        pattern.span,
                        "only a name, `_`, `()` or a tuple of these can stand here",
                    )
                    .help("use `case value of pattern => ... of pattern => ...`"));
            }
            Written::Literal(literal) => (
                PatternKind::Literal(literal.clone()),
                self.literal_type(literal),
            ),
            Written::Inl(part) => {
                let (part, other) = (inner(self, part)?, self.fresh());
                let ty = self.apply(Constructor::Sum, &[part.ty, other]);
                (PatternKind::Inl(part.into()), ty)
            }
            Written::Inr(part) => {
                let (part, other) = (inner(self, part)?, self.fresh());
                let ty = self.apply(Constructor::Sum, &[other, part.ty]);
                (PatternKind::Inr(part.into()), ty)
            }
            Written::Nil => {
                let element = self.fresh();
                (PatternKind::Nil, self.apply(Constructor::List, &[element]))
            }
            Written::Cons(head, rest) => {
                let (head, tail) = (inner(self, head)?, inner(self, rest)?);
                let ty = self.apply(Constructor::List, &[head.ty]);
                self.unify(tail.ty, ty, rest.span)?;
                (PatternKind::Cons(head.into(), tail.into()), ty)
            }
        };
        Ok(Pattern { kind, ty })
    }

    /// A new local name, with the type that `variable` gave it if any.
    pub(super) fn binder(&mut self, name: Name) -> Checked<Binder> {
        let ty = match self.scope.binder_types.get(&name.text) {
            Some(&(ty, _)) => self.at(name.span, |types| types.instantiate(ty))?,
            None => self.fresh(),
        };
        self.spec.local_names.push(name.text.clone());
        Ok(Binder {
            name,
            local: LocalId(self.spec.local_names.len() - 1),
            ty,
        })
    }

    pub(super) fn literal_type(&mut self, literal: &Literal) -> TypeId {
        self.constant(literal.constructor())
    }

    /// A type in which a variable that is new belongs to the nearest `let`.
    pub(super) fn written_type(&mut self, ty: &syntax::Type) -> Checked<TypeId> {
        self.elaborate(ty, true)
    }

    /// A type whose variables, if any, are all in scope already.
    pub(super) fn closed_type(&mut self, ty: &syntax::Type) -> Checked<TypeId> {
        self.elaborate(ty, false)
    }

    fn elaborate(&mut self, ty: &syntax::Type, is_open: bool) -> Checked<TypeId> {
        let (constructor, parts): (_, &[_]) = match &ty.kind {
            TypeKind::Variable(name) => return self.type_variable(name, ty.span, is_open),
            TypeKind::Named(name, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| with_stack(|| self.elaborate(argument, is_open)));
                let arguments = arguments.collect::<Checked<Vec<_>>>()?;
                return self.named_type(name, &arguments, ty.span);
            }
            TypeKind::Product(a, b) => (Constructor::Product, &[a, b]),
            TypeKind::Sum(a, b) => (Constructor::Sum, &[a, b]),
            TypeKind::Function(a, b) => (Constructor::Function, &[a, b]),
            TypeKind::Argument(a) => (Constructor::Argument, &[a]),
        };
        let parts = parts
            .iter()
            .map(|part| with_stack(|| self.elaborate(part, is_open)))
            .collect::<Checked<Vec<_>>>()?;
        Ok(self.apply(constructor, &parts))
    }

    fn type_variable(&mut self, name: &str, span: Span, is_open: bool) -> Checked<TypeId> {
        if let Some(known) = self.type_variables.get(name) {
            return Ok(known);
        }
        if !is_open {
            return Err(Diagnostic::error(format!(
                "the type variable `{name}` is not allowed here"
            ))
            .label(span, "this type must be definite")
            .help("`parameter T : Type` declares a type that the configuration chooses"));
        }
        let variable = self.spec.types.rigid(name);
        self.type_variables.push(name, variable);
        Ok(variable)
    }

    fn named_type(&mut self, name: &Name, arguments: &[TypeId], span: Span) -> Checked<TypeId> {
        let Name {
            text,
            span: name_span,
        } = name;
        let Some(meaning) = self.scope.types.get(text).cloned() else {
            return Err(match self.scope.undefined.get(text) {
                Some(&declared) => {
                    no_definition(text, *name_span).secondary(declared, "declared here")
                }
                None => Diagnostic::error(format!("unknown type `{text}`"))
                    .label(*name_span, "not declared before this point")
                    .suggest(text, self.scope.types.keys().map(String::as_str)),
            });
        };
        let arity = match &meaning {
            TypeName::Constructor(_, arity) => *arity,
            TypeName::Abbreviation(variables, _) => variables.len(),
        };
        if arguments.len() != arity {
            return Err(wrong_type_arguments(text, arity, arguments.len(), span));
        }
        self.at(span, |types| match meaning {
            TypeName::Constructor(constructor, _) => {
                types.apply_checked(constructor, arguments, span)
            }
            TypeName::Abbreviation(variables, ty) if variables.is_empty() => Ok(ty),
            TypeName::Abbreviation(variables, ty) => {
                for (&variable, &argument) in variables.iter().zip(arguments) {
                    if types.is_data_variable(variable) {
                        types.require_data(argument, span)?;
                    }
                }
                types.substitute(ty, &variables, arguments)
            }
        })
    }
}
