//! Real processes, on loopback or in network namespaces of their own.

mod cluster;
mod node;
mod partition;
mod stored;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::net::TcpSocket;

use crate::support::Folder;

/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(180);

/// A process that is killed when this is dropped. It writes to `NAME.out` and `NAME.err`.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(folder: &Folder, name: &str, mut command: Command) -> Self {
        let file = |extension| File::create(folder.path(&format!("{name}.{extension}"))).unwrap();
        Self {
            child: command
                .stdin(Stdio::null())
                .stdout(file("out"))
                .stderr(file("err"))
                .spawn()
                .unwrap(),
            log: folder.path(&format!("{name}.err")),
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the process ends", || !self.is_running());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = std::fs::read_to_string(&self.log).unwrap_or_default();
            eprintln!("{:?}, ended: {:?}\n{log}", self.log, self.child.try_wait());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "never: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A port for each of `r1`, `r2` and so on, which no other test can take.
struct Ports {
    flags: String,
    _bound: Vec<TcpSocket>,
}

impl Ports {
    fn new(replicas: usize) -> Self {
        let reserve = |number| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
            (
                format!(" --address r{number}={}", socket.local_addr().unwrap()),
                socket,
            )
        };
        let (flags, bound) = (1..=replicas).map(reserve).unzip();
        Self {
            flags,
            _bound: bound,
        }
    }
}

/// Input lines in which each of `replicas` is asked for another command in each slot.
fn proposals(
    slots: impl Iterator<Item = u64>,
    replicas: usize,
    tag: &str,
    time: impl Fn(u64) -> u64,
) -> String {
    let line = |slot, number| {
        let body = json!([slot, format!("{tag} {number}")]);
        json!({ "at": format!("r{number}"), "header": "propose", "body": body, "time": time(slot) })
            .to_string()
            + "\n"
    };
    slots
        .flat_map(|slot| (1..=replicas).map(move |number| (slot, number)))
        .map(|(slot, number)| line(slot, number))
        .collect()
}

/// What each slot holds. It fails if one holds two things.
fn agreed(bodies: impl IntoIterator<Item = Value>) -> BTreeMap<u64, Value> {
    let mut slots = BTreeMap::new();
    for body in bodies {
        let first = slots
            .entry(body[0].as_u64().unwrap())
            .or_insert_with(|| body[1].clone());
        assert_eq!(*first, body[1], "slot {}", body[0]);
    }
    slots
}

fn output_bodies(report: &Value) -> impl Iterator<Item = Value> {
    report["outputs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|output| output["body"].clone())
}

/// The bodies in the whole lines that `bisim send` has printed.
fn printed_bodies(text: &str) -> Vec<Value> {
    let lines = text
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    lines
        .map(|line| serde_json::from_str(line.splitn(3, "  ").nth(2).unwrap()).unwrap())
        .collect()
}

fn http_get(address: &str, path: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}
