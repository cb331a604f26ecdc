//! `bisim init`

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use bisim_protocols as protocols;
use clap::Args;
use clap::builder::PossibleValuesParser;
use serde_json::json;

use crate::args::Format;
use crate::outcome::{Failure, Status};
use crate::terminal;

/// Copy a built-in protocol into a folder, as a starting point
#[derive(Args)]
#[command(
    after_help = "Example:\n  bisim init two-thirds mine\n  bisim run mine/two-thirds.esh --input mine/two-thirds.jsonl"
)]
pub struct Init {
    /// The protocol
    #[arg(value_parser = PossibleValuesParser::new(protocols::ALL.iter().map(|protocol| protocol.name)))]
    protocol: String,
    /// The folder, which is made if need be. No file in it is ever overwritten
    dir: PathBuf,
    #[command(flatten)]
    format: Format,
}

impl Init {
    pub fn execute(self) -> Result<Status, Failure> {
        let find = |name| protocols::find(name).expect("the name is a built-in's");
        let protocol = find(&self.protocol);
        let path = |name: &str, extension: &str| self.dir.join(format!("{name}.{extension}"));
        let (spec, workload) = (path(protocol.name, "esh"), path(protocol.name, "jsonl"));
        let mut files = vec![
            (spec.clone(), protocol.spec),
            (path(protocol.name, "emlc"), protocol.config),
            (workload.clone(), protocol.workload),
        ];
        files.extend(
            protocol
                .includes
                .iter()
                .map(|name| (path(name, "esh"), find(name).spec)),
        );

        if let Some((taken, _)) = files
            .iter()
            .find(|(path, _)| path.symlink_metadata().is_ok())
        {
            return Err(Failure::with_help(
                format!("`{}` exists, so nothing was written", taken.display()),
                "choose another folder",
            ));
        }
        fs::create_dir_all(&self.dir).map_err(|error| Failure::writing(&self.dir, error))?;
        for (path, text) in &files {
            let written =
                File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.map_err(|error| Failure::writing(path, error))?;
        }

        let names: Vec<_> = files
            .iter()
            .map(|(path, _)| path.display().to_string())
            .collect();
        if self.format.json {
            terminal::print_json(&json!({ "files": names }))?;
        } else {
            let (spec, workload) = (terminal::shell_word(&spec), terminal::shell_word(&workload));
            terminal::print(format!(
                "Wrote {}. Run it with\n\n    bisim run {spec} --input {workload}",
                terminal::listing(names)
            ))?;
        }
        Ok(Status::Well)
    }
}
