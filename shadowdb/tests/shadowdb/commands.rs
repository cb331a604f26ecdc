//! Replies, against those of Redis. `redis.txt` holds requests, each with the reply of `redis-server` 7.0.

use std::collections::BTreeSet;
use std::process::{Child, Command, Stdio};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use redis::Commands;

use crate::testbed::{Client, PATIENCE, Testbed, eventually, request, reserve_port, seeds};

/// A line that starts with `other` is sent on a second connection.
fn follow_transcript(port: u16) {
    let mut clients = [Client::to(port), Client::to(port)];
    for line in include_str!("redis.txt").lines() {
        let (sent, expected) = line.split_once(" => ").unwrap();
        let (client, sent) = sent.strip_prefix("other ").map_or((0, sent), |it| (1, it));
        assert_eq!(
            clients[client].ask(sent).unwrap().trim_end(),
            expected,
            "{sent}"
        );
    }
}

/// Every key that a whole `SCAN` returns. With `twice`, a key may come again.
fn scan(client: &mut Client, options: &str, twice: bool) -> BTreeSet<String> {
    let (mut cursor, mut keys) = ("0".to_owned(), BTreeSet::new());
    loop {
        let reply = client.ask(&format!("SCAN {cursor} {options}")).unwrap();
        let words: Vec<_> = reply.split(' ').collect();
        for key in words[4..].iter().skip(1).step_by(2) {
            assert!(keys.insert(key.to_string()) || twice, "{key} came twice");
        }
        cursor = words[2].to_owned();
        if cursor == "0" {
            return keys;
        }
    }
}

#[test]
fn replies_are_those_recorded_from_redis() {
    follow_transcript(Testbed::usual().port(0));
}

#[test]
fn a_member_that_is_not_primary_redirects() {
    let testbed = Testbed::usual();
    for member in [1, 2] {
        let (mut client, primary) = (testbed.client(member), testbed.port(0));
        let moved = |slot| format!("-MOVED {slot} 127.0.0.1:{primary}");
        client.expect("GET foo", &moved(12182));
        client.expect("MULTI\nSET {foo}x 1\nEXEC", &moved(12182));
        client.expect("DBSIZE", &moved(0));
        client.expect("PING", "+PONG");
    }
}

#[test]
fn a_scan_sees_each_key_once_and_also_its_own_transactions_writes() {
    let testbed = Testbed::usual();
    let mut client = testbed.client(0);
    let sets = |keys: std::ops::Range<u32>| keys.map(|key| format!("SET k{key} v\n"));
    let deletes = |keys: std::ops::Range<u32>| keys.map(|key| format!("DEL k{key}\n"));
    // So many keys overflow the journal into the records. The changes after them stay in the journal.
    let many: Vec<_> = (100..4200).map(|key| format!("k{key} v")).collect();
    client.expect(&format!("MSET {}", many.join(" ")), "+OK");
    let later: String = deletes(300..4200).chain(sets(0..100)).collect();
    client.expect(&(later + "DBSIZE"), ":300");
    let keys: BTreeSet<_> = (0..300).map(|key| format!("k{key}")).collect();
    assert_eq!(scan(&mut client, "COUNT 7", false), keys);
    assert_eq!(scan(&mut client, "MATCH k[1-2]?", false).len(), 20);

    // Each page is read in a transaction that first replaces half the keys, and then puts them back.
    let change: String = deletes(0..150).chain(sets(300..450)).collect();
    let undo: String = deletes(300..450).chain(sets(0..150)).collect();
    let (mut cursor, mut seen) = ("0".to_owned(), Vec::new());
    while seen.is_empty() || cursor != "0" {
        let lines = format!("MULTI\n{change}SCAN {cursor} COUNT 40\n{undo}EXEC");
        let reply = client.ask(&lines).unwrap();
        let page: Vec<_> = reply.split(' ').skip(301).collect();
        cursor = page[2].to_owned();
        seen.extend((page.iter()).filter_map(|word| word.strip_prefix('k')?.parse::<u32>().ok()));
    }
    seen.sort();
    assert_eq!(seen, Vec::from_iter(150..450));
}

#[test]
fn an_id_is_checked_and_runs_its_transaction_once() {
    let testbed = Testbed::usual();
    let mut client = testbed.client(0);
    for (lines, start) in [
        ("ONCE a INCR n\nonce a incr n", ":1"),
        ("ONCE a INCR m", "-ERR this id belongs to another"),
        ("WATCH n\nMULTI\nONCE b INCR n\nEXEC", "*1 :2"),
        ("WATCH n\nSET n 7\nMULTI\nONCE b INCR n\nEXEC", "*1 :2"),
        ("WATCH n\nSET n 8\nMULTI\nONCE c INCR n\nEXEC", "*-1"),
        ("MULTI\nONCE c INCR n\nEXEC", "*1 :9"),
        ("MULTI\nONCE d\nONCE e\nEXEC", "-EXECABORT"),
        ("ONCE f", "-ERR ONCE needs a command"),
        ("ONCE \"\" GET n", "-ERR an id has 1 to 256 bytes"),
        ("ONCE g ONCE h GET n", "-ERR ONCE cannot run 'once'"),
        ("SET n 1 EX 5", "-ERR keys do not expire"),
        ("DBSIZE", ":1"),
    ] {
        client.expect(lines, start);
    }
}

#[test]
fn the_redis_crate_works_plainly_and_as_a_cluster_client() {
    let mut testbed = Testbed::usual();
    let url = |member| format!("redis://127.0.0.1:{}/", testbed.port(member));
    for protocol in ["resp2", "resp3"] {
        let client = redis::Client::open(format!("{}?protocol={protocol}", url(0)));
        let mut plain = client.unwrap().get_connection().unwrap();
        let () = plain.mset(&[("a", 20), ("b", 1)]).unwrap();
        let (doubled,): (i64,) = redis::transaction(&mut plain, &["a"], |plain, pipe| {
            let a: i64 = plain.get("a")?;
            pipe.set("a", 2 * a).ignore().get("a").query(plain)
        })
        .unwrap();
        assert_eq!(doubled, 40);
        assert_eq!(plain.scan::<String>().unwrap().count(), 2);
    }

    let client = redis::cluster::ClusterClient::new([url(2), url(1)]).unwrap();
    let mut cluster = client.get_connection().unwrap();
    assert_eq!(cluster.incr("a", 2), Ok(42));
    assert_eq!(cluster.mget(&["a", "b"]), Ok((42, 1)));
    testbed.kill(0);
    assert_eq!(testbed.primary(), 1);
    assert_eq!(client.get_connection().unwrap().incr("a", 1), Ok(43));
    // An open connection of this client looks for a new primary only when it is told `MOVED`.
    testbed.start(0);
    assert_eq!(cluster.incr("a", 1), Ok(44));
}

struct Redis(Child, u16);

impl Redis {
    fn start() -> Self {
        let (_reserved, port) = reserve_port();
        let child = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--save", "", "--port"])
            .arg(port.to_string())
            .stdout(Stdio::null())
            .spawn();
        let redis = Self(child.unwrap(), port);
        eventually("it listens", || Client::connect(port, PATIENCE).ok());
        redis
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs redis-server"]
fn the_recording_is_that_of_redis() {
    follow_transcript(Redis::start().1);
}

#[test]
#[ignore = "needs redis-server"]
fn random_requests_get_the_same_replies_from_redis() {
    const SHAPES: &str = "GET k,SET k v,SET k v o,SET k v o o,DEL k k,EXISTS k k,MGET k k,MSET k v k v,MSET k v k,\
        INCR k,DECR k,INCRBY k v,DECRBY k v,APPEND k v,SETNX k v,GETSET k v,GETDEL k,STRLEN k,TYPE k,DBSIZE,\
        MULTI,MULTI,EXEC,EXEC,EXEC,DISCARD,WATCH k,WATCH k k,UNWATCH,PING,PING v,ECHO v,GET,EXEC k,NOPE v";
    const VALUES: &str = "0,1,-1,42,007,-0,+1, 1,1.5,,x,9223372036854775807,-9223372036854775808,9223372036854775808";
    let (redis, testbed) = (Redis::start(), Testbed::usual());
    for seed in seeds(4) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let connect = || [redis.1, testbed.port(0)].map(Client::to);
        let mut clients = [connect(), connect()];
        (clients[1].iter_mut()).for_each(|client| client.expect("HELLO 3", "%7"));
        for _ in 0..2000 {
            let pair = &mut clients[random.random_range(0..2)];
            let mut pick = |list: &'static str| {
                let choices: Vec<_> = list.split(',').collect();
                *choices.choose(&mut random).unwrap()
            };
            let words = pick(SHAPES).split(' ').map(|word| match word {
                "k" => pick("a,b,c,"),
                "v" => pick(VALUES),
                "o" => pick("NX,xx,GET,KEEPTTL,what"),
                name => name,
            });
            let words: Vec<_> = words.collect();
            let [theirs, ours] = pair.each_mut().map(|client| client.call(&words));
            assert_eq!(ours, theirs, "seed {seed}: {words:?}");
        }

        let mut pair = connect();
        let mut text = |letters: &[u8]| {
            let length = random.random_range(1..6);
            Vec::from_iter((0..length).map(|_| *letters.choose(&mut random).unwrap()))
        };
        let keys: Vec<_> = (0..50).map(|_| text(b"abc-]^\\*")).collect();
        for (key, client) in keys.iter().flat_map(|key| [(key, 0), (key, 1)]) {
            pair[client]
                .send(request(&[b"SET", &key[..], b"1"]))
                .unwrap();
            pair[client].reply().unwrap();
        }
        // Redis matches the empty key with `*` and not with `**`.
        (pair.iter_mut()).for_each(|client| client.expect("DEL \"\"", ":"));
        for _ in 0..200 {
            let pattern = String::from_utf8(text(b"abc-[[]^\\**?")).unwrap();
            let options = format!("COUNT 1000 MATCH {pattern}");
            let [theirs, ours] = pair.each_mut().map(|client| scan(client, &options, true));
            assert_eq!(ours, theirs, "seed {seed}: {pattern}");
        }
    }
}
