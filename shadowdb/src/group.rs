//! The group file: who belongs to a group, and where.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::Error;

const VERSION: u32 = 1;
const MAX_PLACES: usize = 64;

/// A member or a consensus replica.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Place {
    /// Lower-case letters, digits and hyphens.
    pub name: String,
    /// A name or an IP address.
    pub host: String,
    /// A member serves both clients and other members on it.
    pub port: u16,
}

impl Place {
    /// `HOST:PORT`
    pub fn address(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        }
    }
}

/// Everybody who takes part.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Group {
    version: u32,
    /// How many members hold the data: the primary and its backups. The others are spares.
    pub copies: usize,
    /// The first is the first primary, and those after it the first backups.
    pub members: Vec<Place>,
    /// The 3f+1 consensus replicas.
    pub replicas: Vec<Place>,
}

impl Group {
    /// Refuses a group that could not work.
    pub fn new(copies: usize, members: Vec<Place>, replicas: Vec<Place>) -> Result<Self, Error> {
        let group = Self {
            version: VERSION,
            copies,
            members,
            replicas,
        };
        group.check().map(|()| group).map_err(Error::Settings)
    }

    /// Reads a group file.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let malformed = |error: serde_json::Error| Error::Settings(error.to_string());
        let Versioned { version } = serde_json::from_str(text).map_err(malformed)?;
        if version != VERSION {
            return Err(Error::Settings(format!(
                "it has version {version}, and this release reads version {VERSION}"
            )));
        }
        let group: Self = serde_json::from_str(text).map_err(malformed)?;
        Self::new(group.copies, group.members, group.replicas)
    }

    /// The text of its group file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a group is plain data") + "\n"
    }

    /// The members, and then the replicas.
    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.members.iter().chain(&self.replicas)
    }

    /// The member of that name.
    pub fn member(&self, name: &str) -> Option<&Place> {
        self.members.iter().find(|member| member.name == name)
    }

    fn check(&self) -> Result<(), String> {
        let (copies, members, replicas) = (self.copies, self.members.len(), self.replicas.len());
        if members + replicas > MAX_PLACES {
            return Err(format!(
                "a group has at most {MAX_PLACES} members and replicas"
            ));
        }
        if !(2..=members).contains(&copies) {
            return Err(format!(
                "`copies` is {copies}, but must be at least 2 and at most the number of members, {members}"
            ));
        }
        if replicas % 3 != 1 {
            return Err(format!(
                "there are {replicas} replicas, but 2/3 consensus needs 3f+1, such as 4"
            ));
        }
        let (mut names, mut addresses) = (HashSet::new(), HashSet::new());
        for place in self.places() {
            let (name, address) = (place.name.escape_debug(), place.address());
            let is_letter = |c: char| matches!(c, 'a'..='z' | '0'..='9' | '-');
            let is_host = |c: char| c.is_ascii_alphanumeric() || ".-_:".contains(c);
            if !place.name.starts_with(|c: char| c.is_ascii_lowercase())
                || !place.name.chars().all(is_letter)
                || place.name.len() > 63
            {
                return Err(format!(
                    "the name `{name}` must be a lower-case letter, and up to 62 more letters, digits and hyphens"
                ));
            }
            if place.host.is_empty() || !place.host.chars().all(is_host) || place.port == 0 {
                let address = address.escape_debug();
                return Err(format!("`{address}`, of `{name}`, is not an address"));
            }
            if !names.insert(&place.name) {
                return Err(format!("the name `{name}` is used twice"));
            }
            if !addresses.insert(address.clone()) {
                return Err(format!("the address `{address}` is used twice"));
            }
        }
        Ok(())
    }
}
