//! The state of a local cluster, as text and as JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::value::RawValue;

use super::member::Member;
use crate::deploy::report::{LinkState, NodeReport};
use crate::outcome::Status;
use crate::terminal::{self, BAD, DOUBTFUL, GOOD, count, shown, styled};

pub struct Summary<'a>(pub &'a [Member]);

#[derive(Serialize)]
pub struct ClusterJson<'a> {
    events: u64,
    assignment: BTreeMap<&'a str, &'a str>,
    divergences: Vec<&'a RawValue>,
    faults: u64,
    replicas: Vec<ReplicaJson<'a>>,
}

#[derive(Serialize)]
struct ReplicaJson<'a> {
    #[serde(flatten)]
    report: &'a NodeReport,
    pid: Option<u32>,
    status: String,
}

impl<'a> Summary<'a> {
    fn started(&self) -> impl Iterator<Item = (&'a Member, &'a NodeReport)> + use<'a> {
        self.0
            .iter()
            .filter_map(|member| Some((member, member.report.as_ref()?)))
    }

    pub fn total(&self, of: fn(&NodeReport) -> u64) -> u64 {
        self.started().map(|(_, report)| of(report)).sum()
    }

    /// A node that was killed from outside has crashed, which protocols tolerate.
    pub fn status(&self) -> Status {
        let any_exited = |status: Status| {
            self.0
                .iter()
                .any(|member| member.exit_code() == Some(status as i32))
        };
        let found = self
            .started()
            .any(|(_, report)| report.status() == Status::Finding);
        match Status::of(found, any_exited(Status::NoVerdict)) {
            Status::Well if any_exited(Status::BadInput) => Status::BadInput,
            status => status,
        }
    }

    pub fn json(&self) -> ClusterJson<'a> {
        let reports = || self.started().map(|(_, report)| report);
        let replica = |(member, report): (&Member, _)| ReplicaJson {
            report,
            pid: member.pid,
            status: member.condition(),
        };
        ClusterJson {
            events: self.total(|report| report.events),
            assignment: reports()
                .map(|report| (&*report.at, &*report.variant))
                .collect(),
            divergences: reports()
                .flat_map(|report| &report.divergences)
                .map(|json| &**json)
                .collect(),
            faults: self.total(|report| report.faults),
            replicas: self.started().map(replica).collect(),
        }
    }

    pub fn table(&self) -> String {
        let row = |(member, report): (&Member, &NodeReport)| {
            let mut notes = vec![member.condition()];
            notes.extend(
                (report.rotations > 0)
                    .then(|| format!("after {}", count(report.rotations, "rotation"))),
            );
            let given_up = report
                .peers
                .iter()
                .filter(|peer| peer.link == LinkState::Crashed);
            notes.extend(given_up.map(|peer| format!("declared {} crashed", shown(&peer.at))));
            notes.extend(
                report
                    .metrics
                    .iter()
                    .map(|address| format!("metrics at {address}")),
            );
            [
                member.name.clone(),
                report.variant.clone(),
                match report.witnesses.is_empty() {
                    true => "none".to_owned(),
                    false => report.witnesses.join(", "),
                },
                report.address.clone(),
                member.pid.map(|pid| pid.to_string()).unwrap_or_default(),
                report.events.to_string(),
                notes.join(", "),
            ]
        };
        let header = [
            "replica",
            "variant",
            "witnesses",
            "address",
            "pid",
            "steps",
            "status",
        ];
        terminal::table(header, self.started().map(row))
    }

    pub fn ending(&self) -> String {
        let mut lines = vec![format!(
            "{} in all.",
            count(self.total(|report| report.events), "step")
        )];
        let mut faults = self
            .started()
            .filter_map(|(member, report)| Some((member, report.first_fault.as_ref()?)));
        if let Some((member, fault)) = faults.next() {
            let faulted = count(self.total(|report| report.faults), "step");
            let first = format!(
                "step {} at {}: {}",
                fault.step,
                member.name,
                shown(&fault.reason)
            );
            lines.push(styled(
                BAD,
                format!("{faulted} faulted, with no effect. One was {first}"),
            ));
        }
        let has_panels = self
            .started()
            .any(|(_, report)| !report.witnesses.is_empty());
        lines.push(match self.total(|report| report.divergence_count) {
            0 if self.status() == Status::NoVerdict => {
                styled(DOUBTFUL, "No verdict: a replica stopped at a limit.")
            }
            0 if has_panels => styled(GOOD, "Every panel agreed on this run."),
            0 => "There were no panels, so nothing was cross-checked.".to_owned(),
            found => styled(
                BAD,
                format!(
                    "The panels found {} on this run.",
                    count(found, "divergence")
                ),
            ),
        });
        lines.join("\n")
    }
}
