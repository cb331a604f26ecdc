use serde_json::{Value, json};

use super::{SUMS, broken, property, small_quorum, sums};
use crate::support::{Folder, assert_mentions, length};

fn run(status: i32, folder: &Folder, flags: &str) -> Value {
    folder.json(status, &format!("run {SUMS} --no-panel --seed 1 {flags}"))
}

/// The property `p` of `claims` holds on `good`. On `bad` it does not, and `shrunk` of those steps show it.
#[track_caller]
fn assert_tells_apart(claims: &str, good: &str, bad: &str, shrunk: usize) -> Value {
    let report = run(0, &sums(claims, good), "");
    let held = property(&report, "p");
    assert_eq!(held["verdict"], "held", "{held}");
    assert!(held["exercised"].as_u64() > Some(0), "{held}");

    let folder = sums(claims, bad);
    let violation = property(&run(1, &folder, ""), "p")["violation"].clone();
    let trace = violation["reproducer"].as_str().unwrap();
    let steps = folder.read(trace);
    assert_eq!(steps.lines().count(), shrunk, "{steps}");
    folder.expect(
        0,
        &format!("replay sums.esh {trace} --config two.emlc --variant jit"),
    );
    violation
}

#[test]
fn an_invariant_is_about_every_value() {
    let violation = assert_tells_apart(
        "invariant p on sum in Sum == sum >= 0 ;;",
        "n1 add 2; n1 add -2; n2 add 1",
        "n1 add 9; n2 add 1; n2 start 1; n2 add -3; n2 add 9",
        1,
    );
    assert_eq!(
        (&violation["at"], &violation["steps"], &violation["values"]),
        (&json!("n2"), &json!([4]), &json!({ "sum": "-2" }))
    );
}

#[test]
fn an_ordering_is_about_every_pair_and_not_only_neighbours() {
    for claim in ["ordering p on a then b", "consistency p on a and b"] {
        let violation = assert_tells_apart(
            &format!("{claim} in Sum == b <= a + 3 ;;"),
            "n1 add 1; n1 add 2; n1 add 1; n2 add 9",
            "n1 add 1; n1 add 2; n2 add 1; n1 add 2",
            3,
        );
        assert_eq!(violation["steps"], json!([1, 4]));
    }
}

#[test]
fn progress_is_about_values_with_an_input_between_them() {
    assert_tells_apart(
        "progress p on a then b in Sum with add'base == a < b ;;",
        "n1 add 0; n1 start 1; n1 start 2; n1 add 1",
        "n1 start 1; n1 start 2; n1 add 0",
        2,
    );
    // `Memory` shows the effect of an input only at the next event.
    assert_tells_apart(
        "progress p on a then b in EarlierSum with add'base == a < b ;;",
        "n1 add 1; n1 start 1; n1 add 0",
        "n1 add 1; n1 add 0; n1 start 1",
        2,
    );
    assert_tells_apart(
        "progress p on a then b in Sum with n in add'base and condition (s). n > s == a < b ;;",
        "n1 add 1; n1 add 2; n1 add 0",
        "n1 add -5; n2 add 1; n1 add -1",
        2,
    );
}

#[test]
fn memory_is_about_the_input_at_the_earlier_value() {
    assert_tells_apart(
        "memory p on a then b in EarlierSum with n in add'base == b >= n ;;",
        "n1 add 1; n1 add 5; n1 add -1; n1 start 1",
        "n1 add 5; n2 add 1; n1 add -1; n1 start 1",
        3,
    );
}

#[test]
fn each_spawned_instance_is_checked_from_its_own_start() {
    // So many that idle ones are put to sleep.
    let starts: String = (1..=20).map(|id| format!("n1 start {id};")).collect();
    let violation = assert_tells_apart(
        "invariant p on balance in Balance id == balance <= id ;;",
        &format!("n1 pay [3,9]; {starts} n1 pay [3,3]; n1 pay [4,4]; n1 pay [21,99]"),
        &format!("{starts} n1 pay [7,4]; n1 pay [8,4]; n1 pay [7,4]"),
        3,
    );
    assert_eq!(violation["values"], json!({ "id": "7", "balance": "8" }));
}

#[test]
fn before_is_the_causal_order_and_not_time() {
    let claim = |order: &str| {
        format!(
            "let p = forall e : Event. add'base observes 2 @ e
               => (exists d : Event. add'base observes 1 @ d /\\ d {order} e) ;;
             guarantee p"
        )
    };
    let told = r#"n1 add 1; n1 tell "n2"; n2 add 2"#;
    let told_too_early = r#"n1 tell "n2"; n1 add 1; n2 add 2"#;
    assert_tells_apart(&claim("before"), told, told_too_early, 1);
    assert_tells_apart(&claim("l-before"), "n2 add 1; n2 add 2", told, 1);
}

#[test]
fn a_guarantee_sees_locations_states_and_what_clients_get() {
    assert_tells_apart(
        "let p = forall d e : Event. forall a b : Int.
           Sum observes a @ d /\\ Sum observes b @ e /\\ location d = location e => a = b ;;
         guarantee p",
        "n1 add 1; n2 add 2; n1 add 0",
        "n1 add 1; n2 add 2; n1 add 1",
        2,
    );
    assert_tells_apart(
        "let p = forall e : Event. forall n : Int. total'base observes n @ e => n < 5 /\\ location e = sink ;;
         guarantee p",
        "n1 add 3; n2 add 3",
        "n1 add 3; n2 add 3; n1 add 3",
        2,
    );
}

#[test]
fn shrinking_follows_a_message_whose_body_changes() {
    assert_tells_apart(
        "let p = forall e : Event. forall n : Int. news'base observes n @ e => n < 100 ;; guarantee p",
        r#"n1 add 1; n1 tell "n2""#,
        r#"n1 add 1; n1 add 100; n1 add 2; n1 add 3; n1 tell "n2""#,
        3,
    );
}

#[test]
fn what_later_events_could_mend_is_violated_only_when_the_run_has_ended() {
    let claim = "let p = forall e : Event. forall peer : Loc. tell'base observes peer @ e
                   => (exists later : Event. exists n : Int. news'base observes n @ later /\\ e before later) ;;
                 guarantee p";
    let folder = sums(claim, r#"n1 tell "n2""#);
    let verdict = |status, flags| property(&run(status, &folder, flags), "p")["verdict"].clone();
    assert_eq!(verdict(0, ""), "held");
    assert_eq!(verdict(0, "--steps 1"), "undecided");
    assert_eq!(verdict(1, "--crash n2@1"), "violated");
}

#[test]
fn a_false_assumption_excuses_what_follows_it() {
    let claims =
        "let positive = forall e : Event. forall n : Int. add'base observes n @ e => n > 0 ;;
                  assume positive
                  invariant p on sum in Sum == sum >= 0 /\\ sum < 9 ;;";
    let report = run(0, &sums(claims, "n1 add -1"), "");
    let excused = property(&report, "p");
    assert_eq!(
        (&excused["verdict"], &excused["reason"]),
        (&json!("excused"), &json!("positive"))
    );
    run(1, &sums(claims, "n1 add 9"), "");
}

#[test]
fn a_property_that_was_never_exercised_is_not_said_to_have_held() {
    let claims = "invariant large on sum in Sum == sum > 100 => sum > 200 ;;";
    let ending = |input| {
        let done = sums(claims, input).expect(0, &format!("run {SUMS} --no-panel"));
        done.stdout
    };
    assert_mentions(&ending("n1 add 1"), &["never exercised 1 of them"]);
    assert_mentions(&ending("n1 add 201"), &["Every property held"]);
}

#[test]
fn what_was_not_put_to_the_test_is_named() {
    let claims = "invariant idle on sum in Sum == sum > 100 => sum > 200 ;;
                  invariant faulty on sum in Sum == 1 / (sum - 1) < 9 ;;
                  invariant unbounded on sum in Sum == forall n : Int. n * n >= sum - 1 ;;";
    let done = sums(claims, "n1 add 1").expect(0, &format!("run {SUMS} --no-panel"));
    assert_mentions(
        &done.stdout,
        &["never exercised", "not all were shown to hold"],
    );
    assert_mentions(
        &done.stderr,
        &[
            "sums.esh:",
            "`faulty` cannot be evaluated",
            "`unbounded` cannot be evaluated",
        ],
    );
}

#[test]
fn a_linear_monitor_says_what_it_left_out() {
    // A long token counts as much work, and takes little time.
    let claim = format!(
        "ordering p on a then b in Sum == a <= b /\\ `{}` <> `x` ;;",
        "w".repeat(8_000)
    );
    let inputs = vec!["n1 add 1"; 250].join(";");
    let folder = sums(&claim, &inputs);
    let outcome = |flags| property(&run(0, &folder, flags), "p").clone();
    let (linear, full) = (outcome(""), outcome("--monitor full"));
    assert_eq!(linear["verdict"], "held-in-part");
    assert!(linear["skipped"].as_u64() > Some(0));
    // `main` mentions `Sum` twice, and each mention runs its own copy.
    assert_eq!(
        (&full["verdict"], &full["exercised"]),
        (&json!("held"), &json!(2 * (250 * 249 / 2)))
    );
    assert_eq!(length(&run(0, &folder, "--monitor off")["properties"]), 0);

    // Short of credit, it still compares each value with the one before.
    let late = format!("{inputs}; n1 add -1; n1 add 9");
    run(1, &sums(&claim, &late), "");
}

#[test]
fn the_history_for_guarantees_is_bounded() {
    let folder = Folder::with(&["specs/one.emlc"]);
    folder.write(
        "echo.esh",
        "specification echo
         internal ping : Tok
         let p = forall e : Event. forall word : Tok. ping'base observes word @ e => word <> `x` ;;
         guarantee p
         main (\\here. \\word. {ping'send here word}) o ping'base",
    );
    let input = json!({ "at": "n1", "header": "echo ping", "body": "w".repeat(1 << 20) });
    folder.write("in.jsonl", input.to_string());
    let outcome = |flags: &str| {
        let line =
            "run echo.esh --config one.emlc --input in.jsonl --variant tree --no-panel --steps 20";
        let report = folder.json(0, &format!("{line} {flags}"));
        let outcome = property(&report, "p");
        json!([outcome["verdict"], outcome["stopped_at"]])
    };
    assert_eq!(outcome(""), json!(["held-in-part", 17]));
    assert_eq!(outcome("--monitor full"), json!(["held", null]));
}

#[test]
fn the_built_ins_keep_their_guarantees_and_exercise_them() {
    let consensus = &["agreement", "validity", "unanimity"][..];
    let broadcast = &["agreement", "validity", "uniqueness", "gap_freedom"][..];
    for (protocol, guarantees) in [
        ("two-thirds", consensus),
        ("two-thirds-byzantine", consensus),
        ("paxos", consensus),
        ("aneris", broadcast),
    ] {
        for failures in ["", "--duplicate 0.2 --drop 0.05 --crash r2@40"] {
            let line = format!("run {protocol} --seed 1 --variant tree --no-panel {failures}");
            let report = Folder::new().json(0, &line);
            for outcome in report["properties"].as_array().unwrap() {
                assert_eq!(outcome["verdict"], "held", "{line}: {outcome}");
            }
            for name in guarantees.iter().filter(|_| failures.is_empty()) {
                let exercised = &property(&report, name)["exercised"];
                assert!(exercised.as_u64() > Some(0), "{line}: {name}");
            }
        }
    }
}

#[test]
fn each_guarantee_of_the_built_ins_can_fail() {
    let notice = "notify'broadcast clients (slot, cmd)";
    let other_slot = "notify'broadcast clients (slot + 1, cmd)";
    let consensus = &["validity", "unanimity"][..];
    let delivery = "deliver'broadcast clients (slot, request)";
    for (protocol, old, new, violated) in [
        ("two-thirds", notice, other_slot, consensus),
        ("two-thirds-byzantine", notice, other_slot, consensus),
        (
            "paxos",
            "clients decision",
            "clients (fst decision + 1, snd decision)",
            consensus,
        ),
        (
            "aneris",
            delivery,
            "deliver'broadcast clients (2 * slot, request)",
            &["gap_freedom"],
        ),
        (
            "aneris",
            delivery,
            "deliver'broadcast clients (1, request)",
            &["agreement"],
        ),
        (
            "aneris",
            delivery,
            "deliver'broadcast clients (slot, inl (0, `none`))",
            &["validity", "uniqueness"],
        ),
    ] {
        let line = format!(
            "run {protocol}.esh --input {protocol}.jsonl --seed 1 --variant tree --no-panel"
        );
        let report = broken(protocol, old, new).json(1, &line);
        for name in violated {
            assert_eq!(
                property(&report, name)["verdict"],
                "violated",
                "{protocol}: {name}"
            );
        }
    }
}

#[test]
fn a_disagreement_is_shrunk_to_one_slot() {
    let folder = small_quorum();
    let line = |seed| {
        format!(
            "run two-thirds.esh --input two-thirds.jsonl --variant tree --no-panel --seed {seed}"
        )
    };
    let fails = |line: &String| !folder.command(line).output().unwrap().status.success();
    let line = (0..50).map(line).find(fails).unwrap();
    assert_mentions(
        &folder.expect(1, &line).stdout,
        &[
            "VIOLATED",
            "Shrunk to",
            "cmd1 =",
            "`agreement` is violated on this run",
        ],
    );
    let report = folder.json(1, &line);
    let trace = property(&report, "agreement")["violation"]["reproducer"]
        .as_str()
        .unwrap();
    let steps = folder.read(trace);
    let slot = |step| serde_json::from_str::<Value>(step).unwrap()["body"][0].clone();
    let slots: Vec<_> = steps.lines().map(slot).collect();
    assert!(
        slots.len() <= 16 && slots.iter().all(|slot| *slot == slots[0]),
        "{steps}"
    );
    folder.expect(0, &format!("replay two-thirds.esh {trace} --variant jit"));
}
