//! The peak memory of a variant. Memory that one variant has freed would hide what the next one
//! needs, so each is measured in a process of its own, which reads its job from standard input.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use bisim_diversity::{Builds, Level, Tape, Variant};
use bisim_ir::value::View;
use bisim_ir::{Limits, Value, ValueRef};
use clap::Args;

use crate::outcome::{Failure, Status};
use crate::terminal;

/// The IR text as a token, and then a tape.
pub struct Job(Vec<u8>);

impl Job {
    pub fn new(builds: &Builds, tape: &Tape) -> Result<Self, Failure> {
        let program = Value::tok(&builds.program(Level::O0)?.to_string());
        Ok(Self([program.bytes(), &tape.0].concat()))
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
        let (program, _) = ValueRef::split(&bytes).ok()?;
        let View::Tok(text) = program.view() else {
            return None;
        };
        let builds = Builds::new(
            text.parse().ok()?,
            Limits {
                work,
                depth,
                memory,
            },
        );
        let tape = Tape(bytes.split_off(program.bytes().len()));
        let playback = tape.playback();
        let mut processes = playback
            .start(&*builds.get(variant).ok()?.executable)
            .ok()?;
        playback.pass(&mut processes, &mut Vec::new());
        own_peak_bytes()
    }
}

fn own_peak_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kib.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}
