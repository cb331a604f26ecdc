//! Checks properties for a search, which cannot afford to tell runs apart by their whole histories.
//!
//! A scout raises an alarm on every run with a violation, and perhaps on others. A [`Monitor`] confirms it.
//!
//! Of the past, a guarantee without `before` needs only the set of sightings. So does one that is about a
//! single event and what comes before it, if all schedules are searched: the causal past of that event is a
//! schedule too, and in that one "causally before" is just "earlier".
//!
//! [`Monitor`]: super::Monitor

use std::collections::BTreeSet;
use std::sync::Arc;

use super::follower::{Follower, Watched};
use super::guarantee::{Span, judge};
use super::outcome::Tally;
use super::world::World;
use super::{CREDIT, Effort, Outcome, Properties, Sighting, Step};
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::expressions::Evaluator;

/// What a set of sightings says of the guarantees. The later ones are worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outlook {
    /// All hold.
    Calm,
    /// One is false unless more happens.
    Waiting,
    /// One may be false, or needs to know more of the run.
    Alarm,
}

/// Checks the steps of many runs.
pub struct Scout<'a> {
    properties: &'a Properties<'a>,
    follower: Follower<'a>,
    evaluator: Evaluator<'a>,
    /// Of the statements.
    tallies: Vec<Tally>,
}

impl<'a> Scout<'a> {
    pub(super) fn new(properties: &'a Properties<'a>) -> Self {
        Self {
            properties,
            follower: properties.follower(Effort::Full),
            evaluator: Evaluator::new(&properties.configured, ""),
            tallies: vec![Tally::default(); properties.statements.len()],
        }
    }

    /// The watched classes of a replica at its start, and their fingerprint. `None` if there are none.
    pub fn start(&mut self, at: &str) -> Option<(Watched<'a>, u64)> {
        self.follower.ledger.accounts.first()?;
        let started = self.follower.start(at);
        self.with_fingerprint(started)
    }

    /// The same after one more step, and whether that violates a property.
    pub fn advance(
        &mut self,
        watched: &Watched<'a>,
        step: &Step<'_>,
    ) -> (Option<(Watched<'a>, u64)>, bool) {
        let mut next = watched.clone();
        let advanced = self.follower.advance(&mut next, step);
        let accounts = self.follower.ledger.accounts.iter_mut();
        let violations = accounts.filter_map(|account| account.tally.violation.take());
        let is_violated = violations.count() > 0;
        (self.with_fingerprint(advanced.map(|()| next)), is_violated)
    }

    fn with_fingerprint(&mut self, watched: Answer<Watched<'a>>) -> Option<(Watched<'a>, u64)> {
        let both = watched.and_then(|watched| watched.fingerprint().map(|hash| (watched, hash)));
        both.map_err(|why| self.follower.lost = Some(why)).ok()
    }

    /// What the guarantees can see of the events of a step.
    pub fn sightings(&self, step: &Step<'_>) -> Vec<Sighting> {
        let events = self.properties.events(step).map(|(_, sighting)| sighting);
        events
            .filter(|_| !self.properties.statements.is_empty())
            .collect()
    }

    /// Judges a run that has had the `earlier` sightings, in any order and number, and then the `latest`.
    pub fn outlook(&mut self, earlier: &BTreeSet<Sighting>, latest: Option<&Sighting>) -> Outlook {
        let mut world = World::default();
        world.is_summary = true;
        let nowhere = Arc::from("");
        for sighting in earlier.iter().chain(latest) {
            let at = sighting.at.as_ref().unwrap_or(&nowhere);
            let is_external = self.properties.externals.contains(at);
            world.add((at, is_external), 0, 0, sighting.clone());
        }
        let mut outlook = Outlook::Calm;
        for (statement, total) in self.properties.statements.iter().zip(&mut self.tallies) {
            let span = match statement.asks.order {
                _ if statement.asks.history => return Outlook::Alarm,
                true if latest.is_some() => Span::Latest,
                _ => Span::All,
            };
            let mut tally = Tally::default();
            self.evaluator.budget = Budget::of(CREDIT);
            let proposition = statement.proposition;
            judge(
                &mut self.evaluator,
                &mut world,
                proposition,
                span,
                &mut tally,
            );
            let is_unsure = tally.doubt.is_some() || tally.is_cut_short;
            outlook = outlook.max(match &tally.violation {
                Some(found) if found.is_at_end && !statement.asks.order => Outlook::Waiting,
                Some(_) => Outlook::Alarm,
                None if is_unsure && statement.asks.order => Outlook::Alarm,
                None => Outlook::Calm,
            });
            total.exercised += tally.exercised;
            total.is_cut_short |= tally.is_cut_short;
            total.doubt = total.doubt.take().or(tally.doubt);
        }
        outlook
    }

    /// How often each property was exercised, and which could not be evaluated. It has no violations.
    pub fn finish(mut self) -> Vec<Outcome> {
        let mut tallies = self.follower.tallies();
        tallies.append(&mut self.tallies);
        self.properties.outcomes(tallies, false)
    }
}
