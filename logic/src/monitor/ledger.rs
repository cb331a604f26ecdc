//! Checks the properties of state machines, and keeps the cost of that in step with the run.

use std::rc::Rc;

use bisim_eventml::typed::{Claim, Expr, ExprKind, GlobalId, Property};

use super::decide::{Decider, Role};
use super::show::bindings;
use super::variables::Variables;
use super::watcher::premises_of_input;
use super::{Effort, Tally, Violation};
use crate::oracle::budget::{Budget, WORK};
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::{Scope, Value};

/// The work that one property may take at once, and how much more each step allows it.
const CREDIT: isize = 20_000_000;
const ALLOWANCE: isize = 400;

/// One evaluation of the body of a property.
#[derive(Clone)]
pub struct Check<'a> {
    pub scope: Scope<'a>,
    pub at: Value<'a>,
    /// The step that gave the earlier value, if there is one, and the step that gave the later.
    pub steps: (Option<u64>, u64),
}

pub struct Account<'a> {
    pub property: &'a Property,
    pub premises: Rc<[&'a Expr]>,
    pub tally: Tally,
    pub credit: isize,
    /// The latest check that could not be afforded.
    owed: Option<Check<'a>>,
}

pub struct Ledger<'a> {
    pub accounts: Vec<Account<'a>>,
    /// The number of the current step.
    pub step: u64,
    /// The one property that gets any credit, if not all do.
    pub focus: Option<usize>,
    effort: Effort,
}

/// The definition that a property is about.
pub fn subject(property: &Property) -> Option<GlobalId> {
    match property.class.kind {
        ExprKind::Global(global) => Some(global),
        _ => None,
    }
}

impl<'a> Ledger<'a> {
    pub fn new(properties: &'a [Property], effort: Effort) -> Self {
        let open = |property| Account {
            property,
            premises: premises_of_input(property),
            tally: Tally::default(),
            credit: CREDIT,
            owed: None,
        };
        Self {
            accounts: properties.iter().map(open).collect(),
            step: 0,
            focus: None,
            effort,
        }
    }

    pub fn begin_step(&mut self, step: u64) {
        self.step = step;
        for (index, account) in self.accounts.iter_mut().enumerate() {
            account.credit = match self.effort {
                _ if self.focus.is_some_and(|only| only != index) => 0,
                Effort::Linear => CREDIT.min(account.credit + ALLOWANCE),
                Effort::Full => isize::MAX,
            };
        }
    }
}

impl<'a> Account<'a> {
    /// Whether it can afford more than a check of each value against the one before.
    pub fn is_rich(&self) -> bool {
        self.credit > CREDIT / 4
    }

    pub fn charge(&mut self, work: usize) {
        self.credit = self.credit.saturating_sub_unsigned(work);
    }

    pub fn check(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        variables: &mut Variables<'a>,
        check: Check<'a>,
    ) {
        if self.tally.violation.is_some() {
            return;
        }
        if self.credit <= 0 {
            self.tally.skipped += 1;
            self.owed = Some(check);
            return;
        }
        let outer = std::mem::replace(&mut evaluator.budget, Budget::of(WORK));
        let mut decider = Decider::new(evaluator, variables);
        let truth = decider.written(&self.property.body, &check.scope, Role::Conclusion);
        self.tally.exercised += u64::from(decider.concluded && truth.is_ok());
        match truth {
            Ok(true) => {}
            Ok(false) => self.tally.violation = Some(self.violation(evaluator, &check)),
            Err(why) => self.tally.doubt(&why),
        }
        self.charge(std::mem::replace(&mut evaluator.budget, outer).spent());
    }

    /// Makes the latest check that was left out, so that a lasting violation is always found.
    pub fn settle(&mut self, evaluator: &mut Evaluator<'a>, variables: &mut Variables<'a>) {
        if let Some(check) = self.owed.take() {
            (self.credit, self.tally.skipped) = (1, self.tally.skipped - 1);
            self.check(evaluator, variables, check);
        }
    }

    fn violation(&self, evaluator: &Evaluator<'a>, check: &Check<'a>) -> Violation {
        let property = self.property;
        let mut patterns: Vec<_> = property.arguments.iter().chain([&property.state]).collect();
        match &property.claim {
            Claim::Invariant => {}
            Claim::Ordering { later } => patterns.push(later),
            Claim::Memory { later, value, .. } => patterns.extend([value, later]),
            Claim::Progress {
                later,
                value,
                condition,
                ..
            } => {
                let before = condition.iter().map(|(before, _)| before);
                patterns.extend(before.chain([value, later]));
            }
        }
        let (earlier, later) = check.steps;
        Violation {
            at: match &check.at {
                Value::Loc(name) => Some(name.to_string()),
                _ => None,
            },
            steps: earlier.into_iter().chain([later]).collect(),
            values: bindings(evaluator.configured, patterns, &check.scope, None),
            is_at_end: false,
        }
    }
}
