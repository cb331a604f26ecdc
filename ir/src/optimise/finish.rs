//! Finishes a function that a pass has written: turns its tail calls of itself into a loop, drops dead
//! code, moves each value down to where it is needed, and records what other passes ask about it.

use std::rc::Rc;

use super::graph::{
    Block, Def, End, Function, Graph, Id, Inlining, Map, Operator, Set, Statement, Uses, deeper,
};
use super::order::{common_dominator, order};
use crate::Prim;

/// Shortening control flow exposes dead code, and the other way round. This bounds the alternation.
const MAX_SWEEPS: usize = 4;

/// Makes `blocks` the body of the function `name`.
pub(super) fn define(
    graph: &mut Graph,
    name: Id,
    params: Vec<Id>,
    blocks: Vec<Block>,
    inlining: Inlining,
) {
    let function = Function {
        inlining,
        ..finish(graph, Some(name), params, blocks)
    };
    graph[name].def = Def::Function(Rc::new(function));
}

pub(super) fn finish(
    graph: &mut Graph,
    name: Option<Id>,
    mut params: Vec<Id>,
    mut blocks: Vec<Block>,
) -> Function {
    for sweep in 1..=MAX_SWEEPS {
        blocks = order(blocks);
        drop_dead(graph, &mut blocks);
        if sweep == MAX_SWEEPS {
            break;
        }
        let shortened = shorten(graph, &mut blocks);
        let looped =
            name.is_some_and(|name| loop_tail_calls(graph, name, &mut params, &mut blocks));
        if !shortened && !looped {
            break;
        }
    }
    sink(graph, &mut blocks);
    summarise(graph, name, params, blocks)
}

fn drop_dead(graph: &Graph, blocks: &mut [Block]) {
    // For each local value not yet found to be live, its place if it is the parameter of a block.
    let mut dead = Map::default();
    let mut needed = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        let params = block.params.iter().enumerate();
        dead.extend(params.map(|(position, &param)| (param, Some((index, position)))));
        dead.extend(block.defined().map(|id| (id, None)));
        needed.extend(block.defined().filter(|&id| !graph[id].total));
        if !matches!(block.end, End::Jump(..)) {
            needed.extend(block.end.operands());
        }
    }
    while let Some(id) = needed.pop() {
        match dead.remove(&id) {
            Some(Some((index, position))) => {
                let sources = blocks[index].sources.iter();
                needed.extend(sources.map(|&source| blocks[source].end.operands()[position]));
            }
            Some(None) => graph.for_each_use(id, |used, _| needed.push(used)),
            None => {}
        }
    }
    let live = |id: &Id| !dead.contains_key(id);
    for index in 0..blocks.len() {
        if !blocks[index].params.iter().all(live) {
            let params = blocks[index].params.clone();
            for source in blocks[index].sources.clone() {
                if let End::Jump(_, arguments) = &mut blocks[source].end {
                    let mut params = params.iter();
                    arguments.retain(|_| params.next().is_some_and(live));
                }
            }
            blocks[index].params.retain(live);
        }
        for statement in std::mem::take(&mut blocks[index].statements) {
            match statement {
                Statement::Value(id) if live(&id) => blocks[index].statements.push(statement),
                Statement::Value(_) => {}
                Statement::Rec(mut ids) => {
                    ids.retain(live);
                    blocks[index].statements.extend(Components::of(graph, &ids));
                }
            }
        }
    }
}

/// Splits a `rec` into the smallest groups that refer to each other, by Tarjan's algorithm.
struct Components<'g> {
    graph: &'g Graph,
    unvisited: Set<Id>,
    stack: Vec<Id>,
    on_stack: Map<Id, usize>,
    found: Vec<Statement>,
}

impl<'g> Components<'g> {
    fn of(graph: &'g Graph, ids: &[Id]) -> Vec<Statement> {
        let unvisited = ids.iter().copied().collect();
        let mut search = Self {
            graph,
            unvisited,
            stack: Vec::new(),
            on_stack: Map::default(),
            found: Vec::new(),
        };
        for &id in ids {
            search.visit(id);
        }
        search.found
    }

    /// The lowest place on the stack that `id` reaches.
    fn visit(&mut self, id: Id) -> usize {
        if !self.unvisited.remove(&id) {
            return self.on_stack.get(&id).copied().unwrap_or(usize::MAX);
        }
        let place = self.stack.len();
        self.stack.push(id);
        self.on_stack.insert(id, place);
        let mut lowest = usize::MAX;
        let graph = self.graph;
        deeper(|| graph.for_each_use(id, |used, _| lowest = lowest.min(self.visit(used))));
        if lowest < place {
            return lowest;
        }
        let group = self.stack.split_off(place);
        for member in &group {
            self.on_stack.remove(member);
        }
        self.found.push(if lowest == place {
            Statement::Rec(group)
        } else {
            Statement::Value(id)
        });
        usize::MAX
    }
}

/// Whether a test of `condition` cannot fault.
fn is_boolean(graph: &Graph, condition: Id) -> bool {
    use Prim::{Eq, Is, IsData, IsRecord, Le, Lt, Not, SetHas};
    let operator = graph.op(condition).map(|op| &op.operator);
    graph.typed
        || matches!(
            operator,
            Some(
                Operator::IsLeft
                    | Operator::Prim(Eq | Lt | Le | Not | Is(_) | IsData | IsRecord(_) | SetHas)
            )
        )
}

/// Skips empty blocks, and tests that decide nothing.
fn shorten(graph: &Graph, blocks: &mut [Block]) -> bool {
    let mut changed = false;
    for index in (0..blocks.len()).rev() {
        let is_empty = |block: &Block| block.statements.is_empty() && block.loop_end.is_none();
        let shorter = match &blocks[index].end {
            End::Jump(target, arguments) if is_empty(&blocks[*target]) => {
                let Block { params, end, .. } = &blocks[*target];
                match end {
                    End::Return(result) => {
                        let position = params.iter().position(|param| param == result);
                        Some(End::Return(
                            position.map_or(*result, |position| arguments[position]),
                        ))
                    }
                    End::Fault(_) => Some(end.clone()),
                    End::Jump(..) if params.is_empty() => Some(end.clone()),
                    _ => None,
                }
            }
            &End::If(condition, [yes, no])
                if is_empty(&blocks[yes])
                    && is_empty(&blocks[no])
                    && is_boolean(graph, condition) =>
            {
                either(condition, &blocks[yes].end, &blocks[no].end)
            }
            _ => None,
        };
        if let Some(end) = shorter {
            blocks[index].end = end;
            changed = true;
        }
    }
    changed
}

/// One end that does what `yes` does if `condition` holds, and what `no` does otherwise.
fn either(condition: Id, yes: &End, no: &End) -> Option<End> {
    if !matches!(
        (yes, no),
        (End::Return(_), End::Return(_)) | (End::Jump(..), End::Jump(..))
    ) || yes.targets() != no.targets()
    {
        return None;
    }
    let mut end = yes.clone();
    for (operand, &other) in end.operands_mut().iter_mut().zip(no.operands()) {
        if (*operand, other) == (Id::TRUE, Id::FALSE) {
            *operand = condition;
        } else if *operand != other {
            return None;
        }
    }
    Some(end)
}

fn loop_tail_calls(
    graph: &mut Graph,
    name: Id,
    params: &mut Vec<Id>,
    blocks: &mut Vec<Block>,
) -> bool {
    let head = blocks.len();
    let mut found = false;
    for block in blocks.iter_mut() {
        if let (Some(&Statement::Value(last)), &End::Return(result)) =
            (block.statements.last(), &block.end)
            && last == result
            && let Some(op) = graph.op(last)
            && op.operator == Operator::Call
            && op.operands[0] == name
            && op.operands.len() == params.len() + 1
        {
            block.statements.pop();
            block.end = End::Jump(head, op.operands[1..].into());
            found = true;
        }
    }
    if found {
        let outer: Vec<Id> = params
            .iter()
            .map(|&param| graph.variable_like(param))
            .collect();
        let entry = Block {
            end: End::Jump(head, outer[..].into()),
            ..Block::default()
        };
        let body = std::mem::replace(&mut blocks[0], entry);
        blocks.push(Block {
            params: std::mem::replace(params, outer),
            ..body
        });
    }
    found
}

/// Moves each total statement to the last block that comes before all its uses, but never into a loop.
fn sink(graph: &Graph, blocks: &mut [Block]) {
    if blocks.len() == 1 {
        return;
    }
    let heads = innermost_loops(blocks);
    let mut wanted: Map<Id, usize> = blocks
        .iter()
        .flat_map(Block::defined)
        .map(|id| (id, usize::MAX))
        .collect();
    let want = |wanted: &mut Map<Id, usize>, blocks: &[Block], id: Id, at: usize| {
        if let Some(block) = wanted.get_mut(&id) {
            *block = if *block == usize::MAX {
                at
            } else {
                common_dominator(blocks, *block, at)
            };
        }
    };
    let mut reversed = vec![Vec::new(); blocks.len()];
    for index in (0..blocks.len()).rev() {
        for &operand in blocks[index].end.operands() {
            want(&mut wanted, blocks, operand, index);
        }
        for statement in std::mem::take(&mut blocks[index].statements)
            .into_iter()
            .rev()
        {
            let ids = statement.ids();
            let places = ids
                .iter()
                .map(|&id| if graph[id].total { wanted[&id] } else { index });
            let places = places.filter(|&place| place != usize::MAX);
            let mut home = places
                .reduce(|a, b| common_dominator(blocks, a, b))
                .unwrap_or(index);
            while heads[home] > index {
                home = blocks[heads[home]].dominator;
            }
            for &id in ids {
                graph.for_each_use(id, |used, _| want(&mut wanted, blocks, used, home));
            }
            reversed[home].push(statement);
        }
    }
    for (block, mut statements) in blocks.iter_mut().zip(reversed) {
        statements.reverse();
        block.statements = statements;
    }
}

/// The head of the nearest loop that holds each block, or 0.
fn innermost_loops(blocks: &[Block]) -> Vec<usize> {
    let mut open: Vec<(usize, usize)> = Vec::new();
    let heads = blocks.iter().enumerate().map(|(index, block)| {
        while open.pop_if(|(_, end)| *end <= index).is_some() {}
        open.extend(block.loop_end.map(|end| (index, end)));
        open.last().map_or(0, |&(head, _)| head)
    });
    heads.collect()
}

fn summarise(graph: &mut Graph, name: Option<Id>, params: Vec<Id>, blocks: Vec<Block>) -> Function {
    let mut function = Function {
        total: true,
        ..Function::default()
    };
    let mut counts: Map<Id, Uses> = Map::default();
    let mut mentioned = Vec::new();
    let mut count = |id: Id, uses: Uses| {
        if !graph.is_constant(id) {
            let sum = counts.entry(id).or_insert_with(|| {
                mentioned.push(id);
                Uses::default()
            });
            sum.all += uses.all;
            sum.calls += uses.calls;
        }
    };
    for block in &blocks {
        function.size += 1;
        function.total &= match block.end {
            End::If(condition, _) => is_boolean(graph, condition),
            End::Fault(_) => false,
            _ => true,
        } && block.loop_end.is_none();
        for id in block.defined() {
            graph.for_each_use(id, &mut count);
            function.size += graph.function(id).map_or(1, |inner| inner.size);
            function.total &= graph[id].total;
            function.makes_classes |= graph
                .op(id)
                .is_some_and(|op| matches!(op.operator, Operator::Class(_)));
        }
        block
            .end
            .operands()
            .iter()
            .for_each(|&id| count(id, Uses { all: 1, calls: 0 }));
    }
    let in_blocks = blocks
        .iter()
        .flat_map(|block| block.params.iter().copied().chain(block.defined()));
    for id in params.iter().copied().chain(in_blocks) {
        graph[id].uses = counts.remove(&id).unwrap_or_default();
    }
    function.recursive = name.is_some_and(|name| counts.contains_key(&name));
    function.free = mentioned
        .into_iter()
        .filter_map(|id| Some((id, *counts.get(&id)?)))
        .collect();
    Function {
        params,
        blocks,
        ..function
    }
}
