//! One property of one running instance of a class.

use std::rc::Rc;

use bisim_eventml::typed::{
    Claim, Combinator, Connective, Expr, ExprKind, GlobalId, Pattern, Property,
};

use super::decide::{Decider, Role};
use super::identity::{fingerprint, hash_of, same, unordered};
use super::ledger::{Account, Check, subject};
use super::process::{Context, Process, Use, pairs};
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::classes::{Bag, Form, Message};
use crate::oracle::value::{Scope, Value, ill_typed};

/// How many earlier values an instance keeps once its property has run short of credit.
const SAMPLE: usize = 8;

/// What happened earlier: a value of the class, and perhaps an input and the state that met it.
#[derive(Clone)]
struct Earlier<'a> {
    values: Bag<'a>,
    /// With the patterns of those values bound.
    scope: Scope<'a>,
    step: u64,
}

#[derive(Clone)]
pub struct Watcher<'a> {
    account: usize,
    property: &'a Property,
    /// With the arguments of the class bound.
    scope: Scope<'a>,
    /// The class after `with`.
    input: Process<'a>,
    /// An input of which one of these is false does not count.
    premises: Rc<[&'a Expr]>,
    /// Whether the class observes the state after the event.
    is_state: bool,
    latest: Bag<'a>,
    /// For `progress`, the values that wait for an input, and whether `latest` is among them.
    waiting: Vec<Earlier<'a>>,
    is_waiting: bool,
    /// What every later value is checked against. The first `met` have been, for `latest`.
    duties: Vec<Earlier<'a>>,
    met: usize,
}

impl<'a> Watcher<'a> {
    /// The watchers of a class and its arguments, which `global` defines.
    pub fn all(
        context: &mut Context<'_, 'a>,
        global: GlobalId,
        operands: &[Value<'a>],
    ) -> Answer<Vec<Self>> {
        let accounts = context.ledger.iter().flat_map(|ledger| &ledger.accounts);
        let properties = accounts.map(|account| account.property).enumerate();
        let own: Vec<_> = properties
            .filter(|(_, property)| subject(property) == Some(global))
            .collect();
        let each = own.into_iter();
        each.map(|(account, property)| Self::new(context, account, property, operands))
            .collect()
    }

    pub fn new(
        context: &mut Context<'_, 'a>,
        account: usize,
        property: &'a Property,
        operands: &[Value<'a>],
    ) -> Answer<Self> {
        let mut scope = None;
        for (pattern, argument) in property.arguments.iter().zip(&operands[1..]) {
            scope = context.evaluator.bind(pattern, argument, scope)?;
        }
        let mut input = Process::default();
        if let Claim::Progress { input: class, .. } | Claim::Memory { input: class, .. } =
            &property.claim
        {
            // This copy is no part of the program, so nothing watches it.
            let mut unwatched = Context::new(context.evaluator, context.variables);
            let class = unwatched.evaluator.evaluate(class, &scope)?;
            input = Process::start(&mut unwatched, &class, Use::Outputs, None)?;
        }
        Ok(Self {
            account,
            property,
            scope,
            input,
            premises: books(context, account)?.1.premises.clone(),
            is_state: is_state(&operands[0]),
            latest: Bag::new(),
            waiting: Vec::new(),
            is_waiting: true,
            duties: Vec::new(),
            met: 0,
        })
    }

    pub fn fingerprint(&self, budget: &Budget) -> Answer<u64> {
        let of = |all: &[Earlier<'a>]| {
            unordered(all.iter().map(|each| fingerprint(budget, &each.values)))
        };
        let (met, unmet) = self.duties.split_at(self.met);
        let earlier = [of(met)?, of(unmet)?, of(&self.waiting)?];
        let now = [
            fingerprint(budget, &self.latest)?,
            self.input.fingerprint(budget)?,
        ];
        Ok(hash_of((earlier, now, self.is_waiting)))
    }

    /// The class has observed `now` at the event of `message`.
    pub fn observe(
        &mut self,
        context: &mut Context<'_, 'a>,
        message: &Message<'a>,
        now: &Bag<'a>,
    ) -> Answer<()> {
        let ledger = context.ledger.take();
        let inputs = self.input.observe(context, message);
        context.ledger = ledger;
        let (inputs, is_new) = (inputs?, !same(now, &self.latest));
        let causes = self.causes(context, &inputs, now)?;
        if !is_new && causes.is_empty() && self.is_waiting && self.met == self.duties.len() {
            return Ok(());
        }
        context.change()?;
        // An input counts for `State` from the event at which it is observed, and otherwise from the next.
        if self.is_state {
            self.promote(context, &causes)?;
        }
        if is_new {
            (self.latest, self.met) = (now.clone(), 0);
        }
        self.check(context)?;

        let (property, step) = (self.property, self.books(context)?.0);
        for value in now {
            let scope = (context.evaluator).bind(&property.state, value, self.scope.clone())?;
            let values = vec![value.clone()];
            let earlier = Earlier {
                values,
                scope,
                step,
            };
            match &property.claim {
                Claim::Invariant if is_new => self.submit(context, earlier.scope, None)?,
                Claim::Ordering { .. } if is_new => self.add_duty(context, earlier)?,
                Claim::Progress { .. } if is_new || !self.is_waiting => {
                    add(&mut self.waiting, earlier, books(context, self.account)?.1);
                }
                Claim::Memory { value: pattern, .. } => {
                    for cause in &causes {
                        let duty = earlier.with(context, &[pattern], cause)?;
                        self.add_duty(context, duty)?;
                    }
                }
                _ => {}
            }
        }
        self.is_waiting = true;
        if !self.is_state {
            self.promote(context, &causes)?;
        }
        Ok(())
    }

    fn books<'c>(&self, context: &'c mut Context<'_, 'a>) -> Answer<(u64, &'c mut Account<'a>)> {
        books(context, self.account)
    }

    /// The inputs that count, each with the state that it met if there is a condition.
    fn causes(
        &self,
        context: &mut Context<'_, 'a>,
        inputs: &Bag<'a>,
        now: &Bag<'a>,
    ) -> Answer<Vec<Bag<'a>>> {
        let (value, condition) = match &self.property.claim {
            Claim::Progress {
                value, condition, ..
            } => (value, condition.as_ref()),
            Claim::Memory { value, .. } => (value, None),
            Claim::Invariant | Claim::Ordering { .. } => return Ok(Vec::new()),
        };
        let mut causes = Vec::new();
        for input in inputs {
            let scope = context.evaluator.bind(value, input, self.scope.clone())?;
            let mut decider = Decider::new(context.evaluator, context.variables);
            let mut premises = self.premises.iter();
            if premises.any(|each| decider.written(each, &scope, Role::Premise) == Ok(false)) {
                continue;
            }
            let Some((before, condition)) = condition else {
                causes.push(vec![input.clone()]);
                continue;
            };
            for state in if self.is_state { &self.latest } else { now } {
                let scope = context.evaluator.bind(before, state, scope.clone())?;
                let mut decider = Decider::new(context.evaluator, context.variables);
                match decider.written(condition, &scope, Role::Premise) {
                    Ok(true) => causes.push(vec![input.clone(), state.clone()]),
                    Ok(false) => {}
                    Err(why) if context.trial.is_some() => return Err(why),
                    Err(why) => self.books(context)?.1.tally.doubt(&why),
                }
            }
        }
        Ok(causes)
    }

    /// Turns the values that wait for an input into duties.
    fn promote(&mut self, context: &mut Context<'_, 'a>, causes: &[Bag<'a>]) -> Answer<()> {
        let (
            Claim::Progress {
                value, condition, ..
            },
            [_, ..],
        ) = (&self.property.claim, causes)
        else {
            return Ok(());
        };
        let before = condition.iter().map(|(before, _)| before);
        let patterns: Vec<_> = [value].into_iter().chain(before).collect();
        let waiting = std::mem::take(&mut self.waiting);
        if !mentions(&self.property.body, &patterns) {
            self.is_waiting = false;
            return (waiting.into_iter()).try_for_each(|duty| self.add_duty(context, duty));
        }
        for (earlier, cause) in pairs(&waiting, causes) {
            let duty = earlier.with(context, &patterns, cause)?;
            self.add_duty(context, duty)?;
        }
        self.waiting = waiting;
        Ok(())
    }

    fn add_duty(&mut self, context: &mut Context<'_, 'a>, duty: Earlier<'a>) -> Answer<()> {
        let account = self.books(context)?.1;
        self.met -= add(&mut self.duties, duty, account).min(self.met);
        Ok(())
    }

    /// Checks `latest` against the duties that it has not met: the newest first, and then from the oldest.
    fn check(&mut self, context: &mut Context<'_, 'a>) -> Answer<()> {
        let (Claim::Ordering { later }
        | Claim::Progress { later, .. }
        | Claim::Memory { later, .. }) = &self.property.claim
        else {
            return Ok(());
        };
        let unmet = std::mem::replace(&mut self.met, self.duties.len());
        let Some((newest, older)) = self.duties[unmet..].split_last() else {
            return Ok(());
        };
        for (done, duty) in [newest].into_iter().chain(older).enumerate() {
            let account = self.books(context)?.1;
            if done > 0 && !account.is_rich() {
                account.tally.skipped += (older.len() + 1 - done) as u64;
                break;
            }
            let outer = std::mem::take(&mut context.evaluator.budget);
            let checked = self.latest.iter().try_for_each(|value| {
                let scope = context.evaluator.bind(later, value, duty.scope.clone())?;
                self.submit(context, scope, Some(duty.step))
            });
            context.evaluator.budget = outer;
            checked?;
        }
        Ok(())
    }

    fn submit(
        &self,
        context: &mut Context<'_, 'a>,
        scope: Scope<'a>,
        earlier: Option<u64>,
    ) -> Answer<()> {
        let ledger = context.ledger.as_mut().ok_or_else(ill_typed)?;
        let check = Check {
            scope,
            at: context.evaluator.here.clone(),
            steps: (earlier, ledger.step),
        };
        ledger.accounts[self.account].check(context.evaluator, context.variables, check);
        Ok(())
    }
}

/// The number of the step, and the account of a property.
fn books<'c, 'a>(
    context: &'c mut Context<'_, 'a>,
    account: usize,
) -> Answer<(u64, &'c mut Account<'a>)> {
    let ledger = context.ledger.as_mut().ok_or_else(ill_typed)?;
    Ok((ledger.step, &mut ledger.accounts[account]))
}

impl<'a> Earlier<'a> {
    fn with(
        &self,
        context: &mut Context<'_, 'a>,
        patterns: &[&Pattern],
        values: &[Value<'a>],
    ) -> Answer<Self> {
        let mut extended = self.clone();
        for (pattern, value) in patterns.iter().zip(values) {
            extended.scope = context.evaluator.bind(pattern, value, extended.scope)?;
            extended.values.push(value.clone());
        }
        Ok(extended)
    }
}

/// Adds `new` unless it is there. Short of credit, it first thins out the older ones, and gives how many went.
fn add<'a>(all: &mut Vec<Earlier<'a>>, new: Earlier<'a>, account: &mut Account<'a>) -> usize {
    let before = all.len();
    if account.tally.violation.is_some() {
        all.clear();
        return before;
    }
    if !account.is_rich() && before > SAMPLE {
        let mut positions = 0..;
        all.retain(|_| (positions.next()).is_some_and(|at| at % 2 == 0 || at + 1 == before));
    }
    let dropped = before - all.len();
    account.tally.skipped += dropped as u64;
    account.charge(all.len());
    if !all.iter().any(|old| same(&old.values, &new.values)) {
        all.push(new);
    }
    dropped
}

fn is_state(class: &Value<'_>) -> bool {
    match class {
        Value::Class(class) if let Form::Named(_) = class.form => is_state(&class.operands[0]),
        Value::Class(class) => matches!(class.form, Form::Combinator(Combinator::State)),
        _ => false,
    }
}

fn mentions(body: &Expr, patterns: &[&Pattern]) -> bool {
    let mut locals = patterns.iter().flat_map(|pattern| pattern.locals());
    locals.any(|local| {
        (body.descendants())
            .any(|part| matches!(part.kind, ExprKind::Local(found) if found == local))
    })
}

/// The premises of a property that are about its input and its arguments alone.
pub fn premises_of_input(property: &Property) -> Rc<[&Expr]> {
    let states = match &property.claim {
        Claim::Progress {
            later,
            condition: Some((before, _)),
            ..
        } => vec![&property.state, later, before],
        Claim::Progress { later, .. } | Claim::Memory { later, .. } => vec![&property.state, later],
        Claim::Invariant | Claim::Ordering { .. } => return [].into(),
    };
    let (mut body, mut pending, mut premises) = (&property.body, Vec::new(), Vec::new());
    while let ExprKind::Connective(Connective::Implies, premise, rest) = &body.kind {
        pending.push(&**premise);
        body = rest;
    }
    while let Some(premise) = pending.pop() {
        match &premise.kind {
            ExprKind::Connective(Connective::And, a, b) => pending.extend([&**a, b]),
            _ if mentions(premise, &states) => {}
            _ => premises.push(premise),
        }
    }
    premises.into()
}
