//! What the monitors of state machines remember at a replica. Many of its states have the same past, so
//! each past is kept once, and takes each message once.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use bisim_logic::monitor::{Scout, Step, Watched};

use super::model::PostId;

#[derive(Clone)]
pub struct Past<'a> {
    watched: Rc<Watched<'a>>,
    pub fingerprint: u64,
}

#[derive(Default)]
pub struct Pasts<'a> {
    known: HashMap<(Arc<str>, u64), Rc<Watched<'a>>>,
    /// The message says which replica it is.
    steps: HashMap<(u64, PostId), (Option<Past<'a>>, bool)>,
}

impl<'a> Pasts<'a> {
    /// `None` if nothing is watched.
    pub fn start(&mut self, scout: &mut Scout<'a>, at: &Arc<str>) -> Option<Past<'a>> {
        scout.start(at).map(|started| self.keep(at, started))
    }

    /// The past after `step`, which delivers `post`, and whether that violates a property.
    pub fn advance(
        &mut self,
        scout: &mut Scout<'a>,
        past: &Past<'a>,
        (post, step): (PostId, &Step<'_>),
    ) -> (Option<Past<'a>>, bool) {
        let key = (past.fingerprint, post);
        if let Some(known) = self.steps.get(&key) {
            return known.clone();
        }
        let (advanced, is_violated) = scout.advance(&past.watched, step);
        let result = (advanced.map(|next| self.keep(step.at, next)), is_violated);
        self.steps.insert(key, result.clone());
        result
    }

    /// How many different steps the monitors have taken.
    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    fn keep(&mut self, at: &Arc<str>, (watched, fingerprint): (Watched<'a>, u64)) -> Past<'a> {
        let known = self.known.entry((at.clone(), fingerprint));
        Past {
            watched: known.or_insert_with(|| Rc::new(watched)).clone(),
            fingerprint,
        }
    }
}
