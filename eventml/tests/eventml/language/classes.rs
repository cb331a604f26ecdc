//! What each combinator observes.

use bisim_ir::{Limits, Value};

use super::{check, imports, link, start, step};

const DECLARATIONS: &str = r"
    input a : Int input b : Int output seen : Int
    class A = a'base ;; class B = b'base ;; class Twice = A || ((\_.\x. {x + 1}) o A) ;;
    let add _ x s = x + s ;; let zero _ = 0 ;;
    classrec Chain n = Output(\_. {n}) || ((\_.\x. {n + x}) o A) >>= Chain ;;";

/// What `class` observes at each of `events`, such as `a1 b2`, separated by `|`.
fn observations(class: &str, events: &str) -> String {
    let text = format!(
        "{} {DECLARATIONS} main (\\here.\\x. {{seen'send here x}}) o ({class})",
        imports()
    );
    let mut process = start(&link(&text, "").unwrap(), "here", Limits::DEFAULT).unwrap();
    let observe = |event: &str| {
        let (header, body) = event.split_at(1);
        let sender = if body == "0" { "here" } else { "there" };
        let outputs = step(&mut *process, sender, header, &body.parse().unwrap()).unwrap();
        outputs
            .iter()
            .map(|output| output.body.to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    events.split(' ').map(observe).collect::<Vec<_>>().join("|")
}

#[track_caller]
fn assert_observations(cases: &[(&str, &str, &str)]) {
    for (class, events, expected) in cases {
        assert_eq!(observations(class, events), *expected, "{class}");
    }
}

#[test]
fn stateless_combinators() {
    assert_observations(&[
        ("A || B || A || Null", "a1 b2 c3", "1 1|2|"),
        ("(op ||) A B", "a1 b2", "1|2"),
        (
            r"(\_.\x.\y. {10 * x + y}) o (Twice, Twice)",
            "a1 b1",
            "11 12 21 22|",
        ),
        (
            r"(\_.\xs.\ys. {10 * bag-size xs + bag-size ys}) oo (Twice, B)",
            "a1 b1 c1",
            "20|1|0",
        ),
        (r"(\_.\xs. {bag-size xs}) O (Once(A))", "a1 a1", "1|0"),
        (
            r"(\here.\(sender, x). if sender = here then {} else {x}) o a'from",
            "a0 a1",
            "|1",
        ),
        (r"A ? (\_. {7; 8})", "a1 b1", "1|7 8"),
        (r"A ?? Output(\_. {7}) ?? B", "b1 b2 a3", "7|2|3"),
        (r"OnLoc(\here. A @ {here} || B @ {})", "a1 b2", "1|"),
    ]);
}

#[test]
fn combinators_that_remember() {
    assert_observations(&[
        ("A until A || Once(B)", "a1 b2 a3 b4", "1|2||"),
        ("Skip(A)", "a1 a2", "|2"),
        ("Prior(Twice)", "a1 b0 a5 b0", "|1 2|1 2|5 6"),
        (
            r"State(zero, add, A, \_.\x.\s. x * s, B)",
            "a2 c0 b3",
            "2|2|6",
        ),
        ("Memory(zero, add, Twice)", "a1 c0", "0|1 2"),
        (
            "State1 zero add A || Memory1 zero add A",
            "a1 a2",
            "0 1|1 3",
        ),
        (
            r"State3 zero add A add B add Null || Memory4 zero add Null add Null add B add A",
            "a1 b2",
            "0 1|1 3",
        ),
    ]);
}

#[test]
fn children_see_the_event_that_spawned_them() {
    assert_observations(&[
        (
            r"A >>= (\n. State(\_. 10 * n, add, A))",
            "a1 a2",
            "11|13 22",
        ),
        (
            r"A >> n >> if n = 0 then Null else Once(B)",
            "a0 a1 a1 b5 b6",
            "|||5 5|",
        ),
        ("Chain 0", "b0 a1 b0 a2", "0|1||2 3"),
    ]);
}

#[test]
fn a_composition_can_take_its_own_previous_values() {
    assert_observations(&[
        (
            r"(\_.\x.\s. {x + s}) o (A, Prior(self) ? (\_. {0}))",
            "a1 b0 a2",
            "1||3",
        ),
        (
            r"(\_.\x.\y.\s. {x - y + s}) o (A, Memory(zero, add, B), Prior(self) ? (\_. {0; 10}))",
            "b1 a3 a4",
            "|2 12|5 15",
        ),
        (
            r"(\_.\s. {s + 1}) o (Prior(self) ? (\_. {0}))",
            "a0 c0",
            "1|2",
        ),
        (r"(\_.\x.\s. {s}) o (A, Prior(self))", "a1", ""),
        (
            r"(\_.\xs.\ss. if bag-null xs then {} else bag-append xs ss) oo (A, Prior(self))",
            "a1 b0 a2",
            "1||1 2",
        ),
        (
            r"Threshold-Combinator (op >) A (\_. {0}) (\x.\_. x) (\_.\x.\s. {x - s})",
            "a3 a2 b9 a7",
            "3|||4",
        ),
    ]);
}

#[test]
fn messages_carry_their_header_destination_and_delay() {
    let text = r"specification s parameter all : Loc Bag parameter h : Tok List
        input go : Unit output plain : Int internal inner : Int internal given, h : Msg output spelt, ``two  words`` : Int
        import bag-union
        main (\here.\_. bag-union {{plain'send here 1; inner''send 5 here 2; given'send here (MSG(``plain``, 3))};
                                   spelt'bcast all 4; plain''broadcast 7 {here} 5}) o go'base";
    let program = link(text, "all : {LOC(x); LOC(x)} h : ``from outside``").unwrap();
    let outputs = step(
        &mut *start(&program, "me", Limits::DEFAULT).unwrap(),
        "you",
        "go",
        &Value::unit(),
    )
    .unwrap();
    let outputs: Vec<_> = outputs
        .iter()
        .map(|output| output.to_value().to_string())
        .collect();
    let expected = [
        r#"[0 @"me" "from outside" "plain" 3]"#,
        r#"[0 @"me" "plain" 1]"#,
        r#"[7 @"me" "plain" 5]"#,
        r#"[5 @"me" "s inner" 2]"#,
        r#"[0 @"x" "two words" 4]"#,
        r#"[0 @"x" "two words" 4]"#,
    ];
    assert_eq!(outputs, expected);
}

#[test]
fn properties_are_read_in_every_spelling() {
    let text = r"input a : Int import no_repeats l_member
        observer Seen n = Memory(\_. [n], \_.\x.\xs. x . xs, a'base) ; ;
        let sane = forall x y : Int. x < y \/ y <= x <=> true ;; assume sane
        invariant i on xs in Seen n == no_repeats ::Int xs ;;
        main P where P = Null
        ordering o1 on xs then ys in (Seen n) = exists x : Int. l_member x ys ::Int /\ not (x = n)
        consistency c on xs and ys in Seen _ == xs = ys
        progress p1 on xs then ys in Seen n with a'base == xs <> ys
        progress p2 on xs then ys in Seen n with v in a'base and condition (s). s = [v] == xs <> ys
        progress p3 on xs then ys in (Seen n) with v in a'base and s => s = [v] == xs <> ys
        memory m on xs then ys in Seen n with v in a'base == l_member v ys ::Int";
    let spec = check(text).unwrap();
    let names: Vec<_> = spec
        .properties()
        .iter()
        .map(|property| property.name.as_str())
        .collect();
    assert_eq!(names, ["i", "o1", "c", "p1", "p2", "p3", "m"]);
    assert_eq!(spec.assumptions().len(), 1);
}
