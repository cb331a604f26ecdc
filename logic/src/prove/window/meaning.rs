//! The meaning of each combinator at one event.

use bisim_eventml::typed::{Combinator, Composition};

use super::{Event, Observation, Past, Precision, Window};
use crate::prove::smt::{Shape, Sort, Term};
use crate::prove::symbolic::{Form, Value};
use crate::prove::{Encoded, Unsupported};

impl Window<'_, '_> {
    pub(super) fn meaning(&mut self, class: Value, event: Event) -> Encoded<Vec<Observation>> {
        use Combinator::*;
        let form = self.evaluator.form(class);
        let (combinator, sort, operands) = match form.as_deref() {
            Some(Form::Class(combinator, sort, operands)) => (*combinator, *sort, &operands[..]),
            Some(&Form::Choice(condition, a, b)) => {
                let denial = self.terms().not(condition);
                return Ok([
                    self.only_if(condition, a, event)?,
                    self.only_if(denial, b, event)?,
                ]
                .concat());
            }
            Some(&Form::UnknownClass(sort)) => {
                self.loosely("a class that is a parameter, or recursive")?;
                return Ok(vec![self.anything(sort)]);
            }
            _ => return Err(Unsupported::new("a class is used as data")),
        };
        let is_first = match self.precision {
            Precision::Exact => self.arrival(event).is_first,
            Precision::Loose => self.terms().fresh(Sort::BOOL),
        };
        Ok(match (combinator, operands) {
            (Base(message) | From(message), _) => {
                let sender = self.arrival(event).sender;
                let (when, body) = (self.arrives(message, event), self.body(event, message));
                let is_base = matches!(combinator, Base(_));
                vec![(
                    when,
                    if is_base {
                        body
                    } else {
                        self.terms().pair(sender, body)
                    },
                )]
            }
            (Null, _) => Vec::new(),
            (Compose(composition), _) => self.compose(class, composition, operands, event)?,
            (Parallel, _) => {
                let each = operands.iter().map(|&operand| self.observe(operand, event));
                each.collect::<Encoded<Vec<_>>>()?.concat()
            }
            (Spawn, &[parent, child]) => {
                self.loosely("`>>=`")?;
                let (birth, mut observed) = (self.event(Past::Any), Vec::new());
                for (when, value) in self.observe(parent, birth)? {
                    let child = self.call(None, when, child, &[value])?;
                    observed.extend(self.only_if(when, child, event)?);
                }
                observed
            }
            (Until | Once, &[inner, ..]) => {
                let is_over = self.remembered(class, event, Term::FALSE)?;
                if self.precision == Precision::Exact {
                    let stops = self.observe(operands[operands.len() - 1], event)?;
                    let stops = stops.into_iter().map(|(when, _)| when);
                    let will_be_over = self.terms().or(stops.chain([is_over]));
                    self.carried.insert((class, event), will_be_over);
                }
                let goes_on = self.terms().not(is_over);
                self.only_if(goes_on, inner, event)?
            }
            (Output, &[function]) => self.results(None, is_first, function, &[])?,
            (OnLoc, &[function]) => {
                let local = self.call(None, Term::TRUE, function, &[self.here])?;
                self.observe(local, event)?
            }
            (At, &[inner, locations]) => {
                let is_here = self.has(locations.term()?, self.here);
                self.only_if(is_here, inner, event)?
            }
            (State | Memory, _) => {
                let [before, after] = self.states(class, operands, event)?;
                vec![(Term::TRUE, if combinator == State { after } else { before })]
            }
            (Prior, &[inner]) => {
                let now = self.observe(inner, event)?;
                self.note_forks(&now);
                vec![self.latest(inner, sort, event)?]
            }
            (Default | OrElse, &[preferred, fallback]) => {
                let mut observed = self.observe(preferred, event)?;
                let is_empty = self.is_empty(&observed);
                observed.extend(match combinator {
                    Default => self.results(None, is_empty, fallback, &[])?,
                    _ => self.only_if(is_empty, fallback, event)?,
                });
                observed
            }
            (Skip, &[inner]) => {
                let is_later = self.terms().not(is_first);
                self.only_if(is_later, inner, event)?
            }
            _ => return Err(Unsupported::new("a combinator lacks an operand")),
        })
    }

    /// Refuses what has no exact encoding.
    fn loosely(&self, what: &str) -> Encoded<()> {
        match self.precision {
            Precision::Exact => Err(Unsupported(format!(
                "{what} may give several values at one event"
            ))),
            Precision::Loose => Ok(()),
        }
    }

    fn only_if(
        &mut self,
        condition: Term,
        class: Value,
        event: Event,
    ) -> Encoded<Vec<Observation>> {
        let observed = self.observe(class, event)?.into_iter();
        let restricted = observed.map(|(when, value)| (self.terms().and([condition, when]), value));
        Ok(restricted.collect())
    }

    fn is_empty(&mut self, observed: &[Observation]) -> Term {
        let mut some: Vec<_> = observed.iter().map(|&(when, _)| when).collect();
        if self.precision == Precision::Loose {
            some.push(self.terms().fresh(Sort::BOOL));
        }
        let some = self.terms().or(some);
        self.terms().not(some)
    }

    fn has(&mut self, bag: Term, element: Term) -> Term {
        let terms = self.terms();
        let (zero, count) = (
            terms.int(0),
            terms.operation("bag-count", vec![bag, element], Sort::INT),
        );
        terms.arithmetic("<", zero, count)
    }

    /// Calls a function of `owner`. A step that faults is no part of a history, so the subject's own
    /// calls have no fault `when` they are made.
    pub(super) fn call(
        &mut self,
        owner: Option<Value>,
        when: Term,
        function: Value,
        arguments: &[Term],
    ) -> Encoded<Value> {
        let arguments: Vec<_> = arguments.iter().map(|&term| term.into()).collect();
        let (result, needs) = self
            .evaluator
            .attempt(|this| this.call_by_name(function, &arguments))?;
        if owner == Some(self.subject) {
            let given = self.terms().implies(when, needs);
            self.givens.push(given);
        } else {
            self.parts_may_fault |= needs != Term::TRUE;
        }
        Ok(result)
    }

    /// The elements of the bag that `function` gives for the location and `arguments`.
    fn results(
        &mut self,
        owner: Option<Value>,
        when: Term,
        function: Value,
        arguments: &[Term],
    ) -> Encoded<Vec<Observation>> {
        let bag = self
            .call(owner, when, function, &[&[self.here], arguments].concat())?
            .term()?;
        let elements = match self.evaluator.spelled_out(bag)? {
            Some(elements) => elements,
            None => {
                self.loosely("a bag that is computed")?;
                let sort = self.terms().sort(bag);
                let sort = self.terms().sorts.shape(sort).parts()[0];
                let element = self.terms().fresh(sort);
                vec![(self.has(bag, element), element)]
            }
        };
        let restrict = |(is_there, element)| (self.terms().and([when, is_there]), element);
        Ok(elements.into_iter().map(restrict).collect())
    }

    fn compose(
        &mut self,
        class: Value,
        composition: Composition,
        operands: &[Value],
        event: Event,
    ) -> Encoded<Vec<Observation>> {
        let mut choices = vec![(Term::TRUE, Vec::new())];
        for (index, &operand) in operands.iter().enumerate().skip(1) {
            let is_own = composition.feeds_back && index + 1 == operands.len();
            let sort = self.observed_sort(if is_own { class } else { operand })?;
            let mut input = if is_own {
                let previous = self.latest(class, sort, event)?;
                let is_empty = self.is_empty(&[previous]);
                [vec![previous], self.results(None, is_empty, operand, &[])?].concat()
            } else {
                self.observe(operand, event)?
            };
            if composition.whole_bags {
                input = vec![(Term::TRUE, self.whole_bag(sort, &input))];
            }
            self.evaluator.spend(16 * choices.len() * input.len())?;
            let mut longer = Vec::new();
            for (when, values) in &choices {
                for &(also, value) in &input {
                    longer.push((
                        self.terms().and([*when, also]),
                        [values, &[value][..]].concat(),
                    ));
                }
            }
            choices = longer;
        }
        let mut observed = Vec::new();
        for (when, values) in choices {
            observed.extend(self.results(Some(class), when, operands[0], &values)?);
        }
        if composition.feeds_back {
            self.note_forks(&observed);
        }
        Ok(observed)
    }

    fn whole_bag(&mut self, element: Sort, observed: &[Observation]) -> Term {
        let sort = self.terms().sorts.make(Shape::Bag(element));
        if self.precision == Precision::Loose {
            return self.terms().fresh(sort);
        }
        let empty = self.evaluator.bag(sort, &[]);
        observed.iter().fold(empty, |bag, &(when, value)| {
            let single = self.evaluator.bag(sort, &[value]);
            let part = self.terms().choose(when, single, empty);
            self.terms().operation("bag-append", vec![bag, part], sort)
        })
    }
}
