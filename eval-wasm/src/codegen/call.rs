//! Calls. WebAssembly 2.0 has no tail call, so one is a loop if a function calls itself, and otherwise a
//! plain call while the stack is shallow. Past that it is left pending, and the nearest caller that
//! needs the value makes it: a trampoline that bounces only now and then.

use bisim_ir::Expr;

use super::body::{Body, Operand, RARELY};
use super::check::Fact;
use crate::layout::{BOUNCE, Pointer, UNIT};
use crate::runtime::ASSEMBLY;

/// A call whose operands have been evaluated and checked.
struct Call {
    callee: Callee,
    /// The closure, if the callee takes it, and the arguments.
    words: Vec<Operand>,
}

#[derive(Clone, Copy)]
enum Callee {
    Known(usize),
    Closure(Operand),
}

impl Callee {
    fn known(self) -> Option<usize> {
        match self {
            Self::Known(index) => Some(index),
            Self::Closure(_) => None,
        }
    }
}

impl<'p> Body<'_, 'p> {
    /// Evaluates a call onto the stack.
    pub fn call(&mut self, function: &'p Expr, arguments: &'p [Expr]) {
        if let Some(name) = self.analysis.intrinsic(function) {
            return self.intrinsic(name, arguments);
        }
        let Some(call) = self.prepare(function, arguments) else {
            return;
        };
        self.invoke(&call, "");
        let known = call.callee.known();
        if known.is_none_or(|index| self.analysis.functions[index].bounces) {
            emit!(
                self,
                "local.tee $x i32.const {BOUNCE} i32.eq {RARELY} if local.get $x local.get 0"
            );
            self.helper("settle");
            emit!(self, "local.set $x end local.get $x");
        }
    }

    /// Evaluates a call as the function's result.
    pub fn tail_call(&mut self, function: &'p Expr, arguments: &'p [Expr]) {
        let caller = self.function.expect("linking has no tail position");
        if self.known(function) == Some(caller) && arguments.len() == self.restart.params.len() {
            self.restarts = true;
            return self.jump(&self.restart.clone(), arguments);
        }
        let Some(call) = self.prepare(function, arguments) else {
            return;
        };
        if self.analysis.may_chain(caller, call.callee.known()) {
            emit!(
                self,
                "local.get 0 i32.wrap_i64 global.get $tail_floor i32.le_u {RARELY} if"
            );
            self.push_all(&call.words);
            self.push_table_index(call.callee);
            self.compiler.trampoline(call.words.len());
            emit!(self, "call $defer.{} return end", call.words.len());
        }
        // The callee takes this function's place in the count of calls, though not on the stack.
        self.invoke(&call, "i64.const 0x100000000 i64.add");
        emit!(self, "return");
    }

    fn known(&self, function: &Expr) -> Option<usize> {
        match function {
            Expr::Var(var) => self.analysis.function_of(*var),
            _ => None,
        }
    }

    /// Gives nothing if the call is bound to fault, and has then written the fault.
    fn prepare(&mut self, function: &'p Expr, arguments: &'p [Expr]) -> Option<Call> {
        let Some(index) = self.known(function) else {
            let closure = self.operand(function);
            let words = [vec![closure], self.operands(arguments)].concat();
            self.check(closure, Fact::Closure);
            let callee = Callee::Closure(closure);
            return Some(Call { callee, words });
        };
        let closure = self.unit().takes_closure(index);
        let mut words = Vec::from_iter(closure.then(|| self.operand(function)));
        words.extend(self.operands(arguments));
        if arguments.len() != self.analysis.functions[index].lambda.params.len() {
            emit!(self, "unreachable");
            return None;
        }
        let callee = Callee::Known(index);
        Some(Call { callee, words })
    }

    fn invoke(&mut self, call: &Call, adjust_depth: &str) {
        self.calls = true;
        let known = call.callee.known();
        if known.is_none_or(|index| self.analysis.functions[index].counted) {
            self.passes_depth = true;
            emit!(self, "local.get 0 {adjust_depth}");
        }
        self.push_all(&call.words);
        match known {
            Some(index) => {
                let name = self.compiler.refer_to(self.id(index));
                emit!(self, "call {name}");
            }
            None => {
                // The engine's check of the signature is the check of the number of arguments.
                self.push_table_index(call.callee);
                let words = " i32".repeat(call.words.len());
                emit!(self, "call_indirect (param i64{words}) (result i32)");
            }
        }
    }

    fn push_all(&mut self, words: &[Operand]) {
        for word in words {
            emit!(self, "{word}");
        }
    }

    fn push_table_index(&mut self, callee: Callee) {
        match callee {
            Callee::Known(index) => {
                let index = self.compiler.code_word(self.id(index)) >> 1;
                emit!(self, "i32.const {index}");
            }
            Callee::Closure(closure) => {
                let offset = Pointer::Boxed.word(1);
                emit!(
                    self,
                    "{closure} i32.load offset={offset} i32.const 1 i32.shr_u"
                );
            }
        }
    }

    /// Intrinsics work on bare words, and check nothing.
    fn intrinsic(&mut self, name: &str, arguments: &'p [Expr]) {
        let first = arguments
            .first()
            .and_then(|first| self.analysis.intrinsic(first));
        let named = usize::from(name == "$set" || first == Some("$depth"));
        let words = self.operands(&arguments[named..]);
        if first == Some("$depth") {
            self.passes_depth = true;
            emit!(self, "local.get 0");
        }
        self.push_all(&words);
        match (name, first) {
            ("$set", Some(global)) => emit!(self, "global.set {global} i32.const {UNIT}"),
            ("$same", _) => emit!(self, "i32.eq"),
            ("$less", _) => emit!(self, "i32.lt_s"),
            ("$plus", _) => emit!(self, "i32.add"),
            ("$minus", _) => emit!(self, "i32.sub"),
            ("$first", _) => emit!(self, "i32.add i32.load offset={}", Pointer::Boxed.word(0)),
            ("$second", _) => emit!(self, "i32.add i32.load offset={}", Pointer::Boxed.word(1)),
            _ => {
                let helper = ASSEMBLY.functions.get_key_value(&name[1..]);
                self.helper(helper.expect("the library calls only what the WAT has").0);
            }
        }
    }
}
