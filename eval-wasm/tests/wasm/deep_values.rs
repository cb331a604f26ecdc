//! Values far deeper than any stack.

use bisim_eval_wasm::Wasm;
use bisim_ir::{Containers, Evaluator, Options, Value, ValueRef};

use crate::support::{Subject, machine, value, with_containers};

const DEPTH: i64 = 50_000;

/// Builds, compares, keeps, snapshots and restores `layer` around `v`, [`DEPTH`] times over.
fn survives(layer: &str) {
    let globals = format!("(rec (nest (n v) (if (eq n 0) v (call nest (sub n 1) {layer}))))");
    let step = "(let ((new (call nest body 0)))
        (pair new (pair (eq new state) (pair (eq new (call nest body 1))
          (set-size (set-add (set-add '(set 1) new) state))))))";
    // Without the promise, every insertion would test all that it inserts for being data.
    let program = machine(&format!("(typed) {globals}"), "unit", step);
    let mut snapshots = Vec::new();
    for containers in Containers::ALL {
        let options = Options {
            eager_collection: true,
            ..with_containers(containers)
        };
        let executable = Wasm::Winch.compile(&program, options).unwrap();
        let mut subject = Subject(executable.start("here").unwrap());
        assert_eq!(subject.ask_int(DEPTH), Ok(value("[false false 3]")));
        let snapshot = subject.0.snapshot().unwrap();
        let restored = executable.restore("here", ValueRef::from_bytes(&snapshot).unwrap());
        assert_eq!(
            Subject(restored.unwrap()).ask_int(DEPTH),
            Ok(value("[true false 2]"))
        );
        snapshots.push(snapshot);
    }
    assert!(snapshots.iter().all(|snapshot| *snapshot == snapshots[0]));
}

#[test]
fn pairs_and_injections() {
    survives("(pair (inl v) n)");
}

#[test]
fn sets_of_sets() {
    survives("(set-add '(set 5 (set 6) (set)) v)");
}

#[test]
fn bags_and_maps() {
    survives("(map-put (map-put '(map) n 0) (bag-add '(bag 1) (map-put '(map) 1 v)) 2)");
}

#[test]
fn is_data_looks_all_the_way_down() {
    let globals =
        "(rec (nest (n v) (if (eq n 0) v (call nest (sub n 1) (pair (map-put '(map) n v) n)))))";
    let step = "(pair unit (pair (is-data (call nest body 0)) (is-data (call nest body nest))))";
    let mut subject = Subject::start(
        Wasm::Winch,
        &machine(globals, "unit", step),
        Options::default(),
    );
    assert_eq!(subject.ask(&Value::int(DEPTH)), Ok(value("[true false]")));
}
