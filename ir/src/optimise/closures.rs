//! The fusion that always works: each combinator becomes a call of a library function, which makes a
//! record of closures.

use std::collections::HashMap;

use super::library::Library;
use crate::{Binding, Combinator, Expr, MAX_ARITY, Names, Prim, Program, Shape, Value, Var};

/// Replaces every combinator of `program` by a record of shape `class`, and makes `main` one `machine`.
pub(super) fn fuse(program: &mut Program, class: Shape) {
    let mut fusion = Fusion {
        library: Library::new(class),
        names: &mut program.names,
        shared: HashMap::new(),
    };
    for global in &mut program.globals {
        global.for_each_child_mut(|child| fusion.replace(child));
    }
    if let Expr::Class(Combinator::Machine, operands) = &mut program.main {
        operands
            .iter_mut()
            .for_each(|operand| fusion.replace(operand));
    } else {
        fusion.replace(&mut program.main);
        let class = fusion.names.var("main");
        let operands = vec![
            fusion.forward("start", class, &["l"]),
            fusion.forward(
                "step-main",
                class,
                &["l", "state", "sender", "header", "body"],
            ),
            fusion.forward("save-state", class, &["state"]),
            fusion.forward("load-state", class, &["l", "payload"]),
        ];
        let main = std::mem::replace(
            &mut program.main,
            Expr::Class(Combinator::Machine, operands),
        );
        program.globals.push(Binding::Value(class, main));
    }
    program.globals.splice(..0, fusion.library.globals);
}

struct Fusion<'p> {
    library: Library,
    names: &'p mut Names,
    /// The globals made for a combinator and its number of operands.
    shared: HashMap<(Combinator, usize), Var>,
}

impl Fusion<'_> {
    /// A function that calls one of the library with `class` and its own parameters.
    fn forward(&mut self, name: &str, class: Var, params: &[&str]) -> Expr {
        let params: Vec<Var> = params.iter().map(|&hint| self.names.var(hint)).collect();
        let arguments = [class].into_iter().chain(params.clone()).map(Expr::Var);
        Expr::lambda(params, self.call(name, arguments))
    }

    fn call(&mut self, name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
        Expr::call(self.library.get(name, self.names).into(), arguments)
    }

    /// What it writes is nested no deeper than what it replaces, unless that is too wide for a call.
    fn replace(&mut self, expr: &mut Expr) {
        expr.for_each_child_mut(|child| self.replace(child));
        let Expr::Class(combinator, operands) = expr else {
            return;
        };
        let operands = std::mem::take(operands);
        let count = operands.len();
        *expr = match &*combinator {
            Combinator::Base(header) | Combinator::From(header) => {
                self.shared(combinator, count, |this| {
                    this.call(combinator.name(), [Value::tok(header).into()])
                })
            }
            Combinator::Compose | Combinator::State | Combinator::Memory if count > MAX_ARITY => {
                let vars = self.vars("operand", count);
                let class = self.variadic(combinator, &vars);
                let bindings = vars.into_iter().zip(operands);
                Expr::with_bindings(
                    bindings.map(|(var, e)| Binding::Value(var, e)).collect(),
                    class,
                )
            }
            Combinator::Compose | Combinator::State | Combinator::Memory => {
                let maker = self.shared(combinator, count, |this| {
                    let vars = this.vars("operand", count);
                    let class = this.variadic(combinator, &vars);
                    Expr::lambda(vars, class)
                });
                Expr::call(maker, operands)
            }
            _ => self.call(combinator.name(), operands),
        };
    }

    fn shared(
        &mut self,
        combinator: &Combinator,
        count: usize,
        make: impl FnOnce(&mut Self) -> Expr,
    ) -> Expr {
        let key = (combinator.clone(), count);
        if let Some(&var) = self.shared.get(&key) {
            return var.into();
        }
        let expr = make(self);
        let var = self.names.var(combinator.name());
        self.library.globals.push(Binding::Value(var, expr));
        self.shared.insert(key, var);
        var.into()
    }

    fn vars(&mut self, hint: &str, count: usize) -> Vec<Var> {
        (0..count).map(|_| self.names.var(hint)).collect()
    }

    /// The class for a combinator whose operands the library takes as lists.
    fn variadic(&mut self, combinator: &Combinator, operands: &[Var]) -> Expr {
        let mut bindings = Vec::new();
        let (first, rest) = (operands[0], &operands[1..]);
        let class = if *combinator == Combinator::Compose {
            let arguments = [
                self.spread(first, rest.len()),
                self.reversed_list(rest.iter().rev(), &mut bindings),
            ];
            self.call("compose", arguments)
        } else {
            let arguments = [
                Value::bool(*combinator == Combinator::State).into(),
                first.into(),
                self.reversed_list(rest.iter().step_by(2), &mut bindings),
                self.reversed_list(rest.iter().rev().step_by(2), &mut bindings),
            ];
            self.call("automaton", arguments)
        };
        Expr::with_bindings(bindings, class)
    }

    fn reversed_list<'v>(
        &mut self,
        items: impl Iterator<Item = &'v Var>,
        bindings: &mut Vec<Binding>,
    ) -> Expr {
        items.fold(Expr::unit(), |tail, &item| {
            self.bind(Expr::prim(Prim::Pair, [item.into(), tail]), bindings)
        })
    }

    fn bind(&mut self, expr: Expr, bindings: &mut Vec<Binding>) -> Expr {
        let var = self.names.var("list");
        bindings.push(Binding::Value(var, expr));
        var.into()
    }

    /// A function of a location and a list of `count` values, which calls `function` with them all.
    fn spread(&mut self, function: Var, count: usize) -> Expr {
        let params = [self.names.var("l"), self.names.var("values")];
        if count >= MAX_ARITY {
            return Expr::lambda(
                params,
                Expr::Fault("no function takes that many arguments".into()),
            );
        }
        let mut bindings = Vec::new();
        let mut arguments = vec![params[0].into()];
        let mut rest = Expr::Var(params[1]);
        for position in 0..count {
            if position > 0 {
                rest = self.bind(Expr::prim(Prim::Snd, [rest]), &mut bindings);
            }
            arguments.push(Expr::prim(Prim::Fst, [rest.clone()]));
        }
        Expr::lambda(
            params,
            Expr::with_bindings(bindings, Expr::call(function.into(), arguments)),
        )
    }
}
