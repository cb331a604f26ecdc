//! Inductions over lists, which the solver cannot make by itself.

use std::collections::HashSet;

use super::Stop;
use super::discharge::{Method, Session};
use super::smt::{NIL, Op, Shape, Sort, Symbol, Term, Terms};

/// How many folds in one goal are tried.
const MOST_FOLDS: usize = 4;

/// A claim about a function of a list, which may well be false.
struct Conjecture {
    list: Term,
    others: Vec<Term>,
    claim: Term,
    trigger: Term,
}

impl Session<'_, '_> {
    /// Whether `goal` holds of a fold in it because it holds of the start, and each element keeps it.
    pub fn by_fold(&mut self, hypotheses: &[Term], goal: Term) -> Result<bool, Stop> {
        let mut tries = 0;
        for fold in self.evaluator.terms.reach(&[goal], &mut HashSet::new()) {
            let terms = &mut self.evaluator.terms;
            let node = terms.node(fold);
            let (Op::Call(Symbol::Operation(operation)), [captured @ .., start, list]) =
                (&node.op, &node.arguments[..])
            else {
                continue;
            };
            if !matches!(operation.name, "list_accum" | "reduce")
                || !terms.free(fold).is_empty()
                || tries == MOST_FOLDS
            {
                continue;
            }
            tries += 1;
            let element = terms.sorts.shape(terms.sort(*list)).parts()[0];
            let (so_far, element) = (terms.fresh(node.sort), terms.fresh(element));
            let given = if operation.name == "reduce" {
                [element, so_far]
            } else {
                [so_far, element]
            };
            let next = terms.instantiate(&operation.templates[0], &given, captured);
            let [at_start, before, after] =
                [*start, so_far, next].map(|value| terms.substitute(goal, [(fold, value)]));
            let is_member = terms.operation("member'", vec![element, *list], Sort::BOOL);
            if self.follows(hypotheses, at_start, Method::Matching)?
                && self.follows(
                    &[hypotheses, &[is_member, before]].concat(),
                    after,
                    Method::Matching,
                )?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Tries what is often true of the functions of lists in `roots`, such as that a sum is additive.
    /// Keeps what it proves, and says whether there was any.
    pub fn study(&mut self, roots: &[Term]) -> Result<bool, Stop> {
        let known = self.theorems.len();
        for call in self.evaluator.terms.reach(roots, &mut HashSet::new()) {
            let node = self.evaluator.terms.node(call);
            let symbol = match &node.op {
                Op::Call(symbol @ Symbol::Result(_)) => symbol,
                Op::Call(symbol @ Symbol::Operation(operation))
                    if matches!(operation.name, "list_accum" | "reduce" | "list_ind") =>
                {
                    symbol
                }
                _ => continue,
            };
            if !self.studied.insert(symbol.clone()) {
                continue;
            }
            for conjecture in conjectures(&mut self.evaluator.terms, call) {
                if self.is_theorem(&conjecture)? {
                    let Conjecture {
                        list,
                        others,
                        claim,
                        trigger,
                    } = conjecture;
                    let variables = [others, vec![list]].concat();
                    self.theorems.push(self.evaluator.terms.forall(
                        &variables,
                        claim,
                        &[vec![trigger]],
                    ));
                }
            }
        }
        Ok(self.theorems.len() > known)
    }

    fn is_theorem(&mut self, conjecture: &Conjecture) -> Result<bool, Stop> {
        let terms = &mut self.evaluator.terms;
        let sort = terms.sort(conjecture.list);
        let element = terms.sorts.shape(sort).parts()[0];
        let (nil, head, tail) = (
            terms.make(sort, NIL, Vec::new()),
            terms.fresh(element),
            terms.fresh(sort),
        );
        let [base, hypothesis, step] = [nil, tail, terms.cons(head, tail)].map(|list| {
            let [claim, trigger] = [conjecture.claim, conjecture.trigger]
                .map(|term| terms.substitute(term, [(conjecture.list, list)]));
            terms.forall(&conjecture.others, claim, &[vec![trigger]])
        });
        Ok(self.follows(&[hypothesis], step, Method::Matching)?
            && self.follows(&[], base, Method::Matching)?)
    }
}

/// For the function that `call` calls, if it takes a list to an integer or a Boolean.
fn conjectures(terms: &mut Terms<'_>, call: Term) -> Vec<Conjecture> {
    let node = terms.node(call);
    let variables: Vec<_> = node
        .arguments
        .iter()
        .map(|&argument| terms.variable(terms.sort(argument)))
        .collect();
    let is_list = |&&name: &&Term| matches!(*terms.sorts.shape(terms.sort(name)), Shape::List(_));
    let Some(&list) = variables.iter().rfind(is_list) else {
        return Vec::new();
    };
    let others: Vec<_> = variables
        .iter()
        .copied()
        .filter(|&name| name != list)
        .collect();
    let (general, sort, mut found) = (
        terms.raw(node.op.clone(), variables, node.sort),
        terms.sort(list),
        Vec::new(),
    );
    let mut guess = |claim, trigger, more: &[Term]| {
        found.push(Conjecture {
            list,
            others: [&others, more].concat(),
            claim,
            trigger,
        });
    };

    let back = terms.variable(sort);
    let whole = terms.operation("append'", vec![list, back], sort);
    let [of_back, of_whole] = [back, whole].map(|other| terms.substitute(general, [(list, other)]));
    if node.sort == Sort::BOOL {
        for joined in [terms.and([general, of_back]), terms.or([general, of_back])] {
            guess(terms.identical(of_whole, joined), of_whole, &[back]);
        }
    } else if node.sort == Sort::INT {
        let (zero, nil) = (terms.int(0), terms.make(sort, NIL, Vec::new()));
        // One of the integers may be what the function starts from.
        for &start in others
            .iter()
            .filter(|&&name| terms.sort(name) == Sort::INT)
            .collect::<Vec<_>>()
        {
            let from_zero = terms.substitute(general, [(start, zero)]);
            let shifted = terms.arithmetic("+", start, from_zero);
            guess(terms.identical(general, shifted), general, &[]);
        }
        let of_nil = terms.substitute(general, [(list, nil)]);
        let (left, right) = (
            terms.arithmetic("+", of_whole, of_nil),
            terms.arithmetic("+", general, of_back),
        );
        guess(terms.identical(left, right), of_whole, &[back]);
        let grows = terms.arithmetic("<=", of_nil, general);
        guess(grows, general, &[]);
        if *terms.sorts.shape(sort) == Shape::List(Sort::INT) {
            let x = terms.variable(Sort::INT);
            let is_member = terms.operation("member'", vec![x, list], Sort::BOOL);
            let claims = [
                terms.arithmetic("<=", zero, x),
                terms.arithmetic("<=", x, general),
            ];
            let [none_negative, is_bound] = claims.map(|claim| {
                let claim = terms.implies(is_member, claim);
                terms.forall(&[x], claim, &[vec![is_member]])
            });
            guess(terms.implies(none_negative, grows), general, &[]);
            // It may be a maximum.
            let is_above = terms.and([is_bound, grows]);
            guess(is_above, general, &[]);
        }
    }
    found
}
