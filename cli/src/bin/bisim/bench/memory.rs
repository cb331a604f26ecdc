//! The peak memory of a variant. Memory that one variant has freed would hide what the next one
//! needs, so each is measured in a process of its own, which reads its job from standard input.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use bisim::diversity::{Builds, Level, Playback, Variant};
use bisim::ir::value::View;
use bisim::ir::{Limits, Value, ValueRef};
use bisim::trace::Message;
use clap::Args;

use crate::outcome::{Failure, Status};
use crate::terminal;

/// The IR text and then the four parts of each message, as canonical values.
pub struct Job(Vec<u8>);

impl Job {
    pub fn new<'m>(
        builds: &Builds,
        messages: impl Iterator<Item = &'m Message>,
    ) -> Result<Self, Failure> {
        let mut bytes = Value::tok(&builds.program(Level::O0)?.to_string())
            .bytes()
            .to_vec();
        for Message {
            at,
            from,
            header,
            body,
        } in messages
        {
            bytes.extend(
                [
                    &Value::tok(at),
                    &Value::tok(from),
                    &Value::tok(header),
                    body,
                ]
                .into_iter()
                .flat_map(Value::bytes),
            );
        }
        Ok(Self(bytes))
    }

    /// The peak resident bytes of a process that compiles the variant and makes one pass, where the system tells.
    pub fn peak_bytes(&self, variant: Variant, limits: Limits) -> Option<u64> {
        own_peak_bytes()?;
        let mut command = Command::new(std::env::current_exe().ok()?);
        command.args(["peak-memory", &variant.to_string()]);
        command
            .args([limits.work, limits.depth.into(), limits.memory].map(|limit| limit.to_string()));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .ok()?;
        let sent = child.stdin.take()?.write_all(&self.0);
        let answer = child.wait_with_output().ok()?.stdout;
        sent.ok()
            .and(String::from_utf8(answer).ok())?
            .trim()
            .parse()
            .ok()
    }
}

#[derive(Args)]
pub struct PeakMemory {
    variant: Variant,
    work: u64,
    depth: u32,
    memory: u64,
}

impl PeakMemory {
    pub fn execute(self) -> Result<Status, Failure> {
        let peak = self
            .measure()
            .ok_or_else(|| Failure::new("this command is a part of `bisim bench`"))?;
        terminal::print(peak).map(|()| Status::Well)
    }

    fn measure(self) -> Option<u64> {
        let Self {
            variant,
            work,
            depth,
            memory,
        } = self;
        let mut bytes = Vec::new();
        std::io::stdin().read_to_end(&mut bytes).ok()?;
        let mut rest = &bytes[..];
        let mut next = || {
            let value;
            (value, rest) = ValueRef::split(rest).ok()?;
            Some(value)
        };
        let builds = Builds::new(
            text(next()?)?.parse().ok()?,
            Limits {
                work,
                depth,
                memory,
            },
        );
        let message = || {
            Some(Message {
                at: text(next()?)?.into(),
                from: text(next()?)?.into(),
                header: text(next()?)?.into(),
                body: next()?.to_value(),
            })
        };
        let messages: Vec<_> = std::iter::from_fn(message).collect();
        let playback = Playback::new(&messages);
        let mut processes = playback
            .start(&*builds.get(variant).ok()?.executable)
            .ok()?;
        playback.pass(&mut processes, &mut Vec::new());
        own_peak_bytes()
    }
}

fn text(value: ValueRef<'_>) -> Option<&str> {
    match value.view() {
        View::Tok(text) => Some(text),
        _ => None,
    }
}

fn own_peak_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kib.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}
