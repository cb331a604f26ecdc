//! A whole group in this process: real members and consensus replicas on loopback, whose disks, links and
//! threads a test can break.

mod client;
mod disk;
mod relay;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bisim_node::{MemoryFolder, Node};
use bisim_shadowdb::{Consensus, Error, Group, Member, Place, Settings, Store};
pub use client::{Client, request};
pub use disk::Disk;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use relay::Relay;
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::oneshot;

/// How long anything may take on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(90);
const REPLICAS: usize = 4;

/// How many rounds a randomised test runs.
pub fn seeds(quick: u64) -> Range<u64> {
    0..std::env::var("BISIM_ROUNDS").map_or(quick, |rounds| rounds.parse().unwrap())
}

#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A port that nobody else gets while the socket lives, and on which a server can still listen.
pub fn reserve_port() -> (TcpSocket, u16) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

/// A member with a thread of its own.
struct Running {
    runtime: Handle,
    stop: oneshot::Sender<()>,
    pause: Option<mpsc::Sender<()>>,
    thread: JoinHandle<Option<Error>>,
}

/// Members are numbered from 0, and the replicas come after them.
pub struct Testbed {
    /// What a member or a replica is started with.
    pub settings: Settings,
    pub disks: Vec<Disk>,
    pub random: ChaCha8Rng,
    members: Vec<Option<Running>>,
    replicas: Vec<(MemoryFolder, Option<Node>)>,
    /// From each member to everybody else, in a group that is `breakable`.
    relays: BTreeMap<(usize, usize), Relay>,
    network: Option<Runtime>,
    _ports: Vec<TcpSocket>,
}

fn consensus(group: &Group) -> &'static Consensus {
    static COMPILED: OnceLock<Consensus> = OnceLock::new();
    COMPILED.get_or_init(|| {
        if std::env::var_os("BISIM_LOG").is_some() {
            tracing_subscriber::fmt().with_thread_names(true).init();
        }
        Consensus::new(group).unwrap()
    })
}

impl Testbed {
    /// Nothing runs yet. The members are slow to suspect each other, since tests run on loaded machines.
    pub fn new(members: usize, copies: usize) -> Self {
        let (sockets, ports): (Vec<_>, Vec<_>) =
            (0..members + REPLICAS).map(|_| reserve_port()).unzip();
        let places = |letter: char, ports: &[u16]| {
            let place = |(&port, number): (&u16, usize)| Place {
                name: format!("{letter}{number}"),
                host: "127.0.0.1".into(),
                port,
            };
            ports.iter().zip(0..).map(place).collect()
        };
        let (own, others) = ports.split_at(members);
        let group = Group::new(copies, places('m', own), places('r', others)).unwrap();
        Self {
            settings: Settings {
                timeout: Duration::from_secs(3),
                ..Settings::new(group)
            },
            disks: (0..members).map(|_| Disk::default()).collect(),
            random: ChaCha8Rng::seed_from_u64(0),
            members: (0..members).map(|_| None).collect(),
            replicas: (0..REPLICAS).map(|_| Default::default()).collect(),
            relays: BTreeMap::new(),
            network: None,
            _ports: sockets,
        }
    }

    /// A primary, a backup and a spare, running.
    pub fn usual() -> Self {
        let mut testbed = Self::new(3, 2);
        testbed.start_all();
        testbed.primary();
        testbed
    }

    /// A group whose links can be cut, and whose members soon notice. Nothing runs yet.
    pub fn breakable(members: usize, copies: usize) -> Self {
        let mut testbed = Self::new(members, copies);
        testbed.settings.timeout = Duration::from_millis(150);
        let mut builder = Builder::new_multi_thread();
        let network = builder.worker_threads(1).enable_all().build().unwrap();
        for from in 0..members {
            for to in testbed.everybody().filter(|&to| to != from) {
                let relay = Relay::new(&network, testbed.port(to));
                testbed.relays.insert((from, to), relay);
            }
        }
        testbed.network = Some(network);
        testbed
    }

    pub fn members(&self) -> Range<usize> {
        0..self.members.len()
    }

    pub fn replicas(&self) -> Range<usize> {
        self.members.len()..self.everybody().end
    }

    pub fn everybody(&self) -> Range<usize> {
        0..self.members.len() + REPLICAS
    }

    fn place(&self, who: usize) -> &Place {
        self.settings.group.places().nth(who).unwrap()
    }

    pub fn port(&self, who: usize) -> u16 {
        self.place(who).port
    }

    pub fn client(&self, member: usize) -> Client {
        Client::to(self.port(member))
    }

    /// Starts whoever does not run.
    pub fn start_all(&mut self) {
        self.everybody().rev().for_each(|who| self.start(who));
    }

    pub fn start(&mut self, who: usize) {
        let (name, mut settings) = (self.place(who).name.clone(), self.settings.clone());
        let consensus = consensus(&settings.group);
        if let Some(replica) = who.checked_sub(self.members.len()) {
            let (folder, node) = &mut self.replicas[replica];
            let certificates = settings.certificates.as_deref();
            let mut settings = consensus.replica(&settings.group, &name, certificates);
            settings.folder = Some(Arc::new(folder.clone()));
            node.get_or_insert_with(|| Node::start(settings).unwrap());
            return;
        }
        if self.members[who].is_some() {
            return;
        }
        let group = &mut settings.group;
        for (to, place) in (group.members.iter_mut().chain(&mut group.replicas)).enumerate() {
            place.port = (self.relays.get(&(who, to))).map_or(place.port, |relay| relay.port);
        }
        let store = Store::on(self.disks[who].clone(), &name).unwrap();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let member = (runtime.block_on(Member::bind(settings, consensus, store))).unwrap();
        let ((stop, stopped), handle) = (oneshot::channel(), runtime.handle().clone());
        let run = async {
            tokio::select! {
                error = member.run() => Some(error),
                _ = stopped => None,
            }
        };
        let thread = thread::Builder::new().name(name);
        self.members[who] = Some(Running {
            runtime: handle,
            stop,
            pause: None,
            thread: thread.spawn(move || runtime.block_on(run)).unwrap(),
        });
    }

    /// Cuts the power of all these at once. Each unsynced write survives with probability `luck`.
    pub fn cut_power(&mut self, whom: impl IntoIterator<Item = usize> + Clone, luck: f64) {
        for who in whom.clone() {
            let mut survives = || self.random.random_bool(luck);
            match who.checked_sub(self.members.len()) {
                None => self.disks[who] = self.disks[who].cut_power(survives),
                Some(replica) => {
                    let (folder, _) = &mut self.replicas[replica];
                    *folder = folder.cut_power(|end| end.retain(|_| survives()));
                }
            }
        }
        whom.into_iter().for_each(|who| drop(self.stop(who)));
    }

    pub fn empty_the_replicas(&mut self) {
        self.replicas.fill_with(Default::default);
    }

    pub fn kill(&mut self, who: usize) {
        self.cut_power([who], 0.5);
    }

    /// Gives the error with which a member had stopped by itself.
    pub fn stop(&mut self, who: usize) -> Option<Error> {
        if let Some(replica) = who.checked_sub(self.members.len()) {
            self.replicas[replica].1 = None;
            return None;
        }
        let running = self.members[who].take()?;
        drop((running.stop, running.pause));
        running.thread.join().unwrap()
    }

    /// Blocks the member's thread until `heal`, as SIGSTOP would.
    pub fn pause(&mut self, member: usize) {
        if let Some(running) = &mut self.members[member] {
            let (pause, paused) = mpsc::channel();
            running.pause = Some(pause);
            running.runtime.spawn(async move { paused.recv() });
        }
    }

    /// The way on which the member `from` dials `to`.
    pub fn relay(&self, from: usize, to: usize) -> &Relay {
        &self.relays[&(from, to)]
    }

    /// Cuts the connections between those pairs of which `apart` says so. The first of a pair has dialled.
    pub fn partition(&self, apart: impl Fn(usize, usize) -> bool) {
        let cut = self.relays.iter().filter(|((a, b), _)| apart(*a, *b));
        cut.for_each(|(_, relay)| relay.cut_after(0));
    }

    pub fn isolate(&self, member: usize) {
        self.partition(|a, b| a == member || b == member);
    }

    /// Ends every partition and pause.
    pub fn heal(&mut self) {
        (self.relays.values()).for_each(|relay| relay.cut_after(isize::MAX));
        (self.members.iter_mut().flatten()).for_each(|running| running.pause = None);
    }

    /// A field of `INFO`, if the member answers.
    pub fn info(&self, member: usize, field: &str) -> Option<String> {
        (self.members[member].as_ref()).filter(|running| running.pause.is_none())?;
        let mut client = Client::connect(self.port(member), PATIENCE).ok()?;
        let text = client.ask("AUTH default secret\nINFO").ok()?;
        let mut fields = text.lines().filter_map(|line| line.split_once(':'));
        (fields.find(|(name, _)| *name == field)).map(|(_, value)| value.to_owned())
    }

    pub fn in_state(&self, state: &str) -> Option<usize> {
        (self.members()).find(|&member| self.info(member, "state").as_deref() == Some(state))
    }

    #[track_caller]
    pub fn primary(&self) -> usize {
        eventually("there is a primary", || self.in_state("primary"))
    }

    /// Asks whoever is primary until there is an answer, so `lines` must be safe to repeat.
    #[track_caller]
    pub fn ask(&self, lines: &str) -> String {
        eventually("a primary answers", || {
            let reply = self.client(self.in_state("primary")?).ask(lines).ok()?;
            let transient = ["-MOVED", "-CLUSTERDOWN", "-UNCERTAIN"];
            (!transient.iter().any(|start| reply.starts_with(start))).then_some(reply)
        })
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        self.everybody().for_each(|who| drop(self.stop(who)));
    }
}
