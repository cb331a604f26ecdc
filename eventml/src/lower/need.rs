//! Finds where the function of a fold needs the result for the tail.

use std::collections::HashSet;

use crate::limits::with_stack;
use crate::typed::{Expr, ExprKind, LocalId, Pattern};

/// On which paths through an expression the result is needed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Never,
    Sometimes,
    Always,
}

/// Where to compute the result, so that no path does so without need.
pub(super) struct Plan<'c> {
    pub need: Need,
    /// The expressions before which it must be known. Together they enclose every use.
    pub places: Vec<&'c Expr>,
    /// The expressions with branches that may compute it, and that another place may follow.
    /// Each passes on what it knows, so that the result is computed only once.
    pub relays: Vec<&'c Expr>,
    /// How many expressions were looked at.
    pub visited: usize,
}

/// The plan for the names of `result` in `body`.
pub(super) fn plan<'c>(result: &Pattern, body: &'c Expr) -> Plan<'c> {
    let plan = Plan {
        need: Need::Never,
        places: Vec::new(),
        relays: Vec::new(),
        visited: 0,
    };
    let mut search = Search {
        locals: result.locals().collect(),
        branching: Vec::new(),
        plan,
    };
    let need = search.need(body);
    Plan {
        need,
        ..search.plan
    }
}

struct Search<'c> {
    locals: HashSet<LocalId>,
    /// The expressions that become relays if a later place is found.
    branching: Vec<&'c Expr>,
    plan: Plan<'c>,
}

impl<'c> Search<'c> {
    fn need(&mut self, expr: &'c Expr) -> Need {
        self.plan.visited += 1;
        let (places, relays, branching) = (
            self.plan.places.len(),
            self.plan.relays.len(),
            self.branching.len(),
        );
        // The steps that use the result, in the order of evaluation, each with where its part of `branching` starts.
        let visit = |child| (self.branching.len(), with_stack(|| self.need(child)));
        let mut steps: Vec<_> = expr.children().into_iter().map(visit).collect();
        if let (
            ExprKind::If(_) | ExprKind::Case(..) | ExprKind::LetRec(..),
            &[subject, (start, first), ref others @ ..],
        ) = (&expr.kind, &steps[..])
        {
            let branches = if others.iter().all(|&(_, need)| need == first) {
                first
            } else {
                Need::Sometimes
            };
            self.branching
                .extend((branches != Need::Never).then_some(expr));
            steps = vec![subject, (start, branches)];
        }
        steps.retain(|&(_, need)| need != Need::Never);
        match (&expr.kind, &steps[..]) {
            (ExprKind::Local(local), _) if self.locals.contains(local) => {}
            (_, []) => return Need::Never,
            // A function may be called any number of times, so it gets the result when it is made.
            (ExprKind::Lambda(..), _) => {}
            (_, &[(_, only)]) => return only,
            (_, &[.., (last, _)]) if steps.iter().all(|&(_, need)| need == Need::Sometimes) => {
                self.plan
                    .relays
                    .extend(self.branching.drain(branching..last));
                return Need::Sometimes;
            }
            _ => {}
        }
        self.plan.places.truncate(places);
        self.plan.relays.truncate(relays);
        self.branching.truncate(branching);
        self.plan.places.push(expr);
        Need::Always
    }
}
