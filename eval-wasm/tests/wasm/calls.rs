//! Tail calls, deep recursion and closures.

use bisim_ir::{Limit, Limits, Options, Stop, Value};

use crate::support::{COMPILERS, Subject, answering, machine, value, with_limits};

const COUNT: &str = "(rec (count (n) (if (eq n 0) 0 (add 1 (call count (sub n 1))))))";

#[test]
fn tail_calls_of_every_sort_use_no_depth() {
    let globals = "
        (rec (even (n) (if (eq n 0) true (call odd (sub n 1) 0 0)))
             (odd (n a b) (if (eq n 0) false (call even (sub n 1)))))
        (let unknown (fn (self n) (if (eq n 0) 7 (call self self (sub n 1)))))
        (let through (fn (n) (call unknown unknown n)))
        (rec (sum (n k) (if (eq n 0) (call k 0) (call sum (sub n 1) (fn (total) (call k (add total n)))))))";
    let answer =
        "(pair (call even body) (pair (call through body) (call sum body (fn (total) total))))";
    let shallow = with_limits(Limits {
        depth: 10,
        ..Limits::DEFAULT
    });
    for compiler in COMPILERS {
        let found =
            Subject::start(compiler, &answering(globals, answer), shallow).ask_int(1_000_001);
        assert_eq!(found, Ok(value("[false 7 500001500001]")));
    }
}

#[test]
fn recursion_reaches_the_limit_on_a_small_thread_and_stops_there() {
    let recurse = || {
        for compiler in COMPILERS {
            let program = answering(COUNT, "(call count body)");
            let mut subject = Subject::start(compiler, &program, Options::default());
            assert_eq!(subject.ask_int(199_990), Ok(Value::int(199_990)));
            assert_eq!(subject.ask_int(200_010), Err(Stop::Limit(Limit::Depth)));
            assert_eq!(subject.ask_int(-1), Err(Stop::Limit(Limit::Depth)));
            assert_eq!(subject.ask_int(3), Ok(Value::int(3)));
        }
    };
    for stack in [64 << 10, 256 << 10, 8 << 20] {
        let thread = std::thread::Builder::new().stack_size(stack);
        thread.spawn(recurse).unwrap().join().unwrap();
    }
}

#[test]
fn the_depth_limit_can_be_raised() {
    let options = with_limits(Limits {
        depth: u32::MAX,
        ..Limits::DEFAULT
    });
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &answering(COUNT, "(call count body)"), options);
        assert_eq!(subject.ask_int(2_000_000), Ok(Value::int(2_000_000)));
    }
}

#[test]
fn large_frames_do_not_overflow_the_thread() {
    let bindings: String = (0..400).map(|i| format!("(x{i} (add n {i}))")).collect();
    let total = (0..400).fold("rest".to_owned(), |sum, i| format!("(add x{i} {sum})"));
    let globals = format!(
        "(rec (wide (n) (if (eq n 0) 0 (let ({bindings} (rest (call wide (sub n 1)))) (mod {total} 1)))))"
    );
    for compiler in COMPILERS {
        let program = answering(&globals, "(call wide body)");
        let mut subject = Subject::start(compiler, &program, Options::default());
        assert_eq!(subject.ask_int(10_000), Ok(Value::int(0)));
    }
}

#[test]
fn closures_that_hold_each_other_survive_collection() {
    let step = "(let ((rec (ping (n) (if (eq n 0) (pair 1 body) (call pong (sub n 1))))
                           (plain () 5)
                           (pong (n) (if (eq n 0) (pair (call plain) body) (call ping (sub n 1))))))
                  (pair ping (call state 3)))";
    let options = Options {
        eager_collection: true,
        ..Options::default()
    };
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &machine("", "(fn (n) n)", step), options);
        assert_eq!(subject.ask_int(0), Ok(Value::int(3)));
        for round in 0..50 {
            assert_eq!(
                subject.ask_int(round + 1),
                Ok(value(&format!("[5 {round}]")))
            );
        }
    }
}
