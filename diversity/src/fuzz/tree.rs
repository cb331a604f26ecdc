//! A random program, as a tree of the forms of its grammar.

use bisim_ir::Value;

use super::grammar::{Form, Language, Piece, Role};
use super::types::{Substitution, Ty};
use super::values::Values;

#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub language: Language,
    /// The type of each input header.
    pub inputs: Vec<Ty>,
    pub root: Node,
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub ty: Ty,
    pub term: Term,
    /// One for each hole of its form.
    pub children: Vec<Node>,
}

#[derive(Clone, Debug)]
pub(super) enum Term {
    Form {
        form: &'static Form,
        /// Tells its binders from those of other nodes. It is 0 if no child can mention them.
        id: u32,
        types: Substitution,
    },
    Variable {
        owner: u32,
        name: &'static str,
    },
    /// The base class of an input header.
    Input {
        index: usize,
        with_sender: bool,
    },
    Literal(Value),
}

/// The children to follow from the root.
pub(super) type Path = Vec<usize>;

pub(super) fn input_header(index: usize) -> String {
    format!("in{index}")
}

/// The base classes of these inputs, which are in scope everywhere.
pub(super) fn base_classes(inputs: &[Ty]) -> Vec<Node> {
    let classes = |(index, body): (usize, &Ty)| {
        let sent = Ty::new("pair", [Ty::atom("loc"), body.clone()]);
        [(sent, true), (body.clone(), false)].map(|(ty, with_sender)| {
            Node::leaf(Ty::new("class", [ty]), Term::Input { index, with_sender })
        })
    };
    inputs.iter().enumerate().flat_map(classes).collect()
}

impl Node {
    pub fn leaf(ty: Ty, term: Term) -> Self {
        let children = Vec::new();
        Self { ty, term, children }
    }

    /// The simplest term of a type.
    pub fn least(language: Language, ty: &Ty) -> Self {
        if let Some(value) = ty.plain().and_then(|ty| Values::default().least(&ty)) {
            return Self::leaf(ty.clone(), Term::Literal(value));
        }
        let mut forms = language.grammar().serving(Role::Least, ty);
        let (form, types) = forms.next().expect("every type has a least form");
        let holes = form.holes.iter();
        let children = holes.map(|hole| Self::least(language, &hole.ty.substitute(&types)));
        Self {
            ty: ty.clone(),
            children: children.collect(),
            term: Term::Form { form, id: 0, types },
        }
    }

    /// The terms of type `ty` that a form with this role makes of this node alone.
    pub fn wrapped(&self, language: Language, role: Role, ty: &Ty) -> impl Iterator<Item = Self> {
        let forms = language.grammar().serving(role, ty);
        forms.filter_map(|(form, mut types)| {
            let fits = form.holes[0].ty.matches(&self.ty, &mut types);
            fits.then(|| Self {
                ty: ty.clone(),
                term: Term::Form { form, id: 0, types },
                children: vec![self.clone()],
            })
        })
    }

    /// The variables that it brings into the scope of one child.
    pub fn binders(&self, child: usize) -> Vec<Self> {
        let Term::Form { form, id, types } = &self.term else {
            return Vec::new();
        };
        let variable = |&(name, ref ty): &(&'static str, Ty)| {
            Self::leaf(ty.substitute(types), Term::Variable { owner: *id, name })
        };
        let binders = form.holes[child].binders.iter();
        binders.filter(|_| *id != 0).map(variable).collect()
    }

    /// The name under which it is counted.
    pub fn construct(&self) -> &'static str {
        match self.term {
            Term::Form { form, .. } => form.name,
            Term::Variable { .. } => "variable",
            Term::Input { with_sender, .. } if with_sender => "from",
            Term::Input { .. } => "base",
            Term::Literal(_) => "literal",
        }
    }

    /// About the length of its text. Shrinking always lowers it.
    pub fn cost(&self) -> usize {
        let piece = |piece: &Piece| match piece {
            Piece::Text(text) => text.len(),
            _ => 2,
        };
        let own = match &self.term {
            Term::Form { form, .. } => 4 + form.pieces.iter().map(piece).sum::<usize>(),
            Term::Literal(value) => value.bytes().len(),
            Term::Variable { .. } | Term::Input { .. } => 3,
        };
        own + self.children.iter().map(Self::cost).sum::<usize>()
    }

    /// The way to every node, each parent before its children.
    pub fn paths(&self) -> Vec<Path> {
        let mut paths = vec![Path::new()];
        for (index, child) in self.children.iter().enumerate() {
            let below = child.paths().into_iter();
            paths.extend(below.map(|path| [&[index], &path[..]].concat()));
        }
        paths
    }

    pub fn at(&self, path: &[usize]) -> &Self {
        path.iter().fold(self, |node, &index| &node.children[index])
    }
}

impl Tree {
    /// The same program with another node at `path`.
    pub fn with(&self, path: &[usize], node: Node) -> Self {
        let mut tree = self.clone();
        let root = &mut tree.root;
        *path.iter().fold(root, |at, &index| &mut at.children[index]) = node;
        tree
    }
}
