//! The result of a comparison, as text, as JSON and as a page.

use std::collections::BTreeSet;
use std::path::PathBuf;

use bisim_diversity::{Conclusion, Difference, Search, Side, Variant};
use bisim_sim::page::{Caption, Mark, Trouble};
use bisim_system::System;
use bisim_trace::{Message, Schema};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Diff;
use crate::args;
use crate::outcome::{Failure, Status};
use crate::page_file::{self, PageFile};
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, VerdictJson, count, listing, shown, styled};

pub struct Report<'a> {
    pub command: &'a Diff,
    pub schema: &'a Schema,
    pub variants: Vec<Variant>,
    pub messages: usize,
    pub search: Search,
    pub saved: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct ReportJson {
    verdict: &'static str,
    states: usize,
    depth: usize,
    messages: usize,
    variants: Vec<String>,
    limit: Option<String>,
    difference: Option<DifferenceJson>,
}

#[derive(Serialize)]
struct DifferenceJson {
    at: String,
    trace: Vec<Box<RawValue>>,
    reproducer: Option<String>,
    expected: VerdictJson,
    dissenters: Vec<DissenterJson>,
}

#[derive(Serialize)]
struct DissenterJson {
    spec: String,
    variant: String,
    found: VerdictJson,
}

impl Report<'_> {
    fn difference(&self) -> Option<&Difference> {
        match &self.search.conclusion {
            Conclusion::Different(difference) => Some(difference),
            _ => None,
        }
    }

    /// What kept an open search from comparing all that was asked.
    fn limit(&self) -> Option<String> {
        let Search {
            conclusion: Conclusion::Open,
            depth,
            limit,
            ..
        } = self.search
        else {
            return None;
        };
        match (limit, self.command.depth) {
            (Some((variant, limit)), _) => {
                Some(format!("{variant} reached the {limit} limit on some path"))
            }
            (None, Some(asked)) if depth < asked => Some(format!(
                "depth {asked} has more states than --max-states allows"
            )),
            _ => None,
        }
    }

    pub fn status(&self) -> Status {
        Status::of(self.difference().is_some(), self.limit().is_some())
    }

    fn spec_of(&self, side: usize) -> String {
        let against = self.command.against.as_ref().filter(|_| side > 0);
        against
            .unwrap_or(&self.command.spec.spec)
            .display()
            .to_string()
    }

    pub fn json(&self) -> ReportJson {
        let difference = self.difference().map(|difference| DifferenceJson {
            at: difference.at.to_string(),
            trace: difference
                .trace
                .iter()
                .map(|line| terminal::raw(self.schema.line_json(line)))
                .collect(),
            reproducer: self.saved.as_ref().map(|path| path.display().to_string()),
            expected: VerdictJson::new(&difference.expected, self.schema),
            dissenters: (difference.dissenters.iter())
                .map(|(side, variant, verdict)| DissenterJson {
                    spec: self.spec_of(*side),
                    variant: variant.to_string(),
                    found: VerdictJson::new(verdict, self.schema),
                })
                .collect(),
        });
        ReportJson {
            verdict: match self.search.conclusion {
                Conclusion::Closed => "bisimilar",
                Conclusion::Different(_) => "different",
                _ => "bounded",
            },
            states: self.search.states,
            depth: self.search.depth,
            messages: self.messages,
            variants: args::names(&self.variants),
            limit: self.limit(),
            difference,
        }
    }

    pub fn text(&self) -> String {
        let mut lines = self.facts();
        lines.extend(
            self.difference()
                .into_iter()
                .flat_map(|found| self.explain(found)),
        );
        lines.push(self.conclusion());
        lines.join("\n")
    }

    fn facts(&self) -> Vec<String> {
        let search = &self.search;
        let mut lines = vec![format!(
            "{} over {}, on {}",
            count(search.states, "state"),
            count(self.messages, "message"),
            listing(&self.variants)
        )];
        if !search.recognised {
            lines.push("Some states hold a function. They have no snapshot, so they are never recognised again.".to_owned());
        }
        lines
    }

    fn conclusion(&self) -> String {
        let search = &self.search;
        match (&search.conclusion, self.limit()) {
            (Conclusion::Closed, _) => styled(
                GOOD,
                "bisimilar over these messages, up to snapshot equality",
            ),
            (Conclusion::Different(difference), _) => styled(
                BAD,
                format!(
                    "different after {}",
                    count(difference.trace.len(), "message")
                ),
            ),
            (_, Some(limit)) => styled(
                DOUBTFUL,
                format!("bounded: no difference was found, but {limit}"),
            ),
            (_, None) => styled(
                GOOD,
                format!("bounded: no difference to depth {}", search.depth),
            ),
        }
    }

    /// Without a difference there is no trace, so the page has each message delivered once.
    pub fn write_page(
        &self,
        mut page: PageFile<'_>,
        system: &System,
        side: &Side,
    ) -> Result<(), Failure> {
        let mut caption = Caption {
            title: format!("diff of {}", system.name),
            lines: [self.facts(), vec![self.conclusion()]].concat(),
            ..Caption::default()
        };
        let lines = match self.difference() {
            Some(difference) => {
                caption
                    .marks
                    .extend(self.dissents(difference).map(|text| Mark {
                        trouble: Trouble::Divergence,
                        step: difference.trace.len() as u64,
                        at: Some(difference.at.to_string()),
                        text,
                    }));
                difference.trace.clone()
            }
            None => {
                caption
                    .lines
                    .push("The diagram shows each message delivered once.".to_owned());
                bisim_sim::play(&side.builds[0], side.messages.iter().cloned())
            }
        };
        let places: BTreeSet<_> = lines.iter().map(|line| &*line.message.at).collect();
        let externals = system.externals().filter(|name| !places.contains(name));
        let replicas = places.iter().map(|&name| (name, listing(&self.variants)));
        caption.lanes = page_file::lanes(replicas, externals);
        lines.iter().for_each(|line| page.step(line));
        page.finish(caption)
    }

    /// How each group of dissenters differs.
    fn dissents(&self, difference: &Difference) -> impl Iterator<Item = String> {
        let groups = (difference.dissenters).chunk_by(|a, b| (a.0, &a.2) == (b.0, &b.2));
        groups.map(|alike| {
            let (side, _, verdict) = &alike[0];
            let how = terminal::difference(Some(&difference.expected), verdict, self.schema);
            let variants = listing(alike.iter().map(|(_, variant, _)| variant));
            format!("{} differs on {variants}{how}", self.spec_of(*side))
        })
    }

    fn explain(&self, difference: &Difference) -> Vec<String> {
        let rows = (1..)
            .zip(&difference.trace)
            .map(|(step, line): (usize, _)| {
                let Message {
                    from, header, body, ..
                } = &line.message;
                [
                    step.to_string(),
                    shown(from),
                    shown(header),
                    shown(&self.schema.body_json(header, body.as_ref())),
                ]
            });
        let mut lines = vec![match difference.trace.is_empty() {
            true => format!("\nOn starting at {}:\n", shown(&difference.at)),
            false => format!(
                "\nAt {}:\n{}\n",
                shown(&difference.at),
                terminal::table(["step", "from", "message", "body"], rows)
            ),
        }];
        lines.extend(self.dissents(difference));
        lines.extend(self.saved.iter().map(|path| {
            format!(
                "The trace is saved for `bisim replay` in {}\n",
                path.display()
            )
        }));
        lines
    }
}
