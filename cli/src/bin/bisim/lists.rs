//! `bisim variants` and `bisim protocols`

use bisim_diversity::Variant;
use bisim_protocols as protocols;
use clap::Args;
use serde_json::json;

use crate::args::{self, Format};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, listing};

/// List the variants, and the code that each runs on
#[derive(Args)]
#[command(after_help = "Example:\n  bisim variants")]
pub struct Variants {
    #[command(flatten)]
    format: Format,
}

impl Variants {
    pub fn execute(self) -> Result<Status, Failure> {
        let all = Variant::all();
        if self.format.json {
            terminal::print_json(&json!({ "variants": args::names(&all) }))?;
        } else {
            let short_name = |variant: Variant| {
                if variant == variant.engine.into() {
                    variant.engine.name()
                } else {
                    ""
                }
            };
            let rows = all.into_iter().map(|variant| {
                [
                    variant.to_string(),
                    short_name(variant).to_owned(),
                    listing(variant.stages()),
                ]
            });
            terminal::print(terminal::table(
                ["variant", "also called", "relies on"],
                rows,
            ))?;
        }
        Ok(Status::Well)
    }
}

/// List the built-in protocols
#[derive(Args)]
#[command(after_help = "Example:\n  bisim protocols")]
pub struct Protocols {
    #[command(flatten)]
    format: Format,
}

impl Protocols {
    pub fn execute(self) -> Result<Status, Failure> {
        let all = protocols::ALL.iter();
        if self.format.json {
            let described: Vec<_> = all
                .map(|protocol| json!({ "name": protocol.name, "summary": protocol.summary }))
                .collect();
            terminal::print_json(&json!({ "protocols": described }))?;
        } else {
            let rows = all.map(|protocol| [protocol.name.to_owned(), protocol.summary.to_owned()]);
            terminal::print(terminal::table(["protocol", "what it is"], rows))?;
        }
        Ok(Status::Well)
    }
}
