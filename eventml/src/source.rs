//! Source texts, and places in them.

use std::ops::Range;
use std::sync::OnceLock;

/// A decoded text, with the name under which errors mention it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Source {
    /// The path as the user wrote it, or any other label.
    pub name: String,
    /// The contents.
    pub text: String,
}

impl Source {
    /// A text called `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
        }
    }

    /// The name without its folders.
    pub fn file_name(&self) -> &str {
        self.name.rsplit(['/', '\\']).next().unwrap_or(&self.name)
    }
}

/// One of the files in a [`Sources`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(u32);

/// A range of bytes in one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    /// The file.
    pub file: FileId,
    /// The offset of the first byte.
    pub start: u32,
    /// The offset just past the last byte.
    pub end: u32,
}

impl Span {
    /// The bytes `range` of `file`. Offsets past 4 GiB saturate.
    pub fn new(file: FileId, range: Range<usize>) -> Self {
        let narrow = |offset| u32::try_from(offset).unwrap_or(u32::MAX);
        Self {
            file,
            start: narrow(range.start),
            end: narrow(range.end),
        }
    }

    /// The smallest span that covers both, or `self` if `other` is in another file.
    pub fn to(self, other: Span) -> Span {
        if self.file != other.file {
            return self;
        }
        Span {
            file: self.file,
            start: self.start.min(other.start),
            end: self.end.max(other.end),
        }
    }

    /// The offsets, for slicing.
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The files that spans refer to.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<(Source, OnceLock<LineIndex>)>,
}

impl Sources {
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file.
    pub fn add(&mut self, source: Source) -> FileId {
        self.files.push((source, OnceLock::new()));
        FileId(self.files.len() as u32 - 1)
    }

    /// The file that [`Sources::add`] gave this id.
    pub fn get(&self, file: FileId) -> &Source {
        &self.files[file.0 as usize].0
    }

    /// The contents of a file.
    pub fn text(&self, file: FileId) -> &str {
        &self.get(file).text
    }

    /// Where a span starts, as `file.esh:3:7`.
    pub fn position(&self, span: Span) -> String {
        let Place { line, column, .. } = self.place(span);
        format!("{}:{line}:{column}", self.get(span.file).file_name())
    }

    pub(crate) fn place(&self, span: Span) -> Place {
        let (source, index) = &self.files[span.file.0 as usize];
        index
            .get_or_init(|| LineIndex::new(&source.text))
            .place(&source.text, span.start as usize)
    }
}

/// An offset as an editor shows it: lines and characters count from 1.
pub(crate) struct Place {
    pub line: usize,
    pub column: usize,
    /// The bytes of the line, without its ending.
    pub line_bytes: Range<usize>,
}

/// Turns offsets into lines and columns in logarithmic time, however long the lines are.
#[derive(Clone, Debug)]
pub(crate) struct LineIndex {
    line_starts: Vec<usize>,
    /// The offsets of the bytes that do not start a character.
    continuations: Vec<usize>,
}

impl LineIndex {
    pub fn new(text: &str) -> Self {
        let after_newlines = text.match_indices('\n').map(|(offset, _)| offset + 1);
        Self {
            line_starts: std::iter::once(0).chain(after_newlines).collect(),
            continuations: (0..text.len())
                .filter(|&at| !text.is_char_boundary(at))
                .collect(),
        }
    }

    pub fn place(&self, text: &str, offset: usize) -> Place {
        let offset = text.floor_char_boundary(offset);
        let line = self.line_starts.partition_point(|&start| start <= offset);
        let start = self.line_starts[line - 1];
        let end = self
            .line_starts
            .get(line)
            .map_or(text.len(), |next| next - 1);
        let end = end - usize::from(text[start..end].ends_with('\r'));
        let characters_before = |at| at - self.continuations.partition_point(|&byte| byte < at);
        let column = characters_before(offset) - characters_before(start) + 1;
        Place {
            line,
            column,
            line_bytes: start..end,
        }
    }
}

/// The ASCII character that a typographic one stands for in code pasted from a paper.
///
/// Typesetters print a backquote as an opening quote, and an apostrophe as a closing one.
pub fn plain_char(character: char) -> Option<char> {
    Some(match character {
        '\u{2018}' | '\u{201b}' | '\u{2035}' => '`',
        '\u{2019}' | '\u{2032}' | '\u{b4}' | '\u{2bc}' => '\'',
        '\u{201c}'..='\u{201f}' => '"',
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        '\u{2217}' | '\u{204e}' | '\u{2731}' => '*',
        '\u{a0}' | '\u{2000}'..='\u{200b}' | '\u{202f}' | '\u{2060}' | '\u{feff}' => ' ',
        _ => return None,
    })
}
