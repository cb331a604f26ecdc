//! `bisim replay --oracle`

use std::collections::HashMap;

use bisim_diversity::Verdict;
use bisim_eventml::{Config, Spec};
use bisim_logic::Oracle;
use bisim_system::{LoadError, System};
use bisim_trace::Entry;
use serde::Serialize;

use crate::outcome::{Failure, Status};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, VerdictJson, count, shown, styled};

/// `spec`, which only a program in EventML has.
pub fn eventml<'s>(spec: Option<&'s Spec>, name: &str) -> Result<&'s Spec, Failure> {
    spec.ok_or_else(|| {
        Failure::new(format!(
            "`{name}` is not written in EventML, so it has no classes in the Logic of Events"
        ))
    })
}

/// What the oracle says of a trace.
#[derive(Default, Serialize)]
pub struct Judgement<'a> {
    /// The lines whose `out` it confirmed.
    agreed: usize,
    /// For each location, the first line that it could not confirm. It goes no further there.
    objections: Vec<Objection<'a>>,
}

#[derive(Serialize)]
struct Objection<'a> {
    line: usize,
    at: &'a str,
    #[serde(flatten)]
    answer: Answer,
    #[serde(skip)]
    text: String,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Answer {
    Found(VerdictJson),
    Silence(String),
}

impl<'a> Judgement<'a> {
    pub fn new(system: &System, entries: &'a [Entry]) -> Result<Self, Failure> {
        let spec = eventml(system.spec.as_ref(), &system.name)?;
        let oracle = Oracle::new(spec, system.config.as_ref().unwrap_or(&Config::default()))
            .map_err(LoadError::from)?;
        let (mut judgement, mut histories) = (Self::default(), HashMap::new());
        // A step that faults has no effect, so it is no part of the history.
        for Entry { number, line, .. } in entries
            .iter()
            .filter(|entry| entry.line.fault != Some(true))
        {
            let at = &*line.message.at;
            let slot = histories.entry(at).or_insert_with(|| Some(oracle.at(at)));
            let Some(history) = slot else { continue };
            let (answer, text) = match (history.extend(line.message.event()), &line.out) {
                (Ok(found), Some(recorded)) if found != *recorded => {
                    let [recorded, found] =
                        [recorded.clone(), found].map(|outputs| Verdict::Went {
                            outputs,
                            halted: false,
                        });
                    let difference = terminal::difference(Some(&recorded), &found, &system.schema);
                    (
                        Answer::Found(VerdictJson::new(&found, &system.schema)),
                        format!("the oracle differed{difference}"),
                    )
                }
                (Ok(_), recorded) => {
                    judgement.agreed += usize::from(recorded.is_some());
                    continue;
                }
                (Err(silence), _) => (Answer::Silence(silence.to_string()), silence.to_string()),
            };
            *slot = None;
            judgement.objections.push(Objection {
                line: *number,
                at,
                answer,
                text,
            });
        }
        Ok(judgement)
    }

    pub fn status(&self) -> Status {
        let differs = |objection: &Objection<'_>| matches!(objection.answer, Answer::Found(_));
        Status::of(
            self.objections.iter().any(differs),
            !self.objections.is_empty(),
        )
    }

    pub fn text(&self) -> String {
        let describe = |Objection { line, at, text, .. }: &Objection<'_>| {
            format!("line {line}, at {}: {text}\n", shown(at))
        };
        let agreed = format!("The oracle agreed on {}", count(self.agreed, "event"));
        let stopped = format!(
            "{agreed}, and stopped at {}.",
            count(self.objections.len(), "location")
        );
        let summary = match self.status() {
            Status::Well => styled(GOOD, format!("{agreed}.")),
            Status::NoVerdict => styled(DOUBTFUL, stopped),
            _ => styled(BAD, stopped),
        };
        self.objections
            .iter()
            .map(describe)
            .chain([summary])
            .collect()
    }
}
