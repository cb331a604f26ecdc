//! A checked specification.

use std::collections::{BTreeSet, HashMap};

use bisim_ir::Program;

use crate::check::{self, Value};
use crate::config::Config;
use crate::diagnostic::Error;
use crate::link::Configured;
use crate::source::{Source, Sources, Span};
use crate::typed::{
    Body, Combinator, Definition, Expr, ExprKind, GlobalId, Header, LocalId, Message, MessageId,
    NamedId, Primitive, Property, Sending, Types,
};

/// Finds the files that a specification includes.
pub trait Includes {
    /// The file that `include name` means in `includer`: `name.esh`, in the same folder. One file
    /// must always get the same [`Source::name`]. An error says why it cannot be read.
    fn read(&self, includer: &Source, name: &str) -> Result<Source, String>;
}

/// For a specification that stands alone.
#[derive(Clone, Copy, Debug)]
pub struct NoIncludes;

impl Includes for NoIncludes {
    fn read(&self, _: &Source, _: &str) -> Result<Source, String> {
        Err("there are no other files".into())
    }
}

/// The files of one folder.
impl Includes for Vec<Source> {
    fn read(&self, _: &Source, name: &str) -> Result<Source, String> {
        let wanted = format!("{name}.esh");
        let found = self.iter().find(|source| source.file_name() == wanted);
        found
            .cloned()
            .ok_or_else(|| format!("there is no {wanted}"))
    }
}

/// A specification that has been parsed and type-checked, with all that it includes.
#[derive(Debug, Default)]
pub struct Spec {
    pub(crate) name: Option<String>,
    pub(crate) sources: Sources,
    /// Just after the last token of the outermost file.
    pub(crate) end: Option<Span>,
    pub(crate) types: Types,
    pub(crate) type_parameters: Vec<NamedId>,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) local_names: Vec<String>,
    pub(crate) library: HashMap<String, Value>,
    pub(crate) messages: Vec<Message>,
    pub(crate) properties: Vec<Property>,
    pub(crate) assumptions: Vec<Expr>,
    pub(crate) guarantees: Vec<Expr>,
    pub(crate) main: Option<GlobalId>,
    pub(crate) warnings: Vec<(Span, String)>,
}

/// Something that a configuration supplies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter<'s> {
    /// Its name.
    pub name: &'s str,
    /// Its type as it would be written; `Type` if it is itself a type.
    pub ty: String,
    /// Where it is declared.
    pub span: Span,
}

/// What a definition mentions, directly or not.
#[derive(Clone, Debug, Default)]
pub struct Dependencies {
    /// The definition itself and the others. In this order, each comes after those that it mentions.
    pub definitions: BTreeSet<GlobalId>,
    /// The messages that are received or sent. A parameter that is the header of one is a definition above.
    pub messages: BTreeSet<MessageId>,
}

impl Spec {
    /// Parses and type-checks `source`.
    pub fn check(source: Source, includes: &dyn Includes) -> Result<Spec, Error> {
        check::check(source, includes)
    }

    /// The program that runs `main` with the parameters of `config`.
    pub fn link(&self, config: &Config) -> Result<Program, Error> {
        self.configure(config)?.lower()
    }

    /// The first half of [`Spec::link`]: checks `config` against the parameters.
    pub fn configure(&self, config: &Config) -> Result<Configured<'_>, Error> {
        Configured::new(self, config)
    }

    /// The same, for work on single classes: `config` may lack any parameter, and there may be no `main`.
    pub fn configure_partly(&self, config: &Config) -> Result<Configured<'_>, Error> {
        Configured::for_main(self, None, config)
    }

    /// The name on the `specification` line.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The types and values that a configuration supplies, in the order of their declarations.
    pub fn parameters(&self) -> Vec<Parameter<'_>> {
        let types = self.type_parameters.iter().map(|&id| self.types.named(id));
        let types = types.map(|named| Parameter {
            name: &named.name,
            ty: "Type".into(),
            span: named.span,
        });
        let values = self
            .definitions
            .iter()
            .filter(|definition| matches!(definition.body, Body::Parameter));
        let values = values.map(|value| Parameter {
            name: &value.name,
            ty: self.types.display(value.ty),
            span: value.span,
        });
        let mut parameters: Vec<_> = types.chain(values).collect();
        parameters.sort_by_key(|parameter| parameter.span);
        parameters
    }

    /// The declared messages. [`Types::display`] shows the type of a body.
    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    /// The invariants and other claims about classes.
    pub fn properties(&self) -> &[Property] {
        &self.properties
    }

    /// The definition that is the program, if there is one.
    pub fn main(&self) -> Option<GlobalId> {
        self.main
    }

    /// What is allowed but may surprise, each as `file:line:column: remark`.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings
            .iter()
            .map(|(span, remark)| format!("{}: {remark}", self.sources.position(*span)))
            .collect()
    }

    /// The propositions that `assume` names, and those that constrain parameters.
    pub fn assumptions(&self) -> &[Expr] {
        &self.assumptions
    }

    /// The propositions that `guarantee` names.
    pub fn guarantees(&self) -> &[Expr] {
        &self.guarantees
    }

    /// Every top-level name, the library's first.
    pub fn definitions(&self) -> &[Definition] {
        &self.definitions
    }

    /// The name of a local as written, unless a configuration binds it.
    pub fn local_name(&self, local: LocalId) -> Option<&str> {
        self.local_names.get(local.0).map(String::as_str)
    }

    /// What each [`TypeId`](crate::typed::TypeId) stands for.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The files that spans refer to.
    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    /// What `import name` means. Names that end in a quote are the library's own.
    pub(crate) fn importable(&self, name: &str) -> Option<Value> {
        self.library
            .get(name)
            .copied()
            .filter(|_| !name.ends_with('\''))
    }

    /// What `root` mentions, directly or not.
    pub fn dependencies(&self, root: GlobalId) -> Dependencies {
        let mut found = Dependencies::default();
        let mut pending = vec![root];
        while let Some(global) = pending.pop() {
            if !found.definitions.insert(global) {
                continue;
            }
            for expr in self.definitions[global.0]
                .body
                .expr()
                .into_iter()
                .flat_map(Expr::descendants)
            {
                match expr.kind {
                    ExprKind::Global(other) => pending.push(other),
                    ExprKind::Class(Combinator::Base(message) | Combinator::From(message), _)
                    | ExprKind::Primitive(
                        Primitive::Message(message) | Primitive::Send(Sending { message, .. }),
                    ) => {
                        found.messages.insert(message);
                        if let Header::Parameter(header) = self.messages[message.0].header {
                            pending.push(header);
                        }
                    }
                    _ => {}
                }
            }
        }
        found
    }
}
