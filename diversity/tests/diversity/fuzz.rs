use std::collections::BTreeSet;

use bisim_diversity::fuzz::{Case, Census, Finding, Subject, Tally, Traffic, shrink};
use bisim_diversity::{Builds, Engine, Level, Variant};
use bisim_ir::{Containers, Limits, Program, Value};
use bisim_trace::Schema;

use crate::support::variant;

const LIMITS: Limits = Limits {
    work: 20_000,
    depth: 1000,
    memory: 4 << 20,
};

fn subject(case: &Case) -> Subject {
    let source = case.source().unwrap();
    Subject::of_source(&source, LIMITS).unwrap_or_else(|error| panic!("{error}\n{source}"))
}

#[test]
fn random_programs_are_valid_and_do_something() {
    let variants = ["tree:hash", "tree:list:O2"].map(variant);
    let (mut tally, mut census) = (Tally::default(), Census::default());
    for number in 0..60 {
        let case = Case::random(1, number);
        let trial = subject(&case).trial(&case.messages, &variants, case.stress);
        assert!(trial.finding.is_none(), "{number}: {:?}", trial.finding);
        tally += trial.tally;
        census += Census::of(&case, LIMITS, number);
    }
    assert!(tally.with_output > tally.steps / 5, "{tally:?}");
    assert!(tally.judged > tally.steps / 4, "{tally:?}");
    assert!((1..tally.steps / 4).contains(&tally.faulted), "{tally:?}");
    assert!(tally.snapshots_moved > 100, "{tally:?}");
    let probed: u64 = census.0.values().map(|usage| usage.probed).sum();
    let ran: u64 = census.0.values().map(|usage| usage.ran).sum();
    assert!((probed / 3..probed).contains(&ran), "{ran} of {probed}");
}

#[test]
fn each_case_covers_every_choice_and_a_seed_reaches_every_variant() {
    let mut reached = BTreeSet::new();
    for number in 0..60 {
        let variants = Case::random(2, number).variants;
        let has = |test: &dyn Fn(&Variant) -> bool| variants.iter().any(test);
        assert!(Engine::ALL.iter().all(|&e| has(&|v| v.engine == e)));
        assert!(Containers::ALL.iter().all(|&c| has(&|v| v.containers == c)));
        assert!(Level::ALL.iter().all(|&l| has(&|v| v.level == l)));
        reached.extend(variants.iter().map(|&v| Variant { seed: 0, ..v }));
    }
    assert_eq!(reached.len(), 24);
}

#[test]
fn a_failing_case_shrinks_to_a_few_valid_lines() {
    let variants = ["tree", "jit:O0"].map(variant);
    let mut fails = |case: &Case| {
        let mut subject = subject(case);
        subject.sabotage = Some(Engine::Jit);
        let trial = subject.trial(&case.messages, &variants, case.stress);
        matches!(trial.finding, Some(Finding::Difference(_)))
    };
    let mut cases = (0..).map(|number| Case::random(3, number));
    let large = |case: &Case| case.source().unwrap().lines().count() > 20;
    let case = cases.find(|case| large(case) && fails(case)).unwrap();
    let schema = case.schema().unwrap();
    let small = shrink(case, &schema, 1000, &mut fails);
    let source = small.source().unwrap();
    assert!(fails(&small) && source.lines().count() <= 5, "{source}");
    assert_eq!(small.messages.len(), 1);
}

#[test]
fn a_protocol_gets_its_own_outputs_back() {
    let program: Program = r#"(bisim-ir 1)
        (headers (input "start" unit) (internal "count" int))
        (let send (fn (here n) (bag-add '(bag) (pair 0 (pair here (pair "count" n))))))
        (main (par
          (compose (fn (here nothing) (call send here 1000)) (base "start"))
          (compose (fn (here n) (call send here (add n 1))) (base "count"))))"#
        .parse()
        .unwrap();
    let traffic = Traffic {
        schema: Schema::new(program.headers.clone(), []),
        replicas: vec!["a".into()],
        locations: vec!["a".into()],
        examples: Vec::new(),
        steps: 300,
    };
    let guide = Builds::new(program, LIMITS).get(variant("tree")).unwrap();
    let run = |number| traffic.case(&*guide.executable, 4, number).messages;
    assert_eq!(run(0), run(0));
    let deep = Value::int(1010);
    assert!((0..5).flat_map(run).any(|message| message.body == deep));
}
