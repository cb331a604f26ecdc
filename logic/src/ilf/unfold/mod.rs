//! Rewrites "`main` observes this message" by the meaning of each combinator, down to the messages
//! that arrive and the values of state machines. Whatever is not unfolded stays as an atom, so the
//! result is always an equivalence.

mod classes;
mod functions;

use std::collections::HashSet;

use bisim_eventml::Spec;
use bisim_eventml::typed::{
    Body, Constructor, Expr, ExprKind, Literal, MessageId, Pattern, PatternKind, Primitive,
};

use super::formula::{Formula, Predicate, Scope, Tag, Term, Variable};
use super::mentions::{Mentions, holds_any};

/// How many steps of unfolding one formula may take.
const STEPS: usize = 4000;

/// A term with more parts than this is not copied.
const LARGEST_COPY: usize = 200;

/// What is asked of a term.
#[derive(Clone)]
enum Goal<'s> {
    /// The class, started at the first event, observes the value at the second.
    Observes([Term<'s>; 2], Term<'s>),
    /// The bag or list has this element.
    Has(Term<'s>),
    /// It matches this pattern.
    Is(Term<'s>),
    /// It is true.
    Holds,
}

pub struct Unfolder<'s> {
    spec: &'s Spec,
    /// What each variable is to be called, if the specification has a name for it.
    pub names: Vec<Option<&'s str>>,
    /// The variables that stand for events.
    pub events: HashSet<Variable>,
    mentions: Mentions<'s>,
    steps: usize,
}

impl<'s> Unfolder<'s> {
    pub fn new(spec: &'s Spec, message: MessageId) -> Self {
        Self {
            spec,
            names: Vec::new(),
            events: HashSet::new(),
            mentions: Mentions::new(spec, message),
            steps: 0,
        }
    }

    pub fn variable(&mut self, name: Option<&'s str>) -> Term<'s> {
        self.names.push(name);
        Term::Variable(Variable(self.names.len() - 1))
    }

    pub fn event(&mut self) -> Term<'s> {
        self.events.insert(Variable(self.names.len()));
        self.variable(None)
    }

    pub fn observes(
        &mut self,
        class: Term<'s>,
        stretch: [Term<'s>; 2],
        value: Term<'s>,
    ) -> Formula<'s> {
        self.unfold(class, &Goal::Observes(stretch, value))
    }

    /// An atom that binds the variables of its last term.
    fn atom(&mut self, predicate: Predicate, terms: Vec<Term<'s>>) -> Formula<'s> {
        if let Some((pattern, sources)) = terms.split_last() {
            match self.mentions.in_any(sources) {
                true => self.mentions.carry(pattern),
                false if matches!(pattern, Term::Make(Tag::Directed(_), _)) => {
                    return Formula::FALSE;
                }
                false => {}
            }
        }
        Formula::Atom(predicate, terms)
    }

    /// `goal` of `term` as it stands.
    fn stuck(&mut self, term: Term<'s>, goal: &Goal<'s>) -> Formula<'s> {
        match goal.clone() {
            Goal::Observes([start, event], value) => {
                self.atom(Predicate::Observes, vec![term, start, event, value])
            }
            Goal::Has(element) => self.atom(Predicate::Member, vec![term, element]),
            Goal::Is(pattern) => self.atom(Predicate::Equal, vec![term, pattern]),
            Goal::Holds => Formula::Atom(Predicate::Holds, vec![term]),
        }
    }

    fn unfold(&mut self, term: Term<'s>, goal: &Goal<'s>) -> Formula<'s> {
        if let Goal::Observes(_, wanted) | Goal::Has(wanted) = goal
            && matches!(wanted, Term::Make(Tag::Directed(_), _))
            && !self.mentions.in_any(std::slice::from_ref(&term))
        {
            return Formula::FALSE;
        }
        let is_plain = match goal {
            Goal::Observes(..) => self.is_machine(&term),
            Goal::Is(_) => !self.mentions.in_any(std::slice::from_ref(&term)),
            Goal::Has(_) | Goal::Holds => false,
        };
        let unfolded = if is_plain {
            None
        } else {
            self.step(term.clone(), Vec::new(), goal)
        };
        unfolded.unwrap_or_else(|| self.stuck(term, goal))
    }

    /// `goal` of `function` given `arguments`, unless there is nothing to unfold.
    fn step(
        &mut self,
        function: Term<'s>,
        arguments: Vec<Term<'s>>,
        goal: &Goal<'s>,
    ) -> Option<Formula<'s>> {
        self.steps += 1;
        if self.steps > STEPS {
            return None;
        }
        crate::with_stack(|| match function {
            Term::Apply(function, earlier) => {
                self.step(*function, [earlier, arguments].concat(), goal)
            }
            Term::Code(expr, scope) => self.code(expr, scope, arguments, goal),
            Term::Make(Tag::Literal(Literal::Bool(truth)), _) if matches!(goal, Goal::Holds) => {
                Some(if truth { Formula::TRUE } else { Formula::FALSE })
            }
            _ => None,
        })
    }

    fn code(
        &mut self,
        expr: &'s Expr,
        mut scope: Scope<'s>,
        arguments: Vec<Term<'s>>,
        goal: &Goal<'s>,
    ) -> Option<Formula<'s>> {
        let then = |this: &mut Self, body, scope: &Scope<'s>, arguments| {
            this.unfold(Term::code(body, scope).applied(arguments), goal)
        };
        let terms = |exprs: &'s [Expr]| {
            exprs
                .iter()
                .map(|expr| Term::code(expr, &scope))
                .collect::<Vec<_>>()
        };
        Some(match (&expr.kind, goal) {
            (ExprKind::Apply(function, earlier), _) => self.step(
                Term::code(function, &scope),
                [terms(earlier), arguments].concat(),
                goal,
            )?,
            (ExprKind::Global(global), _) => match &self.spec.definitions()[global.0] {
                definition if definition.in_library => {
                    self.library(&definition.name, &arguments, goal)?
                }
                // The name of a value says more than its definition does.
                _ if arguments.is_empty()
                    && matches!(goal, Goal::Holds | Goal::Has(_))
                    && !self.mentions.in_code(expr) =>
                {
                    return None;
                }
                definition => match &definition.body {
                    Body::Value(body) => {
                        self.step(Term::code(body, &Scope::new()), arguments, goal)?
                    }
                    _ => return None,
                },
            },
            (ExprKind::Lambda(parameters, body), _) if arguments.len() >= parameters.len() => {
                let mut arguments = arguments.into_iter();
                let each = parameters.iter().zip(arguments.by_ref());
                let mut parts: Vec<_> = each
                    .map(|(pattern, term)| self.bind(pattern, term, &mut scope))
                    .collect();
                parts.push(then(self, body, &scope, arguments.collect()));
                Formula::All(parts)
            }
            (ExprKind::Let(pattern, value, body), _) => {
                let bound = self.bind(pattern, Term::code(value, &scope), &mut scope);
                Formula::All(vec![bound, then(self, body, &scope, arguments)])
            }
            (ExprKind::If(parts), _) => {
                let [condition, consequent, alternative] = &**parts;
                let is_or = matches!(
                    (&consequent.kind, goal),
                    (ExprKind::Literal(Literal::Bool(true)), Goal::Holds)
                );
                let holds = then_holds(self, condition, &scope);
                let fails = match is_or && is_comparison(alternative) {
                    true => Formula::TRUE,
                    false => then_holds(self, condition, &scope).denied(),
                };
                Formula::Any(vec![
                    Formula::All(vec![
                        holds,
                        then(self, consequent, &scope, arguments.clone()),
                    ]),
                    Formula::All(vec![fails, then(self, alternative, &scope, arguments)]),
                ])
            }
            (ExprKind::Case(subject, arms), _) => {
                let (name, mut cases) = (self.variable(None), Vec::new());
                let named = self.stuck(Term::code(subject, &scope), &Goal::Is(name.clone()));
                for (index, (pattern, arm)) in arms.iter().enumerate() {
                    let overlapping = arms[..index]
                        .iter()
                        .filter(|(earlier, _)| may_overlap(earlier, pattern));
                    let missed = overlapping.map(|(earlier, _)| {
                        self.bind(earlier, name.clone(), &mut Scope::new()).denied()
                    });
                    let (mut parts, mut scope) = (missed.collect::<Vec<_>>(), scope.clone());
                    parts.push(self.bind(pattern, name.clone(), &mut scope));
                    parts.push(then(self, arm, &scope, arguments.clone()));
                    self.steps += parts.len();
                    if self.steps > STEPS {
                        return None;
                    }
                    cases.push(Formula::All(parts));
                }
                Formula::All(vec![named, Formula::Any(cases)])
            }
            (ExprKind::Bag(items) | ExprKind::List(items), Goal::Has(element)) => {
                let each = terms(items)
                    .into_iter()
                    .map(|item| self.unfold(item, &Goal::Is(element.clone())));
                Formula::Any(each.collect())
            }
            (ExprKind::Class(combinator, operands), Goal::Observes(stretch, value)) => {
                self.combinator(*combinator, &terms(operands), stretch, value)?
            }
            (ExprKind::Primitive(primitive), _) => self.primitive(*primitive, &arguments, goal)?,
            _ => return None,
        })
    }

    /// Gives the names of `pattern` their terms. Data gets variables, and a function or a class is put in its name's place.
    fn bind(&mut self, pattern: &'s Pattern, term: Term<'s>, scope: &mut Scope<'s>) -> Formula<'s> {
        let is_code =
            |constructor| matches!(constructor, Constructor::Function | Constructor::Class);
        match pattern.kind {
            PatternKind::Wildcard => Formula::TRUE,
            PatternKind::Bind(name)
                if (holds_any(self.spec.types(), pattern.ty, is_code) || !self.is_data(&term))
                    && term.descendants().nth(LARGEST_COPY).is_none() =>
            {
                scope.push((name, term));
                Formula::TRUE
            }
            _ => {
                let pattern = self.pattern(pattern, scope);
                self.stuck(term, &Goal::Is(pattern))
            }
        }
    }

    /// Whether `term` is better named than copied. A bag of messages is not, since it is to be unfolded.
    fn is_data(&self, term: &Term<'s>) -> bool {
        let types = self.spec.types();
        let is_code = |constructor| {
            matches!(
                constructor,
                Constructor::Function | Constructor::Class | Constructor::Interface
            )
        };
        !matches!(term, Term::Code(expr, _) if holds_any(types, expr.ty, is_code))
    }

    fn pattern(&mut self, pattern: &'s Pattern, scope: &mut Scope<'s>) -> Term<'s> {
        let (tag, parts): (_, &[&'s Pattern]) = match &pattern.kind {
            PatternKind::Wildcard => return self.variable(None),
            PatternKind::Bind(name) => {
                let variable = self.variable(self.spec.local_name(*name));
                scope.push((*name, variable.clone()));
                return variable;
            }
            PatternKind::Literal(literal) => (Tag::Literal(literal.clone()), &[]),
            PatternKind::Pair(first, second) => (Tag::Pair, &[first, second]),
            PatternKind::Inl(inner) => (Tag::Inl, &[inner]),
            PatternKind::Inr(inner) => (Tag::Inr, &[inner]),
            PatternKind::Nil => (Tag::Nil, &[]),
            PatternKind::Cons(head, tail) => (Tag::Cons, &[head, tail]),
        };
        let parts = parts
            .iter()
            .map(|part| crate::with_stack(|| self.pattern(part, scope)));
        Term::Make(tag, parts.collect())
    }
}

fn then_holds<'s>(
    unfolder: &mut Unfolder<'s>,
    condition: &'s Expr,
    scope: &Scope<'s>,
) -> Formula<'s> {
    unfolder.unfold(Term::code(condition, scope), &Goal::Holds)
}

/// Whether a test cannot fault, so that it needs no guard before it.
fn is_comparison(test: &Expr) -> bool {
    test.descendants().all(|part| match part.kind {
        ExprKind::Primitive(primitive) => matches!(
            primitive,
            Primitive::Core(_) | Primitive::Rotated(_) | Primitive::NotEqual
        ),
        ExprKind::Literal(_) | ExprKind::Local(_) | ExprKind::If(_) | ExprKind::Pair(..) => true,
        ExprKind::Apply(ref function, _) => matches!(function.kind, ExprKind::Primitive(_)),
        _ => false,
    })
}

fn may_overlap(a: &Pattern, b: &Pattern) -> bool {
    use PatternKind::*;
    match (&a.kind, &b.kind) {
        (Inl(_), Inr(_)) | (Inr(_), Inl(_)) | (Nil, Cons(..)) | (Cons(..), Nil) => false,
        (Literal(a), Literal(b)) => a == b,
        _ => true,
    }
}
