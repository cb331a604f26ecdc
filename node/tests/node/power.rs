//! Consensus on storage that loses whatever was not synced. `BISIM_ROUNDS=100` runs longer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bisim_ir::Value;
use bisim_node::{Client, MemoryFolder, Node, Settings};
use bisim_trace::Message;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::*;

const VARIANTS: [&str; 4] = ["jit:hash", "tree", "wasm", "wasm-winch:hash"];

struct Trial<'p> {
    site: Site<'p>,
    nodes: Vec<(Option<Node>, MemoryFolder)>,
    client: Client,
    random: ChaCha8Rng,
    /// The chance that nothing of a write that was not synced reaches the disk.
    clean_cuts: f64,
    slots: i64,
    decided: BTreeMap<i64, Value>,
}

impl Trial<'_> {
    fn start_those_that_are_down(&mut self) {
        for (replica, (node, folder)) in self.site.network.replicas.iter().zip(&mut self.nodes) {
            node.get_or_insert_with(|| {
                Node::start(Settings {
                    choices: alone(VARIANTS[self.random.random_range(0..VARIANTS.len())]),
                    folder: Some(Arc::new(folder.clone())),
                    snapshot_after: 10_000,
                    ..self.site.settings(&replica.name)
                })
                .unwrap()
            });
        }
    }

    /// Each replica is asked for another command.
    fn propose(&self, slot: i64, tag: &str) {
        for replica in &self.site.network.replicas {
            let body = Value::pair(
                &Value::int(slot),
                &Value::tok(&format!("{tag} {}", replica.name)),
            );
            self.client
                .send(&replica.name, "propose", body.as_ref())
                .unwrap();
        }
    }

    fn propose_more(&mut self, count: i64) {
        (self.slots + 1..=self.slots + count).for_each(|slot| self.propose(slot, "first"));
        self.slots += count;
    }

    fn hear(&mut self, message: &Message) -> Result<(), String> {
        let (slot, command) = message.body.as_ref().as_pair().unwrap();
        match self.decided.insert(int(slot), command.to_value()) {
            Some(earlier) if earlier.as_ref() != command => {
                Err(format!("slot {slot} was {earlier}, and is now {command}"))
            }
            _ => Ok(()),
        }
    }

    async fn decide_all(&mut self) -> Result<(), String> {
        while self.decided.len() < self.slots as usize {
            let message = receive(&mut self.client).await;
            self.hear(&message)?;
        }
        Ok(())
    }

    /// The chosen replicas lose power at one moment, in the middle of whatever they do.
    fn cut_power(&mut self, chosen: u32) {
        let random = &mut self.random;
        let mut tear = |unsynced: &mut Vec<u8>| {
            if random.random_bool(self.clean_cuts) {
                unsynced.clear();
            }
            unsynced.truncate(random.random_range(0..=unsynced.len()));
            let hole = random.random_range(0..=unsynced.len());
            unsynced[..hole].fill(0);
        };
        let victims = self
            .nodes
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| chosen & 1 << index != 0);
        let cut = |(_, (node, folder)): (_, &mut (Option<Node>, MemoryFolder))| {
            *folder = folder.cut_power(&mut tear);
            node.take()
        };
        drop(victims.map(cut).collect::<Vec<_>>());
    }
}

async fn survives(protocol: &str, rounds: u64, syncs: bool) -> Result<(), String> {
    let protocol = bisim_protocols::find(protocol).unwrap();
    let program = Program::link(protocol.spec, protocol.config);
    let site = Site::new(&program);
    let count = site.network.replicas.len();
    let mut trial = Trial {
        nodes: (0..count)
            .map(|_| (None, MemoryFolder::default()))
            .collect(),
        client: site.client("client"),
        site,
        random: ChaCha8Rng::seed_from_u64(rounds),
        // Holes between unsynced writes would be refused as damage, before any harm could show.
        clean_cuts: if syncs { 0.3 } else { 1.0 },
        slots: 0,
        decided: BTreeMap::new(),
    };
    trial.start_those_that_are_down();
    if !syncs {
        trial
            .nodes
            .iter()
            .for_each(|(_, folder)| folder.ignore_syncs());
    }
    for round in 0..rounds {
        // The last round's slots are decided first, so that the links are up and the load is real.
        trial.propose_more(1);
        trial.decide_all().await?;
        trial.propose_more(40);
        let old = trial.random.random_range(1..=trial.slots);
        trial.propose(old, &format!("rival {round}"));
        let pause = Duration::from_micros(trial.random.random_range(0..8000));
        tokio::time::sleep(pause).await;
        let chosen = trial.random.random_range(1..1 << count);
        trial.cut_power(chosen);
        trial.start_those_that_are_down();
    }
    trial.propose_more(40);
    trial.decide_all().await?;

    // A decision that was lost would now be made again, for another command.
    trial.cut_power(u32::MAX);
    trial.client = trial.site.client("client");
    trial.start_those_that_are_down();
    (1..=trial.slots).for_each(|slot| trial.propose(slot, "usurper"));
    for _ in 0..3 {
        trial.propose_more(1);
        trial.decide_all().await?;
    }
    for (node, _) in trial.nodes {
        node.unwrap().stop().1.map_err(|error| error.to_string())?;
    }
    Ok(())
}

#[tokio::test]
async fn nothing_decided_is_lost_or_contradicted() {
    let rounds = std::env::var("BISIM_ROUNDS").map_or(10, |rounds| rounds.parse().unwrap());
    for protocol in ["two-thirds", "paxos"] {
        survives(protocol, rounds, true).await.unwrap();
    }
}

#[tokio::test]
async fn without_the_sync_a_decision_is_contradicted() {
    for protocol in ["two-thirds", "paxos"] {
        assert_mentions(
            survives(protocol, 0, false).await.unwrap_err(),
            "is now \"usurper",
        );
    }
}
