//! Files as each release wrote them. They are never regenerated: if a test here fails, users' files would too.

use bisim::{Snapshot, Spec, Variant};
use serde_json::{Value, json};

use crate::support::{Folder, fixture, length};

pub const V0_1: &str = "stored/v0.1";

/// What the ledger answers to a `report`, after the run that every stored file comes from.
pub fn last_report() -> Vec<String> {
    let big = "-340282366920938463463374607431768211456";
    let signs =
        r#"[{"inl":true},{"inr":null},{"inl":true},{"inl":true},{"inl":false},{"inl":true}]"#;
    vec![
        r#"["ann",1]"#.to_owned(),
        format!(
            r#"[[["ann",11],["bo",1],["zoë \"z\"",{big}]],["client","other"],[11,11],{signs}]"#
        ),
    ]
}

/// The bodies that the client got in that run.
pub fn outputs_of_the_run() -> Vec<Value> {
    let trace = std::fs::read_to_string(fixture(V0_1).join("run.jsonl")).unwrap();
    let lines = trace
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let outputs = lines.flat_map(|line| line["out"].as_array().unwrap().clone());
    let to_client = outputs.filter(|output| output["to"] == json!("client"));
    to_client.map(|output| output["body"].clone()).collect()
}

#[test]
fn the_trace_replays_on_the_specification_and_on_its_ir_text() {
    for program in [
        "ledger.esh",
        "ledger-O0.ir",
        "ledger-O2.ir",
        "node/program.ir",
    ] {
        let path = |name| fixture(V0_1).join(name);
        let folder = Folder::with(
            &[program, "ledger.emlc", "run.jsonl"]
                .map(path)
                .each_ref()
                .map(|path| path.to_str().unwrap()),
        );
        let name = program.trim_start_matches("node/");
        let report = folder.json(0, &format!("replay {name} run.jsonl --config ledger.emlc --variant tree --variant jit --variant wasm"));
        assert_eq!(
            (&report["events"], &report["events_without_out"]),
            (&json!(9), &json!(0))
        );
        assert_eq!(length(&report["mismatches"]), 0);
    }
}

#[test]
fn the_snapshot_restores_whole_on_every_evaluator() {
    let spec = Spec::load(fixture(V0_1).join("ledger.esh")).unwrap();
    let stored =
        Snapshot::from_bytes(&std::fs::read(fixture(V0_1).join("r1.snapshot")).unwrap()).unwrap();
    let mut live = spec.start("r1", Variant::tree()).unwrap();
    for message in spec
        .read_trace(fixture(V0_1).join("run.jsonl"))
        .unwrap()
        .messages()
    {
        live.deliver(&message).unwrap();
    }
    for variant in [
        Variant::tree(),
        Variant::jit(),
        Variant::wasm(),
        Variant::wasm_winch(),
    ] {
        let mut restored = spec.restore(&stored, variant).unwrap();
        assert_eq!(restored.snapshot().unwrap(), live.snapshot().unwrap());
        let answers = restored.step("client", "report", &()).unwrap();
        assert_eq!(
            Vec::from_iter(answers.iter().map(|answer| answer.body_json())),
            last_report()
        );
    }
}
