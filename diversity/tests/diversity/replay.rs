use bisim_diversity::{Verdict, replay};
use bisim_trace::Line;

use crate::support::*;

#[test]
fn variants_are_held_to_each_other_where_the_trace_is_silent() {
    let lines = [Line::from(message(1)), Line::from(message(7))];
    for (bug, is_state) in [
        (WRONG_AT_7, false),
        (FAULTS_AT_7, false),
        (DRIFTS_AT_7, true),
    ] {
        let builds = [
            summing("tree:list", bug),
            summing("tree", RIGHT),
            summing("tree:hash", RIGHT),
        ];
        let found = replay(&builds, &lines.each_ref()).unwrap().mismatches;
        assert!(
            found
                .iter()
                .all(|m| (m.index, m.variant) == (1, variant("tree:list")))
        );
        assert_eq!(matches!(found[0].found, Verdict::State(_)), is_state);
    }
}

#[test]
fn a_recorded_fault_must_happen_and_an_unrecorded_one_may() {
    let mismatches = |next, fault| {
        let line = Line {
            out: Some(Vec::new()),
            fault,
            ..Line::from(message(7))
        };
        replay(&[summing("tree", next)], &[&line])
            .unwrap()
            .mismatches
            .len()
    };
    assert_eq!(
        [None, Some(true), Some(false)].map(|fault| mismatches(FAULTS_AT_7, fault)),
        [0, 0, 1]
    );
    assert_eq!(mismatches(RIGHT, Some(true)), 1);
}
