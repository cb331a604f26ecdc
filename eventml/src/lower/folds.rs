//! Keeps `reduce` and `list_ind` lazy in the result for the tail.
//!
//! Given a known function that may not need that result, the fold becomes a recursion of its own,
//! in which each path through the function computes the result at most once, and only if it needs it.

use std::collections::{HashMap, HashSet};

use bisim_ir::{self as ir, Kind, MAX_ARITY, Prim, Value};

use super::functions::{Argument, Function, Head, Operand, Origin, Written};
use super::need::{self, Need};
use super::{Lowerer, address};
use crate::limits::LOWERED_EXPRESSIONS;
use crate::typed::{Definition, Expr, Pattern};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fold {
    /// `reduce (\head.\result. ...) start list`
    Reduce,
    /// `list_ind list start (\head.\tail.\result. ...)`
    Induction,
}

impl Fold {
    pub fn of(definition: &Definition) -> Option<Self> {
        match definition.name.as_str() {
            "reduce" if definition.in_library => Some(Self::Reduce),
            "list_ind" if definition.in_library => Some(Self::Induction),
            _ => None,
        }
    }

    pub fn position_of_function(self) -> usize {
        match self {
            Self::Reduce => 0,
            Self::Induction => 2,
        }
    }
}

#[derive(Default)]
pub(super) struct Folds<'c> {
    /// The places of each [`Plan`](need::Plan) not yet reached, with the result's pattern and the call that computes it.
    places: HashMap<*const Expr, (&'c Pattern, ir::Expr)>,
    /// Its relays not yet reached, and the branches of those that are being translated.
    relays: HashSet<*const Expr>,
    relay_branches: HashSet<*const Expr>,
    /// `inl result` or `inr ()`, if the path being translated may have computed the result.
    pub known: Option<ir::Expr>,
    /// The fold for each global function and number of arguments given; `None` if it is strict.
    made: HashMap<(*const Expr, Fold, usize), Option<Function<'c>>>,
}

impl<'c> Lowerer<'c> {
    /// Computes the result for the tail, if `expr` is a place that needs it.
    pub(super) fn force_tail_at(&mut self, expr: &Expr) {
        let Some((pattern, call)) = self.folds.places.remove(&address(expr)) else {
            return;
        };
        let result = match self.folds.known.take() {
            Some(known) => self.on_side(known, true, |_, result| result, call),
            None => call,
        };
        let result = self.atom(result, "result");
        self.folds.known = Some(ir::Expr::prim(Prim::Inl, [result.clone()]));
        self.bind(pattern, result.into());
    }

    /// Runs `translate` on `expr`. If that is a relay, each branch pairs its value with what it knows.
    pub(super) fn relaying(
        &mut self,
        expr: &Expr,
        translate: impl FnOnce(&mut Self) -> Operand<'c>,
    ) -> Operand<'c> {
        if !self.folds.relays.remove(&address(expr)) {
            return translate(self);
        }
        self.folds
            .relay_branches
            .extend(expr.children().into_iter().skip(1).map(address));
        let both = translate(self);
        let both = self.reify(both, 1);
        let both = self.atom(both, "relayed");
        self.folds.known = Some(ir::Expr::prim(Prim::Snd, [both.clone()]));
        ir::Expr::prim(Prim::Fst, [both]).into()
    }

    /// The value of a branch, as the expression around it wants it.
    pub(super) fn branch_value(&mut self, branch: &'c Expr) -> ir::Expr {
        let value = self.value(branch);
        if !self.folds.relay_branches.remove(&address(branch)) {
            return value;
        }
        let known = self
            .folds
            .known
            .take()
            .unwrap_or_else(|| Value::inr(&Value::unit()).into());
        ir::Expr::prim(Prim::Pair, [value, known])
    }

    /// A function of the start and the list, or `function` again if the library's strict fold will do.
    pub(super) fn lazy_fold(
        &mut self,
        fold: Fold,
        function: Argument<'c>,
    ) -> Result<Operand<'c>, Argument<'c>> {
        let operand = match function {
            Argument::Translated(operand) => operand,
            Argument::Written(expr) => match self.as_written(expr) {
                Some(written) => {
                    return self
                        .specialise(fold, written, 0)
                        .map(Operand::from)
                        .ok_or(function);
                }
                None => self.evaluate(expr),
            },
        };
        let Head::Function(Function {
            origin: Origin::Written(written),
            ..
        }) = operand.head
        else {
            return Err(Argument::Translated(operand));
        };
        let given = operand.given.len();
        let lazy = if written.is_global {
            self.specialise_once(fold, written, given)
        } else {
            self.specialise(fold, written, given)
        };
        match lazy {
            Some(lazy) => Ok(Operand {
                head: Head::Function(lazy),
                given: operand.given,
            }),
            None => Err(Argument::Translated(operand)),
        }
    }

    fn specialise_once(
        &mut self,
        fold: Fold,
        written: Written<'c>,
        given: usize,
    ) -> Option<Function<'c>> {
        let key = (address(written.body), fold, given);
        if let Some(made) = self.folds.made.get(&key) {
            return made.clone();
        }
        let made = self.at_top_level(|lowerer| {
            let lazy = lowerer.specialise(fold, written, given)?;
            Some(Function {
                code: lowerer.atom(lazy.code, "fold"),
                ..lazy
            })
        });
        self.folds.made.insert(key, made.clone());
        made
    }

    /// A function of the first `given` parameters of `written`, the start and the list.
    fn specialise(
        &mut self,
        fold: Fold,
        written: Written<'c>,
        given: usize,
    ) -> Option<Function<'c>> {
        let (leading, head, tail, result) = match (fold, written.parameters.split_at(given)) {
            _ if given + 2 > MAX_ARITY || self.size > LOWERED_EXPRESSIONS => return None,
            (Fold::Reduce, (leading, [head, result])) => (leading, head, None, result),
            (Fold::Induction, (leading, [head, tail, result])) => {
                (leading, head, Some(tail), result)
            }
            _ => return None,
        };
        let plan = need::plan(result, written.body);
        self.count_visits(plan.visited);
        if plan.need == Need::Always {
            return None;
        }
        let arities: Vec<_> = self
            .arities(leading)
            .iter()
            .copied()
            .chain([1, 1])
            .collect();
        let mut params: Vec<_> = leading
            .iter()
            .map(|parameter| self.var_for(parameter))
            .collect();
        let [start, whole, scan, list] =
            ["start", "list", "scan", "list"].map(|hint| self.names.var(hint));
        let body = self.scope(|lowerer| {
            lowerer.bind_parameters(leading, &params, &arities);
            let part = |prim| ir::Expr::prim(prim, [list.into()]);
            let step = lowerer.scope(|lowerer| {
                lowerer.bind(head, part(Prim::Fst).into());
                if let Some(tail) = tail {
                    lowerer.bind(tail, part(Prim::Snd).into());
                }
                let rest = ir::Expr::call(scan.into(), [part(Prim::Snd)]);
                let folds = &mut lowerer.folds;
                folds.places.extend(
                    plan.places
                        .into_iter()
                        .map(|place| (address(place), (result, rest.clone()))),
                );
                folds.relays.extend(plan.relays.into_iter().map(address));
                folds.known = None;
                lowerer.value(written.body)
            });
            let body = ir::Expr::branch(part(Prim::Is(Kind::Unit)), start.into(), step);
            lowerer.local_function(
                scan,
                ir::Lambda {
                    params: vec![list],
                    body,
                },
                ir::Expr::call(scan.into(), [whole.into()]),
            )
        });
        params.extend([start, whole]);
        Some(Function {
            code: ir::Expr::lambda(params, body),
            arities: arities.into(),
            origin: Origin::Unknown,
        })
    }
}
