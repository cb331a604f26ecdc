//! The command writes its trace into a pipe, so it waits, alive, while its memory is read.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::Folder;

/// Asserts that the peak memory after `steps` is little more than after a fifth of them.
fn assert_flat(steps: usize, flags: &str) {
    let folder = Folder::with(&["specs/window.esh", "specs/one.emlc"]);
    folder.write("in.jsonl", r#"{"at":"n1","header":"start","body":1}"#);
    let line = format!(
        "run window.esh --config one.emlc --input in.jsonl --trace /dev/stdout --steps {} {flags}",
        steps + 2_000
    );
    let mut child = folder
        .command(&line)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let status_file = format!("/proc/{}/status", child.id());
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut peak_kib_after = |more: usize| -> u64 {
        assert!(lines.nth(more).unwrap().unwrap().contains("tick"));
        let status = std::fs::read_to_string(&status_file).unwrap();
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .unwrap();
        peak.trim_end_matches("kB").trim().parse().unwrap()
    };
    let (early, late) = (peak_kib_after(steps / 5), peak_kib_after(steps - steps / 5));
    lines.for_each(drop);
    assert!(child.wait().unwrap().success());
    assert!(
        late < early + 4_096,
        "{flags}: from {early} KiB to {late} KiB"
    );
}

#[test]
fn memory_is_flat_on_each_evaluator_and_container() {
    let steps = std::env::var("BISIM_STEPS").map_or(100_000, |steps| steps.parse().unwrap());
    for kind in ["list", "ord", "hash"] {
        assert_flat(
            steps,
            &format!(
                "--variant jit:{kind} --witness tree:{kind} --witness wasm:{kind} --witness wasm-winch:{kind}"
            ),
        );
    }
}

#[test]
fn memory_is_flat_over_rotations() {
    assert_flat(5_000, "--rotate 5");
}
