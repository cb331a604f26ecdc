//! `reduce` and `list_ind` compute the result for the tail at most once, and only if it is needed.

use bisim_ir::{Limits, Value};
use proptest::prelude::*;
use proptest::test_runner::{Config, TestRng, TestRunner};

use super::{assert_facts, evaluate, evaluate_within, link, start, step};

#[test]
fn a_known_function_stops_the_fold_early() {
    assert_facts(
        r"let finds wanted x later = 6 / x = wanted or later ;; let finds_three = finds 3 ;; let fold = reduce ;;
          let some test = reduce (\x.\later. test x or later) false ;; let list = [1; 2; 0] ;;
          let by (f : Int -> Int -> Bool) x later = f x 6 or later ;;",
        r"
        reduce (finds 3) false list & reduce finds_three false list & fold (finds 6) false list
        some (\x. 6 / x = 3) list & reduce (by (\x.\n. n / x = 3)) false list
        (let wanted = 3 in let local x later = 6 / x = wanted or later in reduce local false list)
        reduce (\x.\r. if x = 2 then [] else 6 / x . r) [] list = [6]
        list_ind list ([], []) (\x.\rest.\(taken, left). if x = 2 then ([], rest) else (6 / x . taken, left)) = ([6], [0])
        reduce (\x.\r. 6 / x) 0 list = 6
        reduce (\x.\r. if x = 2 then 7 else reduce (\y.\s. if y = 0 then r else 1 + s) 0 [6 / x; 0]) 0 list = 8
        ",
    );
}

#[test]
fn an_unknown_function_gets_the_result_whether_it_needs_it_or_not() {
    let declarations = "let fold f = reduce f false ;;";
    assert!(
        evaluate(declarations, r"fold (\x.\r. 6 / x = 6 or r) [1; 0]")
            .ends_with("division by zero")
    );
}

#[test]
fn a_result_needed_outside_tail_position_counts_against_the_depth_limit() {
    let expression = r"reduce (\x.\r. if x < 0 then 0 else 1 + r) 0 (from-upto 0 1000)";
    assert_eq!(evaluate("", expression), "1000");
    assert_eq!(
        evaluate_within(
            "",
            expression,
            Limits {
                depth: 100,
                ..Limits::DEFAULT
            }
        ),
        "reached the depth limit"
    );
}

/// The body of a function of the element `x` and the result `r`.
#[derive(Clone, Debug)]
enum Body {
    /// Faults if `x` is 0.
    Element,
    Result,
    Number(i64),
    Sum(Box<[Body; 2]>),
    /// Binds the first, and adds it to the second.
    Let(Box<[Body; 2]>),
    /// Tests whether the first is even, in one of several ways.
    Choice(u8, Box<[Body; 3]>),
}

impl Body {
    fn any() -> impl Strategy<Value = Self> {
        let leaf = prop_oneof![2 => Just(Self::Element), 2 => Just(Self::Result), 1 => (0..2_i64).prop_map(Self::Number)];
        leaf.prop_recursive(4, 24, 3, |inner| {
            let two = || [inner.clone(), inner.clone()].prop_map(Box::new);
            let guarded = (0..3_u8, inner.clone(), inner.clone()).prop_map(|(way, a, b)| Self::Choice(way, [Self::Element, a, b].into()));
            let choice = (0..3_u8, [inner.clone(), inner.clone(), inner.clone()]).prop_map(|(way, parts)| Self::Choice(way, parts.into()));
            prop_oneof![1 => two().prop_map(Self::Sum), 1 => two().prop_map(Self::Let), 3 => guarded, 2 => choice]
        })
    }

    fn text(&self) -> String {
        match self {
            Self::Element => "(12 / x)".into(),
            Self::Result => "r".into(),
            Self::Number(number) => number.to_string(),
            Self::Sum(parts) => format!("(modulus ({} + {}) 97)", parts[0].text(), parts[1].text()),
            Self::Let(parts) => format!(
                "(let v = {} in modulus (v + {}) 97)",
                parts[0].text(),
                parts[1].text()
            ),
            Self::Choice(way, parts) => {
                let [subject, even, odd] = parts.each_ref().map(Self::text);
                match way {
                    0 => format!("(if modulus {subject} 2 = 0 then {even} else {odd})"),
                    1 => format!("(case modulus {subject} 2 of 0 => {even} of 1 => {odd})"),
                    _ => format!(
                        "(letrec half n = if n < 2 then n else half (n - 2) in if half {subject} = 0 then {even} else {odd})"
                    ),
                }
            }
        }
    }

    /// The lazy fold over `list`, or `None` for a fault.
    fn fold(&self, list: &[i64]) -> Option<i64> {
        let Some((&x, rest)) = list.split_first() else {
            return Some(1);
        };
        self.value(x, &std::cell::LazyCell::new(|| self.fold(rest)))
    }

    fn value(&self, x: i64, result: &impl std::ops::Deref<Target = Option<i64>>) -> Option<i64> {
        match self {
            Self::Element => 12_i64.checked_div(x),
            Self::Result => **result,
            Self::Number(number) => Some(*number),
            Self::Sum(parts) | Self::Let(parts) => {
                Some((parts[0].value(x, result)? + parts[1].value(x, result)?) % 97)
            }
            Self::Choice(_, parts) => {
                parts[1 + (parts[0].value(x, result)? % 2) as usize].value(x, result)
            }
        }
    }
}

/// A result computed without need would fault at a 0, and one computed twice would take exponential time.
#[test]
fn folds_agree_with_lazy_evaluation() {
    let config = Config {
        cases: 150,
        failure_persistence: None,
        ..Config::default()
    };
    let rng = TestRng::deterministic_rng(config.rng_algorithm);
    let lists = prop::collection::vec(
        prop::collection::vec(prop::sample::select(vec![0, 2, 3, 4, 12]), 0..5),
        20,
    );
    let result =
        TestRunner::new_with_rng(config, rng).run(&(Body::any(), lists), |(body, lists)| {
            let text = format!(
                "import reduce modulus input ask : Int List output answer : Int
             main (\\here.\\list. {{answer'send here (reduce (\\x.\\r. {}) 1 list)}}) o ask'base",
                body.text()
            );
            let mut process = start(
                &link(&text, "").unwrap(),
                "here",
                Limits {
                    work: 1_000_000,
                    ..Limits::DEFAULT
                },
            )
            .unwrap();
            for list in lists.into_iter().chain([vec![2; 60], vec![4; 60]]) {
                let message = Value::list(list.iter().copied().map(Value::int));
                let found = match step(&mut *process, "there", "ask", &message) {
                    Ok(outputs) => outputs[0].body.to_string(),
                    Err(stop) => stop.to_string(),
                };
                match body.fold(&list) {
                    Some(expected) => prop_assert_eq!(
                        found,
                        expected.to_string(),
                        "{} on {:?}",
                        body.text(),
                        list
                    ),
                    None => prop_assert!(found.ends_with("division by zero"), "{found}"),
                }
            }
            Ok(())
        });
    result.unwrap();
}
