//! How a local cluster starts its nodes: their ports, their arguments and their files.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use bisim_diversity::Choices;
use bisim_node::{Network, is_loopback};
use tempfile::TempDir;

use super::Cluster;
use crate::deploy::flags::LinkArgs;
use crate::deploy::supervisor::{Arguments, Port};
use crate::outcome::Failure;
use crate::terminal;

impl Cluster {
    /// Moves replicas to free ports, unless the user has given them addresses that work on this machine.
    pub(super) fn place(
        &self,
        network: &mut Network,
        is_built_in: bool,
    ) -> Result<Vec<Port>, Failure> {
        let is_configured = !is_built_in || self.spec.setting.config.is_some();
        let (mut ports, mut taken) = (Vec::new(), BTreeSet::new());
        for replica in &mut network.replicas {
            let is_given = self
                .links
                .address
                .iter()
                .any(|(name, _)| **name == *replica.name);
            let obstacle = if !is_given && !is_configured {
                None
            } else if !is_given && !is_loopback(&replica.address) {
                Some("is not on loopback".to_owned())
            } else if replica.address.ends_with(":0") {
                None
            } else if !taken.insert(replica.address.clone()) {
                Some("is another replica's too".to_owned())
            } else if let (false, Err(error)) = (is_given, TcpListener::bind(&replica.address)) {
                Some(format!("cannot be listened on ({error})"))
            } else {
                continue;
            };
            if let Some(obstacle) = obstacle {
                terminal::warn(format!(
                    "{} takes a free port, since {} {obstacle}",
                    replica.name, replica.address
                ));
            }
            let port = Port::reserve()?;
            replica.address = port.address.to_string();
            ports.push(port);
        }
        Ok(ports)
    }

    /// The arguments of `bisim` for the replica `index`.
    pub(super) fn node_arguments(
        &self,
        network: &Network,
        choices: &Choices,
        index: usize,
        traces: Option<&Traces>,
    ) -> Arguments {
        let name = &*network.replicas[index].name;
        let mut arguments = Arguments(vec!["node".into()]);
        self.spec.pass_on(&mut arguments);
        arguments.flag("at", [name]);
        crate::choices::pass_on(choices, index, name, &mut arguments);
        arguments.flag(
            "data-dir",
            self.data_dir.as_ref().map(|folder| folder.join(name)),
        );
        arguments.flag("trace", traces.map(|traces| traces.part(name)));
        arguments.flag("metrics", self.metrics.then_some("127.0.0.1:0"));
        arguments.flag("log", [self.log.name()]);
        LinkArgs::pass_on(network, &mut arguments);
        self.service.pass_on(&mut arguments);
        arguments.switch("supervised", true);
        arguments
    }

    /// A command that reaches this cluster, for the user to complete.
    pub(super) fn send_command(&self, network: &Network) -> String {
        let mut arguments = Arguments(vec!["send".into()]);
        self.spec.name_program(&mut arguments);
        LinkArgs::pass_on(network, &mut arguments);
        arguments.command_line()
    }
}

/// Each node writes a trace of its own, and one after the other they are the cluster's.
pub(super) struct Traces {
    path: PathBuf,
    whole: File,
    parts: PathBuf,
    _temporary: Option<TempDir>,
}

impl Traces {
    /// The parts lie beside the nodes' data, if there is any, so that they go on after a restart.
    pub fn new(path: &Path, whole: File, data_dir: Option<&Path>) -> Result<Self, Failure> {
        let prepare = || match data_dir {
            Some(folder) => fs::create_dir_all(folder).map(|()| (folder.to_owned(), None)),
            None => TempDir::new().map(|folder| (folder.path().to_owned(), Some(folder))),
        };
        let (parts, temporary) =
            prepare().map_err(|error| Failure::writing(data_dir.unwrap_or(path), error))?;
        Ok(Self {
            path: path.to_owned(),
            whole,
            parts,
            _temporary: temporary,
        })
    }

    fn part(&self, replica: &str) -> PathBuf {
        self.parts.join(format!("{replica}.steps.jsonl"))
    }

    pub fn join<'n>(self, replicas: impl Iterator<Item = &'n str>) -> Result<(), Failure> {
        let join = || -> io::Result<()> {
            let (mut whole, mut line) = (BufWriter::new(&self.whole), Vec::new());
            for replica in replicas {
                let mut part = BufReader::new(File::open(self.part(replica))?);
                // A node that was killed may have left half a line.
                while part.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
                    whole.write_all(&line)?;
                    line.clear();
                }
                line.clear();
            }
            whole.flush()
        };
        join().map_err(|error| Failure::writing(&self.path, error))
    }
}
