//! Names that the program mentions, and names that it does not.

use bisim_eval_wasm::Wasm;
use bisim_ir::{Options, Value};

use crate::support::{Subject, answering};

/// Texts that differ around the ends of words of eight bytes, or only in length.
fn texts() -> Vec<String> {
    let stems = [0, 1, 7, 8, 9, 16, 23, 24, 25, 127, 128, 20_000].map(|length| "n".repeat(length));
    let endings = |stem: &String| ["", "\0", "a", "é"].map(|end| format!("{stem}{end}"));
    stems.iter().flat_map(endings).collect()
}

#[test]
fn order_by_their_bytes() {
    let names = || {
        texts()
            .into_iter()
            .flat_map(|text| [Value::tok(&text), Value::loc(&text)])
    };
    let mentioned = Value::list(names().step_by(3));
    let answer = format!("(bag-append (bag-of-list body) (bag-of-list '{mentioned}))");
    let mut subject = Subject::start(Wasm::Winch, &answering("", &answer), Options::default());
    let expected = Value::bag(names().chain(names().step_by(3)));
    assert!(subject.ask(&Value::list(names())) == Ok(expected));
}

#[test]
fn equal_whichever_way_they_were_made() {
    for text in texts().iter().filter(|text| !text.is_empty()) {
        let (name, two) = (Value::tok(text), Value::tok(&format!("{text} x")));
        let answer = format!(
            "(pair (eq header {name}) (pair (eq (fst (words body)) {name}) (eq (unwords (words body)) {two})))"
        );
        let mut subject = Subject::start(Wasm::Winch, &answering("", &answer), Options::default());
        let found = subject.send(text, &Value::tok(&format!(" {text}  x ")));
        assert_eq!(found.unwrap().to_string(), "[true true true]");
    }
}
