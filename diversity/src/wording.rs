//! What variants did, in words.

use bisim_trace::Schema;

use crate::Verdict;

/// How much of a value a table or a sentence shows.
const WIDEST: usize = 160;

/// Text from a program or a trace, cut to fit, and unable to steer the terminal.
pub fn shown(text: &str) -> String {
    let visible = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    let mut shown: String = text.chars().take(WIDEST).map(visible).collect();
    shown.extend(text.chars().nth(WIDEST).map(|_| '…'));
    shown
}

/// Indented lines that say how `found` differs from `expected`.
pub fn difference(expected: Option<&Verdict>, found: &Verdict, schema: &Schema) -> String {
    let line = |label: &str, text: &str| format!("\n    {label:<10}{}", shown(text));
    if let (
        Some(Verdict::Went {
            outputs: wanted, ..
        }),
        Verdict::Went { outputs: got, .. },
    ) = (expected, found)
        && wanted != got
    {
        let mut missing = Vec::new();
        let mut extra = Vec::new();
        let mut got = got.iter().peekable();
        for output in wanted {
            extra.extend(std::iter::from_fn(|| got.next_if(|other| *other < output)));
            missing.extend(got.next_if_eq(&output).is_none().then_some(output));
        }
        extra.extend(got);
        let lines = |label, outputs: Vec<_>| {
            outputs
                .into_iter()
                .take(5)
                .map(|output| line(label, &schema.output_json(output)))
                .collect::<String>()
        };
        return lines("missing", missing) + &lines("extra", extra);
    }
    let describe = |verdict: &Verdict| match verdict {
        Verdict::Went {
            outputs,
            halted: true,
        } => format!(
            "halting, after the outputs {}",
            schema.outputs_json(outputs)
        ),
        Verdict::Went {
            outputs,
            halted: false,
        } => format!("the outputs {}", schema.outputs_json(outputs)),
        Verdict::Faulted => "a fault".to_owned(),
        Verdict::State(Some(state)) => format!("the state {state}"),
        Verdict::State(None) => "a state that is not data".to_owned(),
        Verdict::Garbled(why) => format!("malformed bytes: {why}"),
    };
    expected
        .map(|expected| line("expected", &describe(expected)))
        .unwrap_or_default()
        + &line("found", &describe(found))
}
