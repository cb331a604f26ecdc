//! Requests that are large, malformed or never read.

use bisim_shadowdb::limits;

use crate::testbed::{Testbed, request};

#[test]
fn the_stated_sizes_are_taken_and_one_byte_more_is_refused() {
    let mut testbed = Testbed::usual();
    let mut client = testbed.client(0);
    let (key, value) = ("k".repeat(limits::KEY), "v".repeat(limits::VALUE));
    assert_eq!(client.call(&["SET", &key, &value]), "+OK");
    for (words, cause) in [
        (["SET", &format!("{key}k"), "v"], "key exceeds"),
        (["SET", "k", &format!("{value}v")], "string exceeds"),
        (["APPEND", &key, "v"], "string exceeds"),
    ] {
        assert!(client.call(&words).contains(cause));
    }
    let refusal = client.call(&["ONCE", "1", "GETDEL", &key]);
    assert!(refusal.contains("more than 1 MiB, so it had no effect"));

    client.expect("MULTI\nSET before 1", "+QUEUED");
    assert_eq!(client.call(&["MGET", &key, &key, &key, &key]), "+QUEUED");
    client.expect("EXEC", "-ERR this transaction writes and returns more");
    client.expect("DBSIZE", ":1");

    testbed.kill(0);
    let mut client = testbed.client(testbed.primary());
    assert!(client.call(&["GET", &key]) == format!("${} {value}", value.len()));
}

#[test]
fn a_malformed_request_costs_only_its_connection() {
    let testbed = Testbed::usual();
    let (nested, endless) = ("*1\r\n".repeat(100_000), "x".repeat(100_000));
    for (bytes, cause) in [
        ("*99999999999\r\n", "invalid multibulk length"),
        ("*1\r\n$9223372036854775807\r\n", "invalid bulk length"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        (&nested, "expected '$', got '*'"),
        (&endless, "too big inline request"),
        ("GET \"k\r\n", "unbalanced quotes"),
        ("POST / HTTP/1.1\r\n\r\nINCR n\r\n", "not an HTTP server"),
    ] {
        let mut client = testbed.client(0);
        client.send(format!("INCR before\r\n{bytes}")).unwrap();
        assert!(client.reply().unwrap().starts_with(':'));
        let refusal = client.reply().unwrap();
        assert!(refusal.contains(cause), "{refusal}");
        assert!(client.is_closed());
    }
    // These begin like a member's connection.
    for bytes in [&b"\xdb\x01\x00\xff\xff\xff\xff"[..], b"\xdb\x09\x00"] {
        let mut client = testbed.client(0);
        client.send(bytes).unwrap();
        _ = client.reply();
        assert!(client.is_closed());
    }
    assert_eq!(testbed.ask("MGET before n"), "*2 $1 7 $-1");
}

#[test]
fn a_pipeline_may_be_sent_whole_before_any_reply_is_read() {
    let testbed = Testbed::usual();
    let (mut client, value) = (testbed.client(0), "v".repeat(100_000));
    let turn = [
        request(&["SET", "k", &value, "GET"]),
        request(&["INCR", "n"]),
    ];
    assert_eq!(client.call(&["SET", "k", &value]), "+OK");
    client.send(turn.concat().repeat(300)).unwrap();
    for number in 1..=300 {
        assert!(client.reply().unwrap().ends_with(&value));
        assert_eq!(client.reply().unwrap(), format!(":{number}"));
    }
}

#[test]
fn a_request_may_arrive_a_byte_at_a_time() {
    let testbed = Testbed::usual();
    let mut client = testbed.client(0);
    for byte in request(&["SET", "", "a\r\n\0"]) {
        client.send([byte]).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    assert_eq!(client.reply().unwrap(), "+OK");
    assert_eq!(client.call(&["GET", ""]), "$4 a\r\n\0");
}
