//! One member: its settings, its socket and its tasks.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bisim_node::{Client, Tls, is_loopback};
use ring::digest::{SHA256, digest};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tracing::Instrument;

use crate::disk::Disk;
use crate::replication::{self, Control, Offers};
use crate::shared::{Progress, Role, Shared, View};
use crate::{Consensus, Error, Group, Store, consensus, limits, redis};

/// What clients must give with `AUTH`. Only its digest is kept, so a comparison's time tells nothing of it.
#[derive(Clone)]
pub struct Password(Vec<u8>);

impl Password {
    /// Any bytes will do.
    pub fn new(text: &[u8]) -> Self {
        Self(digest(&SHA256, text).as_ref().to_vec())
    }

    pub(crate) fn is(&self, text: &[u8]) -> bool {
        Self::new(text).0 == self.0
    }
}

/// Everything about a member but its store. [`Settings::new`] gives the defaults.
#[derive(Clone)]
pub struct Settings {
    /// Everybody.
    pub group: Group,
    /// Where it listens, if not on its own address in the group.
    pub listen: Option<String>,
    /// Without one, it listens only on loopback.
    pub password: Option<Password>,
    /// The folder of certificates. Without one, the whole group must be on loopback.
    pub certificates: Option<PathBuf>,
    /// The silence after which it suspects another member.
    pub timeout: Duration,
    /// Makes a primary answer without awaiting its backups. That loses data, and shows that a test would notice.
    pub sabotage: bool,
}

impl Settings {
    /// The default of [`Settings::timeout`].
    pub const TIMEOUT: Duration = Duration::from_secs(1);

    /// A member on loopback.
    pub fn new(group: Group) -> Self {
        Self {
            group,
            listen: None,
            password: None,
            certificates: None,
            timeout: Self::TIMEOUT,
            sabotage: false,
        }
    }

    /// Where the member `name` listens, unless that would let strangers in.
    pub fn listening_address(&self, name: &str) -> Result<String, Error> {
        let stranger = || Error::Settings(format!("`{name}` is not a member of the group"));
        let place = self.group.member(name).ok_or_else(stranger)?;
        let listen = self.listen.clone().unwrap_or_else(|| place.address());
        if self.password.is_none() && !is_loopback(&listen) {
            return Err(Error::NeedsPassword(listen));
        }
        if self.certificates.is_none() {
            if self.password.is_some() {
                return Err(Error::NeedsCertificates("there is a password".into()));
            }
            let mut addresses = self.group.places().map(|place| place.address());
            if let Some(far) = addresses.find(|address| !is_loopback(address)) {
                let why = format!("`{far}` is not a loopback address");
                return Err(Error::NeedsCertificates(why));
            }
        }
        Ok(listen)
    }
}

/// A member that listens, and does not yet serve.
pub struct Member {
    shared: Arc<Shared>,
    listener: TcpListener,
    client: Client,
    disk: Disk,
    sabotage: bool,
}

impl Member {
    /// Takes its address, and starts to dial the consensus replicas. The store knows the member's name.
    pub async fn bind(
        settings: Settings,
        consensus: &Consensus,
        store: Store,
    ) -> Result<Self, Error> {
        let address = settings.listening_address(&store.name)?;
        let network = consensus.network(&settings.group, settings.certificates.as_deref());
        let tls = Tls::load(&network.security, &store.name)?;
        let listener = listen(&address).await;
        let listener = listener.map_err(|cause| bisim_node::Error::Listen(address, cause))?;
        let mut progress = Progress::default();
        progress.hold(&store.summary);
        let view = View {
            latest: store.standing.configuration.clone(),
            standing: store.standing.clone(),
            up: Default::default(),
            desk: None,
        };
        let shared = Shared {
            name: store.name.clone(),
            group: settings.group,
            password: settings.password,
            tls,
            timeout: settings.timeout,
            view: watch::Sender::new(view),
            progress: progress.into(),
        };
        Ok(Self {
            client: Client::connect(&network, &shared.name)?,
            shared: Arc::new(shared),
            disk: Disk::new(store),
            listener,
            sabotage: settings.sabotage,
        })
    }

    /// Resolves once the member has its role, in a group whose primary is up.
    pub fn ready(&self) -> impl Future<Output = Role> + use<> {
        let shared = self.shared.clone();
        async move { shared.settled_role().await }
    }

    /// Serves until the disk fails. Dropping the future stops the member, which is as safe as a crash.
    pub async fn run(self) -> Error {
        let shared = &self.shared;
        let mut heartbeats = JoinSet::new();
        for other in &shared.group.members {
            if other.name != shared.name {
                heartbeats
                    .spawn(replication::monitor(shared.clone(), other.clone()).in_current_span());
            }
        }
        let offers = Arc::new(Offers::default());
        let (proposer, proposals) = mpsc::unbounded_channel();
        let control = Control::new(shared, &self.disk, &offers, proposer, self.sabotage);
        tokio::select! {
            error = control.run() => error,
            error = consensus::relay(shared, self.client, proposals) => error,
            never = accept(shared, &self.listener, &offers) => match never {},
        }
    }
}

async fn listen(address: &str) -> std::io::Result<TcpListener> {
    let address = lookup_host(address).await?.next();
    let address = address.ok_or(std::io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    // After a fail-over, all clients come at once.
    socket.listen(4096)
}

async fn accept(
    shared: &Arc<Shared>,
    listener: &TcpListener,
    offers: &Arc<Offers>,
) -> std::convert::Infallible {
    let (mut connections, mut id) = (JoinSet::new(), 0);
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                while connections.try_join_next().is_some() {}
                id += 1;
                let client = (connections.len() < limits::CONNECTIONS).then_some(id);
                connections.spawn(attend(shared.clone(), offers.clone(), socket, client));
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(shared.beat()).await;
            }
        }
    }
}

/// A connection's first byte tells a member from a client. Without a client's number, only a member is welcome.
async fn attend(
    shared: Arc<Shared>,
    offers: Arc<Offers>,
    mut socket: TcpStream,
    client: Option<u64>,
) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    let mut first = [0];
    let peeked = socket.peek(&mut first);
    let peeked = match client {
        Some(_) if shared.password.is_none() => Ok(peeked.await),
        Some(_) => tokio::time::timeout(limits::PATIENCE, peeked).await,
        None => tokio::time::timeout(shared.beat(), peeked).await,
    };
    match (peeked, client) {
        (Ok(Ok(1)), _) if first[0] == replication::MARK => {
            replication::welcome(&shared, &offers, socket).await
        }
        (Ok(_), Some(id)) => redis::serve(shared, socket, id).await,
        (Err(_), Some(_)) => Ok(()),
        (_, None) => {
            let refusal = b"-ERR max number of clients reached\r\n";
            socket.write_all(refusal).await
        }
    }
}
