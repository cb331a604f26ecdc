//! Bodies as Rust values, through `serde`. The library's `Message` says what stands for each type.

mod pack;
mod unpack;

use std::fmt::Display;

use bisim_ir::{Type, Value, ValueRef};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Schema;

/// Dropping a Rust value recurses, so this is far less than a trace allows.
const MAX_NESTING: usize = 1_000;

/// Why a Rust value does not stand for a body, or a body for a Rust value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Misfit(String);

impl serde::ser::Error for Misfit {
    fn custom<T: Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}

impl serde::de::Error for Misfit {
    fn custom<T: Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}

/// A part of a body.
#[derive(Clone, Copy)]
struct Place<'a> {
    schema: &'a Schema,
    /// Never a name.
    ty: &'a Type,
    depth: usize,
}

impl<'a> Place<'a> {
    /// Another part at the same depth.
    fn at(self, ty: &'a Type) -> Self {
        let ty = self.schema.resolve(ty);
        Self { ty, ..self }
    }

    fn inside<T>(self, part: impl FnOnce(Self) -> Result<T, Misfit>) -> Result<T, Misfit> {
        let depth = self.depth + 1;
        match depth > MAX_NESTING {
            true => Err(Misfit(format!(
                "it is nested more than {MAX_NESTING} levels deep"
            ))),
            false => crate::deeper(|| part(Self { depth, ..self })),
        }
    }

    fn misfit(self, rust: &str) -> Misfit {
        Misfit(format!("{rust} cannot stand for `{}`", self.ty))
    }
}

impl Schema {
    /// The body of a message with this header, from a Rust value.
    pub fn pack(&self, header: &str, body: &(impl Serialize + ?Sized)) -> Result<Value, Misfit> {
        let ty = self.declared(header).unwrap_or(&Type::Any);
        self.whole(ty).pack(body)
    }

    /// The body of a message with this header, as a Rust value.
    pub fn unpack<T: DeserializeOwned>(
        &self,
        header: &str,
        body: ValueRef<'_>,
    ) -> Result<T, Misfit> {
        let place = self.whole(self.type_of(header, body));
        place.unpack(body, std::marker::PhantomData)
    }

    fn whole<'a>(&'a self, ty: &'a Type) -> Place<'a> {
        Place {
            schema: self,
            ty: self.resolve(ty),
            depth: 0,
        }
    }
}
