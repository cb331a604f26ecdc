//! What the tasks of one member have in common.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bisim_node::Tls;
use tokio::sync::{mpsc, watch};

use crate::configuration::{Configuration, Seat, Standing};
use crate::replication::Submission;
use crate::store::Summary;
use crate::{Group, Password};

/// Where a serving primary takes transactions.
pub(crate) type Desk = mpsc::UnboundedSender<Submission>;

/// What a member knows of its group.
pub(crate) struct View {
    pub standing: Standing,
    /// The latest decision that it has heard of. It adopts that next.
    pub latest: Option<Configuration>,
    /// The members that answer its heartbeats, and their answers.
    pub up: BTreeMap<String, Standing>,
    pub desk: Option<Desk>,
}

impl View {
    /// Whether the holder of a seat is up, with the disk that it had then.
    pub fn is_up(&self, seat: &Seat) -> bool {
        (self.up.get(&seat.name)).is_some_and(|standing| standing.disk == seat.disk)
    }

    fn route(&self) -> Option<Route> {
        if let Some(desk) = self.desk.as_ref().filter(|desk| !desk.is_closed()) {
            return Some(Route::Here(desk.clone()));
        }
        let primary = &self.latest.as_ref()?.primary;
        (self.is_up(primary)).then(|| Route::Elsewhere(primary.name.clone()))
    }
}

/// Where a transaction goes.
pub(crate) enum Route {
    Here(Desk),
    Elsewhere(String),
}

/// What a member is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It serves clients.
    Primary,
    /// It stores what the primary sends.
    Backup,
    /// It has no seat.
    Spare,
    /// It has a seat and does not yet serve in it, or the group has not been founded.
    Waiting,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Primary => "primary",
            Self::Backup => "backup",
            Self::Spare => "spare",
            Self::Waiting => "waiting",
        })
    }
}

/// Figures for `INFO`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub is_following: bool,
    pub stored: u64,
    /// The latest commit notice.
    pub committed: u64,
    pub keys: u64,
    pub batches: u64,
    /// Since the Unix epoch.
    pub suspected_at: Duration,
    /// From its latest proposal to the decision of that slot.
    pub decision: Duration,
    /// From its latest decision as primary until it served, and the bytes of snapshot that it sent meanwhile.
    pub transfer: Duration,
    pub transferred: u64,
}

impl Progress {
    pub fn hold(&mut self, summary: &Summary) {
        self.stored = summary.position.sequence;
        self.committed = self.committed.max(summary.committed);
        self.keys = summary.keys;
    }
}

pub(crate) struct Shared {
    pub name: String,
    pub group: Group,
    pub password: Option<Password>,
    pub tls: Option<Tls>,
    /// The silence after which a member is suspected.
    pub timeout: Duration,
    pub view: watch::Sender<View>,
    pub progress: Mutex<Progress>,
}

impl Shared {
    /// The time between heartbeats.
    pub fn beat(&self) -> Duration {
        self.timeout / 10
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn standing(&self) -> Standing {
        self.view.borrow().standing.clone()
    }

    pub fn stand(&self, standing: Standing) {
        self.view.send_modify(|view| view.standing = standing);
    }

    /// Counts `name` as down until it next answers a heartbeat, and says whether it was up.
    pub fn mark_down(&self, name: &str) -> bool {
        (self.view).send_if_modified(|view| view.up.remove(name).is_some())
    }

    pub fn configuration(&self) -> Option<Configuration> {
        self.view.borrow().latest.clone()
    }

    /// Takes note of a decision, and says whether it is this group's.
    pub fn learn(&self, decided: &Configuration) -> bool {
        let mut is_ours = true;
        self.view.send_if_modified(|view| {
            let known = view.latest.as_ref();
            is_ours = known.is_none_or(|known| known.founder == decided.founder);
            let is_news = known.is_none_or(|known| known.incarnation < decided.incarnation);
            if is_ours && is_news {
                view.latest = Some(decided.clone());
            }
            is_ours && is_news
        });
        is_ours
    }

    /// Waits until `look` finds something in the view.
    pub async fn until<T>(&self, mut look: impl FnMut(&View) -> Option<T>) -> T {
        let mut changes = self.view.subscribe();
        loop {
            if let Some(found) = look(&changes.borrow_and_update()) {
                return found;
            }
            changes.changed().await.expect("`self` is the sender");
        }
    }

    /// Waits until there is a primary.
    pub async fn route(&self) -> Route {
        self.until(View::route).await
    }

    pub fn has_route(&self) -> bool {
        self.view.borrow().route().is_some()
    }

    pub fn role(&self) -> Role {
        self.role_in(&self.view.borrow())
    }

    /// Its role, once that is settled and there is a primary.
    pub async fn settled_role(&self) -> Role {
        let settled = |view: &View| {
            let role = view.route().map(|_| self.role_in(view));
            role.filter(|role| *role != Role::Waiting)
        };
        self.until(settled).await
    }

    fn role_in(&self, view: &View) -> Role {
        let is_spare =
            |latest: &Configuration| latest.seat_of(&self.name, view.standing.disk).is_none();
        match view.route() {
            Some(Route::Here(_)) => Role::Primary,
            _ if view.latest.as_ref().is_some_and(is_spare) => Role::Spare,
            _ if self.progress().is_following => Role::Backup,
            _ => Role::Waiting,
        }
    }
}
