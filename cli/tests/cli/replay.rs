use serde_json::json;

use crate::support::{Folder, assert_mentions, conformance_cases, length};

/// Traces recorded from the original EventML. Two tests share them, to use two cores.
fn conformance(half: usize) {
    let folder = Folder::with_all("conformance");
    for name in conformance_cases().iter().skip(half).step_by(2) {
        let report = folder.json(0, &format!("replay {name}.esh {name}.jsonl"));
        assert_eq!(
            report["events"],
            folder.read(&format!("{name}.jsonl")).lines().count()
        );
        assert_eq!(
            (length(&report["variants"]), &report["events_without_out"]),
            (24, &json!(0))
        );
    }
}

#[test]
fn even_conformance_cases_hold_on_every_variant() {
    conformance(0);
}

#[test]
fn odd_conformance_cases_hold_on_every_variant() {
    conformance(1);
}

#[test]
fn a_wrong_output_is_a_mismatch_at_its_line() {
    let folder = Folder::with(&["conformance/once.esh", "conformance/once.emlc"]);
    let wrong =
        r#"{"at":"n1","header":"other","body":1,"out":[{"to":"sink","header":"res","body":5}]}"#;
    folder.write("t.jsonl", format!("\n{wrong}"));
    let replay = "replay once.esh t.jsonl --variant tree --variant tree:O2";
    assert_mentions(
        &folder.expect(1, replay).stdout,
        &[
            "line 2",
            "every variant differed",
            "missing",
            "2 mismatches",
        ],
    );
    let mismatch = &folder.json(1, replay)["mismatches"][1];
    assert_eq!(
        [
            &mismatch["line"],
            &mismatch["variant"],
            &mismatch["found"]["out"]
        ],
        [&json!(2), &json!("tree:ord:O2"), &json!([])]
    );
    assert_mentions(
        &folder
            .expect(1, "bench once.esh --trace t.jsonl --variant tree")
            .stderr,
        &["nothing was timed"],
    );
}
