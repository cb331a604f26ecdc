//! Writes one Cranelift function: blocks, calls, failure, allocation and polling.
//!
//! The pinned register holds the address of the runtime. A function that stops returns
//! [`Word::FAILED`], and so does each of its callers.

use std::collections::BTreeMap;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, ExtFuncData, ExternalName, FuncRef, Function, InsertBuilder,
    InstBuilder, MemFlagsData, SigRef, Signature, UserFuncName, Value,
};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use super::spill;
use super::unit::Imports;
use crate::runtime::helpers::{self, Helper};
use crate::runtime::word::{ADDRESS_SHIFT, WORD, Word, tag};
use crate::runtime::{SLACK, offset};

/// The signature of a function of words. It returns one, unless it preserves all registers.
pub fn signature(convention: CallConv, words: usize) -> Signature {
    let mut signature = Signature::new(convention);
    signature.params = vec![AbiParam::new(I64); words];
    if convention != CallConv::PreserveAll {
        signature.returns.push(AbiParam::new(I64));
    }
    signature
}

/// The symbol of the stub that calls `helper` with all registers preserved.
pub fn stub_symbol(helper: Helper) -> String {
    format!("rarely_{}", helper.name)
}

/// What a call goes to.
#[derive(Clone, Copy)]
pub enum Callee<'a> {
    /// A function of the program.
    Symbol(&'a str),
    /// The address of one.
    Address(Value),
}

/// Objects that have been written beyond the runtime's `next`.
#[derive(Clone, Copy)]
struct Run {
    start: Value,
    /// `start`, where a word has its address.
    shifted: Value,
    bytes: usize,
}

/// A function in the making.
pub struct Emitter<'f> {
    cursor: FuncCursor<'f>,
    imports: &'f mut Imports,
    symbols: HashMap<String, FuncRef>,
    signatures: HashMap<(CallConv, usize), SigRef>,
    /// The blocks that fail: with the number of a reason, or because a callee has.
    failures: BTreeMap<Option<usize>, Block>,
    run: Option<Run>,
    /// A copy of the pinned register, within this block.
    runtime: Option<Value>,
    /// How many bytes are known to be free here.
    pub room: usize,
}

impl<'f> Emitter<'f> {
    /// Starts `function`, and gives its parameters.
    pub fn new(
        imports: &'f mut Imports,
        function: &'f mut Function,
        name: &str,
        convention: CallConv,
        words: usize,
    ) -> (Self, Vec<Value>) {
        function.name = UserFuncName::testcase(name);
        function.signature = signature(convention, words);
        let mut emitter = Self {
            cursor: FuncCursor::new(function),
            imports,
            symbols: HashMap::new(),
            signatures: HashMap::new(),
            failures: BTreeMap::new(),
            run: None,
            runtime: None,
            room: 0,
        };
        let entry = emitter.block(words);
        let params = emitter.switch_to(entry).to_vec();
        (emitter, params)
    }

    /// Ends the function.
    pub fn finish(mut self) {
        for (reason, block) in std::mem::take(&mut self.failures) {
            self.switch_to_cold(block);
            if let Some(reason) = reason {
                let reason = self.int(reason as i64);
                self.set_register(offset::REASON, reason);
            }
            let failed = self.word(Word::FAILED);
            self.ins().return_(&[failed]);
        }
        spill::shorten_lifetimes(self.cursor.func);
    }

    /// Appends an instruction.
    pub fn ins(&mut self) -> InsertBuilder<'_, &mut FuncCursor<'f>> {
        self.cursor.ins()
    }

    /// A new block that takes so many words.
    pub fn block(&mut self, words: usize) -> Block {
        let block = self.cursor.func.dfg.make_block();
        for _ in 0..words {
            self.cursor.func.dfg.append_block_param(block, I64);
        }
        block
    }

    /// Goes on in `block`, and gives its parameters.
    pub fn switch_to(&mut self, block: Block) -> &[Value] {
        self.cursor.func.layout.append_block(block);
        self.cursor.goto_bottom(block);
        self.runtime = None;
        self.cursor.func.dfg.block_params(block)
    }

    /// Goes on in `block`, which is rarely reached.
    pub fn switch_to_cold(&mut self, block: Block) {
        self.switch_to(block);
        self.cursor.func.layout.set_cold(block);
    }

    /// A machine integer.
    pub fn int(&mut self, value: i64) -> Value {
        self.ins().iconst(I64, value)
    }

    /// A constant word.
    pub fn word(&mut self, word: Word) -> Value {
        self.int(word.bits() as i64)
    }

    /// Whether `value` is `word`.
    pub fn is_word(&mut self, value: Value, word: Word) -> Value {
        let word = self.word(word);
        self.ins().icmp(IntCC::Equal, value, word)
    }

    /// Whether the first byte of `word` is `tag`.
    pub fn has_tag(&mut self, word: Value, tag: u8) -> Value {
        let byte = self.ins().ireduce(I8, word);
        self.ins().icmp_imm_u(IntCC::Equal, byte, i64::from(tag))
    }

    /// Whether `word` has the bits of a pointer.
    pub fn is_pointer(&mut self, word: Value) -> Value {
        let bits = self.ins().band_imm_u(word, i64::from(tag::POINTER));
        self.ins()
            .icmp_imm_u(IntCC::Equal, bits, i64::from(tag::POINTER))
    }

    /// The address in `word`.
    pub fn address(&mut self, word: Value) -> Value {
        self.ins().ushr_imm_u(word, i64::from(ADDRESS_SHIFT))
    }

    /// Word `index` from `address`.
    pub fn load(&mut self, address: Value, index: usize) -> Value {
        let offset = (index * WORD) as i32;
        self.ins()
            .load(I64, MemFlagsData::trusted(), address, offset)
    }

    /// Writes word `index` from `address`.
    pub fn store(&mut self, address: Value, index: usize, value: Value) {
        let offset = (index * WORD) as i32;
        self.ins()
            .store(MemFlagsData::trusted(), value, address, offset);
    }

    fn runtime(&mut self) -> Value {
        let cursor = &mut self.cursor;
        *self
            .runtime
            .get_or_insert_with(|| cursor.ins().get_pinned_reg(I64))
    }

    /// Reads the runtime at one of the [`offset`]s.
    pub fn register(&mut self, offset: i32) -> Value {
        let runtime = self.runtime();
        self.load(runtime, offset as usize / WORD)
    }

    /// Writes the runtime at one of the [`offset`]s.
    pub fn set_register(&mut self, offset: i32, value: Value) {
        let runtime = self.runtime();
        self.store(runtime, offset as usize / WORD, value);
    }

    /// Ends the block with a jump.
    pub fn jump(&mut self, block: Block, arguments: &[Value]) {
        self.commit();
        let arguments: Vec<_> = arguments.iter().copied().map(BlockArg::Value).collect();
        self.ins().jump(block, &arguments);
    }

    /// Ends the block with a branch on whether `condition` is not zero.
    pub fn branch(&mut self, condition: Value, yes: Block, no: Block) {
        self.commit();
        self.ins().brif(condition, yes, &[], no, &[]);
    }

    /// Goes to `block` if `condition` is not zero, and otherwise goes on.
    pub fn divert(&mut self, condition: Value, block: Block) {
        let next = self.block(0);
        self.branch(condition, block, next);
        self.switch_to(next);
    }

    /// Goes on if `condition` is not zero, and otherwise goes to `block`.
    pub fn insist(&mut self, condition: Value, block: Block) {
        let next = self.block(0);
        self.branch(condition, next, block);
        self.switch_to(next);
    }

    /// Ends the block by returning `result`.
    pub fn ret(&mut self, result: Value) {
        self.commit();
        self.ins().return_(&[result]);
    }

    fn failure(&mut self, reason: Option<&str>) -> Block {
        let reason = reason.map(|reason| self.imports.reason(reason));
        let dfg = &mut self.cursor.func.dfg;
        let block = self.failures.entry(reason);
        *block.or_insert_with(|| dfg.make_block())
    }

    /// Ends the block with a fault. What a failing evaluation allocated need not be committed.
    pub fn fault(&mut self, reason: &str) {
        let failure = self.failure(Some(reason));
        self.run = None;
        self.jump(failure, &[]);
    }

    /// Faults unless `condition` holds.
    pub fn require(&mut self, condition: Value, reason: &str) {
        let (next, failure) = (self.block(0), self.failure(Some(reason)));
        self.ins().brif(condition, next, &[], failure, &[]);
        self.switch_to(next);
    }

    /// Passes on the failure of a callee.
    fn propagate(&mut self, result: Value) -> Value {
        let (failed, failure) = (self.is_word(result, Word::FAILED), self.failure(None));
        self.divert(failed, failure);
        result
    }

    fn signature(&mut self, convention: CallConv, words: usize) -> SigRef {
        let function = &mut self.cursor.func;
        let entry = self.signatures.entry((convention, words));
        *entry.or_insert_with(|| function.import_signature(signature(convention, words)))
    }

    fn symbol(&mut self, name: &str, convention: CallConv, words: usize) -> FuncRef {
        if let Some(&known) = self.symbols.get(name) {
            return known;
        }
        let signature = self.signature(convention, words);
        let symbol = self.cursor.func.import_function(ExtFuncData {
            name: ExternalName::testcase(name),
            signature,
            // Generated code lies in one arena, but the helpers may be any distance away.
            colocated: convention != self.imports.convention,
            patchable: false,
        });
        self.symbols.insert(name.to_owned(), symbol);
        symbol
    }

    /// The address of a function of the program, which takes so many words.
    pub fn address_of(&mut self, name: &str, words: usize) -> Value {
        let symbol = self.symbol(name, CallConv::Tail, words);
        self.ins().func_addr(I64, symbol)
    }

    /// Calls a function of the program, and gives its result even if that is a failure.
    pub fn call_unchecked(&mut self, callee: Callee<'_>, arguments: &[Value]) -> Value {
        self.commit();
        self.room = 0;
        let call = match callee {
            Callee::Symbol(name) => {
                let symbol = self.symbol(name, CallConv::Tail, arguments.len());
                self.ins().call(symbol, arguments)
            }
            Callee::Address(code) => {
                let signature = self.signature(CallConv::Tail, arguments.len());
                self.ins().call_indirect(signature, code, arguments)
            }
        };
        self.cursor.func.dfg.first_result(call)
    }

    /// Calls a function of the program.
    pub fn call(&mut self, callee: Callee<'_>, arguments: &[Value]) -> Value {
        let result = self.call_unchecked(callee, arguments);
        self.propagate(result)
    }

    /// Ends the block with a call that replaces this frame.
    pub fn tail_call(&mut self, callee: Callee<'_>, arguments: &[Value]) {
        self.commit();
        match callee {
            Callee::Symbol(name) => {
                let symbol = self.symbol(name, CallConv::Tail, arguments.len());
                self.ins().return_call(symbol, arguments)
            }
            Callee::Address(code) => {
                let signature = self.signature(CallConv::Tail, arguments.len());
                self.ins().return_call_indirect(signature, code, arguments)
            }
        };
    }

    /// Calls a helper, and gives its result even if that is a failure. If a helper allocates, it
    /// leaves the whole slack free, so `room` stays true.
    pub fn helper_unchecked(&mut self, helper: Helper, operands: &[Value]) -> Value {
        assert_eq!(operands.len(), helper.operands, "{}", helper.name);
        self.commit();
        self.imports.helpers.insert(helper.name, helper);
        let arguments = [&[self.ins().get_pinned_reg(I64)], operands].concat();
        let symbol = self.symbol(helper.name, self.imports.convention, arguments.len());
        let call = self.ins().call(symbol, &arguments);
        self.cursor.func.dfg.first_result(call)
    }

    /// Calls a helper.
    pub fn helper(&mut self, helper: Helper, operands: &[Value]) -> Value {
        let result = self.helper_unchecked(helper, operands);
        self.propagate(result)
    }

    /// Calls a function that takes its operands from the runtime and leaves its result there. The call
    /// needs no register and preserves them all, so that the code around it is as good as without it.
    pub fn call_preserving(&mut self, name: &str, operands: &[Value]) {
        for (index, &operand) in operands.iter().enumerate() {
            self.set_register(offset::OPERANDS[index], operand);
        }
        let symbol = self.symbol(name, CallConv::PreserveAll, 0);
        self.ins().call(symbol, &[]);
    }

    /// The result of such a call.
    pub fn preserved_result(&mut self) -> Value {
        let result = self.register(offset::RESULT);
        self.propagate(result)
    }

    /// The symbol of the stub that lets `helper` be called in that way.
    pub fn stub(&mut self, helper: Helper) -> String {
        self.imports.stubs.insert(helper.name, helper);
        stub_symbol(helper)
    }

    /// Calls a helper from a cold block.
    pub fn rare_helper(&mut self, helper: Helper, operands: &[Value]) -> Value {
        let stub = self.stub(helper);
        self.call_preserving(&stub, operands);
        let result = self.preserved_result();
        let rest = self.cursor.current_block().expect("a block is open");
        self.cursor.func.layout.set_cold(rest);
        result
    }

    /// Runs `rare` if `condition` is not zero.
    pub fn rarely(&mut self, condition: Value, rare: impl FnOnce(&mut Self)) {
        let (aside, next) = (self.block(0), self.block(0));
        self.branch(condition, aside, next);
        self.switch_to_cold(aside);
        rare(self);
        self.jump(next, &[]);
        self.switch_to(next);
    }

    /// Checks the depth.
    pub fn check_stack(&mut self) {
        let limit = self.register(offset::STACK_LIMIT);
        let pointer = self.ins().get_stack_pointer(I64);
        let deep = self.ins().icmp(IntCC::UnsignedLessThan, pointer, limit);
        self.rarely(deep, |this| _ = this.rare_helper(helpers::DEEPEN, &[]));
    }

    /// Counts one unit of work, and checks both budgets.
    pub fn tick(&mut self) {
        self.commit();
        let limit = self.register(offset::LIMIT);
        let limit = self.ins().iadd_imm_s(limit, -1);
        self.set_register(offset::LIMIT, limit);
        self.poll(limit, 0);
    }

    /// Makes `room` the slack and `extra` bytes.
    fn poll(&mut self, limit: Value, extra: usize) {
        let mut end = self.register(offset::NEXT);
        if extra > 0 {
            end = self.ins().iadd_imm_s(end, extra as i64);
        }
        let passed = self.ins().icmp(IntCC::SignedGreaterThan, end, limit);
        self.rarely(passed, |this| {
            let extra = this.int(extra as i64);
            this.rare_helper(helpers::POLL, &[extra]);
        });
        self.room = SLACK + extra;
    }

    /// Moves the runtime's `next` past the objects written since it was read.
    fn commit(&mut self) {
        if let Some(run) = self.run.take() {
            let next = self.ins().iadd_imm_s(run.start, run.bytes as i64);
            self.set_register(offset::NEXT, next);
        }
    }

    /// Makes room for an object of so many words.
    pub fn reserve(&mut self, words: usize) {
        let bytes = words * WORD;
        if bytes > self.room {
            self.commit();
            let limit = self.register(offset::LIMIT);
            self.poll(limit, bytes.saturating_sub(SLACK));
        }
    }

    /// A new object, for which room has been reserved. Neighbouring objects share one update of `next`.
    pub fn allocate(&mut self, stamp: u16, words: &[Value]) -> Value {
        let bytes = words.len() * WORD;
        self.room = self.room.checked_sub(bytes).expect("room was reserved");
        let mut run = self.run.unwrap_or_else(|| {
            let start = self.register(offset::NEXT);
            let shifted = self.ins().ishl_imm_u(start, i64::from(ADDRESS_SHIFT));
            Run {
                start,
                shifted,
                bytes: 0,
            }
        });
        for (index, &word) in words.iter().enumerate() {
            self.store(run.start, run.bytes / WORD + index, word);
        }
        let low = (run.bytes as i64) << ADDRESS_SHIFT | i64::from(stamp);
        run.bytes += bytes;
        self.run = Some(run);
        self.ins().iadd_imm_s(run.shifted, low)
    }
}
