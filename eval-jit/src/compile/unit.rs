//! What the translation of all of a program's functions shares, and the order in which it goes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bisim_ir::{CompileError, Options, Program, Shape, Value};
use cranelift_codegen::Context;
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use super::analysis::Analysis;
use super::closures::Functions;
use super::code::MachineFunction;
use super::expression::Translator;
use super::objects::Operand;
use super::statics::Statics;
use super::{Sink, glue, receive};
use crate::runtime::helpers::Helper;
use crate::runtime::word::{MAX_SHAPES, Word, record_stamp};
use crate::runtime::{Image, Interned, Space};

/// The symbol of the function that evaluates the globals.
pub const LINK: &str = "link";

/// What generated code refers to outside itself.
pub struct Imports {
    /// The convention of the helpers.
    pub convention: CallConv,
    /// The helpers that are called, by name.
    pub helpers: BTreeMap<&'static str, Helper>,
    /// Those among them that are called through a stub.
    pub stubs: BTreeMap<&'static str, Helper>,
    reasons: HashMap<Arc<str>, usize>,
}

impl Imports {
    /// The number of a reason for a fault.
    pub fn reason(&mut self, reason: &str) -> usize {
        let number = self.reasons.len();
        *self.reasons.entry(reason.into()).or_insert(number)
    }
}

/// All that a translated program needs besides its code.
pub struct Linkage {
    /// Its largest frame is not known yet.
    pub image: Image,
    pub helpers: Vec<Helper>,
    pub statics: Space,
    /// Static closures, and the symbols of the code that belongs in them.
    pub closures: Vec<(Word, String)>,
    /// Constants that each process decodes into a global.
    pub own_constants: Vec<(usize, Value)>,
}

/// A program in translation.
pub struct Unit<'p> {
    pub program: &'p Program,
    pub analysis: Analysis,
    pub functions: Functions<'p>,
    /// By variable: its value in the function that is being translated.
    pub variables: Vec<Operand>,
    pub statics: Statics,
    /// Whether any code calls [`glue::EQUAL_OBJECTS`].
    pub compares_objects: bool,
    names: Arc<Interned>,
    constants: HashMap<&'p Value, Operand>,
    own_constants: Vec<(usize, Value)>,
    globals: usize,
    convention: CallConv,
}

impl<'p> Unit<'p> {
    /// Starts on a verified, fused program.
    pub fn new(
        program: &'p Program,
        options: Options,
        convention: CallConv,
    ) -> Result<Self, CompileError> {
        let mut names = Interned::new(options.seed);
        let analysis = Analysis::of(program, &mut names);
        if analysis.shapes.len() > MAX_SHAPES {
            return Err(CompileError::Backend(format!(
                "the program has {} shapes of records, and the JIT takes at most {MAX_SHAPES}",
                analysis.shapes.len()
            )));
        }
        let names = Arc::new(names);
        Ok(Self {
            program,
            analysis,
            functions: Functions::new(program.names.len()),
            variables: vec![Operand::Static(Word::UNIT); program.names.len()],
            statics: Statics::new(Arc::clone(&names), options),
            compares_objects: false,
            names,
            constants: HashMap::new(),
            own_constants: Vec::new(),
            globals: MachineFunction::COUNT,
            convention,
        })
    }

    /// Translates the globals, every function that they reach, and the glue to the runtime.
    pub fn translate(mut self, sink: &mut Sink<'_>) -> Result<Linkage, CompileError> {
        let mut imports = Imports {
            convention: self.convention,
            helpers: BTreeMap::new(),
            stubs: BTreeMap::new(),
            reasons: HashMap::new(),
        };
        let mut context = Context::new();
        let mut deliver = |name: &str, context: &mut Context| {
            let delivered = sink(name, context);
            context.clear();
            delivered
        };
        Translator::link(&mut self, &mut imports, &mut context.func);
        deliver(LINK, &mut context)?;
        while let Some(id) = self.functions.next_wanted() {
            Translator::function(&mut self, &mut imports, &mut context.func, id);
            deliver(self.functions.symbol(id), &mut context)?;
        }
        if self.compares_objects {
            glue::equal_objects(&mut imports, &mut context.func);
            deliver(glue::EQUAL_OBJECTS, &mut context)?;
        }
        for helper in std::mem::take(&mut imports.stubs).into_values() {
            let name = glue::stub(&mut imports, &mut context.func, helper);
            deliver(&name, &mut context)?;
        }
        for arity in glue::ENTRY_ARITIES {
            let name = glue::entry(&mut imports, &mut context.func, arity);
            deliver(&name, &mut context)?;
        }
        let headers = self.program.headers.as_ref();
        receive::entry(&mut imports, &mut context.func, headers, &mut self.statics);
        deliver(receive::RECEIVE, &mut context)?;

        let shapes = in_order(self.analysis.shapes).map(|shape| shape.fields);
        Ok(Linkage {
            image: Image {
                names: self.names,
                shapes: shapes.collect(),
                reasons: in_order(imports.reasons).collect(),
                globals: self.globals,
                largest_frame: 0,
            },
            helpers: imports.helpers.into_values().collect(),
            statics: self.statics.into_space(),
            closures: self.functions.into_static_closures(),
            own_constants: self.own_constants,
        })
    }

    /// The index of a new global.
    pub fn new_global(&mut self) -> usize {
        self.globals += 1;
        self.globals - 1
    }

    /// A constant of the program.
    pub fn constant(&mut self, value: &'p Value) -> Operand {
        if let Some(&known) = self.constants.get(value) {
            return known;
        }
        let operand = match self.statics.constant(value) {
            Some(word) => Operand::Static(word),
            None => {
                let global = self.new_global();
                self.own_constants.push((global, value.clone()));
                Operand::Global(global)
            }
        };
        self.constants.insert(value, operand);
        operand
    }

    /// The low bits of a record of that shape.
    pub fn stamp_of(&self, shape: Shape) -> u16 {
        record_stamp(self.analysis.shapes[&shape])
    }
}

/// The keys, by their numbers.
fn in_order<K>(numbered: HashMap<K, usize>) -> impl Iterator<Item = K> {
    let mut entries: Vec<_> = numbered.into_iter().collect();
    entries.sort_unstable_by_key(|&(_, number)| number);
    entries.into_iter().map(|(key, _)| key)
}
