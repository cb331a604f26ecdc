//! Batches that have arrived, in a lane for each peer. The lanes take turns, a message at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::net::Batch;

/// No lane is empty.
#[derive(Default)]
pub(super) struct Lanes(VecDeque<VecDeque<Batch>>);

impl Lanes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, batch: Batch) {
        let is_its = |lane: &&mut VecDeque<Batch>| Arc::ptr_eq(&lane[0].channel, &batch.channel);
        match self.0.iter_mut().find(is_its) {
            Some(lane) => lane.push_back(batch),
            None => self.0.push_back([batch].into()),
        }
    }

    /// The lane whose turn it is.
    pub fn lend(&mut self) -> Option<VecDeque<Batch>> {
        self.0.pop_front()
    }

    /// Puts that lane last.
    pub fn take_back(&mut self, lane: VecDeque<Batch>) {
        self.0.extend((!lane.is_empty()).then_some(lane));
    }
}
