//! The Logic of Events oracle, against recorded traces and against the compiler.

use std::fs;

use bisim_diversity::Engine;
use bisim_eventml::{Config, NoIncludes, Source, Spec};
use bisim_ir::{Event, Limits, Output, Value};
use bisim_logic::{History, Oracle, Silence};
use bisim_system::{Origin, System};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::support::{Folder, assert_mentions, conformance_cases, fixture};

/// Replays a trace that has no faults. The oracle must confirm every line.
#[track_caller]
fn confirm(folder: &Folder, spec: &str, trace: &str) {
    let report = folder.json(0, &format!("replay {spec} {trace} --variant tree --oracle"));
    let lines = folder.read(trace).lines().count();
    assert_eq!(
        report["oracle"],
        json!({"agreed": lines, "objections": []}),
        "{spec}"
    );
}

#[test]
fn it_agrees_with_the_conformance_traces() {
    let folder = Folder::with_all("conformance");
    for name in conformance_cases() {
        confirm(&folder, &format!("{name}.esh"), &format!("{name}.jsonl"));
    }
}

#[test]
fn it_agrees_with_runs_of_the_built_ins() {
    let folder = Folder::new();
    for name in bisim_protocols::ALL.iter().map(|protocol| protocol.name) {
        folder.expect(
            0,
            &format!("run {name} --variant tree --seed 1 --duplicate 0.1 --trace t.jsonl"),
        );
        confirm(&folder, name, "t.jsonl");
    }
}

fn event<'a>(header: &'a str, body: &'a Value) -> Event<'a> {
    Event {
        sender: "peer",
        header,
        body: body.as_ref(),
    }
}

/// Gives the oracle and the compiled fixture the same random histories.
fn compare(spec: &str, message: fn(&mut ChaCha8Rng) -> (&'static str, Value)) -> System {
    let origin = Origin {
        config: Some(fixture("specs/one.emlc")),
        ..fixture(spec).into()
    };
    let system = System::load(origin, Limits::DEFAULT).unwrap();
    let oracle = Oracle::new(
        system.spec.as_ref().unwrap(),
        system.config.as_ref().unwrap(),
    )
    .unwrap();
    let build = system.builds.get(Engine::Tree.into()).unwrap();
    for seed in 0..20 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (mut process, mut history) = (build.executable.start("n1").unwrap(), oracle.at("n1"));
        for step in 0..12 {
            let ((header, body), mut bytes) = (message(&mut rng), Vec::new());
            process.step(event(header, &body), &mut bytes).unwrap();
            let compiled = Output::read_sorted(&bytes).unwrap();
            assert!(!compiled.is_empty());
            assert_eq!(
                history.extend(event(header, &body)),
                Ok(compiled),
                "seed {seed}, step {step}: {body}"
            );
        }
    }
    system
}

fn number(rng: &mut ChaCha8Rng) -> Value {
    Value::int(rng.random_range(-2..6))
}

#[test]
fn it_agrees_with_the_compiler_on_every_combinator() {
    compare("specs/combinators.esh", |rng| {
        match rng.random_range(0..5) {
            0 => ("other", Value::unit()),
            1 | 2 => ("a", number(rng)),
            _ => (
                "b",
                Value::pair(&number(rng), &Value::list([Value::tok("word")])),
            ),
        }
    });
}

#[test]
fn it_agrees_with_the_compiler_on_the_whole_library() {
    let system = compare("specs/library.esh", |rng| {
        let [xs, ys] =
            [7, 3].map(|most| Value::list((0..rng.random_range(0..most)).map(|_| number(rng))));
        ("go", Value::pairs([number(rng), xs], &ys))
    });
    let spec = system.spec.unwrap();
    let text = ["library", "combinators"]
        .map(|name| fs::read_to_string(fixture(&format!("specs/{name}.esh"))).unwrap())
        .concat();
    for definition in spec
        .definitions()
        .iter()
        .filter(|definition| definition.in_library)
    {
        let (name, ty) = (&*definition.name, spec.types().display(definition.ty));
        let says_nothing = ty.ends_with("Prop") || ty.ends_with("Deq");
        assert!(
            says_nothing
                || name.ends_with('\'')
                || text.split_whitespace().any(|word| word == name),
            "the oracle's `{name}` is not tested"
        );
    }
}

/// Runs `test` on the empty history of a program that replies with the `Int`s of `class`.
fn with_history(definitions: &str, class: &str, test: impl FnOnce(&mut History<'_>)) {
    let text = format!(
        "import reduce from-upto length
         input a : Int
         output r : Int
         {definitions}
         main (\\here. \\n. {{r'send here n}}) o ({class})"
    );
    let spec = Spec::check(Source::new("test.esh", text), &NoIncludes).unwrap();
    test(&mut Oracle::new(&spec, &Config::default()).unwrap().at("here"));
}

fn replies(history: &mut History<'_>, input: i64) -> Result<String, Silence> {
    let outputs = history.extend(event("a", &Value::int(input)))?;
    Ok(outputs
        .iter()
        .map(|output| output.body.to_string())
        .collect::<Vec<_>>()
        .join(" "))
}

#[test]
fn an_event_without_an_answer_is_taken_back() {
    let class = r"(a'base >>= (\n. State(\_. n, \_. \x. \s. s + 1, a'base))) || ((\_. \n. {6 / n}) o a'base)";
    with_history("", class, |history| {
        assert_eq!(replies(history, 1).unwrap(), "2 6");
        assert!(matches!(replies(history, 0), Err(Silence::Fault(_))));
        assert_eq!(replies(history, 6).unwrap(), "1 3 7");
    });
}

#[test]
fn what_has_no_end_reaches_a_limit() {
    for (definitions, class) in [
        ("letrec f n = f (n + 1) ;;", r"Output(\_. {f 0})"),
        ("letrec f n = 1 + f n ;;", r"Output(\_. {f 0})"),
        ("letrec f n = f (n * n) ;;", r"Output(\_. {f 3})"),
        (r"letrec C n = a'base >>= C ;;", "C 0"),
        ("", r"Output(\_. {length (from-upto 0 1000000000000)})"),
        (
            "data T = Leaf of Unit | Node of T * T
             letrec tree n = if n = 0 then Leaf () else let t = tree (n - 1) in Node (t, t) ;;",
            r"Output(\_. {if tree 80 = tree 80 then 1 else 0})",
        ),
    ] {
        with_history(definitions, class, |history| {
            assert_eq!(replies(history, 1), Err(Silence::Limit), "{class}")
        });
    }
}

#[test]
fn long_lists_and_chains_of_closures_need_no_stack() {
    let chain = r"letrec chain n f = if n = 0 then f else chain (n - 1) (\x. f (x + 1)) ;;";
    let class = r"Output(\_. {length (from-upto 0 200000); chain 50000 (\x. x) 0; reduce (op +) 0 (from-upto 0 5000)})";
    with_history(chain, class, |history| {
        assert_eq!(replies(history, 1).unwrap(), "50000 200000 12497500")
    });
}

#[test]
fn replay_names_the_line_that_the_oracle_cannot_confirm() {
    let folder = Folder::with(&[
        "conformance/int_division.esh",
        "conformance/int_division.emlc",
    ]);
    let replay = "replay int_division.esh t.jsonl --variant tree --oracle";
    let line = |rest: &str| format!(r#"{{"at":"n1","header":"go",{rest}}}"#);
    folder.write(
        "t.jsonl",
        line(r#""body":[1,0],"fault":true"#) + "\n" + &line(r#""body":[4,2],"out":[]"#),
    );
    assert_mentions(
        &folder.expect(1, replay).stdout,
        &["line 2, at n1: the oracle differed", "extra"],
    );
    let objection = &folder.json(1, replay)["oracle"]["objections"][0];
    assert_eq!(objection["found"]["out"][0]["body"], json!([2, 0, -4]));
    folder.write("t.jsonl", line(r#""body":[1,0]"#));
    assert_mentions(
        &folder.expect(3, replay).stdout,
        &["line 1", "division by zero"],
    );
}

#[test]
fn formulas_need_eventml_but_no_configuration() {
    let folder = Folder::with(&["specs/combinators.esh"]);
    insta::assert_snapshot!(folder.expect(0, "emit loe combinators.esh").stdout);
    folder.write("p.ir", r#"(bisim-ir 1) (main (base "a"))"#);
    assert_mentions(
        &folder.expect(2, "emit loe p.ir").stderr,
        &["not written in EventML"],
    );
}
