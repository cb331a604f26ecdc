//! Gives each variable and constant of a verified program its place.

use std::collections::HashMap;
use std::iter::once;
use std::mem;

use bisim_ir::{self as ir, CompileError, Expr, Prim, Program, Var, with_deep_stack};

use crate::code::{BodyId, Call, Code, Function, FunctionId, Node, Repeat, Slot};

/// The native stack is checked at each call, and after this many nested operands.
const UNCHECKED_NESTING: u32 = 16;

/// Captures can grow with the square of a program's size, so their total is bounded.
const MAX_CAPTURES: usize = 10_000_000;

type Resolved<T> = Result<T, CompileError>;

pub fn program(program: &Program) -> Resolved<Code> {
    with_deep_stack(|| Resolver::new(program).program(program))
}

/// What is known of the frame and the stack where an expression starts.
#[derive(Clone, Copy)]
struct Position {
    /// The next free slot of the frame.
    slot: Slot,
    /// How many operands lie around the expression in its function: none in a tail position.
    nesting: u32,
}

/// How a function gets at a variable.
#[derive(Clone, Copy)]
enum Access {
    Local(Slot),
    Static(usize),
    Captured(usize),
    /// A function of the same `rec` as the current one.
    Sibling(FunctionId),
}

impl From<Access> for Node {
    fn from(access: Access) -> Self {
        match access {
            Access::Local(slot) => Self::Local(slot),
            Access::Static(index) => Self::Static(index),
            Access::Captured(index) => Self::Captured(index),
            Access::Sibling(id) => Self::Sibling(0, id),
        }
    }
}

/// What a jump needs to know of its join.
#[derive(Clone, Copy)]
struct Target<'a> {
    params: &'a [Var],
    /// Where the join starts. Its parameters take the next slots.
    at: Position,
    body: BodyId,
    /// Whether the jump stands in the body, rather than in the entry.
    repeats: bool,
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
    /// How many uses of variables have been resolved, and that count at each variable's latest use.
    uses: usize,
    last_use: Vec<usize>,
    labels: HashMap<ir::Label, Target<'a>>,
    /// How many slots the current function needs so far.
    frame_size: usize,
    /// The functions around the current expression, outermost first.
    closures: Vec<Closure>,
    captures: usize,
    constants: HashMap<&'a ir::Value, Access>,
    statics: usize,
}

impl<'a> Resolver<'a> {
    fn new(program: &Program) -> Self {
        Self {
            code: Code::default(),
            homes: vec![(0, Access::Static(0)); program.names.len()],
            uses: 0,
            last_use: vec![0; program.names.len()],
            labels: HashMap::new(),
            frame_size: 0,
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
        self.homes[var.index()] = (0, self.new_static());
    }

    fn define_global(
        &mut self,
        body: impl FnOnce(&mut Self, Position) -> Resolved<Node>,
    ) -> Resolved<()> {
        let id = self.declare_function(0);
        self.define_function(id, &[], body)?;
        self.code.globals.push(id);
        Ok(())
    }

    fn new_static(&mut self) -> Access {
        self.statics += 1;
        Access::Static(self.statics - 1)
    }

    fn constant(&mut self, value: &'a ir::Value) -> Access {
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
            self.homes[var.index()] = (self.closures.len(), Access::Local(at.slot));
            at = self.reserve(at);
        }
        at
    }

    /// Takes the next slot, and gives the position after it.
    fn reserve(&mut self, mut at: Position) -> Position {
        at.slot += 1;
        self.frame_size = self.frame_size.max(at.slot);
        at
    }

    /// The access to `var` from here. Each function between its binding and here captures it.
    fn access(&mut self, var: Var) -> Resolved<Access> {
        self.uses += 1;
        self.last_use[var.index()] = self.uses;
        let (level, mut access) = self.homes[var.index()];
        if let Access::Static(_) = access {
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
            access = Access::Captured(closure.sources.len() - 1);
            closure.captured.insert(var, access);
        }
        Ok(access)
    }

    fn expr(&mut self, expr: &'a Expr, at: Position) -> Resolved<Node> {
        Ok(match expr {
            Expr::Var(var) => self.access(*var)?.into(),
            Expr::Const(value) => self.constant(value).into(),
            Expr::Let(bindings, body) => self.let_in(bindings, body, at)?,
            Expr::Lambda(lambda) => self.lambda(lambda)?,
            Expr::Call(function, arguments) => self.call(function, arguments, at)?,
            Expr::If(condition, then, otherwise) => Node::If(Box::new([
                self.operand(condition, at)?,
                self.expr(then, at)?,
                self.expr(otherwise, at)?,
            ])),
            Expr::Case(subject, left, right) => Node::Case(
                at.slot,
                Box::new([
                    self.operand(subject, at)?,
                    self.arm(left, at)?,
                    self.arm(right, at)?,
                ]),
            ),
            Expr::Join(join) => self.join(join, at)?,
            Expr::Jump(label, arguments) => self.jump(self.labels[label], arguments, at)?,
            Expr::Prim(prim, operands) => self.primitive(*prim, operands, at)?,
            Expr::Class(combinator, operands) => {
                Node::Class(Box::new(combinator.clone()), self.operands(operands, at)?)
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

    fn operands(&mut self, exprs: &'a [Expr], at: Position) -> Resolved<Box<[Node]>> {
        exprs.iter().map(|expr| self.operand(expr, at)).collect()
    }

    fn call(&mut self, function: &'a Expr, arguments: &'a [Expr], at: Position) -> Resolved<Node> {
        let mut operands = Vec::with_capacity(1 + arguments.len());
        let mut free = at;
        for operand in once(function).chain(arguments) {
            operands.push(self.operand(operand, free)?);
            free = self.reserve(free);
        }
        // The current function holds the captures of its siblings, so they need not be made.
        let mut sibling = None;
        if let Node::Sibling(slot, id) = operands[0] {
            (operands[0], sibling) = (Node::Local(slot), Some(id));
        }
        let call = Box::new(Call {
            operands: operands.into(),
            first: at.slot,
            sibling,
        });
        Ok(match at.nesting {
            0 => Node::TailCall(call),
            _ => Node::Call(call),
        })
    }

    fn primitive(&mut self, prim: Prim, operands: &'a [Expr], at: Position) -> Resolved<Node> {
        if let Prim::Record(shape) = prim {
            return Ok(Node::Record(shape.tag, self.operands(operands, at)?));
        }
        let mut operand = |expr| self.operand(expr, at);
        Ok(match operands {
            [a] => Node::unary(prim, Box::new(operand(a)?)),
            [a, b] => Node::binary(prim, Box::new([operand(a)?, operand(b)?])),
            [a, b, c] if prim == Prim::MapPut => {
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
        let (params, body) = (&join.params[..], self.declare_body());
        let target = |repeats| Target {
            params,
            at,
            body,
            repeats,
        };
        // The entry leaves the slots of the parameters alone too, so that jumps can fill them.
        let inside = self.bind(params.iter().copied(), at);
        self.labels.insert(join.label, target(true));
        self.code.bodies[body] = self.expr(&join.body, inside)?;
        self.labels.insert(join.label, target(false));
        self.expr(&join.entry, inside)
    }

    /// Each argument goes straight to its parameter, unless a later one still needs the old value.
    /// Then it waits in a free slot.
    fn jump(&mut self, target: Target<'a>, arguments: &'a [Expr], at: Position) -> Resolved<Node> {
        let (mut resolved, mut free) = (Vec::with_capacity(arguments.len()), at);
        for argument in arguments {
            resolved.push((self.operand(argument, free)?, free, self.uses));
            free = self.reserve(free);
        }
        let (mut bindings, mut waiting) = (Vec::new(), Vec::new());
        let params = target.params.iter().zip(target.at.slot..);
        for ((param, slot), (argument, free, uses)) in params.zip(resolved) {
            match argument {
                Node::Local(same) if same == slot => {}
                _ if self.last_use[param.index()] <= uses => bindings.push((slot, argument)),
                _ => {
                    bindings.push((free.slot, argument));
                    waiting.push((slot, Node::Local(free.slot)));
                }
            }
        }
        bindings.append(&mut waiting);
        let (bindings, body) = (bindings.into(), target.body);
        Ok(match target.repeats {
            false => Node::Jump(bindings, body),
            true => Node::Repeat(Box::new(Repeat {
                bindings,
                body,
                live: target.at.slot + target.params.len(),
                nesting: target.at.nesting,
            })),
        })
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
                    resolved.push((at.slot, self.operand(expr, at)?));
                    at = self.bind([*var], at);
                }
                ir::Binding::Rec(group) => {
                    resolved.extend((at.slot..).zip(self.rec(group, at.slot)?));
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

    /// The functions of a `rec`, for the slots from `first` on.
    fn rec(&mut self, group: &'a [(Var, ir::Lambda)], first: Slot) -> Resolved<Vec<Node>> {
        let mut functions = Vec::with_capacity(group.len());
        for (var, lambda) in group {
            let id = self.declare_function(lambda.params.len());
            self.homes[var.index()] = (self.closures.len() + 1, Access::Sibling(id));
            functions.push((id, lambda));
        }
        let captured = self.define_functions(functions.iter().copied())?;
        Ok(match &functions[..] {
            [] => Vec::new(),
            [(only, _)] => vec![Node::Lambda(*only, captured)],
            [(id, _), others @ ..] => {
                let others = others.iter().map(|(id, _)| Node::Sibling(first, *id));
                once(Node::Rec(*id, captured)).chain(others).collect()
            }
        })
    }

    fn declare_body(&mut self) -> BodyId {
        self.code.bodies.push(Node::UNRESOLVED);
        self.code.bodies.len() - 1
    }

    fn declare_function(&mut self, arity: usize) -> FunctionId {
        let (slots, body) = (0, self.declare_body());
        self.code.functions.push(Function { arity, slots, body });
        self.code.functions.len() - 1
    }

    fn define_function(
        &mut self,
        id: FunctionId,
        params: &[Var],
        body: impl FnOnce(&mut Self, Position) -> Resolved<Node>,
    ) -> Resolved<()> {
        let outer_size = mem::replace(&mut self.frame_size, Position::BODY.slot);
        let at = self.bind(params.iter().copied(), Position::BODY);
        let body = body(self, at)?;
        let function = &mut self.code.functions[id];
        function.slots = mem::replace(&mut self.frame_size, outer_size);
        self.code.bodies[function.body] = body;
        Ok(())
    }

    /// Resolves the bodies of functions that share their captures, and gives those.
    fn define_functions(
        &mut self,
        functions: impl IntoIterator<Item = (FunctionId, &'a ir::Lambda)>,
    ) -> Resolved<Box<[Node]>> {
        self.closures.push(Closure::default());
        for (id, lambda) in functions {
            self.define_function(id, &lambda.params, |r, at| r.expr(&lambda.body, at))?;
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
    const UNRESOLVED: Self = Self::Local(0);

    fn unary(prim: Prim, a: Box<Self>) -> Self {
        match prim {
            Prim::Fst => Self::Fst(a),
            Prim::Snd => Self::Snd(a),
            Prim::Field(shape, index) => Self::Field(shape, index, a),
            Prim::Is(kind) => Self::Is(kind, a),
            _ => Self::Unary(prim, a),
        }
    }

    fn binary(prim: Prim, operands: Box<[Self; 2]>) -> Self {
        match prim {
            Prim::Eq => Self::Eq(operands),
            Prim::Lt => Self::Lt(operands),
            Prim::Le => Self::Le(operands),
            Prim::Add => Self::Add(operands),
            Prim::Sub => Self::Sub(operands),
            Prim::Pair => Self::Pair(operands),
            _ => Self::Binary(prim, operands),
        }
    }
}
