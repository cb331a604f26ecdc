//! The events of a run: their causal order, and what classes observe at them.

use std::collections::HashMap;
use std::sync::Arc;

use super::facts::Facts;
use super::identity::{fingerprint, hash_of};
use super::process::{Context, Process, Use, received};
use super::sight::Sighting;
use super::variables::Variables;
use crate::Silence;
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::expressions::Evaluator;
use crate::oracle::unknown::Guess;
use crate::oracle::value::{Value, fault};

/// Where neither order nor identity matters, this many events that look alike stand for all of them.
const COPIES: u8 = 4;

/// An event that has not happened. Any other is a pair of its number and its location.
pub fn future<'a>() -> Value<'a> {
    Value::Unit
}

pub fn unfinished() -> Silence {
    fault("later events would decide it")
}

/// Events are numbered from 1, and 0 is none.
type Number = usize;

struct Moment {
    place: usize,
    /// The event before it at its location, and the one that sent its message.
    causes: [Number; 2],
    step: u64,
    is_copy: bool,
}

struct Place<'a> {
    name: Value<'a>,
    is_external: bool,
    latest: Number,
    /// For each event, the latest one here that is in its causal past. It is filled when first asked for.
    known: Vec<Number>,
}

#[derive(Default)]
pub struct World<'a> {
    moments: Vec<Moment>,
    places: Vec<Place<'a>>,
    place_of: HashMap<Arc<str>, usize>,
    sightings: Vec<(Number, Sighting)>,
    copies: HashMap<u64, u8>,
    facts: HashMap<u64, Facts<'a>>,
    /// Whether events that look like earlier ones are left out.
    pub skips_copies: bool,
    /// Whether all that is known of the order is that the last event came last.
    pub is_summary: bool,
}

impl<'a> World<'a> {
    /// Adds an event after all others at its location.
    pub fn add(
        &mut self,
        (at, is_external): (&Arc<str>, bool),
        step: u64,
        cause: Number,
        sighting: Sighting,
    ) -> Number {
        let place = self.place_of.get(at).copied().unwrap_or_else(|| {
            self.place_of.insert(at.clone(), self.places.len());
            self.places.push(Place {
                name: Value::Loc((**at).into()),
                is_external,
                latest: 0,
                known: Vec::new(),
            });
            self.places.len() - 1
        });
        let number = self.moments.len() + 1;
        let previous = std::mem::replace(&mut self.places[place].latest, number);
        let mut is_copy = false;
        if !sighting.is_blank() {
            let copies = self.copies.entry(hash_of(&sighting)).or_default();
            is_copy = *copies == COPIES;
            *copies += u8::from(!is_copy);
            self.sightings.push((number, sighting));
        }
        self.moments.push(Moment {
            place,
            causes: [previous, cause],
            step,
            is_copy,
        });
        number
    }

    pub fn len(&self) -> usize {
        self.moments.len()
    }

    fn place(&self, number: Number) -> &Place<'a> {
        &self.places[self.moments[number - 1].place]
    }

    pub fn event(&self, number: Number) -> Value<'a> {
        Value::pair(Value::int(number), self.place(number).name.clone())
    }

    pub fn events(&self) -> Vec<Value<'a>> {
        (1..=self.len()).map(|number| self.event(number)).collect()
    }

    fn number(event: &Value<'a>) -> Answer<Number> {
        let event = event.known()?;
        let (number, _) = event.as_cell().ok_or_else(unfinished)?;
        Number::try_from(number.as_int()?).map_err(|_| unfinished())
    }

    /// The step of the run that is this event, or that sent its message to an external location.
    pub fn step_of(&self, event: &Value<'a>) -> Option<u64> {
        Some(self.moments[Self::number(event).ok()? - 1].step)
    }

    pub fn before(
        &mut self,
        budget: &Budget,
        a: &Value<'a>,
        b: &Value<'a>,
        is_local: bool,
    ) -> Answer<bool> {
        let b = Self::number(b)?;
        let Ok(a) = Self::number(a) else {
            return Ok(false);
        };
        let place = self.moments[a - 1].place;
        let is_neighbour = place == self.moments[b - 1].place;
        if self.is_summary && a.max(b) != self.len() {
            return Err(fault("the order of earlier events is not kept"));
        }
        if a >= b || is_neighbour || is_local || self.places[place].is_external {
            return Ok(a < b && is_neighbour);
        }
        if self.is_summary {
            return Ok(true);
        }
        let known = &mut self.places[place].known;
        budget.spend(b.saturating_sub(known.len()) / 8)?;
        for number in known.len() + 1..=b {
            let moment = &self.moments[number - 1];
            let of = |cause: Number| cause.checked_sub(1).map_or(0, |index| known[index]);
            let inherited = of(moment.causes[0]).max(of(moment.causes[1]));
            known.push(if moment.place == place {
                number
            } else {
                inherited
            });
        }
        Ok(known[b - 1] >= a)
    }

    pub fn observes(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        class: &Value<'a>,
        value: &Value<'a>,
        event: &Value<'a>,
    ) -> Answer<bool> {
        let main = evaluator.main()?;
        let is_main = matches!((class, &main), (Value::Class(a), Value::Class(b)) if a.address() == b.address());
        let key = match is_main {
            true => 0,
            false => fingerprint(&evaluator.budget, [class])?,
        };
        if !self.facts.contains_key(&key) {
            let facts = match is_main {
                true => self.outputs(&evaluator.budget)?,
                false => self.observations(evaluator, class)?,
            };
            self.facts.insert(key, Facts::new(facts));
        }
        let (budget, facts) = (&evaluator.budget, &self.facts[&key]);
        let Value::Unknown(variable) = event else {
            for fact in facts.at(Self::number(event)?) {
                if budget.equal(value, fact)? {
                    return Ok(true);
                }
            }
            return Ok(false);
        };
        for &index in facts.like(budget, value)?.iter() {
            let (number, fact) = &facts.all[index];
            budget.spend(1)?;
            if self.skips_copies && self.moments[number - 1].is_copy {
                continue;
            }
            let mut guesses = vec![(variable.clone(), Guess::Exactly(self.event(*number)))];
            if budget.unify(value, fact, &mut guesses)? {
                Budget::suggest(guesses);
            }
        }
        Ok(false)
    }

    /// What `main` observed, which is what was really sent.
    fn outputs(&self, budget: &Budget) -> Answer<Vec<(Number, Value<'a>)>> {
        let mut facts = Vec::new();
        for (number, sighting) in &self.sightings {
            for output in &sighting.sent {
                facts.push((
                    *number,
                    budget.decode(&mut output.to_value().as_ref().tokens())?,
                ));
            }
        }
        Ok(facts)
    }

    /// Runs `class` at every location.
    fn observations(
        &self,
        evaluator: &mut Evaluator<'a>,
        class: &Value<'a>,
    ) -> Answer<Vec<(Number, Value<'a>)>> {
        let (mut variables, mut facts) = (Variables::default(), Vec::new());
        let mut context = Context::new(evaluator, &mut variables);
        let mut processes: Vec<Option<Process<'a>>> = vec![None; self.places.len()];
        let only = Process::sole_header(context.evaluator, class);
        for (number, sighting) in &self.sightings {
            let Some((sender, header, body)) = &sighting.received else {
                continue;
            };
            if only.is_some_and(|only| *only != **header) {
                continue;
            }
            context.evaluator.here = self.place(*number).name.clone();
            let process = match &mut processes[self.moments[number - 1].place] {
                Some(process) => process,
                absent => absent.insert(Process::start(&mut context, class, Use::Outputs, None)?),
            };
            let sender = sender.as_deref().unwrap_or_default();
            let message = received(&context.evaluator.budget, sender, header, body)?;
            let observed = process.observe(&mut context, &message)?;
            facts.extend(observed.into_iter().map(|value| (*number, value)));
        }
        Ok(facts)
    }
}
