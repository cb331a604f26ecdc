//! Inputs that each target accepts, for mutation to start from.

#[path = "../../../../eventml/tests/eventml/prog/notation.rs"]
mod notation;

use bisim_eval_tree::Tree;
use bisim_ir::optimise::optimise;

use super::targets::{self, COMBINATORS, PARAMETERS};

fn files(texts: &[&str]) -> Vec<u8> {
    texts.join("\0").into_bytes()
}

pub fn eventml() -> Vec<Vec<u8>> {
    let including = r"specification whole
        parameter sink : Loc
        include part where client = sink and type T = Int
        abstype Count = Int with start = abs_Count 0 and bump _ _ c = abs_Count (rep_Count c + 1) ;;
        infix 6 plus
        [set] peers : Loc
        variable x : Int
        let plus x y = (x + z where z = y) ;;
        class Counter = State(\_. start, bump, part_main) ;;
        main part_main
        invariant fine on c in Counter == forall x : Int. x plus 0 = x /\ not (exists e : Event. e before e)
        progress grows on c then d in Counter with v in part_main and condition (s). true == 0x1 > 0";
    let part = r#"specification part (* a (* nested *) comment *)
        parameter client : Loc
        parameter T : Type
        internal tick : T * Tok
        main tick'base >> (t, _) >> Output(\_. {tick''send 5 client (t, "a\n")})"#;
    let two_thirds = bisim_protocols::find("two-thirds").unwrap();
    vec![
        files(&COMBINATORS),
        files(&PARAMETERS),
        files(&[include_str!("../specs/library.esh"), COMBINATORS[1]]),
        files(&[including, COMBINATORS[1], part]),
        files(&[two_thirds.spec, two_thirds.config]),
    ]
}

pub fn config() -> Vec<Vec<u8>> {
    let parameters = &PARAMETERS[1][PARAMETERS[1].find("%parameters").unwrap()..];
    let older = format!(
        "%locations\nn1 : localhost 1\nn2 : localhost 2\nand\nsink : localhost 3\n{parameters}%databases\n?"
    );
    vec![PARAMETERS[1].into(), older.into()]
}

pub fn prog() -> Vec<Vec<u8>> {
    let library = notation::library(&[
        "when(c; a; b) == decide(c; .a; .b)",
        r"walk(l; z; h,r.F[h;r]) == (fix(\go.\l.ispair(l; spread(l; h,t.F[h;(go t)]); isaxiom(l; z; bottom()))) l)",
        "send(to; header; body) == pair(pair(0; pair(to; pair(header; body))); axiom())",
    ]);
    let process = r"answer(x.B[x]) == \i.fix(\p.inl(\m.spread(m; h,x.pair(p; send(i; h; B[x])))))";
    let config = "%parameters\nn : 3\nsame : DEQ(Int)\nrank : \\l.if l = LOC(a) then [1] else {}";
    let programs = [
        r"\n.answer(x.walk(x; n; h,r.less(h; 0; minus(r); add(multiply(h; 2); divide(r; n)))))",
        r"\same.\rank.answer(x.callbyvalueall((rank @a); y.when((same x y); inl('yes); atom_eq(x; 'no; y; inr(x)))))",
    ];
    programs
        .map(|main| files(&[&notation::program(main, &[process]), &library, config]))
        .into()
}

pub fn ir() -> Vec<Vec<u8>> {
    let untyped = r#"(bisim-ir 1) ; a comment
        (let start '[(map "k\u{a}" (set 1 2)) (bag -7 @"n1") (inl true)])
        (rec (sum (n) (join (again i total) (jump again n 0)
          (if (le i 0) total (jump again (sub i 1) (add total (mul i 99999999999999999999)))))))
        (main (par (until (base "c") (whole (from "b")))
          (machine (fn (here) (inl (record 1 0 start)))
            (fn (here state sender header body)
              (let ((n (if (is-int body) (call sum body) (fault "no"))))
                (pair (case (map-get (fst (field 1 2 1 state)) header) (x (inr x)) (y (inl (record 1 n start))))
                      (pair (pair 0 (pair sender (pair (unwords (words header)) (mod n 7)))) unit))))
            (fn (state) (field 1 2 0 state))
            (fn (here saved) (record 1 saved start)))))"#;
    let parameters = targets::program(PARAMETERS);
    vec![
        untyped.into(),
        untyped.replace("; a comment", "(typed)").into(),
        targets::program(COMBINATORS).to_string().into(),
        optimise(&parameters).unwrap().to_string().into(),
    ]
}

pub fn trace() -> Vec<Vec<u8>> {
    let lines = [
        r#"{"at":"n1","from":"n2","time":5,"cause":1,"header":"put key","body":[[-4,["é\u00e9\n"]],[{"inl":1},{"inr":"x"}]],"fault":false,"out":[{"to":"n1","delay":7,"header":"got","body":[true,123456789012345678901234567890,[["k",{"inr":null}]],[[1,["n1","n2"]]]]}]}"#,
        r#"{"at":"n1","header":"other","body":[{"tok":"n1"},{"loc":"x"},{"map":[[1,{"bag":[1,1]}]]},{"set":[null]}]}

           {"at":"n2","header":"","body":null,"fault":true}"#,
    ];
    lines.map(Vec::from).into()
}

pub fn snapshot() -> Vec<Vec<u8>> {
    targets::exercise(&mut *targets::executables(&[&Tree])[0].start("n1").unwrap())
}
