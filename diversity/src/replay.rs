//! Feeds a trace to several variants, and compares them with it and with each other.

use std::num::NonZero;

use bisim_ir::{Limit, Process, Stop};
use bisim_trace::Line;

use crate::verdict::most_common;
use crate::{Build, Playback, Variant, Verdict};

/// What a replay found.
#[derive(Clone, Debug, Default)]
pub struct Replay {
    /// In the order of the trace, and then those of the final states.
    pub mismatches: Vec<Mismatch>,
    /// Where a variant gave up a location.
    pub abstentions: Vec<Abstention>,
    /// How many times a variant went on from a snapshot.
    pub snapshots_moved: u64,
}

/// A variant did something else than the trace says, or where that is silent, than most variants did.
#[derive(Clone, Debug)]
pub struct Mismatch {
    /// The index of the line. A difference in state has the last line of its location.
    pub index: usize,
    /// The variant.
    pub variant: Variant,
    /// What it should have done.
    pub expected: Verdict,
    /// What it did.
    pub found: Verdict,
}

/// A variant reached a limit, so that its later steps at that location could not be compared.
#[derive(Clone, Copy, Debug)]
pub struct Abstention {
    /// The index of the line.
    pub index: usize,
    /// The variant.
    pub variant: Variant,
    /// The limit.
    pub limit: Limit,
}

/// The variants that still take part at one location.
type Runners = Vec<(Variant, Box<dyn Process>)>;

/// Replays `lines` on each build. Faulting, halting and the final snapshots are compared too.
/// If no variant can start at a location because of a fault, the error is that location and the reason.
pub fn replay(builds: &[Build], lines: &[&Line]) -> Result<Replay, (String, String)> {
    replay_moving(builds, lines, None)
}

/// As [`replay`], but after `every` so many steps of a location the snapshots are compared, and each
/// variant goes on from that of the next.
pub fn replay_moving(
    builds: &[Build],
    lines: &[&Line],
    every: Option<NonZero<usize>>,
) -> Result<Replay, (String, String)> {
    let playback = Playback::new(lines.iter().map(|line| &line.message));
    let mut indices = vec![Vec::new(); playback.locations().len()];
    for (index, &(location, _)) in playback.events().iter().enumerate() {
        indices[location].push(index);
    }
    let mut report = Replay::default();
    // Locations are independent, so only one needs processes at a time.
    for (location, indices) in playback.locations().iter().zip(indices) {
        let mut runners = report
            .start(builds, location, indices[0])
            .map_err(|reason| (location.to_string(), reason))?;
        let mut buffer = Vec::new();
        for (steps, &index) in (1..).zip(&indices) {
            report.step(&mut runners, index, lines[index], &mut buffer);
            if every.is_some_and(|every| steps % every == 0) {
                report.move_snapshots(builds, &mut runners, location, index);
            }
        }
        report.compare(indices[indices.len() - 1], states(&mut runners), None);
    }
    report.mismatches.sort_by_key(|mismatch| mismatch.index);
    Ok(report)
}

/// The state of each runner that can give it within the limits.
fn states(runners: &mut Runners) -> Vec<(Variant, Verdict)> {
    let state = |(variant, process): &mut (Variant, Box<dyn Process>)| {
        Some((*variant, Verdict::of_state(&mut **process).ok()?))
    };
    runners.iter_mut().filter_map(state).collect()
}

impl Replay {
    fn move_snapshots(&mut self, builds: &[Build], runners: &mut Runners, at: &str, index: usize) {
        let states = states(runners);
        let agreed = states.iter().all(|(_, state)| *state == states[0].1);
        self.compare(index, states.clone(), None);
        if !agreed {
            return;
        }
        let mut refusals = Vec::new();
        for ((variant, process), (_, next)) in runners.iter_mut().zip(states.iter().cycle().skip(1))
        {
            let build = builds.iter().find(|build| build.variant == *variant);
            let (Some(build), Verdict::State(Some(snapshot))) = (build, next) else {
                continue;
            };
            match build.executable.restore(at, snapshot.as_ref()) {
                Ok(restored) => {
                    *process = restored;
                    self.snapshots_moved += 1;
                }
                Err(Stop::Fault(_)) => refusals.push(Mismatch {
                    index,
                    variant: *variant,
                    expected: next.clone(),
                    found: Verdict::Faulted,
                }),
                Err(Stop::Limit(_)) => {}
            }
        }
        // If all refuse it, they agree: a `machine` need not load what it saves.
        if refusals.len() < runners.len() {
            self.mismatches.append(&mut refusals);
        }
    }

    fn start(&mut self, builds: &[Build], location: &str, index: usize) -> Result<Runners, String> {
        let (mut runners, mut verdicts, mut fault) = (Vec::new(), Vec::new(), None);
        for &Build {
            variant,
            ref executable,
        } in builds
        {
            match executable.start(location) {
                Ok(process) => {
                    let (outputs, halted) = (Vec::new(), process.is_halted());
                    verdicts.push((variant, Verdict::Went { outputs, halted }));
                    runners.push((variant, process));
                }
                Err(Stop::Fault(reason)) => {
                    verdicts.push((variant, Verdict::Faulted));
                    fault.get_or_insert(reason);
                }
                Err(Stop::Limit(limit)) => self.abstentions.push(Abstention {
                    index,
                    variant,
                    limit,
                }),
            }
        }
        self.compare(index, verdicts, None);
        fault
            .filter(|_| runners.is_empty())
            .map_or(Ok(runners), Err)
    }

    fn step(&mut self, runners: &mut Runners, index: usize, line: &Line, buffer: &mut Vec<u8>) {
        let mut verdicts = Vec::with_capacity(runners.len());
        runners.retain_mut(|&mut (variant, ref mut process)| {
            buffer.clear();
            let result = process.step(line.message.event(), buffer);
            Verdict::of_step(&result, buffer, process.is_halted())
                .map(|verdict| verdicts.push((variant, verdict)))
                .map_err(|limit| {
                    self.abstentions.push(Abstention {
                        index,
                        variant,
                        limit,
                    })
                })
                .is_ok()
        });
        self.compare(index, verdicts, Some(line));
    }

    fn compare(&mut self, index: usize, verdicts: Vec<(Variant, Verdict)>, line: Option<&Line>) {
        let allowed = |verdict: &&Verdict| {
            let faulted = **verdict == Verdict::Faulted;
            !matches!(verdict, Verdict::Garbled(_))
                && line.is_none_or(|line| {
                    line.out.as_ref().is_none_or(|out| out == verdict.outputs())
                        && line.fault.is_none_or(|fault| fault == faulted)
                })
        };
        let all = || verdicts.iter().map(|(_, verdict)| verdict);
        if all().all(|verdict| *verdict == verdicts[0].1)
            && all().take(1).all(|verdict| allowed(&verdict))
        {
            return;
        }
        let agreed = most_common(all().filter(allowed)).map(|(verdict, _)| verdict.clone());
        for (variant, found) in verdicts {
            if agreed.as_ref() != Some(&found) {
                let expected = agreed.clone().unwrap_or_else(|| recorded(line, &found));
                self.mismatches.push(Mismatch {
                    index,
                    variant,
                    expected,
                    found,
                });
            }
        }
    }
}

/// What a line says. It does not record halting, so that is taken from `found`.
fn recorded(line: Option<&Line>, found: &Verdict) -> Verdict {
    match line {
        Some(Line {
            fault: Some(true), ..
        }) if *found != Verdict::Faulted => Verdict::Faulted,
        _ => Verdict::Went {
            outputs: line.and_then(|line| line.out.clone()).unwrap_or_default(),
            halted: matches!(found, Verdict::Went { halted: true, .. }),
        },
    }
}
