//! A Nuprl process as a `machine`.
//!
//! A process is `inr(axiom)` or `inl(f)`, just as a machine is halted or has a state, so the state is
//! `f`. Only headers differ: Nuprl's are lists of tokens, and the IR's are one token.

use bisim_ir::{Binding, Combinator, Expr, Join, Kind, Names, Prim, Program};

use super::code::Code;

/// The program that runs `start`, a function from a location to a process.
pub(super) fn program(code: Code, start: Expr) -> Program {
    let (mut names, globals) = code.finish();
    let step = step(&mut names);
    let no_snapshot = || Expr::Fault("the state of a Nuprl program is a function".into());
    let save = Expr::lambda([names.var("process")], no_snapshot());
    let load = Expr::lambda([names.var("here"), names.var("payload")], no_snapshot());
    let main = Expr::Class(Combinator::Machine, vec![start, step, save, load]);
    Program {
        names,
        headers: None,
        typed: false,
        globals,
        main,
    }
}

fn fst(pair: impl Into<Expr>) -> Expr {
    Expr::prim(Prim::Fst, [pair.into()])
}

fn snd(pair: impl Into<Expr>) -> Expr {
    Expr::prim(Prim::Snd, [pair.into()])
}

fn pair(first: impl Into<Expr>, second: impl Into<Expr>) -> Expr {
    Expr::prim(Prim::Pair, [first.into(), second.into()])
}

fn step(names: &mut Names) -> Expr {
    let parameters @ [_, process, _, header, body] =
        ["here", "process", "sender", "header", "body"].map(|name| names.var(name));
    let [result, rest, done, output, addressed, message] =
        ["result", "rest", "done", "output", "addressed", "message"].map(|name| names.var(name));
    let label = names.label("convert");

    let joined = pair(Expr::prim(Prim::Unwords, [fst(message)]), snd(message));
    let converted = pair(fst(output), pair(fst(addressed), joined));
    let convert_one = Expr::with_bindings(
        vec![
            Binding::Value(output, fst(rest)),
            Binding::Value(addressed, snd(output)),
            Binding::Value(message, snd(addressed)),
        ],
        Expr::Jump(label, vec![snd(rest), pair(converted, done)]),
    );
    let at_end = Expr::prim(Prim::Is(Kind::Unit), [rest.into()]);
    let convert_all = Expr::Join(Box::new(Join {
        label,
        params: vec![rest, done],
        entry: Expr::Jump(label, vec![snd(result), Expr::unit()]),
        body: Expr::branch(at_end, pair(fst(result), done), convert_one),
    }));

    let input = pair(Expr::prim(Prim::Words, [header.into()]), body);
    let stepped = Binding::Value(result, Expr::call(process.into(), [input]));
    Expr::lambda(parameters, Expr::with_bindings(vec![stepped], convert_all))
}
