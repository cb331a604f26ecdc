//! The result of a run, as text and as JSON.

use std::collections::BTreeMap;

use bisim_diversity::{Crash, Divergence, Incident, Recovery};
use bisim_logic::monitor::{Outcome, Verdict};
use bisim_sim::{self as sim, End, Finding, MAX_IN_FLIGHT, Replica, Report, Scenario};
use serde::Serialize;
use serde_json::json;

use super::reproducers::Reproducers;
use super::violations::Counterexample;
use crate::args;
use crate::findings::{self, OutcomeJson};
use crate::outcome::Status;
use crate::received::Tally;
use crate::terminal::{self, BAD, DOUBTFUL, DissentJson, GOOD, count, listing, shown, styled};

/// How many incidents the text shows.
const SHOWN: usize = 20;

pub struct Summary<'a> {
    pub name: &'a str,
    pub scenario: &'a Scenario,
    pub report: &'a Report,
    pub reproducers: &'a Reproducers,
    pub outcomes: &'a [Outcome],
    pub counterexamples: &'a [Counterexample],
}

#[derive(Serialize)]
pub struct RunJson<'a> {
    events: u64,
    seed: u64,
    time: u64,
    end: &'static str,
    assignment: BTreeMap<&'a str, String>,
    divergences: Vec<DivergenceJson<'a>>,
    properties: Vec<OutcomeJson<'a>>,
    replicas: Vec<serde_json::Value>,
    incidents: Vec<serde_json::Value>,
    faults: u64,
    first_fault: Option<serde_json::Value>,
    dropped: u64,
    duplicated: u64,
}

#[derive(Serialize)]
struct DivergenceJson<'a> {
    #[serde(flatten)]
    dissent: DissentJson<'a>,
    reproducer: Option<String>,
}

impl<'a> Summary<'a> {
    pub fn status(&self) -> Status {
        let at_limit =
            |replica: &Replica| matches!(replica.status, sim::Status::Stopped(_, Crash::Limit(_)));
        let limited = self.report.end == End::Flooded || self.report.replicas.iter().any(at_limit);
        Status::of(
            self.divergences().next().is_some()
                || self.report.faults > 0
                || findings::violated(self.outcomes).is_some(),
            limited,
        )
    }

    fn divergences(&self) -> impl Iterator<Item = (&'a Finding, &'a Divergence)> {
        self.report
            .findings
            .iter()
            .filter_map(|finding| match &finding.incident {
                Incident::Divergence(divergence) => Some((finding, divergence)),
                _ => None,
            })
    }

    /// Says what did not happen as the user may have expected.
    pub fn warn(&self) {
        let report = self.report;
        findings::warn_of_unknown(self.outcomes);
        if let (Some((engine, step)), None) = (self.scenario.sabotage, report.sabotaged) {
            terminal::warn(format!(
                "nothing was sabotaged: {} gave no output from step {step} on",
                engine.name()
            ));
        }
        if let Some(first) = report.undeliverable.keys().next() {
            let messages = count(report.undeliverable.values().sum::<u64>(), "message");
            terminal::warn(format!(
                "{messages} went to locations that are not configured, such as `{}`",
                shown(first)
            ));
        }
        if report.refused > 0 {
            terminal::warn(format!(
                "replicas refused {} whose body did not fit the header",
                count(report.refused, "message")
            ));
        }
        let opaque: Vec<_> = report
            .replicas
            .iter()
            .filter(|replica| !replica.has_state)
            .map(|replica| &replica.location)
            .collect();
        if !opaque.is_empty() {
            let effect = if self.scenario.rotate.is_some() {
                "cannot be compared or rotated"
            } else {
                "cannot be compared"
            };
            terminal::warn(format!(
                "the state at {} holds a function, so it has no snapshot and {effect}; panels there compare outputs alone",
                listing(opaque)
            ));
        }
    }

    pub fn json(&self) -> RunJson<'a> {
        let (report, schema) = (self.report, &self.scenario.schema);
        let divergences = self.divergences().flat_map(|(finding, divergence)| {
            let reproducer = self.reproducers.get(&finding.at);
            let dissents = DissentJson::all(finding.step, &finding.at, divergence, schema);
            dissents.into_iter().map(move |dissent| DivergenceJson {
                dissent,
                reproducer: reproducer.map(|path| path.display().to_string()),
            })
        });
        let incidents = report.findings.iter().filter_map(|finding| {
            let (variant, what) = match &finding.incident {
                Incident::Divergence(_) => return None,
                Incident::Abstention(variant, limit) => (variant, format!("{limit} limit")),
                Incident::Recovery(variant, Recovery::Restored) => (variant, "restored".to_owned()),
                Incident::Recovery(variant, Recovery::Left) => (variant, "left".to_owned()),
            };
            Some(json!({ "step": finding.step, "at": &*finding.at, "variant": variant.to_string(), "what": what }))
        });
        let replicas = report.replicas.iter().map(|replica| {
            json!({
                "at": &*replica.location,
                "witnesses": args::names(&replica.seating.witnesses),
                "steps": replica.steps,
                "rotations": replica.rotations,
                "status": status(&replica.status),
            })
        });
        let properties = self.outcomes.iter().enumerate().map(|(index, outcome)| {
            let saved = self
                .counterexamples
                .iter()
                .find(|saved| saved.property == index);
            OutcomeJson::new(outcome, saved.map(|saved| &*saved.path))
        });
        RunJson {
            events: report.events,
            seed: self.scenario.seed,
            time: report.time,
            end: match report.end {
                End::Quiet => "quiet",
                End::Steps => "steps",
                End::Flooded => "flooded",
            },
            assignment: report
                .replicas
                .iter()
                .map(|replica| (&*replica.location, replica.seating.assigned.to_string()))
                .collect(),
            divergences: divergences.collect(),
            properties: properties.collect(),
            replicas: replicas.collect(),
            incidents: incidents.collect(),
            faults: report.faults,
            first_fault: report.first_fault.as_ref().map(
                |fault| json!({ "step": fault.step, "at": &*fault.at, "reason": fault.reason }),
            ),
            dropped: report.dropped,
            duplicated: report.duplicated,
        }
    }

    pub fn title(&self) -> String {
        format!("{}, seed {}", self.name, self.scenario.seed)
    }

    pub fn text(&self, received: &Tally) -> String {
        let counterexamples = self.counterexamples.iter();
        let counterexamples = counterexamples.map(|each| each.text(self.scenario, self.outcomes));
        let parts = [
            self.title(),
            self.replicas(),
            received.table(&self.scenario.schema),
            findings::table(self.outcomes),
            counterexamples.collect::<Vec<_>>().join("\n\n"),
            self.incidents(),
            self.ending(),
        ];
        parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("\n\n")
    }

    fn replicas(&self) -> String {
        let row = |replica: &Replica| {
            let witnesses = args::names(&replica.seating.witnesses).join(", ");
            let rotations = (replica.rotations > 0)
                .then(|| format!(", after {}", count(replica.rotations, "rotation")));
            [
                replica.location.to_string(),
                replica.seating.assigned.to_string(),
                if witnesses.is_empty() {
                    "none".to_owned()
                } else {
                    witnesses
                },
                replica.steps.to_string(),
                status(&replica.status) + &rotations.unwrap_or_default(),
            ]
        };
        terminal::table(
            ["replica", "variant", "witnesses", "steps", "status"],
            self.report.replicas.iter().map(row),
        )
    }

    pub fn incident(&self, finding: &Finding) -> String {
        match &finding.incident {
            Incident::Divergence(Divergence {
                majority,
                dissenters,
            }) => {
                let fate = if majority.is_some() {
                    "was outvoted"
                } else {
                    "found no majority"
                };
                let each = dissenters.iter().map(|(variant, verdict)| {
                    format!(
                        "{variant} {fate}{}",
                        terminal::difference(majority.as_ref(), verdict, &self.scenario.schema)
                    )
                });
                each.collect::<Vec<_>>().join("\n  ")
            }
            Incident::Abstention(variant, limit) => {
                format!("{variant} reached the {limit} limit and abstained")
            }
            Incident::Recovery(variant, Recovery::Restored) => {
                format!("{variant} was restored from the majority's snapshot")
            }
            Incident::Recovery(variant, Recovery::Left) => {
                format!("{variant} could not be restored, and left the panel")
            }
        }
    }

    fn incidents(&self) -> String {
        let describe = |finding: &Finding| {
            let what = self.incident(finding);
            format!("Step {} at {}: {what}", finding.step, finding.at)
        };
        let findings = &self.report.findings;
        let mut lines: Vec<_> = findings.iter().take(SHOWN).map(describe).collect();
        lines.extend(
            (findings.len() > SHOWN)
                .then(|| format!("{} more, which --json lists", findings.len() - SHOWN)),
        );
        lines.extend(self.reproducers.iter().map(|(at, path)| {
            format!(
                "The steps of {at} are saved for `bisim replay` in {}",
                path.display()
            )
        }));
        lines.join("\n")
    }

    pub fn ending(&self) -> String {
        let report = self.report;
        let mut facts = format!(
            "{} in {} ms of virtual time",
            count(report.events, "step"),
            report.time
        );
        if report.dropped + report.duplicated > 0 {
            facts += &format!(
                ", with {} lost and {} duplicated",
                count(report.dropped, "message"),
                report.duplicated
            );
        }
        let mut lines = vec![match report.end {
            End::Quiet => format!("{facts}, until no message was left."),
            End::Steps => format!("{facts}, with messages still in flight."),
            End::Flooded => format!(
                "{facts}, until more than {MAX_IN_FLIGHT} messages were in flight, which is the limit."
            ),
        }];
        if let Some(fault) = &report.first_fault {
            let first = format!(
                "step {}, `{}` at {}: {}",
                fault.step,
                shown(&fault.header),
                fault.at,
                shown(&fault.reason)
            );
            lines.push(styled(
                BAD,
                format!(
                    "{} faulted, with no effect. The first was {first}",
                    count(report.faults, "step")
                ),
            ));
        }
        let is_held = |outcome: &Outcome| outcome.verdict == Verdict::Held;
        let is_idle = |outcome: &&Outcome| outcome.exercised == 0;
        let idle = self.outcomes.iter().filter(is_idle).count();
        lines.extend(match findings::violated(self.outcomes) {
            Some(violated) => Some(styled(BAD, format!("{violated} on this run."))),
            None if self.outcomes.is_empty() => None,
            None if self.outcomes.iter().all(is_held) => Some(match idle {
                0 => styled(GOOD, "Every property held on this run."),
                _ => styled(
                    DOUBTFUL,
                    format!(
                        "No property was violated, but this run never exercised {idle} of them."
                    ),
                ),
            }),
            None => Some(styled(
                DOUBTFUL,
                "No property was found violated, but not all were shown to hold.",
            )),
        });
        let has_panels = report
            .replicas
            .iter()
            .any(|replica| !replica.seating.witnesses.is_empty());
        let stopped = report
            .replicas
            .iter()
            .any(|replica| matches!(replica.status, sim::Status::Stopped(..)));
        lines.push(match self.divergences().count() {
            0 if stopped => styled(DOUBTFUL, "No verdict: a replica stopped at a limit (see --max-work, --max-depth and --max-memory)."),
            0 if has_panels => styled(GOOD, "Every panel agreed on this run."),
            0 => "There were no panels, so nothing was cross-checked.".to_owned(),
            divergences => styled(BAD, format!("The panels found {} on this run.", count(divergences, "divergence"))),
        });
        lines.join("\n")
    }
}

fn status(status: &sim::Status) -> String {
    match status {
        sim::Status::Running => "up".to_owned(),
        sim::Status::Crashed(step) => format!("crashed at step {step}"),
        sim::Status::Stopped(step, why) => format!("stopped at step {step}: {why}"),
    }
}
