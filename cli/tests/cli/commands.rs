use bisim_protocols as protocols;

use crate::support::{Folder, assert_mentions, length};

#[test]
fn emitted_ir_runs_in_place_of_its_spec() {
    let folder = Folder::new();
    folder.expect(
        0,
        "run two-thirds --no-panel --variant tree --trace t.jsonl",
    );
    for level in ["O0", "O2"] {
        folder.expect(
            0,
            &format!("emit ir two-thirds --level {level} --output p.ir"),
        );
        folder.expect(0, "replay p.ir t.jsonl --variant tree --variant jit");
    }
}

#[test]
fn each_stage_is_shown_and_seeds_change_the_code() {
    let folder = Folder::with(&["conformance/once.esh", "conformance/once.emlc"]);
    for (stage, engine, mark) in [
        ("clif", "jit", "block0"),
        ("asm", "jit", "ret"),
        ("wasm", "wasm", "(module"),
    ] {
        let emit = |seed: u64| {
            folder
                .expect(
                    0,
                    &format!("emit {stage} once.esh --variant {engine}:seed={seed}"),
                )
                .stdout
        };
        assert_mentions(&emit(1), &[mark]);
        assert!(emit(1) != emit(2), "{stage}");
    }
    folder.expect(0, "emit wasm once.esh --output m.wasm");
    assert!(
        std::fs::read(folder.path("m.wasm"))
            .unwrap()
            .starts_with(b"\0asm")
    );
}

#[test]
fn a_copy_of_a_built_in_runs_as_it_does_and_is_never_overwritten() {
    let folder = Folder::new();
    for name in protocols::ALL.iter().map(|protocol| protocol.name) {
        folder.expect(0, &format!("init {name} {name}"));
        let outputs = |spec: &str| {
            folder.json(0, &format!("run {spec} --seed 3 --no-panel --variant tree"))["outputs"]
                .clone()
        };
        let copied = outputs(&format!("{name}/{name}.esh --input {name}/{name}.jsonl"));
        assert!(length(&copied) > 0);
        assert_eq!(copied, outputs(name));

        folder.write(&format!("{name}/{name}.emlc"), "mine");
        std::fs::remove_file(folder.path(&format!("{name}/{name}.esh"))).unwrap();
        assert_mentions(
            &folder.expect(2, &format!("init {name} {name}")).stderr,
            &["exists"],
        );
        assert_eq!(folder.read(&format!("{name}/{name}.emlc")), "mine");
        assert!(!folder.path(&format!("{name}/{name}.esh")).exists());
    }
}

#[test]
fn lists_and_summaries() {
    let folder = Folder::new();
    assert_eq!(length(&folder.json(0, "variants")["variants"]), 24);
    assert_mentions(
        &folder.expect(0, "variants").stdout,
        &["wasm-winch:hash:O2", "Cranelift"],
    );
    assert_mentions(
        &folder.expect(0, "protocols").stdout,
        &["two-thirds", "paxos"],
    );
    assert_mentions(
        &folder.expect(0, "check two-thirds").stdout,
        &["propose", "4 replicas"],
    );
    assert_mentions(
        &folder.expect(0, "completions bash").stdout,
        &["--sabotage"],
    );
}

#[test]
fn bench_reports_draws_and_recommends() {
    let folder = Folder::with(&[
        "conformance/once.emlc",
        "conformance/once.jsonl",
        "conformance/once.esh",
    ]);
    folder.write("a<b>&.esh", folder.read("once.esh"));
    let variants = "--variant jit:hash --variant tree --variant wasm-winch";
    let report = folder.json(
        0,
        &format!("bench a<b>&.esh --config once.emlc --trace once.jsonl {variants} --chart c.svg"),
    );
    assert_eq!(
        (&report["events"], &report["results"][0]["variant"]),
        (&5.into(), &"jit:hash:O2".into())
    );
    for figure in ["ns_per_event", "p99_ns", "compile_ms"] {
        assert!(report["results"][0][figure].as_f64() > Some(0.0));
    }
    assert_eq!(
        report["results"][0]["peak_memory_bytes"].is_u64(),
        cfg!(target_os = "linux")
    );
    assert_mentions(
        &folder.read("c.svg"),
        &["a&lt;b&gt;&amp;", "wasm-winch:ord:O0"],
    );
    let flags = report["recommended"].as_str().unwrap();
    assert_eq!(
        folder
            .expect(0, &format!("run once.esh --input once.jsonl {flags}"))
            .stderr,
        ""
    );
}
