//! Each way in which a function may be compiled, and tail calls between them.

use bisim_ir::{Limits, Options, Stop, Value};

use crate::support::{Replier, limited, stateful, stateless, value};

fn numbered(count: usize, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect::<Vec<_>>().join(" ")
}

#[test]
fn functions_keep_what_they_capture() {
    let many = numbered(20, |i| format!("(c{i} (add x {i}))"));
    let sum = (0..20).fold("y".to_owned(), |sum, i| format!("(add c{i} {sum})"));
    let cases = [
        // Only called, and calling another such function from inside a closure.
        (
            "(let ((a (add x 1)) (f (fn (y) (add a y))) (g (fn (y) (call f (mul x y)))))
               (call repeat 2 (fn (n v) (call g v)) 1))",
            "221",
        ),
        // Only called, with too many captures to pass.
        (
            &format!("(let ({many} (f (fn (y) {sum}))) (call f 1))"),
            "391",
        ),
        // Captured before the loop variable changes.
        (
            "(join (k n fs) (jump k 2 unit)
               (if (eq n 0) (pair (call (fst fs)) (call (fst (snd fs))))
                 (jump k (sub n 1) (pair (fn () (add x n)) fs))))",
            "[11 12]",
        ),
        // A member of a `rec` as a value, inside and outside it, with different arities.
        (
            "(let ((rec (f (a) (if (eq a 0) g (call g a 1))) (g (a b) (pair (add x (add a b)) f))))
               (let ((h (call f 0)) (again (snd (call h 1 2))))
                 (pair (fst (call again 5)) (fst (call (fst (pair g unit)) 3 4)))))",
            "[16 17]",
        ),
        // A closure inside a `rec` that captures a member.
        (
            "(let ((rec (f (n) (if (eq n 0) x (call repeat 1 (fn (i v) (call g v)) n)))
                        (g (n) (add 1 (call f (sub n 1))))))
               (call (fst (pair f unit)) 3))",
            "13",
        ),
    ];
    for (expr, expected) in cases {
        let mut replier = Replier::new(&stateless("", expr), Options::default());
        assert_eq!(replier.ask(10), Ok(value(expected)), "{expr}");
    }
}

#[test]
fn a_known_function_faults_on_the_wrong_number_of_arguments() {
    for expr in ["(call repeat 1)", "(let ((f (fn (y) x))) (call f))"] {
        let mut replier = Replier::new(&stateless("", expr), Options::default());
        assert!(matches!(replier.ask(0), Err(Stop::Fault(_))), "{expr}");
    }
}

#[test]
fn tail_calls_between_different_arities_use_no_stack() {
    let params = numbered(126, |i| format!("p{i}"));
    let arguments = numbered(126, |i| i.to_string());
    let globals = format!(
        "(rec (narrow (n) (call wide n narrow {arguments}))
              (wide (n back {params}) (if (eq n 0) (add p7 p125) (call back (sub n 1)))))"
    );
    let options = limited(Limits::DEFAULT.work, 10, Limits::DEFAULT.memory);
    let mut replier = Replier::new(&stateless(&globals, "(call narrow x)"), options);
    assert_eq!(replier.ask(1_000_000), Ok(Value::int(132)));
}

#[test]
fn closures_records_and_globals_survive_collection() {
    let fields = numbered(1000, |i| format!("(add x {i})"));
    let step = format!(
        "(let ((wide (record 1 {fields})) (name (unwords (pair header '[\"suffix\" unit]))))
           (pair (fn () (pair (field 1 1000 999 wide) (pair name (is-record 2 0 (fst table)))))
                 (pair (call state) (snd table))))"
    );
    let globals = "(let table (pair (record 2) (mul 99999999999 99999999999)))";
    let options = Options {
        eager_collection: true,
        ..Options::default()
    };
    let mut replier = Replier::new(&stateful(globals, "(fn () unit)", &step), options);
    replier.ask(0).unwrap();
    for round in 0..10 {
        let kept = format!(
            "[[{} \"ask suffix\" true] 9999999999800000000001]",
            round + 999
        );
        assert_eq!(replier.ask(round + 1), Ok(value(&kept)));
    }
}
