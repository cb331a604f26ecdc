//! Checks the declarations of a file in order, and those of values in particular.

use super::patterns::Binder;
use super::{Checked, Checker, Referent};
use crate::diagnostic::Diagnostic;
use crate::limits::REPORTED_ERRORS;
use crate::syntax::{self, Binding, Declaration, Name};
use crate::typed::{Body, Constructor, Expr, ExprKind, GlobalId, PatternKind, Primitive, TypeId};

impl Checker<'_> {
    pub(super) fn declarations(&mut self, declarations: &[Declaration]) -> Checked<()> {
        for declaration in declarations {
            let Err(error) = self.declaration(declaration) else {
                continue;
            };
            match declaration {
                _ if self.errors.len() + 1 >= REPORTED_ERRORS => return Err(error),
                Declaration::Definition(binding) => self.declare_broken(&binding.pattern),
                Declaration::Property(_) => {}
                // Going on would only report the consequences.
                _ => return Err(error),
            }
            self.errors.push(error);
        }
        Ok(())
    }

    /// Gives the names of a faulty definition every type, so that their uses raise no further errors.
    fn declare_broken(&mut self, pattern: &syntax::Pattern) {
        let mut pending = vec![pattern];
        while let Some(pattern) = pending.pop() {
            match &pattern.kind {
                syntax::PatternKind::Name(name) => {
                    let anything = self.spec.types.generic();
                    self.declare(name, Referent::Nil, anything);
                }
                syntax::PatternKind::Pair(first, second) => pending.extend([&**first, &**second]),
                syntax::PatternKind::Typed(inner, _) => pending.push(inner),
                _ => {}
            }
        }
    }

    fn declaration(&mut self, declaration: &Declaration) -> Checked<()> {
        match declaration {
            Declaration::Parameter {
                name,
                ty,
                assumption,
            } => {
                self.parameter(name, ty)?;
                if let Some(assumption) = assumption {
                    let assumption = self
                        .generalisable(|checker| checker.check_is(assumption, Constructor::Prop))?;
                    self.spec.assumptions.push(assumption);
                }
            }
            Declaration::TypeParameter { head, decider } => {
                self.type_parameter(head)?;
                if let Some((name, ty)) = decider {
                    self.parameter(name, ty)?;
                }
            }
            Declaration::Container { name, key, value } => {
                self.container(name, key, value.as_ref())?
            }
            Declaration::Import(names) => names.iter().for_each(|name| self.import(name)),
            Declaration::ImportTypes(names) => {
                for name in names {
                    if !self.scope.types.contains_key(&name.text) {
                        self.import_undefined(name);
                    }
                }
            }
            Declaration::Abbreviation(head, ty) => {
                let abbreviation = self.abbreviation(head, ty)?;
                self.scope
                    .types
                    .insert(head.name.text.clone(), abbreviation);
            }
            Declaration::Abstype(head, representation, bindings) => {
                self.abstype(head, representation, bindings)?
            }
            Declaration::Data(head, cases) => self.data(head, cases)?,
            Declaration::Variable(names, ty) => {
                let ty = self.scheme(ty)?;
                self.scope.binder_types.extend(
                    names
                        .iter()
                        .map(|name| (name.text.clone(), (ty, name.span))),
                );
            }
            Declaration::Constant(name, ty) => {
                let ty = self.scheme(ty)?;
                match Primitive::named(&name.text).filter(|_| self.in_library) {
                    Some(primitive) => self.declare(&name.text, Referent::Primitive(primitive), ty),
                    None => self.import(name),
                }
            }
            Declaration::Definition(binding) => self.definition(binding)?,
            Declaration::Message {
                direction,
                name,
                header,
                body,
            } => {
                self.message(*direction, name, header.as_ref(), body)?;
                if !header
                    .as_ref()
                    .is_some_and(|header| matches!(header.kind, syntax::ExprKind::Name(_)))
                {
                    self.claim_literal_header()?;
                }
            }
            Declaration::Include { file, arguments } => self.include(file, arguments)?,
            Declaration::Property(property) => self.property(property)?,
            Declaration::Assume(names) => {
                let assumptions = self.propositions(names)?;
                self.spec.assumptions.extend(assumptions);
            }
            Declaration::Guarantee(names) => {
                let guarantees = self.propositions(names)?;
                self.spec.guarantees.extend(guarantees);
            }
            Declaration::Mention(names) => {
                if let Some(name) = names.iter().find(|name| {
                    !self.scope.values.contains_key(&name.text)
                        && !self.scope.types.contains_key(&name.text)
                }) {
                    return Err(self.unknown_name(&name.text, name.span));
                }
            }
            Declaration::Main(main) => self.main(main)?,
        }
        Ok(())
    }

    /// A written type whose variables each use may replace.
    fn scheme(&mut self, written: &syntax::Type) -> Checked<TypeId> {
        let ty = self.generalisable(|checker| checker.written_type(written))?;
        self.at(written.span, |types| types.generalise(ty))?;
        Ok(ty)
    }

    fn import(&mut self, name: &Name) {
        match self.spec.importable(&name.text) {
            Some(value) => drop(self.scope.values.insert(name.text.clone(), value)),
            None => self.import_undefined(name),
        }
    }

    fn import_undefined(&mut self, name: &Name) {
        self.scope.undefined.insert(name.text.clone(), name.span);
        self.spec.warnings.push((
            name.span,
            format!(
                "`{}` is not in the library, so it cannot be used",
                name.text
            ),
        ));
    }

    /// Refuses a second parameter of this name, which a configuration could not tell from the first.
    pub(super) fn claim_parameter(&mut self, name: &Name) -> Checked<()> {
        match self.scope.parameters.insert(name.text.clone(), name.span) {
            None => Ok(()),
            Some(earlier) => Err(Diagnostic::error(format!(
                "the parameter `{}` is declared twice",
                name.text
            ))
            .label(name.span, "again here")
            .secondary(earlier, "first here")),
        }
    }

    fn parameter(&mut self, name: &Name, written: &syntax::Type) -> Checked<()> {
        self.claim_parameter(name)?;
        let ty = self.closed_type(written)?;
        let body = match self
            .scope
            .arguments
            .as_mut()
            .map(|arguments| arguments.values.remove(&name.text))
        {
            None => Body::Parameter,
            Some(None) => Body::Unbound,
            Some(Some((_, value))) => Body::Value(
                self.coerce(value, ty)
                    .map_err(|error| error.secondary(written.span, "the parameter's type"))?,
            ),
        };
        let global = self.add_definition(name, ty, body);
        self.declare(&name.text, Referent::Global(global), ty);
        Ok(())
    }

    pub(super) fn definition(&mut self, binding: &Binding) -> Checked<()> {
        let next = GlobalId(self.spec.definitions.len());
        let (pattern, binders, value) = self.binding(binding, |_| Referent::Global(next))?;
        let (ty, span) = (pattern.ty, binding.pattern.span);
        self.at(span, |types| types.generalise(ty))?;
        let body = if binding.is_recursive {
            Body::Recursive(value)
        } else {
            Body::Value(value)
        };
        if let (PatternKind::Bind(_), [binder]) = (&pattern.kind, &binders[..]) {
            let global = self.add_definition(&binder.name, ty, body);
            self.declare(&binder.name.text, Referent::Global(global), ty);
            return Ok(());
        }
        // The tuple is computed once, and each name takes its part of it.
        let whole = self.add_definition(
            &Name {
                text: "tuple".into(),
                span,
            },
            ty,
            body,
        );
        for Binder {
            name,
            local,
            ty: part_type,
        } in binders
        {
            let whole = Expr {
                kind: ExprKind::Global(whole),
                ty,
                span,
            };
            let part = Expr {
                kind: ExprKind::Local(local),
                ty: part_type,
                span: name.span,
            };
            let value = Expr {
                kind: ExprKind::Let(pattern.clone(), whole.into(), part.into()),
                ty: part_type,
                span,
            };
            let global = self.add_definition(&name, part_type, Body::Value(value));
            self.declare(name.text, Referent::Global(global), part_type);
        }
        Ok(())
    }

    fn main(&mut self, written: &syntax::Expr) -> Checked<()> {
        let directed = self.constant(Constructor::Interface);
        let ty = self.apply(Constructor::Class, &[directed]);
        let main = self.generalisable(|checker| {
            let main = checker.infer(written)?;
            checker.coerce(main, ty).map_err(|error| {
                error.help(
                    "`main` must observe directed messages, which `m'send` and `m'broadcast` make",
                )
            })
        })?;
        let name = Name {
            text: "main".into(),
            span: written.span,
        };
        self.scope.main = Some(self.add_definition(&name, ty, Body::Value(main)));
        Ok(())
    }
}
