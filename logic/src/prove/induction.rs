//! The obligations that together prove a property, by induction on the history.

use bisim_eventml::Configured;
use bisim_eventml::typed::{Claim, MessageId, Property};

use super::claims::{Instance, Occasion, Said, recall};
use super::smt::Term;
use super::symbolic::Evaluator;
use super::window::{Event, Past, Precision, Window};
use super::{Encoded, Step, headers};

/// That `hypotheses` imply each of `goals`.
pub struct Obligation {
    pub step: Step,
    pub hypotheses: Vec<Term>,
    /// One for each conjunct of the property, except in [`Step::OneState`].
    pub goals: Vec<Term>,
    /// Whether the goals claim anything.
    pub applies: Term,
    /// The messages that can lead from one state to the next, each with when it does and its body.
    pub messages: Vec<(MessageId, Term, Term)>,
    /// The states that explain a failure, with what each is called.
    pub states: Vec<(&'static str, Term)>,
    /// The messages whose headers are taken to differ.
    pub apart: Vec<[MessageId; 2]>,
}

pub struct Induction<'a, 's> {
    pub instance: Instance<'s>,
    pub precision: Precision,
    pub lemmas: &'a [&'s Property],
    pub configured: &'a Configured<'s>,
}

/// An obligation before the lemmas are added.
struct Draft {
    hypotheses: Vec<Term>,
    goal: Said,
    /// The neighbours between which the state changes, or just the first event twice.
    step: [Event; 2],
    /// The pairs of events of which the first is strictly earlier.
    ordered: Vec<[Event; 2]>,
    /// The `e1` of the property, if it is not in `step`.
    origin: Option<Event>,
}

impl<'s> Induction<'_, 's> {
    pub fn steps(&self) -> &'static [Step] {
        match self.instance.property.claim {
            Claim::Invariant => &[Step::Start, Step::Keep],
            Claim::Ordering { .. } | Claim::Memory { .. } => &[Step::Neighbours, Step::Forwards],
            Claim::Progress { .. } => &[Step::Neighbours, Step::Backwards, Step::Forwards],
        }
    }

    pub fn obligation(&self, evaluator: &mut Evaluator<'s>, step: Step) -> Encoded<Obligation> {
        let window = &mut Window::new(evaluator, self.instance.class, self.precision);
        let draft = match step {
            Step::OneState => self.one_state(window)?,
            Step::Start => {
                let first = window.event(Past::Empty);
                self.draft(window, [first; 2], [first; 2])?
            }
            Step::Keep => self.keep(window)?,
            Step::Neighbours => {
                let step = window.neighbours();
                self.draft(window, step, step)?
            }
            Step::Backwards => self.backwards(window)?,
            Step::Forwards => self.forwards(window)?,
        };
        self.finish(window, step, draft)
    }

    fn say(
        &self,
        window: &mut Window<'_, 's>,
        pair: [Event; 2],
        step: [Event; 2],
    ) -> Encoded<Said> {
        let occasion = self.instance.occasion(window, pair, step)?;
        self.instance.say(window.evaluator, &occasion)
    }

    /// The property for `pair`, without hypotheses.
    fn draft(
        &self,
        window: &mut Window<'_, 's>,
        pair: [Event; 2],
        step: [Event; 2],
    ) -> Encoded<Draft> {
        let is_ordered = pair[0] != pair[1];
        Ok(Draft {
            hypotheses: Vec::new(),
            goal: self.say(window, pair, step)?,
            step,
            ordered: [pair, step].into_iter().filter(|_| is_ordered).collect(),
            origin: None,
        })
    }

    /// If every class remembers one value so far, it still does after any event.
    fn one_state(&self, window: &mut Window<'_, 's>) -> Encoded<Draft> {
        let event = window.event(Past::Any);
        self.instance.occasion(window, [event; 2], [event; 2])?;
        let forks = window.forks.clone();
        let applies = window.terms().or(forks);
        let parts = vec![window.terms().not(applies)];
        Ok(Draft {
            hypotheses: Vec::new(),
            goal: Said { parts, applies },
            step: [event; 2],
            ordered: Vec::new(),
            origin: None,
        })
    }

    fn keep(&self, window: &mut Window<'_, 's>) -> Encoded<Draft> {
        let step @ [now, next] = window.neighbours();
        let mut draft = self.draft(window, [next; 2], step)?;
        draft.ordered.push(step);
        window.observe(self.instance.class, now)?;
        // The hypothesis covers every earlier event, which matters to a class that is often silent.
        let earlier = window.sightings.iter();
        let earlier = earlier
            .filter(|(class, event, _)| *class == self.instance.class && *event != Some(next));
        let occasion = Occasion {
            state: earlier
                .flat_map(|(.., observed)| observed)
                .copied()
                .collect(),
            ..Occasion::default()
        };
        draft.hypotheses = self.instance.say(window.evaluator, &occasion)?.parts;
        Ok(draft)
    }

    /// Moves `e1` one event back, from anywhere up to the step of progress, at the end of which is `e2`.
    fn backwards(&self, window: &mut Window<'_, 's>) -> Encoded<Draft> {
        let (moved @ [earlier, e1], progress @ [before, e2]) =
            (window.neighbours(), window.neighbours());
        Ok(Draft {
            hypotheses: self.say(window, [e1, e2], progress)?.parts,
            goal: self.say(window, [earlier, e2], progress)?,
            step: moved,
            ordered: vec![moved, progress, [earlier, before], [earlier, e2], [e1, e2]],
            origin: None,
        })
    }

    /// Moves `e2` one event on.
    fn forwards(&self, window: &mut Window<'_, 's>) -> Encoded<Draft> {
        let (e1, moved @ [e2, later]) = (window.event(Past::Any), window.neighbours());
        let mut ordered = vec![moved, [e1, e2], [e1, later]];
        let mut progress = moved;
        if let Claim::Progress { .. } = self.instance.property.claim {
            progress = window.neighbours();
            let [before, after] = progress;
            ordered.extend([
                progress,
                [e1, after],
                [before, e2],
                [before, later],
                [after, later],
            ]);
        }
        let mut occasion = self.instance.occasion(window, [e1, e2], progress)?;
        let mut hypotheses = self.instance.say(window.evaluator, &occasion)?.parts;
        if let Claim::Ordering { .. } | Claim::Memory { .. } = self.instance.property.claim
            && window.feeds_back(self.instance.class)
        {
            // Its latest value is the one of `e1`, or else one that the hypothesis covers.
            let sort = window.observed_sort(self.instance.class)?;
            let (has_one, latest) = window.latest(self.instance.class, sort, e2)?;
            occasion.later = vec![(Term::TRUE, latest)];
            let covered = self.instance.say(window.evaluator, &occasion)?.parts;
            let terms = window.terms();
            let covered = terms.and(covered);
            for &(when, state) in &occasion.state {
                let is_unchanged = terms.identical(latest, state);
                let either = terms.or([is_unchanged, covered]);
                let known = terms.and([has_one, either]);
                hypotheses.push(terms.implies(when, known));
            }
        }
        Ok(Draft {
            hypotheses,
            goal: self.say(window, [e1, later], progress)?,
            step: moved,
            ordered,
            origin: Some(e1),
        })
    }

    fn finish(&self, window: &mut Window<'_, 's>, step: Step, draft: Draft) -> Encoded<Obligation> {
        let mut hypotheses = draft.hypotheses;
        hypotheses.extend(recall(window, self.lemmas, &draft.ordered)?);
        let [from, to] = draft.step;
        let named = match step {
            Step::OneState => Vec::new(),
            Step::Start => vec![("state", Some(to))],
            _ => vec![
                ("first state", draft.origin),
                ("from", Some(from)),
                ("to", Some(to)),
            ],
        };
        let mut states = Vec::new();
        for (name, event) in named {
            if let Some(event) = event
                && let [(Term::TRUE, state)] = window.observe(self.instance.class, event)?[..]
            {
                states.push((name, state));
            }
        }
        hypotheses.append(&mut window.givens);

        let mentioned = window.messages();
        let (facts, apart) = headers::apart(window.evaluator, self.configured, &mentioned);
        hypotheses.extend(facts);

        let messages = match (window.lags(self.instance.class), step) {
            (true, Step::Start) => Vec::new(),
            (true, _) => window.alternatives(from),
            (false, _) => window.alternatives(to),
        };
        Ok(Obligation {
            step,
            hypotheses,
            goals: draft.goal.parts,
            applies: draft.goal.applies,
            messages,
            states,
            apart,
        })
    }
}
