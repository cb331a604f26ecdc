//! Evaluates EventML on terms in place of values. Functions and classes are resolved here, so that
//! the solver sees only first-order terms.
//!
//! A result is exact wherever there is no fault. When that is the case is collected beside it.

mod expressions;
mod facts;
mod library;
mod primitives;
mod recursion;
mod value;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bisim_eventml::Spec;
use bisim_eventml::typed::{Expr, GlobalId, TypeId};

pub use value::{Form, Same, Scope, Value};

use super::interner::Interner;
use super::smt::{Shape, Sort, Symbol, Term, Terms};
use super::{Encoded, Unsupported};

/// How many expressions may be evaluated for one property.
const WORK: usize = 1_000_000;

/// Why there is no term for a value.
const NOT_DATA: &str = "a function, a class or an event is used as data";

pub struct Evaluator<'s> {
    pub spec: &'s Spec,
    pub terms: Terms<'s>,
    /// The top-level names that have given each class or function: the name, its sort and its arguments.
    pub origins: HashMap<Value, HashSet<(GlobalId, Sort, Vec<Value>)>>,
    forms: Interner<Form<'s>>,
    /// What must hold for the evaluation so far to be without a fault.
    needs: Vec<Term>,
    globals: HashMap<(Same<'s, Expr>, Sort), (Value, Term)>,
    recursions: recursion::Table,
    theory: facts::Theory<'s>,
    /// The terms that `at` and `or-at` have marked in the fact that is being evaluated.
    marked: [Vec<Term>; 2],
    work: usize,
}

impl<'s> Evaluator<'s> {
    pub fn new(spec: &'s Spec) -> Self {
        Self {
            spec,
            terms: Terms::new(spec.types()),
            origins: HashMap::new(),
            forms: Interner::default(),
            needs: Vec::new(),
            globals: HashMap::new(),
            recursions: recursion::Table::default(),
            theory: facts::Theory::default(),
            marked: Default::default(),
            work: 0,
        }
    }

    pub fn spend(&mut self, units: usize) -> Encoded<()> {
        self.work += units;
        if self.work > WORK {
            return Err(Unsupported::new(
                "it is too large once its functions are written out",
            ));
        }
        Ok(())
    }

    pub fn value(&mut self, form: Form<'s>) -> Value {
        Value::Other(self.forms.number(form))
    }

    /// `None` for a term.
    pub fn form(&self, value: Value) -> Option<Rc<Form<'s>>> {
        match value {
            Value::Term(_) => None,
            Value::Other(number) => Some(self.forms[number].clone()),
        }
    }

    pub fn sort(&mut self, ty: TypeId, scope: &Scope<'s>) -> Sort {
        let types = scope.spec.0.types();
        self.terms.sorts.of(types, ty, &scope.types)
    }

    /// The result of `evaluate`, and when it has no fault.
    pub fn attempt<T>(
        &mut self,
        evaluate: impl FnOnce(&mut Self) -> Encoded<T>,
    ) -> Encoded<(T, Term)> {
        let outer = std::mem::take(&mut self.needs);
        let result = crate::with_stack(|| evaluate(self));
        let needs = std::mem::replace(&mut self.needs, outer);
        Ok((result?, self.terms.and(needs)))
    }

    /// There is a fault unless `condition` holds.
    fn need(&mut self, condition: Term) {
        self.needs.push(condition);
    }

    fn branch(
        &mut self,
        condition: Term,
        consequent: impl FnOnce(&mut Self) -> Encoded<Value>,
        alternative: impl FnOnce(&mut Self) -> Encoded<Value>,
    ) -> Encoded<Value> {
        match condition {
            Term::TRUE => return consequent(self),
            Term::FALSE => return alternative(self),
            _ => {}
        }
        let (a, a_needs) = self.attempt(consequent)?;
        let (b, b_needs) = self.attempt(alternative)?;
        let needs = self.terms.choose(condition, a_needs, b_needs);
        self.need(needs);
        Ok(match (a, b) {
            (Value::Term(a), Value::Term(b)) => self.terms.choose(condition, a, b).into(),
            _ if a == b => a,
            _ => self.value(Form::Choice(condition, a, b)),
        })
    }

    /// Any value of `sort`.
    pub fn arbitrary(&mut self, sort: Sort) -> Encoded<Value> {
        let symbol = self.terms.fresh_symbol();
        self.unknown(symbol, sort, Vec::new())
    }

    /// A value of which only this is known: it is a function of `symbol` and `arguments`.
    fn unknown(&mut self, symbol: Symbol, sort: Sort, arguments: Vec<Term>) -> Encoded<Value> {
        Ok(match *self.terms.sorts.shape(sort) {
            _ if self.terms.sorts.is_data(sort) => self.terms.call(symbol, arguments, sort).into(),
            Shape::Erased(_) => self.value(Form::Erased),
            Shape::Function(..) => self.value(Form::Unknown(symbol, sort, arguments)),
            Shape::Class(observed) => self.value(Form::UnknownClass(observed)),
            _ => return Err(Unsupported::new(NOT_DATA)),
        })
    }
}
