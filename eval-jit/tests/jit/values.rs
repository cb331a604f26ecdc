//! Values of great depth, and names in each of their forms.

use std::thread;

use bisim_ir::{Options, Value};

use crate::support::{Replier, each_container, stateful, stateless, value};

/// Nests `wrap` deeply, and then compares, hashes, collects, encodes, decodes and frees the result.
fn survives(wrap: &str, depth: i64, options: Options) {
    let globals = format!(
        "(let table '(map 0 0 1 1 2 2 3 3 4 4 5 5 6 6 7 7 8 8 9 9))
         (let nest (fn (core) (call repeat {depth} (fn (n v) {wrap}) core)))"
    );
    let step = "(let ((new (call nest x)))
                  (pair new (pair (eq new state) (map-get (map-put table state 7) new))))";
    let program = stateful(&globals, "(call nest 0)", step);
    let test = move || {
        let mut replier = Replier::new(&program, options);
        assert_eq!(replier.ask(0), Ok(value("[true (inl 7)]")));
        replier.reload();
        assert_eq!(replier.ask(0), Ok(value("[true (inl 7)]")));
        assert_eq!(replier.ask(1), Ok(value("[false (inr unit)]")));
    };
    let thread = thread::Builder::new().stack_size(256 << 10).spawn(test);
    thread.unwrap().join().unwrap();
}

#[test]
fn deep_values_need_no_stack() {
    let [options, ..] = each_container(true);
    for wrap in [
        "(pair v n)",
        "(pair n v)",
        "(inl v)",
        "(map-put '(map) 0 v)",
        "(set-add '(set) v)",
    ] {
        survives(wrap, 50_000, options);
    }
    for options in each_container(true) {
        survives("(map-put table 4 v)", 3_000, options);
    }
}

#[test]
fn a_name_is_the_same_however_it_arrives() {
    let program = stateless(
        "",
        "(pair (eq header x) (pair (eq header (unwords (words x))) (pair (eq x \"known name\") header)))",
    );
    let mut replier = Replier::new(&program, Options::default());
    let long = "é".repeat(100);
    let prefixes = (0..=12).map(|length| &"abc\0efghijkl"[..length]);
    for name in prefixes.chain(["known name", "other name", &long]) {
        let token = Value::tok(name);
        let verdicts = [true, true, name == "known name"].map(Value::bool);
        assert_eq!(
            replier.send(name, &token),
            Ok(Value::pairs(verdicts, &token))
        );
    }
}
