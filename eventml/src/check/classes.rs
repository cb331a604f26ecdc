//! The types of the combinators that build event classes.

use super::errors::count;
use super::{Checked, Checker};
use crate::syntax;
use crate::typed::{Combinator, Composition, Constructor, Expr, ExprKind, TypeId};

impl Checker<'_> {
    /// A fresh type `A`, and `A Class`.
    pub(super) fn fresh_class(&mut self) -> (TypeId, TypeId) {
        let observed = self.fresh();
        (observed, self.apply(Constructor::Class, &[observed]))
    }

    /// `A Bag`, for which `A` must be data.
    fn bag_of(&mut self, element: TypeId, at: &syntax::Expr) -> Checked<TypeId> {
        self.at(at.span, |types| types.require_data(element, at.span))?;
        Ok(self.apply(Constructor::Bag, &[element]))
    }

    /// Checks that `expr` is a class, and returns it with the type of what it observes.
    pub(super) fn any_class(&mut self, expr: &syntax::Expr) -> Checked<(Expr, TypeId)> {
        let (observed, class) = self.fresh_class();
        Ok((self.check(expr, class)?, observed))
    }

    pub(super) fn class(
        &mut self,
        combinator: Combinator,
        operands: &[syntax::Expr],
    ) -> Checked<(ExprKind, TypeId)> {
        let (observed, class) = self.fresh_class();
        let checked = match (combinator, operands) {
            (Combinator::Compose(composition), [function, inputs @ ..]) => {
                self.composition(composition, function, inputs, observed)?
            }
            (Combinator::State | Combinator::Memory, [initial, handlers @ ..]) => {
                self.machine(initial, handlers, observed)?
            }
            (Combinator::Spawn, [parent, child]) => {
                let (parent, value) = self.any_class(parent)?;
                let expected = self.spec.types.function(&[value], class);
                vec![parent, self.check(child, expected)?]
            }
            (Combinator::Until, [inner, stop]) => {
                vec![self.check(inner, class)?, self.any_class(stop)?.0]
            }
            (Combinator::Output, [function]) => {
                let bag = self.bag_of(observed, function)?;
                vec![self.located(function, &[], bag)?]
            }
            (Combinator::OnLoc, [function]) => vec![self.located(function, &[], class)?],
            (Combinator::At, [inner, locations]) => {
                let location = self.constant(Constructor::Loc);
                let bag = self.apply(Constructor::Bag, &[location]);
                vec![self.check(inner, class)?, self.check(locations, bag)?]
            }
            (Combinator::Default, [inner, default]) => {
                let inner = self.check(inner, class)?;
                let bag = self.bag_of(observed, default)?;
                vec![inner, self.located(default, &[], bag)?]
            }
            // What remains takes only classes of its own type.
            _ => operands
                .iter()
                .map(|operand| self.same_class(combinator, operand, class))
                .collect::<Checked<_>>()?,
        };
        Ok((ExprKind::Class(combinator, checked), class))
    }

    fn same_class(
        &mut self,
        combinator: Combinator,
        operand: &syntax::Expr,
        class: TypeId,
    ) -> Checked<Expr> {
        let operand = self.infer(operand)?;
        let types = &self.spec.types;
        let help = match combinator {
            Combinator::Parallel if types.is(operand.ty, Constructor::Bool) => {
                Some("`||` joins classes; on Booleans write `or`")
            }
            Combinator::Parallel if types.is(operand.ty, Constructor::Function) => Some(
                "`o` takes everything to its left, so a composition beside `||` needs brackets: `X || (f o Y)`",
            ),
            _ => None,
        };
        self.coerce(operand, class)
            .map_err(|error| help.into_iter().fold(error, |error, help| error.help(help)))
    }

    fn composition(
        &mut self,
        composition: Composition,
        function: &syntax::Expr,
        inputs: &[syntax::Expr],
        observed: TypeId,
    ) -> Checked<Vec<Expr>> {
        let inferred = self.infer(function)?;
        let result = self.bag_of(observed, function)?;
        let (mut operands, mut parameters) = (Vec::new(), Vec::new());
        for (index, input) in inputs.iter().enumerate() {
            let (operand, value) = if composition.feeds_back && index == inputs.len() - 1 {
                (self.located(input, &[], result)?, observed)
            } else {
                self.any_class(input)?
            };
            operands.push(operand);
            if composition.feeds_back {
                // The values of an event wait in a bag for the previous output.
                self.bag_of(value, input)?;
            }
            parameters.push(if composition.whole_bags {
                self.bag_of(value, input)?
            } else {
                value
            });
        }
        operands.insert(0, self.coerce_located(inferred, &parameters, result)?);
        Ok(operands)
    }

    fn machine(
        &mut self,
        initial: &syntax::Expr,
        handlers: &[syntax::Expr],
        state: TypeId,
    ) -> Checked<Vec<Expr>> {
        let mut operands = vec![self.located(initial, &[], state)?];
        for [transition, input] in handlers.as_chunks().0 {
            let (input, value) = self.any_class(input)?;
            operands.extend([self.located(transition, &[value, state], state)?, input]);
        }
        Ok(operands)
    }

    /// Checks a function that takes the location where it runs, and then `parameters`.
    fn located(
        &mut self,
        function: &syntax::Expr,
        parameters: &[TypeId],
        result: TypeId,
    ) -> Checked<Expr> {
        let function = self.infer(function)?;
        self.coerce_located(function, parameters, result)
    }

    fn coerce_located(
        &mut self,
        function: Expr,
        parameters: &[TypeId],
        result: TypeId,
    ) -> Checked<Expr> {
        let help = self.located_help(function.ty, parameters.len(), result);
        let location = self.constant(Constructor::Loc);
        let expected = self
            .spec
            .types
            .function(&[&[location], parameters].concat(), result);
        self.coerce(function, expected)
            .map_err(|error| help.into_iter().fold(error, |error, help| error.help(help)))
    }

    /// What is likely wrong with `function`, should it not fit. This looks before unification, which
    /// blurs the evidence.
    fn located_help(&self, function: TypeId, values: usize, result: TypeId) -> Option<String> {
        let types = &self.spec.types;
        let arrows: Vec<_> = std::iter::successors(types.as_function(function), |&(_, rest)| {
            types.as_function(rest)
        })
        .take(values + 1)
        .collect();
        let is_other = |ty, constructor| {
            types
                .view(ty)
                .is_some_and(|(found, _)| found != constructor)
        };
        let returned = arrows.last().map_or(function, |&(_, returned)| returned);
        let lacks_location = arrows.len() == values
            || arrows
                .first()
                .is_some_and(|&(first, _)| is_other(first, Constructor::Loc));
        if lacks_location {
            let then = if values == 0 {
                String::new()
            } else {
                format!(", and then {}", count(values, "value"))
            };
            return Some(format!(
                r"this must take the location where it runs{then}: add a first parameter, as in `\loc. ...` or `let f loc ...`"
            ));
        }
        let lacks_bag = arrows.len() > values
            && types.is(result, Constructor::Bag)
            && is_other(returned, Constructor::Bag);
        lacks_bag.then(|| "this must return a bag: `{x}` for one value, `{}` for none".into())
    }
}
