//! `bisim emit ilf --check`

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use bisim_eventml::{Config, Spec};
use bisim_ir::Output;
use bisim_logic::Ilf;
use bisim_system::{LoadError, System};

use crate::oracle;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, count, shown, styled};

/// For one event. A formula looks at all the earlier ones, so this is more than the oracle allows.
const WORK: usize = 50_000_000;

pub fn of<'s>(spec: Option<&'s Spec>, name: &str) -> Result<Ilf<'s>, Failure> {
    Ilf::new(oracle::eventml(spec, name)?)
        .ok_or_else(|| Failure::new(format!("`{name}` has no `main`, so it sends nothing")))
}

/// Holds the formulas to a trace, as far as the first line at which they differ or have no value.
pub fn check(system: &System, trace: &Path) -> Result<Status, Failure> {
    let (formulas, entries) = (
        of(system.spec.as_ref(), &system.name)?,
        system.read_trace(trace)?,
    );
    let spec = oracle::eventml(system.spec.as_ref(), &system.name)?;
    let configured = spec.configure(system.config.as_ref().unwrap_or(&Config::default()));
    let configured = configured.map_err(LoadError::from)?;
    let (mut readings, mut events, mut messages) = (HashMap::new(), 0_usize, 0);
    // A step that faults has no effect, so it is no part of the history.
    for entry in entries
        .iter()
        .filter(|entry| entry.line.fault != Some(true))
    {
        let (message, number) = (&entry.line.message, entry.number);
        let reading = readings
            .entry(&message.at)
            .or_insert_with(|| formulas.at(&configured, &message.at, WORK));
        let claimed = match reading.extend(message.event()) {
            Ok(claimed) => claimed,
            Err(why) => {
                terminal::diagnostic(styled(
                    DOUBTFUL,
                    format!("The formulas have no value at line {number}: {why}."),
                ));
                return Ok(Status::NoVerdict);
            }
        };
        let Some(sent) = &entry.line.out else {
            continue;
        };
        let sent: BTreeSet<Output> = sent.iter().cloned().collect();
        if let Some(output) = sent.symmetric_difference(&claimed).next() {
            let which = if sent.contains(output) {
                "is sent, and its formula is false"
            } else {
                "is not sent, and its formula is true"
            };
            let output = shown(&system.schema.output_json(output));
            terminal::diagnostic(styled(BAD, format!("At line {number}, {output} {which}.")));
            return Ok(Status::Finding);
        }
        (events, messages) = (events + 1, messages + sent.len());
    }
    let (events, messages) = (count(events, "event"), count(messages, "message"));
    terminal::diagnostic(styled(
        GOOD,
        format!("The formulas agreed on {events}, which sent {messages}."),
    ));
    Ok(Status::Well)
}
