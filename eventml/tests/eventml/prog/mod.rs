//! Nuprl programs: what they compute, and how they are refused.

mod mistakes;
mod notation;

use bisim_eval_tree::Tree;
use bisim_eventml::{Config, Error, Source, prog};
use bisim_ir::{Evaluator, Event, Options, Output, Process, Program, Stop, Value};

const LIBRARY: &[&str] = &[
    "yes() == inl(axiom())",
    "no() == inr(axiom())",
    "when(c; a; b) == decide(c; .a; .b)",
    "either(a; b) == when(a; yes(); b)",
    "negated(a) == when(a; no(); yes())",
    "same(a; b) == int_eq(a; b; yes(); no())",
    "below(a; b) == less(a; b; yes(); no())",
    "with(e; x.B[x]) == (\\x.B[x] e)",
    "walk(l; z; h,t,r.F[h;t;r]) ==
       (fix(\\go.\\l.ispair(l; spread(l; h,t.F[h;t;(go t)]); isaxiom(l; z; bottom()))) l)",
    "fold(f; z; l) == walk(l; z; h,t,r.(f h r))",
    "upto(n) == (fix(\\go.\\k.\\l.int_eq(k; 0; l; (go subtract(k; 1) pair(k; l)))) n axiom())",
    "send(to; header; body) == pair(pair(0; pair(to; pair(header; body))); axiom())",
    "answer(x.B[x]) == \\i.fix(\\p.inl(\\m.spread(m; h,x.pair(p; send(i; h; B[x])))))",
    "twice() == \\n.add(n; n)",
    "unused() == nowhere()",
    "ind(a; b) == !primitive()",
];

fn link_text(text: &str, parameters: &str) -> Result<Program, Error> {
    let library = Source::new("defs", notation::library(LIBRARY));
    let config = Config::parse(Source::new(
        "test.emlc",
        format!("%parameters\n{parameters}"),
    ))?;
    let program = prog::link(&Source::new("test.prog", text), Some(&library), &config)?;
    bisim_ir::verify(&program).unwrap();
    assert!(program.is_fused() && !program.typed);
    Ok(program)
}

fn link(main: &str, definitions: &[&str], parameters: &str) -> Result<Program, Error> {
    link_text(&notation::program(main, definitions), parameters)
}

fn start(program: &Program) -> Box<dyn Process> {
    Tree.compile(program, Options::default())
        .unwrap()
        .start("a")
        .unwrap()
}

fn step(process: &mut dyn Process, header: &str, body: &str) -> Result<Vec<Output>, Stop> {
    let (body, mut bytes) = (body.parse::<Value>().unwrap(), Vec::new());
    process.step(
        Event {
            sender: "b",
            header,
            body: body.as_ref(),
        },
        &mut bytes,
    )?;
    Ok(Output::read_sorted(&bytes).unwrap())
}

/// The body of the reply to a message with this body, or `fault`.
fn reply(program: &Program, body: &str) -> String {
    match step(&mut *start(program), "ask", body) {
        Ok(outputs) => outputs[0].body.to_string(),
        Err(Stop::Fault(_)) => "fault".to_owned(),
        Err(limit) => panic!("{limit}"),
    }
}

/// Checks terms, each with a value for `x` and the result.
#[track_caller]
fn check(definitions: &[&str], cases: &[(&str, &str, &str)]) {
    for (term, x, result) in cases {
        let program = link(&format!("answer(x.{term})"), definitions, "").unwrap();
        assert_eq!(reply(&program, x), *result, "{term} at {x}");
    }
}

#[test]
fn primitives_compute() {
    check(
        &[],
        &[
            (
                "add(multiply(x; x); minus(1))",
                "4294967296",
                "18446744073709551615",
            ),
            (
                "pair(divide(x; 2); pair(remainder(x; 2); remainder(7; minus(2))))",
                "-7",
                "[-4 -1 1]",
            ),
            ("spread(x; a,b.pair(b; inr(a)))", "[1 2]", "[2 (inr 1)]"),
            ("decide(x; a.a; b.pair(b; b))", "(inr 3)", "[3 3]"),
            (
                "pair(less(x; 3; 'y; 'n); less(3; x; 'y; 'n))",
                "2",
                r#"["y" "n"]"#,
            ),
            (
                "pair(atom_eq{2:n}(x; @a; 1; 0); atom_eq(x; 'a; 1; 0))",
                r#"@"a""#,
                "[1 0]",
            ),
            ("int_eq(x; pair(1; 'a); 1; 0)", r#"[1 "a"]"#, "1"),
            (
                "pair(isint(x; 1; 0); pair(isinl(x; 1; 0); ispair(\\y.y; 1; 0)))",
                "5",
                "[1 0 0]",
            ),
            (
                "callbyvalueall(add(x; 1); y.callbyvalue(add(y; y); z.z))",
                "1",
                "4",
            ),
            ("(\\T.x product(int(); y.nowhere()))", "1", "1"),
        ],
    );
}

#[test]
fn primitives_fault_on_the_wrong_kind() {
    let terms = [
        "bottom()",
        "divide(1; 0)",
        "add(x; 1)",
        "less(x; 1; 1; 1)",
        "spread(x; a,b.1)",
        "spread(inl(x); a,b.1)",
        "decide(x; .1; .1)",
        "when(either(same(1; 2); x); 1; 1)",
        "(x 1)",
        "(1 1)",
        "int_eq(\\y.y; 1; 1; 1)",
        "callbyvalue(bottom(); y.1)",
        "(\\y.1 bottom())",
        "\\y.y",
    ];
    check(&[], &terms.map(|term| (term, r#""t""#, "fault")));
}

#[test]
fn booleans_keep_their_meaning_whether_tested_or_kept() {
    let tested = "when(either(same(x; 1); negated(below(x; 5))); 'y; 'n)";
    check(
        &[],
        &[
            (tested, "1", r#""y""#),
            (tested, "2", r#""n""#),
            (tested, "5", r#""y""#),
            ("with(same(x; 1); b.when(b; b; 0))", "1", "(inl unit)"),
            ("decide(less(x; 1; inl(7); inr(8)); a.a; b.b)", "1", "8"),
            ("when(less(x; 1; inl(7); inr(8)); 1; 2)", "0", "1"),
        ],
    );
}

#[test]
fn subterms_of_a_definition_wait_until_needed() {
    check(
        &["first(a; b) == a"],
        &[
            ("first(x; bottom())", "1", "1"),
            ("when(same(x; 0); 0; divide(6; x))", "0", "0"),
            ("either(same(x; 1); bottom())", "1", "(inl unit)"),
        ],
    );
}

#[test]
fn a_search_stops_before_the_rest_of_the_list() {
    // Walking to the end of this list would fault.
    let list = "[1 2 3]";
    check(
        &[],
        &[
            (
                "walk(x; no(); h,t,r.either(same(h; 2); r))",
                list,
                "(inl unit)",
            ),
            (
                "fold(\\h.\\r.either(same(h; 2); r); no(); x)",
                list,
                "(inl unit)",
            ),
            (
                "with(\\h.\\r.either(same(h; 1); r); f.pair(fold(f; no(); x); fold(f; no(); x)))",
                list,
                "[(inl unit) (inl unit)]",
            ),
            (
                "fold(\\h.\\r.either(same(h; 9); r); no(); x)",
                list,
                "fault",
            ),
        ],
    );
}

#[test]
fn a_subterm_that_is_used_again_is_not_computed_again() {
    check(
        &["doubled(a) == add(a; a)"],
        &[
            (
                "walk(upto(x); 0; h,t,r.when(below(h; r); r; h))",
                "200",
                "200",
            ),
            (
                &format!("{}x{}", "doubled(".repeat(40), ")".repeat(40)),
                "1",
                "1099511627776",
            ),
        ],
    );
}

#[test]
fn unfolding_captures_no_name() {
    check(
        &["constant(a) == \\x.a", "both(x,y.F[x;y]) == \\x.\\y.F[y;x]"],
        &[
            ("(constant(x) 2)", "1", "1"),
            ("(both(a,x.pair(a; x)) 1 2)", "0", "[2 1]"),
            (
                "with(7; l.with(8; go.walk(x; l; a,b,c.pair(go; c))))",
                "[1 unit]",
                "[8 7]",
            ),
        ],
    );
}

#[test]
fn definitions_are_chosen_by_binders_and_parameters() {
    let definitions = [
        "pick(a) == 1",
        "pick(x.A[x]) == 2",
        "pick{k:t}(a) == 3",
        "pick{%an:n}(a) == natural_number{%an:n}()",
        "stamped{one:o}() == 5",
        "twice() == 6",
        "make-Msg(h; b) == pair(h; b)",
    ];
    check(
        &definitions,
        &[
            (
                "pair(pick(x); pair(pick(y.y); pair(pick{k:token}(x); pick{4:n}(x))))",
                "0",
                "[1 2 3 4]",
            ),
            ("pair(stamped{two:o}(); twice())", "0", "[5 6]"),
            ("make-Msg(1; int(); x)", "2", "[1 2]"),
        ],
    );
}

#[test]
fn recursion_takes_every_shape() {
    let sum = "\\f.\\n.int_eq(n; 0; 0; add(n; (f subtract(n; 1))))";
    let hidden = |term: &str| format!("less(x; 0; 0; {term})");
    check(
        &[],
        &[
            (&format!("(fix({sum}) x)"), "4", "10"),
            (&format!("(ycomb() {sum} x)"), "4", "10"),
            (&format!("(fix({}) x)", hidden(sum)), "4", "10"),
            (
                &format!(
                    "callbyvalue({}; g.(g 3))",
                    hidden("(fix(\\f.\\a.\\b.subtract(a; b)) x)")
                ),
                "5",
                "2",
            ),
            ("(fix(\\f.\\a.\\b.subtract(a; b)) x 3)", "5", "2"),
            (
                "(walk(upto(x); \\a.a; h,t,r.\\a.(r add(a; h))) 0)",
                "300000",
                "45000150000",
            ),
            (
                "(\\s.(s s x) \\s.\\n.int_eq(n; 0; 0; add(n; (s s subtract(n; 1)))))",
                "100",
                "5050",
            ),
            (
                "(fix(\\f.\\a.\\b.int_eq(a; 0; b; (f subtract(a; 1) add(b; 2)))) x 0)",
                "300000",
                "600000",
            ),
        ],
    );
}

#[test]
fn functions_built_on_each_other_link_in_linear_size() {
    let layers = "with(\\n.less(n; 0; (f n); (f add(n; 1))); f.".repeat(60);
    let term = format!("answer(x.with(\\n.n; f.{layers}(f x){}))", ")".repeat(60));
    let program = link(&term, &[], "").unwrap();
    assert_eq!(reply(&program, "0"), "60");
    assert!(program.names.len() < 10_000, "{}", program.names.len());
}

#[test]
fn parameters_are_found_by_name() {
    let main = "\\T.\\eq.\\rank.\\all.\\f.answer(x.pair((eq x pair(1; 2)); pair((rank @b); pair((f 4); all))))";
    let parameters = r"all : {LOC(b); LOC(a)}  extra : 1  f : twice  eq : DEQ(Int * Int)  T : TYPE(Int)
                       rank : \l.if l = LOC(a) then (1, false) else (2, true)";
    let program = link(main, &[], parameters).unwrap();
    assert_eq!(
        reply(&program, "[1 2]"),
        r#"[(inl unit) [2 (inl unit)] 8 @"b" @"a" unit]"#
    );
}

#[test]
fn a_process_has_a_location_headers_and_an_end() {
    let main = "\\limit.\\i.(fix(\\p.\\n.less(n; limit;
        inl(\\m.spread(m; h,b.pair((p add(n; 1)); pair(pair(9; pair(@z; pair(pair('re; h); n))); send(i; axiom(); h)))));
        inr(axiom()))) 0)";
    let mut process = start(&link(main, &[], "limit : 2").unwrap());
    let outputs = step(&mut *process, "p q", "unit").unwrap();
    let shown: Vec<_> = outputs
        .iter()
        .map(|output| output.to_value().to_string())
        .collect();
    assert_eq!(
        shown,
        [r#"[0 @"a" "" "p" "q" unit]"#, r#"[9 @"z" "re p q" 0]"#]
    );
    assert!(!process.is_halted() && process.snapshot().is_err());
    assert_eq!(step(&mut *process, "", "unit").unwrap().len(), 2);
    assert!(process.is_halted());
    assert!(start(&link(main, &[], "limit : 0").unwrap()).is_halted());
}

#[test]
fn layout_and_escapes_mean_nothing() {
    let text = notation::program("answer(x.'name)", &[]).replace("name", r"a\:b\\");
    let spaced = format!(
        "\u{feff}{}{{!comment:t,no\\ code:s}}()",
        text.replace(';', " \r\n\0\t;")
    );
    assert_eq!(reply(&link_text(&spaced, "").unwrap(), "0"), r#""a:b\\""#);
}
