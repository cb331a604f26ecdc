//! Saves, for each location whose panel disagreed, its part of the trace.
//!
//! A run is a function of its scenario, so it is simply run again. That spares every run which
//! finds nothing from keeping its history.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bisim_diversity::Incident;
use bisim_ir::Output;
use bisim_sim::{self as sim, Observer, Report, Scenario};
use bisim_system::System;
use bisim_trace::{Line, Schema};

use crate::outcome::Failure;
use crate::trace_file::TraceFile;

/// The saved trace of each location that has one.
pub type Reproducers = BTreeMap<Arc<str>, PathBuf>;

pub fn save(
    system: &System,
    scenario: &Scenario,
    report: &Report,
    folder: &Path,
) -> Result<Reproducers, Failure> {
    let divergences = report
        .findings
        .iter()
        .filter(|finding| matches!(finding.incident, Incident::Divergence(_)));
    let last_steps: BTreeMap<_, _> = divergences
        .map(|finding| (finding.at.clone(), finding.step))
        .collect();
    let Some(&steps) = last_steps.values().max() else {
        return Ok(Reproducers::new());
    };
    let mut files = BTreeMap::new();
    for (at, last_step) in last_steps {
        let stem = format!("{}-divergence-{at}-seed-{}", system.name, scenario.seed);
        files.insert(at, (TraceFile::for_finding(folder, &stem)?, last_step));
    }
    let mut splitter = Splitter {
        schema: &scenario.schema,
        step: 0,
        files,
    };
    let again = Scenario {
        steps: Some(steps),
        ..scenario.clone()
    };
    sim::simulate(&system.builds, &again, &mut splitter)?;
    splitter
        .files
        .into_iter()
        .map(|(at, (file, _))| Ok((at, file.finish()?)))
        .collect()
}

struct Splitter<'s> {
    schema: &'s Schema,
    step: u64,
    /// For each location, its file and the last step that belongs in it.
    files: BTreeMap<Arc<str>, (TraceFile, u64)>,
}

impl Observer for Splitter<'_> {
    type Error = Failure;

    fn step(&mut self, line: Line) -> Result<(), Failure> {
        self.step += 1;
        match self.files.get_mut(&line.message.at) {
            // A cause is a line of the whole trace, which this file is not.
            Some((file, last_step)) if self.step <= *last_step => file.write(
                self.schema,
                &Line {
                    cause: None,
                    ..line
                },
            ),
            _ => Ok(()),
        }
    }

    fn output(&mut self, _: &Arc<str>, _: Output) -> Result<(), Failure> {
        Ok(())
    }
}
