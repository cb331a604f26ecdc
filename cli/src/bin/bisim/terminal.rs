//! Results go to standard output, and everything else to standard error. Colour and progress appear only on a terminal.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use bisim_diversity::{Divergence, Verdict};
pub use bisim_diversity::{difference, shown};
use bisim_trace::Schema;
use comfy_table::{Table, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::outcome::Failure;

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();

/// Writes part of a result. If its reader has gone, the command still earns its exit status.
pub fn write(text: impl Display) -> Result<(), Failure> {
    match write!(anstream::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::new(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn print(text: impl Display) -> Result<(), Failure> {
    write(format_args!("{text}\n"))
}

pub fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    print(to_json(value))
}

pub fn to_json(value: &impl Serialize) -> String {
    // Written as an escape, this one control character survives the removal of colours.
    serde_json::to_string(value)
        .expect("reports have only strings as keys")
        .replace('\u{7f}', "\\u007f")
}

/// JSON text that the trace format has spelled already.
pub fn raw(json: String) -> Box<RawValue> {
    RawValue::from_string(json).expect("traces are written as JSON")
}

pub fn diagnostic(text: impl Display) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(anstream::stderr(), "{text}");
}

pub fn warn(text: impl Display) {
    diagnostic(format_args!("{DOUBTFUL}warning{DOUBTFUL:#}: {text}"));
}

pub fn styled(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table
        .load_preset(presets::NOTHING)
        .set_header(header)
        .add_rows(rows);
    table
        .column_iter_mut()
        .for_each(|column| _ = column.set_padding((2, 0)));
    table.trim_fmt()
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number if noun.ends_with("ch") || noun.ends_with("sh") => format!("{number} {noun}es"),
        number => format!("{number} {noun}s"),
    }
}

/// `a`, `a and b`, `a, b and c`.
pub fn listing(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match &items[..] {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}

/// A bar if the length of the job is known, and otherwise a counter.
pub fn progress(length: Option<u64>, unit: &str) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (
            ProgressBar::new(length),
            format!("{{bar:30}} {{pos}}/{{len}} {unit} {{msg}}"),
        ),
        None => (
            ProgressBar::new_spinner(),
            format!("{{spinner}} {{human_pos}} {unit} {{msg}}"),
        ),
    };
    let bar = bar
        .with_style(ProgressStyle::with_template(&template).expect("the template is well formed"));
    if length.is_none() && !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_finish(ProgressFinish::AndClear)
}

/// One dissenter in a panel, as JSON.
#[derive(Serialize)]
pub struct DissentJson<'a> {
    step: u64,
    at: &'a str,
    variant: String,
    expected: Option<VerdictJson>,
    found: VerdictJson,
}

impl<'a> DissentJson<'a> {
    pub fn all(step: u64, at: &'a str, divergence: &Divergence, schema: &Schema) -> Vec<Self> {
        let majority = divergence.majority.as_ref();
        let dissents = divergence.dissenters.iter().map(|(variant, verdict)| Self {
            step,
            at,
            variant: variant.to_string(),
            expected: majority.map(|majority| VerdictJson::new(majority, schema)),
            found: VerdictJson::new(verdict, schema),
        });
        dissents.collect()
    }
}

/// What a variant did, as JSON.
#[derive(Serialize)]
#[serde(untagged)]
pub enum VerdictJson {
    Went { out: Box<RawValue>, halted: bool },
    Faulted { fault: bool },
    State { snapshot: Option<String> },
    Garbled { garbled: String },
}

impl VerdictJson {
    pub fn new(verdict: &Verdict, schema: &Schema) -> Self {
        match verdict {
            Verdict::Went { outputs, halted } => Self::Went {
                out: raw(schema.outputs_json(outputs)),
                halted: *halted,
            },
            Verdict::Faulted => Self::Faulted { fault: true },
            Verdict::State(state) => Self::State {
                snapshot: state.as_ref().map(ToString::to_string),
            },
            Verdict::Garbled(why) => Self::Garbled {
                garbled: why.clone(),
            },
        }
    }
}

/// A path as one word of a command that the user may paste into a shell.
pub fn shell_word(path: &std::path::Path) -> String {
    let text = path.to_string_lossy();
    let text = if text.starts_with('-') {
        format!("./{text}")
    } else {
        text.into_owned()
    };
    match text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/._-+:=".contains(c))
    {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
