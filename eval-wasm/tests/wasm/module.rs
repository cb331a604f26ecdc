//! The module itself.

use bisim_eval_wasm::{module, module_text};
use bisim_ir::{Containers, Options, Program};
use wasmtime::{Config, Engine, Module, WasmFeatures};

use crate::support::{answering, with_containers};

fn program() -> Program {
    r#"(bisim-ir 1)
    (rec (even (n) (if (eq n 0) true (call odd (sub n 1)))) (odd (n) (call even (div n 2))))
    (main (bind (base "a") (fn (v) (compose (fn (l x) (bag-add '(bag 1) (call even x))) (from "b")))))"#
        .parse()
        .unwrap()
}

#[test]
fn is_webassembly_2_with_no_imports() {
    let mut config = Config::new();
    config.wasm_features(WasmFeatures::WASM2.complement(), false);
    let engine = Engine::new(&config).unwrap();
    for containers in Containers::ALL {
        let bytes = module(&program(), with_containers(containers)).unwrap();
        let module = Module::new(&engine, bytes).unwrap();
        assert_eq!(module.imports().len(), 0);
        let mut exports: Vec<_> = module.exports().map(|export| export.name()).collect();
        exports.sort_unstable();
        assert_eq!(
            exports,
            [
                "memory", "recover", "reserve", "restore", "snapshot", "start", "step"
            ]
        );
    }
}

#[test]
fn the_seed_alone_decides_hashing_and_layout() {
    let text = |seed| {
        let options = Options {
            seed,
            ..with_containers(Containers::Hash)
        };
        module_text(&program(), options).unwrap()
    };
    let function_order = |text: &str| -> Vec<String> {
        let functions = text.split("(func $").skip(1);
        functions
            .filter_map(|rest| Some(rest.split_once(' ')?.0.to_owned()))
            .collect()
    };
    let hash_seed = |text: &str| -> String {
        let hash = text.split_once("(func $hash ").unwrap().1;
        hash.lines()
            .find(|line| line.contains("i64.const"))
            .unwrap()
            .to_owned()
    };
    assert_eq!(text(1), text(1));
    assert_ne!(function_order(&text(1)), function_order(&text(2)));
    assert_ne!(hash_seed(&text(1)), hash_seed(&text(2)));
}

#[test]
fn holds_only_the_runtime_that_it_needs() {
    let text = |program: &Program| module_text(program, Options::default()).unwrap();
    let (small, larger) = (text(&answering("", "body")), text(&program()));
    for function in ["$bind-step", "$floor_divide"] {
        assert!(
            !small.contains(function) && larger.contains(function),
            "{function}"
        );
    }
}
