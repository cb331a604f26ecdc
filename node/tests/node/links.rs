//! Links between peers that mean well.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bisim_diversity::Choices;
use bisim_ir::Value;
use bisim_node::{Client, Error, Link, Node, QueueBounds, Rotation};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

/// Passes connections on to `target`, and cuts each in the middle of whatever it carries.
async fn unreliable_proxy(target: String, cuts: Arc<AtomicU64>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        loop {
            let (mut near, _) = listener.accept().await.unwrap();
            let mut far = TcpStream::connect(&target).await.unwrap();
            let ((near_in, mut near_out), (far_in, mut far_out)) = (near.split(), far.split());
            let mut near_in = near_in.take(random.random_range(100_000..400_000));
            let mut far_in = far_in.take(random.random_range(100_000..400_000));
            tokio::select! {
                _ = tokio::io::copy(&mut near_in, &mut far_out) => {}
                _ = tokio::io::copy(&mut far_in, &mut near_out) => {}
            }
            cuts.fetch_add(1, Ordering::Relaxed);
        }
    });
    address
}

#[tokio::test]
async fn a_link_that_keeps_breaking_delivers_each_message_once_and_in_order() {
    let site = Site::new(&RELAY);
    let _first = site.start("first");
    let cuts = Arc::new(AtomicU64::new(0));
    let mut settings = site.settings("second");
    let first = &mut settings.network.replicas[0];
    first.address = unreliable_proxy(first.address.clone(), cuts.clone()).await;
    let _second = Node::start(settings).unwrap();

    let mut client = site.client("client");
    ask(&client, 1..5001, 300);
    expect_answers(&mut client, 1..5001).await;
    assert!(cuts.load(Ordering::Relaxed) >= 3);
}

#[tokio::test]
async fn the_queue_of_an_absent_peer_spills_and_is_delivered_when_it_comes() {
    let mut site = Site::new(&RELAY);
    let mut client = site.client("client");
    site.network.queues.memory = 100_000;
    let first = site.start("first");
    ask(&client, 1..3001, 1000);
    eventually("all wait", || {
        peer(&first, "second").unwrap().queued == 3000
    })
    .await;
    let queue = peer(&first, "second").unwrap();
    assert!(
        queue.memory_bytes <= 100_000 && queue.disk_bytes > 2_900_000,
        "{queue:?}"
    );

    let _second = site.start("second");
    expect_answers(&mut client, 1..3001).await;
    eventually("the disk is free", || {
        peer(&first, "second").unwrap().disk_bytes == 0
    })
    .await;
}

#[tokio::test]
async fn a_peer_whose_queue_overflows_is_declared_crashed_and_stays_out() {
    let mut site = Site::new(&RELAY);
    let mut client = site.client("client");
    site.network.queues = QueueBounds {
        memory: 100_000,
        disk: 500_000,
    };
    let first = site.start("first");
    ask(&client, 1..1001, 1000);
    client
        .send("first", "whoami", Value::unit().as_ref())
        .unwrap();
    assert_eq!(receive(&mut client).await.body, Value::loc("client"));
    eventually("a verdict", || {
        peer(&first, "second").unwrap().link == Link::Crashed
    })
    .await;
    let queue = peer(&first, "second").unwrap();
    assert_eq!(
        (queue.queued, queue.memory_bytes, queue.disk_bytes),
        (0, 0, 0)
    );

    let second = site.start("second");
    eventually("it gives up", || second.has_ended()).await;
    assert_mentions(second.stop().1.unwrap_err(), "declared `second` crashed");
}

#[tokio::test]
async fn a_replica_without_its_log_may_not_rejoin() {
    for (stays, restarts) in [("first", "second"), ("second", "first")] {
        let site = Site::new(&RELAY);
        let (survivor, victim) = (site.start(stays), site.start(restarts));
        eventually("a link", || {
            peer(&survivor, restarts).unwrap().link == Link::Up
        })
        .await;
        drop(victim);
        let forgetful = site.start(restarts);
        eventually("it gives up", || forgetful.has_ended()).await;
        let error = forgetful.stop().1.unwrap_err();
        assert!(matches!(error, Error::Expelled(_)));
        assert_mentions(error, "restarted without its log");
        assert!(!survivor.has_ended());
    }
}

/// A node publishes its status at intervals, so `events` tells a fresh one from a stale one.
async fn until_client_is_owed(node: &Node, events: u64, answers: u64) {
    eventually("the queue has that length", || {
        node.status().events == events
            && peer(node, "client").is_some_and(|client| client.queued == answers)
    })
    .await;
}

#[tokio::test]
async fn a_later_client_gets_what_an_earlier_one_left_and_nothing_that_it_took() {
    let site = Site::new(&RELAY);
    let (_first, second) = (site.start("first"), site.start("second"));
    let mut earlier = site.client("client");
    ask(&earlier, 1..11, 1);
    expect_answers(&mut earlier, 1..11).await;
    earlier.close().await;
    until_client_is_owed(&second, 10, 0).await;

    let other = site.client("other");
    ask(&other, 11..21, 1);
    until_client_is_owed(&second, 20, 10).await;
    expect_answers(&mut site.client("client"), 11..21).await;
}

#[tokio::test]
async fn a_stand_in_makes_way_for_a_client_and_then_comes_back() {
    let site = Site::new(&RELAY);
    let (_first, second) = (site.start("first"), site.start("second"));
    let mut stand_in = Client::stand_in(&site.network, "client").unwrap();
    let is_up = |client: &Client| client.peers().iter().all(|peer| peer.link == Link::Up);
    eventually("the stand-in is up", || is_up(&stand_in)).await;

    let mut client = site.client("client");
    eventually("the client is up", || is_up(&client)).await;
    ask(&client, 1..4, 1);
    expect_answers(&mut client, 1..4).await;
    client.close().await;
    until_client_is_owed(&second, 3, 0).await;

    ask(&stand_in, 4..7, 1);
    expect_answers(&mut stand_in, 4..7).await;
}

#[tokio::test]
async fn rotation_changes_the_evaluator_and_the_seed_and_loses_nothing() {
    let site = Site::new(&RELAY);
    let mut settings = site.settings("second");
    settings.choices = Choices::default();
    settings.rotation = Some(Rotation::Steps(10.try_into().unwrap()));
    let (_first, second) = (site.start("first"), Node::start(settings).unwrap());
    let mut client = site.client("client");
    let (mut seen, mut next) = (vec![second.status().seating.assigned], 1);
    while seen.len() < 5 {
        ask(&client, next..next + 20, 1);
        expect_answers(&mut client, next..next + 20).await;
        next += 20;
        seen.push(second.status().seating.assigned);
        seen.dedup();
    }
    assert!(seen.windows(2).all(|pair| pair[0].seed != pair[1].seed));
    assert!(seen.iter().any(|variant| variant.engine != seen[0].engine));
    let (status, ended) = second.stop();
    ended.unwrap();
    assert_eq!((status.events, status.divergences), (next as u64 - 1, 0));
}

#[tokio::test]
async fn a_step_that_faults_is_counted_and_the_replica_goes_on() {
    let site = Site::new(&RELAY);
    let first = site.start("first");
    let mut client = site.client("client");
    for divisor in [0, 5] {
        client
            .send("first", "divide", Value::int(divisor).as_ref())
            .unwrap();
    }
    assert_eq!(
        receive(&mut client).await.body,
        Value::pair(&Value::int(5), &Value::int(20))
    );
    let status = first.stop().0;
    assert_eq!((status.faults, status.first_fault.unwrap().step), (1, 1));
}
