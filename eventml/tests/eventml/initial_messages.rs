//! `%messages`, read at the types that a program declares.

use bisim_eventml::{Config, Error, Source};
use bisim_ir::Program;

const HEADERS: &str = r#"(headers
    (type "Tree" (sum int (list (named "Tree"))))
    (input "seq" (pair (list int) (bag int)))
    (input "keyed" (pair (set tok) (map loc bool)))
    (input "a tree" (named "Tree")))"#;

fn bodies(headers: &str, messages: &str) -> Result<Vec<String>, Error> {
    let program: Program = format!(r#"(bisim-ir 1) {headers} (main (base "seq"))"#)
        .parse()
        .unwrap();
    let config = Config::parse(Source::new("test.emlc", format!("%messages\n{messages}")))?;
    let messages = config.initial_messages(&program)?;
    Ok(messages
        .iter()
        .map(|message| format!("{} <{}> {}", message.to, message.header, message.body))
        .collect())
}

#[test]
fn the_declared_type_chooses_the_container() {
    let messages = "a : (``seq``, ({2; 1}, [2; 1; 2]))
                    b : (``keyed``, (``y x y``, [(LOC(b), true); (LOC(a), false)]))
                    c : (``a tree``, inr [inl 1; inr []])
                    d : (``undeclared``, 5)
                    e : ()";
    assert_eq!(
        bodies(HEADERS, messages).unwrap(),
        [
            "a <seq> [[2 1 unit] (bag 1 2 2)]",
            r#"b <keyed> [(set "x" "y") (map @"a" false @"b" true)]"#,
            "c <a tree> (inr [(inl 1) (inr unit) unit])",
            "d <undeclared> unit",
            "e <> unit",
        ]
    );
}

#[test]
fn without_types_a_body_is_read_by_structure() {
    let read = bodies("", "a : (``h``, (true, {2; 1}, ``x``))").unwrap();
    assert_eq!(read, [r#"a <h> [(inl unit) [2 1 unit] "x" unit]"#]);
}

#[test]
fn a_body_that_does_not_fit_is_refused_at_the_part() {
    for (headers, message, parts) in [
        (
            HEADERS,
            "a : (``seq``, ([1], {2; `x`}))",
            [
                "test.emlc:2:25",
                "expected `Int`",
                "seq : Int List * Int Bag",
            ],
        ),
        (
            HEADERS,
            "a : (``seq``, (``x``, {}))",
            ["test.emlc:2:16", "expected `Int List`", "does not fit"],
        ),
        (
            HEADERS,
            "a : (``a tree``, inr [3])",
            ["test.emlc:2:23", "expected `Tree`", "does not fit"],
        ),
        (
            "",
            r"a : (``h``, (1, \x.x))",
            ["test.emlc:2:17", "only data", "not a literal"],
        ),
    ] {
        let error = bodies(headers, message).unwrap_err().to_string();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    }
}
