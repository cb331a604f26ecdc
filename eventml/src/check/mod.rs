//! Resolves names and infers types, turning the syntax of a file into a [`Spec`].

mod classes;
mod declarations;
mod errors;
mod expressions;
mod include;
mod messages;
mod patterns;
mod properties;
mod type_declarations;

use std::collections::HashMap;

pub(crate) use errors::{conflict_error, wrong_type_arguments};
pub(crate) use messages::header_text;

use crate::diagnostic::{Diagnostic, Error};
use crate::limits::SOURCE_BYTES;
use crate::link::check_literal_headers;
use crate::source::{FileId, Source, Span};
use crate::spec::{Includes, Spec};
use crate::syntax::{self, Name};
use crate::typed::{
    Body, Combinator, Constructor, Definition, ExprKind, GlobalId, Literal, LocalId, MessageId,
    Primitive, TypeId,
};
use crate::types::BUILT_IN;

const LIBRARY: &str = include_str!("../library.esh");

/// The words of the library that need no `import`. Its operators need none either.
const PRELUDE: [&str; 13] = [
    "true", "false", "nil", "inl", "inr", "fst", "snd", "isl", "not", "eqof", "location", "before",
    "l-before",
];

pub(crate) type Checked<T> = Result<T, Diagnostic>;

/// A name in scope.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Value {
    referent: Referent,
    pub ty: TypeId,
    is_polymorphic: bool,
}

#[derive(Clone, Copy, Debug)]
enum Referent {
    Local(LocalId),
    Global(GlobalId),
    Primitive(Primitive),
    Class(Combinator),
    Bool(bool),
    Nil,
}

impl Value {
    pub fn expr_kind(self) -> ExprKind {
        match self.referent {
            Referent::Local(local) => ExprKind::Local(local),
            Referent::Global(global) => ExprKind::Global(global),
            Referent::Primitive(primitive) => ExprKind::Primitive(primitive),
            Referent::Class(combinator) => ExprKind::Class(combinator, Vec::new()),
            Referent::Bool(value) => ExprKind::Literal(Literal::Bool(value)),
            Referent::Nil => ExprKind::List(Vec::new()),
        }
    }
}

/// A type name in scope.
#[derive(Clone)]
enum TypeName {
    Constructor(Constructor, usize),
    /// Generic variables, and a type made of them.
    Abbreviation(Vec<TypeId>, TypeId),
}

/// What the declarations of one file have brought into scope so far.
#[derive(Default)]
struct Scope {
    /// The name on the `specification` line.
    name: Option<String>,
    values: HashMap<String, Value>,
    types: HashMap<String, TypeName>,
    /// Names that are declared or imported but have no definition, which is an error only if they are used.
    undefined: HashMap<String, Span>,
    /// The types that `variable` has fixed for binders, and where.
    binder_types: HashMap<String, (TypeId, Span)>,
    literal_headers: HashMap<String, MessageId>,
    parameters: HashMap<String, Span>,
    /// What the `include` of this file binds; `None` in the outermost file.
    arguments: Option<include::Arguments>,
    main: Option<GlobalId>,
}

/// Names that go out of scope in the reverse of the order in which they came.
struct Stack<T> {
    by_name: HashMap<String, Vec<T>>,
    order: Vec<String>,
}

impl<T> Default for Stack<T> {
    fn default() -> Self {
        Self {
            by_name: HashMap::new(),
            order: Vec::new(),
        }
    }
}

impl<T: Copy> Stack<T> {
    fn get(&self, name: &str) -> Option<T> {
        self.by_name.get(name)?.last().copied()
    }

    fn push(&mut self, name: &str, value: T) {
        self.by_name.entry(name.into()).or_default().push(value);
        self.order.push(name.into());
    }

    fn len(&self) -> usize {
        self.order.len()
    }

    fn truncate(&mut self, len: usize) {
        for name in self.order.drain(len..) {
            self.by_name.get_mut(&name).and_then(Vec::pop);
        }
    }
}

struct Checker<'i> {
    spec: Spec,
    includes: &'i dyn Includes,
    scope: Scope,
    locals: Stack<Value>,
    type_variables: Stack<TypeId>,
    /// The names whose values are being checked.
    being_defined: Stack<()>,
    /// The files being checked, outermost first.
    open_files: Vec<FileId>,
    included_files: usize,
    source_bytes: usize,
    in_library: bool,
    /// Mistakes in definitions, after which checking went on.
    errors: Vec<Diagnostic>,
}

pub(crate) fn check(source: Source, includes: &dyn Includes) -> Result<Spec, Error> {
    let mut checker = Checker {
        spec: Spec::default(),
        includes,
        scope: Scope::default(),
        locals: Stack::default(),
        type_variables: Stack::default(),
        being_defined: Stack::default(),
        open_files: Vec::new(),
        included_files: 0,
        source_bytes: 0,
        in_library: true,
        errors: Vec::new(),
    };
    let result = checker.library().and_then(|()| checker.file(source, None));
    let Checker {
        mut spec,
        mut errors,
        ..
    } = checker;
    match result {
        Ok(scope) if errors.is_empty() => {
            (spec.name, spec.main) = (scope.name, scope.main);
            spec.types.shorten_paths();
            check_literal_headers(&spec).map_err(|error| Error::new(&spec.sources, vec![error]))?;
            Ok(spec)
        }
        _ => {
            errors.extend(result.err());
            let errors = errors::without_repeats(errors);
            Err(Error::new(&spec.sources, errors))
        }
    }
}

impl Checker<'_> {
    fn library(&mut self) -> Checked<()> {
        self.spec.library = self.file(Source::new("library.esh", LIBRARY), None)?.values;
        for (operator, name) in [("op=", "decider'"), ("++", "append'")] {
            self.spec
                .library
                .insert(operator.into(), self.spec.library[name]);
        }
        self.in_library = false;
        self.source_bytes = 0;
        Ok(())
    }

    /// Checks a whole file in a scope of its own, which it returns.
    fn file(&mut self, source: Source, arguments: Option<include::Arguments>) -> Checked<Scope> {
        self.source_bytes += source.text.len();
        if self.source_bytes > SOURCE_BYTES {
            let title = format!(
                "a specification may be at most {} MiB long, with all that it includes",
                SOURCE_BYTES >> 20
            );
            return Err(
                Diagnostic::error(title).help(format!("the limit is passed in {}", source.name))
            );
        }
        let file = self.spec.sources.add(source);
        let syntax::File {
            name,
            declarations,
            end,
        } = syntax::parse(file, self.spec.sources.text(file))?;
        if !self.in_library && self.open_files.is_empty() {
            self.spec.end = Some(end);
        }
        let scope = Scope {
            name: name.map(|name| name.text),
            arguments,
            ..self.initial_scope()
        };
        let outer = std::mem::replace(&mut self.scope, scope);
        self.open_files.push(file);
        let result = self.declarations(&declarations);
        self.open_files.pop();
        let scope = std::mem::replace(&mut self.scope, outer);
        result.map(|()| scope)
    }

    fn initial_scope(&mut self) -> Scope {
        let is_prelude = |name: &str| {
            PRELUDE.contains(&name) || name.ends_with(|c| c != '\'' && !char::is_alphanumeric(c))
        };
        let prelude = self
            .spec
            .library
            .iter()
            .filter(|(name, _)| is_prelude(name));
        let mut values: HashMap<_, _> = prelude
            .map(|(name, value)| (name.clone(), *value))
            .collect();
        let types = &mut self.spec.types;
        let (boolean, element) = (types.constant(Constructor::Bool), types.generic());
        let list = types.apply(Constructor::List, &[element]);
        for (name, referent, ty) in [
            ("true", Referent::Bool(true), boolean),
            ("false", Referent::Bool(false), boolean),
            ("nil", Referent::Nil, list),
        ] {
            values.insert(
                name.into(),
                Value {
                    referent,
                    ty,
                    is_polymorphic: true,
                },
            );
        }
        let integer = types.constant(Constructor::Int);
        let comparison =
            TypeName::Abbreviation(vec![element], types.function(&[element, element], integer));
        let built_in = BUILT_IN.iter().map(|&(name, constructor, arity)| {
            (name.into(), TypeName::Constructor(constructor, arity))
        });
        Scope {
            values,
            types: built_in
                .chain([("comparison".into(), comparison)])
                .collect(),
            ..Scope::default()
        }
    }

    /// Adds a definition, without bringing it into scope.
    fn add_definition(&mut self, name: &Name, ty: TypeId, body: Body) -> GlobalId {
        let in_library = self.in_library;
        self.spec.definitions.push(Definition {
            name: name.text.clone(),
            span: name.span,
            ty,
            body,
            in_library,
        });
        GlobalId(self.spec.definitions.len() - 1)
    }

    /// Brings a top-level name into scope.
    fn declare(&mut self, name: impl Into<String>, referent: Referent, ty: TypeId) {
        self.scope.values.insert(
            name.into(),
            Value {
                referent,
                ty,
                is_polymorphic: true,
            },
        );
    }

    /// Runs `check`, and then forgets the local names that it bound.
    fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        let outer = self.locals.len();
        let result = check(self);
        self.locals.truncate(outer);
        result
    }

    /// Runs `check` as the value of a `let`, which owns the type variables first written in it.
    fn generalisable<T>(&mut self, check: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        let outer = self.type_variables.len();
        self.spec.types.enter();
        let result = self.scoped(check);
        self.spec.types.leave();
        self.type_variables.truncate(outer);
        result
    }

    fn constant(&mut self, constructor: Constructor) -> TypeId {
        self.spec.types.constant(constructor)
    }

    fn apply(&mut self, constructor: Constructor, arguments: &[TypeId]) -> TypeId {
        self.spec.types.apply(constructor, arguments)
    }

    fn fresh(&mut self) -> TypeId {
        self.spec.types.fresh()
    }
}
