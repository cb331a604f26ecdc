use std::collections::BTreeSet;
use std::path::Path;

use super::*;
use crate::support::assert_mentions;

/// Long enough for a loaded machine.
const QUIET: &str = "--quiet 4000";

#[test]
fn the_consensus_protocols_decide_every_slot_each_replica_on_its_own_variant() {
    for (protocol, replicas) in [("two-thirds", 4), ("paxos", 3), ("two-thirds-byzantine", 6)] {
        let folder = Folder::new();
        // Against liars, a command counts only if its client has sent it to enough replicas.
        let rivals = proposals(1..=30, replicas, "c", |_| 0);
        let shared = (2..=replicas).fold(rivals.clone(), |text, number| {
            text.replace(&format!("c {number}"), "c 1")
        });
        folder.write("in.jsonl", if replicas == 6 { shared } else { rivals });
        let report = folder.json(
            0,
            &format!("cluster {protocol} --input in.jsonl --trace t.jsonl {QUIET}"),
        );
        assert!(agreed(output_bodies(&report)).into_keys().eq(1..=30));
        let variants: BTreeSet<_> = report["assignment"]
            .as_object()
            .unwrap()
            .values()
            .map(Value::to_string)
            .collect();
        assert_eq!(
            (variants.len(), &report["divergences"]),
            (replicas, &json!([]))
        );
        let replayed = folder.json(0, &format!("replay {protocol} t.jsonl --variant tree"));
        assert_eq!(replayed["events"], report["events"]);
    }
}

#[test]
fn aneris_delivers_everything_across_swaps_with_tls_a_log_and_rotation() {
    let folder = Folder::new();
    folder.expect(0, "init aneris .");
    folder.expect(0, "certs aneris certs");
    let report = folder.json(
        0,
        &format!("cluster aneris --workload --tls certs --data-dir data --rotate 5 {QUIET}"),
    );
    let requests: BTreeSet<_> = (folder.read("aneris.jsonl").lines())
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .map(|line| {
            json!({ if line["header"] == "swap" { "inl" } else { "inr" }: line["body"] })
                .to_string()
        })
        .collect();
    let slots = agreed(output_bodies(&report));
    assert!(slots.keys().copied().eq(1..=requests.len() as u64));
    assert_eq!(
        slots
            .values()
            .map(Value::to_string)
            .collect::<BTreeSet<_>>(),
        requests
    );
}

#[test]
fn a_cluster_goes_on_from_its_data() {
    let folder = Folder::new();
    let mut bodies = Vec::new();
    for (slots, tag) in [(5, "old"), (10, "new")] {
        folder.write("in.jsonl", proposals(1..=slots, 4, tag, |_| 0));
        let line = format!(
            "cluster two-thirds --input in.jsonl --data-dir data --trace t.jsonl --snapshot-after 1K {QUIET}"
        );
        bodies.extend(output_bodies(&folder.json(0, &line)));
    }
    assert!(agreed(bodies).into_keys().eq(1..=10));
    folder.expect(0, "replay two-thirds t.jsonl --variant tree");
    let refused = folder.expect(2, "cluster paxos --workload --data-dir data");
    assert_mentions(&refused.stderr, &["another program", "program.ir"]);
}

/// A cluster that serves, the command that reaches it, and the ids of its nodes.
fn serving(folder: &Folder) -> (Process, String, Vec<String>) {
    let cluster = Process::start(
        folder,
        "cluster",
        folder.command("cluster two-thirds --no-panel"),
    );
    eventually("it is up", || {
        folder.read("cluster.out").contains("HEADER BODY")
    });
    let text = folder.read("cluster.out");
    let send = text.lines().find_map(|line| {
        line.trim()
            .strip_prefix("bisim ")?
            .strip_suffix("HEADER BODY")
    });
    let rows = text.lines().filter(|line| line.ends_with(" up"));
    let pids: Vec<_> = rows
        .map(|row| row.split_whitespace().nth(4).unwrap().to_owned())
        .collect();
    assert_eq!(pids.len(), 4, "{text}");
    (cluster, send.unwrap().to_owned(), pids)
}

#[cfg(target_os = "linux")]
fn is_alive(pid: &str) -> bool {
    let stat = std::fs::read_to_string(Path::new("/proc").join(pid).join("stat"));
    stat.is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
#[cfg(target_os = "linux")]
fn send_reaches_a_cluster_which_outlives_a_replica_and_leaves_nothing_behind() {
    let folder = Folder::new();
    let (mut cluster, send, pids) = serving(&folder);
    let report = folder.json(0, &format!(r#"{send} propose [1,"red"] {QUIET}"#));
    assert_eq!(agreed(output_bodies(&report)), [(1, json!("red"))].into());
    assert_eq!(
        (&report["sent"], &report["unconfirmed"]),
        (&json!(4), &json!(0))
    );

    kill_process(
        Pid::from_raw(pids[3].parse().unwrap()).unwrap(),
        Signal::KILL,
    )
    .unwrap();
    let sent = folder.expect(0, &format!(r#"{send} propose [2,"blue"] {QUIET}"#));
    assert_eq!(
        agreed(printed_bodies(&sent.stdout)),
        [(2, json!("blue"))].into()
    );
    assert_mentions(&sent.stderr, &["r4 did not confirm 1 message"]);

    cluster.signal(Signal::INT);
    assert_eq!(cluster.exit_code(), Some(0));
    assert_mentions(&folder.read("cluster.out"), &["SIGKILL"]);
    assert!(!pids.iter().any(|pid| is_alive(pid)));
}

#[test]
#[cfg(target_os = "linux")]
fn the_nodes_of_a_cluster_that_is_killed_stop_by_themselves() {
    let folder = Folder::new();
    let (cluster, _, pids) = serving(&folder);
    assert!(pids.iter().all(|pid| is_alive(pid)));
    drop(cluster);
    eventually("they stop", || !pids.iter().any(|pid| is_alive(pid)));
}

#[test]
fn a_fault_is_a_finding_and_a_limit_is_no_verdict() {
    let folder = Folder::new();
    folder.write(
        "one.esh",
        "specification one\ninput go : Int\nletrec spin n = if n = 0 then {} else spin (n + 1) ;;\nmain (\\_. \\n. spin (10 / n)) o go'base\n",
    );
    folder.write("one.emlc", "%locations\n  n1 : 127.0.0.1 0\n");
    for (body, status) in [(11, 0), (0, 1), (1, 3)] {
        folder.write(
            "in.jsonl",
            json!({ "at": "n1", "header": "go", "body": body }).to_string(),
        );
        let report = folder.json(
            status,
            &format!("cluster one.esh --input in.jsonl --max-work 10000 {QUIET}"),
        );
        assert_eq!(
            (&report["events"], &report["faults"]),
            (&json!(1), &json!(u8::from(status == 1)))
        );
    }
}
