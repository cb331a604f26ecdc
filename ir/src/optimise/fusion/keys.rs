//! Finds the key of the children of a `bind`: parts of the value that spawned a child which its guards
//! compare with parts of a message, so that the child does nothing at all when they differ.
//!
//! The handlers are run on symbols, down every path. One run collects the comparisons. Then, for each, a
//! run assumes that it fails, and must meet no output, no change of state and nothing that could fault.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::code::Unit;
use super::effect::{Age, Count, Header};
use super::handlers::Handler;
use super::plan::{Choice, Kind, Node};
use crate::optimise::graph::{End, Function, Graph, Id, Map, Operator};
use crate::{HeaderTable, Prim, Type};

/// The most operations that are run for one `bind`.
const FUEL: usize = 50_000;
/// How deeply branches and calls are followed.
const MAX_DEPTH: usize = 64;
/// The most parts of a key, and the most steps to reach one.
const MAX_PARTS: usize = 4;
const MAX_PATH: usize = 12;

/// The way to a part of a value, as `fst` and `snd`.
pub(super) type Path = Vec<Prim>;

pub(super) struct Key {
    pub in_value: Vec<Path>,
    /// In every body, all its parts are integers.
    pub is_integers: bool,
    /// For each header that has the key, where its body has those parts.
    in_body: BTreeMap<Id, Vec<Path>>,
}

impl Key {
    pub fn in_body(&self, header: Header) -> Option<&[Path]> {
        self.in_body.get(&header.name()?).map(Vec::as_slice)
    }
}

/// The headers that a part of the spawning value guards, each with the matching part of its body and
/// whether that is an integer.
type Guarded = BTreeMap<Id, (Path, bool)>;

/// A part of the body, and a part of the spawning value.
#[derive(Clone, PartialEq)]
struct Comparison {
    body: Path,
    value: Path,
}

#[derive(Clone, PartialEq)]
enum Symbol {
    Unknown,
    Constant(Id),
    Body(Path),
    Value(Path),
    Pair(Rc<[Symbol; 2]>),
    /// A Boolean that is true only if all these parts are equal.
    Equal(Vec<Comparison>),
}

const HALVES: [Prim; 2] = [Prim::Fst, Prim::Snd];

impl Symbol {
    fn pair(halves: [Self; 2]) -> Self {
        let halves = halves.map(|half| {
            if half.is_deeper_than(MAX_PATH / 2) {
                Self::Unknown
            } else {
                half
            }
        });
        Self::Pair(Rc::new(halves))
    }

    fn is_deeper_than(&self, depth: usize) -> bool {
        matches!(self, Self::Pair(halves) if depth == 0 || halves.iter().any(|half| half.is_deeper_than(depth - 1)))
    }

    fn half(&self, half: Prim) -> Self {
        let longer = |path: &Path| [&path[..], &[half]].concat();
        match self {
            Self::Body(path) if path.len() < MAX_PATH => Self::Body(longer(path)),
            Self::Value(path) if path.len() < MAX_PATH => Self::Value(longer(path)),
            Self::Pair(halves) => halves[usize::from(half == Prim::Snd)].clone(),
            _ => Self::Unknown,
        }
    }

    /// What is true of both.
    fn join(self, other: Self) -> Self {
        match (&self, &other) {
            _ if self == other => self,
            (Self::Pair(_), Self::Pair(_)) => {
                Self::pair(HALVES.map(|half| self.half(half).join(other.half(half))))
            }
            _ => Self::Unknown,
        }
    }

    /// The same value, with that part of the body named as the part of the value that it equals.
    fn given(&self, equal: &Comparison) -> Self {
        match self {
            Self::Body(path) if path.starts_with(&equal.body) => {
                Self::Value([&equal.value, &path[equal.body.len()..]].concat())
            }
            Self::Body(path) if !equal.body.starts_with(path) => self.clone(),
            Self::Body(_) | Self::Pair(_) => {
                Self::pair(HALVES.map(|half| self.half(half).given(equal)))
            }
            _ => self.clone(),
        }
    }

    /// What still holds once the message is gone.
    fn lasting(&self) -> Self {
        match self {
            Self::Body(_) | Self::Equal(_) => Self::Unknown,
            Self::Pair(_) => Self::pair(HALVES.map(|half| self.half(half).lasting())),
            _ => self.clone(),
        }
    }

    /// What is true of each item of this list, unless it is empty.
    fn items(&self) -> Option<Self> {
        match self {
            Self::Constant(Id::UNIT) => None,
            Self::Pair(halves) => join_all([Some(halves[0].clone()), halves[1].items()]),
            _ => Some(Self::Unknown),
        }
    }
}

fn join_all(symbols: impl IntoIterator<Item = Option<Symbol>>) -> Option<Symbol> {
    symbols.into_iter().flatten().reduce(Symbol::join)
}

/// Only a typed program has one: in any other, a guard could fault on a message that is not its own.
pub(super) fn find_key(unit: &Unit<'_>, choice: &Choice) -> Option<Key> {
    let table = unit.table.filter(|_| unit.graph.typed)?;
    let mut run = Run {
        graph: unit.graph,
        values: Map::from_iter([(choice.param, Symbol::Value(Path::new()))]),
        header: Header::Other,
        unequal: None,
        seen: Vec::new(),
        acts: false,
        open: Vec::new(),
        fuel: FUEL,
    };
    let mut guards: Vec<(Path, Guarded)> = Vec::new();
    let mut headers: Vec<Id> = choice
        .variants
        .iter()
        .flat_map(|variant| variant.node.headers())
        .collect();
    headers.sort_unstable();
    headers.dedup();
    for header in headers {
        let Some(ty) = unit.body_type(header) else {
            continue;
        };
        run.is_idle(choice, header, None);
        let mut candidates = Vec::new();
        for comparison in std::mem::take(&mut run.seen) {
            smallest_parts(table, ty, 0, comparison, &mut candidates);
        }
        for (candidate, is_integer) in candidates {
            if run.is_idle(choice, header, Some(candidate.clone())) {
                let known = guards
                    .iter()
                    .position(|(value, _)| *value == candidate.value);
                let position = known.unwrap_or_else(|| {
                    guards.push((candidate.value, BTreeMap::new()));
                    guards.len() - 1
                });
                guards[position]
                    .1
                    .insert(header, (candidate.body, is_integer));
            }
        }
    }
    // Nothing tells which of the parts that guard the same headers varies, so the key has them all.
    let best = &guards
        .iter()
        .rev()
        .max_by_key(|(_, guarded)| guarded.len())?
        .1;
    let parts: Vec<_> = guards
        .iter()
        .filter(|(_, guarded)| guarded.keys().eq(best.keys()))
        .take(MAX_PARTS)
        .collect();
    let in_body = |header: &Id| {
        (
            *header,
            parts
                .iter()
                .map(|(_, guarded)| guarded[header].0.clone())
                .collect(),
        )
    };
    Some(Key {
        is_integers: parts
            .iter()
            .flat_map(|(_, guarded)| guarded.values())
            .all(|(_, is_integer)| *is_integer),
        in_value: parts.iter().map(|(path, _)| path.clone()).collect(),
        in_body: best.keys().map(in_body).collect(),
    })
}

/// Adds the comparisons of parts that are no tuples, of which `comparison` is made, and whether each is
/// of integers. `ty` is the type after `depth` steps of its path, which must lead through tuples alone.
fn smallest_parts(
    table: &HeaderTable,
    ty: &Type,
    depth: usize,
    comparison: Comparison,
    found: &mut Vec<(Comparison, bool)>,
) {
    let ty = if let Type::Named(name) = ty {
        &table.types[name]
    } else {
        ty
    };
    match (ty, comparison.body.get(depth)) {
        _ if found.len() == 4 * MAX_PARTS => {}
        (Type::Pair(first, second), Some(&half)) => {
            smallest_parts(
                table,
                if half == Prim::Fst { first } else { second },
                depth + 1,
                comparison,
                found,
            );
        }
        (Type::Pair(..), None) if depth < MAX_PATH => {
            for half in HALVES {
                let mut longer = comparison.clone();
                longer.body.push(half);
                longer.value.push(half);
                smallest_parts(table, ty, depth, longer, found);
            }
        }
        (_, None) if found.iter().all(|(known, _)| *known != comparison) => {
            found.push((comparison, *ty == Type::Int))
        }
        _ => {}
    }
}

struct Run<'g> {
    graph: &'g Graph,
    values: Map<Id, Symbol>,
    header: Header,
    /// The assumption.
    unequal: Option<Comparison>,
    seen: Vec<Comparison>,
    /// Something may have changed or faulted.
    acts: bool,
    /// The functions that are running.
    open: Vec<Id>,
    fuel: usize,
}

impl Run<'_> {
    fn is_idle(&mut self, choice: &Choice, header: Id, unequal: Option<Comparison>) -> bool {
        (self.header, self.unequal, self.acts) = (Header::Named(header), unequal, false);
        self.seen.clear();
        self.variants(choice, Age::Later).is_none() && !self.acts
    }

    fn variants(&mut self, choice: &Choice, age: Age) -> Option<Symbol> {
        join_all(
            choice
                .variants
                .iter()
                .map(|variant| self.step(&variant.node, age)),
        )
    }

    fn give_up(&mut self) -> Option<Symbol> {
        self.acts = true;
        Some(Symbol::Unknown)
    }

    fn spend(&mut self) -> bool {
        self.fuel = self.fuel.saturating_sub(1);
        self.fuel > 0
    }

    /// What is true of each output of a step, unless there is none.
    fn step(&mut self, node: &Node, age: Age) -> Option<Symbol> {
        if node.effect(self.header, age).is_nothing() {
            return None;
        }
        if !self.spend() {
            return self.give_up();
        }
        let mut inputs: Vec<Option<Symbol>> = node
            .inputs
            .iter()
            .map(|input| self.step(input, age))
            .collect();
        let any_outputs = inputs.iter().any(Option::is_some);
        let body = Symbol::Body(Path::new());
        match &node.kind {
            Kind::Base {
                with_sender: false, ..
            } => Some(body),
            Kind::Base {
                with_sender: true, ..
            } => Some(Symbol::pair([Symbol::Unknown, body])),
            Kind::Compose(handler) => {
                self.handler(handler, inputs.into_iter().collect::<Option<_>>()?)
            }
            Kind::Par | Kind::OrElse | Kind::At(_) | Kind::Skip(_) => join_all(inputs),
            Kind::Until | Kind::Once => {
                self.acts |= inputs[inputs.len() - 1].is_some();
                inputs.swap_remove(0)
            }
            Kind::Output(handler) | Kind::Default(handler) => {
                inputs.push(self.handler(handler, Vec::new()));
                join_all(inputs)
            }
            Kind::State(automaton) => {
                self.acts |= any_outputs && automaton.states == Count::Many;
                for (input, transition) in inputs.into_iter().zip(&automaton.transitions) {
                    let new = input
                        .and_then(|value| self.handler(transition, vec![value, Symbol::Unknown]));
                    self.acts |= new.is_some();
                }
                Some(Symbol::Unknown)
            }
            Kind::Prior(_) | Kind::Whole => {
                self.acts |= any_outputs;
                Some(Symbol::Unknown)
            }
            Kind::Bind(children) => {
                let spawned = self.spawning_values(&node.inputs[0]);
                self.values.insert(children.choice.param, spawned);
                let old = self.variants(&children.choice, Age::Later);
                if any_outputs { self.give_up() } else { old }
            }
            Kind::OnLoc(choice) => {
                self.values.insert(choice.param, Symbol::Unknown);
                self.variants(choice, age)
            }
            Kind::Dynamic { .. } => self.give_up(),
        }
    }

    /// What is true of every value that `source` has ever output.
    fn spawning_values(&mut self, source: &Node) -> Symbol {
        let saved = (
            self.header,
            self.unequal.take(),
            std::mem::take(&mut self.seen),
            self.acts,
        );
        let outputs = Header::cases(source.headers()).map(|header| {
            self.header = header;
            self.step(source, Age::First).as_ref().map(Symbol::lasting)
        });
        let spawned = join_all(outputs).unwrap_or(Symbol::Unknown);
        (self.header, self.unequal, self.seen, self.acts) = saved;
        spawned
    }

    fn handler(&mut self, handler: &Handler, inputs: Vec<Symbol>) -> Option<Symbol> {
        let mut arguments = vec![Symbol::Unknown];
        arguments.extend(inputs);
        arguments.extend(
            handler
                .lifted
                .captures
                .iter()
                .map(|&id| self.captured(id, MAX_PATH)),
        );
        let mut lists = Vec::new();
        self.call(handler.lifted.function, arguments, 0, &mut lists);
        join_all(lists.iter().map(Symbol::items))
    }

    /// A variable of the function that made the class.
    fn captured(&mut self, id: Id, depth: usize) -> Symbol {
        match self.graph.prim(id).filter(|_| depth > 0 && self.spend()) {
            Some((half @ (Prim::Fst | Prim::Snd), &[pair])) => {
                self.captured(pair, depth - 1).half(half)
            }
            Some((Prim::Pair, &[a, b])) => {
                Symbol::pair([a, b].map(|half| self.captured(half, depth - 1)))
            }
            Some(_) => Symbol::Unknown,
            None => self.value(id),
        }
    }

    fn value(&self, id: Id) -> Symbol {
        if self.graph.is_constant(id) {
            return Symbol::Constant(id);
        }
        self.values.get(&id).cloned().unwrap_or(Symbol::Unknown)
    }

    fn call(
        &mut self,
        callee: Id,
        arguments: Vec<Symbol>,
        depth: usize,
        results: &mut Vec<Symbol>,
    ) {
        let graph = self.graph;
        match graph
            .function(callee)
            .filter(|known| graph[callee].global && known.params.len() == arguments.len())
        {
            Some(function) if !self.open.contains(&callee) => {
                self.open.push(callee);
                self.values
                    .extend(function.params.iter().copied().zip(arguments));
                self.block(function, 0, &[], depth + 1, results);
                self.open.pop();
            }
            _ => results.extend(self.give_up()),
        }
    }

    /// Adds the result of each path from block `index` on. The parts in `equal` have been found equal.
    fn block(
        &mut self,
        function: &Function,
        index: usize,
        equal: &[Comparison],
        depth: usize,
        results: &mut Vec<Symbol>,
    ) {
        let block = &function.blocks[index];
        if block.loop_end.is_some() || depth > MAX_DEPTH || !self.spend() {
            return results.extend(self.give_up());
        }
        for id in block.defined() {
            if !self.spend() {
                return results.extend(self.give_up());
            }
            let symbol = self.operation(id, depth);
            self.values.insert(id, symbol);
        }
        let operands: Vec<Symbol> = block
            .end
            .operands()
            .iter()
            .map(|&id| self.value(id))
            .collect();
        match (&block.end, &operands[..]) {
            (End::Return(_), [result]) => results.push(
                equal
                    .iter()
                    .fold(result.clone(), |result, e| result.given(e)),
            ),
            (&End::Jump(target, _), _) => {
                self.values
                    .extend(function.blocks[target].params.iter().copied().zip(operands));
                self.block(function, target, equal, depth + 1, results);
            }
            (&End::If(_, [yes, no]), [condition]) => {
                if *condition != Symbol::Constant(Id::FALSE) {
                    let found = if let Symbol::Equal(found) = condition {
                        &found[..]
                    } else {
                        &[]
                    };
                    self.block(function, yes, &[equal, found].concat(), depth + 1, results);
                }
                if *condition != Symbol::Constant(Id::TRUE) {
                    self.block(function, no, equal, depth + 1, results);
                }
            }
            _ => self.acts = true,
        }
    }

    fn operation(&mut self, id: Id, depth: usize) -> Symbol {
        let Some(op) = self.graph.op(id) else {
            return Symbol::Unknown;
        };
        let mut operands: Vec<Symbol> = op
            .operands
            .iter()
            .map(|&operand| self.value(operand))
            .collect();
        self.acts |= !self.graph[id].total && op.operator != Operator::Call;
        match (&op.operator, &operands[..]) {
            (&Operator::Prim(half @ (Prim::Fst | Prim::Snd)), [pair]) => pair.half(half),
            (Operator::Prim(Prim::Pair), [a, b]) => Symbol::pair([a.clone(), b.clone()]),
            (Operator::Prim(Prim::Not), [Symbol::Constant(value)]) => {
                Symbol::Constant(Id::bool(*value == Id::FALSE))
            }
            (Operator::Prim(Prim::Eq), [a, b]) => self.compare(a, b),
            (Operator::Call, _) => {
                let mut results = Vec::new();
                self.call(op.operands[0], operands.split_off(1), depth, &mut results);
                results
                    .into_iter()
                    .reduce(Symbol::join)
                    .unwrap_or(Symbol::Unknown)
            }
            _ => Symbol::Unknown,
        }
    }

    fn compare(&mut self, a: &Symbol, b: &Symbol) -> Symbol {
        let mut parts = Vec::new();
        pair_up(a, b, &mut parts);
        let fails = |part: &Comparison| {
            self.unequal.as_ref().is_some_and(|unequal| {
                let below = unequal.body.strip_prefix(&part.body[..]);
                below.is_some() && below == unequal.value.strip_prefix(&part.value[..])
            })
        };
        if parts.iter().any(fails) {
            return Symbol::Constant(Id::FALSE);
        }
        self.seen.extend(parts.iter().cloned());
        Symbol::Equal(parts)
    }
}

/// Adds the parts of the body and of the value that are equal if `a` and `b` are.
fn pair_up(a: &Symbol, b: &Symbol, parts: &mut Vec<Comparison>) {
    match (a, b) {
        (Symbol::Body(body), Symbol::Value(value)) | (Symbol::Value(value), Symbol::Body(body)) => {
            parts.push(Comparison {
                body: body.clone(),
                value: value.clone(),
            });
        }
        (Symbol::Pair(_), _) | (_, Symbol::Pair(_)) => {
            HALVES
                .into_iter()
                .for_each(|half| pair_up(&a.half(half), &b.half(half), parts));
        }
        _ => {}
    }
}
