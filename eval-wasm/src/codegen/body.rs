//! One function while it is being written: its text, its variables and its frame.

use std::collections::HashMap;
use std::fmt::{self, Write};

use bisim_ir::{Binding, Expr, Label, Var};

use super::check::Facts;
use super::flow::{Block, Destination, Target};
use super::{Compiler, Fixed, FunctionId, Unit};
use crate::analysis::{Analysis, Author};
use crate::layout::Pointer;

/// Engines limit a function's locals, and slow down long before that. Further ones go on the heap.
const MAX_LOCALS: u32 = 1000;

/// Marks the next `if` as rarely taken.
pub(super) const RARELY: &str = r#"(@metadata.code.branch_hint "\00")"#;

/// Where a value is. Reading it has no effect, and it prints as the instructions that do so.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Operand {
    Const(u32),
    Local(u32),
    /// At this offset in the function's part of the heap, for want of locals.
    Spilled(u32),
    /// At this offset from the function's closure.
    Captured(u32),
    /// At this address.
    Slot(u32),
}

/// The local that holds the closure, in a function that has one. It comes after the depth.
const CLOSURE_LOCAL: u32 = 1;

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Const(value) => write!(f, "i32.const {}", value.cast_signed()),
            Self::Local(index) => write!(f, "local.get {index}"),
            Self::Spilled(offset) => write!(f, "local.get $spill i32.load offset={offset}"),
            Self::Captured(offset) => {
                write!(f, "local.get {CLOSURE_LOCAL} i32.load offset={offset}")
            }
            Self::Slot(address) => write!(f, "i32.const {address} i32.load"),
        }
    }
}

/// A function being written. Besides its numbered locals it has `$x`, `$y` and `$wide`, which hold
/// nothing from one operation to the next. A branch to `$trap` faults, unless a counter has run out.
pub(super) struct Body<'c, 'p> {
    pub compiler: &'c mut Compiler<'p>,
    pub analysis: &'p Analysis<'p>,
    /// Which function this is. Linking is none.
    pub function: Option<usize>,
    /// Where a tail call of the function itself goes.
    pub restart: Target,
    pub restarts: bool,
    /// Whether it calls a function of the IR, and whether it passes one a depth.
    pub calls: bool,
    pub passes_depth: bool,
    pub facts: Facts,
    pub joins: HashMap<Label, Target>,
    places: HashMap<Var, Operand>,
    code: String,
    counted: bool,
    params: u32,
    locals_in_use: u32,
    most_locals: u32,
    blocks: u32,
}

impl<'c, 'p> Body<'c, 'p> {
    fn new(compiler: &'c mut Compiler<'p>, author: Author, counted: bool, params: u32) -> Self {
        Self {
            analysis: compiler.unit(author).analysis,
            compiler,
            function: None,
            restart: Target {
                block: Block(0),
                params: Vec::new(),
            },
            restarts: false,
            calls: false,
            passes_depth: false,
            facts: Facts::default(),
            joins: HashMap::new(),
            places: HashMap::new(),
            code: String::new(),
            counted,
            params,
            locals_in_use: 0,
            most_locals: 0,
            blocks: 1,
        }
    }

    /// A function that takes only a depth.
    pub fn for_linking(compiler: &'c mut Compiler<'p>) -> Self {
        Self::new(compiler, Author::User, true, 1)
    }

    /// Compiles a function. It takes a depth if it is counted, its closure if it may need one, and
    /// then its arguments.
    pub fn compile(compiler: &'c mut Compiler<'p>, id: FunctionId, name: &str) {
        let unit = compiler.unit(id.author);
        let function = &unit.analysis.functions[id.index];
        let captures = unit.captures[id.index].clone();
        let first = u32::from(function.counted) + u32::from(unit.takes_closure(id.index));
        let params = &function.lambda.params;
        let count = first + params.len() as u32;
        let mut body = Self::new(compiler, id.author, function.counted, count);
        body.function = Some(id.index);
        body.restart.params = (first..count).map(Operand::Local).collect();
        body.places
            .extend(params.iter().copied().zip(body.restart.params.clone()));
        let offsets = (2..).map(|word| Operand::Captured(Pointer::Boxed.word(word)));
        body.places.extend(captures.into_iter().zip(offsets));
        body.places.extend(
            function
                .name
                .map(|own| (own, Operand::Local(CLOSURE_LOCAL))),
        );
        body.flow(&function.lambda.body, Destination::Return);
        body.finish(name);
    }

    pub fn line(&mut self, instructions: fmt::Arguments<'_>) {
        writeln!(self.code, "{instructions}").expect("a string takes any text");
    }

    /// The bytes of text so far.
    pub fn size(&self) -> usize {
        self.code.len()
    }

    pub fn unit(&mut self) -> &mut Unit<'p> {
        self.compiler.unit(self.analysis.author)
    }

    pub fn id(&self, index: usize) -> FunctionId {
        let author = self.analysis.author;
        FunctionId { author, index }
    }

    pub fn new_block(&mut self) -> Block {
        self.blocks += 1;
        Block(self.blocks - 1)
    }

    /// A place for a value, until the enclosing [`Self::with_locals`] ends.
    pub fn new_local(&mut self) -> Operand {
        let index = self.locals_in_use;
        self.locals_in_use += 1;
        self.most_locals = self.most_locals.max(self.locals_in_use);
        let local = match index.checked_sub(MAX_LOCALS) {
            None => Operand::Local(self.params + index),
            Some(excess) => Operand::Spilled(4 * excess),
        };
        self.facts.forget(local);
        local
    }

    /// Runs `write`, and frees the locals that it took.
    pub fn with_locals<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let in_use = self.locals_in_use;
        let result = write(self);
        self.locals_in_use = in_use;
        result
    }

    /// Moves the top of the stack to a place from [`Self::new_local`], or to a parameter.
    pub fn pop_into(&mut self, place: Operand) {
        match place {
            Operand::Local(index) => emit!(self, "local.set {index}"),
            Operand::Spilled(offset) => emit!(
                self,
                "local.set $x local.get $spill local.get $x i32.store offset={offset}"
            ),
            _ => unreachable!("only locals are assigned"),
        }
    }

    /// Moves the top of the stack to a new local.
    pub fn pop(&mut self) -> Operand {
        let local = self.new_local();
        self.pop_into(local);
        local
    }

    pub fn bind(&mut self, var: Var, operand: Operand) {
        match operand {
            Operand::Const(_) | Operand::Slot(_) => {
                self.unit().fixed[var.index()] = Some(Fixed::Operand(operand));
            }
            _ => drop(self.places.insert(var, operand)),
        }
    }

    pub fn variable(&mut self, var: Var) -> Operand {
        match self.unit().fixed[var.index()] {
            Some(Fixed::Operand(operand)) => operand,
            Some(Fixed::Function(index)) => {
                let function = self.id(index);
                Operand::Const(self.compiler.static_closure(function))
            }
            None => self.places[&var],
        }
    }

    /// Evaluates a global. It is static if it can be, and otherwise gets a slot.
    pub fn global(&mut self, global: &'p Binding) {
        self.with_locals(|this| match global {
            Binding::Value(var, expr) if !matches!(expr, Expr::Lambda(_)) => {
                let mut value = this.operand(expr);
                if !matches!(value, Operand::Const(_) | Operand::Slot(_)) {
                    let slot = this.compiler.output.image.slot();
                    emit!(this, "i32.const {slot} {value} i32.store");
                    value = Operand::Slot(slot);
                }
                this.bind(*var, value);
            }
            _ => this.binding(global),
        });
    }

    /// Calls a function of the WAT.
    pub fn helper(&mut self, name: &'static str) {
        self.compiler.helpers.push(name);
        emit!(self, "call ${name}");
    }

    /// Counts one unit of work.
    pub fn tick(&mut self) {
        emit!(
            self,
            "global.get $work i64.const 1 i64.sub local.tee $wide global.set $work \
             local.get $wide i64.const 0 i64.lt_s br_if $trap"
        );
    }

    /// Adds the prologue, which depends on all the rest, and hands the function over.
    pub fn finish(mut self, name: &str) {
        let code = std::mem::take(&mut self.code);
        // A value that needs a slot of 8 bytes takes at least four instructions, or 32 bytes of text.
        let frame = code.len() / 4 + 8 * self.params as usize + 256;
        let depth = if self.counted { " i64" } else { "" };
        let words = " i32".repeat((self.params - u32::from(self.counted)) as usize);
        let locals = " i32".repeat(self.most_locals.min(MAX_LOCALS) as usize);
        emit!(
            self,
            "(func {name} (param{depth}{words}) (result i32) (local{locals})"
        );
        emit!(
            self,
            "(local $x i32) (local $y i32) (local $wide i64) (local $spill i32)"
        );
        emit!(self, "block $trap");
        if self.passes_depth {
            let cost = 1 << 32 | frame.div_ceil(256) as u64;
            emit!(self, "local.get 0 i64.const {cost} i64.sub local.tee 0");
            emit!(
                self,
                "i64.const 0x8000000080000000 i64.and i64.const 0 i64.ne"
            );
            emit!(self, "{RARELY} if local.get 0");
            self.helper("too_deep");
            emit!(self, "unreachable end");
        }
        if let Some(spilled @ 1..) = self.most_locals.checked_sub(MAX_LOCALS) {
            emit!(self, "i32.const {}", 4 * spilled);
            self.helper("allocate");
            emit!(self, "local.set $spill");
        }
        let open = if self.restarts { "loop" } else { "block" };
        let restart = self.restart.block;
        emit!(self, "{open} {restart}");
        if self.calls || self.restarts {
            self.tick();
        }
        emit!(self, "{code}end end unreachable)");
        let output = &mut self.compiler.output;
        output.largest_frame = output.largest_frame.max(frame);
        output.functions.push(self.code);
    }
}

impl Unit<'_> {
    /// Only a static function that is always called by name can do without its closure.
    pub fn takes_closure(&self, function: usize) -> bool {
        let function = &self.analysis.functions[function];
        function.escapes
            || function
                .name
                .is_none_or(|var| self.fixed[var.index()].is_none())
    }
}
