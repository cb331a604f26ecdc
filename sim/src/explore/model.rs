//! The system as Stateright sees it: states and messages are numbers, which the atlas gives out.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::mpsc::{Sender, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard};

use bisim_logic::monitor::Outlook;
use foldhash::fast::RandomState;
use stateright::{Model, Property};

use super::{Bounds, Precision};

/// A state of one replica.
pub type NodeId = u32;
/// A message to a replica.
pub type PostId = u32;
/// What the guarantees have seen so far.
pub type SummaryId = u32;
/// What they see of one step.
pub type LabelId = u32;

const CRASHED: NodeId = NodeId::MAX;

/// How many states are checked between two reports of progress.
const BATCH: usize = 256;

#[derive(Clone, Copy)]
pub struct Address {
    pub replica: usize,
    /// A replica's message to itself is neither lost nor duplicated.
    pub is_remote: bool,
}

/// One step of one replica.
pub struct Edge {
    /// A step that reaches a limit has none.
    pub target: Option<NodeId>,
    pub sent: Vec<PostId>,
    pub label: LabelId,
    /// Whether it faults, or a state machine may violate a property.
    pub is_alarming: bool,
    /// Whether it is the first to send some header.
    pub is_pioneer: bool,
}

pub struct Origin {
    pub nodes: Vec<NodeId>,
    pub inputs: Vec<PostId>,
    pub addresses: Vec<Address>,
    pub outlook: Outlook,
}

pub enum Question {
    /// The answer also has the addresses of the messages that are new.
    Edges(Vec<(NodeId, PostId)>, SyncSender<(Vec<Edge>, Vec<Address>)>),
    Summary(SummaryId, LabelId, SyncSender<(SummaryId, Outlook)>),
    /// Is this schedule, which may have left no message, a counterexample?
    Confirm(Vec<Move>, bool, SyncSender<bool>),
    /// The search has reached this depth.
    GoOn(u32, SyncSender<bool>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    Deliver(PostId),
    /// The message arrives, and also stays in the network.
    Duplicate(PostId),
    Lose(PostId),
    Crash(u32),
}

/// A schedule, from its end.
#[derive(Clone, Default)]
struct Trail(Option<Arc<(Move, Trail)>>);

impl Trail {
    fn moves(&self) -> Vec<Move> {
        let links = std::iter::successors(self.0.as_ref(), |link| link.1.0.as_ref());
        let mut moves: Vec<_> = links.map(|link| link.0).collect();
        moves.reverse();
        moves
    }
}

impl Drop for Trail {
    fn drop(&mut self) {
        while let Some((_, mut rest)) = self.0.take().and_then(Arc::into_inner) {
            self.0 = rest.0.take();
        }
    }
}

#[derive(Clone)]
pub struct State {
    /// The node of each replica, and then the messages in flight, ascending.
    numbers: Vec<u32>,
    summary: SummaryId,
    outlook: Outlook,
    crashes: u8,
    losses: u8,
    duplicates: u8,
    /// The replica that must move next, because nobody else can tell that it has taken its latest step.
    /// Such a step can always wait until just before the replica's next one, so no other order is tried.
    busy: Option<u32>,
    /// These two say how it was first reached, and are no part of its identity.
    depth: u32,
    trail: Trail,
}

impl State {
    fn identity(&self) -> (&[u32], SummaryId, Option<u32>, [u8; 4]) {
        let small = [
            self.outlook as u8,
            self.crashes,
            self.losses,
            self.duplicates,
        ];
        (&self.numbers, self.summary, self.busy, small)
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.identity().hash(hasher);
    }
}

/// How a search ended.
#[derive(Clone, Default)]
pub struct Ending {
    /// The depth of the first state whose moves were not tried, or else of the deepest.
    pub depth: u32,
    pub is_cut: bool,
    /// A guarantee waits for something, so it matters that a message can arrive too early to count.
    pub needs_every_step: bool,
    /// An alarm was not confirmed.
    pub is_in_doubt: bool,
    pub example: Vec<Move>,
}

#[derive(Default)]
struct Memory {
    edges: HashMap<(NodeId, PostId), Edge, RandomState>,
    summaries: HashMap<(SummaryId, LabelId), (SummaryId, Outlook), RandomState>,
    addresses: Vec<Address>,
    checked: usize,
    is_full: bool,
    is_over: bool,
    ending: Ending,
}

pub struct Schedules {
    first: State,
    replicas: usize,
    depth: u32,
    precision: Precision,
    /// Whether steps are put off while nobody could tell. A message that changes nothing stays in flight.
    is_lazy: bool,
    questions: Sender<Option<Question>>,
    memory: Mutex<Memory>,
}

impl Schedules {
    pub fn new(
        mut origin: Origin,
        bounds: Bounds,
        precision: Precision,
        is_lazy: bool,
        questions: Sender<Option<Question>>,
    ) -> Self {
        origin.inputs.sort_unstable();
        Self {
            replicas: origin.nodes.len(),
            first: State {
                numbers: [origin.nodes, origin.inputs].concat(),
                summary: 0,
                outlook: origin.outlook,
                crashes: bounds.crashes,
                losses: bounds.losses,
                duplicates: bounds.duplicates,
                busy: None,
                depth: 0,
                trail: Trail::default(),
            },
            depth: bounds.depth,
            precision,
            is_lazy: is_lazy && precision != Precision::Histories,
            questions,
            memory: Mutex::new(Memory {
                addresses: origin.addresses,
                ..Memory::default()
            }),
        }
    }

    pub fn ending(&self) -> Ending {
        self.memory().ending.clone()
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().expect("only one thread uses it")
    }

    fn ask<T>(&self, question: impl FnOnce(SyncSender<T>) -> Question) -> T {
        let (reply, answer) = sync_channel(1);
        let _ = self.questions.send(Some(question(reply)));
        answer.recv().expect("the atlas answers every question")
    }

    /// Whether the search goes on after `state`. Stateright asks this once of each, in order of depth.
    fn is_fine(&self, state: &State) -> bool {
        let memory = &mut *self.memory();
        // Past a cut, a violation might not be a shortest one, and the bound promises nothing there.
        memory.is_over |= memory.ending.is_cut && state.depth > memory.ending.depth;
        if memory.is_over {
            return false;
        }
        memory.checked += 1;
        if !memory.ending.is_cut {
            memory.ending.depth = state.depth;
        }
        if memory.checked.is_multiple_of(BATCH) && !memory.is_full {
            let depth = state.depth.saturating_sub(1);
            memory.is_full = !self.ask(|reply| Question::GoOn(depth, reply));
        }
        let is_quiet = state.numbers.len() == self.replicas;
        let is_exact = self.precision == Precision::Histories;
        match state.outlook {
            Outlook::Waiting if self.is_lazy => memory.ending.needs_every_step = true,
            Outlook::Calm if !is_exact => return true,
            Outlook::Waiting if !is_quiet => return true,
            _ if self.ask(|reply| Question::Confirm(state.trail.moves(), is_quiet, reply)) => {
                memory.ending.depth = state.depth;
            }
            _ if is_exact => return true,
            _ => memory.ending.is_in_doubt = true,
        }
        memory.is_over = true;
        false
    }

    /// `state` after the delivery of `post`, which is still among its messages.
    fn delivered(&self, memory: &mut Memory, state: &State, post: PostId) -> Option<State> {
        let replica = memory.addresses[post as usize].replica;
        let edge = &memory.edges[&(state.numbers[replica], post)];
        let known = memory.summaries.entry((state.summary, edge.label));
        let (summary, mut outlook) = *known.or_insert_with(|| {
            self.ask(|reply| Question::Summary(state.summary, edge.label, reply))
        });
        if edge.is_alarming {
            outlook = Outlook::Alarm;
        }
        let target = edge.target?;
        let is_unseen = self.is_lazy
            && edge.sent.is_empty()
            && (summary, outlook) == (state.summary, state.outlook);
        if is_unseen && target == state.numbers[replica] {
            return None;
        }
        let mut numbers = Vec::with_capacity(state.numbers.len() + edge.sent.len());
        numbers.extend(&state.numbers);
        numbers[replica] = target;
        for &sent in &edge.sent {
            if numbers[memory.addresses[sent as usize].replica] != CRASHED {
                let place = numbers[self.replicas..].partition_point(|&other| other < sent);
                numbers.insert(self.replicas + place, sent);
            }
        }
        if edge.is_pioneer {
            memory.ending.example = [state.trail.moves(), vec![Move::Deliver(post)]].concat();
            let key = (state.numbers[replica], post);
            memory
                .edges
                .entry(key)
                .and_modify(|edge| edge.is_pioneer = false);
        }
        Some(State {
            numbers,
            summary,
            outlook,
            busy: is_unseen.then_some(replica as u32),
            trail: Trail::default(),
            ..*state
        })
    }
}

impl Model for Schedules {
    type State = State;
    type Action = Move;

    fn init_states(&self) -> Vec<State> {
        vec![self.first.clone()]
    }

    fn actions(&self, state: &State, moves: &mut Vec<Move>) {
        let memory = &mut *self.memory();
        let (nodes, posts) = state.numbers.split_at(self.replicas);
        if posts.is_empty() {
            return;
        }
        if state.depth == self.depth || memory.is_full {
            memory.ending.is_cut = true;
            return;
        }
        let (mut unknown, is_free) = (Vec::new(), state.busy.is_none());
        for post in posts.chunk_by(|a, b| a == b).map(|copies| copies[0]) {
            let Address { replica, is_remote } = memory.addresses[post as usize];
            if state.busy.is_some_and(|busy| busy as usize != replica) {
                continue;
            }
            if !memory.edges.contains_key(&(nodes[replica], post)) {
                unknown.push((nodes[replica], post));
            }
            moves.push(Move::Deliver(post));
            moves.extend((is_remote && state.duplicates > 0).then_some(Move::Duplicate(post)));
            moves.extend((is_remote && is_free && state.losses > 0).then_some(Move::Lose(post)));
        }
        let running = (0..).zip(nodes).filter(|&(_, &node)| node != CRASHED);
        moves.extend(
            running
                .map(|(replica, _)| Move::Crash(replica))
                .filter(|_| is_free && state.crashes > 0),
        );
        if !unknown.is_empty() {
            let (edges, addresses) = self.ask(|reply| Question::Edges(unknown.clone(), reply));
            memory.edges.extend(unknown.into_iter().zip(edges));
            memory.addresses.extend(addresses);
        }
    }

    fn next_state(&self, state: &State, chosen: Move) -> Option<State> {
        let memory = &mut *self.memory();
        let mut next = match chosen {
            Move::Deliver(post) | Move::Duplicate(post) => self.delivered(memory, state, post)?,
            Move::Lose(_) | Move::Crash(_) => state.clone(),
        };
        if let Move::Deliver(post) | Move::Lose(post) = chosen {
            let place = next.numbers[self.replicas..].binary_search(&post).ok()?;
            next.numbers.remove(self.replicas + place);
        }
        match chosen {
            Move::Deliver(_) => {}
            Move::Duplicate(_) => next.duplicates -= 1,
            Move::Lose(_) => next.losses -= 1,
            Move::Crash(replica) => {
                let mut posts = next.numbers.split_off(self.replicas);
                posts.retain(|&post| memory.addresses[post as usize].replica != replica as usize);
                next.numbers[replica as usize] = CRASHED;
                next.numbers.append(&mut posts);
                next.crashes -= 1;
            }
        }
        next.depth += 1;
        next.trail = Trail(Some(Arc::new((chosen, state.trail.clone()))));
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("all properties hold", Self::is_fine)]
    }
}
