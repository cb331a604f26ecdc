//! The types that steer generation, in both languages.

use std::sync::Arc;

use bisim_ir::Type;

/// A constructor and its operands, as in `map int (list a)`.
///
/// One letter is a variable: `a` to `d` for plain data, `e` for that or a directed message, and the others for any value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Ty {
    pub head: &'static str,
    pub parts: Arc<[Ty]>,
}

/// What each variable of a form stands for.
pub(super) type Substitution = Vec<(&'static str, Ty)>;

impl Ty {
    pub fn new(head: &'static str, parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = parts.into_iter().collect();
        Self { head, parts }
    }

    pub fn atom(head: &'static str) -> Self {
        Self::new(head, [])
    }

    /// Reads a type of a grammar.
    pub fn parse(mut text: &'static str) -> Self {
        Self::read(&mut text)
    }

    fn read(text: &mut &'static str) -> Self {
        let head = word(text);
        let mut parts = Vec::new();
        loop {
            *text = text.trim_start();
            if let Some(inner) = text.strip_prefix('(') {
                *text = inner;
                parts.push(Self::read(text));
                *text = text.strip_prefix(')').expect("brackets match in a grammar");
            } else if text.is_empty() || text.starts_with(')') {
                return Self::new(head, parts);
            } else {
                parts.push(Self::atom(word(text)));
            }
        }
    }

    pub fn is(&self, head: &str) -> bool {
        self.head == head
    }

    fn is_variable(&self) -> bool {
        self.head.len() == 1
    }

    /// The same type in the IR, if its values are plain data.
    pub fn plain(&self) -> Option<Type> {
        let part = |index: usize| self.parts[index].plain().map(Arc::new);
        Some(match self.head {
            "unit" => Type::Unit,
            "bool" => Type::Bool,
            "int" => Type::Int,
            "tok" => Type::Tok,
            "loc" => Type::Loc,
            "any" => Type::Any,
            "pair" => Type::Pair(part(0)?, part(1)?),
            "sum" => Type::Sum(part(0)?, part(1)?),
            "list" => Type::List(part(0)?),
            "bag" => Type::Bag(part(0)?),
            "set" => Type::Set(part(0)?),
            "map" => Type::Map(part(0)?, part(1)?),
            _ => return None,
        })
    }

    /// Extends `known` so that this pattern becomes `ty`. After a failure `known` is of no use.
    pub fn matches(&self, ty: &Self, known: &mut Substitution) -> bool {
        if !self.is_variable() {
            let mut parts = self.parts.iter().zip(&*ty.parts);
            return self.head == ty.head && parts.all(|(part, other)| part.matches(other, known));
        }
        if let Some(bound) = self.meaning(known) {
            return bound == ty;
        }
        known.push((self.head, ty.clone()));
        match self.head {
            "e" if ty.is("out") => true,
            variable if is_for_data(variable) => ty.plain().is_some(),
            _ => !ty.is("program"),
        }
    }

    fn meaning<'s>(&self, known: &'s Substitution) -> Option<&'s Self> {
        let entry = known.iter().find(|(variable, _)| *variable == self.head);
        entry.map(|(_, ty)| ty)
    }

    pub fn substitute(&self, known: &Substitution) -> Self {
        let parts = || self.parts.iter().map(|part| part.substitute(known));
        let meaning = self.meaning(known).cloned();
        meaning.unwrap_or_else(|| Self::new(self.head, parts()))
    }

    /// The first of its variables that is not in `known`.
    pub fn unknown(&self, known: &Substitution) -> Option<&'static str> {
        match self.is_variable() {
            true => self.meaning(known).is_none().then_some(self.head),
            false => self.parts.iter().find_map(|part| part.unknown(known)),
        }
    }

    /// A plain type, as EventML writes it.
    pub fn in_eventml(&self) -> String {
        let name = self.head[..1].to_uppercase() + &self.head[1..];
        let part = |index: usize| match &self.parts[index] {
            part if part.is("pair") || part.is("sum") => format!("({})", part.in_eventml()),
            part => part.in_eventml(),
        };
        match (self.head, self.parts.len()) {
            ("pair", _) => format!("{} * {}", part(0), part(1)),
            ("sum", _) => format!("{} + {}", part(0), part(1)),
            (_, 0) => name,
            (_, 1) => format!("{} {name}", part(0)),
            _ => format!("({}, {}) {name}", part(0), part(1)),
        }
    }
}

pub(super) fn is_for_data(variable: &str) -> bool {
    variable <= "e"
}

/// Takes the letters that `text` starts with.
pub(super) fn word(text: &mut &'static str) -> &'static str {
    let start = text.trim_start();
    let end = start.find(|c: char| !c.is_ascii_alphabetic());
    let (word, rest) = start.split_at(end.unwrap_or(start.len()));
    assert!(!word.is_empty(), "a grammar lacks a word before `{rest}`");
    *text = rest;
    word
}
