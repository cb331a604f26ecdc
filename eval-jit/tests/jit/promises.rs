//! A false `typed` promise may change results, but nothing worse.

use bisim_ir::{Options, Prim, Program, Value};

use crate::support::{Replier, stateful};

/// A value of each kind and form, some of which no typed program could make.
const SAMPLES: [&str; 20] = [
    "unit",
    "true",
    "0",
    "-3",
    "18446744073709551616",
    "\"a b\"",
    "@\"a long location\"",
    "'[1 2]",
    "'[\"a\" \"b\" unit]",
    "(pair repeat (pair (fn () 0) unit))",
    "(inl repeat)",
    "(record 0)",
    "(record 0 1 2)",
    "repeat",
    "'(bag)",
    "(bag-add '(bag 1) repeat)",
    "(set-add '(set) (record 0))",
    "(map-put '(map 1 2) repeat 3)",
    "'(bag 1 1 2 3 4 5 6 7 8)",
    "(map-put '(map 1 1 2 2 3 3 4 4 5 5 6 6 7 7 8 8) 9 repeat)",
];

/// Applies `operation` to the samples `a` and `b` that the body picks, keeps the result, and replies with it.
fn lying(operation: &str) -> Program {
    let list = SAMPLES.iter().rev();
    let list = list.fold("unit".to_owned(), |rest, each| {
        format!("(pair {each} {rest})")
    });
    let globals = format!(
        "(let samples {list})
         (let sample (fn (n) (fst (call repeat n (fn (i rest) (snd rest)) samples))))"
    );
    let step = format!(
        "(let ((a (call sample (fst x))) (b (call sample (snd x))) (result {operation}))
           (pair result (if (is-data result) result unit)))"
    );
    let mut program = stateful(&globals, "unit", &step);
    program.typed = true;
    program
}

#[test]
fn every_operation_takes_every_value_safely() {
    let applied = |prim: Prim| {
        format!(
            "({} {})",
            prim.name(),
            ["a", "b", "a"][..prim.arity()].join(" ")
        )
    };
    let others = [
        "(if a b a)",
        "(case a (l l) (r r))",
        "(call a)",
        "(call a b b b)",
        "(field 0 2 1 a)",
        "(field 0 3 2 a)",
    ];
    let options = Options {
        eager_collection: true,
        ..Options::default()
    };
    let operations = Prim::plain().map(applied);
    for operation in operations.chain(others.map(String::from)) {
        let mut replier = Replier::new(&lying(&operation), options);
        let picks = || (0..SAMPLES.len() as i64).map(Value::int);
        for body in picks().flat_map(|a| picks().map(move |b| Value::pair(&a, &b))) {
            let first = replier.send("pick", &body);
            assert_eq!(replier.send("pick", &body), first, "{operation} on {body}");
            assert!(
                !format!("{first:?}").contains("internal"),
                "{operation} on {body}"
            );
        }
    }
}
