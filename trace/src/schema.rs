//! What decides how a body is spelled.

use std::collections::BTreeSet;

use bisim_ir::{BodyMismatch, HeaderTable, Type, Value};

/// The types of a program's messages, or for a program without types, the names of its locations.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub(crate) table: Option<HeaderTable>,
    locations: BTreeSet<String>,
}

impl Schema {
    /// Where there is no type, a string that is one of `locations` is that location.
    pub fn new(table: Option<HeaderTable>, locations: impl IntoIterator<Item = String>) -> Self {
        let locations = locations.into_iter().collect();
        Self { table, locations }
    }

    /// The declared headers, if the program has types.
    pub fn table(&self) -> Option<&HeaderTable> {
        self.table.as_ref()
    }

    /// Also declares the headers that only `other` does.
    pub fn adopt(&mut self, other: &Self) {
        if let (Some(own), Some(other)) = (&mut self.table, &other.table) {
            let mut merged = other.clone();
            merged.headers.append(&mut own.headers);
            merged.types.append(&mut own.types);
            *own = merged;
        }
    }

    /// Whether `name` is one of the locations.
    pub fn is_location(&self, name: &str) -> bool {
        self.locations.contains(name)
    }

    /// The check at the edge: the body that a process is to get for this message.
    pub fn admit(&self, header: &str, body: Value) -> Result<Value, BodyMismatch> {
        let Some(table) = &self.table else {
            return Ok(body);
        };
        match table.body_type(header) {
            Some(ty) => table.check(ty, body.as_ref()).map(|()| body),
            None => Ok(Value::unit()),
        }
    }

    /// Whether the program has types, and none for `header`.
    pub fn ignores(&self, header: &str) -> bool {
        self.table.is_some() && self.declared(header).is_none()
    }

    pub(crate) fn declared(&self, header: &str) -> Option<&Type> {
        self.table.as_ref()?.body_type(header)
    }

    pub(crate) fn resolve<'t>(&'t self, ty: &'t Type) -> &'t Type {
        self.table.as_ref().map_or(ty, |table| table.resolve(ty))
    }
}
