//! The `bisim` command.

mod args;
mod bench;
mod check;
mod choices;
mod db;
mod deploy;
mod diff;
mod emit;
mod explore;
mod findings;
mod fuzz;
mod init;
mod lists;
mod oracle;
mod outcome;
mod page_file;
mod prove;
mod received;
mod replay;
mod run;
mod terminal;
mod trace_file;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use outcome::{Failure, Status};

/// Runs distributed protocols on three independent evaluators, and checks them against each other.
#[derive(Parser)]
#[command(name = "bisim", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Example:
  bisim run two-thirds

Exit status: 0 all is well; 1 a finding; 2 bad input or usage; 3 no verdict, because of a limit.";

#[derive(Subcommand)]
enum Command {
    Check(check::Check),
    Run(run::Run),
    Replay(replay::Replay),
    Diff(diff::Diff),
    Explore(explore::Explore),
    Prove(prove::Prove),
    Fuzz(fuzz::Fuzz),
    Bench(bench::Bench),
    #[command(hide = true)]
    PeakMemory(bench::PeakMemory),
    Node(deploy::Node),
    Cluster(deploy::Cluster),
    Send(deploy::Send),
    Certs(deploy::Certs),
    Db(db::Db),
    Emit(emit::Emit),
    Variants(lists::Variants),
    Protocols(lists::Protocols),
    Init(init::Init),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(bisim completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn execute(self) -> Result<Status, Failure> {
        match self {
            Self::Check(command) => command.execute(),
            Self::Run(command) => command.execute(),
            Self::Replay(command) => command.execute(),
            Self::Diff(command) => command.execute(),
            Self::Explore(command) => command.execute(),
            Self::Prove(command) => command.execute(),
            Self::Fuzz(command) => command.execute(),
            Self::Bench(command) => command.execute(),
            Self::PeakMemory(command) => command.execute(),
            Self::Node(command) => command.execute(),
            Self::Cluster(command) => command.execute(),
            Self::Send(command) => command.execute(),
            Self::Certs(command) => command.execute(),
            Self::Db(command) => command.execute(),
            Self::Emit(command) => command.execute(),
            Self::Variants(command) => command.execute(),
            Self::Protocols(command) => command.execute(),
            Self::Init(command) => command.execute(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "bisim", &mut script);
                terminal::print(String::from_utf8_lossy(&script))?;
                Ok(Status::Well)
            }
        }
    }
}

fn main() -> ExitCode {
    Cli::parse()
        .command
        .execute()
        .unwrap_or_else(Failure::report)
        .into()
}
