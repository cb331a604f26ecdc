//! Runs one class by itself, on a history that somebody makes up.

use std::slice::from_ref;

use bisim_eventml::Configured;
use bisim_eventml::typed::{Expr, Property};

use super::decide::{Decider, Role};
use super::ledger::Ledger;
use super::process::{Context, Process, Use, received};
use super::variables::Variables;
use super::watcher::Watcher;
use super::{Effort, Violation};
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::Value;

/// The work for one event, or for one proposition.
const WORK: usize = 200_000;

/// One instance of the class of a property, at one location.
pub struct Rehearsal<'a> {
    evaluator: Evaluator<'a>,
    variables: Variables<'a>,
    ledger: Ledger<'a>,
    process: Process<'a>,
    watcher: Watcher<'a>,
    events: u64,
    work: usize,
}

/// `expr` given `arguments`, and then those.
fn applied<'a>(
    evaluator: &mut Evaluator<'a>,
    expr: &'a Expr,
    arguments: &[bisim_ir::Value],
) -> Answer<Vec<Value<'a>>> {
    evaluator.budget = Budget::of(WORK);
    let mut values = vec![evaluator.evaluate(expr, &None)?];
    for argument in arguments {
        let argument = evaluator.budget.decode(&mut argument.as_ref().tokens())?;
        values[0] = evaluator.call(&values[0], &[&argument])?;
        values.push(argument);
    }
    Ok(values)
}

/// Whether a proposition that speaks of no events is true of `arguments`.
pub fn truth<'a>(
    configured: &'a Configured<'a>,
    proposition: &'a Expr,
    arguments: &[bisim_ir::Value],
) -> Answer<bool> {
    let (evaluator, variables) = (
        &mut Evaluator::new(configured, ""),
        &mut Variables::default(),
    );
    let values = applied(evaluator, proposition, arguments)?;
    Decider::new(evaluator, variables).holds(&values[0], Role::Conclusion)
}

impl<'a> Rehearsal<'a> {
    pub fn new(
        configured: &'a Configured<'a>,
        property: &'a Property,
        arguments: &[bisim_ir::Value],
        at: &str,
    ) -> Answer<Self> {
        let (mut evaluator, mut variables) = (Evaluator::new(configured, at), Variables::default());
        let operands = applied(&mut evaluator, &property.class, arguments)?;
        let context = &mut Context::new(&mut evaluator, &mut variables);
        let process = Process::start(context, &operands[0], Use::Outputs, None)?;
        let mut ledger = Ledger::new(from_ref(property), Effort::Linear);
        context.ledger = Some(&mut ledger);
        let watcher = Watcher::new(context, 0, property, &operands)?;
        Ok(Self {
            work: evaluator.budget.spent(),
            evaluator,
            variables,
            ledger,
            process,
            watcher,
            events: 0,
        })
    }

    /// Takes the next event, and gives the first violation so far. One that faults has no effect.
    pub fn step(&mut self, from: &str, header: &str, body: &bisim_ir::Value) -> Option<Violation> {
        self.events += 1;
        self.ledger.begin_step(self.events);
        self.evaluator.budget = Budget::of(WORK);
        let credit = self.ledger.accounts[0].credit;
        let context = &mut Context {
            ledger: Some(&mut self.ledger),
            ..Context::new(&mut self.evaluator, &mut self.variables)
        };
        let message = received(&context.evaluator.budget, from, header, body).ok()?;
        let mut process = self.process.clone();
        let watched = process.observe(context, &message).map(|observed| {
            self.process = process;
            self.watcher.observe(context, &message, &observed)
        });
        let account = &mut self.ledger.accounts[0];
        self.work += self.evaluator.budget.spent() + credit.abs_diff(account.credit);
        if let Ok(Err(why)) = watched {
            account.tally.doubt(&why);
        }
        account.tally.violation.clone()
    }

    /// The oracle's work so far.
    pub fn work(&self) -> usize {
        self.work
    }

    /// Why the property had no value at some event.
    pub fn doubt(&self) -> Option<&str> {
        self.ledger.accounts[0].tally.doubt.as_deref()
    }
}
