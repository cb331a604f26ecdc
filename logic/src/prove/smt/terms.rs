//! Terms as one graph, in which equal terms are one node.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bisim_eventml::typed::{GlobalId, MessageId, Types};
use num_bigint::BigInt;

use super::{Sort, Sorts};
use crate::prove::interner::Interner;

/// A term comes after all that are inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(pub usize);

#[derive(PartialEq, Eq, Hash)]
pub struct Node {
    pub op: Op,
    pub arguments: Vec<Term>,
    pub sort: Sort,
}

// The cases of lists and sums.
pub const NIL: usize = 0;
pub const CONS: usize = 1;
pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Op {
    /// An integer. Tokens and locations are numbered too, so their text never reaches the solver.
    Number(BigInt),
    Truth(bool),
    /// A variable that something binds.
    Variable(usize),
    /// A parameter of a [`Template`] or of a recursive function, by its position.
    Hole(usize),
    Make(usize),
    Is(usize),
    Field {
        case: usize,
        index: usize,
    },
    Not,
    And,
    Equal,
    If,
    /// An operator of SMT-LIB on integers.
    Arithmetic(&'static str),
    Call(Symbol),
    /// The arguments are this many variables, the body, and then any triggers.
    Forall(usize),
    /// The terms that, all together, make the solver use a quantified fact.
    Trigger,
}

/// A function or a constant that a query declares.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Symbol {
    Fresh(usize),
    Parameter(GlobalId),
    Message(MessageId),
    /// What `facts.esh` describes.
    Operation(Rc<Operation>),
    /// Whether an operation ends without a fault, given when its functions do. Nothing is known of it.
    Survives(Rc<Operation>),
    /// The result of a recursive function.
    Result(usize),
    /// Whether a recursive function ends without a fault.
    Ends(usize),
}

/// A function of the library at given sorts, and for given functions as its arguments.
/// A call passes what the templates capture, and then the other arguments.
#[derive(PartialEq, Eq, Hash)]
pub struct Operation {
    pub name: &'static str,
    pub parameters: Vec<Sort>,
    pub result: Sort,
    pub templates: Vec<Template>,
}

/// A function as a term over holes: first for its parameters, then for what it captures.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Template {
    pub body: Term,
    pub parameters: Vec<Term>,
    pub captures: Vec<Term>,
}

pub struct Terms<'s> {
    pub sorts: Sorts<'s>,
    /// The tokens and locations, by their numbers.
    pub names: Interner<String>,
    nodes: Interner<Node>,
    /// For each term, the variables and holes that it leaves unbound, ascending.
    free: Vec<Vec<Term>>,
    made_up: usize,
}

impl Term {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);
}

impl<'s> Terms<'s> {
    pub fn new(types: &'s Types) -> Self {
        let mut terms = Self {
            sorts: Sorts::new(types),
            names: Interner::default(),
            nodes: Interner::default(),
            free: Vec::new(),
            made_up: 0,
        };
        for truth in [false, true] {
            terms.raw(Op::Truth(truth), Vec::new(), Sort::BOOL);
        }
        terms
    }

    /// A term just as it is given.
    pub fn raw(&mut self, op: Op, arguments: Vec<Term>, sort: Sort) -> Term {
        let term = Term(self.nodes.number(Node {
            op,
            arguments,
            sort,
        }));
        if term.0 == self.free.len() {
            let node = self.node(term);
            let inner = node.arguments.iter().flat_map(|&part| self.free(part));
            let mut free: Vec<_> = inner.copied().collect();
            match node.op {
                Op::Variable(_) | Op::Hole(_) => free.push(term),
                Op::Forall(count) => free.retain(|name| !node.arguments[..count].contains(name)),
                _ => {}
            }
            free.sort();
            free.dedup();
            self.free.push(free);
        }
        term
    }

    pub fn node(&self, term: Term) -> Rc<Node> {
        self.nodes[term.0].clone()
    }

    pub fn sort(&self, term: Term) -> Sort {
        self.nodes[term.0].sort
    }

    pub fn free(&self, term: Term) -> &[Term] {
        &self.free[term.0]
    }

    pub fn fresh_symbol(&mut self) -> Symbol {
        self.made_up += 1;
        Symbol::Fresh(self.made_up)
    }

    /// A constant of which nothing is known.
    pub fn fresh(&mut self, sort: Sort) -> Term {
        let symbol = self.fresh_symbol();
        self.raw(Op::Call(symbol), Vec::new(), sort)
    }

    pub fn variable(&mut self, sort: Sort) -> Term {
        self.made_up += 1;
        self.raw(Op::Variable(self.made_up), Vec::new(), sort)
    }

    pub fn hole(&mut self, position: usize, sort: Sort) -> Term {
        self.raw(Op::Hole(position), Vec::new(), sort)
    }

    /// The terms in `roots` and inside them that are not yet `seen`, each after its parts.
    pub fn reach(&self, roots: &[Term], seen: &mut HashSet<Term>) -> Vec<Term> {
        let (mut pending, mut found) = (roots.to_vec(), Vec::new());
        while let Some(term) = pending.pop() {
            if seen.insert(term) {
                found.push(term);
                pending.extend(&self.nodes[term.0].arguments);
            }
        }
        found.sort();
        found
    }

    /// `term` with each first of `pairs` replaced by its second. Every binder has variables
    /// of its own, so none is captured.
    pub fn substitute(
        &mut self,
        term: Term,
        pairs: impl IntoIterator<Item = (Term, Term)>,
    ) -> Term {
        self.replace(term, &mut pairs.into_iter().collect())
    }

    fn replace(&mut self, term: Term, done: &mut HashMap<Term, Term>) -> Term {
        if let Some(&result) = done.get(&term) {
            return result;
        }
        let node = self.node(term);
        let parts = node.arguments.iter();
        let parts = parts.map(|&part| crate::with_stack(|| self.replace(part, done)));
        let arguments = parts.collect();
        let result = self.rebuild(node.op.clone(), arguments, node.sort);
        done.insert(term, result);
        result
    }

    /// What `template` gives for `arguments`, if it has `captured` these.
    pub fn instantiate(
        &mut self,
        template: &Template,
        arguments: &[Term],
        captured: &[Term],
    ) -> Term {
        let holes = template.parameters.iter().chain(&template.captures);
        let given = arguments.iter().chain(captured);
        self.substitute(template.body, holes.copied().zip(given.copied()))
    }

    /// Makes a template of `body`, which is a term over `parameters`, and gives what it captures.
    /// Two functions that differ only in what they capture get the same template.
    pub fn template(&mut self, parameters: &[Term], body: Term) -> (Template, Vec<Term>) {
        let outer: Vec<_> = self.free(body).to_vec();
        let is_own = |name: &Term| parameters.contains(name) || !outer.contains(name);
        let (mut pending, mut seen, mut captured) = (vec![body], HashSet::new(), Vec::new());
        while let Some(term) = pending.pop() {
            let node = self.node(term);
            if !seen.insert(term) || matches!(node.op, Op::Number(_) | Op::Truth(_)) {
                continue;
            }
            if node.op == Op::Trigger || self.free(term).iter().any(is_own) {
                pending.extend(node.arguments.iter().rev());
            } else {
                captured.push(term);
            }
        }
        let replaced = [parameters, &captured].concat();
        let holes = replaced.iter().enumerate();
        let mut holes: Vec<_> = holes
            .map(|(position, &term)| self.hole(position, self.sort(term)))
            .collect();
        let body = self.substitute(body, replaced.into_iter().zip(holes.clone()));
        let template = Template {
            body,
            captures: holes.split_off(parameters.len()),
            parameters: holes,
        };
        (template, captured)
    }
}
