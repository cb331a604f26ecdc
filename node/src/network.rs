//! What all locations of a deployment have in common.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use bisim_ir::{Expr, Program, with_deep_stack};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::Error;

/// The replicas of one program, and how to reach them.
#[derive(Clone, Debug)]
pub struct Network {
    /// What every location must be running.
    pub program: Fingerprint,
    /// Each dials those that come before it, so all must list them in one order.
    pub replicas: Vec<Replica>,
    /// How links are protected.
    pub security: Security,
    /// How much may wait for one peer.
    pub queues: QueueBounds,
}

/// A location that runs the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replica {
    /// The name by which the program knows it.
    pub name: Arc<str>,
    /// `HOST:PORT`
    pub address: String,
}

/// How links are protected.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Security {
    /// Not at all, so they must stay on this machine.
    #[default]
    Loopback,
    /// Not at all, wherever they go.
    Insecure,
    /// By mutual TLS, with the files that [`crate::certificates::issue`] left in this folder.
    Tls(PathBuf),
}

/// Bounds on the bytes that one peer has not yet confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueBounds {
    /// Past this, the queue spills to disk.
    pub memory: u64,
    /// Past this on disk, the peer is declared crashed.
    pub disk: u64,
}

impl Default for QueueBounds {
    fn default() -> Self {
        Self {
            memory: 16 << 20,
            disk: 1 << 30,
        }
    }
}

impl Network {
    /// Replicas on this machine, with plain links.
    pub fn new(program: &Program, replicas: Vec<Replica>) -> Self {
        Self {
            program: Fingerprint::of(program),
            replicas,
            security: Security::default(),
            queues: QueueBounds::default(),
        }
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        let mut replicas = self.replicas.iter();
        replicas.position(|replica| &*replica.name == name)
    }

    /// Refuses a plain link to or from `address` that could leave the machine.
    pub(crate) fn guard(&self, address: &str) -> Result<(), Error> {
        match self.security == Security::Loopback && !is_loopback(address) {
            true => Err(Error::Exposed(address.to_owned())),
            false => Ok(()),
        }
    }
}

/// Whether `HOST:PORT` stays on this machine. No name server is asked, since its answer could change.
pub fn is_loopback(address: &str) -> bool {
    let is_local = |ip: IpAddr| ip.to_canonical().is_loopback();
    match address.parse::<SocketAddr>() {
        Ok(socket) => is_local(socket.ip()),
        Err(_) => address
            .rsplit_once(':')
            .is_some_and(|(host, _)| host.eq_ignore_ascii_case("localhost")),
    }
}

/// The SHA-256 of a linked program. Comments, layout and the names of files do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The fingerprint of `program`.
    pub fn of(program: &Program) -> Self {
        /// The reason for a fault names a place in a file.
        fn forget_reasons(expr: &mut Expr) {
            match expr {
                Expr::Fault(reason) => *reason = Arc::default(),
                _ => with_deep_stack(|| expr.for_each_child_mut(forget_reasons)),
            }
        }
        let mut bare = program.clone();
        for global in &mut bare.globals {
            global.for_each_child_mut(forget_reasons);
        }
        forget_reasons(&mut bare.main);
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest(&SHA256, bare.to_string().as_bytes()).as_ref());
        Self(bytes)
    }
}

/// Enough of it for people to tell programs apart.
impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0[..6]))
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A number that no other process will draw.
pub(crate) fn random() -> u64 {
    let mut bytes = [0; 8];
    let filled = ring::rand::SecureRandom::fill(&ring::rand::SystemRandom::new(), &mut bytes);
    filled.expect("the operating system gives random bytes");
    u64::from_le_bytes(bytes)
}
