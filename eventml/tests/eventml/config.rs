//! Configuration files, and how their mistakes are shown.

use bisim_eventml::config::{MAX_DIGITS, MAX_NESTING, Term, TermKind, Type, TypeKind};
use bisim_eventml::{Config, Diagnostic, Error, Source, Sources, Span};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

const RING: &str = r"%% Two servers and a user.
%locations servers
  s1 : 127.0.0.1 7001
  s2 : db-2.example.org 7002
%locations external users
  u1 : ::1 7100
%connections
  users->servers
%parameters
  Key   : TYPE(Tok List)
  peers : {LOC(s1); LOC(s2)}
  rank  : \l.if l = LOC(s1) then 0 else ~1
%messages
  s1 : (``put  it``, (Int * Tok List), (4, ``blue``))
  s2 : (``get``, inl 3)
  s2 : ()
%databases
  anything ] at all
";

pub fn parse(text: &str) -> Result<Config, Error> {
    Config::parse(Source::new("site/test.emlc", text))
}

fn show(term: &Term) -> String {
    match &term.kind {
        TermKind::Unit => "unit".to_owned(),
        TermKind::Bool(value) => format!("bool:{value}"),
        TermKind::Int(value) => value.to_string(),
        TermKind::Token(token) => format!("{token:?}"),
        TermKind::Tokens(tokens) => format!("{tokens:?}"),
        TermKind::Loc(name) => format!("@{name}"),
        TermKind::Type(ty) => format!("type {}", show_type(ty)),
        TermKind::Deq(ty) => format!("deq {}", show_type(ty)),
        TermKind::Pair(a, b) => format!("<{} {}>", show(a), show(b)),
        TermKind::Items(items) => {
            format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(" "))
        }
        TermKind::Inl(inside) => format!("inl({})", show(inside)),
        TermKind::Inr(inside) => format!("inr({})", show(inside)),
        TermKind::Lambda(name, body) => format!("fn({name} {})", show(body)),
        TermKind::If(a, b, c) => format!("if({} {} {})", show(a), show(b), show(c)),
        TermKind::Equal(a, b) => format!("eq({} {})", show(a), show(b)),
        TermKind::Name(name) => name.clone(),
    }
}

fn show_type(ty: &Type) -> String {
    match &ty.kind {
        TypeKind::Named(name, arguments) if arguments.is_empty() => name.clone(),
        TypeKind::Named(name, arguments) => {
            format!(
                "{name}<{}>",
                arguments
                    .iter()
                    .map(show_type)
                    .collect::<Vec<_>>()
                    .join(" ")
            )
        }
        TypeKind::Product(a, b) => format!("({} * {})", show_type(a), show_type(b)),
        TypeKind::Sum(a, b) => format!("({} + {})", show_type(a), show_type(b)),
        TypeKind::Function(a, b) => format!("({} -> {})", show_type(a), show_type(b)),
    }
}

fn value(text: &str) -> Result<String, Error> {
    let config = parse(&format!("%parameters\n x : {text}\n y : 1"))?;
    assert_eq!(config.parameters().len(), 2, "{text}");
    Ok(show(&config.parameter("x").unwrap().value))
}

fn locations(config: &Config) -> Vec<(&str, &str, u16, bool)> {
    config
        .locations()
        .iter()
        .map(|at| (&*at.name, &*at.host, at.port, at.external))
        .collect()
}

#[test]
fn reads_every_section() {
    for text in [
        RING.to_owned(),
        format!("\u{feff}{}", RING.replace('\n', "\r\n")),
    ] {
        let config = parse(&text).unwrap();
        let expected = [
            ("s1", "127.0.0.1", 7001, false),
            ("s2", "db-2.example.org", 7002, false),
            ("u1", "::1", 7100, true),
        ];
        assert_eq!(locations(&config), expected);
        assert_eq!(config.locations()[2].group.as_deref(), Some("users"));
        let links: Vec<_> = config
            .connections()
            .iter()
            .map(|link| (&*link.from, &*link.to))
            .collect();
        assert_eq!(links, [("users", "servers")]);
        let rank = &config.parameter("rank").unwrap().value;
        assert_eq!(show(rank), "fn(l if(eq(l @s1) 0 -1))");
        assert_eq!(&text[rank.at.range()], r"\l.if l = LOC(s1) then 0 else ~1");
        let messages = config
            .messages()
            .iter()
            .map(|m| format!("{}/{}/{}", m.to, m.header, show(&m.body)));
        assert_eq!(
            messages.collect::<Vec<_>>(),
            [r#"s1/put it/<4 ["blue"]>"#, "s2/get/inl(3)", "s2//unit"]
        );
    }
}

#[test]
fn reads_the_older_generation() {
    let config = parse("%locations a : here 1 and : here 2 and c : there 3").unwrap();
    assert_eq!(
        locations(&config),
        [
            ("a", "here", 1, false),
            ("and", "here", 2, false),
            ("c", "there", 3, true)
        ]
    );
    assert_eq!(config.locations()[0].group, None);
}

#[test]
fn reads_values() {
    for (text, expected) in [
        ("()", "unit"),
        (
            "(true, false, -3, ~(4))",
            "<bool:true <bool:false <-3 -4>>>",
        ),
        ("((1, 2), (3))", "<<1 2> 3>"),
        (
            "123456789012345678901234567890",
            "123456789012345678901234567890",
        ),
        ("[{}; [inr inl `a b`];]", r#"[[] [inr(inl("a b"))]]"#),
        (r"``2/3 it's \`\065``", r#"["2/3", "it's", "`A"]"#),
        ("````", "[]"),
        ("int-deq", "int-deq"),
        (
            "DEQ(Int * Tok List * Loc + Unit)",
            "deq (((Int * List<Tok>) * Loc) + Unit)",
        ),
        (
            "TYPE(Loc->(Int, Tok Set) Map Bag)",
            "type (Loc -> Bag<Map<Int Set<Tok>>>)",
        ),
        (
            "(\u{2018}\u{2018}a b\u{2019}\u{2019},\u{a0}\u{201c}c\u{201d}, \u{2212}1)",
            r#"<["a", "b"] <["c"] -1>>"#,
        ),
    ] {
        assert_eq!(value(text).unwrap(), expected);
    }
}

/// Asserts that an error has this title, and points at `place`.
#[track_caller]
pub fn assert_error(error: &Error, title: &str, place: &str) {
    let shown = error.to_string();
    assert_eq!(error.diagnostics()[0].title, title, "{shown}");
    assert!(
        shown
            .lines()
            .nth(1)
            .is_some_and(|line| line.ends_with(place)),
        "{shown}"
    );
}

#[test]
fn names_the_mistake_and_its_place() {
    for (text, title, place) in [
        (
            "locations",
            "expected a section such as `%locations`, found `locations`",
            ":1:1",
        ),
        ("%parameter", "unknown section `%parameter`", ":1:2"),
        (
            "%locations g %locations g",
            "the group `g` is given twice",
            ":1:25",
        ),
        (
            "%locations a : h 1\na : h 2",
            "the location `a` is given twice",
            ":2:1",
        ),
        (
            "%locations a : h:80",
            "the location `a` has no port",
            ":1:16",
        ),
        (
            "%locations a : h 65536",
            "this port is out of range",
            ":1:18",
        ),
        (
            "%locations g %connections g -> h",
            "unknown group `h`",
            ":1:32",
        ),
        (
            "%parameters a :\nb : 1",
            "expected a value, found `b`",
            ":2:1",
        ),
        (
            "%parameters a : {1, 2}",
            "expected `;` or `}`, found `,`",
            ":1:19",
        ),
        (
            "%parameters a : (1,\n\n",
            "expected a value, but the file ends",
            ":1:20",
        ),
        (
            "%parameters a : ``b\n``",
            "these backquotes are never closed",
            ":1:17",
        ),
        (r"%parameters a : `\q`", "unknown escape", ":1:18"),
        (
            "%parameters a : Loc(b)",
            "expected the end of the value, found `(`",
            ":1:20",
        ),
        (
            "%messages a : (``h``, (Int * ), 1)",
            "expected a type, found `)`",
            ":1:30",
        ),
        (
            "%messages a : (``h``, (1, ))",
            "expected a value, found `)`",
            ":1:27",
        ),
    ] {
        assert_error(&parse(text).unwrap_err(), title, place);
    }
}

#[test]
fn refuses_what_is_past_a_limit() {
    let shapes: [fn(usize) -> String; 7] = [
        |n| format!("{}1{}", "(".repeat(n), ")".repeat(n)),
        |n| format!("({}1)", "1, ".repeat(n)),
        |n| format!("{}{}", "[".repeat(n), "]".repeat(n)),
        |n| format!("{}1", r"\x.".repeat(n)),
        |n| format!("TYPE(Int{})", " List".repeat(n)),
        |n| format!("TYPE({}Int)", "Int * ".repeat(n)),
        |n| {
            format!(
                "TYPE({}Int{})",
                "(".repeat(n / 2),
                " List List)".repeat(n / 2)
            )
        },
    ];
    for shape in shapes {
        let parse = |n| parse(&format!("%parameters x : {}", shape(n)));
        assert!(parse(MAX_NESTING - 5).is_ok(), "{}", shape(2));
        assert!(
            parse(100 * MAX_NESTING)
                .unwrap_err()
                .to_string()
                .contains("levels deep")
        );
    }
    assert_eq!(value(&"9".repeat(MAX_DIGITS)).unwrap().len(), MAX_DIGITS);
    assert!(
        value(&"9".repeat(MAX_DIGITS + 1))
            .unwrap_err()
            .to_string()
            .contains("digits")
    );
}

#[test]
fn shows_the_lines_concerned() {
    let error = parse("%parameters\n  size : 1\n  other : 2\n  size : 3\n").unwrap_err();
    insta::assert_snapshot!(error, @r"
    error: the parameter `size` is given twice
     --> site/test.emlc:4:3
      |
    4 |   size : 3
      |   ^^^^ again here
      |
     ::: site/test.emlc:2:3
      |
    2 |   size : 1
      |   ---- first here
    ");
    assert!(error.render(true).contains('\x1b'));
}

#[test]
fn shows_a_window_on_a_long_line_and_no_control_characters() {
    let mut sources = Sources::new();
    let half = "é\x1b\u{9b}".repeat(200_000);
    let file = sources.add(Source::new("a/b.esh", format!("first\n{half}HERE{half}")));
    let span = Span::new(file, 6 + half.len()..10 + half.len());
    assert_eq!(sources.position(span), "b.esh:2:600001");
    let error = Error::new(
        &sources,
        vec![Diagnostic::error("no\x1b").label(span, "this")],
    );
    assert_error(&error, "no\x1b", "a/b.esh:2:600001");
    let shown = error.to_string();
    assert!(
        shown.len() < 500 && !shown.contains(['\x1b', '\u{9b}']),
        "{shown}"
    );
    let column = |needle| {
        shown
            .lines()
            .find_map(|line| Some(line.split_once(needle)?.0.chars().count()))
    };
    assert_eq!(column("HERE").unwrap(), column("^^^^ this").unwrap());
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// `text` with a few pieces cut out, or replaced by other pieces of it or by any character.
pub fn mutations(text: String) -> impl Strategy<Value = String> {
    let edit = (
        any::<Index>(),
        0..12usize,
        any::<Index>(),
        0..12usize,
        any::<Option<char>>(),
    );
    proptest::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut characters: Vec<char> = text.chars().collect();
        for (at, cut, from, copy, extra) in edits {
            let length = characters.len();
            let piece =
                |start: Index, count| start.index(length)..length.min(start.index(length) + count);
            let insert: Vec<char> = characters[piece(from, copy)]
                .iter()
                .copied()
                .chain(extra)
                .collect();
            characters.splice(piece(at, cut), insert);
        }
        characters.into_iter().collect()
    })
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_file_is_read_or_refused_at_a_place(text in mutations(RING.to_owned())) {
        if let Err(error) = parse(&text) {
            prop_assert!(error.to_string().contains("site/test.emlc:"), "{error}");
        }
    }
}
