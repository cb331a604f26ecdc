//! Which configuration a member may propose. The safety of a fail-over rests on this file.
//!
//! A transaction is acknowledged only when every seat holder of its incarnation has stored it. So a member that has
//! had a seat since incarnation `s` knows that nothing was acknowledged since then without it:
//!
//! - If it was synced in `s - 1` or later, it holds every acknowledged transaction, and may lead.
//! - If not, it has acknowledged nothing, and so nobody has since `s`. Whoever was synced in `s - 1` may lead.
//!
//! Both stay true because a member proposes only once it has stopped taking part in its incarnation, and never
//! takes part in one again, even after a restart.

use std::cmp::Reverse;

use crate::configuration::{Configuration, Seat, Standing};

/// A member that is up.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub name: &'a str,
    pub standing: &'a Standing,
}

impl Candidate<'_> {
    fn seat_in(self, configuration: &Configuration) -> Option<&Seat> {
        configuration.seat_of(self.name, self.standing.disk)
    }

    fn new_seat(self, since: u64) -> Seat {
        Seat {
            name: self.name.to_owned(),
            disk: self.standing.disk,
            since,
        }
    }
}

/// Why there is nothing to propose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("no member that is up is known to hold every acknowledged transaction")]
    NobodyWhole,
    #[error("too few members are up to keep every copy")]
    TooFew,
}

/// Whether a member that was synced in incarnation `synced` holds all that was acknowledged before `seat` was taken.
pub(crate) fn covers(synced: u64, seat: &Seat) -> bool {
    // The founder may bring data, so a member that was never synced covers nothing.
    synced > 0 && synced + 1 >= seat.since
}

/// The first configuration, in which `me` leads `backups`.
pub(crate) fn first(me: Candidate, backups: &[Candidate]) -> Configuration {
    Configuration {
        founder: me.standing.disk,
        incarnation: 1,
        primary: me.new_seat(1),
        backups: backups.iter().map(|backup| backup.new_seat(1)).collect(),
    }
}

/// What `me` proposes to follow `current`. It takes `suspect` only for want of anybody else.
pub(crate) fn next(
    current: &Configuration,
    me: Candidate,
    others: &[Candidate],
    suspect: Option<&str>,
    copies: usize,
) -> Result<Configuration, Obstacle> {
    let my_seat = me.seat_in(current).ok_or(Obstacle::NobodyWhole)?;
    let mut ranked = others.to_vec();
    ranked.sort_by_key(|other| {
        let is_new = other.seat_in(current).is_none();
        let synced = other.standing.synced;
        (Some(other.name) == suspect, is_new, Reverse(synced))
    });
    ranked.insert(0, me);

    let whole = ranked
        .iter()
        .position(|member| covers(member.standing.synced, my_seat));
    let primary = ranked.remove(whole.ok_or(Obstacle::NobodyWhole)?);
    let backups = ranked.get(..copies - 1).ok_or(Obstacle::TooFew)?;

    let incarnation = current.incarnation + 1;
    let seat = |member: &Candidate| {
        let kept = member.seat_in(current).cloned();
        kept.unwrap_or_else(|| member.new_seat(incarnation))
    };
    Ok(Configuration {
        founder: current.founder,
        incarnation,
        primary: seat(&primary),
        backups: backups.iter().map(seat).collect(),
    })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::configuration::DiskId;

    const NAMES: [&str; 4] = ["a", "b", "c", "d"];

    /// A member without its network and storage. Its data is the list of transactions that it holds.
    struct Model {
        standing: Standing,
        takes_part: bool,
        data: Vec<usize>,
    }

    fn candidate(members: &[Model], index: usize) -> Candidate<'_> {
        Candidate {
            name: NAMES[index],
            standing: &members[index].standing,
        }
    }

    /// Takes random steps, with decisions that are learnt late or never, and counts the primaries that took office:
    /// those that proposed themselves, those that another proposed, and those that lacked an acknowledged transaction.
    fn explore(seed: u64, resumes: bool) -> [usize; 3] {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let copies = random.random_range(2..=3);
        let fresh = |index| Model {
            standing: Standing {
                disk: DiskId(index),
                configuration: None,
                synced: 0,
            },
            takes_part: false,
            data: Vec::new(),
        };
        let mut members: Vec<_> = (0..4).map(fresh).collect();
        let backups: Vec<_> = (1..copies).map(|at| candidate(&members, at)).collect();
        let mut decided = vec![(0, first(candidate(&members, 0), &backups))];
        let (mut proposals, mut acknowledged, mut counts) = (Vec::new(), Vec::new(), [0; 3]);

        for step in 0..600 {
            let me = random.random_range(0..4);
            let current = members[me].standing.configuration.clone();
            match (random.random_range(0..12), current) {
                (0..=3, _) => {
                    let known = members[me].standing.incarnation() as usize;
                    if known == decided.len() {
                        continue;
                    }
                    let (proposer, learnt) = &decided[random.random_range(known..decided.len())];
                    let member = &mut members[me];
                    member.standing.configuration = Some(learnt.clone());
                    member.takes_part = true;
                    if learnt.primary.name == NAMES[me] {
                        member.standing.synced = learnt.incarnation;
                        counts[usize::from(*proposer != me)] += 1;
                    }
                }
                (4..=8, Some(current)) if current.primary.name == NAMES[me] => {
                    let takes_part = |member: &Model| {
                        member.takes_part && member.standing.incarnation() == current.incarnation
                    };
                    if !takes_part(&members[me]) {
                        continue;
                    }
                    members[me].data.push(step);
                    let data = members[me].data.clone();
                    let mut stored = 1;
                    for seat in &current.backups {
                        let backup = &mut members[seat.disk.0 as usize];
                        if takes_part(backup) && random.random_bool(0.8) {
                            backup.data = data.clone();
                            backup.standing.synced = current.incarnation;
                            stored += 1;
                        }
                    }
                    if stored == copies {
                        counts[2] += usize::from(!data.starts_with(&acknowledged));
                        acknowledged = data;
                    }
                }
                (9, Some(current)) => {
                    members[me].takes_part &= resumes;
                    let others = (0..4).filter(|&other| other != me && random.random_bool(0.7));
                    let others: Vec<_> = others.map(|at| candidate(&members, at)).collect();
                    let proposal = next(&current, candidate(&members, me), &others, None, copies);
                    proposals.extend(proposal.map(|proposal| (me, proposal)));
                }
                (10, _) if !proposals.is_empty() => {
                    let (proposer, chosen) =
                        proposals.swap_remove(random.random_range(0..proposals.len()));
                    let parsed = Configuration::from_token(chosen.incarnation, &chosen.token());
                    assert_eq!(parsed.as_ref(), Some(&chosen));
                    decided.push((proposer, chosen));
                    proposals.clear();
                }
                _ => {}
            }
            proposals.retain(|(_, open)| open.incarnation == decided.len() as u64 + 1);
        }
        counts
    }

    fn totals(resumes: bool) -> [usize; 3] {
        let runs = (0..2000).map(|seed| explore(seed, resumes));
        runs.fold([0; 3], |sum, run| std::array::from_fn(|i| sum[i] + run[i]))
    }

    #[test]
    fn no_primary_serves_without_every_acknowledged_transaction() {
        let [own, nominated, lacking] = totals(false);
        assert!(own > 1000 && nominated > 100, "{own}, {nominated}");
        assert_eq!(lacking, 0);
    }

    #[test]
    fn a_proposer_that_goes_on_taking_part_loses_transactions() {
        assert!(totals(true)[2] > 0);
    }
}
