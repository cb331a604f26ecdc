//! The consensus service: its program, and a member's way to it.

use std::path::Path;
use std::sync::Arc;

use bisim_diversity::Builds;
use bisim_eventml::{Config, Includes, Source, Spec};
use bisim_ir::value::View;
use bisim_ir::{Limits, Value};
use bisim_node::{Client, Network, Replica, Security};
use bisim_trace::Schema;
use tokio::sync::mpsc;

use crate::configuration::Configuration;
use crate::shared::Shared;
use crate::{Error, Group, Place};

const SPEC: &str = include_str!("../spec/reconfiguration.esh");

/// The program of a group's consensus replicas. It depends on their names, and on nothing else in the group.
#[derive(Clone)]
pub struct Consensus {
    builds: Arc<Builds>,
    schema: Schema,
    network: Network,
}

struct BuiltIns;

impl Includes for BuiltIns {
    fn read(&self, _: &Source, name: &str) -> Result<Source, String> {
        let protocol = bisim_protocols::find(name).ok_or("it is not built in")?;
        Ok(Source::new(format!("{name}.esh"), protocol.spec))
    }
}

fn replicas(group: &Group) -> Vec<Replica> {
    let replica = |place: &Place| Replica {
        name: place.name.as_str().into(),
        address: place.address(),
    };
    group.replicas.iter().map(replica).collect()
}

impl Consensus {
    /// Links the program. Each variant is compiled when a replica first needs it.
    pub fn new(group: &Group) -> Result<Self, Error> {
        let names = || group.replicas.iter().map(|place| place.name.clone());
        let locations: Vec<_> = names().map(|name| format!("LOC({name})")).collect();
        let (f, locations) = (locations.len() / 3, locations.join("; "));
        let config = format!("%parameters\n  f : {f}\n  replicas : {{{locations}}}\n");
        let link = || {
            let config = Config::parse(Source::new("the consensus configuration", config))?;
            Spec::check(Source::new("reconfiguration.esh", SPEC), &BuiltIns)?.link(&config)
        };
        let program = link().map_err(|error| Error::Settings(error.to_string()))?;
        Ok(Self {
            network: Network::new(&program, replicas(group)),
            schema: Schema::new(program.headers.clone(), names()),
            builds: Arc::new(Builds::new(program, Limits::DEFAULT)),
        })
    }

    pub(crate) fn network(&self, group: &Group, certificates: Option<&Path>) -> Network {
        Network {
            replicas: replicas(group),
            security: certificates.map_or(Security::Loopback, |at| Security::Tls(at.to_owned())),
            ..self.network.clone()
        }
    }

    /// The settings of the replica `name`, which takes proposals only from members. It still needs a folder.
    pub fn replica(
        &self,
        group: &Group,
        name: &str,
        certificates: Option<&Path>,
    ) -> bisim_node::Settings {
        let members = group.members.iter().map(|member| member.name.clone());
        let network = self.network(group, certificates);
        bisim_node::Settings {
            allowed: [("propose".to_owned(), members.collect())].into(),
            ..bisim_node::Settings::new(network, name, self.builds.clone(), self.schema.clone())
        }
    }
}

/// Sends each proposal to every replica, and tells the member of each decision.
pub(crate) async fn relay(
    member: &Shared,
    mut client: Client,
    mut proposals: mpsc::UnboundedReceiver<Configuration>,
) -> Error {
    loop {
        tokio::select! {
            Some(proposal) = proposals.recv() => {
                let slot = Value::int(proposal.incarnation as i64);
                let body = Value::pair(&slot, &Value::tok(&proposal.token()));
                for replica in &member.group.replicas {
                    if let Err(error) = client.send(&replica.name, "propose", body.as_ref()) {
                        return error.into();
                    }
                }
            }
            message = client.receive() => match decision(&message.body) {
                Some(decided) => _ = member.learn(&decided),
                None => tracing::error!("{} sent a decision that this release cannot read", message.from),
            },
        }
    }
}

fn decision(body: &Value) -> Option<Configuration> {
    let (slot, token) = body.as_ref().as_pair()?;
    let (View::Int(slot), View::Tok(token)) = (slot.view(), token.view()) else {
        return None;
    };
    Configuration::from_token(slot.to_i64()?.try_into().ok()?, token)
}
