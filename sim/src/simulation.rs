//! The main loop.

use std::collections::HashMap;
use std::sync::Arc;

use bisim_diversity::{Builds, Crash, Engine, Panel, Variant};
use bisim_ir::{CompileError, Limit, Output};
use bisim_trace::{Line, Message};

use crate::network::{Flight, Network, Route};
use crate::{End, Fault, Finding, MAX_IN_FLIGHT, Observer, Replica, Report, Scenario, Status};

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
pub enum SimError<E> {
    /// A variant could not take the program.
    #[error(transparent)]
    Compile(#[from] CompileError),
    /// The program faults before its first message.
    #[error("a fault while starting at `{at}`: {reason}")]
    FaultAtStart {
        /// The location.
        at: Arc<str>,
        /// As one of the evaluators gave it.
        reason: String,
    },
    /// It reaches a limit before its first message. In a simulation, that stops only the replica.
    #[error("starting at `{at}` reached the {limit} limit")]
    LimitAtStart {
        /// The location.
        at: Arc<str>,
        /// Which one.
        limit: Limit,
    },
    /// The observer ended the run.
    #[error(transparent)]
    Observer(E),
}

/// Runs a scenario to its end.
pub fn simulate<O: Observer>(
    builds: &Builds,
    scenario: &Scenario,
    observer: &mut O,
) -> Result<Report, SimError<O::Error>> {
    let mut simulation = Simulation::start(builds, scenario, observer)?;
    simulation.report.end = simulation.run()?;
    Ok(simulation.finish())
}

#[derive(Clone, Copy)]
enum Role {
    Replica(usize),
    External,
}

/// The running part of a [`Replica`].
struct Live {
    panel: Panel,
    assigned: Variant,
    /// When it stopped or crashed. What it had not sent by then is never sent.
    down_since: Option<u64>,
}

struct Simulation<'a, O> {
    builds: &'a Builds,
    scenario: &'a Scenario,
    observer: &'a mut O,
    roles: HashMap<Arc<str>, Role>,
    live: Vec<Live>,
    network: Network,
    /// Crashes still to come, the next one last.
    crashes: Vec<(u64, usize)>,
    saboteur: Option<Engine>,
    report: Report,
}

type Outcome<T, O> = Result<T, SimError<<O as Observer>::Error>>;

impl<'a, O: Observer> Simulation<'a, O> {
    fn start(builds: &'a Builds, scenario: &'a Scenario, observer: &'a mut O) -> Outcome<Self, O> {
        let replicas = || scenario.replicas.iter().enumerate();
        let seatings: Vec<_> = scenario.seatings().collect();
        builds.get_all(
            &seatings
                .iter()
                .flat_map(|seating| seating.members())
                .collect::<Vec<_>>(),
        )?;

        let externals = scenario
            .externals
            .iter()
            .map(|name| (name.clone(), Role::External));
        let roles =
            externals.chain(replicas().map(|(index, name)| (name.clone(), Role::Replica(index))));
        let index_of = |name| scenario.replicas.iter().position(|replica| replica == name);
        let mut crashes: Vec<_> = scenario
            .crashes
            .iter()
            .filter_map(|(name, step)| Some((*step, index_of(name)?)))
            .collect();
        crashes.sort_unstable_by(|a, b| b.cmp(a));
        let mut this = Self {
            builds,
            scenario,
            observer,
            roles: roles.collect(),
            live: Vec::new(),
            network: Network::new(scenario),
            crashes,
            saboteur: scenario.sabotage.map(|(engine, _)| engine),
            report: Report::default(),
        };
        for ((index, location), seating) in replicas().zip(seatings) {
            let (panel, started) =
                Panel::start(location.clone(), builds.get_all(&seating.members())?);
            if let Err(Crash::FaultAtStart(reason)) = started {
                let at = location.clone();
                return Err(SimError::FaultAtStart { at, reason });
            }
            this.live.push(Live {
                panel,
                assigned: seating.assigned,
                down_since: None,
            });
            this.report.replicas.push(Replica {
                location: location.clone(),
                seating,
                steps: 0,
                rotations: 0,
                has_state: true,
                status: Status::Running,
            });
            this.review(index, started);
        }
        for input in &scenario.inputs {
            let route = this.route(&input.message.at, Route::Remote);
            this.network.send(Flight::input(input), route);
        }
        Ok(this)
    }

    fn run(&mut self) -> Outcome<End, O> {
        let capacity = self.network.in_flight() + MAX_IN_FLIGHT;
        while let Some(flight) = self.network.next_arrival() {
            while let Some((step, index)) = self
                .crashes
                .pop_if(|(step, _)| *step <= self.report.events + 1)
            {
                self.take_down(index, Status::Crashed(step));
            }
            if self.was_never_sent(&flight) {
                continue;
            }
            match self.roles.get(&flight.message.at) {
                Some(&Role::Replica(index)) if self.live[index].down_since.is_some() => {}
                Some(Role::Replica(_)) if Some(self.report.events) == self.scenario.steps => {
                    return Ok(End::Steps);
                }
                Some(&Role::Replica(index)) => self.deliver(index, flight)?,
                Some(Role::External) => self.hand_over(flight)?,
                None => {
                    *self
                        .report
                        .undeliverable
                        .entry(flight.message.at)
                        .or_default() += 1
                }
            }
            if self.network.in_flight() > capacity {
                return Ok(End::Flooded);
            }
        }
        Ok(End::Quiet)
    }

    fn was_never_sent(&self, flight: &Flight) -> bool {
        match (flight.cause, self.roles.get(&flight.message.from)) {
            (Some(_), Some(&Role::Replica(sender))) => self.live[sender]
                .down_since
                .is_some_and(|time| time < flight.departure),
            _ => false,
        }
    }

    fn hand_over(&mut self, flight: Flight) -> Outcome<(), O> {
        self.report.time = flight.arrival;
        let Message {
            at,
            from,
            header,
            body,
        } = flight.message;
        let output = Output {
            to: at,
            header,
            body,
            delay: flight.delay,
        };
        self.observer
            .output(&from, output)
            .map_err(SimError::Observer)
    }

    fn deliver(&mut self, index: usize, flight: Flight) -> Outcome<(), O> {
        let mut message = flight.message;
        let Ok(body) = self.scenario.schema.admit(&message.header, message.body) else {
            self.report.refused += 1;
            return Ok(());
        };
        message.body = body;
        self.report.time = flight.arrival;
        self.report.events += 1;
        let step = self.report.events;

        let panel = &mut self.live[index].panel;
        let result = match self.scenario.sabotage {
            Some((_, from)) if step >= from && self.saboteur.is_some() => {
                let result = panel.step_sabotaged(message.event(), &mut self.saboteur);
                self.report.sabotaged = self.saboteur.is_none().then_some(step);
                result
            }
            _ => panel.step(message.event()),
        };
        let mut line = Line {
            time: Some(flight.arrival),
            cause: flight.cause,
            ..Line::from(message)
        };
        match self.review(index, result) {
            Some(Ok(outputs)) => {
                outputs
                    .iter()
                    .for_each(|output| self.send(&line.message.at, output));
                line.out = Some(outputs);
            }
            Some(Err(reason)) => {
                let Message { at, header, .. } = line.message.clone();
                self.report.faults += 1;
                self.report.first_fault.get_or_insert(Fault {
                    step,
                    at,
                    header,
                    reason,
                });
                (line.out, line.fault) = (Some(Vec::new()), Some(true));
            }
            None => {}
        }
        self.observer.step(line).map_err(SimError::Observer)?;
        self.rotate_if_due(index)
    }

    fn send(&mut self, from: &Arc<str>, output: &Output) {
        let among_replicas = if output.to == *from {
            Route::Local
        } else {
            Route::Remote
        };
        let route = self.route(&output.to, among_replicas);
        let flight = Flight::output(from, output, self.report.time, self.report.events);
        self.network.send(flight, route);
    }

    fn route(&self, to: &str, among_replicas: Route) -> Route {
        match self.roles.get(to) {
            Some(Role::Replica(_)) => among_replicas,
            Some(Role::External) | None => Route::Outward,
        }
    }

    fn rotate_if_due(&mut self, index: usize) -> Outcome<(), O> {
        let live = &mut self.live[index];
        let due = self
            .scenario
            .rotate
            .is_some_and(|every| live.panel.steps() % every == 0);
        if due && live.down_since.is_none() {
            let seating = self.scenario.choices.rotated(live.assigned);
            let builds = seating
                .members()
                .into_iter()
                .map(|variant| self.builds.get(variant));
            let moved = live.panel.rotate(builds.collect::<Result<_, _>>()?);
            if self.review(index, moved) == Some(true) {
                self.live[index].assigned = seating.assigned;
                self.report.replicas[index].rotations += 1;
            }
        }
        Ok(())
    }

    /// Collects what a panel has to report after an operation, and takes its replica down if that failed.
    fn review<T>(&mut self, index: usize, result: Result<T, Crash>) -> Option<T> {
        let (step, at) = (self.report.events, &self.scenario.replicas[index]);
        let incidents = self.live[index].panel.take_incidents().into_iter();
        self.report
            .findings
            .extend(incidents.map(|incident| Finding {
                step,
                at: at.clone(),
                incident,
            }));
        result
            .map_err(|crash| self.take_down(index, Status::Stopped(step, crash)))
            .ok()
    }

    fn take_down(&mut self, index: usize, status: Status) {
        let replica = &mut self.report.replicas[index];
        if replica.status == Status::Running {
            self.live[index].down_since.get_or_insert(self.report.time);
            replica.status = status;
        }
    }

    fn finish(mut self) -> Report {
        for index in 0..self.live.len() {
            let replica = &self.report.replicas[index];
            if !replica.seating.witnesses.is_empty()
                && !matches!(replica.status, Status::Stopped(..))
            {
                let audited = self.live[index].panel.audit();
                self.review(index, audited);
            }
            let (replica, panel) = (&mut self.report.replicas[index], &self.live[index].panel);
            (replica.steps, replica.has_state) = (panel.steps(), panel.has_state());
        }
        self.report.dropped = self.network.dropped;
        self.report.duplicated = self.network.duplicated;
        self.report
    }
}
