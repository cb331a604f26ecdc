//! `bisim cluster`

mod launch;
mod member;
mod summary;

use std::path::PathBuf;
use std::time::Duration;

use bisim_node::{Client, Link, Network};
use bisim_system::System;
use bisim_trace::{Line, Message};
use clap::Args;
use indicatif::ProgressBar;
use launch::Traces;
use member::{Member, News, Phase};
use summary::Summary;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::clients::{Clients, as_output, describe};
use super::flags::{LinkArgs, ServiceArgs};
use super::process::{self, LogLevel, StopSignals};
use super::report::{LinkState, NodeReport};
use super::supervisor;
use crate::args::{Format, SpecArgs};
use crate::choices::{self, ChoiceArgs};
use crate::outcome::{Failure, Status};
use crate::received::Received;
use crate::terminal;

const POLL: Duration = Duration::from_millis(10);
/// How long links have to come up, once every replica listens.
const LINKING: Duration = Duration::from_secs(3);

/// Run every replica as a local process, and stand in for the external locations
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim cluster two-thirds --workload\n  bisim cluster aneris --input requests.jsonl --data-dir data --json\n  bisim cluster paxos\n\nWithout --input or --workload it serves until Ctrl-C, and says how `bisim send` reaches it."
)]
pub struct Cluster {
    /// Give the replicas these messages, as JSON Lines, and end when all is quiet
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The same, with a built-in's workload or the configuration's %messages alone
    #[arg(long, conflicts_with = "input")]
    workload: bool,
    /// With either, end once no external location has received anything for this long
    #[arg(long, value_name = "MS", default_value_t = 2000)]
    quiet: u64,
    /// Keep each replica's log and snapshots in a folder under this one
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Save the steps of one replica after another as a trace
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Serve each replica's Prometheus metrics on a free port
    #[arg(long)]
    metrics: bool,
    /// How much the replicas log
    #[arg(long, value_name = "LEVEL", default_value = "warn")]
    log: LogLevel,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    choices: ChoiceArgs,
    #[command(flatten)]
    links: LinkArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

/// A cluster whose processes have been started.
struct Running<'a> {
    command: &'a Cluster,
    system: &'a System,
    members: Vec<Member>,
    all_started: Option<Instant>,
    news: mpsc::UnboundedReceiver<(usize, News)>,
    phase: watch::Sender<Phase>,
    stand_ins: Clients,
    received: Received,
    progress: ProgressBar,
}

impl Cluster {
    pub fn execute(self) -> Result<Status, Failure> {
        self.log.install();
        let system = self.spec.load()?;
        let mut network = self.links.network(&system)?;
        let choices = self.choices.for_system(&system)?;
        self.service.allowed(&system)?;
        let lines = match &self.input {
            Some(path) => system.read_inputs(path)?,
            None if self.workload => system.workload()?,
            None => Vec::new(),
        };
        choices::warn_of_shared_code(
            system.replicas(),
            choices.clone(),
            self.service.rotate.is_some(),
        );
        let traces = |path: &PathBuf| {
            Traces::new(
                path,
                self.spec.create(path, &self.input)?,
                self.data_dir.as_deref(),
            )
        };
        let traces = self.trace.as_ref().map(traces).transpose()?;

        process::run(async |signals| {
            let _ports = self.place(&mut network, system.is_built_in())?;
            let stand_ins = Clients::new(
                system
                    .externals()
                    .map(|name| Client::stand_in(&network, name)),
            )?;
            let (phase, (tell, news)) = (
                watch::Sender::new(Phase::Starting),
                mpsc::unbounded_channel(),
            );
            let mut members = Vec::new();
            for (index, name) in system.replicas().enumerate() {
                let child = supervisor::spawn(
                    &self
                        .node_arguments(&network, &choices, index, traces.as_ref())
                        .0,
                )?;
                members.push(Member {
                    name: name.to_owned(),
                    pid: child.id(),
                    report: None,
                    is_fed: false,
                    end: None,
                });
                let own: Vec<Line> = lines
                    .iter()
                    .filter(|line| *line.message.at == *name)
                    .cloned()
                    .collect();
                let input = (own, system.schema.clone());
                tokio::spawn(member::attend(
                    index,
                    child,
                    input,
                    phase.subscribe(),
                    tell.clone(),
                ));
            }
            let mut running = Running {
                command: &self,
                system: &system,
                members,
                all_started: None,
                news,
                phase,
                stand_ins,
                received: Received::new(self.format.json),
                progress: terminal::progress(None, "steps"),
            };
            for line in lines.into_iter().filter(|line| {
                network
                    .replicas
                    .iter()
                    .all(|replica| replica.name != line.message.at)
            }) {
                running.take(&line.message)?;
            }
            let served = running.serve(&network, signals).await;
            let stopped = running.stop().await;
            served.and(stopped)?;
            let started = running
                .members
                .iter()
                .filter(|member| member.report.is_some());
            traces
                .map(|traces| traces.join(started.map(|member| &*member.name)))
                .transpose()?;
            running.conclude()
        })
    }

    fn ends_by_itself(&self) -> bool {
        self.input.is_some() || self.workload
    }
}

impl Running<'_> {
    /// Returns when it is time to stop.
    async fn serve(&mut self, network: &Network, mut signals: StopSignals) -> Result<(), Failure> {
        let quiet = Duration::from_millis(self.command.quiet);
        let (mut latest, mut polls) = (Instant::now(), tokio::time::interval(POLL));
        loop {
            tokio::select! {
                () = signals.next() => return Ok(()),
                message = self.stand_ins.receive() => {
                    self.take(&message)?;
                    latest = Instant::now();
                }
                Some((index, news)) = self.news.recv() => self.hear(index, news)?,
                _ = polls.tick() => {
                    if *self.phase.borrow() == Phase::Starting && self.is_linked()? {
                        self.phase.send_replace(Phase::Serving);
                        self.announce(network)?;
                    }
                    if self.members.iter().any(|member| !member.is_fed) {
                        latest = Instant::now();
                    } else if self.have_ended() || (self.command.ends_by_itself() && latest.elapsed() >= quiet) {
                        return Ok(());
                    }
                }
            }
        }
    }

    async fn stop(&mut self) -> Result<(), Failure> {
        self.phase.send_replace(Phase::Stopping);
        let mut result = Ok(());
        while !self.have_ended() {
            let heard = tokio::select! {
                biased;
                message = self.stand_ins.receive() => self.take(&message),
                Some((index, news)) = self.news.recv() => self.hear(index, news),
            };
            result = result.and(heard);
        }
        self.progress.finish_and_clear();
        result
    }

    fn have_ended(&self) -> bool {
        self.members.iter().all(|member| member.end.is_some())
    }

    /// Whether every link is up, so that no message waits for a retry.
    fn is_linked(&self) -> Result<bool, Failure> {
        let alive = || self.members.iter().filter(|member| member.end.is_none());
        let links = self.stand_ins.links();
        if let Some(peer) = links
            .iter()
            .find(|peer| matches!(peer.link, Link::Refused(_)))
        {
            return Err(Failure::new(format!(
                "the link to {} is {}",
                peer.name, peer.link
            )));
        }
        let is_linked = |report: &NodeReport| {
            let is_up = |name| {
                report
                    .peers
                    .iter()
                    .any(|peer| peer.at == name && peer.link == LinkState::Up)
            };
            let others = alive()
                .map(|member| &*member.name)
                .filter(|name| *name != report.at);
            others.chain(self.system.externals()).all(is_up)
        };
        // Some links never come up, such as one to a replica that was declared crashed.
        let is_late = self
            .all_started
            .is_some_and(|since| since.elapsed() > LINKING);
        Ok(is_late || alive().all(|member| member.report.as_ref().is_some_and(is_linked)))
    }

    fn hear(&mut self, index: usize, news: News) -> Result<(), Failure> {
        let (member, phase) = (&mut self.members[index], *self.phase.borrow());
        let has_ended = matches!(news, News::Ended(_));
        member.hear(news, phase);
        if has_ended && phase != Phase::Stopping {
            if member.report.is_none() {
                let status = match member.exit_code() == Some(Status::NoVerdict as i32) {
                    true => Status::NoVerdict,
                    false => Status::BadInput,
                };
                return Err(
                    Failure::new(format!("{} could not start", member.name)).with_status(status)
                );
            }
            self.progress
                .suspend(|| terminal::warn(format!("{} has {}", member.name, member.condition())));
        }
        if self.members.iter().all(|member| member.report.is_some()) {
            self.all_started.get_or_insert_with(Instant::now);
        }
        self.progress
            .set_position(Summary(&self.members).total(|report| report.events));
        Ok(())
    }

    fn take(&mut self, message: &Message) -> Result<(), Failure> {
        let schema = &self.system.schema;
        match self.command.format.json || self.command.ends_by_itself() {
            true => self.received.add(schema, &message.from, as_output(message)),
            false => self
                .progress
                .suspend(|| terminal::print(describe(schema, message))),
        }
    }

    fn announce(&self, network: &Network) -> Result<(), Failure> {
        if self.command.ends_by_itself() {
            return Ok(());
        }
        let text = format!(
            "{} is up, until Ctrl-C\n\n{}\n\nTo send it a message:\n\n  {} HEADER BODY\n",
            self.system.name,
            Summary(&self.members).table(),
            self.command.send_command(network),
        );
        self.progress.suspend(|| match self.command.format.json {
            true => {
                terminal::diagnostic(text);
                Ok(())
            }
            false => terminal::print(text),
        })
    }

    fn conclude(self) -> Result<Status, Failure> {
        let summary = Summary(&self.members);
        match self.received {
            Received::Streamed(stream) => stream.close(&summary.json())?,
            Received::Tallied(tally) => {
                let mut parts = vec![self.system.name.clone(), summary.table(), summary.ending()];
                match self.command.ends_by_itself() {
                    true => parts.insert(2, tally.table(&self.system.schema)),
                    false => parts[0].insert(0, '\n'),
                }
                terminal::print(parts.join("\n\n"))?;
            }
        }
        Ok(summary.status())
    }
}
