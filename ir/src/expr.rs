//! Expressions: a small strict functional core, with the process combinators as nodes.

use std::sync::Arc;

use crate::{Combinator, Label, Prim, Value, Var};

/// An expression.
#[derive(Clone, Debug)]
pub enum Expr {
    /// A variable in scope.
    Var(Var),
    /// A constant.
    Const(Value),
    /// Bindings in order, then a body. Long sequences stay flat.
    Let(Vec<Binding>, Box<Expr>),
    /// A function.
    Lambda(Box<Lambda>),
    /// A call with exactly the arguments that the function takes.
    Call(Box<Expr>, Vec<Expr>),
    /// A condition, then the results for true and for false.
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    /// An injection, then the arms for `inl` and for `inr`.
    Case(Box<Expr>, Box<Arm>, Box<Arm>),
    /// A place to jump to.
    Join(Box<Join>),
    /// A jump to an enclosing join, from one of its tail positions.
    Jump(Label, Vec<Expr>),
    /// A primitive and its operands.
    Prim(Prim, Vec<Expr>),
    /// A combinator and its operands.
    Class(Combinator, Vec<Expr>),
    /// A fault, with its reason.
    Fault(Arc<str>),
}

/// One binding of a `let`, or one global.
#[derive(Clone, Debug)]
pub enum Binding {
    /// A value, which does not see its own name.
    Value(Var, Expr),
    /// Functions that see each other.
    Rec(Vec<(Var, Lambda)>),
}

/// A function of a fixed number of parameters.
#[derive(Clone, Debug)]
pub struct Lambda {
    /// The parameters.
    pub params: Vec<Var>,
    /// The result.
    pub body: Expr,
}

/// One side of a `case`.
#[derive(Clone, Debug)]
pub struct Arm {
    /// Bound to the contents of the injection.
    pub var: Var,
    /// The result.
    pub body: Expr,
}

/// A labelled block with parameters: a shared continuation, or a loop.
#[derive(Clone, Debug)]
pub struct Join {
    /// Visible in `entry` and in `body`.
    pub label: Label,
    /// Bound by each jump, and visible in `body`.
    pub params: Vec<Var>,
    /// What is evaluated first.
    pub entry: Expr,
    /// Where jumps go on.
    pub body: Expr,
}

impl Expr {
    /// The constant `unit`, which is also the empty list.
    pub fn unit() -> Self {
        Self::Const(Value::unit())
    }

    /// A primitive applied to operands.
    pub fn prim(prim: Prim, operands: impl IntoIterator<Item = Self>) -> Self {
        Self::Prim(prim, operands.into_iter().collect())
    }

    /// A call.
    pub fn call(function: Self, arguments: impl IntoIterator<Item = Self>) -> Self {
        Self::Call(Box::new(function), arguments.into_iter().collect())
    }

    /// A function.
    pub fn lambda(params: impl IntoIterator<Item = Var>, body: Self) -> Self {
        let params = params.into_iter().collect();
        Self::Lambda(Box::new(Lambda { params, body }))
    }

    /// A conditional.
    pub fn branch(condition: Self, then: Self, otherwise: Self) -> Self {
        Self::If(Box::new(condition), Box::new(then), Box::new(otherwise))
    }

    /// A `case`, with the variable and the result of each side.
    pub fn case(subject: Self, left: (Var, Self), right: (Var, Self)) -> Self {
        let arm = |(var, body)| Box::new(Arm { var, body });
        Self::Case(Box::new(subject), arm(left), arm(right))
    }

    /// `body` under `bindings`, as one `let` even if `body` is a `let` too.
    pub fn with_bindings(mut bindings: Vec<Binding>, body: Self) -> Self {
        match body {
            body if bindings.is_empty() => body,
            Self::Let(inner, body) => {
                bindings.extend(inner);
                Self::Let(bindings, body)
            }
            body => Self::Let(bindings, Box::new(body)),
        }
    }

    /// Visits each direct subexpression, function bodies included, in the order of the text.
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(&'a Self)) {
        match self {
            Self::Var(_) | Self::Const(_) | Self::Fault(_) => {}
            Self::Let(bindings, body) => {
                for binding in bindings {
                    binding.for_each_child(&mut visit);
                }
                visit(body);
            }
            Self::Lambda(lambda) => visit(&lambda.body),
            Self::Call(function, arguments) => {
                visit(function);
                arguments.iter().for_each(visit);
            }
            Self::If(condition, then, otherwise) => {
                visit(condition);
                visit(then);
                visit(otherwise);
            }
            Self::Case(subject, left, right) => {
                visit(subject);
                visit(&left.body);
                visit(&right.body);
            }
            Self::Join(join) => {
                visit(&join.entry);
                visit(&join.body);
            }
            Self::Jump(_, operands) | Self::Prim(_, operands) | Self::Class(_, operands) => {
                operands.iter().for_each(visit);
            }
        }
    }

    /// As [`Self::for_each_child`], to change them.
    pub fn for_each_child_mut(&mut self, mut visit: impl FnMut(&mut Self)) {
        match self {
            Self::Var(_) | Self::Const(_) | Self::Fault(_) => {}
            Self::Let(bindings, body) => {
                for binding in bindings {
                    binding.for_each_child_mut(&mut visit);
                }
                visit(body);
            }
            Self::Lambda(lambda) => visit(&mut lambda.body),
            Self::Call(function, arguments) => {
                visit(function);
                arguments.iter_mut().for_each(visit);
            }
            Self::If(condition, then, otherwise) => {
                visit(condition);
                visit(then);
                visit(otherwise);
            }
            Self::Case(subject, left, right) => {
                visit(subject);
                visit(&mut left.body);
                visit(&mut right.body);
            }
            Self::Join(join) => {
                visit(&mut join.entry);
                visit(&mut join.body);
            }
            Self::Jump(_, operands) | Self::Prim(_, operands) | Self::Class(_, operands) => {
                operands.iter_mut().for_each(visit);
            }
        }
    }
}

impl Binding {
    /// Visits the bound expression, or the body of each bound function.
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(&'a Expr)) {
        match self {
            Self::Value(_, expr) => visit(expr),
            Self::Rec(functions) => functions.iter().for_each(|(_, f)| visit(&f.body)),
        }
    }

    /// As [`Self::for_each_child`], to change them.
    pub fn for_each_child_mut(&mut self, mut visit: impl FnMut(&mut Expr)) {
        match self {
            Self::Value(_, expr) => visit(expr),
            Self::Rec(functions) => functions.iter_mut().for_each(|(_, f)| visit(&mut f.body)),
        }
    }
}

impl From<Var> for Expr {
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

impl From<Value> for Expr {
    fn from(value: Value) -> Self {
        Self::Const(value)
    }
}
