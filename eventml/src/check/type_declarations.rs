//! Checks the declarations of types: abbreviations, parameters, `abstype`, `data`, `[set]` and `[map]`.

use super::errors::count;
use super::{Checked, Checker, Referent, TypeName};
use crate::diagnostic::Diagnostic;
use crate::limits::NESTING;
use crate::syntax::{self, Binding, Name, TypeHead};
use crate::typed::{Constructor, DataCase, NamedId, Primitive, TypeDefinition, TypeId};

impl Checker<'_> {
    /// Runs `check` with the variables of `head` in scope, and then makes them generic.
    fn with_variables<T>(
        &mut self,
        head: &TypeHead,
        check: impl FnOnce(&mut Self, &[TypeId]) -> Checked<T>,
    ) -> Checked<(Vec<TypeId>, T)> {
        let variables: Vec<TypeId> = self.generalisable(|checker| {
            Ok(head
                .variables
                .iter()
                .map(|name| checker.spec.types.rigid(&name.text))
                .collect())
        })?;
        let result = self.generalisable(|checker| {
            head.variables
                .iter()
                .zip(&variables)
                .for_each(|(name, &variable)| checker.type_variables.push(&name.text, variable));
            check(checker, &variables)
        })?;
        for &variable in &variables {
            self.at(head.name.span, |types| types.generalise(variable))?;
        }
        Ok((variables, result))
    }

    pub(super) fn abbreviation(&mut self, head: &TypeHead, ty: &syntax::Type) -> Checked<TypeName> {
        let (variables, ty) = self.with_variables(head, |checker, _| checker.closed_type(ty))?;
        Ok(TypeName::Abbreviation(variables, ty))
    }

    /// Brings a new type into scope, and returns it applied to its own variables.
    fn declare_type(
        &mut self,
        name: &Name,
        variables: &[TypeId],
        definition: TypeDefinition,
    ) -> (NamedId, TypeId) {
        let id = self
            .spec
            .types
            .declare(&name.text, name.span, variables.to_vec(), definition);
        self.scope.types.insert(
            name.text.clone(),
            TypeName::Constructor(Constructor::Named(id), variables.len()),
        );
        (id, self.apply(Constructor::Named(id), variables))
    }

    pub(super) fn type_parameter(&mut self, head: &TypeHead) -> Checked<()> {
        let name = &head.name;
        self.claim_parameter(name)?;
        let definition = match self
            .scope
            .arguments
            .as_mut()
            .map(|arguments| arguments.types.remove(&name.text))
        {
            None => TypeDefinition::Parameter,
            Some(None) => TypeDefinition::Unbound,
            Some(Some((given, abbreviation))) => {
                if given.variables != head.variables.len() {
                    return Err(Diagnostic::error(format!(
                        "the type `{}` takes {}",
                        name.text,
                        count(head.variables.len(), "argument")
                    ))
                    .label(given.span, format!("here it has {}", given.variables))
                    .secondary(name.span, "declared here"));
                }
                self.scope.types.insert(name.text.clone(), abbreviation);
                return Ok(());
            }
        };
        let is_configured = matches!(definition, TypeDefinition::Parameter);
        let (_, (id, _)) = self.with_variables(head, |checker, variables| {
            Ok(checker.declare_type(name, variables, definition))
        })?;
        self.spec
            .type_parameters
            .extend(is_configured.then_some(id));
        Ok(())
    }

    pub(super) fn abstype(
        &mut self,
        head: &TypeHead,
        representation: &syntax::Type,
        bindings: &[Binding],
    ) -> Checked<()> {
        let (variables, representation) =
            self.with_variables(head, |checker, _| checker.closed_type(representation))?;
        let (_, itself) = self.declare_type(
            &head.name,
            &variables,
            TypeDefinition::Abstract(representation),
        );
        let conversions = [
            ("abs", representation, itself),
            ("rep", itself, representation),
        ]
        .map(|(prefix, from, to)| {
            let name = format!("{prefix}_{}", head.name.text);
            let hidden = self.scope.values.remove(&name);
            let ty = self.spec.types.function(&[from], to);
            self.declare(&name, Referent::Primitive(Primitive::Identity), ty);
            (name, hidden)
        });
        bindings
            .iter()
            .try_for_each(|binding| self.definition(binding))?;
        for (name, hidden) in conversions {
            self.scope.values.remove(&name);
            self.scope.values.extend(hidden.map(|value| (name, value)));
        }
        Ok(())
    }

    pub(super) fn data(&mut self, head: &TypeHead, cases: &[(Name, syntax::Type)]) -> Checked<()> {
        // The cases are nested sums, so each is one level deeper than the last.
        if let Some((name, _)) = cases.get(NESTING) {
            return Err(Diagnostic::error(format!(
                "a `data` type may have at most {NESTING} cases"
            ))
            .label(name.span, "one too many"));
        }
        let (_, (id, itself, carried)) = self.with_variables(head, |checker, variables| {
            let (id, itself) =
                checker.declare_type(&head.name, variables, TypeDefinition::Data(Vec::new()));
            let carried = cases
                .iter()
                .map(|(name, ty)| Ok((name.text.clone(), checker.closed_type(ty)?)));
            Ok((id, itself, carried.collect::<Checked<Vec<_>>>()?))
        })?;
        self.at(head.name.span, |types| {
            types.define(id, TypeDefinition::Data(carried.clone()))
        })?;
        let boolean = self.constant(Constructor::Bool);
        for (index, (name, value)) in carried.into_iter().enumerate() {
            let case = DataCase {
                data: id,
                index,
                cases: cases.len(),
            };
            for (prefix, primitive, from, to) in [
                ("", Primitive::Construct(case), value, itself),
                ("is_", Primitive::Is(case), itself, boolean),
                ("get_", Primitive::Get(case), itself, value),
            ] {
                let ty = self.spec.types.function(&[from], to);
                self.declare(
                    format!("{prefix}{name}"),
                    Referent::Primitive(primitive),
                    ty,
                );
            }
        }
        Ok(())
    }

    /// A `[set]` or `[map]` parameter is the library's `Set` or `Map` under names of its own.
    pub(super) fn container(
        &mut self,
        name: &Name,
        key: &syntax::Type,
        value: Option<&syntax::Type>,
    ) -> Checked<()> {
        self.claim_parameter(name)?;
        if let Some(arguments) = &mut self.scope.arguments {
            arguments.values.remove(&name.text);
        }
        let (span, key) = (key.span, self.closed_type(key)?);
        self.at(span, |types| types.require_data(key, span))?;
        let boolean = self.constant(Constructor::Bool);
        let (kind, whole, operations) = match value {
            Some(value) => {
                let (value, unit) = (self.closed_type(value)?, self.constant(Constructor::Unit));
                let (map, found) = (
                    self.apply(Constructor::Map, &[key, value]),
                    self.apply(Constructor::Sum, &[value, unit]),
                );
                (
                    "map",
                    map,
                    vec![
                        ("empty", "map-empty", vec![], map),
                        ("isEmpty", "map-null", vec![map], boolean),
                        ("eqKey", "op=", vec![], self.apply(Constructor::Deq, &[key])),
                        ("inDom", "map-member", vec![key, map], boolean),
                        ("find", "map-find", vec![key, map], found),
                        ("add", "map-add'", vec![key, value, map], map),
                        ("update", "map-put", vec![key, value, map], map),
                        ("remove", "map-remove", vec![key, map], map),
                    ],
                )
            }
            None => {
                let set = self.apply(Constructor::Set, &[key]);
                (
                    "set",
                    set,
                    vec![
                        ("empty", "set-empty", vec![], set),
                        ("isEmpty", "set-null", vec![set], boolean),
                        ("member", "set-member", vec![key, set], boolean),
                        ("singleton", "set-singleton", vec![key], set),
                        ("add", "set-add", vec![key, set], set),
                        ("union", "set-union", vec![set, set], set),
                        ("remove", "set-remove", vec![key, set], set),
                    ],
                )
            }
        };
        self.scope.types.insert(
            format!("{}'{kind}", name.text),
            TypeName::Abbreviation(Vec::new(), whole),
        );
        for (suffix, library_name, parameters, result) in operations {
            let ty = self.spec.types.function(&parameters, result);
            self.declare(
                format!("{}'{suffix}", name.text),
                self.spec.library[library_name].referent,
                ty,
            );
        }
        Ok(())
    }
}
