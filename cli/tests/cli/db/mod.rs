//! `bisim db`, as real processes on loopback.

mod cluster;
mod stored;

use std::net::TcpStream;
use std::process::Command;

use redis::{Connection, RedisResult};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::net::TcpSocket;

use crate::deploy::{Process, eventually};
use crate::support::Folder;

const MEMBERS: u16 = 3;

/// A folder, and consecutive ports that no other test can take.
struct Site {
    folder: Folder,
    port: u16,
    _bound: Vec<TcpSocket>,
}

fn reserve(port: u16) -> Option<TcpSocket> {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], port).into()).ok()?;
    // Only now, so that a port which another test has reserved is refused.
    socket.set_reuseaddr(true).unwrap();
    Some(socket)
}

impl Site {
    fn new() -> Self {
        loop {
            let first = reserve(0).unwrap();
            let port = first.local_addr().unwrap().port();
            let rest = (1..MEMBERS).map(|offset| reserve(port.checked_add(offset)?));
            if let Some(bound) = rest.chain([Some(first)]).collect() {
                return Self {
                    folder: Folder::new(),
                    port,
                    _bound: bound,
                };
            }
        }
    }

    /// The members are slow to suspect each other, since tests run on loaded machines.
    fn cluster_line(&self, flags: &str) -> String {
        format!("db cluster --port {} --timeout 10000 {flags}", self.port)
    }

    /// Waits until the group is ready.
    fn start(&self, flags: &str) -> Cluster {
        let command = self.folder.command(&(self.cluster_line(flags) + " --json"));
        let mut process = Process::start(&self.folder, "cluster", command);
        eventually("the group is ready", || {
            assert!(process.is_running(), "{}", self.folder.read("cluster.err"));
            self.folder.read("cluster.out").ends_with('\n')
        });
        let ready: Value = serde_json::from_str(&self.folder.read("cluster.out")).unwrap();
        let children = ["members", "replicas"].map(|kind| ready[kind].as_array().unwrap().clone());
        Cluster {
            process,
            children: children.concat(),
        }
    }
}

struct Cluster {
    process: Process,
    /// The members and then the replicas, as they were announced.
    children: Vec<Value>,
}

impl Cluster {
    fn with_role(&self, role: &str) -> &Value {
        let mut children = self.children.iter();
        children.find(|child| child["role"] == role).unwrap()
    }

    fn primary(&self) -> Connection {
        connect(self.with_role("primary"))
    }

    fn listens_anywhere(&self) -> bool {
        (self.children.iter()).any(|child| TcpStream::connect(address(child)).is_ok())
    }

    fn stop(mut self) {
        self.process.signal(Signal::TERM);
        assert_eq!(self.process.exit_code(), Some(0));
        assert!(!self.listens_anywhere());
    }
}

fn address(child: &Value) -> &str {
    child["address"].as_str().unwrap()
}

fn kill(child: &Value) {
    let pid = Pid::from_raw(child["pid"].as_i64().unwrap() as i32).unwrap();
    // It may have seen its parent die, and ended.
    _ = kill_process(pid, Signal::KILL);
}

fn connect(member: &Value) -> Connection {
    let client = redis::Client::open(format!("redis://{}/", address(member)));
    client.unwrap().get_connection().unwrap()
}

/// `line` is split at spaces.
fn ask<T: redis::FromRedisValue>(connection: &mut Connection, line: &str) -> RedisResult<T> {
    let words: Vec<_> = line.split(' ').collect();
    redis::cmd(words[0]).arg(&words[1..]).query(connection)
}

/// What another program prints. `line` is split at spaces.
fn output_of(line: &str) -> String {
    let words: Vec<_> = line.split(' ').collect();
    let output = Command::new(words[0]).args(&words[1..]).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{line}");
    String::from_utf8(output.stdout).unwrap()
}
