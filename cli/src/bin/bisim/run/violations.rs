//! Shrinks the run for each property that it violates. Like a reproducer, that starts by running it again.

use std::path::{Path, PathBuf};

use bisim_logic::monitor::{Outcome, Properties};
use bisim_sim::{self as sim, Recording, Scenario, Shrunk};
use bisim_system::System;

use crate::findings;
use crate::outcome::Failure;
use crate::terminal::{self, count};
use crate::trace_file::TraceFile;

/// The shrunk run for one property.
pub struct Counterexample {
    /// The position of the property's outcome.
    pub property: usize,
    pub shrunk: Shrunk,
    pub path: PathBuf,
}

pub fn save(
    system: &System,
    scenario: &Scenario,
    properties: &Properties<'_>,
    outcomes: &[Outcome],
    folder: &Path,
) -> Result<Vec<Counterexample>, Failure> {
    let violations = outcomes.iter().enumerate();
    let violations: Vec<_> = violations
        .filter_map(|(property, outcome)| Some((property, outcome.finding()?)))
        .collect();
    let (Some(seating), [_, ..]) = (scenario.seatings().next(), &violations[..]) else {
        return Ok(Vec::new());
    };
    let progress = terminal::progress(None, "traces shrunk");
    let mut recording = Recording::default();
    sim::simulate(&system.builds, scenario, &mut recording)?;
    let build = system.builds.get(seating.assigned)?;
    let shrink = |violated @ (property, _): (usize, _)| {
        let shrunk = sim::shrink(&build, properties, violated, &recording.lines);
        let name = outcomes[property].name.chars().take(64);
        let name: String = name
            .map(|c| if c.is_alphanumeric() { c } else { '-' })
            .collect();
        let stem = format!("{}-violation-{name}-seed-{}", system.name, scenario.seed);
        let file = TraceFile::for_finding(folder, &stem)?;
        progress.inc(1);
        Ok(Counterexample {
            path: findings::save(file, &scenario.schema, &shrunk.lines)?,
            property,
            shrunk,
        })
    };
    violations.into_iter().map(shrink).collect()
}

impl Counterexample {
    pub fn text(&self, scenario: &Scenario, outcomes: &[Outcome]) -> String {
        let (outcome, lines) = (&outcomes[self.property], &self.shrunk.lines);
        format!(
            "Shrunk to {}, the run still violates `{}`:\n{}\n{}\nThose steps are saved for `bisim replay` in {}",
            count(lines.len(), "step"),
            outcome.name,
            findings::steps(&scenario.schema, lines),
            findings::explanation(outcome, &self.shrunk.violation),
            self.path.display()
        )
    }
}
