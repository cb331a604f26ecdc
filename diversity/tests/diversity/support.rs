use bisim_diversity::{Build, Builds, Variant};
use bisim_ir::{Limits, Value};
use bisim_trace::Message;

/// A build that sums its inputs and outputs their sign. `next` is its new state, from `sum` and `body`,
/// so that a test can give one member a bug.
pub fn summing(variant: &str, next: &str) -> Build {
    summing_with(variant, next, "sum")
}

pub fn summing_with(variant: &str, next: &str, save: &str) -> Build {
    let text = format!(
        r#"(bisim-ir 1)
        (rec (forever () (call forever)))
        (main (machine
          (fn (here) (inl 0))
          (fn (here sum sender header body)
            (let ((new {next})) (pair (inl new) (pair (pair 0 (pair here (pair "negative" (lt new 0)))) unit))))
          (fn (sum) {save})
          (fn (here saved) saved)))"#
    );
    let limits = Limits {
        work: 10_000,
        ..Limits::DEFAULT
    };
    Builds::new(text.parse().unwrap(), limits)
        .get(variant.parse().unwrap())
        .unwrap()
}

pub const RIGHT: &str = "(add sum body)";
pub const WRONG_AT_7: &str = "(if (eq body 7) -100 (add sum body))";
pub const DRIFTS_AT_7: &str = "(if (eq body 7) 100 (add sum body))";
pub const FAULTS_AT_7: &str = "(if (eq body 7) (fault \"seven\") (add sum body))";
pub const LOOPS_AT_7: &str = "(if (eq body 7) (call forever) (add sum body))";

pub fn message(body: i64) -> Message {
    Message {
        at: "a".into(),
        from: "a".into(),
        header: "add".into(),
        body: Value::int(body),
    }
}

pub fn variant(name: &str) -> Variant {
    name.parse().unwrap()
}
