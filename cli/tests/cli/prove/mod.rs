//! `bisim prove`

mod soundness;

use serde_json::{Value, json};

use crate::support::{Folder, assert_mentions, length};

const FIXTURES: [&str; 4] = ["classes.esh", "collections.esh", "numbers.esh", "traps.esh"];

/// Enough for a busy machine.
const PATIENCE: &str = "--timeout 10";

const COUNTER: &str = "
parameter limit : Int | (limit >= 0)
input add : Int
output total : Int
class Total = State(\\_. 0, \\_. \\n. \\s. if s + n <= limit then s + n else s, add'base) ;;
main (\\here. \\_. \\s. {total'send here s}) o (add'base, Total)
";

/// For each property of `two-thirds`, a copy of the protocol that does not have it.
fn broken_copies() -> [(&'static str, String); 6] {
    let folder = Folder::new();
    folder.expect(0, "init two-thirds copy");
    let text = folder.read("copy/two-thirds.esh");
    let with = |old: &str, new: &str| {
        assert_eq!(text.matches(old).count(), 1, "{old}");
        text.replace(old, new)
    };
    let maps = "import map-empty map-put map-member map-size map-to-list";
    let lists = "import bl-exists
        let map-empty = [] ;;
        let map-put voter cmd tally = (voter, cmd) . tally ;;
        let map-member voter tally = bl-exists tally (\\(other, _). other = voter) ;;
        let map-size = length ;;
        let map-to-list tally = tally ;;
        import";
    let raise = "if round > latest then round else latest";
    [
        ("one_vote_each", with(maps, lists)),
        (
            "voters_stay",
            with("map-put voter cmd tally,", "map-put voter cmd map-empty,"),
        ),
        ("round_in_range", with(raise, "round")),
        (
            "round_never_falls",
            with(raise, "if round >= 0 then round else latest"),
        ),
        (
            "higher_call_raises_round",
            with(raise, "if round > latest + 1 then round else latest"),
        ),
        (
            "calls_are_remembered",
            with(raise, "if round > latest then latest + 1 else latest"),
        ),
    ]
}

fn property<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut properties = report["properties"].as_array().unwrap().iter();
    properties.find(|found| found["name"] == name).unwrap()
}

#[test]
fn without_a_solver_it_says_how_to_get_one() {
    let done = Folder::new().expect(2, "prove two-thirds --solver ./absent");
    assert_mentions(
        &done.stderr,
        &["`./absent` was not found", "apt install z3"],
    );
}

#[test]
fn a_program_that_is_no_solver_is_refused() {
    let line = format!("prove two-thirds --solver {}", env!("CARGO_BIN_EXE_bisim"));
    assert_mentions(&Folder::new().expect(2, &line).stderr, &["as z3 does"]);
}

#[test]
fn it_needs_eventml() {
    let folder = Folder::new();
    folder.expect(0, "emit ir two-thirds --output program.ir");
    assert_mentions(&folder.expect(2, "prove program.ir").stderr, &["EventML"]);
}

#[test]
#[ignore = "needs z3"]
fn it_proves_the_six_properties_of_two_thirds() {
    let report = Folder::new().json(0, &format!("prove two-thirds {PATIENCE}"));
    assert_eq!(report["proved"], 6);
    assert_eq!(length(&report["properties"]), 6);
}

#[test]
#[ignore = "needs z3"]
fn it_refutes_each_on_a_copy_that_is_broken_in_that_respect() {
    let folder = Folder::new();
    for (name, text) in broken_copies() {
        folder.write("broken.esh", text);
        let report = folder.json(1, "prove broken.esh");
        assert_eq!(property(&report, name)["verdict"], "refuted", "{name}");
    }
}

#[test]
#[ignore = "needs z3"]
fn each_property_in_the_fixtures_gets_the_verdict_in_its_name() {
    let folder = Folder::with_all("prove/specs");
    for file in FIXTURES {
        let report = folder.json(1, &format!("prove {file} {PATIENCE}"));
        for property in report["properties"].as_array().unwrap() {
            let expected = match property["name"].as_str().unwrap().split('_').next() {
                Some("true") => "proved",
                Some("false") => "refuted",
                _ => "open",
            };
            assert_eq!(property["verdict"], expected, "{file}: {property}");
        }
    }
}

#[test]
#[ignore = "needs z3"]
fn a_refutation_breaks_the_property_in_a_run() {
    let folder = Folder::new();
    let claim = "invariant positive on s in Total == s >= 0";
    folder.write("counter.esh", format!("{COUNTER}{claim}"));
    let report = folder.json(1, "prove counter.esh");
    let found = property(&report, "positive");
    assert_eq!(length(&found["trace"]), 1);
    let [trace, config] = ["reproducer", "config"].map(|file| found[file].as_str().unwrap());
    let run = format!("run counter.esh --config {config} --input {trace} --steps 10");
    assert_mentions(&folder.expect(1, &run).stdout, &["positive"]);
}

#[test]
#[ignore = "needs z3"]
fn an_open_property_names_the_step_that_failed() {
    let folder = Folder::new();
    let text = "input tick : Unit
        class Evens = State(\\_. 0, \\_. \\_. \\s. s + 2, tick'base) ;;
        invariant not_seven on s in Evens == s >= 0 /\\ s <> 7 ;;";
    folder.write("evens.esh", text);
    let report = folder.json(3, &format!("prove evens.esh {PATIENCE}"));
    let open = property(&report, "not_seven");
    assert_eq!(
        json!([
            open["step"],
            open["message"],
            open["conjunct"],
            open["case"][0]
        ]),
        json!(["keep", "tick", "s <> 7", {"name": "from", "value": "5"}])
    );
}

#[test]
#[ignore = "needs z3"]
fn a_proof_names_its_assumptions_and_fails_without_them() {
    let folder = Folder::new();
    let text = format!("{COUNTER}invariant capped on s in Total == s <= limit");
    folder.write("counter.esh", &text);
    let done = folder.expect(0, &format!("prove counter.esh {PATIENCE}"));
    assert_mentions(&done.stdout, &["Assumed: ", "limit >= 0"]);
    folder.write("counter.esh", text.replace("| (limit >= 0)", ""));
    folder.expect(1, &format!("prove counter.esh {PATIENCE}"));
}

#[test]
#[ignore = "needs z3"]
fn no_text_of_the_specification_reaches_the_solver() {
    let folder = Folder::new();
    let text = "input secret_message : Tok
        class Secret = State(\\_. `secret) (assert false`, \\_. \\_. \\s. s, secret_message'base) ;;
        invariant secret_claim on secret in Secret == secret <> `|secret\"` ;;";
    folder.write("text.esh", text);
    folder.expect(0, &format!("prove text.esh --queries queries {PATIENCE}"));
    let queries = std::fs::read_dir(folder.path("queries")).unwrap();
    let queries = queries.map(|query| std::fs::read_to_string(query.unwrap().path()).unwrap());
    let all = queries.collect::<String>().to_lowercase();
    assert!(all.contains("(assert") && !all.contains("secret"), "{all}");
}
