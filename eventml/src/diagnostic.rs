//! Errors as plain data, and the one place that turns them into text.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::source::{Place, Sources, Span};

/// How many bytes of a long line are shown, and how many of those precede the label.
const EXCERPT_BYTES: usize = 160;
const LEAD_BYTES: usize = 40;
/// Titles and labels quote the input, so they are cut too.
const MESSAGE_CHARS: usize = 1000;

/// One mistake: what is wrong, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// What is wrong, in one line.
    pub title: String,
    /// The places involved.
    pub labels: Vec<Label>,
    /// Advice, shown last.
    pub helps: Vec<String>,
}

/// A remark on a piece of source text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    /// The piece.
    pub span: Span,
    /// The remark, which may be empty.
    pub text: String,
    /// Whether this is the mistake itself, not its context.
    pub primary: bool,
}

impl Diagnostic {
    /// A mistake, so far without a place.
    pub fn error(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            labels: Vec::new(),
            helps: Vec::new(),
        }
    }

    /// Points at the mistake.
    #[must_use]
    pub fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label {
            span,
            text: text.into(),
            primary: true,
        });
        self
    }

    /// Points at something that explains the mistake.
    #[must_use]
    pub fn secondary(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label {
            span,
            text: text.into(),
            primary: false,
        });
        self
    }

    /// Adds advice.
    #[must_use]
    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.helps.push(text.into());
        self
    }

    /// Advises the candidate that `name` is likely a misspelling of, if there is one.
    #[must_use]
    pub fn suggest<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match did_you_mean(name, candidates) {
            Some(candidate) => self.help(format!("did you mean `{candidate}`?")),
            None => self,
        }
    }

    fn layout(&self, sources: &Sources) -> Vec<Group<'static>> {
        let mut labels: Vec<&Label> = self.labels.iter().collect();
        labels.sort_by_key(|label| !label.primary);
        let mut excerpts: Vec<Excerpt> = Vec::new();
        for label in labels {
            match excerpts
                .iter_mut()
                .find(|excerpt| excerpt.shows(label.span))
            {
                Some(excerpt) => excerpt.labels.push(label),
                None => excerpts.push(Excerpt::around(label, sources)),
            }
        }
        let mut groups = Vec::new();
        let mut group = Group::with_title(Level::ERROR.primary_title(message(&self.title)));
        for excerpt in excerpts {
            let name = message(&sources.get(excerpt.first.file).name);
            let place = sources.place(excerpt.first);
            let snippet = excerpt.snippet(sources.text(excerpt.first.file), &place);
            if excerpt.bytes.start == place.line_bytes.start {
                group = group.element(snippet.path(name));
            } else {
                // A snippet with a path would count its column from the start of the window.
                groups.push(
                    group.element(
                        Origin::path(name)
                            .line(place.line)
                            .char_column(place.column),
                    ),
                );
                group = Group::with_level(Level::ERROR).element(snippet);
            }
        }
        groups.push(
            group.elements(
                self.helps
                    .iter()
                    .map(|help| Level::HELP.message(message(help))),
            ),
        );
        groups
    }
}

/// One line, or a window on a long one, and the labels that start in it.
struct Excerpt<'a> {
    first: Span,
    bytes: Range<usize>,
    labels: Vec<&'a Label>,
}

impl<'a> Excerpt<'a> {
    fn around(label: &'a Label, sources: &Sources) -> Self {
        let text = sources.text(label.span.file);
        let mut bytes = sources.place(label.span).line_bytes;
        if bytes.len() > EXCERPT_BYTES {
            let lead = label
                .span
                .range()
                .start
                .min(bytes.end)
                .saturating_sub(LEAD_BYTES);
            bytes.start = text.floor_char_boundary(lead.max(bytes.start));
            bytes.end = text.floor_char_boundary(bytes.end.min(bytes.start + EXCERPT_BYTES / 2));
        }
        Self {
            first: label.span,
            bytes,
            labels: vec![label],
        }
    }

    fn shows(&self, span: Span) -> bool {
        span.file == self.first.file && self.bytes.contains(&span.range().start)
    }

    fn snippet(&self, text: &str, place: &Place) -> Snippet<'static, Annotation<'static>> {
        let ellipsis = |cut| if cut { "..." } else { "" };
        let before = ellipsis(self.bytes.start > place.line_bytes.start);
        let after = ellipsis(self.bytes.end < place.line_bytes.end);
        let shown = |end: usize| {
            let end = text.floor_char_boundary(end.clamp(self.bytes.start, self.bytes.end));
            text[self.bytes.start..end]
                .chars()
                .map(printable)
                .collect::<String>()
        };
        let annotations = self.labels.iter().map(|label| {
            let kind = if label.primary {
                AnnotationKind::Primary
            } else {
                AnnotationKind::Context
            };
            let Range { start, end } = label.span.range();
            let [start, end] = [start, end.max(start)].map(|at| before.len() + shown(at).len());
            kind.span(start..end)
                .label((!label.text.is_empty()).then(|| message(&label.text)))
        });
        // The newline gives a label at the end of the line something to point at.
        let line = format!("{before}{}{after}\n", shown(self.bytes.end));
        Snippet::source(line)
            .line_start(place.line)
            .annotations(annotations)
    }
}

/// Keeps the input from steering the user's terminal.
fn printable(character: char) -> char {
    if character.is_control() && !matches!(character, '\t' | '\n') {
        char::REPLACEMENT_CHARACTER
    } else {
        character
    }
}

fn message(text: &str) -> String {
    let mut characters = text.chars().map(printable);
    let mut shown: String = characters.by_ref().take(MESSAGE_CHARS).collect();
    if characters.next().is_some() {
        shown.push_str("...");
    }
    shown
}

/// Why an input was refused. It quotes the lines concerned, so it outlives its sources.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    diagnostics: Vec<Diagnostic>,
    plain: String,
    coloured: String,
}

impl Error {
    /// Lays out diagnostics whose spans refer to `sources`.
    pub fn new(sources: &Sources, diagnostics: Vec<Diagnostic>) -> Self {
        let render = |renderer: Renderer| {
            let renderer = renderer.term_width(2 * EXCERPT_BYTES);
            let each = diagnostics
                .iter()
                .map(|one| renderer.render(&one.layout(sources)));
            each.collect::<Vec<_>>().join("\n\n")
        };
        Self {
            plain: render(Renderer::plain()),
            coloured: render(Renderer::styled()),
            diagnostics,
        }
    }

    /// The mistakes, in the order in which they are shown.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// The text for a terminal, with or without ANSI colours, and without a final newline.
    pub fn render(&self, colour: bool) -> String {
        if colour { &self.coloured } else { &self.plain }.clone()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.plain)
    }
}

/// The same as `Display`, so that `unwrap` and `main` show something readable.
impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Error {}

/// The candidate closest to `name`, if it is close enough to be what was meant.
pub fn did_you_mean<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // Edit distance is quadratic, and nobody mistypes a longer name.
    const LONGEST: usize = 100;
    if name.len() > LONGEST {
        return None;
    }
    let tolerance = (name.len() + 1) / 3;
    let lowercase = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= tolerance)
        .map(|candidate| {
            (
                strsim::osa_distance(&lowercase, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}
