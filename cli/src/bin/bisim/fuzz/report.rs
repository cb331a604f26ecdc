//! What a campaign tried and found, as text or as JSON.

use std::path::Path;

use bisim_diversity::fuzz::{Census, Tally, Usage, common_stages};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Fuzz;
use super::campaign::Results;
use super::finding::{Found, parsed};
use super::worker::Kind;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, count, listing, shown, styled};

/// The most lines of a program, of a trace or of a dying process's words that the text shows.
const SHOWN_LINES: usize = 20;

#[derive(Serialize)]
struct ReportJson<'r> {
    seed: u64,
    programs: u64,
    #[serde(flatten)]
    tally: Tally,
    seconds: f64,
    variants: Vec<String>,
    constructs: &'r Census,
    divergences: Vec<FindingJson<'r>>,
}

#[derive(Serialize)]
struct FindingJson<'r> {
    case: u64,
    kind: Kind,
    step: Option<usize>,
    at: Option<&'r str>,
    expected: Option<&'r RawValue>,
    found: Option<&'r RawValue>,
    by_oracle: bool,
    details: &'r str,
    dissenters: &'r [String],
    stages: Vec<String>,
    recurs: bool,
    program: String,
    trace: String,
    replay: String,
}

pub fn print(fuzz: &Fuzz, seed: u64, results: &Results) -> Result<Status, Failure> {
    let tally = results.tally;
    // A protocol that reached a limit in every step has not been tested.
    let is_untested = fuzz.spec.is_some() && tally.limited > 0 && tally.limited >= tally.steps;
    let status = Status::of(!results.findings.is_empty(), is_untested);
    let mut census = Census::default();
    if fuzz.spec.is_none() {
        census = Census::blank();
        census += results.census.clone();
    }
    if fuzz.format.json {
        terminal::print_json(&ReportJson {
            seed,
            programs: results.programs,
            tally,
            seconds: results.elapsed.as_secs_f64(),
            variants: results.variants.iter().map(ToString::to_string).collect(),
            constructs: &census,
            divergences: results
                .findings
                .iter()
                .map(|found| json(fuzz, found))
                .collect(),
        })?;
        return Ok(status);
    }
    let mut parts = vec![steps(tally)];
    parts.extend(
        fuzz.spec
            .is_none()
            .then(|| constructs(&census, fuzz.constructs)),
    );
    parts.extend(results.findings.iter().map(|found| text(fuzz, found)));
    let seconds = results.elapsed.as_secs_f64();
    let work = format!(
        "Seed {seed}: {} on {} in {seconds:.1} s ({:.1} a second)",
        count(
            results.programs,
            if fuzz.spec.is_some() {
                "run"
            } else {
                "program"
            }
        ),
        count(results.variants.len(), "variant"),
        results.programs as f64 / seconds,
    );
    parts.push(match status {
        Status::Well => styled(GOOD, format!("{work}: no divergence.")),
        Status::NoVerdict => styled(DOUBTFUL, format!("{work}: no verdict, because of a limit.")),
        _ => styled(
            BAD,
            format!("{work}: {}.", count(results.findings.len(), "finding")),
        ),
    });
    terminal::print(parts.join("\n\n"))?;
    Ok(status)
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole.max(1) as f64)
}

fn steps(tally: Tally) -> String {
    let rows = [
        ("all", tally.steps),
        ("gave output", tally.with_output),
        ("faulted", tally.faulted),
        ("hit a limit", tally.limited),
        ("came after halting", tally.after_halting),
        ("judged by the oracle", tally.judged),
        ("faulted in the oracle alone", tally.oracle_faults),
        ("hit the oracle's limit", tally.oracle_limits),
    ];
    let row = |(name, n): (&str, u64)| [name.to_owned(), n.to_string(), percent(n, tally.steps)];
    format!(
        "{}\n\n{} moved between variants, and {} faulted at the start.",
        terminal::table(["Steps", "Count", "Share"], rows.map(row)),
        count(tally.snapshots_moved, "snapshot"),
        count(tally.faulted_at_start, "program"),
    )
}

fn constructs(census: &Census, in_full: bool) -> String {
    let total = |part: fn(&Usage) -> u64| census.0.values().map(part).sum::<u64>();
    let summary = format!(
        "Of {}, {} appeared and {} were seen to run. Of {} that were probed, {} ran.",
        count(census.0.len(), "construct"),
        total(|usage| (usage.appeared > 0).into()),
        total(|usage| (usage.ran > 0).into()),
        count(total(|usage| usage.probed), "occurrence"),
        percent(total(|usage| usage.ran), total(|usage| usage.probed)),
    );
    if !in_full {
        return summary + " --constructs lists them.";
    }
    let row = |(name, usage): (&String, &Usage)| {
        let [appeared, probed, ran] =
            [usage.appeared, usage.probed, usage.ran].map(|n| n.to_string());
        [name.clone(), appeared, probed, ran]
    };
    let header = ["Construct", "Appeared", "Probed", "Ran when probed"];
    format!(
        "{}\n\n{summary}",
        terminal::table(header, census.0.iter().map(row))
    )
}

/// What all the dissenters pass through, and no variant that is known to be right.
fn stages(found: &Found) -> Vec<String> {
    let (dissenters, agreeing) = (
        parsed(&found.problem.dissenters),
        parsed(&found.problem.agreeing),
    );
    let mut stages = common_stages(&dissenters);
    let is_cleared = |stage: &_| {
        agreeing
            .iter()
            .any(|variant| variant.stages().contains(stage))
    };
    if !stages.iter().all(is_cleared) {
        stages.retain(|stage| !is_cleared(stage));
    }
    let reaches_all =
        agreeing.is_empty() && [0, found.case.variants.len()].contains(&dissenters.len());
    let front_end = (reaches_all && found.recurs).then(|| "the front end".to_owned());
    let later = stages.iter().map(ToString::to_string);
    front_end.into_iter().chain(later).collect()
}

fn json<'r>(fuzz: &Fuzz, found: &'r Found) -> FindingJson<'r> {
    let problem = &found.problem;
    let answer = |index: usize| problem.answers.as_ref().map(|answers| &*answers[index]);
    FindingJson {
        case: found.number,
        kind: problem.kind,
        step: problem.step.as_ref().map(|(step, _)| *step),
        at: problem.step.as_ref().map(|(_, at)| &**at),
        expected: answer(0),
        found: answer(1),
        by_oracle: problem.by_oracle,
        details: problem.details.trim(),
        dissenters: &problem.dissenters,
        stages: stages(found),
        recurs: found.recurs,
        program: found.program.display().to_string(),
        trace: found.trace.display().to_string(),
        replay: found.command(fuzz),
    }
}

fn indented(text: &str) -> String {
    let line = |line: &str| format!("\n    {}", shown(line));
    let mut lines: String = text.lines().take(SHOWN_LINES).map(line).collect();
    lines.extend(text.lines().nth(SHOWN_LINES).map(|_| line("…")));
    lines
}

fn text(fuzz: &Fuzz, found: &Found) -> String {
    let problem = &found.problem;
    let what = match (&problem.step, problem.kind) {
        (Some((step, at)), _) => {
            let judge = if problem.by_oracle {
                "the oracle"
            } else {
                "the other variants"
            };
            format!(
                "step {step}, at {}, differs from {judge}{}",
                shown(at),
                problem.details
            )
        }
        (None, Kind::Refusal) => {
            format!("a valid program was refused{}", indented(&problem.details))
        }
        (None, Kind::Hang) => format!("the worker hung{}", indented(&problem.details)),
        (None, _) => format!("the worker crashed{}", indented(&problem.details)),
    };
    let mut lines = vec![format!(
        "{}: {what}",
        styled(BAD, format!("Case {}", found.number))
    )];
    match problem.dissenters.len() {
        0 => {}
        all @ 2.. if all == found.case.variants.len() => {
            lines.push("Dissenters: every variant".to_owned())
        }
        _ => lines.push(format!("Dissenters: {}", listing(&problem.dissenters))),
    }
    lines.push(match &stages(found)[..] {
        _ if !found.recurs => "It did not happen again, so the case is saved as it was.".to_owned(),
        [] => "They share no stage after the front end.".to_owned(),
        stages => format!("Shared stage: {}", listing(stages)),
    });
    let file = |path: &Path, text: &str| format!("{}:{}", path.display(), indented(text));
    lines.extend(
        found
            .case
            .source()
            .map(|source| file(&found.program, &source)),
    );
    lines.push(file(&found.trace, &found.trace_text()));
    lines.push(format!("To see it again: {}", found.command(fuzz)));
    lines.join("\n  ")
}
