//! Embeds replicas in a program that has its own network, here a queue.
//!
//!     cargo run --release --example embed

use std::collections::{BTreeMap, VecDeque};

use bisim::{Assignment, Snapshot, Spec, Variant};
use serde::{Deserialize, Serialize};

/// The body of both `propose` and `notify`, whose type is `Int * Tok`.
#[derive(Serialize, Deserialize)]
struct Entry {
    slot: u64,
    command: String,
}

fn main() -> bisim::Result<()> {
    let spec = Spec::load("two-thirds")?;
    let mut replicas = BTreeMap::new();
    for location in spec.replicas() {
        let panel = Assignment::default().panel(&spec, location)?;
        println!("{location} runs on {:?}", panel.members());
        replicas.insert(location, spec.start(location, panel)?);
    }

    for (slot, rivals) in [(1, ["red", "blue"]), (2, ["tea", "coffee"])] {
        let mut network = VecDeque::new();
        for (location, command) in spec.replicas().zip(rivals.into_iter().cycle()) {
            let command = command.to_owned();
            network.push_back(spec.message(
                "client",
                location,
                "propose",
                &Entry { slot, command },
            )?);
        }
        // A real network would carry `message.body_bytes()`, and wait out `message.delay()`.
        while let Some(message) = network.pop_front() {
            if let Some(replica) = replicas.get_mut(message.to()) {
                network.extend(replica.deliver(&message)?);
                for divergence in replica.take_divergences() {
                    eprintln!("{divergence}");
                }
            } else {
                let Entry { slot, command } = message.body()?;
                println!("{} decided {command} in slot {slot}", message.from());
            }
        }

        // Between slots r1 is stored, and comes back on other code.
        if let Some(replica) = replicas.get_mut("r1") {
            let stored = replica.snapshot()?.to_bytes();
            *replica = spec.restore(&Snapshot::from_bytes(&stored)?, Variant::wasm())?;
        }
    }
    Ok(())
}
