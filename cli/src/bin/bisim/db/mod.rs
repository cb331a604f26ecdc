//! `bisim db`

mod cluster;
mod node;

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use bisim_node::certificates;
use bisim_shadowdb::{Error, Group, Password, Settings, Store};
use bisim_system::read_text;
use clap::{Args, Subcommand, value_parser};

use crate::deploy::supervisor::Arguments;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, count, listing, shell_word};

const PASSWORD_VARIABLE: &str = "BISIM_DB_PASSWORD";
const MAX_PASSWORD: usize = 1 << 10;

/// Run ShadowDB, a replicated key-value store that speaks the Redis protocol
#[derive(Args)]
#[command(after_help = "Example:\n  bisim db cluster --port 6379 --data-dir data")]
pub struct Db {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Cluster(cluster::Cluster),
    Node(node::Node),
    /// Make the certificates with which a group's members and replicas know each other
    #[command(
        after_help = "Example:\n  bisim db certs --group group.json certs\n\nNo file is overwritten. Run it again to add a member."
    )]
    Certs {
        /// The group file
        #[arg(long, value_name = "FILE")]
        group: PathBuf,
        /// The folder for the authority, and for everybody's certificate and key
        dir: PathBuf,
    },
    /// Make a member's data folder forget its group, so that a new group can start from its keys
    #[command(
        after_help = "Example:\n  cp -r old/m2 new/m1\n  bisim db detach --data-dir new/m1 --at m1\n  bisim db cluster --port 6379 --data-dir new\n\nIt is the last resort. What this copy lacks is lost."
    )]
    Detach {
        /// The folder of one member, which is not running
        #[arg(long, value_name = "DIR")]
        data_dir: PathBuf,
        /// The first member of the new group, in which all other folders start empty
        #[arg(long, value_name = "NAME")]
        at: String,
    },
}

impl Db {
    pub fn execute(self) -> Result<Status, Failure> {
        let said = match self.command {
            Command::Cluster(command) => return command.execute(),
            Command::Node(command) => return command.execute(),
            Command::Certs { group, dir } => match &issue(&read_group(&group)?, &dir)?[..] {
                [] => format!("Everybody has a certificate in {}.", shell_word(&dir)),
                issued => format!(
                    "Made certificates for {} in {}. Keep ca.key off the group's machines.",
                    listing(issued),
                    shell_word(&dir)
                ),
            },
            Command::Detach { data_dir, at } => format!(
                "{} has {}, and can now found a group as {}.",
                shell_word(&data_dir),
                count(Store::detach(&data_dir, &at)?, "key"),
                terminal::shown(&at)
            ),
        };
        terminal::print(said).map(|()| Status::Well)
    }
}

fn issue<'g>(group: &'g Group, folder: &Path) -> Result<Vec<&'g str>, Failure> {
    let names: Vec<_> = group.places().map(|place| &*place.name).collect();
    Ok(certificates::issue(folder, &names)?)
}

fn read_group(path: &Path) -> Result<Group, Failure> {
    Group::from_json(&read_text(path).map_err(Failure::new)?)
        .map_err(|why| Failure::new(format!("cannot use `{}`: {why}", path.display())))
}

/// The flags that `cluster` hands to each member.
#[derive(Args)]
struct MemberArgs {
    /// Require clients to give the password in this file [default: $BISIM_DB_PASSWORD, or none]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Suspect a member that has been silent for this long
    #[arg(long, value_name = "MS", default_value_t = Settings::TIMEOUT.as_millis() as u64, value_parser = value_parser!(u64).range(10..=60_000))]
    timeout: u64,
}

impl MemberArgs {
    fn settings(&self, group: Group) -> Result<Settings, Failure> {
        let password = match &self.password_file {
            Some(path) => {
                let text = read_text(path).map_err(Failure::new)?;
                Some(text.trim_end_matches(['\r', '\n']).into())
            }
            None => std::env::var_os(PASSWORD_VARIABLE).map(OsStringExt::into_vec),
        };
        let password = password.as_deref();
        if password.is_some_and(|text| !(1..=MAX_PASSWORD).contains(&text.len())) {
            let title = format!("a password has 1 to {MAX_PASSWORD} bytes");
            return Err(Failure::new(title));
        }
        Ok(Settings {
            password: password.map(Password::new),
            timeout: std::time::Duration::from_millis(self.timeout),
            ..Settings::new(group)
        })
    }

    fn pass_on(&self, arguments: &mut Arguments) {
        arguments.flag("password-file", &self.password_file);
        arguments.flag("timeout", [self.timeout.to_string()]);
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let help = match error {
            Error::NeedsPassword(_) => {
                format!(
                    "name a file that holds one with --password-file, or set {PASSWORD_VARIABLE}"
                )
            }
            Error::NeedsCertificates(_) | Error::Node(bisim_node::Error::Exposed(_)) => {
                "make certificates with `bisim db certs`, and pass their folder with --tls".into()
            }
            Error::Node(error) => return error.into(),
            Error::Settings(_) | Error::Storage { .. } => return Self::new(error.to_string()),
        };
        Self::with_help(error.to_string(), help)
    }
}
