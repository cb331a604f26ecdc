//! Formulas about the events at one location.
//!
//! A variable stands for some value, within the smallest formula that holds all its occurrences. It
//! first occurs in a pattern, so a formula can be evaluated from left to right.

use std::collections::HashMap;

use bisim_eventml::typed::{Expr, ExprKind, Literal, LocalId, MessageId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(pub usize);

#[derive(Clone)]
pub enum Term<'s> {
    Variable(Variable),
    Here,
    /// The first event at the location.
    First,
    Make(Tag, Vec<Term<'s>>),
    /// An expression of the specification, with a term for each local name that it leaves free.
    Code(&'s Expr, Scope<'s>),
    Apply(Box<Term<'s>>, Vec<Term<'s>>),
}

pub type Scope<'s> = Vec<(LocalId, Term<'s>)>;

/// What a pattern can take apart.
#[derive(Clone, Debug, PartialEq)]
pub enum Tag {
    Literal(Literal),
    Pair,
    Inl,
    Inr,
    Nil,
    Cons,
    /// Of a delay, a destination and a body. It has the first message that has the header.
    Directed(MessageId),
}

#[derive(Clone)]
pub enum Formula<'s> {
    All(Vec<Formula<'s>>),
    Any(Vec<Formula<'s>>),
    Not(Box<Formula<'s>>),
    Atom(Predicate, Vec<Term<'s>>),
}

/// Each comment shows the terms in order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Predicate {
    /// `a`, `b`.
    Equal,
    /// A Boolean.
    Holds,
    /// `bag`, `element`. It may be a list.
    Member,
    /// `start`, `end`, `event`.
    Between,
    /// `event`, `sender`, `body`.
    Receives(MessageId),
    /// `class`, `start`, `event`, `value`.
    Observes,
    /// `class`, `start`, `event`, `bag`: all that it observes there.
    ObservesAll,
    /// `class`, `start`, `event`: it observes nothing before that event.
    Silent,
    /// `delay`, `destination`, `body`: the left side of the equivalence. It is always true.
    Sends,
}

/// How often each variable occurs.
pub type Census = HashMap<Variable, usize>;

impl<'s> Term<'s> {
    pub fn code(expr: &'s Expr, scope: &Scope<'s>) -> Self {
        let part = |part| crate::with_stack(|| Self::code(part, scope));
        match &expr.kind {
            ExprKind::Local(name)
                if let Some((_, term)) = scope.iter().rfind(|(bound, _)| bound == name) =>
            {
                term.clone()
            }
            ExprKind::Literal(literal) => Self::Make(Tag::Literal(literal.clone()), Vec::new()),
            ExprKind::Pair(first, second) => Self::Make(Tag::Pair, vec![part(first), part(second)]),
            _ => {
                let mut free = Scope::new();
                for inner in expr.descendants() {
                    if let ExprKind::Local(name) = inner.kind
                        && free.iter().all(|(bound, _)| *bound != name)
                    {
                        free.extend(scope.iter().rfind(|(bound, _)| *bound == name).cloned());
                    }
                }
                Self::Code(expr, free)
            }
        }
    }

    pub fn applied(self, arguments: Vec<Self>) -> Self {
        match self {
            _ if arguments.is_empty() => self,
            Self::Apply(function, earlier) => Self::Apply(function, [earlier, arguments].concat()),
            _ => Self::Apply(self.into(), arguments),
        }
    }

    pub fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Variable(_) | Self::Here | Self::First => Vec::new(),
            Self::Make(_, parts) => parts.iter().collect(),
            Self::Code(_, scope) => scope.iter().map(|(_, term)| term).collect(),
            Self::Apply(function, arguments) => {
                [&**function].into_iter().chain(arguments).collect()
            }
        }
    }

    /// This term and all those inside it, from left to right.
    pub fn descendants(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.parts().into_iter().rev());
            Some(next)
        })
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.descendants().filter_map(|term| match term {
            Self::Variable(variable) => Some(*variable),
            _ => None,
        })
    }

    /// Whether it computes nothing.
    pub fn is_pattern(&self) -> bool {
        self.descendants()
            .all(|term| !matches!(term, Self::Code(..) | Self::Apply(..)))
    }

    /// Whether the two are plainly the same.
    pub fn same(&self, other: &Self) -> bool {
        let alike = |pair| match pair {
            (&Self::Variable(a), &Self::Variable(b)) => a == b,
            (Self::Here, Self::Here) | (Self::First, Self::First) => true,
            (Self::Make(a, _), Self::Make(b, _)) => a == b,
            (&Self::Code(a, _), &Self::Code(b, _)) => std::ptr::eq(a, b),
            (Self::Apply(_, a), Self::Apply(_, b)) => a.len() == b.len(),
            _ => false,
        };
        self.descendants().zip(other.descendants()).all(alike)
    }

    fn rename(&mut self, new: &impl Fn(Variable) -> Option<Self>) {
        let mut pending = vec![self];
        while let Some(term) = pending.pop() {
            match term {
                Self::Variable(variable) => {
                    if let Some(replacement) = new(*variable) {
                        *term = replacement;
                    }
                }
                Self::Here | Self::First => {}
                Self::Make(_, parts) => pending.extend(parts),
                Self::Code(_, scope) => pending.extend(scope.iter_mut().map(|(_, term)| term)),
                Self::Apply(function, arguments) => {
                    pending.extend(arguments.iter_mut().chain([&mut **function]))
                }
            }
        }
    }
}

impl<'s> Formula<'s> {
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn equal(a: Term<'s>, b: Term<'s>) -> Self {
        Self::Atom(Predicate::Equal, vec![a, b])
    }

    pub fn denied(self) -> Self {
        Self::Not(self.into())
    }

    pub fn is_false(&self) -> bool {
        matches!(self, Self::Any(none) if none.is_empty())
    }

    /// Its atoms, from left to right.
    pub fn atoms(&self) -> Vec<(Predicate, &[Term<'s>])> {
        let (mut pending, mut atoms) = (vec![self], Vec::new());
        while let Some(formula) = pending.pop() {
            match formula {
                Self::All(parts) | Self::Any(parts) => pending.extend(parts.iter().rev()),
                Self::Not(inner) => pending.push(inner),
                Self::Atom(predicate, terms) => atoms.push((*predicate, &terms[..])),
            }
        }
        atoms
    }

    /// Each occurrence of a variable, from left to right.
    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.atoms()
            .into_iter()
            .flat_map(|(_, terms)| terms)
            .flat_map(Term::variables)
    }

    pub fn census(&self) -> Census {
        let mut census = Census::new();
        self.variables()
            .for_each(|variable| *census.entry(variable).or_default() += 1);
        census
    }

    /// Replaces each variable for which `new` has a term.
    pub fn rename(&mut self, new: &impl Fn(Variable) -> Option<Term<'s>>) {
        let mut pending = vec![self];
        while let Some(formula) = pending.pop() {
            match formula {
                Self::All(parts) | Self::Any(parts) => pending.extend(parts),
                Self::Not(inner) => pending.push(inner),
                Self::Atom(_, terms) => terms.iter_mut().for_each(|term| term.rename(new)),
            }
        }
    }
}
