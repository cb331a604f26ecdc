//! Child processes that do not outlive their parent, however it ends: each stops when its standard input closes.

use std::ffi::OsString;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use tokio::net::TcpSocket;
use tokio::process::{Child, Command};

use crate::outcome::Failure;
use crate::terminal::shell_word;

/// How long a child has to stop by itself.
pub const PATIENCE: Duration = Duration::from_secs(10);

/// Runs `bisim` with `arguments`, and with pipes to its standard input and from its standard output.
pub fn spawn(arguments: &[OsString]) -> Result<Child, Failure> {
    let spawn = || {
        Command::new(std::env::current_exe()?)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Ctrl-C reaches only the parent, which can then tell a stop from a crash.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
    };
    spawn().map_err(|error| Failure::new(format!("cannot start a process: {error}")))
}

/// Waits for a child whose standard input was closed, and kills it if that takes too long.
pub async fn reap(child: &mut Child) -> io::Result<ExitStatus> {
    if tokio::time::timeout(PATIENCE, child.wait()).await.is_err() {
        child.start_kill()?;
    }
    child.wait().await
}

/// A free port on loopback. While this lives the system gives it to nobody else, yet a child can listen on it.
pub struct Port {
    pub address: SocketAddr,
    _bound: TcpSocket,
}

impl Port {
    pub fn reserve() -> Result<Self, Failure> {
        let reserve = || {
            let socket = TcpSocket::new_v4()?;
            socket.set_reuseaddr(true)?;
            socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
            socket.local_addr().map(|address| Self {
                address,
                _bound: socket,
            })
        };
        reserve()
            .map_err(|error: io::Error| Failure::new(format!("cannot find a free port: {error}")))
    }
}

/// The arguments of a child.
#[derive(Clone, Default)]
pub struct Arguments(pub Vec<OsString>);

impl Arguments {
    /// Adds `--name=value` for each value, which stays a value even if it starts with a hyphen.
    pub fn flag(&mut self, name: &str, values: impl IntoIterator<Item = impl Into<OsString>>) {
        for value in values {
            let mut argument = OsString::from(format!("--{name}="));
            argument.push(value.into());
            self.0.push(argument);
        }
    }

    /// The whole command, for the user to paste into a shell.
    pub fn command_line(&self) -> String {
        let word = |argument: &OsString| match argument.to_string_lossy().split_once('=') {
            Some((flag, value)) if flag.starts_with("--") => {
                format!(" {flag} {}", shell_word(Path::new(value)))
            }
            _ if argument.as_encoded_bytes().starts_with(b"--") => {
                format!(" {}", argument.display())
            }
            _ => format!(" {}", shell_word(Path::new(argument))),
        };
        format!("bisim{}", self.0.iter().map(word).collect::<String>())
    }

    pub fn switch(&mut self, name: &str, is_on: bool) {
        self.0.extend(is_on.then(|| format!("--{name}").into()));
    }
}
