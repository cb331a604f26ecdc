//! Directed messages.

use bisim_ir::{Event, Options, Output, Program, Stop, Value};

use crate::support::{COMPILERS, Subject, value};

/// Sends its body on twice, back to the sender among others, and then outputs the body as it is.
const RELAY: &str = r#"(bisim-ir 1)
    (main (machine
      (fn (here) (inl unit))
      (fn (here state sender header body)
        (pair (inl unit)
          (pair (pair 0 (pair sender (pair header body)))
            (pair (pair -4294967296 (pair here (pair "copy" body))) (pair body unit)))))
      (fn (state) state)
      (fn (here saved) saved)))"#;

fn relay(subject: &mut Subject, body: &Value) -> Result<Vec<Value>, Stop> {
    let event = Event {
        sender: "somebody else",
        header: "relay",
        body: body.as_ref(),
    };
    let mut bytes = Vec::new();
    subject.0.step(event, &mut bytes)?;
    let outputs = Output::read_sorted(&bytes).unwrap();
    Ok(outputs.iter().map(Output::to_value).collect())
}

#[test]
fn share_a_body_of_any_length_and_are_checked() {
    let program: Program = RELAY.parse().unwrap();
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &program, Options::default());
        for length in (0..20).chain([300_000]) {
            let body = value(&format!(r#"[300 @"z" "h" "{}"]"#, "x".repeat(length)));
            let expected = vec![
                value(&format!(r#"[-4294967296 @"here" "copy" {body}]"#)),
                value(&format!(r#"[0 @"somebody else" "relay" {body}]"#)),
                body.clone(),
            ];
            assert!(relay(&mut subject, &body) == Ok(expected), "{length}");
        }
        for malformed in [
            "0",
            "[0 1]",
            r#"[0 @"z" "h"]"#,
            r#"[unit @"z" "h" 0]"#,
            r#"[0 "z" "h" 0]"#,
            r#"[0 @"z" @"h" 0]"#,
            r#"[0 1 "h" 0]"#,
        ] {
            let found = relay(&mut subject, &value(malformed));
            assert!(matches!(found, Err(Stop::Fault(_))), "{malformed}");
        }
    }
}
