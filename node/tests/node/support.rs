use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use bisim_diversity::{Builds, Choices, Level};
use bisim_eventml::{Config, Includes, Source, Spec};
use bisim_ir::value::View;
use bisim_ir::{Limits, Value, ValueRef};
use bisim_node::{Client, Link, Network, Node, PeerStatus, Replica, Settings};
use bisim_trace::{Message, Schema};
use tokio::net::TcpSocket;

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const RELAY_SPEC: &str = include_str!("relay.esh");
pub const RELAY_CONFIG: &str = include_str!("relay.emlc");
pub static RELAY: LazyLock<Program> = LazyLock::new(|| Program::link(RELAY_SPEC, RELAY_CONFIG));

pub struct Program {
    pub builds: Arc<Builds>,
    pub schema: Schema,
    replicas: Vec<Arc<str>>,
}

struct NoIncludes;

impl Includes for NoIncludes {
    fn read(&self, _: &Source, name: &str) -> Result<Source, String> {
        Err(format!("no `{name}`"))
    }
}

impl Program {
    pub fn link(spec: &str, config: &str) -> Self {
        let config = Config::parse(Source::new("test.emlc", config)).unwrap();
        let spec = Spec::check(Source::new("test.esh", spec), &NoIncludes).unwrap();
        let (program, locations) = (spec.link(&config).unwrap(), config.locations().iter());
        let replicas = locations.clone().filter(|location| !location.external);
        Self {
            schema: Schema::new(
                program.headers.clone(),
                locations.map(|location| location.name.clone()),
            ),
            builds: Arc::new(Builds::new(program, Limits::DEFAULT)),
            replicas: replicas
                .map(|location| location.name.as_str().into())
                .collect(),
        }
    }
}

/// A program on ports that no other test can take.
pub struct Site<'p> {
    pub program: &'p Program,
    pub network: Network,
    _ports: Vec<TcpSocket>,
}

impl<'p> Site<'p> {
    pub fn new(program: &'p Program) -> Self {
        let reserve = |name: &Arc<str>| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
            let (name, address) = (name.clone(), socket.local_addr().unwrap().to_string());
            (Replica { name, address }, socket)
        };
        let (replicas, ports) = program.replicas.iter().map(reserve).unzip();
        Self {
            network: Network::new(program.builds.program(Level::O0).unwrap(), replicas),
            program,
            _ports: ports,
        }
    }

    pub fn settings(&self, location: &str) -> Settings {
        let Program { builds, schema, .. } = self.program;
        Settings {
            choices: alone("tree"),
            ..Settings::new(
                self.network.clone(),
                location,
                builds.clone(),
                schema.clone(),
            )
        }
    }

    pub fn start(&self, location: &str) -> Node {
        Node::start(self.settings(location)).unwrap()
    }

    pub fn client(&self, name: &str) -> Client {
        Client::connect(&self.network, name).unwrap()
    }
}

pub fn alone(variant: &str) -> Choices {
    Choices::alone(variant.parse().unwrap())
}

pub async fn receive(client: &mut Client) -> Message {
    let message = tokio::time::timeout(PATIENCE, client.receive()).await;
    message.unwrap_or_else(|_| panic!("nothing came: {:?}", client.peers()))
}

pub async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "never: {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub fn peer(node: &Node, name: &str) -> Option<PeerStatus> {
    node.status()
        .peers
        .into_iter()
        .find(|peer| &*peer.name == name)
}

/// Why the first replica, or the client itself, refuses the link.
pub async fn refusal(client: &Client) -> String {
    eventually("a refusal", || {
        matches!(client.peers()[0].link, Link::Refused(_))
    })
    .await;
    client.peers()[0].link.to_string()
}

pub fn int(value: ValueRef<'_>) -> i64 {
    let View::Int(number) = value.view() else {
        panic!("{value} is no integer");
    };
    number.to_big().try_into().unwrap()
}

/// Sends the relay's `first` these requests, each of about `size` bytes.
pub fn ask(client: &Client, ids: Range<i64>, size: usize) {
    let filler = Value::tok(&"x".repeat(size));
    for id in ids {
        client
            .send(
                "first",
                "ask",
                Value::pair(&Value::int(id), &filler).as_ref(),
            )
            .unwrap();
    }
}

/// Each request was passed on once and in order, if its number is also the count.
pub async fn expect_answers(client: &mut Client, ids: Range<i64>) {
    for id in ids {
        assert_eq!(
            receive(client).await.body,
            Value::pair(&Value::int(id), &Value::int(id))
        );
    }
}

pub async fn until_confirmed(client: &Client) {
    eventually("all is confirmed", || {
        client.peers().iter().all(|peer| peer.queued == 0)
    })
    .await;
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no `{part}` in: {text}");
}
