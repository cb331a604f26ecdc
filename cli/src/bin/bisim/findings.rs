//! What `run` and `explore` say of properties, as text and as JSON.

use std::path::Path;

use bisim_logic::monitor::{Outcome, Verdict, Violation};
use bisim_sim::page::{Mark, Trouble};
use bisim_trace::{Line, Schema};
use serde::Serialize;

use crate::outcome::Failure;
use crate::terminal::{self, BAD, count, listing, shown, styled};
use crate::trace_file::TraceFile;

/// How many steps of a counterexample the text shows.
const SHOWN: usize = 40;

#[derive(Serialize)]
pub struct OutcomeJson<'a> {
    name: &'a str,
    kind: &'static str,
    position: &'a str,
    verdict: &'static str,
    exercised: u64,
    skipped: u64,
    stopped_at: Option<u64>,
    reason: Option<&'a str>,
    violation: Option<serde_json::Value>,
}

impl<'a> OutcomeJson<'a> {
    /// `reproducer` is a trace that shows the violation.
    pub fn new(outcome: &'a Outcome, reproducer: Option<&Path>) -> Self {
        let (verdict, reason) = match &outcome.verdict {
            Verdict::Held => ("held", None),
            Verdict::HeldInPart => ("held-in-part", None),
            Verdict::Violated(_) => ("violated", None),
            Verdict::Excused(assumption) => ("excused", Some(&**assumption)),
            Verdict::Undecided => ("undecided", None),
            Verdict::Unknown(why) => ("unknown", Some(&**why)),
        };
        let violation = outcome.finding().map(|violation| {
            let values = violation.values.iter().cloned();
            serde_json::json!({
                "at": violation.at,
                "steps": violation.steps,
                "values": values.map(|(name, value)| (name, value.into())).collect::<serde_json::Map<_, _>>(),
                "reproducer": reproducer.map(|path| path.display().to_string()),
            })
        });
        Self {
            name: &outcome.name,
            kind: outcome.kind.name(),
            position: &outcome.position,
            verdict,
            exercised: outcome.exercised,
            skipped: outcome.skipped,
            stopped_at: outcome.stopped_at,
            reason,
            violation,
        }
    }
}

/// Empty if there are no properties.
pub fn table(outcomes: &[Outcome]) -> String {
    let row = |outcome: &Outcome| {
        let result = match &outcome.verdict {
            Verdict::Held if outcome.exercised == 0 => "never exercised".to_owned(),
            Verdict::Held => "held".to_owned(),
            Verdict::HeldInPart if let Some(step) = outcome.stopped_at => {
                format!("not checked from step {step} on; --monitor full checks every step")
            }
            Verdict::HeldInPart => "held in part; --monitor full checks every case".to_owned(),
            Verdict::Violated(_) if outcome.finding().is_none() => "false".to_owned(),
            Verdict::Violated(_) => "VIOLATED".to_owned(),
            Verdict::Excused(assumption) => format!("false, and so is `{assumption}`"),
            Verdict::Undecided => "undecided: it waits for later events".to_owned(),
            Verdict::Unknown(why) => format!("cannot be evaluated: {}", shown(why)),
        };
        let (name, kind) = (shown(&outcome.name), outcome.kind.name().to_owned());
        [name, kind, outcome.exercised.to_string(), result]
    };
    match outcomes {
        [] => String::new(),
        _ => terminal::table(
            ["property", "kind", "exercised", "result"],
            outcomes.iter().map(row),
        ),
    }
}

/// Names the properties that could not be evaluated.
pub fn warn_of_unknown(outcomes: &[Outcome]) {
    for outcome in outcomes {
        if let Verdict::Unknown(why) = &outcome.verdict {
            let (position, name) = (&outcome.position, &outcome.name);
            terminal::warn(format!(
                "{position}: `{name}` cannot be evaluated: {}",
                shown(why)
            ));
        }
    }
}

/// A sentence about the violated properties, if there are any.
pub fn violated(outcomes: &[Outcome]) -> Option<String> {
    let violated = outcomes.iter().filter(|each| each.finding().is_some());
    let names: Vec<_> = violated.map(|each| format!("`{}`", each.name)).collect();
    let verb = if names.len() == 1 { "is" } else { "are" };
    (!names.is_empty()).then(|| format!("{} {verb} violated", listing(names)))
}

/// The property, where it is false, and the values of its variables.
pub fn explanation(outcome: &Outcome, violation: &Violation) -> String {
    let place = match (&violation.at, &violation.steps[..]) {
        _ if violation.is_at_end => " when the run ends".to_owned(),
        (Some(at), [step]) => format!(" at {at} in step {step}"),
        (Some(at), steps) => format!(" at {at} in steps {}", listing(steps)),
        (None, _) => String::new(),
    };
    let (kind, name, position) = (outcome.kind.name(), &outcome.name, &outcome.position);
    let title = styled(
        BAD,
        format!("The {kind} `{name}` ({position}) is false{place}"),
    );
    let values = violation.values.iter();
    let values = values.map(|(name, value)| format!("\n  {name} = {}", shown(value)));
    match violation.values.is_empty() {
        true => format!("{title}."),
        false => format!("{title}, for{}", values.collect::<String>()),
    }
}

/// The last steps of a trace, as a table.
pub fn steps(schema: &Schema, lines: &[Line]) -> String {
    let skipped = lines.len().saturating_sub(SHOWN);
    let row = |(number, line): (usize, &Line)| {
        let message = &line.message;
        let mut sent: Vec<_> = line.out.iter().flatten().map(|out| &*out.header).collect();
        sent.sort_unstable();
        sent.dedup();
        [
            number.to_string(),
            shown(&message.at),
            shown(&message.from),
            shown(&message.header),
            shown(&schema.body_json(&message.header, message.body.as_ref())),
            shown(&sent.join(", ")),
        ]
    };
    let header = ["step", "at", "from", "message", "body", "sends"];
    let table = terminal::table(header, (1..).zip(lines).skip(skipped).map(row));
    match skipped {
        0 => table,
        _ => format!("  after {}:\n{table}", count(skipped, "earlier step")),
    }
}

pub fn save(
    mut file: TraceFile,
    schema: &Schema,
    lines: &[Line],
) -> Result<std::path::PathBuf, Failure> {
    lines.iter().try_for_each(|line| file.write(schema, line))?;
    file.finish()
}

/// A mark at each step that a violation is about, or else at the `last`.
pub fn marks(outcomes: &[Outcome], last: u64) -> Vec<Mark> {
    let mut marks = Vec::new();
    for outcome in outcomes {
        let Some(violation) = outcome.finding() else {
            continue;
        };
        let values = violation.values.iter();
        let values = values.map(|(name, value)| format!("{name} = {value}"));
        let details = match values.collect::<Vec<_>>().join(", ") {
            none if none.is_empty() => none,
            values => format!(" for {values}"),
        };
        let (&latest, earlier) = violation.steps.split_last().unwrap_or((&last, &[]));
        let mark = |step, text| Mark {
            trouble: Trouble::Violation,
            step,
            at: None,
            text,
        };
        let name = &outcome.name;
        marks.extend(
            (earlier.iter()).map(|&step| mark(step, format!("has a part in violating {name}"))),
        );
        marks.push(mark(latest, format!("{name} is violated{details}")));
    }
    marks
}
