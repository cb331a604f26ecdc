//! `fuse` and `optimise`, against the tree evaluator on the program as it was written.

mod generator;
mod random;
mod scale;
mod speed;

use std::sync::Arc;

use bisim_eval_tree::Tree;
use bisim_ir::optimise::{fuse, optimise};
use bisim_ir::{
    CompileError, Evaluator, Event, Executable, Limits, Options, Output, Process, Program, Stop,
    Value, ValueRef, VerifyError, golden,
};

type Pass = fn(&Program) -> Result<Program, VerifyError>;

const PASSES: [(&str, Pass); 2] = [("fuse", fuse), ("optimise", optimise)];
const HERE: &str = "here";

/// The tree evaluator, after a pass.
struct After(Pass);

impl Evaluator for After {
    fn compile(
        &self,
        program: &Program,
        options: Options,
    ) -> Result<Arc<dyn Executable>, CompileError> {
        let fused = self.0(program)?;
        assert!(fused.is_fused());
        Tree.compile(&fused, options)
    }
}

fn parse(forms: &str) -> Program {
    format!("(bisim-ir 1)\n{forms}")
        .parse()
        .unwrap_or_else(|error| panic!("{error}\n{forms}"))
}

fn with_work(work: u64) -> Options {
    Options {
        limits: Limits {
            work,
            ..Limits::DEFAULT
        },
        ..Options::default()
    }
}

/// The outputs of a step.
fn step(process: &mut dyn Process, header: &str, body: &Value) -> Result<Vec<Output>, Stop> {
    let mut bytes = Vec::new();
    process.step(
        Event {
            sender: "peer",
            header,
            body: body.as_ref(),
        },
        &mut bytes,
    )?;
    Ok(Output::read_sorted(&bytes).unwrap())
}

/// A result without the reason for a fault, which is never compared.
fn plain<T>(result: Result<T, Stop>) -> Result<T, Stop> {
    result.map_err(|stop| {
        if let Stop::Fault(_) = stop {
            Stop::Fault(String::new())
        } else {
            stop
        }
    })
}

/// What happened in comparisons, so that a test can tell that it tried something.
#[derive(Debug, Default)]
struct Seen {
    outputs: usize,
    faults: usize,
    halts: usize,
    restores: usize,
    missing_snapshots: usize,
}

/// Checks that both passes keep the behaviour of `program`, also when restored from its snapshots.
fn assert_bisimilar(program: &Program, events: &[(&str, Value)], work: u64, seen: &mut Seen) {
    const RESTORE_EVERY: usize = 7;
    let mut expected = plain(Tree.compile(program, with_work(work)).unwrap().start(HERE));
    let mut subjects = Vec::new();
    for (name, pass) in PASSES {
        let executable = After(pass).compile(program, Options::default()).unwrap();
        let [live, restored] = [(); 2].map(|()| plain(executable.start(HERE)));
        assert_eq!(
            live.as_ref().err(),
            expected.as_ref().err(),
            "{name} starts differently:\n{program}"
        );
        subjects.extend(
            live.into_iter()
                .zip(restored)
                .map(|(live, restored)| (name, executable.clone(), [live, restored])),
        );
    }
    let Ok(reference) = &mut expected else {
        return;
    };
    for (position, (header, body)) in events.iter().enumerate() {
        let snapshot = plain(reference.snapshot());
        let halted = reference.is_halted();
        let outputs = plain(step(&mut **reference, header, body));
        if matches!(outputs, Err(Stop::Limit(_))) {
            return;
        }
        for (name, executable, processes) in &mut subjects {
            if let (0, Ok(bytes)) = (position % RESTORE_EVERY, &snapshot) {
                let restored = executable.restore(HERE, ValueRef::from_bytes(bytes).unwrap());
                processes[1] = restored
                    .unwrap_or_else(|stop| panic!("{name} cannot restore: {stop}\n{program}"));
                seen.restores += 1;
            }
            for process in processes {
                let found = (
                    plain(process.snapshot()),
                    process.is_halted(),
                    plain(step(&mut **process, header, body)),
                );
                let expected = (snapshot.clone(), halted, outputs.clone());
                assert_eq!(
                    found, expected,
                    "{name} differs at event {position}, {header} {body}:\n{program}"
                );
            }
        }
        seen.outputs += outputs.as_ref().map_or(0, Vec::len);
        seen.faults += usize::from(outputs.is_err());
        seen.missing_snapshots += usize::from(snapshot.is_err());
        if halted {
            seen.halts += 1;
            return;
        }
    }
}

#[test]
fn the_golden_vectors_hold_after_each_pass() {
    for (name, pass) in PASSES {
        assert_eq!(
            golden::run(&After(pass), Options::default()),
            Vec::<String>::new(),
            "{name}"
        );
    }
}

#[test]
fn a_class_is_no_record_to_the_program() {
    let tests: String = (0..6)
        .map(|tag| format!("(pair (is-record {tag} 4 class) "))
        .collect();
    let program = parse(&format!(
        r#"(main (compose
             (fn (l x) (let ((class (if (eq x 0) (base "a") (record 2 1 2 3 4))))
               (bag-add '(bag) (pair 0 (pair l (pair "out" {tests} unit))))))))))))
             (base "a")))"#
    ));
    let mut seen = Seen::default();
    assert_bisimilar(
        &program,
        &[("a", Value::int(0)), ("a", Value::int(1))],
        10_000,
        &mut seen,
    );
    assert_eq!(seen.outputs, 2);
}

#[test]
fn a_typed_program_refuses_a_snapshot_of_the_wrong_shape() {
    let program = parse(
        r#"(typed)
           (main (bind (skip (memory (fn (l) 0) (fn (l x s) x) (base "a"))) (fn (n) (once (base "b")))))"#,
    );
    let whole = |skip: &str, children: &str| format!("(inl [(inl {skip}) {children}])");
    let skip = "[true (inl [(bag 1) (inl unit) unit])]";
    let wrong = [
        "7".to_owned(),
        whole(skip, "unit"),
        whole(skip, "(bag 7)"),
        whole(skip, "(bag [7 (inl 7)])"),
        whole("[7 (inl [(bag 1) (inl unit) unit])]", "(bag)"),
        whole("[true (inl [[1 unit] (inl unit) unit])]", "(bag)"),
        whole("[true (inl [(bag 1) (inl unit) 7])]", "(bag)"),
        whole("[true (inl [(bag 1) (inr 7) unit])]", "(bag)"),
    ];
    for (name, pass) in PASSES {
        let executable = After(pass).compile(&program, Options::default()).unwrap();
        let restore = |text: &str| {
            plain(executable.restore(HERE, text.parse::<Value>().unwrap().as_ref())).err()
        };
        assert_eq!(
            restore(&whole(skip, "(bag [7 (inl unit)])")),
            None,
            "{name}"
        );
        for snapshot in &wrong {
            assert_eq!(
                restore(snapshot),
                Some(Stop::Fault(String::new())),
                "{name} on {snapshot}"
            );
        }
    }
}

/// Keys of each kind, also negative, huge and with equal hashes, come and go in a scrambled order.
#[test]
fn an_index_holds_any_keys() {
    let integers = |n: i64| Value::int([n, -n, n * 16_777_213, i64::MAX - n][n as usize % 4]);
    let tokens = |n: i64| Value::tok(&format!("key {n}"));
    let mixed = |n: i64| Value::pair(&Value::int(n % 3), &tokens(n));
    let kinds: [(&str, &dyn Fn(i64) -> Value); 3] = [
        ("int", &integers),
        ("tok", &tokens),
        ("(pair int tok)", &mixed),
    ];
    for (ty, key) in kinds {
        let program = parse(&format!(
            r#"(typed) (headers (input "open" {ty}) (input "close" {ty}) (input "all" unit))
               (main (bind (base "open") (fn (key)
                 (let ((send (fn (l) (bag-add '(bag) (pair 0 (pair l (pair "out" key)))))))
                   (until
                     (compose (fn (l x n) (if (eq n 3) (call send l) '(bag)))
                       (base "all") (state (fn (l) 0) (fn (l x n) (add n 1)) (base "all")))
                     (compose (fn (l x) (if (eq x key) '(bag 1) '(bag))) (base "close")))))))"#
        ));
        assert!(
            optimise(&program)
                .unwrap()
                .to_string()
                .contains("(let park")
        );
        let event = |n: i64| match n % 25 {
            0 => ("all", Value::unit()),
            _ if n < 120 => ("open", key(n * 7 % 90)),
            _ => ("close", key(n * 11 % 90)),
        };
        let mut seen = Seen::default();
        assert_bisimilar(
            &program,
            &(0..230).map(event).collect::<Vec<_>>(),
            100_000,
            &mut seen,
        );
        assert!(seen.outputs > 90, "{seen:?}");
    }
}
