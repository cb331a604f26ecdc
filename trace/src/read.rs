//! Text to lines.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use bisim_ir::{Output, Type, Value, text};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{Entry, Line, Message, ReadError, Schema, decode};

const EXAMPLE: &str =
    r#"each line is one JSON object, such as {"at":"r1","header":"propose","body":[1,"x"]}"#;

#[derive(Deserialize)]
struct LineJson<'t> {
    at: String,
    from: Option<String>,
    header: String,
    #[serde(borrow)]
    body: Option<&'t RawValue>,
    #[serde(borrow)]
    time: Option<&'t RawValue>,
    #[serde(borrow)]
    cause: Option<&'t RawValue>,
    #[serde(borrow)]
    fault: Option<&'t RawValue>,
    #[serde(borrow)]
    out: Option<Vec<OutputJson<'t>>>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with `to`, `header` and `body`")]
struct OutputJson<'t> {
    to: String,
    header: String,
    #[serde(borrow)]
    body: Option<&'t RawValue>,
    #[serde(borrow)]
    delay: Option<&'t RawValue>,
}

impl Schema {
    /// Reads a trace, and checks each body against the type of its header. Blank lines are skipped.
    pub fn read(&self, text: &str) -> Result<Vec<Entry>, ReadError> {
        let mut reader = Reader {
            schema: self,
            text,
            names: HashSet::new(),
        };
        let lines = text.lines().flat_map(|line| line.split('\r'));
        // Files that were joined with `cat` have a byte order mark at each seam.
        let trimmed =
            lines.map(|line| line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}'));
        (1..)
            .zip(trimmed)
            .filter(|(_, json)| !json.is_empty())
            .map(|(number, json)| {
                Ok(Entry {
                    number,
                    span: reader.span_of(json),
                    line: reader.line(json)?,
                })
            })
            .collect()
    }
}

struct Reader<'t> {
    schema: &'t Schema,
    text: &'t str,
    /// A long trace repeats a few names.
    names: HashSet<Arc<str>>,
}

impl<'t> Reader<'t> {
    fn line(&mut self, json: &'t str) -> Result<Line, ReadError> {
        if !json.starts_with('{') {
            return Err(self.malformed(json, 0, "expected `{`"));
        }
        let fields: LineJson<'t> = serde_json::from_str(json).map_err(|error| {
            let text = error.to_string();
            let cause = text
                .rsplit_once(" at line ")
                .map_or(&*text, |(cause, _)| cause);
            self.malformed(json, error.column().saturating_sub(1), cause)
        })?;
        let body = match self.schema.ignores(&fields.header) {
            true => Value::unit(),
            false => self.body(json, &fields.header, fields.body)?,
        };
        let out = fields.out.map(|out| self.outputs(json, &out)).transpose()?;
        Ok(Line {
            message: Message {
                at: self.name(&fields.at),
                from: self.name(fields.from.as_ref().unwrap_or(&fields.at)),
                header: self.name(&fields.header),
                body,
            },
            time: fields
                .time
                .map(|time| self.milliseconds(time.get(), str::parse))
                .transpose()?,
            cause: fields.cause.and_then(|cause| cause.get().parse().ok()),
            out,
            fault: fields.fault.map(|fault| fault.get() != "false"),
        })
    }

    fn outputs(&mut self, line: &str, out: &[OutputJson<'_>]) -> Result<Vec<Output>, ReadError> {
        let mut outputs = Vec::with_capacity(out.len());
        for fields in out {
            let delay = fields.delay.map_or("0", RawValue::get);
            outputs.push(Output {
                to: self.name(&fields.to),
                header: self.name(&fields.header),
                body: self.body(line, &fields.header, fields.body)?,
                delay: self.milliseconds(delay, text::parse_integer)?,
            });
        }
        outputs.sort_unstable();
        Ok(outputs)
    }

    fn milliseconds<T, E>(
        &self,
        json: &str,
        parse: fn(&str) -> Result<T, E>,
    ) -> Result<T, ReadError> {
        parse(decode::without_point(json)).map_err(|_| ReadError {
            span: self.span_of(json),
            cause: "expected an integer: a number of milliseconds".to_owned(),
            help: None,
        })
    }

    fn body(&self, line: &str, header: &str, json: Option<&RawValue>) -> Result<Value, ReadError> {
        let declared = self.schema.declared(header);
        let json = json.map(RawValue::get);
        decode::value(
            self.schema,
            declared.unwrap_or(&Type::Any),
            json.unwrap_or("null"),
        )
        .map_err(|(within, cause)| {
            let (span, cause) = match json {
                Some(json) => (self.span_of(&json[within]), cause),
                None => (
                    self.span_of(line),
                    format!("a `body` is missing or null: {cause}"),
                ),
            };
            let help = declared.map(|ty| format!("the body of `{header}` has the type `{ty}`"));
            ReadError { span, cause, help }
        })
    }

    fn malformed(&self, json: &str, offset: usize, cause: &str) -> ReadError {
        let start = json.floor_char_boundary(offset.min(json.len() - 1));
        let culprit = &json[start..json.ceil_char_boundary(start + 1)];
        let cause = match culprit.chars().find(|c| !c.is_ascii()) {
            Some(c) => format!(
                "{cause}, found `{c}` (U+{:04X}), which is not ASCII",
                u32::from(c)
            ),
            None => cause.to_owned(),
        };
        ReadError {
            span: self.span_of(culprit),
            cause,
            help: Some(EXAMPLE.to_owned()),
        }
    }

    fn name(&mut self, name: &str) -> Arc<str> {
        self.names.get(name).cloned().unwrap_or_else(|| {
            let name = Arc::<str>::from(name);
            self.names.insert(name.clone());
            name
        })
    }

    /// The place of `part`, which is a slice of the text.
    fn span_of(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + part.len()
    }
}
