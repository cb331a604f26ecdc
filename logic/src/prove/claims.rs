//! What a property says about given observations, as a goal, a hypothesis or a lemma.

use bisim_eventml::typed::{Claim, Connective, Expr, ExprKind, Pattern, Property};

use super::Encoded;
use super::Unsupported;
use super::smt::Term;
use super::symbolic::{Evaluator, Scope, Value};
use super::window::{Event, Observation, Past, Window};

/// A property, with values for the arguments of its class.
#[derive(Clone)]
pub struct Instance<'s> {
    pub property: &'s Property,
    pub class: Value,
    scope: Scope<'s>,
    /// Whether an argument may hold a function that faults. The proof was for those that do not.
    has_foreign_functions: bool,
}

/// The observations that a claim ranges over.
#[derive(Clone, Default)]
pub struct Occasion {
    pub state: Vec<Observation>,
    pub later: Vec<Observation>,
    /// What the `with` class observes.
    pub value: Vec<Observation>,
    /// The state for a `condition`.
    pub before: Vec<Observation>,
}

/// A claim on an occasion.
pub struct Said {
    /// One for each of [`conjuncts`].
    pub parts: Vec<Term>,
    /// Whether there is anything to claim.
    pub applies: Term,
}

/// The parts of a proposition that `/\` joins.
pub fn conjuncts(body: &Expr) -> Vec<&Expr> {
    let (mut pending, mut found) = (vec![body], Vec::new());
    while let Some(expr) = pending.pop() {
        match &expr.kind {
            ExprKind::Connective(Connective::And, left, right) => pending.extend([&**right, left]),
            _ => found.push(expr),
        }
    }
    found
}

impl<'s> Instance<'s> {
    /// For any arguments. Also gives them.
    pub fn general(
        evaluator: &mut Evaluator<'s>,
        property: &'s Property,
    ) -> Encoded<(Self, Vec<Value>)> {
        let (mut scope, mut arguments) = (Scope::new(evaluator.spec), Vec::new());
        for pattern in &property.arguments {
            let sort = evaluator.sort(pattern.ty, &scope);
            arguments.push(evaluator.arbitrary(sort)?);
            evaluator.matches(pattern, arguments[arguments.len() - 1], &mut scope)?;
        }
        let class = match property.class.kind {
            ExprKind::Global(global) => {
                evaluator.named(global, &property.class, &arguments, &scope)?
            }
            _ => evaluator.evaluate(&property.class, &scope)?,
        };
        let instance = Self {
            property,
            class,
            scope,
            has_foreign_functions: false,
        };
        Ok((instance, arguments))
    }

    /// The instances of `property` that are about `class`.
    fn about(
        evaluator: &mut Evaluator<'s>,
        property: &'s Property,
        class: Value,
    ) -> Encoded<Vec<Self>> {
        let origins = evaluator.origins.get(&class).into_iter().flatten();
        let mut origins: Vec<_> = origins.cloned().collect();
        origins.sort();
        let mut instances = Vec::new();
        for (global, sort, arguments) in origins {
            if matches!(property.class.kind, ExprKind::Global(named) if named == global)
                && arguments.len() == property.arguments.len()
                && let Some(mut scope) =
                    evaluator.instance(&Scope::new(evaluator.spec), property.class.ty, sort)
            {
                for (pattern, argument) in property.arguments.iter().zip(&arguments) {
                    evaluator.matches(pattern, *argument, &mut scope)?;
                }
                instances.push(Self {
                    property,
                    class,
                    scope,
                    has_foreign_functions: arguments.iter().any(|value| value.term().is_err()),
                });
            }
        }
        Ok(instances)
    }

    /// The occasion of `e1` and `e2`. For progress, `step` is two neighbours from `e1` to `e2`, which the
    /// input leads from the one to the other.
    pub fn occasion(
        &self,
        window: &mut Window<'_, 's>,
        [e1, e2]: [Event; 2],
        step: [Event; 2],
    ) -> Encoded<Occasion> {
        let mut occasion = Occasion {
            state: window.observe(self.class, e1)?,
            later: window.observe(self.class, e2)?,
            ..Occasion::default()
        };
        let (input, event) = match &self.property.claim {
            Claim::Invariant | Claim::Ordering { .. } => return Ok(occasion),
            Claim::Memory { input, .. } => (input, e1),
            Claim::Progress { input, .. } => {
                (input, step[usize::from(window.is_state(self.class)?)])
            }
        };
        let (input, needs) = window
            .evaluator
            .attempt(|this| this.evaluate(input, &self.scope))?;
        window.parts_may_fault |= needs != Term::TRUE;
        occasion.value = window.observe(input, event)?;
        occasion.before = window.observe(self.class, step[0])?;
        Ok(occasion)
    }

    pub fn say(&self, evaluator: &mut Evaluator<'s>, occasion: &Occasion) -> Encoded<Said> {
        let mut ranges: Vec<(&Pattern, _)> = vec![(&self.property.state, &occasion.state)];
        let mut test = None;
        match &self.property.claim {
            Claim::Invariant => {}
            Claim::Ordering { later } => ranges.push((later, &occasion.later)),
            Claim::Memory { later, value, .. } => {
                ranges.extend([(later, &occasion.later), (value, &occasion.value)])
            }
            Claim::Progress {
                later,
                value,
                condition,
                ..
            } => {
                ranges.extend([(later, &occasion.later), (value, &occasion.value)]);
                ranges.extend(condition.iter().map(|(state, _)| (state, &occasion.before)));
                test = condition.as_ref().map(|(_, test)| test);
            }
        }
        let mut cases = vec![(Term::TRUE, self.scope.clone())];
        for (pattern, observed) in ranges {
            evaluator.spend(16 * cases.len() * observed.len())?;
            let mut longer = Vec::new();
            for (when, scope) in &cases {
                for &(also, value) in observed {
                    let mut scope = scope.clone();
                    evaluator.matches(pattern, value.into(), &mut scope)?;
                    longer.push((evaluator.terms.and([*when, also]), scope));
                }
            }
            cases = longer;
        }
        let body = conjuncts(&self.property.body);
        let (mut parts, mut applies) = (vec![Term::TRUE; body.len()], Vec::new());
        for (mut when, scope) in cases {
            if let Some(test) = test {
                let (holds, needs) = evaluator.attempt(|this| this.term(test, &scope))?;
                let holds = match self.has_foreign_functions {
                    true => evaluator.terms.and([needs, holds]),
                    // A condition that faults is no excuse.
                    false => evaluator.terms.implies(needs, holds),
                };
                when = evaluator.terms.and([when, holds]);
            }
            for (part, expr) in parts.iter_mut().zip(&body) {
                let (holds, needs) = evaluator.attempt(|this| this.term(expr, &scope))?;
                let holds = match self.has_foreign_functions {
                    true => evaluator.terms.implies(needs, holds),
                    false => evaluator.terms.and([needs, holds]),
                };
                let holds = evaluator.terms.implies(when, holds);
                *part = evaluator.terms.and([*part, holds]);
            }
            applies.push(when);
        }
        let applies = evaluator.terms.or(applies);
        Ok(Said { parts, applies })
    }
}

/// What proved `lemmas` say about the classes in `window`. In each pair of `ordered`, the first event is
/// strictly earlier.
pub fn recall<'s>(
    window: &mut Window<'_, 's>,
    lemmas: &[&'s Property],
    ordered: &[[Event; 2]],
) -> Encoded<Vec<Term>> {
    let (mut own, mut others) = (Vec::new(), Vec::new());
    for (class, event, observed) in window.sightings.clone() {
        for &lemma in lemmas {
            let has_input = matches!(lemma.claim, Claim::Progress { .. } | Claim::Memory { .. });
            let is_own = class == window.subject && !has_input;
            match apply(window, lemma, (class, event, &observed), ordered) {
                Ok(facts) if is_own => own.extend(facts),
                Ok(facts) => others.extend(facts),
                // Here it cannot be stated, and a proof can do without it.
                Err(Unsupported(_)) => {}
            }
        }
    }
    // A lemma covers the histories in which its own classes have no fault.
    if !window.parts_may_fault {
        own.extend(others);
    }
    Ok(own)
}

fn apply<'s>(
    window: &mut Window<'_, 's>,
    lemma: &'s Property,
    (class, event, observed): (Value, Option<Event>, &[Observation]),
    ordered: &[[Event; 2]],
) -> Encoded<Vec<Term>> {
    let mut facts = Vec::new();
    for instance in Instance::about(window.evaluator, lemma, class)? {
        let mut occasions = Vec::new();
        if let Claim::Invariant = lemma.claim {
            occasions.push(Occasion {
                state: observed.to_vec(),
                ..Occasion::default()
            });
        } else {
            for &pair in ordered.iter().filter(|pair| Some(pair[0]) == event) {
                let are_neighbours = window.arrival(pair[1]).past == Past::JustAfter(pair[0]);
                if are_neighbours || !matches!(lemma.claim, Claim::Progress { .. }) {
                    occasions.push(instance.occasion(window, pair, pair)?);
                }
            }
        }
        for occasion in occasions {
            facts.extend(instance.say(window.evaluator, &occasion)?.parts);
        }
    }
    Ok(facts)
}
