//! Each variable is found at its place.

use bisim_eval_tree::Tree;
use bisim_ir::{CompileError, Evaluator, Limits, Options, Program};

use crate::{evaluate, value, variants};

#[test]
fn variables_keep_their_values() {
    let cases = [
        // Bindings and joins inside operands that wait on the stack.
        (
            "(call (fn (a b c) (pair a (pair b c)))
               (let ((x 1)) x)
               (join (k y) (let ((z 2)) (jump k z)) y)
               (case (inr 3) (l 0) (r (field 0 2 1 (record 0 0 (let ((w r)) w))))))",
            "[1 2 3]",
        ),
        // A jump evaluates every argument before it binds any.
        (
            "(join (k a b n) (jump k 1 2 3) (if (eq n 0) (pair a b) (jump k b a (sub n 1))))",
            "[2 1]",
        ),
        // Also where the old value is only captured, or is needed under another binding.
        (
            "(join (k a f b) (jump k 1 unit 0)
               (if (eq a 3) (pair (call f) b) (jump k (add a 1) (fn () a) (let ((c 10)) (add a c)))))",
            "[2 12]",
        ),
        // Variables outlive the frames that a long loop leaves behind, in any position.
        (
            "(let ((kept (pair 1 2)) (rec (f () (call g)) (g () kept)))
               (join (k n x) (jump k 999 (pair 0 0))
                 (if (eq n 0)
                   (pair (join (j m y) (jump j 999 x)
                           (if (eq m 0) y (jump j (sub m 1) (pair (snd y) (add (fst y) 1)))))
                         (call f))
                   (jump k (sub n 1) (pair (snd x) (add (fst x) 1))))))",
            "[[999 999] 1 2]",
        ),
        // An inner loop jumps out to an outer one.
        (
            "(join (outer i total) (jump outer 3 0)
               (if (eq i 0) total
                 (join (inner j sum) (jump inner i total)
                   (if (eq j 0) (jump outer (sub i 1) sum) (jump inner (sub j 1) (add sum j))))))",
            "10",
        ),
        // A function keeps the values of the round in which it was made.
        (
            "(call (join (k n f) (jump k 3 (fn () unit))
                     (if (eq n 0) f (jump k (sub n 1) (fn () (pair n (call f)))))))",
            "[1 2 3 unit]",
        ),
        // Captures pass through functions that do not use them, and siblings are captured too.
        (
            "(let ((x 1) (y 2)
                   (rec (f () (fn () (let ((rec (h () (pair y (call g))))) h))) (g () x)))
               (call (call (call f))))",
            "[2 1]",
        ),
    ];
    for (expr, expected) in cases {
        let found = evaluate(expr, Options::default());
        assert_eq!(found, Ok(value(expected)), "{expr}");
    }
}

#[test]
fn tail_calls_pass_between_frames_of_any_size() {
    let function = |size: usize, next: usize| {
        let bindings: String = (1..size)
            .map(|i| format!("(x{i} (fst (pair x{} n)))", i - 1))
            .collect();
        format!(
            "(f{size} (n x0) (let ({bindings})
               (if (eq n 0) x0 (call f{next} (sub n 1) (pair (add 1 (fst x{})) unit)))))",
            size - 1
        )
    };
    // Each size is at or near the edge of a kind of frame.
    let sizes = [2, 11, 12, 59, 60, 123, 124, 1000, 2];
    let functions: String = sizes.windows(2).map(|w| function(w[0], w[1])).collect();
    let expr = format!("(let ((rec {functions})) (call f2 500 '[0 unit]))");
    let limits = Limits {
        depth: 5,
        ..Limits::DEFAULT
    };
    assert_eq!(
        evaluate(&expr, variants(limits)[0]),
        Ok(value("[500 unit]"))
    );
}

#[test]
fn a_program_with_too_many_captures_is_refused() {
    let bindings: String = (0..4_000).map(|n| format!("(x{n} 0)")).collect();
    let uses: String = (0..4_000).map(|n| format!(" x{n}")).collect();
    let (open, close) = ("(fn () ".repeat(3_000), ")".repeat(3_000));
    let text = format!("(bisim-ir 1) (main (let ({bindings}) {open}(record 0{uses}){close}))");
    let program: Program = text.parse().unwrap();
    let refusal = Tree.compile(&program, Options::default()).err();
    assert!(matches!(refusal, Some(CompileError::Backend(_))));
}
