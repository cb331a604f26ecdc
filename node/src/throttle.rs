//! Keeps a complaint that repeats from flooding the log.

use std::collections::HashSet;
use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_secs(10);
const DIFFERENT_PER_PERIOD: usize = 20;

/// Lets each complaint through once in a period, and only so many different ones.
pub(crate) struct Throttle {
    since: Instant,
    said: HashSet<String>,
}

impl Default for Throttle {
    fn default() -> Self {
        Self {
            since: Instant::now(),
            said: HashSet::new(),
        }
    }
}

impl Throttle {
    pub fn warn(&mut self, complaint: String) {
        if self.since.elapsed() > PERIOD {
            *self = Self::default();
        }
        if self.said.len() < DIFFERENT_PER_PERIOD && !self.said.contains(&complaint) {
            tracing::warn!("{complaint}");
            self.said.insert(complaint);
        }
    }
}

/// Text from a peer, cut to fit, and unable to forge a line of the log or to steer a terminal.
pub(crate) fn tame(text: &str) -> String {
    let visible = |c: char| if c.is_control() { '\u{fffd}' } else { c };
    text.chars().take(300).map(visible).collect()
}
