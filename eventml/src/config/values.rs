//! Terms of a configuration as data.

use bisim_ir::{HeaderTable, Program, Type, Value, with_deep_stack};

use super::{Config, Extent, Message, Term, TermKind};
use crate::diagnostic::{Diagnostic, Error};
use crate::source::Sources;

/// An entry of `%messages`, ready to be delivered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InitialMessage {
    /// The destination.
    pub to: String,
    /// The words of the header, joined by single spaces.
    pub header: String,
    /// The body, which fits the header's type.
    pub body: Value,
}

impl Config {
    /// The messages in transit at the start, in file order, as `program` takes them.
    ///
    /// With a header table, each body is read at its header's type, and that of an undeclared header
    /// is the unit. Without one, bodies are read as a Nuprl program spells its values.
    pub fn initial_messages(&self, program: &Program) -> Result<Vec<InitialMessage>, Error> {
        let read = |message: &Message| {
            let body = body(message, program.headers.as_ref())
                .map_err(|misfit| self.explain(message, program.headers.as_ref(), &misfit))?;
            Ok(InitialMessage {
                to: message.to.clone(),
                header: message.header.clone(),
                body,
            })
        };
        with_deep_stack(|| self.messages.iter().map(read).collect())
    }

    fn explain(&self, message: &Message, table: Option<&HeaderTable>, misfit: &Misfit) -> Error {
        let mut sources = Sources::new();
        let span = misfit.at.span(sources.add(self.source.clone()));
        let header = &message.header;
        let diagnostic = match (
            &misfit.expected,
            table.and_then(|table| table.body_type(header)),
        ) {
            (Type::Any, _) | (_, None) => Diagnostic::error("a message can hold only data")
                .label(span, "this is not a literal value"),
            (expected, Some(whole)) => {
                Diagnostic::error(format!("this body does not fit the header `{header}`"))
                    .label(span, format!("expected `{expected}`"))
                    .help(format!("the program declares `{header} : {whole}`"))
            }
        };
        Error::new(&sources, vec![diagnostic])
    }
}

impl Term {
    /// The value that a Nuprl program sees, if this is a literal.
    pub(crate) fn nuprl_value(&self) -> Option<Value> {
        Reader { table: None }.value(self, &Type::Any).ok()
    }
}

/// A Boolean of Nuprl: an injection of the unit.
pub(crate) fn nuprl_bool(truth: bool) -> Value {
    if truth {
        Value::inl(&Value::unit())
    } else {
        Value::inr(&Value::unit())
    }
}

fn body(message: &Message, table: Option<&HeaderTable>) -> Result<Value, Misfit> {
    match table.map_or(Some(&Type::Any), |table| table.body_type(&message.header)) {
        Some(ty) => Reader { table }.value(&message.body, ty),
        None => Ok(Value::unit()),
    }
}

/// A part of a term that does not have its type.
struct Misfit {
    at: Extent,
    expected: Type,
}

struct Reader<'a> {
    table: Option<&'a HeaderTable>,
}

impl Reader<'_> {
    fn value(&self, term: &Term, declared: &Type) -> Result<Value, Misfit> {
        let ty = self.table.map_or(declared, |table| table.resolve(declared));
        let misfit = || Misfit {
            at: term.at,
            expected: declared.clone(),
        };
        Ok(match (&term.kind, ty) {
            (TermKind::Unit, Type::Unit | Type::Any) => Value::unit(),
            (TermKind::Bool(truth), _) if self.table.is_none() => nuprl_bool(*truth),
            (TermKind::Bool(truth), Type::Bool | Type::Any) => Value::bool(*truth),
            (TermKind::Int(number), Type::Int | Type::Any) => Value::big_int(number),
            (TermKind::Token(name), Type::Tok | Type::Any) => Value::tok(name),
            (TermKind::Loc(name), Type::Loc | Type::Any) => Value::loc(name),
            (TermKind::Pair(a, b), Type::Pair(first, second)) => {
                Value::pair(&self.value(a, first)?, &self.value(b, second)?)
            }
            (TermKind::Pair(a, b), Type::Any) => {
                Value::pair(&self.value(a, ty)?, &self.value(b, ty)?)
            }
            (TermKind::Inl(inner), Type::Sum(side, _)) => Value::inl(&self.value(inner, side)?),
            (TermKind::Inr(inner), Type::Sum(_, side)) => Value::inr(&self.value(inner, side)?),
            (TermKind::Inl(inner), Type::Any) => Value::inl(&self.value(inner, ty)?),
            (TermKind::Inr(inner), Type::Any) => Value::inr(&self.value(inner, ty)?),
            (TermKind::Items(items), _) => self.container(items, ty)?.ok_or_else(misfit)?,
            (TermKind::Tokens(words), _) => {
                let token = |word: &String| Term {
                    kind: TermKind::Token(word.clone()),
                    at: term.at,
                };
                let items: Vec<Term> = words.iter().map(token).collect();
                self.container(&items, ty)
                    .ok()
                    .flatten()
                    .ok_or_else(misfit)?
            }
            _ => return Err(misfit()),
        })
    }

    /// The items in the container that `ty` asks for, unless it is no container.
    fn container(&self, items: &[Term], ty: &Type) -> Result<Option<Value>, Misfit> {
        let each = |ty| {
            items
                .iter()
                .map(|item| self.value(item, ty))
                .collect::<Result<Vec<_>, _>>()
        };
        Ok(Some(match ty {
            Type::Any => Value::list(each(ty)?),
            Type::List(item) => Value::list(each(item)?),
            Type::Bag(item) => Value::bag(each(item)?),
            Type::Set(item) => Value::set(each(item)?),
            Type::Map(key, value) => {
                let entries = each(&Type::Pair(key.clone(), value.clone()))?;
                let halves = entries.iter().filter_map(|entry| entry.as_ref().as_pair());
                Value::map(halves.map(|(key, value)| (key.to_value(), value.to_value())))
            }
            _ => return Ok(None),
        }))
    }
}
