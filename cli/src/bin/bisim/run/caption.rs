//! What the page of a run says and marks.

use bisim_diversity::Incident;
use bisim_sim::Status;
use bisim_sim::page::{Caption, Mark, Trouble};

use super::report::Summary;
use crate::{findings, page_file};

impl Summary<'_> {
    pub fn caption(&self) -> Caption {
        let report = self.report;
        let mut marks = findings::marks(self.outcomes, report.events);
        for finding in &report.findings {
            marks.extend(
                matches!(finding.incident, Incident::Divergence(_)).then(|| Mark {
                    trouble: Trouble::Divergence,
                    step: finding.step,
                    at: Some(finding.at.to_string()),
                    text: self.incident(finding),
                }),
            );
        }
        for replica in &report.replicas {
            let (step, text) = match &replica.status {
                Status::Running => continue,
                Status::Crashed(step) => (*step, "crashed".to_owned()),
                Status::Stopped(step, why) => (*step, format!("stopped: {why}")),
            };
            marks.push(Mark {
                trouble: Trouble::Crash,
                step,
                at: Some(replica.location.to_string()),
                text: format!("{} {text}", replica.location),
            });
        }
        marks.extend(
            (report.first_fault.iter()).map(|fault| Mark::fault(fault.step, &fault.reason)),
        );
        let replicas = report.replicas.iter().map(|replica| {
            let rotated = if replica.rotations > 0 {
                " at first"
            } else {
                ""
            };
            (
                &*replica.location,
                format!("{}{rotated}", replica.seating.assigned),
            )
        });
        let externals = self.scenario.externals.iter().map(|name| &**name);
        Caption {
            title: self.title(),
            lines: self.ending().lines().map(str::to_owned).collect(),
            lanes: page_file::lanes(replicas, externals),
            marks,
        }
    }
}
