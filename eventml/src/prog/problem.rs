//! Mistakes found while linking. They become an [`Error`] last, since that copies the files that
//! they point into and the library is large.

use std::collections::HashMap;

use crate::config::Extent;
use crate::diagnostic::{Diagnostic, Error};
use crate::source::{Source, Sources, Span};

pub(super) type Result<T> = std::result::Result<T, Problem>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum File {
    Program,
    Library,
    Config,
}

/// A range of bytes in one of the inputs.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub file: File,
    pub start: usize,
    pub end: usize,
}

impl From<Extent> for Place {
    fn from(Extent { start, end }: Extent) -> Self {
        Self {
            file: File::Config,
            start,
            end,
        }
    }
}

pub(super) struct Problem(Box<Details>);

struct Details {
    diagnostic: Diagnostic,
    at: Place,
    context: Option<(Place, &'static str)>,
}

impl Problem {
    pub fn new(title: impl Into<String>, at: Place) -> Self {
        Self(Box::new(Details {
            diagnostic: Diagnostic::error(title),
            at,
            context: None,
        }))
    }

    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.0.diagnostic = self.0.diagnostic.help(text);
        self
    }

    pub fn suggest<'a>(
        mut self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        self.0.diagnostic = self.0.diagnostic.suggest(name, candidates);
        self
    }

    /// Says which of the user's terms led to a mistake inside the library.
    pub fn reached_from(mut self, term: Place) -> Self {
        if self.0.at.file == File::Library && term.file != File::Library {
            self.0.context.get_or_insert((term, "reached from here"));
        }
        self
    }

    pub fn into_error<'a>(self, source_of: impl Fn(File) -> &'a Source) -> Error {
        let Details {
            diagnostic,
            at,
            context,
        } = *self.0;
        let (mut sources, mut ids) = (Sources::new(), HashMap::new());
        let mut span = |Place { file, start, end }| {
            Span::new(
                *ids.entry(file)
                    .or_insert_with(|| sources.add(source_of(file).clone())),
                start..end,
            )
        };
        let mut diagnostic = diagnostic.label(span(at), "");
        if let Some((place, text)) = context {
            diagnostic = diagnostic.secondary(span(place), text);
        }
        Error::new(&sources, vec![diagnostic])
    }
}
