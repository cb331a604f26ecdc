use std::collections::BTreeSet;

use bisim_benches::baseline::Baseline;
use bisim_benches::workload::{self, Dialect};
use bisim_ir::Value;
use bisim_sim::{Probability, Scenario};
use bisim_trace::Line;

#[test]
fn each_baseline_reproduces_its_spec_on_every_header() {
    for (name, baseline) in [
        ("two-thirds", Baseline::two_thirds()),
        ("paxos", Baseline::paxos()),
    ] {
        let system = workload::built_in(name);
        let mut headers = BTreeSet::new();
        for seed in 0..10 {
            let scenario = Scenario {
                seed,
                duplicate: Probability::new(0.1).unwrap(),
                drop: Probability::new(0.05 * (seed % 3) as f64).unwrap(),
                crashes: vec![("r1".into(), 100 + 400 * seed)],
                ..workload::proposals(&system, if seed == 0 { 140 } else { 20 })
            };
            let mut lines = workload::trace(&system, &scenario);
            assert_eq!(
                baseline.first_mismatch(&lines),
                Ok(None),
                "{name}, seed {seed}"
            );
            headers.extend(
                lines
                    .iter()
                    .flat_map(|line| line.out.iter().flatten())
                    .map(|output| output.header.clone()),
            );

            let index = lines
                .iter()
                .position(|line| line.out.as_ref().is_some_and(|out| !out.is_empty()))
                .unwrap();
            lines[index].out.as_mut().unwrap()[0].body = Value::unit();
            assert_eq!(baseline.first_mismatch(&lines), Ok(Some(index)));
        }
        assert_eq!(
            headers.len() + 1,
            system.schema.table().unwrap().headers.len(),
            "{headers:?}"
        );
    }
}

#[test]
fn the_original_baseline_decides_a_unanimous_slot() {
    let replicas = ["a", "b", "c", "d"];
    let staged = workload::open_slots(Dialect::Original, &replicas, 1);
    let vote = |to: &str| format!(r#"[0 @"{to}" "rsc4 vote" [[1 0] "red" unit] @"a"]"#);
    let outputs = [
        replicas.map(vote).to_vec(),
        vec![],
        vec![],
        vec![r#"[0 @"a" "rsc4 decided" 1 "red" unit]"#.to_owned()],
        vec![r#"[0 @"user" "notify" 1 "red" unit]"#.to_owned()],
    ];
    let output = |text: String| {
        bisim_ir::Output::from_value(text.parse::<Value>().unwrap().as_ref()).unwrap()
    };
    let messages = staged.warm_up.into_iter().chain(staged.timed);
    let lines: Vec<_> = messages
        .zip(outputs)
        .map(|(message, out)| Line {
            out: Some(out.into_iter().map(output).collect()),
            ..message.into()
        })
        .collect();
    assert_eq!(
        Baseline::original_two_thirds(&replicas, &["user"]).first_mismatch(&lines),
        Ok(None)
    );
}
