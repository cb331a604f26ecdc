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

/// Every link that can form a chain is one of these. It is `None` only while it is being dropped.
pub struct Heap<T: 'static>(Option<Rc<T>>);

impl<T> Heap<T> {
    #[inline]
    pub fn new(object: T) -> Self {
        budget::allocated(size_of::<([usize; 2], T)>());
        Self(Some(Rc::new(object)))
    }

    /// Whether both refer to the same object.
    #[inline]
    pub fn same(&self, other: &Self) -> bool {
        std::ptr::eq::<T>(&**self, &**other)
    }
}

impl<T> Deref for Heap<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.as_deref().expect("it has not been dropped")
    }
}

impl<T> Clone for Heap<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Drop for Heap<T> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(last) = self.0.take().filter(|object| Rc::strong_count(object) == 1) {
            free(last);
        }
    }
}

#[inline(never)]
fn free<T: 'static>(object: Rc<T>) {
    let nesting = NESTING.get();
    if nesting == MAX_NESTING {
        return POSTPONED.with_borrow_mut(|postponed| postponed.push(object));
    }
    NESTING.set(nesting + 1);
    drop(object);
    if nesting == 0 && POSTPONED.with_borrow(|postponed| !postponed.is_empty()) {
        free_postponed();
    }
    NESTING.set(nesting);
}

#[cold]
fn free_postponed() {
    while let Some(object) = POSTPONED.with_borrow_mut(|postponed| postponed.pop()) {
        drop(object);
    }
    POSTPONED.with_borrow_mut(|postponed| postponed.shrink_to_fit());
}
