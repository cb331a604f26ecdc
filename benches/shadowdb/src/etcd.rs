//! Three members of etcd with their default settings, and a client of their gRPC interface.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::{Result, free_ports};

const MEMBERS: u16 = 3;

pub struct Etcd {
    port: u16,
    _members: Vec<Child>,
    _folder: TempDir,
}

fn url(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

impl Etcd {
    pub async fn start(dir: &Path) -> Result<Self> {
        let (folder, port) = (tempfile::tempdir_in(dir)?, free_ports(2 * MEMBERS)?);
        let peer = |member| url(port + MEMBERS + member);
        let all = (0..MEMBERS).map(|member| format!("e{member}={}", peer(member)));
        let all = all.collect::<Vec<_>>().join(",");
        let spawn = |member| {
            Command::new("etcd")
                .current_dir(folder.path())
                .arg(format!("--name=e{member}"))
                .arg(format!("--initial-cluster={all}"))
                .arg(format!("--listen-peer-urls={}", peer(member)))
                .arg(format!("--initial-advertise-peer-urls={}", peer(member)))
                .arg(format!("--listen-client-urls={}", url(port + member)))
                .arg(format!("--advertise-client-urls={}", url(port + member)))
                .stderr(Stdio::null())
                .kill_on_drop(true)
                .spawn()
                .map_err(|error| format!("cannot run `etcd`: {error}").into())
        };
        let etcd = Self {
            port,
            _members: (0..MEMBERS).map(spawn).collect::<Result<_>>()?,
            _folder: folder,
        };
        etcd.leader().await?;
        Ok(etcd)
    }

    /// The port of the leader, through which a write is quickest.
    pub async fn leader(&self) -> Result<u16> {
        for port in (self.port..self.port + MEMBERS).cycle().take(100) {
            let status = Command::new("etcdctl")
                .args(["endpoint", "status", "--write-out=json", "--endpoints"])
                .arg(url(port))
                .output()
                .await?;
            let status: serde_json::Value =
                serde_json::from_slice(&status.stdout).unwrap_or_default();
            let status = &status[0]["Status"];
            if status["leader"].is_u64() && status["leader"] == status["header"]["member_id"] {
                return Ok(port);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Err("etcd has no leader".into())
    }
}

/// Clones share one connection.
#[derive(Clone)]
pub struct Client(SendRequest<Bytes>);

impl Client {
    pub async fn connect(port: u16) -> Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port)).await?;
        socket.set_nodelay(true)?;
        let (requests, connection) = h2::client::handshake(socket).await?;
        tokio::spawn(connection);
        Ok(Self(requests))
    }

    pub async fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        // A gRPC frame, with a `PutRequest`: the key is field 1, and the value field 2.
        let mut frame = vec![0; 5];
        for (field, bytes) in [(1, key), (2, value)] {
            frame.put_u8(field << 3 | 2);
            let mut length = bytes.len();
            while length >= 0x80 {
                frame.put_u8(length as u8 | 0x80);
                length >>= 7;
            }
            frame.put_u8(length as u8);
            frame.put_slice(bytes);
        }
        let length = (frame.len() - 5) as u32;
        frame[1..5].copy_from_slice(&length.to_be_bytes());

        let request = http::Request::post("http://127.0.0.1/etcdserverpb.KV/Put")
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            .body(())?;
        std::future::poll_fn(|context| self.0.poll_ready(context)).await?;
        let (response, mut stream) = self.0.send_request(request, false)?;
        stream.send_data(frame.into(), true)?;
        let (head, mut body) = response.await?.into_parts();
        while let Some(data) = body.data().await {
            body.flow_control().release_capacity(data?.len())?;
        }
        let trailers = body.trailers().await?.unwrap_or(head.headers);
        match trailers.get("grpc-status") {
            Some(status) if status == "0" => Ok(()),
            _ => Err(format!("Put got {trailers:?}").into()),
        }
    }
}
