//! Latency and throughput of `aneris` as real processes on loopback. `docs/performance.md` has the figures.

use std::collections::HashMap;
use std::error::Error;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, io};

use bisim_diversity::Level;
use bisim_ir::value::View;
use bisim_ir::{Limits, Value, ValueRef};
use bisim_node::{Client, Link, Network, Replica, Security, certificates};
use bisim_system::System;
use clap::Parser;
use tempfile::TempDir;

type Outcome<T> = Result<T, Box<dyn Error>>;

const COMPILED: &str = "--no-panel --assign r1=jit:hash --assign r2=wasm:hash --assign r3=jit:ord --assign r4=wasm:ord";
const MESSAGE_BYTES: usize = 140;
/// The replicas that take requests and deliver them.
const SERVERS: [&str; 2] = ["r1", "r2"];

/// Needs the `bisim` of the same build beside it.
#[derive(Parser)]
struct Options {
    /// How long each measurement takes
    #[arg(long, default_value_t = 3.0)]
    seconds: f64,
    /// How many clients are "many". Each waits for its delivery before it asks again
    #[arg(long, default_value_t = 500)]
    clients: usize,
    /// Measure only the settings whose name contains this
    #[arg(long, default_value = "")]
    only: String,
}

struct Setting {
    name: &'static str,
    flags: String,
    has_tls: bool,
    has_log: bool,
}

/// Four nodes, which stop when this is dropped.
struct Cluster {
    nodes: Vec<Child>,
    client: Client,
    next_id: i64,
    folder: TempDir,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let options = Options::parse();
    let time = Duration::from_secs_f64(options.seconds);
    let setting = |name, flags: &str, has_tls, has_log| Setting {
        name,
        flags: flags.to_owned(),
        has_tls,
        has_log,
    };
    let settings = [
        setting("compiled", COMPILED, false, false),
        setting("compiled, TLS", COMPILED, true, false),
        setting("compiled, log", COMPILED, false, true),
        setting("default panels", "", false, false),
        setting("panels, TLS, log", "", true, true),
    ];
    println!(
        "{:18} {:>24} {:>32}",
        "", "one client: median, p99", "many: deliveries/s, median"
    );
    for setting in settings
        .iter()
        .filter(|setting| setting.name.contains(&options.only))
    {
        let mut cluster = Cluster::start(setting).await?;
        cluster.load(1, time / 10, usize::MAX).await?;
        let (alone, _) = cluster.load(1, time, usize::MAX).await?;
        let (many, rate) = cluster.load(options.clients, time, usize::MAX).await?;
        let (median, tail) = (percentile(&alone, 50), percentile(&alone, 99));
        println!(
            "{:18} {median:>13.2?} {tail:>10.2?} {rate:>21.0} {:>10.2?}",
            setting.name,
            percentile(&many, 50)
        );
    }
    if "rotation".contains(&options.only) {
        rotation(&setting(
            "",
            &format!("{COMPILED} --rotate 1s"),
            false,
            false,
        ))
        .await?;
    }
    if "memory".contains(&options.only) {
        memory(&settings[0], options.clients).await?;
    }
    Ok(())
}

async fn rotation(setting: &Setting) -> Outcome<()> {
    let mut cluster = Cluster::start(setting).await?;
    let (latencies, _) = cluster.load(1, Duration::from_secs(10), usize::MAX).await?;
    let log = fs::read_to_string(cluster.folder.path().join("r1.log"))?;
    let moves = log.lines().filter_map(|line| line.split_once("moved to "));
    println!(
        "\nRotation every second, over {} deliveries to one client, the slowest of which took {:.1?}. At r1:",
        latencies.len(),
        percentile(&latencies, 100)
    );
    moves.for_each(|(_, what)| println!("  {what}"));
    Ok(())
}

async fn memory(setting: &Setting, clients: usize) -> Outcome<()> {
    let mut cluster = Cluster::start(setting).await?;
    println!("\nResident MiB of r1 to r4, and deliveries a second:");
    for quarter in 1..=4 {
        let (_, rate) = cluster.load(clients, Duration::MAX, 250_000).await?;
        let sizes: Option<Vec<_>> = cluster
            .nodes
            .iter()
            .map(|node| resident_mib(node.id()))
            .collect();
        println!(
            "  {:>9} {:?} {rate:.0}",
            250_000 * quarter,
            sizes.ok_or("the system does not tell")?
        );
    }
    Ok(())
}

impl Cluster {
    async fn start(setting: &Setting) -> Outcome<Self> {
        let system = System::load("aneris", Limits::DEFAULT)?;
        let bisim: PathBuf = env::current_exe()?.with_file_name("bisim");
        // Beside the build, since the folder for temporary files may be in memory.
        let folder = TempDir::new_in(bisim.with_file_name(""))?;
        let on_a_free_port = |name: &str| -> io::Result<Replica> {
            let address = std::net::TcpListener::bind("127.0.0.1:0")?
                .local_addr()?
                .to_string();
            Ok(Replica {
                name: name.into(),
                address,
            })
        };
        let replicas = system
            .replicas()
            .map(on_a_free_port)
            .collect::<Result<_, _>>()?;
        let mut network = Network::new(system.builds.program(Level::O0)?, replicas);
        if setting.has_tls {
            let names: Vec<_> = system.replicas().chain(system.externals()).collect();
            certificates::issue(folder.path(), &names)?;
            network.security = Security::Tls(folder.path().to_owned());
        }
        let spawn = |name: &str| {
            let addresses = network
                .replicas
                .iter()
                .map(|to| format!("--address={}={}", to.name, to.address));
            Command::new(&bisim)
                .args(["node", "aneris", "--at", name])
                .args(setting.flags.split_whitespace())
                .args(addresses)
                .args(setting.has_tls.then_some("--tls=."))
                .args(setting.has_log.then(|| format!("--data-dir={name}")))
                .current_dir(folder.path())
                .stdout(Stdio::null())
                .stderr(fs::File::create(folder.path().join(format!("{name}.log")))?)
                .spawn()
        };
        let cluster = Self {
            client: Client::connect(&network, "client")?,
            nodes: system.replicas().map(spawn).collect::<Result<_, _>>()?,
            next_id: 0,
            folder,
        };
        let start = Instant::now();
        while cluster
            .client
            .peers()
            .iter()
            .any(|peer| peer.link != Link::Up)
        {
            if start.elapsed() > Duration::from_secs(60) {
                return Err(
                    format!("the nodes did not start: {:?}", cluster.client.peers()).into(),
                );
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        // The links between the replicas retry at least twice a second.
        tokio::time::sleep(Duration::from_secs(1)).await;
        Ok(cluster)
    }

    /// Keeps `clients` requests open, for `time` or until `most` were made. Gives the ascending times
    /// from a request to its first delivery, and the deliveries a second.
    async fn load(
        &mut self,
        clients: usize,
        time: Duration,
        most: usize,
    ) -> Outcome<(Vec<Duration>, f64)> {
        let (start, mut open, mut latencies) = (Instant::now(), HashMap::new(), Vec::new());
        loop {
            while open.len() < clients
                && open.len() + latencies.len() < most
                && start.elapsed() < time
            {
                self.next_id += 1;
                let command = Value::tok(&format!("{:>MESSAGE_BYTES$}", self.next_id));
                let request = Value::pair(&Value::int(self.next_id), &command);
                open.insert(self.next_id, Instant::now());
                for server in SERVERS {
                    self.client.send(server, "broadcast", request.as_ref())?;
                }
            }
            if open.is_empty() {
                break;
            }
            let delivery =
                tokio::time::timeout(Duration::from_secs(60), self.client.receive()).await?;
            let id = delivered_id(delivery.body.as_ref()).ok_or("that is not a delivery")?;
            latencies.extend(open.remove(&id).map(|since| since.elapsed()));
        }
        let rate = latencies.len() as f64 / start.elapsed().as_secs_f64();
        latencies.sort_unstable();
        Ok((latencies, rate))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for node in &mut self.nodes {
            // One that has ended needs neither.
            let _ = node.kill().and_then(|()| node.wait());
        }
    }
}

fn delivered_id(body: ValueRef<'_>) -> Option<i64> {
    let View::Inr(request) = body.as_pair()?.1.view() else {
        return None;
    };
    match request.as_pair()?.0.view() {
        View::Int(id) => id.to_big().try_into().ok(),
        _ => None,
    }
}

fn percentile(ascending: &[Duration], percent: usize) -> Duration {
    ascending[(ascending.len() - 1) * percent / 100]
}

fn resident_mib(process: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.trim_end_matches("kB")
        .trim()
        .parse::<u64>()
        .ok()
        .map(|kib| kib >> 10)
}
