//! What a command that serves needs from its process: a runtime, logs and signals.

use std::io::{self, IsTerminal};

use clap::ValueEnum;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::level_filters::LevelFilter;

use crate::outcome::Failure;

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
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(failed)?;
    let served = runtime.block_on(async {
        let interrupt = signal(SignalKind::interrupt()).map_err(failed)?;
        let terminate = signal(SignalKind::terminate()).map_err(failed)?;
        serve(StopSignals {
            interrupt,
            terminate,
        })
        .await
    });
    // A read of standard input may never return.
    runtime.shutdown_background();
    served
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
