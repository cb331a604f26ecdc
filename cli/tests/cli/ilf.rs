//! The inductive logical form, against runs.

use std::collections::{BTreeSet, HashMap};

use bisim_diversity::fuzz::{CONFIG, Case};
use bisim_diversity::{Builds, Engine};
use bisim_eventml::{Config, NoIncludes, Source, Spec};
use bisim_ir::{Limits, Output, text};
use bisim_logic::Ilf;

use crate::support::{Folder, assert_mentions, conformance_cases, full_run};

#[test]
fn the_formulas_of_two_thirds() {
    insta::assert_snapshot!(Folder::new().expect(0, "emit ilf two-thirds").stdout);
}

#[test]
fn they_agree_with_the_conformance_traces() {
    let folder = Folder::with_all("conformance");
    for name in conformance_cases() {
        let done = folder.expect(0, &format!("emit ilf {name}.esh --check {name}.jsonl"));
        let lines = folder.read(&format!("{name}.jsonl")).lines().count();
        assert_mentions(&done.stderr, &[&format!("agreed on {lines} event")]);
    }
}

#[test]
fn they_agree_with_runs_of_the_built_ins() {
    let folder = Folder::new();
    for name in bisim_protocols::ALL.iter().map(|protocol| protocol.name) {
        let how = "--variant tree --no-panel --seed 1 --duplicate 0.1 --steps 400";
        folder.expect(0, &format!("run {name} {how} --trace t.jsonl"));
        let done = folder.expect(0, &format!("emit ilf {name} --check t.jsonl"));
        assert_mentions(&done.stderr, &["agreed on"]);
    }
}

#[test]
fn a_message_too_many_or_too_few_is_found() {
    let folder = Folder::new();
    folder.expect(
        0,
        "run two-thirds --variant tree --no-panel --seed 1 --steps 1 --trace t.jsonl",
    );
    let line: serde_json::Value = serde_json::from_str(&folder.read("t.jsonl")).unwrap();
    let (mut more, mut fewer) = (line.clone(), line);
    let mut extra = fewer["out"].as_array_mut().unwrap().pop().unwrap();
    extra["to"] = "client".into();
    more["out"].as_array_mut().unwrap().push(extra);
    for (line, said) in [
        (more, "its formula is false"),
        (fewer, "its formula is true"),
    ] {
        folder.write("t.jsonl", line.to_string());
        let done = folder.expect(1, "emit ilf two-thirds --check t.jsonl");
        assert_mentions(&done.stderr, &["At line 1", said]);
    }
}

#[test]
fn they_need_a_main_but_no_configuration() {
    let folder = Folder::new();
    let text = "parameter peer : Loc input ping : Int output pong : Int\n";
    folder.write("p.esh", text);
    assert_mentions(&folder.expect(2, "emit ilf p.esh").stderr, &["no `main`"]);
    folder.write(
        "p.esh",
        format!("{text}main (\\_. \\n. {{pong'send peer (n + 1)}}) o ping'base"),
    );
    let done = folder.expect(0, "emit ilf p.esh");
    assert_mentions(
        &done.stdout,
        &["sends pong (n + 1) to peer", "e receives ping n"],
    );
}

/// Some random programs never end.
const TIGHT: Limits = Limits {
    work: 20_000,
    depth: 2000,
    memory: 8 << 20,
};

#[test]
fn they_agree_with_random_programs() {
    let programs = full_run().unwrap_or(150);
    let config = Config::parse(Source::new("random.emlc", CONFIG)).unwrap();
    let (mut agreed, mut undecided, mut sent) = (0, 0, 0);
    for case in (0..programs).map(|number| Case::random(1, number)) {
        let source = case.source().unwrap();
        if text::is_ir_text(&source) {
            continue;
        }
        let spec = Spec::check(Source::new("random.esh", &*source), &NoIncludes).unwrap();
        let Ok(program) = spec.link(&config) else {
            continue;
        };
        let builds = Builds::new(program, TIGHT);
        let Ok(build) = builds.get(Engine::Tree.into()) else {
            continue;
        };
        let (formulas, configured) = (Ilf::new(&spec).unwrap(), spec.configure(&config).unwrap());
        let (shown, mut locations) = (formulas.to_string(), HashMap::new());
        for message in case.messages.iter().take(30) {
            let (process, reading) = locations.entry(&message.at).or_insert_with(|| {
                (
                    build.executable.start(&message.at),
                    formulas.at(&configured, &message.at, 100_000),
                )
            });
            let (Ok(process), mut bytes) = (process, Vec::new()) else {
                continue;
            };
            if process.step(message.event(), &mut bytes).is_err() {
                continue;
            }
            let outputs = BTreeSet::from_iter(Output::read_sorted(&bytes).unwrap());
            // Like the oracle, a formula may meet a fault in a class that has halted, or its limit.
            match reading.extend(message.event()) {
                Ok(claimed) => assert_eq!(claimed, outputs, "{source}\n{shown}"),
                Err(why) => {
                    let is_unbound = why.to_string().contains("before it has a value");
                    assert!(!is_unbound, "{source}\n{shown}");
                    undecided += 1;
                    break;
                }
            }
            (agreed, sent) = (agreed + 1, sent + outputs.len());
        }
    }
    println!("{agreed} events agreed, with {sent} messages; {undecided} programs were left");
    assert!(sent > programs as usize && undecided < programs / 10);
}
