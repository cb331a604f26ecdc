//! What the optimiser saves, shown by the code that is left and by the work that a step takes.

use bisim_eval_tree::Tree;
use bisim_ir::optimise::optimise;
use bisim_ir::{Evaluator, Limit, Stop, Value};

use super::{HERE, Seen, assert_bisimilar, parse, step, with_work};

/// Each slot adds up its numbers round by round, and reports every sum, until it is closed.
const SLOTS: &str = r#"
(typed)
(headers (input "open" int) (input "close" int) (input "tick" unit)
         (input "round" (pair int int)) (input "add" (pair (pair int int) int)))
(let map-bag (fn (f items)
  (join (next rest done) (jump next (bag-list items) '(bag))
    (if (is-unit rest) done (jump next (snd rest) (bag-add done (call f (fst rest))))))))
(let report (fn (body) (call map-bag (fn (to) (pair 0 (pair to (pair "sum" body)))) '(bag @"a" @"b"))))
(let Round (fn (id)
  (compose
    (fn (l x sum) (if (eq (fst x) id) (call report sum) '(bag)))
    (base "add")
    (state (fn (l) 0) (fn (l x sum) (if (eq (fst x) id) (add sum (snd x)) sum)) (base "add")))))
(let Slot (fn (slot)
  (until
    (par
      (bind (compose (fn (l id) (if (eq (fst id) slot) (bag-add '(bag) id) '(bag))) (base "round")) Round)
      (compose (fn (l x) (call report slot)) (base "tick")))
    (compose (fn (l x) (if (eq x slot) '(bag unit) '(bag))) (base "close")))))
(main (bind (base "open") Slot))"#;

fn optimised(forms: &str) -> String {
    optimise(&parse(forms)).unwrap().to_string()
}

/// The step function of a machine whose state becomes `result`, on one line.
fn optimised_answer(globals: &str, result: &str) -> String {
    let text = optimised(&format!(
        "{globals} (let step (fn (l s sender header x) {result})) (let other (fn () 0)) (main (machine other step other other))"
    ));
    let words: Vec<&str> = text.split_whitespace().collect();
    let text = words.join(" ");
    let body = text.split("sender header x) ").nth(1).unwrap();
    body.split(")) (let other").next().unwrap().to_owned()
}

#[test]
fn a_message_wakes_only_the_children_that_it_concerns() {
    const OPEN: i64 = 3000;
    let value = |text: &str| text.parse::<Value>().unwrap();
    let program = parse(SLOTS);
    let fast = Tree
        .compile(&optimise(&program).unwrap(), with_work(OPEN as u64 / 2))
        .unwrap();
    let mut process = fast.start(HERE).unwrap();
    for slot in 0..OPEN {
        step(&mut *process, "open", &Value::int(slot)).unwrap();
        step(&mut *process, "round", &value(&format!("[{slot} 1]"))).unwrap();
    }
    for sum in [5, 10] {
        let outputs = step(&mut *process, "add", &value("[[7 1] 5]")).unwrap();
        assert_eq!(
            outputs
                .into_iter()
                .map(|output| output.body)
                .collect::<Vec<_>>(),
            [Value::int(sum), Value::int(sum)]
        );
    }
    step(&mut *process, "close", &Value::int(7)).unwrap();
    assert_eq!(
        step(&mut *process, "add", &value("[[7 1] 5]")),
        Ok(Vec::new())
    );
    assert_eq!(
        step(&mut *process, "tick", &Value::unit()),
        Err(Stop::Limit(Limit::Work))
    );

    // A header without the key still reaches every child.
    let snapshot = Value::from_bytes(&process.snapshot().unwrap()).unwrap();
    let unhurried = Tree
        .compile(&optimise(&program).unwrap(), with_work(1_000_000))
        .unwrap();
    let mut process = unhurried.restore(HERE, snapshot.as_ref()).unwrap();
    assert_eq!(
        step(&mut *process, "tick", &Value::unit()).unwrap().len(),
        2 * (OPEN as usize - 1)
    );
}

#[test]
fn handlers_build_no_bags_and_classes_no_closures() {
    let text = optimised(SLOTS);
    assert!(!text.contains("bag-add"), "{text}");
    assert!(!text.contains("(fn (l running event)"), "{text}");
}

#[test]
fn constants_and_known_functions_disappear() {
    let globals = "(let f 2) (let quorum (add (mul 2 f) 1)) (let plus (fn (a) (fn (b) (add a b))))";
    assert_eq!(
        optimised_answer(globals, "(call (call plus quorum) (call (call plus x) f))"),
        "(let ((b (add x 2))) (add 5 b))"
    );
}

#[test]
fn a_test_of_what_a_branch_has_made_is_skipped() {
    let result = "(case (if (lt x 0) (inl (pair x s)) (inr unit)) (p (fst p)) (u s))";
    assert_eq!(optimised_answer("(typed)", result), "(if (lt x 0) x s)");
}

#[test]
fn tail_recursion_becomes_a_loop_without_pairs_or_calls() {
    let fold = "(typed) (rec (fold (f z xs) (if (is-unit xs) z (call fold f (call f z (fst xs)) (snd xs)))))";
    let sums = "(call fold (fn (z n) (pair (add (fst z) n) (add (snd z) 1))) (pair 0 0) x)";
    let text = optimised_answer(fold, &format!("(let ((z {sums})) (div (fst z) (snd z)))"));
    assert!(
        text.starts_with("(join") && !text.contains("pair") && !text.contains("call"),
        "{text}"
    );
}

#[test]
fn only_a_typed_program_loses_an_unused_check() {
    let result = "(let ((a (fst x)) (b (snd x)) (c (div 1 s))) 0)";
    assert_eq!(
        optimised_answer("", result),
        "(let ((a (fst x)) (c (div 1 s))) 0)"
    );
    assert_eq!(
        optimised_answer("(typed)", result),
        "(let ((c (div 1 s))) 0)"
    );
}

#[test]
fn a_class_that_stands_in_several_places_runs_once() {
    let text = optimised(
        r#"(let Total (fn (by) (state (fn (l) 0) (fn (l x s) (div (add x s) by)) (base "a"))))
           (main (bind (base "b") (fn (by) (par (call Total by) (once (call Total by))))))"#,
    );
    assert_eq!(text.matches("(div ").count(), 1, "{text}");
}

#[test]
fn adding_a_known_member_leaves_the_state_alone() {
    let forms = r#"(typed)
        (main (compose (fn (l seen) (bag-add '(bag) (pair 0 (pair l (pair "out" seen)))))
          (state (fn (l) '(set)) (fn (l x seen) (set-add seen x)) (base "a"))))"#;
    assert!(optimised(forms).contains("(if (set-has "));
    let mut seen = Seen::default();
    assert_bisimilar(
        &parse(forms),
        &[1, 2, 1, 3].map(|n| ("a", Value::int(n))),
        1000,
        &mut seen,
    );
    assert_eq!(seen.outputs, 4);
}

#[test]
fn a_choice_of_classes_inside_an_operand_is_fused() {
    let text =
        optimised(r#"(main (bind (base "b") (fn (x) (once (if x (base "a") (from "c"))))))"#);
    assert!(!text.contains("(fn (l running event)"), "{text}");
}
