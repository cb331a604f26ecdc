//! Corrupts an output on purpose, to show the cross-check at work.

use bisim_ir::value::{Token, Writer};
use bisim_ir::{Output, Value};

/// Changes one of the outputs in `buffer`, and keeps its type. Says whether there was one.
pub(crate) fn corrupt(buffer: &mut Vec<u8>) -> bool {
    let mut outputs = Output::read_sorted(buffer).unwrap_or_default();
    let Some(victim) = outputs.first_mut() else {
        return false;
    };
    match altered(&victim.body) {
        Some(body) => victim.body = body,
        None => victim.delay += 1,
    }
    buffer.clear();
    for output in outputs {
        buffer.extend_from_slice(output.to_value().bytes());
    }
    true
}

/// `body` with its first number, Boolean or token changed, unless that upsets the order of a container.
fn altered(body: &Value) -> Option<Value> {
    let mut writer = Writer::default();
    let mut changed = false;
    for token in body.as_ref().tokens() {
        let replacement = match token {
            _ if changed => None,
            Token::Bool(value) => Some(Value::bool(!value)),
            Token::Int(value) => Some(Value::big_int(&(value.to_big() + 1))),
            Token::Tok(name) => Some(Value::tok(&format!("{name}!"))),
            _ => None,
        };
        changed |= replacement.is_some();
        match replacement {
            Some(value) => writer.value(value.as_ref()),
            None => writer.token(token),
        }
    }
    writer.finish().ok().filter(|_| changed)
}
