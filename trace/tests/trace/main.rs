use bisim_ir::{Program, Value, golden};
use bisim_trace::{Line, MAX_NESTING, Message, ReadError, Schema};

fn typed(ty: &str) -> Schema {
    let types = r#"(type "Rest" (pair int int)) (type "Tree" (sum unit (named "Tree")))"#;
    let text = format!(r#"(bisim-ir 1) (headers {types} (input "m" {ty})) (main (base "m"))"#);
    Schema::new(
        text.parse::<Program>().unwrap().headers.clone(),
        ["r1".to_owned()],
    )
}

fn untyped() -> Schema {
    Schema::new(None, ["r1".to_owned(), "here".to_owned()])
}

fn line(body: &str) -> String {
    format!(r#"{{"at":"r1","header":"m","body":{body}}}"#)
}

fn read_body(schema: &Schema, json: &str) -> Result<Value, ReadError> {
    Ok(schema.read(&line(json))?.remove(0).line.message.body)
}

#[test]
fn each_type_has_its_spelling() {
    for (schema, json, value) in [
        (
            typed("(pair unit (pair bool (pair tok loc)))"),
            r#"[null,true,"r1","x\"é"]"#,
            r#"[unit true "r1" @"x\"é"]"#,
        ),
        (
            typed("int"),
            "-123456789012345678901234567890",
            "-123456789012345678901234567890",
        ),
        (typed("(pair (pair int int) int)"), "[[1,2],3]", "[[1 2] 3]"),
        (typed(r#"(pair int (named "Rest"))"#), "[1,2,3]", "[1 2 3]"),
        (typed("(pair int (list int))"), "[1,[2,3]]", "[1 2 3 unit]"),
        (typed("(list unit)"), "[null,null]", "[unit unit unit]"),
        (typed("(pair int any)"), "[1,[2,3]]", "[1 2 3]"),
        (
            typed("(bag (set int))"),
            "[[],[],[1,2]]",
            "(bag (set) (set) (set 1 2))",
        ),
        (
            typed("(map int (pair int int))"),
            "[[1,[2,3]]]",
            "(map 1 [2 3])",
        ),
        (
            typed("(list (sum int (list int)))"),
            r#"[{"inl":1},{"inr":[]}]"#,
            "[(inl 1) (inr unit) unit]",
        ),
        (
            untyped(),
            r#"[1,["r1","x"],{"inl":null},null]"#,
            r#"[1 [@"r1" "x"] (inl unit) unit]"#,
        ),
        (
            untyped(),
            r#"[{"tok":"r1"},{"loc":"x"},{"map":[[1,{"bag":[]}]]}]"#,
            r#"["r1" @"x" (map 1 (bag))]"#,
        ),
    ] {
        let value: Value = value.parse().unwrap();
        assert_eq!(read_body(&schema, json).unwrap(), value);
        assert_eq!(schema.body_json("m", value.as_ref()), json);
    }
}

#[test]
fn every_golden_value_survives_without_a_type() {
    for value in golden::encodings()
        .into_iter()
        .filter_map(|encoding| encoding.value)
    {
        let json = untyped().body_json("m", value.as_ref());
        assert_eq!(read_body(&untyped(), &json).unwrap(), value, "{json}");
    }
}

#[test]
fn containers_are_read_in_any_order_and_layout() {
    let schema = typed("(pair (set int) (map tok int))");
    let body = read_body(
        &schema,
        "[ [3 , 1.00,3] ,\t[ [\"\\u0062\" , 1 ], [\"a\",-0] ] ]",
    )
    .unwrap();
    assert_eq!(
        schema.body_json("m", body.as_ref()),
        r#"[[1,3],[["a",0],["b",1]]]"#
    );
}

#[test]
fn errors_point_at_their_cause() {
    for (schema, text, culprit, cause) in [
        (
            typed("(pair int tok)"),
            line(r#"["1","x"]"#),
            r#""1""#,
            "expected a number for `Int`, found a string",
        ),
        (
            typed("(pair int tok)"),
            line("[1]"),
            "[1]",
            "lacks the final `Tok`",
        ),
        (
            typed("(pair int tok)"),
            line(r#"[1,"x",7]"#),
            "7",
            "one element too many",
        ),
        (typed("int"), line("1.5"), "1.5", "expected an integer"),
        (
            typed("tok"),
            line(r#""\ud800""#),
            r#""\ud800""#,
            "names no character",
        ),
        (
            typed("(sum int int)"),
            line(r#"{"left":1}"#),
            r#""left""#,
            "inl",
        ),
        (typed("(sum int int)"), line("{}"), "}", "inl"),
        (
            typed("(sum int int)"),
            line(r#"{"inl":1,"inr":2}"#),
            ",",
            "one field",
        ),
        (
            typed("(map int int)"),
            line("[[1,2],[1,3]]"),
            "1",
            "another value",
        ),
        (
            typed("(map int int)"),
            line("[[]]"),
            "]",
            "expected a number",
        ),
        (typed("int"), line("null"), &line("null"), "missing or null"),
        (untyped(), line("[1]"), "[", "needs two elements"),
        (untyped(), line("“x”"), "“", "U+201C"),
        (
            untyped(),
            r#"{"at":"r1"}"#.to_owned(),
            "}",
            "missing field `header`",
        ),
        (untyped(), r#"{"at":"r1"#.to_owned(), "1", "EOF"),
        (untyped(), "[1,2]".to_owned(), "[", "expected `{`"),
        (
            untyped(),
            line(r#"1,"out":[{"to":"a","header":"m","delay":0.5}]"#),
            "0.5",
            "integer",
        ),
    ] {
        let text = format!("\r\n{text}");
        let error = schema.read(&text).unwrap_err();
        assert_eq!(&text[error.span.clone()], culprit, "{error}");
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn lines_read_back_whatever_their_endings() {
    let schema = typed("int");
    let full = r#"{"at":"r1","from":"r2","header":"m","body":1,"time":5,"cause":1,"fault":false,"out":[{"to":"a","header":"m","body":2,"delay":0},{"to":"b","header":"m","body":1,"delay":7}]}"#;
    let undeclared = r#"{"at":"r1","header":"other","body":[[[]]],"note":1}"#;
    let entries = schema
        .read(&format!("{full}\r\n \n\u{feff}{undeclared}\r{full}"))
        .unwrap();
    assert_eq!(
        entries.iter().map(|entry| entry.number).collect::<Vec<_>>(),
        [1, 3, 4]
    );
    assert_eq!(schema.line_json(&entries[0].line), full);
    let ignored = Message {
        at: "r1".into(),
        from: "r1".into(),
        header: "other".into(),
        body: Value::unit(),
    };
    assert_eq!(entries[1].line, Line::from(ignored));
}

#[test]
fn nesting_has_a_limit() {
    let schema = typed(r#"(named "Tree")"#);
    let nested = |depth| {
        format!(
            r#"{}{{"inl":null}}{}"#,
            r#"{"inr":"#.repeat(depth),
            "}".repeat(depth)
        )
    };
    let deepest = nested(MAX_NESTING - 1);
    assert_eq!(
        schema.body_json("m", read_body(&schema, &deepest).unwrap().as_ref()),
        deepest
    );
    assert!(
        read_body(&schema, &nested(MAX_NESTING))
            .unwrap_err()
            .cause
            .contains("levels deep")
    );
}

#[test]
fn the_edge_refuses_a_misfit_and_ignores_an_undeclared_body() {
    let schema = typed("int");
    assert_eq!(schema.admit("m", Value::int(1)), Ok(Value::int(1)));
    assert!(schema.admit("m", Value::unit()).is_err());
    assert_eq!(schema.admit("other", Value::int(1)), Ok(Value::unit()));
}

#[test]
fn untyped_values_nest_deeply_and_containers_less_so() {
    let pairs = format!("{}1{}", "[".repeat(50_000), ",2]".repeat(50_000));
    assert_eq!(
        untyped().body_json("m", read_body(&untyped(), &pairs).unwrap().as_ref()),
        pairs
    );
    let sets = format!("{}1{}", r#"{"set":["#.repeat(1_001), "]}".repeat(1_001));
    assert!(
        read_body(&untyped(), &sets)
            .unwrap_err()
            .cause
            .contains("1000 bags")
    );
}
