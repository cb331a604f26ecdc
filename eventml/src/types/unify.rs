//! The operations of Hindley-Milner inference, with levels for generalisation.
//!
//! Besides being equal to another, a type may be required to be *data*: to hold no function, class,
//! decider or proposition. A variable remembers that, and passes it on to whatever it becomes.
//! Every operation visits a shared part once, and counts against the limits.

use std::collections::HashMap;

use super::{Constructor, GENERIC, Node, TypeDefinition, TypeId, Types, Variable};
use crate::limits::{INFERENCE_STEPS, TYPE_PARTS, TYPE_SIZE, with_stack};
use crate::source::Span;

/// Why two types do not unify.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Conflict {
    Different,
    /// A type would contain itself.
    Infinite,
    /// This part is not data.
    NotData(TypeId),
    /// One type is past [`TYPE_SIZE`].
    TooLarge,
    /// All the types together are past [`TYPE_PARTS`] or [`INFERENCE_STEPS`].
    TooMany,
}

impl Types {
    /// As [`Types::canonical`], and shortens the path for the next time.
    fn find(&mut self, mut ty: TypeId) -> TypeId {
        let root = self.canonical(ty);
        while let Node::Link(next) = &mut self.nodes[ty.0 as usize] {
            ty = std::mem::replace(next, root);
        }
        root
    }

    /// Makes every later [`Types::canonical`] take one step at most.
    pub(crate) fn shorten_paths(&mut self) {
        for index in 0..self.nodes.len() {
            self.find(TypeId(index as u32));
        }
    }

    fn count_step(&mut self, size: usize) -> Result<(), Conflict> {
        self.steps += 1;
        if size > TYPE_SIZE {
            Err(Conflict::TooLarge)
        } else if self.steps > INFERENCE_STEPS || self.nodes.len() > TYPE_PARTS {
            Err(Conflict::TooMany)
        } else {
            Ok(())
        }
    }

    /// Calls `visit` on each distinct part of `ty`. It may push further types to be walked.
    fn walk(
        &mut self,
        ty: TypeId,
        mut visit: impl FnMut(&mut Self, TypeId, &mut Vec<TypeId>) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        self.walks += 1;
        let (mut pending, mut size) = (vec![ty], 0);
        while let Some(part) = pending.pop() {
            let part = self.find(part);
            if std::mem::replace(&mut self.visits[part.0 as usize], self.walks) == self.walks {
                continue;
            }
            size += 1;
            self.count_step(size)?;
            if let Node::Applied(_, arguments) = &self.nodes[part.0 as usize] {
                pending.extend(arguments);
            }
            visit(self, part, &mut pending)?;
        }
        Ok(())
    }

    fn as_variable(&mut self, ty: TypeId) -> Option<&mut Variable> {
        match &mut self.nodes[ty.0 as usize] {
            Node::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    /// Makes two types equal, because of the text at `at`.
    pub(crate) fn unify(
        &mut self,
        found: TypeId,
        expected: TypeId,
        at: Span,
    ) -> Result<(), Conflict> {
        let (found, expected) = (self.find(found), self.find(expected));
        if found == expected {
            return Ok(());
        }
        self.count_step(0)?;
        match (
            &self.nodes[found.0 as usize],
            &self.nodes[expected.0 as usize],
        ) {
            (Node::Variable(Variable { rigid: None, .. }), _) => self.bind(found, expected, at),
            (_, Node::Variable(Variable { rigid: None, .. })) => self.bind(expected, found, at),
            (Node::Applied(a, left), Node::Applied(b, right)) if a == b => {
                let pairs: Vec<_> = left.iter().copied().zip(right.iter().copied()).collect();
                with_stack(|| {
                    pairs
                        .into_iter()
                        .try_for_each(|(left, right)| self.unify(left, right, at))
                })?;
                // Meeting the same two parts again then costs nothing.
                let (found, expected) = (self.find(found), self.find(expected));
                if found != expected && !self.transparent {
                    self.nodes[found.0 as usize] = Node::Link(expected);
                }
                Ok(())
            }
            _ if self.transparent => match (self.unfold(found)?, self.unfold(expected)?) {
                unfolded if unfolded == (found, expected) => Err(Conflict::Different),
                (found, expected) => with_stack(|| self.unify(found, expected, at)),
            },
            _ => Err(Conflict::Different),
        }
    }

    fn bind(&mut self, variable: TypeId, ty: TypeId, at: Span) -> Result<(), Conflict> {
        let Some(&mut Variable { level, is_data, .. }) = self.as_variable(variable) else {
            return Err(Conflict::Different);
        };
        self.walk(ty, |types, part, _| {
            if let Some(inner) = types.as_variable(part) {
                inner.level = inner.level.min(level);
            }
            if part == variable {
                Err(Conflict::Infinite)
            } else {
                Ok(())
            }
        })?;
        if is_data {
            self.require_data(ty, at)?;
        }
        self.nodes[variable.0 as usize] = Node::Link(ty);
        Ok(())
    }

    /// Requires `ty` to hold no function, because of the text at `at`.
    pub(crate) fn require_data(&mut self, ty: TypeId, at: Span) -> Result<(), Conflict> {
        use Constructor::{Argument, Class, Deq, Function, Named, Prop};
        let mut marked = Vec::new();
        let result = self.walk(ty, |types, part, pending| {
            match &mut types.nodes[part.0 as usize] {
                // A generic variable here is an argument of a named type, and those are walked too.
                Node::Variable(variable) => variable.is_data |= variable.level != GENERIC,
                Node::Applied(Function | Class | Deq | Prop | Argument, _) => {
                    return Err(Conflict::NotData(part));
                }
                &mut Node::Applied(Named(id), _)
                    if types.named[id.0 as usize].used_as_data.is_none() =>
                {
                    let named = &mut types.named[id.0 as usize];
                    named.used_as_data = Some(at);
                    marked.push(id);
                    pending.extend(named.definition.parts());
                }
                Node::Applied(..) | Node::Link(_) => {}
            }
            Ok(())
        });
        if result.is_err() {
            marked
                .into_iter()
                .for_each(|id| self.named[id.0 as usize].used_as_data = None);
        }
        result
    }

    /// Frees the variables of `ty` that belong to the `let` just left. Returns whether it has any.
    pub(crate) fn generalise(&mut self, ty: TypeId) -> Result<bool, Conflict> {
        let (level, mut is_polymorphic) = (self.level, false);
        self.walk(ty, |types, part, _| {
            if let Some(variable) = types
                .as_variable(part)
                .filter(|variable| variable.level > level)
            {
                variable.level = GENERIC;
                is_polymorphic = true;
            }
            Ok(())
        })?;
        Ok(is_polymorphic)
    }

    /// `ty` with a fresh variable for each generic one.
    pub(crate) fn instantiate(&mut self, ty: TypeId) -> Result<TypeId, Conflict> {
        self.copy(ty, &mut HashMap::new())
    }

    /// `ty` with `arguments` for the generic `variables`.
    pub(crate) fn substitute(
        &mut self,
        ty: TypeId,
        variables: &[TypeId],
        arguments: &[TypeId],
    ) -> Result<TypeId, Conflict> {
        self.copy(
            ty,
            &mut variables
                .iter()
                .copied()
                .zip(arguments.iter().copied())
                .collect(),
        )
    }

    /// Whether `variable` may stand only for data.
    pub(crate) fn is_data_variable(&self, variable: TypeId) -> bool {
        matches!(
            self.nodes[variable.0 as usize],
            Node::Variable(Variable { is_data: true, .. })
        )
    }

    fn copy(
        &mut self,
        ty: TypeId,
        copies: &mut HashMap<TypeId, TypeId>,
    ) -> Result<TypeId, Conflict> {
        let ty = self.find(ty);
        if let Some(&copy) = copies.get(&ty) {
            return Ok(copy);
        }
        // Entered before the parts are, so that a deep type counts on the way down.
        copies.insert(ty, ty);
        self.count_step(copies.len())?;
        let copy = match &self.nodes[ty.0 as usize] {
            &Node::Variable(Variable {
                level: GENERIC,
                is_data,
                ..
            }) => self.variable(is_data, None),
            Node::Applied(constructor, arguments) if !arguments.is_empty() => {
                let (constructor, mut arguments, mut is_changed) =
                    (*constructor, arguments.clone(), false);
                for argument in &mut arguments {
                    let original = self.find(*argument);
                    *argument = with_stack(|| self.copy(original, copies))?;
                    is_changed |= *argument != original;
                }
                if is_changed {
                    self.add(Node::Applied(constructor, arguments))
                } else {
                    ty
                }
            }
            _ => ty,
        };
        copies.insert(ty, copy);
        Ok(copy)
    }

    /// `ty`, or its representation if it is abstract.
    pub(crate) fn unfold(&mut self, ty: TypeId) -> Result<TypeId, Conflict> {
        let mut ty = self.find(ty);
        while let Some((Constructor::Named(id), arguments)) = self.view(ty)
            && let TypeDefinition::Abstract(representation) = self.named(id).definition
        {
            let (variables, arguments) = (self.named(id).variables.clone(), arguments.to_vec());
            ty = self.substitute(representation, &variables, &arguments)?;
        }
        Ok(self.find(ty))
    }

    /// As [`Types::unfold`], and a `data` type becomes the sum of its cases.
    pub(crate) fn representation(&mut self, mut ty: TypeId) -> Result<TypeId, Conflict> {
        for _ in 0..TYPE_SIZE {
            ty = self.unfold(ty)?;
            let Some((Constructor::Named(id), arguments)) = self.view(ty) else {
                return Ok(ty);
            };
            let (named, arguments) = (self.named(id).clone(), arguments.to_vec());
            let TypeDefinition::Data(cases) = named.definition else {
                return Ok(ty);
            };
            let sum = cases
                .into_iter()
                .map(|(_, case)| case)
                .rev()
                .reduce(|rest, case| self.apply(Constructor::Sum, &[case, rest]));
            ty = self.substitute(sum.unwrap_or(ty), &named.variables, &arguments)?;
        }
        Err(Conflict::TooLarge)
    }

    /// As [`Types::apply`], for a written type: what a container or a decider compares must be data.
    pub(crate) fn apply_checked(
        &mut self,
        constructor: Constructor,
        arguments: &[TypeId],
        at: Span,
    ) -> Result<TypeId, Conflict> {
        if matches!(
            constructor,
            Constructor::Bag | Constructor::Set | Constructor::Map | Constructor::Deq
        ) {
            self.require_data(arguments[0], at)?;
        }
        Ok(self.apply(constructor, arguments))
    }
}
