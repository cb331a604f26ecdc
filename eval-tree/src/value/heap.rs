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
    _last: Freeing,
}

/// Dropping this leaves one level of `NESTING`.
pub struct Freeing(());

impl Freeing {
    /// Enters a level, unless there are too many.
    #[inline]
    pub fn enter() -> Option<Self> {
        let nesting = NESTING.get();
        (nesting < MAX_NESTING).then(|| {
            NESTING.set(nesting + 1);
            Self(())
        })
    }
}

impl<T> Heap<T> {
    const BYTES: usize = size_of::<([usize; 2], T)>();

    #[inline]
    pub fn new(object: T) -> Self {
        budget::allocated(Self::BYTES);
        Self(Rc::new(Tracked {
            object,
            _last: Freeing(()),
        }))
    }

    /// Charges as `new` does, and gives the object to overwrite. This must be its last reference.
    #[inline(always)]
    pub fn reuse(&mut self) -> &mut T {
        budget::allocated(Self::BYTES);
        self.unique().expect("it has no other reference")
    }

    /// Whether no other reference to the object is left.
    #[inline]
    pub fn is_last(&self) -> bool {
        Rc::strong_count(&self.0) == 1
    }

    /// The object, if this is the last reference to it.
    #[inline]
    pub fn unique(&mut self) -> Option<&mut T> {
        Rc::get_mut(&mut self.0).map(|tracked| &mut tracked.object)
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
        if self.is_last() && NESTING.get() >= MAX_NESTING {
            postpone(&self.0);
        }
    }
}

impl<T> Drop for Tracked<T> {
    #[inline]
    fn drop(&mut self) {
        NESTING.set(NESTING.get() + 1);
    }
}

impl Drop for Freeing {
    #[inline]
    fn drop(&mut self) {
        if NESTING.get() == 1 && POSTPONED.with_borrow(|postponed| !postponed.is_empty()) {
            free_postponed();
        }
        NESTING.set(NESTING.get() - 1);
    }
}

#[cold]
fn postpone<T: 'static>(object: &Rc<T>) {
    POSTPONED.with_borrow_mut(|postponed| postponed.push(object.clone()));
}

#[cold]
fn free_postponed() {
    while let Some(object) = POSTPONED.with_borrow_mut(|postponed| postponed.pop()) {
        drop(object);
    }
    POSTPONED.with_borrow_mut(|postponed| postponed.shrink_to_fit());
}
