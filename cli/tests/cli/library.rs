//! The library, as a program that depends on it sees it. What compiles and passes here must do so in every later release.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::time::Duration;

use bisim::{Assignment, ErrorKind, Message, Panel, Run, Snapshot, Spec, Trace, Variant, Verdict};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::support::{Folder, assert_mentions};

const CONFIG: &str = "%locations\n a: 127.0.0.1 7001\n%locations external\n c: 127.0.0.1 7002\n%parameters\n locs: {LOC(a)}\n c: LOC(c)";

fn loader(declarations: &str, main: &str) -> bisim::Loader {
    let text = format!(
        "parameter locs : Loc Bag\nparameter c : Loc\n{declarations}\nmain ({main}) @ locs"
    );
    Spec::loader("own.esh")
        .text("own.esh", text)
        .text("own.emlc", CONFIG)
}

/// Answers `ask` with its own body.
fn mirror(ty: &str) -> Spec {
    let declarations = format!(
        "data Tree = Leaf of Int | Fork of Tree * Tree\ninput ask : {ty}\noutput say : {ty}"
    );
    loader(&declarations, r"(\_. \x. {say'send c x}) o ask'base")
        .load()
        .unwrap()
}

/// Divides 100 by what it is asked, and counts.
fn divider() -> bisim::Loader {
    let declarations = r"input ask : Int
        output say : Int * Int
        class Count = State(\_. 0, \_. \_. \n. n + 1, ask'base) ;;
        invariant few on n in Count == n < 3 ;;";
    loader(
        declarations,
        r"(\_. \x. \n. {say''send x c (100 / x, n)}) o (ask'base, Count)",
    )
}

#[track_caller]
fn refused<T: Debug>(result: bisim::Result<T>, kind: ErrorKind, parts: &[&str]) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert_mentions(&error.to_string(), parts);
}

#[track_caller]
fn stands_for<T: Serialize + DeserializeOwned + PartialEq + Debug>(ty: &str, value: T, json: &str) {
    let spec = mirror(ty);
    let said = spec
        .start("a", Variant::tree())
        .unwrap()
        .step("c", "ask", &value)
        .unwrap()
        .remove(0);
    assert_eq!(said.body_json(), json);
    assert_eq!(said.body::<T>().unwrap(), value);
    // Dynamic values are spelled as in a trace, in both directions.
    if let Ok(dynamic) = said.body::<serde_json::Value>() {
        assert_eq!(dynamic.to_string(), json);
        assert_eq!(spec.message("a", "c", "say", &dynamic).unwrap(), said);
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Vote {
    slot: u8,
    voter: String,
    colour: Colour,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Colour {
    Red,
    Blue,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Line(i32),
    Box { wide: i32, high: i32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Tree {
    Leaf(i64),
    Fork(Box<Tree>, Box<Tree>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Lone {
    items: Vec<i32>,
}

#[test]
fn rust_values_stand_for_every_type() {
    stands_for("Unit * Bool * Tok", ((), true, 'é'), r#"[null,true,"é"]"#);
    stands_for("Int * Int * Int", (1, (2, 3)), "[1,2,3]");
    stands_for("(Int * Int) * Int", ((1, 2), 3), "[[1,2],3]");
    stands_for("Int * Int List", (1, vec![2, 3]), "[1,[2,3]]");
    stands_for("Int List", [0_u8; 0], "[]");
    stands_for("Int List", Lone { items: vec![1] }, "[1]");
    stands_for(
        "Int * Int",
        (u64::MAX, i64::MIN),
        "[18446744073709551615,-9223372036854775808]",
    );
    stands_for("Int", u128::MAX, "340282366920938463463374607431768211455");
    stands_for("Int", i128::MIN, "-170141183460469231731687303715884105728");
    let (voter, colour) = ("a".to_owned(), Colour::Blue);
    stands_for(
        "Int * Loc * Tok",
        Vote {
            slot: 1,
            voter,
            colour,
        },
        r#"[1,"a","blue"]"#,
    );
    stands_for(
        "(Int + Unit) List",
        vec![Some(1), None],
        r#"[{"inl":1},{"inr":null}]"#,
    );
    stands_for(
        "Int + (Int + Unit)",
        Err::<i32, _>(None::<i32>),
        r#"{"inr":{"inr":null}}"#,
    );
    stands_for(
        "(Unit + (Int + Int * Int)) List",
        vec![Shape::Dot, Shape::Line(1), Shape::Box { wide: 2, high: 3 }],
        r#"[{"inl":null},{"inr":{"inl":1}},{"inr":{"inr":[2,3]}}]"#,
    );
    let fork = Tree::Fork(Tree::Leaf(1).into(), Tree::Leaf(2).into());
    stands_for("Tree", fork, r#"{"inr":[{"inl":1},{"inl":2}]}"#);
    stands_for("Int Set", BTreeSet::from([2, 1]), "[1,2]");
    stands_for("Int Bag", vec![1, 1, 2], "[1,1,2]");
    stands_for(
        "(Int, Int * Int) Map",
        BTreeMap::from([(1, (2, 3))]),
        "[[1,[2,3]]]",
    );
    stands_for("(Int, Int * Int) Map", vec![(1, (2, 3))], "[[1,[2,3]]]");
}

#[test]
fn a_value_that_does_not_fit_is_refused_in_both_directions() {
    let spec = mirror("Int * Tok");
    let ask = |body: serde_json::Value| spec.message("c", "a", "ask", &body);
    refused(
        ask(json!(["x", "y"])),
        ErrorKind::Body,
        &["`ask`", "a string", "`Int`"],
    );
    refused(ask(json!([1.5, "y"])), ErrorKind::Body, &["floating-point"]);
    refused(
        ask(json!([1, "y", 3])),
        ErrorKind::Body,
        &["3 elements", "`Int * Tok`"],
    );
    refused(ask(json!([1])), ErrorKind::Body, &["fewer than two"]);
    refused(
        spec.message("c", "a", "aks", &()),
        ErrorKind::Argument,
        &["`aks`", "ask, say"],
    );
    refused(
        spec.message_from_bytes("c", "a", "ask", &[0x81]),
        ErrorKind::Body,
        &["`ask`"],
    );
    refused(
        spec.message_from_bytes("c", "a", "ask", &[0x07]),
        ErrorKind::Body,
        &["`ask`"],
    );

    let message = ask(json!([300, "y"])).unwrap();
    assert_eq!(
        spec.message_from_bytes("c", "a", "ask", message.body_bytes())
            .unwrap(),
        message
    );
    refused(message.body::<(u8, String)>(), ErrorKind::Body, &["300"]);
    refused(
        message.body::<(u16, String, u8)>(),
        ErrorKind::Body,
        &["length 2"],
    );
    refused(message.body::<Option<u8>>(), ErrorKind::Body, &["`Option`"]);
    refused(message.body::<Shape>(), ErrorKind::Body, &["`Shape`"]);

    let mut other = mirror("Int").start("a", Variant::jit()).unwrap();
    refused(other.deliver(&message), ErrorKind::Body, &["`ask`"]);
    let twice = mirror("(Int, Int) Map").message("c", "a", "ask", &[(1, 2), (1, 3)]);
    refused(twice, ErrorKind::Body, &["key 1"]);
}

#[test]
fn nesting_is_bounded_and_length_is_not() {
    let deep = (0..1_100).fold(Tree::Leaf(0), |tree, n| {
        Tree::Fork(Tree::Leaf(n).into(), tree.into())
    });
    let spec = mirror("Tree");
    refused(
        spec.message("c", "a", "ask", &deep),
        ErrorKind::Body,
        &["1000 levels"],
    );
    let bytes = [[0x09, 0x07, 0x08, 0x80].repeat(50_000), vec![0x08, 0x80]].concat();
    let message = spec.message_from_bytes("c", "a", "ask", &bytes).unwrap();
    refused(message.body::<Tree>(), ErrorKind::Body, &["1000 levels"]);

    let long: Vec<u32> = (0..200_000).collect();
    let message = mirror("Int List").message("c", "a", "ask", &long).unwrap();
    assert_eq!(message.body::<Vec<u32>>().unwrap(), long);
}

#[test]
fn a_program_without_types_takes_bodies_as_its_traces_spell_them() {
    let spec = Spec::loader("bare.ir")
        .text("bare.ir", r#"(bisim-ir 1) (main (base "m"))"#)
        .load()
        .unwrap();
    let message = spec.message("x", "y", "m", &(1, "two", ())).unwrap();
    assert_eq!(message.body_json(), r#"[1,"two",null]"#);
    assert_eq!(
        message.body::<(u8, String, ())>().unwrap(),
        (1, "two".to_owned(), ())
    );
    refused(
        spec.simulation().run(),
        ErrorKind::Load,
        &["no configuration"],
    );
}

#[test]
fn loading_reads_files_and_texts_alike() {
    let folder = Folder::new();
    folder.expect(0, "init aneris .");
    let from_files = Spec::load(folder.path("aneris.esh")).unwrap();
    let with_text = |loader: bisim::Loader, name: &str| {
        loader.text(
            name,
            format!("\u{feff}{}", folder.read(name).replace('\n', "\r\n")),
        )
    };
    let names = ["aneris.esh", "aneris.emlc", "paxos.esh", "two-thirds.esh"];
    let from_texts = names
        .into_iter()
        .fold(Spec::loader("aneris.esh"), with_text)
        .load()
        .unwrap();
    let state = |spec: &Spec| {
        spec.start("r1", Variant::tree())
            .unwrap()
            .snapshot()
            .unwrap()
    };
    assert_eq!(state(&from_files), state(&from_texts));
    assert_eq!(
        (from_texts.name(), Vec::from_iter(from_texts.externals())),
        ("aneris", vec!["client"])
    );

    refused(Spec::load("two-third"), ErrorKind::Load, &["`two-thirds`"]);
    refused(
        loader("", "missing").load(),
        ErrorKind::Load,
        &["own.esh:4", "missing"],
    );
    refused(
        Spec::loader("paxos").config(folder.path("none")).load(),
        ErrorKind::Load,
        &["none"],
    );
    refused(
        divider().max_depth(u32::MAX).load(),
        ErrorKind::Argument,
        &["depth"],
    );
    refused("jot".parse::<Variant>(), ErrorKind::Argument, &["`jot`"]);
    refused(
        from_files.start("r9", Variant::tree()),
        ErrorKind::Argument,
        &["`r9`", "r1, r2"],
    );
}

#[test]
fn a_fault_has_no_effect_and_a_limit_stops_the_replica() {
    let spec = divider().load().unwrap();
    let mut replica = spec.start("a", Panel::around(Variant::wasm())).unwrap();
    refused(
        replica.step("c", "ask", &0),
        ErrorKind::Fault,
        &["`ask`", "`a`"],
    );
    let said = spec.message("a", "c", "say", &(20, 1)).unwrap();
    refused(replica.deliver(&said), ErrorKind::Argument, &["for `c`"]);
    assert_eq!(
        replica.step("c", "ask", &5).unwrap(),
        [said.after(Duration::from_millis(5))]
    );
    assert_eq!(replica.take_divergences(), []);

    let looping = loader(
        "input ask : Int\nletrec spin n = if n = 0 then {} else spin n ;;",
        r"(\_. spin) o ask'base",
    );
    let mut replica = looping
        .max_work(10_000)
        .load()
        .unwrap()
        .start("a", Variant::jit())
        .unwrap();
    assert_eq!(replica.step("c", "ask", &0).unwrap(), []);
    refused(replica.step("c", "ask", &1), ErrorKind::Limit, &["work"]);
    refused(replica.step("c", "ask", &0), ErrorKind::Limit, &["stopped"]);
}

#[test]
fn a_snapshot_is_checked_before_it_is_used() {
    let spec = divider().load().unwrap();
    let mut replica = spec.start("a", Variant::jit()).unwrap();
    replica.step("c", "ask", &5).unwrap();
    let snapshot = replica.snapshot().unwrap();
    let bytes = snapshot.to_bytes();
    for length in 0..bytes.len() {
        refused(
            Snapshot::from_bytes(&bytes[..length]),
            ErrorKind::Snapshot,
            &[],
        );
        let mut changed = bytes.clone();
        changed[length] ^= 1;
        refused(Snapshot::from_bytes(&changed), ErrorKind::Snapshot, &[]);
    }
    refused(
        Spec::load("paxos")
            .unwrap()
            .restore(&snapshot, Variant::tree()),
        ErrorKind::Snapshot,
        &["not of `paxos`"],
    );
    refused(
        mirror("Int").restore(&snapshot, Variant::tree()),
        ErrorKind::Snapshot,
        &["not a state"],
    );

    let mut restored = spec
        .restore(
            &Snapshot::from_bytes(&bytes).unwrap(),
            Variant::wasm_winch(),
        )
        .unwrap();
    assert_eq!(
        restored.step("c", "ask", &4).unwrap()[0]
            .body::<(u8, u8)>()
            .unwrap(),
        (25, 2)
    );
}

fn asks(spec: &Spec, numbers: &[i32]) -> Vec<Message> {
    let ask = |(n, &x)| {
        spec.message("c", "a", "ask", &x)
            .unwrap()
            .after(Duration::from_secs(n))
    };
    (0..).zip(numbers).map(ask).collect()
}

#[test]
fn a_simulation_is_the_command_s_run() {
    let (spec, folder) = (Spec::load("paxos").unwrap(), Folder::new());
    folder.expect(0, "run paxos --seed 3 --duplicate 0.1 --drop 0.02 --crash r1@10 --steps 300 --trace run.jsonl");
    let alone = Assignment::default()
        .otherwise(Variant::tree())
        .witnesses([]);
    let simulation = spec
        .simulation()
        .seed(3)
        .duplicate(0.1)
        .drop(0.02)
        .crash("r1", 10)
        .max_steps(300);
    let run = simulation.clone().assignment(alone).run().unwrap();
    assert!(run.is_clean() && !run.outputs().is_empty());
    assert_eq!(run.trace().to_string(), folder.read("run.jsonl"));
    assert_eq!(
        spec.read_trace(folder.path("run.jsonl"))
            .unwrap()
            .to_string(),
        folder.read("run.jsonl")
    );

    refused(
        simulation.clone().drop(1.5).run(),
        ErrorKind::Argument,
        &["1.5"],
    );
    refused(
        simulation.clone().crash("client", 1).run(),
        ErrorKind::Argument,
        &["`client`"],
    );
    let stray = spec.message("client", "r7", "propose", &(1, "x")).unwrap();
    refused(
        simulation.inputs([stray]).run(),
        ErrorKind::Argument,
        &["`r7`"],
    );
}

#[test]
fn a_run_reports_faults_and_violated_properties() {
    let spec = divider().load().unwrap();
    let run = |numbers| {
        spec.simulation()
            .inputs(asks(&spec, numbers))
            .rotate(1)
            .run()
            .unwrap()
    };
    assert!(run(&[1, 2]).is_clean() && run(&[1, 2]).is_finished());
    let (faulty, long) = (run(&[1, 0]), run(&[1, 2, 4]));
    assert_eq!(
        (faulty.is_clean(), faulty.errors()[0].kind()),
        (false, ErrorKind::Fault)
    );
    assert_eq!(
        (long.is_clean(), long.violations()),
        (false, &["few".to_owned()][..])
    );
}

#[test]
fn comparisons_claim_only_what_they_showed() {
    let (spec, folder) = (divider().load().unwrap(), Folder::new());
    let variants = [Variant::tree(), Variant::jit()];
    let run = spec
        .simulation()
        .inputs(asks(&spec, &[1, 2]))
        .run()
        .unwrap();
    folder.write(
        "bent.jsonl",
        run.trace().to_string().replace("[50,2]", "[51,2]"),
    );
    let bent = spec.read_trace(folder.path("bent.jsonl")).unwrap();
    let found = spec.replay(&bent, &variants).unwrap();
    let places: Vec<_> = found
        .iter()
        .map(|one| (one.variant(), one.location(), one.step()))
        .collect();
    assert_eq!(places, variants.map(|variant| (variant, "a", 2)));
    assert_mentions(
        &found[0].to_string(),
        &["missing", "[51,2]", "extra", "[50,2]"],
    );
    refused(
        spec.measure(&bent, &variants, Duration::ZERO),
        ErrorKind::Argument,
        &["differs"],
    );
    refused(
        spec.replay(&bent, &[]),
        ErrorKind::Argument,
        &["no variant"],
    );

    let verdict = spec.diff(&asks(&spec, &[1]), &variants, 4).unwrap();
    assert!(
        matches!(verdict, Verdict::Bounded { depth: 4, .. }),
        "{verdict:?}"
    );
    refused(
        spec.diff(&[], &variants, 4),
        ErrorKind::Argument,
        &["a message"],
    );
}

#[test]
fn measurement_recommends_only_independent_panels() {
    let spec = divider().load().unwrap();
    let run = spec
        .simulation()
        .inputs(asks(&spec, &[1, 2]))
        .run()
        .unwrap();
    let timings = spec
        .measure(run.trace(), &Variant::all(), Duration::ZERO)
        .unwrap();
    let panel = spec.recommend(&timings).unwrap().panel(&spec, "a").unwrap();
    assert_eq!((panel.members().len(), panel.shared_stages()), (3, vec![]));
    assert!(spec.recommend(&timings[..12]).is_none());
}

#[test]
fn all_but_a_replica_can_cross_threads() {
    fn shareable<T: Send + Sync + Clone + Debug + 'static>() {}
    shareable::<(
        Spec,
        bisim::Loader,
        Message,
        Snapshot,
        Trace,
        Run,
        bisim::Simulation,
        bisim::Error,
        Verdict,
        Assignment,
    )>();
    let spec = divider().load().unwrap();
    let elsewhere = spec.clone();
    let snapshot = std::thread::spawn(move || elsewhere.start("a", Variant::jit())?.snapshot());
    let restored = spec.restore(&snapshot.join().unwrap().unwrap(), Variant::jit());
    assert_eq!(restored.unwrap().location(), "a");
}
