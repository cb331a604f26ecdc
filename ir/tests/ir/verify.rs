use bisim_ir::{Expr, Names, Prim, Program, verify};

fn refusal(forms: &str) -> String {
    format!("(bisim-ir 1) {forms}")
        .parse::<Program>()
        .unwrap_err()
        .cause
}

fn refusal_of(main: impl FnOnce(&mut Names) -> Expr) -> String {
    let mut names = Names::default();
    let main = main(&mut names);
    let program = Program {
        names,
        headers: None,
        typed: false,
        globals: Vec::new(),
        main,
    };
    verify(&program).unwrap_err().to_string()
}

#[test]
fn each_rule_is_enforced() {
    let params: String = (0..129).map(|n| format!("p{n} ")).collect();
    let refusals = [
        refusal("(main (join (k) (inl (jump k)) 1))"),
        refusal("(main (join (k) (fn () (jump k)) 1))"),
        refusal("(main (join (k) (let ((x (jump k))) x) 1))"),
        refusal("(main (join (k x) (jump k) x))"),
        refusal("(main (field 0 2 2 unit))"),
        refusal(&format!("(main (fn ({params}) 1))")),
        refusal(r#"(headers (input "m" (named "T"))) (main 1)"#),
        refusal(r#"(headers (type "T" (named "T"))) (main 1)"#),
        refusal_of(|names| names.var("free").into()),
        refusal_of(|names| {
            let x = names.var("twice");
            Expr::lambda([x], Expr::lambda([x], x.into()))
        }),
        refusal_of(|_| Expr::prim(Prim::Add, [Expr::unit()])),
    ];
    insta::assert_snapshot!(refusals.join("\n"));
}
