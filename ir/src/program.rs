//! A whole program, and the table of its variables.

use std::sync::Arc;

use crate::{Binding, Combinator, Expr, HeaderTable, with_deep_stack};

/// A variable. Each is bound exactly once in its program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(u32);

/// The label of a join. Labels and variables are numbered together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u32);

impl Var {
    /// A dense index, below [`Names::len`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Label {
    /// A dense index, below [`Names::len`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Hands out variables and labels, and remembers a name for each that only people read.
#[derive(Clone, Debug, Default)]
pub struct Names(Vec<Arc<str>>);

impl Names {
    /// A new variable.
    pub fn var(&mut self, hint: impl Into<Arc<str>>) -> Var {
        Var(self.push(hint.into()))
    }

    /// A new label.
    pub fn label(&mut self, hint: impl Into<Arc<str>>) -> Label {
        Label(self.push(hint.into()))
    }

    /// The name that `var` was made with.
    pub fn of_var(&self, var: Var) -> &Arc<str> {
        &self.0[var.index()]
    }

    /// The name that `label` was made with.
    pub fn of_label(&self, label: Label) -> &Arc<str> {
        &self.0[label.index()]
    }

    /// How many variables and labels there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn push(&mut self, hint: Arc<str>) -> u32 {
        let index = u32::try_from(self.0.len()).expect("memory runs out before 2^32 variables");
        self.0.push(hint);
        index
    }
}

/// A linked program: every parameter has its value. It prints as IR text.
pub struct Program {
    /// Every variable and label of the program.
    pub names: Names,
    /// The types of message bodies, if the source language has types.
    pub headers: Option<HeaderTable>,
    /// The front end's promise that no operand has the wrong kind.
    pub typed: bool,
    /// Evaluated in order, at link time.
    pub globals: Vec<Binding>,
    /// The class that each location runs.
    pub main: Expr,
}

impl Program {
    /// Whether `main` is one `machine`, and the program has no other combinator.
    pub fn is_fused(&self) -> bool {
        let Expr::Class(Combinator::Machine, operands) = &self.main else {
            return false;
        };
        let mut pending: Vec<&Expr> = operands.iter().collect();
        for global in &self.globals {
            global.for_each_child(|child| pending.push(child));
        }
        while let Some(expr) = pending.pop() {
            if matches!(expr, Expr::Class(..)) {
                return false;
            }
            expr.for_each_child(|child| pending.push(child));
        }
        true
    }
}

impl Clone for Program {
    fn clone(&self) -> Self {
        with_deep_stack(|| Self {
            names: self.names.clone(),
            headers: self.headers.clone(),
            typed: self.typed,
            globals: self.globals.clone(),
            main: self.main.clone(),
        })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        with_deep_stack(|| {
            self.headers = None;
            self.globals.clear();
            self.main = Expr::unit();
        });
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}
