//! Long random runs of a user's own protocol.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use bisim_ir::{Direction, Executable, Output, Process, Stop, Type};
use bisim_trace::{Message, Schema};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::case::covering_variants;
use super::values::Values;
use super::{Case, Random, Stress, pick};

/// The most messages that wait in the network. Past that, some are lost.
const IN_FLIGHT: usize = 4096;

/// What the messages of a protocol are made from.
pub struct Traffic {
    /// The types of the messages.
    pub schema: Schema,
    /// The locations that run the protocol, at least one.
    pub replicas: Vec<Arc<str>>,
    /// All locations, at least one.
    pub locations: Vec<Arc<str>>,
    /// Messages to send as they are, and to mutate.
    pub examples: Vec<Message>,
    /// The length of a run.
    pub steps: usize,
}

impl Traffic {
    /// The run of this number. `guide` takes each step, so that its outputs can be fed back.
    pub fn case(&self, guide: &dyn Executable, seed: u64, number: u64) -> Case {
        let random = &mut super::random(seed, number);
        let mut values = Values::new(random, self.schema.table(), &self.locations);
        for example in self.examples.choose_multiple(random, 16) {
            values.learn(&example.body);
        }
        // A calm run gets far into the protocol, and a wild one to states that no honest peer brings about.
        let wildness = pick(random, &[0.0, 0.02, 0.3]);
        let freshness = pick(random, &[0.02, 0.1, 0.4]);
        let mut processes: Vec<_> = self
            .replicas
            .iter()
            .map(|at| guide.start(at).ok())
            .collect();
        let (mut network, mut messages) = (Vec::<Message>::new(), Vec::<Message>::new());
        let mut buffer = Vec::new();
        for _ in 0..self.steps {
            if !messages.is_empty() && random.random_bool(wildness) {
                let earlier = pick(random, &messages);
                network.push(self.varied(random, &values, earlier));
            }
            if network.is_empty() || random.random_bool(freshness) {
                network.extend(self.fresh(random, &values, wildness));
            }
            if network.is_empty() {
                continue;
            }
            let message = network.swap_remove(random.random_range(0..network.len()));
            let replica = self.replicas.iter().position(|at| *at == message.at);
            if let Some(slot) = replica.map(|index| &mut processes[index]) {
                buffer.clear();
                if !slot
                    .as_mut()
                    .is_some_and(|process| steps(&mut **process, &message, &mut buffer))
                {
                    *slot = None;
                }
                let outputs = Output::read_sorted(&buffer).unwrap_or_default().into_iter();
                network.extend(outputs.filter_map(|output| self.sent(&message.at, output)));
                network.truncate(IN_FLIGHT);
            }
            messages.push(message);
        }
        Case {
            program: None,
            messages,
            // The same for every run, so that each is compiled once.
            variants: covering_variants(&mut super::random(seed, u64::MAX)),
            stress: Stress::random(random, &[0, 0, 10, 40]),
        }
    }

    fn sent(&self, from: &Arc<str>, output: Output) -> Option<Message> {
        self.replicas.contains(&output.to).then_some(())?;
        Some(Message {
            at: output.to,
            from: from.clone(),
            body: self.schema.admit(&output.header, output.body).ok()?,
            header: output.header,
        })
    }

    /// A new request, for one replica or for all of them.
    fn fresh(&self, random: &mut Random, values: &Values, wildness: f64) -> Vec<Message> {
        let example = self.examples.choose(random).cloned();
        let message = match (example, self.invented(random, values, wildness)) {
            (Some(_), Some(invented)) if random.random_bool(0.3) => invented,
            (Some(example), _) if random.random() => self.varied(random, values, example),
            (Some(message), _) | (None, Some(message)) => message,
            (None, None) => return Vec::new(),
        };
        let copy = |at: &Arc<str>| Message {
            at: at.clone(),
            ..message.clone()
        };
        match random.random() {
            true => self.replicas.iter().map(copy).collect(),
            false => vec![message],
        }
    }

    fn invented(&self, random: &mut Random, values: &Values, wildness: f64) -> Option<Message> {
        let mut headers: Vec<_> = self.schema.table()?.headers.iter().collect();
        let is_input = |direction| direction == Direction::Input;
        if !random.random_bool(wildness) && headers.iter().any(|h| is_input(h.1.direction)) {
            headers.retain(|(_, header)| is_input(header.direction));
        }
        let &(name, header) = headers.choose(random)?;
        Some(Message {
            at: pick(random, &self.replicas),
            from: pick(random, &self.locations),
            header: name.clone(),
            body: values.random(random, &header.body, 3)?,
        })
    }

    /// The same message with another body, receiver or sender, or just once more.
    fn varied(&self, random: &mut Random, values: &Values, mut message: Message) -> Message {
        match random.random_range(0..6) {
            0 => {}
            1 => message.at = pick(random, &self.replicas),
            2 => message.from = pick(random, &self.locations),
            _ => {
                let ty = body_type(&self.schema, &message.header);
                message.body = values.mutated(random, ty, &message.body);
            }
        }
        message
    }
}

/// Whether the guide can go on after this step. If it panics, so will the trial, which reports that.
fn steps(guide: &mut dyn Process, message: &Message, outputs: &mut Vec<u8>) -> bool {
    let result = panic::catch_unwind(AssertUnwindSafe(|| guide.step(message.event(), outputs)));
    matches!(result, Ok(Ok(()) | Err(Stop::Fault(_))))
}

pub(super) fn body_type<'s>(schema: &'s Schema, header: &str) -> &'s Type {
    let declared =
        |table: &'s bisim_ir::HeaderTable| table.body_type(header).unwrap_or(&Type::Unit);
    schema.table().map_or(&Type::Any, declared)
}
