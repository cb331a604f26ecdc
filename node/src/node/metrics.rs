//! The Prometheus endpoint.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::Status;
use crate::{Link, PeerStatus};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const MAX_CONNECTIONS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);

/// From 10 microseconds to 5 seconds.
pub(super) fn latency_histogram() -> Histogram {
    Histogram::new(exponential_buckets(1e-5, 2.0, 20))
}

pub(super) async fn serve(
    listener: TcpListener,
    status: watch::Receiver<Status>,
    latency: Histogram,
) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            continue;
        }
        let (status, latency) = (status.clone(), latency.clone());
        let answer = service_fn(move |request| {
            let mut response = Response::<Full<Bytes>>::default();
            if matches!(request.uri().path(), "/" | "/metrics") {
                response
                    .headers_mut()
                    .insert(CONTENT_TYPE, HeaderValue::from_static(OPEN_METRICS));
                *response.body_mut() = render(&status.borrow(), &latency).into();
            } else {
                *response.status_mut() = StatusCode::NOT_FOUND;
            }
            async { Ok::<_, Infallible>(response) }
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .serve_connection(TokioIo::new(socket), answer);
        connections.spawn(tokio::time::timeout(PATIENCE, connection));
    }
}

type Labelled = Family<Vec<(&'static str, String)>, Gauge>;

fn render(status: &Status, latency: &Histogram) -> String {
    let mut registry = Registry::with_prefix("bisim");
    for (name, help, count) in [
        ("events", "Steps taken", status.events),
        ("faults", "Steps that faulted", status.faults),
        (
            "divergences",
            "Disagreements in the panel",
            status.divergences,
        ),
        (
            "refused_messages",
            "Messages from the network that were dropped",
            status.refused,
        ),
        ("rotations", "Moves to other variants", status.rotations),
    ] {
        registry.register(name, help, ConstCounter::new(count));
    }
    for (name, help, level) in [
        (
            "pending_messages",
            "Timers and messages to itself",
            status.pending as f64,
        ),
        (
            "log_bytes",
            "The log since the latest snapshot",
            status.log_bytes as f64,
        ),
        (
            "rotation_pause_seconds",
            "The pause of the latest rotation",
            status.rotation_pause.as_secs_f64(),
        ),
    ] {
        registry.register(name, help, ConstGauge::new(level));
    }
    let help = "From the arrival of a frame of messages to the release of their outputs";
    registry.register("latency_seconds", help, latency.clone());

    let variants = Labelled::default();
    for (index, variant) in status.seating.members().iter().enumerate() {
        let role = if index == 0 { "assigned" } else { "witness" };
        variants
            .get_or_create(&vec![
                ("role", role.to_owned()),
                ("variant", variant.to_string()),
            ])
            .inc();
    }
    registry.register("variant", "The members of the panel", variants);

    let mut for_each_peer = |name: &str, help: &str, level: fn(&PeerStatus) -> u64| {
        let gauges = Labelled::default();
        for peer in &status.peers {
            gauges
                .get_or_create(&vec![("peer", peer.name.to_string())])
                .set(level(peer) as i64);
        }
        registry.register(name, help, gauges);
    };
    for_each_peer("peer_up", "Whether the link is up", |peer| {
        (peer.link == Link::Up).into()
    });
    for_each_peer(
        "peer_crashed",
        "Whether the peer is declared crashed",
        |peer| (peer.link == Link::Crashed).into(),
    );
    for_each_peer(
        "queue_messages",
        "Messages that the peer has not confirmed",
        |peer| peer.queued,
    );
    for_each_peer("queue_memory_bytes", "Their bytes in memory", |peer| {
        peer.memory_bytes
    });
    for_each_peer("queue_disk_bytes", "Their bytes on disk", |peer| {
        peer.disk_bytes
    });

    let mut text = String::new();
    encode(&mut text, &registry).expect("a string takes any text");
    text
}
