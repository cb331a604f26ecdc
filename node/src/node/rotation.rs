//! Diversity in time: the next variants are compiled in the background while the present ones serve.

use std::future;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use bisim_diversity::{Build, Builds, Choices, Seating};
use bisim_ir::CompileError;
use tokio::sync::oneshot;

use super::{Rotation, Settings};

/// The next seating, compiled.
pub(super) type Successors = Result<(Seating, Vec<Build>), CompileError>;

pub(super) struct Rotor {
    /// None once the replica is known to be unable to move.
    pub every: Option<Rotation>,
    builds: Arc<Builds>,
    choices: Choices,
    /// The time and the step of the last rotation.
    last: (Instant, u64),
    compiling: Option<oneshot::Receiver<Successors>>,
}

impl Rotor {
    pub fn new(settings: &Settings, steps: u64) -> Self {
        Self {
            every: settings.rotation,
            builds: settings.builds.clone(),
            choices: settings.choices.clone(),
            last: (Instant::now(), steps),
            compiling: None,
        }
    }

    /// Begins to compile the successors of `seating`, if they are due.
    pub fn consider(&mut self, seating: &Seating, steps: u64) {
        let is_due = self.every.is_some_and(|every| match every {
            Rotation::Steps(count) => steps - self.last.1 >= count.get(),
            Rotation::Time(period) => self.last.0.elapsed() >= period,
        });
        if !is_due || self.compiling.is_some() {
            return;
        }
        self.last = (Instant::now(), steps);
        // Short enough to type into `--variant`.
        let next = self
            .choices
            .renewed(seating.assigned, crate::network::random() % 1_000_000_000);
        let (builds, (sender, receiver)) = (self.builds.clone(), oneshot::channel());
        let compile = move || {
            let compiled: Result<_, _> = next
                .members()
                .into_iter()
                .map(|variant| builds.unshared(variant))
                .collect();
            // The node may have stopped meanwhile.
            let _ = sender.send(compiled.map(|compiled| (next, compiled)));
        };
        match thread::Builder::new()
            .stack_size(super::STACK)
            .spawn(compile)
        {
            Ok(_) => self.compiling = Some(receiver),
            Err(error) => tracing::warn!("skipped a rotation: {error}"),
        }
    }

    /// Waits until successors are compiled. It is safe to cancel.
    pub async fn ready(&mut self) -> Successors {
        let Some(compiling) = &mut self.compiling else {
            return future::pending().await;
        };
        let compiled = compiling.await;
        self.compiling = None;
        compiled.unwrap_or_else(|_| Err(CompileError::Backend("the compiler stopped".to_owned())))
    }
}
