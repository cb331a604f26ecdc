//! From the arguments of a data command to its operation. Their number has been checked.

use bytes::Bytes;

use super::request::integer;
use crate::limits;
use crate::transaction::{Condition, Operation, Returns, Scan};

pub(crate) const NOT_AN_INTEGER: &str = "ERR value is not an integer or out of range";
pub(crate) const VALUE_TOO_LONG: &str = "ERR string exceeds maximum allowed size (16 MiB)";
pub(super) const KEY_TOO_LONG: &str = "ERR key exceeds maximum allowed size (64 KiB)";
const PATTERN_TOO_LONG: &str = "ERR pattern exceeds maximum allowed size (1 KiB)";
pub(super) const SYNTAX: &str = "ERR syntax error";

const _: () =
    assert!(limits::VALUE == 16 << 20 && limits::KEY == 64 << 10 && limits::PATTERN == 1 << 10);

/// As in Redis, an error here is the command's reply, and does not spoil the rest of a `MULTI`.
pub(super) type Parsed = Result<Operation, &'static str>;

pub(super) fn set(arguments: &[Bytes]) -> Parsed {
    let (mut condition, mut returns) = (Condition::Always, Returns::OkOrNil);
    let mut options = arguments[2..].iter();
    while let Some(option) = options.next() {
        match &*option.to_ascii_lowercase() {
            b"nx" if condition != Condition::IfPresent => condition = Condition::IfAbsent,
            b"xx" if condition != Condition::IfAbsent => condition = Condition::IfPresent,
            b"get" => returns = Returns::OldValue,
            b"keepttl" => {}
            b"ex" | b"px" | b"exat" | b"pxat" if options.len() > 0 => {
                return Err("ERR keys do not expire in ShadowDB");
            }
            _ => return Err(SYNTAX),
        }
    }
    set_as(arguments, condition, returns)
}

pub(super) fn set_as(arguments: &[Bytes], condition: Condition, returns: Returns) -> Parsed {
    Ok(Operation::Set {
        key: arguments[0].clone(),
        value: arguments[1].clone(),
        condition,
        returns,
    })
}

pub(super) fn set_many(arguments: &[Bytes]) -> Parsed {
    if !arguments.len().is_multiple_of(2) {
        return Err("ERR wrong number of arguments for 'mset' command");
    }
    Ok(Operation::SetMany(arguments.to_vec()))
}

pub(super) fn add(arguments: &[Bytes], sign: i64) -> Parsed {
    let amount = arguments.get(1).map_or(Some(1), |text| integer(text));
    let amount = amount.ok_or(NOT_AN_INTEGER)?.checked_mul(sign);
    let amount = amount.ok_or("ERR decrement would overflow")?;
    Ok(Operation::Add(arguments[0].clone(), amount))
}

pub(super) fn scan(arguments: &[Bytes]) -> Parsed {
    let cursor = str::from_utf8(&arguments[0]).ok();
    let cursor = cursor.and_then(|text| text.parse().ok());
    let mut scan = Scan {
        cursor: cursor.ok_or("ERR invalid cursor")?,
        count: 10,
        pattern: None,
        strings: true,
    };
    for option in arguments[1..].chunks(2) {
        let [name, value] = option else {
            return Err(SYNTAX);
        };
        match &*name.to_ascii_lowercase() {
            b"count" => {
                let count = usize::try_from(integer(value).ok_or(NOT_AN_INTEGER)?);
                scan.count = count.ok().filter(|&count| count > 0).ok_or(SYNTAX)?;
            }
            b"match" if value.len() > limits::PATTERN => return Err(PATTERN_TOO_LONG),
            b"match" => scan.pattern = Some(value.clone()),
            b"type" => scan.strings = value.eq_ignore_ascii_case(b"string"),
            _ => return Err(SYNTAX),
        }
    }
    Ok(Operation::Scan(scan))
}
