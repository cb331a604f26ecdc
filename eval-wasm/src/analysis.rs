//! What the code generator must know of a program before it reaches the place: free variables, which
//! functions escape or may leave a tail call pending, and which joins are loops.

use std::collections::{BTreeSet, HashMap};

use bisim_ir::{Binding, Combinator, Expr, Label, Lambda, Program, Var};

use crate::runtime;

/// Whose code a program is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Author {
    /// The user's. Every operand's kind is checked, and every call counts towards the depth.
    User,
    /// The runtime's. It checks what it must, and may use intrinsics.
    Runtime,
}

/// One lambda of the program.
pub(crate) struct Function<'p> {
    pub lambda: &'p Lambda,
    /// The variable that is bound to it, if any.
    pub name: Option<Var>,
    /// The variables that it takes from outside, but for globals.
    pub free: BTreeSet<Var>,
    /// Whether it may be called through a closure.
    pub escapes: bool,
    /// Whether it may give [`BOUNCE`](crate::layout::BOUNCE).
    pub bounces: bool,
    /// Whether it takes a depth. The runtime's first-order functions need only a little stack.
    pub counted: bool,
    /// Its place in the order in which definitions end.
    rank: usize,
}

/// The facts about one program. Functions are known by their index.
pub(crate) struct Analysis<'p> {
    pub program: &'p Program,
    pub author: Author,
    pub functions: Vec<Function<'p>>,
    by_address: HashMap<*const Lambda, usize>,
    vars: Vec<VarFacts>,
    joins: Vec<JoinFacts>,
    /// The functions around the expression being walked.
    enclosing: Vec<usize>,
    ended: usize,
    /// The step function of each `machine`.
    steps: Vec<&'p Expr>,
    has_from: bool,
}

#[derive(Clone, Copy, Default)]
struct VarFacts {
    /// How many functions enclose its binding. Globals have none.
    level: Option<usize>,
    function: Option<usize>,
    used: bool,
}

#[derive(Clone, Copy, Default)]
struct JoinFacts {
    in_body: bool,
    loops: bool,
}

impl<'p> Analysis<'p> {
    pub fn new(program: &'p Program, author: Author) -> Self {
        let mut analysis = Self {
            program,
            author,
            functions: Vec::new(),
            by_address: HashMap::new(),
            vars: vec![VarFacts::default(); program.names.len()],
            joins: vec![JoinFacts::default(); program.names.len()],
            enclosing: Vec::new(),
            ended: 0,
            steps: Vec::new(),
            has_from: false,
        };
        for global in &program.globals {
            analysis.binding(global, None);
        }
        analysis.expr(&program.main, false);
        analysis
    }

    /// The index of `lambda`.
    pub fn index(&self, lambda: &Lambda) -> usize {
        self.by_address[&std::ptr::from_ref(lambda)]
    }

    /// The function that `var` is bound to, if that is known.
    pub fn function_of(&self, var: Var) -> Option<usize> {
        self.vars[var.index()].function
    }

    pub fn is_used(&self, var: Var) -> bool {
        self.vars[var.index()].used
    }

    /// Whether any process may look at the sender of an event.
    pub fn uses_sender(&self) -> bool {
        let ignores_sender = |step: &&Expr| {
            let function = match step {
                Expr::Lambda(lambda) => Some(self.index(lambda)),
                Expr::Var(var) => self.function_of(*var),
                _ => None,
            };
            let sender = function.and_then(|index| self.functions[index].lambda.params.get(2));
            sender.is_some_and(|&sender| !self.is_used(sender))
        };
        self.has_from || !self.steps.iter().all(ignores_sender)
    }

    /// Whether the body of this join jumps to it.
    pub fn loops(&self, label: Label) -> bool {
        self.joins[label.index()].loops
    }

    /// The intrinsic that `expr` names, if any.
    pub fn intrinsic(&self, expr: &Expr) -> Option<&'p str> {
        let (Author::Runtime, Expr::Var(var)) = (self.author, expr) else {
            return None;
        };
        Some(&**self.program.names.of_var(*var)).filter(|name| name.starts_with('$'))
    }

    /// Whether a tail call could be part of an endless chain. Calls to functions whose definitions
    /// end earlier cannot form one by themselves, so they may always use the stack.
    pub fn may_chain(&self, caller: usize, callee: Option<usize>) -> bool {
        callee.is_none_or(|callee| self.functions[callee].rank > self.functions[caller].rank)
    }

    fn bind(&mut self, vars: &[Var]) {
        for var in vars {
            self.vars[var.index()].level = Some(self.enclosing.len());
        }
    }

    fn binding(&mut self, binding: &'p Binding, level: Option<usize>) {
        let functions = match binding {
            Binding::Value(var, Expr::Lambda(lambda)) => vec![(*var, &**lambda)],
            Binding::Value(var, expr) => {
                self.vars[var.index()].level = level;
                return self.expr(expr, false);
            }
            Binding::Rec(functions) => functions.iter().map(|(var, f)| (*var, f)).collect(),
        };
        let first = self.functions.len();
        for &(var, lambda) in &functions {
            self.vars[var.index()].level = level;
            self.vars[var.index()].function = Some(self.declare(lambda, Some(var)));
        }
        (first..first + functions.len()).for_each(|function| self.define(function));
    }

    fn declare(&mut self, lambda: &'p Lambda, name: Option<Var>) -> usize {
        let in_class = |var| {
            self.author == Author::Runtime && runtime::is_method(self.program.names.of_var(var))
        };
        let escapes = name.is_none_or(in_class);
        self.by_address.insert(lambda, self.functions.len());
        self.functions.push(Function {
            lambda,
            name,
            free: BTreeSet::new(),
            escapes,
            bounces: false,
            counted: escapes || self.author == Author::User,
            rank: usize::MAX,
        });
        self.functions.len() - 1
    }

    fn define(&mut self, index: usize) {
        let lambda = self.functions[index].lambda;
        self.enclosing.push(index);
        self.bind(&lambda.params);
        self.expr(&lambda.body, true);
        self.enclosing.pop();
        self.functions[index].rank = self.ended;
        self.ended += 1;
        if !self.enclosing.is_empty() {
            for var in self.functions[index].free.clone() {
                self.mention(var);
            }
        }
    }

    fn mention(&mut self, var: Var) {
        let facts = &mut self.vars[var.index()];
        facts.used = true;
        if let Some(&current) = self.enclosing.last()
            && facts
                .level
                .is_some_and(|level| level < self.enclosing.len())
        {
            self.functions[current].free.insert(var);
        }
    }

    fn call(&mut self, function: &'p Expr, tail: bool) {
        if self.intrinsic(function).is_some() {
            return;
        }
        let callee = match function {
            Expr::Var(var) => {
                self.mention(*var);
                self.function_of(*var)
            }
            _ => {
                self.expr(function, false);
                None
            }
        };
        let Some(&caller) = self.enclosing.last().filter(|&&f| callee != Some(f)) else {
            return;
        };
        let defined = callee
            .map(|callee| &self.functions[callee])
            .filter(|callee| callee.rank != usize::MAX);
        let (bounces, counted) = defined.map_or((true, true), |f| (f.bounces, f.counted));
        self.functions[caller].bounces |= tail && bounces;
        self.functions[caller].counted |= counted;
    }

    fn expr(&mut self, expr: &'p Expr, tail: bool) {
        match expr {
            Expr::Var(var) => {
                self.mention(*var);
                if let Some(function) = self.function_of(*var) {
                    self.functions[function].escapes = true;
                }
            }
            Expr::Let(bindings, body) => {
                for binding in bindings {
                    self.binding(binding, Some(self.enclosing.len()));
                }
                self.expr(body, tail);
            }
            Expr::Lambda(lambda) => {
                let function = self.declare(lambda, None);
                self.define(function);
            }
            Expr::Call(function, arguments) => {
                self.call(function, tail);
                arguments.iter().for_each(|arg| self.expr(arg, false));
            }
            Expr::If(condition, then, otherwise) => {
                self.expr(condition, false);
                self.expr(then, tail);
                self.expr(otherwise, tail);
            }
            Expr::Case(subject, left, right) => {
                self.expr(subject, false);
                for arm in [left, right] {
                    self.bind(&[arm.var]);
                    self.expr(&arm.body, tail);
                }
            }
            Expr::Join(join) => {
                self.expr(&join.entry, tail);
                self.bind(&join.params);
                self.joins[join.label.index()].in_body = true;
                self.expr(&join.body, tail);
            }
            Expr::Jump(label, arguments) => {
                let join = &mut self.joins[label.index()];
                join.loops |= join.in_body;
                arguments.iter().for_each(|arg| self.expr(arg, false));
            }
            Expr::Class(combinator, operands) => {
                match combinator {
                    Combinator::From(_) => self.has_from = true,
                    Combinator::Machine => self.steps.push(&operands[1]),
                    _ => {}
                }
                operands.iter().for_each(|part| self.expr(part, false));
            }
            Expr::Prim(_, operands) => operands.iter().for_each(|part| self.expr(part, false)),
            Expr::Const(_) | Expr::Fault(_) => {}
        }
    }
}
