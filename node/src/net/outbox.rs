//! The messages that one peer has not yet confirmed. They are numbered from 0, and the oldest spill to disk.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::{Buf, BytesMut};

use super::wire::{FULL_FRAME, Messages};

/// A spill file takes no further piece past this size, so that its space is soon given back.
const FULL_FILE: u64 = 32 << 20;

#[derive(Clone, Default)]
pub(super) struct Outbox {
    /// The first message that is not confirmed.
    oldest: u64,
    on_disk: VecDeque<Piece>,
    disk_bytes: u64,
    /// The number of the first message in `memory`.
    in_memory_from: u64,
    memory: BytesMut,
    /// Where each message in `memory` ends, counting the `dropped` bytes that went before.
    ends: VecDeque<u64>,
    dropped: u64,
}

/// A frame's worth of messages, in a file that has no name and so vanishes with its last piece.
#[derive(Clone)]
struct Piece {
    numbers: Range<u64>,
    file: Arc<File>,
    bytes: Range<u64>,
}

impl Outbox {
    /// The numbers of the messages that wait.
    pub fn waiting(&self) -> Range<u64> {
        self.oldest..self.in_memory_from + self.ends.len() as u64
    }

    pub fn memory_bytes(&self) -> u64 {
        (self.memory.len() + self.ends.len() * size_of::<u64>()) as u64
    }

    pub fn disk_bytes(&self) -> u64 {
        self.disk_bytes
    }

    pub fn push(&mut self, messages: &[u8]) {
        let end = self.dropped + (self.memory.len() + messages.len()) as u64;
        let mut unread = Messages(messages);
        while unread.next().is_some() {
            self.ends.push_back(end - unread.0.len() as u64);
        }
        self.memory.extend_from_slice(messages);
    }

    /// Forgets the messages before `number`. If that is past the last, numbering goes on from there.
    pub fn forget_before(&mut self, number: u64) {
        self.oldest = self.oldest.max(number);
        while let Some(piece) = self
            .on_disk
            .pop_front_if(|piece| piece.numbers.end <= number)
        {
            self.disk_bytes -= piece.bytes.end - piece.bytes.start;
        }
        if number > self.in_memory_from {
            self.drop_from_memory(number);
        }
    }

    /// Appends a frame's worth of messages from `first` on, which must be waiting or next, and gives the number after them.
    pub fn read(&self, first: u64, frame: &mut Vec<u8>) -> io::Result<u64> {
        if first >= self.in_memory_from {
            let (bytes, next) = self.in_memory(first);
            frame.extend_from_slice(bytes);
            return Ok(next);
        }
        let index = self
            .on_disk
            .partition_point(|piece| piece.numbers.end <= first);
        let piece = &self.on_disk[index];
        let mut bytes = vec![0; (piece.bytes.end - piece.bytes.start) as usize];
        piece.file.read_exact_at(&mut bytes, piece.bytes.start)?;
        let mut unread = Messages(&bytes);
        (piece.numbers.start..first).for_each(|_| _ = unread.next());
        frame.extend_from_slice(unread.0);
        Ok(piece.numbers.end)
    }

    /// Moves the oldest messages to files in `folder`, until at most `bound` bytes are in memory.
    pub fn spill(&mut self, bound: u64, folder: &Path) -> io::Result<()> {
        while self.memory_bytes() > bound {
            let (file, start) = match self.on_disk.back() {
                Some(last) if last.bytes.end < FULL_FILE => (last.file.clone(), last.bytes.end),
                _ => (Arc::new(tempfile::tempfile_in(folder)?), 0),
            };
            let (bytes, next) = self.in_memory(self.in_memory_from);
            file.write_all_at(bytes, start)?;
            let length = bytes.len() as u64;
            self.disk_bytes += length;
            self.on_disk.push_back(Piece {
                numbers: self.in_memory_from..next,
                file,
                bytes: start..start + length,
            });
            self.drop_from_memory(next);
        }
        Ok(())
    }

    fn in_memory(&self, first: u64) -> (&[u8], u64) {
        let index = (first - self.in_memory_from) as usize;
        let start = self.start_of(index);
        let full = self.dropped + (start + FULL_FRAME) as u64;
        let after = (self.ends.partition_point(|&end| end < full) + 1).min(self.ends.len());
        let bytes = &self.memory[start..self.start_of(after)];
        (bytes, self.in_memory_from + after as u64)
    }

    fn start_of(&self, index: usize) -> usize {
        let previous = index.checked_sub(1);
        previous.map_or(0, |previous| (self.ends[previous] - self.dropped) as usize)
    }

    fn drop_from_memory(&mut self, before: u64) {
        let count = (before - self.in_memory_from).min(self.ends.len() as u64) as usize;
        let length = self.start_of(count);
        self.memory.advance(length);
        self.ends.drain(..count);
        self.dropped += length as u64;
        self.in_memory_from = before;
    }
}

/// What waited in an outbox at one moment, for a snapshot.
pub(crate) struct Backlog(pub(super) Outbox);

impl Backlog {
    /// Gives `visit` one run of messages after another. If none waits, it gets one empty run.
    pub fn each(&self, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let Range { mut start, end } = self.0.waiting();
        loop {
            let mut messages = Vec::new();
            let next = self.0.read(start, &mut messages)?;
            visit(&messages)?;
            if next == end {
                return Ok(());
            }
            start = next;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::net::put_message;

    #[test]
    fn holds_what_a_plain_list_would_wherever_it_lies() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let (mut outbox, mut model, mut spilled) = (Outbox::default(), Vec::new(), 0);
        for _ in 0..2000 {
            let mut messages = Vec::new();
            for _ in 0..random.random_range(0..5) {
                let scale = random.random_range(0..18);
                let body = vec![model.len() as u8; random.random_range(0..1 << scale)];
                put_message(&mut messages, "h", &body).unwrap();
                model.push(body);
            }
            outbox.push(&messages);
            outbox.spill(100_000, &std::env::temp_dir()).unwrap();
            assert!(outbox.memory_bytes() <= 100_000);
            spilled = spilled.max(outbox.disk_bytes());
            if random.random_ratio(1, 30) {
                outbox.forget_before(random.random_range(0..=model.len() as u64));
            }

            let Range { start, end } = outbox.waiting();
            assert_eq!(end, model.len() as u64);
            let (first, mut frame) = (random.random_range(start..=end), Vec::new());
            let next = outbox.read(first, &mut frame).unwrap();
            assert!(next > first || first == end);
            let bodies: Vec<_> = Messages(&frame).map(|(_, body)| body).collect();
            assert!(bodies == model[first as usize..next as usize]);
        }
        assert!(spilled > 1_000_000);
        outbox.forget_before(model.len() as u64);
        assert_eq!((outbox.memory_bytes(), outbox.disk_bytes()), (0, 0));
    }
}
