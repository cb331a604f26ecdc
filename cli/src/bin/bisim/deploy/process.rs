//! What a command that serves needs from its process: a runtime, logs and signals.

use std::io::{self, IsTerminal};
use std::thread;
use std::time::Duration;

use clap::ValueEnum;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::level_filters::LevelFilter;

use crate::outcome::{Failure, Status};
use crate::terminal;

/// How long a clean stop may take before the user is told how to cut it short.
const USUAL_STOP: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, ValueEnum)]
pub enum LogLevel {
    Off,
    Error,
    Warn,
    Info,
    Debug,
}

impl LogLevel {
    /// Sends the log to standard error.
    pub fn install(self) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
        tracing_subscriber::fmt()
            .with_max_level(self.filter())
            .with_writer(io::stderr)
            .with_ansi(colour)
            .with_target(false)
            // Its way of saying that standard error is closed is to panic.
            .log_internal_errors(false)
            .init();
    }

    /// As `--log` takes it.
    pub fn name(self) -> String {
        self.filter().to_string()
    }

    fn filter(self) -> LevelFilter {
        match self {
            Self::Off => LevelFilter::OFF,
            Self::Error => LevelFilter::ERROR,
            Self::Warn => LevelFilter::WARN,
            Self::Info => LevelFilter::INFO,
            Self::Debug => LevelFilter::DEBUG,
        }
    }
}

/// Runs `serve` on this thread. From the start, SIGINT and SIGTERM ask it to stop instead of ending the process.
pub fn run<T>(serve: impl AsyncFnOnce(StopSignals) -> Result<T, Failure>) -> Result<T, Failure> {
    let failed = |error: io::Error| Failure::new(format!("cannot start the runtime: {error}"));
    let runtime = runtime().map_err(failed)?;
    let signals = StopSignals {
        interrupt: listen(&runtime, SignalKind::interrupt()).map_err(failed)?,
        terminate: listen(&runtime, SignalKind::terminate()).map_err(failed)?,
    };
    watch_for_a_second_interrupt().map_err(failed)?;
    let served = runtime.block_on(serve(signals));
    // A read of standard input may never return.
    runtime.shutdown_background();
    served
}

fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

fn listen(runtime: &Runtime, kind: SignalKind) -> io::Result<Signal> {
    let _context = runtime.enter();
    signal(kind)
}

/// A clean stop waits for a recovery or a step, which may be long. Ending at once is safe, since all storage survives a crash.
fn watch_for_a_second_interrupt() -> io::Result<()> {
    let runtime = runtime()?;
    let mut interrupt = listen(&runtime, SignalKind::interrupt())?;
    let watch = async move {
        interrupt.recv().await;
        if tokio::time::timeout(USUAL_STOP, interrupt.recv())
            .await
            .is_err()
        {
            terminal::diagnostic("Still busy. Press Ctrl-C again to stop at once.");
            interrupt.recv().await;
        }
        std::process::exit(Status::NoVerdict as i32)
    };
    thread::Builder::new()
        .spawn(move || runtime.block_on(watch))
        .map(drop)
}

pub struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    /// Waits for either. It is safe to cancel.
    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}
