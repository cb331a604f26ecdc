//! The small functions that lie between Rust and the program's code.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Function, InstBuilder, Value};
use cranelift_codegen::isa::CallConv;

use super::emit::{Callee, Emitter, stub_symbol};
use super::unit::Imports;
use crate::runtime::helpers::{self, Helper};
use crate::runtime::offset;
use crate::runtime::word::{Word, tag};

/// The numbers of parameters of the functions that Rust calls.
pub const ENTRY_ARITIES: [usize; 4] = [0, 1, 2, 5];

/// Calls `code` with the arguments and the closure, on behalf of the runtime.
pub type Entry = unsafe extern "C" fn(
    runtime: *mut crate::runtime::Runtime,
    code: usize,
    closure: Word,
    arguments: *const Word,
) -> Word;

/// The symbol of the [`Entry`] for so many arguments.
pub fn entry_symbol(arity: usize) -> String {
    format!("enter_{arity}")
}

/// Writes an [`Entry`], and gives its symbol.
pub fn entry(imports: &mut Imports, function: &mut Function, arity: usize) -> String {
    let name = entry_symbol(arity);
    entry_with(imports, function, &name, |emit, row, _| {
        (0..arity).map(|index| emit.load(row, index)).collect()
    });
    name
}

/// Ends a block of an [`Entry`] by returning a result.
pub type Leave<'a> = &'a dyn Fn(&mut Emitter<'_>, Value);

/// Writes an [`Entry`] whose `arguments` are made from the address that it is given.
pub fn entry_with(
    imports: &mut Imports,
    function: &mut Function,
    name: &str,
    arguments: impl FnOnce(&mut Emitter<'_>, Value, Leave<'_>) -> Vec<Value>,
) {
    let convention = imports.convention;
    let (mut emit, params) = Emitter::new(imports, function, name, convention, 4);
    let [runtime, code, closure, row] = params[..] else {
        unreachable!("it was given four parameters")
    };
    // Rust expects the pinned register back, and Cranelift does not save it.
    let saved = emit.ins().get_pinned_reg(I64);
    emit.ins().set_pinned_reg(runtime);
    let leave = |emit: &mut Emitter<'_>, result| {
        emit.ins().set_pinned_reg(saved);
        emit.ret(result);
    };
    let frame = emit.ins().get_frame_pointer(I64);
    emit.set_register(offset::ENTRY_FRAME, frame);
    let mut arguments = arguments(&mut emit, row, &leave);
    arguments.push(closure);
    let result = emit.call_unchecked(Callee::Address(code), &arguments);
    leave(&mut emit, result);
}

/// Writes the stub that calls `helper` with all registers preserved, and gives its symbol.
pub fn stub(imports: &mut Imports, function: &mut Function, helper: Helper) -> String {
    let name = stub_symbol(helper);
    let (mut emit, _) = Emitter::new(imports, function, &name, CallConv::PreserveAll, 0);
    let operands: Vec<_> = if helper.name == helpers::DEEPEN.name {
        vec![emit.ins().get_frame_pointer(I64)]
    } else {
        let offsets = offset::OPERANDS[..helper.operands].iter();
        offsets.map(|&offset| emit.register(offset)).collect()
    };
    let result = emit.helper_unchecked(helper, &operands);
    emit.set_register(offset::RESULT, result);
    emit.ins().return_(&[]);
    name
}

/// The symbol of the function that [`equal_objects`] writes.
pub const EQUAL_OBJECTS: &str = "equal_objects";
/// How many cells it follows before it leaves the rest to the runtime, which counts the work.
const MOST_CELLS: i64 = 8;

/// Writes the equality of two different pointers to data, as a function that preserves all registers.
/// It settles flat tuples and short lists in a few of them, and passes anything else on to the runtime.
pub fn equal_objects(imports: &mut Imports, function: &mut Function) {
    let (mut emit, _) = Emitter::new(imports, function, EQUAL_OBJECTS, CallConv::PreserveAll, 0);
    let [cell, tails, same, different, general] = [3, 0, 0, 0, 0].map(|words| emit.block(words));
    let [a, b] = offset::OPERANDS.map(|offset| emit.register(offset));
    let cells = emit.int(MOST_CELLS);
    emit.jump(cell, &[a, b, cells]);

    let [a, b, cells] = emit.switch_to(cell)[..] else {
        unreachable!("it was given three parameters")
    };
    emit.insist(cells, general);
    let [a, b] = [a, b].map(|word| {
        let is_pair = emit.has_tag(word, tag::PAIR);
        emit.insist(is_pair, general);
        emit.address(word)
    });
    let halves = |emit: &mut Emitter<'_>, half, if_same| {
        let [x, y] = [a, b].map(|address| emit.load(address, half));
        let identical = emit.ins().icmp(IntCC::Equal, x, y);
        emit.divert(identical, if_same);
        let both = emit.ins().band(x, y);
        let pointers = emit.is_pointer(both);
        emit.insist(pointers, different);
        [x, y]
    };
    halves(&mut emit, 0, tails);
    emit.jump(general, &[]);
    emit.switch_to(tails);
    let [x, y] = halves(&mut emit, 1, same);
    let cells = emit.ins().iadd_imm_s(cells, -1);
    emit.jump(cell, &[x, y, cells]);

    for (block, verdict) in [(same, Word::TRUE), (different, Word::FALSE)] {
        emit.switch_to(block);
        let verdict = emit.word(verdict);
        emit.set_register(offset::RESULT, verdict);
        emit.ins().return_(&[]);
    }
    emit.switch_to(general);
    let stub = emit.stub(helpers::EQUAL);
    emit.call_preserving(&stub, &[]);
    emit.ins().return_(&[]);
}
