//! Wasmtime's engines, which every module shares.

use std::sync::OnceLock;

use bisim_ir::Limits;
use wasmtime::{Config, Engine, Strategy};

use crate::Wasm;

/// The sizes of stack on which a deep operation may run. Only what it touches costs memory.
const DEEP_STACKS: [usize; 3] = [512 << 20, 1 << 30, 2 << 30];
/// The stack that is set aside for each call that the depth limit allows.
const STACK_FOR_A_CALL: u64 = 2048;

/// The engine for these limits. Its `max_wasm_stack` is the stack that a deep operation is given.
pub(crate) fn shared(compiler: Wasm, limits: Limits) -> wasmtime::Result<Engine> {
    static ENGINES: [[OnceLock<Engine>; DEEP_STACKS.len()]; 2] =
        [const { [const { OnceLock::new() }; DEEP_STACKS.len()] }; 2];
    let wanted = u64::from(limits.depth) * STACK_FOR_A_CALL;
    let size = DEEP_STACKS
        .iter()
        .position(|&stack| stack as u64 >= wanted)
        .unwrap_or(DEEP_STACKS.len() - 1);
    let slot = &ENGINES[compiler as usize][size];
    if let Some(engine) = slot.get() {
        return Ok(engine.clone());
    }
    let engine = Engine::new(&config(compiler, DEEP_STACKS[size]))?;
    Ok(slot.get_or_init(|| engine).clone())
}

fn config(compiler: Wasm, stack: usize) -> Config {
    let mut config = Config::new();
    match compiler {
        Wasm::Cranelift => config
            .strategy(Strategy::Cranelift)
            .wasm_branch_hinting(true)
            .table_lazy_init(false),
        Wasm::Winch => config.strategy(Strategy::Winch),
    };
    config
        .max_wasm_stack(stack)
        .async_stack_size(stack)
        // Faults are traps, and walking the stack at each would cost more than the step.
        .wasm_backtrace_max_frames(None)
        .generate_address_map(false)
        // The image is small, and mapping it would hold a file descriptor for each module.
        .memory_init_cow(false)
        .memory_may_move(false);
    config
}
