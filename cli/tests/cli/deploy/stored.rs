use std::fs;

use super::*;
use crate::stored::{V0_1, last_report, outputs_of_the_run};
use crate::support::fixture;

/// The node was killed with a snapshot, a log, a timer, and outputs that no client had taken.
#[test]
fn a_stored_data_folder_opens_whole() {
    for program in ["ledger.esh", "node/program.ir"] {
        let folder = Folder::with(&[
            &format!("{V0_1}/ledger.esh"),
            &format!("{V0_1}/ledger.emlc"),
        ]);
        fs::create_dir(folder.path("node")).unwrap();
        for file in fs::read_dir(fixture(V0_1).join("node"))
            .unwrap()
            .map(Result::unwrap)
        {
            folder.write(
                &format!("node/{}", file.file_name().display()),
                fs::read(file.path()).unwrap(),
            );
        }
        let ports = Ports::new(1);
        let start = |name, command: &str, rest: &str| {
            let line = format!(
                "{command} {program} {rest} --config ledger.emlc{}",
                ports.flags
            );
            Process::start(&folder, name, folder.command(&line))
        };
        let mut node = start("r1", "node", "--at r1 --data-dir node");
        let _client = start("client", "send", "report --quiet 600000 --timeout 600000");

        let mut expected = outputs_of_the_run();
        expected.extend(
            last_report()
                .iter()
                .map(|body| serde_json::from_str::<Value>(body).unwrap()),
        );
        let received = || printed_bodies(&folder.read("client.out"));
        eventually("the client has everything", || {
            assert!(node.is_running(), "{}", folder.read("r1.err"));
            received().len() >= expected.len()
        });
        let sorted = |mut bodies: Vec<Value>| {
            bodies.sort_by_key(Value::to_string);
            bodies
        };
        assert_eq!(sorted(received()), sorted(expected));
    }
}
