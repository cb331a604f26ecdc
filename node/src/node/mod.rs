//! One replica, on a thread of its own: evaluators cannot move between threads, and the log blocks.

mod gate;
mod lanes;
mod metrics;
mod recorder;
mod recovery;
mod replica;
mod rotation;
mod server;
mod settings;
mod status;

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bisim_trace::Message;
use server::Server;
pub use settings::{Rotation, Settings};
pub use status::{Fault, Finding, Status};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};

use crate::Error;
use crate::net::{Channels, Exchange, Identity, Role, Tls};

const STACK: usize = 16 << 20;
const WAITING_INPUTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    Stop,
    Abort,
}

/// A running replica. Dropping it is a crash: it stops at once, with no farewell.
pub struct Node {
    orders: watch::Sender<Order>,
    inlet: Inlet,
    status: watch::Receiver<Status>,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

/// The way for a node's own operator to give it messages, which no rule on senders holds back.
#[derive(Clone)]
pub struct Inlet(mpsc::Sender<Message>);

impl Inlet {
    /// Waits for room, and says whether the node still runs. The body must fit the header's type.
    pub async fn give(&self, message: Message) -> bool {
        self.0.send(message).await.is_ok()
    }
}

impl Node {
    /// Compiles, recovers and listens, and blocks until that is done. It needs no Tokio runtime of the caller's.
    pub fn start(settings: Settings) -> Result<Self, Error> {
        let (orders, ordered) = watch::channel(Order::Abort);
        let (inlet, inputs) = mpsc::channel(WAITING_INPUTS);
        let (started, has_started) = std::sync::mpsc::channel();
        let live = move || {
            let _span = tracing::error_span!("node", at = %settings.location).entered();
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let runtime = runtime.map_err(Error::Thread)?;
            let ended = runtime.block_on(async {
                let (server, status) = open(settings, inputs).await?;
                let _ = started.send(status);
                server.run(ordered).await
            });
            // A name server that does not answer must not hold the node up.
            runtime.shutdown_background();
            ended
        };
        let thread = thread::Builder::new()
            .name("node".into())
            .stack_size(STACK)
            .spawn(live);
        let thread = thread.map_err(Error::Thread)?;
        match has_started.recv() {
            Ok(status) => Ok(Self {
                orders,
                inlet: Inlet(inlet),
                status,
                thread: Some(thread),
            }),
            Err(_) => Err(join(thread).expect_err("a node that did not start has a reason")),
        }
    }

    /// As it was at most a tenth of a second ago, unless a step is taking longer.
    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// Gives the node messages without the network.
    pub fn inlet(&self) -> Inlet {
        self.inlet.clone()
    }

    /// Waits until the node stops by itself. [`Node::stop`] then says why.
    pub async fn ended(&self) {
        self.orders.closed().await;
    }

    /// Whether it has stopped by itself.
    pub fn has_ended(&self) -> bool {
        self.orders.is_closed()
    }

    /// Lets it compare its panel's states, close its log and send what it can. Gives its last status, and the error that stopped it first.
    pub fn stop(mut self) -> (Status, Result<(), Error>) {
        let ended = self.end(Order::Stop);
        (self.status(), ended)
    }

    fn end(&mut self, order: Order) -> Result<(), Error> {
        self.orders.send_replace(order);
        self.thread.take().map_or(Ok(()), join)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        // Whoever wanted to know would have called `stop`.
        let _ = self.end(Order::Abort);
    }
}

fn join(thread: JoinHandle<Result<(), Error>>) -> Result<(), Error> {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

async fn open(
    settings: Settings,
    inputs: mpsc::Receiver<Message>,
) -> Result<(Server, watch::Receiver<Status>), Error> {
    let (network, location) = (&settings.network, &settings.location);
    let index = network.position(location);
    let index = index.ok_or_else(|| Error::Settings(format!("`{location}` is not a replica")))?;
    let listen = settings
        .listen
        .as_ref()
        .unwrap_or(&network.replicas[index].address);
    let addresses = network.replicas.iter().map(|replica| &replica.address);
    addresses
        .chain([listen])
        .try_for_each(|address| network.guard(address))?;
    let tls = Tls::load(&network.security, location)?;
    let (listener, address) = bind(listen).await?;
    let endpoint = match &settings.metrics {
        Some(address) => Some(bind(address).await?),
        None => None,
    };

    let seating = settings.choices.seat(index, location);
    let builds = settings.builds.get_all(&seating.members())?;
    let peers = network.replicas.iter().map(|replica| replica.name.clone());
    let channels = Arc::new(Channels::new(
        peers.filter(|peer| peer != location).collect(),
        network.queues,
        settings
            .folder
            .as_ref()
            .and_then(|folder| folder.spill_folder()),
    ));
    let recovered = recovery::recover(&settings, builds, &channels)?;
    tracing::info!(
        "listens on {address}, and runs {} on {}",
        network.program,
        seating.assigned
    );

    let (publisher, status) = watch::channel(Status {
        address,
        metrics: endpoint.as_ref().map(|(_, address)| *address),
        seating,
        events: 0,
        faults: 0,
        first_fault: None,
        divergences: 0,
        findings: Vec::new(),
        refused: 0,
        pending: 0,
        rotations: 0,
        rotation_pause: Duration::ZERO,
        log_bytes: 0,
        peers: Vec::new(),
    });
    let latency = metrics::latency_histogram();
    if let Some((endpoint, address)) = endpoint {
        tracing::info!("serves metrics at http://{address}/metrics");
        tokio::spawn(metrics::serve(endpoint, status.clone(), latency.clone()));
    }
    let me = Identity {
        name: location.clone(),
        role: Role::Replica,
        incarnation: recovered.owner.incarnation,
        network: network.clone(),
        tls,
        channels,
    };
    let exchange = Exchange::open(me, Some(listener));
    Ok((
        Server::new(&settings, recovered, exchange, inputs, latency, publisher),
        status,
    ))
}

async fn bind(address: &str) -> Result<(TcpListener, SocketAddr), Error> {
    let bound = TcpListener::bind(address).await;
    bound
        .and_then(|listener| listener.local_addr().map(|local| (listener, local)))
        .map_err(|error| Error::Listen(address.to_owned(), error))
}
