//! `bisim diff`

use std::path::PathBuf;

use bisim::System;
use bisim::diversity::{
    self, Bounds, Conclusion, Difference, Engine, Level, Search, Side, Variant, sample_messages,
};
use bisim::ir::{Containers, Direction};
use bisim::trace::{Message, Schema};
use clap::Args;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::args::{self, Format, SpecArgs, VariantArgs};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, VerdictJson, count, listing, shown, styled};
use crate::trace_file::TraceFile;

/// Without `--depth`, a search takes seconds: it ends at whichever of these comes first.
const CASUAL: Bounds = Bounds {
    depth: 256,
    states: 5_000,
};
/// With `--depth`, this bounds the memory.
const MOST_STATES: usize = 2_000_000;

/// Check variants, or two programs, for bisimilarity over a set of messages
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim diff two-thirds --depth 3 --variant all\n  bisim diff old.esh --against new.esh --input messages.jsonl"
)]
pub struct Diff {
    #[command(flatten)]
    spec: SpecArgs,
    /// Another program, with the same configuration and messages
    #[arg(long, value_name = "SPEC2")]
    against: Option<PathBuf>,
    /// The messages, each of which may arrive any number of times [default: a few of each declared type]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The most deliveries on one path [default: as deep as 5000 states reach, up to 256]
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    /// Stop at about this many states [default: 5000, or 2000000 with --depth]
    #[arg(long, value_name = "N")]
    max_states: Option<usize>,
    /// Where to save a distinguishing trace [default: a new file in this folder]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    variants: VariantArgs,
    #[command(flatten)]
    format: Format,
}

/// Every engine, container and level, between them.
fn default_variants() -> Vec<Variant> {
    vec![
        Variant::new(Engine::Tree, Containers::Ord, Level::O0),
        Variant::new(Engine::Jit, Containers::Hash, Level::O2),
        Variant::new(Engine::Wasm, Containers::Hash, Level::O2),
        Variant::new(Engine::WasmWinch, Containers::List, Level::O0),
    ]
}

impl Diff {
    pub fn execute(self) -> Result<Status, Failure> {
        let mut system = self.spec.load()?;
        let other = self.against.as_ref().map(|path| {
            let mut checked = self.spec.setting.check(path)?;
            checked.config.clone_from(&system.config);
            Ok::<_, Failure>(checked.link(self.spec.setting.limits())?)
        });
        let other = other.transpose()?;
        let own_schema = system.schema.clone();
        other
            .iter()
            .for_each(|other| system.schema.adopt(&other.schema));

        let messages = self.messages(&system)?;
        let variants = self.variants.or(default_variants);
        if variants.len() == 1 && other.is_none() {
            return Err(Failure::with_help(
                "there is nothing to compare one variant with",
                "give --variant twice, or --against",
            ));
        }
        let mut sides = vec![side(&system, &own_schema, &variants, &messages)?];
        sides.extend(
            other
                .as_ref()
                .map(|other| side(other, &other.schema, &variants, &messages))
                .transpose()?,
        );

        let bounds = Bounds {
            depth: self.depth.unwrap_or(CASUAL.depth),
            states: self.max_states.unwrap_or(if self.depth.is_some() {
                MOST_STATES
            } else {
                CASUAL.states
            }),
        };
        let progress = terminal::progress(None, "states");
        let search = diversity::diff(&sides, bounds, |so_far| {
            progress.set_position(so_far.states as u64);
            progress.set_message(format!("to depth {}", so_far.depth));
        });
        drop(progress);

        let saved = match &search.conclusion {
            Conclusion::FaultAtStart(at, reason) => {
                return Err(Failure::fault_at_start(at, reason));
            }
            Conclusion::Different(difference) => Some(self.save(&system, difference)?),
            Conclusion::Closed | Conclusion::Open => None,
        };
        let report = Report {
            command: &self,
            schema: &system.schema,
            variants,
            messages: messages.len(),
            search,
            saved,
        };
        match self.format.json {
            true => terminal::print_json(&report.json())?,
            false => terminal::print(report.text())?,
        }
        Ok(report.status())
    }

    fn messages(&self, system: &System) -> Result<Vec<Message>, Failure> {
        let messages: Vec<_> = match (&self.input, system.schema.table()) {
            (None, Some(table)) => {
                let mut table = table.clone();
                // Two programs may differ in the type of an output, and that is for the search to show.
                table.headers.retain(|_, header| {
                    self.against.is_none() || header.direction != Direction::Output
                });
                sample_messages(&table, &system.scenario(None)?.replicas)
            }
            (input, _) => system
                .inputs(input.as_deref())?
                .into_iter()
                .map(|line| line.message)
                .collect(),
        };
        match messages.is_empty() {
            true => Err(Failure::with_help(
                "there is no message to deliver",
                "give some with --input",
            )),
            false => Ok(messages),
        }
    }

    fn save(&self, system: &System, difference: &Difference) -> Result<PathBuf, Failure> {
        let mut file = match &self.trace {
            Some(path) => TraceFile::new(
                path,
                self.spec
                    .create(path, self.input.iter().chain(&self.against))?,
            ),
            None => TraceFile::for_finding(".".as_ref(), &format!("{}-difference", system.name))?,
        };
        difference
            .trace
            .iter()
            .try_for_each(|line| file.write(&system.schema, line))?;
        file.finish()
    }
}

fn side(
    system: &System,
    schema: &Schema,
    variants: &[Variant],
    messages: &[Message],
) -> Result<Side, Failure> {
    let admit = |message: &Message| match schema.admit(&message.header, message.body.clone()) {
        Ok(body) => Ok(Message {
            body,
            ..message.clone()
        }),
        Err(misfit) => Err(Failure::new(format!(
            "`{}` gives `{}` another type: {misfit}",
            system.name,
            shown(&message.header)
        ))),
    };
    Ok(Side {
        messages: messages.iter().map(admit).collect::<Result<_, _>>()?,
        builds: system.builds.get_all(variants)?,
    })
}

struct Report<'a> {
    command: &'a Diff,
    schema: &'a Schema,
    variants: Vec<Variant>,
    messages: usize,
    search: Search,
    saved: Option<PathBuf>,
}

#[derive(Serialize)]
struct ReportJson {
    verdict: &'static str,
    states: usize,
    depth: usize,
    messages: usize,
    variants: Vec<String>,
    limit: Option<String>,
    difference: Option<DifferenceJson>,
}

#[derive(Serialize)]
struct DifferenceJson {
    at: String,
    trace: Vec<Box<RawValue>>,
    reproducer: Option<String>,
    expected: VerdictJson,
    dissenters: Vec<DissenterJson>,
}

#[derive(Serialize)]
struct DissenterJson {
    spec: String,
    variant: String,
    found: VerdictJson,
}

impl Report<'_> {
    fn difference(&self) -> Option<&Difference> {
        match &self.search.conclusion {
            Conclusion::Different(difference) => Some(difference),
            _ => None,
        }
    }

    /// What kept an open search from comparing all that was asked.
    fn limit(&self) -> Option<String> {
        let Search {
            conclusion: Conclusion::Open,
            depth,
            limit,
            ..
        } = self.search
        else {
            return None;
        };
        match (limit, self.command.depth) {
            (Some((variant, limit)), _) => {
                Some(format!("{variant} reached the {limit} limit on some path"))
            }
            (None, Some(asked)) if depth < asked => Some(format!(
                "depth {asked} has more states than --max-states allows"
            )),
            _ => None,
        }
    }

    fn status(&self) -> Status {
        Status::of(self.difference().is_some(), self.limit().is_some())
    }

    fn spec_of(&self, side: usize) -> String {
        let against = self.command.against.as_ref().filter(|_| side > 0);
        against
            .unwrap_or(&self.command.spec.spec)
            .display()
            .to_string()
    }

    fn json(&self) -> ReportJson {
        let difference = self.difference().map(|difference| DifferenceJson {
            at: difference.at.to_string(),
            trace: difference
                .trace
                .iter()
                .map(|line| terminal::raw(self.schema.line_json(line)))
                .collect(),
            reproducer: self.saved.as_ref().map(|path| path.display().to_string()),
            expected: VerdictJson::new(&difference.expected, self.schema),
            dissenters: (difference.dissenters.iter())
                .map(|(side, variant, verdict)| DissenterJson {
                    spec: self.spec_of(*side),
                    variant: variant.to_string(),
                    found: VerdictJson::new(verdict, self.schema),
                })
                .collect(),
        });
        ReportJson {
            verdict: match self.search.conclusion {
                Conclusion::Closed => "bisimilar",
                Conclusion::Different(_) => "different",
                _ => "bounded",
            },
            states: self.search.states,
            depth: self.search.depth,
            messages: self.messages,
            variants: args::names(&self.variants),
            limit: self.limit(),
            difference,
        }
    }

    fn text(&self) -> String {
        let search = &self.search;
        let mut lines = vec![format!(
            "{} over {}, on {}",
            count(search.states, "state"),
            count(self.messages, "message"),
            listing(&self.variants)
        )];
        if !search.recognised {
            lines.push("Some states hold a function. They have no snapshot, so they are never recognised again.".to_owned());
        }
        if let Some(difference) = self.difference() {
            lines.extend(self.explain(difference));
        }
        lines.push(match (&search.conclusion, self.limit()) {
            (Conclusion::Closed, _) => styled(
                GOOD,
                "bisimilar over these messages, up to snapshot equality",
            ),
            (Conclusion::Different(difference), _) => styled(
                BAD,
                format!(
                    "different after {}",
                    count(difference.trace.len(), "message")
                ),
            ),
            (_, Some(limit)) => styled(
                DOUBTFUL,
                format!("bounded: no difference was found, but {limit}"),
            ),
            (_, None) => styled(
                GOOD,
                format!("bounded: no difference to depth {}", search.depth),
            ),
        });
        lines.join("\n")
    }

    fn explain(&self, difference: &Difference) -> Vec<String> {
        let rows = (1..)
            .zip(&difference.trace)
            .map(|(step, line): (usize, _)| {
                let Message {
                    from, header, body, ..
                } = &line.message;
                [
                    step.to_string(),
                    shown(from),
                    shown(header),
                    shown(&self.schema.body_json(header, body.as_ref())),
                ]
            });
        let mut lines = vec![match difference.trace.is_empty() {
            true => format!("\nOn starting at {}:\n", shown(&difference.at)),
            false => format!(
                "\nAt {}:\n{}\n",
                shown(&difference.at),
                terminal::table(["step", "from", "message", "body"], rows)
            ),
        }];
        for alike in difference
            .dissenters
            .chunk_by(|a, b| (a.0, &a.2) == (b.0, &b.2))
        {
            let (side, _, verdict) = &alike[0];
            let how = terminal::difference(Some(&difference.expected), verdict, self.schema);
            lines.push(format!(
                "{} differs on {}{how}",
                self.spec_of(*side),
                listing(alike.iter().map(|(_, variant, _)| variant))
            ));
        }
        lines.extend(self.saved.iter().map(|path| {
            format!(
                "The trace is saved for `bisim replay` in {}\n",
                path.display()
            )
        }));
        lines
    }
}
