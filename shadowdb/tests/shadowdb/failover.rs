//! One failure, or one unlucky pair of them, at a time.

use std::thread;
use std::time::Duration;

use crate::testbed::{Client, Disk, Testbed, eventually};

fn member_in(testbed: &Testbed, state: &str) -> usize {
    eventually(state, || testbed.in_state(state))
}

/// A group with some 6 MB, whose primary has died, and whose backup is stuck amid the snapshot for the spare.
/// Gives the three in that order.
fn amid_a_transfer() -> (Testbed, [usize; 3]) {
    let mut testbed = Testbed::breakable(3, 2);
    testbed.settings.timeout = Duration::from_secs(3);
    testbed.start_all();
    for number in 0..100 {
        testbed.ask(&format!("SET {number} {}", "x".repeat(60_000)));
    }
    let roles = ["primary", "backup", "spare"].map(|state| member_in(&testbed, state));
    let [primary, backup, spare] = roles;
    testbed.relay(backup, spare).cut_after(3 << 20);
    testbed.kill(primary);
    eventually("the transfer is half done", || {
        testbed.relay(backup, spare).is_cut().then_some(())
    });
    (testbed, roles)
}

#[test]
fn ids_and_cursors_outlive_a_primary_and_watches_do_not() {
    let mut testbed = Testbed::usual();
    let transfer = "MULTI\nONCE t1\nDECRBY a 5\nINCRBY b 5\nEXEC";
    assert_eq!(testbed.ask(transfer), "*3 +OK :-5 :5");
    let (page, mut watcher) = (testbed.ask("SCAN 0 COUNT 1"), testbed.client(0));
    let rest = format!("SCAN {}", page.split(' ').nth(2).unwrap());
    let second_page = testbed.ask(&rest);
    watcher.expect("WATCH a", "+OK");

    // The spare's copy comes from a snapshot, and in the end it is the only old one left.
    testbed.kill(member_in(&testbed, "backup"));
    watcher.expect("MULTI\nSET a 0\nEXEC", "*-1");
    testbed.disks[1] = Disk::default();
    testbed.start_all();
    testbed.kill(testbed.primary());
    assert_eq!(testbed.ask(transfer), "*3 +OK :-5 :5");
    assert_eq!(testbed.primary(), 2);
    assert_eq!(testbed.ask("MGET a b"), "*2 $2 -5 $1 5");
    assert_eq!(testbed.ask(&rest), second_page);
    assert!(
        testbed
            .ask("ONCE t1 INCR a")
            .contains("another transaction")
    );
}

#[test]
fn clients_see_no_error_when_a_backup_fails() {
    let mut testbed = Testbed::usual();
    let mut client = testbed.client(testbed.primary());
    let counter = thread::spawn(move || {
        (1..=400).for_each(|number| assert_eq!(client.ask("INCR n").unwrap(), format!(":{number}")))
    });
    eventually("it counts", || {
        (testbed.ask("EXISTS n") == ":1").then_some(())
    });
    testbed.kill(member_in(&testbed, "backup"));
    counter.join().unwrap();
}

#[test]
fn a_deposed_primary_answers_neither_reads_nor_writes() {
    let mut testbed = Testbed::breakable(3, 2);
    testbed.start_all();
    testbed.ask("SET k old");
    // This primary will not notice by itself that it is alone.
    testbed.everybody().for_each(|who| drop(testbed.stop(who)));
    testbed.settings.timeout = Duration::from_secs(2);
    (1..testbed.everybody().end).for_each(|who| testbed.start(who));
    testbed.settings.timeout = Duration::from_secs(30);
    testbed.start_all();
    let old = testbed.primary();
    let (mut reader, mut writer) = (testbed.client(old), testbed.client(old));
    testbed.isolate(old);
    eventually("another serves", || {
        let new = testbed.members().find(|&member| {
            member != old && testbed.info(member, "state").as_deref() == Some("primary")
        });
        (testbed.client(new?).ask("SET k new").ok()? == "+OK").then_some(())
    });

    reader.send("GET k\r\n").unwrap();
    writer.send("SET k stale\r\n").unwrap();
    thread::sleep(Duration::from_millis(200));
    testbed.heal();
    for reply in [reader.reply().unwrap(), writer.reply().unwrap()] {
        assert!(reply.starts_with('-'), "{reply}");
    }
    assert_eq!(testbed.ask("GET k"), "$3 new");
}

#[test]
fn a_spare_that_dies_during_its_snapshot_is_replaced() {
    let (mut testbed, [old, _, spare]) = amid_a_transfer();
    testbed.kill(spare);
    testbed.heal();
    testbed.start(old);
    assert_eq!(testbed.ask("DBSIZE"), ":100");
}

#[test]
fn half_a_snapshot_never_leads_but_the_old_primary_may() {
    let (mut testbed, [old, new, spare]) = amid_a_transfer();
    testbed.kill(new);
    testbed.relay(new, spare).sever(usize::MAX);
    testbed.heal();
    // An empty member is company enough for the spare, if it were allowed to lead.
    testbed.disks[new] = Disk::default();
    testbed.start(new);
    thread::sleep(Duration::from_secs(4));
    assert_eq!(testbed.info(spare, "state").unwrap(), "waiting");
    testbed.start(old);
    assert_eq!(testbed.ask("DBSIZE"), ":100");
    assert_eq!(testbed.primary(), old);
}

#[test]
fn a_suspect_gets_no_seat_until_it_has_answered_again() {
    let mut testbed = Testbed::breakable(3, 2);
    testbed.settings.timeout = Duration::from_secs(3);
    testbed.start_all();
    testbed.ask("SET k 1");
    let [primary, backup, spare] =
        ["primary", "backup", "spare"].map(|state| member_in(&testbed, state));
    let incarnation = || testbed.info(primary, "incarnation").unwrap();
    // Long enough for the primary to have heard from the spare.
    thread::sleep(Duration::from_millis(500));

    // The backup's replication link ends, long before its silence would show in the heartbeats.
    testbed.isolate(backup);
    testbed.relay(primary, spare).cut_after(0);
    testbed.relay(primary, backup).sever(1);
    thread::sleep(Duration::from_millis(500));
    testbed.relay(primary, spare).sever(usize::MAX);
    thread::sleep(Duration::from_millis(500));
    assert!(["1", "2"].contains(&&*incarnation()));

    // The spare still has its seat, and so knows that the backup missed nothing.
    testbed.kill(primary);
    testbed.heal();
    assert_eq!(testbed.ask("GET k"), "$1 1");
}

#[test]
fn a_primary_that_lost_its_disk_or_got_an_old_one_does_not_lead() {
    for keeps_an_old_copy in [false, true] {
        let mut testbed = Testbed::new(2, 2);
        testbed.settings.timeout = Duration::from_secs(1);
        testbed.start_all();
        testbed.ask("SET a 1");
        let primary = testbed.primary();
        let old_copy = testbed.disks[primary].copy();
        testbed.ask("SET b 2");
        testbed.ask("SET c 3");
        testbed.cut_power(testbed.members(), 0.0);
        testbed.disks[primary] = Some(old_copy)
            .filter(|_| keeps_an_old_copy)
            .unwrap_or_default();
        testbed.start_all();
        assert_eq!(testbed.ask("DBSIZE"), ":3");
        assert_ne!(testbed.primary(), primary);
    }
}

#[test]
fn a_decision_that_no_member_kept_is_learnt_again() {
    let mut testbed = Testbed::usual();
    testbed.ask("SET k 1");
    let before: Vec<_> = testbed.disks.iter().map(Disk::copy).collect();
    testbed.kill(testbed.primary());
    testbed.primary();
    // As if the power had gone before any member stored the decision, and after the replicas were rid of their notices.
    testbed.cut_power(testbed.members(), 0.0);
    testbed.disks = before;
    testbed.settings.timeout = Duration::from_millis(500);
    testbed.start_all();
    assert_eq!(testbed.ask("INCR k"), ":2");
}

#[test]
fn a_settled_group_can_be_given_new_consensus_replicas() {
    let mut testbed = Testbed::usual();
    testbed.kill(testbed.primary());
    assert_eq!(testbed.ask("INCR n"), ":1");
    testbed.everybody().for_each(|who| drop(testbed.stop(who)));
    testbed.empty_the_replicas();
    testbed.start_all();
    assert_eq!(testbed.ask("INCR n"), ":2");
}

#[test]
fn serving_needs_no_consensus_replica_and_a_fail_over_needs_three() {
    let mut testbed = Testbed::usual();
    testbed.cut_power(testbed.replicas(), 0.5);
    assert_eq!(testbed.ask("INCR n"), ":1");
    testbed.kill(testbed.primary());
    testbed
        .replicas()
        .skip(2)
        .for_each(|who| testbed.start(who));
    let mut waiting = Client::to(testbed.port(1));
    waiting.expect("INCR n", "-CLUSTERDOWN");
    testbed.start(testbed.replicas().start + 1);
    assert_eq!(testbed.ask("INCR n"), ":2");
}
