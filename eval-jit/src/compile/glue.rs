//! The small functions that lie between Rust and the program's code.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Function, InstBuilder};
use cranelift_codegen::isa::CallConv;

use super::emit::{Callee, Emitter, stub_symbol};
use super::unit::Imports;
use crate::runtime::helpers::{self, Helper};
use crate::runtime::offset;
use crate::runtime::word::Word;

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
    let (name, convention) = (entry_symbol(arity), imports.convention);
    let (mut emit, params) = Emitter::new(imports, function, &name, convention, 4);
    let [runtime, code, closure, row] = params[..] else {
        unreachable!("it was given four parameters")
    };
    // Rust expects the pinned register back, and Cranelift does not save it.
    let saved = emit.ins().get_pinned_reg(I64);
    emit.ins().set_pinned_reg(runtime);
    let frame = emit.ins().get_frame_pointer(I64);
    emit.set_register(offset::ENTRY_FRAME, frame);
    let mut arguments: Vec<_> = (0..arity).map(|index| emit.load(row, index)).collect();
    arguments.push(closure);
    let result = emit.call_unchecked(Callee::Address(code), &arguments);
    emit.ins().set_pinned_reg(saved);
    emit.ret(result);
    name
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
