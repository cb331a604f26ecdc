//! Types without variables or abbreviations.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bisim_eventml::typed::{Constructor, NamedId, TypeDefinition, TypeId, Types};

use crate::prove::interner::Interner;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sort(pub usize);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Shape {
    Int,
    /// Also propositions.
    Bool,
    Unit,
    Tok,
    Loc,
    Opaque(Opaque),
    List(Sort),
    Bag(Sort),
    Set(Sort),
    Map(Sort, Sort),
    Pair(Sort, Sort),
    Sum(Sort, Sort),
    Data(NamedId, Vec<Sort>),
    Function(Sort, Sort),
    Class(Sort),
    /// The type of a decider or of `::T`. Its values say nothing.
    Erased(Sort),
    /// Events, and the types without values. Nothing is proved about them.
    Excluded,
}

/// A type of which nothing is known, but that it has a value.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Opaque {
    Parameter(NamedId, Vec<Sort>),
    Variable(TypeId),
    Msg,
    Interface,
}

/// What type variables stand for.
pub type Bindings = Vec<(TypeId, Sort)>;

pub struct Sorts<'s> {
    /// Where named types are declared.
    types: &'s Types,
    shapes: Interner<Shape>,
    is_data: Vec<bool>,
}

impl Sort {
    pub const INT: Self = Self(0);
    pub const BOOL: Self = Self(1);
    pub const UNIT: Self = Self(2);
    pub const TOK: Self = Self(3);
    pub const LOC: Self = Self(4);
}

impl<'s> Sorts<'s> {
    pub fn new(types: &'s Types) -> Self {
        let mut sorts = Self {
            types,
            shapes: Interner::default(),
            is_data: Vec::new(),
        };
        for shape in [Shape::Int, Shape::Bool, Shape::Unit, Shape::Tok, Shape::Loc] {
            sorts.make(shape);
        }
        sorts
    }

    pub fn make(&mut self, shape: Shape) -> Sort {
        let is_data = match shape {
            Shape::Function(..) | Shape::Class(_) | Shape::Erased(_) | Shape::Excluded => false,
            _ => shape.parts().iter().all(|part| self.is_data(*part)),
        };
        let sort = Sort(self.shapes.number(shape));
        if sort.0 == self.is_data.len() {
            self.is_data.push(is_data);
        }
        sort
    }

    pub fn shape(&self, sort: Sort) -> Rc<Shape> {
        self.shapes[sort.0].clone()
    }

    /// Whether a term can have this sort. The cases of a `data` type are looked at only in a query.
    pub fn is_data(&self, sort: Sort) -> bool {
        self.is_data[sort.0]
    }

    /// The sort of `ty`. A variable that is not bound is opaque.
    pub fn of(&mut self, types: &Types, ty: TypeId, bindings: &Bindings) -> Sort {
        self.convert(types, ty, bindings, &mut HashMap::new())
    }

    fn convert(
        &mut self,
        types: &Types,
        ty: TypeId,
        bindings: &Bindings,
        known: &mut HashMap<TypeId, Sort>,
    ) -> Sort {
        use Constructor as C;
        let ty = types.canonical(ty);
        let Some((constructor, parts)) = types.view(ty) else {
            return bound(bindings, ty)
                .unwrap_or_else(|| self.make(Shape::Opaque(Opaque::Variable(ty))));
        };
        if let Some(&sort) = known.get(&ty) {
            return sort;
        }
        let parts: Vec<_> = parts
            .iter()
            .map(|&part| crate::with_stack(|| self.convert(types, part, bindings, known)))
            .collect();
        let shape = match constructor {
            C::Int => Shape::Int,
            C::Bool | C::Prop => Shape::Bool,
            C::Unit => Shape::Unit,
            C::Tok => Shape::Tok,
            C::Loc => Shape::Loc,
            C::Msg => Shape::Opaque(Opaque::Msg),
            C::Interface => Shape::Opaque(Opaque::Interface),
            C::Event | C::Real | C::Top => Shape::Excluded,
            C::List => Shape::List(parts[0]),
            C::Bag => Shape::Bag(parts[0]),
            C::Set => Shape::Set(parts[0]),
            C::Map => Shape::Map(parts[0], parts[1]),
            C::Class => Shape::Class(parts[0]),
            C::Deq | C::Argument => Shape::Erased(parts[0]),
            C::Product => Shape::Pair(parts[0], parts[1]),
            C::Sum => Shape::Sum(parts[0], parts[1]),
            C::Function => Shape::Function(parts[0], parts[1]),
            C::Named(id) => match types.named(id).definition {
                TypeDefinition::Abstract(representation) => {
                    let sort = self.within(id, &parts, representation);
                    Shape::clone(&self.shape(sort))
                }
                TypeDefinition::Data(_) => Shape::Data(id, parts),
                TypeDefinition::Parameter | TypeDefinition::Unbound => {
                    Shape::Opaque(Opaque::Parameter(id, parts))
                }
            },
        };
        let sort = self.make(shape);
        known.insert(ty, sort);
        sort
    }

    /// The sort of a type in the definition of `named`.
    fn within(&mut self, named: NamedId, arguments: &[Sort], ty: TypeId) -> Sort {
        let types = self.types;
        let variables = types.named(named).variables.iter();
        let variables = variables.map(|&variable| types.canonical(variable));
        self.of(types, ty, &variables.zip(arguments.to_vec()).collect())
    }

    /// Binds the free variables of `ty` so that it becomes `sort`, and says whether that is possible.
    pub fn fit(&mut self, types: &Types, ty: TypeId, sort: Sort, bindings: &mut Bindings) -> bool {
        self.bind_variables(types, ty, sort, bindings);
        self.of(types, ty, bindings) == sort
    }

    fn bind_variables(&mut self, types: &Types, ty: TypeId, sort: Sort, bindings: &mut Bindings) {
        let (mut pending, mut seen) = (vec![(ty, sort)], HashSet::new());
        while let Some((ty, sort)) = pending.pop() {
            let ty = types.canonical(ty);
            let Some((constructor, parts)) = types.view(ty) else {
                if bound(bindings, ty).is_none() {
                    bindings.push((ty, sort));
                }
                continue;
            };
            if !seen.insert(ty) {
                continue;
            }
            if let Constructor::Named(id) = constructor
                && let TypeDefinition::Abstract(representation) = types.named(id).definition
            {
                let mut inner = Bindings::new();
                crate::with_stack(|| self.bind_variables(types, representation, sort, &mut inner));
                let found =
                    |(&part, &variable)| Some((part, bound(&inner, types.canonical(variable))?));
                pending.extend(
                    parts
                        .iter()
                        .zip(&types.named(id).variables)
                        .filter_map(found),
                );
            } else {
                pending.extend(parts.iter().copied().zip(self.shape(sort).parts()));
            }
        }
    }

    /// The fields of each constructor, if the sort is an algebraic one.
    pub fn cases(&mut self, sort: Sort) -> Vec<Vec<Sort>> {
        match *self.shape(sort) {
            Shape::Unit => vec![vec![]],
            Shape::Pair(first, second) => vec![vec![first, second]],
            Shape::Sum(left, right) => vec![vec![left], vec![right]],
            Shape::List(element) => vec![vec![], vec![element, sort]],
            Shape::Data(id, ref arguments) => self
                .named_cases(id)
                .iter()
                .map(|&(_, case)| vec![self.within(id, arguments, case)])
                .collect(),
            _ => Vec::new(),
        }
    }

    pub fn named_cases(&self, id: NamedId) -> &'s [(String, TypeId)] {
        match &self.types.named(id).definition {
            TypeDefinition::Data(cases) => cases,
            _ => &[],
        }
    }

    /// All the parameters of a curried function, and its final result.
    pub fn uncurried(&self, mut sort: Sort) -> (Vec<Sort>, Sort) {
        let mut parameters = Vec::new();
        while let Shape::Function(parameter, result) = *self.shape(sort) {
            parameters.push(parameter);
            sort = result;
        }
        (parameters, sort)
    }
}

fn bound(bindings: &Bindings, variable: TypeId) -> Option<Sort> {
    let found = bindings.iter().find(|(bound, _)| *bound == variable);
    found.map(|&(_, sort)| sort)
}

impl Shape {
    /// Its arguments, in the order in which a type has them.
    pub fn parts(&self) -> Vec<Sort> {
        match *self {
            Self::List(a) | Self::Bag(a) | Self::Set(a) | Self::Class(a) | Self::Erased(a) => {
                vec![a]
            }
            Self::Map(a, b) | Self::Pair(a, b) | Self::Sum(a, b) | Self::Function(a, b) => {
                vec![a, b]
            }
            Self::Data(_, ref parts) | Self::Opaque(Opaque::Parameter(_, ref parts)) => {
                parts.clone()
            }
            _ => Vec::new(),
        }
    }
}
