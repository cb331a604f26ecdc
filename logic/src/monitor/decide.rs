//! Decides propositions. The logic has three values: an error is "undefined", and a connective that its
//! other side decides ignores it. So the order of premises does not matter.

use std::collections::{HashSet, VecDeque};

use bisim_eventml::typed::{Connective, Expr, ExprKind, Pattern, Primitive, Quantifier, Types};

use super::identity::{fingerprint, hash_of, unordered};
use super::variables::{Variables, collect_fresh, has_cases, is_event, is_infinite};
use super::world::{World, future, unfinished};
use crate::Silence;
use crate::oracle::Answer;
use crate::oracle::expressions::Evaluator;
use crate::oracle::unknown::{Guess, Guesses, Note, Variable};
use crate::oracle::value::{Builtin, Proposition, Scope, Value, fault, ill_typed};

pub struct Decider<'m, 'a> {
    pub evaluator: &'m mut Evaluator<'a>,
    pub variables: &'m mut Variables<'a>,
    /// The events, which a property of a state machine does not have.
    pub world: Option<&'m mut World<'a>>,
    /// Whether more events may follow, so that what they could change is undefined.
    pub is_open: bool,
    /// Whether a conclusion has been evaluated, and not only premises.
    pub concluded: bool,
}

/// What part of the whole proposition an expression is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Conclusion,
    Premise,
}

/// A search through the values of some quantified variables.
pub struct Cases<'a> {
    pub bound: Vec<(&'a Pattern, Value<'a>)>,
    pub body: &'a Expr,
    pub scope: Scope<'a>,
    /// What the body is in a case that decides the quantifier.
    decisive: bool,
    /// Variables with a smaller id belong to enclosing quantifiers.
    first_id: usize,
    current: Guesses<'a>,
    pending: VecDeque<Guesses<'a>>,
    tried: HashSet<u64>,
    /// Why some case had no answer.
    pub doubt: Option<Silence>,
}

impl<'a> Cases<'a> {
    /// The variables that range over events.
    pub fn events(&self, evaluator: &Evaluator<'a>) -> Vec<Variable<'a>> {
        let mut found = Vec::new();
        for (_, value) in &self.bound {
            collect_fresh(value, &mut found);
        }
        found.retain(|variable| is_event(evaluator.configured.types(), variable.ty));
        found
    }

    /// Leaves only the cases in which `variable` is `value`.
    pub fn fix(&mut self, variable: Variable<'a>, value: Value<'a>) {
        self.pending = [vec![(variable, Guess::Exactly(value))]].into();
    }

    /// Whether the current case is about particular values, if there are variables at all.
    pub fn is_particular(&self) -> bool {
        !self.current.is_empty() || self.bound.is_empty()
    }

    fn enter(&mut self, guesses: Guesses<'a>) {
        for (variable, _) in &self.current {
            variable.guess.replace(Guess::Fresh);
        }
        for (variable, guess) in &guesses {
            variable.guess.replace(guess.clone());
        }
        self.current = guesses;
    }

    fn is_in_future(&self, types: &Types) -> bool {
        let mut guesses = self.current.iter();
        guesses.any(|(variable, guess)| {
            is_event(types, variable.ty) && matches!(guess, Guess::Exactly(Value::Unit))
        })
    }
}

impl<'m, 'a> Decider<'m, 'a> {
    pub fn new(evaluator: &'m mut Evaluator<'a>, variables: &'m mut Variables<'a>) -> Self {
        Self {
            evaluator,
            variables,
            world: None,
            is_open: false,
            concluded: false,
        }
    }

    pub fn written(&mut self, expr: &'a Expr, scope: &Scope<'a>, role: Role) -> Answer<bool> {
        self.evaluator.budget.descend()?;
        let truth = crate::with_stack(|| match &expr.kind {
            ExprKind::Connective(connective, a, b) => self.joined(*connective, [a, b], scope, role),
            ExprKind::Quantified(quantifier, ..) => self.quantified(*quantifier, expr, scope, role),
            ExprKind::Observes(parts) => {
                self.concluded |= role == Role::Conclusion;
                let [class, value, event] =
                    [0, 1, 2].map(|index| self.evaluator.evaluate(&parts[index], scope));
                let world = self.world.as_mut().ok_or_else(no_events)?;
                world.observes(self.evaluator, &class?, &value?, &event?)
            }
            _ => {
                let value = self.evaluator.evaluate(expr, scope)?;
                self.holds(&value, role)
            }
        });
        self.evaluator.budget.ascend();
        truth
    }

    pub fn holds(&mut self, value: &Value<'a>, role: Role) -> Answer<bool> {
        let Value::Proposition(proposition) = value else {
            self.concluded |= role == Role::Conclusion;
            return value.as_bool();
        };
        let (builtin, arguments) = match &**proposition {
            Proposition::Written(expr, scope) => return self.written(expr, scope, role),
            Proposition::Applied(builtin, arguments) => (*builtin, &arguments[..]),
        };
        self.concluded |= role == Role::Conclusion;
        match (builtin, arguments) {
            (Builtin::Library(definition), _) => {
                let meaning = self.evaluator.as_written(definition, arguments)?;
                self.holds(&meaning, role)
            }
            (Builtin::Primitive(Primitive::Not), [inner]) => {
                Ok(!crate::with_stack(|| self.holds(inner, Role::Premise))?)
            }
            (Builtin::Primitive(order), [a, b]) => {
                let world = self.world.as_mut().ok_or_else(no_events)?;
                let is_local = order == Primitive::LocallyBefore;
                world.before(&self.evaluator.budget, a, b, is_local)
            }
            _ => Err(ill_typed()),
        }
    }

    fn joined(
        &mut self,
        connective: Connective,
        [a, b]: [&'a Expr; 2],
        scope: &Scope<'a>,
        role: Role,
    ) -> Answer<bool> {
        let start = self.variables.mark();
        let left = match connective {
            Connective::Implies => self.written(a, scope, Role::Premise).map(|truth| !truth),
            _ => self.written(a, scope, role),
        };
        let decisive = Ok(connective != Connective::And);
        match connective {
            Connective::Iff => return Ok(left? == self.written(b, scope, role)?),
            _ if left == decisive || left == Err(Silence::Limit) => return left,
            _ => {}
        }
        let middle = self.variables.mark();
        let right = self.written(b, scope, if left.is_ok() { role } else { Role::Premise });
        if right == decisive {
            // Whatever would change the left side alone changes nothing.
            self.variables.forget(start..middle);
            return right;
        }
        left.and(right)
    }

    fn quantified(
        &mut self,
        quantifier: Quantifier,
        expr: &'a Expr,
        scope: &Scope<'a>,
        role: Role,
    ) -> Answer<bool> {
        let mut cases = self.cases(quantifier, expr, scope)?;
        if self.is_open {
            for event in cases.events(self.evaluator) {
                self.evaluator.budget.spend(cases.pending.len())?;
                for mut guesses in cases.pending.clone() {
                    guesses.push((event.clone(), Guess::Exactly(future())));
                    cases.pending.push_back(guesses);
                }
            }
        }
        self.concluded |= role == Role::Conclusion && quantifier == Quantifier::Exists;
        while let Some(is_decisive) = self.next_case(&mut cases, role)? {
            if is_decisive {
                return Ok(cases.decisive);
            }
        }
        cases.doubt.map_or(Ok(!cases.decisive), Err)
    }

    /// Starts a search through the variables of as many such quantifiers as `expr` starts with.
    pub fn cases(
        &mut self,
        quantifier: Quantifier,
        expr: &'a Expr,
        scope: &Scope<'a>,
    ) -> Answer<Cases<'a>> {
        let mut cases = Cases {
            bound: Vec::new(),
            body: expr,
            scope: scope.clone(),
            decisive: quantifier == Quantifier::Exists,
            first_id: self.variables.made,
            current: Guesses::new(),
            pending: [Guesses::new()].into(),
            tried: HashSet::new(),
            doubt: None,
        };
        while let ExprKind::Quantified(found, patterns, body) = &cases.body.kind
            && *found == quantifier
        {
            for pattern in patterns {
                let value = self.variables.any(self.evaluator, pattern.ty)?;
                cases.scope = self.evaluator.bind(pattern, &value, cases.scope)?;
                cases.bound.push((pattern, value));
            }
            cases.body = body;
        }
        Ok(cases)
    }

    /// Tries one more case, if any is left, and says whether it decides the quantifier.
    pub fn next_case(&mut self, cases: &mut Cases<'a>, role: Role) -> Answer<Option<bool>> {
        let Some(guesses) = cases.pending.pop_front() else {
            return Ok(None);
        };
        cases.enter(guesses);
        let mark = self.variables.mark();
        let mut truth = self.written(cases.body, &cases.scope, role);
        let notes = self.variables.notes_since(mark);
        let types = self.evaluator.configured.types();

        let mut vague = Vec::new();
        match truth {
            Err(Silence::Limit) => return Err(Silence::Limit),
            Err(_) => vague.extend(notes.iter().filter_map(|note| match note {
                Note::Needs(variable) => Some(variable.clone()),
                Note::Try(_) => None,
            })),
            Ok(found) if found != cases.decisive => {}
            Ok(_) if cases.is_in_future(types) => truth = Err(unfinished()),
            // A variable without a guess differs from every value, which takes an infinite type.
            Ok(_) => {
                for (_, value) in &cases.bound {
                    collect_fresh(value, &mut vague);
                }
                vague.retain(|own| own.id >= cases.first_id && !is_infinite(types, own.ty, 0));
                if !vague.is_empty() {
                    truth = Err(fault("the values of a quantified type cannot be listed"));
                }
            }
        }
        vague.retain(|variable| has_cases(types, variable.ty));
        let is_own = |variable: &Variable<'a>| variable.id >= cases.first_id;
        match (vague.iter()).min_by_key(|&found| (is_event(types, found.ty), is_own(found))) {
            Some(variable) if is_own(variable) => self.split(cases, variable)?,
            Some(variable) => {
                self.variables.note(Note::Needs(variable.clone()));
                return truth.map(Some);
            }
            None => {
                self.follow(cases, notes)?;
                match truth {
                    Ok(found) => return Ok(Some(found == cases.decisive)),
                    Err(why) => _ = cases.doubt.get_or_insert(why),
                }
            }
        }
        Ok(Some(false))
    }

    /// Replaces the current case by one for each form of `variable`.
    fn split(&mut self, cases: &mut Cases<'a>, variable: &Variable<'a>) -> Answer<()> {
        let forms = match is_event(self.evaluator.configured.types(), variable.ty) {
            true => self.world.as_ref().ok_or_else(no_events)?.events(),
            false => self.variables.cases(self.evaluator, variable.ty)?,
        };
        for form in forms {
            self.evaluator.budget.spend(8 + cases.current.len())?;
            let mut guesses = cases.current.clone();
            guesses.push((variable.clone(), Guess::Exactly(form)));
            cases.pending.push_back(guesses);
        }
        Ok(())
    }

    /// Adds the cases that `notes` suggest, and passes on what concerns an enclosing quantifier.
    fn follow(&mut self, cases: &mut Cases<'a>, notes: Vec<Note<'a>>) -> Answer<()> {
        let (budget, mut narrower) = (&self.evaluator.budget, Vec::new());
        for note in notes {
            let Note::Try(mut guesses) = note else {
                continue;
            };
            if guesses.iter().any(|(found, _)| found.id < cases.first_id) {
                guesses.retain(|(found, _)| found.id < cases.first_id);
                self.variables.note(Note::Try(guesses));
                continue;
            }
            budget.spend(8 + cases.current.len())?;
            let is_exact = (guesses.iter()).all(|(_, guess)| matches!(guess, Guess::Exactly(_)));
            for (variable, guess) in &cases.current {
                if guesses.iter().all(|(found, _)| found.id != variable.id) {
                    guesses.push((variable.clone(), guess.clone()));
                }
            }
            let hashes = guesses.iter().map(|(variable, guess)| {
                let guess = match guess {
                    Guess::Fresh => (0, 0),
                    Guess::AtLeast(least) => (1, hash_of(least)),
                    // Another variable, or a form that `split` made variables for.
                    Guess::Exactly(value) if let Some(id) = first_variable(value) => (2, id as u64),
                    Guess::Exactly(value) => (3, fingerprint(budget, [value])?),
                };
                Ok(hash_of((variable.id, guess)))
            });
            match cases.tried.insert(unordered(hashes)?) {
                true if is_exact => narrower.push(guesses),
                true => cases.pending.push_back(guesses),
                false => {}
            }
        }
        // Depth first keeps few cases waiting. A bound on an integer can rise for ever, so it waits its turn.
        for guesses in narrower.into_iter().rev() {
            cases.pending.push_front(guesses);
        }
        Ok(())
    }
}

fn first_variable(value: &Value<'_>) -> Option<usize> {
    crate::with_stack(|| match value {
        Value::Pair(halves) => first_variable(&halves.0).or_else(|| first_variable(&halves.1)),
        Value::Inl(inner) | Value::Inr(inner) => first_variable(inner),
        Value::Unknown(variable) => Some(variable.id),
        _ => None,
    })
}

fn no_events() -> Silence {
    fault("only a `guarantee` can speak of events")
}
