use serde_json::json;

use crate::support::{Folder, assert_mentions, length};

/// A counter that reports itself when asked. `next` is its new value, from `n` and the old `count`.
fn counter(next: &str) -> String {
    format!(
        "parameter sink : Loc import modulus input add : Int input ask : Unit output total : Int
         class Count = State(\\here. 0, \\here. \\n. \\count. {next}, add'base) ;;
         main (\\here. \\_. \\count. {{total'send sink count}}) o (ask'base, Count)"
    )
}

fn given(first: &str, second: &str) -> Folder {
    let folder = Folder::with(&["specs/one.emlc"]);
    folder.write("a.emlc", folder.read("one.emlc"));
    folder.write("a.esh", counter(first));
    folder.write("b.esh", counter(second));
    folder.write(
        "in.jsonl",
        "{\"at\":\"n1\",\"header\":\"add\",\"body\":1}\n{\"at\":\"n1\",\"header\":\"ask\"}",
    );
    folder
}

#[test]
fn only_a_closed_relation_is_called_bisimilar() {
    let folder = given("modulus (count + n) 5", "count + n");
    let verdict = |line: &str| {
        let report = folder.json(0, line);
        json!([report["verdict"], report["states"]])
    };
    assert_eq!(verdict("diff a.esh"), json!(["bisimilar", 5]));
    assert_eq!(
        verdict("diff a.esh --input in.jsonl --depth 5 --variant all"),
        json!(["bisimilar", 5])
    );
    assert_eq!(
        verdict("diff a.esh --input in.jsonl --depth 4"),
        json!(["bounded", 5])
    );
    assert_eq!(
        verdict("diff b.esh --config a.emlc --input in.jsonl --depth 9"),
        json!(["bounded", 10])
    );
    assert_eq!(
        folder.json(3, "diff b.esh --config a.emlc --depth 9 --max-states 3")["verdict"],
        "bounded"
    );
}

#[test]
fn a_difference_comes_with_a_shortest_trace() {
    let folder = given("modulus (count + n) 5", "count + n");
    let diff = "diff a.esh --against b.esh --input in.jsonl --trace t.jsonl";
    assert_eq!(
        folder.json(0, &format!("{diff} --depth 5"))["verdict"],
        "bounded"
    );
    let report = folder.json(1, diff);
    assert_eq!(
        (&report["verdict"], length(&report["difference"]["trace"])),
        (&json!("different"), 6)
    );
    folder.expect(0, "replay a.esh t.jsonl --variant tree");
    assert_eq!(
        folder.json(1, "replay b.esh t.jsonl --config a.emlc --variant tree")["mismatches"][0]["line"],
        6
    );
    assert_mentions(
        &folder.expect(1, diff).stdout,
        &["b.esh differs", "different after 6 messages"],
    );
}

#[test]
fn programs_with_different_states_may_be_bisimilar() {
    let folder = given("modulus (count + n) 3", "modulus (count + 4 * n) 3");
    folder.write(
        "b.esh",
        folder
            .read("b.esh")
            .replace("\\here. 0", "\\here. 3")
            .replace("sink count", "sink (modulus count 3)"),
    );
    assert_eq!(
        folder.json(0, "diff a.esh --against b.esh")["verdict"],
        "bisimilar"
    );
}

#[test]
fn faulting_is_compared() {
    let folder = given("count", "count + 0 * (1 / n)");
    let report = folder.json(1, "diff a.esh --against b.esh --variant tree");
    assert_eq!(
        report["difference"]["dissenters"][0]["found"],
        json!({"fault": true})
    );
}

#[test]
fn a_limit_gives_no_verdict() {
    let folder = given("letrec spin x = spin x in spin n", "0");
    assert_eq!(
        folder.json(3, "diff a.esh --max-work 1000")["verdict"],
        "bounded"
    );
}

#[test]
fn the_built_ins_show_no_difference_on_generated_messages() {
    for protocol in bisim_protocols::ALL {
        let report = Folder::new().json(
            0,
            &format!(
                "diff {} --depth 1 --variant tree --variant jit",
                protocol.name
            ),
        );
        assert_eq!(report["verdict"], "bounded");
        assert!(report["states"].as_u64() > Some(10));
    }
}
