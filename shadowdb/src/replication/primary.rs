//! A primary's part in one incarnation: it brings its backups up to date, and then serves one batch after another.
//!
//! The primary and the backups sync a batch at the same time, so a write takes one sync and one round trip. A batch that
//! only reads takes the round trip too: a backup that answers has not moved on, so no later primary can have served yet.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout, timeout_at};

use super::link::{Frame, Holding, Link, Order, Purpose};
use super::{Trouble, suspect};
use crate::configuration::{Configuration, Seat};
use crate::disk::Disk;
use crate::limits;
use crate::redis::Reply;
use crate::shared::Shared;
use crate::store::{Blob, Position, Summary};
use crate::transaction::{Executor, Transaction};

/// The longest that a batch waits for clients that are expected back.
const MAX_GATHERING: Duration = Duration::from_millis(2);

/// What became of a [`Submission`]. If it is dropped without one, none of it ran.
pub(crate) enum Outcome {
    /// The replies to its first transactions, of which there is at least one. The rest did not run.
    Done(Vec<Reply>),
    Unknown,
}

/// The transactions that one connection has waiting.
pub(crate) struct Submission {
    transactions: Arc<[Transaction]>,
    first: usize,
    outcome: oneshot::Sender<Outcome>,
}

impl Submission {
    pub fn new(
        transactions: Arc<[Transaction]>,
        first: usize,
    ) -> (Self, oneshot::Receiver<Outcome>) {
        let (outcome, receiver) = oneshot::channel();
        let submission = Self {
            transactions,
            first,
            outcome,
        };
        (submission, receiver)
    }

    fn waiting(&self) -> &[Transaction] {
        &self.transactions[self.first..]
    }
}

/// The replies of a batch that the primary has stored, and not every backup has acknowledged.
///
/// If the same member leads the very next incarnation, its new backups get the batch with the rest of its state,
/// and the replies still hold. So clients notice only a pause when a backup fails.
#[derive(Default)]
pub(super) struct Withheld(Vec<(oneshot::Sender<Outcome>, Vec<Reply>)>);

impl Withheld {
    fn release(&mut self) {
        for (outcome, replies) in self.0.drain(..) {
            _ = outcome.send(Outcome::Done(replies));
        }
    }
}

impl Drop for Withheld {
    fn drop(&mut self) {
        for (outcome, _) in self.0.drain(..) {
            _ = outcome.send(Outcome::Unknown);
        }
    }
}

struct Backup<'a> {
    seat: &'a Seat,
    link: Link,
    is_behind: bool,
}

impl Backup<'_> {
    async fn send(&mut self, frame: &Frame) -> Result<(), Trouble> {
        self.link.send(frame).await.map_err(suspect(self.seat))
    }

    async fn acknowledges(&mut self, position: Position) -> Result<(), Trouble> {
        let stored: Position = self.link.receive().await.map_err(suspect(self.seat))?;
        if stored != position {
            return Err(suspect(self.seat)("it acknowledged something else"));
        }
        Ok(())
    }

    async fn obeys(&mut self, order: &Order, position: Position) -> Result<(), Trouble> {
        self.send(&Frame::of(order)).await?;
        self.acknowledges(position).await
    }
}

pub(super) struct Primary<'a> {
    pub member: &'a Shared,
    pub disk: &'a Disk,
    pub configuration: &'a Configuration,
    pub withheld: &'a mut Withheld,
    pub decided_at: Instant,
    pub sabotage: bool,
}

impl<'a> Primary<'a> {
    pub async fn lead(mut self) -> Result<Infallible, Trouble> {
        let summary = self.disk.run(|store| Ok(store.summary)).await?;
        let mut backups = Vec::new();
        for seat in &self.configuration.backups {
            backups.push(self.enlist(seat, summary.position).await?);
        }
        let transferred = self.transfer(&mut backups, summary).await?;
        self.withheld.release();

        let (desk, queue) = mpsc::unbounded_channel();
        self.member.view.send_modify(|view| view.desk = Some(desk));
        let took = self.decided_at.elapsed();
        tracing::info!("serves as primary, {took:.1?} after the decision");
        {
            let mut progress = self.member.progress();
            (progress.transfer, progress.transferred) = (took, transferred);
            progress.hold(&summary);
        }
        self.serve(&mut backups, queue, summary.position).await
    }

    async fn enlist(&self, seat: &'a Seat, position: Position) -> Result<Backup<'a>, Trouble> {
        let purpose = Purpose::Replication(self.configuration.clone());
        let dialled = timeout(limits::STALL, Link::dial(self.member, &seat.name, purpose)).await;
        let mut link = dialled.map_err(suspect(seat))?.map_err(suspect(seat))?;
        let holding: Holding = link.receive().await.map_err(suspect(seat))?;
        // Under sabotage this would notice the loss and halt the group, and it is the test that has to notice.
        if holding.committed > position.sequence && !self.sabotage {
            return Err(Trouble::Stale);
        }
        let is_behind = holding.position != position;
        Ok(Backup {
            seat,
            link,
            is_behind,
        })
    }

    /// Streams a snapshot to the backups that need one, and returns its size. Nothing is written meanwhile.
    async fn transfer(&self, backups: &mut [Backup<'_>], summary: Summary) -> Result<u64, Trouble> {
        let (mut behind, mut current): (Vec<_>, Vec<_>) =
            backups.iter_mut().partition(|backup| backup.is_behind);
        for backup in &mut current {
            backup.obeys(&Order::Join(None), summary.position).await?;
        }
        let (mut after, mut sent) = (None::<Blob>, 0);
        while !behind.is_empty() {
            let chunk =
                (self.disk).run(move |store| store.chunk(after.as_ref().map(|key| &*key.0)));
            let chunk = chunk.await?;
            after = chunk.last().map(|(key, _)| key.clone());
            if after.is_none() {
                break;
            }
            let frame = Frame::of(&Order::Chunk(chunk));
            sent += frame.size();
            for backup in &mut behind {
                backup.send(&frame).await?;
            }
            // The others would take a long silence for a stuck disk.
            let committed = summary.committed;
            for backup in &mut current {
                (backup.obeys(&Order::Confirm { committed }, summary.position)).await?;
            }
        }
        for backup in behind {
            (backup.obeys(&Order::Join(Some(summary)), summary.position)).await?;
        }
        Ok(sent)
    }

    async fn serve(
        &mut self,
        backups: &mut [Backup<'_>],
        mut queue: mpsc::UnboundedReceiver<Submission>,
        mut position: Position,
    ) -> Result<Infallible, Trouble> {
        let mut executor = Executor::new(self.configuration.incarnation);
        let mut waiting = Vec::new();
        loop {
            if waiting.is_empty() {
                // When nothing comes, the commit notice goes alone.
                let some = queue.recv_many(&mut waiting, limits::CONNECTIONS);
                _ = timeout(self.member.beat(), some).await;
            }
            waiting.extend(std::iter::from_fn(|| queue.try_recv().ok()));
            let started = Instant::now();
            let (replies, batch);
            let executed = self.disk.run(move |store| {
                let transactions = waiting.iter().flat_map(Submission::waiting);
                Ok((executor.execute(store, transactions)?, executor, waiting))
            });
            ((replies, batch), executor, waiting) = executed.await?;

            // From here on the batch may take effect, so there is no `await` until it is withheld and queued for the disk.
            let (mut replies, mut submissions) = (replies.into_iter(), waiting.into_iter());
            while replies.len() > 0
                && let Some(submission) = submissions.next()
            {
                let own = replies.by_ref().take(submission.waiting().len()).collect();
                self.withheld.0.push((submission.outcome, own));
            }
            waiting = submissions.collect();
            let committed = position.sequence;
            let order = batch.map_or(Order::Confirm { committed }, Order::Store);
            let frame = Frame::of(&order);
            let stored = match order {
                Order::Store(batch) => {
                    position = batch.summary.position;
                    let store =
                        move |store: &mut crate::Store| store.apply(&batch).map(|()| batch.summary);
                    Some(self.disk.run(store))
                }
                _ => None,
            };

            for backup in &mut *backups {
                backup.send(&frame).await?;
            }
            let wrote = stored.is_some();
            if let Some(stored) = stored {
                let summary = stored.await?;
                let mut progress = self.member.progress();
                progress.hold(&summary);
                progress.batches += 1;
            }
            for backup in backups.iter_mut().filter(|_| !self.sabotage) {
                backup.acknowledges(position).await?;
            }
            self.member.progress().committed = position.sequence;
            let expected = self.withheld.0.len() + queue.len();
            self.withheld.release();

            // Those just answered tend to come straight back. Were the next sync to start without them, clients
            // would split into two groups that take turns, and each would wait for two syncs.
            if wrote && waiting.is_empty() {
                let gather = async {
                    while waiting.len() < expected
                        && queue.recv_many(&mut waiting, expected).await > 0
                    {}
                };
                let patience = MAX_GATHERING.min(started.elapsed() / 2);
                _ = timeout_at(Instant::now() + patience, gather).await;
            }
        }
    }
}
