//! Puts a module together, as WAT: the program, the parts of the runtime that it reaches, and the image.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use bisim_ir::{Combinator, CompileError, Expr, Kind, Limits, Options, Program};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::analysis::{Analysis, Author};
use crate::codegen::Compiler;
use crate::image::{Finished, Image};
use crate::layout::{self, Pointer, outcome, raw_header};
use crate::runtime::{ASSEMBLY, library, substitute};

const PAGE: u32 = 1 << 16;
/// The most that memory grows to. It is short of 4 GiB, so that no address wraps round.
const MAX_HEAP: u32 = 0xf000_0000;
/// The most that constants may take.
const MAX_IMAGE: usize = 1 << 30;
/// Bounds on the bytes that are allocated between collections.
const LEAST_NURSERY: u32 = 32 << 10;
const MOST_NURSERY: u32 = 1 << 20;
/// The room that a step has without growing memory.
const ROOM: u32 = 256 << 10;

/// The faults that the WAT names.
const REASONS: [(&str, &str); 4] = [
    (
        "WRONG_KIND",
        "an operand is of the wrong kind, or a call has the wrong number of arguments",
    ),
    ("NOT_DATA", "a function, record or class is used as data"),
    ("DIVISION_BY_ZERO", "division by zero"),
    ("NOT_A_MESSAGE", "an output is not a directed message"),
];

/// The whole module for a verified program.
pub(crate) fn link(program: &Program, options: Options) -> Result<String, CompileError> {
    let user = Analysis::new(program, Author::User);
    let runtime = Analysis::new(library(options.containers), Author::Runtime);
    let mut compiler = Compiler::new(&user, &runtime);
    compiler.compile_globals();
    let assembly = reach(&mut compiler);
    let mut output = compiler.finish();

    let mut random = ChaCha8Rng::seed_from_u64(options.seed);
    let mut constants = Constants::default();
    constants.set("HASH_SEED", random.random::<u64>());
    constants.set("STACK_MARGIN", output.largest_frame.div_ceil(1024) + 1);
    let is_machine = matches!(program.main, Expr::Class(Combinator::Machine, _));
    constants.set("IS_MACHINE", u8::from(is_machine));
    constants.set("USES_SENDER", u8::from(user.uses_sender()));
    constants.add_layout();
    constants.add_options(options);
    constants.add_atoms(&mut output.image);
    let image = output.image.finish();
    if image.bytes.len() > MAX_IMAGE {
        let cause = "the program's constants take more than 1 GiB".to_owned();
        return Err(CompileError::Backend(cause));
    }
    let first_end = (image.end + LEAST_NURSERY + ROOM).next_multiple_of(PAGE);
    constants.add_memory(&image, first_end);

    let mut functions = output.functions;
    functions.extend(assembly.iter().map(|text| substitute(text, &constants.0)));
    functions.shuffle(&mut random);
    Ok(format!(
        "(module\n(memory (export \"memory\") {} {})\n(table funcref (elem {}))\n{}{}(data (i32.const {}) \"{}\"))",
        first_end / PAGE,
        MAX_HEAP / PAGE,
        output.table.join(" "),
        substitute(&ASSEMBLY.globals, &constants.0),
        functions.concat(),
        layout::ATOMS,
        escape(&image.bytes),
    ))
}

/// Compiles whatever the exports reach, and gives the functions of the WAT among that.
fn reach(compiler: &mut Compiler<'_>) -> Vec<&'static str> {
    let mut pending: Vec<&str> = ASSEMBLY.exports.iter().map(String::as_str).collect();
    let (mut seen, mut reached) = (HashSet::new(), Vec::new());
    loop {
        pending.extend(compiler.compile_wanted());
        let Some(name) = pending.pop() else {
            return reached;
        };
        match ASSEMBLY.functions.get(name) {
            _ if !seen.insert(name) => {}
            Some(text) => {
                reached.push(text.as_str());
                let calls = text.split("(call $").skip(1);
                pending.extend(calls.filter_map(|call| call.split([' ', ')', '\n']).next()));
            }
            None => compiler.want_from_library(name),
        }
    }
}

fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(3 * bytes.len());
    for byte in bytes {
        write!(text, "\\{byte:02x}").expect("a string takes any text");
    }
    text
}

/// What the words in capitals of the WAT stand for.
#[derive(Default)]
struct Constants(HashMap<&'static str, String>);

impl Constants {
    fn set(&mut self, name: &'static str, value: impl ToString) {
        self.0.insert(name, value.to_string());
    }

    fn set_all<const N: usize>(&mut self, values: [(&'static str, u32); N]) {
        for (name, value) in values {
            self.set(name, value);
        }
    }

    fn add_layout(&mut self) {
        self.set("MULTIPLIER", layout::MULTIPLIER);
        self.set("NOT_WORD", i64::MIN);
        self.set_all([
            ("PAIR_TAG", Pointer::Pair.tag()),
            ("BOXED_TAG", Pointer::Boxed.tag()),
            ("FST", Pointer::Pair.word(0)),
            ("SND", Pointer::Pair.word(1)),
            ("IN_INL", Pointer::Inl.word(0)),
            ("IN_INR", Pointer::Inr.word(0)),
            ("HEADER", Pointer::Boxed.word(0)),
            ("FIELDS", Pointer::Boxed.word(1)),
            ("CODE", Pointer::Boxed.word(1)),
            ("LENGTH", Pointer::Boxed.word(1)),
            ("BYTES", Pointer::Boxed.word(2)),
            ("MORE_BYTES", Pointer::Boxed.word(4)),
            ("INT", Kind::Int as u32),
            ("TOK", Kind::Tok as u32),
            ("PAIR", Kind::Pair as u32),
            ("INL", Kind::Inl as u32),
            ("BAG", Kind::Bag as u32),
            ("MAP", Kind::Map as u32),
            ("CLOSURE", layout::CLOSURE),
            ("RECORD", layout::RECORD),
            ("TOK_HEADER", raw_header(Kind::Tok)),
            ("LOC_HEADER", raw_header(Kind::Loc)),
            ("POSITIVE_HEADER", raw_header(Kind::Int)),
            ("NEGATIVE_HEADER", layout::NEGATIVE_HEADER),
            ("RAW_HEADERS", layout::NEGATIVE_HEADER),
            ("MOVED", u32::MAX),
            ("BOUNCE", layout::BOUNCE),
            ("UNIT", layout::UNIT),
            ("FALSE", layout::FALSE),
            ("TRUE", layout::TRUE),
            ("RESULT_AT", layout::REPORT),
            ("RESULT_LENGTH", layout::REPORT + 4),
            ("HALTED", layout::REPORT + 8),
            ("PENDING", layout::PENDING),
            ("AGAIN", outcome::AGAIN),
            ("MORE_STACK", outcome::MORE_STACK),
            ("WORK_LIMIT", outcome::WORK_LIMIT),
            ("DEPTH_LIMIT", outcome::DEPTH_LIMIT),
            ("MEMORY_LIMIT", outcome::MEMORY_LIMIT),
            ("FAULT", outcome::FAULT),
            ("MAX_STACK", 1 << 28),
        ]);
    }

    fn add_options(&mut self, options: Options) {
        self.set("EAGER", u8::from(options.eager_collection));
        self.add_limits(["STEP_WORK", "STEP_DEPTH", "STEP_MEMORY"], options.limits);
        let others = options.limits.between_steps();
        self.add_limits(["OTHER_WORK", "OTHER_DEPTH", "OTHER_MEMORY"], others);
    }

    /// Each limit is cut to what its counter can hold.
    fn add_limits(&mut self, [work, depth, memory]: [&'static str; 3], limits: Limits) {
        self.set(work, limits.work.min(1 << 62));
        self.set(depth, limits.depth.min(1 << 30));
        self.set(memory, limits.memory.min(MAX_HEAP.into()));
    }

    fn add_atoms(&mut self, image: &mut Image<'_>) {
        self.set_all(REASONS.map(|(name, reason)| (name, image.text(reason.as_bytes()))));
        self.set_all([
            ("EMPTY_BAG", image.empty(Kind::Bag)),
            ("ATOM_BOUND", image.atom_bound()),
            ("OBJECTS", image.atoms_end()),
        ]);
    }

    fn add_memory(&mut self, image: &Finished, first_end: u32) {
        self.set_all([
            ("OBJECTS_END", image.name_table),
            ("NAME_TABLE", image.name_table),
            ("NAME_MASK", image.name_mask),
            ("HEAP", image.end),
            ("FIRST_END", first_end),
            ("LEAST_NURSERY", LEAST_NURSERY),
            ("MOST_NURSERY", MOST_NURSERY),
            ("ROOM", ROOM),
            ("MAX_HEAP", MAX_HEAP),
        ]);
    }
}
