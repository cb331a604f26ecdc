//! A damaged specification is refused at a place, or keeps the promise that it is typed.

use bisim_ir::{Limits, Stop};
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::manual::{blocks, tutorial_config};
use super::{check, start, step};

#[test]
fn damage_never_causes_a_panic_or_an_operand_of_the_wrong_kind() {
    let (text, config) = (blocks("eventml"), tutorial_config());
    let words: Vec<_> = text
        .split_inclusive([' ', '\n', '(', ')', '{', '}', ',', '.'])
        .collect();
    let events = [
        ("begin", "[1 3]"),
        ("commit prepare", "[1 3]"),
        ("commit vote", "[1 true]"),
        ("commit expired", "1"),
    ];
    let mut rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let (mut refused, mut ran) = (0, 0);
    for _ in 0..400 {
        let mut damaged = words.clone();
        let [at, other] = [(); 2].map(|()| rng.random_range(0..words.len()));
        match rng.random_range(0..3) {
            0 => damaged[at] = "",
            1 => damaged[at] = words[other],
            _ => damaged.swap(at, other),
        }
        let damaged = damaged.concat();
        let program = match check(&damaged).and_then(|spec| spec.link(&config)) {
            Ok(program) => program,
            Err(error) => {
                assert!(
                    error
                        .diagnostics()
                        .iter()
                        .all(|diagnostic| !diagnostic.labels.is_empty()),
                    "{error}"
                );
                refused += 1;
                continue;
            }
        };
        let table = program.headers.as_ref().unwrap();
        for location in ["c", "w1"] {
            let mut process = start(&program, location, Limits::DEFAULT).unwrap();
            for (header, body) in
                events.map(|(header, body)| (header, body.parse::<bisim_ir::Value>().unwrap()))
            {
                if table
                    .body_type(header)
                    .is_some_and(|ty| table.check(ty, body.as_ref()).is_ok())
                    && let Err(stop) = step(&mut *process, "w1", header, &body)
                {
                    assert!(
                        matches!(&stop, Stop::Fault(reason) if reason.starts_with("test.esh:")),
                        "{stop} in {damaged}"
                    );
                }
            }
        }
        ran += 1;
    }
    assert!(refused > 100 && ran > 20, "{refused} refused, {ran} ran");
}
