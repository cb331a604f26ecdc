//! The flags that choose variants for replicas.

use std::collections::BTreeMap;

use bisim_diversity::{Choices, Variant, shared_by_majority, shared_by_replicas};
use bisim_sim::Scenario;
use bisim_system::System;
use clap::Args;

use crate::deploy::supervisor::Arguments;
use crate::outcome::Failure;
use crate::terminal::{self, listing};

#[derive(Args)]
pub struct ChoiceArgs {
    /// The variant of one location, as EVALUATOR[:CONTAINERS][:O0|O2][:seed=N]; may be repeated
    #[arg(long, value_name = "LOC=VARIANT", value_parser = assignment, help_heading = "Variants")]
    assign: Vec<(String, Variant)>,
    /// The variant of every location that is not assigned one [default: neighbours differ]
    #[arg(long, help_heading = "Variants")]
    variant: Option<Variant>,
    /// A member of every panel, in place of the default two; may be repeated
    #[arg(long, value_name = "VARIANT", help_heading = "Variants")]
    witness: Vec<Variant>,
    /// Run each location's variant alone, without a cross-check
    #[arg(long, conflicts_with = "witness", help_heading = "Variants")]
    no_panel: bool,
}

fn assignment(text: &str) -> Result<(String, Variant), String> {
    let (location, variant) = text
        .split_once('=')
        .ok_or("expected a location, `=` and a variant, as in r1=jit")?;
    Ok((
        location.to_owned(),
        variant
            .parse::<Variant>()
            .map_err(|error| error.to_string())?,
    ))
}

impl ChoiceArgs {
    pub fn for_system(&self, system: &System) -> Result<Choices, Failure> {
        self.for_replicas(&system.replicas().collect::<Vec<_>>())
    }

    pub fn for_replicas(&self, replicas: &[&str]) -> Result<Choices, Failure> {
        let mut assigned = BTreeMap::new();
        for (location, variant) in &self.assign {
            require_among(replicas, "--assign", location)?;
            if let Some(earlier) = assigned
                .insert(location.clone(), *variant)
                .filter(|earlier| earlier != variant)
            {
                return Err(Failure::new(format!(
                    "--assign gives `{location}` both {earlier} and {variant}"
                )));
            }
        }
        Ok(Choices {
            assigned,
            fallback: self.variant,
            witnesses: (self.no_panel || !self.witness.is_empty()).then(|| self.witness.clone()),
        })
    }
}

pub fn require_replica(system: &System, flag: &str, location: &str) -> Result<(), Failure> {
    require_among(&system.replicas().collect::<Vec<_>>(), flag, location)
}

fn require_among(replicas: &[&str], flag: &str, location: &str) -> Result<(), Failure> {
    if replicas.contains(&location) {
        return Ok(());
    }
    let help = format!("the replicas are {}", listing(replicas));
    Err(Failure::with_help(
        format!("{flag} names `{location}`, which is not a replica"),
        help,
    ))
}

/// Adds the flags that give the process of one replica its part of `choices`.
pub fn pass_on(choices: &Choices, index: usize, name: &str, arguments: &mut Arguments) {
    let witnesses = choices.witnesses.as_ref();
    arguments.flag("variant", [choices.seat(index, name).assigned.to_string()]);
    arguments.flag(
        "witness",
        witnesses.into_iter().flatten().map(ToString::to_string),
    );
    arguments.switch("no-panel", witnesses.is_some_and(Vec::is_empty));
}

/// As [`warn_of_shared_stages`], for real replicas.
pub fn warn_of_shared_code<'n>(
    replicas: impl IntoIterator<Item = &'n str>,
    choices: Choices,
    rotates: bool,
) {
    warn_of_shared_stages(&Scenario {
        replicas: replicas.into_iter().map(Into::into).collect(),
        choices,
        rotate: rotates.then_some(std::num::NonZero::<u64>::MIN),
        ..Scenario::default()
    });
}

/// Names each stage in which one bug could win a vote, or without panels, reach several replicas.
pub fn warn_of_shared_stages(scenario: &Scenario) {
    if scenario
        .choices
        .witnesses
        .as_ref()
        .is_some_and(Vec::is_empty)
    {
        let assigned: Vec<_> = scenario
            .seatings()
            .map(|seating| seating.assigned)
            .collect();
        for sharing in shared_by_replicas(&assigned) {
            let replicas = listing(sharing.among.iter().map(|&index| &scenario.replicas[index]));
            terminal::warn(format!(
                "{replicas} share {}, so one bug there would reach them all",
                listing(sharing.stages)
            ));
        }
        return;
    }
    let mut panels = BTreeMap::<Vec<Variant>, Vec<&str>>::new();
    for (seating, location) in scenario.seatings().zip(&scenario.replicas) {
        let mut seatings = vec![seating];
        // A rotation visits finitely many seatings, and each of them must be sound.
        while let Some(next) = scenario
            .rotate
            .and(seatings.last())
            .map(|last| scenario.choices.rotated(last.assigned))
            .filter(|next| !seatings.contains(next))
        {
            seatings.push(next);
        }
        seatings
            .iter()
            .for_each(|seating| panels.entry(seating.members()).or_default().push(location));
    }
    for (members, locations) in panels {
        for sharing in shared_by_majority(&members) {
            let majority = listing(sharing.among.iter().map(|&index| members[index]));
            let (at, stages) = (listing(&locations), listing(sharing.stages));
            terminal::warn(format!(
                "at {at}, {majority} share {stages}, so one bug there could win the vote"
            ));
        }
    }
}
