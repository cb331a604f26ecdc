//! The verdicts of `bisim prove`, as text and as JSON.

use std::collections::BTreeSet;
use std::path::PathBuf;

use bisim_eventml::typed::Property;
use bisim_eventml::{Span, Spec};
use bisim_logic::monitor::Kind;
use bisim_logic::prove::{Failure, Refutation, Step, Verdict};
use bisim_trace::{Line, Schema};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::outcome::Status;
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, count, listing, shell_word, shown, styled};

/// How many events from each end of a long refutation are shown.
const ENDS: usize = 6;

pub struct Finding<'s> {
    pub property: &'s Property,
    pub verdict: Verdict,
    pub saved: Option<Saved>,
}

/// A refutation, as files.
pub struct Saved {
    pub trace: PathBuf,
    pub config: Option<PathBuf>,
    pub schema: Schema,
    pub lines: Vec<Line>,
}

pub struct Summary<'s> {
    pub name: &'s str,
    pub spec: &'s Spec,
    pub findings: Vec<Finding<'s>>,
}

#[derive(Serialize)]
pub struct SummaryJson<'a> {
    proved: usize,
    refuted: usize,
    open: usize,
    properties: Vec<PropertyJson<'a>>,
}

#[derive(Serialize)]
struct PropertyJson<'a> {
    name: &'a str,
    kind: &'static str,
    position: String,
    verdict: &'static str,
    assumptions: Vec<String>,
    #[serde(flatten)]
    details: Details<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Details<'a> {
    Proved {
        distinct_headers: &'a [[String; 2]],
        remarks: &'a [String],
    },
    Refuted {
        trace: Vec<Box<RawValue>>,
        events: &'a [u64],
        values: Vec<Named<'a>>,
        parameters: Vec<Named<'a>>,
        reproducer: Option<String>,
        config: Option<String>,
    },
    Open {
        step: Option<&'static str>,
        message: Option<&'a str>,
        conjunct: Option<String>,
        reason: &'a str,
        case: Vec<Named<'a>>,
        remarks: &'a [String],
    },
}

#[derive(Serialize)]
struct Named<'a> {
    name: &'a str,
    value: &'a str,
}

fn named(pairs: &[(String, String)]) -> Vec<Named<'_>> {
    pairs
        .iter()
        .map(|(name, value)| Named { name, value })
        .collect()
}

fn equations(pairs: &[(String, String)]) -> String {
    let each = pairs
        .iter()
        .map(|(name, value)| format!("{name} = {}", shown(value)));
    each.collect::<Vec<_>>().join(", ")
}

fn word(verdict: &Verdict) -> (&'static str, anstyle::Style) {
    match verdict {
        Verdict::Proved(_) => ("proved", GOOD),
        Verdict::Refuted(_) => ("refuted", BAD),
        Verdict::Open(_) => ("open", DOUBTFUL),
    }
}

impl Summary<'_> {
    fn number(&self, verdict: &str) -> usize {
        let each = self.findings.iter();
        each.filter(|finding| word(&finding.verdict).0 == verdict)
            .count()
    }

    pub fn status(&self) -> Status {
        Status::of(self.number("refuted") > 0, self.number("open") > 0)
    }

    /// What is written at `span`, on one line.
    fn source(&self, span: Span) -> String {
        let text = &self.spec.sources().text(span.file)[span.range()];
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn assumptions(&self, count: usize) -> Vec<String> {
        let each = self.spec.assumptions()[..count].iter();
        each.map(|assumption| self.source(assumption.span))
            .collect()
    }

    pub fn json(&self) -> SummaryJson<'_> {
        let properties = self.findings.iter().map(|finding| PropertyJson {
            name: &finding.property.name,
            kind: Kind::of(&finding.property.claim).name(),
            position: self.spec.sources().position(finding.property.span),
            verdict: word(&finding.verdict).0,
            assumptions: self.assumptions(finding.property.assumptions),
            details: self.details(finding),
        });
        SummaryJson {
            proved: self.number("proved"),
            refuted: self.number("refuted"),
            open: self.number("open"),
            properties: properties.collect(),
        }
    }

    fn details<'a>(&self, Finding { verdict, saved, .. }: &'a Finding<'_>) -> Details<'a> {
        let path = |path: &PathBuf| path.to_string_lossy().into_owned();
        let lines = saved
            .iter()
            .flat_map(|saved| saved.lines.iter().map(|line| saved.schema.line_json(line)));
        match verdict {
            Verdict::Proved(proof) => Details::Proved {
                distinct_headers: &proof.distinct_headers,
                remarks: &proof.remarks,
            },
            Verdict::Refuted(refutation) => Details::Refuted {
                trace: lines.map(terminal::raw).collect(),
                events: &refutation.violation.steps,
                values: named(&refutation.violation.values),
                parameters: named(&refutation.parameters),
                reproducer: saved.as_ref().map(|saved| path(&saved.trace)),
                config: saved
                    .as_ref()
                    .and_then(|saved| saved.config.as_ref().map(path)),
            },
            Verdict::Open(failure) => Details::Open {
                step: failure.step.map(Step::name),
                message: failure.message.as_deref(),
                conjunct: failure.conjunct.map(|span| self.source(span)),
                reason: &failure.reason,
                case: named(&failure.case),
                remarks: &failure.remarks,
            },
        }
    }

    pub fn text(&self) -> String {
        let mut sections = vec![shown(self.name)];
        let rows = self.findings.iter().map(
            |Finding {
                 property, verdict, ..
             }| {
                let (word, style) = word(verdict);
                let position = self.spec.sources().position(property.span);
                [
                    shown(&property.name),
                    Kind::of(&property.claim).name().into(),
                    shown(&position),
                    styled(style, word),
                ]
            },
        );
        if !self.findings.is_empty() {
            sections.push(terminal::table(["property", "kind", "at", "verdict"], rows));
        }
        for Finding {
            property,
            verdict,
            saved,
        } in &self.findings
        {
            let lines = match (verdict, saved) {
                (Verdict::Proved(proof), _) => proof
                    .remarks
                    .iter()
                    .map(|remark| format!("But {remark}."))
                    .collect(),
                (Verdict::Refuted(refutation), Some(saved)) => refuted(refutation, saved),
                (Verdict::Refuted(_), None) => Vec::new(),
                (Verdict::Open(failure), _) => self.open(failure),
            };
            if !lines.is_empty() {
                let (word, style) = word(verdict);
                let title = styled(style, format!("{} is {word}.", shown(&property.name)));
                sections.push(format!("{title}\n  {}", lines.join("\n  ")));
            }
        }
        sections.push(self.conclusion().join("\n"));
        sections.join("\n\n")
    }

    fn open(&self, failure: &Failure) -> Vec<String> {
        let mut lines = Vec::new();
        let mut line = |label: &str, text: String| lines.push(format!("{label:<9}{text}"));
        if let Some(step) = failure.step {
            let on = failure
                .message
                .as_ref()
                .map(|message| format!(", on a message `{}`", shown(message)));
            line(
                "step",
                format!(
                    "{}: {}{}",
                    step.name(),
                    step.claim(),
                    on.unwrap_or_default()
                ),
            );
        }
        if let Some(span) = failure.conjunct {
            line("to show", shown(&self.source(span)));
        }
        line("why", shown(&failure.reason));
        if !failure.case.is_empty() {
            line("its case", equations(&failure.case));
        }
        for remark in &failure.remarks {
            line("note", shown(remark));
        }
        if matches!(
            failure.step,
            Some(Step::Keep | Step::Neighbours | Step::Backwards | Step::Forwards)
        ) {
            line("help", "no history was found that breaks it; if none reaches that case, state an earlier invariant that rules it out".into());
        }
        lines
    }

    fn conclusion(&self) -> Vec<String> {
        let tally = ["proved", "refuted", "open"].map(|verdict| (self.number(verdict), verdict));
        let tally = tally.iter().filter(|(number, _)| *number > 0);
        let mut lines = vec![match (self.findings.len(), self.status()) {
            (0, _) => "It states no invariant, ordering, progress or memory property, so there is nothing to prove.".into(),
            (_, Status::Well) => styled(GOOD, "Every property is proved, for all values of the parameters."),
            _ => format!("{}.", listing(tally.map(|(number, verdict)| format!("{number} {verdict}")))),
        }];
        let (mut assumed, mut distinct) = (0, BTreeSet::new());
        for finding in &self.findings {
            if let Verdict::Proved(proof) = &finding.verdict {
                assumed = assumed.max(finding.property.assumptions);
                distinct.extend(&proof.distinct_headers);
            }
        }
        let assumptions = self.assumptions(assumed).into_iter();
        lines.extend(assumptions.map(|text| format!("Assumed: {}", shown(&text))));
        lines.extend(
            distinct
                .iter()
                .map(|[a, b]| format!("Assumed: `{a}` and `{b}` have different headers")),
        );
        if let number @ 1.. = self.spec.guarantees().len() {
            lines.push(format!(
                "Left to `run` and `explore`: {} about whole runs.",
                count(number, "guarantee")
            ));
        }
        lines
    }
}

fn refuted(refutation: &Refutation, saved: &Saved) -> Vec<String> {
    let Refutation {
        violation,
        at,
        parameters,
        ..
    } = refutation;
    let mut lines = vec![format!(
        "It is false at {} {} of this history at {}, where {}.",
        if violation.steps.len() == 1 {
            "event"
        } else {
            "events"
        },
        listing(&violation.steps),
        shown(at),
        equations(&violation.values),
    )];
    let total = saved.lines.len();
    let rows =
        saved
            .lines
            .iter()
            .zip(1..)
            .filter_map(|(Line { message, .. }, number)| match number {
                _ if number <= ENDS || number + ENDS > total || total <= 2 * ENDS + 1 => {
                    let body = saved
                        .schema
                        .body_json(&message.header, message.body.as_ref());
                    Some([
                        number.to_string(),
                        shown(&message.from),
                        shown(&message.header),
                        shown(&body),
                    ])
                }
                _ if number == ENDS + 1 => Some(["…", "", "", ""].map(String::from)),
                _ => None,
            });
    lines.extend(
        terminal::table(["event", "from", "message", "body"], rows)
            .lines()
            .map(String::from),
    );
    if !parameters.is_empty() {
        lines.push(format!("Parameters: {}", equations(parameters)));
    }
    let config = saved
        .config
        .as_ref()
        .map(|path| format!(", and its configuration as {}", shell_word(path)));
    lines.push(format!(
        "It is saved as {}{}.",
        shell_word(&saved.trace),
        config.unwrap_or_default()
    ));
    lines
}
