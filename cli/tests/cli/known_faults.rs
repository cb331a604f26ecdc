//! The kinds of fault on which the back ends of other tools have disagreed, on every variant.

use crate::support::{Folder, length};

#[test]
fn every_variant_gives_the_right_answers() {
    let folder = Folder::with(&[
        "specs/known-faults.esh",
        "specs/known-faults.jsonl",
        "specs/one.emlc",
    ]);
    let report = folder.json(
        0,
        "replay known-faults.esh known-faults.jsonl --config one.emlc",
    );
    assert_eq!(
        (
            length(&report["variants"]),
            report["events_without_out"].as_u64()
        ),
        (24, Some(0))
    );
    assert_eq!(report["events"], 9);
}
