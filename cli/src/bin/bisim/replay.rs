//! `bisim replay`

use std::num::NonZero;
use std::path::PathBuf;

use bisim_diversity::{self as diversity, Build, Variant};
use bisim_system::System;
use bisim_trace::Entry;
use clap::Args;
use serde::Serialize;

use crate::args::{self, Format, SpecArgs, VariantArgs};
use crate::oracle::Judgement;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, VerdictJson, count, listing, shown, styled};

/// How many differing steps the text shows.
const SHOWN: usize = 10;

/// Feed a trace to each variant (default: all), and compare with its outputs
#[derive(Args)]
#[command(
    after_help = "Example:\n  bisim run two-thirds --trace run.jsonl\n  bisim replay two-thirds run.jsonl --variant jit --variant tree"
)]
pub struct Replay {
    #[command(flatten)]
    spec: SpecArgs,
    /// The trace, as JSON Lines
    trace: PathBuf,
    #[command(flatten)]
    variants: VariantArgs,
    /// Also compare the trace with the specification's meaning in the Logic of Events (slow)
    #[arg(long)]
    oracle: bool,
    /// Collect garbage after every step, as the fuzzer does in some cases
    #[arg(long)]
    collect_eagerly: bool,
    /// After so many steps of a location, let each variant go on from the snapshot of another
    #[arg(long, value_name = "STEPS")]
    move_every: Option<NonZero<usize>>,
    #[command(flatten)]
    format: Format,
}

impl Replay {
    pub fn execute(self) -> Result<Status, Failure> {
        let mut system = self.spec.load()?;
        if self.collect_eagerly {
            system.builds = system.builds.collecting_eagerly();
        }
        let entries = system.read_trace(&self.trace)?;
        if entries.is_empty() {
            terminal::warn(format!("`{}` holds no event", self.trace.display()));
        }
        let progress = terminal::progress(None, "steps");
        let oracle = self
            .oracle
            .then(|| Judgement::new(&system, &entries))
            .transpose()?;
        let builds = system.builds.get_all(&self.variants.or(Variant::all))?;
        let replayed = Replayed {
            oracle,
            ..Replayed::new(&system, &builds, &entries, self.move_every)?
        };
        drop(progress);
        replayed.print(&self.format)
    }
}

/// A replay, with what is needed to explain it.
pub struct Replayed<'a> {
    system: &'a System,
    variants: Vec<Variant>,
    entries: &'a [Entry],
    found: diversity::Replay,
    oracle: Option<Judgement<'a>>,
}

#[derive(Serialize)]
struct ReportJson<'a> {
    events: usize,
    variants: Vec<String>,
    mismatches: Vec<MismatchJson<'a>>,
    limits: Vec<LimitJson<'a>>,
    events_without_out: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    oracle: Option<&'a Judgement<'a>>,
}

#[derive(Serialize)]
struct MismatchJson<'a> {
    line: usize,
    at: &'a str,
    variant: String,
    expected: VerdictJson,
    found: VerdictJson,
}

#[derive(Serialize)]
struct LimitJson<'a> {
    line: usize,
    at: &'a str,
    variant: String,
    limit: String,
}

impl<'a> Replayed<'a> {
    pub fn new(
        system: &'a System,
        builds: &[Build],
        entries: &'a [Entry],
        move_every: Option<NonZero<usize>>,
    ) -> Result<Self, Failure> {
        let lines: Vec<_> = entries.iter().map(|entry| &entry.line).collect();
        let found = diversity::replay_moving(builds, &lines, move_every)
            .map_err(|(at, reason)| Failure::fault_at_start(&at, &reason))?;
        let variants = builds.iter().map(|build| build.variant).collect();
        Ok(Self {
            system,
            variants,
            entries,
            found,
            oracle: None,
        })
    }

    pub fn status(&self) -> Status {
        let all = [
            Some(self.status_of_variants()),
            self.oracle.as_ref().map(Judgement::status),
        ];
        Status::of(
            all.contains(&Some(Status::Finding)),
            all.contains(&Some(Status::NoVerdict)),
        )
    }

    fn status_of_variants(&self) -> Status {
        Status::of(
            !self.found.mismatches.is_empty(),
            !self.found.abstentions.is_empty(),
        )
    }

    pub fn print(&self, format: &Format) -> Result<Status, Failure> {
        match format.json {
            true => terminal::print_json(&self.json())?,
            false => terminal::print(self.text())?,
        }
        Ok(self.status())
    }

    fn without_out(&self) -> usize {
        self.entries
            .iter()
            .filter(|entry| entry.line.out.is_none())
            .count()
    }

    fn json(&self) -> ReportJson<'_> {
        let schema = &self.system.schema;
        let mismatches = self.found.mismatches.iter().map(|mismatch| MismatchJson {
            line: self.entries[mismatch.index].number,
            at: &self.entries[mismatch.index].line.message.at,
            variant: mismatch.variant.to_string(),
            expected: VerdictJson::new(&mismatch.expected, schema),
            found: VerdictJson::new(&mismatch.found, schema),
        });
        let limits = self.found.abstentions.iter().map(|abstention| LimitJson {
            line: self.entries[abstention.index].number,
            at: &self.entries[abstention.index].line.message.at,
            variant: abstention.variant.to_string(),
            limit: abstention.limit.to_string(),
        });
        ReportJson {
            events: self.entries.len(),
            variants: args::names(&self.variants),
            mismatches: mismatches.collect(),
            limits: limits.collect(),
            events_without_out: self.without_out(),
            oracle: self.oracle.as_ref(),
        }
    }

    fn place(&self, index: usize) -> String {
        let Entry { number, line, .. } = &self.entries[index];
        format!(
            "line {number}, `{}` at {}",
            shown(&line.message.header),
            shown(&line.message.at)
        )
    }

    fn who(&self, variants: impl ExactSizeIterator<Item = Variant>) -> String {
        match variants.len() > 1 && variants.len() == self.variants.len() {
            true => "every variant".to_owned(),
            false => listing(variants),
        }
    }

    fn text(&self) -> String {
        let mut lines = Vec::new();
        let mismatches = &self.found.mismatches;
        for alike in mismatches
            .chunk_by(|a, b| (a.index, &a.found) == (b.index, &b.found))
            .take(SHOWN)
        {
            let first = &alike[0];
            let difference =
                terminal::difference(Some(&first.expected), &first.found, &self.system.schema);
            lines.push(format!(
                "{}: {} differed{difference}",
                self.place(first.index),
                self.who(alike.iter().map(|m| m.variant))
            ));
        }
        for alike in self
            .found
            .abstentions
            .chunk_by(|a, b| (a.index, a.limit) == (b.index, b.limit))
            .take(SHOWN)
        {
            let who = self.who(alike.iter().map(|abstention| abstention.variant));
            lines.push(format!(
                "{}: {who} reached the {} limit, and went no further there",
                self.place(alike[0].index),
                alike[0].limit
            ));
        }
        if self.without_out() > 0 {
            lines.push(format!(
                "On {} without `out`, the variants were compared only with each other.",
                count(self.without_out(), "line")
            ));
        }
        let work = format!(
            "{} on {}",
            count(self.entries.len(), "event"),
            count(self.variants.len(), "variant")
        );
        lines.push(match self.status_of_variants() {
            Status::Well => styled(GOOD, format!("{work}: no mismatch.")),
            Status::NoVerdict => {
                styled(DOUBTFUL, format!("{work}: no verdict, because of a limit."))
            }
            _ => styled(
                BAD,
                format!("{work}: {}.", count(mismatches.len(), "mismatch")),
            ),
        });
        lines.extend(self.oracle.as_ref().map(Judgement::text));
        lines.join("\n")
    }
}
