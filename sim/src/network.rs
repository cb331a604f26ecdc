//! Messages in flight, in virtual time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use bisim_ir::Output;
use bisim_trace::{Line, Message};
use num_bigint::BigInt;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Scenario;

/// A run whose messages multiply ends when this many of its own are in flight.
pub const MAX_IN_FLIGHT: usize = 5_000_000;

/// Latencies are up to 4 ms for half of the messages, up to 8 ms for a quarter, and so on to 512 ms,
/// so that most runs are orderly and yet any message can be overtaken by many.
const USUAL_LATENCY: u64 = 4;
const MAX_DOUBLINGS: u32 = 7;

/// How a message travels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    /// It may be late, lost or duplicated.
    Remote,
    /// From a replica to itself, as a timer is: it may only be late.
    Local,
    /// To an external location, which observes exactly what is sent to it.
    Outward,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Flight {
    pub arrival: u64,
    /// Breaks ties: what external locations get comes before the next step, and otherwise the first sent.
    rank: (bool, u64),
    /// When it leaves its sender, after its delay.
    pub departure: u64,
    pub delay: BigInt,
    /// The step that sent it. An input has none.
    pub cause: Option<u64>,
    pub message: Message,
}

impl Flight {
    pub fn input(line: &Line) -> Self {
        Self::new(
            line.message.clone(),
            line.time.unwrap_or(0),
            BigInt::ZERO,
            None,
        )
    }

    pub fn output(from: &Arc<str>, output: &Output, now: u64, step: u64) -> Self {
        let Output {
            to,
            header,
            body,
            delay,
        } = output.clone();
        let wait = bisim_trace::wait(output);
        let message = Message {
            at: to,
            from: from.clone(),
            header,
            body,
        };
        Self::new(message, now.saturating_add(wait), delay, Some(step))
    }

    fn new(message: Message, departure: u64, delay: BigInt, cause: Option<u64>) -> Self {
        Self {
            arrival: departure,
            rank: (false, 0),
            departure,
            delay,
            cause,
            message,
        }
    }
}

pub(crate) struct Network {
    random: ChaCha8Rng,
    drop: f64,
    duplicate: f64,
    flights: BinaryHeap<Reverse<Flight>>,
    serial: u64,
    pub dropped: u64,
    pub duplicated: u64,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(scenario.seed),
            drop: scenario.drop.get(),
            duplicate: scenario.duplicate.get(),
            flights: BinaryHeap::new(),
            serial: 0,
            dropped: 0,
            duplicated: 0,
        }
    }

    pub fn send(&mut self, flight: Flight, route: Route) {
        if route == Route::Remote {
            if self.random.random_bool(self.drop) {
                self.dropped += 1;
                return;
            }
            if self.random.random_bool(self.duplicate) {
                self.duplicated += 1;
                self.launch(flight.clone(), route);
            }
        }
        self.launch(flight, route);
    }

    fn launch(&mut self, flight: Flight, route: Route) {
        let latency = match route {
            Route::Outward => 0,
            Route::Remote | Route::Local => {
                let doublings = self
                    .random
                    .random::<u32>()
                    .trailing_zeros()
                    .min(MAX_DOUBLINGS);
                self.random.random_range(1..=USUAL_LATENCY << doublings)
            }
        };
        self.serial += 1;
        self.flights.push(Reverse(Flight {
            arrival: flight.departure.saturating_add(latency),
            rank: (route != Route::Outward, self.serial),
            ..flight
        }));
    }

    pub fn next_arrival(&mut self) -> Option<Flight> {
        self.flights.pop().map(|Reverse(flight)| flight)
    }

    pub fn in_flight(&self) -> usize {
        self.flights.len()
    }
}
