//! The functional core, its types and the library.

use bisim_ir::Limits;

use super::{
    answering, assert_facts, assert_facts_within, check, evaluate, imports, link, refusal,
};

#[test]
fn operators_group_as_documented() {
    assert_facts(
        "infixr 6 minus let minus a b = a - b ;; let infix 8 <+> a b = 10 * a + b ;;",
        r"
        1 + 2 * 3 - 4 - 5 = ~2
        20 / 2 / 5 = 2
        1 + 1 . 3 . [] ++ [4] = [2; 3; 4]
        10 minus 4 minus 3 = 9
        2 * 1 <+> 2 <+> 3 = 246
        true or false & false
        (if true then 1 else 2 + 3) = 1
        !(if true then false else false or true)
        (2 > 1, 2 >= 2, 1 >= 2, 1 <= 1, 1 < 1, 1 <> 2) = (true, true, false, true, false, true)
        (op -) 5 3 = 2
        ~(1 + 2) = 0 - 3 & 0x1F = 31 & 7# = 7
        ",
    );
}

#[test]
fn integers_are_unbounded_and_division_rounds_down() {
    assert_facts(
        "",
        "
        4294967296 * 4294967296 * 4294967296 = 79228162514264337593543950336
        map (\\(a, b). a / b) [(7, 2); (~7, 2); (7, ~2); (~7, ~2)] = [3; ~4; ~4; 3]
        map (\\(a, b). modulus a b) [(7, 3); (~7, 3); (7, ~3); (~7, ~3)] = [1; 2; 1; 2]
        modulus (~7) 3 = 2 & modulus 7 (~3) = 1 & (imax 1 2, imin 1 2) = (2, 1)
        ",
    );
}

#[test]
fn functions_take_their_arguments_in_any_grouping() {
    assert_facts(
        r"let digits a b c = 100 * a + 10 * b + c ;; let one = digits 1 ;; let twelve = one 2 ;;
          let choose first = if first then digits else \a.\b. digits b a ;;
          let both f = (f 1 2 3, f 4 5 6) ;; let mixed f = let g = f 1 in (g 2 3, f 4 5 6) ;;
          let (quotient, _, same) = (7 / 2, (), \x. x) ;; let hide x x = x ;;",
        r"
        (twelve 3, one 4 5, digits 6 7 8) = (123, 145, 678)
        (choose true 1 2 3, choose false 1 2 3) = (123, 213)
        both digits = (123, 456) & both (choose false) = (213, 546) & mixed digits = (123, 456)
        both (\a. if a = 1 then digits 9 else \b.\c. 0) = (923, 0)
        map (\f. f 9) (map (digits 1) [2; 3]) = [129; 139]
        map (\f. f 1 [2]) [op .] = [[1; 2]]
        (same quotient, same true, hide 1 2) = (3, true, 2)
        (let x = 1 in let f y = x + y in let x = 10 in f x) = 11
        ",
    );
}

#[test]
fn a_function_may_have_more_parameters_than_the_ir_allows() {
    let parameters: String = (0..300).map(|n| format!(" x{n}")).collect();
    let arguments: String = (0..300).map(|n| format!(" {n}")).collect();
    let declarations =
        format!("let f{parameters} = (x0, x127, x128, x299) ;; let give g = g{arguments} ;;");
    assert_eq!(evaluate(&declarations, "give f"), "[0 127 128 299]");
}

#[test]
fn recursion_works_in_and_out_of_tail_position() {
    assert_facts(
        r"letrec factorial n = if n = 0 then 1 else n * factorial (n - 1) ;;
          letrec iterate f n x = if n = 0 then x else iterate f (n - 1) (f x n) ;;
          letrec depth n = if n = 0 then 0 else 1 + list_accum imax 0 (map depth (from-upto 0 n)) ;;",
        r"
        factorial 20 = 2432902008176640000 & depth 4 = 4
        iterate (op +) 4 0 = 10
        (letrec down n = if n = 0 then 7 else down (n - 1) in down 3 + down 4) = 14
        (letrec swap n a b = if n = 0 then (a, b) else swap (n - 1) b a in swap 3 1 2) = (2, 1)
        map (\f. f ()) (letrec make n fs = if n = 0 then fs else make (n - 1) ((\_. n) . fs) in make 3 []) = [1; 2; 3]
        (letrec outer i s = if i = 0 then s else letrec inner j s = if j = 0 then outer (i - 1) s else inner (j - 1) (s + 1) in inner i s in outer 4 0) = 10
        ",
    );
}

#[test]
fn case_takes_the_first_arm_that_matches() {
    assert_facts(
        "let describe x = case x of inl 0 => 1 of inl _ => 2 of inr [] => 3 of inr [(true, n)] => n \
         of inr (_ . (_, n) . nil) => 10 * n of _ => 0 ;;",
        "
        map describe [inl 0; inl 5; inr []; inr [(true, 7)]; inr [(false, 7)]; inr [(true, 1); (true, 2)]] = [1; 2; 3; 7; 0; 20]
        (case inr 1 of inr n => n + 1 of inl n => n) = 2
        (case [1] of h . _ => h of [] => 0) = 1
        (case ``a b`` of ``a`` => 1 of ``a b`` => 2 of _ => 3) = 2
        (case (~1, `x`) of (~1, `y`) => 1 of (_, `x`) => 2) = 2
        ",
    );
}

#[test]
fn declared_types_have_their_operations() {
    assert_facts(
        "data 'a Tree = Leaf of Unit | One of 'a | Node of 'a Tree * 'a Tree
         letrec sum t = if is_Leaf t then 0 else if is_One t then get_One t else let (a, b) = get_Node t in sum a + sum b ;;
         data Box = Boxed of Int
         abstype 'a Stack = 'a List with bare = abs_Stack [] and push x s = abs_Stack (x . rep_Stack s) and items s = rep_Stack s ;;
         [map] ages : Tok, Int [set] seen : Int
         let ann : ages'map = ages'add `ann` 1 ages'empty ;;",
        "
        sum (Node (One 2, Node (Leaf (), One 3))) = 5
        map is_Node [Leaf (); One 1; Node (One 1, One 1)] = [false; false; true]
        is_Boxed (Boxed 1) & get_Boxed (Boxed 4) = 4 & One 1 <> One 2
        items (push 1 (push 2 bare)) = [1; 2]
        (ages'find `ann` (ages'add `ann` 2 ann), ages'find `ann` (ages'update `ann` 2 ann)) = (inl 1, inl 2)
        ages'inDom `ann` ann & ages'isEmpty (ages'remove `ann` ann) & eqof ages'eqKey `a` `a`
        seen'member 1 (seen'union (seen'singleton 1) (seen'add 2 seen'empty)) & seen'isEmpty (seen'remove 1 (seen'singleton 1))
        ",
    );
    assert_eq!(
        evaluate("data T = A of Int | B of Int | C of Int", "(A 1, B 2, C 3)"),
        "[(inl 1) (inr (inl 2)) (inr (inr 3))]"
    );
}

#[test]
fn the_library_on_lists() {
    assert_facts(
        "",
        r"
        (length [4; 5], null [], hd [4; 5], tl [4; 5], last [4; 5], tl (tl [4])) = (2, true, 4, [5], 5, [])
        map (\i. select i [4; 5; 6]) [~1; 0; 2] = [4; 4; 6]
        (reverse [1; 2], [1; 2] ++ [], [] ++ [3], from-upto 2 5, from-upto 5 2) = ([2; 1], [1; 2], [3], [2; 3; 4], [])
        filter (\x. x > 1) [3; 1; 2] = [3; 2] & mapfilter (\x. 6 / x) (\x. x > 0) [2; 0; 3] = [3; 2]
        list_accum (op -) 10 [1; 2] = 7 & reduce (op -) 10 [1; 2] = 9
        list_ind [1; 2; 3] [] (\h.\t.\r. (h, t) . r) = [(1, [2; 3]); (2, [3]); (3, [])]
        bl-exists [1; 0] (\x. 1 / x = 1) & !(bl-all [2; 0] (\x. 1 / x = 1)) & bl-all [] (\x. false)
        deq-member int-deq 2 [1; 2] & !(int-list-member 3 [1; 2]) & list-diff (op =) [1; 2; 1; 3] [1] = [2; 3]
        remove-first (\x. x > 1) [1; 2; 3] = [1; 3] & remove-first (\x. x > 5) [1; 2] = [1; 2]
        quicksort-int [3; ~1; 3; 2] = [~1; 2; 3; 3]
        map (\l. poss-maj int-deq l 9) [[]; [1; 1; 1]; [1; 2; 2]; [1; 2; 3]] = [(0, 9); (3, 1); (1, 2); (1, 3)]
        map (\x. insert-combine (int-minus-comparison-inc (\n. n)) (\new.\old. 0) x [2; 4]) [1; 3; 4; 5] = [[1; 2; 4]; [2; 3; 4]; [2; 0]; [2; 4; 5]]
        map (\x. remove-combine (\n. n - x) [2; 4; 4]) [3; 4; 5] = [[2; 4; 4]; [2; 4]; [2; 4; 4]]
        eqof (union-deq ::Int ::(Tok List) int-deq (list-deq atom-deq)) (inr ``a``) (inr ``a``)
        ",
    );
}

#[test]
fn the_library_on_bags_sets_and_maps() {
    assert_facts(
        "let x = hd [2] ;;",
        r"
        {x; 1; x} = {1; 2; 2} & {1; 2} <> {1; 2; 2} & bag-size {x; x} = 2 & bag-null {}
        bag-to-list (cons-bag 2 (bag-append {3; 1} {1})) = [1; 1; 2; 3]
        bag-union {{1}; {1; 2}; {1}} = {1; 1; 1; 2} & bag-map (\n. n / 2) {2; 3} = {1; 1} & bag-filter (\n. n > 1) {1; 2; 2} = {2; 2}
        bag-remove (op =) {1; 2; 1} 1 = {2} & bag-deq-member (op =) 2 {1; 2}
        set-to-list (set-remove 2 (set-of-list [3; 1; 2; 3])) = [1; 3] & set-size (set-add 1 (set-singleton 1)) = 1
        set-union (set-of-list [1; 2]) (set-singleton 3) = set-union (set-singleton 3) (set-of-list [2; 1])
        map-to-list (map-remove 2 (map-of-list [(3, `a`); (2, `b`); (1, `c`); (3, `d`)])) = [(1, `c`); (3, `d`)]
        (map-find 1 map-empty, map-member 1 (map-put 1 () map-empty), map-size (map-put 1 1 map-empty)) = (inr (), true, 1)
        map-get (\n. n) `double` (map-put `double` (\n. 2 * n) map-empty) 4 = 8
        ",
    );
}

#[test]
fn list_functions_use_no_stack() {
    assert_facts_within(
        "let long = from-upto 0 2000 ;; letrec spin n = n = 0 or spin (n - 1) ;;",
        r"
        length (map (\x. x) (filter (\x. true) (mapfilter (\x. x) (\x. true) (long ++ long)))) = 4000
        reduce (\x.\r. x + r) 0 long = list_ind long 0 (\x.\_.\r. if x > r then x + r else r + x)
        (last long, select 1999 long, length (remove-first (\x. x = 1999) long)) = (1999, 1999, 1999)
        last (insert-combine (int-minus-comparison-inc (\n. n)) imax 5000 (remove-combine (\n. n - 1999) long)) = 5000
        reduce (\x.\r. x = 1999 or r) false long & spin 2000
        ",
        Limits {
            depth: 20,
            ..Limits::DEFAULT
        },
    );
}

#[test]
fn a_fault_names_its_place_and_cause() {
    for (expression, fault) in [
        ("1 + hd []", "2:5: `hd` of an empty list"),
        ("map last [[1]; []]", "2:5: `last` of an empty list"),
        ("select 2 [1; 2]", "2:1: `select` past the end of a list"),
        ("outl (inr 1) + 1", "2:1: `outl` of an `inr`"),
        ("outr (inl 1) + 1", "2:1: `outr` of an `inl`"),
        ("1 / 0", "2:3: division by zero"),
        ("modulus 1 0", "2:1: division by zero"),
        ("get_A (B 1)", "2:1: `get_A` of another case"),
        ("case 1 of 0 => 0", "2:1: no arm of this `case` matches"),
        ("let unused = 1 / 0 in 1", "2:16: division by zero"),
        ("let partial = imax (1 / 0) in 1", "2:23: division by zero"),
        (r"(\_. 1) (assert (1 / 0 = 1))", "2:20: division by zero"),
    ] {
        assert_eq!(
            evaluate("data T = A of Int | B of Int", expression),
            format!("fault: test.esh:{fault}")
        );
    }
}

#[test]
fn only_the_definitions_that_main_mentions_are_evaluated() {
    assert_eq!(evaluate("let bad = 1 / 0 ;;", "1"), "1");
    assert!(
        evaluate("let bad = 1 / 0 ;;", "if true then 1 else bad").ends_with("division by zero")
    );
}

#[test]
fn known_functions_are_called_directly_and_loops_are_joins() {
    let declarations = r"let weigh scale total x = total + scale * x ;; let unreached = 0 ;;";
    let program = link(
        &answering(declarations, "list_accum (weigh 2) 0 [1; 2]"),
        "",
    )
    .unwrap();
    insta::assert_snapshot!(program);
}

#[test]
fn types_are_principal() {
    for (definition, ty) in [
        (
            r"let it f g x = f (g x)",
            "('a -> 'b) -> ('c -> 'a) -> 'c -> 'b",
        ),
        (
            r"let it = let same x = x in (same 1, same true)",
            "Int * Bool",
        ),
        (
            r"let it x = case x of inl a => [a] of inr f => f 1",
            "('a + (Int -> 'a List)) -> 'a List",
        ),
        (
            r"variable n : Nat let it n = map-put n",
            "Int -> 'a -> (Int, 'a) Map -> (Int, 'a) Map",
        ),
        (
            r"let it (f : Int + Tok -> Bool) = f",
            "(Int + (Tok -> Bool)) -> Int + (Tok -> Bool)",
        ),
        (
            r"let it X = forall e : Event. X observes 1 @ e => location e = location e",
            "Int Class -> Prop",
        ),
    ] {
        let spec = check(&format!("{} {definition} ;;", imports())).unwrap();
        assert_eq!(
            spec.types().display(spec.definitions().last().unwrap().ty),
            ty
        );
    }
}

#[test]
fn a_function_never_reaches_a_place_that_needs_data() {
    for misuse in [
        "let x = f = f ;;",
        "let same a b = a = b ;; let x = same (1, [f]) ;;",
        "let same (a : 'a) = a <> a ;; let x = same f ;;",
        "let x = {inl f} ;;",
        "let wrap x = let inner y = {(x, y)} in inner 1 ;; let x = wrap f ;;",
        "let x = [f]/~ ;;",
        "let x = set-add f ;;",
        "let x = map-put f 1 ;;",
        "let x = map-put 1 f map-empty = map-empty ;;",
        "let x = deq-member (op =) f ;;",
        "abstype T = Int -> Int with t = abs_T f ;; let x = t = t ;;",
        "data T = A of T List | B of Int -> Int let x = {A []} ;;",
        "data T = A of T Bag | B of Int -> Int",
        "data 'a T = A of 'a let x = {A f} ;;",
        "type 'a Many = 'a Bag parameter p : (Int -> Int) Many",
        "input m : Int * (Int -> Int)",
        "[set] s : Int -> Int",
        r"class X = (\_.\b. {1}) oo (State(\_. f, \_.\_.\s. s, Null)) ;;",
        r"class X = (\_.\_.\_. {1}) o (State(\_. f, \_.\_.\s. s, Null), Prior(self)) ;;",
    ] {
        let text = format!("{} let f x = x + 1 ;; {misuse}", imports());
        assert_eq!(
            refusal(&text),
            "a function has no equality or order",
            "{misuse}"
        );
    }
    assert_eq!(
        refusal("let x = {Null} ;;"),
        "a class has no equality or order"
    );
}

#[test]
fn typographic_characters_and_line_endings_change_nothing() {
    let plain = "(* a\n(* nested *) comment *)\nlet n' = 2 * 3 - 1 ;; let words = (``two-part name``, `one`, \"t\") ;;";
    let typeset = plain
        .replace("``t", "\u{2018}\u{2018}t")
        .replace("``", "\u{2019}\u{2019}")
        .replace("\"t\"", "\u{201c}t\u{201d}")
        .replace('`', "\u{2018}")
        .replace('\'', "\u{2019}")
        .replace('*', "\u{2217}")
        .replace('-', "\u{2212}")
        .replace(' ', "\u{a0}")
        .replace('\n', "\r\n");
    for text in [plain, &typeset] {
        assert_eq!(
            evaluate(text, "(n', words)"),
            r#"[5 ["two-part" "name" unit] "one" "t"]"#
        );
    }
    assert_facts(
        "",
        "\u{201c}a b\u{201c} = ``a b`` & `\u{300} a`\u{300} = ``a`` & `\\065\\ \\\\`` = \"A`\"",
    );
}
