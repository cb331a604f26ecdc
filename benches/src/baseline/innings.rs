//! The 2/3 consensus of the original EventML, as its traces show it. It differs from the built-in: a
//! vote names its voter, a decision is not broadcast, and the first round outlives the decision.

use bisim_ir::Event;
use foldhash::{HashMap, HashSet};

use super::wire::{Command, PAIR, Reader, int, send, tuple};
use super::{Peers, Protocol, QUORUM, favourite};

const VOTE: &str = "rsc4 vote";
const RETRY: &str = "rsc4 retry";
const DECIDED: &str = "rsc4 decided";

#[derive(Default)]
pub struct Replica {
    voters: HashMap<i64, Voter>,
    highest_slot: i64,
    /// The slots below the highest that have had no voter yet.
    skipped: HashSet<i64>,
}

#[derive(Default)]
struct Voter {
    latest_round: i64,
    is_decided: bool,
    tallies: Vec<Tally>,
}

struct Tally {
    round: i64,
    /// A bit for each replica that has voted.
    heard: u8,
    /// In the order of arrival.
    votes: [Command; QUORUM - 1],
}

fn proposal(out: &mut Vec<u8>, slot: i64, round: i64, command: &[u8]) {
    out.push(PAIR);
    tuple(out, &[slot], &[]);
    int(out, round);
    out.extend_from_slice(command);
}

fn read_proposal<'b>(body: &mut Reader<'b>) -> Option<(i64, i64, &'b [u8])> {
    body.take(PAIR)?;
    Some((body.field()?, body.int()?, body.command()?))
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
        match event.header {
            VOTE => {
                body.take(PAIR)?;
                let (slot, round, command) = read_proposal(&mut body)?;
                let sender = peers.index_of(body.location()?)?;
                self.open(peers, slot, command, out);
                self.with_voter(slot, |voter| {
                    voter.catch_up(peers, slot, round, command, out);
                    voter.count(peers, (slot, round, command), sender, out);
                });
            }
            RETRY => {
                let (slot, round, command) = read_proposal(&mut body)?;
                self.with_voter(slot, |voter| {
                    voter.catch_up(peers, slot, round, command, out)
                });
            }
            DECIDED => self.with_voter(body.field()?, |voter| {
                if !std::mem::replace(&mut voter.is_decided, true) {
                    voter.tallies.retain(|tally| tally.round == 0);
                    send(out, &peers.clients, "notify", |out| {
                        out.extend_from_slice(event.body.bytes())
                    });
                }
            }),
            "propose" => self.open(peers, body.field()?, body.rest(), out),
            _ => {}
        }
        Some(())
    }
}

impl Replica {
    fn open(&mut self, peers: &Peers, slot: i64, command: &[u8], out: &mut Vec<u8>) {
        if slot > self.highest_slot {
            self.skipped.extend(self.highest_slot + 1..slot);
            self.highest_slot = slot;
        } else if !self.skipped.remove(&slot) {
            return;
        }
        self.voters
            .entry(slot)
            .or_default()
            .vote(peers, slot, 0, command, out);
    }

    fn with_voter(&mut self, slot: i64, act: impl FnOnce(&mut Voter)) {
        if let Some(voter) = self.voters.get_mut(&slot) {
            act(voter);
            if voter.is_decided && voter.tallies.is_empty() {
                self.voters.remove(&slot);
            }
        }
    }
}

impl Voter {
    fn catch_up(
        &mut self,
        peers: &Peers,
        slot: i64,
        round: i64,
        command: &[u8],
        out: &mut Vec<u8>,
    ) {
        if round > self.latest_round && !self.is_decided {
            self.vote(peers, slot, round, command, out);
        }
    }

    fn vote(&mut self, peers: &Peers, slot: i64, round: i64, command: &[u8], out: &mut Vec<u8>) {
        self.latest_round = round;
        self.tallies.push(Tally {
            round,
            heard: 0,
            votes: Default::default(),
        });
        send(out, &peers.replicas, VOTE, |out| {
            out.push(PAIR);
            proposal(out, slot, round, command);
            out.extend_from_slice(peers.replicas[peers.here].bytes());
        });
    }

    fn count(
        &mut self,
        peers: &Peers,
        (slot, round, command): (i64, i64, &[u8]),
        sender: usize,
        out: &mut Vec<u8>,
    ) {
        let Some(index) = self
            .tallies
            .iter()
            .position(|tally| tally.round == round && tally.heard & 1 << sender == 0)
        else {
            return;
        };
        let tally = &mut self.tallies[index];
        if let Some(place) = tally.votes.get_mut(tally.heard.count_ones() as usize) {
            place.extend_from_slice(command);
            tally.heard |= 1 << sender;
            return;
        }
        match favourite(
            [command]
                .into_iter()
                .chain(tally.votes.iter().rev().map(Command::as_slice)),
        ) {
            (chosen, true) => send(out, peers.myself(), DECIDED, |out| {
                tuple(out, &[slot], chosen)
            }),
            (likely, false) => send(out, peers.myself(), RETRY, |out| {
                proposal(out, slot, round + 1, likely)
            }),
        }
        self.tallies.swap_remove(index);
    }
}
