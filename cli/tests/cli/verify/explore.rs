use serde_json::{Value, json};

use super::{SUMS, broken, property, small_quorum, sums, write_inputs};
use crate::support::{Folder, assert_mentions, length};

const RIVALS: &str = r#"r1 propose [1,"red"]; r2 propose [1,"blue"]"#;

fn explore(status: i32, folder: &Folder, flags: &str) -> Value {
    folder.json(status, &format!("explore {SUMS} {flags}"))
}

/// The headers of the counterexample's steps, and what the network did.
fn counterexample(report: &Value) -> (Vec<&str>, Vec<&str>) {
    let texts = |list: &str, field: &str| {
        let items = report["counterexample"][list].as_array().unwrap().iter();
        items.map(|item| item[field].as_str().unwrap()).collect()
    };
    (texts("trace", "header"), texts("mishaps", "what"))
}

#[test]
fn a_quorum_that_is_too_small_disagrees() {
    let folder = small_quorum();
    write_inputs(&folder, RIVALS);
    let report = folder.json(
        1,
        "explore two-thirds.esh --input in.jsonl --trace found.jsonl",
    );
    assert_eq!(report["verdict"], "violated");
    assert_eq!(property(&report, "agreement")["verdict"], "violated");
    // Each side needs a proposal, the two votes of its quorum, and the decision.
    assert_eq!(length(&report["counterexample"]["trace"]), 8);
    folder.expect(0, "replay two-thirds.esh found.jsonl --variant tree");
}

#[test]
fn the_sound_quorum_holds_within_the_bounds_on_any_variant() {
    let folder = Folder::new();
    write_inputs(&folder, RIVALS);
    let search = |variant: &str| {
        let line = format!("explore two-thirds --input in.jsonl --depth 9 --variant {variant}");
        let report = folder.json(0, &line);
        assert_eq!(
            (&report["verdict"], &report["depth"]),
            (&json!("bounded"), &json!(9))
        );
        assert!(property(&report, "agreement")["exercised"].as_u64() > Some(0));
        report["states"].clone()
    };
    assert_eq!(search("jit"), search("tree:hash"));
}

#[test]
fn an_output_that_is_never_sent_is_named() {
    // The mistake in Figure 2 of the ShadowDB paper: the tally already holds the vote that must be new.
    let folder = broken(
        "two-thirds",
        "if map-size votes < quorum",
        "if map-member voter tally or map-size votes < quorum",
    );
    write_inputs(&folder, r#"r1 propose [1,"red"]"#);
    let line = "explore two-thirds.esh --input in.jsonl --depth 8";
    assert_eq!(
        folder.json(0, line)["never_sent"],
        json!(["two_thirds retry"])
    );

    let tally = "Memory(\\here. map-empty";
    super::edit(
        &folder,
        "two-thirds.esh",
        tally,
        &tally.replace("Memory", "State"),
    );
    let done = folder.expect(0, "explore two-thirds.esh --input in.jsonl");
    assert_mentions(
        &done.stdout,
        &["No schedule of these inputs ever sends `notify`"],
    );
}

#[test]
fn schedules_that_meet_are_one_state() {
    let folder = sums("", "n1 add 1; n1 add 2; n1 add 4; n2 add 1");
    let report = explore(0, &folder, "");
    // One for each subset of n1's inputs. No replica hears of another's steps, so they are not interleaved.
    assert_eq!(
        (&report["verdict"], &report["states"], &report["depth"]),
        (&json!("exhausted"), &json!(8 + 1), &json!(3))
    );
}

#[test]
fn a_bound_that_is_not_reached_is_no_verdict() {
    let folder = Folder::new();
    let report = folder.json(3, "explore two-thirds --depth 30 --max-states 1000");
    assert_eq!(report["verdict"], "bounded");
    assert!(report["depth"].as_u64() < Some(30));
    folder.expect(0, "explore two-thirds --max-states 1000");

    let unknown = "invariant p on sum in Sum == 1 / (sum - 1) < 9 ;;";
    let report = explore(3, &sums(unknown, "n1 add 1"), "");
    assert_eq!(property(&report, "p")["verdict"], "unknown");
}

#[test]
fn a_fault_is_a_counterexample() {
    let report = explore(1, &sums("", "n1 add 1; n1 divide 6"), "");
    assert_eq!(counterexample(&report).0, ["divide"]);
    assert!(report["counterexample"]["fault"].is_string());
}

#[test]
fn duplicates_are_bounded() {
    let folder = sums("invariant p on sum in Sum == sum <= 2 ;;", "n1 add 1");
    explore(0, &folder, "--duplicates 1");
    explore(0, &folder, "--duplicates 2 --depth 2");
    let report = explore(1, &folder, "--duplicates 2");
    let (steps, mishaps) = counterexample(&report);
    assert_eq!((steps.len(), mishaps.len()), (3, 2));
}

#[test]
fn a_loss_or_a_crash_breaks_what_waits_for_a_message() {
    let claim = "let p = forall e : Event. forall peer : Loc. tell'base observes peer @ e
                   => (exists later : Event. exists n : Int. news'base observes n @ later) ;;
                 guarantee p";
    let folder = sums(claim, r#"n1 tell "n2""#);
    assert_eq!(explore(0, &folder, "")["verdict"], "exhausted");
    for (flags, mishap) in [
        ("--drops 1", "from n1 to n2 is lost"),
        ("--crashes 1", "n2 crashes"),
    ] {
        let report = explore(1, &folder, flags);
        let (steps, mishaps) = counterexample(&report);
        assert_eq!(steps, ["tell"]);
        assert_mentions(&mishaps.join(", "), &[mishap]);
    }
}

#[test]
fn a_counterexample_is_neither_lost_nor_written_over_an_input() {
    let folder = sums("invariant p on sum in Sum == sum = 0 ;;", "n1 add 1");
    let inputs = folder.read("in.jsonl");
    for flag in ["--trace", "--report"] {
        folder.expect(2, &format!("explore {SUMS} {flag} in.jsonl"));
    }
    assert_eq!(folder.read("in.jsonl"), inputs);
    let report = explore(1, &folder, "--trace nowhere/found.jsonl");
    let saved = report["counterexample"]["reproducer"].as_str().unwrap();
    assert_eq!(folder.read(saved).lines().count(), 1);
}
