//! A trace, made ready to be fed to processes as fast as they take it.

use std::collections::HashMap;

use bisim_ir::{Event, Executable, Process, Stop};
use bisim_trace::Message;

/// The messages of a trace, each with the index of its location.
pub struct Playback<'t> {
    locations: Vec<&'t str>,
    events: Vec<(usize, Event<'t>)>,
}

impl<'t> Playback<'t> {
    /// Numbers the locations in the order of their first messages.
    pub fn new(messages: impl IntoIterator<Item = &'t Message>) -> Self {
        let mut locations = Vec::new();
        let mut indices = HashMap::new();
        let mut event = |message: &'t Message| {
            let index = *indices.entry(&message.at).or_insert_with(|| {
                locations.push(&*message.at);
                locations.len() - 1
            });
            (index, message.event())
        };
        let events = messages.into_iter().map(&mut event).collect();
        Self { locations, events }
    }

    /// The locations that get a message.
    pub fn locations(&self) -> &[&'t str] {
        &self.locations
    }

    /// Each event, with an index into [`Playback::locations`].
    pub fn events(&self) -> &[(usize, Event<'t>)] {
        &self.events
    }

    /// A fresh process for each location.
    pub fn start(&self, executable: &dyn Executable) -> Result<Vec<Box<dyn Process>>, Stop> {
        self.locations
            .iter()
            .map(|location| executable.start(location))
            .collect()
    }

    /// One pass over the trace, from bytes in to bytes out. Gives the number of bytes that came out.
    pub fn pass(&self, processes: &mut [Box<dyn Process>], buffer: &mut Vec<u8>) -> usize {
        let step = |&(index, event): &(usize, Event<'_>)| {
            buffer.clear();
            // A step that stops leaves the buffer empty. Whether it should have is for `replay` to say.
            let _ = processes[index].step(event, buffer);
            buffer.len()
        };
        self.events.iter().map(step).sum()
    }
}
