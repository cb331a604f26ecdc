//! One pass over a program, which finds what translation must know in advance.

use std::ptr;

use bisim_ir::{Binding, Expr, Label, Lambda, Prim, Program, Shape, Var};
use hashbrown::HashMap;

use crate::runtime::{Interned, for_each_name};

/// What the body of a function does, apart from the functions that it makes.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    /// It calls a function.
    pub calls: bool,
    /// It makes a call that is not a tail call.
    pub nests: bool,
    /// It calls itself in tail position.
    pub loops: bool,
}

/// The findings.
pub struct Analysis {
    /// By variable: it is used other than in a call that fits the function that it names.
    escapes: Vec<bool>,
    /// By label: its join jumps back to itself.
    loops: Vec<bool>,
    habits: HashMap<*const Lambda, Habits>,
    /// By the first function of each group: the local variables that the group uses from outside.
    free: HashMap<*const Lambda, Vec<Var>>,
    /// The number of each record shape.
    pub shapes: HashMap<Shape, usize>,
}

impl Analysis {
    /// Analyses `program`, and adds the names in its constants to `names`.
    pub fn of(program: &Program, names: &mut Interned) -> Self {
        let count = program.names.len();
        let mut walk = Walk {
            found: Self {
                escapes: vec![false; count],
                loops: vec![false; count],
                habits: HashMap::new(),
                free: HashMap::new(),
                shapes: HashMap::new(),
            },
            names,
            level: vec![GLOBAL; count],
            arity: vec![None; count],
            inside: vec![false; count],
            uses: vec![Vec::new()],
            function: None,
            habits: Habits::default(),
        };
        for global in &program.globals {
            walk.binding(global, GLOBAL);
        }
        walk.expr(&program.main, false);
        walk.found
    }

    /// Whether the function that `var` names is needed as a value.
    pub fn escapes(&self, var: Var) -> bool {
        self.escapes[var.index()]
    }

    /// Whether the join is a loop.
    pub fn is_loop(&self, label: Label) -> bool {
        self.loops[label.index()]
    }

    /// What `lambda` does.
    pub fn habits(&self, lambda: &Lambda) -> Habits {
        self.habits[&ptr::from_ref(lambda)]
    }

    /// The free variables, but for globals, of the group that starts with `first`.
    pub fn free(&self, first: &Lambda) -> &[Var] {
        &self.free[&ptr::from_ref(first)]
    }
}

/// A function, and the variable that names it, if any.
pub type Member<'p> = (Option<Var>, &'p Lambda);

/// The functions that `binding` defines together, or else the value that it binds.
pub fn members(binding: &Binding) -> Result<Vec<Member<'_>>, (Var, &Expr)> {
    match binding {
        Binding::Value(var, Expr::Lambda(lambda)) => Ok(vec![(Some(*var), lambda)]),
        Binding::Value(var, expr) => Err((*var, expr)),
        Binding::Rec(functions) => Ok(functions.iter().map(|(v, f)| (Some(*v), f)).collect()),
    }
}

/// The level of a global, which is never captured.
const GLOBAL: usize = usize::MAX;

struct Walk<'a> {
    found: Analysis,
    names: &'a mut Interned,
    /// By variable: how many functions enclose its binding.
    level: Vec<usize>,
    /// By variable: the parameters of the function that it names.
    arity: Vec<Option<usize>>,
    /// By label: the walk is in the body of its join.
    inside: Vec<bool>,
    /// For each enclosing group, the outer variables that it has used so far, with repeats.
    uses: Vec<Vec<Var>>,
    function: Option<Var>,
    habits: Habits,
}

impl Walk<'_> {
    fn here(&self) -> usize {
        self.uses.len() - 1
    }

    fn bind(&mut self, vars: &[Var]) {
        for var in vars {
            self.level[var.index()] = self.here();
        }
    }

    fn mention(&mut self, var: Var) {
        let here = self.here();
        if self.level[var.index()] < here {
            self.uses[here].push(var);
        }
    }

    fn binding(&mut self, binding: &Binding, level: usize) {
        match members(binding) {
            Ok(members) => self.group(&members, level),
            Err((var, expr)) => {
                self.expr(expr, false);
                self.level[var.index()] = level;
            }
        }
    }

    fn group(&mut self, members: &[Member<'_>], level: usize) {
        self.uses.push(Vec::new());
        let vars = || members.iter().filter_map(|&(var, f)| Some((var?, f)));
        // Within their group, the functions reach each other without being captured.
        for (var, lambda) in vars() {
            self.level[var.index()] = level.max(self.here());
            self.arity[var.index()] = Some(lambda.params.len());
        }
        let outer = (self.function, self.habits);
        for &(var, lambda) in members {
            (self.function, self.habits) = (var, Habits::default());
            self.bind(&lambda.params);
            self.expr(&lambda.body, true);
            self.found.habits.insert(lambda, self.habits);
        }
        (self.function, self.habits) = outer;
        vars().for_each(|(var, _)| self.level[var.index()] = level);

        let mut free = self.uses.pop().unwrap_or_default();
        free.sort_unstable();
        free.dedup();
        free.iter().for_each(|&var| self.mention(var));
        self.found.free.insert(members[0].1, free);
    }

    fn operands(&mut self, operands: &[Expr]) {
        operands.iter().for_each(|each| self.expr(each, false));
    }

    fn expr(&mut self, expr: &Expr, tail: bool) {
        match expr {
            Expr::Var(var) => {
                self.mention(*var);
                self.found.escapes[var.index()] = true;
            }
            Expr::Const(value) => for_each_name(value.bytes(), |name| self.names.insert(name)),
            Expr::Let(bindings, body) => {
                for binding in bindings {
                    self.binding(binding, self.here());
                }
                self.expr(body, tail);
            }
            Expr::Lambda(lambda) => self.group(&[(None, lambda)], self.here()),
            Expr::Call(function, arguments) => {
                self.habits.calls = true;
                self.habits.nests |= !tail;
                match **function {
                    Expr::Var(var) if self.arity[var.index()] == Some(arguments.len()) => {
                        self.mention(var);
                        self.habits.loops |= tail && self.function == Some(var);
                    }
                    _ => self.expr(function, false),
                }
                self.operands(arguments);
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
                self.inside[join.label.index()] = true;
                self.bind(&join.params);
                self.expr(&join.body, tail);
            }
            Expr::Jump(label, arguments) => {
                self.found.loops[label.index()] |= self.inside[label.index()];
                self.operands(arguments);
            }
            Expr::Prim(prim, operands) => {
                if let Prim::Record(shape) | Prim::Field(shape, _) | Prim::IsRecord(shape) = *prim {
                    let number = self.found.shapes.len();
                    self.found.shapes.entry(shape).or_insert(number);
                }
                self.operands(operands);
            }
            Expr::Class(_, operands) => self.operands(operands),
            Expr::Fault(_) => {}
        }
    }
}
