//! Shows traces to the monitors.

use bisim_logic::monitor::{Effort, Monitor, Outcome, Properties, Step};
use bisim_trace::Line;

/// Line `number` of a trace as the monitors take it, unless the step had no effect.
pub fn monitored(number: u64, line: &Line) -> Option<Step<'_>> {
    Some(Step {
        number,
        at: &line.message.at,
        from: &line.message.from,
        header: &line.message.header,
        body: &line.message.body,
        cause: line.cause,
        outputs: line.out.as_deref().filter(|_| line.fault != Some(true))?,
    })
}

/// What a trace shows of each property. It `is_complete` if nothing more could happen.
pub fn check(
    properties: &Properties<'_>,
    lines: &[Line],
    effort: Effort,
    is_complete: bool,
) -> Vec<Outcome> {
    watch(properties.monitor(effort), lines, is_complete)
}

pub fn watch(mut monitor: Monitor<'_>, lines: &[Line], is_complete: bool) -> Vec<Outcome> {
    let steps = (1..).zip(lines);
    for step in steps.filter_map(|(number, line)| monitored(number, line)) {
        monitor.step(&step);
    }
    monitor.finish(is_complete)
}
