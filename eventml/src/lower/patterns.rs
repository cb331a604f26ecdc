//! Translates patterns and `case`.

use bisim_ir::{self as ir, Kind, Prim, Value, Var};

use super::Lowerer;
use super::expressions::constant;
use super::functions::Operand;
use crate::source::Span;
use crate::typed::{Expr, Pattern, PatternKind};

impl<'c> Lowerer<'c> {
    /// A variable for the value that `pattern` takes apart.
    pub(super) fn var_for(&mut self, pattern: &Pattern) -> Var {
        let hint = self.hint(pattern);
        self.names.var(hint)
    }

    fn hint(&self, pattern: &Pattern) -> &'c str {
        match pattern.kind {
            PatternKind::Bind(local) => self.local_name(local),
            PatternKind::Wildcard => "unused",
            _ => "parts",
        }
    }

    /// Evaluates `value`, which matches `pattern`, and binds those of its names that are used.
    pub(super) fn bind(&mut self, pattern: &Pattern, value: Operand<'c>) {
        let value = self.share(value, self.hint(pattern));
        match &pattern.kind {
            PatternKind::Bind(local) => drop(self.locals.insert(*local, value)),
            PatternKind::Wildcard | PatternKind::Literal(_) | PatternKind::Nil => {}
            PatternKind::Pair(first, second) | PatternKind::Cons(first, second) => {
                let whole = self.reify(value, 1);
                for (part, prim) in [(first, Prim::Fst), (second, Prim::Snd)] {
                    if self.is_used(part) {
                        self.bind(part, ir::Expr::prim(prim, [whole.clone()]).into());
                    }
                }
            }
            PatternKind::Inl(inner) | PatternKind::Inr(inner) => {
                if self.is_used(inner) {
                    let (whole, is_left) = (
                        self.reify(value, 1),
                        matches!(pattern.kind, PatternKind::Inl(_)),
                    );
                    let mismatch = ir::Expr::Fault("a tested pattern does not match".into());
                    let contents = self.on_side(whole, is_left, |_, contents| contents, mismatch);
                    self.bind(inner, contents.into());
                }
            }
        }
    }

    fn is_used(&self, pattern: &Pattern) -> bool {
        pattern
            .locals()
            .any(|local| self.demands.contains_key(&local))
    }

    /// `matched` of the contents of `injection` if it is on the given side, and else `otherwise`.
    pub(super) fn on_side(
        &mut self,
        injection: ir::Expr,
        is_left: bool,
        matched: impl FnOnce(&mut Self, ir::Expr) -> ir::Expr,
        otherwise: ir::Expr,
    ) -> ir::Expr {
        let [contents, other] = ["contents", "unused"].map(|hint| self.names.var(hint));
        let matched = (
            contents,
            self.scope(|lowerer| matched(lowerer, contents.into())),
        );
        match is_left {
            true => ir::Expr::case(injection, matched, (other, otherwise)),
            false => ir::Expr::case(injection, (other, otherwise), matched),
        }
    }

    pub(super) fn case(
        &mut self,
        subject: &'c Expr,
        arms: &'c [(Pattern, Expr)],
        span: Span,
    ) -> ir::Expr {
        let subject = self.value(subject);
        let mut is_exhaustive = false;
        if let [first, second] = arms {
            for (a, b) in [(first, second), (second, first)] {
                match (&a.0.kind, &b.0.kind) {
                    (PatternKind::Inl(left), PatternKind::Inr(right))
                        if left.is_total() && right.is_total() =>
                    {
                        let [left, right] = [(left, &a.1), (right, &b.1)].map(|(pattern, body)| {
                            let contents = self.var_for(pattern);
                            (contents, self.arm(pattern, contents.into(), body))
                        });
                        return ir::Expr::case(subject, left, right);
                    }
                    (PatternKind::Nil, PatternKind::Cons(head, tail)) => {
                        is_exhaustive |= head.is_total() && tail.is_total()
                    }
                    _ => {}
                }
            }
        }
        let subject = self.atom(subject, "subject");
        let mut result =
            (!is_exhaustive).then(|| self.fault(span, "no arm of this `case` matches"));
        for (pattern, body) in arms.iter().rev() {
            let body = self.arm(pattern, subject.clone(), body);
            result = Some(match result {
                Some(later) if !pattern.is_total() => {
                    ir::Expr::branch(self.test(pattern, subject.clone()), body, later)
                }
                _ => body,
            });
        }
        result.expect("a `case` has an arm")
    }

    fn arm(&mut self, pattern: &Pattern, matched: ir::Expr, body: &'c Expr) -> ir::Expr {
        self.scope(|lowerer| {
            lowerer.bind(pattern, matched.into());
            lowerer.branch_value(body)
        })
    }

    /// Whether `value` matches `pattern`.
    fn test(&mut self, pattern: &Pattern, value: ir::Expr) -> ir::Expr {
        let is = |kind, value| ir::Expr::prim(Prim::Is(kind), [value]);
        let no = || ir::Expr::from(Value::bool(false));
        match &pattern.kind {
            PatternKind::Wildcard | PatternKind::Bind(_) => Value::bool(true).into(),
            PatternKind::Literal(literal) => {
                ir::Expr::prim(Prim::Eq, [value, constant(literal).into()])
            }
            PatternKind::Nil => is(Kind::Unit, value),
            PatternKind::Inl(inner) | PatternKind::Inr(inner) => {
                let is_left = matches!(pattern.kind, PatternKind::Inl(_));
                self.on_side(
                    value,
                    is_left,
                    |lowerer, contents| lowerer.test(inner, contents),
                    no(),
                )
            }
            PatternKind::Pair(first, second) | PatternKind::Cons(first, second) => {
                self.scope(|lowerer| {
                    let value = lowerer.atom(value, "parts");
                    let mut tests = Vec::new();
                    if matches!(pattern.kind, PatternKind::Cons(..)) {
                        tests.push(is(Kind::Pair, value.clone()));
                    }
                    for (part, prim) in [(first, Prim::Fst), (second, Prim::Snd)] {
                        if !part.is_total() {
                            tests.push(lowerer.test(part, ir::Expr::prim(prim, [value.clone()])));
                        }
                    }
                    let all = tests
                        .into_iter()
                        .rev()
                        .reduce(|rest, test| ir::Expr::branch(test, rest, no()));
                    all.unwrap_or(Value::bool(true).into())
                })
            }
        }
    }
}
