//! `bisim certs`

use std::path::PathBuf;

use bisim_node::certificates;
use clap::Args;

use crate::args::SpecArgs;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, listing, shell_word};

/// Make the certificates with which a cluster's locations know each other
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim certs two-thirds certs\n  bisim certs aneris certs --client admin\n\nNo file is overwritten. Run it again to add a location."
)]
pub struct Certs {
    #[command(flatten)]
    spec: SpecArgs,
    /// The folder for the authority, and for each location's certificate and key
    dir: PathBuf,
    /// Also make one for this client, which the configuration does not list; may be repeated
    #[arg(long, value_name = "NAME")]
    client: Vec<String>,
}

impl Certs {
    pub fn execute(self) -> Result<Status, Failure> {
        let system = self.spec.load()?;
        let configured = system
            .require_config()?
            .locations()
            .iter()
            .map(|location| &location.name);
        let locations: Vec<_> = configured.chain(&self.client).map(String::as_str).collect();
        let (issued, folder) = (
            certificates::issue(&self.dir, &locations)?,
            shell_word(&self.dir),
        );
        terminal::print(match issued.is_empty() {
            true => format!("Every location already has a certificate in {folder}."),
            false => format!(
                "Made certificates for {} in {folder}.\n\
                 Each location needs ca.pem and its own two files there, and `--tls {folder}`.\n\
                 Whoever has ca.key can pose as any location, so keep it off the cluster's machines.",
                listing(issued)
            ),
        })?;
        Ok(Status::Well)
    }
}
