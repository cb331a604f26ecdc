//! `bisim node`

use std::future;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bisim_diversity::Choices;
use bisim_node::{self as node, DiskFolder, Inlet, Settings};
use bisim_system::System;
use bisim_trace::{Line, Schema};
use clap::Args;
use tokio::io::{AsyncBufReadExt, BufReader};

use super::clients::Schedule;
use super::flags::{self, LinkArgs, ServiceArgs};
use super::process::{self, LogLevel, StopSignals};
use super::report::NodeReport;
use crate::args::{Format, SpecArgs};
use crate::choices::{self, ChoiceArgs};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, count};

/// How often a supervised node reports.
const REPORT_EVERY: Duration = Duration::from_millis(50);

/// Run one replica as a real process, until SIGINT or SIGTERM
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim node two-thirds --at r1\n  bisim node paxos --at r2 --data-dir data/r2 --tls certs --rotate 10m --metrics 127.0.0.1:9102"
)]
pub struct Node {
    /// The location that this process is
    #[arg(long, value_name = "LOC")]
    at: String,
    /// Keep a log and snapshots here. Without it, a replica that stops may not rejoin
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Take the lines of this file that are for this location, as if they had arrived
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Write each step to a trace, which goes on across restarts
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Serve Prometheus metrics here, to anyone who connects
    #[arg(long, value_name = "HOST:PORT", value_parser = flags::address)]
    metrics: Option<String>,
    /// How much to log
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LogLevel,
    /// For `cluster`: take input lines on standard input, stop when it closes, and report on standard output
    #[arg(long, hide = true, conflicts_with = "input")]
    supervised: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    choices: ChoiceArgs,
    #[command(flatten)]
    links: LinkArgs,
    /// Listen here, if the address under which others reach this replica is not local
    #[arg(long, value_name = "HOST:PORT", value_parser = flags::address, help_heading = "Links")]
    listen: Option<String>,
    #[command(flatten)]
    service: ServiceArgs,
}

impl Node {
    pub fn execute(self) -> Result<Status, Failure> {
        self.log.install();
        process::run(async |signals| {
            let system = self.spec.load()?;
            let lines = self.input.as_deref().map(|path| system.read_inputs(path));
            let mut lines = lines.transpose()?.unwrap_or_default();
            lines.retain(|line| *line.message.at == self.at);
            let schema = system.schema.clone();
            let node = node::Node::start(self.settings(system)?)?;
            self.serve(&node, &schema, lines, signals).await?;

            let (status, ended) = node.stop();
            let report = NodeReport::new(&self.at, &status, &schema);
            match self.format.json || self.supervised {
                true => terminal::print_json(&report)?,
                false => terminal::print(summary(&report))?,
            }
            ended?;
            Ok(report.status())
        })
    }

    fn settings(&self, system: System) -> Result<Settings, Failure> {
        let mut network = self.links.network(&system)?;
        network.queues = self.service.queues();
        choices::require_replica(&system, "--at", &self.at)?;
        let choices = self.choices.for_system(&system)?;
        let allowed = self.service.allowed(&system)?;
        if let Some(trace) = &self.trace {
            self.spec.require_no_input(trace, &self.input)?;
        }
        if !self.supervised {
            self.warn(&system, &choices);
        }
        let first = system.first_messages().iter().map(|line| &line.message);
        let own = first.filter(|message| *message.at == self.at);
        let folder = self.data_dir.as_deref().map(DiskFolder::open).transpose()?;
        Ok(Settings {
            choices,
            first_messages: own
                .map(|message| (message.header.clone(), message.body.clone()))
                .collect(),
            listen: self.listen.clone(),
            allowed,
            folder: folder.map(|folder| Arc::new(folder) as _),
            snapshot_after: self.service.snapshot_after,
            rotation: self.service.rotate,
            trace: self.trace.clone(),
            metrics: self.metrics.clone(),
            ..Settings::new(network, &self.at, Arc::new(system.builds), system.schema)
        })
    }

    fn warn(&self, system: &System, choices: &Choices) {
        // Other replicas have flags of their own, so only this one's panel is known.
        let index = system
            .replicas()
            .position(|replica| replica == self.at)
            .unwrap_or(0);
        let own = Choices {
            fallback: Some(choices.seat(index, &self.at).assigned),
            ..choices.clone()
        };
        choices::warn_of_shared_code([&*self.at], own, self.service.rotate.is_some());
        if system.schema.table().is_none() {
            terminal::warn(
                "the program declares no headers, so a client can send any; restrict them with --allow",
            );
        }
    }

    /// Returns when it is time to stop.
    async fn serve(
        &self,
        node: &node::Node,
        schema: &Schema,
        lines: Vec<Line>,
        mut signals: StopSignals,
    ) -> Result<(), Failure> {
        let inlet = node.inlet();
        let feed = async {
            if self.supervised {
                return feed_standard_input(&inlet, schema).await;
            }
            let mut schedule = Schedule::new(lines);
            while let Some(message) = schedule.next().await {
                inlet.give(message).await;
            }
            future::pending().await
        };
        tokio::select! {
            () = signals.next() => Ok(()),
            () = node.ended() => Ok(()),
            ended = feed => ended,
            failed = self.keep_reporting(node, schema), if self.supervised => failed,
        }
    }

    async fn keep_reporting(&self, node: &node::Node, schema: &Schema) -> Result<(), Failure> {
        let mut told = String::new();
        loop {
            let report = terminal::to_json(&NodeReport::new(&self.at, &node.status(), schema));
            if report != told {
                terminal::print(&report)?;
                told = report;
            }
            tokio::time::sleep(REPORT_EVERY).await;
        }
    }
}

async fn feed_standard_input(inlet: &Inlet, schema: &Schema) -> Result<(), Failure> {
    let (mut input, mut text) = (
        BufReader::with_capacity(64 << 10, tokio::io::stdin()),
        String::new(),
    );
    // A line without its ending was cut off by the end of the supervisor.
    while input.read_line(&mut text).await.is_ok() && text.ends_with('\n') {
        let entries = schema.read(&text);
        for entry in
            entries.map_err(|error| Failure::new(format!("cannot read an input line: {error}")))?
        {
            inlet.give(entry.line.message).await;
        }
        text.clear();
    }
    Ok(())
}

fn summary(report: &NodeReport) -> String {
    let steps = format!(
        "{} stopped after {}, on {}.",
        report.at,
        count(report.events, "step"),
        report.variant
    );
    let faults = (report.faults > 0).then(|| format!(" {} faulted.", count(report.faults, "step")));
    let verdict = match report.divergence_count {
        0 if report.witnesses.is_empty() => {
            "It had no panel, so nothing was cross-checked.".to_owned()
        }
        0 => "Its panel agreed on this run.".to_owned(),
        found => format!(
            "Its panel found {} on this run.",
            count(found, "divergence")
        ),
    };
    format!("{steps}{} {verdict}", faults.unwrap_or_default())
}
