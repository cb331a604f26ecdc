//! Translates each form of expression.

use bisim_ir::{self as ir, Prim, Value};

use super::Lowerer;
use super::functions::{Argument, Operand};
use crate::limits::with_stack;
use crate::typed::{Expr, ExprKind, Literal};

/// The most elements that are added to a bag one by one.
const ADDED_ELEMENTS: usize = 32;

/// How many elements of a list or a bag nest in one IR expression.
const NESTED_ELEMENTS: usize = 4;

/// The largest constant that becomes part of another. Each level of nesting copies it again.
const FOLDED_BYTES: usize = 1024;

impl<'c> Lowerer<'c> {
    pub(super) fn value(&mut self, expr: &'c Expr) -> ir::Expr {
        self.function(expr, 1)
    }

    /// An expression that may not be evaluated, with its own bindings inside it.
    pub(super) fn branch(&mut self, expr: &'c Expr) -> ir::Expr {
        self.scope(|lowerer| lowerer.branch_value(expr))
    }

    pub(super) fn evaluate(&mut self, expr: &'c Expr) -> Operand<'c> {
        if !self.has_room(1, expr.span) {
            return ir::Expr::unit().into();
        }
        self.force_tail_at(expr);
        with_stack(|| self.relaying(expr, |lowerer| lowerer.evaluate_kind(expr)))
    }

    fn evaluate_kind(&mut self, expr: &'c Expr) -> Operand<'c> {
        let value = match &expr.kind {
            ExprKind::Local(local) => return self.locals[local].clone(),
            ExprKind::Global(global) => return self.definition(*global),
            ExprKind::Primitive(primitive) => return self.primitive(*primitive, expr.span),
            ExprKind::Lambda(parameters, body) => return self.known_function(parameters, body),
            ExprKind::Apply(function, arguments) => {
                let function = self.evaluate(function);
                return self.apply(function, arguments.iter().map(Argument::Written));
            }
            ExprKind::Let(pattern, value, body) => {
                let value = self.evaluate(value);
                self.bind(pattern, value);
                return self.evaluate(body);
            }
            ExprKind::LetRec(local, function, body) => {
                let (var, lambda, operand) = self.recursive_function(
                    self.local_name(*local),
                    function,
                    |lowerer, itself| {
                        lowerer.locals.insert(*local, itself);
                    },
                );
                self.locals.insert(*local, operand);
                let entry = self.branch(body);
                self.local_function(var, lambda, entry)
            }
            ExprKind::Literal(literal) => constant(literal).into(),
            ExprKind::Pair(first, second) => pair(self.value(first), self.value(second)),
            ExprKind::List(items) => {
                let items = self.values(items);
                self.list(items)
            }
            ExprKind::Bag(items) => {
                let items = self.values(items);
                self.bag(items)
            }
            ExprKind::If(parts) => {
                let [condition, consequent, alternative] = &**parts;
                ir::Expr::branch(
                    self.value(condition),
                    self.branch(consequent),
                    self.branch(alternative),
                )
            }
            ExprKind::Case(subject, arms) => self.case(subject, arms, expr.span),
            ExprKind::Class(combinator, operands) => self.class(*combinator, operands),
            // A program can pass a type or a proposition around, but never look at one.
            ExprKind::TypeArgument
            | ExprKind::Connective(..)
            | ExprKind::Quantified(..)
            | ExprKind::Observes(_) => ir::Expr::unit(),
        };
        value.into()
    }

    fn values(&mut self, items: &'c [Expr]) -> Vec<ir::Expr> {
        items.iter().map(|item| self.value(item)).collect()
    }

    fn list(&mut self, items: Vec<ir::Expr>) -> ir::Expr {
        if let Some(constants) = constants(&items) {
            return Value::list(constants).into();
        }
        self.chain(ir::Expr::unit(), items.into_iter().rev(), |list, item| {
            ir::Expr::prim(Prim::Pair, [item, list])
        })
    }

    /// Adds `items` to `empty` in turn, without nesting deeply.
    fn chain(
        &mut self,
        empty: ir::Expr,
        items: impl Iterator<Item = ir::Expr>,
        add: fn(ir::Expr, ir::Expr) -> ir::Expr,
    ) -> ir::Expr {
        (1..).zip(items).fold(empty, |whole, (position, item)| {
            let is_full = position > 1 && position % NESTED_ELEMENTS == 1;
            add(
                if is_full {
                    self.atom(whole, "items")
                } else {
                    whole
                },
                item,
            )
        })
    }

    pub(super) fn bag(&mut self, items: Vec<ir::Expr>) -> ir::Expr {
        if let Some(constants) = constants(&items) {
            return Value::bag(constants).into();
        }
        if items.len() > ADDED_ELEMENTS {
            return ir::Expr::prim(Prim::BagOfList, [self.list(items)]);
        }
        self.chain(Value::bag([]).into(), items.into_iter(), |bag, item| {
            ir::Expr::prim(Prim::BagAdd, [bag, item])
        })
    }
}

pub(super) fn constant(literal: &Literal) -> Value {
    match literal {
        Literal::Unit => Value::unit(),
        Literal::Bool(value) => Value::bool(*value),
        Literal::Int(value) => Value::big_int(value),
        Literal::Tok(name) => Value::tok(name),
        Literal::Loc(name) => Value::loc(name),
    }
}

/// `item`, if it is a constant that is cheap to copy into a larger one.
fn foldable(item: &ir::Expr) -> Option<&Value> {
    match item {
        ir::Expr::Const(value) if value.bytes().len() <= FOLDED_BYTES => Some(value),
        _ => None,
    }
}

fn constants(items: &[ir::Expr]) -> Option<Vec<Value>> {
    items.iter().map(|item| foldable(item).cloned()).collect()
}

pub(super) fn pair(first: ir::Expr, second: ir::Expr) -> ir::Expr {
    match (foldable(&first), foldable(&second)) {
        (Some(first), Some(second)) => Value::pair(first, second).into(),
        _ => ir::Expr::prim(Prim::Pair, [first, second]),
    }
}
