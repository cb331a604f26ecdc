//! `bisim db node`

use std::future::pending;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bisim_node::{self as node, DiskFolder};
use bisim_shadowdb::{Consensus, Error, Group, Member, Store};
use clap::Args;
use tokio::time::{Instant, sleep};
use tracing::Instrument;

use super::{MemberArgs, read_group};
use crate::choices::ChoiceArgs;
use crate::deploy::flags;
use crate::deploy::process::{self, LogLevel};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, listing};

/// How long the process that had the data folder before may take to end.
const HANDOVER: Duration = Duration::from_secs(5);

/// Run one member or one consensus replica of a group, until SIGINT or SIGTERM
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim db node --group data/group.json --at m1 --data-dir data/m1\n  bisim db node --group group.json --at r2 --data-dir r2 --tls certs --variant wasm:hash\n\n`bisim db cluster` writes a group file to start from. The flags under Variants are for a replica."
)]
pub struct Node {
    /// The group file: JSON that lists the members and the replicas
    #[arg(long, value_name = "FILE")]
    group: PathBuf,
    /// The member or the replica that this process is
    #[arg(long, value_name = "NAME")]
    at: String,
    /// Its own folder, which is made if need be
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
    /// Listen here, if the address in the group file is not local
    #[arg(long, value_name = "HOST:PORT", value_parser = flags::address)]
    listen: Option<String>,
    /// Link to the rest of the group by mutual TLS, with the certificates in this folder
    #[arg(long, value_name = "DIR")]
    tls: Option<PathBuf>,
    #[command(flatten)]
    member: MemberArgs,
    /// How much to log
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LogLevel,
    /// For `db cluster`: print a line when ready, and stop when standard input closes
    #[arg(long, hide = true)]
    supervised: bool,
    #[command(flatten)]
    choices: ChoiceArgs,
}

/// Repeats `open` while another process has the folder, since one that was just killed may still be ending.
async fn patiently<T>(open: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    let deadline = Instant::now() + HANDOVER;
    loop {
        match open() {
            Err(Error::Node(node::Error::Locked(_))) if Instant::now() < deadline => {
                sleep(HANDOVER / 100).await;
            }
            opened => return opened,
        }
    }
}

impl Node {
    pub fn execute(self) -> Result<Status, Failure> {
        self.log.install();
        let group = read_group(&self.group)?;
        if group.places().all(|place| place.name != self.at) {
            let names = listing(group.places().map(|place| &place.name));
            return Err(Failure::with_help(
                format!("`{}` is not in the group", terminal::shown(&self.at)),
                format!("the group has {names}"),
            ));
        }
        let consensus = Consensus::new(&group)?;
        process::run(async |mut signals| {
            let (mut input, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
            let stop = async {
                tokio::select! {
                    () = signals.next() => {}
                    _ = tokio::io::copy(&mut input, &mut nowhere), if self.supervised => {}
                }
            };
            match group.member(&self.at) {
                Some(_) => self.be_member(group, &consensus, stop).await,
                None => self.be_replica(&group, &consensus, stop).await,
            }
        })
    }

    fn tell_supervisor(&self, state: impl std::fmt::Display) {
        if self.supervised {
            // One that is gone has closed standard input too.
            _ = terminal::print(state);
        }
    }

    async fn be_member(
        &self,
        group: Group,
        consensus: &Consensus,
        stop: impl Future<Output = ()>,
    ) -> Result<Status, Failure> {
        let mut settings = self.member.settings(group)?;
        settings.listen = self.listen.clone();
        settings.certificates = self.tls.clone();
        let address = settings.listening_address(&self.at)?;
        let store = patiently(|| Store::open(&self.data_dir, &self.at)).await?;
        let member = Member::bind(settings, consensus, store).await?;

        let span = tracing::error_span!("member", at = %self.at);
        span.in_scope(|| tracing::info!("listens on {address}"));
        let ready = member.ready();
        let report = async {
            self.tell_supervisor(ready.await);
            pending().await
        };
        tokio::select! {
            error = member.run().instrument(span) => Err(error.into()),
            () = stop => Ok(Status::Well),
            never = report => never,
        }
    }

    async fn be_replica(
        &self,
        group: &Group,
        consensus: &Consensus,
        stop: impl Future<Output = ()>,
    ) -> Result<Status, Failure> {
        let names: Vec<_> = group.replicas.iter().map(|place| &*place.name).collect();
        let choices = self.choices.for_replicas(&names)?;
        let folder = patiently(|| Ok(DiskFolder::open(&self.data_dir)?)).await?;
        let node = node::Node::start(node::Settings {
            choices,
            listen: self.listen.clone(),
            folder: Some(Arc::new(folder)),
            ..consensus.replica(group, &self.at, self.tls.as_deref())
        });
        let node = node.map_err(Error::Node)?;
        self.tell_supervisor("consensus");
        tokio::select! {
            () = stop => {}
            () = node.ended() => {}
        }
        let (status, ended) = node.stop();
        ended?;
        Ok(Status::of(status.divergences + status.faults > 0, false))
    }
}
