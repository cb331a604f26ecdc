//! Large inputs are handled or refused, on an ordinary thread's stack.

use bisim_eventml::limits::{INCLUDE_DEPTH, INTEGER_DIGITS, NESTING, SOURCE_BYTES, TOKENS};
use bisim_eventml::{Includes, Source, Spec};
use bisim_ir::{Limits, Value};

use super::{evaluate, link, refusal, start, step, title};

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (1..=count).map(item).collect()
}

#[test]
fn long_flat_things_do_not_nest() {
    let definitions = numbered(10_000, |n| format!("let x{n} = x{} + 1 ;;\n", n - 1));
    assert_eq!(
        evaluate(&format!("let x0 = 0 ;; {definitions}"), "x10000"),
        "10000"
    );
    let (constants, computed) = ("1;".repeat(20_000), "x;".repeat(20_000));
    let sizes = format!(
        "let x = hd [1] in (length [{constants} 1], length [{computed} x], bag-size {{{computed} x}})"
    );
    assert_eq!(evaluate("", &sizes), "[20001 20001 20001]");
    let chain = format!(
        "input a : Unit output b : Unit class X = (\\l.\\_. {{b'send l ()}}) o a'base ;; main X{}",
        " || X".repeat(9_999)
    );
    let mut process = start(
        &link(&chain, "").unwrap(),
        "here",
        Limits {
            depth: 50,
            ..Limits::DEFAULT
        },
    )
    .unwrap();
    assert_eq!(
        step(&mut *process, "there", "a", &Value::unit())
            .unwrap()
            .len(),
        10_000
    );
}

/// Expressions of the value 1, as what comes before and after a smaller one.
const WRAPPERS: [(&str, &str); 10] = [
    ("(", ")"),
    ("", " * x"),
    ("let y = x in ", ""),
    ("if x = 0 then 0 else ", ""),
    ("case x of 1 => ", ""),
    ("case [x] of [0] => 0 of _ => ", ""),
    ("letrec f n = n in ", ""),
    ("hd [x; x; x; x] * hd [", "; x; x]"),
    (r"(\y. ", ") x"),
    (r"reduce (\y.\r. if y = 0 then r else ", ") 0 [x]"),
];

fn nest((before, after): (&str, &str), depth: usize) -> String {
    format!(
        "let x = hd [1] in {}x{}",
        before.repeat(depth),
        after.repeat(depth)
    )
}

#[test]
fn deep_expressions_run() {
    for wrapper in WRAPPERS {
        assert_eq!(
            evaluate("", &nest(wrapper, NESTING / 5)),
            "1",
            "{wrapper:?}"
        );
    }
    for &wrapper in &WRAPPERS[..5] {
        assert_eq!(
            evaluate("", &nest(wrapper, NESTING - 10)),
            "1",
            "{wrapper:?}"
        );
    }
}

#[test]
fn deeper_expressions_are_refused() {
    let others = [
        ("[", "]"),
        ("~ ", ""),
        ("", " #"),
        ("x . ", ""),
        ("x & ", ""),
        (r"\y. ", ""),
        ("Once(", ")"),
        ("(x, ", ")"),
        ("", " x"),
        ("", " : Int"),
    ];
    for wrapper in WRAPPERS.into_iter().chain(others) {
        let text = format!("let it = {} ;;", nest(wrapper, 3 * NESTING));
        assert_eq!(
            refusal(&text),
            "an expression may nest at most 2000 deep",
            "{wrapper:?}"
        );
    }
}

#[test]
fn long_types_and_patterns_are_refused() {
    for (before, repeated) in [
        ("type T = Int", " List"),
        ("type T = Int", " + Int"),
        ("type T = ", "("),
        ("type T = ", "Int -> "),
        ("let f ", "("),
        ("let f (", "x, "),
    ] {
        assert_eq!(
            refusal(&format!("{before}{}", repeated.repeat(5000))),
            "a type or a pattern may be at most 1000 tokens long"
        );
    }
    assert_eq!(
        refusal(&format!("class X = f o ({}X) ;;", "X, ".repeat(100))),
        "a composition may have at most 100 classes"
    );
}

#[test]
fn exponential_types_are_refused() {
    let doubling = numbered(30, |n| format!("let f{n} x = f{0} (f{0} x) ;;", n - 1));
    assert_eq!(
        refusal(&format!("let f0 x = (x, x) ;; {doubling}")),
        "a type may have at most 10000 parts"
    );
    let squares = numbered(60, |n| format!("type T{n} = T{0} * T{0}\n", n - 1));
    let too_large = "the type of a message may have at most 10000 parts";
    assert_eq!(
        refusal(&format!("type T0 = Int {squares} input m : T60")),
        too_large
    );
    assert_eq!(
        refusal("data 'a T = A of 'a | B of ('a * 'a) T input m : Int T"),
        too_large
    );
    assert_eq!(
        refusal("data T = A of T input m : T"),
        "this type has no values"
    );
}

#[test]
fn sizes_are_bounded() {
    let digits = "9".repeat(INTEGER_DIGITS);
    assert_eq!(evaluate("", &digits), digits);
    assert_eq!(
        refusal(&format!("let x = {digits}9 ;;")),
        "an integer may have at most 10000 digits"
    );
    assert_eq!(
        refusal(&" ".repeat(SOURCE_BYTES + 1)),
        "a specification may be at most 16 MiB long, with all that it includes"
    );
    assert_eq!(
        refusal(&format!("let x = ``{}`` ;;", "a ".repeat(TOKENS))),
        "a file may have at most 2000000 tokens"
    );
}

/// Each file `n` includes the next, this many times, down to a depth.
struct Tower {
    width: usize,
    depth: usize,
}

impl Includes for Tower {
    fn read(&self, includer: &Source, _: &str) -> Result<Source, String> {
        let level = includer.name.parse::<usize>().unwrap() + 1;
        let includes = "include next ".repeat(if level < self.depth { self.width } else { 0 });
        Ok(Source::new(
            level.to_string(),
            format!("{includes} main Null"),
        ))
    }
}

#[test]
fn includes_are_bounded() {
    let check = |width, depth| {
        Spec::check(Source::new("0", "include next"), &Tower { width, depth }).map(drop)
    };
    assert_eq!(check(1, INCLUDE_DEPTH), Ok(()));
    assert_eq!(
        title(check(1, INCLUDE_DEPTH + 1)),
        "includes may nest at most 32 deep"
    );
    assert_eq!(
        title(check(2, 30)),
        "a specification may have at most 256 includes, nested ones counted"
    );
}

#[test]
fn folds_of_folds_compile_to_linear_code() {
    let size = |count| {
        let steps = numbered(count, |n| {
            format!(
                "let f{n} x r = reduce f{0} false [x] or reduce f{0} false [x] or r ;;\n",
                n - 1
            )
        });
        let text = format!(
            "import reduce let f0 x r = x = 0 or r ;; {steps} main if f{count} 0 false then Null else Null"
        );
        link(&text, "").unwrap().names.len()
    };
    assert!(size(400) < 11 * size(40));
}
