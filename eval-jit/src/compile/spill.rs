//! Keeps register allocation linear in large functions.
//!
//! The allocator's work grows with the number of values that are live in each block. Where that sum is
//! out of proportion, values that are used far from their definitions go through stack slots instead.
//! Most of them would not have had a register anyway.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{
    Block, Function, Inst, InstBuilder, MemFlagsData, StackSlot, StackSlotData, StackSlotKind,
    Value, ValueDef, types::I64,
};

use crate::runtime::word::WORD;

/// A use within so many blocks of its definition is near.
const NEAR: usize = 32;
/// How many values may be live in the average block.
const MOST_LIVE: usize = 48;

/// Rewrites the far uses in `function`, if it has too many values live at once.
pub fn shorten_lifetimes(function: &mut Function) {
    let mut positions = SecondaryMap::<Block, usize>::new();
    for (position, block) in function.layout.blocks().enumerate() {
        positions[block] = position;
    }
    let mut spans = SecondaryMap::<Value, usize>::new();
    let mut far_uses = Vec::new();
    for block in function.layout.blocks() {
        for inst in function.layout.block_insts(block) {
            let distance = |value| positions[block] - positions[home(function, value)];
            let values = || function.dfg.inst_values(inst);
            values().for_each(|value| spans[value] = distance(value));
            if values().any(|value| distance(value) > NEAR) {
                far_uses.push((inst, positions[block]));
            }
        }
    }
    if spans.values().sum::<usize>() <= MOST_LIVE * function.dfg.num_blocks() {
        return;
    }

    let mut slots = SecondaryMap::<Value, Option<StackSlot>>::new();
    for (inst, position) in far_uses {
        let mut values: Vec<_> = function.dfg.inst_values(inst).collect();
        for value in &mut values {
            if position - positions[home(function, *value)] > NEAR {
                let slot = *slots[*value].get_or_insert_with(|| save(function, *value));
                *value = restore(function, *value, slot, inst);
            }
        }
        function.dfg.overwrite_inst_values(inst, values.into_iter());
    }
}

/// The block that defines `value`. Blocks are written after those that dominate them.
fn home(function: &Function, value: Value) -> Block {
    match function.dfg.value_def(value) {
        ValueDef::Param(block, _) => block,
        definition => {
            let block = function.layout.inst_block(definition.unwrap_inst());
            block.expect("every instruction is in a block")
        }
    }
}

/// Stores `value` in a new slot, as soon as it is defined.
fn save(function: &mut Function, value: Value) -> StackSlot {
    let word = StackSlotData::new(StackSlotKind::ExplicitSlot, WORD as u32, WORD.ilog2() as u8);
    let slot = function.create_sized_stack_slot(word);
    let definition = function.dfg.value_def(value);
    let mut cursor = match definition {
        ValueDef::Param(block, _) => FuncCursor::new(function).at_first_inst(block),
        _ => FuncCursor::new(function).after_inst(definition.unwrap_inst()),
    };
    let address = cursor.ins().stack_addr(I64, slot, 0);
    cursor
        .ins()
        .store(MemFlagsData::trusted(), value, address, 0);
    slot
}

/// Loads `value` from its slot, just before `user`.
fn restore(function: &mut Function, value: Value, slot: StackSlot, user: Inst) -> Value {
    let kind = function.dfg.value_type(value);
    let mut cursor = FuncCursor::new(function).at_inst(user);
    let address = cursor.ins().stack_addr(I64, slot, 0);
    cursor.ins().load(kind, MemFlagsData::trusted(), address, 0)
}
