//! Turns a function that is only ever called in tail position into a loop.

use bisim_ir::{Binding, Expr, Join, Label, Lambda, Var};

use super::Lowerer;
use crate::limits::LOWERED_EXPRESSIONS;

impl Lowerer<'_> {
    /// `letrec function = lambda in entry`.
    pub(super) fn local_function(
        &mut self,
        function: Var,
        mut lambda: Lambda,
        mut entry: Expr,
    ) -> Expr {
        if self.only_tail_calls(function, &mut lambda.body)
            && self.only_tail_calls(function, &mut entry)
        {
            return self.join(function, lambda, entry);
        }
        let binding = self.function_binding(function, lambda);
        self.block.push(binding);
        entry
    }

    /// Binds a function that may call itself. With a loop inside it is not recursive, and can be inlined.
    pub(super) fn function_binding(&mut self, function: Var, mut lambda: Lambda) -> Binding {
        if !self.only_tail_calls(function, &mut lambda.body) {
            return Binding::Rec(vec![(function, lambda)]);
        }
        let hints: Vec<_> = lambda
            .params
            .iter()
            .map(|&param| self.names.of_var(param).clone())
            .collect();
        let params: Vec<_> = hints.into_iter().map(|hint| self.names.var(hint)).collect();
        let entry = Expr::call(function.into(), params.iter().map(|&param| param.into()));
        Binding::Value(
            function,
            Expr::lambda(params, self.join(function, lambda, entry)),
        )
    }

    fn join(
        &mut self,
        function: Var,
        Lambda { params, mut body }: Lambda,
        mut entry: Expr,
    ) -> Expr {
        let label: Label = self.names.label(self.names.of_var(function).clone());
        for call in tail_calls(function, &mut entry)
            .into_iter()
            .chain(tail_calls(function, &mut body))
        {
            if let Expr::Call(_, arguments) = call {
                *call = Expr::Jump(label, std::mem::take(arguments));
            }
        }
        Expr::Join(
            Join {
                label,
                params,
                entry,
                body,
            }
            .into(),
        )
    }

    fn only_tail_calls(&mut self, function: Var, expr: &mut Expr) -> bool {
        if self.size > LOWERED_EXPRESSIONS {
            return false;
        }
        let (mut uses, mut visits, mut pending) = (0, 0, vec![&*expr]);
        while let Some(expr) = pending.pop() {
            uses += usize::from(matches!(expr, Expr::Var(var) if *var == function));
            visits += 1;
            expr.for_each_child(|child| pending.push(child));
        }
        self.count_visits(visits);
        tail_calls(function, expr).len() == uses
    }
}

fn tail_calls(function: Var, expr: &mut Expr) -> Vec<&mut Expr> {
    let (mut calls, mut pending) = (Vec::new(), vec![expr]);
    while let Some(expr) = pending.pop() {
        if matches!(expr, Expr::Call(callee, _) if matches!(**callee, Expr::Var(var) if var == function))
        {
            calls.push(expr);
            continue;
        }
        match expr {
            Expr::Let(_, body) => pending.push(body),
            Expr::If(_, then, otherwise) => pending.extend([&mut **then, otherwise]),
            Expr::Case(_, left, right) => pending.extend([&mut left.body, &mut right.body]),
            Expr::Join(join) => pending.extend([&mut join.entry, &mut join.body]),
            _ => {}
        }
    }
    calls
}
