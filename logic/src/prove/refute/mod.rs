//! Looks for a history on which the monitors find a property false, and shortens it.

mod samples;
mod settings;

use std::collections::BTreeSet;

use bisim_eventml::typed::{
    Body, Claim, Combinator, Expr, ExprKind, GlobalId, MessageId, PatternKind, Property,
};
use bisim_eventml::{Config, Configured, Dependencies, Spec};
use bisim_ir::Value;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::datum::Datum;
use super::model::Hint;
use super::smt::{Bindings, Sort, Sorts};
use super::{Arrival, Refutation};
use crate::monitor::Violation;
use crate::monitor::rehearsal::{Rehearsal, truth};
pub use samples::{Pool, Sampler};
use settings::{Change, Setting};

/// The lengths of the histories that the solver is asked for.
pub const DEPTHS: [usize; 3] = [2, 4, 8];

/// The oracle's work for one round of the search. About 20 units go into a plain event.
const ROUND: usize = 40_000;

/// What a history may take beyond that, for each of its events.
const EVENT: usize = 60;

/// The header of an event that no class recognises.
const IDLE: &str = "any other";

pub struct Search<'s> {
    spec: &'s Spec,
    given: &'s Config,
    property: &'s Property,
    /// What the property and its assumptions mention.
    needed: Dependencies,
    sampler: Sampler,
    has_witness: bool,
    remarks: BTreeSet<String>,
}

/// A class with its arguments, at a location, and what arrives there.
#[derive(Clone)]
struct Trial {
    at: String,
    arguments: Vec<Value>,
    history: Vec<Arrival>,
}

impl<'s> Search<'s> {
    pub fn new(spec: &'s Spec, given: &'s Config, property: &'s Property) -> Self {
        let mut roots = vec![&property.class, &property.body];
        roots.extend(&spec.assumptions()[..property.assumptions]);
        if let Claim::Progress { input, .. } | Claim::Memory { input, .. } = &property.claim {
            roots.push(input);
        }
        if let Claim::Progress {
            condition: Some((_, test)),
            ..
        } = &property.claim
        {
            roots.push(test);
        }
        let (mut needed, mut pool) = (Dependencies::default(), Pool::default());
        for expr in roots.iter().flat_map(|root| root.descendants()) {
            match expr.kind {
                ExprKind::Global(global) if !needed.definitions.contains(&global) => {
                    let mut more = spec.dependencies(global);
                    needed.definitions.append(&mut more.definitions);
                    needed.messages.append(&mut more.messages);
                }
                ExprKind::Class(Combinator::Base(message) | Combinator::From(message), _) => {
                    needed.messages.insert(message);
                }
                _ => {}
            }
        }
        let configured = spec.configure_partly(given).ok();
        for &global in needed
            .definitions
            .iter()
            .filter(|global| !spec.definitions()[global.0].in_library)
        {
            let argument = configured
                .as_ref()
                .and_then(|configured| configured.argument(global));
            roots.extend(spec.definitions()[global.0].body.expr().or(argument));
        }
        for expr in roots.into_iter().flat_map(Expr::descendants) {
            match &expr.kind {
                ExprKind::Literal(literal) => pool.include(literal),
                ExprKind::Case(_, arms) => {
                    for (pattern, _) in arms {
                        if let PatternKind::Literal(literal) = &pattern.kind {
                            pool.include(literal);
                        }
                    }
                }
                _ => {}
            }
        }
        pool.locations = given
            .locations()
            .iter()
            .map(|location| location.name.clone())
            .collect();
        let made_up = (1..)
            .map(|number| format!("l{number}"))
            .filter(|name| !pool.locations.contains(name));
        let made_up: Vec<_> = made_up
            .take(4_usize.saturating_sub(pool.locations.len()))
            .collect();
        pool.locations.extend(made_up);
        Self {
            spec,
            given,
            property,
            needed,
            sampler: Sampler::new(pool),
            has_witness: false,
            remarks: BTreeSet::new(),
        }
    }

    /// Whether some configuration has met the assumptions.
    pub fn has_witness(&self) -> bool {
        self.has_witness
    }

    /// What the search met that may explain an open property.
    pub fn remarks(mut self) -> BTreeSet<String> {
        if !self.has_witness && self.property.assumptions > 0 {
            let why = "no parameters were found that are known to meet its assumptions";
            self.remarks
                .insert(format!("it could not be refuted, since {why}"));
        }
        self.remarks
    }

    /// Short histories, with the given parameters.
    pub fn briefly(&mut self) -> Option<Refutation> {
        (0..4).find_map(|boldness| self.round(&Change::None, boldness, 8))
    }

    /// Longer ones, and other parameters.
    pub fn at_length(&mut self) -> Option<Refutation> {
        let parameters = self.parameters();
        let given = [
            8, 8, 30, 30, 100, 100, 300, 1500, 1500, 1500, 1500, 12_000, 12_000, 12_000,
        ];
        let mut given = given.into_iter().enumerate();
        let found =
            given.find_map(|(round, longest)| self.round(&Change::None, round % 4, longest));
        let mut others = 0..if parameters.is_empty() { 8 } else { 60 };
        found.or_else(|| {
            others.find_map(|round| self.round(&Change::Random(&parameters), round % 4, 12))
        })
    }

    /// The history of `hint`, with the given parameters and then with its own.
    pub fn guided(&mut self, hint: &Hint) -> Option<Refutation> {
        let parameters = self.parameters();
        let changes = [Change::None, Change::Guided(&parameters, &hint.parameters)];
        changes.iter().find_map(|change| {
            self.within(change, |this, configured| {
                let sorts = &mut Sorts::new(configured.types());
                // What the hint leaves unknown is left to chance.
                (0..20).find_map(|attempt| {
                    this.sampler.refresh(attempt % 4);
                    let mut trial = this.trial(configured, sorts, &hint.here, &hint.arguments)?;
                    for (sender, message) in &hint.events {
                        let message = message.as_ref().map(|(message, body)| (*message, body));
                        trial
                            .history
                            .push(this.arrival(configured, sorts, sender, message)?);
                    }
                    this.rehearse(configured, &trial, &mut 0).map(|_| trial)
                })
            })
        })
    }

    fn parameters(&self) -> BTreeSet<GlobalId> {
        let is_parameter =
            |global: &GlobalId| matches!(self.spec.definitions()[global.0].body, Body::Parameter);
        self.needed
            .definitions
            .iter()
            .copied()
            .filter(is_parameter)
            .collect()
    }

    fn round(
        &mut self,
        change: &Change<'_>,
        boldness: usize,
        longest: usize,
    ) -> Option<Refutation> {
        self.sampler.refresh(boldness);
        let messages: Vec<_> = self
            .needed
            .messages
            .iter()
            .copied()
            .map(Some)
            .chain([None])
            .collect();
        self.within(change, |this, configured| {
            let (sorts, any, mut work) = (&mut Sorts::new(configured.types()), &Datum::Unknown, 0);
            while work < ROUND {
                work += 50;
                this.sampler.refresh(boldness);
                let Some(mut trial) = this.trial(configured, sorts, any, &[]) else {
                    continue;
                };
                let random = &mut this.sampler.random;
                let kinds = random.random_range(1..=messages.len());
                let mut kinds: Vec<_> = messages.choose_multiple(random, kinds).copied().collect();
                kinds.extend((kinds == [None]).then_some(messages[0]));
                let (length, counts_up) = (
                    random.random_range(longest / 2..=longest),
                    random.random_bool(0.3),
                );
                for _ in 0..length {
                    let message = kinds
                        .choose(&mut this.sampler.random)?
                        .map(|message| (message, any));
                    trial
                        .history
                        .extend(this.arrival(configured, sorts, any, message));
                    // Some states grow only on values that they have not seen.
                    let numbers = this.sampler.current.numbers.iter_mut();
                    numbers
                        .filter(|_| counts_up)
                        .for_each(|number| *number += 1);
                }
                trial
                    .history
                    .extend(this.arrival(configured, sorts, any, None));
                if this.rehearse(configured, &trial, &mut work).is_some() {
                    return Some(trial);
                }
            }
            None
        })
    }

    /// Runs `find` in a configuration that meets the assumptions.
    fn within(
        &mut self,
        change: &Change<'_>,
        find: impl FnOnce(&mut Self, &Configured<'_>) -> Option<Trial>,
    ) -> Option<Refutation> {
        let spec = self.spec;
        let (setting, configured, unchecked) = (0..20).find_map(|attempt| {
            if attempt > 0 {
                self.sampler.refresh(attempt % 4);
            }
            let setting = Setting::new(spec, self.given, change, &mut self.sampler)?;
            let configured = spec.configure_partly(&setting.config).ok()?;
            let mut unchecked = None;
            for assumption in &spec.assumptions()[..self.property.assumptions] {
                match truth(&configured, assumption, &[]) {
                    Ok(true) => {}
                    Ok(false) => return None,
                    Err(_) => unchecked = Some(assumption.span),
                }
            }
            Some((setting, configured, unchecked))
        })?;
        self.has_witness |= unchecked.is_none();
        let trial = find(self, &configured)?;
        if let Some(span) = unchecked {
            let place = spec.sources().position(span);
            self.remarks.insert(format!(
                "some history breaks it, but the assumption at {place} could not be checked there"
            ));
            return None;
        }
        let (trial, violation) = self.shortened(&configured, trial)?;
        let value = |global: GlobalId| {
            let name = &spec.definitions()[global.0].name;
            Some((
                name.clone(),
                settings::written(&setting.config, name)?.to_owned(),
            ))
        };
        Some(Refutation {
            parameters: self.parameters().into_iter().filter_map(value).collect(),
            config: (!setting.is_given).then(|| setting.config.source().text.to_string()),
            headers: configured.header_table().clone(),
            at: trial.at,
            history: trial.history,
            violation,
        })
    }

    /// A trial in which nothing has arrived yet.
    fn trial(
        &mut self,
        configured: &Configured<'_>,
        sorts: &mut Sorts<'_>,
        here: &Datum,
        guides: &[Datum],
    ) -> Option<Trial> {
        let mut at = self.sampler.datum(sorts, Sort::LOC, here)?.to_string();
        let mut replicas = self
            .given
            .locations()
            .iter()
            .filter(|location| !location.external);
        if let Some(first) = replicas.clone().next()
            && replicas.all(|replica| replica.name != at)
        {
            at.clone_from(&first.name);
        }
        let guides = guides.iter().chain(std::iter::repeat(&Datum::Unknown));
        let arguments = self
            .property
            .arguments
            .iter()
            .zip(guides)
            .map(|(pattern, guide)| {
                let sort = sorts.of(configured.types(), pattern.ty, &Bindings::new());
                Some(self.sampler.datum(sorts, sort, guide)?.value())
            });
        Some(Trial {
            arguments: arguments.collect::<Option<_>>()?,
            at,
            history: Vec::new(),
        })
    }

    fn arrival(
        &mut self,
        configured: &Configured<'_>,
        sorts: &mut Sorts<'_>,
        sender: &Datum,
        message: Option<(MessageId, &Datum)>,
    ) -> Option<Arrival> {
        let from = self.sampler.datum(sorts, Sort::LOC, sender)?.to_string();
        let Some((message, guide)) = message else {
            let is_free = configured.header_table().body_type(IDLE).is_none();
            return is_free.then(|| Arrival {
                from,
                header: IDLE.into(),
                body: Value::unit(),
            });
        };
        let sort = sorts.of(
            configured.types(),
            self.spec.messages()[message.0].body,
            &Bindings::new(),
        );
        Some(Arrival {
            from,
            header: configured.header(message)?.to_string(),
            body: self.sampler.datum(sorts, sort, guide)?.value(),
        })
    }

    /// The first violation in `trial`. An event that faults has no effect, but keeps its number.
    fn rehearse(
        &mut self,
        configured: &Configured<'_>,
        trial: &Trial,
        work: &mut usize,
    ) -> Option<Violation> {
        let (allowance, mut found) = (ROUND + EVENT * trial.history.len(), None);
        *work += trial.history.len();
        let mut rehearsal = Rehearsal::new(configured, self.property, &trial.arguments, &trial.at)
            .inspect_err(|why| {
                self.remarks
                    .insert(format!("the search could not start the class: {why}"));
            })
            .ok()?;
        for Arrival { from, header, body } in &trial.history {
            found = rehearsal.step(from, header, body);
            if found.is_some() || rehearsal.work() > allowance {
                break;
            }
        }
        *work += rehearsal.work();
        if let Some(why) = rehearsal.doubt() {
            self.remarks
                .insert(format!("in some history it cannot be evaluated: {why}"));
        }
        found
    }

    /// Leaves out as many events as it can, in ever smaller runs.
    fn shortened(
        &mut self,
        configured: &Configured<'_>,
        mut trial: Trial,
    ) -> Option<(Trial, Violation)> {
        let mut violation = self.rehearse(configured, &trial, &mut 0)?;
        let (mut width, mut work) = (trial.history.len(), 0);
        while width > 0 {
            let mut start = 0;
            trial.history.truncate(*violation.steps.last()? as usize);
            while start < trial.history.len() && work < 50 * ROUND {
                let mut shorter = trial.clone();
                shorter
                    .history
                    .drain(start..trial.history.len().min(start + width));
                match self.rehearse(configured, &shorter, &mut work) {
                    Some(found) => (trial, violation) = (shorter, found),
                    None => start += width,
                }
            }
            width /= 2;
        }
        trial.history.truncate(*violation.steps.last()? as usize);
        Some((trial, violation))
    }
}
