//! When each combinator observes a value.

use bisim_eventml::typed::{Body, Combinator, ExprKind};

use super::{Goal, Unfolder};
use crate::ilf::formula::{Formula, Predicate, Tag, Term};
use crate::ilf::mentions::first_with_header;

impl<'s> Unfolder<'s> {
    pub(super) fn combinator(
        &mut self,
        combinator: Combinator,
        operands: &[Term<'s>],
        stretch: &[Term<'s>; 2],
        value: &Term<'s>,
    ) -> Option<Formula<'s>> {
        use Combinator::*;
        let [start, event] = stretch.clone();
        let of = |this: &mut Self, class: &Term<'s>| {
            this.observes(class.clone(), stretch.clone(), value.clone())
        };
        let gives = |this: &mut Self, function: &Term<'s>, values: Vec<Term<'s>>| {
            let call = function
                .clone()
                .applied([vec![Term::Here], values].concat());
            this.unfold(call, &Goal::Has(value.clone()))
        };
        let is_first = Formula::equal(event.clone(), start.clone());
        Some(match (combinator, operands) {
            (Base(message) | From(message), _) => {
                let (sender, body) = (self.variable(None), self.variable(None));
                let observed = match combinator {
                    Base(_) => body.clone(),
                    _ => Term::Make(Tag::Pair, vec![sender.clone(), body.clone()]),
                };
                let predicate = Predicate::Receives(first_with_header(self.spec, message));
                Formula::All(vec![
                    Formula::Atom(predicate, vec![event, sender, body]),
                    Formula::equal(observed, value.clone()),
                ])
            }
            (Null, _) => Formula::FALSE,
            (Compose(composition), [function, inputs @ ..]) if !composition.feeds_back => {
                let values: Vec<_> = inputs.iter().map(|_| self.variable(None)).collect();
                let each = inputs
                    .iter()
                    .cloned()
                    .zip(values.clone())
                    .map(|(input, value)| match composition.whole_bags {
                        true => self.atom(
                            Predicate::ObservesAll,
                            vec![input, start.clone(), event.clone(), value],
                        ),
                        false => self.observes(input, stretch.clone(), value),
                    });
                let mut parts: Vec<_> = each.collect();
                parts.push(gives(self, function, values));
                Formula::All(parts)
            }
            (Parallel, _) => {
                Formula::Any(operands.iter().map(|operand| of(self, operand)).collect())
            }
            (Spawn, [parent, child]) => {
                let (birth, argument) = (self.event(), self.variable(None));
                Formula::All(vec![
                    Formula::Atom(
                        Predicate::Between,
                        vec![start.clone(), event.clone(), birth.clone()],
                    ),
                    self.observes(parent.clone(), [start, birth.clone()], argument.clone()),
                    self.observes(
                        child.clone().applied(vec![argument]),
                        [birth, event],
                        value.clone(),
                    ),
                ])
            }
            (Until | Once, [inner, ..]) => {
                let silent = Formula::Atom(
                    Predicate::Silent,
                    vec![operands.last()?.clone(), start, event],
                );
                Formula::All(vec![silent, of(self, inner)])
            }
            (Output, [function]) => Formula::All(vec![is_first, gives(self, function, Vec::new())]),
            (OnLoc, [function]) => of(self, &function.clone().applied(vec![Term::Here])),
            (At, [inner, locations]) => {
                let is_here = Formula::Atom(Predicate::Member, vec![locations.clone(), Term::Here]);
                Formula::All(vec![is_here, of(self, inner)])
            }
            (Default | OrElse, [preferred, fallback]) => {
                let anything = self.variable(None);
                let has_none = Formula::Atom(
                    Predicate::Observes,
                    vec![preferred.clone(), start, event, anything],
                )
                .denied();
                let instead = if combinator == Default {
                    gives(self, fallback, Vec::new())
                } else {
                    of(self, fallback)
                };
                Formula::Any(vec![
                    of(self, preferred),
                    Formula::All(vec![has_none, instead]),
                ])
            }
            (Skip, [inner]) => Formula::All(vec![is_first.denied(), of(self, inner)]),
            _ => return None,
        })
    }

    /// Whether `class` is plainly one with a state of its own. A formula keeps its name.
    pub(super) fn is_machine(&self, mut class: &Term<'s>) -> bool {
        while let Term::Apply(function, _) = class {
            class = function;
        }
        let Term::Code(mut expr, _) = *class else {
            return false;
        };
        loop {
            expr = match &expr.kind {
                ExprKind::Apply(inner, _)
                | ExprKind::Lambda(_, inner)
                | ExprKind::Let(_, _, inner) => inner,
                ExprKind::Global(global) => match &self.spec.definitions()[global.0].body {
                    Body::Value(body) => body,
                    _ => return false,
                },
                ExprKind::Class(Combinator::Default, operands) => &operands[0],
                ExprKind::Class(Combinator::Compose(composition), _) => {
                    return composition.feeds_back;
                }
                kind => {
                    return matches!(
                        kind,
                        ExprKind::Class(
                            Combinator::State | Combinator::Memory | Combinator::Prior,
                            _
                        )
                    );
                }
            };
        }
    }
}
