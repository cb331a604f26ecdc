//! The definitions of a program and its library: found in one scan, and parsed on first use.

use std::cell::OnceCell;
use std::collections::HashMap;

use super::problem::{File, Problem, Result};
use super::term::{Reader, Term};

/// `pattern == body`
pub(super) struct Definition<'a> {
    text: &'a str,
    file: File,
    pattern: Unparsed<'a>,
    body: Unparsed<'a>,
}

struct Unparsed<'a> {
    offset: usize,
    term: OnceCell<Box<Term<'a>>>,
}

impl<'a> Definition<'a> {
    pub fn pattern(&self) -> Result<&Term<'a>> {
        self.parse(&self.pattern)
    }

    pub fn body(&self) -> Result<&Term<'a>> {
        self.parse(&self.body)
    }

    fn parse<'d>(&self, part: &'d Unparsed<'a>) -> Result<&'d Term<'a>> {
        if let Some(term) = part.term.get() {
            return Ok(term);
        }
        let term = Reader::new(self.text, self.file, part.offset).term()?;
        Ok(part.term.get_or_init(|| Box::new(term)))
    }
}

#[derive(Default)]
pub(super) struct Definitions<'a> {
    by_operator: HashMap<&'a str, Vec<Definition<'a>>>,
    has_library: bool,
}

impl<'a> Definitions<'a> {
    /// Indexes both files, and parses the first term of `program`.
    pub fn read(program: &'a str, library: Option<&'a str>) -> Result<(Self, Term<'a>)> {
        let mut definitions = Self {
            has_library: library.is_some(),
            ..Self::default()
        };
        let mut reader = Reader::new(program, File::Program, 0);
        let main = reader.term()?;
        if let Some(library) = library {
            let mut reader = Reader::new(library, File::Library, 0);
            definitions.scan(&mut reader)?;
            if definitions.by_operator.is_empty() {
                return Err(Problem::new(
                    "this library has no definitions",
                    reader.place(0..0),
                ));
            }
        }
        definitions.scan(&mut reader)?;
        Ok((definitions, main))
    }

    /// A program has `!abstraction(conditions; pattern; body)` among other objects whose names
    /// start with `!`. A library has theories: `name(entry(pattern; body; lemmas); ...)`.
    fn scan(&mut self, reader: &mut Reader<'a>) -> Result<()> {
        while reader.peek().is_some() {
            match reader.head(|_| ())?.0 {
                "!abstraction" => self.entry(reader, 1)?,
                object if object.starts_with('!') || reader.file() == File::Program => {
                    reader.each_subterm(|reader| reader.skip().map(drop))?;
                }
                _theory => reader.each_subterm(|reader| {
                    reader.head(|_| ())?;
                    self.entry(reader, 0)
                })?,
            }
        }
        Ok(())
    }

    /// Reads the subterms of an entry. Only one that has three is a definition.
    fn entry(&mut self, reader: &mut Reader<'a>, pattern_index: usize) -> Result<()> {
        let mut parts = Vec::new();
        reader.each_subterm(|reader| {
            parts.push((reader.offset(), reader.skip()?));
            Ok(())
        })?;
        if parts.len() == 3 {
            let [pattern, body] = [pattern_index, pattern_index + 1].map(|index| Unparsed {
                offset: parts[index].0,
                term: OnceCell::new(),
            });
            let definition = Definition {
                text: reader.text(),
                file: reader.file(),
                pattern,
                body,
            };
            self.by_operator
                .entry(parts[pattern_index].1)
                .or_default()
                .push(definition);
        }
        Ok(())
    }

    /// The definitions of an operator, the one that takes precedence first: the program's hide the
    /// library's, and a later one hides an earlier.
    pub fn of(&self, operator: &str) -> impl Iterator<Item = &Definition<'a>> {
        self.by_operator.get(operator).into_iter().flatten().rev()
    }

    pub fn operators(&self) -> impl Iterator<Item = &'a str> {
        self.by_operator.keys().copied()
    }

    pub fn has_library(&self) -> bool {
        self.has_library
    }
}
