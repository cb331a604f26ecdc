//! The table of header types, and the check at the edge that a body fits its type.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::value::Token;
use crate::{Kind, ValueRef};

/// The type of a message body.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    /// Only the unit.
    Unit,
    /// Booleans.
    Bool,
    /// Integers.
    Int,
    /// Tokens.
    Tok,
    /// Locations.
    Loc,
    /// Any data.
    Any,
    /// Pairs.
    Pair(Arc<Type>, Arc<Type>),
    /// Left and right injections.
    Sum(Arc<Type>, Arc<Type>),
    /// Pairs that end in the unit.
    List(Arc<Type>),
    /// Bags.
    Bag(Arc<Type>),
    /// Sets.
    Set(Arc<Type>),
    /// Maps, with the types of keys and of values.
    Map(Arc<Type>, Arc<Type>),
    /// An entry of [`HeaderTable::types`], which may be recursive.
    Named(Arc<str>),
}

/// Who may send a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Clients send it to the protocol.
    Input,
    /// The protocol sends it to clients.
    Output,
    /// Replicas send it to each other.
    Internal,
}

impl Direction {
    /// Every direction.
    pub const ALL: [Self; 3] = [Self::Input, Self::Output, Self::Internal];

    /// The keyword that declares it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Input => "input",
            Self::Output => "output",
            Self::Internal => "internal",
        }
    }
}

/// What a program declares about one header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// Who may send it.
    pub direction: Direction,
    /// The type of its body.
    pub body: Type,
}

/// The headers that a program declares.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HeaderTable {
    /// Each header, by its words joined with spaces.
    pub headers: BTreeMap<Arc<str>, Header>,
    /// What each [`Type::Named`] stands for, which is never just another name.
    pub types: BTreeMap<Arc<str>, Type>,
}

/// A part of a body that does not fit its type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}, found a value of kind {found:?}")]
pub struct BodyMismatch {
    /// The type of that part.
    pub expected: Type,
    /// What stands there.
    pub found: Kind,
}

/// What the rest of a body must hold.
enum Wanted<'t> {
    Value(&'t Type),
    /// The rest of a container: elements, or keys with their values.
    Items(&'t Type, Option<&'t Type>),
}

impl HeaderTable {
    /// The type of the body of `header`, if it is declared.
    pub fn body_type(&self, header: &str) -> Option<&Type> {
        self.headers.get(header).map(|declared| &declared.body)
    }

    /// What `ty` stands for, if it is a name that this table defines, and otherwise `ty`.
    pub fn resolve<'t>(&'t self, ty: &'t Type) -> &'t Type {
        match ty {
            Type::Named(name) => self.types.get(name).unwrap_or(ty),
            _ => ty,
        }
    }

    /// Checks that `body` has the type `ty`.
    pub fn check(&self, ty: &Type, body: ValueRef<'_>) -> Result<(), BodyMismatch> {
        let mut tokens = body.tokens();
        let mut wanted = vec![Wanted::Value(ty)];
        while let Some(next) = wanted.pop() {
            let ty = match next {
                Wanted::Value(ty) => self.resolve(ty),
                Wanted::Items(..) if tokens.peek() == Some(Token::End) => {
                    tokens.next();
                    continue;
                }
                Wanted::Items(key, value) => {
                    wanted.push(next);
                    wanted.extend(value.map(Wanted::Value));
                    self.resolve(key)
                }
            };
            if matches!(ty, Type::Any) {
                tokens.next_value();
                continue;
            }
            let found = tokens
                .next()
                .and_then(Token::kind)
                .expect("the body is a whole value");
            match (ty, found) {
                (Type::Unit | Type::List(_), Kind::Unit)
                | (Type::Bool, Kind::Bool)
                | (Type::Int, Kind::Int)
                | (Type::Tok, Kind::Tok)
                | (Type::Loc, Kind::Loc) => {}
                (Type::Pair(first, second), Kind::Pair) => {
                    wanted.extend([Wanted::Value(second), Wanted::Value(first)])
                }
                (Type::List(item), Kind::Pair) => {
                    wanted.extend([Wanted::Value(ty), Wanted::Value(item)])
                }
                (Type::Sum(side, _), Kind::Inl) | (Type::Sum(_, side), Kind::Inr) => {
                    wanted.push(Wanted::Value(side))
                }
                (Type::Bag(item), Kind::Bag) | (Type::Set(item), Kind::Set) => {
                    wanted.push(Wanted::Items(item, None))
                }
                (Type::Map(key, value), Kind::Map) => wanted.push(Wanted::Items(key, Some(value))),
                _ => {
                    return Err(BodyMismatch {
                        expected: ty.clone(),
                        found,
                    });
                }
            }
        }
        Ok(())
    }
}

/// A type prints as in EventML.
impl std::fmt::Display for Type {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let operand = |ty: &Self| match ty {
            Self::Pair(..) | Self::Sum(..) => format!("({ty})"),
            _ => ty.to_string(),
        };
        crate::with_deep_stack(|| match self {
            Self::Unit => f.write_str("Unit"),
            Self::Bool => f.write_str("Bool"),
            Self::Int => f.write_str("Int"),
            Self::Tok => f.write_str("Tok"),
            Self::Loc => f.write_str("Loc"),
            Self::Any => f.write_str("Top"),
            Self::Pair(a, b) if matches!(**b, Self::Pair(..)) => write!(f, "{} * {b}", operand(a)),
            Self::Pair(a, b) => write!(f, "{} * {}", operand(a), operand(b)),
            Self::Sum(a, b) => write!(f, "{} + {}", operand(a), operand(b)),
            Self::List(item) => write!(f, "{} List", operand(item)),
            Self::Bag(item) => write!(f, "{} Bag", operand(item)),
            Self::Set(item) => write!(f, "{} Set", operand(item)),
            Self::Map(key, value) => write!(f, "({key}, {value}) Map"),
            Self::Named(name) => f.write_str(name),
        })
    }
}
