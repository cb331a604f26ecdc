//! The phases of a fail-over under load.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::Args;
use rustix::process::Signal;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::group::{Client, Group};
use crate::{Result, Site, median, plot};

const CLIENTS: u32 = 5;
const VALUE: [u8; 10240] = [b'v'; 10240];
/// After this long without a reply, a client tries the next member.
const CLIENT_TIMEOUT: Duration = Duration::from_millis(250);
/// How long the load lasts before the fault, and after the recovery.
const MARGIN: Duration = Duration::from_secs(1);

/// End the primary while five clients write 10 KB values
#[derive(Args)]
pub struct Failover {
    /// How many times for each kind of fault, each on a new group
    #[arg(long, default_value_t = 10)]
    trials: usize,
    /// How many keys there are, and so how much the spare has to be sent
    #[arg(long, default_value_t = 2000)]
    keys: u32,
    /// Draw the throughput of the trials with the median outage, as SVG
    #[arg(long)]
    plot: Option<PathBuf>,
}

/// Times are in milliseconds.
pub struct Trial {
    pub detection: f64,
    pub decision: f64,
    pub transfer: f64,
    /// The longest wait between two acknowledgements.
    pub outage: f64,
    /// When each update was acknowledged, from the fault on.
    pub acknowledged: Vec<f64>,
}

/// The clock that the members report in.
fn now() -> f64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_secs_f64() * 1e3
}

/// Reports the time and the port of each acknowledgement.
async fn write(first: u16, keys: Vec<u32>, report: mpsc::UnboundedSender<(f64, u16)>) {
    let mut keys = keys.iter().cycle();
    for port in (first..first + 3).cycle() {
        let Ok(mut client) = Client::connect(port).await else {
            continue;
        };
        for key in keys.by_ref().map(u32::to_string) {
            match timeout(CLIENT_TIMEOUT, client.set(key.as_bytes(), &VALUE)).await {
                Ok(Ok(())) => _ = report.send((now(), port)),
                _ => break,
            }
        }
    }
}

impl Failover {
    pub async fn run(&self, site: &Site) -> Result<()> {
        println!("Milliseconds: the median, and the most.\n");
        println!("| Fault | Detection | Decision | Transfer | Outage |\n|---|---|---|---|---|");
        let mut typical = Vec::new();
        for (fault, signal) in [("SIGKILL", Signal::KILL), ("SIGSTOP", Signal::STOP)] {
            let mut trials = Vec::new();
            for _ in 0..self.trials {
                trials.push(self.trial(site, signal).await?);
            }
            let phases: [fn(&Trial) -> f64; 4] = [
                |it| it.detection,
                |it| it.decision,
                |it| it.transfer,
                |it| it.outage,
            ];
            let cells = phases.map(|phase| {
                let times = trials.iter().map(phase);
                let most = times.clone().fold(0.0, f64::max);
                format!("{:.1}, {most:.1}", median(times))
            });
            println!("| {fault} | {} |", cells.join(" | "));
            trials.sort_by(|a, b| a.outage.total_cmp(&b.outage));
            typical.push((fault, trials.swap_remove(trials.len() / 2)));
        }
        if let Some(path) = &self.plot {
            std::fs::write(path, plot::svg(&typical))?;
        }
        Ok(())
    }

    async fn trial(&self, site: &Site, signal: Signal) -> Result<Trial> {
        let group = Group::start(site, 2).await?;
        let ((report, mut reports), mut clients) = (mpsc::unbounded_channel(), JoinSet::new());
        for client in 0..CLIENTS {
            let keys = (client..self.keys).step_by(CLIENTS as usize).collect();
            clients.spawn(write(group.port, keys, report.clone()));
        }
        let mut primary = Client::connect(group.port).await?;
        while primary.info("committed").await? < self.keys.into() {
            sleep(MARGIN / 10).await;
        }
        sleep(MARGIN).await;

        let fault = now();
        group.signal_primary(signal)?;
        let mut times = Vec::new();
        let recovery = timeout(Duration::from_secs(60), async {
            while let Some((time, port)) = reports.recv().await {
                times.push(time);
                if port != group.port {
                    break;
                }
            }
        });
        let recovered = recovery.await;
        if signal == Signal::STOP {
            group.signal_primary(Signal::KILL)?;
        }
        recovered?;
        sleep(2 * MARGIN).await;
        clients.shutdown().await;
        times.extend(std::iter::from_fn(|| Some(reports.try_recv().ok()?.0)));

        let mut heir = Client::connect(group.port + 1).await?;
        let gaps = times.windows(2).map(|pair| pair[1] - pair[0]);
        let trial = Trial {
            detection: heir.info("last_suspicion_unix_us").await? / 1e3 - fault,
            decision: heir.info("last_decision_us").await? / 1e3,
            transfer: heir.info("last_transfer_us").await? / 1e3,
            outage: gaps.fold(0.0, f64::max),
            acknowledged: times.iter().map(|time| time - fault).collect(),
        };
        group.stop().await?;
        Ok(trial)
    }
}
