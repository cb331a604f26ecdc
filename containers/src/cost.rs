//! What operations cost, for evaluators to charge against their limits.

use std::cell::Cell;

/// An estimate of what operations used, apart from comparing and hashing keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Entries and nodes visited.
    pub work: u64,
    /// Bytes allocated for maps, whether or not they have been freed since.
    pub bytes: u64,
}

thread_local! {
    static UNCLAIMED: Cell<Cost> = const { Cell::new(Cost { work: 0, bytes: 0 }) };
}

/// The cost of all operations on this thread since the last call.
#[inline]
pub fn take_cost() -> Cost {
    UNCLAIMED.take()
}

#[inline]
pub(crate) fn charge(work: usize, bytes: usize) {
    let before = UNCLAIMED.get();
    UNCLAIMED.set(Cost {
        work: before.work.wrapping_add(work as u64),
        bytes: before.bytes.wrapping_add(bytes as u64),
    });
}
