use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use rustix::process::Signal;

use super::{Site, address, ask, connect, kill, output_of};
use crate::deploy::{Process, eventually};
use crate::support::assert_mentions;

#[test]
fn every_acknowledged_write_survives_sigkill_to_the_whole_group() {
    let site = Site::new();
    let (cluster, acknowledged) = (site.start("--data-dir data"), AtomicU64::new(0));
    let mut writer = cluster.primary();
    thread::scope(|scope| {
        scope.spawn(|| {
            while let Ok(count) = ask(&mut writer, "INCR n") {
                acknowledged.store(count, Ordering::Relaxed);
            }
        });
        eventually("it counts", || acknowledged.load(Ordering::Relaxed) > 50);
        cluster.children.iter().for_each(kill);
        cluster.process.signal(Signal::KILL);
    });
    drop(cluster);

    let cluster = site.start("--data-dir data");
    let kept: u64 = ask(&mut cluster.primary(), "GET n").unwrap();
    let acknowledged = acknowledged.into_inner();
    assert!((acknowledged..=acknowledged + 1).contains(&kept), "{kept}");
    cluster.stop();
}

#[test]
fn a_killed_primary_is_replaced_and_comes_back_as_a_spare() {
    let site = Site::new();
    let cluster = site.start("--data-dir data");
    let variants = cluster.children[3..]
        .iter()
        .map(|it| it["variant"].as_str());
    let variants: std::collections::BTreeSet<_> = variants.flatten().collect();
    assert_eq!(variants.len(), 4);
    assert_eq!(ask(&mut cluster.primary(), "INCR n"), Ok(1));

    let (old, heir) = (cluster.with_role("primary"), cluster.with_role("backup"));
    kill(old);
    let mut client = connect(heir);
    eventually("the backup serves", || ask(&mut client, "GET n") == Ok(1));
    let command = old["command"].as_str().unwrap();
    eventually("the command that restarts it is shown", || {
        site.folder.read("cluster.err").contains(command)
    });

    let command = site.folder.command(command.strip_prefix("bisim ").unwrap());
    let mut returned = Process::start(&site.folder, "m1", command);
    eventually("it listens", || {
        site.folder.read("m1.err").contains("listens on")
    });
    let moved = ask::<i64>(&mut connect(old), "GET n").unwrap_err();
    assert_eq!(moved.redirect_node().unwrap().0, address(heir));
    returned.signal(Signal::INT);
    assert_eq!(returned.exit_code(), Some(0));
    cluster.stop();
}

#[test]
fn a_folder_or_a_port_has_one_group_which_does_not_outlive_its_command() {
    let site = Site::new();
    let cluster = site.start("--data-dir data");
    for (folder, cause) in [("data", "in use by another"), ("other", "cannot listen")] {
        let line = site.cluster_line(&format!("--data-dir {folder}"));
        assert_mentions(&site.folder.expect(2, &line).stderr, &[cause]);
    }
    assert_eq!(ask(&mut cluster.primary(), "INCR n"), Ok(1));
    cluster.process.signal(Signal::KILL);
    eventually("no process is left", || !cluster.listens_anywhere());
}

#[test]
fn a_password_is_read_as_editors_save_it() {
    let site = Site::new();
    site.folder.write("password", "\u{feff}sésame\r\n");
    let cluster = site.start("--data-dir data --password-file password");
    let mut client = cluster.primary();
    let refusal = ask::<i64>(&mut client, "INCR n").unwrap_err();
    assert_eq!(refusal.code(), Some("NOAUTH"));
    assert_eq!(ask(&mut client, "AUTH sésame"), Ok(()));
    assert_eq!(ask(&mut client, "INCR n"), Ok(1));
    cluster.stop();
}

#[test]
fn what_could_not_work_is_refused_before_anything_is_written() {
    let site = Site::new();
    site.folder.write("empty", "\n");
    for (line, cause) in [
        ("cluster --bind 0.0.0.0", "needs a password"),
        ("cluster --port 65535", "there are not 3 ports"),
        ("cluster --password-file empty", "a password has 1 to"),
        ("cluster --assign m1=jit", "which is not a replica"),
        ("node --group none --at m1", "cannot read `none`"),
        ("node --group empty --at m1", "cannot use `empty`"),
        ("detach --at m1", "it has no `data.redb`"),
    ] {
        let done = site.folder.expect(2, &format!("db {line} --data-dir data"));
        assert_mentions(&done.stderr, &[cause]);
        assert!(!site.folder.path("data").exists(), "{line}");
    }
}

#[test]
#[ignore = "needs redis-cli and redis-benchmark"]
fn the_tools_of_redis_work_unchanged() {
    let site = Site::new();
    let cluster = site.start("--data-dir data");
    let cli = |member, line| output_of(&format!("redis-cli -c -p {} {line}", site.port + member));
    assert_eq!(cli(2, "set greeting hello"), "OK\n");
    assert_eq!(cli(1, "get greeting"), "hello\n");
    assert_eq!(cli(0, "--scan"), "greeting\n");

    for pipeline in [1, 16] {
        let report = output_of(&format!(
            "redis-benchmark -p {} -t ping,set,get,incr,mset -n 1600 -P {pipeline} --csv",
            site.port
        ));
        assert_mentions(&report, &["PING_INLINE", "\"SET", "GET", "INCR", "MSET"]);
    }
    assert_eq!(cli(1, "get counter:__rand_int__"), "3200\n");
    cluster.stop();
}
