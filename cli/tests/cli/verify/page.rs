use serde_json::{Value, json};

use super::browser::Browser;
use super::{SUMS, sums};
use crate::support::{Folder, assert_mentions, length};

const HOSTILE: &str =
    "</script><!--<script>alert(1)</script><img src=x onerror=alert(2)>/* data */";

/// What a page's script is given.
fn data(folder: &Folder) -> Value {
    let page = folder.read("page.html");
    let (_, rest) = page.split_once(r#"id="data">"#).unwrap();
    let (lines, _) = rest.split_once("</script>").unwrap();
    serde_json::from_str(lines.lines().next().unwrap()).unwrap()
}

/// The kind and the step of each mark.
fn marks(folder: &Folder) -> Value {
    let data = data(folder);
    let marks = data["about"]["marks"].as_array().unwrap().iter();
    marks
        .map(|mark| json!([mark["trouble"], mark["step"]]))
        .collect()
}

/// The numbers of the steps in view that `selector` finds.
fn rows(browser: &mut Browser, selector: &str) -> Value {
    browser.evaluate(&format!(
        "[...document.querySelectorAll('{selector}')].map((row) => Number(row.dataset.step))"
    ))
}

fn hostile_run() -> Folder {
    let folder = Folder::new();
    let input = json!({ "at": "r1", "from": HOSTILE, "header": "propose", "body": [1, HOSTILE] });
    let unknown = json!({ "at": "r2", "header": HOSTILE, "body": null });
    folder.write("in.jsonl", format!("{input}\n{unknown}"));
    folder.expect(
        0,
        "run two-thirds --input in.jsonl --seed 1 --variant tree --no-panel --report page.html",
    );
    folder
}

#[test]
fn a_run_marks_its_divergences_and_crashes() {
    let folder = Folder::new();
    let report = folder.json(
        1,
        "run two-thirds --seed 7 --sabotage jit@30 --crash r4@50 --report page.html",
    );
    assert_eq!(
        marks(&folder),
        json!([
            ["divergence", report["divergences"][0]["step"]],
            ["crash", 50]
        ])
    );
    let data = data(&folder);
    assert_eq!(json!(length(&data["steps"])), report["events"]);
    assert_eq!(data["about"]["followed"], report["events"]);
    assert_eq!(
        data["about"]["lanes"][0],
        json!({ "name": "r1", "runs": report["assignment"]["r1"] })
    );
}

#[test]
fn a_search_marks_its_counterexample() {
    let folder = sums("invariant p on sum in Sum == sum < 2 ;;", "n1 add 1");
    folder.expect(
        1,
        &format!("explore {SUMS} --duplicates 1 --report page.html"),
    );
    assert_eq!(marks(&folder), json!([["violation", 2], ["network", 1]]));

    folder.write(
        "other.esh",
        folder.read("sums.esh").replace("sum + n", "sum + n + sum"),
    );
    folder.expect(
        1,
        &format!("diff {SUMS} --against other.esh --report page.html"),
    );
    assert_eq!(marks(&folder), json!([["divergence", 2]]));
}

#[test]
fn no_text_ends_the_data() {
    let folder = hostile_run();
    assert_eq!(folder.read("page.html").matches("<script").count(), 2);
    let data = data(&folder);
    assert!(
        data["about"]["texts"]
            .as_array()
            .unwrap()
            .contains(&json!(HOSTILE))
    );
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_filters_steps_and_explains_one() {
    let inputs = r#"n1 add 5; n2 add 1; n1 tell "n2"; n1 add 2; n2 add -4"#;
    let folder = sums("invariant p on sum in Sum == sum >= 0 ;;", inputs);
    folder.expect(
        1,
        &format!("run {SUMS} --no-panel --seed 1 --report page.html"),
    );
    let browser = &mut Browser::open(&folder.path("page.html"));
    assert_mentions(&browser.text("#lanes"), &["n1", "tree:ord:O0", "sink"]);
    assert_mentions(
        &browser.text("#marks"),
        &["Step 6: p is violated for sum = -3"],
    );
    assert_eq!(rows(browser, ".row.marked.chosen"), json!([6]));

    browser.click("[data-step='5']");
    assert_mentions(
        &browser.text("#details"),
        &["Step 5 at n1", "total 7 to sink", "Sum5 → 7"],
    );
    browser.press("ArrowUp");
    assert_mentions(
        &browser.text("#details"),
        &["Sent by n1 in step 3", "Changed nothing"],
    );

    for (filter, left) in [
        ("#only-past", json!([1, 2, 3, 4])),
        ("#locations [value=n1]", json!([2, 4, 6])),
        ("#headers [value=tell]", json!([1, 2, 4, 5, 6])),
    ] {
        browser.click(filter);
        assert_eq!(rows(browser, ".row"), left, "{filter}");
        browser.click(filter);
    }
    assert_eq!(length(&rows(browser, ".row")), 6);
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_shows_hostile_text_as_text() {
    let folder = hostile_run();
    let browser = &mut Browser::open(&folder.path("page.html"));
    let mut details = String::new();
    for step in 1..=12 {
        browser.click(&format!("[data-step='{step}']"));
        details += &browser.text("#details");
    }
    assert_mentions(
        &details,
        &[
            &format!("An input, from {HOSTILE}"),
            &format!("↦ `{HOSTILE}`"),
        ],
    );
    assert_mentions(&browser.text("#headers"), &["</script><!--"]);
    assert_eq!(
        browser.evaluate("document.querySelectorAll('img, script').length"),
        2
    );
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_draws_only_what_is_in_view_of_a_long_run() {
    let folder = Folder::with(&["specs/one.emlc"]);
    folder.write(
        "count.esh",
        r"specification count
        import set-empty set-add set-size
        internal tick : Int
        class Seen = State(\here. set-empty, \here. \n. \seen. set-add n seen, tick'base) ;;
        main (\here. \seen. {tick'send here (set-size seen + 1)}) o Seen",
    );
    folder.write("in.jsonl", r#"{"at":"n1","header":"count tick","body":1}"#);
    let run = "run count.esh --config one.emlc --input in.jsonl --variant jit --no-panel";
    folder.expect(0, &format!("{run} --steps 100000 --report page.html"));
    let browser = &mut Browser::open(&folder.path("page.html"));
    assert_eq!(browser.text("#shown"), "100000 of 100000 steps");
    browser.fill("#go", "99999");
    assert_eq!(rows(browser, ".row.chosen"), json!([99_999]));
    assert_mentions(
        &browser.text("#details"),
        &["past has 99998 steps", "Seen+ 99999"],
    );
    assert!(
        browser
            .evaluate("document.querySelectorAll('*').length")
            .as_u64()
            < Some(2_000)
    );
}
