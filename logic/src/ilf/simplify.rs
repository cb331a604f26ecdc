//! Solves the equations of a formula, and drops what is plainly true or false.

use std::collections::HashSet;

use bisim_eventml::Spec;
use bisim_eventml::typed::{ExprKind, Header, MessageId};

use super::formula::{Census, Formula, Predicate, Tag, Term, Variable};

/// How many parts a pattern may have and still be copied.
const LARGEST_COPY: usize = 40;

pub struct Simplifier<'a, 's> {
    pub spec: &'s Spec,
    pub names: &'a mut Vec<Option<&'s str>>,
    pub events: &'a mut HashSet<Variable>,
}

impl<'s> Simplifier<'_, 's> {
    /// `outside` has the variables that also occur around `formula`, and so must stay.
    pub fn simplify(&mut self, formula: Formula<'s>, outside: &HashSet<Variable>) -> Formula<'s> {
        let mut parts = Vec::new();
        if !self.flatten(formula, &mut parts) {
            return Formula::FALSE;
        }
        // A choice may come down to one case, whose equations can then be solved here.
        loop {
            while self.solve_one(&mut parts, outside) || self.merge_arrivals(&mut parts) {
                if !self.reflatten(&mut parts) {
                    return Formula::FALSE;
                }
            }
            let mut census = Formula::All(parts.clone()).census();
            let before: usize = census.values().sum();
            for part in parts
                .iter_mut()
                .filter(|part| !matches!(part, Formula::Atom(..)))
            {
                let own = part.census();
                let is_shared = |variable: &Variable| {
                    outside.contains(variable) || census[variable] > own[variable]
                };
                let around: HashSet<_> = own.keys().copied().filter(is_shared).collect();
                let old = std::mem::replace(part, Formula::TRUE);
                *part = crate::with_stack(|| self.inside(old, &around));
                own.iter()
                    .for_each(|(variable, count)| *census.entry(*variable).or_default() -= count);
                part.variables()
                    .for_each(|variable| *census.entry(variable).or_default() += 1);
            }
            let count = parts.len();
            let is_choice = |part: &Formula<'_>| matches!(part, Formula::Any(_) | Formula::Not(_));
            let choices = parts.iter().filter(|part| is_choice(part)).count();
            if !self.reflatten(&mut parts) {
                return Formula::FALSE;
            }
            let is_settled = count == parts.len()
                && choices == parts.iter().filter(|part| is_choice(part)).count();
            if is_settled && census.values().sum::<usize>() >= before {
                break;
            }
        }
        match parts.len() {
            1 => parts.remove(0),
            _ => Formula::All(parts),
        }
    }

    fn inside(&mut self, formula: Formula<'s>, around: &HashSet<Variable>) -> Formula<'s> {
        let cases = match formula {
            Formula::Not(inner) => return self.simplify(*inner, around).denied(),
            Formula::Any(cases) => cases,
            other => return other,
        };
        let (mut kept, mut seen) = (Vec::new(), HashSet::new());
        for mut case in cases {
            // A variable that nothing after the choice uses is a different one in each case.
            let mut repeated: Vec<_> = case.census().into_keys().collect();
            repeated.retain(|variable| !around.contains(variable) && !seen.insert(*variable));
            repeated.sort();
            let base = self.names.len();
            for old in &repeated {
                self.events.extend(
                    self.events
                        .contains(old)
                        .then_some(Variable(self.names.len())),
                );
                self.names.push(self.names[old.0]);
            }
            case.rename(&|old| {
                Some(Term::Variable(Variable(
                    base + repeated.binary_search(&old).ok()?,
                )))
            });
            match self.simplify(case, around) {
                Formula::Any(more) => kept.extend(more),
                Formula::All(none) if none.is_empty() => return Formula::TRUE,
                case => kept.push(case),
            }
        }
        Formula::Any(kept)
    }

    fn reflatten(&self, parts: &mut Vec<Formula<'s>>) -> bool {
        self.flatten(Formula::All(std::mem::take(parts)), parts)
    }

    /// Appends the conjuncts of `formula`, unless it is plainly false.
    fn flatten(&self, formula: Formula<'s>, parts: &mut Vec<Formula<'s>>) -> bool {
        let mut pending = vec![formula];
        while let Some(formula) = pending.pop() {
            match formula {
                Formula::All(more) => pending.extend(more.into_iter().rev()),
                Formula::Any(cases) if cases.is_empty() => return false,
                Formula::Any(cases) if cases.len() == 1 => pending.extend(cases),
                Formula::Not(inner) => match *inner {
                    Formula::All(none) if none.is_empty() => return false,
                    Formula::Any(none) if none.is_empty() => {}
                    Formula::Not(atom)
                        if matches!(
                            *atom,
                            Formula::Atom(Predicate::Holds | Predicate::Equal, _)
                        ) =>
                    {
                        pending.push(*atom)
                    }
                    inner => parts.push(inner.denied()),
                },
                Formula::Atom(predicate, terms) => match (predicate, &terms[..]) {
                    (Predicate::Equal, [a, b]) | (Predicate::Silent, [_, a, b]) if a.same(b) => {}
                    (Predicate::Between, [start, end, event])
                        if event.same(start) || event.same(end) => {}
                    (Predicate::Equal, [Term::Make(a, _), Term::Make(b, _)]) if a != b => {
                        return false;
                    }
                    (Predicate::Equal, [Term::Make(_, a), Term::Make(_, b)]) => {
                        let pairs = a.iter().cloned().zip(b.iter().cloned()).rev();
                        pending.extend(pairs.map(|(a, b)| Formula::equal(a, b)));
                    }
                    _ if parts.iter().any(|part| is_atom(part, predicate, &terms)) => {}
                    _ => parts.push(Formula::Atom(predicate, terms)),
                },
                choice => parts.push(choice),
            }
        }
        true
    }

    /// Removes one variable by an equation that gives its value, if there is one.
    fn solve_one(&mut self, parts: &mut Vec<Formula<'s>>, outside: &HashSet<Variable>) -> bool {
        let whole = Formula::All(std::mem::take(parts));
        let (census, in_patterns) = (whole.census(), in_patterns(&whole));
        let Formula::All(all) = whole else {
            return false;
        };
        *parts = all;
        let solution = |variable: &Term<'s>, value: &Term<'s>| {
            let &Term::Variable(variable) = variable else {
                return None;
            };
            let is_copyable = value.is_pattern() && value.descendants().nth(LARGEST_COPY).is_none();
            let is_name =
                matches!(value, Term::Code(expr, _) if matches!(expr.kind, ExprKind::Global(_)));
            let is_used_once = census[&variable] <= 2 && in_patterns[&variable] == 1;
            let is_free =
                !outside.contains(&variable) && value.variables().all(|other| other != variable);
            (is_free && (is_copyable || is_name || is_used_once)).then(|| (variable, value.clone()))
        };
        let found = parts.iter().enumerate().find_map(|(index, part)| {
            let Formula::Atom(Predicate::Equal, sides) = part else {
                return None;
            };
            let (a, b) = (&sides[0], &sides[1]);
            // Of two events, the one that was introduced later goes.
            let (a, b) = match (a, b) {
                (Term::Variable(x), Term::Variable(y)) if self.events.contains(x) && x > y => {
                    (b, a)
                }
                _ => (a, b),
            };
            let is_event = matches!(a, Term::Variable(x) if self.events.contains(x));
            Some((
                index,
                solution(b, a).or_else(|| solution(a, b).filter(|_| !is_event))?,
            ))
        });
        let Some((index, (variable, value))) = found else {
            return false;
        };
        if let Term::Variable(other) = value {
            self.names[other.0] = self.names[other.0].or(self.names[variable.0]);
        }
        parts.remove(index);
        for part in parts {
            part.rename(&|found| (found == variable).then(|| value.clone()));
        }
        true
    }

    /// One event has one message.
    fn merge_arrivals(&self, parts: &mut [Formula<'s>]) -> bool {
        let arrivals = parts
            .iter()
            .enumerate()
            .filter_map(|(index, part)| match part {
                Formula::Atom(Predicate::Receives(message), terms) => {
                    Some((index, *message, terms))
                }
                _ => None,
            });
        let arrivals: Vec<_> = arrivals.collect();
        let is_literal = |message: MessageId| {
            matches!(self.spec.messages()[message.0].header, Header::Literal(_))
        };
        let merged =
            arrivals
                .iter()
                .enumerate()
                .find_map(|(position, &(index, message, terms))| {
                    let mut earlier = arrivals[..position]
                        .iter()
                        .filter(|(_, _, other)| other[0].same(&terms[0]));
                    earlier.find_map(|&(_, first, known)| {
                        let rest = |terms: &[Term<'s>]| Term::Make(Tag::Pair, terms[1..].to_vec());
                        match first == message {
                            true => Some((index, Formula::equal(rest(known), rest(terms)))),
                            false => (is_literal(first) && is_literal(message))
                                .then_some((index, Formula::FALSE)),
                        }
                    })
                });
        merged
            .map(|(index, formula)| parts[index] = formula)
            .is_some()
    }
}

fn is_atom<'s>(formula: &Formula<'s>, predicate: Predicate, terms: &[Term<'s>]) -> bool {
    matches!(formula, Formula::Atom(found, others) if *found == predicate && others.iter().zip(terms).all(|(a, b)| a.same(b)))
}

/// How often each variable stands where a match could give it its value.
fn in_patterns(formula: &Formula<'_>) -> Census {
    let mut census = Census::new();
    for (predicate, terms) in formula.atoms() {
        let skipped = match predicate {
            Predicate::Equal => 0,
            Predicate::Member | Predicate::Receives(_) => 1,
            Predicate::Between => 2,
            _ => 3,
        };
        let mut pending: Vec<_> = terms.iter().skip(skipped).collect();
        while let Some(term) = pending.pop() {
            match term {
                Term::Variable(variable) => *census.entry(*variable).or_default() += 1,
                Term::Make(_, parts) => pending.extend(parts),
                _ => {}
            }
        }
    }
    census
}
