//! The built-in `paxos`: three acceptors, of which the first two also lead.

use bisim_ir::Event;
use foldhash::HashMap;

use super::wire::{Command, END, MAP, PAIR, Reader, UNIT, int, send, send_after, tuple};
use super::{Peers, Protocol};

const LEADERS: usize = 2;
const MAJORITY: u32 = 2;
const TICK_MS: i64 = 200;
const LAST_TICK: i64 = 3000;
const SMALL_REPORT: usize = 500;

/// For each slot, a ballot and its command.
type Votes = HashMap<i64, (i64, Command)>;

pub struct Replica {
    promised: i64,
    votes: Votes,
    leader: Option<Leader>,
}

#[derive(Default)]
struct Leader {
    ballot: i64,
    /// The latest reported vote in each slot, while it leads under `ballot`.
    reported: Option<Votes>,
    commanders: HashMap<i64, Commander>,
    log: HashMap<i64, Command>,
    scouted_ballot: i64,
    /// The encoded report of each acceptor, until a majority has answered.
    scout: Option<[Option<Vec<u8>>; 3]>,
    timer_runs: bool,
    tick: i64,
    quiet_ticks: i64,
}

struct Commander {
    proposal: Command,
    ballot: i64,
    /// A bit for each acceptor that has voted under `ballot`.
    voters: u8,
}

impl Protocol for Replica {
    fn new(peers: &Peers) -> Self {
        let leader = Leader {
            reported: (peers.here == 0).then(Votes::default),
            ..Leader::default()
        };
        Self {
            promised: 0,
            votes: Votes::default(),
            leader: (peers.here < LEADERS).then_some(leader),
        }
    }

    fn handle(
        &mut self,
        peers: &Peers,
        event: Event<'_>,
        mut body: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        if !matches!(event.header, "paxos accept" | "paxos prepare") {
            return self
                .leader
                .as_mut()
                .map_or(Some(()), |leader| leader.handle(peers, event, body, out));
        }
        let (leader, ballot) = (
            [&peers.replicas[peers.index_of(event.sender.as_bytes())?]],
            body.field()?,
        );
        self.promised = self.promised.max(ballot);
        if ballot < self.promised {
            send(out, leader, "paxos preempted", |out| {
                int(out, self.promised)
            });
        } else if let Some(slot) = body.field() {
            self.votes
                .insert(slot, (ballot, Command::from_slice(body.rest())));
            send(out, leader, "paxos accepted", |out| {
                ballot_and_slot(out, ballot, slot)
            });
        } else {
            let first_open = body.int()?;
            send(out, leader, "paxos promise", |out| {
                self.report(out, ballot, first_open)
            });
        }
        Some(())
    }
}

fn ballot_and_slot(out: &mut Vec<u8>, ballot: i64, slot: i64) {
    tuple(out, &[ballot], &[]);
    int(out, slot);
}

impl Replica {
    fn report(&self, out: &mut Vec<u8>, ballot: i64, first_open: i64) {
        let mut votes: Vec<_> = self
            .votes
            .iter()
            .filter(|(slot, _)| !(1..first_open).contains(slot))
            .collect();
        if votes.len() > SMALL_REPORT {
            votes = self.votes.iter().collect();
        }
        votes.sort_unstable_by_key(|(slot, _)| **slot);
        tuple(out, &[ballot], &[MAP]);
        for (slot, (ballot, command)) in votes {
            int(out, *slot);
            tuple(out, &[*ballot], command);
        }
        out.push(END);
    }
}

fn safe_command<'c>(reported: &'c Votes, slot: i64, proposal: &'c [u8]) -> &'c [u8] {
    reported.get(&slot).map_or(proposal, |(_, voted)| voted)
}

impl Leader {
    fn handle(
        &mut self,
        peers: &Peers,
        event: Event<'_>,
        mut body: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        let sender = || peers.index_of(event.sender.as_bytes());
        match event.header {
            "propose" => self.on_propose(peers, body.field()?, body.rest(), out),
            "paxos accepted" => self.on_accepted(peers, sender()?, body.field()?, body.int()?, out),
            "paxos decided" => self.record(body.field()?, Command::from_slice(body.rest())),
            "paxos preempted" => self.yield_to(body.int()?),
            "paxos promise" => self.on_promise(peers, sender()?, body.field()?, body.rest(), out),
            "paxos adopted" => self.on_adopted(peers, body, out)?,
            "paxos resume" => {
                let slot = body.int()?;
                if let Some(commander) = self.commanders.get(&slot) {
                    self.command(peers, slot, &commander.proposal, out);
                }
            }
            "paxos tick" if body.int()? == self.tick => self.on_tick(peers, out),
            _ => {}
        }
        Some(())
    }

    fn on_propose(&mut self, peers: &Peers, slot: i64, command: &[u8], out: &mut Vec<u8>) {
        if let Some(chosen) = self.log.get(&slot) {
            return send(out, &peers.clients, "notify", |out| {
                tuple(out, &[slot], chosen)
            });
        }
        if !self.timer_runs {
            (self.timer_runs, self.quiet_ticks) = (true, 0);
            self.wind(peers, out);
        }
        if let std::collections::hash_map::Entry::Vacant(place) = self.commanders.entry(slot) {
            place.insert(Commander {
                proposal: Command::from_slice(command),
                ballot: 0,
                voters: 0,
            });
            self.command(peers, slot, command, out);
        }
    }

    fn command(&self, peers: &Peers, slot: i64, proposal: &[u8], out: &mut Vec<u8>) {
        if let Some(reported) = &self.reported {
            let command = safe_command(reported, slot, proposal);
            send(out, &peers.replicas, "paxos accept", |out| {
                tuple(out, &[self.ballot, slot], command)
            });
        }
    }

    fn on_accepted(
        &mut self,
        peers: &Peers,
        acceptor: usize,
        ballot: i64,
        slot: i64,
        out: &mut Vec<u8>,
    ) {
        let (true, Some(reported), Some(commander)) = (
            ballot == self.ballot,
            &self.reported,
            self.commanders.get_mut(&slot),
        ) else {
            return;
        };
        let earlier = if commander.ballot == ballot {
            commander.voters
        } else {
            0
        };
        (commander.ballot, commander.voters) = (ballot, earlier | 1 << acceptor);
        if commander.voters.count_ones() >= MAJORITY {
            let chosen = Command::from_slice(safe_command(reported, slot, &commander.proposal));
            send(out, &peers.clients, "notify", |out| {
                tuple(out, &[slot], &chosen)
            });
            send(
                out,
                [&peers.replicas[1 - peers.here]],
                "paxos decided",
                |out| tuple(out, &[slot], &chosen),
            );
            self.record(slot, chosen);
        }
    }

    fn record(&mut self, slot: i64, command: Command) {
        self.commanders.remove(&slot);
        self.log.insert(slot, command);
        self.quiet_ticks = 0;
    }

    fn yield_to(&mut self, ballot: i64) {
        if ballot > self.ballot {
            (self.ballot, self.reported) = (ballot, None);
        }
    }

    fn on_promise(
        &mut self,
        peers: &Peers,
        acceptor: usize,
        ballot: i64,
        report: &[u8],
        out: &mut Vec<u8>,
    ) {
        if ballot > self.scouted_ballot {
            (self.scouted_ballot, self.scout) = (ballot, Some(Default::default()));
        }
        let (true, Some(reports)) = (ballot == self.scouted_ballot, &mut self.scout) else {
            return;
        };
        reports[acceptor] = Some(report.to_vec());
        if reports.iter().flatten().count() >= MAJORITY as usize {
            send(out, peers.myself(), "paxos adopted", |out| {
                tuple(out, &[ballot], &[]);
                for report in reports.iter().flatten() {
                    out.push(PAIR);
                    out.extend_from_slice(report);
                }
                out.push(UNIT);
            });
            self.scout = None;
        }
    }

    fn on_adopted(&mut self, peers: &Peers, mut body: Reader<'_>, out: &mut Vec<u8>) -> Option<()> {
        if body.field()? != self.ballot || self.reported.is_some() {
            return Some(());
        }
        let mut latest = Votes::default();
        while body.take(PAIR).is_some() {
            body.take(MAP)?;
            while body.take(END).is_none() {
                let (slot, ballot, command) = (body.int()?, body.field()?, body.command()?);
                if latest.get(&slot).is_none_or(|(best, _)| ballot > *best) {
                    latest.insert(slot, (ballot, Command::from_slice(command)));
                }
            }
        }
        self.reported = Some(latest);
        for &slot in self.commanders.keys() {
            send(out, peers.myself(), "paxos resume", |out| int(out, slot));
        }
        Some(())
    }

    fn on_tick(&mut self, peers: &Peers, out: &mut Vec<u8>) {
        self.tick += 1;
        self.timer_runs = !self.commanders.is_empty() && self.quiet_ticks != LAST_TICK;
        if !self.timer_runs {
            self.quiet_ticks = 0;
            return;
        }
        self.quiet_ticks += 1;
        self.wind(peers, out);
        if [3, 6, 12, 24].contains(&self.quiet_ticks) || self.quiet_ticks % 50 == 0 {
            self.yield_to((self.ballot / LEADERS as i64 + 1) * LEADERS as i64 + peers.here as i64);
            let first_open = (1..=self.log.len() as i64)
                .take_while(|slot| self.log.contains_key(slot))
                .count() as i64
                + 1;
            send(out, &peers.replicas, "paxos prepare", |out| {
                ballot_and_slot(out, self.ballot, first_open)
            });
        }
    }

    fn wind(&self, peers: &Peers, out: &mut Vec<u8>) {
        send_after(out, TICK_MS, peers.myself(), "paxos tick", |out| {
            int(out, self.tick)
        });
    }
}
