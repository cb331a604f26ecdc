//! Primary-backup replication, and the change from one incarnation of the group to the next.

mod backup;
mod control;
mod heartbeat;
mod link;
mod primary;
mod succession;

use std::io;

pub(crate) use backup::Offers;
pub(crate) use control::Control;
pub(crate) use heartbeat::monitor;
pub(crate) use link::MARK;
use link::{Link, Purpose};
pub(crate) use primary::{Outcome, Submission};
use tokio::net::TcpStream;

use crate::Error;
use crate::configuration::Seat;
use crate::shared::Shared;

/// Why a member takes no further part in its incarnation.
enum Trouble {
    Suspects {
        name: String,
        why: String,
    },
    /// It is primary, and a backup knows of committed transactions that it lacks.
    Stale,
    Fatal(Error),
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

fn suspect<E: ToString>(seat: &Seat) -> impl FnOnce(E) -> Trouble {
    |why| Trouble::Suspects {
        name: seat.name.clone(),
        why: why.to_string(),
    }
}

/// Takes a connection from another member.
pub(crate) async fn welcome(member: &Shared, offers: &Offers, socket: TcpStream) -> io::Result<()> {
    let (link, from, purpose) = Link::accept(member, socket).await?;
    match purpose {
        Purpose::Heartbeats => heartbeat::answer(member, link).await,
        Purpose::Replication(configuration) => {
            if configuration.primary.name == from && member.learn(&configuration) {
                offers.put(configuration.incarnation, link);
            }
            Ok(())
        }
    }
}
