//! Everything that decides one trial.

use std::num::NonZero;
use std::sync::Arc;

use bisim_ir::{Containers, Direction, Header, HeaderTable, Type};
use bisim_trace::{Message, Schema};
use rand::Rng;
use rand::seq::SliceRandom;

use super::grammar::Language;
use super::tree::{Tree, input_header};
use super::values::Values;
use super::{Random, generate, pick};
use crate::{Engine, Level, Variant};

/// The configuration of every random program.
pub const CONFIG: &str = include_str!("random.emlc");

/// Its locations, which are not in the order of their names.
const LOCATIONS: [&str; 5] = ["site9", "ann", "site10", "Zed", "anna"];

/// Messages, and what to run them on.
#[derive(Clone, Debug)]
pub struct Case {
    /// A random program, or none for a user's own.
    pub(super) program: Option<Tree>,
    /// In the order of delivery.
    pub messages: Vec<Message>,
    /// The variants to compare.
    pub variants: Vec<Variant>,
    /// What is done to them besides.
    pub stress: Stress,
}

/// Hardships that change no outcome unless there is a bug.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Stress {
    /// Collect garbage after every step.
    pub collect_eagerly: bool,
    /// After so many steps, each variant goes on from the snapshot of another.
    pub move_every: Option<NonZero<usize>>,
}

impl Stress {
    pub(super) fn random(random: &mut Random, intervals: &[usize]) -> Self {
        Self {
            collect_eagerly: random.random(),
            move_every: NonZero::new(pick(random, intervals)),
        }
    }
}

impl Case {
    /// The random program of this number, with its messages and its default variants.
    pub fn random(seed: u64, number: u64) -> Self {
        let random = &mut super::random(seed, number);
        let language = match random.random_bool(0.7) {
            true => Language::EventMl,
            false => Language::Ir,
        };
        let locations = LOCATIONS.map(Arc::from);
        let values = Values::new(random, None, &locations);
        let program = generate::program(random, language, &values);
        let mut variants = covering_variants(random);
        for variant in &mut variants {
            let seed = random.random_range(1..1000);
            variant.seed = pick(random, &[0, seed]);
        }
        Self {
            messages: messages(random, &program, &values, &locations),
            program: Some(program),
            variants,
            stress: Stress::random(random, &[0, 0, 0, 1, 3, 7]),
        }
    }

    /// The text of its random program.
    pub fn source(&self) -> Option<String> {
        self.program.as_ref().map(Tree::source)
    }

    /// How the messages of its random program are spelled.
    pub fn schema(&self) -> Option<Schema> {
        let program = self.program.as_ref()?;
        let table = (program.language == Language::EventMl).then(|| input_table(program));
        Some(Schema::new(table, LOCATIONS.map(String::from)))
    }
}

pub(super) fn input_table(program: &Tree) -> HeaderTable {
    let headers = program.inputs.iter().enumerate().filter_map(|(index, ty)| {
        let (direction, body) = (Direction::Input, ty.plain()?);
        Some((input_header(index).into(), Header { direction, body }))
    });
    HeaderTable {
        headers: headers.collect(),
        ..HeaderTable::default()
    }
}

/// Six variants that have every evaluator, container and level between them. Any of the 24 can be drawn.
pub(super) fn covering_variants(random: &mut Random) -> Vec<Variant> {
    let (mut containers, mut levels) = (Containers::ALL, Level::ALL);
    containers.shuffle(random);
    levels.shuffle(random);
    vec![
        Variant::new(Engine::Tree, containers[0], Level::O0),
        Variant::new(Engine::Tree, containers[1], Level::O2),
        Variant::new(Engine::Jit, containers[2], Level::O2),
        Variant::new(Engine::Jit, containers[1], Level::O0),
        Variant::new(Engine::WasmWinch, containers[0], levels[0]),
        Variant::new(Engine::Wasm, containers[2], levels[1]),
    ]
}

fn messages(
    random: &mut Random,
    program: &Tree,
    values: &Values,
    locations: &[Arc<str>],
) -> Vec<Message> {
    let mut headers: Vec<(Arc<str>, Type)> = vec![("unknown".into(), Type::Unit)];
    for (name, header) in input_table(program).headers {
        let copies = random.random_range(2..6);
        headers.extend(std::iter::repeat_n((name, header.body), copies));
    }
    let (main, other) = (pick(random, locations), pick(random, locations));
    let length = pick(random, &[20, 40, 40, 120]);
    let largest = pick(random, &[4, 4, 20, 90]);
    let message = |_| {
        let (header, mut ty) = pick(random, &headers);
        if program.language == Language::Ir && random.random_bool(0.05) {
            ty = Type::Any;
        }
        let size = pick(random, &[3, 3, largest]);
        Some(Message {
            at: if random.random_bool(0.9) {
                &main
            } else {
                &other
            }
            .clone(),
            from: pick(random, locations),
            header,
            body: values.random(random, &ty, size)?,
        })
    };
    (0..length).filter_map(message).collect()
}
