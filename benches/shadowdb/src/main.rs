//! ShadowDB beside etcd, and through a fail-over.

mod etcd;
mod failover;
mod group;
mod plot;
mod throughput;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures ShadowDB
#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    site: Site,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Site {
    /// The program to measure
    #[arg(long, default_value = "target/release/bisim")]
    bisim: PathBuf,
    /// Where the data goes. It must be on a real disk
    #[arg(long, default_value = "target")]
    dir: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    Throughput(throughput::Throughput),
    Failover(failover::Failover),
}

/// The middle one, or the upper of the two.
fn median<T: PartialOrd>(values: impl IntoIterator<Item = T>) -> T {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(|a, b| a.partial_cmp(b).expect("a measurement is a number"));
    values.swap_remove(values.len() / 2)
}

/// The first of `count` consecutive ports on loopback that are free now. They lie below those that the system hands out.
fn free_ports(count: u16) -> Result<u16> {
    let is_free = |port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut starts = (21_000..22_000).step_by(count.into());
    let first = starts.find(|&first| (first..first + count).all(is_free));
    Ok(first.ok_or("no ports are free")?)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let Cli { site, command } = Cli::parse();
    match command {
        Command::Throughput(command) => command.run(&site).await,
        Command::Failover(command) => command.run(&site).await,
    }
}
