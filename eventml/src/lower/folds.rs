//! Keeps `reduce` and `list_ind` lazy in the result for the tail.
//!
//! Given a known function that may not need that result, the fold becomes a recursion of its own,
//! in which each path through the function computes the result once, as late as it can.

use std::collections::{HashMap, HashSet};

use bisim_ir::{self as ir, Kind, MAX_ARITY, Prim};

use super::functions::{Argument, Function, Head, Operand, Origin, Written};
use super::{Lowerer, address};
use crate::limits::with_stack;
use crate::typed::{Definition, Expr, ExprKind, LocalId, Pattern};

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
    /// The expressions before which a result is to be computed, each with its pattern and its call.
    pending: HashMap<*const Expr, (&'c Pattern, ir::Expr)>,
    /// The fold for each global function and number of arguments given; `None` if it is strict.
    made: HashMap<(*const Expr, Fold, usize), Option<Function<'c>>>,
}

impl<'c> Lowerer<'c> {
    pub(super) fn force_tail_at(&mut self, expr: &Expr) {
        if let Some((pattern, call)) = self.folds.pending.remove(&address(expr)) {
            self.bind(pattern, call.into());
        }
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
            _ if given + 2 > MAX_ARITY => return None,
            (Fold::Reduce, (leading, [head, result])) => (leading, head, None, result),
            (Fold::Induction, (leading, [head, tail, result])) => {
                (leading, head, Some(tail), result)
            }
            _ => return None,
        };
        let mut search = Search {
            locals: result.locals().collect(),
            places: Vec::new(),
            visited: 0,
        };
        let need = search.need(written.body);
        if !self.has_room(search.visited / SEARCH_DISCOUNT, written.body.span)
            || need == Need::Always
        {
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
                lowerer.folds.pending.extend(
                    search
                        .places
                        .into_iter()
                        .map(|place| (place, (result, rest.clone()))),
                );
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

/// How many expressions can be searched in the time that it takes to translate one.
const SEARCH_DISCOUNT: usize = 8;

/// On which paths through an expression the result for the tail is computed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Never,
    Sometimes,
    Always,
}

/// Finds the places at which to compute the result: on any path there is at most one, and it
/// encloses every use on that path.
struct Search {
    locals: HashSet<LocalId>,
    places: Vec<*const Expr>,
    visited: usize,
}

impl Search {
    fn need(&mut self, expr: &Expr) -> Need {
        self.visited += 1;
        let earlier = self.places.len();
        let parts: Vec<_> = expr
            .children()
            .into_iter()
            .map(|child| with_stack(|| self.need(child)))
            .collect();
        let need = match (&expr.kind, &parts[..]) {
            (ExprKind::Local(local), _) if self.locals.contains(local) => None,
            // A function may be called any number of times, so it gets the result when it is made.
            (ExprKind::Lambda(..), [Need::Sometimes | Need::Always]) => None,
            (ExprKind::If(_) | ExprKind::Case(..), [subject, first, others @ ..]) => only_need(&[
                *subject,
                if others.iter().all(|need| need == first) {
                    *first
                } else {
                    Need::Sometimes
                },
            ]),
            _ => only_need(&parts),
        };
        need.unwrap_or_else(|| {
            self.places.truncate(earlier);
            self.places.push(address(expr));
            Need::Always
        })
    }
}

/// The need of parts that are all evaluated, unless more than one of them uses the result.
fn only_need(parts: &[Need]) -> Option<Need> {
    let mut users = parts.iter().copied().filter(|&need| need != Need::Never);
    let first = users.next().unwrap_or(Need::Never);
    users.next().is_none().then_some(first)
}
