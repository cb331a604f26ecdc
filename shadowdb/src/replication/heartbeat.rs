//! Who is up. Heartbeats also carry each member's configuration, which is how a decision spreads.
//!
//! A member counts as up while it answers, which shows that both directions work. Nothing here bears on safety.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use tokio::time::{sleep, timeout};

use super::link::{Frame, Link, Purpose, mismatch};
use super::{Trouble, suspect};
use crate::Place;
use crate::configuration::{Seat, Standing};
use crate::shared::Shared;

/// Keeps the view's entry for `other` current.
pub(crate) async fn monitor(member: Arc<Shared>, other: Place) {
    let mut complaint = String::new();
    loop {
        let Err(error) = ask(&member, &other.name).await;
        if member.mark_down(&other.name) {
            tracing::info!("{} is down: {error}", other.name);
        } else if error.kind() == io::ErrorKind::InvalidData && error.to_string() != complaint {
            complaint = error.to_string();
            let (name, address) = (&other.name, other.address());
            tracing::warn!("cannot work with {name} at {address}: {complaint}");
        }
        sleep(member.beat()).await;
    }
}

async fn ask(member: &Shared, name: &str) -> io::Result<Infallible> {
    let silent = |_| io::Error::other(format!("it was silent for {:?}", member.timeout));
    let dialled = timeout(
        member.timeout,
        Link::dial(member, name, Purpose::Heartbeats),
    );
    let mut link = dialled.await.map_err(silent)??;
    loop {
        let mine = member.standing();
        link.send(&Frame::of(&mine)).await?;
        let answer = timeout(member.timeout, link.receive());
        let theirs: Standing = answer.await.map_err(silent)??;
        if !hear(member, &theirs) {
            return Err(mismatch("its data folder belongs to another group"));
        }
        member.view.send_if_modified(|view| {
            view.up.insert(name.to_owned(), theirs.clone()) != Some(theirs)
        });
        tokio::select! {
            () = sleep(member.beat()) => {}
            () = member.until(|view| (view.standing != mine).then_some(())) => {}
            // The end of a process closes its connections, which is news at once.
            closed = link.receive::<()>() => closed?,
        }
    }
}

pub(super) async fn answer(member: &Shared, mut link: Link) -> io::Result<()> {
    loop {
        hear(member, &link.receive().await?);
        link.send(&Frame::of(&member.standing())).await?;
    }
}

/// Says whether the other member is of this group, or of none yet.
fn hear(member: &Shared, theirs: &Standing) -> bool {
    (theirs.configuration.as_ref()).is_none_or(|configuration| member.learn(configuration))
}

/// Waits until one of these seat holders is down.
pub(super) async fn failure(member: &Shared, seats: &[Seat]) -> Trouble {
    // One that has just come back may not have been dialled yet.
    let all_up = member.until(|view| seats.iter().all(|seat| view.is_up(seat)).then_some(()));
    _ = timeout(member.timeout, all_up).await;
    let down = member.until(|view| seats.iter().find(|seat| !view.is_up(seat)));
    suspect(down.await)("it answers no heartbeat")
}
