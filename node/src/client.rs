//! A location that does not run the program: it sends inputs to replicas, and gets their outputs.

use std::sync::Arc;

use bisim_ir::{Value, ValueRef};
use bisim_trace::Message;

use crate::net::{Batch, Channels, Exchange, Identity, Role, Tls, put_message};
use crate::throttle::Throttle;
use crate::{Error, Network, PeerStatus};

/// An external location, connected to every replica that can be reached.
///
/// What it sends waits until its replica confirms it. What replicas send to its name waits at each of
/// them until some process with that name has received it, so a later process gets what this one left.
pub struct Client {
    name: Arc<str>,
    exchange: Exchange,
    reading: Option<Batch>,
    throttle: Throttle,
}

impl Client {
    /// Starts to dial the replicas as `name`, in place of any other process with that name. It needs a Tokio runtime.
    pub fn connect(network: &Network, name: &str) -> Result<Self, Error> {
        Self::open(network, name, Role::Client)
    }

    /// As [`Client::connect`], but it waits while another process has the name.
    pub fn stand_in(network: &Network, name: &str) -> Result<Self, Error> {
        Self::open(network, name, Role::StandIn)
    }

    fn open(network: &Network, name: &str, role: Role) -> Result<Self, Error> {
        if network.position(name).is_some() {
            return Err(Error::Settings(format!(
                "`{name}` is a replica, so a client cannot have that name"
            )));
        }
        let replicas = &network.replicas;
        replicas
            .iter()
            .try_for_each(|replica| network.guard(&replica.address))?;
        let peers = replicas.iter().map(|replica| replica.name.clone());
        let me = Identity {
            name: name.into(),
            role,
            incarnation: crate::network::random(),
            network: network.clone(),
            tls: Tls::load(&network.security, name)?,
            channels: Arc::new(Channels::new(peers.collect(), network.queues, None)),
        };
        Ok(Self {
            name: me.name.clone(),
            exchange: Exchange::open(me, None),
            reading: None,
            throttle: Throttle::default(),
        })
    }

    /// The location that it is.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Queues a message for the replica `to`. It never waits.
    pub fn send(&self, to: &str, header: &str, body: ValueRef<'_>) -> Result<(), Error> {
        let channels = &self.exchange.channels;
        let channel = channels.get(to);
        let channel = channel.ok_or_else(|| Error::Settings(format!("`{to}` is not a replica")))?;
        let mut message = Vec::new();
        put_message(&mut message, header, body.bytes())
            .map_err(|error| Error::Settings(error.to_string()))?;
        channels.send(&channel, &message);
        Ok(())
    }

    /// The next message from any replica, which also confirms those before it. It is safe to cancel.
    ///
    /// The body is a value, and is not checked against a type. While nobody calls this, confirmations stall too.
    pub async fn receive(&mut self) -> Message {
        loop {
            self.confirm();
            let Some(arrived) = self.reading.as_mut().and_then(Batch::take) else {
                // Its connection may be waiting for the room that it takes.
                self.reading = None;
                self.reading = self.exchange.inbox.recv().await;
                continue;
            };
            let from = arrived.from.name.clone();
            match (
                str::from_utf8(arrived.header),
                Value::from_bytes(arrived.body),
            ) {
                (Ok(header), Ok(body)) => {
                    let (at, header) = (self.name.clone(), header.into());
                    return Message {
                        at,
                        from,
                        header,
                        body,
                    };
                }
                _ => self
                    .throttle
                    .warn(format!("dropped a malformed message from {from}")),
            }
        }
    }

    /// How things stand with each replica.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.exchange.channels.statuses()
    }

    /// Tells the replicas what was received, and disconnects.
    pub async fn close(self) {
        self.confirm();
        self.exchange.close().await;
    }

    fn confirm(&self) {
        if let Some(batch) = &self.reading {
            batch.channel.confirm();
        }
    }
}
