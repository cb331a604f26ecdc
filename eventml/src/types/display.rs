//! Writes types as a user would.

use super::{BUILT_IN, Constructor, Node, TypeId, Types, Variable};

/// The parts of one type that are written before `...` stands for the rest.
const SHOWN_PARTS: usize = 80;

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Function,
    Sum,
    Product,
    Atom,
}

/// Writes several types with the same names for the same variables.
pub(crate) struct Printer<'t> {
    types: &'t Types,
    variables: Vec<TypeId>,
    parts: usize,
}

impl<'t> Printer<'t> {
    pub fn new(types: &'t Types) -> Self {
        Self {
            types,
            variables: Vec::new(),
            parts: 0,
        }
    }

    pub fn print(&mut self, ty: TypeId) -> String {
        self.parts = 0;
        self.part(ty, Binding::Function)
    }

    fn part(&mut self, ty: TypeId, context: Binding) -> String {
        self.parts += 1;
        if self.parts > SHOWN_PARTS {
            return "...".into();
        }
        let Some((constructor, arguments)) = self.types.view(ty) else {
            return self.variable(self.types.canonical(ty));
        };
        let mut infix = |left, symbol, right| {
            format!(
                "{} {symbol} {}",
                self.part(arguments[0], left),
                self.part(arguments[1], right)
            )
        };
        let (binding, text) = match constructor {
            Constructor::Function => (
                Binding::Function,
                infix(Binding::Product, "->", Binding::Function),
            ),
            Constructor::Sum => (Binding::Sum, infix(Binding::Sum, "+", Binding::Product)),
            Constructor::Product => (
                Binding::Product,
                infix(Binding::Atom, "*", Binding::Product),
            ),
            Constructor::Argument => (
                Binding::Product,
                format!("::{}", self.part(arguments[0], Binding::Atom)),
            ),
            _ => (Binding::Atom, self.applied(constructor, arguments)),
        };
        if binding < context {
            format!("({text})")
        } else {
            text
        }
    }

    fn applied(&mut self, constructor: Constructor, arguments: &[TypeId]) -> String {
        let name = match constructor {
            Constructor::Named(id) => &self.types.named(id).name,
            _ => BUILT_IN
                .iter()
                .find(|built_in| built_in.1 == constructor)
                .map_or("?", |built_in| built_in.0),
        };
        match arguments {
            [] => name.into(),
            &[only] => format!("{} {name}", self.part(only, Binding::Atom)),
            _ => {
                let arguments: Vec<_> = arguments
                    .iter()
                    .map(|&argument| self.part(argument, Binding::Function))
                    .collect();
                format!("({}) {name}", arguments.join(", "))
            }
        }
    }

    fn variable(&mut self, ty: TypeId) -> String {
        if let Node::Variable(Variable {
            rigid: Some(name), ..
        }) = &self.types.nodes[ty.0 as usize]
        {
            return name.to_string();
        }
        let index = self
            .variables
            .iter()
            .position(|&seen| seen == ty)
            .unwrap_or_else(|| {
                self.variables.push(ty);
                self.variables.len() - 1
            });
        match ('a'..='z').nth(index) {
            Some(letter) => format!("'{letter}"),
            None => format!("'t{index}"),
        }
    }
}
