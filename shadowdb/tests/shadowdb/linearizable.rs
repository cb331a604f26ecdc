//! Histories of concurrent clients under random faults, judged by Porcupine.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::testbed::{Client, PATIENCE, Testbed, seeds};

const CLIENTS: u32 = 6;
/// A transaction keeps to one pair of keys, so each pair can be checked alone.
const PAIRS: usize = 3;
const FAULTS: usize = 6;

/// What a transaction does to a pair of integers. The index says to which.
#[derive(Clone, Copy, Debug)]
enum Request {
    Read,
    Swap(usize, i64),
    Add(usize, i64),
    Transfer(i64),
    /// Under a watch that began before the value was seen.
    Replace {
        index: usize,
        seen: i64,
        with: i64,
    },
}

#[derive(Clone, Debug)]
struct Call {
    pair: usize,
    request: Request,
    /// The numbers in the reply, unless the outcome is unknown.
    reply: Option<Vec<i64>>,
}

#[derive(Clone, Debug)]
struct Pairs;

impl Model for Pairs {
    type State = [i64; 2];
    type Op = Call;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let on = |pair| history.iter().filter(move |it| it.op.pair == pair);
        (0..PAIRS).map(|pair| on(pair).cloned().collect()).collect()
    }

    fn init() -> [i64; 2] {
        [0, 0]
    }

    fn step(before: &[i64; 2], call: &Call) -> (bool, [i64; 2]) {
        let mut state = *before;
        let reply = match call.request {
            Request::Read => state.to_vec(),
            Request::Swap(index, value) => vec![std::mem::replace(&mut state[index], value)],
            Request::Add(index, amount) => {
                state[index] += amount;
                vec![state[index]]
            }
            Request::Transfer(amount) => {
                state = [state[0] - amount, state[1] + amount];
                state.to_vec()
            }
            Request::Replace { index, seen, with } if state[index] == seen => {
                vec![std::mem::replace(&mut state[index], with)]
            }
            Request::Replace { .. } => Vec::new(),
        };
        (call.reply.as_ref().is_none_or(|got| *got == reply), state)
    }
}

/// The integers in a reply. A missing key counts as 0.
fn numbers(reply: &str) -> Vec<i64> {
    let number = |word: &str| match word {
        "$-1" => Some(0),
        _ => word.trim_start_matches(':').parse().ok(),
    };
    reply.split(' ').filter_map(number).collect()
}

enum Answer {
    Got(Vec<i64>),
    NoEffect,
    Unknown,
}

/// A client that stays with one member for as long as it answers, even if that one has been deposed.
struct Worker<'a> {
    id: u32,
    ports: &'a [u16],
    connection: Option<Client>,
    random: ChaCha8Rng,
    epoch: Instant,
    history: Vec<Operation<Pairs>>,
}

impl Worker<'_> {
    fn now(&self) -> i64 {
        self.epoch.elapsed().as_nanos() as i64
    }

    fn ask(&mut self, lines: &str) -> Answer {
        let port = self.ports[self.random.random_range(0..self.ports.len())];
        let connect = || Client::connect(port, Duration::from_millis(400)).ok();
        let Some(mut connection) = self.connection.take().or_else(connect) else {
            return Answer::NoEffect;
        };
        match connection.ask(lines).as_deref() {
            Ok(reply) if reply.starts_with("-MOVED") || reply.starts_with("-CLUSTERDOWN") => {
                Answer::NoEffect
            }
            Ok(reply) if !reply.starts_with("-UNCERTAIN") => {
                assert!(!reply.starts_with('-'), "{lines}: {reply}");
                self.connection = Some(connection);
                match reply {
                    "*-1" => Answer::NoEffect,
                    _ => Answer::Got(numbers(reply)),
                }
            }
            _ => Answer::Unknown,
        }
    }

    /// With `once`, the request has an id, and is repeated until it is answered.
    fn run(&mut self, pair: usize, request: Request, once: bool) {
        let key = |index| format!("{pair}:{index}");
        let id = format!("ONCE {}:{}", self.id, self.history.len());
        let id = if once { &*id } else { "" };
        let (a, b) = (key(0), key(1));
        let lines = match request {
            Request::Read => format!("MGET {a} {b}"),
            Request::Swap(index, value) => format!("{id} SET {} {value} GET", key(index)),
            Request::Add(index, amount) => format!("{id} INCRBY {} {amount}", key(index)),
            Request::Transfer(amount) => {
                format!("MULTI\n{id} DECRBY {a} {amount}\nINCRBY {b} {amount}\nEXEC")
            }
            Request::Replace { index, with, .. } => {
                format!("MULTI\nSET {} {with} GET\nEXEC", key(index))
            }
        };
        let (call_time, deadline) = (self.now(), Instant::now() + PATIENCE);
        let (reply, return_time) = loop {
            match self.ask(&lines) {
                Answer::Got(numbers) => break (Some(numbers), self.now()),
                _ if once => assert!(Instant::now() < deadline, "the group did not recover"),
                Answer::Unknown if !matches!(request, Request::Read) => break (None, i64::MAX),
                _ => return,
            }
            thread::sleep(Duration::from_millis(2));
        };
        self.history.push(Operation {
            client_id: Some(self.id),
            call_time,
            return_time,
            op: Call {
                pair,
                request,
                reply,
            },
            metadata: None,
        });
    }

    fn work(mut self, done: &AtomicBool) -> Vec<Operation<Pairs>> {
        // A client that only reads is never held up by a write, and so is there to catch a stale primary.
        let kinds = if self.id < 2 { 1 } else { 5 };
        while !done.load(Ordering::Relaxed) {
            let random = &mut self.random;
            let (pair, index) = (random.random_range(0..PAIRS), random.random_range(0..2));
            let (value, once) = (random.random_range(1..1 << 30), random.random_bool(0.7));
            match random.random_range(0..kinds) {
                0 => self.run(pair, Request::Read, false),
                1 => self.run(pair, Request::Swap(index, value), once),
                2 => self.run(pair, Request::Add(index, value), once),
                3 => self.run(pair, Request::Transfer(value), once),
                _ => {
                    let watch = format!("WATCH {pair}:{index}\nGET {pair}:{index}");
                    if let Answer::Got(seen) = self.ask(&watch) {
                        let (seen, with) = (seen[0], value);
                        self.run(pair, Request::Replace { index, seen, with }, false);
                    }
                }
            }
            thread::sleep(Duration::from_micros(self.random.random_range(0..4000)));
        }
        (0..PAIRS).for_each(|pair| self.run(pair, Request::Read, true));
        self.history
    }
}

fn break_something(testbed: &mut Testbed) {
    let (members, replicas) = (testbed.members(), testbed.replicas());
    let anybody = testbed.random.random_range(members.clone());
    let other = testbed.random.random_range(members.clone());
    let replica = testbed.random.random_range(replicas.clone());
    let state = ["primary", "primary", "backup", "waiting"][testbed.random.random_range(0..4)];
    let victim = testbed.in_state(state).unwrap_or(anybody);
    match testbed.random.random_range(0..12) {
        0..=2 => testbed.kill(victim),
        3..=4 => testbed.pause(victim),
        5..=6 => testbed.isolate(victim),
        7 => testbed.partition(|a, b| (a, b) == (victim, other) || (b, a) == (victim, other)),
        8 => testbed.partition(|a, b| b == victim || (a == victim && replicas.contains(&b))),
        9 => testbed.cut_power([replica, victim], 0.5),
        10 => testbed.cut_power(members, 0.5),
        _ => testbed.cut_power(testbed.everybody(), 0.5),
    }
}

fn break_and_mend(testbed: &mut Testbed) {
    let rest = |testbed: &mut Testbed, most| {
        thread::sleep(Duration::from_millis(testbed.random.random_range(0..most)));
    };
    for fault in 1..=FAULTS {
        rest(testbed, 200);
        break_something(testbed);
        // A short rest, or none, lets the next fault land in the reconfiguration.
        let most = [5, 500, 500][testbed.random.random_range(0..3)];
        rest(testbed, most);
        if testbed.random.random_bool(0.6) || fault == FAULTS {
            testbed.heal();
            testbed.start_all();
            testbed.primary();
        }
    }
}

/// The verdict, the length of the history, and the number of reconfigurations.
fn round(seed: u64, sabotage: bool) -> (CheckResult, usize, u64) {
    let (members, copies) = [(3, 2), (3, 2), (4, 3), (4, 2)][seed as usize % 4];
    let mut testbed = Testbed::breakable(members, copies);
    testbed.random = ChaCha8Rng::seed_from_u64(seed);
    testbed.settings.sabotage = sabotage;
    testbed.start_all();
    testbed.primary();

    let ports: Vec<_> = testbed.members().map(|at| testbed.port(at)).collect();
    let (done, epoch) = (&AtomicBool::new(false), Instant::now());
    let history: Vec<_> = thread::scope(|scope| {
        let workers = (0..CLIENTS).map(|id| {
            let worker = Worker {
                id,
                ports: &ports,
                connection: None,
                random: ChaCha8Rng::seed_from_u64(seed << 8 | u64::from(id)),
                epoch,
                history: Vec::new(),
            };
            scope.spawn(|| worker.work(done))
        });
        let workers: Vec<_> = workers.collect();
        // On a thread of its own, so that the workers are told to stop even if it panics.
        let ended = scope.spawn(|| break_and_mend(&mut testbed)).join();
        done.store(true, Ordering::Relaxed);
        ended.unwrap();
        let histories = workers.into_iter().map(|worker| worker.join().unwrap());
        histories.flatten().collect()
    });
    let incarnation = testbed.info(testbed.primary(), "incarnation").unwrap();
    drop(testbed);
    let verdict = check_operations_timeout(&history, PATIENCE);
    let reconfigurations = incarnation.parse::<u64>().unwrap() - 1;
    println!(
        "seed {seed}: {verdict:?}, {} operations, {} of unknown outcome, {reconfigurations} reconfigurations",
        history.len(),
        history.iter().filter(|it| it.op.reply.is_none()).count()
    );
    (verdict, history.len(), reconfigurations)
}

#[test]
fn histories_under_kills_pauses_and_partitions_are_linearizable() {
    let (mut operations, mut reconfigurations) = (0, 0);
    for seed in seeds(4) {
        let (verdict, length, count) = round(seed, false);
        assert_eq!(verdict, CheckResult::Ok, "seed {seed}");
        operations += length;
        reconfigurations += count;
    }
    println!("{operations} operations and {reconfigurations} reconfigurations in all");
    assert!(operations > 100 && reconfigurations > 0);
}

#[test]
fn they_are_not_when_the_backups_are_not_awaited() {
    assert!((0..100).any(|seed| round(seed, true).0 == CheckResult::Illegal));
}
