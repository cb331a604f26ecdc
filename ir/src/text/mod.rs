//! The text form of programs and values. `Display` prints it, and what is printed parses back.

mod layout;
mod parse;
mod print;
pub(crate) mod sexp;
pub(crate) mod value;

use std::ops::Range;
use std::str::FromStr;

pub use value::parse_integer;
pub(crate) use value::written_nesting;

use crate::{Program, Value, with_deep_stack};

/// The version of the text form that this release writes.
pub const VERSION: u16 = 1;

/// The most digits of an integer in any text that Bisim reads.
pub const MAX_DIGITS: usize = 1_000_000;

/// Why text is not a program or a value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at byte {}: {cause}", span.start)]
pub struct ParseError {
    /// The bytes at fault.
    pub span: Range<usize>,
    /// What is wrong with them.
    pub cause: String,
}

/// Whether `text` starts as IR text does.
pub fn is_ir_text(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim_start);
    lines
        .find(|line| !line.is_empty() && !line.starts_with(';'))
        .is_some_and(|line| line.starts_with("(bisim-ir"))
}

/// Parses a program, and verifies it.
impl FromStr for Program {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        with_deep_stack(|| parse::program(&sexp::read(text)?))
    }
}

impl FromStr for Value {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        with_deep_stack(|| match &sexp::read(text)?[..] {
            [only] => value::parse(only),
            _ => Err(ParseError {
                span: 0..text.len(),
                cause: "expected one value".to_owned(),
            }),
        })
    }
}
