use bisim_diversity::{Choices, Engine, Variant, Verdict};
use bisim_ir::{Limits, Process, Value};
use bisim_sim::{Recording, Scenario, simulate};
use bisim_system::System;
use bisim_trace::Line;

fn follow(process: &mut dyn Process, lines: &[&Line], what: &str) {
    for line in lines {
        let mut buffer = Vec::new();
        let result = process.step(line.message.event(), &mut buffer);
        let verdict = Verdict::of_step(&result, &buffer, false).unwrap();
        assert_eq!(Some(verdict.outputs()), line.out.as_deref(), "{what}");
    }
}

#[test]
fn a_snapshot_from_any_variant_restores_on_any_other() {
    let system = System::load("two-thirds", Limits::DEFAULT).unwrap();
    let scenario = Scenario {
        choices: Choices::alone(Engine::Tree.into()),
        ..system.scenario(None).unwrap()
    };
    let mut recording = Recording::default();
    simulate(&system.builds, &scenario, &mut recording).unwrap();
    let lines: Vec<_> = recording
        .lines
        .iter()
        .filter(|line| &*line.message.at == "r1")
        .collect();
    let (before, after) = lines.split_at(lines.len() / 3);
    assert!(after.iter().any(|line| {
        line.out
            .as_ref()
            .unwrap()
            .iter()
            .any(|out| &*out.header == "notify")
    }));

    let builds = system.builds.get_all(&Variant::all()).unwrap();
    for giver in &builds {
        let mut process = giver.executable.start("r1").unwrap();
        follow(&mut *process, before, &giver.variant.to_string());
        let snapshot = Value::from_bytes(&process.snapshot().unwrap()).unwrap();
        for taker in &builds {
            let mut restored = taker.executable.restore("r1", snapshot.as_ref()).unwrap();
            follow(
                &mut *restored,
                after,
                &format!("from {} to {}", giver.variant, taker.variant),
            );
        }
    }
}
