//! What classes carry from one event to the next.

use super::{Arrival, Event, Observation, Past, Precision, Window};
use crate::prove::Encoded;
use crate::prove::smt::{Sort, Term};
use crate::prove::symbolic::Value;

impl Window<'_, '_> {
    fn has_memory(&self, class: Value) -> bool {
        self.precision == Precision::Exact || class == self.subject
    }

    /// What `class` has carried to `event`.
    pub(super) fn remembered(
        &mut self,
        class: Value,
        event: Event,
        initial: Term,
    ) -> Encoded<Term> {
        match self.arrival(event).past {
            Past::Empty if self.has_memory(class) => return Ok(initial),
            Past::JustAfter(previous) if self.has_memory(class) => {
                self.observe(class, previous)?;
                if let Some(&carried) = self.carried.get(&(class, previous)) {
                    return Ok(carried);
                }
            }
            _ => {}
        }
        let sort = self.terms().sort(initial);
        Ok(self.terms().fresh(sort))
    }

    /// The state of a machine before `event`, and after it.
    pub(super) fn states(
        &mut self,
        class: Value,
        operands: &[Value],
        event: Event,
    ) -> Encoded<[Term; 2]> {
        let initial = self
            .call(Some(class), Term::TRUE, operands[0], &[self.here])?
            .term()?;
        let before = self.remembered(class, event, initial)?;
        let &Arrival { past, is_first, .. } = self.arrival(event);
        if past == Past::Any && self.precision == Precision::Exact {
            // The state before is the initial one, or else one that the class has observed. A
            // `Memory` observes it only now.
            let terms = self.terms();
            let (is_initial, is_later) = (terms.identical(before, initial), terms.not(is_first));
            let given = terms.implies(is_first, is_initial);
            self.givens.push(given);
            if self.is_state(class)? {
                self.sightings.push((class, None, vec![(is_later, before)]));
            }
        }
        let mut successors = Vec::new();
        for &[transition, input] in operands[1..].as_chunks().0 {
            for (when, value) in self.observe(input, event)? {
                let next = self.call(Some(class), when, transition, &[self.here, value, before])?;
                successors.push((when, next.term()?));
            }
        }
        self.note_forks(&successors);
        let mut after = before;
        for (mut when, next) in successors.into_iter().rev() {
            if self.precision == Precision::Loose {
                let is_followed = self.terms().fresh(Sort::BOOL);
                when = self.terms().and([when, is_followed]);
            }
            after = self.terms().choose(when, next, after);
        }
        self.carried.insert((class, event), after);
        Ok([before, after])
    }

    /// What `class` observed at the last event before `event` at which it observed anything.
    pub fn latest(&mut self, class: Value, sort: Sort, event: Event) -> Encoded<Observation> {
        if let Some(&known) = self.latest.get(&(class, event)) {
            return Ok(known);
        }
        let is_exact = self.precision == Precision::Exact;
        let latest = match self.arrival(event).past {
            Past::Empty if self.has_memory(class) => (Term::FALSE, self.terms().fresh(sort)),
            Past::JustAfter(previous) if is_exact => {
                let older = self.latest(class, sort, previous)?;
                let newer = self.observe(class, previous)?;
                newer.into_iter().fold(older, |(had, old), (when, new)| {
                    (
                        self.terms().or([had, when]),
                        self.terms().choose(when, new, old),
                    )
                })
            }
            _ => {
                let unknown = self.anything(sort);
                self.sightings.push((class, None, vec![unknown]));
                unknown
            }
        };
        if is_exact {
            self.latest.insert((class, event), latest);
        }
        Ok(latest)
    }

    pub(super) fn note_forks(&mut self, observed: &[Observation]) {
        let mut earlier = Term::FALSE;
        for &(when, _) in observed {
            let both = self.terms().and([earlier, when]);
            self.forks.push(both);
            earlier = self.terms().or([earlier, when]);
        }
    }
}
