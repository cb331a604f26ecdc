//! Pairs. Most objects are pairs that die young, so a few dead ones are kept for reuse.

use std::cell::{Cell, RefCell};
use std::mem;
use std::ops::Deref;

use super::heap::Freeing;
use super::{Object, Value, object};

const MAX_SPARE: usize = 256;

type Halves = (Value, Value);

thread_local! {
    /// Nothing else refers to these, and their halves are the unit.
    static SPARE: RefCell<Vec<Object<Halves>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone)]
pub struct Pair(Object<Halves>);

impl Pair {
    #[inline(always)]
    pub fn new(first: Value, second: Value) -> Self {
        let is_data = first.is_data() && second.is_data();
        let Ok(Some(mut pair)) = SPARE.try_with(|spare| spare.borrow_mut().pop()) else {
            return Self::allocate(first, second, is_data);
        };
        let place = pair.reuse();
        (place.is_data, place.digest) = (is_data, Cell::new(None));
        // Forgetting the units saves the calls that would find nothing to drop.
        mem::forget(mem::replace(&mut place.content.0, first));
        mem::forget(mem::replace(&mut place.content.1, second));
        Self(pair)
    }

    #[inline(never)]
    fn allocate(first: Value, second: Value, is_data: bool) -> Self {
        Self(object((first, second), is_data))
    }

    /// Empties the pair and keeps it, if it is not nested too deeply in what is being freed.
    #[inline(never)]
    fn retire(&mut self) {
        if let Some(pair) = self.0.unique()
            && let Some(_level) = Freeing::enter()
        {
            mem::take(&mut pair.content.0).discard();
            mem::take(&mut pair.content.1).discard();
            _ = SPARE.try_with(|spare| {
                let mut spare = spare.borrow_mut();
                if spare.len() < MAX_SPARE {
                    spare.push(self.0.clone());
                }
            });
        }
    }
}

impl Deref for Pair {
    type Target = Object<Halves>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Drop for Pair {
    #[inline(always)]
    fn drop(&mut self) {
        if self.0.is_last() {
            self.retire();
        }
    }
}
