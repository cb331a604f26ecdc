//! The functions of the library that recurse. Each becomes an operation that `facts.esh` describes,
//! or a statement about every member of a list. The others are written out from their definitions.

use std::rc::Rc;

use super::{Evaluator, Value};
use crate::prove::Encoded;
use crate::prove::smt::{Operation, Shape, Sort, Symbol, Term};

#[rustfmt::skip]
const ENCODED: &[&str] = &[
    "append'", "bag-filter", "bag-map", "bl-all", "bl-exists", "filter", "from-upto", "fseg",
    "insert-combine", "iseg", "l-ordered", "length", "list_accum", "list_ind", "map", "map-of-list",
    "mapfilter", "member'", "no_repeats", "poss-maj", "reduce", "remove-combine", "remove-first",
    "reverse", "set-of-list", "set-union", "sub-bag", "sublist",
    // Defined in `facts.esh`.
    "at", "bag-count", "bag-sample", "dropped", "identical", "map-sample", "or-at", "precedes",
    "same", "set-sample", "taken",
];

pub fn encoded(name: &str) -> Option<&'static str> {
    ENCODED.iter().copied().find(|known| *known == name)
}

/// A function that is an argument, applied to new variables.
struct Opened {
    variables: Vec<Term>,
    result: Term,
    needs: Term,
}

impl Evaluator<'_> {
    /// The result of an encoded function of this sort, given all its arguments.
    pub(super) fn library(
        &mut self,
        name: &'static str,
        sort: Sort,
        arguments: &[Value],
    ) -> Encoded<Value> {
        let (parameters, result) = self.terms.sorts.uncurried(sort);
        let (mut kept, mut data, mut functions) = (Vec::new(), Vec::new(), Vec::new());
        for (sort, &argument) in parameters.into_iter().zip(arguments) {
            match *self.terms.sorts.shape(sort) {
                Shape::Erased(_) => continue,
                Shape::Function(..) => functions.push(self.open(argument, sort)?),
                _ => data.push(argument.term()?),
            }
            kept.push(sort);
        }
        let operation = (name, &kept[..], result);
        self.survive(operation, &functions, &data);
        let term = match (name, &functions[..], &data[..]) {
            ("at" | "or-at", _, &[term]) => {
                self.marked[usize::from(name == "or-at")].push(term);
                term
            }
            ("identical", _, &[a, b]) => self.terms.identical(a, b),
            ("bl-all" | "l-ordered", [test], &[list]) => {
                self.all(list, &test.variables, test.result)
            }
            ("bl-exists", [test], &[list]) => {
                let fails = self.terms.not(test.result);
                let none = self.all(list, &test.variables, fails);
                self.terms.not(none)
            }
            ("no_repeats", _, &[list]) => {
                let element = self.terms.sorts.shape(kept[0]).parts()[0];
                let x = self.terms.variable(element);
                let repeats = self
                    .terms
                    .operation("precedes", vec![x, x, list], Sort::BOOL);
                let once = self.terms.not(repeats);
                self.terms.forall(&[x], once, &[vec![repeats]])
            }
            ("mapfilter", _, _) => {
                let passed =
                    self.specialised(("filter", &kept[1..], kept[2]), &functions[1..], &data);
                self.specialised(
                    ("map", &[kept[0], kept[2]], result),
                    &functions[..1],
                    &[passed],
                )
            }
            _ => self.specialised(operation, &functions, &data),
        };
        Ok(term.into())
    }

    fn open(&mut self, function: Value, sort: Sort) -> Encoded<Opened> {
        let mut variables = Vec::new();
        for parameter in self.terms.sorts.uncurried(sort).0 {
            self.variable(parameter, &mut variables)?;
        }
        let arguments: Vec<_> = variables.iter().map(|&term| term.into()).collect();
        let (result, needs) = self.attempt(|this| this.call(function, &arguments)?.term())?;
        Ok(Opened {
            variables,
            result,
            needs,
        })
    }

    /// `claim` holds of every member of `list` or, with two variables, of each with every later one.
    fn all(&mut self, list: Term, variables: &[Term], claim: Term) -> Term {
        let name = if variables.len() == 1 {
            "member'"
        } else {
            "precedes"
        };
        let arguments = [variables, &[list]].concat();
        let occurs = self.terms.operation(name, arguments, Sort::BOOL);
        let body = self.terms.implies(occurs, claim);
        self.terms.forall(variables, body, &[vec![occurs]])
    }

    fn specialised(
        &mut self,
        signature: Signature<'_>,
        functions: &[Opened],
        data: &[Term],
    ) -> Term {
        let bodies = functions.iter().map(|function| (function, function.result));
        let (operation, arguments) = self.operation(signature, bodies, data);
        self.terms
            .call(Symbol::Operation(operation), arguments, signature.2)
    }

    fn operation<'f>(
        &mut self,
        (name, parameters, result): Signature<'_>,
        bodies: impl Iterator<Item = (&'f Opened, Term)>,
        data: &[Term],
    ) -> (Rc<Operation>, Vec<Term>) {
        let (mut templates, mut arguments) = (Vec::new(), Vec::new());
        for (function, body) in bodies {
            let (template, captured) = self.terms.template(&function.variables, body);
            templates.push(template);
            arguments.extend(captured);
        }
        arguments.extend(data);
        let operation = Operation {
            name,
            parameters: parameters.to_vec(),
            result,
            templates,
        };
        (Rc::new(operation), arguments)
    }

    /// An operation has no fault if its functions have none. It may stop early, so that is not the
    /// only way, and the others are left unknown.
    fn survive(&mut self, signature: Signature<'_>, functions: &[Opened], data: &[Term]) {
        if functions
            .iter()
            .all(|function| function.needs == Term::TRUE)
        {
            return;
        }
        let mut never_faults = Vec::new();
        for Opened {
            variables, needs, ..
        } in functions
        {
            let is_list = |list| {
                matches!(
                    *self.terms.sorts.shape(self.terms.sort(list)),
                    Shape::List(_)
                )
            };
            never_faults.push(match (&variables[..], data) {
                (&[_], &[list]) if is_list(list) => self.all(list, variables, *needs),
                _ => self.terms.forall(variables, *needs, &[]),
            });
        }
        let bodies = functions
            .iter()
            .flat_map(|function| [(function, function.result), (function, function.needs)]);
        let (operation, arguments) = self.operation(signature, bodies, data);
        let otherwise = self
            .terms
            .call(Symbol::Survives(operation), arguments, Sort::BOOL);
        let never_faults = self.terms.and(never_faults);
        let needs = self.terms.or([never_faults, otherwise]);
        self.need(needs);
    }
}

/// The name, the parameters and the result of an operation.
type Signature<'a> = (&'static str, &'a [Sort], Sort);
