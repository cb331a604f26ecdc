//! Follows `include`. The included file is checked afresh each time, with its parameters standing
//! for what the `include` binds, so the result is one flat specification.

use std::collections::HashMap;

use super::{Checked, Checker, Referent, Scope, TypeName};
use crate::diagnostic::Diagnostic;
use crate::limits::{INCLUDE_DEPTH, INCLUDES, with_stack};
use crate::source::{Source, Span};
use crate::syntax::{Argument, Name};
use crate::typed::{Body, Expr, GlobalId, TypeDefinition};

/// The bindings of an `include` that no parameter has taken yet.
#[derive(Default)]
pub(super) struct Arguments {
    pub values: HashMap<String, (Span, Expr)>,
    pub types: HashMap<String, (GivenType, TypeName)>,
}

/// The left side of `type K = T`.
pub(super) struct GivenType {
    pub span: Span,
    pub variables: usize,
}

impl Checker<'_> {
    pub(super) fn include(&mut self, file: &Name, arguments: &[Argument]) -> Checked<()> {
        let source = self.read(file)?;
        let arguments = self.arguments(arguments)?;
        let earlier_errors = self.errors.len();
        let scope = with_stack(|| self.file(source, Some(arguments)));
        let show_include = |error: Diagnostic| match error
            .labels
            .iter()
            .any(|label| label.span.file == file.span.file)
        {
            true => error,
            false => error.secondary(file.span, "included here"),
        };
        let errors = self.errors.split_off(earlier_errors);
        self.errors.extend(errors.into_iter().map(show_include));
        let scope = scope.map_err(show_include)?;
        refuse_unused_arguments(&scope, file)?;
        let main = scope.main.ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no `main`", file.text))
                .label(file.span, "an include gives only the file's `main`")
        })?;
        if let Some((name, span, keyword)) = self.first_unbound(main, &scope) {
            return Err(Diagnostic::error(format!(
                "this `include` does not bind the parameter `{name}`"
            ))
            .label(file.span, "the file's `main` depends on it")
            .secondary(span, "declared here")
            .help(format!(
                "add `{keyword}{name} = ...` to the bindings after `where`"
            )));
        }
        let name = format!("{}_main", scope.name.as_ref().unwrap_or(&file.text));
        self.declare(
            name,
            Referent::Global(main),
            self.spec.definitions[main.0].ty,
        );
        Ok(())
    }

    /// A parameter of the file with this `scope` that its `main` needs and lacks, with the keyword that binds it.
    fn first_unbound(&self, main: GlobalId, scope: &Scope) -> Option<(&str, Span, &str)> {
        let (spec, needed) = (&self.spec, self.spec.dependencies(main));
        let values = needed
            .definitions
            .iter()
            .map(|global| &spec.definitions[global.0]);
        let values = values
            .filter(|value| matches!(value.body, Body::Unbound))
            .map(|value| (&*value.name, value.span, ""));
        let bodies = needed
            .messages
            .iter()
            .map(|message| spec.messages[message.0].body)
            .collect();
        let types = spec
            .types
            .named_in(bodies)
            .into_iter()
            .map(|id| spec.types.named(id));
        let types = types
            .filter(|ty| matches!(ty.definition, TypeDefinition::Unbound))
            .map(|ty| (&*ty.name, ty.span, "type "));
        values
            .chain(types)
            .find(|&(name, span, _)| scope.parameters.get(name) == Some(&span))
    }

    fn read(&mut self, file: &Name) -> Checked<Source> {
        let refuse = |title: String| Diagnostic::error(title).label(file.span, "included here");
        let sources = &self.spec.sources;
        let source = self.includes.read(sources.get(file.span.file), &file.text);
        let source =
            source.map_err(|why| refuse(format!("cannot include `{}`: {why}", file.text)))?;
        let open = self.open_files.iter().map(|&open| sources.get(open));
        let cycle: Vec<_> = open
            .skip_while(|open| open.name != source.name)
            .map(Source::file_name)
            .collect();
        if !cycle.is_empty() {
            return Err(refuse(format!(
                "a file includes itself: {} -> {}",
                cycle.join(" -> "),
                source.file_name()
            )));
        }
        if self.open_files.len() > INCLUDE_DEPTH {
            return Err(refuse(format!(
                "includes may nest at most {INCLUDE_DEPTH} deep"
            )));
        }
        self.included_files += 1;
        if self.included_files > INCLUDES {
            return Err(refuse(format!(
                "a specification may have at most {INCLUDES} includes, nested ones counted"
            )));
        }
        Ok(source)
    }

    fn arguments(&mut self, written: &[Argument]) -> Checked<Arguments> {
        let mut arguments = Arguments::default();
        for argument in written {
            let (name, is_repeat) = match argument {
                Argument::Value(name, value) => {
                    let value = self.generalisable(|checker| checker.infer(value))?;
                    (
                        name,
                        arguments
                            .values
                            .insert(name.text.clone(), (name.span, value))
                            .is_some(),
                    )
                }
                Argument::Type(head, ty) => {
                    let given = GivenType {
                        span: head.name.span,
                        variables: head.variables.len(),
                    };
                    (
                        &head.name,
                        arguments
                            .types
                            .insert(
                                head.name.text.clone(),
                                (given, self.abbreviation(head, ty)?),
                            )
                            .is_some(),
                    )
                }
            };
            if is_repeat {
                return Err(Diagnostic::error(format!("`{}` is bound twice", name.text))
                    .label(name.span, "again here"));
            }
        }
        Ok(arguments)
    }
}

fn refuse_unused_arguments(scope: &Scope, file: &Name) -> Checked<()> {
    let Some(Arguments { values, types }) = &scope.arguments else {
        return Ok(());
    };
    let values = values
        .iter()
        .map(|(name, (span, _))| (*span, name, "value"));
    let types = types
        .iter()
        .map(|(name, (given, _))| (given.span, name, "type"));
    let Some((span, name, kind)) = values.chain(types).min() else {
        return Ok(());
    };
    let error = Diagnostic::error(format!("`{}` has no {kind} parameter `{name}`", file.text))
        .label(span, "bound here");
    Err(match scope.parameters.contains_key(name) {
        true => error.help("a type is bound with `type K = T`, and a value with `x = e`"),
        false => error.suggest(name, scope.parameters.keys().map(String::as_str)),
    })
}
