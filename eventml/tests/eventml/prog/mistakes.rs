//! Programs that are refused, and programs at the limits.

use bisim_eventml::prog::{self, MAX_BLOCK_NESTING, MAX_NESTING};
use bisim_eventml::{Config, Error, Source};
use bisim_ir::Program;

use super::{link, link_text, notation, reply};

#[track_caller]
fn assert_refused(result: Result<Program, Error>, parts: &[&str]) {
    let error = result.expect_err("a mistake").to_string();
    assert!(parts.iter().all(|part| error.contains(part)), "{error}");
}

#[test]
fn mistakes_name_their_place_and_cause() {
    let cases: [(&str, &[&str]); 10] = [
        (
            "\\i.twise()",
            &[
                "`twise` is not defined",
                "test.prog:1:35",
                "did you mean `twice`?",
            ],
        ),
        (
            "\\i.unused()",
            &["`nowhere` is not defined", "defs:", "reached from here"],
        ),
        ("\\i.y", &["the variable `y` is not bound"]),
        ("\\i.i[1]", &["`i` takes 0 subterms, but has 1"]),
        (
            "\\i.when(1; 2)",
            &["no definition of `when` fits", "(0;0)", "(0;0;0)"],
        ),
        (
            "\\i.spread(i; x.x)",
            &["must bind (0;2) variables, not (0;1)"],
        ),
        ("\\i.ind(1; 2)", &["cannot run the primitive `ind`"]),
        ("\\i.natural_number{x:n}()", &["expected a decimal number"]),
        (
            "\\peer.\\i.1",
            &["the parameter `peer` has no value", "did you mean `peers`?"],
        ),
        ("inr(axiom())", &["not a function from a location"]),
    ];
    for (main, parts) in cases {
        assert_refused(link(main, &[], "peers : 1"), parts);
    }
    assert_refused(
        link("\\f.\\i.f", &[], "f : thrice"),
        &["`thrice` is not defined", "test.emlc:2:5"],
    );
}

#[test]
fn a_missing_or_wrong_library_is_named() {
    let program = Source::new("test.prog", notation::program("answer(x.x)", &[]));
    let with = |library| prog::link(&program, library, &Config::default());
    assert_refused(with(None), &["`answer` is not defined", "--library"]);
    let (empty, prose) = (
        Source::new("empty", ""),
        Source::new("notes", "Dear reader"),
    );
    assert_refused(with(Some(&empty)), &["this library has no definitions"]);
    assert_refused(
        with(Some(&prose)),
        &["expected `{`, found `D`", "notes:1:1"],
    );
}

#[test]
fn damaged_text_is_refused_or_links() {
    let text = notation::program("answer(x.own(y.pair(y; 'é)))", &["own(y.B[y]) == B[1]"]);
    let (mut refused, mut linked) = (0, 0);
    for (at, character) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
        for damaged in [
            before.to_owned(),
            format!("{before}{after}"),
            format!("{before}\\{after}"),
        ] {
            *if link_text(&damaged, "").is_ok() {
                &mut linked
            } else {
                &mut refused
            } += 1;
        }
    }
    assert!(
        refused > linked && linked > 0,
        "{refused} refused, {linked} linked"
    );
    assert_refused(link_text(&text[..20], ""), &["the file ends"]);
}

/// A program that answers with `x` inside `levels` copies of `wrapper`, whose hole is `'hole`.
fn nested(wrapper: &str, levels: usize) -> Result<Program, Error> {
    let text = |term: &str| {
        notation::program(term, &[])
            .trim_end_matches(['\u{4}', '\n'])
            .to_owned()
    };
    let (hole, wrapper) = (text("'hole"), text(wrapper));
    let (open, close) = wrapper.split_once(&hole).unwrap();
    let body = format!(
        "{}{}{}",
        open.repeat(levels),
        text("x"),
        close.repeat(levels)
    );
    link_text(&text("answer(x.'hole)").replace(&hole, &body), "")
}

#[test]
fn nesting_works_up_to_its_limits() {
    let branch = "less(x; 0; 0; 'hole)";
    assert_eq!(
        reply(&nested("add(1; 'hole)", MAX_NESTING - 20).unwrap(), "20"),
        MAX_NESTING.to_string()
    );
    assert_eq!(
        reply(&nested(branch, MAX_BLOCK_NESTING - 10).unwrap(), "7"),
        "7"
    );
    assert_refused(
        nested("inl('hole)", 10 * MAX_NESTING),
        &["nested more than 20000"],
    );
    assert_refused(
        nested(branch, MAX_BLOCK_NESTING + 1),
        &["nested more than 3000"],
    );
}

#[test]
fn unfolding_without_end_is_refused() {
    assert_refused(
        link("\\i.again()", &["again() == inl(again())"], ""),
        &["recursive only through `fix`"],
    );
    let layer = |n: usize| format!("d{}(a) == add(d{n}(a); d{n}(a))", n + 1);
    let layers: Vec<_> = (0..60)
        .map(layer)
        .chain(["d0(a) == a".to_owned()])
        .collect();
    let layers: Vec<_> = layers.iter().map(String::as_str).collect();
    assert_refused(
        link("\\i.d60(i)", &layers, ""),
        &["more than 2000000 terms"],
    );
}
