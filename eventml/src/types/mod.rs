//! The types of a specification, kept as one graph in which equal parts are shared.

mod display;
mod unify;

pub(crate) use display::Printer;
pub(crate) use unify::Conflict;

use std::collections::{BTreeSet, HashSet};

use crate::source::Span;

/// A type in a [`Types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(u32);

/// A type parameter, an `abstype` or a `data` type in a [`Types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NamedId(u32);

/// The outermost part of a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constructor {
    /// Also `Nat` and `nat_plus`.
    Int,
    /// `true` or `false`.
    Bool,
    /// The type of `()`.
    Unit,
    /// Also `Atom`, and strings.
    Tok,
    /// A location.
    Loc,
    /// A header with a body.
    Msg,
    /// A message with a delay and a destination.
    Interface,
    /// A proposition; also `Type`.
    Prop,
    /// The arrival of a message, in a proposition.
    Event,
    /// A type without values or operations.
    Real,
    /// Another.
    Top,
    /// `A List`.
    List,
    /// `A Bag`.
    Bag,
    /// `A Set`.
    Set,
    /// `(K, V) Map`.
    Map,
    /// `A Class`.
    Class,
    /// `A Deq`.
    Deq,
    /// `A * B`.
    Product,
    /// `A + B`.
    Sum,
    /// `A -> B`.
    Function,
    /// The type of `::A`.
    Argument,
    /// A type that the specification declares.
    Named(NamedId),
}

/// The types that need no declaration, with the number of arguments of each. Where several names
/// mean one type, the first is the one that is printed.
pub(crate) const BUILT_IN: [(&str, Constructor, usize); 21] = [
    ("Int", Constructor::Int, 0),
    ("Nat", Constructor::Int, 0),
    ("nat_plus", Constructor::Int, 0),
    ("Bool", Constructor::Bool, 0),
    ("Unit", Constructor::Unit, 0),
    ("Tok", Constructor::Tok, 0),
    ("Atom", Constructor::Tok, 0),
    ("Loc", Constructor::Loc, 0),
    ("Msg", Constructor::Msg, 0),
    ("Interface", Constructor::Interface, 0),
    ("Prop", Constructor::Prop, 0),
    ("Type", Constructor::Prop, 0),
    ("Event", Constructor::Event, 0),
    ("Real", Constructor::Real, 0),
    ("Top", Constructor::Top, 0),
    ("List", Constructor::List, 1),
    ("Bag", Constructor::Bag, 1),
    ("Set", Constructor::Set, 1),
    ("Map", Constructor::Map, 2),
    ("Class", Constructor::Class, 1),
    ("Deq", Constructor::Deq, 1),
];

/// A type that a specification declares.
#[derive(Clone, Debug)]
pub struct NamedType {
    /// Its name.
    pub name: String,
    /// Where the name is declared.
    pub span: Span,
    /// The variables that stand for its arguments in `definition`.
    pub variables: Vec<TypeId>,
    /// What it is.
    pub definition: TypeDefinition,
    /// The first place that needs it to hold no function.
    pub(crate) used_as_data: Option<Span>,
}

/// What a [`NamedType`] is.
#[derive(Clone, Debug)]
pub enum TypeDefinition {
    /// A parameter, which the configuration supplies.
    Parameter,
    /// A parameter of an included file that the `include` does not bind.
    Unbound,
    /// An `abstype`, or a parameter once it is configured, with its representation.
    Abstract(TypeId),
    /// A `data` type, with the name and the type of each case.
    Data(Vec<(String, TypeId)>),
}

impl TypeDefinition {
    /// The types that it is made of.
    fn parts(&self) -> Vec<TypeId> {
        match self {
            Self::Parameter | Self::Unbound => Vec::new(),
            Self::Abstract(representation) => vec![*representation],
            Self::Data(cases) => cases.iter().map(|&(_, case)| case).collect(),
        }
    }
}

#[derive(Clone, Debug)]
enum Node {
    Variable(Variable),
    /// Unified with another type.
    Link(TypeId),
    Applied(Constructor, Box<[TypeId]>),
}

#[derive(Clone, Debug)]
struct Variable {
    /// How many `let`s enclose its widest use, or [`GENERIC`].
    level: u32,
    /// Whether it may stand only for types that hold no function.
    is_data: bool,
    /// The name of a written variable, which unifies with no other type.
    rigid: Option<Box<str>>,
}

/// The level of a variable that each use of a definition may replace.
const GENERIC: u32 = u32::MAX;

/// All the types of one specification.
#[derive(Clone, Debug, Default)]
pub struct Types {
    nodes: Vec<Node>,
    named: Vec<NamedType>,
    /// How many `let`s enclose the expression being inferred.
    level: u32,
    steps: usize,
    /// For each node, the last walk that reached it.
    visits: Vec<u32>,
    walks: u32,
    /// Whether unification sees through abstract types, as it does for a configuration.
    transparent: bool,
}

impl Types {
    /// The constructor of `ty` and its arguments, or `None` for a type variable.
    pub fn view(&self, ty: TypeId) -> Option<(Constructor, &[TypeId])> {
        match &self.nodes[self.canonical(ty).0 as usize] {
            Node::Applied(constructor, arguments) => Some((*constructor, arguments)),
            _ => None,
        }
    }

    /// One id for all occurrences of the same type variable.
    pub fn canonical(&self, mut ty: TypeId) -> TypeId {
        while let Node::Link(next) = self.nodes[ty.0 as usize] {
            ty = next;
        }
        ty
    }

    /// The declaration of a named type.
    pub fn named(&self, id: NamedId) -> &NamedType {
        &self.named[id.0 as usize]
    }

    /// `ty` as it would be written, with `...` for the end of a very long one.
    pub fn display(&self, ty: TypeId) -> String {
        Printer::new(self).print(ty)
    }

    /// The declared types in `pending`, and in their definitions.
    pub(crate) fn named_in(&self, mut pending: Vec<TypeId>) -> BTreeSet<NamedId> {
        let (mut seen, mut found) = (HashSet::new(), BTreeSet::new());
        while let Some(ty) = pending.pop() {
            let Some((constructor, arguments)) =
                self.view(ty).filter(|_| seen.insert(self.canonical(ty)))
            else {
                continue;
            };
            pending.extend(arguments);
            if let Constructor::Named(id) = constructor
                && found.insert(id)
            {
                pending.extend(self.named(id).definition.parts());
            }
        }
        found
    }

    pub(crate) fn is(&self, ty: TypeId, constructor: Constructor) -> bool {
        self.view(ty).is_some_and(|(found, _)| found == constructor)
    }

    /// The parameter and the result of a function type.
    pub(crate) fn as_function(&self, ty: TypeId) -> Option<(TypeId, TypeId)> {
        match self.view(ty)? {
            (Constructor::Function, &[parameter, result]) => Some((parameter, result)),
            _ => None,
        }
    }

    fn add(&mut self, node: Node) -> TypeId {
        self.nodes.push(node);
        self.visits.push(0);
        TypeId(self.nodes.len() as u32 - 1)
    }

    pub(crate) fn fresh(&mut self) -> TypeId {
        self.variable(false, None)
    }

    /// A variable that stands only for types that hold no function.
    pub(crate) fn fresh_data(&mut self) -> TypeId {
        self.variable(true, None)
    }

    /// The variable written `name`; `''a` holds no function.
    pub(crate) fn rigid(&mut self, name: &str) -> TypeId {
        self.variable(name.starts_with("''"), Some(name.into()))
    }

    fn variable(&mut self, is_data: bool, rigid: Option<Box<str>>) -> TypeId {
        self.add(Node::Variable(Variable {
            level: self.level,
            is_data,
            rigid,
        }))
    }

    /// A variable that each use replaces.
    pub(crate) fn generic(&mut self) -> TypeId {
        self.add(Node::Variable(Variable {
            level: GENERIC,
            is_data: false,
            rigid: None,
        }))
    }

    pub(crate) fn apply(&mut self, constructor: Constructor, arguments: &[TypeId]) -> TypeId {
        self.add(Node::Applied(constructor, arguments.into()))
    }

    pub(crate) fn constant(&mut self, constructor: Constructor) -> TypeId {
        self.apply(constructor, &[])
    }

    /// The curried function from `parameters` to `result`.
    pub(crate) fn function(&mut self, parameters: &[TypeId], result: TypeId) -> TypeId {
        parameters.iter().rfold(result, |result, &parameter| {
            self.apply(Constructor::Function, &[parameter, result])
        })
    }

    pub(crate) fn declare(
        &mut self,
        name: &str,
        span: Span,
        variables: Vec<TypeId>,
        definition: TypeDefinition,
    ) -> NamedId {
        self.named.push(NamedType {
            name: name.into(),
            span,
            variables,
            definition,
            used_as_data: None,
        });
        NamedId(self.named.len() as u32 - 1)
    }

    /// Completes a declared type. If it has been used as data already, that is checked now.
    pub(crate) fn define(
        &mut self,
        id: NamedId,
        definition: TypeDefinition,
    ) -> Result<(), Conflict> {
        let named = &mut self.named[id.0 as usize];
        named.definition = definition;
        let Some(span) = named.used_as_data.take() else {
            return Ok(());
        };
        let itself = self.constant(Constructor::Named(id));
        self.require_data(itself, span)
    }

    /// Starts the value of a `let`, whose own variables [`Types::generalise`] can then tell apart.
    pub(crate) fn enter(&mut self) {
        self.level += 1;
    }

    pub(crate) fn leave(&mut self) {
        self.level -= 1;
    }

    pub(crate) fn see_through_abstract_types(&mut self) {
        self.transparent = true;
    }
}
