//! The built-in `two-thirds`.

use bisim_ir::Event;
use foldhash::{HashMap, HashSet};

use super::wire::{Command, Reader, send, tuple};
use super::{Peers, Protocol, QUORUM, favourite};

const VOTE: &str = "two_thirds vote";
const RETRY: &str = "two_thirds retry";
const DECIDED: &str = "two_thirds decided";

#[derive(Default)]
pub struct Replica {
    open: HashMap<i64, Voter>,
    decided: HashSet<i64>,
}

struct Voter {
    latest_round: i64,
    ballots: Vec<Ballot>,
}

struct Ballot {
    round: i64,
    /// By the index of the voter.
    votes: [Option<Command>; 4],
}

impl Protocol for Replica {
    fn new(_: &Peers) -> Self {
        Self::default()
    }

    fn handle(
        &mut self,
        peers: &Peers,
        event: Event<'_>,
        mut body: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        let (slot, round, voter) = match event.header {
            VOTE => (
                body.field()?,
                body.field()?,
                Some(peers.index_of(event.sender.as_bytes())?),
            ),
            RETRY => (body.field()?, body.field()?, None),
            "propose" => (body.field()?, 0, None),
            DECIDED => {
                let slot = body.field()?;
                if self.decided.insert(slot) {
                    self.open.remove(&slot);
                    send(out, &peers.clients, "notify", |out| {
                        out.extend_from_slice(event.body.bytes())
                    });
                }
                return Some(());
            }
            _ => return Some(()),
        };
        let command = body.rest();
        let state = match self.open.get_mut(&slot) {
            Some(state) => state,
            None if self.decided.contains(&slot) => return Some(()),
            None => self.open.entry(slot).or_insert(Voter {
                latest_round: -1,
                ballots: Vec::new(),
            }),
        };
        if round > state.latest_round {
            state.latest_round = round;
            state.ballots.push(Ballot {
                round,
                votes: Default::default(),
            });
            send(out, &peers.replicas, VOTE, |out| {
                tuple(out, &[slot, round], command)
            });
        }
        if let Some(voter) = voter
            && let Some(index) = state
                .ballots
                .iter()
                .position(|ballot| ballot.round == round)
        {
            let votes = &mut state.ballots[index].votes;
            votes[voter] = Some(Command::from_slice(command));
            if votes.iter().flatten().count() == QUORUM {
                match favourite(votes.iter().flatten().map(Command::as_slice)) {
                    (chosen, true) => send(out, &peers.replicas, DECIDED, |out| {
                        tuple(out, &[slot], chosen)
                    }),
                    (likely, false) => send(out, peers.myself(), RETRY, |out| {
                        tuple(out, &[slot, round + 1], likely)
                    }),
                }
                state.ballots.swap_remove(index);
            }
        }
        Some(())
    }
}
