//! A loopback port that leads to another, and can be cut.

use std::io;
use std::sync::atomic::{AtomicIsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

/// While it is cut nothing passes, not even the end of a connection. As with TCP, it all arrives late once it heals.
pub struct Relay {
    pub port: u16,
    /// The bytes that may yet pass.
    allowance: Arc<AtomicIsize>,
    connections: Arc<Mutex<Vec<JoinHandle<io::Result<()>>>>>,
}

impl Relay {
    pub fn new(runtime: &Runtime, target: u16) -> Self {
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let allowance = Arc::new(AtomicIsize::new(isize::MAX));
        let relay = Self {
            port: listener.local_addr().unwrap().port(),
            allowance: allowance.clone(),
            connections: Arc::default(),
        };
        let connections = relay.connections.clone();
        runtime.spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let mut connections = connections.lock().unwrap();
                connections.retain(|connection| !connection.is_finished());
                connections.push(tokio::spawn(carry(near, target, allowance.clone())));
            }
        });
        relay
    }

    pub fn cut_after(&self, bytes: isize) {
        self.allowance.store(bytes, Ordering::Relaxed);
    }

    /// Ends its `count` newest connections. What is on its way is lost, which may be megabytes in the sockets' buffers.
    pub fn sever(&self, count: usize) {
        let connections = self.connections.lock().unwrap();
        connections
            .iter()
            .rev()
            .take(count)
            .for_each(JoinHandle::abort);
    }

    pub fn is_cut(&self) -> bool {
        self.allowance.load(Ordering::Relaxed) <= 0
    }
}

async fn pass(allowance: &AtomicIsize, bytes: usize) {
    while allowance.load(Ordering::Relaxed) <= 0 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    allowance.fetch_sub(bytes as isize, Ordering::Relaxed);
}

async fn carry(mut near: TcpStream, target: u16, allowance: Arc<AtomicIsize>) -> io::Result<()> {
    pass(&allowance, 0).await;
    let mut far = TcpStream::connect(("127.0.0.1", target)).await?;
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    let copy = async |mut from: ReadHalf<'_>, mut to: WriteHalf<'_>| {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let count = from.read(&mut buffer).await.unwrap_or(0);
            pass(&allowance, count).await;
            if count == 0 || to.write_all(&buffer[..count]).await.is_err() {
                return to.shutdown().await;
            }
        }
    };
    let (near, far) = (near.split(), far.split());
    let (there, back) = tokio::join!(copy(near.0, far.1), copy(far.0, near.1));
    there.and(back)
}
