//! Makes a run that violates a property as short as it can.
//!
//! It leaves out deliveries and runs the rest again, with their messages as they are now sent, if at all. So
//! the result is a run of the system on some of the inputs, and no mere excerpt.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bisim_diversity::Build;
use bisim_ir::{Output, Stop};
use bisim_logic::monitor::{Effort, Outcome, Properties, Violation};
use bisim_trace::{Line, Message};

use crate::monitoring::watch;

/// Shrinking takes at most this many steps, and this many more for each one of the run.
const STEPS: usize = 200_000;
const PASSES: usize = 12;

/// Among more outputs of one step than this, a message that has changed is not looked for.
const WIDEST: usize = 1_000;

/// A run, and the violation in it.
#[derive(Clone, Debug)]
pub struct Shrunk {
    /// The trace.
    pub lines: Vec<Line>,
    /// Its steps are lines of that trace.
    pub violation: Violation,
}

#[derive(Clone)]
struct Delivery {
    line: Line,
    /// Whether the network delivered this message before.
    is_duplicate: bool,
}

pub(crate) fn sent(from: &Arc<str>, output: &Output) -> Message {
    Message {
        at: output.to.clone(),
        from: from.clone(),
        header: output.header.clone(),
        body: output.body.clone(),
    }
}

/// Delivers `messages` in turn to fresh processes.
pub fn play(build: &Build, messages: impl IntoIterator<Item = Message>) -> Vec<Line> {
    let inputs = messages.into_iter().map(|message| Delivery {
        line: message.into(),
        is_duplicate: false,
    });
    lines_of(&rerun(build, &inputs.collect::<Vec<_>>(), |_| true))
}

fn lines_of(run: &[Delivery]) -> Vec<Line> {
    run.iter().map(|delivery| delivery.line.clone()).collect()
}

/// What a step `now` sends in place of `message`, which it sent `before`. A message often reports a state,
/// and so changes when an earlier step is left out.
fn counterpart(message: &Message, before: &Line, now: &Line) -> Option<Message> {
    let [before, now] = [before, now].map(|line| line.out.as_deref().unwrap_or_default());
    if before.len().max(now.len()) > WIDEST {
        return None;
    }
    let is_alike = |out: &&Output| out.to == message.at && out.header == message.header;
    let mut gone = (before.iter().filter(is_alike)).filter(|out| now.binary_search(out).is_err());
    let mut new = (now.iter().filter(is_alike)).filter(|out| before.binary_search(out).is_err());
    let output = new.nth(gone.position(|out| out.body == message.body)?)?;
    Some(sent(&message.from, output))
}

/// The run that makes as many as it can of those deliveries of `old` that it `keeps`.
fn rerun(build: &Build, old: &[Delivery], keeps: impl Fn(usize) -> bool) -> Vec<Delivery> {
    let mut processes = HashMap::new();
    // For each message, the steps that sent it and how many of those copies have arrived.
    let mut network = HashMap::<Message, (Vec<u64>, usize)>::new();
    let (mut run, mut buffer) = (Vec::<Delivery>::new(), Vec::new());
    let mut moved_to = vec![None::<usize>; old.len()];
    for index in (0..old.len()).filter(|&index| keeps(index)) {
        let mut delivery = old[index].clone();
        let line = &mut delivery.line;
        if let Some(cause) = line.cause.map(|cause| cause as usize - 1) {
            if let Some(now) = moved_to[cause]
                && let Some(changed) = counterpart(&line.message, &old[cause].line, &run[now].line)
            {
                line.message = changed;
            }
            let Some((senders, arrived)) = network.get_mut(&line.message) else {
                continue;
            };
            if *arrived == senders.len() && !delivery.is_duplicate {
                continue;
            }
            *arrived = senders.len().min(*arrived + 1);
            line.cause = Some(senders[*arrived - 1]);
        }
        let at = &line.message.at;
        let process = (processes.entry(at.clone())).or_insert_with(|| build.executable.start(at));
        let Ok(process) = process else { continue };
        buffer.clear();
        line.fault = match process.step(line.message.event(), &mut buffer) {
            Ok(()) => None,
            Err(Stop::Fault(_)) => Some(true),
            Err(Stop::Limit(_)) => continue,
        };
        let outputs = Output::read_sorted(&buffer).unwrap_or_default();
        for output in &outputs {
            let (senders, _) = network.entry(sent(at, output)).or_default();
            senders.push(run.len() as u64 + 1);
        }
        line.out = Some(outputs);
        moved_to[index] = Some(run.len());
        run.push(delivery);
    }
    run
}

/// The messages that were sent and never arrived at a replica.
fn stranded(lines: &[Line]) -> HashSet<Message> {
    let mut balance = HashMap::<Message, isize>::new();
    for line in lines {
        for output in line.out.iter().flatten() {
            *balance.entry(sent(&line.message.at, output)).or_default() += 1;
        }
        *balance.entry(line.message.clone()).or_default() -= isize::from(line.cause.is_some());
    }
    balance.retain(|_, count| *count > 0);
    balance.into_keys().collect()
}

struct Shrinker<'s> {
    build: &'s Build,
    properties: &'s Properties<'s>,
    property: usize,
    /// If the violation is that something never happens, the only messages that may fail to arrive.
    losses: Option<HashSet<Message>>,
    best: Vec<Delivery>,
    violation: Violation,
    steps_left: usize,
}

/// Shrinks `lines`, on which property number `property` has this `violation`.
pub fn shrink(
    build: &Build,
    properties: &Properties<'_>,
    (property, violation): (usize, &Violation),
    lines: &[Line],
) -> Shrunk {
    let mut seen = HashSet::new();
    let deliveries = lines.iter().map(|line| Delivery {
        line: line.clone(),
        is_duplicate: !seen.insert((line.cause, &line.message)),
    });
    let mut shrinker = Shrinker {
        build,
        properties,
        property,
        losses: violation.is_at_end.then(|| stranded(lines)),
        best: deliveries.collect(),
        violation: violation.clone(),
        steps_left: STEPS + PASSES * lines.len(),
    };
    let end = violation.steps.last().map_or(0, |&last| last as usize);
    shrinker.attempt(|index| index < end);
    // An input takes with it all that it caused, so inputs go first.
    shrinker.thin(|line| line.cause.is_none());
    while shrinker.thin(|_| true) {}
    Shrunk {
        lines: lines_of(&shrinker.best),
        violation: shrinker.violation,
    }
}

impl Shrinker<'_> {
    /// Tries to do without ever smaller stretches of the eligible lines, and says whether any went.
    fn thin(&mut self, is_eligible: fn(&Line) -> bool) -> bool {
        let eligible = |run: &[Delivery]| -> Vec<usize> {
            let all = 0..run.len();
            all.filter(|&index| is_eligible(&run[index].line)).collect()
        };
        let (length, mut positions) = (self.best.len(), eligible(&self.best));
        let mut stretch = positions.len();
        while stretch > 1 {
            stretch = stretch.min(positions.len()).div_ceil(2);
            let mut start = 0;
            while start < positions.len() && self.steps_left > 0 {
                let dropped = &positions[start..positions.len().min(start + stretch)];
                match self.attempt(|index| dropped.binary_search(&index).is_err()) {
                    true => positions = eligible(&self.best),
                    false => start += stretch,
                }
            }
        }
        self.best.len() < length
    }

    /// Keeps only some deliveries, if the property is then still violated.
    fn attempt(&mut self, keeps: impl Fn(usize) -> bool) -> bool {
        let run = rerun(self.build, &self.best, keeps);
        self.steps_left = (self.steps_left).saturating_sub(run.len().max(self.best.len() / 8) + 1);
        let lines = lines_of(&run);
        let is_complete = self.losses.as_ref().is_some_and(|losses| {
            let is_external = |message: &Message| self.properties.is_external(&message.at);
            (stranded(&lines).iter()).all(|lost| is_external(lost) || losses.contains(lost))
        });
        let monitor = self.properties.monitor(Effort::Linear).only(self.property);
        let outcomes = watch(monitor, &lines, is_complete);
        let found = outcomes.get(self.property).and_then(Outcome::finding);
        if let Some(violation) = found {
            (self.best, self.violation) = (run, violation.clone());
        }
        found.is_some()
    }
}
