//! A member's life: it adopts a configuration, takes its part until something fails, and asks for the next.
//!
//! This is also the fence. A member takes part in an incarnation once, between storing its configuration and the first
//! trouble or later decision. It does not go back, and after a restart it does not resume.

use std::convert::Infallible;
use std::future::pending;
use std::time::{Duration, SystemTime};

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::primary::{Primary, Withheld};
use super::succession::{self, Candidate};
use super::{Offers, Trouble, backup, heartbeat};
use crate::configuration::{Configuration, Seat};
use crate::disk::Disk;
use crate::shared::{Shared, View};
use crate::{Error, limits};

pub(crate) struct Control<'a> {
    member: &'a Shared,
    disk: &'a Disk,
    offers: &'a Offers,
    proposer: mpsc::UnboundedSender<Configuration>,
    sabotage: bool,
    withheld: Withheld,
    /// When it heard of its configuration, unless that was before it started.
    decided_at: Option<Instant>,
    proposed_at: Option<Instant>,
    /// How many incarnations in a row have been short.
    churn: u32,
}

fn others(view: &View) -> Vec<Candidate<'_>> {
    let up = view.up.iter();
    up.map(|(name, standing)| Candidate { name, standing })
        .collect()
}

impl<'a> Control<'a> {
    pub fn new(
        member: &'a Shared,
        disk: &'a Disk,
        offers: &'a Offers,
        proposer: mpsc::UnboundedSender<Configuration>,
        sabotage: bool,
    ) -> Self {
        Self {
            member,
            disk,
            offers,
            proposer,
            sabotage,
            withheld: Withheld::default(),
            decided_at: None,
            proposed_at: None,
            churn: 0,
        }
    }

    pub async fn run(mut self) -> Error {
        loop {
            if let Err(error) = self.live_one_incarnation().await {
                return error;
            }
        }
    }

    async fn live_one_incarnation(&mut self) -> Result<(), Error> {
        let (member, standing) = (self.member, self.member.standing());
        let incarnation = standing.incarnation();
        let later = member.until(|view| {
            let latest = view.latest.as_ref();
            latest.filter(|it| it.incarnation > incarnation).cloned()
        });
        let next = tokio::select! {
            biased;
            next = later => next,
            Err(error) = self.play(standing.configuration.as_ref()) => return Err(error),
        };
        member.progress().is_following = false;
        tracing::info!("{next}");
        if let Some(proposed_at) = self.proposed_at.take() {
            member.progress().decision = proposed_at.elapsed();
        }
        let was_short = (self.decided_at).is_some_and(|at| at.elapsed() < member.timeout);
        self.churn = if was_short { self.churn + 1 } else { 0 };
        self.decided_at = Some(Instant::now());
        if next.incarnation != incarnation + 1 || next.primary.disk != standing.disk {
            self.withheld = Withheld::default();
        }
        member.stand(self.disk.run(|store| store.adopt(next)).await?);
        Ok(())
    }

    async fn play(&mut self, current: Option<&Configuration>) -> Result<Infallible, Error> {
        let (member, offers) = (self.member, self.offers);
        let Some(current) = current else {
            return Ok(self.found().await);
        };
        let Some(seat) = current.seat_of(&member.name, member.standing().disk) else {
            return pending().await;
        };
        let trouble = match self.decided_at {
            Some(decided_at) => Some(self.take_part(current, seat, decided_at).await),
            None => None,
        };
        member.progress().is_following = false;
        let suspect = match trouble {
            None => None,
            Some(Trouble::Suspects { name, why }) => {
                tracing::warn!("suspects {name}: {why}");
                // Seating a dead member would also unseat the one who could tell, should this member fail next,
                // that an earlier copy is still whole.
                member.mark_down(&name);
                member.progress().suspected_at =
                    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
                Some(name)
            }
            Some(Trouble::Stale) => {
                tracing::error!(
                    "does not lead: a backup knows of transactions that this data folder lacks, as if it were an old copy"
                );
                return pending().await;
            }
            Some(Trouble::Fatal(error)) => return Err(error),
        };
        let turn_primary_away = async {
            loop {
                drop(offers.take(current.incarnation).await);
            }
        };
        tokio::select! {
            never = self.reconfigure(current, seat, suspect.as_deref()) => Ok(never),
            never = turn_primary_away => Ok(never),
        }
    }

    async fn take_part(
        &mut self,
        configuration: &Configuration,
        seat: &Seat,
        decided_at: Instant,
    ) -> Trouble {
        let (member, disk) = (self.member, self.disk);
        if *seat != configuration.primary {
            let primary = std::slice::from_ref(&configuration.primary);
            return tokio::select! {
                Err(trouble) = backup::follow(member, disk, self.offers, configuration) => trouble,
                trouble = heartbeat::failure(member, primary) => trouble,
            };
        }
        let primary = Primary {
            member,
            disk,
            configuration,
            withheld: &mut self.withheld,
            decided_at,
            sabotage: self.sabotage,
        };
        tokio::select! {
            Err(trouble) = primary.lead() => trouble,
            trouble = heartbeat::failure(member, &configuration.backups) => trouble,
        }
    }

    /// The first member proposes the first configuration, once its backups are up and know of no group either.
    async fn found(&mut self) -> Infallible {
        let member = self.member;
        let (founder, backups) = member.group.members[..member.group.copies].split_at(1);
        if founder[0].name != member.name {
            return pending().await;
        }
        self.propose(|view, me| {
            let up = others(view);
            let find = |name: &String| up.iter().find(|other| other.name == name).copied();
            let backups: Option<Vec<_>> = backups.iter().map(|place| find(&place.name)).collect();
            let backups = backups.ok_or("the first backups are not all up")?;
            Ok(succession::first(me, &backups))
        })
        .await
    }

    async fn reconfigure(
        &mut self,
        current: &Configuration,
        seat: &Seat,
        suspect: Option<&str>,
    ) -> Infallible {
        let member = self.member;
        let is_whole = succession::covers(member.standing().synced, seat);
        if self.decided_at.is_none() && *seat == current.primary {
            // The whole group may be starting. Its old backups need no snapshot.
            let all_up = |view: &View| current.backups.iter().all(|seat| view.is_up(seat));
            let back = member.until(|view| all_up(view).then_some(()));
            _ = timeout(3 * member.timeout, back).await;
        } else if self.decided_at.is_none() {
            // Roles stay as they were if the primary asks first.
            sleep(3 * member.timeout).await;
        } else if !is_whole {
            // Whoever has the data is better placed to ask.
            sleep(member.timeout).await;
        } else if let Some(excess) = self.churn.checked_sub(2) {
            // A fault that heartbeats do not show would have the group reconfigure without rest.
            sleep((member.beat() * (excess + 1)).min(member.timeout / 2)).await;
        }
        self.propose(|view, me| {
            let next = succession::next(current, me, &others(view), suspect, member.group.copies);
            next.map_err(|obstacle| obstacle.to_string())
        })
        .await
    }

    /// Proposes as soon as `choose` can, and again now and then. Only a decision ends this.
    async fn propose(
        &mut self,
        choose: impl Fn(&View, Candidate) -> Result<Configuration, String>,
    ) -> Infallible {
        let member = self.member;
        let choose = |view: &View| {
            let (name, standing) = (&*member.name, &view.standing);
            choose(view, Candidate { name, standing })
        };
        let mut pause: Duration = member.timeout;
        loop {
            match timeout(3 * member.timeout, member.until(|view| choose(view).ok())).await {
                Ok(proposal) => {
                    tracing::info!("proposes {proposal}");
                    self.proposed_at.get_or_insert_with(Instant::now);
                    _ = self.proposer.send(proposal);
                    sleep(pause).await;
                    // The first pause may be no more than replicas take to start.
                    if pause != member.timeout || pause >= limits::PATIENCE {
                        tracing::warn!("has no answer from the consensus replicas yet");
                    }
                    pause = (2 * pause).min(limits::PATIENCE);
                }
                Err(_) => {
                    if let Err(why) = choose(&member.view.borrow()) {
                        tracing::warn!("waits, since {why}");
                    }
                    member.until(|view| choose(view).ok()).await;
                }
            }
        }
    }
}
