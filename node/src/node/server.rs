//! A node's loop. Each turn takes what has arrived, syncs it to the log as one group, and only then releases its outputs.

use std::collections::BTreeMap;
use std::future;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bisim_ir::Event;
use bisim_trace::Message;
use prometheus_client::metrics::histogram::Histogram;
use tokio::sync::{mpsc, watch};
use tokio::time::MissedTickBehavior;

use super::gate::Gate;
use super::lanes::Lanes;
use super::recorder::Recorder;
use super::recovery::{self, Recovered};
use super::replica::Replica;
use super::rotation::{Rotor, Successors};
use super::{Order, Settings, Status};
use crate::net::{Batch, Channel, Exchange, Progress};
use crate::store::{Owner, Record, Store};
use crate::throttle::Throttle;
use crate::{Error, Link};

/// How often it publishes its status, and logs what peers have confirmed.
const TICK: Duration = Duration::from_millis(100);
/// A turn takes no further step after this long, so that outputs and heartbeats leave however much waits.
const TURN: Duration = Duration::from_millis(5);
/// Work in hand goes before new work, which keeps a protocol's open instances few. New work gets one round in this many anyway.
const ROUNDS_PER_INPUT: u64 = 64;

pub(super) struct Server {
    owner: Owner,
    replica: Replica,
    store: Option<Store>,
    snapshot_after: u64,
    /// What the log says of each channel.
    logged: BTreeMap<Arc<str>, Progress>,
    exchange: Exchange,
    from_replicas: Lanes,
    from_clients: Lanes,
    /// What the operator gives it, and one of those that was taken off the queue.
    inputs: mpsc::Receiver<Message>,
    next_input: Option<Message>,
    gate: Gate,
    rotor: Rotor,
    clock: Clock,
    /// The channel and the arrival of each batch that this turn has finished.
    taken: Vec<(Arc<Channel>, Instant)>,
    rounds: u64,
    steps_at_tick: u64,
    latency: Histogram,
    status: watch::Sender<Status>,
    refused: u64,
    throttle: Throttle,
}

/// The time of day when the node started, carried on by a clock that never jumps.
struct Clock {
    start: Instant,
    micros_at_start: u64,
}

impl Clock {
    fn no_earlier_than(micros: u64) -> Self {
        let today = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            start: Instant::now(),
            micros_at_start: micros.max(today.as_micros() as u64),
        }
    }

    fn now(&self) -> u64 {
        self.micros_at_start
            .saturating_add(self.start.elapsed().as_micros() as u64)
    }

    async fn reach(&self, due: Option<u64>) {
        match due.map(|due| due.saturating_sub(self.now())) {
            Some(0) => {}
            Some(wait) => tokio::time::sleep(Duration::from_micros(wait)).await,
            None => future::pending().await,
        }
    }
}

impl Server {
    pub fn new(
        settings: &Settings,
        recovered: Recovered,
        exchange: Exchange,
        inputs: mpsc::Receiver<Message>,
        latency: Histogram,
        status: watch::Sender<Status>,
    ) -> Self {
        let Recovered {
            owner,
            replica,
            store,
        } = recovered;
        let channels = exchange.channels.all().into_iter();
        let server = Self {
            owner,
            store,
            snapshot_after: settings.snapshot_after,
            logged: channels
                .map(|channel| (channel.name.clone(), channel.progress()))
                .collect(),
            exchange,
            from_replicas: Lanes::default(),
            from_clients: Lanes::default(),
            inputs,
            next_input: None,
            gate: Gate {
                table: settings.schema.table().cloned(),
                allowed: settings.allowed.clone(),
            },
            rotor: Rotor::new(settings, replica.steps),
            clock: Clock::no_earlier_than(replica.clock),
            taken: Vec::new(),
            rounds: 0,
            steps_at_tick: replica.steps,
            replica,
            latency,
            status,
            refused: 0,
            throttle: Throttle::default(),
        };
        server.publish();
        server
    }

    pub async fn run(mut self, orders: watch::Receiver<Order>) -> Result<(), Error> {
        let served = self.serve(orders).await;
        self.publish();
        let flushed = self
            .replica
            .recorder
            .as_mut()
            .map_or(Ok(()), Recorder::flush);
        if !matches!(served, Ok(Order::Abort)) {
            self.exchange.close().await;
        }
        served.and(flushed)
    }

    async fn serve(&mut self, mut orders: watch::Receiver<Order>) -> Result<Order, Error> {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let has_work = self.has_work();
            if has_work {
                // Connections share this thread, and would otherwise never run.
                tokio::task::yield_now().await;
            }
            tokio::select! {
                biased;
                _ = orders.changed() => break,
                _ = ticks.tick() => self.tick()?,
                successors = self.rotor.ready() => self.rotate(successors)?,
                () = future::ready(()), if has_work => self.turn()?,
                Some(batch) = self.exchange.inbox.recv() => {
                    self.sort(batch);
                    self.turn()?;
                }
                Some(input) = self.inputs.recv() => {
                    self.next_input = Some(input);
                    self.turn()?;
                }
                () = self.clock.reach(self.replica.next_due()) => self.turn()?,
            }
        }
        let order = *orders.borrow();
        if order == Order::Stop {
            self.replica.state()?;
            self.commit()?;
            if let Some(store) = &mut self.store {
                store.seal()?;
                store.finish_snapshot()?;
            }
        }
        Ok(order)
    }

    fn has_work(&self) -> bool {
        let is_idle = self.from_replicas.is_empty()
            && self.from_clients.is_empty()
            && self.exchange.inbox.is_empty();
        !is_idle || self.is_due() || !self.inputs.is_empty()
    }

    fn sort(&mut self, batch: Batch) {
        match batch.channel.is_replica {
            true => self.from_replicas.push(batch),
            false => self.from_clients.push(batch),
        }
    }

    fn turn(&mut self) -> Result<(), Error> {
        let start = Instant::now();
        self.replica.clock = self.clock.now();
        self.log(&Record::Clock(self.replica.clock));
        while let Ok(batch) = self.exchange.inbox.try_recv() {
            self.sort(batch);
        }
        loop {
            self.rounds += 1;
            let mut went = self.fire()? | self.take(|server| &mut server.from_replicas)?;
            if !went || self.rounds.is_multiple_of(ROUNDS_PER_INPUT) || self.next_input.is_some() {
                went |= self.take(|server| &mut server.from_clients)? | self.take_input()?;
            }
            if !went || start.elapsed() > TURN {
                break;
            }
        }
        self.commit()?;
        self.rotor
            .consider(&self.status.borrow().seating, self.replica.steps);
        self.consider_snapshot()
    }

    /// This and the next two say whether they found anything to do.
    fn fire(&mut self) -> Result<bool, Error> {
        if !self.is_due() {
            return Ok(false);
        }
        self.log(&Record::Fire);
        self.replica.fire().map(|()| true)
    }

    fn take(&mut self, lanes: fn(&mut Self) -> &mut Lanes) -> Result<bool, Error> {
        let Some(mut lane) = lanes(self).lend() else {
            return Ok(false);
        };
        if let Some(arrived) = lane[0].take() {
            match self.gate.admit(&arrived) {
                Ok(event) => self.step(event)?,
                Err(why) => {
                    self.refused += 1;
                    self.throttle.warn(format!(
                        "dropped a message from {}: {why}",
                        arrived.from.name
                    ));
                }
            }
        }
        let finished = lane.pop_front_if(|batch| batch.is_empty());
        self.taken
            .extend(finished.map(|batch| (batch.channel, batch.arrival)));
        lanes(self).take_back(lane);
        Ok(true)
    }

    fn take_input(&mut self) -> Result<bool, Error> {
        match self
            .next_input
            .take()
            .or_else(|| self.inputs.try_recv().ok())
        {
            Some(input) => self.step(input.event()).map(|()| true),
            None => Ok(false),
        }
    }

    fn is_due(&self) -> bool {
        self.replica
            .next_due()
            .is_some_and(|due| due <= self.replica.clock)
    }

    fn step(&mut self, event: Event<'_>) -> Result<(), Error> {
        self.log(&Record::Step {
            from: event.sender,
            header: event.header,
            body: event.body.bytes(),
        });
        self.replica.step(event)
    }

    fn log(&mut self, record: &Record<'_>) {
        if let Some(store) = &mut self.store {
            store.group.push(record);
        }
    }

    /// Nothing leaves this node, neither an output nor a confirmation, before its cause is on disk.
    fn commit(&mut self) -> Result<(), Error> {
        let channels = &self.exchange.channels;
        if let Some(store) = &mut self.store {
            for channel in channels.all() {
                let (name, progress) = (&channel.name, channel.progress());
                if self
                    .logged
                    .insert(name.clone(), progress)
                    .unwrap_or_default()
                    != progress
                {
                    store.group.push(&Record::Peer { name, progress });
                }
            }
            store.commit()?;
        }
        for (channel, arrival) in self.taken.drain(..) {
            channel.confirm();
            self.latency.observe(arrival.elapsed().as_secs_f64());
        }
        for (peer, messages) in &mut self.replica.staged {
            if !messages.is_empty() {
                channels.send(&channels.open(peer), messages);
                messages.clear();
                messages.shrink_to(1 << 20);
            }
        }
        Ok(())
    }

    fn consider_snapshot(&mut self) -> Result<(), Error> {
        let Some(store) = &mut self.store else {
            return Ok(());
        };
        if !store.wants_snapshot(self.snapshot_after)? {
            return Ok(());
        }
        let Some(state) = self.replica.state()? else {
            tracing::warn!("the log goes on growing: {NO_SNAPSHOT}");
            store.postpone_snapshot();
            return Ok(());
        };
        self.replica
            .recorder
            .as_mut()
            .map_or(Ok(()), Recorder::sync)?;
        tracing::debug!("takes a snapshot after {} steps", self.replica.steps);
        store.snapshot(recovery::image(
            &self.owner,
            &self.replica,
            Some(&state),
            &self.exchange.channels,
        ))
    }

    fn rotate(&mut self, successors: Successors) -> Result<(), Error> {
        let (seating, builds) = match successors {
            Ok(successors) => successors,
            Err(error) => {
                tracing::warn!("skipped a rotation: {error}");
                return Ok(());
            }
        };
        let start = Instant::now();
        if !self.replica.rotate(builds)? {
            tracing::warn!("the replica stays on its variants from now on: {NO_SNAPSHOT}");
            self.rotor.every = None;
            return Ok(());
        }
        let pause = start.elapsed();
        tracing::info!("moved to {} in {pause:.1?}", seating.assigned);
        self.status.send_modify(|status| {
            (status.seating, status.rotation_pause) = (seating, pause);
            status.rotations += 1;
        });
        Ok(())
    }

    fn tick(&mut self) -> Result<(), Error> {
        // Under load the next turn logs the same, without a sync of its own.
        if std::mem::replace(&mut self.steps_at_tick, self.replica.steps) == self.replica.steps {
            self.commit()?;
            self.store.as_mut().map_or(Ok(()), Store::seal)?;
        }
        self.consider_snapshot()?;
        self.replica
            .recorder
            .as_mut()
            .map_or(Ok(()), Recorder::flush)?;
        self.publish();
        let status = self.status.borrow();
        self.rotor.consider(&status.seating, self.replica.steps);
        expulsion(&status).map_or(Ok(()), |why| Err(Error::Expelled(why.to_owned())))
    }

    fn publish(&self) {
        let (replica, tally) = (&self.replica, &self.replica.tally);
        self.status.send_modify(|status| {
            status.events = replica.steps;
            status.pending = replica.pending() as u64;
            status.faults = tally.faults;
            status.first_fault.clone_from(&tally.first_fault);
            status.divergences = tally.divergences;
            status.findings.clone_from(&tally.findings);
            status.refused = self.refused;
            status.log_bytes = self.store.as_ref().map_or(0, |store| store.log_bytes);
            status.peers = self.exchange.channels.statuses();
        });
    }
}

const NO_SNAPSHOT: &str =
    "its state holds a function or is too large for the limits, so it has no snapshot";

/// Why half of the other replicas or more take this one for crashed. Fewer could be mistaken, or lying.
fn expulsion(status: &Status) -> Option<&str> {
    let replicas = status.peers.iter().filter(|peer| peer.is_replica);
    let reasons: Vec<_> = replicas
        .clone()
        .filter_map(|peer| match &peer.link {
            Link::Expelled(why) => Some(&**why),
            _ => None,
        })
        .collect();
    reasons
        .first()
        .copied()
        .filter(|_| 2 * reasons.len() >= replicas.count())
}
