//! The wording of errors.

use super::{check, link};

fn errors(texts: &[&str]) -> String {
    texts
        .iter()
        .map(|text| check(text).map(drop).expect_err(text).to_string())
        .collect::<Vec<_>>()
        .join("\n\n")
}

#[test]
fn lexical() {
    insta::assert_snapshot!(errors(&[
        "let x = 1 ;; (* open (* inner *)",
        "let x = 1 *) ;;",
        "let x = ``open ;;\nlet y = 2 ;;",
        r"let x = `a\q` ;;",
        "let x = 1 \u{2264} 2 ;;",
        "let x = 1.2.nil ;;",
        "parameter f : Loc->Int",
    ]));
}

#[test]
fn syntactic() {
    insta::assert_snapshot!(errors(&[
        "let x = (1,\r\n  2 ;;",
        "let x = if true then 1 ;;",
        "let x = [1, 2] ;;",
        "let x = -1 ;;",
        r"let f = \x y. x ;;",
        r"let x = map \y. y ;;",
        "let x = case y of inl a => 1 | inr b => 2 ;;",
        "let x = 1 == 2 ;;",
        "let data = 1 ;;",
        "class X = f o Y || Z ;;",
        "class X = State(a, b) ;;",
        "letrec x = 1 ;;",
        "main Null\nlet x = 1 ;;",
        "let x = 1",
    ]));
}

#[test]
fn names() {
    insta::assert_snapshot!(errors(&[
        "let count = 1 ;;\nlet x = cuont ;;\nlet y = cuont + x ;;\nlet z = length [] ;;",
        "let f n = n-1 ;;",
        "let f x = x != 1 ;;",
        "let f n = if n = 0 then 0 else f (n - 1) ;;",
        "input m : Int\nlet f = m'send ;;",
        "variable n : Int\nlet x = n ;;",
        "parameter p : Lok",
        "parameter p : Int Map",
        "parameter p : Int\nparameter p : Tok",
        "input m : Int\noutput m : Int",
        "abstype T = Int with t = abs_T 1 ;;\nlet x = rep_T t ;;",
    ]));
}

#[test]
fn what_has_no_definition_is_refused_where_it_is_used() {
    insta::assert_snapshot!(errors(&[
        "internal m : Int\nlet f = m'sign ;;\nclass X = m'verify ;;",
        "import lenght\nlet x = lenght [] ;;",
        "import type map-sig\nparameter p : map-sig",
        "let f X l = Local(X, l, ``h``) ;;",
    ]));
}

#[test]
fn types() {
    insta::assert_snapshot!(errors(&[
        "let x = 1 + true ;;",
        "let x = if true then [1]\n  else {1} ;;",
        "let f x = x x ;;",
        "let f x = x + 1 ;;\nlet y = f 1 2 ;;",
        "let f (x : 'a) = x + 1 ;;",
        "variable s : Int\nlet f s = !s ;;",
        "let same a b = a = b ;;\nlet x = same fst ;;",
        "let x = true || false ;;",
        "let f [x] = x ;;",
        "input m : 'a List",
        "input m, (``a`` ++ ``b``) : Int",
        "input m : Int\nclass X = (\\_.\\x. x + 1) o m'base ;;",
        "input m : Int\nmain m'base",
        "input m : Int\ninvariant i on x in m'base == x + 1 ;;",
    ]));
}

/// The kinds of mistake that published listings make.
#[test]
fn listings() {
    insta::assert_snapshot!(errors(&[
        "input m : Int * Tok\nlet bump (n, _) total = total + n ;;\nobserver S = Memory(\\loc. 0, bump, m'base) ;;",
        "input m : Int * Tok\nobserver S = (\\(n, _). {n}) o m'base ;;",
        "input m : Int\nclass S = Memory bump (\\loc. 0) m'base ;;",
        "input m : Int\nclass S = State1 (\\loc. 0) (\\loc.\\n.\\s. n) m'base ;;",
        "let x = 1 ;\nlet y = 2 ;",
        "class X = Null\nclass Y = Null",
        "observer X = Null\nobserver Y = X ;;",
        "import poss-maj\nlet f = possmaj ;;",
    ]));
}

#[test]
fn configurations() {
    let text = "parameter Key : Type\nparameter peers : Loc Bag\nparameter leader : Loc\nparameter h : Tok List\n\
                input m, h : Key\nmain Null until m'base @ peers";
    let errors = [
        link("let x = 1 ;;", ""),
        link(text, "peer : {}\nh : ``a``"),
        link(text, "Key : 1\npeers : {}\nh : ``a``"),
        link(text, "Key : TYPE(Int -> Int)\npeers : {}\nh : ``a``"),
        link(text, "Key : TYPE(Integer)\npeers : {}\nh : ``a``"),
        link(
            text,
            "Key : TYPE(Int)\npeers : LOC(a)\nleader : a\nh : ``a``",
        ),
        link(text, "Key : TYPE(Int)\npeers : {}\nh : []"),
    ];
    insta::assert_snapshot!(
        errors
            .map(|result| result.unwrap_err().to_string())
            .join("\n\n")
    );
}
