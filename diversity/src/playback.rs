//! A trace, made ready to be fed to processes as fast as they take it.

use std::collections::HashMap;

use bisim_ir::value::View;
use bisim_ir::{Event, Executable, Process, Stop, Value, ValueRef};
use bisim_trace::Message;

/// Messages one after another in memory, as a network would hand them over. Timing messages that lie
/// scattered on the heap would measure cache misses.
pub struct Tape(pub Vec<u8>);

impl Tape {
    /// Writes the receiver, sender, header and body of each message as canonical values.
    pub fn new<'m>(messages: impl IntoIterator<Item = &'m Message>) -> Self {
        let mut bytes = Vec::new();
        for Message {
            at,
            from,
            header,
            body,
        } in messages
        {
            for part in [
                &Value::tok(at),
                &Value::tok(from),
                &Value::tok(header),
                body,
            ] {
                bytes.extend_from_slice(part.bytes());
            }
        }
        Self(bytes)
    }

    /// Its messages, up to the first that is malformed.
    pub fn playback(&self) -> Playback<'_> {
        let mut rest = &self.0[..];
        let mut next = || {
            let value;
            (value, rest) = ValueRef::split(rest).ok()?;
            Some(value)
        };
        Playback::of_events(std::iter::from_fn(|| {
            let views = [next()?, next()?, next()?].map(ValueRef::view);
            let [View::Tok(at), View::Tok(sender), View::Tok(header)] = views else {
                return None;
            };
            let body = next()?;
            Some((
                at,
                Event {
                    sender,
                    header,
                    body,
                },
            ))
        }))
    }
}

/// The messages of a trace, each with the index of its location.
pub struct Playback<'t> {
    locations: Vec<&'t str>,
    events: Vec<(usize, Event<'t>)>,
}

impl<'t> Playback<'t> {
    /// Numbers the locations in the order of their first messages.
    pub fn new(messages: impl IntoIterator<Item = &'t Message>) -> Self {
        Self::of_events(
            messages
                .into_iter()
                .map(|message| (&*message.at, message.event())),
        )
    }

    fn of_events(events: impl Iterator<Item = (&'t str, Event<'t>)>) -> Self {
        let mut locations = Vec::new();
        let mut indices = HashMap::new();
        let numbered = |(at, event)| {
            let index = *indices.entry(at).or_insert_with(|| {
                locations.push(at);
                locations.len() - 1
            });
            (index, event)
        };
        let events = events.map(numbered).collect();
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
