//! Bounds on what one step may use.

use std::fmt;

/// Bounds on one step. Evaluators count approximately, each in its own way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Calls, rounds of loops, and elements visited.
    pub work: u64,
    /// Nested calls and nested processes.
    pub depth: u32,
    /// Bytes allocated.
    pub memory: u64,
}

impl Limits {
    /// The limits that hold unless the user sets others.
    pub const DEFAULT: Self = Self {
        work: 50_000_000,
        depth: 200_000,
        memory: 512 << 20,
    };

    /// The limits on linking, starting, `snapshot` and `restore`, which a tight bound on steps must not break.
    #[must_use]
    pub fn between_steps(self) -> Self {
        Self {
            work: self.work.max(Self::DEFAULT.work),
            depth: self.depth.max(Self::DEFAULT.depth),
            memory: self.memory.max(Self::DEFAULT.memory),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// One of the [`Limits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// [`Limits::work`]
    Work,
    /// [`Limits::depth`]
    Depth,
    /// [`Limits::memory`]
    Memory,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Work => "work",
            Self::Depth => "depth",
            Self::Memory => "memory",
        })
    }
}
