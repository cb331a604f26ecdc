//! The functions that a formula sees through: equality, and those that make bags and messages.

use bisim_eventml::typed::{Literal, Primitive};
use bisim_ir::Prim;

use super::{Goal, Unfolder};
use crate::ilf::formula::{Formula, Tag, Term};
use crate::ilf::mentions::first_with_header;

impl<'s> Unfolder<'s> {
    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        arguments: &[Term<'s>],
        goal: &Goal<'s>,
    ) -> Option<Formula<'s>> {
        use Primitive::*;
        Some(match (primitive, arguments, goal) {
            (Core(Prim::Eq), [a, b], Goal::Holds) => Formula::equal(a.clone(), b.clone()),
            (NotEqual, [a, b], Goal::Holds) => Formula::equal(a.clone(), b.clone()).denied(),
            (Core(Prim::Not), [a], Goal::Holds) => self.unfold(a.clone(), goal).denied(),
            (Core(Prim::BagOfList), [list], Goal::Has(_)) => self.unfold(list.clone(), goal),
            (Core(Prim::BagAppend), [a, b], Goal::Has(_)) => Formula::Any(vec![
                self.unfold(a.clone(), goal),
                self.unfold(b.clone(), goal),
            ]),
            (Rotated(Prim::BagAdd) | Core(Prim::Pair), [first, rest], Goal::Has(element)) => {
                let first = self.unfold(first.clone(), &Goal::Is(element.clone()));
                Formula::Any(vec![first, self.unfold(rest.clone(), goal)])
            }
            (Send(sending), [.., to, body], Goal::Has(wanted) | Goal::Is(wanted))
                if arguments.len() == primitive.arity()
                    && sending.is_broadcast == matches!(goal, Goal::Has(_)) =>
            {
                let zero = Term::Make(Tag::Literal(Literal::Int(0.into())), Vec::new());
                let delay = if sending.is_delayed {
                    arguments[0].clone()
                } else {
                    zero
                };
                let (each, tag) = (
                    self.variable(None),
                    Tag::Directed(first_with_header(self.spec, sending.message)),
                );
                let chosen = match sending.is_broadcast {
                    true => self.unfold(to.clone(), &Goal::Has(each.clone())),
                    false => Formula::equal(to.clone(), each.clone()),
                };
                self.mentions.carry(wanted);
                Formula::All(vec![
                    chosen,
                    Formula::equal(
                        Term::Make(tag, vec![delay, each, body.clone()]),
                        wanted.clone(),
                    ),
                ])
            }
            _ => return None,
        })
    }

    pub(super) fn library(
        &mut self,
        name: &str,
        arguments: &[Term<'s>],
        goal: &Goal<'s>,
    ) -> Option<Formula<'s>> {
        Some(match (name, arguments, goal) {
            ("eqof", [_, a, b], Goal::Holds) => Formula::equal(a.clone(), b.clone()),
            ("map" | "bag-map", [function, all], Goal::Has(element)) => {
                let each = self.variable(None);
                let source = self.unfold(all.clone(), &Goal::Has(each.clone()));
                Formula::All(vec![
                    source,
                    self.image(function.clone().applied(vec![each]), element),
                ])
            }
            _ => return None,
        })
    }

    fn image(&mut self, call: Term<'s>, element: &Term<'s>) -> Formula<'s> {
        let goal = Goal::Is(element.clone());
        self.step(call.clone(), Vec::new(), &goal)
            .unwrap_or_else(|| self.stuck(call, &goal))
    }
}
