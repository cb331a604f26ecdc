//! Checks propositions and the properties of classes.

use super::{Checked, Checker};
use crate::diagnostic::Diagnostic;
use crate::syntax::{self, Name};
use crate::typed::{
    Claim, Constructor, Expr, ExprKind, Pattern, PatternKind, Property, Quantifier, TypeId,
};

impl Checker<'_> {
    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        names: &[Name],
        ty: &syntax::Type,
        body: &syntax::Expr,
    ) -> Checked<(ExprKind, TypeId)> {
        let ty = self.written_type(ty)?;
        let mut patterns = Vec::new();
        for name in names {
            let binder = self.binder(name.clone())?;
            self.unify(ty, binder.ty, name.span)
                .map_err(|error| self.blame_variable_named(error, &name.text))?;
            patterns.push(Pattern {
                kind: PatternKind::Bind(binder.local),
                ty,
            });
            self.bind_monomorphic(&[binder]);
        }
        let body = self.check_is(body, Constructor::Prop)?;
        let prop = body.ty;
        Ok((
            ExprKind::Quantified(quantifier, patterns, body.into()),
            prop,
        ))
    }

    pub(super) fn observes(
        &mut self,
        [class, value, event]: &[syntax::Expr; 3],
    ) -> Checked<(ExprKind, TypeId)> {
        let (class, observed) = self.any_class(class)?;
        let parts = [
            class,
            self.check(value, observed)?,
            self.check_is(event, Constructor::Event)?,
        ];
        Ok((
            ExprKind::Observes(parts.into()),
            self.constant(Constructor::Prop),
        ))
    }

    /// The propositions that `assume` or `guarantee` names.
    pub(super) fn propositions(&mut self, names: &[Name]) -> Checked<Vec<Expr>> {
        let prop = self.constant(Constructor::Prop);
        names
            .iter()
            .map(|name| {
                self.name(&name.text, name.span)
                    .and_then(|named| self.coerce(named, prop))
            })
            .collect()
    }

    pub(super) fn property(&mut self, written: &syntax::Property) -> Checked<()> {
        let property = self.generalisable(|checker| {
            let class = checker.name(&written.class.text, written.class.span)?;
            // Names are bound in the order in which they are written, since a later one hides an earlier.
            let state = checker.parameter_pattern(&written.state)?;
            let later = match &written.claim {
                syntax::Claim::Invariant => state.clone(),
                syntax::Claim::Ordering { later }
                | syntax::Claim::Progress { later, .. }
                | syntax::Claim::Memory { later, .. } => checker.pattern_of(later, state.ty)?,
            };
            let arguments = written
                .arguments
                .iter()
                .map(|argument| checker.parameter_pattern(argument))
                .collect::<Checked<Vec<_>>>()?;
            checker.require_observer(&class, &arguments, &state, written)?;
            let claim = checker.claim(&written.claim, later)?;
            let body = checker.check_is(&written.body, Constructor::Prop)?;
            let Name { text: name, span } = written.name.clone();
            Ok(Property {
                name,
                span,
                class,
                arguments,
                state,
                claim,
                body,
                assumptions: checker.spec.assumptions.len(),
            })
        })?;
        self.spec.properties.push(property);
        Ok(())
    }

    /// Requires `class`, given `arguments`, to observe values that match `state`.
    fn require_observer(
        &mut self,
        class: &Expr,
        arguments: &[Pattern],
        state: &Pattern,
        written: &syntax::Property,
    ) -> Checked<()> {
        let (observed, result) = self.fresh_class();
        let parameters: Vec<_> = arguments.iter().map(|argument| argument.ty).collect();
        let expected = self.spec.types.function(&parameters, result);
        self.unify(class.ty, expected, class.span)
            .map_err(|error: Diagnostic| {
                error.help("name a class, with one pattern for each of its parameters")
            })?;
        self.unify(state.ty, observed, written.state.span)
    }

    fn pattern_of(&mut self, written: &syntax::Pattern, ty: TypeId) -> Checked<Pattern> {
        let pattern = self.parameter_pattern(written)?;
        self.unify(pattern.ty, ty, written.span)?;
        Ok(pattern)
    }

    fn claim(&mut self, claim: &syntax::Claim, later: Pattern) -> Checked<Claim> {
        Ok(match claim {
            syntax::Claim::Invariant => Claim::Invariant,
            syntax::Claim::Ordering { .. } => Claim::Ordering { later },
            syntax::Claim::Progress {
                value,
                input,
                condition,
                ..
            } => {
                let (input, observed) = self.any_class(input)?;
                let value = self.pattern_of(value, observed)?;
                let condition = match condition.as_deref() {
                    Some((state, test)) => Some((
                        self.pattern_of(state, later.ty)?,
                        self.check_is(test, Constructor::Prop)?,
                    )),
                    None => None,
                };
                Claim::Progress {
                    later,
                    value,
                    input,
                    condition,
                }
            }
            syntax::Claim::Memory { value, input, .. } => {
                let (input, observed) = self.any_class(input)?;
                Claim::Memory {
                    later,
                    value: self.pattern_of(value, observed)?,
                    input,
                }
            }
        })
    }
}
