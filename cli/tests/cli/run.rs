use std::collections::BTreeSet;

use crate::support::{Folder, assert_mentions, length};

const RUN: &str = "run two-thirds --seed 7 --duplicate 0.1 --crash r3@90";

#[test]
fn four_replicas_agree_on_different_code() {
    let folder = Folder::new();
    let done = folder.expect(0, "run two-thirds");
    assert_mentions(
        &done.stdout,
        &["seed", "notify", "Every panel agreed on this run"],
    );
    assert_eq!(done.stderr, "");
    let report = folder.json(0, "run two-thirds");
    let variants: BTreeSet<_> = report["assignment"]
        .as_object()
        .unwrap()
        .values()
        .map(|v| v.as_str().unwrap())
        .collect();
    assert_eq!(
        (
            variants.len(),
            length(&report["outputs"]),
            length(&report["divergences"])
        ),
        (4, 20, 0)
    );
}

#[test]
fn a_run_depends_on_its_seed_and_never_on_its_variants() {
    let folder = Folder::new();
    let run = |flags: &str| {
        (
            folder.json(0, &format!("{flags} --trace t.jsonl"))["outputs"].clone(),
            folder.read("t.jsonl"),
        )
    };
    let usual = run(RUN);
    for choice in [
        "--no-panel --variant tree:list:O2",
        "--no-panel --variant wasm:hash:seed=9 --assign r2=jit:list:O0:seed=3",
        "--variant jit --witness tree",
        "--rotate 1",
        "--rotate 1 --no-panel",
    ] {
        assert!(run(&format!("{RUN} {choice}")) == usual, "{choice}");
    }
    assert_ne!(run(&RUN.replace("7", "8")).1, usual.1);
}

#[test]
fn rotation_moves_a_replica_after_each_step() {
    let report = Folder::new().json(0, &format!("{RUN} --rotate 1 --steps 40"));
    for replica in report["replicas"].as_array().unwrap() {
        assert!(replica["steps"].as_u64() > Some(0));
        assert_eq!(replica["rotations"], replica["steps"]);
    }
}

#[test]
fn a_sabotaged_evaluator_is_outvoted_and_named() {
    let folder = Folder::new();
    let honest = folder.json(0, RUN);
    for engine in ["tree", "jit", "wasm", "wasm-winch"] {
        let report = folder.json(1, &format!("{RUN} --sabotage {engine}@30"));
        assert_eq!(report["outputs"], honest["outputs"]);
        assert_eq!(length(&report["divergences"]), 1);
        let divergence = &report["divergences"][0];
        assert!(divergence["variant"].as_str().unwrap().starts_with(engine));
        assert!(divergence["step"].as_u64() >= Some(30));
        assert_eq!(report["incidents"][0]["what"], "restored");

        let reproducer = divergence["reproducer"].as_str().unwrap();
        let last: serde_json::Value =
            serde_json::from_str(folder.read(reproducer).lines().last().unwrap()).unwrap();
        assert_eq!(last["out"], divergence["expected"]["out"]);
        folder.expect(
            0,
            &format!("replay two-thirds {reproducer} --variant {engine}"),
        );
    }
}

#[test]
fn without_a_panel_sabotage_gets_through() {
    let folder = Folder::new();
    let alone = format!("{RUN} --no-panel --variant tree");
    folder.expect(0, &format!("{alone} --trace honest.jsonl"));
    folder.expect(
        0,
        &format!("{alone} --sabotage tree@1 --steps 500 --trace corrupt.jsonl"),
    );
    assert_ne!(
        folder.read("honest.jsonl").lines().next(),
        folder.read("corrupt.jsonl").lines().next()
    );
}

#[test]
fn a_panel_of_two_that_disagrees_stops_its_replica() {
    let done = Folder::new().expect(
        1,
        "run two-thirds --seed 1 --variant tree --witness jit:hash --sabotage jit@1",
    );
    assert_mentions(
        &done.stdout,
        &["stopped at step 1: its panel had no majority", "notify"],
    );
}

#[test]
fn shared_stages_are_named() {
    let folder = Folder::new();
    let warnings = |flags: &str| {
        folder
            .expect(0, &format!("run two-thirds --steps 1 {flags}"))
            .stderr
    };
    assert_mentions(
        &warnings("--assign r2=wasm"),
        &["at r2,", "Cranelift", "could win the vote"],
    );
    assert_mentions(
        &warnings("--no-panel"),
        &["r1 and r4 share", "the jit evaluator"],
    );
    assert_eq!(warnings("--rotate 100"), "");
}
