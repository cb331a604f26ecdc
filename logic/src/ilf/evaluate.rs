//! Finds every message that a formula says is sent at an event, with the oracle's evaluator.

use std::collections::{BTreeSet, HashMap};

use bisim_eventml::Configured;
use bisim_eventml::typed::Literal;
use bisim_ir::{Event, Output};

use super::Form;
use super::formula::{Formula, Predicate, Tag, Term, Variable};
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::classes::{Bag, Message, Observer};
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::{Binding, Bound, Value, fault, ill_typed};

/// The values of the variables so far. An event is its position in the history, from 0.
type Solution<'a> = HashMap<Variable, Value<'a>>;

/// A class term by its address, the values of its variables, and the event at which it starts.
type Instance = (usize, Vec<bisim_ir::Value>, usize);

/// The formulas of a specification, on the messages that have arrived at one location.
pub struct Reading<'a> {
    forms: &'a [Form<'a>],
    work: usize,
    evaluator: Evaluator<'a>,
    history: Vec<Message<'a>>,
    /// Only a memo: what each class has observed at each event from its start.
    observed: HashMap<Instance, (Observer<'a>, Vec<Bag<'a>>)>,
}

impl<'a> Reading<'a> {
    pub(super) fn new(
        forms: &'a [Form<'a>],
        configured: &'a Configured<'a>,
        location: &str,
        work: usize,
    ) -> Self {
        Self {
            forms,
            work,
            evaluator: Evaluator::new(configured, location),
            history: Vec::new(),
            observed: HashMap::new(),
        }
    }

    /// Appends `event`, and gives the messages whose formulas hold at it.
    pub fn extend(&mut self, event: Event<'_>) -> Answer<BTreeSet<Output>> {
        self.evaluator.budget = Budget::of(self.work);
        self.history.push(Message {
            sender: Value::Loc(event.sender.into()),
            header: event.header.into(),
            body: self.evaluator.budget.decode(&mut event.body.tokens())?,
        });
        let mut sent = BTreeSet::new();
        for form in self.forms {
            let now = Solution::from([(form.event, Value::int(self.history.len() - 1))]);
            for solution in self.solve(&form.formula, now)? {
                let directed = self.made(&Tag::Directed(form.message), &form.head, &solution)?;
                let encoded = self.evaluator.budget.encode(&directed)?;
                sent.insert(Output::from_value(encoded.as_ref()).ok_or_else(ill_typed)?);
            }
        }
        Ok(sent)
    }

    /// The ways to extend `known` that make `formula` true.
    fn solve(
        &mut self,
        formula: &'a Formula<'a>,
        known: Solution<'a>,
    ) -> Answer<Vec<Solution<'a>>> {
        self.evaluator.budget.spend(1 + known.len())?;
        crate::with_stack(|| match formula {
            Formula::All(parts) => parts.iter().try_fold(vec![known], |solutions, part| {
                let each = solutions
                    .into_iter()
                    .map(|solution| self.solve(part, solution));
                Ok(each.collect::<Answer<Vec<_>>>()?.concat())
            }),
            Formula::Any(cases) => {
                let each = cases.iter().map(|case| self.solve(case, known.clone()));
                Ok(each.collect::<Answer<Vec<_>>>()?.concat())
            }
            Formula::Not(inner) => {
                let holds = self.solve(inner, known.clone())?.is_empty();
                Ok(holds.then_some(known).into_iter().collect())
            }
            Formula::Atom(predicate, terms) => self.atom(*predicate, terms, known),
        })
    }

    fn atom(
        &mut self,
        predicate: Predicate,
        terms: &'a [Term<'a>],
        known: Solution<'a>,
    ) -> Answer<Vec<Solution<'a>>> {
        let only_if = |holds: bool, known| Ok(holds.then_some(known).into_iter().collect());
        let (pattern, candidates) = match (predicate, terms) {
            (Predicate::Equal, [a, b]) if is_known(a, &known) => (b, vec![self.value(a, &known)?]),
            (Predicate::Equal, [a, b]) => (a, vec![self.value(b, &known)?]),
            (Predicate::Holds, [test]) => {
                return only_if(self.value(test, &known)?.as_bool()?, known);
            }
            (Predicate::Member, [all, element]) => {
                let all = self.value(all, &known)?;
                (element, self.evaluator.budget.elements(&all)?)
            }
            (Predicate::Between, [start, end, event]) => {
                let events = self.event(start, &known)?..=self.event(end, &known)?;
                (event, events.map(Value::int).collect())
            }
            (Predicate::Receives(message), [event, sender, body]) => {
                let (event, mut known) = (self.event(event, &known)?, known);
                let Message {
                    sender: from,
                    header,
                    body: content,
                } = &self.history[event];
                let (from, content) = (from.clone(), content.clone());
                let holds = **header == *self.evaluator.header(message)?
                    && self.matches(sender, &from, &mut known)?
                    && self.matches(body, &content, &mut known)?;
                return only_if(holds, known);
            }
            (Predicate::Observes | Predicate::ObservesAll, [class, start, event, value]) => {
                let (start, event) = (self.event(start, &known)?, self.event(event, &known)?);
                let observed = self.observe(class, &known, start, event + 1, false)?;
                match predicate {
                    Predicate::Observes => (value, observed),
                    _ => (value, vec![self.evaluator.budget.bag(observed)?]),
                }
            }
            (Predicate::Silent, [class, start, event]) => {
                let (start, event) = (self.event(start, &known)?, self.event(event, &known)?);
                return only_if(
                    self.observe(class, &known, start, event, true)?.is_empty(),
                    known,
                );
            }
            _ => return Err(ill_typed()),
        };
        let mut solutions = Vec::new();
        for candidate in candidates {
            self.evaluator.budget.spend(1 + known.len())?;
            let mut solution = known.clone();
            if self.matches(pattern, &candidate, &mut solution)? {
                solutions.push(solution);
            }
        }
        Ok(solutions)
    }

    /// What `class` observes at the event before `end`, or if `wants_first`, at the first such where it has a value.
    fn observe(
        &mut self,
        class: &'a Term<'a>,
        known: &Solution<'a>,
        start: usize,
        end: usize,
        wants_first: bool,
    ) -> Answer<Bag<'a>> {
        let values = class
            .variables()
            .map(|variable| self.evaluator.budget.encode(known.get(&variable)?).ok());
        let instance = values
            .collect::<Option<Vec<_>>>()
            .map(|values| (std::ptr::from_ref(class).addr(), values, start));
        let (mut observer, mut bags) = match instance
            .as_ref()
            .and_then(|instance| self.observed.remove(instance))
        {
            Some(memo) => memo,
            None => (Observer::of(&self.value(class, known)?)?, Vec::new()),
        };
        let mut found = Bag::new();
        for index in 0..end.saturating_sub(start) {
            if index == bags.len() {
                bags.push(
                    observer.observe(&mut self.evaluator, &self.history[start..=start + index])?,
                );
            }
            if start + index + 1 == end || (wants_first && !bags[index].is_empty()) {
                found = bags[index].clone();
                break;
            }
        }
        self.observed
            .extend(instance.map(|instance| (instance, (observer, bags))));
        Ok(found)
    }

    fn event(&mut self, term: &'a Term<'a>, known: &Solution<'a>) -> Answer<usize> {
        usize::try_from(self.value(term, known)?.as_int()?).map_err(|_| ill_typed())
    }

    fn value(&mut self, term: &'a Term<'a>, known: &Solution<'a>) -> Answer<Value<'a>> {
        crate::with_stack(|| match term {
            Term::Variable(variable) => known
                .get(variable)
                .cloned()
                .ok_or_else(|| fault("a variable is used before it has a value")),
            Term::Here => Ok(self.evaluator.here.clone()),
            Term::First => Ok(Value::int(0)),
            Term::Make(tag, parts) => self.made(tag, parts, known),
            Term::Code(expr, locals) => {
                let mut outer = None;
                for (name, term) in locals {
                    let bound = Bound::Value(self.value(term, known)?);
                    outer = Some(
                        Binding {
                            name: *name,
                            bound,
                            outer,
                        }
                        .into(),
                    );
                }
                self.evaluator.evaluate(expr, &outer)
            }
            Term::Apply(function, arguments) => {
                arguments
                    .iter()
                    .try_fold(self.value(function, known)?, |function, argument| {
                        let argument = self.value(argument, known)?;
                        self.evaluator.call(&function, &[&argument])
                    })
            }
        })
    }

    fn made(
        &mut self,
        tag: &Tag,
        parts: &'a [Term<'a>],
        known: &Solution<'a>,
    ) -> Answer<Value<'a>> {
        let mut part = |index: usize| self.value(&parts[index], known);
        Ok(match tag {
            Tag::Literal(Literal::Unit) | Tag::Nil => Value::Unit,
            Tag::Literal(literal) => self.evaluator.literal(literal)?,
            Tag::Pair | Tag::Cons => Value::pair(part(0)?, part(1)?),
            Tag::Inl => Value::Inl(part(0)?.into()),
            Tag::Inr => Value::Inr(part(0)?.into()),
            Tag::Directed(message) => {
                let (delay, to, body) = (part(0)?, part(1)?, part(2)?);
                Value::prepend(
                    vec![
                        delay,
                        to,
                        Value::Tok(self.evaluator.header(*message)?.into()),
                    ],
                    body,
                )
            }
        })
    }

    fn matches(
        &mut self,
        pattern: &'a Term<'a>,
        value: &Value<'a>,
        known: &mut Solution<'a>,
    ) -> Answer<bool> {
        crate::with_stack(|| match (pattern, value) {
            (Term::Variable(variable), _) if !known.contains_key(variable) => {
                known.insert(*variable, value.clone());
                Ok(true)
            }
            (Term::Make(Tag::Pair | Tag::Cons, parts), Value::Pair(halves)) => Ok(self
                .matches(&parts[0], &halves.0, known)?
                && self.matches(&parts[1], &halves.1, known)?),
            (Term::Make(Tag::Inl, parts), Value::Inl(inner))
            | (Term::Make(Tag::Inr, parts), Value::Inr(inner)) => {
                self.matches(&parts[0], inner, known)
            }
            (Term::Make(Tag::Directed(message), parts), _) => {
                let (delay, rest) = value.as_pair()?;
                let (to, rest) = rest.as_pair()?;
                let (header, body) = rest.as_pair()?;
                Ok(
                    matches!(header, Value::Tok(header) if **header == *self.evaluator.header(*message)?)
                        && self.matches(&parts[0], delay, known)?
                        && self.matches(&parts[1], to, known)?
                        && self.matches(&parts[2], body, known)?,
                )
            }
            (Term::Make(Tag::Pair | Tag::Cons | Tag::Inl | Tag::Inr, _), _) => Ok(false),
            _ => {
                let wanted = self.value(pattern, known)?;
                self.evaluator.budget.equal(&wanted, value)
            }
        })
    }
}

fn is_known(term: &Term<'_>, known: &Solution<'_>) -> bool {
    term.variables()
        .all(|variable| known.contains_key(&variable))
}
