use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::support::assert_mentions;

/// `BISIM_ROUNDS=100` runs longer.
#[test]
fn nothing_decided_is_lost_or_contradicted_by_kill_9_under_load() {
    let rounds: u64 = std::env::var("BISIM_ROUNDS").map_or(5, |rounds| rounds.parse().unwrap());
    for (protocol, replicas) in [("two-thirds", 4), ("paxos", 3)] {
        let (folder, ports, mut random) = (
            Folder::new(),
            Ports::new(replicas),
            ChaCha8Rng::seed_from_u64(1),
        );
        let start = |index: usize, variant: &str| {
            let name = format!("r{}", index + 1);
            let line = format!(
                "node {protocol} --at {name} --data-dir {name} --variant {variant} --no-panel --snapshot-after 50K{}",
                ports.flags
            );
            Process::start(&folder, &name, folder.command(&line))
        };
        let send = |name: &str| {
            let line = format!(
                "send {protocol} --input {name}.jsonl --quiet 600000 --timeout 600000{}",
                ports.flags
            );
            Process::start(&folder, name, folder.command(&line))
        };
        let decided = |name: &str| agreed(printed_bodies(&folder.read(&format!("{name}.out"))));
        let mut nodes: Vec<_> = (0..replicas).map(|index| start(index, "jit")).collect();

        // A hundred slots a second, for longer than the rounds take.
        folder.write(
            "load.jsonl",
            proposals(1..=300 * rounds, replicas, "first", |slot| 10 * slot),
        );
        let mut load = send("load");
        let mut count = 0;
        for _ in 0..rounds {
            eventually("more is decided", || {
                decided("load").len() > count || count as u64 == 300 * rounds
            });
            let chosen = random.random_range(1..1 << replicas);
            for index in (0..replicas).filter(|index| chosen & 1 << index != 0) {
                assert!(
                    nodes[index].is_running(),
                    "{}",
                    folder.read(&format!("r{}.err", index + 1))
                );
                nodes[index].signal(Signal::KILL);
                nodes[index].exit_code();
                // The load does not wait, so slots pile up, and at O0 each event would visit them all.
                let variants = ["jit:hash", "tree:O2", "wasm-winch:O2"];
                nodes[index] = start(index, variants[random.random_range(0..3)]);
            }
            count = decided("load").len();
            std::thread::sleep(Duration::from_millis(random.random_range(0..500)));
        }
        load.signal(Signal::TERM);
        assert_eq!(load.exit_code(), Some(0));
        let before = decided("load");

        // A decision that was lost would now be made again, for another command.
        nodes.clear();
        nodes.extend((0..replicas).map(|index| start(index, "jit")));
        let last = before.last_key_value().unwrap().0 + 1000;
        folder.write(
            "again.jsonl",
            proposals(1..=last, replicas, "usurper", |_| 0),
        );
        let _again = send("again");
        let all = || {
            agreed(printed_bodies(
                &(folder.read("load.out") + &folder.read("again.out")),
            ))
        };
        eventually("every slot is decided", || {
            all().range(..=last).count() as u64 == last
        });
    }
}

#[test]
fn a_node_serves_metrics_guards_its_folder_and_stops_cleanly() {
    let (folder, ports) = (Folder::new(), Ports::new(4));
    let line = format!(
        "node two-thirds --at r2 --data-dir data --trace t.jsonl --metrics 127.0.0.1:0 --json{}",
        ports.flags
    );
    for (signal, events) in [(Signal::TERM, 2), (Signal::INT, 4)] {
        let mut node = Process::start(&folder, "r2", folder.command(&line));
        eventually("it serves", || folder.read("r2.err").contains("/metrics\n"));
        assert_mentions(
            &folder.expect(2, &line).stderr,
            &["`data` is in use by another process"],
        );
        folder.expect(
            0,
            &format!(
                r#"send two-thirds propose [{events},"x"] --to r2 --quiet 0 --timeout 100000{}"#,
                ports.flags
            ),
        );

        let log = folder.read("r2.err");
        let address = log
            .split("http://")
            .nth(1)
            .unwrap()
            .split('/')
            .next()
            .unwrap();
        let metrics = || http_get(address, "/metrics");
        eventually("it counts", || {
            metrics().contains(&format!("bisim_events_total {events}\n"))
        });
        let queued = format!("bisim_queue_messages{{peer=\"r1\"}} {}\n", events / 2);
        let variant = r#"bisim_variant{role="assigned",variant="tree:ord:O0"} 1"#;
        assert_mentions(
            &metrics(),
            &[
                &queued,
                variant,
                "bisim_latency_seconds_count 1\n",
                "bisim_divergences_total 0\n",
            ],
        );
        assert_mentions(&http_get(address, "/other"), &["404"]);

        node.signal(signal);
        assert_eq!(node.exit_code(), Some(0));
        assert_eq!(
            serde_json::from_str::<Value>(&folder.read("r2.out")).unwrap()["events"],
            events
        );
        assert_eq!(
            folder.json(0, "replay two-thirds t.jsonl --variant jit")["events"],
            events
        );
    }

    // The folder holds its own program, whatever becomes of the specification.
    folder.expect(0, "init two-thirds .");
    folder.write(
        "bare.emlc",
        folder
            .read("two-thirds.emlc")
            .split("%parameters")
            .next()
            .unwrap(),
    );
    let line = format!(
        "node data/program.ir --config bare.emlc --at r2 --data-dir data{}",
        ports.flags
    );
    let _node = Process::start(&folder, "r2", folder.command(&line));
    eventually("it recovers", || {
        folder.read("r2.err").contains("recovered 4 steps")
    });
}

#[test]
fn a_second_interrupt_ends_a_node_that_is_busy() {
    let (folder, ports) = (Folder::new(), Ports::new(1));
    let spec = "input go : Int\nletrec spin n = if n = 0 then {} else spin n ;;\nmain (\\_. spin) o go'base\n";
    folder.write("spin.esh", spec);
    folder.write("spin.emlc", "%locations\n  r1 : 127.0.0.1 0\n");
    folder.write("in.jsonl", r#"{"at":"r1","header":"go","body":1}"#);
    let line = format!(
        "node spin.esh --at r1 --input in.jsonl --variant jit --no-panel --max-work 1000000000000000{}",
        ports.flags
    );
    // A signal that overtakes the input stops the node cleanly, so that try does not count.
    eventually("it is caught in its step", || {
        let mut node = Process::start(&folder, "r1", folder.command(&line));
        let logged = |part| folder.read("r1.err").contains(part);
        eventually("it listens", || logged("listens on"));
        std::thread::sleep(Duration::from_millis(300));
        node.signal(Signal::INT);
        eventually("it reacts", || logged("Ctrl-C again") || !node.is_running());
        let is_busy = node.is_running();
        if is_busy {
            node.signal(Signal::INT);
            assert_eq!(node.exit_code(), Some(3));
        }
        is_busy
    });
}

#[test]
fn mistakes_are_named() {
    let (folder, ports) = (Folder::new(), Ports::new(4));
    folder.write("file", "");
    folder.write(
        "vote.jsonl",
        r#"{"at":"r1","header":"notify","body":[1,"x"]}"#,
    );
    for (line, part) in [
        ("node two-thirds --at r9", "`r9`, which is not a replica"),
        ("node two-thirds --at client", "not a replica"),
        ("node two-thirds --at r1 --listen 0.0.0.0:0", "bisim certs"),
        ("node two-thirds --at r1 --tls none", "none/ca.pem"),
        ("node two-thirds --at r1 --data-dir file", "`file`"),
        (
            "node two-thirds --at r1 --allow swap=admin",
            "inputs are `propose`",
        ),
        ("node two-thirds --at r1 --rotate 0", "more than 0"),
        ("node two-thirds --at r1 --queue-disk lots", "64K"),
        ("cluster two-thirds --address r1=nowhere", "a port"),
        ("send two-thirds propose [1,red]", "not JSON"),
        ("send two-thirds propose [1,2]", "does not fit `propose`"),
        ("send two-thirds prepose 1", "is not declared"),
        ("send two-thirds --input vote.jsonl", "is not an input"),
        (
            r#"send two-thirds propose [1,"x"] --from r1"#,
            "is a replica",
        ),
        (
            r#"send two-thirds propose [1,"x"] --timeout 100"#,
            "no replica can be reached",
        ),
    ] {
        assert_mentions(
            &folder.expect(2, &format!("{line}{}", ports.flags)).stderr,
            &[part],
        );
    }
}
