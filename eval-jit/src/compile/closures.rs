//! Closure conversion, and calls.
//!
//! The functions of a `rec` form a group, and capture the same variables. Constants, globals and
//! static functions are never captured. A group that is only ever called takes its few captures as
//! further arguments, and one that captures nothing has static closures: neither allocates. Any other
//! has one closure, which each of its functions takes as a last argument.

use std::rc::Rc;

use bisim_ir::{Expr, Lambda, Var};
use cranelift_codegen::ir::{Function as Clif, Value};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use super::analysis::Member;
use super::emit::{Callee, Emitter};
use super::expression::{Destination, Target, Translator};
use super::objects::Operand;
use super::unit::{Imports, Unit};
use crate::runtime::helpers;
use crate::runtime::word::{CLOSURE_HEADER, Word, stamp, tag};

/// The most captures that are passed as arguments.
const MOST_LIFTED: usize = 8;

/// A function of the program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FunctionId(usize);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// The captures follow the arguments.
    Lifted,
    /// There are no captures, and each function has a static closure.
    Static,
    /// The captures are in a closure, which has the code of any one function of the group.
    Closure,
}

struct Group {
    form: Form,
    captures: Vec<Var>,
    members: usize,
}

struct Function<'p> {
    symbol: Rc<str>,
    lambda: &'p Lambda,
    group: Rc<Group>,
    wanted: bool,
}

impl Function<'_> {
    fn words(&self) -> usize {
        self.lambda.params.len()
            + match self.group.form {
                Form::Lifted => self.group.captures.len(),
                Form::Static | Form::Closure => 1,
            }
    }

    fn stamp(&self) -> u16 {
        closure_stamp(self.lambda.params.len())
    }
}

/// The stamp of a closure. The verifier keeps arities within a byte.
pub fn closure_stamp(arity: usize) -> u16 {
    stamp(tag::CLOSURE, arity as u8)
}

/// Every function whose definition has been translated.
pub struct Functions<'p> {
    all: Vec<Function<'p>>,
    /// By variable: the function that it names.
    named: Vec<Option<FunctionId>>,
    static_closures: HashMap<Word, FunctionId>,
    /// Those that some code refers to, and whose bodies are yet to be translated.
    wanted: Vec<FunctionId>,
}

impl Functions<'_> {
    pub fn new(variables: usize) -> Self {
        Self {
            all: Vec::new(),
            named: vec![None; variables],
            static_closures: HashMap::new(),
            wanted: Vec::new(),
        }
    }

    /// A function to translate next.
    pub fn next_wanted(&mut self) -> Option<FunctionId> {
        self.wanted.pop()
    }

    /// The symbol of its code.
    pub fn symbol(&self, id: FunctionId) -> &str {
        &self.all[id.0].symbol
    }

    /// Each static closure, with the symbol of its code.
    pub fn into_static_closures(self) -> Vec<(Word, String)> {
        let closures = self.static_closures.iter();
        closures
            .map(|(&word, &id)| (word, self.symbol(id).to_owned()))
            .collect()
    }

    /// The symbol of its code, which is then sure to be translated.
    fn want(&mut self, id: FunctionId) -> Rc<str> {
        let function = &mut self.all[id.0];
        if !std::mem::replace(&mut function.wanted, true) {
            self.wanted.push(id);
        }
        Rc::clone(&function.symbol)
    }

    fn group_named(&self, var: Var) -> Option<&Rc<Group>> {
        self.named[var.index()].map(|id| &self.all[id.0].group)
    }
}

/// The function that is being translated.
pub struct Frame {
    id: FunctionId,
    /// Its last parameter, unless it is lifted.
    closure: Option<Value>,
    /// Where its tail calls to itself go.
    head: Option<Target>,
}

impl<'f, 'p> Translator<'f, 'p> {
    /// Writes a function of the program.
    pub fn function(
        unit: &'f mut Unit<'p>,
        imports: &'f mut Imports,
        clif: &'f mut Clif,
        id: FunctionId,
    ) {
        let function = &unit.functions.all[id.0];
        let (lambda, group) = (function.lambda, Rc::clone(&function.group));
        let (name, words) = (&function.symbol, function.words());
        let (emit, mut words) = Emitter::new(imports, clif, name, CallConv::Tail, words);
        let extras = words.split_off(lambda.params.len());
        let closure = (group.form == Form::Closure).then(|| extras[0]);
        for (index, capture) in group.captures.iter().enumerate() {
            unit.variables[capture.index()] = match closure {
                Some(closure) => Operand::Field(closure, CLOSURE_HEADER + index),
                None => Operand::Word(extras[index]),
            };
        }

        let habits = unit.analysis.habits(lambda);
        let mut this = Self::new(unit, emit);
        if habits.nests {
            this.emit.check_stack();
        }
        let head = habits.loops.then(|| this.target(words.len()));
        if let Some(head) = head {
            let block = this.arrive(head);
            this.emit.jump(block, &words);
            words = this.land(head).expect("the entry goes there");
        }
        // A function without calls does a bounded amount of work, but for its loops, which count.
        if habits.calls {
            this.emit.tick();
        }
        for (param, word) in lambda.params.iter().zip(words) {
            this.unit.variables[param.index()] = Operand::Word(word);
        }
        this.frame = Some(Frame { id, closure, head });
        this.expr(&lambda.body, Destination::Return);
        this.emit.finish();
    }

    /// Defines a group of functions, and gives the closure of the first, if it needs one.
    pub fn define(&mut self, members: &[Member<'p>]) -> Operand {
        let group = Rc::new(self.plan(members));
        let first = FunctionId(self.unit.functions.all.len());
        for &(var, lambda) in members {
            let functions = &mut self.unit.functions;
            let id = FunctionId(functions.all.len());
            let hint = var.map_or("fn", |var| self.unit.program.names.of_var(var));
            let hint = hint.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            functions.all.push(Function {
                symbol: format!("f{}_{hint}", id.0).into(),
                lambda,
                group: Rc::clone(&group),
                wanted: false,
            });
            if let Some(var) = var {
                functions.named[var.index()] = Some(id);
            }
        }

        let shared = (group.form == Form::Closure).then(|| self.closure(first, &group));
        let mut closure = Operand::Static(Word::UNIT);
        for (index, &(var, _)) in members.iter().enumerate().rev() {
            if group.form != Form::Lifted {
                closure =
                    shared.unwrap_or_else(|| self.static_closure(FunctionId(first.0 + index)));
            }
            if let Some(var) = var {
                self.unit.variables[var.index()] = closure;
            }
        }
        closure
    }

    fn plan(&self, members: &[Member<'p>]) -> Group {
        let mut captures = Vec::new();
        for &var in self.unit.analysis.free(members[0].1) {
            match self.unit.functions.group_named(var) {
                Some(group) if group.form == Form::Lifted => captures.extend(&group.captures),
                _ if self.held(var).is_everywhere() => {}
                _ => captures.push(var),
            }
        }
        captures.sort_unstable();
        captures.dedup();
        let escapes = |(var, _): &Member<'_>| var.is_none_or(|var| self.unit.analysis.escapes(var));
        let form = match (members.iter().any(escapes), captures.len()) {
            (false, ..=MOST_LIFTED) => Form::Lifted,
            (true, 0) => Form::Static,
            _ => Form::Closure,
        };
        Group {
            form,
            captures,
            members: members.len(),
        }
    }

    fn code_of(&mut self, id: FunctionId) -> Value {
        let symbol = self.unit.functions.want(id);
        let words = self.unit.functions.all[id.0].words();
        self.emit.address_of(&symbol, words)
    }

    fn closure(&mut self, id: FunctionId, group: &Group) -> Operand {
        let count = Word::count(group.captures.len() as u64);
        let mut fields = vec![Operand::Word(self.code_of(id)), Operand::Static(count)];
        fields.extend(group.captures.iter().map(|&var| self.held(var)));
        self.construct(self.unit.functions.all[id.0].stamp(), &fields)
    }

    fn static_closure(&mut self, id: FunctionId) -> Operand {
        let functions = &mut self.unit.functions;
        functions.want(id);
        let words = vec![Word::count(id.0 as u64), Word::count(0)];
        // SAFETY: loading puts the code in the first word, which until then keeps closures apart.
        let closure = unsafe { self.unit.statics.object(functions.all[id.0].stamp(), words) };
        functions.static_closures.insert(closure, id);
        Operand::Static(closure)
    }

    /// What is at hand for `var`. For a function, that is any closure of its group.
    fn held(&self, var: Var) -> Operand {
        let functions = &self.unit.functions;
        if let (Some(frame), Some(group)) = (&self.frame, functions.group_named(var))
            && let Some(closure) = frame.closure
            && Rc::ptr_eq(group, &functions.all[frame.id.0].group)
        {
            return Operand::Word(closure);
        }
        self.unit.variables[var.index()]
    }

    /// The value of `var`.
    pub fn variable(&mut self, var: Var) -> Operand {
        let held = self.held(var);
        let Some(id) = self.unit.functions.named[var.index()] else {
            return held;
        };
        let Function { group, lambda, .. } = &self.unit.functions.all[id.0];
        if group.form != Form::Closure || group.members == 1 {
            return held;
        }
        let arity = self.emit.word(Word::count(lambda.params.len() as u64));
        let operands = [self.word(held), self.code_of(id), arity];
        Operand::Word(self.emit.helper(helpers::SIBLING, &operands))
    }

    /// Calls `function`. A tail call gives no value.
    pub fn call(
        &mut self,
        function: &'p Expr,
        arguments: &'p [Expr],
        tail: bool,
    ) -> Option<Operand> {
        let stamp = closure_stamp(arguments.len());
        let fits = |this: &Self, id: &FunctionId| this.unit.functions.all[id.0].stamp() == stamp;
        let named = match *function {
            Expr::Var(var) => self.unit.functions.named[var.index()].map(|id| (id, var)),
            _ => None,
        };
        let (known, closure) = match named.filter(|(id, _)| fits(self, id)) {
            Some((id, var)) => (Some(id), self.held(var)),
            None => {
                let closure = self.value(function)?;
                let statics = &self.unit.functions.static_closures;
                let id = closure.as_static().and_then(|word| statics.get(&word));
                (id.copied().filter(|id| fits(self, id)), closure)
            }
        };
        let mut arguments = self.values(arguments)?;

        let Some(id) = known else {
            let reason = format!("expected a function of {} parameters", arguments.len());
            let code = self.project(closure, stamp, 0, &reason);
            let code = self.word(code);
            arguments.push(closure);
            return self.transfer(Callee::Address(code), &arguments, tail);
        };
        let frame = self.frame.as_ref().filter(|frame| tail && frame.id == id);
        if let Some(head) = frame.and_then(|frame| frame.head) {
            self.goto(head, &arguments);
            return None;
        }
        let group = &self.unit.functions.all[id.0].group;
        match group.form {
            Form::Lifted => arguments.extend(group.captures.iter().map(|&var| self.held(var))),
            Form::Static | Form::Closure => arguments.push(closure),
        }
        let symbol = self.unit.functions.want(id);
        self.transfer(Callee::Symbol(&symbol), &arguments, tail)
    }

    fn transfer(
        &mut self,
        callee: Callee<'_>,
        operands: &[Operand],
        tail: bool,
    ) -> Option<Operand> {
        let words = self.words(operands);
        if tail {
            self.emit.tail_call(callee, &words);
            return None;
        }
        Some(Operand::Word(self.emit.call(callee, &words)))
    }
}
