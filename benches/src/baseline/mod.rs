//! Protocols in plain Rust, with the same bytes in and out as their specs. They are the yardstick, so they
//! take the liberties of production code: machine integers, a fixed membership, updates in place, no limits.

mod innings;
mod paxos;
mod two_thirds;
mod wire;

use bisim_diversity::{Playback, Verdict};
use bisim_ir::{Event, Executable, Process, Stop, ValueRef};
use bisim_trace::Line;
use wire::{Name, Reader};

/// A protocol, with its locations.
#[derive(Clone)]
pub struct Baseline {
    start: fn(Peers) -> Box<dyn Process>,
    replicas: Vec<String>,
    clients: Vec<String>,
}

impl Baseline {
    /// The built-in `two-thirds`, in its default configuration.
    pub fn two_thirds() -> Self {
        Self::new(
            boxed::<two_thirds::Replica>,
            &["r1", "r2", "r3", "r4"],
            &["client"],
        )
    }

    /// The built-in `paxos`, in its default configuration.
    pub fn paxos() -> Self {
        Self::new(boxed::<paxos::Replica>, &["r1", "r2", "r3"], &["client"])
    }

    /// The 2/3 consensus of the original EventML (`rsc4`), with one fault tolerated.
    pub fn original_two_thirds(replicas: &[&str], clients: &[&str]) -> Self {
        Self::new(boxed::<innings::Replica>, replicas, clients)
    }

    fn new(start: fn(Peers) -> Box<dyn Process>, replicas: &[&str], clients: &[&str]) -> Self {
        let sorted = |names: &[&str]| {
            let mut names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
            names.sort();
            names
        };
        Self {
            start,
            replicas: sorted(replicas),
            clients: sorted(clients),
        }
    }

    /// The index of the first line whose outputs this does not reproduce.
    pub fn first_mismatch(&self, lines: &[Line]) -> Result<Option<usize>, Stop> {
        let playback = Playback::new(lines.iter().map(|line| &line.message));
        let mut processes = playback.start(self)?;
        Ok(playback.events().iter().zip(lines).position(|(&(index, event), line)| {
            let mut buffer = Vec::new();
            let result = processes[index].step(event, &mut buffer);
            !matches!(Verdict::of_step(&result, &buffer, false), Ok(Verdict::Went { outputs, .. }) if Some(&outputs) == line.out.as_ref())
        }))
    }
}

impl Executable for Baseline {
    fn start(&self, location: &str) -> Result<Box<dyn Process>, Stop> {
        let here = self.replicas.iter().position(|name| name == location);
        Ok((self.start)(Peers {
            here: here.ok_or_else(|| Stop::Fault(format!("`{location}` is no replica")))?,
            replicas: self.replicas.iter().map(|name| Name::new(name)).collect(),
            clients: self.clients.iter().map(|name| Name::new(name)).collect(),
        }))
    }

    fn restore(&self, _: &str, _: ValueRef<'_>) -> Result<Box<dyn Process>, Stop> {
        Err(no_snapshots())
    }
}

fn no_snapshots() -> Stop {
    Stop::Fault("a baseline has no snapshots".to_owned())
}

/// The locations as one replica sees them. Replicas are numbered in the order of their names.
struct Peers {
    here: usize,
    replicas: Vec<Name>,
    clients: Vec<Name>,
}

impl Peers {
    fn index_of(&self, name: &[u8]) -> Option<usize> {
        self.replicas.iter().position(|replica| replica.is(name))
    }

    fn myself(&self) -> &[Name] {
        &self.replicas[self.here..=self.here]
    }
}

trait Protocol: 'static {
    fn new(peers: &Peers) -> Self;

    /// `None` refuses a malformed message.
    fn handle(
        &mut self,
        peers: &Peers,
        event: Event<'_>,
        body: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Option<()>;
}

struct Running<P>(Peers, P);

fn boxed<P: Protocol>(peers: Peers) -> Box<dyn Process> {
    let protocol = P::new(&peers);
    Box::new(Running(peers, protocol))
}

impl<P: Protocol> Process for Running<P> {
    fn step(&mut self, event: Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop> {
        let handled = self
            .1
            .handle(&self.0, event, Reader::new(event.body), outputs);
        handled.ok_or_else(|| Stop::Fault("a malformed message".to_owned()))
    }

    fn is_halted(&self) -> bool {
        false
    }

    fn snapshot(&mut self) -> Result<Vec<u8>, Stop> {
        Err(no_snapshots())
    }
}

/// Both forms of 2/3 consensus tolerate one fault here.
const QUORUM: usize = 3;

/// The Boyer-Moore vote: the majority if there is one, and whether all agree.
fn favourite<'v>(votes: impl Iterator<Item = &'v [u8]>) -> (&'v [u8], bool) {
    let (mut lead, mut favourite) = (0, &[][..]);
    for vote in votes {
        match (vote == favourite, lead) {
            (true, _) => lead += 1,
            (false, 0) => (lead, favourite) = (1, vote),
            (false, _) => lead -= 1,
        }
    }
    (favourite, lead == QUORUM)
}
