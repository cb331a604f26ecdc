//! Recursive functions. Each gets two symbols: its result, and whether it ends without a fault.
//!
//! The result obeys the definition only where the function ends. So one that has no solution, such as
//! `letrec f x = f x + 1`, gives the solver nothing false.

use std::collections::{HashMap, HashSet};

use bisim_eventml::typed::{Expr, ExprKind};

use super::value::Callee;
use super::{Evaluator, Form, Scope, Value};
use crate::prove::smt::{Op, Shape, Sort, Symbol, Term};
use crate::prove::{Encoded, Unsupported};

/// A function that passes itself ever larger functions has no end of instances.
const MOST_INSTANCES: usize = 200;

#[derive(Default)]
pub struct Table {
    /// By the call with holes in place of all its terms.
    numbers: HashMap<Value, usize>,
    instances: Vec<Instance>,
}

#[derive(Default)]
struct Instance {
    axioms: Vec<Term>,
    /// Whether it is known to end without a fault on all arguments.
    is_total: bool,
}

/// The terms that have been taken out of a call, and the holes in their places.
#[derive(Default)]
struct Lifted {
    terms: Vec<Term>,
    holes: Vec<Term>,
}

impl<'s> Evaluator<'s> {
    /// The result of a recursive `callee`, given all its arguments.
    pub(super) fn recursion(
        &mut self,
        callee: &Callee<'s>,
        sort: Sort,
        arguments: &[Value],
    ) -> Encoded<Value> {
        let result = self.terms.sorts.uncurried(sort).1;
        if let Shape::Class(observed) = *self.terms.sorts.shape(result) {
            return Ok(self.value(Form::UnknownClass(observed)));
        }
        let call = self.value(Form::Function(callee.clone(), sort, arguments.to_vec()));
        let mut lifted = Lifted::default();
        let call = self.lift(call, &mut lifted)?;
        let number = match self.recursions.numbers.get(&call) {
            Some(&number) => number,
            None => self.define(call, &lifted.holes, result)?,
        };
        if !self.recursions.instances[number].is_total {
            let ends = self
                .terms
                .call(Symbol::Ends(number), lifted.terms.clone(), Sort::BOOL);
            self.need(ends);
        }
        Ok(self
            .terms
            .call(Symbol::Result(number), lifted.terms, result)
            .into())
    }

    pub(super) fn definition(&self, number: usize) -> Vec<Term> {
        self.recursions.instances[number].axioms.clone()
    }

    fn define(&mut self, call: Value, holes: &[Term], result: Sort) -> Encoded<usize> {
        let too_odd = || Unsupported::new("a recursive function makes functions");
        let number = self.recursions.instances.len();
        let form = self.form(call).filter(|_| number < MOST_INSTANCES);
        let Some(Form::Function(Callee::Recursive(name, lambda, outer), _, arguments)) =
            form.as_deref()
        else {
            return Err(too_odd());
        };
        if parameter_count(lambda.0) < arguments.len() {
            return Err(too_odd());
        }
        self.recursions.numbers.insert(call, number);
        self.recursions.instances.push(Instance::default());
        let mut scope = outer.clone();
        if let Some(name) = *name {
            let itself = self.value(Form::Recursive(name, *lambda, outer.clone()));
            scope.locals.push((name, itself));
        }
        let (body, needs) = self.attempt(|this| {
            let function = this.evaluate(lambda.0, &scope)?;
            this.call(function, arguments)?.term()
        })?;

        let value = self
            .terms
            .call(Symbol::Result(number), holes.to_vec(), result);
        let ends = self
            .terms
            .call(Symbol::Ends(number), holes.to_vec(), Sort::BOOL);
        let is_total = self.is_total(number, holes, needs);
        let equation = self.terms.identical(value, body);
        let claim = if is_total {
            self.terms.and([ends, equation])
        } else {
            let unfolding = self.terms.identical(ends, needs);
            let equation = self.terms.implies(ends, equation);
            self.terms.and([unfolding, equation])
        };
        let axioms = self.unfoldings(number, holes, claim, [value, ends]);
        self.recursions.instances[number] = Instance { axioms, is_total };
        Ok(number)
    }

    /// States `claim` for all `holes`. If the function recurses on the parts of one of them, the
    /// solver unfolds it only at a constructor, and so not for ever.
    fn unfoldings(
        &mut self,
        number: usize,
        holes: &[Term],
        claim: Term,
        calls: [Term; 2],
    ) -> Vec<Term> {
        let inner = self.own_calls(number, claim);
        let shrinks = |&(position, &hole): &(usize, &Term)| {
            let is_part =
                |call: &Term| self.is_part(self.terms.node(*call).arguments[position], hole);
            inner
                .iter()
                .filter(|call| !calls.contains(call))
                .all(is_part)
        };
        let subject = holes
            .iter()
            .enumerate()
            .find(shrinks)
            .map(|(_, &hole)| hole);
        let cases = subject.map_or(Vec::new(), |hole| {
            self.terms.sorts.cases(self.terms.sort(hole))
        });
        let Some(subject) = subject.filter(|_| cases.len() > 1) else {
            return vec![
                self.terms
                    .forall(holes, claim, &calls.map(|call| vec![call])),
            ];
        };
        let mut axioms = Vec::new();
        for (case, fields) in cases.into_iter().enumerate() {
            let mut variables: Vec<_> = fields
                .into_iter()
                .map(|sort| self.terms.variable(sort))
                .collect();
            let made = self
                .terms
                .make(self.terms.sort(subject), case, variables.clone());
            variables.extend(holes.iter().filter(|&&hole| hole != subject));
            let mut at_case = |term| self.terms.substitute(term, [(subject, made)]);
            let (claim, triggers) = (at_case(claim), calls.map(|call| vec![at_case(call)]));
            axioms.push(self.terms.forall(&variables, claim, &triggers));
        }
        axioms
    }

    fn own_calls(&self, number: usize, term: Term) -> Vec<Term> {
        let mut calls = self.terms.reach(&[term], &mut HashSet::new());
        calls.retain(|&call| {
            matches!(self.terms.node(call).op, Op::Call(Symbol::Result(own) | Symbol::Ends(own)) if own == number)
        });
        calls
    }

    /// Whether `part` is taken from inside `whole`, by one field or more.
    fn is_part(&self, mut part: Term, whole: Term) -> bool {
        loop {
            let node = self.terms.node(part);
            match (&node.op, &node.arguments[..]) {
                (Op::Field { .. }, &[owner]) if owner == whole => return true,
                (Op::Field { .. }, &[owner]) => part = owner,
                (Op::If, &[_, empty, tail]) if self.terms.node(empty).arguments.is_empty() => {
                    part = tail
                }
                _ => return false,
            }
        }
    }

    /// Whether the function ends, by induction on one argument: in each of its cases, nothing is needed
    /// but calls on what is inside it.
    fn is_total(&mut self, number: usize, holes: &[Term], needs: Term) -> bool {
        holes.iter().enumerate().any(|(position, &hole)| {
            let sort = self.terms.sort(hole);
            let cases = self.terms.sorts.cases(sort);
            let mut each = cases.iter().enumerate();
            let holds_in = |(case, fields): (usize, &Vec<Sort>)| {
                let fields: Vec<_> = fields
                    .iter()
                    .map(|&sort| self.terms.variable(sort))
                    .collect();
                let made = self.terms.make(sort, case, fields.clone());
                let needs = self.terms.substitute(needs, [(hole, made)]);
                let mut smaller = self.own_calls(number, needs);
                smaller.retain(|&call| {
                    let node = self.terms.node(call);
                    let is_inside =
                        |&field: &Term| self.is_within_tuple(node.arguments[position], field);
                    node.op == Op::Call(Symbol::Ends(number)) && fields.iter().any(is_inside)
                });
                let granted = smaller.into_iter().map(|call| (call, Term::TRUE));
                self.terms.substitute(needs, granted) == Term::TRUE
            };
            !cases.is_empty() && each.all(holds_in)
        })
    }

    /// Whether `part` is `whole` or a component of it. A tuple has one case, so no test is needed.
    fn is_within_tuple(&self, mut part: Term, whole: Term) -> bool {
        while part != whole {
            let node = self.terms.node(part);
            let Op::Field { .. } = node.op else {
                return false;
            };
            part = node.arguments[0];
            if !matches!(
                *self.terms.sorts.shape(self.terms.sort(part)),
                Shape::Pair(..)
            ) {
                return false;
            }
        }
        true
    }

    /// `value` with a hole for each term in it.
    fn lift(&mut self, value: Value, lifted: &mut Lifted) -> Encoded<Value> {
        self.spend(1)?;
        let Some(form) = self.form(value) else {
            return Ok(self.lift_term(value.term()?, lifted).into());
        };
        let mut form = Form::clone(&form);
        let (mut terms, mut values) = (Vec::new(), Vec::new());
        match &mut form {
            Form::Erased | Form::UnknownClass(_) => {}
            Form::Pair(first, second) => values.extend([first, second]),
            Form::Choice(condition, a, b) => {
                terms.push(condition);
                values.extend([a, b]);
            }
            Form::Function(callee, _, arguments) => {
                match callee {
                    Callee::Lambda(_, scope) | Callee::Recursive(_, _, scope) => {
                        values.extend(locals(scope))
                    }
                    Callee::Template(_, captured) => terms.extend(captured),
                    Callee::Primitive(_) | Callee::Library(_) => {}
                }
                values.extend(arguments);
            }
            Form::Unknown(_, _, arguments) => terms.extend(arguments),
            Form::Class(_, _, operands) => values.extend(operands),
            Form::Generic(_, _, scope) | Form::Recursive(_, _, scope) => {
                values.extend(locals(scope))
            }
        }
        for term in terms {
            *term = self.lift_term(*term, lifted);
        }
        for value in values {
            *value = crate::with_stack(|| self.lift(*value, lifted))?;
        }
        Ok(self.value(form))
    }

    fn lift_term(&mut self, term: Term, lifted: &mut Lifted) -> Term {
        let hole = self.terms.hole(lifted.holes.len(), self.terms.sort(term));
        lifted.terms.push(term);
        lifted.holes.push(hole);
        hole
    }
}

fn locals<'a>(scope: &'a mut Scope<'_>) -> impl Iterator<Item = &'a mut Value> {
    scope.locals.iter_mut().map(|(_, value)| value)
}

/// How many arguments a lambda takes before it computes anything.
fn parameter_count(mut lambda: &Expr) -> usize {
    let mut count = 0;
    while let ExprKind::Lambda(parameters, body) = &lambda.kind {
        (count, lambda) = (count + parameters.len(), body);
    }
    count
}
