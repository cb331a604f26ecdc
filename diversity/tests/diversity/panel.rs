use bisim_diversity::{Build, Builds, Crash, Incident, Panel, Recovery};
use bisim_ir::{Limit, Limits, Value};

use crate::support::*;

fn panel_of(builds: Vec<Build>) -> Panel {
    let (panel, started) = Panel::start("a".into(), builds);
    started.unwrap();
    panel
}

fn panel(nexts: [&str; 3]) -> Panel {
    panel_of(
        ["tree", "jit", "wasm-winch"]
            .into_iter()
            .zip(nexts)
            .map(|(name, next)| summing(name, next))
            .collect(),
    )
}

/// Whether the panel says that the sum is negative.
fn step(panel: &mut Panel, body: i64) -> Result<bool, Crash> {
    Ok(panel.step(message(body).event())?.unwrap()[0].body == Value::bool(true))
}

/// Each incident, as its kind and the engines that it names.
fn incidents(panel: &mut Panel) -> Vec<String> {
    let describe = |incident| match incident {
        Incident::Divergence(divergence) => {
            let names: Vec<_> = divergence
                .dissenters
                .iter()
                .map(|(variant, _)| variant.engine.name())
                .collect();
            format!("{} dissents", names.join(" "))
        }
        Incident::Abstention(variant, _) => format!("{} abstains", variant.engine.name()),
        Incident::Recovery(variant, Recovery::Restored) => {
            format!("{} restored", variant.engine.name())
        }
        Incident::Recovery(variant, Recovery::Left) => format!("{} left", variant.engine.name()),
    };
    panel.take_incidents().into_iter().map(describe).collect()
}

#[test]
fn a_dissenter_is_outvoted_named_and_restored() {
    for (bug, first) in [
        (WRONG_AT_7, "tree dissents"),
        (FAULTS_AT_7, "tree dissents"),
        (LOOPS_AT_7, "tree abstains"),
    ] {
        let mut panel = panel([bug, RIGHT, RIGHT]);
        assert_eq!(step(&mut panel, 7), Ok(false));
        assert_eq!(incidents(&mut panel), [first, "tree restored"]);
        assert_eq!(step(&mut panel, -7), Ok(false));
        assert_eq!(panel.audit(), Ok(Some(Value::inl(&Value::int(0)))));
        assert!(incidents(&mut panel).is_empty());
    }
}

#[test]
fn a_silent_difference_in_state_is_found_without_being_asked() {
    let mut panel = panel([RIGHT, DRIFTS_AT_7, RIGHT]);
    step(&mut panel, 7).unwrap();
    assert!(incidents(&mut panel).is_empty());
    (0..300).for_each(|_| assert_eq!(step(&mut panel, 1), Ok(false)));
    assert_eq!(incidents(&mut panel), ["jit dissents", "jit restored"]);
}

#[test]
fn a_majority_is_more_than_half_of_all_members() {
    assert_eq!(
        step(&mut panel([LOOPS_AT_7, LOOPS_AT_7, RIGHT]), 7),
        Err(Crash::Limit(Limit::Work))
    );
    let mut split = panel([LOOPS_AT_7, WRONG_AT_7, RIGHT]);
    assert_eq!(step(&mut split, 7), Err(Crash::NoMajority));
    assert_eq!(incidents(&mut split), ["jit wasm-winch dissents"]);
    assert_eq!(
        step(&mut panel_of(vec![summing("tree", LOOPS_AT_7)]), 7),
        Err(Crash::Limit(Limit::Work))
    );
}

#[test]
fn an_agreed_fault_is_no_divergence() {
    let mut panel = panel([FAULTS_AT_7, FAULTS_AT_7, LOOPS_AT_7]);
    assert!(
        panel
            .step(message(7).event())
            .unwrap()
            .unwrap_err()
            .contains("seven")
    );
    assert_eq!(incidents(&mut panel), ["wasm-winch abstains"]);
}

#[test]
fn without_a_snapshot_a_dissenter_leaves_and_still_counts() {
    let opaque = |name, next| summing_with(name, next, "(fn () sum)");
    let wrong_at_8 = WRONG_AT_7.replace('7', "8");
    let mut panel = panel_of(vec![
        opaque("tree", WRONG_AT_7),
        opaque("jit", &wrong_at_8),
        opaque("wasm-winch", RIGHT),
    ]);
    assert_eq!(step(&mut panel, 7), Ok(false));
    assert_eq!(incidents(&mut panel), ["tree dissents", "tree left"]);
    assert_eq!(panel.rotate(vec![summing("tree", RIGHT)]), Ok(false));
    assert!(!panel.has_state());
    assert_eq!(step(&mut panel, 1), Ok(false));
    assert_eq!(step(&mut panel, 8), Err(Crash::NoMajority));
}

#[test]
fn rotation_carries_the_state_to_other_code() {
    let mut panel = panel_of(vec![summing("tree", RIGHT)]);
    step(&mut panel, -5).unwrap();
    assert_eq!(
        panel.rotate(vec![summing("jit", "(sub sum body)")]),
        Ok(true)
    );
    assert_eq!(
        [step(&mut panel, -4), step(&mut panel, -1)],
        [Ok(true), Ok(false)]
    );
}

#[test]
fn outputs_are_compared_as_a_multiset() {
    let sending = |bodies: &[i64]| {
        let outputs = Value::list(
            bodies
                .iter()
                .map(|body| format!(r#"[0 @"a" "h" {body}]"#).parse::<Value>().unwrap()),
        );
        let text = format!(
            "(bisim-ir 1) (let id (fn (s) s)) (main (machine (fn (l) (inl 0)) (fn (l s f h b) '[(inl 0) {outputs}]) id id))"
        );
        Builds::new(text.parse().unwrap(), Limits::DEFAULT)
            .get(variant("tree"))
            .unwrap()
    };
    let agree = |a: &[i64], b: &[i64]| {
        panel_of(vec![sending(a), sending(b)])
            .step(message(0).event())
            .is_ok()
    };
    let many: Vec<_> = (0..40).collect();
    assert!(
        agree(&[1, 2, 1], &[2, 1, 1])
            && agree(&many, &many.iter().copied().rev().collect::<Vec<_>>())
    );
    assert!(
        !agree(&[1, 2, 1], &[2, 1, 2])
            && !agree(&[1], &[1, 1])
            && !agree(&[1, 1], &[1])
            && !agree(&[], &[1])
    );
    assert!(!agree(&many, &many[1..]));
}
