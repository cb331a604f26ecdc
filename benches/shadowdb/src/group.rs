//! A local ShadowDB group, and a client of it.

use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::{Result, Site, free_ports};

pub struct Group {
    /// That of the first primary. The backups and the spare follow.
    pub port: u16,
    primary: Pid,
    cluster: Child,
    _folder: TempDir,
}

impl Group {
    pub async fn start(site: &Site, copies: u16) -> Result<Self> {
        let (folder, port) = (tempfile::tempdir_in(&site.dir)?, free_ports(copies + 1)?);
        let mut cluster = Command::new(&site.bisim)
            .args(["db", "cluster", "--json", "--log=error", "--data-dir"])
            .arg(folder.path())
            .args([format!("--port={port}"), format!("--copies={copies}")])
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .map_err(|error| format!("cannot run `{}`: {error}", site.bisim.display()))?;
        let mut output = BufReader::new(cluster.stdout.take().ok_or("no pipe")?).lines();
        let ready = output.next_line().await?.ok_or("the group did not start")?;
        let ready: serde_json::Value = serde_json::from_str(&ready)?;
        let primary = ready["members"][0]["pid"].as_i64();
        Ok(Self {
            port,
            primary: (primary.and_then(|pid| Pid::from_raw(pid as i32))).ok_or("no process id")?,
            cluster,
            _folder: folder,
        })
    }

    pub fn signal_primary(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(self.primary, signal)?)
    }

    pub async fn stop(mut self) -> Result<()> {
        let pid = self.cluster.id().and_then(|pid| Pid::from_raw(pid as i32));
        kill_process(pid.ok_or("the group has ended")?, Signal::TERM)?;
        self.cluster.wait().await?;
        Ok(())
    }
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub async fn connect(port: u16) -> Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port)).await?;
        socket.set_nodelay(true)?;
        Ok(Self(BufReader::new(socket)))
    }

    /// The first line of the reply.
    async fn call(&mut self, words: &[&[u8]]) -> Result<String> {
        let mut request = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            for part in [format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"] {
                request.extend_from_slice(part);
            }
        }
        self.0.write_all(&request).await?;
        let mut line = String::new();
        self.0.read_line(&mut line).await?;
        Ok(line)
    }

    pub async fn set(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        match &*self.call(&[b"SET", key, value]).await? {
            "+OK\r\n" => Ok(()),
            other => Err(format!("SET got {other:?}").into()),
        }
    }

    /// A number from `INFO`.
    pub async fn info(&mut self, field: &str) -> Result<f64> {
        let header = self.call(&[b"INFO"]).await?;
        let mut text = vec![0; header.trim_matches(['$', '\r', '\n']).parse::<usize>()? + 2];
        self.0.read_exact(&mut text).await?;
        let mut lines = str::from_utf8(&text)?.lines();
        let value = lines.find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        Ok(value.ok_or("INFO lacks a field")?.parse()?)
    }
}
