use std::fs;

use serde_json::{Value, json};

use crate::support::{Folder, assert_mentions, fixture, length};

const QUICK: &str = "fuzz --seed 1 --variant tree --variant tree:hash:O2";

fn untimed(mut report: Value) -> Value {
    report["seconds"].take();
    report
}

#[test]
fn the_default_variants_agree_on_random_programs() {
    let folder = Folder::new();
    let report = folder.json(0, "fuzz --seed 1 --programs 4");
    assert_eq!(
        [&report["seed"], &report["programs"], &report["divergences"]],
        [&json!(1), &json!(4), &json!([])]
    );
    assert!(report["steps"].as_u64() > Some(40) && length(&report["variants"]) > 6);
    assert!(!folder.path("fuzz-findings").exists());
}

#[test]
fn neither_jobs_nor_shards_change_what_is_tried() {
    let folder = Folder::new();
    let run = |flags: &str| untimed(folder.json(0, &format!("{QUICK} --programs 9 {flags}")));
    let whole = run("--jobs 1");
    assert_eq!(whole, run("--jobs 3"));
    let shards = [run("--shard 1/2"), run("--shard 2/2")];
    assert_eq!(shards[1], run("--shard 0/2"));
    for field in ["programs", "steps", "with_output"] {
        let sum: u64 = shards
            .iter()
            .map(|part| part[field].as_u64().unwrap())
            .sum();
        assert_eq!(whole[field], sum);
    }
}

#[test]
fn a_finding_is_shrunk_to_files_that_replay() {
    let folder = Folder::new();
    let line = "fuzz --seed 1 --variant jit --variant tree:O2 --variant wasm-winch --sabotage jit --programs 50";
    let report = untimed(folder.json(1, &format!("{line} --jobs 3")));
    assert_eq!(report, untimed(folder.json(1, &format!("{line} --jobs 1"))));
    let finding = &report["divergences"][0];
    assert_eq!(
        [
            &finding["step"],
            &finding["dissenters"],
            &finding["stages"][0]
        ],
        [
            &json!(1),
            &json!(["jit:ord:O2"]),
            &json!("the jit evaluator")
        ]
    );
    assert_ne!(finding["expected"]["out"], finding["found"]["out"]);
    let text = |field: &str| finding[field].as_str().unwrap();
    assert!(folder.read(text("program")).lines().count() <= 5);
    // Nothing is sabotaged now, so this shows that the trace holds the right answer and not the first.
    let replay = text("replay").strip_prefix("bisim ").unwrap();
    let replayed = folder.json(0, &format!("{replay} --variant tree"));
    assert_eq!(replayed["events_without_out"], 0);
}

#[test]
fn a_protocol_is_fuzzed_on_messages_of_its_own() {
    let folder = Folder::new();
    let line = "fuzz two-thirds --seed 1 --programs 3 --steps 200 --variant tree --variant jit";
    let report = folder.json(0, line);
    assert_eq!(report["steps"], 600);
    assert!(report["with_output"].as_u64() > Some(30) && report["judged"].as_u64() > Some(100));
    assert_mentions(
        &folder.expect(1, &format!("{line} --sabotage jit")).stdout,
        &[
            "step 1",
            "differs from the oracle",
            "missing",
            "extra",
            "Dissenters: jit:ord:O2",
            "bisim replay two-thirds fuzz-findings/two-thirds-1-0.jsonl",
        ],
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_worker_that_dies_of_a_signal_loses_no_case() {
    use std::process::{Command, Stdio};

    let folder = Folder::new();
    let mut command = folder.command(&format!("{QUICK} --seconds 60 --jobs 1 --json"));
    let fuzzer = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let busy_worker = || {
        let threads = fs::read_dir(format!("/proc/{}/task", fuzzer.id())).unwrap();
        let children =
            |thread: fs::DirEntry| fs::read_to_string(thread.path().join("children")).ok();
        let worker = threads.flatten().filter_map(children).collect::<String>();
        // A worker that has written twice has answered a case.
        let io =
            fs::read_to_string(format!("/proc/{}/io", worker.trim().parse::<u32>().ok()?)).ok()?;
        let writes = io.lines().find_map(|line| line.strip_prefix("syscw: "))?;
        (writes.parse::<u32>().ok()? > 2).then_some(worker)
    };
    let worker = loop {
        match busy_worker() {
            Some(worker) => break worker,
            None => std::thread::sleep(std::time::Duration::from_millis(20)),
        }
    };
    let kill = format!("kill -KILL {worker}");
    assert!(
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
    let output = fuzzer.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let finding = &report["divergences"][0];
    assert_eq!(
        [&finding["kind"], &finding["recurs"]],
        [&json!("crash"), &json!(false)]
    );
    let text = |field: &str| finding[field].as_str().unwrap();
    assert_mentions(text("details"), &["SIGKILL"]);
    assert!(folder.read(text("program")).contains("main"));
    assert!(folder.read(text("trace")).lines().count() >= 20);
}

#[test]
fn bad_requests_are_refused() {
    let folder = Folder::new();
    folder.write("untyped.ir", "(bisim-ir 1) (main (base \"x\"))");
    for (line, advice) in [
        ("fuzz --shard 3/2", "I/N"),
        ("fuzz --shard 0/0", "I/N"),
        ("fuzz --jobs 0", "--jobs"),
        ("fuzz --config x.emlc", "need a SPEC"),
        ("fuzz untyped.ir", "--input"),
    ] {
        assert_mentions(&folder.expect(2, line).stderr, &[advice]);
    }
}

/// The files of a finding go into `regressions/` as they are.
#[test]
fn every_regression_replays_on_every_variant() {
    let folder = Folder::with_all("regressions");
    let files = fs::read_dir(fixture("regressions")).unwrap();
    let mut programs: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    programs.retain(|path| path.extension().is_some_and(|e| e == "esh" || e == "ir"));
    assert!(!programs.is_empty());
    for program in programs {
        let [name, stem] = [program.file_name(), program.file_stem()].map(|n| n.unwrap().display());
        for stress in ["", "--collect-eagerly", "--move-every 1"] {
            let report = folder.json(0, &format!("replay {name} {stem}.jsonl {stress}"));
            assert_eq!(length(&report["variants"]), 24);
        }
    }
}
