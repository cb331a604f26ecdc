//! The check at the edge: which messages from the network a replica takes.

use std::collections::{BTreeMap, BTreeSet};

use bisim_ir::{Direction, Event, HeaderTable, ValueRef};

use crate::net::Arrived;
use crate::throttle::tame;

pub(super) struct Gate {
    /// A program without types takes any header from anyone.
    pub table: Option<HeaderTable>,
    pub allowed: BTreeMap<String, BTreeSet<String>>,
}

impl Gate {
    /// The error says why not.
    pub fn admit<'m>(&self, message: &Arrived<'m>) -> Result<Event<'m>, String> {
        let &Arrived { from, header, body } = message;
        let sender = &*from.name;
        let header = str::from_utf8(header).map_err(|_| "its header is not UTF-8")?;
        if self
            .allowed
            .get(header)
            .is_some_and(|senders| !senders.contains(sender))
        {
            return Err(format!("{sender} is not allowed to send `{header}`"));
        }
        let body = ValueRef::from_bytes(body).map_err(|error| {
            format!(
                "the body of `{}` is not a value: {}",
                tame(header),
                error.cause
            )
        })?;
        if let Some(table) = &self.table {
            let declared = table.headers.get(header);
            let declared =
                declared.ok_or_else(|| format!("the header `{}` is not declared", tame(header)))?;
            if !from.is_replica && declared.direction != Direction::Input {
                return Err(format!(
                    "`{header}` is not an input, so only replicas may send it"
                ));
            }
            table.check(&declared.body, body).map_err(|mismatch| {
                format!("the body of `{header}` does not fit its type: {mismatch}")
            })?;
        }
        Ok(Event {
            sender,
            header,
            body,
        })
    }
}
