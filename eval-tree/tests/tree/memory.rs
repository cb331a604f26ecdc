//! Memory stays flat while the state is bounded.

use std::process::Command;

use bisim_ir::{Event, Limits, Options, Value};

use crate::{compile, evaluate, variants};

const STEPS: i64 = 60_000;

/// The smallest leak in each step, of one 32-byte block, would exceed this on any one variant.
const SLACK_KIB: i64 = STEPS * 32 / 1024 / 2;

/// Each step makes recursive closures, spawns a child that halts later, sometimes faults, and updates
/// a large constant map, in which it also stores an earlier version for a while.
const PROGRAM: &str = r#"
(let first (call repeat 12 (fn (n x) (map-put x (sub 0 n) n)) '(map)))
(let update (fn (here n table)
  (let ((rec (f () (pair g n)) (g () f))
        (nested (map-put (map-put table n f) "self" table))
        (checked (div 1 (mod n 97))))
    (map-remove (map-remove (map-remove nested "self") (sub n 4)) (sub n 5)))))
(main (par
  (compose (fn (here table) (call report here (map-size table)))
    (state (fn (here) first) update (base "go")))
  (bind (base "go") (fn (n) (once (skip (compose report (from "go"))))))))"#;

/// Set in a process that runs only one test.
const ALONE: &str = "BISIM_TEST_ALONE";

fn status_kib(field: &str) -> i64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let rest = status.lines().find_map(|line| line.strip_prefix(field));
    let number = rest.unwrap().split_whitespace().next();
    number.unwrap().parse().unwrap()
}

/// Runs the current test again in a process of its own, where no other test takes memory.
fn alone(measure: fn()) {
    if std::env::var_os(ALONE).is_some() {
        return measure();
    }
    let run = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(ALONE, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&run.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}

#[test]
fn a_long_loop_frees_its_garbage() {
    alone(|| {
        // Keeping all these pairs would take some 80 MB.
        let loops = [
            "(join (k n) (jump k 1000000) (if (eq n 0) 0 (jump k (sub (fst (pair n n)) 1))))",
            "(let ((rec (f (n) (if (eq n 0) 0 (call f (sub (fst (pair n n)) 1)))))) (call f 1000000))",
        ];
        let before = status_kib("VmHWM:");
        for expr in loops {
            assert!(evaluate(expr, Options::default()).is_ok(), "{expr}");
            let growth = status_kib("VmHWM:") - before;
            assert!(growth < 20 << 10, "{expr} took {growth} KiB");
        }
    });
}

#[test]
fn memory_stays_flat() {
    alone(measure_steps);
}

fn measure_steps() {
    for options in variants(Limits::DEFAULT) {
        let executable = compile(PROGRAM, options);
        let run = |steps| {
            let mut process = executable.start("here").unwrap();
            let mut outputs = Vec::new();
            for n in 1..=steps {
                let (sender, body) = (format!("peer {n}"), Value::int(n));
                let event = Event {
                    sender: &sender,
                    header: "go",
                    body: body.as_ref(),
                };
                outputs.clear();
                assert_eq!(process.step(event, &mut outputs).is_err(), n % 97 == 0);
            }
            status_kib("RssAnon:")
        };
        let before = run(1_000);
        let after_steps = run(STEPS);
        let after_restarts = (0..1_000).map(|_| run(5)).max().unwrap();
        let growth = after_steps.max(after_restarts) - before;
        assert!(growth < SLACK_KIB, "{options:?} grew by {growth} KiB");
    }
}
