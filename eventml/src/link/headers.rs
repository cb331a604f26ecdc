//! Builds the table of header types, in which abstract types are seen through.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use bisim_ir::{Direction, HeaderTable, Type, with_deep_stack};

use crate::check::Checked;
use crate::diagnostic::Diagnostic;
use crate::limits::{TYPE_PARTS, TYPE_SIZE};
use crate::source::Span;
use crate::spec::Spec;
use crate::typed::{
    Constructor, Header, Message, MessageId, NamedId, TypeDefinition, TypeId, Types,
};

/// Refuses a header that has two types whatever the configuration.
pub(crate) fn check_literal_headers(spec: &Spec) -> Checked<()> {
    let literal = |message: &Message| match &message.header {
        Header::Literal(text) => Some(text.as_str().into()),
        Header::Parameter(_) => None,
    };
    let headers: Vec<_> = spec.messages.iter().map(literal).collect();
    with_deep_stack(|| table(spec, &spec.types, &headers, &BTreeSet::new()).map(drop))
}

/// The table of the messages whose `headers` are known. A type parameter without a value, which none
/// of the `needed` messages mentions, stands for any data.
pub(super) fn table(
    spec: &Spec,
    types: &Types,
    headers: &[Option<Arc<str>>],
    needed: &BTreeSet<MessageId>,
) -> Checked<HeaderTable> {
    let mut table = HeaderTable::default();
    let mut writer = Writer {
        types,
        instances: HashMap::new(),
        defined: BTreeMap::new(),
        parts: 0,
        limit: 0,
    };
    // The first declaration of a header gives its entry, so one that the program relies on must come first.
    let mut messages: Vec<_> = (0..)
        .map(MessageId)
        .zip(spec.messages.iter().zip(headers))
        .collect();
    messages.sort_by_key(|(id, _)| !needed.contains(id));
    let mut bodies = Vec::new();
    for (_, (message, header)) in messages {
        if let Some(header) = header {
            bodies.push((message, header, writer.body(message)?));
        }
    }
    let definitions = writer.definitions()?;
    table.types.extend(
        definitions
            .iter()
            .filter_map(|(name, ty)| Some((name.clone(), ty.clone()?))),
    );
    let mut first_declared: HashMap<&str, &Message> = HashMap::new();
    for (message, header, body) in bodies {
        let Some(earlier) = table.headers.get(header) else {
            first_declared.insert(header, message);
            table.headers.insert(
                header.clone(),
                bisim_ir::Header {
                    direction: message.direction,
                    body,
                },
            );
            continue;
        };
        if !agree(&table, &earlier.body, &body) {
            return Err(Diagnostic::error(format!("the header ``{header}`` has two types"))
                .label(message.span, format!("here it carries `{body}`"))
                .secondary(first_declared[&**header].span, format!("here it carries `{}`", earlier.body))
                .help("messages with one header are one message, so their bodies must have one type"));
        }
        // What one part of the program sends and another receives is internal to the whole.
        if let Some(entry) = table
            .headers
            .get_mut(header)
            .filter(|entry| entry.direction != message.direction)
        {
            entry.direction = Direction::Internal;
        }
    }
    for (name, _) in definitions {
        table.types.entry(name).or_insert(Type::Any);
    }
    Ok(table)
}

/// Whether two types have the same values, apart from where either is an unknown parameter.
fn agree(table: &HeaderTable, first: &Type, second: &Type) -> bool {
    let mut seen = HashSet::new();
    let mut pending = vec![(first, second)];
    while let Some((a, b)) = pending.pop() {
        let (a, b) = (table.resolve(a), table.resolve(b));
        if !seen.insert((std::ptr::from_ref(a), std::ptr::from_ref(b))) {
            continue;
        }
        match (a, b) {
            (Type::Named(_), _) | (_, Type::Named(_)) => {}
            (Type::Pair(a, c), Type::Pair(b, d))
            | (Type::Sum(a, c), Type::Sum(b, d))
            | (Type::Map(a, c), Type::Map(b, d)) => {
                pending.extend([(&**a, &**b), (&**c, &**d)]);
            }
            (Type::List(a), Type::List(b))
            | (Type::Bag(a), Type::Bag(b))
            | (Type::Set(a), Type::Set(b)) => pending.push((a, b)),
            _ if std::mem::discriminant(a) == std::mem::discriminant(b) => {}
            _ => return false,
        }
    }
    true
}

/// What the variables of a named type stand for, each with its number of parts.
type Arguments = HashMap<TypeId, (Type, usize)>;

/// Writes types out in full.
struct Writer<'t> {
    types: &'t Types,
    /// The name of each `data` type and parameter at its arguments.
    instances: HashMap<(NamedId, Vec<Type>), Arc<str>>,
    /// What each name stands for, unless it is a parameter, and where it is declared.
    defined: BTreeMap<Arc<str>, (Option<Type>, Span)>,
    parts: usize,
    limit: usize,
}

impl Writer<'_> {
    fn body(&mut self, message: &Message) -> Checked<Type> {
        self.limit = TYPE_PARTS.min(self.parts + TYPE_SIZE);
        self.write(message.body, &Arguments::new()).ok_or_else(|| {
            let title = match self.limit {
                TYPE_PARTS => "the types of the messages are too large together".into(),
                _ => format!("the type of a message may have at most {TYPE_SIZE} parts"),
            };
            Diagnostic::error(title).label(
                message.span,
                "the limit is passed when this one is written out",
            )
        })
    }

    fn count(&mut self, parts: usize) -> Option<()> {
        self.parts += parts;
        (self.parts <= self.limit).then_some(())
    }

    /// `None` past the limit.
    fn write(&mut self, ty: TypeId, arguments: &Arguments) -> Option<Type> {
        let types = self.types;
        let Some((constructor, parts)) = types.view(ty) else {
            let (ty, parts) = arguments
                .get(&types.canonical(ty))
                .cloned()
                .unwrap_or((Type::Any, 1));
            return self.count(parts).map(|()| ty);
        };
        self.count(1)?;
        let mut part = |index: usize| self.write(parts[index], arguments).map(Arc::new);
        let pair = |first, second| Type::Pair(Arc::new(first), Arc::new(second));
        Some(match constructor {
            Constructor::Int => Type::Int,
            Constructor::Bool => Type::Bool,
            Constructor::Unit => Type::Unit,
            Constructor::Tok => Type::Tok,
            Constructor::Loc => Type::Loc,
            Constructor::Msg => pair(Type::Tok, Type::Any),
            Constructor::Interface => pair(Type::Int, pair(Type::Loc, pair(Type::Tok, Type::Any))),
            Constructor::List => Type::List(part(0)?),
            Constructor::Bag => Type::Bag(part(0)?),
            Constructor::Set => Type::Set(part(0)?),
            Constructor::Map => Type::Map(part(0)?, part(1)?),
            Constructor::Product => Type::Pair(part(0)?, part(1)?),
            Constructor::Sum => Type::Sum(part(0)?, part(1)?),
            Constructor::Named(id) => self.named(id, parts, arguments)?,
            // A program can do nothing with the first three, and a body holds none of the others.
            Constructor::Event | Constructor::Real | Constructor::Top => Type::Any,
            Constructor::Prop
            | Constructor::Class
            | Constructor::Deq
            | Constructor::Function
            | Constructor::Argument => Type::Any,
        })
    }

    fn named(&mut self, id: NamedId, given: &[TypeId], outer: &Arguments) -> Option<Type> {
        let named = self.types.named(id);
        let (mut arguments, mut written) = (Arguments::new(), Vec::new());
        for (&variable, &argument) in named.variables.iter().zip(given) {
            let before = self.parts;
            let argument = self.write(argument, outer)?;
            written.push(argument.clone());
            arguments.insert(variable, (argument, self.parts - before));
        }
        if let TypeDefinition::Abstract(representation) = named.definition {
            return self.write(representation, &arguments);
        }
        let instance = (id, written);
        if let Some(name) = self.instances.get(&instance) {
            return Some(Type::Named(name.clone()));
        }
        let name: Arc<str> = match self.defined.contains_key(named.name.as_str()) {
            false => named.name.as_str().into(),
            true => format!("{}#{}", named.name, self.defined.len()).into(),
        };
        self.instances.insert(instance, name.clone());
        self.defined.insert(name.clone(), (None, named.span));
        if let TypeDefinition::Data(cases) = &named.definition {
            let cases = cases
                .iter()
                .map(|&(_, case)| self.write(case, &arguments))
                .collect::<Option<Vec<_>>>()?;
            let sum = cases
                .into_iter()
                .rev()
                .reduce(|rest, case| Type::Sum(case.into(), rest.into()));
            self.defined.insert(name.clone(), (sum, named.span));
        }
        Some(Type::Named(name))
    }

    /// The named types met. A `data` type with a single case may be just another, which is then put in its place.
    fn definitions(mut self) -> Checked<Vec<(Arc<str>, Option<Type>)>> {
        for name in self.defined.keys().cloned().collect::<Vec<_>>() {
            let mut chain = vec![name];
            let meaning = loop {
                match &self.defined[&chain[chain.len() - 1]] {
                    (Some(Type::Named(next)), _) if chain.len() <= self.defined.len() => {
                        chain.push(next.clone())
                    }
                    (Some(Type::Named(_)), span) => {
                        return Err(Diagnostic::error("this type has no values")
                            .label(*span, "its only case holds itself"));
                    }
                    (meaning, _) => break meaning.clone(),
                }
            };
            for alias in chain {
                self.defined
                    .entry(alias)
                    .and_modify(|(ty, _)| ty.clone_from(&meaning));
            }
        }
        Ok(self
            .defined
            .into_iter()
            .map(|(name, (ty, _))| (name, ty))
            .collect())
    }
}
