//! Parameters, headers and `include`.

use bisim_eventml::{Error, Source, Spec};
use bisim_ir::{Direction, Limits, Program, Type, Value};

use super::{answer, answering, check, config, link, start, step, title};

fn configured(declarations: &str, expression: &str, parameters: &str) -> Result<String, Error> {
    link(&answering(declarations, expression), parameters)
        .map(|program| answer(&program, Limits::DEFAULT))
}

#[test]
fn the_declared_type_decides_what_a_value_is() {
    for (ty, value, expected) in [
        ("Int List", "{2; 1}", "[2 1 unit]"),
        ("Int Bag", "[2; 1; 2]", "(bag 1 2 2)"),
        ("Int Set", "[2; 1; 2]", "(set 1 2)"),
        (
            "(Tok, Bool) Map",
            "{(`b`, true); (`a`, false)}",
            r#"(map "a" false "b" true)"#,
        ),
        (
            "Loc * (Unit + Int) * Tok List",
            "(LOC(x), (inr ~1, ``a``))",
            r#"[@"x" (inr -1) "a" unit]"#,
        ),
        ("Key", "{1}", "(bag 1)"),
        ("Hidden", "(1, [2])", "[1 (bag 2)]"),
        ("Chain", "inr (5, inl ())", "(inr [5 (inl unit)])"),
    ] {
        let declarations = format!(
            "parameter Key : Type abstype Hidden = Int * Key with hide = abs_Hidden ;; data Chain = End of Unit | Link of Int * Chain parameter p : {ty}"
        );
        assert_eq!(
            configured(
                &declarations,
                "p",
                &format!("Key : TYPE(Int Bag) p : {value}")
            )
            .unwrap(),
            expected
        );
    }
}

#[test]
fn functions_and_deciders_can_be_configured() {
    let declarations =
        "parameter f : Int -> Int -> Int parameter d : Tok Deq parameter same : Int -> Int -> Bool";
    let expression = "(f 1 2, f 3 3, eqof d `a` `a`, same 1 2)";
    let given = |f, d| {
        configured(
            declarations,
            expression,
            &format!("f : {f} d : {d} same : DEQ(Int) extra : 1"),
        )
        .unwrap()
    };
    assert_eq!(
        given(r"\x.\y. if x = y then 0 else y", "DEQ(Tok)"),
        "[2 0 true false]"
    );
    assert_eq!(given("imin", "atom-deq"), "[1 3 true false]");
}

#[test]
fn a_value_of_another_type_is_refused() {
    for (ty, value) in [
        ("Int", "``a``"),
        ("Int List", "``a``"),
        ("Loc Bag", "{LOC(a); 1}"),
        ("Int * Int", "(1, 2, 3)"),
        ("Loc -> Int", r"\l. if l = 1 then 1 else 2"),
        ("Loc -> Int", r"\l. l"),
        ("(Int -> Int) -> Bool", r"\f. f = f"),
        ("Int Deq", "DEQ(Tok)"),
        ("Int Deq", r"\x.\y. true"),
        ("Int -> Int", "imax"),
        ("Int", "TYPE(Int)"),
        ("Int Class", "1"),
        ("Top", "1"),
    ] {
        let error = link(
            &format!("parameter p : {ty} main let q = p in Null"),
            &format!("p : {value}"),
        )
        .unwrap_err();
        assert!(
            error.to_string().contains("--> test.emlc:2:"),
            "{value} as {ty}: {error}"
        );
    }
}

#[test]
fn a_type_that_is_compared_cannot_be_configured_as_a_function() {
    let given = |body| {
        link(
            &format!("parameter K : Type abstype W = K with f (w : W) = {body} ;; main Null"),
            "K : TYPE(Int -> Int)",
        )
    };
    assert!(given("[w]").is_ok());
    assert_eq!(title(given("{w}")), "a function has no equality or order");
}

#[test]
fn only_the_parameters_that_main_needs_are_required() {
    let text = |main| {
        format!(
            "parameter K : Type parameter h : Tok List parameter n : Int input m, h : Int input k : K main {main}"
        )
    };
    assert!(link(&text("Null"), "").is_ok());
    for (main, name) in [
        (r"Null until m'base", "h"),
        ("Null until k'base", "K"),
        ("if n = 1 then Null else Null", "n"),
    ] {
        assert_eq!(
            title(link(&text(main), "")),
            format!("the parameter `{name}` has no value")
        );
    }
}

#[test]
fn the_header_table_sees_through_declared_types() {
    let text = "specification s parameter K : Type abstype Id = K * Loc with id = abs_Id ;;
        data 'a Rose = Tip of 'a | Fork of 'a Rose List data Wrapped = Wrap of Int Rose
        input a : Id Set output b : (Tok, Bool Rose) Map internal c : Wrapped * Msg main Null";
    insta::assert_snapshot!(link(text, "K : TYPE(Int + Unit)").unwrap());
}

#[test]
fn one_header_has_one_type() {
    let given = |first: &str, second: &str| {
        let types = "abstype Id = Int with id = abs_Id ;; data L = N of Unit | C of L data M = Z of Unit | S of M";
        link(
            &format!(
                "{types} parameter h : Tok List input a, h : {first} output b, h : {second} main Null"
            ),
            "h : ``x``",
        )
    };
    for (first, second) in [("Id List", "Int List"), ("L", "M"), ("L", "Unit + M")] {
        assert_eq!(
            given(first, second)
                .unwrap()
                .headers
                .as_ref()
                .unwrap()
                .headers["x"]
                .direction,
            Direction::Internal
        );
    }
    for (first, second) in [("Int List", "Int Bag"), ("Int", "Top"), ("L", "Int + L")] {
        assert_eq!(
            title(given(first, second)),
            "the header ``x`` has two types"
        );
    }
}

#[test]
fn an_unconfigured_type_does_not_loosen_a_header_that_is_read() {
    let text = "parameter K : Type parameter h : Tok List input a, h : K input b, h : Int input c, h : K main Null until b'base";
    let program = link(text, "h : ``x``").unwrap();
    assert_eq!(
        program.headers.as_ref().unwrap().body_type("x"),
        Some(&Type::Int)
    );
}

const RELAY: &str = r"specification relay parameter T : Type parameter change : T -> T parameter unused : Int
    parameter source : Tok List parameter target : Tok List
    input get, source : T output put, target : T
    main (\here.\x. {put'send here (change x)}) o get'base";

fn including(text: &str) -> Result<Spec, Error> {
    let twice = "specification twice parameter first : Tok List parameter n : Int
        include stage where type T = Int and change = (\\x. x * n) and source = first and target = ``middle``
        let earlier = relay_main ;;
        include stage where type T = Int and change = (\\x. x + n) and source = ``middle`` and target = ``last``
        main earlier || relay_main";
    let files = [
        ("stage", RELAY),
        ("twice", twice),
        ("ping", "include pong"),
        ("pong", "include ping"),
        ("broken", "let x = y ;;"),
        ("bare", ""),
    ];
    let files: Vec<_> = files
        .iter()
        .map(|(name, text)| Source::new(format!("specs/{name}.esh"), *text))
        .collect();
    Spec::check(Source::new("specs/top.esh", text), &files)
}

fn reply(program: &Program, header: &str, body: i64) -> String {
    let outputs = step(
        &mut *start(program, "me", Limits::DEFAULT).unwrap(),
        "you",
        header,
        &Value::int(body),
    )
    .unwrap();
    format!("{} {}", outputs[0].header, outputs[0].body)
}

#[test]
fn includes_nest_and_each_has_its_own_parameters() {
    let spec = including("parameter h : Tok List parameter n : Int include twice where first = h and n = (n + 1) main twice_main").unwrap();
    let program = spec.link(&config("h : ``first`` n : 2")).unwrap();
    assert_eq!(
        [reply(&program, "first", 5), reply(&program, "middle", 5)],
        ["middle 15", "last 8"]
    );
    let directions: Vec<_> = program
        .headers
        .as_ref()
        .unwrap()
        .headers
        .values()
        .map(|header| header.direction)
        .collect();
    assert_eq!(
        directions,
        [Direction::Input, Direction::Output, Direction::Internal]
    );
}

#[test]
fn mistakes_in_includes() {
    let bound = r"include stage where type T = Int and change = (\x. x) and source = ``a``";
    let errors = [
        "include absent".to_owned(),
        "include ping".to_owned(),
        "include broken".to_owned(),
        "include bare".to_owned(),
        bound.to_owned(),
        format!("{bound} and target = 1"),
        format!("{bound} and target = ``b`` and unsued = 1"),
        format!("{bound} and target = ``b`` input b : Tok"),
        r"include stage where change = (\x. x) and source = ``a`` and target = ``b``".to_owned(),
    ]
    .map(|text| including(&text).unwrap_err().to_string());
    insta::assert_snapshot!(errors.join("\n\n"));
}

#[test]
fn a_specification_summarises_itself() {
    let spec = check("specification s\nparameter K, eq : Type * K Deq parameter n : Nat\nimport absent input m : K List let x = wait(1, 2) ;;").unwrap();
    let parameters: Vec<_> = spec
        .parameters()
        .iter()
        .map(|parameter| format!("{} : {}", parameter.name, parameter.ty))
        .collect();
    assert_eq!(parameters, ["K : Type", "eq : K Deq", "n : Int"]);
    assert_eq!((spec.name(), spec.main()), (Some("s"), None));
    assert_eq!(spec.types().display(spec.messages()[0].body), "K List");
    let warnings = [
        "test.esh:3:8: `absent` is not in the library, so it cannot be used",
        "test.esh:3:40: `wait` does not wait; `m''send` sends a message after a delay",
    ];
    assert_eq!(spec.warnings(), warnings);
}
