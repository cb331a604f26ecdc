//! Reads text into S-expressions that remember their place.

use std::ops::Range;

use super::ParseError;
use crate::MAX_NESTING;

/// An expression takes up to four levels of brackets, and the innermost may be a constant.
const MAX_BRACKETS: usize = 5 * MAX_NESTING + 8;

pub(crate) struct Sexp<'t> {
    pub form: Form<'t>,
    pub span: Range<usize>,
}

pub(crate) enum Form<'t> {
    Word(&'t str),
    Tok(String),
    Loc(String),
    List(Vec<Sexp<'t>>),
    Tuple(Vec<Sexp<'t>>),
    Quoted(Box<Sexp<'t>>),
}

impl<'t> Sexp<'t> {
    pub fn error<T>(&self, cause: impl Into<String>) -> Result<T, ParseError> {
        Err(ParseError {
            span: self.span.clone(),
            cause: cause.into(),
        })
    }

    pub fn word(&self) -> Option<&'t str> {
        match self.form {
            Form::Word(word) => Some(word),
            _ => None,
        }
    }

    pub fn string(&self) -> Result<&str, ParseError> {
        match &self.form {
            Form::Tok(text) => Ok(text),
            _ => self.error("expected text in double quotes"),
        }
    }

    pub fn list(&self) -> Result<&[Self], ParseError> {
        match &self.form {
            Form::List(items) => Ok(items),
            _ => self.error("expected a list in round brackets"),
        }
    }

    /// The word that a list starts with, and the rest of it.
    pub fn tagged(&self) -> Option<(&'t str, &[Self])> {
        let Form::List(items) = &self.form else {
            return None;
        };
        let (head, rest) = items.split_first()?;
        Some((head.word()?, rest))
    }
}

pub(crate) fn read(text: &str) -> Result<Vec<Sexp<'_>>, ParseError> {
    let mut reader = Reader { text, at: 0 };
    let mut items = Vec::new();
    while reader.skip_space().is_some() {
        items.push(reader.sexp(0)?);
    }
    Ok(items)
}

struct Reader<'t> {
    text: &'t str,
    at: usize,
}

impl<'t> Reader<'t> {
    fn rest(&self) -> &'t str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'t str {
        let rest = self.rest();
        let length = rest.find(|c| !wanted(c)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn take(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    /// Skips spaces and comments, and returns the next character.
    fn skip_space(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        while self.take(";") {
            self.take_while(|c| c != '\n');
            self.take_while(char::is_whitespace);
        }
        self.rest().chars().next()
    }

    fn sexp(&mut self, depth: usize) -> Result<Sexp<'t>, ParseError> {
        let start = self.at;
        let form = if depth > MAX_BRACKETS {
            return self.error(
                start,
                &format!("this is nested more than {MAX_NESTING} levels deep"),
            );
        } else if self.take("(") {
            Form::List(self.items(start, ")", depth)?)
        } else if self.take("[") {
            Form::Tuple(self.items(start, "]", depth)?)
        } else if self.take("'") {
            Form::Quoted(Box::new(self.sexp(depth + 1)?))
        } else if self.take("\"") {
            Form::Tok(self.string(start)?)
        } else if self.take("@\"") {
            Form::Loc(self.string(start)?)
        } else {
            match self.take_while(|c| !c.is_whitespace() && !"()[]\";".contains(c)) {
                "" => {
                    return self.error(start, "expected a word, a constant or an opening bracket");
                }
                word => Form::Word(word),
            }
        };
        Ok(Sexp {
            form,
            span: start..self.at,
        })
    }

    fn items(
        &mut self,
        start: usize,
        closer: &str,
        depth: usize,
    ) -> Result<Vec<Sexp<'t>>, ParseError> {
        let mut items = Vec::new();
        while self.skip_space().is_some() {
            if self.take(closer) {
                return Ok(items);
            }
            items.push(self.sexp(depth + 1)?);
        }
        self.error(start, "this bracket is never closed")
    }

    fn string(&mut self, start: usize) -> Result<String, ParseError> {
        let mut text = String::new();
        loop {
            text.push_str(self.take_while(|c| !"\"\\\n".contains(c)));
            let escape = self.at;
            if self.take("\"") {
                return Ok(text);
            } else if self.take("\\\"") {
                text.push('"');
            } else if self.take("\\\\") {
                text.push('\\');
            } else if self.take("\\u{") {
                let code = u32::from_str_radix(self.take_while(|c| c.is_ascii_hexdigit()), 16);
                match code.ok().and_then(char::from_u32) {
                    Some(c) if self.take("}") => text.push(c),
                    _ => return self.error(escape, "this escape names no character"),
                }
            } else if self.take("\\") {
                return self.error(escape, r#"the escapes are \", \\ and \u{...}"#);
            } else {
                return self.error(start, "this quote is not closed on its line");
            }
        }
    }

    /// An error at the one character that starts at `at`.
    fn error<T>(&self, at: usize, cause: &str) -> Result<T, ParseError> {
        let length = self.text[at..].chars().next().map_or(0, char::len_utf8);
        Err(ParseError {
            span: at..at + length,
            cause: cause.to_owned(),
        })
    }
}
