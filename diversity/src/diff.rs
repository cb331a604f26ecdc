//! A breadth-first search of the product of several builds, for a step on which they differ.
//!
//! A state is reached by starting fresh processes and stepping them along its path, because `restore`
//! would erase the hidden state that is under test. Snapshots serve only to recognise states.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use bisim_ir::{Limit, Process, Stop, Value};
use bisim_trace::{Line, Message};
use rayon::prelude::*;

use crate::verdict::most_common;
use crate::{Build, Variant, Verdict};

/// The edges that are tried between two reports of progress.
const BATCH: usize = 512;

/// One program in a search.
pub struct Side {
    /// Its variants.
    pub builds: Vec<Build>,
    /// The messages, as this program takes them. Every side has the same ones, in the same order.
    pub messages: Vec<Message>,
}

/// Where a search gives up.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// The most deliveries on one path.
    pub depth: usize,
    /// The most states.
    pub states: usize,
}

impl Bounds {
    /// As many states as a search may keep in memory, unless the user asks for more.
    pub const MOST_STATES: usize = 2_000_000;
}

/// The result of a search.
#[derive(Clone, Debug)]
pub struct Search {
    /// What it showed.
    pub conclusion: Conclusion,
    /// The states that it reached, over all locations.
    pub states: usize,
    /// Every path of this many deliveries was compared, apart from those cut by a limit.
    pub depth: usize,
    /// The first limit that cut a path short.
    pub limit: Option<(Variant, Limit)>,
    /// Whether every state had a snapshot. One that has none is never recognised again.
    pub recognised: bool,
}

/// What a search showed.
#[derive(Clone, Debug)]
pub enum Conclusion {
    /// No message leads out of the states that were compared.
    Closed,
    /// There was no difference, but there may be more states.
    Open,
    /// The builds differ.
    Different(Difference),
    /// Every build faults while starting at this location, for this reason.
    FaultAtStart(Arc<str>, String),
}

/// A shortest trace after which builds differ.
#[derive(Clone, Debug)]
pub struct Difference {
    /// The location.
    pub at: Arc<str>,
    /// The last line is the step that differs. It is empty if starting does.
    pub trace: Vec<Line>,
    /// What most variants of the first side did.
    pub expected: Verdict,
    /// The index of the side, the variant and the verdict of each that did something else.
    pub dissenters: Vec<(usize, Variant, Verdict)>,
}

/// A path: the index of an earlier node and of one more message, or just a location.
#[derive(Clone, Copy)]
struct Node {
    location: usize,
    last: Option<(usize, usize)>,
}

/// What stands at the end of a path.
enum Visit {
    /// The snapshot of each side, if all have one.
    State(Option<Vec<Value>>),
    Cut(Variant, Limit),
    Ends(Conclusion),
}

struct Searcher<'s> {
    sides: &'s [Side],
    /// Each location, with the indices of its messages.
    locations: Vec<(Arc<str>, Vec<usize>)>,
    nodes: Vec<Node>,
}

/// Searches each location that gets a message, over those messages. `progress` is told the result so far.
pub fn diff(sides: &[Side], bounds: Bounds, mut progress: impl FnMut(&Search)) -> Search {
    let mut searcher = Searcher::new(sides);
    let mut search = Search {
        conclusion: Conclusion::Open,
        states: 0,
        depth: 0,
        limit: None,
        recognised: true,
    };
    let mut seen = HashSet::new();
    let mut candidates: Vec<_> = (0..searcher.locations.len())
        .map(|location| Node {
            location,
            last: None,
        })
        .collect();
    for depth in 0..=bounds.depth {
        let first_new = searcher.nodes.len();
        for batch in candidates.chunks(BATCH) {
            if search.states >= bounds.states {
                return search;
            }
            let visits: Vec<_> = batch.par_iter().map(|&node| searcher.visit(node)).collect();
            for (&node, visit) in batch.iter().zip(visits) {
                match visit {
                    Visit::State(snapshots) => {
                        search.recognised &= snapshots.is_some();
                        if snapshots.is_none_or(|snapshots| seen.insert((node.location, snapshots)))
                        {
                            searcher.nodes.push(node);
                            search.states += 1;
                        }
                    }
                    Visit::Cut(variant, limit) => _ = search.limit.get_or_insert((variant, limit)),
                    Visit::Ends(conclusion) => {
                        return Search {
                            conclusion,
                            ..search
                        };
                    }
                }
            }
            progress(&search);
        }
        search.depth = depth;
        if first_new == searcher.nodes.len() {
            let conclusion = if search.limit.is_none() {
                Conclusion::Closed
            } else {
                Conclusion::Open
            };
            return Search {
                conclusion,
                ..search
            };
        }
        candidates = (first_new..searcher.nodes.len())
            .flat_map(|index| searcher.successors(index))
            .collect();
    }
    search
}

/// One build at the end of a path.
struct Walker {
    side: usize,
    variant: Variant,
    process: Result<Box<dyn Process>, Stop>,
    verdict: Result<Verdict, Limit>,
}

impl Walker {
    fn new<'m>(
        side: usize,
        build: &Build,
        location: &str,
        path: impl Iterator<Item = &'m Message>,
    ) -> Self {
        let mut process = build.executable.start(location);
        let mut result = process.as_ref().map(drop).map_err(Stop::clone);
        let mut buffer = Vec::new();
        if let Ok(process) = &mut process {
            for message in path {
                buffer.clear();
                result = process.step(message.event(), &mut buffer);
            }
        }
        let halted = process.as_ref().is_ok_and(|process| process.is_halted());
        Self {
            side,
            variant: build.variant,
            verdict: Verdict::of_step(&result, &buffer, halted),
            process,
        }
    }
}

impl<'s> Searcher<'s> {
    fn new(sides: &'s [Side]) -> Self {
        let mut locations = BTreeMap::<_, Vec<_>>::new();
        let mut distinct = HashSet::new();
        for (index, message) in sides[0].messages.iter().enumerate() {
            if distinct.insert(
                sides
                    .iter()
                    .map(|side| &side.messages[index])
                    .collect::<Vec<_>>(),
            ) {
                locations.entry(message.at.clone()).or_default().push(index);
            }
        }
        Self {
            sides,
            locations: locations.into_iter().collect(),
            nodes: Vec::new(),
        }
    }

    fn successors(&self, index: usize) -> impl Iterator<Item = Node> {
        let location = self.nodes[index].location;
        self.locations[location].1.iter().map(move |&message| Node {
            location,
            last: Some((index, message)),
        })
    }

    fn path(&self, node: Node) -> Vec<usize> {
        let steps = std::iter::successors(node.last, |&(earlier, _)| self.nodes[earlier].last);
        let mut path: Vec<_> = steps.map(|(_, message)| message).collect();
        path.reverse();
        path
    }

    fn walk(&self, side: usize, build: &Build, location: &str, path: &[usize]) -> Walker {
        Walker::new(
            side,
            build,
            location,
            path.iter().map(|&index| &self.sides[side].messages[index]),
        )
    }

    fn visit(&self, node: Node) -> Visit {
        let (at, path) = (&self.locations[node.location].0, self.path(node));
        let builds = self
            .sides
            .iter()
            .enumerate()
            .flat_map(|(index, side)| side.builds.iter().map(move |build| (index, build)));
        let mut walkers: Vec<_> = builds
            .map(|(side, build)| self.walk(side, build, at, &path))
            .collect();
        if let Some(difference) = self.difference(at, &path, &walkers) {
            return Visit::Ends(Conclusion::Different(difference));
        }
        for walker in &mut walkers {
            match (&walker.verdict, &mut walker.process) {
                (&Err(limit), _) | (_, &mut Err(Stop::Limit(limit))) => {
                    return Visit::Cut(walker.variant, limit);
                }
                (_, Err(Stop::Fault(reason))) => {
                    return Visit::Ends(Conclusion::FaultAtStart(at.clone(), reason.clone()));
                }
                (_, Ok(process)) => walker.verdict = Verdict::of_state(&mut **process),
            }
        }
        // Two programs keep their states differently, but the variants of one must not.
        let mut snapshots = Vec::new();
        for side in walkers.chunk_by(|a, b| a.side == b.side) {
            if let Some(difference) = self.difference(at, &path, side) {
                return Visit::Ends(Conclusion::Different(difference));
            }
            snapshots.push(side.iter().find_map(|walker| match &walker.verdict {
                Ok(Verdict::State(snapshot)) => snapshot.clone(),
                _ => None,
            }));
        }
        Visit::State(snapshots.into_iter().collect())
    }

    fn difference(&self, at: &Arc<str>, path: &[usize], walkers: &[Walker]) -> Option<Difference> {
        let cast = || {
            walkers
                .iter()
                .filter_map(|walker| Some((walker, walker.verdict.as_ref().ok()?)))
        };
        let first_side = cast().next()?.0.side;
        let (expected, _) = most_common(
            cast()
                .filter(|(walker, _)| walker.side == first_side)
                .map(|(_, verdict)| verdict),
        )?;
        let dissenters = cast()
            .filter(|(_, verdict)| *verdict != expected || matches!(verdict, Verdict::Garbled(_)));
        let dissenters: Vec<_> = dissenters
            .map(|(walker, verdict)| (walker.side, walker.variant, verdict.clone()))
            .collect();
        dissenters.first()?;

        let (witness, _) = cast().find(|(_, verdict)| *verdict == expected)?;
        let build = self.sides[witness.side]
            .builds
            .iter()
            .find(|build| build.variant == witness.variant)?;
        let line = |length: usize| {
            let verdict = self
                .walk(witness.side, build, at, &path[..length])
                .verdict
                .ok();
            Line {
                out: verdict.as_ref().map(|verdict| verdict.outputs().to_vec()),
                fault: verdict.map(|verdict| verdict == Verdict::Faulted),
                ..Line::from(self.sides[witness.side].messages[path[length - 1]].clone())
            }
        };
        Some(Difference {
            at: at.clone(),
            trace: (1..=path.len()).map(line).collect(),
            expected: expected.clone(),
            dissenters,
        })
    }
}
