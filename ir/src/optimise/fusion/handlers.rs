//! The functions that combinators call, rewritten to return lists. One that returns a bag returns its
//! elements, and builds no bag if it can help it. A transition returns its new state, or nothing if that
//! is the old one.

use super::code::Unit;
use super::effect::Count;
use super::lift::{Lifted, Replica};
use crate::optimise::finish::define;
use crate::optimise::graph::{Block, End, Graph, Id, Inlining, Map, Op, Operator, Set, Statement};
use crate::value::View;
use crate::{MAX_ARITY, Prim, Value};

/// How many functions that only pass on each other's results are rewritten for one handler.
const MAX_DELEGATION: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Role {
    /// It takes that many arguments, and returns a bag.
    Outputs(usize),
    /// It takes that many arguments, with the old state at that position, and returns a state.
    Transition(usize, usize),
}

impl Role {
    pub const TRANSITION: Self = Self::Transition(3, 2);
}

#[derive(Clone)]
pub(super) struct Handler {
    pub lifted: Lifted,
    /// The length of the list that it returns.
    pub count: Count,
}

#[derive(Default)]
pub(super) struct Handlers {
    made: Map<(Id, Role), Handler>,
    depth: usize,
}

/// `function` if it is known and can be lifted, and otherwise a known function that calls it.
pub(super) fn known(unit: &mut Unit<'_>, function: Id, arity: usize) -> Id {
    let fits = unit.graph.function(function).is_some_and(|known| {
        let captures = known
            .free
            .iter()
            .filter(|(id, _)| !unit.graph[*id].global)
            .count();
        known.params.len() == arity && arity + captures <= MAX_ARITY
    });
    if fits {
        function
    } else {
        unit.caller_of(function, arity)
    }
}

impl Unit<'_> {
    /// A function, defined nowhere, that passes its arguments to `function`.
    pub(super) fn caller_of(&mut self, function: Id, arity: usize) -> Id {
        let name = self.graph.variable_like(function);
        let params: Vec<Id> = (0..arity)
            .map(|_| self.graph.variable("argument"))
            .collect();
        let mut block = Block::default();
        block.end = End::Return(append(self.graph, &mut block, Op::call(function, &params)));
        define(self.graph, name, params, vec![block], Inlining::Normal);
        name
    }
}

/// Adds a statement to the end of `block`.
pub(super) fn append(graph: &mut Graph, block: &mut Block, op: Op) -> Id {
    let id = graph.operation(op);
    block.statements.push(Statement::Value(id));
    id
}

impl Handlers {
    pub fn get(&mut self, unit: &mut Unit<'_>, function: Id, role: Role) -> Handler {
        if let Some(handler) = self.made.get(&(function, role)) {
            return handler.clone();
        }
        let (Role::Outputs(arity) | Role::Transition(arity, _)) = role;
        let model = known(unit, function, arity);
        let mut replica = Replica::of(unit.graph, model);
        let counts = match role {
            Role::Outputs(_) => self.list_outputs(unit, &mut replica.blocks),
            Role::Transition(_, position) => {
                self.list_new_state(unit, &mut replica.blocks, replica.params[position])
            }
        };
        let count = counts.into_iter().reduce(Count::or).unwrap_or_default();
        let handler = Handler {
            lifted: replica.lift(unit),
            count,
        };
        self.made.insert((function, role), handler.clone());
        handler
    }

    /// Builds a list beside each bag that flows into a result. The bag is then dead, unless it has another use.
    fn list_outputs(&mut self, unit: &mut Unit<'_>, blocks: &mut [Block]) -> Vec<Count> {
        let wanted = bags_to_list(unit.graph, blocks);
        let mut lists = Lists {
            unit,
            made: Map::default(),
        };
        let mut counts = Vec::new();
        let listed: Vec<Vec<usize>> = blocks
            .iter_mut()
            .map(|block| lists.params(block, &wanted))
            .collect();
        for block in blocks {
            if let Some(count) = self.delegate(lists.unit, block, |arguments| {
                Some(Role::Outputs(arguments.len()))
            }) {
                counts.push(count);
                continue;
            }
            for statement in std::mem::take(&mut block.statements) {
                let id = statement.ids()[0];
                block.statements.push(statement);
                if wanted.contains(&id) {
                    lists.beside(id, block);
                }
            }
            match block.end.clone() {
                End::Return(bag) => {
                    let (list, count) = lists.of(bag, block);
                    block.end = End::Return(list);
                    counts.push(count);
                }
                End::Jump(target, mut arguments) => {
                    for &position in &listed[target] {
                        arguments.push(lists.of(arguments[position], block).0);
                    }
                    block.end = End::Jump(target, arguments);
                }
                _ => {}
            }
        }
        counts
    }

    fn list_new_state(
        &mut self,
        unit: &mut Unit<'_>,
        blocks: &mut Vec<Block>,
        old: Id,
    ) -> Vec<Count> {
        skip_known_members(unit.graph, blocks, old);
        let role = |arguments: &[Id]| {
            let position = arguments.iter().position(|&argument| argument == old)?;
            Some(Role::Transition(arguments.len(), position))
        };
        let results = blocks.iter_mut().filter_map(|block| {
            let End::Return(new) = block.end else {
                return None;
            };
            if new == old {
                block.end = End::Return(Id::UNIT);
                return Some(Count::Zero);
            }
            self.delegate(unit, block, role).or_else(|| {
                let list = append(unit.graph, block, Op::new(Prim::Pair, &[new, Id::UNIT]));
                block.end = End::Return(list);
                Some(Count::One)
            })
        });
        results.collect()
    }

    /// If `block` ends with a tail call of a known global, calls the form of it that returns a list.
    fn delegate(
        &mut self,
        unit: &mut Unit<'_>,
        block: &mut Block,
        role: impl Fn(&[Id]) -> Option<Role>,
    ) -> Option<Count> {
        let result = block
            .defined()
            .last()
            .filter(|&last| block.end == End::Return(last))?;
        let call = unit
            .graph
            .op(result)
            .filter(|op| op.operator == Operator::Call)?
            .clone();
        let (callee, arguments) = (call.operands[0], &call.operands[1..]);
        let function = unit
            .graph
            .function(callee)
            .filter(|_| unit.graph[callee].global)?;
        if function.recursive
            || function.params.len() != arguments.len()
            || self.depth == MAX_DELEGATION
        {
            return None;
        }
        let role = role(arguments)?;
        self.depth += 1;
        let handler = self.get(unit, callee, role);
        self.depth -= 1;
        block.statements.pop();
        block.end = End::Return(append(
            unit.graph,
            block,
            Op::call(handler.lifted.function, arguments),
        ));
        Some(handler.count)
    }
}

/// Where a transition adds to the set `old`, makes it return `old` itself if that has the element.
fn skip_known_members(graph: &mut Graph, blocks: &mut Vec<Block>, old: Id) {
    for index in 0..blocks.len() {
        if let End::Return(new) = blocks[index].end
            && let Some((Prim::SetAdd, &[set, element])) = graph.prim(new)
            && set == old
        {
            let has = append(
                graph,
                &mut blocks[index],
                Op::new(Prim::SetHas, &[set, element]),
            );
            blocks[index].end = End::If(has, [blocks.len(), blocks.len() + 1]);
            blocks.extend([old, new].map(|result| Block {
                end: End::Return(result),
                ..Block::default()
            }));
        }
    }
}

/// The operands of `id` that are bags, if it adds to them.
fn grown_from(graph: &Graph, id: Id) -> Option<&[Id]> {
    match graph.prim(id)? {
        (Prim::BagAdd, operands) => Some(&operands[..1]),
        (Prim::BagAppend, operands) => Some(operands),
        _ => None,
    }
}

/// The local values that results are grown from. A parameter counts only if it is a bag on every path.
fn bags_to_list(graph: &Graph, blocks: &[Block]) -> Set<Id> {
    let mut inflow: Map<Id, Vec<Id>> = Map::default();
    let mut outflow: Map<Id, Vec<Id>> = Map::default();
    let mut flows = Vec::new();
    for block in blocks {
        if let End::Jump(target, arguments) = &block.end {
            flows.extend(
                arguments
                    .iter()
                    .copied()
                    .zip(blocks[*target].params.iter().copied()),
            );
        }
    }
    for &(argument, param) in &flows {
        inflow.entry(param).or_default().push(argument);
        outflow.entry(argument).or_default().push(param);
    }
    let is_bag = |id: Id| {
        grown_from(graph, id).is_some()
            || matches!(graph.prim(id), Some((Prim::BagOfList | Prim::BagRemove, _)))
            || graph
                .value(id)
                .is_some_and(|value| matches!(value.view(), View::Bag(_)))
    };
    let foreign = flows
        .iter()
        .filter(|(argument, _)| !is_bag(*argument) && !inflow.contains_key(argument));
    let mut doubtful: Vec<Id> = foreign.map(|&(_, param)| param).collect();
    while let Some(param) = doubtful.pop() {
        if inflow.remove(&param).is_some() {
            doubtful.extend(outflow.get(&param).into_iter().flatten());
        }
    }
    let mut wanted = Set::default();
    let returns = blocks
        .iter()
        .filter(|block| matches!(block.end, End::Return(_)));
    let mut pending: Vec<Id> = returns.map(|block| block.end.operands()[0]).collect();
    while let Some(id) = pending.pop() {
        if let Some(sources) = grown_from(graph, id).or(inflow.get(&id).map(Vec::as_slice))
            && wanted.insert(id)
        {
            pending.extend(sources);
        }
    }
    wanted
}

/// The lists that stand beside bags, with their lengths.
struct Lists<'u, 'g> {
    unit: &'u mut Unit<'g>,
    made: Map<Id, (Id, Count)>,
}

impl Lists<'_, '_> {
    /// Adds a parameter for each that is wanted, and gives the positions of those.
    fn params(&mut self, block: &mut Block, wanted: &Set<Id>) -> Vec<usize> {
        let positions: Vec<usize> = (0..block.params.len())
            .filter(|&at| wanted.contains(&block.params[at]))
            .collect();
        for &position in &positions {
            let list = self.unit.graph.variable_like(block.params[position]);
            self.made
                .insert(block.params[position], (list, Count::Many));
            block.params.push(list);
        }
        positions
    }

    fn of(&mut self, bag: Id, block: &mut Block) -> (Id, Count) {
        let graph = &mut *self.unit.graph;
        if let Some(&made) = self.made.get(&bag) {
            return made;
        }
        if let (true, Some((Prim::BagOfList, &[list]))) = (graph.typed, graph.prim(bag)) {
            return (list, Count::Many);
        }
        if let Some(View::Bag(items)) = graph.value(bag).map(Value::view) {
            let (count, list) = (
                Count::of(items.clone().count()),
                Value::list(items.map(|item| item.to_value())),
            );
            return (graph.constant(list), count);
        }
        (
            append(graph, block, Op::new(Prim::BagList, &[bag])),
            Count::Many,
        )
    }

    fn beside(&mut self, bag: Id, block: &mut Block) {
        let Some((prim, &[first, second])) = self.unit.graph.prim(bag) else {
            return;
        };
        let (rest, count) = self.of(first, block);
        let (op, more) = if prim == Prim::BagAppend {
            let (other, more) = self.of(second, block);
            (Op::call(self.unit.library("merge"), &[other, rest]), more)
        } else if self.unit.graph.typed {
            (Op::new(Prim::Pair, &[second, rest]), Count::One)
        } else {
            let check = Op::call(self.unit.library("element"), &[second]);
            (
                Op::new(Prim::Pair, &[append(self.unit.graph, block, check), rest]),
                Count::One,
            )
        };
        let list = append(self.unit.graph, block, op);
        // Making the list has checked all that making the bag would.
        self.unit.graph[bag].total = true;
        self.unit.graph[list].total = true;
        self.made.insert(bag, (list, count.plus(more)));
    }
}
