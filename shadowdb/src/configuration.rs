//! What consensus decides: who holds the data in one incarnation of the group.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The random name of a data folder. A member that has lost its folder comes back as somebody else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DiskId(pub u64);

/// A place among the primary and the backups.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seat {
    pub name: String,
    pub disk: DiskId,
    /// The member has had a seat in every incarnation from this one on.
    pub since: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Configuration {
    /// The disk of the first primary, which tells this group from any other.
    pub founder: DiskId,
    /// The consensus slot.
    pub incarnation: u64,
    pub primary: Seat,
    pub backups: Vec<Seat>,
}

const TOKEN_VERSION: &str = "v1";

impl Configuration {
    pub fn seats(&self) -> impl Iterator<Item = &Seat> {
        [&self.primary].into_iter().chain(&self.backups)
    }

    pub fn seat_of(&self, name: &str, disk: DiskId) -> Option<&Seat> {
        self.seats()
            .find(|seat| seat.name == name && seat.disk == disk)
    }

    /// The command that is proposed, as in `v1 FOUNDER m1/DISK/1 m2/DISK/1`.
    pub fn token(&self) -> String {
        let seats = self
            .seats()
            .map(|seat| format!(" {}/{:x}/{}", seat.name, seat.disk.0, seat.since));
        let seats: String = seats.collect();
        format!("{TOKEN_VERSION} {:x}{seats}", self.founder.0)
    }

    pub fn from_token(incarnation: u64, token: &str) -> Option<Self> {
        let disk = |text| u64::from_str_radix(text, 16).ok().map(DiskId);
        let mut words = token.split(' ');
        words.next().filter(|word| *word == TOKEN_VERSION)?;
        let founder = disk(words.next()?)?;
        let mut seats = words.map(|word| {
            let mut parts = word.splitn(3, '/');
            Some(Seat {
                name: parts.next()?.to_owned(),
                disk: disk(parts.next()?)?,
                since: parts.next()?.parse().ok()?,
            })
        });
        Some(Self {
            founder,
            incarnation,
            primary: seats.next()??,
            backups: seats.collect::<Option<_>>()?,
        })
    }
}

impl fmt::Display for Configuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (incarnation, primary) = (self.incarnation, &self.primary.name);
        write!(f, "incarnation {incarnation}: primary {primary}")?;
        (self.backups.iter()).try_for_each(|seat| write!(f, ", backup {}", seat.name))
    }
}

/// What a member has on its disk about its place in the group. It is also its heartbeat.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub disk: DiskId,
    /// The latest that it has adopted. It takes no further part in any before.
    pub configuration: Option<Configuration>,
    /// The latest incarnation in which it led, or had its primary's whole state; 0 if none.
    /// It holds every transaction that was acknowledged up to and in that incarnation.
    pub synced: u64,
}

impl Standing {
    pub fn incarnation(&self) -> u64 {
        (self.configuration.as_ref()).map_or(0, |configuration| configuration.incarnation)
    }
}
