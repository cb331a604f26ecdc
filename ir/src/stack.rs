//! Room on the native stack for passes that recurse over programs.

const ROOM: usize = 128 << 20;

/// Runs `pass` with at least 128 MiB of stack, which is 13 KiB for each level of the deepest
/// verified program. Call it once, at the entry of a pass. Untouched stack costs no memory.
pub fn with_deep_stack<R>(pass: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(ROOM, 2 * ROOM, pass)
}
