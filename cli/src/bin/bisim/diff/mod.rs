//! `bisim diff`

mod report;

use std::path::PathBuf;

use bisim_diversity::{
    self as diversity, Bounds, Conclusion, Difference, Engine, Level, Side, Variant,
    sample_messages,
};
use bisim_ir::{Containers, Direction};
use bisim_system::System;
use bisim_trace::{Message, Schema};
use clap::Args;

use crate::args::{Format, SpecArgs, VariantArgs};
use crate::findings;
use crate::outcome::{Failure, Status};
use crate::page_file::PageArg;
use crate::terminal::{self, shown};
use crate::trace_file::TraceFile;
use report::Report;

/// Without `--depth`, a search takes seconds: it ends at whichever of these comes first.
const CASUAL: Bounds = Bounds {
    depth: 256,
    states: 5_000,
};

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
    page: PageArg,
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

        let properties = system.properties()?;
        if let Some(path) = &self.trace {
            (self.spec).require_no_input(path, self.input.iter().chain(&self.against))?;
        }
        let others = self.input.iter().chain(&self.against).chain(&self.trace);
        let page = (self.page).create(&self.spec, others, &system.schema, properties.as_ref())?;

        let bounds = Bounds {
            depth: self.depth.unwrap_or(CASUAL.depth),
            states: self.max_states.unwrap_or(if self.depth.is_some() {
                Bounds::MOST_STATES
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
        if let Some(page) = page {
            report.write_page(page, &system, &sides[0])?;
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
        let stem = format!("{}-difference", system.name);
        let file = TraceFile::at_or_here(self.trace.as_deref(), &stem)?;
        findings::save(file, &system.schema, &difference.trace)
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
