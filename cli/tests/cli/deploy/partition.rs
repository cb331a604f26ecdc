//! Each replica has a network namespace, and the client's holds the bridge between them.

use super::*;

struct Namespaces(Vec<String>);

fn ip(line: &str) {
    let status = Command::new("ip").args(line.split(' ')).status();
    assert!(status.unwrap().success(), "ip {line}");
}

impl Namespaces {
    fn new(replicas: usize) -> Self {
        let mut made = Self(Vec::new());
        for number in 0..=replicas {
            let name = format!("bisim-{}-{number}", std::process::id());
            ip(&format!("netns add {name}"));
            made.0.push(name);
        }
        let hub = &made.0[0];
        ip(&format!("-n {hub} link add switch type bridge"));
        ip(&format!("-n {hub} address add 10.0.0.100/24 dev switch"));
        ip(&format!("-n {hub} link set switch up"));
        for (number, name) in made.0.iter().enumerate().skip(1) {
            ip(&format!(
                "-n {hub} link add port{number} type veth peer name wire netns {name}"
            ));
            ip(&format!("-n {hub} link set port{number} master switch up"));
            ip(&format!(
                "-n {name} address add 10.0.0.{number}/24 dev wire"
            ));
            ip(&format!("-n {name} link set wire up"));
            ip(&format!("-n {name} link set lo up"));
        }
        made
    }

    fn command(&self, number: usize, program: &str, line: &str, folder: &Folder) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.0[number], program])
            .args(line.split_whitespace());
        command.current_dir(folder.path(""));
        command
    }

    /// Packets vanish, and neither end is told.
    fn set_connected(&self, number: usize, is_connected: bool) {
        let change = if is_connected {
            "master switch"
        } else {
            "nomaster"
        };
        ip(&format!("-n {} link set port{number} {change}", self.0[0]));
    }
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        for name in &self.0 {
            let _ = Command::new("ip").args(["netns", "delete", name]).status();
        }
    }
}

#[test]
#[ignore = "needs iproute2, and the right to make network namespaces"]
fn a_partition_that_overflows_a_queue_is_safe_and_heals() {
    const SLOTS: u64 = 2000;
    let (folder, namespaces, bisim) = (
        Folder::new(),
        Namespaces::new(4),
        env!("CARGO_BIN_EXE_bisim"),
    );
    folder.expect(0, "certs two-thirds certs");
    let links: String = (1..=4)
        .map(|number| format!(" --address r{number}=10.0.0.{number}:7000"))
        .collect();
    let start = |number: usize, name: &str, line: &str| {
        let line = format!("{line} --tls certs{links}");
        Process::start(
            &folder,
            name,
            namespaces.command(number, bisim, &line, &folder),
        )
    };
    let node = |number| {
        let line =
            format!("node two-thirds --at r{number} --data-dir r{number} --queue-memory 64K");
        start(number, &format!("r{number}"), &line)
    };
    let mut nodes: Vec<_> = (1..=4).map(node).collect();
    eventually("all are linked", || {
        folder.read("r4.err").matches(" is up").count() >= 3
    });

    namespaces.set_connected(4, false);
    folder.write("in.jsonl", proposals(1..=SLOTS, 4, &"x".repeat(200), |_| 0));
    let _client = start(
        0,
        "client",
        "send two-thirds --input in.jsonl --quiet 600000 --timeout 600000",
    );
    let decided = || agreed(printed_bodies(&folder.read("client.out")));
    eventually("three decide alone", || decided().len() as u64 == SLOTS);
    eventually("the silence is noticed", || {
        folder.read("r1.err").contains("r4 is down")
    });
    let spills = std::fs::read_dir(format!("/proc/{}/fd", nodes[0].child.id())).unwrap();
    let mut spills = spills.filter_map(|entry| entry.unwrap().path().read_link().ok());
    assert!(
        spills.any(|path| path.to_string_lossy().ends_with("(deleted)")),
        "no queue has spilled"
    );
    assert!(!folder.read("client.out").contains("r4 ->"));

    namespaces.set_connected(4, true);
    let learnt = || {
        let text = folder.read("client.out");
        let own: String = text
            .split_inclusive('\n')
            .filter(|line| line.starts_with("r4 "))
            .collect();
        agreed(printed_bodies(&own))
    };
    eventually("the fourth catches up", || learnt().len() as u64 == SLOTS);
    assert_eq!(learnt(), decided());
    for node in &mut nodes {
        node.signal(Signal::TERM);
        assert_eq!(node.exit_code(), Some(0));
    }
}
