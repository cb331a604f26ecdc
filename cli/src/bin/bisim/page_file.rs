//! `--report FILE.html`

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use bisim_logic::monitor::Properties;
use bisim_sim::page::{Caption, Lane, Page};
use bisim_trace::{Line, Schema};
use clap::Args;

use crate::args::SpecArgs;
use crate::outcome::Failure;

#[derive(Args)]
pub struct PageArg {
    /// Save a web page with a sequence diagram, which needs no other file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

/// A page that is being made.
pub struct PageFile<'a> {
    path: PathBuf,
    file: File,
    page: Page<'a>,
}

impl PageArg {
    /// Creates the file at once, so that a bad path is not found only at the end.
    pub fn create<'a, 'p>(
        &self,
        spec: &'p SpecArgs,
        other_files: impl IntoIterator<Item = &'p PathBuf>,
        schema: &'a Schema,
        properties: Option<&'a Properties<'_>>,
    ) -> Result<Option<PageFile<'a>>, Failure> {
        let Some(path) = &self.report else {
            return Ok(None);
        };
        Ok(Some(PageFile {
            path: path.clone(),
            file: spec.create(path, other_files)?,
            page: Page::new(schema, properties.map(Properties::historian)),
        }))
    }
}

impl PageFile<'_> {
    pub fn step(&mut self, line: &Line) {
        self.page.step(line);
    }

    pub fn finish(self, mut caption: Caption) -> Result<(), Failure> {
        for line in &mut caption.lines {
            *line = anstream::adapter::strip_str(line).to_string();
        }
        let mut file = BufWriter::new(self.file);
        let written = self.page.write(&caption, &mut file);
        (written.and_then(|()| file.flush())).map_err(|error| Failure::writing(&self.path, error))
    }
}

/// A lane for each replica, with what runs there, and then one for each external location.
pub fn lanes<'n>(
    replicas: impl IntoIterator<Item = (&'n str, String)>,
    externals: impl IntoIterator<Item = &'n str>,
) -> Vec<Lane> {
    let replicas = replicas.into_iter().map(|(name, runs)| (name, Some(runs)));
    let all = replicas.chain(externals.into_iter().map(|name| (name, None)));
    let lane = |(name, runs): (&str, _)| Lane {
        name: name.to_owned(),
        runs,
    };
    all.map(lane).collect()
}
