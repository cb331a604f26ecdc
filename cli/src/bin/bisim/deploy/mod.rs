//! The commands that run real processes.

mod certs;
mod clients;
mod cluster;
pub mod flags;
mod node;
pub mod process;
mod report;
mod send;
pub mod supervisor;

use std::io::ErrorKind;

use bisim_diversity::Crash;
use bisim_node::Error;
pub use certs::Certs;
pub use cluster::Cluster;
pub use node::Node;
pub use send::Send;

use crate::outcome::Failure;
use crate::terminal::shell_word;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let help = match &error {
            Error::Crash(Crash::Limit(_)) => return Self::at_limit(error.to_string()),
            Error::Flooded(_) => return Self::new(error.to_string()).with_status(crate::Status::NoVerdict),
            Error::Crash(Crash::NoMajority) => return Self::new(error.to_string()).with_status(crate::Status::Finding),
            Error::Exposed(_) => "make certificates with `bisim certs` and pass --tls, or insist with --insecure".into(),
            Error::Listen(_, cause) if cause.kind() == ErrorKind::AddrNotAvailable => {
                "if other machines reach this one under that address, name a local one with --listen".into()
            }
            Error::File { error: cause, .. } if cause.kind() == ErrorKind::StorageFull => {
                "the disk is full; make room and start again, and the node goes on from its log".into()
            }
            Error::Damaged(..) => "the folder was left as it is; a replica cannot rejoin without all of its log".into(),
            Error::OtherProgram(folder) => format!(
                "name another folder, or give {} as SPEC to go on with the program that wrote this one",
                shell_word(&folder.join("program.ir"))
            ),
            Error::ShortTrace(..) => "start without --trace, or with the file that it has written from its first step".into(),
            Error::Expelled(_) => {
                "only a replica that keeps its --data-dir can restart; to begin anew, stop all of them first".to_owned()
            }
            _ => return Self::new(error.to_string()),
        };
        Self::with_help(error.to_string(), help)
    }
}
