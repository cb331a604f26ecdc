//! `bisim send`

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bisim_ir::Direction;
use bisim_node::{Client, Link, PeerStatus};
use bisim_system::System;
use bisim_trace::{Line, Message};
use clap::Args;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::time::Instant;

use super::clients::{Clients, Schedule, as_output, describe};
use super::flags::{LinkArgs, inputs_help};
use super::process::{self, LogLevel, StopSignals};
use crate::args::{Format, SpecArgs};
use crate::choices::require_replica;
use crate::outcome::{Failure, Status};
use crate::received::Received;
use crate::terminal::{self, count};

const POLL: Duration = Duration::from_millis(5);
/// Once one replica answers, how long the others have before messages go out without them.
const STRAGGLERS: Duration = Duration::from_secs(1);

/// Send messages to running replicas, and print what comes back
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim send two-thirds propose '[1,\"red\"]'\n  bisim send aneris --input requests.jsonl --from client --tls certs --json"
)]
pub struct Send {
    #[command(flatten)]
    spec: SpecArgs,
    /// The header of one message [default: the lines of --input, or of standard input]
    #[arg(conflicts_with = "input")]
    header: Option<String>,
    /// Its body, as in a trace
    #[arg(default_value = "null", allow_negative_numbers = true)]
    body: String,
    /// A replica that gets that message; may be repeated [default: all]
    #[arg(long, value_name = "LOC", requires = "header")]
    to: Vec<String>,
    /// The messages, as JSON Lines
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The location to send as [default: a line's `from`, or the first external location]
    #[arg(long, value_name = "LOC")]
    from: Option<String>,
    /// End once all is sent and nothing has come for this long
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    quiet: u64,
    /// How long to wait for a replica to answer
    #[arg(long, value_name = "MS", default_value_t = 5000)]
    timeout: u64,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    links: LinkArgs,
}

impl Send {
    pub fn execute(self) -> Result<Status, Failure> {
        LogLevel::Error.install();
        let system = self.spec.load()?;
        let network = self.links.network(&system)?;
        let default = self.from.as_deref().or(system.externals().next());
        let default = Arc::<str>::from(default.unwrap_or("client"));
        let mut lines = self.lines(&system)?;
        let mut senders = BTreeSet::new();
        for Line { message, .. } in &mut lines {
            require_input(&system, message)?;
            if self.from.is_some() || message.from == message.at {
                message.from = default.clone();
            }
            senders.insert(message.from.clone());
        }
        if senders.is_empty() {
            senders.insert(default);
        }

        process::run(async |mut signals| {
            let mut clients =
                Clients::new(senders.iter().map(|name| Client::connect(&network, name)))?;
            tokio::select! {
                reached = self.reach(&clients) => reached?,
                () = signals.next() => return Err(Failure::new("stopped before any message was sent")),
            }
            let (total, mut received) = (lines.len() as u64, Received::new(self.format.json));
            let sent = self
                .converse(&system, &mut clients, lines, &mut received, signals)
                .await?;
            let stuck: Vec<_> = clients
                .links()
                .into_iter()
                .filter(|peer| peer.queued > 0)
                .collect();
            clients.close().await;

            let unconfirmed = total - sent + stuck.iter().map(|peer| peer.queued).sum::<u64>();
            if let Received::Streamed(stream) = received {
                stream
                    .close(&json!({ "sent": total - unconfirmed, "unconfirmed": unconfirmed }))?;
            }
            for PeerStatus {
                name, queued, link, ..
            } in stuck
            {
                terminal::warn(format!(
                    "{name} did not confirm {}; its link is {link}",
                    count(queued, "message")
                ));
            }
            match total > 0 && unconfirmed == total {
                true => Err(Failure::new("no replica confirmed any message")),
                false => Ok(Status::Well),
            }
        })
    }

    fn lines(&self, system: &System) -> Result<Vec<Line>, Failure> {
        let Some(header) = &self.header else {
            return Ok(
                match self.input.as_deref().filter(|path| *path != Path::new("-")) {
                    Some(path) => system.read_inputs(path)?,
                    None if self.input.is_none() && std::io::stdin().is_terminal() => Vec::new(),
                    None => system.read_inputs(Path::new("/dev/stdin"))?,
                },
            );
        };
        let body: Box<RawValue> = serde_json::from_str(&self.body).map_err(|error| {
            Failure::with_help(
                format!("the body is not JSON: {error}"),
                "quote it for the shell, as in '[1,\"red\"]'",
            )
        })?;
        let body = body.get().replace(['\n', '\r'], " ");
        let text = format!(r#"{{"at":"","header":{},"body":{body}}}"#, json!(header));
        let entries = system.schema.read(&text).map_err(|error| {
            let title = format!("the body does not fit `{header}`: {}", error.cause);
            bisim_system::LoadError::plain(title, error.help)
        })?;
        self.to
            .iter()
            .try_for_each(|to| require_replica(system, "--to", to))?;
        let is_chosen =
            |replica: &&str| self.to.is_empty() || self.to.iter().any(|to| to == replica);
        let copies = system.replicas().filter(is_chosen).flat_map(|replica| {
            entries.iter().map(move |entry| {
                let (at, from) = (replica.into(), replica.into());
                Line::from(Message {
                    at,
                    from,
                    ..entry.line.message.clone()
                })
            })
        });
        Ok(copies.collect())
    }

    /// Waits for the replicas, since one that is reached late might answer whoever had this name before.
    async fn reach(&self, clients: &Clients) -> Result<(), Failure> {
        let (start, mut first_answer) = (Instant::now(), None);
        loop {
            let links = clients.links();
            let any = |wanted: &Link| links.iter().any(|peer| peer.link == *wanted);
            if any(&Link::Up) {
                let since = first_answer.get_or_insert_with(Instant::now).elapsed();
                if !any(&Link::Awaited) || since > STRAGGLERS {
                    return Ok(());
                }
            } else if start.elapsed() > Duration::from_millis(self.timeout)
                || links
                    .iter()
                    .all(|peer| matches!(peer.link, Link::Refused(_)))
            {
                let reasons = links
                    .iter()
                    .map(|peer| format!("the link to {} is {}", peer.name, peer.link));
                return Err(
                    bisim_system::LoadError::plain("no replica can be reached", reasons).into(),
                );
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Says how many lines it got to.
    async fn converse(
        &self,
        system: &System,
        clients: &mut Clients,
        lines: Vec<Line>,
        received: &mut Received,
        mut signals: StopSignals,
    ) -> Result<u64, Failure> {
        let (mut schedule, mut sent) = (Schedule::new(lines), 0);
        let (mut latest, mut polls) = (Instant::now(), tokio::time::interval(POLL));
        let mut last_queued = 0;
        loop {
            tokio::select! {
                () = signals.next() => return Ok(sent),
                Some(message) = schedule.next() => {
                    clients.send(&message)?;
                    sent += 1;
                }
                message = clients.receive() => self.show(system, &message, received)?,
                _ = polls.tick() => {
                    let queued: u64 = clients.links().iter().map(|peer| peer.queued).sum();
                    if std::mem::replace(&mut last_queued, queued) == queued {
                        let is_owed = clients.links().iter().any(|peer| peer.queued > 0 && peer.link == Link::Up);
                        let patience = if is_owed { self.timeout.max(self.quiet) } else { self.quiet };
                        match schedule.is_done() && latest.elapsed() >= Duration::from_millis(patience) {
                            true => return Ok(sent),
                            false => continue,
                        }
                    }
                }
            }
            latest = Instant::now();
        }
    }

    fn show(
        &self,
        system: &System,
        message: &Message,
        received: &mut Received,
    ) -> Result<(), Failure> {
        match self.format.json {
            true => received.add(&system.schema, &message.from, as_output(message)),
            false => terminal::print(describe(&system.schema, message)),
        }
    }
}

/// A replica would drop anything else, without a word to its sender.
fn require_input(system: &System, message: &Message) -> Result<(), Failure> {
    require_replica(system, "a line's `at`", &message.at)?;
    let declared = system
        .schema
        .table()
        .map(|table| table.headers.get(&message.header));
    let what = match declared {
        Some(None) => "is not declared",
        Some(Some(header)) if header.direction != Direction::Input => "is not an input",
        _ => return Ok(()),
    };
    let title = format!(
        "the header `{}` {what}, so a client cannot send it",
        terminal::shown(&message.header)
    );
    Err(Failure::with_help(title, inputs_help(system)))
}
