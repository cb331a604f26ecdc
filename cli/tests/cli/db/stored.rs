//! A data folder as release 0.1 wrote it. Every later release must open it. `make-fixture.sh` says what it holds.

use std::fs::{self, File};

use flate2::read::GzDecoder;
use redis::{Commands, Connection};

use super::{Site, ask, connect, kill};
use crate::deploy::eventually;
use crate::support::{assert_mentions, fixture};

fn site_with_the_fixture() -> Site {
    let (site, packed) = (Site::new(), File::open(fixture("db/format-1.tar.gz")));
    let mut archive = tar::Archive::new(GzDecoder::new(packed.unwrap()));
    archive.unpack(site.folder.path("")).unwrap();
    site
}

fn assert_whole(client: &mut Connection) {
    let mut expected = vec![
        (b"".to_vec(), b"".to_vec()),
        (b"\0\xff\r\n".to_vec(), b"\xff\0".to_vec()),
        (b"long".to_vec(), b"x".repeat(20_000)),
        (b"n".to_vec(), b"7".to_vec()),
    ];
    expected.extend((2..=300).map(|at| (format!("k{at}").into(), format!("v{at}").into())));
    expected.sort();

    // These were run before, so they only return what they did then.
    assert_eq!(ask(client, "ONCE first INCRBY n 5"), Ok(5));
    let mut again = redis::pipe();
    (again.atomic().cmd("ONCE").arg("second").ignore())
        .incr("n", 2)
        .get("none");
    assert_eq!(again.query(client), Ok((7, None::<String>)));

    let keys: Result<Vec<Vec<u8>>, _> = client.scan().unwrap().collect();
    let mut keys = keys.unwrap();
    keys.sort();
    let values: Vec<Vec<u8>> = client.mget(&keys).unwrap();
    assert!(keys.into_iter().zip(values).eq(expected.iter().cloned()));
    assert_eq!(ask(client, "DBSIZE"), Ok(expected.len()));
}

#[test]
fn the_group_starts_with_every_key_and_id_on_both_copies() {
    let site = site_with_the_fixture();
    let cluster = site.start("--data-dir data");
    assert_whole(&mut cluster.primary());
    let info: String = ask(&mut cluster.primary(), "INFO shadowdb").unwrap();
    assert_mentions(&info, &["last_transfer_bytes:0\r\n"]);

    kill(cluster.with_role("primary"));
    let mut heir = connect(cluster.with_role("backup"));
    eventually("the backup serves", || ask(&mut heir, "GET n") == Ok(7));
    assert_whole(&mut heir);
    cluster.stop();
}

#[test]
fn its_group_file_is_read() {
    let folder = site_with_the_fixture().folder;
    let done = folder.expect(0, "db certs --group data/group.json certs");
    assert_mentions(&done.stdout, &["m1", "m3", "r4"]);
}

#[test]
fn one_detached_copy_founds_a_new_group_and_joins_no_other() {
    let site = site_with_the_fixture();
    let detach = |group: &str, name: &str| {
        let folder = site.folder.path(&format!("{group}/{name}"));
        fs::create_dir_all(&folder).unwrap();
        let copy = site.folder.path("data/m2/data.redb");
        fs::copy(copy, folder.join("data.redb")).unwrap();
        let line = format!("db detach --data-dir {group}/{name} --at {name}");
        assert_mentions(&site.folder.expect(0, &line).stdout, &["303 keys"]);
    };
    detach("wrong", "m2");
    let done = site
        .folder
        .expect(2, &site.cluster_line("--data-dir wrong"));
    assert_mentions(&done.stderr, &["this group has another founder"]);

    detach("new", "m1");
    let cluster = site.start("--data-dir new");
    assert_whole(&mut cluster.primary());
    cluster.stop();
}
