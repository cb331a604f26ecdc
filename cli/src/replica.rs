//! One replica, stepped by its caller.

use std::fmt;
use std::sync::Arc;

use bisim_diversity::Crash;
use bisim_ir::{Event, Value};
use serde::Serialize;

use crate::{Divergence, Error, ErrorKind, Message, Panel, Result, Snapshot, Spec};

/// A protocol running at one location. It has no network, clock or disk: you deliver its messages, and send what it returns.
///
/// After an error of the kind [`Limit`](ErrorKind::Limit) or [`NoMajority`](ErrorKind::NoMajority) it has stopped, and gives that
/// error from then on. A crash is what the protocols tolerate. Other errors leave it as it was.
///
/// A replica stays on the thread that started it. A [`Snapshot`] can go anywhere.
pub struct Replica {
    spec: Spec,
    location: Arc<str>,
    panel: bisim_diversity::Panel,
    crash: Option<Crash>,
    divergences: Vec<Divergence>,
}

impl Spec {
    /// Starts the protocol at `location`, on one [`Variant`](crate::Variant) or on a [`Panel`].
    pub fn start(&self, location: &str, panel: impl Into<Panel>) -> Result<Replica> {
        if self.system.config.is_some() {
            self.replica_index(location)?;
        }
        let builds = self.builds(panel.into().members())?;
        let (panel, started) = bisim_diversity::Panel::start(location.into(), builds);
        let mut replica = Replica::new(self, location, panel);
        replica.settle(started)?;
        Ok(replica)
    }

    /// Goes on from a snapshot, whichever variant took it.
    ///
    /// It refuses the snapshot of a protocol that declares other headers, or whose state has another shape.
    pub fn restore(&self, snapshot: &Snapshot, panel: impl Into<Panel>) -> Result<Replica> {
        let (location, state) = (snapshot.location(), snapshot.state_for(self)?);
        let builds = self.builds(panel.into().members())?;
        let (panel, restored) = bisim_diversity::Panel::restore(location.into(), builds, state);
        if let Err(Crash::FaultAtStart(reason)) = restored {
            let text = format!("this is not a state of `{}`: {reason}", self.name());
            return Err(Error::new(ErrorKind::Snapshot, text));
        }
        let mut replica = Replica::new(self, location, panel);
        replica.settle(restored)?;
        Ok(replica)
    }
}

impl Replica {
    /// Where it runs.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// Takes one message, and gives what the replica sends, in an order that is the same on every variant.
    ///
    /// [`Message`] says which Rust values stand for which bodies.
    pub fn step(
        &mut self,
        from: &str,
        header: &str,
        body: &(impl Serialize + ?Sized),
    ) -> Result<Vec<Message>> {
        self.take(from, header, &self.spec.pack(header, body)?)
    }

    /// As [`Replica::step`], for a message that another replica sent or that a trace holds. Its delay is yours to wait out.
    pub fn deliver(&mut self, message: &Message) -> Result<Vec<Message>> {
        if message.to() != self.location() {
            let text = format!(
                "this message is for `{}`, not `{}`",
                message.to(),
                self.location
            );
            return Err(Error::new(ErrorKind::Argument, text));
        }
        let message = self.spec.admitted(message.inner())?;
        self.take(&message.from, &message.header, &message.body)
    }

    /// The state, if the majority of the panel agrees on it. A state that holds a function has no snapshot.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        self.require_running()?;
        let audited = self.panel.audit();
        match (self.settle(audited)?, self.panel.has_state()) {
            (Some(state), _) => Ok(Snapshot::new(&self.spec, &self.location, state)),
            (None, has_state) => Err(Error::new(
                ErrorKind::Snapshot,
                match has_state {
                    true => format!(
                        "the state of `{}` is too large for the limits",
                        self.location
                    ),
                    false => format!("the state of `{}` holds a function", self.location),
                },
            )),
        }
    }

    /// Where members of the panel disagreed since this was last called. A member that was outvoted has been repaired or has left.
    pub fn take_divergences(&mut self) -> Vec<Divergence> {
        std::mem::take(&mut self.divergences)
    }

    fn new(spec: &Spec, location: &str, panel: bisim_diversity::Panel) -> Self {
        Self {
            spec: spec.clone(),
            location: location.into(),
            panel,
            crash: None,
            divergences: Vec::new(),
        }
    }

    fn take(&mut self, sender: &str, header: &str, body: &Value) -> Result<Vec<Message>> {
        self.require_running()?;
        let stepped = self.panel.step(Event {
            sender,
            header,
            body: body.as_ref(),
        });
        let outputs = self.settle(stepped)?;
        let outputs = outputs.map_err(|reason| Error::fault(&self.location, header, &reason))?;
        let message = |output| Message::sent(&self.spec.schema, &self.location, output);
        Ok(outputs.into_iter().map(message).collect())
    }

    fn require_running(&self) -> Result<()> {
        match &self.crash {
            Some(crash) => Err(Error::crash(&self.location, crash)),
            None => Ok(()),
        }
    }

    fn settle<T>(&mut self, result: Result<T, Crash>) -> Result<T> {
        for incident in self.panel.take_incidents() {
            let (at, step) = (&self.location, self.panel.steps());
            let found = Divergence::of_incident(&self.spec.schema, at, step, &incident);
            self.divergences.extend(found);
        }
        result.map_err(|crash| Error::crash(&self.location, self.crash.insert(crash)))
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut replica = f.debug_struct("Replica");
        replica
            .field("spec", &self.spec)
            .field("location", &self.location);
        replica.finish_non_exhaustive()
    }
}
