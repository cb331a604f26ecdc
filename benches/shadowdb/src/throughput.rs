//! Updates a second, in short turns side by side.

use std::time::{Duration, Instant};

use clap::Args;
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinSet;

use crate::etcd::{self, Etcd};
use crate::group::{self, Group};
use crate::{Result, Site, median};

/// Compare with a three-member etcd
#[derive(Args)]
pub struct Throughput {
    /// The numbers of clients. Each waits for its reply before its next update
    #[arg(long, value_delimiter = ',', default_value = "1,2,8,24,42")]
    clients: Vec<usize>,
    /// The sizes of values
    #[arg(long, value_delimiter = ',', default_value = "4,10240")]
    bytes: Vec<usize>,
    /// How many keys there are. All are written first, and an update picks one at random
    #[arg(long, default_value_t = 10_000)]
    keys: u32,
    /// How many members of ShadowDB keep the data
    #[arg(long, default_value_t = 2)]
    copies: u16,
    /// How many turns each side has. The median counts
    #[arg(long, default_value_t = 3)]
    turns: usize,
    /// How long a turn lasts
    #[arg(long, default_value_t = 1000)]
    millis: u64,
}

enum Client {
    ShadowDb(group::Client),
    Etcd(etcd::Client),
}

/// etcd is given the better of two ways to connect.
#[derive(Clone, Copy)]
enum Side {
    ShadowDb(u16),
    EtcdApart(u16),
    EtcdTogether(u16),
}

impl Side {
    async fn connect(self, count: usize) -> Result<Vec<Client>> {
        let mut clients = Vec::new();
        for _ in 0..count {
            clients.push(match (self, clients.first()) {
                (Self::ShadowDb(port), _) => Client::ShadowDb(group::Client::connect(port).await?),
                (Self::EtcdTogether(_), Some(Client::Etcd(first))) => Client::Etcd(first.clone()),
                (Self::EtcdApart(port) | Self::EtcdTogether(port), _) => {
                    Client::Etcd(etcd::Client::connect(port).await?)
                }
            });
        }
        Ok(clients)
    }

    /// Has each client update the keys that `keys` gives it. Returns the updates a second, and their median latency in ms.
    async fn load<K>(self, count: usize, bytes: usize, keys: impl Fn(u64) -> K) -> Result<[f64; 2]>
    where
        K: Iterator<Item = u32> + Send + 'static,
    {
        let (clients, mut tasks) = (self.connect(count).await?, JoinSet::new());
        let start = Instant::now();
        for (mut client, number) in clients.into_iter().zip(0..) {
            let (keys, mut value) = (keys(number), vec![0; bytes]);
            ChaCha8Rng::seed_from_u64(number).fill_bytes(&mut value);
            tasks.spawn(async move {
                let mut latencies = Vec::new();
                for key in keys {
                    let (key, sent) = (key.to_string(), Instant::now());
                    match &mut client {
                        Client::ShadowDb(client) => client.set(key.as_bytes(), &value).await?,
                        Client::Etcd(client) => client.put(key.as_bytes(), &value).await?,
                    }
                    latencies.push(sent.elapsed().as_secs_f64() * 1e3);
                }
                Ok(latencies)
            });
        }
        let latencies = tasks.join_all().await.into_iter();
        let latencies = latencies.collect::<Result<Vec<_>>>()?.concat();
        let rate = latencies.len() as f64 / start.elapsed().as_secs_f64();
        Ok([rate, median(latencies)])
    }
}

impl Throughput {
    pub async fn run(&self, site: &Site) -> Result<()> {
        println!(
            "| Value | Clients | ShadowDB, updates/s | Median ms | etcd, updates/s | Median ms | Ratio |"
        );
        println!("|---|---|---|---|---|---|---|");
        for &bytes in &self.bytes {
            let (group, etcd) = (
                Group::start(site, self.copies).await?,
                Etcd::start(&site.dir).await?,
            );
            for side in [
                Side::ShadowDb(group.port),
                Side::EtcdApart(etcd.leader().await?),
            ] {
                let share = |client| (client as u32..self.keys).step_by(50);
                side.load(50, bytes, share).await?;
            }
            let mut peaks = [0.0_f64; 2];
            for &clients in &self.clients {
                let [[ours, our_ms], [theirs, their_ms]] =
                    self.compare(&group, &etcd, clients, bytes).await?;
                let ratio = ours / theirs;
                println!(
                    "| {bytes} B | {clients} | {ours:.0} | {our_ms:.1} | {theirs:.0} | {their_ms:.1} | {ratio:.2} |"
                );
                peaks = [peaks[0].max(ours), peaks[1].max(theirs)];
            }
            let [ours, theirs] = peaks;
            println!(
                "| {bytes} B | peak | {ours:.0} | | {theirs:.0} | | {:.2} |",
                ours / theirs
            );
            group.stop().await?;
        }
        Ok(())
    }

    async fn compare(
        &self,
        group: &Group,
        etcd: &Etcd,
        clients: usize,
        bytes: usize,
    ) -> Result<[[f64; 2]; 2]> {
        let leader = etcd.leader().await?;
        let sides = [
            Side::ShadowDb(group.port),
            Side::EtcdApart(leader),
            Side::EtcdTogether(leader),
        ];
        let mut results = [const { Vec::new() }; 3];
        for turn in 0..self.turns as u64 {
            for (side, results) in sides.iter().zip(&mut results) {
                // etcd moves updates from its log to its tree up to 100 ms later.
                tokio::time::sleep(Duration::from_millis(200)).await;
                let keys = |client| {
                    let end = Instant::now() + Duration::from_millis(self.millis);
                    let (mut random, keys) =
                        (ChaCha8Rng::seed_from_u64(turn << 32 | client), self.keys);
                    std::iter::from_fn(move || {
                        (Instant::now() < end).then(|| random.random_range(0..keys))
                    })
                };
                results.push(side.load(clients, bytes, keys).await?);
            }
        }
        let [ours, apart, together] = results.map(median);
        Ok([ours, if apart > together { apart } else { together }])
    }
}
