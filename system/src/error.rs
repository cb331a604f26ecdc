//! Why an input was refused.

use std::ops::Range;

use bisim_eventml::{Diagnostic, Error, Source, Sources, Span};

/// A file that cannot be read, or a mistake in one. It prints with the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct LoadError(#[from] Error);

impl LoadError {
    /// A mistake that has no place in any text.
    pub fn plain(title: impl Into<String>, help: impl IntoIterator<Item = String>) -> Self {
        let diagnostic = help
            .into_iter()
            .fold(Diagnostic::error(title), Diagnostic::help);
        Self(Error::new(&Sources::new(), vec![diagnostic]))
    }

    /// A mistake at these bytes of `source`.
    pub(crate) fn at(
        source: Source,
        bytes: Range<usize>,
        title: String,
        help: Option<String>,
    ) -> Self {
        let mut sources = Sources::new();
        let span = Span::new(sources.add(source), bytes);
        let diagnostic = help
            .into_iter()
            .fold(Diagnostic::error(title).label(span, ""), Diagnostic::help);
        Self(Error::new(&sources, vec![diagnostic]))
    }

    /// The text for a terminal, with or without ANSI colours.
    pub fn render(&self, colour: bool) -> String {
        self.0.render(colour)
    }
}

pub(crate) fn unreadable(why: String) -> LoadError {
    LoadError::plain(why, None)
}
