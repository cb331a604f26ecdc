//! Limits and faults stop a step, and leave no effect.

use bisim_eval_wasm::Wasm;
use bisim_ir::{Evaluator, Limit, Limits, Options, Program, Stop, Value};

use crate::support::{COMPILERS, Subject, answering, value, with_limits};

const TIGHT: Limits = Limits {
    work: 1_000_000,
    depth: 1000,
    memory: 2 << 20,
};

const GLOBALS: &str = "
    (rec (shared (n v) (if (eq n 0) v (call shared (sub n 1) (pair v v)))))
    (rec (range (n list) (if (eq n 0) list (call range (sub n 1) (pair n list)))))";

/// `answer` is 1 for the body 1, and reaches the limit for the body `large`.
fn stops(answer: &str, large: i64, limit: Limit) {
    let program = answering(GLOBALS, &format!("(if (eq body 1) 1 {answer})"));
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &program, with_limits(TIGHT));
        for _ in 0..2 {
            assert_eq!(subject.ask_int(1), Ok(Value::int(1)));
            assert_eq!(subject.ask_int(large), Err(Stop::Limit(limit)), "{answer}");
            assert_eq!(subject.0.snapshot().unwrap(), value("(inl 1)").bytes());
        }
    }
}

#[test]
fn work() {
    stops("(join (again) (jump again) (jump again))", 0, Limit::Work);
    stops("(is-data (call shared body 0))", 80, Limit::Work);
    stops("(call shared body 0)", 80, Limit::Work);
    stops(
        "(join (square n) (jump square body) (jump square (mul n n)))",
        3,
        Limit::Work,
    );
}

#[test]
fn comparing_shared_values_is_work() {
    let program = answering(
        &format!("(typed) {GLOBALS}"),
        "(eq (call shared body 0) (call shared body 0))",
    );
    let mut subject = Subject::start(Wasm::Winch, &program, with_limits(TIGHT));
    assert_eq!(subject.ask_int(10), Ok(Value::bool(true)));
    assert_eq!(subject.ask_int(80), Err(Stop::Limit(Limit::Work)));
}

#[test]
fn memory() {
    stops("(is-pair (call range body unit))", 300_000, Limit::Memory);
    let doubling =
        "(join (grow t) (jump grow header) (jump grow (unwords (pair t (pair t unit)))))";
    stops(doubling, 0, Limit::Memory);
}

#[test]
fn outputs_count_as_memory() {
    let long = "x".repeat(100_000);
    stops(&format!("(call shared body \"{long}\")"), 5, Limit::Memory);
}

#[test]
fn a_step_may_use_nearly_all_of_its_memory() {
    let program = answering(GLOBALS, "(is-pair (call range body unit))");
    let mut subject = Subject::start(Wasm::Winch, &program, with_limits(TIGHT));
    assert_eq!(subject.ask_int(250_000), Ok(Value::bool(true)));
}

#[test]
fn linking_has_the_default_limits() {
    let start = |globals: &str| {
        let program = answering(&format!("{GLOBALS} {globals}"), "0");
        let executable = Wasm::Winch.compile(&program, with_limits(TIGHT)).unwrap();
        executable.start("here").err()
    };
    assert_eq!(start("(let long (call range 2000000 unit))"), None);
    let endless = "(let never (join (again) (jump again) (jump again)))";
    assert_eq!(start(endless), Some(Stop::Limit(Limit::Work)));
}

#[test]
fn a_fault_gives_its_reason() {
    let program = answering(
        "",
        r#"(if (eq body 1) (fault "no ones") (fst (div 1 body)))"#,
    );
    let mut subject = Subject::start(Wasm::Winch, &program, Options::default());
    for (body, reason) in [(1, "no ones"), (2, "wrong kind"), (0, "division by zero")] {
        let stop = subject.ask_int(body).unwrap_err();
        assert!(stop.to_string().contains(reason), "{stop}");
    }
}

#[test]
fn a_false_promise_of_types_is_safe() {
    let operands = [
        "7",
        "unit",
        "here",
        "(pair body body)",
        "(inl body)",
        "(fn () body)",
        "'(set 1)",
    ];
    let uses = [
        "(fst x)",
        "(field 0 3 2 x)",
        "(call x x)",
        "(case x (l l) (r r))",
        "(if x 1 2)",
        "(mul x x)",
        "(eq x (fn () x))",
        "(bag-add x x)",
        "(set-add (set-add '(set 1) x) (fn () x))",
        "(map-list x)",
        "(bag-of-list x)",
        "(unwords x)",
    ];
    let choose = |index: &str, choices: &[&str]| {
        let choices = choices.iter().enumerate();
        choices.fold("unit".to_owned(), |rest, (i, choice)| {
            format!("(if (eq {index} {i}) {choice} {rest})")
        })
    };
    let answer = format!(
        "(let ((x {})) {})",
        choose("(fst body)", &operands),
        choose("(snd body)", &uses)
    );
    let program: Program = answering("(typed)", &answer);
    let options = Options {
        eager_collection: true,
        ..with_limits(TIGHT)
    };
    let mut subject = Subject::start(Wasm::Winch, &program, options);
    for operand in 0..operands.len() {
        for used in 0..uses.len() {
            if let Ok(answer) = subject.ask(&value(&format!("[{operand} {used}]"))) {
                assert_eq!(subject.0.snapshot().unwrap(), Value::inl(&answer).bytes());
            }
        }
    }
    assert_eq!(subject.ask(&value("[0 5]")), Ok(Value::int(49)));
}
