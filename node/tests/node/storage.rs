//! What a node makes of its folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use bisim_ir::Value;
use bisim_node::{DiskFolder, Error, Folder, MemoryFolder, Node, Settings};
use tempfile::TempDir;

use crate::support::*;

type Files = BTreeMap<String, Vec<u8>>;

fn durable(site: &Site<'_>, location: &str, folder: &MemoryFolder) -> Settings {
    Settings {
        folder: Some(Arc::new(folder.clone())),
        ..site.settings(location)
    }
}

fn files_of(folder: &MemoryFolder) -> Files {
    let read = |name: String| {
        let mut bytes = Vec::new();
        folder
            .read(&name)
            .unwrap()
            .0
            .read_to_end(&mut bytes)
            .unwrap();
        (name, bytes)
    };
    folder.list().unwrap().into_iter().map(read).collect()
}

fn folder_with(files: &Files) -> MemoryFolder {
    let folder = MemoryFolder::default();
    for (name, bytes) in files {
        folder.append(name, 0).unwrap().write_all(bytes).unwrap();
    }
    folder
}

/// The folder of `first` after it has taken three requests, one at a time, and has been stopped.
async fn after_three_steps(site: &Site<'_>) -> Files {
    let folder = MemoryFolder::default();
    let first = Node::start(durable(site, "first", &folder)).unwrap();
    let client = site.client("client");
    for id in 1..4 {
        ask(&client, id..id + 1, 1);
        until_confirmed(&client).await;
    }
    first.stop().1.unwrap();
    files_of(&folder)
}

#[tokio::test]
async fn state_timers_and_unsent_outputs_come_back_on_another_variant() {
    for snapshot_after in [Settings::SNAPSHOT_AFTER, 0] {
        let mut site = Site::new(&RELAY);
        let client = site.client("other");
        site.network.queues.memory = 50_000;
        let start = |location, folder: &MemoryFolder, variant| {
            let choices = alone(variant);
            Node::start(Settings {
                choices,
                snapshot_after,
                ..durable(&site, location, folder)
            })
            .unwrap()
        };
        let (folder_1, folder_2) = (MemoryFolder::default(), MemoryFolder::default());
        let (first, second) = (
            start("first", &folder_1, "jit"),
            start("second", &folder_2, "wasm:hash"),
        );
        ask(&client, 1..101, 1000);
        eventually("answers wait", || second.status().events == 100).await;
        let folder_2 = folder_2.cut_power(Vec::clear);
        drop(second);
        for delay in [3_600_000, 1500] {
            client
                .send("first", "wake", Value::int(delay).as_ref())
                .unwrap();
        }
        ask(&client, 101..301, 1000);
        until_confirmed(&client).await;
        if snapshot_after == 0 {
            eventually("a snapshot", || {
                !folder_1.list().unwrap().contains(&"log-0".to_owned())
            })
            .await;
        }
        let folder_1 = folder_1.cut_power(Vec::clear);
        drop(first);

        let (first, _second) = (
            start("first", &folder_1, "wasm-winch"),
            start("second", &folder_2, "tree:list"),
        );
        let (mut client, mut answers) = (site.client("client"), Vec::new());
        for _ in 0..301 {
            let body = receive(&mut client).await.body;
            let (id, count) = body.as_ref().as_pair().unwrap();
            answers.push((int(id), int(count)));
        }
        answers.sort_unstable();
        assert!(
            answers
                .into_iter()
                .eq((1..301).map(|id| (id, id)).chain([(1500, 0)]))
        );
        assert_eq!(first.stop().0.pending, 1);
    }
}

#[tokio::test]
async fn snapshots_bound_the_folder() {
    let (site, folder) = (Site::new(&RELAY), MemoryFolder::default());
    let settings = Settings {
        snapshot_after: 20_000,
        ..durable(&site, "second", &folder)
    };
    let (_first, second) = (site.start("first"), Node::start(settings.clone()).unwrap());
    let mut client = site.client("client");
    for start in (1..2000).step_by(10) {
        ask(&client, start..start + 10, 1000);
        expect_answers(&mut client, start..start + 10).await;
    }
    eventually("a short log", || {
        second.status().log_bytes < 50_000 && second.status().events == 2000
    })
    .await;
    second.stop().1.unwrap();
    let files = files_of(&folder);
    assert_eq!(files.len(), 3, "{:?}", files.keys());
    assert!(files.values().map(Vec::len).sum::<usize>() < 100_000);
    assert_eq!(Node::start(settings).unwrap().status().events, 2000);
}

#[tokio::test]
async fn a_log_that_is_cut_anywhere_opens_with_the_steps_before_the_cut() {
    let site = Site::new(&RELAY);
    let whole = after_three_steps(&site).await;
    let mut counts = Vec::new();
    for length in 20..=whole["log-0"].len() {
        for filler in [&[][..], &[0; 700], &[0xa5; 33]] {
            let mut files = whole.clone();
            files.insert("log-0".into(), [&whole["log-0"][..length], filler].concat());
            let folder = folder_with(&files);
            let steps = Node::start(durable(&site, "first", &folder))
                .unwrap()
                .stop()
                .0
                .events;
            assert_eq!(
                Node::start(durable(&site, "first", &folder))
                    .unwrap()
                    .status()
                    .events,
                steps
            );
            counts.extend(filler.is_empty().then_some(steps));
        }
    }
    counts.dedup();
    assert_eq!(counts, [0, 1, 2, 3]);
}

#[tokio::test]
async fn damage_to_any_byte_stops_the_node_and_changes_nothing() {
    let site = Site::new(&RELAY);
    let whole = after_three_steps(&site).await;
    let assert_refused = |files: Files, what: &str| {
        let folder = folder_with(&files);
        let started = Node::start(durable(&site, "first", &folder));
        assert!(
            matches!(started, Err(Error::Damaged(..))),
            "{what}: {:?}",
            started.err()
        );
        assert_eq!(files_of(&folder), files);
    };
    // The last 16 bytes of the log are an empty group, which may as well be torn.
    for (name, spare) in [("snapshot-0", 0), ("log-0", 16)] {
        for index in 0..whole[name].len() - spare {
            let mut files = whole.clone();
            files.get_mut(name).unwrap()[index] ^= 1 << (index % 8);
            assert_refused(files, &format!("byte {index} of {name}"));
        }
        let mut files = whole.clone();
        files.remove(name);
        assert_refused(files, name);
    }
    for length in 0..whole["snapshot-0"].len() {
        let mut files = whole.clone();
        files.get_mut("snapshot-0").unwrap().truncate(length);
        assert_refused(files, &format!("a snapshot of {length} bytes"));
    }
}

#[tokio::test]
async fn a_folder_of_another_program_location_or_version_is_refused() {
    let site = Site::new(&RELAY);
    let mut files = after_three_steps(&site).await;
    let start = |site: &Site<'_>, location, files: &Files| {
        Node::start(durable(site, location, &folder_with(files)))
            .err()
            .unwrap()
    };
    assert_mentions(
        start(&site, "second", &files),
        "the data of the location `first`",
    );
    let other = Program::link(&RELAY_SPEC.replace("count + 1", "count + 2"), RELAY_CONFIG);
    assert!(matches!(
        start(&Site::new(&other), "first", &files),
        Error::OtherProgram(_)
    ));

    let log = files.get_mut("log-0").unwrap();
    log[8] = 2;
    let sum = crc32fast::hash(&log[..16]);
    log[16..20].copy_from_slice(&sum.to_le_bytes());
    assert!(matches!(start(&site, "first", &files), Error::Newer(_, 2)));
}

#[tokio::test]
async fn a_folder_put_back_from_a_copy_may_not_rejoin() {
    let (site, folder) = (Site::new(&RELAY), MemoryFolder::default());
    let (_second, mut client) = (site.start("second"), site.client("client"));
    let first = Node::start(durable(&site, "first", &folder)).unwrap();
    let copy = files_of(&folder);
    ask(&client, 1..4, 1);
    expect_answers(&mut client, 1..4).await;
    drop((first, client));

    let first = Node::start(durable(&site, "first", &folder_with(&copy))).unwrap();
    eventually("it gives up", || first.has_ended()).await;
    assert_mentions(first.stop().1.unwrap_err(), "lacks messages");
}

#[tokio::test]
async fn a_full_disk_stops_the_node_and_loses_nothing() {
    let (site, folder) = (Site::new(&RELAY), MemoryFolder::default());
    let (_second, mut client) = (site.start("second"), site.client("client"));
    let first = Node::start(durable(&site, "first", &folder)).unwrap();
    folder.set_capacity(Some(200_000));
    ask(&client, 1..501, 1000);
    eventually("it stops", || first.has_ended()).await;
    assert_mentions(
        first.stop().1.unwrap_err(),
        "cannot write `memory/log-0`: no storage space",
    );

    folder.set_capacity(None);
    let _first = Node::start(durable(&site, "first", &folder)).unwrap();
    expect_answers(&mut client, 1..501).await;
}

#[test]
fn a_folder_has_one_process_at_a_time() {
    let parent = TempDir::new().unwrap();
    let path = parent.path().join("new/data");
    let held = DiskFolder::open(&path).unwrap();
    assert!(matches!(DiskFolder::open(&path), Err(Error::Locked(_))));
    drop(held);
    DiskFolder::open(&path).unwrap();
}

#[tokio::test]
async fn a_trace_goes_on_across_snapshots_and_restarts() {
    let (site, folder, beside) = (
        Site::new(&RELAY),
        MemoryFolder::default(),
        TempDir::new().unwrap(),
    );
    let traced = |path: &Path| Settings {
        trace: Some(path.to_owned()),
        snapshot_after: 3000,
        ..durable(&site, "first", &folder)
    };
    let (path, _second, mut client) = (
        beside.path().join("t.jsonl"),
        site.start("second"),
        site.client("client"),
    );
    for start in (1..100).step_by(25) {
        let _first = Node::start(traced(&path)).unwrap();
        ask(&client, start..start + 25, 100);
        expect_answers(&mut client, start..start + 25).await;
    }
    let entries = RELAY
        .schema
        .read(&fs::read_to_string(&path).unwrap())
        .unwrap();
    let ids = entries
        .iter()
        .map(|entry| int(entry.line.message.body.as_ref().as_pair().unwrap().0));
    assert!(ids.eq(1..101));
    let started = Node::start(traced(&beside.path().join("other.jsonl")));
    assert!(matches!(started, Err(Error::ShortTrace(..))));
}
