//! Brings a replica up: from its folder if that holds one, and otherwise afresh.

use bisim_diversity::{Build, Level};
use bisim_ir::{Event, Value, ValueRef};

use super::Settings;
use super::replica::{Pending, Replica};
use crate::Error;
use crate::net::Channels;
use crate::store::{Group, Image, Owner, Rebuild, Record, Store};

pub(super) struct Recovered {
    pub owner: Owner,
    pub replica: Replica,
    pub store: Option<Store>,
}

pub(super) fn recover(
    settings: &Settings,
    builds: Vec<Build>,
    channels: &Channels,
) -> Result<Recovered, Error> {
    if let Some(folder) = &settings.folder {
        let mut rebuilt = Rebuilt {
            settings,
            builds: &builds,
            channels,
            owner: None,
            replica: None,
        };
        if let store @ Some(_) = Store::recover(folder.clone(), &mut rebuilt)? {
            let Some((owner, replica)) = rebuilt.owner.zip(rebuilt.replica) else {
                return Err(Error::Damaged(
                    folder.path().to_owned(),
                    DISORDER.to_owned(),
                ));
            };
            tracing::info!(
                "recovered {} steps from `{}`",
                replica.steps,
                folder.path().display()
            );
            return Ok(Recovered {
                owner,
                replica,
                store,
            });
        }
    }

    let owner = Owner {
        location: settings.location.to_string(),
        program: settings.network.program,
        incarnation: crate::network::random(),
    };
    let mut replica = Replica::new(settings, builds, 0, None)?;
    for (header, body) in settings.first_messages.iter().cloned() {
        let to = settings.location.clone();
        replica.schedule(0, Pending { to, header, body });
    }
    let create = |folder| {
        let program = settings.builds.program(Level::O0)?.to_string();
        Store::create(folder, &program, image(&owner, &replica, None, channels))
    };
    let store = settings.folder.clone().map(create).transpose()?;
    Ok(Recovered {
        owner,
        replica,
        store,
    })
}

/// A snapshot of a node that has nothing left to commit, and whose panel has `state`.
pub(super) fn image(
    owner: &Owner,
    replica: &Replica,
    state: Option<&Value>,
    channels: &Channels,
) -> Image {
    let mut records = Group::default();
    records.push(&Record::Owner(owner.clone()));
    replica.describe(state, &mut records);
    for channel in channels.all() {
        let (name, progress) = (&channel.name, channel.progress());
        records.push(&Record::Peer { name, progress });
    }
    let backlogs = replica
        .staged
        .keys()
        .map(|peer| (peer.clone(), channels.open(peer).backlog()));
    Image {
        records,
        backlogs: backlogs.collect(),
    }
}

const DISORDER: &str = "its records are out of order";
const NOT_A_VALUE: &str = "a record holds bytes that are not a value";

struct Rebuilt<'a> {
    settings: &'a Settings,
    builds: &'a [Build],
    channels: &'a Channels,
    owner: Option<Owner>,
    replica: Option<Replica>,
}

impl Rebuilt<'_> {
    fn claim(&mut self, owner: Owner) -> Result<(), Error> {
        let folder = self.settings.folder.iter();
        let path = folder.map(|folder| folder.path()).collect();
        if owner.program != self.settings.network.program {
            return Err(Error::OtherProgram(path));
        }
        if owner.location != *self.settings.location {
            return Err(Error::OtherLocation(path, owner.location));
        }
        self.owner = Some(owner);
        Ok(())
    }
}

impl Rebuild for Rebuilt<'_> {
    fn apply(&mut self, record: Record<'_>) -> Result<Result<(), &'static str>, Error> {
        match (record, &mut self.replica) {
            (Record::Owner(owner), None) => self.claim(owner)?,
            (Record::State { steps, snapshot }, None) if self.owner.is_some() => {
                let state = Some(snapshot).filter(|bytes| !bytes.is_empty());
                let Ok(state) = state.map(Value::from_bytes).transpose() else {
                    return Ok(Err(NOT_A_VALUE));
                };
                let builds = self.builds.to_vec();
                self.replica = Some(Replica::new(self.settings, builds, steps, state.as_ref())?);
            }
            (
                Record::Pending {
                    due,
                    to,
                    header,
                    body,
                },
                Some(replica),
            ) => {
                let Ok(body) = Value::from_bytes(body) else {
                    return Ok(Err(NOT_A_VALUE));
                };
                let (to, header) = (to.into(), header.into());
                replica.schedule(due, Pending { to, header, body });
            }
            (Record::Queued { peer, messages }, Some(replica)) => {
                let channel = self.channels.open(peer);
                replica.staged.entry(channel.name.clone()).or_default();
                self.channels.requeue(&channel, messages)?;
            }
            (Record::Peer { name, progress }, Some(_)) => self.channels.open(name).resume(progress),
            (Record::Clock(time), Some(replica)) => replica.clock = time,
            (Record::Step { from, header, body }, Some(replica)) => {
                let Ok(body) = ValueRef::from_bytes(body) else {
                    return Ok(Err(NOT_A_VALUE));
                };
                replica.step(Event {
                    sender: from,
                    header,
                    body,
                })?;
            }
            (Record::Fire, Some(replica)) if replica.pending() > 0 => replica.fire()?,
            (Record::End, Some(_)) => {}
            _ => return Ok(Err(DISORDER)),
        }
        Ok(Ok(()))
    }

    fn end_group(&mut self) -> Result<(), Error> {
        for (peer, messages) in self
            .replica
            .iter_mut()
            .flat_map(|replica| &mut replica.staged)
        {
            if !messages.is_empty() {
                self.channels.requeue(&self.channels.open(peer), messages)?;
                messages.clear();
            }
        }
        Ok(())
    }
}
