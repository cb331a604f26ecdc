//! The sandboxed evaluator of Bisim: WebAssembly, run in Wasmtime.
