//! The vectors for expressions and primitives.

use super::{File, HERE, Outcome, Subject, answering};
use crate::Value;
use crate::text::sexp::Sexp;

const FILE: File = File {
    name: "expressions.golden",
    text: include_str!("../../golden/expressions.golden"),
};

/// An expression with values for its variables.
struct Case<'s> {
    place: String,
    group: usize,
    params: &'s [Sexp<'static>],
    expr: &'static str,
    arguments: Vec<Value>,
    expected: Outcome,
}

impl Case<'_> {
    /// The expression, with each variable bound to what `argument` gives for its index.
    fn bound(&self, argument: impl Fn(usize) -> String) -> String {
        let binding = |(index, param)| format!("({} {})", FILE.source(param), argument(index));
        let bindings: String = self.params.iter().enumerate().map(binding).collect();
        format!("(let ({bindings}) {})", self.expr)
    }
}

pub(super) fn run(subject: &mut Subject<'_>) {
    let forms = FILE.forms();
    let mut cases = Vec::new();
    for (group, form) in forms.iter().enumerate() {
        let Some(("with", [params, expr, rows @ ..])) = form.tagged() else {
            FILE.malformed(form)
        };
        for row in rows {
            let [arguments @ .., result] = FILE.list(row) else {
                FILE.malformed(row)
            };
            cases.push(Case {
                place: format!("{} {}", FILE.place(row), FILE.source(row)),
                group,
                params: FILE.list(params),
                expr: FILE.source(expr),
                arguments: FILE.values(arguments),
                expected: Outcome::parse(result, || vec![FILE.value(result)]),
            });
        }
    }

    // Operands that come by message are unknown to a compiler, and constants are what it folds.
    let nth = |n| format!("(fst {}body{})", "(snd ".repeat(n), ")".repeat(n));
    let groups = cases.chunk_by(|a, b| a.group == b.group);
    let by_message: Vec<_> = groups.map(|group| group[0].bound(nth)).collect();
    check(
        subject,
        "by message",
        &by_message,
        cases.iter().map(|case| (case.group, case)),
    );
    let constant = |case: &Case<'_>| case.bound(|n| format!("'{}", case.arguments[n]));
    let as_constants: Vec<_> = cases.iter().map(constant).collect();
    check(
        subject,
        "as constants",
        &as_constants,
        cases.iter().enumerate(),
    );
}

/// Compiles all `exprs` into one program, and runs each case on the expression that has its index.
fn check<'c>(
    subject: &mut Subject<'_>,
    how: &str,
    exprs: &[String],
    cases: impl Iterator<Item = (usize, &'c Case<'c>)>,
) -> Option<()> {
    let branch = |(index, expr)| format!("(if (eq header \"{index}\") {expr}\n");
    let branches: String = exprs.iter().enumerate().map(branch).collect();
    let chosen = format!("{branches}unit{}", ")".repeat(exprs.len()));
    let name = format!("{}, {how}", FILE.name);
    let executable = subject.compile(&name, &answering(&chosen))?;
    let mut process = subject.expect_ok(&name, executable.start(HERE))?;
    for (index, case) in cases {
        let body = Value::list(&case.arguments);
        let found = Outcome::of_step(&mut *process, &index.to_string(), &body);
        subject.expect(&format!("{}, {how}", case.place), &case.expected, &found);
    }
    Some(())
}
