//! Puts obligations to the solver, and narrows a failure down to a message and a conjunct.

use std::collections::{BTreeSet, HashSet};

use bisim_eventml::Spec;
use bisim_eventml::typed::Property;

use super::claims::conjuncts;
use super::datum::Datum;
use super::induction::Obligation;
use super::model::Probes;
use super::smt::{Symbol, Term, script};
use super::symbolic::{Evaluator, Scope};
use super::{Failure, Reply, Solver, SolverError, Step, Stop};

/// How the solver is to use quantified facts.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// Only where their triggers match, and only a few deep. This soon ends, with a proof or a
    /// guess at a model.
    Shallow,
    /// The same, as deep as z3 goes by itself. Facts that trigger each other may use up the time.
    Matching,
    /// Also where its model breaks them. That finds witnesses which no term suggests, but seldom ends.
    Models,
}

impl Method {
    fn options(self) -> String {
        let matching = "(set-option :auto_config false)\n(set-option :smt.mbqi false)\n";
        let shallow =
            "(set-option :smt.qi.eager_threshold 3)\n(set-option :smt.qi.lazy_threshold 3)\n";
        // After a `push`, z3 does not replace constants by their definitions. That would put an `ite`
        // in a trigger, on which version 4.8.12 can crash.
        match self {
            Self::Shallow => format!("{matching}{shallow}(push)\n"),
            Self::Matching => format!("{matching}(push)\n"),
            Self::Models => String::new(),
        }
    }
}

/// The queries about one property.
pub struct Session<'a, 's> {
    pub evaluator: Evaluator<'s>,
    property: &'s Property,
    solver: &'a mut dyn Solver,
    assumptions: Vec<Term>,
    /// What has been proved of the functions of lists that have been studied.
    pub theorems: Vec<Term>,
    pub studied: HashSet<Symbol>,
    /// What may explain a failure.
    remarks: BTreeSet<String>,
    timeouts: usize,
}

impl<'a, 's> Session<'a, 's> {
    pub fn new(spec: &'s Spec, property: &'s Property, solver: &'a mut dyn Solver) -> Self {
        let (mut evaluator, mut assumptions, mut remarks) =
            (Evaluator::new(spec), Vec::new(), BTreeSet::new());
        for assumption in &spec.assumptions()[..property.assumptions] {
            match evaluator.attempt(|this| this.term(assumption, &Scope::new(spec))) {
                Ok((holds, needs)) => assumptions.push(evaluator.terms.implies(needs, holds)),
                Err(_) => {
                    let place = spec.sources().position(assumption.span);
                    remarks.insert(format!(
                        "the assumption at {place} has no encoding, so it was not used"
                    ));
                }
            }
        }
        Self {
            evaluator,
            property,
            solver,
            assumptions,
            theorems: Vec::new(),
            studied: HashSet::new(),
            remarks,
            timeouts: 0,
        }
    }

    /// Whether `facts` can hold together with the assumptions, and if so, the values of `wanted`.
    pub fn ask(
        &mut self,
        facts: &[Term],
        wanted: &[Term],
        method: Method,
    ) -> Result<(Reply, Vec<Datum>), Stop> {
        let mut facts = [&self.assumptions, &self.theorems, facts].concat();
        if self.evaluator.terms.and(facts.clone()) == Term::FALSE {
            return Ok((Reply::Unsat, Vec::new()));
        }
        let probes = Probes::of(&mut self.evaluator.terms, wanted);
        facts.extend(self.evaluator.axioms(&facts)?);
        let (script, texts) = script(&mut self.evaluator.terms, &facts, &probes.leaves)?;
        let options = method.options();
        let reply = match self.solver.check(&format!("{options}{script}"), &texts) {
            // Where z3 crashes with one method, another may work.
            Err(refusal @ SolverError::Refused(_)) => {
                self.remarks.insert(refusal.to_string());
                Reply::Unknown(Vec::new())
            }
            reply => reply?,
        };
        self.timeouts += usize::from(reply == Reply::Timeout);
        let values = match &reply {
            Reply::Sat(texts) | Reply::Unknown(texts) => {
                probes.read(&mut self.evaluator.terms, texts)
            }
            Reply::Unsat | Reply::Timeout => Vec::new(),
        };
        Ok((reply, values))
    }

    pub fn follows(
        &mut self,
        hypotheses: &[Term],
        goal: Term,
        method: Method,
    ) -> Result<bool, Stop> {
        let denial = self.evaluator.terms.not(goal);
        Ok(self.ask(&[hypotheses, &[denial]].concat(), &[], method)?.0 == Reply::Unsat)
    }

    /// From assumptions that contradict each other anything would follow, so those are a failure.
    pub fn assumptions_can_hold(&mut self) -> Result<bool, Stop> {
        if self.property.assumptions == 0 {
            return Ok(true);
        }
        for method in [Method::Matching, Method::Models] {
            match self.ask(&[], &[], method)?.0 {
                Reply::Unsat => {
                    return Err(Failure::because("its assumptions contradict each other").into());
                }
                Reply::Sat(_) => return Ok(true),
                Reply::Unknown(_) | Reply::Timeout => {}
            }
        }
        Ok(false)
    }

    pub fn never_applies(&mut self, obligation: &Obligation) -> Result<bool, Stop> {
        let never = self.evaluator.terms.not(obligation.applies);
        Ok(obligation.applies != Term::TRUE
            && self.follows(&obligation.hypotheses, never, Method::Shallow)?)
    }

    pub fn discharge(&mut self, obligation: &Obligation) -> Result<(), Stop> {
        let mut hypotheses = obligation.hypotheses.clone();
        for (index, &goal) in obligation.goals.iter().enumerate() {
            if !self.follows(&hypotheses, goal, Method::Shallow)? {
                self.by_cases(obligation, &hypotheses, index)?;
            }
            hypotheses.push(goal);
        }
        Ok(())
    }

    /// Shows one goal for an event that is none of the messages, and then for each of them.
    fn by_cases(
        &mut self,
        obligation: &Obligation,
        hypotheses: &[Term],
        index: usize,
    ) -> Result<(), Stop> {
        let (terms, goal) = (&mut self.evaluator.terms, obligation.goals[index]);
        let so_far = terms.and(obligation.goals[..=index].to_vec());
        let is_known = terms.or(obligation.messages.iter().map(|&(_, when, _)| when));
        let (other, denial) = ((None, terms.not(is_known)), terms.not(goal));
        let known = obligation
            .messages
            .iter()
            .map(|&(message, when, body)| (Some((message, body)), when));
        for (message, when) in [other].into_iter().chain(known) {
            let hypotheses = [hypotheses, &[when]].concat();
            let mut shown = obligation.states.clone();
            let last = shown.len().saturating_sub(1);
            shown.splice(last..last, message.map(|(_, body)| ("body", body)));
            let wanted: Vec<_> = shown.iter().map(|&(_, term)| term).collect();
            let timeouts = self.timeouts;
            let (reply, values) = self.ask(
                &[&hypotheses[..], &[denial]].concat(),
                &wanted,
                Method::Shallow,
            )?;
            let reason = match reply {
                Reply::Unsat => continue,
                Reply::Sat(_) => "the solver has a case against it",
                _ if self.insist(&hypotheses, goal, so_far)? => continue,
                _ if self.timeouts > timeouts => "the solver ran out of time",
                _ => "the solver found no proof",
            };
            let (spec, step) = (self.evaluator.spec, obligation.step);
            let case = shown
                .iter()
                .zip(values)
                .filter(|(_, value)| *value != Datum::Unknown);
            return Err(Stop::from(Failure {
                step: Some(step),
                message: message.map(|(message, _)| spec.messages()[message.0].name.clone()),
                conjunct: (step != Step::OneState)
                    .then(|| conjuncts(&self.property.body)[index].span),
                reason: reason.to_owned(),
                case: case
                    .map(|(&(name, _), value)| (name.to_owned(), value.to_string()))
                    .collect(),
                remarks: self.remarks.iter().cloned().collect(),
            }));
        }
        Ok(())
    }

    /// Tries all the slower ways. `so_far` is `goal` with the conjuncts before it.
    fn insist(&mut self, hypotheses: &[Term], goal: Term, so_far: Term) -> Result<bool, Stop> {
        Ok(self.follows(hypotheses, goal, Method::Matching)?
            || (self.study(&[hypotheses, &[goal]].concat())?
                && self.follows(hypotheses, goal, Method::Matching)?)
            || self.by_fold(hypotheses, so_far)?
            || self.follows(hypotheses, goal, Method::Models)?)
    }
}
