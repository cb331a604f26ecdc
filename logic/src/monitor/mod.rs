//! Checks a specification's properties on its runs. See `docs/verify.md`.
//!
//! The monitors are told only which messages arrived and what was sent. They work the states out again
//! with the oracle's evaluator, so they cannot change a run, and they are the same for every variant.

mod children;
mod decide;
mod facts;
mod follower;
mod guarantee;
mod identity;
mod interest;
mod journal;
mod ledger;
mod outcome;
mod process;
pub(crate) mod rehearsal;
mod scout;
mod show;
mod sight;
mod variables;
mod watcher;
mod world;

use std::collections::HashSet;
use std::sync::Arc;

use bisim_eventml::typed::{Expr, ExprKind};
use bisim_eventml::{Config, Configured, Error, Span, Spec};
use bisim_ir::{Output, Value};

use follower::Follower;
pub use follower::Watched;
pub use journal::{Change, Historian, Part};
use outcome::Tally;
pub use outcome::{Kind, Outcome, Verdict, Violation};
pub use scout::{Outlook, Scout};
pub use sight::Sighting;
use sight::{Asks, Sight};
use world::World;

use crate::oracle::budget::Budget;
use crate::oracle::expressions::Evaluator;

/// The work that one guarantee may take, and how much more each event allows.
const CREDIT: usize = 50_000_000;
const ALLOWANCE: usize = 2_000;

/// The most events that are kept for the guarantees, and the most bytes of their messages.
const EVENTS: usize = 1_000_000;
const BYTES: usize = 16 << 20;

/// How much checking a run may cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Time in proportion to its length, and a bounded history. The outcome says what that left out.
    Linear,
    /// Whatever it takes.
    Full,
}

/// One step of a run that had an effect.
#[derive(Clone, Copy, Debug)]
pub struct Step<'s> {
    /// Its place in the run, from 1.
    pub number: u64,
    /// The replica.
    pub at: &'s Arc<str>,
    /// The sender of its message.
    pub from: &'s Arc<str>,
    /// The header.
    pub header: &'s Arc<str>,
    /// The body.
    pub body: &'s Value,
    /// The step that sent the message.
    pub cause: Option<u64>,
    /// What the replica sent.
    pub outputs: &'s [Output],
}

/// A proposition about whole runs.
#[derive(Debug)]
struct Statement<'s> {
    kind: Kind,
    proposition: &'s Expr,
    asks: Asks,
    /// For an assumption, its position among the specification's.
    position: usize,
}

/// All that a configured specification claims.
#[derive(Debug)]
pub struct Properties<'s> {
    configured: Configured<'s>,
    externals: HashSet<Arc<str>>,
    statements: Vec<Statement<'s>>,
    sight: Sight,
}

impl<'s> Properties<'s> {
    /// Checks `config` against the parameters of `spec`, and evaluates nothing yet.
    pub fn new(spec: &'s Spec, config: &Config) -> Result<Self, Error> {
        let (configured, mut sight) = (spec.configure(config)?, Sight::default());
        // The constraint on a parameter has no name, and is no claim about a run.
        let assumptions = (spec.assumptions().iter().enumerate())
            .filter(|(_, assumption)| name_in(spec, assumption).is_some())
            .map(|(position, assumption)| (Kind::Assumption, position, assumption));
        let guarantees = (spec.guarantees().iter()).map(|each| (Kind::Guarantee, 0, each));
        let statements = assumptions.chain(guarantees);
        let statements = statements.map(|(kind, position, proposition)| Statement {
            kind,
            proposition,
            asks: sight.include(&configured, proposition),
            position,
        });
        let statements = statements.collect();
        let externals = config.locations().iter().filter(|each| each.external);
        Ok(Self {
            externals: externals.map(|each| each.name.as_str().into()).collect(),
            configured,
            statements,
            sight,
        })
    }

    /// Whether there is nothing to check.
    pub fn is_empty(&self) -> bool {
        self.statements.is_empty() && self.configured.spec().properties().is_empty()
    }

    /// Whether a location only receives.
    pub fn is_external(&self, location: &str) -> bool {
        self.externals.contains(location)
    }

    /// Starts to check one run.
    pub fn monitor(&self, effort: Effort) -> Monitor<'_> {
        Monitor {
            properties: self,
            effort,
            follower: self.follower(effort),
            world: World::default(),
            events: Vec::new(),
            bytes: 0,
            stopped_at: None,
        }
    }

    /// Starts to check many runs that share their steps.
    pub fn scout(&self) -> Scout<'_> {
        Scout::new(self)
    }

    /// Starts to follow the state machines of one run.
    pub fn historian(&self) -> Historian<'_> {
        Historian::new(self)
    }

    fn follower(&self, effort: Effort) -> Follower<'_> {
        let spec = self.configured.spec();
        let used = spec.main().map(|main| spec.dependencies(main).definitions);
        let named = spec.properties().iter().filter_map(|property| {
            let global = ledger::subject(property)?;
            (used.as_ref()?.contains(&global)).then_some((global, property.arguments.len()))
        });
        Follower::new(&self.configured, named.collect(), spec.properties(), effort)
    }

    /// The events of a step: its own, and one for each message to an external location.
    fn events<'e>(&'e self, step: &Step<'e>) -> impl Iterator<Item = (&'e Arc<str>, Sighting)> {
        let Step { at, outputs, .. } = *step;
        let own = (self.sight).sighting((at, false), (step.from, step.header, step.body), outputs);
        let outward = outputs
            .iter()
            .filter(|out| self.externals.contains(&out.to));
        let arrivals = outward.map(move |out| {
            let message = (at, &out.header, &out.body);
            (&out.to, self.sight.sighting((&out.to, true), message, &[]))
        });
        std::iter::once((at, own)).chain(arrivals)
    }

    /// Puts a name to each tally: first those of the state machines, and then those of the statements.
    fn outcomes(&self, tallies: Vec<Tally>, is_complete: bool) -> Vec<Outcome> {
        let spec = self.configured.spec();
        let of_machines = spec.properties().iter().map(|property| {
            let kind = Kind::of(&property.claim);
            (kind, &*property.name, property.span, property.assumptions)
        });
        let of_runs = self.statements.iter().map(|statement| {
            let proposition = statement.proposition;
            let (name, span) = name_in(spec, proposition).unwrap_or(("_", proposition.span));
            let hypotheses = match statement.kind {
                Kind::Assumption => 0,
                _ => usize::MAX,
            };
            (statement.kind, name, span, hypotheses)
        });
        let about: Vec<_> = of_machines.chain(of_runs).collect();
        let outcomes = about.iter().zip(tallies);
        let outcomes = outcomes.map(|(&(kind, name, span, _), tally)| {
            let position = spec.sources().position(span);
            tally.outcome(kind, self.qualified(name, span), position, is_complete)
        });
        let mut outcomes: Vec<_> = outcomes.collect();

        let statements = self
            .statements
            .iter()
            .zip(&outcomes[spec.properties().len()..]);
        let first_false = statements
            .filter(|(statement, _)| statement.kind == Kind::Assumption)
            .find(|(_, outcome)| matches!(outcome.verdict, Verdict::Violated(_)))
            .map(|(statement, outcome)| (statement.position, outcome.name.clone()));
        for (outcome, (.., hypotheses)) in outcomes.iter_mut().zip(about) {
            if let (Verdict::Violated(_), Some((position, name))) = (&outcome.verdict, &first_false)
                && *position < hypotheses
            {
                outcome.verdict = Verdict::Excused(name.clone());
            }
        }
        outcomes
    }

    /// A name from an included file has that file's in front.
    fn qualified(&self, name: &str, span: Span) -> String {
        let spec = self.configured.spec();
        let outermost = spec.main().map(|main| spec.definitions()[main.0].span.file);
        match spec.sources().get(span.file).file_name().rsplit_once('.') {
            Some((stem, _)) if outermost != Some(span.file) => format!("{stem}.{name}"),
            _ => name.to_owned(),
        }
    }
}

/// The name that `assume` or `guarantee` gave, and where it is defined.
fn name_in<'s>(spec: &'s Spec, proposition: &Expr) -> Option<(&'s str, Span)> {
    let mut parts = proposition.descendants();
    parts.find_map(|part| match part.kind {
        ExprKind::Global(global) if part.span == proposition.span => {
            let definition = &spec.definitions()[global.0];
            Some((definition.name.as_str(), definition.span))
        }
        _ => None,
    })
}

/// Checks one run.
pub struct Monitor<'a> {
    properties: &'a Properties<'a>,
    effort: Effort,
    follower: Follower<'a>,
    world: World<'a>,
    /// For each step, its event.
    events: Vec<usize>,
    /// The size of the messages in `world`.
    bytes: usize,
    /// The first step for which `world` had no room.
    stopped_at: Option<u64>,
}

impl Monitor<'_> {
    /// Spends its work on the property with this position among the outcomes. The others' mean nothing.
    pub fn only(mut self, property: usize) -> Self {
        self.follower.ledger.focus = Some(property);
        self
    }

    /// Takes the next step, and checks the state machines at it.
    pub fn step(&mut self, step: &Step<'_>) {
        let ledger = &self.follower.ledger;
        if ledger.focus.unwrap_or(0) < ledger.accounts.len() {
            self.follower.follow(step);
        }
        if self.properties.statements.is_empty() {
            return;
        }
        if self.effort == Effort::Linear && (self.world.len() >= EVENTS || self.bytes >= BYTES) {
            self.stopped_at.get_or_insert(step.number);
            return;
        }
        let sender = (step.cause).and_then(|cause| self.events.get(cause as usize));
        let mut cause = sender.copied().unwrap_or(0);
        for (index, (at, sighting)) in self.properties.events(step).enumerate() {
            self.bytes += sighting.bytes();
            let event = self
                .world
                .add((at, index > 0), step.number, cause, sighting);
            if index == 0 {
                cause = event;
                self.events.resize(step.number as usize, 0);
                self.events.push(event);
            }
        }
    }

    /// Checks the guarantees. Unless the run `is_complete`, what later events could mend is left undecided.
    pub fn finish(mut self, is_complete: bool) -> Vec<Outcome> {
        let mut tallies = self.follower.tallies();
        let mut evaluator = Evaluator::new(&self.properties.configured, "");
        for statement in &self.properties.statements {
            let is_other = (self.follower.ledger.focus).is_some_and(|only| only != tallies.len());
            if is_other && statement.kind != Kind::Assumption {
                tallies.push(Tally::default());
                continue;
            }
            evaluator.budget = Budget::of(match self.effort {
                Effort::Linear => CREDIT + ALLOWANCE * self.world.len(),
                Effort::Full => usize::MAX,
            });
            self.world.skips_copies = !statement.asks.order && !statement.asks.history;
            let (proposition, mut tally) = (statement.proposition, Tally::default());
            tally.stopped_at = self.stopped_at;
            let span = guarantee::Span::All;
            guarantee::judge(
                &mut evaluator,
                &mut self.world,
                proposition,
                span,
                &mut tally,
            );
            tallies.push(tally);
        }
        self.properties.outcomes(tallies, is_complete)
    }
}
