//! Nuprl terms in ASCII: `{operator:tag,value:kind,...}(subterm;...)`.

use std::ops::Range;

use super::MAX_NESTING;
use super::problem::{File, Place, Problem, Result};

/// A term, borrowing its names from the text. They keep their escapes.
pub(super) struct Term<'a> {
    pub operator: &'a str,
    pub parameters: Vec<Parameter<'a>>,
    pub subterms: Vec<Subterm<'a>>,
    /// The braces and what is between them.
    pub at: Place,
}

#[derive(Clone, Copy)]
pub(super) struct Parameter<'a> {
    pub value: &'a str,
    pub kind: &'a str,
}

impl Parameter<'_> {
    /// Whether, on the left of a definition, this stands for any value of its kind.
    pub fn is_pattern(&self) -> bool {
        self.value.starts_with("%a")
    }

    pub fn matches(&self, actual: &Self) -> bool {
        self.kind == actual.kind && (self.is_pattern() || self.value == actual.value)
    }
}

/// A term in which some variables are bound. An empty name binds nothing.
pub(super) struct Subterm<'a> {
    pub binders: Vec<&'a str>,
    pub body: Term<'a>,
}

impl<'a> Term<'a> {
    /// The name, if this is a variable. A second-order one has subterms.
    pub fn variable(&self) -> Option<&'a str> {
        match self.parameters[..] {
            [Parameter { value, kind: "v" }] if self.operator == "variable" => Some(value),
            _ => None,
        }
    }

    /// How many variables each subterm binds.
    pub fn binder_counts(&self) -> impl Iterator<Item = usize> {
        self.subterms.iter().map(|subterm| subterm.binders.len())
    }

    /// The name and the place of each lambda that this term starts with.
    pub fn leading_lambdas(&self) -> impl Iterator<Item = (&'a str, Place)> {
        std::iter::successors(Some(self), |term| Some(term.lambda()?.1))
            .filter_map(|term| Some((term.lambda()?.0, term.at)))
    }

    fn lambda(&self) -> Option<(&'a str, &Term<'a>)> {
        match &self.subterms[..] {
            [Subterm { binders, body }] if self.operator == "lambda" && binders.len() == 1 => {
                Some((binders[0], body))
            }
            _ => None,
        }
    }
}

/// How many variables each subterm binds, spelled as Nuprl does: `(0;2)`.
pub(super) fn shape(binder_counts: impl Iterator<Item = usize>) -> String {
    format!(
        "({})",
        binder_counts
            .map(|count| count.to_string())
            .collect::<Vec<_>>()
            .join(";")
    )
}

/// A name without its escapes.
pub(super) fn unescape(name: &str) -> String {
    let mut characters = name.chars();
    std::iter::from_fn(|| {
        characters.next().and_then(|c| {
            if c == '\\' {
                characters.next()
            } else {
                Some(c)
            }
        })
    })
    .collect()
}

/// A position in a file of terms.
pub(super) struct Reader<'a> {
    text: &'a str,
    file: File,
    offset: usize,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str, file: File, offset: usize) -> Self {
        let mark = if offset == 0 && text.starts_with('\u{feff}') {
            '\u{feff}'.len_utf8()
        } else {
            0
        };
        Self {
            text,
            file,
            offset: offset + mark,
        }
    }

    pub fn text(&self) -> &'a str {
        self.text
    }

    pub fn file(&self) -> File {
        self.file
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    pub fn place(&self, bytes: Range<usize>) -> Place {
        Place {
            file: self.file,
            start: bytes.start,
            end: bytes.end,
        }
    }

    /// The next byte that means something. Byte 4 ends each top-level term, needlessly.
    pub fn peek(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        // Most of a library is indentation.
        while bytes[self.offset..].starts_with(b"        ") {
            self.offset += 8;
        }
        while let Some(b' ' | b'\t' | b'\n' | b'\r' | 0 | 4) = bytes.get(self.offset) {
            self.offset += 1;
        }
        bytes.get(self.offset).copied()
    }

    fn eat(&mut self, symbol: u8) -> bool {
        let found = self.peek() == Some(symbol);
        self.offset += usize::from(found);
        found
    }

    fn expect(&mut self, symbol: u8) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{}`", char::from(symbol))))
        }
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Problem {
        match self.text[self.offset..].chars().next() {
            Some(found) => Problem::new(
                format!("expected {what}, found `{found}`"),
                self.place(self.offset..self.offset + found.len_utf8()),
            )
            .help("a Nuprl term is written {operator:tag,value:kind}(subterm;subterm)"),
            None => {
                let end = self.text.trim_end().len();
                Problem::new(
                    format!("expected {what}, but the file ends"),
                    self.place(end..end),
                )
                .help("the file may have been cut short")
            }
        }
    }

    /// A name, which may be empty.
    fn name(&mut self) -> &'a str {
        self.peek();
        let (bytes, start) = (self.text.as_bytes(), self.offset);
        while let Some(byte) = bytes.get(self.offset) {
            match byte {
                b'\\' if self.offset + 1 < bytes.len() => self.offset += 2,
                b'{' | b'}' | b'(' | b')' | b':' | b',' | b';' | ..=b' ' => break,
                _ => self.offset += 1,
            }
        }
        &self.text[start..self.offset]
    }

    /// Reads up to the bracket before the subterms, and returns the operator.
    pub fn head(
        &mut self,
        mut each_parameter: impl FnMut(Parameter<'a>),
    ) -> Result<(&'a str, Place)> {
        self.expect(b'{')?;
        let start = self.offset - 1;
        let operator = self.name();
        if !operator.is_empty() {
            self.expect(b':')?;
            let _tag = self.name();
            while self.eat(b',') {
                let value = self.name();
                self.expect(b':')?;
                each_parameter(Parameter {
                    value,
                    kind: self.name(),
                });
            }
        }
        self.expect(b'}')?;
        let at = self.place(start..self.offset);
        self.expect(b'(')?;
        Ok((operator, at))
    }

    /// Calls `read` at the start of each subterm, and consumes the closing bracket.
    pub fn each_subterm(&mut self, mut read: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let mut more = !self.eat(b')');
        while more {
            read(self)?;
            more = self.separator()?;
        }
        Ok(())
    }

    /// Reads what follows a subterm, and says whether another one comes.
    fn separator(&mut self) -> Result<bool> {
        if self.eat(b';') {
            Ok(true)
        } else if self.eat(b')') {
            Ok(false)
        } else {
            Err(self.expected("`;` or `)`"))
        }
    }

    /// Checks a term of any depth without building it, and returns its operator.
    pub fn skip(&mut self) -> Result<&'a str> {
        let (operator, _) = self.head(|_| ())?;
        let mut open = usize::from(!self.eat(b')'));
        while open > 0 {
            self.head(|_| ())?;
            if !self.eat(b')') {
                open += 1;
                continue;
            }
            while open > 0 && !self.separator()? {
                open -= 1;
            }
        }
        Ok(operator)
    }

    pub fn term(&mut self) -> Result<Term<'a>> {
        self.term_below(0)
    }

    fn term_below(&mut self, depth: usize) -> Result<Term<'a>> {
        let mut parameters = Vec::new();
        let (operator, at) = self.head(|parameter| match parameter.kind {
            // Object stamps and universe levels mean nothing at run time.
            "o" | "l" => {}
            "token" => parameters.push(Parameter {
                kind: "t",
                ..parameter
            }),
            _ => parameters.push(parameter),
        })?;
        if depth >= MAX_NESTING {
            return Err(Problem::new(
                format!("this term is nested more than {MAX_NESTING} levels deep"),
                at,
            ));
        }
        let mut subterms = Vec::new();
        self.each_subterm(|reader| {
            subterms.push(subterm(super::with_stack(|| {
                reader.term_below(depth + 1)
            })?)?);
            Ok(())
        })?;
        Ok(Term {
            operator,
            parameters,
            subterms,
            at,
        })
    }
}

/// Binders are written as a term of their own, around the body.
fn subterm(mut term: Term<'_>) -> Result<Subterm<'_>> {
    if term.operator != "bound_id" {
        return Ok(Subterm {
            binders: Vec::new(),
            body: term,
        });
    }
    match term.subterms.pop() {
        Some(Subterm { binders, body }) if binders.is_empty() && term.subterms.is_empty() => {
            Ok(Subterm {
                binders: term.parameters.iter().map(|name| name.value).collect(),
                body,
            })
        }
        _ => Err(Problem::new(
            "`bound_id` takes exactly one plain subterm",
            term.at,
        )),
    }
}
