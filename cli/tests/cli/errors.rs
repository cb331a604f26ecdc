use crate::support::{Folder, assert_mentions};

#[test]
fn bad_input_is_refused_with_its_place_and_cause() {
    let folder = Folder::with(&["specs/loops.esh", "specs/one.emlc"]);
    folder.write("syntax.esh", "input a : Int\nlet x = (1 + ;;\n");
    folder.write("type.esh", "let x = 1 ;;\nlet y = x + true ;;\n");
    folder.write("cycle.esh", "specification cycle\ninclude cycle\n");
    folder.write(
        "start.ir",
        "(bisim-ir 1)\n(let x (div 1 0))\n(main (base \"a\"))",
    );
    folder.write("wrong.ir", "(bisim-ir 1)\n(main (add 1))");
    folder.write(
        "bare.emlc",
        folder.read("one.emlc").replace("sink : LOC(sink)", ""),
    );
    folder.write(
        "t.jsonl",
        "\n{\"at\":\"r1\",\"header\":\"propose\",\"body\":[\"1\",\"x\"]}",
    );
    folder.write(
        "r9.jsonl",
        r#"{"at":"r9","header":"propose","body":[1,"x"]}"#,
    );
    folder.write("wide.esh", b"l\0\0\0e\0\0\0");
    std::fs::File::create(folder.path("huge.esh"))
        .unwrap()
        .set_len(17 << 20)
        .unwrap();
    for (line, parts) in [
        ("check syntax.esh", &["syntax.esh:2:", "^"][..]),
        ("check type.esh", &["type.esh:2:", "Bool", "Int"]),
        ("check cycle.esh", &["cycle.esh:2:"]),
        (
            "check loops.esh --config bare.emlc",
            &["loops.esh:3:", "sink"],
        ),
        ("check wrong.ir", &["wrong.ir:2:7", "add"]),
        (
            "check start.ir --config one.emlc",
            &["faults while starting at `n1`"],
        ),
        (
            "run start.ir --config one.emlc",
            &["faults while starting at `n1`"],
        ),
        (
            "replay start.ir r9.jsonl --variant tree",
            &["faults while starting at `r9`"],
        ),
        ("check absent.esh", &["absent.esh", "cannot read"]),
        ("check wide.esh", &["wide.esh", "UTF-32"]),
        ("check huge.esh", &["huge.esh", "16 MiB"]),
        ("run two-third", &["did you mean", "two-thirds"]),
        ("run start.ir", &["no configuration", "--config"]),
        ("run two-thirds --config absent.emlc", &["absent.emlc"]),
        (
            "run two-thirds --variant llvm",
            &["--variant", "unknown evaluator `llvm`"],
        ),
        (
            "replay two-thirds t.jsonl --variant jit:btree",
            &["unknown part `btree`"],
        ),
        (
            "replay two-thirds t.jsonl",
            &["t.jsonl:2:39", "expected a number", "Int * Tok"],
        ),
        (
            "run two-thirds --input r9.jsonl",
            &["r9.jsonl:1:", "not a configured location"],
        ),
        (
            "run two-thirds --assign r9=jit",
            &["r9", "r1, r2, r3 and r4"],
        ),
        ("run two-thirds --assign r1=jit --assign r1=tree", &["both"]),
        ("run two-thirds --crash client@1", &["not a replica"]),
        ("run two-thirds --drop 1.5", &["from 0 to 1"]),
        (
            "run two-thirds --no-panel --variant tree --sabotage jit@1",
            &["runs at no location"],
        ),
        (
            "run two-thirds --trace nowhere/t.jsonl",
            &["cannot write", "nowhere/t.jsonl"],
        ),
        (
            "emit ir loops.esh --config one.emlc --output loops.esh",
            &["not overwritten"],
        ),
    ] {
        let done = folder.expect(2, line);
        assert_mentions(&done.stderr, parts);
        assert_eq!(done.stdout, "", "{line}");
        assert!(!done.stderr.contains('\x1b'), "{line}");
    }
}

#[test]
fn a_path_near_the_specification_says_what_to_name() {
    let folder = Folder::new();
    folder.expect(0, "init paxos mine");
    for (path, advice) in [
        ("mine", "did you mean `mine/paxos.esh`?"),
        ("mine/paxos", "did you mean `mine/paxos.esh`?"),
        ("mine/paxos.emlc", "is a configuration"),
        ("mine/paxos.jsonl", "is a trace"),
    ] {
        assert_mentions(&folder.expect(2, &format!("run {path}")).stderr, &[advice]);
    }
}
