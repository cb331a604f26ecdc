//! Makes terms, and simplifies what is plain.

use std::rc::Rc;

use num_bigint::{BigInt, Sign};

use super::{CONS, NIL, Op, Operation, Shape, Sort, Symbol, Term, Terms};

/// How deep an equation between tuples is taken apart.
const TUPLE_DEPTH: usize = 8;

impl Terms<'_> {
    pub fn rebuild(&mut self, op: Op, arguments: Vec<Term>, sort: Sort) -> Term {
        match (&op, &arguments[..]) {
            (Op::Not, &[term]) => self.not(term),
            (Op::And, _) => self.and(arguments),
            (Op::Equal, &[a, b]) => self.identical(a, b),
            (Op::If, &[condition, a, b]) => self.choose(condition, a, b),
            (&Op::Is(case), &[term]) => self.is(case, term),
            (&Op::Field { case, index }, &[term]) => self.field(case, index, term),
            _ => self.raw(op, arguments, sort),
        }
    }

    pub fn truth(truth: bool) -> Term {
        if truth { Term::TRUE } else { Term::FALSE }
    }

    pub fn int(&mut self, number: impl Into<BigInt>) -> Term {
        self.raw(Op::Number(number.into()), Vec::new(), Sort::INT)
    }

    /// A token or a location.
    pub fn name(&mut self, text: &str, sort: Sort) -> Term {
        let number = self.names.number(text.to_owned());
        self.raw(Op::Number(number.into()), Vec::new(), sort)
    }

    pub fn not(&mut self, term: Term) -> Term {
        let node = self.node(term);
        match node.op {
            Op::Truth(truth) => Self::truth(!truth),
            Op::Not => node.arguments[0],
            _ => self.raw(Op::Not, vec![term], Sort::BOOL),
        }
    }

    pub fn and(&mut self, terms: impl IntoIterator<Item = Term>) -> Term {
        let mut seen = std::collections::HashSet::from([Term::TRUE]);
        let kept: Vec<_> = terms
            .into_iter()
            .filter(|&term| seen.insert(term))
            .collect();
        let is_denied = |&term: &Term| {
            let node = self.node(term);
            term == Term::FALSE || (node.op == Op::Not && seen.contains(&node.arguments[0]))
        };
        match kept[..] {
            _ if kept.iter().any(is_denied) => Term::FALSE,
            [] => Term::TRUE,
            [only] => only,
            _ => self.raw(Op::And, kept, Sort::BOOL),
        }
    }

    pub fn or(&mut self, terms: impl IntoIterator<Item = Term>) -> Term {
        let denials: Vec<_> = terms.into_iter().map(|term| self.not(term)).collect();
        let none = self.and(denials);
        self.not(none)
    }

    pub fn implies(&mut self, premise: Term, conclusion: Term) -> Term {
        let denial = self.not(premise);
        self.or([denial, conclusion])
    }

    pub fn choose(&mut self, condition: Term, a: Term, b: Term) -> Term {
        match (condition, a, b) {
            (Term::TRUE, ..) => a,
            (Term::FALSE, ..) => b,
            _ if a == b => a,
            (_, Term::TRUE, _) => self.or([condition, b]),
            (_, _, Term::FALSE) => self.and([condition, a]),
            (_, _, Term::TRUE) => self.implies(condition, a),
            _ => self.raw(Op::If, vec![condition, a, b], self.sort(a)),
        }
    }

    /// The solver's own equality.
    pub fn identical(&mut self, a: Term, b: Term) -> Term {
        match (&self.node(a).op, &self.node(b).op) {
            _ if a == b => Term::TRUE,
            (Op::Number(_), Op::Number(_)) => Term::FALSE,
            _ => self.raw(Op::Equal, vec![a, b], Sort::BOOL),
        }
    }

    /// The same, in a form that lets the solver compare collections by their contents.
    pub fn equal(&mut self, a: Term, b: Term) -> Term {
        self.equal_within(TUPLE_DEPTH, a, b)
    }

    fn equal_within(&mut self, depth: usize, a: Term, b: Term) -> Term {
        match *self.sorts.shape(self.sort(a)) {
            Shape::Pair(..) if depth > 0 && a != b => {
                let halves = [0, 1].map(|index| {
                    let (a, b) = (self.field(0, index, a), self.field(0, index, b));
                    self.equal_within(depth - 1, a, b)
                });
                self.and(halves)
            }
            Shape::Bag(_) | Shape::Set(_) | Shape::Map(..) if a != b => {
                self.operation("same", vec![a, b], Sort::BOOL)
            }
            _ => self.identical(a, b),
        }
    }

    pub fn arithmetic(&mut self, operator: &'static str, a: Term, b: Term) -> Term {
        let sort = match operator {
            "<" | "<=" => Sort::BOOL,
            _ => Sort::INT,
        };
        match (operator, &self.node(a).op, &self.node(b).op) {
            ("-", Op::Number(a), Op::Number(b)) if a.sign() == Sign::NoSign => self.int(-b),
            ("<", Op::Number(a), Op::Number(b)) => Self::truth(a < b),
            _ => self.raw(Op::Arithmetic(operator), vec![a, b], sort),
        }
    }

    /// `a / b`, rounded down. SMT-LIB's `div` does that only for a positive divisor.
    pub fn floor_quotient(&mut self, a: Term, b: Term) -> Term {
        let zero = self.int(0);
        let is_positive = self.arithmetic("<", zero, b);
        let direct = self.arithmetic("div", a, b);
        let [minus_a, minus_b] = [a, b].map(|term| self.arithmetic("-", zero, term));
        let mirrored = self.arithmetic("div", minus_a, minus_b);
        self.choose(is_positive, direct, mirrored)
    }

    pub fn make(&mut self, sort: Sort, case: usize, fields: Vec<Term>) -> Term {
        self.raw(Op::Make(case), fields, sort)
    }

    pub fn unit(&mut self) -> Term {
        self.make(Sort::UNIT, 0, Vec::new())
    }

    pub fn pair(&mut self, first: Term, second: Term) -> Term {
        let shape = Shape::Pair(self.sort(first), self.sort(second));
        let sort = self.sorts.make(shape);
        self.make(sort, 0, vec![first, second])
    }

    pub fn cons(&mut self, head: Term, tail: Term) -> Term {
        self.make(self.sort(tail), CONS, vec![head, tail])
    }

    pub fn list(&mut self, sort: Sort, items: &[Term]) -> Term {
        let nil = self.make(sort, NIL, Vec::new());
        items.iter().rfold(nil, |tail, &head| self.cons(head, tail))
    }

    pub fn is(&mut self, case: usize, term: Term) -> Term {
        let node = self.node(term);
        match (&node.op, self.sorts.cases(node.sort).len()) {
            (&Op::Make(made), _) => Self::truth(made == case),
            (_, 1) => Term::TRUE,
            // One test serves both cases, so that a guard is seen to rule out a fault.
            (_, 2) if case == 0 => {
                let other = self.is(1, term);
                self.not(other)
            }
            _ => self.raw(Op::Is(case), vec![term], Sort::BOOL),
        }
    }

    /// Some value of the right sort, if `term` is of another case.
    pub fn field(&mut self, case: usize, index: usize, term: Term) -> Term {
        let node = self.node(term);
        if node.op == Op::Make(case) {
            return node.arguments[index];
        }
        let sort = self.sorts.cases(node.sort)[case][index];
        self.raw(Op::Field { case, index }, vec![term], sort)
    }

    /// A call of a first-order function that `facts.esh` describes.
    pub fn operation(&mut self, name: &'static str, arguments: Vec<Term>, result: Sort) -> Term {
        let operation = Operation {
            name,
            parameters: arguments.iter().map(|&term| self.sort(term)).collect(),
            result,
            templates: Vec::new(),
        };
        self.call(Symbol::Operation(Rc::new(operation)), arguments, result)
    }

    pub fn call(&mut self, symbol: Symbol, arguments: Vec<Term>, result: Sort) -> Term {
        self.raw(Op::Call(symbol), arguments, result)
    }

    /// Without `triggers`, the solver chooses its own.
    pub fn forall(&mut self, variables: &[Term], body: Term, triggers: &[Vec<Term>]) -> Term {
        if !self.free(body).iter().any(|name| variables.contains(name)) {
            return body;
        }
        let mut arguments = [variables, &[body]].concat();
        for trigger in triggers {
            arguments.push(self.raw(Op::Trigger, trigger.clone(), Sort::BOOL));
        }
        self.raw(Op::Forall(variables.len()), arguments, Sort::BOOL)
    }

    pub fn exists(&mut self, variables: &[Term], body: Term) -> Term {
        let denial = self.not(body);
        let never = self.forall(variables, denial, &[]);
        self.not(never)
    }
}
