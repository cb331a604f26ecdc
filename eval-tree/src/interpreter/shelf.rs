//! Owns the values that a call makes, so that its variables can borrow them.

use std::mem;

use crate::budget;
use crate::value::Value;

/// The fewest places in an annex.
const MIN_ANNEX: usize = 16;

/// Fills the spare places of its caller, and then annexes of its own.
pub struct Shelf<'a> {
    /// Each holds the unit.
    free: &'a mut [Value],
    len: usize,
    /// Where the next annex goes.
    next: Option<&'a mut Option<Box<Annex>>>,
}

/// Each is as large as all before it, so the chain is short.
pub struct Annex {
    places: Vec<Value>,
    next: Option<Box<Annex>>,
}

impl Drop for Annex {
    /// A loop over small integers allocates nothing, so it must not run out of memory.
    fn drop(&mut self) {
        budget::refund(size_of_val(&self.places[..]));
    }
}

impl<'a> Shelf<'a> {
    #[inline]
    pub fn new(free: &'a mut [Value], annex: &'a mut Option<Box<Annex>>) -> Self {
        let next = Some(annex);
        Self { free, len: 0, next }
    }

    /// How many places have been filled.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The free places, for a callee to use and to clear again.
    #[inline]
    pub fn spare(&mut self) -> &mut [Value] {
        self.free
    }

    #[inline(always)]
    pub fn keep(&mut self, value: Value) -> &'a Value {
        if self.free.is_empty() {
            self.extend();
        }
        self.len += 1;
        let place = self.free.split_off_first_mut().expect("it was extended");
        // Forgetting the unit saves the call that would find nothing to drop.
        mem::forget(mem::replace(place, value));
        place
    }

    #[cold]
    fn extend(&mut self) {
        let size = self.len.max(MIN_ANNEX);
        budget::allocated(size * size_of::<Value>());
        let link = self.next.take().expect("each annex has a link");
        let annex = link.insert(Box::new(Annex {
            places: vec![Value::Unit; size],
            next: None,
        }));
        self.free = &mut annex.places;
        self.next = Some(&mut annex.next);
    }
}
