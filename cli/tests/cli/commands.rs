use bisim::protocols;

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
fn bench_reports_each_variant() {
    let report = Folder::new().json(0, "bench two-thirds --seed 1 --steps 50 --variant jit");
    assert_eq!(report["events"], 50);
    assert_eq!(report["results"][0]["variant"], "jit:ord:O2");
    for figure in ["ns_per_event", "compile_ms"] {
        assert!(report["results"][0][figure].as_f64() > Some(0.0));
    }
}
