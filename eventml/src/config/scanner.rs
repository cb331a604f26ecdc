//! The words and symbols of a configuration, read on demand: what a host name or a quoted token
//! may contain depends on where it stands.

use super::Extent;
use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span, plain_char};

pub(super) type Parsed<T> = Result<T, Diagnostic>;

/// A position in the text, always at a token or at the end. Copy it to look ahead.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    file: FileId,
    offset: usize,
    previous_end: usize,
}

fn plain(character: char) -> char {
    plain_char(character).unwrap_or(character)
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, file: FileId) -> Self {
        let mut scanner = Self {
            text,
            file,
            offset: 0,
            previous_end: 0,
        };
        scanner.advance(0);
        scanner
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    /// Consumes a token of `length` bytes, and the spaces and comments after it.
    fn advance(&mut self, length: usize) -> &'a str {
        let token = &self.rest()[..length];
        self.previous_end = self.offset + length;
        let mut rest = &self.rest()[length..];
        loop {
            rest = rest.trim_start_matches(|character| plain(character).is_whitespace());
            if !rest.starts_with("%%") {
                break;
            }
            rest = rest.split_once('\n').map_or("", |(_, next_line)| next_line);
        }
        self.offset = self.text.len() - rest.len();
        token
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    /// From `start` to the end of the last token consumed.
    pub fn since(&self, start: usize) -> Extent {
        Extent {
            start,
            end: self.previous_end.max(start),
        }
    }

    pub fn span(&self, at: Extent) -> Span {
        at.span(self.file)
    }

    pub fn peek(&self) -> Option<char> {
        self.rest().chars().next().map(plain)
    }

    /// Consumes `symbol`, in plain or typographic characters, if it comes next.
    pub fn eat(&mut self, symbol: &str) -> bool {
        let mut rest = self.rest().chars();
        let found = symbol
            .chars()
            .all(|wanted| rest.next().map(plain) == Some(wanted));
        if found {
            self.advance(self.rest().len() - rest.as_str().len());
        }
        found
    }

    pub fn expect(&mut self, symbol: &str) -> Parsed<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{symbol}`")))
        }
    }

    /// Consumes the longest run of such characters, which may be empty.
    pub fn run(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        self.advance(
            self.rest()
                .find(|character| !belongs(character))
                .unwrap_or(self.rest().len()),
        )
    }

    /// The identifier that comes next. It may contain `-`, but stops before an arrow.
    pub fn peek_word(&self) -> Option<&'a str> {
        let rest = self.rest();
        if !rest.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') {
            return None;
        }
        let belongs = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '\'' | '-');
        let (word, after) = rest.split_at(rest.find(|c| !belongs(c)).unwrap_or(rest.len()));
        Some(
            word.strip_suffix('-')
                .filter(|_| after.starts_with('>'))
                .unwrap_or(word),
        )
    }

    pub fn word(&mut self, what: &str) -> Parsed<(&'a str, Extent)> {
        let start = self.offset;
        let word = self.peek_word().ok_or_else(|| self.expected(what))?;
        Ok((self.advance(word.len()), self.since(start)))
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        let found = self.peek_word() == Some(word);
        if found {
            self.advance(word.len());
        }
        found
    }

    /// Whether `name :` comes next.
    pub fn at_entry(mut self) -> bool {
        self.word("").is_ok() && self.eat(":")
    }

    /// Reads the quoted text that comes next, and says whether its quotes were double.
    pub fn quoted(&mut self) -> Parsed<(String, bool)> {
        // A typesetter may join two backquotes into one character, and turn the closing ones.
        let quotes = |character: char| match plain(character) {
            '`' => 1,
            '\'' if character == '\u{2019}' => 1,
            '"' if character != '"' => 2,
            _ => 0,
        };
        let delimiter = |text: &'a str, count: usize| {
            let (mut rest, mut seen) = (text.chars(), 0);
            while seen < count {
                seen += rest.next().map(quotes).filter(|&quotes| quotes > 0)?;
            }
            Some(rest.as_str())
        };
        let (count, mut rest) = [2, 1]
            .into_iter()
            .find_map(|count| Some((count, delimiter(self.rest(), count)?)))
            .ok_or_else(|| self.expected("a token list in backquotes, such as ``put``"))?;
        let mut content = String::new();
        loop {
            if let Some(after) = delimiter(rest, count) {
                self.advance(self.rest().len() - after.len());
                return Ok((content, count == 2));
            }
            let here = self.text.len() - rest.len();
            let mut characters = rest.chars();
            content.push(match characters.next() {
                None | Some('\n') => {
                    return Err(
                        Diagnostic::error("these backquotes are never closed").label(
                            Span::new(self.file, self.offset..here),
                            "a token ends on its line",
                        ),
                    );
                }
                Some('\\') => escape(&mut characters).ok_or_else(|| {
                    Diagnostic::error("unknown escape")
                        .label(Span::new(self.file, here..here + 1), "")
                        .help(r#"the escapes are \n, \t, \\, \", \` and three decimal digits"#)
                })?,
                Some(character) => plain(character),
            });
            rest = characters.as_str();
        }
    }

    /// Complains about the token that comes next.
    pub fn expected(&self, what: &str) -> Diagnostic {
        let Some(first) = self.rest().chars().next() else {
            return Diagnostic::error(format!("expected {what}, but the file ends")).label(
                Span::new(self.file, self.previous_end..self.previous_end),
                "",
            );
        };
        let found = self.peek_word().unwrap_or(&self.rest()[..first.len_utf8()]);
        Diagnostic::error(format!("expected {what}, found `{found}`")).label(
            Span::new(self.file, self.offset..self.offset + found.len()),
            "",
        )
    }
}

/// Reads what follows a backslash.
fn escape(characters: &mut std::str::Chars<'_>) -> Option<char> {
    match characters.next()? {
        'n' => Some('\n'),
        't' => Some('\t'),
        literal @ ('\\' | '"' | '`') => Some(literal),
        first => {
            let digits = [first, characters.next()?, characters.next()?];
            let code = digits
                .iter()
                .try_fold(0, |code, digit| Some(code * 10 + digit.to_digit(10)?))?;
            u8::try_from(code).ok().map(char::from)
        }
    }
}
