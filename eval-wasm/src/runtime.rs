//! The runtime's sources. Memory, integers, order and the codec are WAT. Containers and combinators
//! are IR, which the code generator compiles like any program.
//!
//! In both, a word in capitals stands for a constant. In IR, a line `;= NAME text` defines one, and a
//! name that starts with `$` is an intrinsic: an instruction, or a function or global of the WAT.

use std::collections::{BTreeSet, HashMap};
use std::sync::{LazyLock, OnceLock};

use bisim_ir::{Containers, Kind, Program};

use crate::layout::CLASS;

const WAT: [&str; 8] = [
    include_str!("../runtime/exports.wat"),
    include_str!("../runtime/control.wat"),
    include_str!("../runtime/memory.wat"),
    include_str!("../runtime/names.wat"),
    include_str!("../runtime/compare.wat"),
    include_str!("../runtime/trie.wat"),
    include_str!("../runtime/codec.wat"),
    include_str!("../runtime/integers.wat"),
];

const IR: [&str; 5] = [
    include_str!("../runtime/sequence.ir"),
    include_str!("../runtime/tree.ir"),
    include_str!("../runtime/trie.ir"),
    include_str!("../runtime/containers.ir"),
    include_str!("../runtime/processes.ir"),
];

/// The functions that a class holds, in order. Each is named after its combinator: `par-start`.
pub(crate) const METHODS: [&str; 4] = ["-start", "-step", "-save", "-load"];

/// Whether a function of the library is one of the [`METHODS`] of a combinator.
pub(crate) fn is_method(name: &str) -> bool {
    METHODS.iter().any(|method| name.ends_with(method))
}

/// The WAT, without comments or indentation, split so that a module takes only what it calls.
#[derive(Default)]
pub(crate) struct Assembly {
    pub globals: String,
    pub functions: HashMap<String, String>,
    pub exports: Vec<String>,
}

/// The runtime's WAT.
pub(crate) static ASSEMBLY: LazyLock<Assembly> = LazyLock::new(|| {
    let mut assembly = Assembly::default();
    let mut name = "";
    for line in WAT.iter().flat_map(|file| file.lines()) {
        if let Some(rest) = line.strip_prefix("(func $") {
            name = rest.split(' ').next().unwrap_or(rest);
            assembly
                .exports
                .extend(rest.contains("(export").then(|| name.to_owned()));
        }
        let code = line.trim_start();
        if code.starts_with(";;") || code.is_empty() {
            continue;
        }
        let item = match line.starts_with("(global") {
            true => &mut assembly.globals,
            false => assembly.functions.entry(name.to_owned()).or_default(),
        };
        item.extend([code, "\n"]);
    }
    assembly
});

/// The runtime's IR, as the globals of a program.
pub(crate) fn library(containers: Containers) -> &'static Program {
    static PARSED: [OnceLock<Program>; 3] = [const { OnceLock::new() }; 3];
    PARSED[containers as usize].get_or_init(|| {
        library_text(containers)
            .parse()
            .expect("the runtime's library is well formed")
    })
}

fn library_text(containers: Containers) -> String {
    let table = match containers {
        Containers::List => "sequence",
        Containers::Ord => "tree",
        Containers::Hash => "trie",
    };
    let mut constants = HashMap::from([("TABLE", table.to_owned())]);
    let public = [("BAG", Kind::Bag), ("SET", Kind::Set), ("MAP", Kind::Map)];
    constants.extend(public.map(|(name, kind)| (name, (kind as u32).to_string())));
    let private = ["CLASS", "CHILD", "ENTRY", "NODE", "BUCKET", "BRANCH"];
    constants.extend(
        private
            .into_iter()
            .zip((CLASS..).map(|kind| kind.to_string())),
    );
    let mut code = String::new();
    for line in IR.iter().flat_map(|file| file.lines()) {
        match line
            .strip_prefix(";= ")
            .and_then(|rest| rest.split_once(' '))
        {
            Some((name, text)) => drop(constants.insert(name, substitute(text, &constants))),
            None if line.trim_start().starts_with(';') => {}
            None => code.extend([&substitute(line, &constants), "\n"]),
        }
    }
    let words = code.split(|c: char| c.is_whitespace() || "()".contains(c));
    let intrinsics: BTreeSet<_> = words.filter(|word| word.starts_with('$')).collect();
    let declared = intrinsics.iter().map(|name| format!("(let {name} unit)"));
    format!(
        "(bisim-ir 1) (typed) {} {code} (main unit)",
        declared.collect::<String>()
    )
}

/// `text`, with each word in capitals replaced by its constant.
pub(crate) fn substitute(mut text: &str, constants: &HashMap<&str, String>) -> String {
    let mut result = String::with_capacity(text.len());
    while let Some(start) = text.bytes().position(|byte| byte.is_ascii_uppercase()) {
        let (before, rest) = text.split_at(start);
        let in_word = |byte: &u8| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_');
        let (word, after) = rest.split_at(rest.bytes().take_while(in_word).count());
        result.extend([before, constants.get(word).map_or(word, String::as_str)]);
        text = after;
    }
    result + text
}
