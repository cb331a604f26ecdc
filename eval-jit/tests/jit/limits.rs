//! Work, depth and memory.

use std::thread;

use bisim_ir::{Limit, Limits, Options, Stop, Value};

use crate::support::{Replier, limited, stateful, stateless};

const COUNT: &str = "(rec (count (n) (if (eq n 0) 0 (add 1 (call count (sub n 1))))))";
const DEFAULT: Limits = Limits::DEFAULT;

#[test]
fn recursion_reaches_the_depth_limit_on_any_thread() {
    for stack in [64 << 10, 1 << 20] {
        let test = || {
            let mut replier = Replier::new(&stateless(COUNT, "(call count x)"), Options::default());
            assert_eq!(replier.ask(199_990), Ok(Value::int(199_990)));
            assert_eq!(replier.ask(230_000), Err(Stop::Limit(Limit::Depth)));
            assert_eq!(replier.ask(-1), Err(Stop::Limit(Limit::Depth)));
            assert_eq!(replier.ask(3), Ok(Value::int(3)));
        };
        let thread = thread::Builder::new().stack_size(stack).spawn(test);
        thread.unwrap().join().unwrap();
    }
}

#[test]
fn the_depth_limit_counts_calls_whatever_their_frames() {
    let bindings: String = (0..100).map(|i| format!("(v{i} (add n {i}))")).collect();
    let sum = (0..100).fold("r".to_owned(), |sum, i| format!("(sub v{i} {sum})"));
    let large = format!(
        "(rec (count (n) (if (eq n 0) 0 (let ({bindings} (r (call count (sub n 1)))) {sum}))))"
    );
    for (globals, depths) in [(COUNT, [100, 2_000_000]), (&large, [100, 30_000])] {
        for depth in depths {
            let options = limited(DEFAULT.work, depth, DEFAULT.memory);
            let mut replier = Replier::new(&stateless(globals, "(call count x)"), options);
            let depth = i64::from(depth);
            assert!(replier.ask(depth - 1).is_ok());
            assert_eq!(replier.ask(2 * depth), Err(Stop::Limit(Limit::Depth)));
        }
    }
}

#[test]
fn the_work_limit_counts_rounds_and_calls() {
    let globals = "(rec (ping (n) (if (eq n 0) 0 (call pong (sub n 1)))) (pong (n) (call ping n)))";
    for (expr, work_per_round) in [
        (
            "(join (k n) (jump k x) (if (eq n 0) 0 (jump k (sub n 1))))",
            1,
        ),
        ("(call ping x)", 2),
    ] {
        for work in [1_000, 1_000_000] {
            let options = limited(work as u64, DEFAULT.depth, DEFAULT.memory);
            let mut replier = Replier::new(&stateless(globals, expr), options);
            let rounds = work / work_per_round;
            assert_eq!(replier.ask(rounds * 11 / 10), Err(Stop::Limit(Limit::Work)));
            assert_eq!(replier.ask(rounds * 9 / 10), Ok(Value::int(0)));
        }
    }
}

#[test]
fn a_step_past_the_memory_limit_has_no_effect() {
    for grow in ["(pair n v)", "(map-put v n n)"] {
        let step = format!("(let ((m (call repeat x (fn (n v) {grow}) '(map)))) (pair x state))");
        let options = limited(u64::MAX, DEFAULT.depth, 1 << 20);
        let mut replier = Replier::new(&stateful("", "0", &step), options);
        assert_eq!(replier.ask(100), Ok(Value::int(0)));
        assert_eq!(replier.ask(100_000), Err(Stop::Limit(Limit::Memory)));
        assert_eq!(replier.ask(1), Ok(Value::int(100)));
    }
}

#[test]
fn values_that_share_exponentially_stop_at_a_limit() {
    let globals = "(let tower (fn (n) (call repeat n (fn (i v) (pair v v)) 0)))
                   (let digits '(set 0 1 2 3 4 5 6 7 8 9))";
    for expr in [
        "(call tower x)",
        "(is-data (call tower x))",
        "(eq (call tower x) (call tower x))",
        "(set-size (set-add digits (call tower x)))",
        "(bag-list (call repeat (sub x 20) (fn (i b) (bag-append b b)) '(bag 1)))",
        "(bag-size (call repeat x (fn (i b) (bag-append b b)) '(bag 1)))",
        "(is-int (call repeat x (fn (i n) (mul n n)) 3))",
        "(is-tok (call repeat x (fn (i t) (unwords (pair t (pair t unit)))) \"a\"))",
    ] {
        let options = limited(1_000_000, DEFAULT.depth, 16 << 20);
        let mut replier = Replier::new(&stateless(globals, expr), options);
        assert!(matches!(replier.ask(70), Err(Stop::Limit(_))), "{expr}");
        assert!(replier.ask(5).is_ok(), "{expr}");
    }
}

#[test]
fn outputs_count_as_memory() {
    let tower = "(call repeat x (fn (i v) (pair v v)) 0)";
    let options = limited(u64::MAX, DEFAULT.depth, 1 << 20);
    let mut replier = Replier::new(&stateless("", tower), options);
    assert_eq!(replier.ask(70), Err(Stop::Limit(Limit::Memory)));
}
