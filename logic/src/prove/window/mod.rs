//! What classes observe at a few events of one location's history. Between and before those events
//! there may be any number of others.

mod meaning;
mod memory;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use bisim_eventml::typed::{Combinator, MessageId};

use super::headers;
use super::smt::{Sort, Term, Terms};
use super::symbolic::{Evaluator, Form, Scope, Value};
use super::{Encoded, Unsupported};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Event(usize);

#[derive(Clone, Copy, PartialEq)]
pub enum Past {
    Empty,
    JustAfter(Event),
    /// Any history, of which only lemmas and hypotheses say anything.
    Any,
}

/// A value, and when it is observed.
pub type Observation = (Term, Term);

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    /// The observations are the whole bag, as long as no state [forks](Window::forks).
    Exact,
    /// The observations are some of the bag, and could be any of it. Only the subject has a memory.
    Loose,
}

pub struct Arrival {
    pub past: Past,
    is_first: Term,
    header: Term,
    pub sender: Term,
    /// The messages that a class has looked for here, with their bodies.
    bodies: BTreeMap<MessageId, Term>,
}

pub struct Window<'e, 's> {
    pub evaluator: &'e mut Evaluator<'s>,
    pub precision: Precision,
    /// The class that the property is about.
    pub subject: Value,
    pub here: Term,
    events: Vec<Arrival>,
    /// What holds in every history.
    pub givens: Vec<Term>,
    /// The ways in which a class comes to remember several values.
    pub forks: Vec<Term>,
    /// Each class that was looked at, when, and what it observed. `None` is some earlier event.
    pub sightings: Vec<(Value, Option<Event>, Vec<Observation>)>,
    /// Whether a part of the subject may fault. That part might not be running, and then the event counts.
    pub parts_may_fault: bool,
    observed: HashMap<(Value, Event), Vec<Observation>>,
    /// What a class carries on from an event to the next.
    carried: HashMap<(Value, Event), Term>,
    latest: HashMap<(Value, Event), Observation>,
}

impl<'e, 's> Window<'e, 's> {
    pub fn new(evaluator: &'e mut Evaluator<'s>, subject: Value, precision: Precision) -> Self {
        Self {
            here: evaluator.terms.fresh(Sort::LOC),
            evaluator,
            precision,
            subject,
            events: Vec::new(),
            givens: Vec::new(),
            forks: Vec::new(),
            sightings: Vec::new(),
            parts_may_fault: false,
            observed: HashMap::new(),
            carried: HashMap::new(),
            latest: HashMap::new(),
        }
    }

    pub fn terms(&mut self) -> &mut Terms<'s> {
        &mut self.evaluator.terms
    }

    pub fn event(&mut self, past: Past) -> Event {
        let terms = self.terms();
        let arrival = Arrival {
            past,
            is_first: match past {
                Past::Empty => Term::TRUE,
                Past::JustAfter(_) => Term::FALSE,
                Past::Any => terms.fresh(Sort::BOOL),
            },
            header: terms.fresh(Sort::TOK),
            sender: terms.fresh(Sort::LOC),
            bodies: BTreeMap::new(),
        };
        self.events.push(arrival);
        Event(self.events.len() - 1)
    }

    /// Any event, and the next.
    pub fn neighbours(&mut self) -> [Event; 2] {
        let first = self.event(Past::Any);
        [first, self.event(Past::JustAfter(first))]
    }

    pub fn arrival(&self, event: Event) -> &Arrival {
        &self.events[event.0]
    }

    /// The messages that any class has looked for.
    pub fn messages(&self) -> Vec<MessageId> {
        let each = self
            .events
            .iter()
            .flat_map(|event| event.bodies.keys().copied());
        each.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Those that were looked for at `event`, each with when it arrives there and its body.
    pub fn alternatives(&mut self, event: Event) -> Vec<(MessageId, Term, Term)> {
        let bodies = self.arrival(event).bodies.clone().into_iter();
        let each = bodies.map(|(message, body)| (message, self.arrives(message, event), body));
        each.collect()
    }

    fn arrives(&mut self, message: MessageId, event: Event) -> Term {
        let (found, wanted) = (
            self.arrival(event).header,
            headers::term(self.evaluator, message),
        );
        self.terms().identical(found, wanted)
    }

    pub fn observe(&mut self, class: Value, event: Event) -> Encoded<Vec<Observation>> {
        if let Some(known) = self.observed.get(&(class, event)) {
            return Ok(known.clone());
        }
        let mut observed = crate::with_stack(|| self.meaning(class, event))?;
        observed.retain(|&(when, _)| when != Term::FALSE);
        self.evaluator.spend(16 * (1 + observed.len()))?;
        // Two uses of one bag may take different values from it.
        if self.precision == Precision::Exact || class == self.subject {
            self.observed.insert((class, event), observed.clone());
        }
        self.sightings.push((class, Some(event), observed.clone()));
        Ok(observed)
    }

    fn anything(&mut self, sort: Sort) -> Observation {
        (self.terms().fresh(Sort::BOOL), self.terms().fresh(sort))
    }

    /// Messages whose bodies have one sort share a term for it, since their headers may be the same.
    fn body(&mut self, event: Event, message: MessageId) -> Term {
        let spec = self.evaluator.spec;
        let sort = self
            .evaluator
            .sort(spec.messages()[message.0].body, &Scope::new(spec));
        let (terms, bodies) = (&mut self.evaluator.terms, &mut self.events[event.0].bodies);
        let shared = bodies
            .values()
            .copied()
            .find(|&body| terms.sort(body) == sort);
        let body = shared.unwrap_or_else(|| terms.fresh(sort));
        bodies.insert(message, body);
        body
    }

    pub fn observed_sort(&self, mut class: Value) -> Encoded<Sort> {
        loop {
            match self.evaluator.form(class).as_deref() {
                Some(&(Form::Class(_, sort, _) | Form::UnknownClass(sort))) => return Ok(sort),
                Some(&Form::Choice(_, either, _)) => class = either,
                _ => return Err(Unsupported::new("a class is used as data")),
            }
        }
    }

    fn combinator(&self, class: Value) -> Option<Combinator> {
        match *self.evaluator.form(class)? {
            Form::Class(combinator, ..) => Some(combinator),
            _ => None,
        }
    }

    /// Whether an input counts from its own event, as for a `State`, or else from the next.
    pub fn is_state(&self, class: Value) -> Encoded<bool> {
        let Some(&Form::Choice(_, a, b)) = self.evaluator.form(class).as_deref() else {
            return Ok(self.combinator(class) == Some(Combinator::State));
        };
        match crate::with_stack(|| [self.is_state(a), self.is_state(b)]) {
            [Ok(a), Ok(b)] if a == b => Ok(a),
            _ => Err(Unsupported::new(
                "the class is a `State` only for some arguments",
            )),
        }
    }

    pub fn feeds_back(&self, class: Value) -> bool {
        matches!(self.combinator(class), Some(Combinator::Compose(how)) if how.feeds_back)
    }

    /// Whether what `class` observes follows from the events before, and not from the present one.
    pub fn lags(&self, class: Value) -> bool {
        use Combinator::{Default, Memory, Prior};
        matches!(self.combinator(class), Some(Memory | Prior | Default))
    }
}
