//! Reads the grammars of random programs. `eventml.grammar` explains the notation.

use std::sync::LazyLock;

use super::types::{Substitution, Ty, word};

/// The language of a random program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Language {
    EventMl,
    Ir,
}

impl Language {
    pub fn grammar(self) -> &'static Grammar {
        static EVENTML: LazyLock<Grammar> =
            LazyLock::new(|| Grammar::read(include_str!("eventml.grammar")));
        static IR: LazyLock<Grammar> = LazyLock::new(|| Grammar::read(include_str!("ir.grammar")));
        match self {
            Self::EventMl => &EVENTML,
            Self::Ir => &IR,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Grammar {
    pub forms: Vec<Form>,
    /// The shapes of the values that are not data.
    pub opaque: Vec<Ty>,
    /// The names that need an `import`.
    pub library: Vec<&'static str>,
    /// Each declaration, after the words that call for it.
    pub declarations: Vec<(Vec<&'static str>, &'static str)>,
}

/// One way to write a term of some type.
#[derive(Debug)]
pub(super) struct Form {
    /// The construct that it is counted as.
    pub name: &'static str,
    pub weight: u32,
    roles: Vec<Role>,
    pub result: Ty,
    pub pieces: Vec<Piece>,
    pub holes: Vec<Hole>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Leaf,
    Least,
    Adapter,
    Probe,
}

#[derive(Debug)]
pub(super) enum Piece {
    Text(&'static str),
    Binder(&'static str),
    /// The output header for bodies of this type.
    Header(Ty),
    Hole(usize),
}

#[derive(Debug)]
pub(super) struct Hole {
    pub ty: Ty,
    /// Whether a new term must fill it with a variable.
    pub takes_variable: bool,
    /// The binders that it sees.
    pub binders: Vec<(&'static str, Ty)>,
}

impl Grammar {
    fn read(text: &'static str) -> Self {
        let mut grammar = Self::default();
        for entry in entries(text).filter(|entry| !entry.starts_with(['#', '\n'])) {
            let (left, right) = split(entry, ":=");
            let mut words = left.split_whitespace();
            match words.next() {
                Some("@opaque") => grammar.opaque.extend(right.split(',').map(Ty::parse)),
                Some("@library") => grammar.library.extend(right.split_whitespace()),
                Some("@declare") => grammar.declarations.push((words.collect(), right)),
                _ => grammar.forms.push(Form::read(left, right)),
            }
        }
        grammar
    }

    /// The forms that have `role` and can give a `ty`.
    pub fn serving(&self, role: Role, ty: &Ty) -> impl Iterator<Item = (&Form, Substitution)> {
        let forms = self.forms.iter().filter(move |form| form.is(role));
        forms.filter_map(|form| Some((form, form.giving(ty)?)))
    }
}

/// Each line that is not indented, with the indented ones after it.
fn entries(text: &'static str) -> impl Iterator<Item = &'static str> {
    let ends = text.match_indices('\n').map(|(index, _)| index + 1);
    ends.filter(|&end| !text[end..].starts_with(' '))
        .scan(0, |start, end| {
            Some(&text[std::mem::replace(start, end)..end])
        })
}

fn split(text: &'static str, mark: &str) -> (&'static str, &'static str) {
    let halves = text.split_once(mark);
    let (left, right) = halves.unwrap_or_else(|| panic!("a grammar lacks `{mark}` in `{text}`"));
    (left.trim(), right.trim())
}

impl Form {
    fn read(head: &'static str, mut template: &'static str) -> Self {
        let (head, result) = split(head, " : ");
        let words: Vec<_> = head.split_whitespace().collect();
        let role = |name: &&str| match *name {
            "leaf" => Role::Leaf,
            "least" => Role::Least,
            "adapter" => Role::Adapter,
            "probe" => Role::Probe,
            _ => panic!("a grammar has the unknown role `{name}`"),
        };
        let (mut pieces, mut holes) = (Vec::new(), Vec::new());
        while let Some((text, rest)) = template.split_once('$') {
            pieces.push(Piece::Text(text));
            template = rest;
            pieces.push(if let Some(rest) = rest.strip_prefix('{') {
                let hole;
                (hole, template) = rest.split_once('}').expect("a hole is closed");
                holes.push(Hole::read(hole));
                Piece::Hole(holes.len() - 1)
            } else if let Some(rest) = rest.strip_prefix('[') {
                let ty;
                (ty, template) = rest.split_once(']').expect("a header is closed");
                Piece::Header(Ty::parse(ty))
            } else {
                Piece::Binder(word(&mut template))
            });
        }
        pieces.push(Piece::Text(template));
        Self {
            name: words[0],
            weight: words[1].parse().expect("a weight follows a form's name"),
            roles: words[2..].iter().map(role).collect(),
            result: Ty::parse(result),
            pieces,
            holes,
        }
    }

    pub fn is(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }

    /// What its variables must be for it to give a `ty`, if it can.
    pub fn giving(&self, ty: &Ty) -> Option<Substitution> {
        let mut known = Substitution::new();
        self.result.matches(ty, &mut known).then_some(known)
    }
}

impl Hole {
    fn read(text: &'static str) -> Self {
        let (ty, binders) = text.split_once('|').unwrap_or((text, ""));
        let binder = |mut binder| (word(&mut binder), Ty::parse(binder));
        Self {
            ty: Ty::parse(ty.trim_start_matches('?')),
            takes_variable: ty.starts_with('?'),
            binders: binders.split_terminator(',').map(binder).collect(),
        }
    }
}
