//! The limits on a specification. Each lies far above real use; past one, the input is refused.

/// How deeply an expression may nest. Each bracket, operator, parameter, `let`, `else` and case arm
/// is one level. The elements of a list, a bag or a chain of `||`, and the declarations of a file, do not nest.
pub const NESTING: usize = 2000;

/// The classes that one `o` composes.
pub const COMPOSED_CLASSES: usize = 100;

/// The tokens in one file.
pub const TOKENS: usize = 2_000_000;

/// The tokens in one written type or pattern.
pub const PHRASE_TOKENS: usize = 1000;

/// The digits of an integer literal.
pub const INTEGER_DIGITS: usize = 10_000;

/// The bytes of a specification, with each included file counted every time that it is included.
pub const SOURCE_BYTES: usize = 16 << 20;

/// How deeply `include` may nest.
pub const INCLUDE_DEPTH: usize = 32;

/// The `include` declarations followed in all.
pub const INCLUDES: usize = 256;

/// The distinct parts of one type, and all the parts of a message's type once it is written out.
/// Without this a few lines of `let` could make a type of astronomical size.
pub const TYPE_SIZE: usize = 10_000;

/// The parts of all types together.
pub const TYPE_PARTS: usize = 1 << 23;

/// The parts of types that inference may visit in all.
pub const INFERENCE_STEPS: usize = 1 << 27;

/// The expressions that lowering may translate, each counted every time that it is translated.
pub const LOWERED_EXPRESSIONS: usize = 1 << 22;

/// The mistakes reported at once.
pub const REPORTED_ERRORS: usize = 10;

/// Runs one level of a recursion over the input, on a fresh stack segment if this one is nearly full.
pub(crate) fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, work)
}
