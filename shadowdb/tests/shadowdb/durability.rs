//! The whole group loses power under load, on storage that discards what was not synced.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use bisim_shadowdb::Store;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::testbed::{Client, Disk, PATIENCE, Testbed, eventually, seeds};

/// Writes new keys from several clients until the power is cut, and gives those that were acknowledged.
fn write_until_the_power_goes(testbed: &mut Testbed, round: u64, luck: f64) -> Vec<String> {
    let (port, count) = (testbed.port(testbed.primary()), &AtomicU64::new(0));
    thread::scope(|scope| {
        let write = move |writer| {
            let mut client = Client::connect(port, PATIENCE).unwrap();
            let keys = (0..).map(|number| format!("{round}:{writer}:{number}"));
            let acknowledged = keys.take_while(|key| {
                // The padding fills the journal every few writes, so that the power also goes while it is folded.
                let turn = count.load(Ordering::Relaxed) % 16;
                let padding = (0..300).map(|at| format!(" pad:{writer}:{turn}:{at} 0"));
                let padding: String = padding.collect();
                let reply = client.ask(&format!("MSET {key} {key}{padding}"));
                count.fetch_add(1, Ordering::Relaxed);
                reply.is_ok_and(|reply| reply == "+OK")
            });
            acknowledged.collect::<Vec<_>>()
        };
        let writers = [0, 1, 2, 3].map(|writer| scope.spawn(move || write(writer)));
        let is_busy = || count.load(Ordering::Relaxed) > 20;
        eventually("writes are answered", || is_busy().then_some(()));
        thread::sleep(Duration::from_micros(
            testbed.random.random_range(0..30_000),
        ));
        testbed.cut_power(testbed.everybody(), luck);
        writers.map(|writer| writer.join().unwrap()).concat()
    })
}

fn missing(testbed: &Testbed, keys: &[String]) -> usize {
    let missing = keys.chunks(500).map(|keys| {
        let values = testbed.ask(&format!("MGET {}", keys.join(" ")));
        let values: Vec<_> = values.split(' ').collect();
        keys.iter().filter(|key| !values.contains(&&***key)).count()
    });
    missing.sum()
}

#[test]
fn every_acknowledged_write_survives_a_power_cut() {
    let (mut testbed, mut acknowledged) = (Testbed::usual(), Vec::new());
    for seed in seeds(6) {
        testbed.random = ChaCha8Rng::seed_from_u64(seed);
        let (primary, luck) = (testbed.primary(), [0.0, 0.5][seed as usize % 2]);
        acknowledged.extend(write_until_the_power_goes(&mut testbed, seed, luck));
        // Now and then the primary stays away, so that the backup's copy is the one that is read.
        let absent = (seed % 3 == 2).then_some(primary);
        testbed.settings.timeout = Duration::from_millis(if absent.is_some() { 500 } else { 3000 });
        for who in testbed.everybody().rev().filter(|&who| Some(who) != absent) {
            testbed.start(who);
        }
        assert_eq!(missing(&testbed, &acknowledged), 0, "seed {seed}");
        testbed.start_all();
    }
    println!("{} acknowledged writes", acknowledged.len());
    assert!(acknowledged.len() > 20);
}

#[test]
fn they_do_not_without_the_sync() {
    let mut testbed = Testbed::usual();
    testbed.ask("SET synced 1");
    testbed.disks.iter().for_each(Disk::ignore_syncs);
    let acknowledged = write_until_the_power_goes(&mut testbed, 0, 0.0);
    testbed.start_all();
    assert_eq!(testbed.ask("GET synced"), "$1 1");
    assert!(missing(&testbed, &acknowledged) > 0);
}

#[test]
fn a_member_whose_disk_fails_stops_and_the_group_goes_on() {
    let mut testbed = Testbed::usual();
    let primary = testbed.primary();
    testbed.disks[primary].cut_power(|| false);
    assert_eq!(testbed.ask("ONCE only INCR n"), ":1");
    let error = testbed.stop(primary).unwrap().to_string();
    assert!(error.contains("the power is off"), "{error}");
}

#[test]
fn a_folder_that_is_busy_foreign_or_damaged_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = |name| Store::open(folder.path(), name).err().unwrap().to_string();
    let store = Store::open(folder.path(), "m1").unwrap();
    assert!(refusal("m1").contains("is in use by another process"));
    drop(store);
    assert!(refusal("m2").contains("it belongs to `m1`"));

    let file = folder.path().join("data.redb");
    let whole = std::fs::read(&file).unwrap();
    let flipped = whole.iter().enumerate();
    let flipped = flipped.map(|(at, byte)| byte ^ u8::from(at > 4096 && at % 8 == 0));
    let half = whole[..whole.len() / 2].to_vec();
    for damaged in [Vec::new(), b"text".to_vec(), half, flipped.collect()] {
        std::fs::write(&file, &damaged).unwrap();
        let refusal = refusal("m1");
        assert!(refusal.contains("`data.redb` is unreadable"), "{refusal}");
    }
}
