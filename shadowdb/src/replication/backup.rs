//! A backup's part in one incarnation.
//!
//! It applies a batch as it stores it, without waiting for the commit notice. Nobody reads from a backup, and one that
//! is promoted commits all that it has stored anyway.

use std::convert::Infallible;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;
use tokio::time::timeout;

use super::link::{Frame, Holding, Link, Order};
use super::{Trouble, suspect};
use crate::configuration::Configuration;
use crate::disk::Disk;
use crate::limits;
use crate::shared::Shared;

/// The link of the latest primary that has dialled, which may be before this member has adopted its incarnation.
#[derive(Default)]
pub(crate) struct Offers {
    latest: Mutex<Option<(u64, Link)>>,
    arrived: Notify,
}

impl Offers {
    fn latest(&self) -> MutexGuard<'_, Option<(u64, Link)>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn put(&self, incarnation: u64, link: Link) {
        let mut latest = self.latest();
        if latest.as_ref().is_none_or(|(held, _)| *held < incarnation) {
            *latest = Some((incarnation, link));
            self.arrived.notify_one();
        }
    }

    pub(super) async fn take(&self, incarnation: u64) -> Link {
        loop {
            if let Some((_, link)) = self.latest().take_if(|(held, _)| *held == incarnation) {
                return link;
            }
            self.arrived.notified().await;
        }
    }
}

/// Does as the primary says. Whatever it acknowledges is on its disk.
pub(super) async fn follow(
    member: &Shared,
    disk: &Disk,
    offers: &Offers,
    configuration: &Configuration,
) -> Result<Infallible, Trouble> {
    let primary = &configuration.primary;
    let offer = timeout(limits::STALL, offers.take(configuration.incarnation)).await;
    let mut link = offer.map_err(|_| suspect(primary)("it has not dialled"))?;
    let mut position = disk.run(|store| Ok(store.summary.position)).await?;
    let holding = Frame::of(&Holding {
        position,
        committed: member.progress().committed,
    });
    link.send(&holding).await.map_err(suspect(primary))?;

    let mut has_joined = false;
    loop {
        match (link.receive().await.map_err(suspect(primary))?, has_joined) {
            (Order::Chunk(chunk), false) => {
                disk.run(move |store| store.stage(&chunk)).await?;
                continue;
            }
            (Order::Join(snapshot), false) => {
                let standing = disk.run(move |store| store.join(snapshot)).await?;
                has_joined = true;
                member.progress().is_following = true;
                member.stand(standing);
                if let Some(summary) = snapshot {
                    position = summary.position;
                    member.progress().hold(&summary);
                }
            }
            (Order::Store(batch), true) if batch.follows == position => {
                let summary = batch.summary;
                disk.run(move |store| store.apply(&batch)).await?;
                position = summary.position;
                member.progress().hold(&summary);
            }
            (Order::Confirm { committed }, true) => member.progress().committed = committed,
            _ => return Err(suspect(primary)("it sent a message out of turn")),
        }
        (link.send(&Frame::of(&position)).await).map_err(suspect(primary))?;
    }
}
