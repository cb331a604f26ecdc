//! The result of a search of schedules, as text, as JSON and as the caption of a page.

use std::path::PathBuf;

use bisim_ir::Direction;
use bisim_logic::monitor::Verdict;
use bisim_sim::explore::{Exploration, Mishap, Precision};
use bisim_sim::page::{Caption, Mark, Trouble};
use bisim_system::System;
use serde::Serialize;
use serde_json::value::RawValue;

use super::Explore;
use crate::findings::{self, OutcomeJson};
use crate::outcome::Status;
use crate::page_file;
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, count, listing, shown, styled};

pub struct Report<'a> {
    pub command: &'a Explore,
    pub system: &'a System,
    pub inputs: usize,
    pub found: &'a Exploration,
    pub seconds: f64,
    pub saved: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct ReportJson<'a> {
    verdict: &'static str,
    states: usize,
    depth: u32,
    crashes: u8,
    drops: u8,
    duplicates: u8,
    precision: &'static str,
    seconds: f64,
    limit: Option<String>,
    properties: Vec<OutcomeJson<'a>>,
    never_sent: Vec<&'a str>,
    counterexample: Option<CounterexampleJson<'a>>,
}

#[derive(Serialize)]
struct CounterexampleJson<'a> {
    trace: Vec<Box<RawValue>>,
    mishaps: Vec<serde_json::Value>,
    fault: Option<&'a str>,
    reproducer: String,
}

impl<'a> Report<'a> {
    pub fn status(&self) -> Status {
        Status::of(self.found.is_counterexample, self.limit().is_some())
    }

    /// What kept the search from checking all that was asked.
    fn limit(&self) -> Option<String> {
        let found = self.found;
        let unchecked = (found.outcomes.iter())
            .find(|each| matches!(each.verdict, Verdict::Unknown(_) | Verdict::HeldInPart));
        match (found.limit, unchecked, self.command.depth) {
            _ if found.is_counterexample => None,
            (Some(limit), ..) => Some(format!("some step reached the {limit} limit")),
            (_, Some(outcome), _) => Some(format!("`{}` could not be checked", outcome.name)),
            (.., Some(asked)) if !found.is_closed && found.progress.depth < asked => Some(format!(
                "depth {asked} has more states than --max-states allows"
            )),
            _ => None,
        }
    }

    /// The headers that the program declares for sending and no schedule sent: its outputs, then the others.
    fn never_sent(&self) -> Vec<&'a str> {
        let table = (self.system.schema.table()).filter(|_| !self.found.is_counterexample);
        let headers = table.into_iter().flat_map(|table| &table.headers);
        let mut unsent: Vec<_> = headers
            .filter(|(name, header)| {
                header.direction != Direction::Input && !self.found.sent.contains(*name)
            })
            .collect();
        unsent.sort_by_key(|(_, header)| header.direction != Direction::Output);
        unsent.into_iter().map(|(name, _)| &**name).collect()
    }

    /// Each mishap with the number of deliveries before it, and a description.
    fn mishaps(&self) -> impl Iterator<Item = (usize, &'a Mishap, String)> {
        self.found.schedule.mishaps.iter().map(|(after, mishap)| {
            let (message, fate) = match mishap {
                Mishap::Crash(at) => return (*after, mishap, format!("{at} crashes")),
                Mishap::Loss(message) => (message, "lost"),
                Mishap::Duplicate(message) => (message, "duplicated"),
            };
            let body = (self.system.schema).body_json(&message.header, message.body.as_ref());
            let (header, from, to) = (&message.header, &message.from, &message.at);
            let text = format!("{header} {body} from {from} to {to} is {fate}");
            (*after, mishap, text)
        })
    }

    pub fn json(&self) -> ReportJson<'a> {
        let (found, schema) = (self.found, &self.system.schema);
        let lines = found.schedule.lines.iter();
        let mishap = |(after, _, what)| serde_json::json!({ "after": after, "what": what });
        ReportJson {
            verdict: match found {
                _ if found.is_counterexample => "violated",
                _ if found.is_closed && self.limit().is_none() => "exhausted",
                _ => "bounded",
            },
            states: found.progress.states,
            depth: found.progress.depth,
            crashes: self.command.crashes,
            drops: self.command.drops,
            duplicates: self.command.duplicates,
            precision: match found.precision {
                Precision::Snapshots => "snapshots",
                Precision::Values => "values",
                Precision::Histories => "histories",
            },
            seconds: self.seconds,
            limit: self.limit(),
            properties: (found.outcomes.iter())
                .map(|outcome| OutcomeJson::new(outcome, self.saved.as_deref()))
                .collect(),
            never_sent: self.never_sent(),
            counterexample: self.saved.as_ref().map(|path| CounterexampleJson {
                trace: lines
                    .map(|line| terminal::raw(schema.line_json(line)))
                    .collect(),
                mishaps: self.mishaps().map(mishap).collect(),
                fault: found.schedule.fault.as_deref(),
                reproducer: path.display().to_string(),
            }),
        }
    }

    fn title(&self) -> String {
        let command = self.command;
        let allowed = [
            (command.crashes, "crash"),
            (command.drops, "lost message"),
            (command.duplicates, "duplicate"),
        ];
        let allowed = allowed.into_iter().filter(|(most, _)| *most > 0);
        let failures = match listing(allowed.map(|(most, noun)| count(most, noun))) {
            none if none.is_empty() => "no crash, loss or duplication".to_owned(),
            some => format!("at most {some}"),
        };
        let inputs = count(self.inputs, "input");
        format!("{}, {inputs}, {failures}", self.system.name)
    }

    pub fn text(&self) -> String {
        let mut parts = vec![self.title()];
        match &self.saved {
            Some(path) => parts.push(format!(
                "{}\nThe trace is saved for `bisim replay` in {}",
                self.counterexample(),
                path.display()
            )),
            None => parts.push(findings::table(&self.found.outcomes)),
        }
        parts.push(self.conclusions().join("\n"));
        parts.retain(|part| !part.is_empty());
        parts.join("\n\n")
    }

    fn counterexample(&self) -> String {
        let schedule = &self.found.schedule;
        let mut lines = vec![
            findings::steps(&self.system.schema, &schedule.lines),
            String::new(),
        ];
        lines.extend(self.mishaps().map(|(after, _, what)| match after {
            0 => format!("At the start, {}.", shown(&what)),
            _ => format!("After step {after}, {}.", shown(&what)),
        }));
        let fault = schedule.fault.iter();
        lines.extend(fault.map(|why| styled(BAD, format!("The last step faults: {}", shown(why)))));
        let outcomes = self.found.outcomes.iter();
        lines
            .extend(outcomes.filter_map(|each| Some(findings::explanation(each, each.finding()?))));
        lines.join("\n")
    }

    fn conclusions(&self) -> Vec<String> {
        let found = self.found;
        let (states, depth) = (count(found.progress.states, "state"), found.progress.depth);
        let mut lines = vec![format!(
            "{states} in {:.1} s, on {}.",
            self.seconds, self.command.variant
        )];
        if found.precision == Precision::Histories {
            lines.push(
                "A property needed whole histories, so no two were taken for one state.".to_owned(),
            );
        }
        let schedules = match found.is_closed {
            true => "schedule of these inputs".to_owned(),
            false => format!("schedule to depth {depth}"),
        };
        let unsent: Vec<_> = self
            .never_sent()
            .into_iter()
            .map(|name| format!("`{}`", shown(name)))
            .collect();
        if !unsent.is_empty() {
            let unsent = match &unsent[..] {
                [others @ .., last] if !others.is_empty() => {
                    format!("{} or {last}", others.join(", "))
                }
                only => only.concat(),
            };
            lines.push(styled(
                DOUBTFUL,
                format!("No {schedules} ever sends {unsent}."),
            ));
        }
        let length = count(found.schedule.lines.len(), "step");
        let what =
            findings::violated(&found.outcomes).unwrap_or_else(|| "A step faults".to_owned());
        lines.push(match self.limit() {
            _ if found.is_counterexample => styled(
                BAD,
                format!("{what} in {length}, and no shorter schedule goes wrong."),
            ),
            Some(limit) => styled(
                DOUBTFUL,
                format!("No verdict: nothing went wrong to depth {depth}, but {limit}."),
            ),
            None if found.outcomes.is_empty() => styled(
                GOOD,
                format!("There are no properties, and no step faults in any {schedules}."),
            ),
            None => styled(GOOD, format!("All properties held in every {schedules}.")),
        });
        lines
    }

    pub fn caption(&self) -> Caption {
        let (schedule, variant) = (&self.found.schedule, self.command.variant);
        let last = schedule.lines.len() as u64;
        let mut marks = findings::marks(&self.found.outcomes, last);
        marks.extend(self.mishaps().map(|(after, mishap, text)| {
            let (trouble, at) = match mishap {
                Mishap::Crash(at) => (Trouble::Crash, Some(at.to_string())),
                _ => (Trouble::Network, None),
            };
            let step = after as u64 + 1;
            Mark {
                trouble,
                step,
                at,
                text,
            }
        }));
        marks.extend(schedule.fault.iter().map(|why| Mark::fault(last, why)));
        let mut lines = self.conclusions();
        if !self.found.is_counterexample {
            lines.push("The diagram shows one of those schedules.".to_owned());
        }
        let replicas = self
            .system
            .replicas()
            .map(|name| (name, variant.to_string()));
        Caption {
            title: self.title(),
            lines,
            lanes: page_file::lanes(replicas, self.system.externals()),
            marks,
        }
    }
}
