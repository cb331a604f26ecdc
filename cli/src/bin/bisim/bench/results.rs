//! What `bisim bench` measured, as JSON and as text.

use bisim_diversity::{Variant, recommend};
use bisim_system::System;
use serde::{Serialize, Serializer};

use crate::terminal::{self, count};

#[derive(Serialize)]
pub struct Measurement {
    #[serde(serialize_with = "as_text")]
    pub variant: Variant,
    pub ns_per_event: f64,
    pub p99_ns: f64,
    pub compile_ms: f64,
    pub peak_memory_bytes: Option<u64>,
}

fn as_text<S: Serializer>(variant: &Variant, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(variant)
}

#[derive(Serialize)]
pub struct Results {
    events: usize,
    seed: Option<u64>,
    pub results: Vec<Measurement>,
    /// Flags for `bisim run`.
    recommended: Option<String>,
}

impl Results {
    pub fn new(
        system: &System,
        events: usize,
        seed: Option<u64>,
        results: Vec<Measurement>,
    ) -> Self {
        let costs: Vec<_> = results
            .iter()
            .map(|result| (result.variant, result.ns_per_event))
            .collect();
        let recommended =
            recommend(&costs, &system.replicas().collect::<Vec<_>>()).map(|choices| {
                let assign = |(location, variant)| {
                    format!(
                        "--assign {}={variant}",
                        terminal::shell_word(String::as_ref(location))
                    )
                };
                let fallback = choices
                    .fallback
                    .map(|variant| format!("--variant {variant}"));
                let witnesses = choices
                    .witnesses
                    .iter()
                    .flatten()
                    .map(|variant| format!("--witness {variant}"));
                choices
                    .assigned
                    .iter()
                    .map(assign)
                    .chain(fallback)
                    .chain(witnesses)
                    .collect::<Vec<_>>()
                    .join(" ")
            });
        Self {
            events,
            seed,
            results,
            recommended,
        }
    }

    pub fn title(&self, name: &str) -> String {
        let seed = self
            .seed
            .map(|seed| format!(" of a run with the seed {seed}"));
        format!(
            "{name}, {}{}",
            count(self.events, "event"),
            seed.unwrap_or_default()
        )
    }

    pub fn text(&self, name: &str) -> String {
        let fastest = self
            .results
            .iter()
            .map(|result| result.ns_per_event)
            .fold(f64::INFINITY, f64::min);
        let row = |result: &Measurement| {
            let peak = result
                .peak_memory_bytes
                .map(|bytes| format!("{:>8.1}", bytes as f64 / f64::from(1 << 20)));
            [
                result.variant.to_string(),
                format!("{:>8.0}", result.ns_per_event),
                format!("{:>9.1}x", result.ns_per_event / fastest),
                format!("{:>11.0}", result.p99_ns),
                format!("{:>10.1}", result.compile_ms),
                peak.unwrap_or_default(),
            ]
        };
        let header = [
            "variant",
            "ns/event",
            "vs fastest",
            "p99 step ns",
            "compile ms",
            "peak MiB",
        ];
        let advice = match &self.recommended {
            Some(flags) => format!("The fastest of these whose panels share no stage:\n\n  {flags}"),
            None => "No three of these make a panel that shares no stage. Without --variant, all are timed.".to_owned(),
        };
        format!(
            "{}\n\n{}\n\n{advice}",
            self.title(name),
            terminal::table(header, self.results.iter().map(row))
        )
    }
}
