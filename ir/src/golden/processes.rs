//! The vectors for combinators, machines and snapshots.

use super::{File, HERE, Outcome, Subject};
use crate::text::sexp::Sexp;
use crate::{Process, Stop, Value};

const FILE: File = File {
    name: "processes.golden",
    text: include_str!("../../golden/processes.golden"),
};

/// Makes a directed message of each output of the class under test.
const REPORT: &str = r#"(fn (here v) (bag-add '(bag) (pair 0 (pair here (pair "out" v)))))"#;

struct Step<'s> {
    place: String,
    header: &'s str,
    body: Value,
    expected: Outcome,
    snapshot: Option<Value>,
}

pub(super) fn run(subject: &mut Subject<'_>) {
    let mut globals = String::new();
    for form in &FILE.forms() {
        match form.tagged() {
            Some(("let" | "rec", _)) => globals.push_str(FILE.source(form)),
            Some(("class", [class, script @ ..])) => {
                let main = format!("(main (compose {REPORT} {}))", FILE.source(class));
                let reported = |inner: Value| match inner == halted() {
                    true => inner,
                    false => Value::inl(&Value::list([inner])),
                };
                check(subject, form, &(globals.clone() + &main), script, reported);
            }
            Some(("program", [forms, script @ ..])) => {
                let own: String = FILE
                    .list(forms)
                    .iter()
                    .map(|form| FILE.source(form))
                    .collect();
                check(subject, form, &(globals.clone() + &own), script, |whole| {
                    whole
                });
            }
            _ => FILE.malformed(form),
        }
    }
}

fn halted() -> Value {
    Value::inr(&Value::unit())
}

/// `of_main` turns a snapshot, as the script writes it, into that of `main`.
fn check(
    subject: &mut Subject<'_>,
    form: &Sexp<'_>,
    program: &str,
    script: &[Sexp<'_>],
    of_main: impl Fn(Value) -> Value,
) -> Option<()> {
    let place = FILE.place(form);
    let executable = subject.compile(&place, program)?;
    let snapshot =
        |sexp: &Sexp<'_>| (sexp.word() != Some("none")).then(|| of_main(FILE.value(sexp)));
    let (mut initial, mut steps) = (None, Vec::new());
    for line in script {
        let place = FILE.place(line);
        match line.tagged() {
            Some(("start", [word])) if word.word() == Some("fault") => {
                subject.expect(&place, &true, &is_fault(executable.start(HERE)));
                return None;
            }
            Some(("start", [state])) => initial = snapshot(state),
            Some(("refuse", [state])) => {
                let restored = executable.restore(HERE, snapshot(state)?.as_ref());
                subject.expect(&place, &true, &is_fault(restored));
            }
            Some(("on", [header, body, outputs, state])) => steps.push(Step {
                place,
                header: FILE.string(header),
                body: FILE.value(body),
                expected: Outcome::parse(outputs, || FILE.values(FILE.list(outputs))),
                snapshot: snapshot(state),
            }),
            _ => FILE.malformed(line),
        }
    }

    let started = subject.expect_ok(&place, executable.start(HERE))?;
    follow(subject, &place, started, initial.as_ref(), &steps);
    let states = std::iter::once(&initial).chain(steps.iter().map(|step| &step.snapshot));
    for (taken, state) in states.enumerate() {
        if let Some(state) = state {
            let how = format!("{place}, restored after {taken} steps");
            let restored = subject.expect_ok(&how, executable.restore(HERE, state.as_ref()))?;
            follow(subject, &how, restored, Some(state), &steps[taken..]);
        }
    }
    Some(())
}

fn is_fault<T>(result: Result<T, Stop>) -> bool {
    matches!(result, Err(Stop::Fault(_)))
}

fn follow(
    subject: &mut Subject<'_>,
    how: &str,
    mut process: Box<dyn Process>,
    state: Option<&Value>,
    steps: &[Step<'_>],
) {
    check_state(subject, how, &mut *process, state);
    for step in steps {
        let name = format!("{} (of {how})", step.place);
        let found = Outcome::of_step(&mut *process, step.header, &step.body);
        subject.expect(&name, &step.expected, &found);
        check_state(subject, &name, &mut *process, step.snapshot.as_ref());
    }
}

fn check_state(
    subject: &mut Subject<'_>,
    name: &str,
    process: &mut dyn Process,
    state: Option<&Value>,
) {
    let name = format!("{name}, state");
    subject.expect(&name, &(state == Some(&halted())), &process.is_halted());
    let found = match process.snapshot() {
        Ok(bytes) => Value::from_bytes(&bytes)
            .map(Some)
            .map_err(|error| error.to_string()),
        Err(Stop::Fault(_)) => Ok(None),
        Err(limit) => Err(limit.to_string()),
    };
    subject.expect(&name, &Ok(state.cloned()), &found);
}
