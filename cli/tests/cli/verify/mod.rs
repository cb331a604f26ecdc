//! The monitors of `run`, `explore`, and the pages of `--report`.

mod browser;
mod explore;
mod monitors;
mod page;
mod reference;

use serde_json::{Value, json};

use crate::support::Folder;

/// The arguments for what [`sums`] writes.
const SUMS: &str = "sums.esh --config two.emlc --input in.jsonl --variant tree";

/// A folder with `sums.esh`, to which `claims` are added, and with `inputs`.
fn sums(claims: &str, inputs: &str) -> Folder {
    let folder = Folder::with(&["specs/sums.esh", "specs/two.emlc"]);
    edit(
        &folder,
        "sums.esh",
        "\nmain ",
        &format!("\n{claims}\nmain "),
    );
    write_inputs(&folder, inputs);
    folder
}

/// Writes `n1 add 1; n2 add 2` to `in.jsonl`, so far apart in time that a run keeps their order.
fn write_inputs(folder: &Folder, inputs: &str) {
    let line = |(index, input): (usize, &str)| {
        let words: Vec<_> = input.trim().splitn(3, ' ').collect();
        let body: Value = serde_json::from_str(words[2]).unwrap();
        json!({ "at": words[0], "header": words[1], "body": body, "time": index * 2_000 })
            .to_string()
    };
    let lines: Vec<_> = inputs.split(';').enumerate().map(line).collect();
    folder.write("in.jsonl", lines.join("\n"));
}

#[track_caller]
fn edit(folder: &Folder, file: &str, old: &str, new: &str) {
    let text = folder.read(file);
    assert_eq!(text.matches(old).count(), 1, "`{old}` in {file}");
    folder.write(file, text.replace(old, new));
}

/// A folder with a copy of a built-in protocol, in which `old` is replaced.
#[track_caller]
fn broken(protocol: &str, old: &str, new: &str) -> Folder {
    let folder = Folder::new();
    folder.expect(0, &format!("init {protocol} ."));
    edit(&folder, &format!("{protocol}.esh"), old, new);
    folder
}

fn small_quorum() -> Folder {
    broken("two-thirds", "quorum = 2 * f + 1", "quorum = f + 1")
}

#[track_caller]
fn property<'r>(report: &'r Value, name: &str) -> &'r Value {
    let mut all = report["properties"].as_array().unwrap().iter();
    all.find(|property| property["name"] == name).unwrap()
}
