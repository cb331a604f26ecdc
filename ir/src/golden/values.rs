//! The vectors for canonical bytes and the order of values.

use super::{File, HERE, Outcome, Subject, answering};
use crate::Value;

const FILE: File = File {
    name: "values.golden",
    text: include_str!("../../golden/values.golden"),
};

/// Some bytes, and the value that they stand for, if any.
#[derive(Clone, Debug)]
pub struct Encoding {
    /// The bytes.
    pub bytes: Vec<u8>,
    /// The value, read from its text.
    pub value: Option<Value>,
}

/// The vectors for the codec. Their values ascend.
pub fn encodings() -> Vec<Encoding> {
    let encoding = |form| {
        let (value, hex) = match FILE.list(form) {
            [word, hex] if word.word() == Some("invalid") => (None, hex),
            [value, hex] => (Some(FILE.value(value)), hex),
            _ => FILE.malformed(form),
        };
        let byte = |digits| u8::from_str_radix(digits, 16).unwrap_or_else(|_| FILE.malformed(form));
        let bytes = FILE.string(hex).split_whitespace().map(byte).collect();
        Encoding { bytes, value }
    };
    FILE.forms().iter().map(encoding).collect()
}

const OPERATIONS: &str = r#"
(if (eq header "echo") body
(if (eq header "equal") (eq (fst body) (snd body))
(if (eq header "bag") (bag-of-list body)
  (join (add-all rest set) (jump add-all body '(set))
    (if (is-unit rest) (set-list set) (jump add-all (snd rest) (set-add set (fst rest))))))))"#;

pub(super) fn run(subject: &mut Subject<'_>) -> Option<()> {
    let values: Vec<Value> = encodings().into_iter().filter_map(|e| e.value).collect();
    let executable = subject.compile(FILE.name, &answering(OPERATIONS))?;
    let mut process = subject.expect_ok(FILE.name, executable.start(HERE))?;
    let mut check = |header: &str, body: Value, answer: Value| {
        let name = format!("{}: {header} {body}", FILE.name);
        let found = Outcome::of_step(&mut *process, header, &body);
        subject.expect(&name, &Outcome::Bodies(vec![answer.clone()]), &found);
        let snapshot = Value::inl(&answer).bytes().to_vec();
        subject.expect(&name, &Ok(snapshot), &process.snapshot());
    };
    for a in &values {
        check("echo", a.clone(), a.clone());
        for b in &values {
            check("equal", Value::pair(a, b), Value::bool(a == b));
            check(
                "bag",
                Value::list([a, b]),
                Value::bag([a.clone(), b.clone()]),
            );
        }
    }
    let twice = || values.iter().rev().chain(&values);
    check("bag", Value::list(twice()), Value::bag(twice().cloned()));
    check("set", Value::list(twice()), Value::list(&values));
    Some(())
}
