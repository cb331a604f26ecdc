//! The states of single replicas and the steps between them.
//!
//! The properties of state machines are checked here, on every path through the steps that the search has
//! taken. Some of those paths are in no schedule, so a violation here is only an alarm.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bisim_diversity::Build;
use bisim_ir::{Output, Process, Stop, Value};
use bisim_logic::monitor::Scout;
use bisim_trace::{Line, Message};

use super::Precision;
use super::model::{NodeId, PostId};
use super::pasts::{Past, Pasts};
use crate::monitored;

/// The most pasts of its state machines that one snapshot may stand for.
const PASTS: usize = 200;

/// A step that was taken.
pub struct Taken {
    pub line: Line,
    pub post: PostId,
    /// The same node if it faulted.
    pub target: NodeId,
    pub fault: Option<String>,
}

struct Node<'a> {
    at: Arc<str>,
    snapshot: Option<Value>,
    /// The step by which it was first reached.
    parent: Option<(NodeId, Message)>,
    steps: Vec<Taken>,
    pasts: Vec<Past<'a>>,
}

pub struct Replicas<'a> {
    build: &'a Build,
    precision: Precision,
    pub scout: Option<Scout<'a>>,
    nodes: Vec<Node<'a>>,
    by_state: HashMap<(Arc<str>, Value, Option<u64>), NodeId>,
    pub pasts: Pasts<'a>,
    /// Each node with the fingerprint of each of its pasts.
    reached: HashSet<(NodeId, u64)>,
    /// Whether a state machine has raised an alarm.
    pub is_suspect: bool,
}

impl<'a> Replicas<'a> {
    pub fn new(build: &'a Build, scout: Option<Scout<'a>>, precision: Precision) -> Self {
        Self {
            build,
            precision,
            scout,
            nodes: Vec::new(),
            by_state: HashMap::new(),
            pasts: Pasts::default(),
            reached: HashSet::new(),
            is_suspect: false,
        }
    }

    pub fn start(&mut self, at: &Arc<str>) -> Result<NodeId, Stop> {
        let mut process = self.build.executable.start(at)?;
        let past = (self.scout.as_mut()).and_then(|scout| self.pasts.start(scout, at));
        let fingerprint = past.as_ref().map(|past| past.fingerprint);
        let node = self.node(at, &mut *process, fingerprint, None);
        self.spread(past.map(|past| (node, past)).into_iter().collect());
        Ok(node)
    }

    /// The step that `post` made at `node`, which has been taken.
    pub fn taken(&self, node: NodeId, post: PostId) -> &Taken {
        let mut steps = self.nodes[node as usize].steps.iter().rev();
        (steps.find(|taken| taken.post == post)).expect("the search makes only known moves")
    }

    /// Takes a step for the first time, and says whether it raises an alarm.
    pub fn take(&mut self, node: NodeId, post: PostId, message: &Message) -> Result<bool, Stop> {
        let (mut process, mut buffer) = (self.process(node)?, Vec::new());
        let stepped = process.step(message.event(), &mut buffer);
        let outputs = Output::read_sorted(&buffer).map_err(|why| Stop::Fault(why.to_string()));
        let mut taken = Taken {
            line: message.clone().into(),
            post,
            target: node,
            fault: None,
        };
        match stepped.and(outputs) {
            Ok(outputs) => taken.line.out = Some(outputs),
            Err(Stop::Limit(limit)) => return Err(Stop::Limit(limit)),
            Err(Stop::Fault(reason)) => {
                (taken.line.out, taken.line.fault) = (Some(Vec::new()), Some(true));
                taken.fault = Some(reason);
                self.nodes[node as usize].steps.push(taken);
                return Ok(true);
            }
        }
        let (mut next, mut is_alarming) = (Vec::<Past<'a>>::new(), false);
        if let (Some(scout), Some(step)) = (&mut self.scout, monitored(1, &taken.line)) {
            for past in &self.nodes[node as usize].pasts {
                let (advanced, is_violated) = self.pasts.advance(scout, past, (post, &step));
                next.extend(advanced);
                is_alarming |= is_violated;
            }
        }
        let past = next.first().map(|past| past.fingerprint);
        let parent = Some((node, message.clone()));
        let target = self.node(&message.at, &mut *process, past, parent);
        (self.nodes[node as usize].steps).push(Taken { target, ..taken });
        is_alarming |= self.spread(next.into_iter().map(|next| (target, next)).collect());
        self.is_suspect |= is_alarming;
        Ok(is_alarming)
    }

    /// A process in the state of `node`. One without a snapshot takes its steps again.
    fn process(&self, node: NodeId) -> Result<Box<dyn Process>, Stop> {
        let (mut node, mut messages) = (&self.nodes[node as usize], Vec::new());
        let mut process = loop {
            match (&node.snapshot, &node.parent) {
                (_, None) => break self.build.executable.start(&node.at)?,
                (Some(state), _) => {
                    break self.build.executable.restore(&node.at, state.as_ref())?;
                }
                (None, Some((parent, message))) => {
                    messages.push(message);
                    node = &self.nodes[*parent as usize];
                }
            }
        };
        for message in messages.into_iter().rev() {
            process.step(message.event(), &mut Vec::new())?;
        }
        Ok(process)
    }

    fn node(
        &mut self,
        at: &Arc<str>,
        process: &mut dyn Process,
        past: Option<u64>,
        parent: Option<(NodeId, Message)>,
    ) -> NodeId {
        let snapshot = process.snapshot().ok();
        let snapshot = snapshot.and_then(|bytes| Value::from_bytes(&bytes).ok());
        let new = self.nodes.len() as NodeId;
        let found = match (&snapshot, self.precision) {
            (None, _) | (_, Precision::Histories) => new,
            (Some(snapshot), precision) => {
                let past = past.filter(|_| precision == Precision::Values);
                let key = (at.clone(), snapshot.clone(), past);
                *self.by_state.entry(key).or_insert(new)
            }
        };
        if found == new {
            self.nodes.push(Node {
                at: at.clone(),
                snapshot,
                parent,
                steps: Vec::new(),
                pasts: Vec::new(),
            });
        }
        found
    }

    /// Carries new pasts along the known steps, and says whether that raises an alarm.
    fn spread(&mut self, mut pending: Vec<(NodeId, Past<'a>)>) -> bool {
        while let (Some((id, past)), Some(scout)) = (pending.pop(), &mut self.scout) {
            if !self.reached.insert((id, past.fingerprint)) {
                continue;
            }
            let node = &mut self.nodes[id as usize];
            for taken in &node.steps {
                let Some(step) = monitored(1, &taken.line) else {
                    continue;
                };
                let (advanced, is_violated) = self.pasts.advance(scout, &past, (taken.post, &step));
                if is_violated {
                    return true;
                }
                pending.extend(advanced.map(|advanced| (taken.target, advanced)));
            }
            node.pasts.push(past);
            if node.pasts.len() > PASTS {
                return true;
            }
        }
        false
    }
}
