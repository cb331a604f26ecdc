//! Gives a specification the parameters of a configuration.

mod headers;
mod values;

use std::collections::HashMap;
use std::sync::Arc;

use bisim_ir::{HeaderTable, Program, with_deep_stack};

pub(crate) use headers::check_literal_headers;

use crate::check::header_text;
use crate::config::Config;
use crate::diagnostic::{Diagnostic, Error, did_you_mean};
use crate::limits::REPORTED_ERRORS;
use crate::lower;
use crate::source::{Sources, Span};
use crate::spec::{Dependencies, Spec};
use crate::typed::{Body, Expr, GlobalId, Header, MessageId, TypeDefinition, Types};
use values::Values;

/// A specification whose parameters have values of the right types.
#[derive(Debug)]
pub struct Configured<'s> {
    pub(crate) spec: &'s Spec,
    /// The specification's files, and the configuration.
    pub(crate) sources: Sources,
    /// The definition that has all that it needs.
    pub(crate) main: Option<GlobalId>,
    pub(crate) needed: Dependencies,
    types: Types,
    arguments: HashMap<GlobalId, Expr>,
    headers: Vec<Option<Arc<str>>>,
    table: HeaderTable,
}

impl<'s> Configured<'s> {
    pub(crate) fn new(spec: &'s Spec, config: &Config) -> Result<Self, Error> {
        let Some(main) = spec.main else {
            let error =
                Diagnostic::error("this specification has no `main`, so there is nothing to run");
            let error = spec.end.into_iter().fold(error, |error, end| {
                error.label(end, "expected `main` after this")
            });
            return Err(Error::new(&spec.sources, vec![error]));
        };
        Self::for_main(spec, Some(main), config)
    }

    pub(crate) fn for_main(
        spec: &'s Spec,
        main: Option<GlobalId>,
        config: &Config,
    ) -> Result<Self, Error> {
        let mut configured = Self {
            spec,
            sources: spec.sources.clone(),
            main,
            needed: main.map(|main| spec.dependencies(main)).unwrap_or_default(),
            types: spec.types.clone(),
            arguments: HashMap::new(),
            headers: Vec::new(),
            table: HeaderTable::default(),
        };
        match with_deep_stack(|| configured.supply(config)) {
            Ok(()) => Ok(configured),
            Err(errors) => Err(Error::new(&configured.sources, errors)),
        }
    }

    /// The program that runs `main`.
    pub fn lower(&self) -> Result<Program, Error> {
        with_deep_stack(|| lower::program(self))
            .map_err(|error| Error::new(&self.sources, vec![error]))
    }

    /// The specification.
    pub fn spec(&self) -> &'s Spec {
        self.spec
    }

    /// The specification's types, in which a configured parameter is abstract.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The value of a parameter, if the configuration gives one. All that `main` depends on have one.
    pub fn argument(&self, parameter: GlobalId) -> Option<&Expr> {
        self.arguments.get(&parameter)
    }

    /// The header of a message, if it is known. All that `main` depends on have one.
    pub fn header(&self, message: MessageId) -> Option<&Arc<str>> {
        self.headers[message.0].as_ref()
    }

    /// The type of the body of each known header.
    pub fn header_table(&self) -> &HeaderTable {
        &self.table
    }

    fn supply(&mut self, config: &Config) -> Result<(), Vec<Diagnostic>> {
        let spec = self.spec;
        all(self.missing(config).map(Err::<(), _>))?;
        let mut values = Values::new(
            spec,
            &mut self.types,
            self.sources.add(config.source().clone()),
        );
        let types = spec
            .type_parameters
            .iter()
            .filter_map(|&id| Some((id, config.parameter(&spec.types.named(id).name)?)));
        all(types.map(|(id, given)| values.define_type(id, &given.value)))?;
        let arguments = value_parameters(spec).filter_map(|global| {
            let declared = &spec.definitions[global.0];
            let value = values.argument(declared, &config.parameter(&declared.name)?.value);
            Some(value.map(|value| (global, value)))
        });
        self.arguments = all(arguments)?.into_iter().collect();
        self.headers =
            all((0..spec.messages.len()).map(|index| self.configured_header(MessageId(index))))?;
        self.table = headers::table(spec, &self.types, &self.headers, &self.needed.messages)
            .map_err(|error| vec![error])?;
        Ok(())
    }

    /// The header of a message, unless the configuration leaves it open, as it may for one that is not needed.
    fn configured_header(&self, id: MessageId) -> Result<Option<Arc<str>>, Diagnostic> {
        let message = &self.spec.messages[id.0];
        let text = match &message.header {
            Header::Literal(text) => Some(Ok(text.clone())),
            Header::Parameter(global) => self.arguments.get(global).map(header_text),
        };
        let text = text
            .transpose()
            .map_err(|error| error.secondary(message.span, "the header of this message"))?;
        Ok(text.map(Arc::from))
    }

    /// An error for each parameter that is needed and not given.
    fn missing<'a>(&self, config: &'a Config) -> impl Iterator<Item = Diagnostic> + use<'a, 's> {
        let spec = self.spec;
        let is_given = |name: &str| config.parameter(name).is_some();
        let mut missing: Vec<(Span, &str, String)> = Vec::new();
        let mut used_types: Vec<_> = self
            .needed
            .messages
            .iter()
            .map(|message| spec.messages[message.0].body)
            .collect();
        for global in value_parameters(spec) {
            let declared = &spec.definitions[global.0];
            if is_given(&declared.name) {
                used_types.push(declared.ty);
            } else if self.needed.definitions.contains(&global) {
                missing.push((
                    declared.span,
                    &declared.name,
                    values::example(&spec.types, declared.ty),
                ));
            }
        }
        for named in spec
            .types
            .named_in(used_types)
            .into_iter()
            .map(|id| spec.types.named(id))
        {
            if matches!(named.definition, TypeDefinition::Parameter) && !is_given(&named.name) {
                missing.push((named.span, &named.name, "TYPE(Int)".into()));
            }
        }
        missing.sort();
        missing.into_iter().map(move |(span, name, example)| {
            let place = match config.source().name.as_str() {
                "" => "a configuration (.emlc)",
                file => file,
            };
            let error = Diagnostic::error(format!("the parameter `{name}` has no value"))
                .label(span, "the program needs it")
                .help(format!(
                    "give it under `%parameters` in {place}, like this:\n{name} : {example}"
                ));
            let declared = spec.parameters();
            let given = config.parameters().iter().map(|given| given.name.as_str());
            match did_you_mean(name, given)
                .filter(|near| declared.iter().all(|parameter| parameter.name != *near))
            {
                Some(near) => error.help(format!("is `{near}` there a misspelling of it?")),
                None => error,
            }
        })
    }
}

fn value_parameters(spec: &Spec) -> impl Iterator<Item = GlobalId> {
    let globals = (0..spec.definitions.len()).map(GlobalId);
    globals.filter(|global| matches!(spec.definitions[global.0].body, Body::Parameter))
}

/// Every result, or the first few errors.
fn all<T>(results: impl Iterator<Item = Result<T, Diagnostic>>) -> Result<Vec<T>, Vec<Diagnostic>> {
    let mut values = Vec::new();
    let errors = results.filter_map(|result| result.map(|value| values.push(value)).err());
    let errors: Vec<_> = errors.take(REPORTED_ERRORS).collect();
    if errors.is_empty() {
        Ok(values)
    } else {
        Err(errors)
    }
}
