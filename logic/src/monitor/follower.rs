//! Runs the named classes of a program beside the real one.

use std::collections::HashMap;
use std::sync::Arc;

use bisim_eventml::Configured;
use bisim_eventml::typed::{GlobalId, Property};

use super::identity::hash_of;
use super::interest::Interest;
use super::journal::Journal;
use super::ledger::{Ledger, subject};
use super::process::{Context, Process, Use, received};
use super::variables::Variables;
use super::watcher::Watcher;
use super::{Effort, Step, Tally};
use crate::Silence;
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::Value;

/// The work that following a run may take, and how much more each step allows.
const CREDIT: usize = 100_000_000;
const ALLOWANCE: usize = 10_000;

/// The watched classes at one location.
#[derive(Clone)]
pub struct Watched<'a> {
    here: Value<'a>,
    main: Process<'a>,
    /// The classes that have a property and are no part of `main`.
    others: Vec<(Process<'a>, Watcher<'a>)>,
}

pub struct Follower<'a> {
    pub evaluator: Evaluator<'a>,
    pub variables: Variables<'a>,
    pub ledger: Ledger<'a>,
    pub journal: Option<Journal<'a>>,
    /// Why it gave up.
    pub lost: Option<Silence>,
    /// The step of a run at which it did.
    lost_at: Option<u64>,
    interest: Interest,
    locations: HashMap<Arc<str>, Watched<'a>>,
    credit: usize,
}

impl<'a> Follower<'a> {
    pub fn new(
        configured: &'a Configured<'a>,
        named: HashMap<GlobalId, usize>,
        properties: &'a [Property],
        effort: Effort,
    ) -> Self {
        let mut evaluator = Evaluator::new(configured, "");
        let interest = Interest::new(configured.spec(), &named);
        evaluator.named = named;
        Self {
            evaluator,
            variables: Variables::default(),
            ledger: Ledger::new(properties, effort),
            journal: None,
            lost: None,
            lost_at: None,
            interest,
            locations: HashMap::new(),
            credit: match effort {
                Effort::Linear => CREDIT,
                Effort::Full => usize::MAX,
            },
        }
    }

    fn context(&mut self) -> Context<'_, 'a> {
        Context {
            interest: Some(&mut self.interest),
            ledger: Some(&mut self.ledger),
            journal: self.journal.as_ref(),
            ..Context::new(&mut self.evaluator, &mut self.variables)
        }
    }

    pub fn start(&mut self, at: &str) -> Answer<Watched<'a>> {
        let here = Value::Loc(at.into());
        (self.evaluator.here, self.evaluator.budget) = (here.clone(), Budget::of(self.credit));
        let properties: Vec<_> = (self.ledger.accounts.iter().map(|each| each.property)).collect();
        let context = &mut self.context();
        let mut others = Vec::new();
        for (account, property) in properties.into_iter().enumerate() {
            let is_named =
                subject(property).is_some_and(|own| context.evaluator.named.contains_key(&own));
            if property.arguments.is_empty() && !is_named {
                let class = context.evaluator.evaluate(&property.class, &None)?;
                let process = Process::start(context, &class, Use::Outputs, None)?;
                others.push((process, Watcher::new(context, account, property, &[class])?));
            }
        }
        let main = context.evaluator.main()?;
        let main = Process::start(context, &main, Use::Insides, None)?;
        Ok(Watched { here, main, others })
    }

    pub fn advance(&mut self, watched: &mut Watched<'a>, step: &Step<'_>) -> Answer<()> {
        self.ledger.begin_step(step.number);
        self.credit = self.credit.saturating_add(ALLOWANCE);
        if watched.main.is_halted() && watched.others.is_empty() {
            return Ok(());
        }
        self.evaluator.here = watched.here.clone();
        self.evaluator.budget = Budget::of(self.credit);
        let message = received(&self.evaluator.budget, step.from, step.header, step.body)?;
        let context = &mut self.context();
        watched.main.observe(context, &message)?;
        for (process, watcher) in &mut watched.others {
            let observed = process.observe(context, &message)?;
            watcher.observe(context, &message, &observed)?;
        }
        self.credit = self.credit.saturating_sub(self.evaluator.budget.spent());
        Ok(())
    }

    /// Takes the next step of a run, and says whether it could.
    pub fn follow(&mut self, step: &Step<'_>) -> bool {
        if self.lost.is_none() {
            let mut locations = std::mem::take(&mut self.locations);
            let followed = match locations.get_mut(step.at) {
                Some(watched) => self.advance(watched, step),
                None => self.start(step.at).and_then(|watched| {
                    self.advance(locations.entry(step.at.clone()).or_insert(watched), step)
                }),
            };
            self.locations = locations;
            self.lost = followed.err();
            self.lost_at = self.lost.is_some().then_some(step.number);
        }
        self.lost.is_none()
    }

    /// What it has found of each property.
    pub fn tallies(&mut self) -> Vec<Tally> {
        let each = self.ledger.accounts.iter_mut().map(|account| {
            account.settle(&mut self.evaluator, &mut self.variables);
            let mut tally = account.tally.clone();
            tally.stopped_at = self.lost_at;
            match &self.lost {
                Some(Silence::Limit) => tally.is_cut_short = true,
                Some(why) => tally.doubt(why),
                None => {}
            }
            tally
        });
        each.collect()
    }
}

impl Watched<'_> {
    pub(super) fn fingerprint(&self) -> Answer<u64> {
        let budget = &Budget::default();
        let mut parts = vec![self.main.fingerprint(budget)?];
        for (process, watcher) in &self.others {
            parts.extend([process.fingerprint(budget)?, watcher.fingerprint(budget)?]);
        }
        Ok(hash_of(parts))
    }
}
