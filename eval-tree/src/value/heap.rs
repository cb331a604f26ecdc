//! A counted reference that charges for its memory, and frees chains of any length in bounded stack.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::rc::Rc;

use crate::budget;

/// Objects nested deeper than this in one that is being freed wait for their turn.
const MAX_NESTING: u32 = 16;

thread_local! {
    static NESTING: Cell<u32> = const { Cell::new(0) };
    /// Empty between drops. It has no destructor, so that it still works while its thread ends.
    static POSTPONED: RefCell<ManuallyDrop<Vec<Rc<dyn Any>>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Every link that can form a chain is one of these.
pub struct Heap<T: 'static>(Rc<Tracked<T>>);

/// Counts as one level of `NESTING` from its own drop, which runs first, to that of its last field.
struct Tracked<T> {
    object: T,
    _last: Freed,
}

struct Freed;

impl<T> Heap<T> {
    #[inline]
    pub fn new(object: T) -> Self {
        budget::allocated(size_of::<([usize; 2], T)>());
        Self(Rc::new(Tracked {
            object,
            _last: Freed,
        }))
    }

    /// Whether both refer to the same object.
    #[inline]
    pub fn same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Deref for Heap<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.object
    }
}

impl<T> Clone for Heap<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Drop for Heap<T> {
    #[inline]
    fn drop(&mut self) {
        if Rc::strong_count(&self.0) == 1 && NESTING.get() >= MAX_NESTING {
            postpone(self.0.clone());
        }
    }
}

impl<T> Drop for Tracked<T> {
    #[inline]
    fn drop(&mut self) {
        NESTING.set(NESTING.get() + 1);
    }
}

impl Drop for Freed {
    #[inline]
    fn drop(&mut self) {
        if NESTING.get() == 1 && POSTPONED.with_borrow(|postponed| !postponed.is_empty()) {
            free_postponed();
        }
        NESTING.set(NESTING.get() - 1);
    }
}

#[cold]
fn postpone(object: Rc<dyn Any>) {
    POSTPONED.with_borrow_mut(|postponed| postponed.push(object));
}

#[cold]
fn free_postponed() {
    while let Some(object) = POSTPONED.with_borrow_mut(|postponed| postponed.pop()) {
        drop(object);
    }
    POSTPONED.with_borrow_mut(|postponed| postponed.shrink_to_fit());
}
