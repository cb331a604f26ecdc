//! The code generator: IR to WAT functions, each compiled when something first refers to it.

/// Appends a line of instructions to a [`Body`].
macro_rules! emit {
    ($body:expr, $($format:tt)*) => {
        $body.line(format_args!($($format)*))
    };
}

mod allocate;
mod arithmetic;
mod body;
mod call;
mod check;
mod flow;
mod primitive;

use std::collections::{BTreeMap, HashMap};

use bisim_ir::{Binding, Expr, Var};

use self::body::{Body, Operand};
use crate::analysis::{Analysis, Author};
use crate::constant;
use crate::image::Image;
use crate::layout::{BOUNCE, CLOSURE, PENDING, Pointer, header};

/// Globals are evaluated in functions of about this many bytes of text, which engines compile quickly.
const LINK_CHUNK: usize = 20_000;

/// A function of the program or of the library.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FunctionId {
    author: Author,
    index: usize,
}

/// The meaning of a variable that no closure has to capture.
#[derive(Clone, Copy)]
enum Fixed {
    /// A constant, or the slot of a global.
    Operand(Operand),
    /// A function that captures nothing. It gets its static closure when it is first used as a value.
    Function(usize),
}

/// A program, and what has been decided about it so far.
struct Unit<'p> {
    analysis: &'p Analysis<'p>,
    fixed: Vec<Option<Fixed>>,
    /// For each function, what its closure holds.
    captures: Vec<Vec<Var>>,
    wanted: Vec<bool>,
}

/// The state of one module's compilation.
pub(crate) struct Compiler<'p> {
    units: [Unit<'p>; 2],
    library: HashMap<&'p str, FunctionId>,
    queue: Vec<FunctionId>,
    /// Functions of the WAT that compiled code has called since they were last asked for.
    helpers: Vec<&'static str>,
    table_indexes: HashMap<String, u32>,
    /// The slots of the constants that linking decodes, by their bytes.
    decoded: BTreeMap<&'p [u8], u32>,
    link_chunks: usize,
    output: Output<'p>,
}

/// Everything that was compiled.
pub(crate) struct Output<'p> {
    pub functions: Vec<String>,
    pub table: Vec<String>,
    pub image: Image<'p>,
    /// A bound on the bytes of stack that one function takes.
    pub largest_frame: usize,
}

impl<'p> Compiler<'p> {
    pub fn new(user: &'p Analysis<'p>, runtime: &'p Analysis<'p>) -> Self {
        let unit = |analysis: &'p Analysis<'p>| Unit {
            analysis,
            fixed: vec![None; analysis.program.names.len()],
            captures: vec![Vec::new(); analysis.functions.len()],
            wanted: vec![false; analysis.functions.len()],
        };
        let mut compiler = Self {
            units: [unit(user), unit(runtime)],
            library: HashMap::new(),
            queue: Vec::new(),
            helpers: Vec::new(),
            table_indexes: HashMap::new(),
            decoded: BTreeMap::new(),
            link_chunks: 0,
            output: Output {
                functions: Vec::new(),
                table: Vec::new(),
                image: Image::new(&constant::names(user.program)),
                largest_frame: 0,
            },
        };
        compiler.declare_library(runtime);
        compiler
    }

    /// The library's globals are functions, other names for them, and intrinsics.
    fn declare_library(&mut self, runtime: &'p Analysis<'p>) {
        let author = Author::Runtime;
        let functions = runtime.functions.iter().filter_map(|f| f.name);
        let aliases = runtime
            .program
            .globals
            .iter()
            .filter_map(|global| match global {
                Binding::Value(alias, Expr::Var(var)) => Some((*alias, *var)),
                _ => None,
            });
        for (name, var) in functions.map(|var| (var, var)).chain(aliases) {
            if let Some(index) = runtime.function_of(var) {
                self.unit(author).fixed[name.index()] = Some(Fixed::Function(index));
                let name = runtime.program.names.of_var(name);
                self.library.insert(name, FunctionId { author, index });
            }
        }
    }

    /// Compiles the evaluation of the program's globals and of `main`.
    pub fn compile_globals(&mut self) {
        let program = self.unit(Author::User).analysis.program;
        let mut globals = program.globals.iter();
        let mut finished = false;
        while !finished {
            let name = format!("$link.{}", self.link_chunks);
            self.link_chunks += 1;
            let mut body = Body::for_linking(self);
            while !finished && body.size() < LINK_CHUNK {
                match globals.next() {
                    Some(global) => body.global(global),
                    None => {
                        body.push(&program.main);
                        emit!(body, "global.set $main");
                        finished = true;
                    }
                }
            }
            emit!(body, "i32.const 0 return");
            body.finish(&name);
        }
    }

    /// Asks for the function of the library with this name, if there is one.
    pub fn want_from_library(&mut self, name: &str) {
        if let Some(&function) = self.library.get(name) {
            self.refer_to(function);
        }
    }

    /// Compiles every function that is wanted, and gives the functions of the WAT that they call.
    pub fn compile_wanted(&mut self) -> Vec<&'static str> {
        while let Some(function) = self.queue.pop() {
            let name = self.refer_to(function);
            Body::compile(self, function, &name);
        }
        std::mem::take(&mut self.helpers)
    }

    /// Adds `$link`, which can be written only once every constant has been seen.
    pub fn finish(mut self) -> Output<'p> {
        let mut link = "(func $link (param $depth i64)\n".to_owned();
        for (bytes, slot) in &self.decoded {
            let at = self.output.image.text(bytes) + Pointer::Boxed.word(2);
            link += &format!("i32.const {slot} i32.const {at} call $decode i32.store\n");
        }
        for chunk in 0..self.link_chunks {
            link += &format!("local.get $depth call $link.{chunk} drop\n");
        }
        self.output.functions.push(link + ")\n");
        self.output
    }

    fn unit(&mut self, author: Author) -> &mut Unit<'p> {
        &mut self.units[author as usize]
    }

    /// The name of a function in the module, which will then hold it.
    fn refer_to(&mut self, function: FunctionId) -> String {
        let FunctionId { author, index } = function;
        let unit = self.unit(author);
        let analysis = unit.analysis;
        if !std::mem::replace(&mut unit.wanted[index], true) {
            self.queue.push(function);
        }
        let name = analysis.functions[index].name;
        let name = name.map_or("fn", |var| analysis.program.names.of_var(var));
        match author {
            Author::Runtime => format!("${name}"),
            Author::User => {
                let plain = |c: &char| c.is_ascii_alphanumeric() || "-_'".contains(*c);
                let name: String = name.chars().filter(plain).take(40).collect();
                format!("${name}#{index}")
            }
        }
    }

    /// The index of a function in the table.
    fn table_index(&mut self, name: String) -> u32 {
        let table = &mut self.output.table;
        *self.table_indexes.entry(name).or_insert_with_key(|name| {
            table.push(name.clone());
            table.len() as u32 - 1
        })
    }

    /// The word of a closure that says what code it runs.
    fn code_word(&mut self, function: FunctionId) -> u32 {
        let name = self.refer_to(function);
        self.table_index(name) << 1
    }

    fn static_closure(&mut self, function: FunctionId) -> u32 {
        let words = [header(CLOSURE, 1), self.code_word(function)];
        self.output.image.object(Pointer::Boxed, &words)
    }

    fn constant(&mut self, bytes: &'p [u8]) -> Operand {
        let image = &mut self.output.image;
        match constant::place(image, bytes) {
            Some(value) => Operand::Const(value),
            None => Operand::Slot(*self.decoded.entry(bytes).or_insert_with(|| image.slot())),
        }
    }

    /// Adds the two halves of the trampoline for calls that pass this many words. `$defer.N` takes
    /// those words and a table index, and leaves the call pending. This gives the table index of
    /// `$resume.N`, which makes that call.
    fn trampoline(&mut self, words: usize) -> u32 {
        let resume = format!("$resume.{words}");
        if let Some(&index) = self.table_indexes.get(&resume) {
            return index;
        }
        let index = self.table_index(resume.clone());
        let params = " i32".repeat(words);
        let (mut stores, mut loads) = (String::new(), String::new());
        for word in 0..=words {
            let at = PENDING as usize + 4 * ((word + 1) % (words + 1));
            stores += &format!("i32.const {at} local.get {word} i32.store\n");
            loads += &format!("i32.const {at} i32.load\n");
        }
        self.output.functions.extend([
            format!(
                "(func $defer.{words} (param{params} i32) (result i32)\n{stores}\
                 i32.const {index} global.set $resume i32.const {BOUNCE})\n"
            ),
            format!(
                "(func {resume} (param i64) (result i32)\nlocal.get 0\n{loads}\
                 call_indirect (param i64{params}) (result i32))\n"
            ),
        ]);
        index
    }
}
