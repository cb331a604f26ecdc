//! Passwords, certificates, and what may listen where.

use std::path::Path;
use std::thread;
use std::time::Duration;

use bisim_node::certificates;
use bisim_shadowdb::{Group, Password};

use crate::testbed::{Testbed, eventually, request};

fn issue(testbed: &Testbed, folder: &Path) {
    let names = testbed.settings.group.places().map(|place| &*place.name);
    certificates::issue(folder, &names.collect::<Vec<_>>()).unwrap();
}

fn guarded(folder: &Path) -> Testbed {
    let mut testbed = Testbed::new(3, 2);
    issue(&testbed, folder);
    testbed.settings.certificates = Some(folder.to_owned());
    testbed.settings.password = Some(Password::new(b"secret"));
    testbed.start_all();
    testbed.primary();
    testbed
}

#[test]
fn nothing_is_answered_before_the_password() {
    let folder = tempfile::tempdir().unwrap();
    let testbed = guarded(folder.path());
    let mut client = testbed.client(0);
    for line in ["GET k", "PING", "INFO", "MULTI", "HELLO 3", "ONCE 1 GET k"] {
        client.expect(line, "-NOAUTH");
    }
    for line in ["AUTH wrong", "AUTH other secret", "HELLO 3 AUTH default x"] {
        client.expect(line, "-WRONGPASS");
    }
    // What follows the password in one pipeline is no longer a stranger's.
    let set = request(&["SET", "k", &"v".repeat(20_000)]);
    (client.send([&b"AUTH secret\r\n"[..], &set].concat())).unwrap();
    assert_eq!([(); 2].map(|()| client.reply().unwrap()), ["+OK", "+OK"]);
    (testbed.client(0)).expect("HELLO 3 AUTH default secret\nGET none", "_");

    for start in ["*11", "*1\r\n$16385"] {
        let mut stranger = testbed.client(0);
        stranger.send(format!("{start}\r\n")).unwrap();
        assert!(stranger.reply().unwrap().contains("unauthenticated"));
        assert!(stranger.is_closed());
    }
}

#[test]
fn a_member_without_the_groups_certificate_gets_no_data() {
    let [ours, theirs] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let mut testbed = guarded(ours.path());
    testbed.ask("AUTH secret\nSET k v");
    issue(&testbed, theirs.path());
    std::fs::copy(ours.path().join("ca.pem"), theirs.path().join("ca.pem")).unwrap();
    let settings = testbed.settings.clone();
    testbed.kill(2);
    testbed.kill(1);
    for certificates in [None, Some(theirs.path().to_owned())] {
        testbed.settings.password = None;
        testbed.settings.certificates = certificates;
        testbed.start(2);
        thread::sleep(Duration::from_secs(1));
        assert_eq!(testbed.info(2, "stored").unwrap(), "0");
        assert_eq!(testbed.info(0, "state").unwrap(), "waiting");
        testbed.kill(2);
    }
    testbed.settings = settings;
    testbed.start(2);
    eventually("it has the data", || {
        testbed.info(2, "stored").filter(|stored| stored == "1")
    });
}

#[test]
fn a_folder_of_another_group_disturbs_nobody() {
    let mut other = Testbed::usual();
    other.kill(0);
    other.ask("SET k theirs");
    let mut testbed = Testbed::usual();
    testbed.ask("SET k ours");
    testbed.kill(2);
    testbed.disks[2] = other.disks[2].copy();
    testbed.start(2);
    thread::sleep(Duration::from_secs(1));
    assert_eq!(testbed.ask("GET k"), "$4 ours");
    assert_eq!(testbed.info(0, "incarnation").unwrap(), "1");
}

#[test]
fn leaving_loopback_needs_a_password_and_a_password_needs_certificates() {
    let mut settings = Testbed::new(3, 2).settings.clone();
    let refusal = |settings: &bisim_shadowdb::Settings| {
        settings.listening_address("m0").unwrap_err().to_string()
    };
    settings.group.members[1].host = "far.invalid".into();
    assert!(refusal(&settings).contains("so the group needs certificates"));
    settings.listen = Some("0.0.0.0:1".into());
    assert!(refusal(&settings).contains("needs a password"));
    settings.password = Some(Password::new(b"secret"));
    assert!(refusal(&settings).contains("there is a password, so"));
    settings.certificates = Some("certs".into());
    assert_eq!(settings.listening_address("m0").unwrap(), "0.0.0.0:1");
}

#[test]
fn a_group_file_that_could_not_work_is_refused() {
    let good = Testbed::new(3, 2).settings.group.to_json();
    assert!(Group::from_json(&good).is_ok());
    for (from, to, cause) in [
        ("\"version\": 1", "\"version\": 2", "has version 2"),
        (
            "\"copies\": 2",
            "\"copies\": 4",
            "at most the number of members",
        ),
        ("\"copies\": 2", "\"copies\": 1", "at least 2"),
        ("\"copies\"", "\"copeis\"", "unknown field `copeis`"),
        ("\"m1\"", "\"m0\"", "`m0` is used twice"),
        ("\"r1\"", "\"r1); LOC(x\"", "must be a lower-case letter"),
        ("127.0.0.1", "a b", "is not an address"),
        ("]", "", "at line"),
    ] {
        let refusal = Group::from_json(&good.replace(from, to)).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
}
