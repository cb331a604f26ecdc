//! Decides a proposition about a whole run.

use bisim_eventml::typed::{Connective, Expr, ExprKind, Quantifier};

use super::decide::{Cases, Decider, Role};
use super::show::bindings;
use super::variables::{Variables, is_event};
use super::world::World;
use super::{Tally, Violation};
use crate::Silence;
use crate::oracle::Answer;
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::{Proposition, Scope, Value, fault};

/// Which cases of a proposition are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Span {
    All,
    /// Those in which its one outermost event is the latest. Each must hold whatever follows.
    Latest,
}

/// Adds to `tally` what `world` shows of `proposition`.
pub fn judge<'a>(
    evaluator: &mut Evaluator<'a>,
    world: &mut World<'a>,
    proposition: &'a Expr,
    span: Span,
    tally: &mut Tally,
) {
    let mut variables = Variables::default();
    let mut decider = Decider::new(evaluator, &mut variables);
    decider.world = Some(world);
    let mut pending = vec![(proposition, None)];
    while let Some((expr, scope)) = pending.pop()
        && tally.violation.as_ref().is_none_or(|found| found.is_at_end)
    {
        let judged = match &expr.kind {
            ExprKind::Connective(Connective::And, a, b) => {
                pending.extend([(&**b, scope.clone()), (&**a, scope)]);
                Ok(())
            }
            ExprKind::Quantified(..) | ExprKind::Connective(..) | ExprKind::Observes(_) => {
                judge_cases(&mut decider, expr, &scope, span, tally)
            }
            _ => match decider.evaluator.evaluate(expr, &scope) {
                Ok(Value::Proposition(ref found))
                    if let Proposition::Written(expr, scope) = &**found =>
                {
                    pending.push((expr, scope.clone()));
                    Ok(())
                }
                _ => judge_cases(&mut decider, expr, &scope, span, tally),
            },
        };
        match judged {
            Ok(()) => {}
            Err(Silence::Limit) => return tally.is_cut_short = true,
            Err(why) => tally.doubt(&why),
        }
    }
}

fn judge_cases<'a>(
    decider: &mut Decider<'_, 'a>,
    expr: &'a Expr,
    scope: &Scope<'a>,
    span: Span,
    tally: &mut Tally,
) -> Answer<()> {
    let mut cases = decider.cases(Quantifier::Forall, expr, scope)?;
    if span == Span::Latest {
        let (Ok([event]), Some(world)) = (
            <[_; 1]>::try_from(cases.events(decider.evaluator)),
            &decider.world,
        ) else {
            return Err(fault("it orders several events"));
        };
        cases.fix(event, world.event(world.len()));
    }
    loop {
        (decider.is_open, decider.concluded) = (span == Span::Latest, false);
        let Some(is_false) = decider.next_case(&mut cases, Role::Conclusion)? else {
            return cases.doubt.map_or(Ok(()), Err);
        };
        tally.exercised += u64::from(decider.concluded && cases.is_particular());
        if !is_false {
            continue;
        }
        // If it is false even where later events may be anything, none of them can mend it.
        decider.is_open = true;
        let mark = decider.variables.mark();
        let is_final = decider.written(cases.body, &cases.scope, Role::Premise) == Ok(false);
        decider.variables.notes_since(mark);
        if is_final || tally.violation.is_none() {
            tally.violation = Some(violation(decider, &cases, !is_final));
        }
        if is_final {
            return Ok(());
        }
    }
}

fn violation<'a>(decider: &Decider<'_, 'a>, cases: &Cases<'a>, is_at_end: bool) -> Violation {
    let (configured, world) = (decider.evaluator.configured, decider.world.as_deref());
    let events =
        (cases.bound.iter()).filter(|(pattern, _)| is_event(configured.types(), pattern.ty));
    let mut steps: Vec<_> = events
        .filter_map(|(_, event)| world?.step_of(event))
        .collect();
    steps.sort_unstable();
    steps.dedup();
    let patterns = cases.bound.iter().map(|(pattern, _)| *pattern).collect();
    Violation {
        at: None,
        steps,
        values: bindings(configured, patterns, &cases.scope, world),
        is_at_end,
    }
}
