//! `bisim check`

use bisim_diversity::{Engine, Variant};
use bisim_ir::Stop;
use bisim_system::System;
use clap::Args;
use serde::Serialize;

use crate::args::{Format, SpecArgs};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, GOOD, count, styled};

/// Parse and type-check a program; with a configuration, also link it
#[derive(Args)]
#[command(after_help = "Example:\n  bisim check ring.esh --config three-nodes.emlc")]
pub struct Check {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Summary {
    spec: String,
    linked: bool,
    declarations: Vec<Declaration>,
    properties: Vec<String>,
    replicas: Vec<String>,
}

#[derive(Serialize)]
struct Declaration {
    kind: &'static str,
    name: String,
    r#type: String,
}

impl Check {
    pub fn execute(self) -> Result<Status, Failure> {
        let checked = self.spec.setting.check(&self.spec.spec)?;
        let mut summary = Summary {
            spec: checked.name.clone(),
            linked: checked.config.is_some(),
            declarations: Vec::new(),
            properties: Vec::new(),
            replicas: Vec::new(),
        };
        if let Some(spec) = checked.spec() {
            let parameters = spec
                .parameters()
                .into_iter()
                .map(|p| ("parameter", p.name.to_owned(), p.ty));
            let messages = spec.messages().iter().map(|m| {
                (
                    m.direction.name(),
                    m.name.clone(),
                    spec.types().display(m.body),
                )
            });
            summary.declarations = parameters
                .chain(messages)
                .map(|(kind, name, r#type)| Declaration { kind, name, r#type })
                .collect();
            summary.properties = spec
                .properties()
                .iter()
                .map(|property| property.name.clone())
                .collect();
        }
        if summary.linked {
            let system = checked.link(self.spec.setting.limits())?;
            start_everywhere(&system)?;
            summary.replicas = system.replicas().map(str::to_owned).collect();
        }
        match self.format.json {
            true => terminal::print_json(&summary)?,
            false => terminal::print(summary.text())?,
        }
        Ok(Status::Well)
    }
}

/// A fault before the first message is an error in linking, and only evaluation finds it.
fn start_everywhere(system: &System) -> Result<(), Failure> {
    let build = system.builds.get(Variant::from(Engine::Tree))?;
    system
        .replicas()
        .try_for_each(|location| match build.executable.start(location) {
            Ok(_) => Ok(()),
            Err(Stop::Fault(reason)) => Err(Failure::fault_at_start(location, &reason)),
            Err(limit) => Err(Failure::at_limit(format!(
                "starting at `{location}` {limit}"
            ))),
        })
}

impl Summary {
    fn text(self) -> String {
        let mut text = match self.linked {
            true => format!(
                "{} checks, and links for {}.",
                self.spec,
                count(self.replicas.len(), "replica")
            ),
            false => format!(
                "{} checks. It has no configuration, so it was not linked.",
                self.spec
            ),
        };
        text = styled(GOOD, text);
        if !self.declarations.is_empty() {
            let rows = self
                .declarations
                .into_iter()
                .map(|d| [d.kind.to_owned(), d.name, terminal::shown(&d.r#type)]);
            text = format!(
                "{}\n\n{text}",
                terminal::table(["declares", "name", "type"], rows)
            );
        }
        text
    }
}
