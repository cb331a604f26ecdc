//! Deep recursion and deep values, on a thread with very little stack.

use bisim_ir::{Limit, Limits, Options, Stop, Value};

use crate::{compile, evaluate, machine, start, step, value, variants};

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(96 << 10);
    thread.spawn(test).unwrap().join().unwrap();
}

fn with_depth(depth: u32) -> Options {
    variants(Limits {
        depth,
        ..Limits::DEFAULT
    })[1]
}

fn count_down(from: u32) -> String {
    format!(
        "(let ((rec (down (n) (if (eq n 0) 0 (add 1 (call down (sub n 1))))))) (call down {from}))"
    )
}

#[test]
fn recursion_goes_as_deep_as_the_limit_and_no_deeper() {
    on_small_stack(|| {
        for depth in [100, Limits::DEFAULT.depth, 600_000] {
            let within = evaluate(&count_down(depth - 5), with_depth(depth));
            assert_eq!(within, Ok(Value::int((depth - 5).into())));
            let beyond = evaluate(&count_down(depth), with_depth(depth));
            assert_eq!(beyond, Err(Stop::Limit(Limit::Depth)));
        }
    });
}

#[test]
fn tail_calls_take_no_depth() {
    let parity = "(let ((rec (even (n) (if (eq n 0) true (call odd (sub n 1) unit)))
                             (odd (n spare) (case (inl n) (m (call even (sub m 1))) (m m)))))
                    (call even 1000000))";
    assert_eq!(evaluate(parity, with_depth(10)), Ok(value("true")));
}

#[test]
fn expressions_nest_as_deep_as_the_verifier_allows() {
    on_small_stack(|| {
        let nested = |inner| format!("{}{inner}{}", "(add 1 ".repeat(9_900), ")".repeat(9_900));
        let recursive = format!(
            "(let ((rec (f (n) (if (eq n 0) 0 {})))) (call f 20))",
            nested("(call f (sub n 1))")
        );
        assert_eq!(evaluate(&recursive, with_depth(30)), Ok(value("198000")));
    });
}

#[test]
fn deep_data_is_compared_hashed_encoded_restored_and_freed() {
    let wrappers = [
        "(pair x n)",
        "(pair n x)",
        "(inl x)",
        "(bag-add '(bag (bag 0) (bag 1)) x)",
        "(set-add '(set (set 0) (set 1)) x)",
        "(map-put '(map (map 0 0) 0) x n)",
        "(map-put '(map 0 0) 1 x)",
    ];
    on_small_stack(move || {
        for options in variants(Limits::DEFAULT) {
            for wrapper in wrappers {
                let deep = |leaf| format!("(call repeat 10000 (fn (n x) {wrapper}) {leaf})");
                let (twin, other) = (deep("-1"), deep("-2"));
                let answer = format!(
                    "(pair (eq next {twin}) (set-size (set-add (set-add (set-add '(set) next) {twin}) {other})))"
                );
                let next = format!("(if (is-unit state) {twin} state)");
                let executable = compile(&machine("unit", &next, &answer), options);
                let mut first = executable.start("here").unwrap();
                let expected = Ok(vec![value("[true 2]")]);
                assert_eq!(step(&mut *first, "go", &Value::unit()), expected);
                let snapshot = Value::from_bytes(&first.snapshot().unwrap()).unwrap();
                let mut second = executable.restore("here", snapshot.as_ref()).unwrap();
                assert_eq!(step(&mut *second, "go", &Value::unit()), expected);
            }
        }
    });
}

#[test]
fn deep_opaque_values_are_freed() {
    let wrappers = [
        "(fn () x)",
        "(let ((rec (f () (call g)) (g () x))) f)",
        "(record 0 x)",
        "(once x)",
        "(map-put '(map 1 1 2 2 3 3 4 4 5 5 6 6 7 7 8 8 9 9) 0 x)",
        "(map-put (if (is-map x) x '(map)) (mod n 12) x)",
    ];
    on_small_stack(move || {
        for options in variants(Limits::DEFAULT) {
            for wrapper in wrappers {
                let chain = format!("(is-data (call repeat 30000 (fn (n x) {wrapper}) repeat))");
                assert_eq!(evaluate(&chain, options), Ok(value("false")));
            }
        }
    });
}

#[test]
fn deep_processes_step_and_restore() {
    on_small_stack(|| {
        let program = r#"(main (compose report
            (call repeat 50000 (fn (n x) (par (base "other") x)) (base "go"))))"#;
        let executable = compile(program, Options::default());
        let mut first = executable.start("here").unwrap();
        let snapshot = Value::from_bytes(&first.snapshot().unwrap()).unwrap();
        let mut second = executable.restore("here", snapshot.as_ref()).unwrap();
        assert_eq!(step(&mut *second, "go", &value("7")), Ok(vec![value("7")]));

        let stopped = step(&mut *start(program, with_depth(1000)), "go", &value("7"));
        assert_eq!(stopped, Err(Stop::Limit(Limit::Depth)));
    });
}
