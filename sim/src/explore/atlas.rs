//! Says what the numbers of a search stand for, and works out each step once.

use std::collections::{BTreeSet, HashMap};
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;

use bisim_diversity::Build;
use bisim_ir::{Limit, Stop};
use bisim_logic::monitor::{Effort, Outcome, Outlook, Properties, Sighting, Verdict};
use bisim_trace::{Line, Message};

use super::model::{Address, Edge, Ending, LabelId, Move, NodeId, Origin, PostId, SummaryId};
use super::replicas::Replicas;
use super::{Exploration, Mishap, Precision, Progress, Schedule};
use crate::shrink::sent;
use crate::{Scenario, SimError, check, monitored};

/// Numbers values from 0 as they are met.
struct Numbering<T> {
    values: Vec<T>,
    numbers: HashMap<T, u32>,
}

impl<T: Clone + Eq + Hash> Numbering<T> {
    fn starting_with(value: T) -> Self {
        let mut all = Self::empty();
        all.number(value);
        all
    }

    fn empty() -> Self {
        Self {
            values: Vec::new(),
            numbers: HashMap::new(),
        }
    }

    fn number(&mut self, value: T) -> u32 {
        *self.numbers.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    fn get(&self, number: u32) -> &T {
        &self.values[number as usize]
    }
}

/// Where a message comes from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    Input,
    /// The step that led to this node, if histories are told apart.
    Replica(Option<NodeId>),
}

pub struct Atlas<'a> {
    scenario: &'a Scenario,
    properties: Option<&'a Properties<'a>>,
    precision: Precision,
    replicas: Replicas<'a>,
    first_nodes: Vec<NodeId>,
    posts: Numbering<(Message, Source)>,
    /// How many of them the search has the addresses of.
    addressed: usize,
    /// For each step, what it sent to replicas.
    outgoing: HashMap<(NodeId, PostId), Vec<PostId>>,
    labels: Numbering<Vec<Sighting>>,
    summaries: Numbering<BTreeSet<Sighting>>,
    /// With histories, a summary is instead the order of the steps that sent to external locations.
    orders: Numbering<Option<(SummaryId, LabelId)>>,
    /// How often the guarantees were evaluated on a summary.
    judged: usize,
    sent: BTreeSet<Arc<str>>,
    limit: Option<Limit>,
    /// With histories, the outcomes of all of them together.
    totals: Vec<Outcome>,
    counterexample: Option<(Schedule, Vec<Outcome>)>,
}

impl<'a> Atlas<'a> {
    pub fn new(
        build: &'a Build,
        scenario: &'a Scenario,
        properties: Option<&'a Properties<'a>>,
        precision: Precision,
    ) -> Self {
        let scout = properties.filter(|_| precision != Precision::Histories);
        Self {
            scenario,
            properties,
            precision,
            replicas: Replicas::new(build, scout.map(Properties::scout), precision),
            first_nodes: Vec::new(),
            posts: Numbering::empty(),
            addressed: 0,
            outgoing: HashMap::new(),
            labels: Numbering::starting_with(Vec::new()),
            summaries: Numbering::starting_with(BTreeSet::new()),
            orders: Numbering::starting_with(None),
            judged: 0,
            sent: BTreeSet::new(),
            limit: None,
            totals: Vec::new(),
            counterexample: None,
        }
    }

    pub fn origin(&mut self) -> Result<Origin, SimError<Infallible>> {
        let scenario = self.scenario;
        for at in &scenario.replicas {
            let node = self.replicas.start(at).map_err(|stop| match stop {
                Stop::Fault(reason) => SimError::FaultAtStart {
                    at: at.clone(),
                    reason,
                },
                Stop::Limit(limit) => SimError::LimitAtStart {
                    at: at.clone(),
                    limit,
                },
            })?;
            self.first_nodes.push(node);
        }
        let inputs = scenario.inputs.iter();
        let inputs = inputs.filter_map(|line| self.post(line.message.clone(), Source::Input));
        let inputs = inputs.collect();
        let scout = self.replicas.scout.as_mut();
        Ok(Origin {
            outlook: scout.map_or(Outlook::Calm, |scout| scout.outlook(&BTreeSet::new(), None)),
            nodes: self.first_nodes.clone(),
            inputs,
            addresses: self.new_addresses(),
        })
    }

    /// How many different steps it has worked out: of the replicas or their monitors, and of the guarantees.
    pub fn steps(&self) -> usize {
        self.outgoing.len().max(self.replicas.pasts.steps()) + self.judged
    }

    fn replica(&self, name: &Arc<str>) -> Option<usize> {
        self.scenario.replicas.iter().position(|each| each == name)
    }

    /// The number of a message, if a replica would take it.
    fn post(&mut self, message: Message, source: Source) -> Option<PostId> {
        self.replica(&message.at)?;
        let body = (self.scenario.schema)
            .admit(&message.header, message.body)
            .ok()?;
        Some(self.posts.number((Message { body, ..message }, source)))
    }

    fn new_addresses(&mut self) -> Vec<Address> {
        let first = std::mem::replace(&mut self.addressed, self.posts.values.len());
        let address = |(message, source): &(Message, Source)| Address {
            replica: self.replica(&message.at).unwrap_or_default(),
            is_remote: *source == Source::Input || message.from != message.at,
        };
        self.posts.values[first..].iter().map(address).collect()
    }

    pub fn edges(&mut self, wanted: &[(NodeId, PostId)]) -> (Vec<Edge>, Vec<Address>) {
        let edges = wanted.iter().map(|&(node, post)| self.edge(node, post));
        (edges.collect(), self.new_addresses())
    }

    fn edge(&mut self, node: NodeId, post: PostId) -> Edge {
        let mut edge = Edge {
            target: None,
            sent: Vec::new(),
            label: 0,
            is_alarming: false,
            is_pioneer: false,
        };
        match self.replicas.take(node, post, &self.posts.get(post).0) {
            Ok(is_alarming) => edge.is_alarming = is_alarming,
            // A snapshot that cannot be restored has met a limit too.
            Err(stop) => {
                self.limit.get_or_insert(match stop {
                    Stop::Limit(limit) => limit,
                    Stop::Fault(_) => Limit::Work,
                });
                return edge;
            }
        }
        let taken = self.replicas.taken(node, post);
        let (line, target) = (taken.line.clone(), taken.target);
        let is_exact = self.precision == Precision::Histories;
        edge.target = Some(target);
        for output in line.out.iter().flatten() {
            edge.is_pioneer |= self.sent.insert(output.header.clone());
            let source = Source::Replica(is_exact.then_some(target));
            edge.sent
                .extend(self.post(sent(&line.message.at, output), source));
            if is_exact && self.scenario.externals.contains(&output.to) {
                edge.label = target + 1;
            }
        }
        if let (Some(scout), Some(step)) = (&self.replicas.scout, monitored(1, &line)) {
            edge.label = self.labels.number(scout.sightings(&step));
        }
        self.outgoing.insert((node, post), edge.sent.clone());
        edge
    }

    pub fn summary(&mut self, summary: SummaryId, label: LabelId) -> (SummaryId, Outlook) {
        let mut outlook = Outlook::Calm;
        let Some(scout) = &mut self.replicas.scout else {
            let order = (label != 0).then(|| self.orders.number(Some((summary, label))));
            return (order.unwrap_or(summary), outlook);
        };
        let mut seen = self.summaries.get(summary).clone();
        for sighting in self.labels.get(label) {
            if outlook != Outlook::Alarm {
                self.judged += 1;
                outlook = scout.outlook(&seen, Some(sighting));
            }
            seen.insert(sighting.clone());
        }
        (self.summaries.number(seen), outlook)
    }

    fn schedule(&self, moves: &[Move]) -> Schedule {
        let (mut schedule, mut nodes) = (Schedule::default(), self.first_nodes.clone());
        // For each message in flight, the steps that sent it, the latest first.
        let mut senders = HashMap::<PostId, Vec<u64>>::new();
        for &chosen in moves {
            let message = |post| self.posts.get(post).0.clone();
            let mishap = match chosen {
                Move::Deliver(_) => None,
                Move::Duplicate(post) => Some(Mishap::Duplicate(message(post))),
                Move::Lose(post) => Some(Mishap::Loss(message(post))),
                Move::Crash(at) => Some(Mishap::Crash(self.scenario.replicas[at as usize].clone())),
            };
            (schedule.mishaps).extend(mishap.map(|mishap| (schedule.lines.len(), mishap)));
            let (post, cause) = match chosen {
                Move::Deliver(post) => (post, senders.entry(post).or_default().pop()),
                Move::Duplicate(post) => (post, senders.entry(post).or_default().last().copied()),
                Move::Lose(_) | Move::Crash(_) => continue,
            };
            let node = &mut nodes[self.replica(&message(post).at).unwrap_or_default()];
            let taken = self.replicas.taken(*node, post);
            schedule.lines.push(Line {
                cause,
                ..taken.line.clone()
            });
            schedule.fault.clone_from(&taken.fault);
            for &sent in &self.outgoing[&(*node, post)] {
                (senders.entry(sent).or_default()).insert(0, schedule.lines.len() as u64);
            }
            *node = taken.target;
        }
        schedule
    }

    /// Shows one schedule to the monitors, and says whether it is a counterexample.
    pub fn confirm(&mut self, moves: &[Move], is_quiet: bool) -> bool {
        let schedule = self.schedule(moves);
        let outcomes =
            (self.properties).map(|all| check(all, &schedule.lines, Effort::Full, is_quiet));
        let outcomes = outcomes.unwrap_or_default();
        if schedule.fault.is_some() || outcomes.iter().any(|each| each.finding().is_some()) {
            self.counterexample = Some((schedule, outcomes));
            return true;
        }
        for (index, mut outcome) in outcomes.into_iter().enumerate() {
            if !matches!(outcome.verdict, Verdict::Unknown(_) | Verdict::HeldInPart) {
                outcome.verdict = Verdict::Held;
            }
            match self.totals.get_mut(index) {
                None => self.totals.push(outcome),
                Some(total) => {
                    total.exercised += outcome.exercised;
                    if total.verdict == Verdict::Held {
                        total.verdict = outcome.verdict;
                    }
                }
            }
        }
        false
    }

    /// The precision that the latest alarm calls for.
    pub fn finer(&self) -> Precision {
        match self.precision {
            Precision::Snapshots if self.replicas.is_suspect => Precision::Values,
            _ => Precision::Histories,
        }
    }

    pub fn finish(mut self, ending: &Ending, states: usize) -> Exploration {
        let is_counterexample = self.counterexample.is_some();
        let (schedule, outcomes) = self.counterexample.take().unwrap_or_else(|| {
            let scouted = self.replicas.scout.take().map(|scout| scout.finish());
            let outcomes = scouted.unwrap_or(std::mem::take(&mut self.totals));
            (self.schedule(&ending.example), outcomes)
        });
        Exploration {
            progress: Progress {
                states,
                depth: ending.depth,
            },
            precision: self.precision,
            is_closed: !ending.is_cut && !is_counterexample && self.limit.is_none(),
            limit: self.limit,
            sent: self.sent,
            outcomes,
            is_counterexample,
            schedule,
        }
    }
}
