//! `bisim prove`

mod report;
mod solver;

use std::fs;
use std::path::PathBuf;

use bisim_eventml::Config;
use bisim_logic::prove::{Prover, Refutation, Verdict};
use bisim_system::LoadError;
use bisim_trace::{Line, Message, Schema};
use clap::{Args, value_parser};

use crate::args::{Format, SpecArgs};
use crate::outcome::{Failure, Status};
use crate::trace_file::TraceFile;
use crate::{oracle, terminal};
use report::{Finding, Saved, Summary};
use solver::Z3;

/// The virtual milliseconds between the events of a refutation. No message takes as long, so a run keeps their order.
const SPACING: u64 = 1000;

/// Prove the properties of state machines, for all values of the parameters
#[derive(Args)]
#[command(after_help = "Example:\n  bisim prove two-thirds\n\n\
    Exit status: 0 all are proved; 1 one is refuted; 3 one is left open.")]
pub struct Prove {
    #[command(flatten)]
    spec: SpecArgs,
    /// The z3 executable
    #[arg(long, value_name = "PROGRAM", default_value = "z3")]
    solver: PathBuf,
    /// The most time for one query to the solver
    #[arg(long, value_name = "SECONDS", default_value_t = 3, value_parser = value_parser!(u32).range(1..=86_400))]
    timeout: u32,
    /// Where to save a trace for each property that is refuted
    #[arg(long, value_name = "DIR", default_value = ".")]
    reproducers: PathBuf,
    /// Save every query in this folder, in SMT-LIB
    #[arg(long, value_name = "DIR")]
    queries: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

impl Prove {
    pub fn execute(self) -> Result<Status, Failure> {
        let checked = self.spec.setting.check(&self.spec.spec)?;
        let (spec, none) = (
            oracle::eventml(checked.spec(), &checked.name)?,
            Config::default(),
        );
        let mut prover =
            Prover::new(spec, checked.config.as_ref().unwrap_or(&none)).map_err(LoadError::from)?;
        let mut solver = Z3::new(&self.solver, self.timeout, self.queries.clone())?;
        let progress = terminal::progress(Some(spec.properties().len() as u64), "properties");
        let mut findings = Vec::new();
        for property in spec.properties() {
            progress.set_message(property.name.clone());
            let verdict = prover
                .prove(property, &mut solver)
                .map_err(|error| Failure::new(error.to_string()))?;
            let saved = match &verdict {
                Verdict::Refuted(refutation) => {
                    Some(self.save(&checked.name, &property.name, refutation)?)
                }
                _ => None,
            };
            findings.push(Finding {
                property,
                verdict,
                saved,
            });
            progress.inc(1);
        }
        drop(progress);
        let summary = Summary {
            name: &checked.name,
            spec,
            findings,
        };
        match self.format.json {
            true => terminal::print_json(&summary.json())?,
            false => terminal::print(summary.text())?,
        }
        Ok(summary.status())
    }

    fn save(&self, spec: &str, property: &str, refutation: &Refutation) -> Result<Saved, Failure> {
        let schema = Schema::new(Some(refutation.headers.clone()), None);
        let lines = refutation
            .history
            .iter()
            .zip(0..)
            .map(|(arrival, index)| Line {
                time: Some(index * SPACING),
                ..Line::from(Message {
                    at: refutation.at.as_str().into(),
                    from: arrival.from.as_str().into(),
                    header: arrival.header.as_str().into(),
                    body: arrival.body.clone(),
                })
            });
        let lines: Vec<_> = lines.collect();
        // A name may be very long, or be an operator.
        let property: String = property
            .chars()
            .filter(|c| c.is_ascii_alphanumeric() || "_-".contains(*c))
            .take(64)
            .collect();
        let mut file =
            TraceFile::for_finding(&self.reproducers, &format!("{spec}-refutes-{property}"))?;
        lines
            .iter()
            .try_for_each(|line| file.write(&schema, line))?;
        let trace = file.finish()?;
        let config = refutation.config.as_ref().map(|text| {
            let path = trace.with_extension("emlc");
            fs::write(&path, text).map_err(|error| Failure::writing(&path, error))?;
            Ok::<_, Failure>(path)
        });
        Ok(Saved {
            config: config.transpose()?,
            trace,
            schema,
            lines,
        })
    }
}
