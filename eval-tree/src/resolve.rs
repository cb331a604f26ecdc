//! Gives each variable and constant of a verified program its place.

use std::collections::HashMap;
use std::iter::once;

use bisim_ir::{self as ir, CompileError, Expr, Prim, Program, Var, with_deep_stack};

use crate::code::{Binding, Code, Function, FunctionId, Node, Place};

/// The native stack is checked at each call, and after this many nested operands.
const UNCHECKED_NESTING: u32 = 16;

/// Captures can grow with the square of a program's size, so their total is bounded.
const MAX_CAPTURES: usize = 10_000_000;

type Resolved<T> = Result<T, CompileError>;

pub fn program(program: &Program) -> Resolved<Code> {
    with_deep_stack(|| Resolver::new(program).program(program))
}

/// What is known of the stacks where an expression starts.
#[derive(Clone, Copy)]
struct Position {
    /// The next free slot of the frame.
    slot: u32,
    /// How many operands lie around the expression in its function: none in a tail position.
    nesting: u32,
}

/// How a function gets at a variable.
#[derive(Clone, Copy)]
enum Access {
    At(Place),
    Sibling(FunctionId),
}

impl From<Access> for Node {
    fn from(access: Access) -> Self {
        match access {
            Access::At(place) => Self::Read(place),
            Access::Sibling(id) => Self::Sibling(id),
        }
    }
}

/// What a function, or all the functions of a `rec`, take from the function around them.
#[derive(Default)]
struct Closure {
    sources: Vec<Node>,
    captured: HashMap<Var, Access>,
}

struct Resolver<'a> {
    code: Code,
    /// For each variable: how many functions lie around its binding, and the access there.
    homes: Vec<(usize, Access)>,
    /// For each label: its join, and the slot of its first parameter.
    labels: Vec<(u32, u32)>,
    /// The functions around the current expression, outermost first.
    closures: Vec<Closure>,
    captures: usize,
    constants: HashMap<&'a ir::Value, Place>,
    statics: u32,
}

impl<'a> Resolver<'a> {
    fn new(program: &Program) -> Self {
        Self {
            code: Code::default(),
            homes: vec![(0, Access::At(Place::Static(0))); program.names.len()],
            labels: vec![(0, 0); program.names.len()],
            closures: Vec::new(),
            captures: 0,
            constants: HashMap::new(),
            statics: 0,
        }
    }

    fn program(mut self, program: &'a Program) -> Resolved<Code> {
        for global in &program.globals {
            match global {
                ir::Binding::Value(var, _) => self.declare_global(*var),
                ir::Binding::Rec(group) => group.iter().for_each(|f| self.declare_global(f.0)),
            }
        }
        // `main` is the last global.
        self.statics += 1;
        for global in &program.globals {
            match global {
                ir::Binding::Value(_, expr) => self.define_global(|r, at| r.expr(expr, at))?,
                ir::Binding::Rec(group) => {
                    for (_, lambda) in group {
                        self.define_global(|r, _| r.lambda(lambda))?;
                    }
                }
            }
        }
        self.define_global(|r, at| r.expr(&program.main, at))?;
        Ok(self.code)
    }

    fn declare_global(&mut self, var: Var) {
        self.homes[var.index()] = (0, Access::At(self.new_static()));
    }

    fn define_global(
        &mut self,
        body: impl FnOnce(&mut Self, Position) -> Resolved<Node>,
    ) -> Resolved<()> {
        let id = self.declare_function(0);
        self.code.functions[id as usize].body = body(self, Position::BODY)?;
        self.code.globals.push(id);
        Ok(())
    }

    fn new_static(&mut self) -> Place {
        self.statics += 1;
        Place::Static(self.statics - 1)
    }

    fn constant(&mut self, value: &'a ir::Value) -> Place {
        if let Some(&place) = self.constants.get(value) {
            return place;
        }
        let place = self.new_static();
        self.code.constants.push(value.clone());
        self.constants.insert(value, place);
        place
    }

    /// Puts `vars` in the next slots, and gives the position after them.
    fn bind(&mut self, vars: impl IntoIterator<Item = Var>, mut at: Position) -> Position {
        for var in vars {
            self.homes[var.index()] = (self.closures.len(), Access::At(Place::Local(at.slot)));
            at.slot += 1;
        }
        at
    }

    /// The access to `var` from here. Each function between its binding and here captures it.
    fn access(&mut self, var: Var) -> Resolved<Access> {
        let (level, mut access) = self.homes[var.index()];
        if let Access::At(Place::Static(_)) = access {
            return Ok(access);
        }
        let mut between = &mut self.closures[level..];
        if let Some(holder) = between.iter().rposition(|c| c.captured.contains_key(&var)) {
            access = between[holder].captured[&var];
            between = &mut between[holder + 1..];
        }
        self.captures += between.len();
        if self.captures > MAX_CAPTURES {
            return Err(CompileError::Backend(format!(
                "the program's functions capture more than {MAX_CAPTURES} variables in all"
            )));
        }
        for closure in between {
            closure.sources.push(access.into());
            access = Access::At(Place::Captured(closure.sources.len() as u32 - 1));
            closure.captured.insert(var, access);
        }
        Ok(access)
    }

    fn expr(&mut self, expr: &'a Expr, at: Position) -> Resolved<Node> {
        Ok(match expr {
            Expr::Var(var) => self.access(*var)?.into(),
            Expr::Const(value) => Node::Read(self.constant(value)),
            Expr::Let(bindings, body) => self.let_in(bindings, body, at)?,
            Expr::Lambda(lambda) => self.lambda(lambda)?,
            Expr::Call(function, arguments) => {
                let operands = self.pushed(once(&**function).chain(arguments), at)?;
                match at.nesting {
                    0 => Node::TailCall(operands),
                    _ => Node::Call(operands),
                }
            }
            Expr::If(condition, then, otherwise) => Node::If(Box::new([
                self.operand(condition, at)?,
                self.expr(then, at)?,
                self.expr(otherwise, at)?,
            ])),
            Expr::Case(subject, left, right) => Node::Case(Box::new([
                self.operand(subject, at)?,
                self.arm(left, at)?,
                self.arm(right, at)?,
            ])),
            Expr::Join(join) => self.join(join, at)?,
            Expr::Jump(label, arguments) => {
                let (join, slot) = self.labels[label.index()];
                let arguments = self.pushed(arguments, at)?;
                Node::Jump {
                    join,
                    slot,
                    arguments,
                }
            }
            Expr::Prim(prim, operands) => self.primitive(*prim, operands, at)?,
            Expr::Class(combinator, operands) => {
                Node::Class(Box::new(combinator.clone()), self.pushed(operands, at)?)
            }
            Expr::Fault(reason) => Node::Fault(reason.clone()),
        })
    }

    /// An expression whose value is needed, so that it is not in a tail position.
    fn operand(&mut self, expr: &'a Expr, mut at: Position) -> Resolved<Node> {
        at.nesting += 1;
        let node = self.expr(expr, at)?;
        Ok(match at.nesting % UNCHECKED_NESTING {
            0 => Node::Deep(Box::new(node)),
            _ => node,
        })
    }

    /// Operands whose values wait on the stack while the later ones are evaluated.
    fn pushed(
        &mut self,
        operands: impl IntoIterator<Item = &'a Expr>,
        at: Position,
    ) -> Resolved<Box<[Node]>> {
        let operands = operands.into_iter().zip(at.slot..);
        operands
            .map(|(operand, slot)| self.operand(operand, Position { slot, ..at }))
            .collect()
    }

    fn primitive(&mut self, prim: Prim, operands: &'a [Expr], at: Position) -> Resolved<Node> {
        if let Prim::Record(shape) = prim {
            return Ok(Node::Record(shape.tag, self.pushed(operands, at)?));
        }
        let mut operand = |expr| self.operand(expr, at);
        Ok(match (prim, operands) {
            (_, [a]) => Node::Unary(prim, Box::new(operand(a)?)),
            (_, [a, b]) => Node::Binary(prim, Box::new([operand(a)?, operand(b)?])),
            (Prim::MapPut, [a, b, c]) => {
                Node::MapPut(Box::new([operand(a)?, operand(b)?, operand(c)?]))
            }
            _ => unreachable!("the verifier counts operands"),
        })
    }

    fn arm(&mut self, arm: &'a ir::Arm, at: Position) -> Resolved<Node> {
        let at = self.bind([arm.var], at);
        self.expr(&arm.body, at)
    }

    fn join(&mut self, join: &'a ir::Join, at: Position) -> Resolved<Node> {
        let index = self.code.joins.len();
        self.code.joins.push(Node::UNRESOLVED);
        self.labels[join.label.index()] = (index as u32, at.slot);
        let inside = self.bind(join.params.iter().copied(), at);
        self.code.joins[index] = self.expr(&join.body, inside)?;
        self.expr(&join.entry, at)
    }

    fn let_in(
        &mut self,
        bindings: &'a [ir::Binding],
        body: &'a Expr,
        mut at: Position,
    ) -> Resolved<Node> {
        let mut resolved = Vec::with_capacity(bindings.len());
        for binding in bindings {
            match binding {
                ir::Binding::Value(var, expr) => {
                    resolved.push(Binding::Value(self.operand(expr, at)?));
                    at = self.bind([*var], at);
                }
                ir::Binding::Rec(group) => {
                    resolved.push(self.rec(group)?);
                    at = self.bind(group.iter().map(|(var, _)| *var), at);
                }
            }
        }
        Ok(Node::Let(resolved.into(), Box::new(self.expr(body, at)?)))
    }

    fn lambda(&mut self, lambda: &'a ir::Lambda) -> Resolved<Node> {
        let id = self.declare_function(lambda.params.len());
        Ok(Node::Lambda(id, self.define_functions([(id, lambda)])?))
    }

    fn rec(&mut self, group: &'a [(Var, ir::Lambda)]) -> Resolved<Binding> {
        let mut functions = Vec::with_capacity(group.len());
        for (var, lambda) in group {
            let id = self.declare_function(lambda.params.len());
            self.homes[var.index()] = (self.closures.len() + 1, Access::Sibling(id));
            functions.push((id, lambda));
        }
        let ids = functions.iter().map(|(id, _)| *id).collect();
        Ok(Binding::Rec(ids, self.define_functions(functions)?))
    }

    fn declare_function(&mut self, arity: usize) -> FunctionId {
        let body = Node::UNRESOLVED;
        self.code.functions.push(Function { arity, body });
        self.code.functions.len() as FunctionId - 1
    }

    /// Resolves the bodies of functions that share their captures, and gives those.
    fn define_functions(
        &mut self,
        functions: impl IntoIterator<Item = (FunctionId, &'a ir::Lambda)>,
    ) -> Resolved<Box<[Node]>> {
        self.closures.push(Closure::default());
        for (id, lambda) in functions {
            let at = self.bind(lambda.params.iter().copied(), Position::BODY);
            self.code.functions[id as usize].body = self.expr(&lambda.body, at)?;
        }
        let closure = self.closures.pop().expect("it was pushed above");
        Ok(closure.sources.into())
    }
}

impl Position {
    /// The start of a function, whose frame holds the function itself in slot 0.
    const BODY: Self = Self {
        slot: 1,
        nesting: 0,
    };
}

impl Node {
    /// Stands for a body while that is being resolved.
    const UNRESOLVED: Self = Self::Read(Place::Local(0));
}
