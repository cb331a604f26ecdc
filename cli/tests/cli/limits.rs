use serde_json::json;

use crate::support::{Folder, assert_mentions, length};

const ENGINES: [&str; 4] = ["tree", "jit", "wasm", "wasm-winch"];
const RUN: &str = "run loops.esh --config one.emlc --input in.jsonl";

fn given(messages: &[(&str, i64)]) -> Folder {
    let folder = Folder::with(&["specs/loops.esh", "specs/one.emlc"]);
    let line = |(time, (header, n))| {
        json!({"at": "n1", "header": header, "body": n, "time": time * 1000}).to_string() + "\n"
    };
    folder.write(
        "in.jsonl",
        messages
            .iter()
            .copied()
            .enumerate()
            .map(line)
            .collect::<String>(),
    );
    folder
}

#[test]
fn long_loops_and_deep_recursion_finish_on_every_evaluator() {
    let folder = given(&[("count", 1_000_000), ("recurse", 150_000)]);
    for engine in ENGINES {
        let outputs = &folder.json(0, &format!("{RUN} --no-panel --variant {engine}"))["outputs"];
        assert_eq!(
            [&outputs[0]["body"], &outputs[1]["body"]],
            [500_000_500_000_i64, 150_000],
            "{engine}"
        );
    }
}

#[test]
fn what_is_endless_stops_at_its_limit() {
    for (header, flags, limit) in [
        ("count", "--max-work 1000000", "work limit"),
        ("recurse", "", "depth limit"),
        ("hoard", "--max-memory 16", "memory limit"),
    ] {
        let folder = given(&[(header, -1)]);
        for engine in ENGINES {
            assert_mentions(
                &folder
                    .expect(3, &format!("{RUN} {flags} --no-panel --variant {engine}"))
                    .stdout,
                &[limit],
            );
        }
        assert_eq!(
            length(&folder.json(3, &format!("{RUN} {flags}"))["divergences"]),
            0
        );
        let replayed = folder.json(
            3,
            &format!(
                "replay loops.esh in.jsonl --config one.emlc {flags} --variant jit --variant tree"
            ),
        );
        assert_eq!(
            (length(&replayed["limits"]), length(&replayed["mismatches"])),
            (2, 0)
        );
    }
}

#[test]
fn a_fault_has_no_effect_and_is_a_finding() {
    let folder = given(&[("divide", 0), ("divide", 4)]);
    let report = folder.json(1, &format!("{RUN} --trace t.jsonl"));
    assert_eq!(
        report["outputs"],
        json!([{"to": "sink", "header": "result", "body": 3, "delay": 0}])
    );
    assert_eq!(
        (&report["faults"], length(&report["divergences"])),
        (&json!(1), 0)
    );
    assert_mentions(&folder.read("t.jsonl"), &[r#""fault":true"#]);
    folder.expect(
        0,
        "replay loops.esh t.jsonl --config one.emlc --variant wasm",
    );
}
