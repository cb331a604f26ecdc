//! Control flow. A block is written once every edge into it is known, so that what the edges have in
//! common survives, and edges that decide its test can each go their own way.

use std::rc::Rc;

use smallvec::SmallVec;

use super::{Activation, Edge, Simplifier};
use crate::optimise::graph::{End, Function, Id, Ids, Op, Operator, Statement, deeper};
use crate::{Kind, Prim, Type};

/// The most statements that are copied to let edges skip the test after them.
const MAX_THREADED: usize = 8;
/// The most edges that are passed through an empty block one by one.
const MAX_FORWARDED: usize = 16;
/// The most statements that are copied for each class of a choice.
const MAX_AFTER_CHOICE: usize = 64;
/// The most constructors of one value that are moved from the edges into the block where they meet.
const MAX_UNBOXED: usize = 12;

/// What is left of an old block: the variables that its edges bind, its statements and its end.
#[derive(Clone, Copy)]
pub(super) struct Rest<'f> {
    pub params: &'f [Id],
    pub statements: &'f [Statement],
    pub end: &'f End,
}

impl<'f> Rest<'f> {
    pub fn of(function: &'f Function, index: usize) -> Self {
        let block = &function.blocks[index];
        Self {
            params: &block.params,
            statements: &block.statements,
            end: &block.end,
        }
    }
}

impl Simplifier<'_> {
    pub(super) fn edge(&self, value: Id) -> Edge {
        Edge {
            from: self.current,
            values: [value][..].into(),
        }
    }

    /// Writes the body of `function` from the current block on, and gives the edges on which it returns.
    pub(super) fn run(&mut self, function: &Rc<Function>, arguments: &[Id]) -> Vec<Edge> {
        let mut activation = Activation {
            function: function.clone(),
            arrivals: function.blocks.iter().map(|_| Vec::new()).collect(),
            returns: Vec::new(),
            copying: false,
        };
        self.define_all(&activation, &function.params, arguments);
        deeper(|| {
            self.proceed(&mut activation, Rest::of(function, 0));
            self.region(&mut activation, 1, function.blocks.len());
        });
        activation.returns
    }

    pub(super) fn region(&mut self, activation: &mut Activation, mut index: usize, end: usize) {
        let function = activation.function.clone();
        while index < end {
            if let Some(after) = function.blocks[index].loop_end {
                deeper(|| self.repeat(activation, index, after));
                index = after;
            } else {
                let rest = Rest::of(&function, index);
                let edges = std::mem::take(&mut activation.arrivals[index]);
                if self.gather(activation, rest, edges) {
                    self.proceed(activation, rest);
                }
                index += 1;
            }
        }
    }

    /// Writes `rest`, whose parameters are defined.
    pub(super) fn proceed(&mut self, activation: &mut Activation, mut rest: Rest<'_>) {
        while let [statement, statements @ ..] = rest.statements {
            rest = Rest {
                params: statement.ids(),
                statements,
                ..rest
            };
            if let Some(edges) = self.statement(activation, statement)
                && !self.gather(activation, rest, edges)
            {
                return;
            }
        }
        let values = self.values(rest.end.operands());
        let from = self.current;
        match rest.end {
            End::Return(_) => activation.returns.push(Edge { from, values }),
            End::Jump(target, _) => activation.arrivals[*target].push(Edge { from, values }),
            End::If(_, targets) => {
                for (from, &target) in self.test(values[0]).into_iter().zip(targets) {
                    activation.arrivals[target].extend(from.map(|from| Edge {
                        from,
                        values: Ids::new(),
                    }));
                }
            }
            End::Fault(_) | End::Open => self.close(from, rest.end.clone()),
        }
    }

    /// Branches on `condition`, and gives the blocks for true and for false, where those can happen.
    fn test(&mut self, condition: Id) -> [Option<usize>; 2] {
        let from = self.current;
        if let Some(holds) = self.refine(from, condition).as_bool() {
            return [holds.then_some(from), (!holds).then_some(from)];
        }
        if let Some((Prim::Not, &[opposite])) = self.graph.prim(condition) {
            let [yes, no] = deeper(|| self.test(opposite));
            return [no, yes];
        }
        let targets = [true, false].map(|holds| {
            let block = self.drafts.add(&[from]);
            self.assume(block, condition, holds);
            block
        });
        self.close(from, End::If(condition, targets));
        targets.map(Some)
    }

    /// Brings `edges` together and defines the parameters of `rest`. If it is better to keep some apart,
    /// or there are none, writes all of `rest` for each group and gives false.
    fn gather(&mut self, activation: &mut Activation, rest: Rest<'_>, edges: Vec<Edge>) -> bool {
        let groups = self.group(rest, edges);
        let together = groups.len() == 1;
        let copying = activation.copying;
        activation.copying |= !together;
        for group in groups {
            let values = self.merge(group);
            self.define_all(activation, rest.params, &values);
            if !together {
                self.proceed(activation, rest);
            }
        }
        activation.copying = copying;
        together
    }

    fn group(&mut self, rest: Rest<'_>, edges: Vec<Edge>) -> SmallVec<[Vec<Edge>; 3]> {
        let mut groups: SmallVec<[Vec<Edge>; 3]> = SmallVec::new();
        if edges.len() < 2 {
            groups.push(edges);
        } else if self.keeps_apart(rest, &edges) {
            groups.extend(edges.into_iter().map(|edge| vec![edge]));
        } else if matches!(rest.end, End::If(..))
            && rest.statements.len() <= MAX_THREADED
            && rest
                .statements
                .iter()
                .all(|statement| self.is_simple(statement))
            && self.budget.copying > 2 * MAX_THREADED
        {
            groups.resize_with(3, Vec::new);
            for edge in edges {
                let outcome = self.foresee(rest, edge.from, &edge.values);
                groups[outcome.map_or(2, usize::from)].push(edge);
            }
            let copies = groups.iter().filter(|group| !group.is_empty()).count() - 1;
            self.budget.copy(copies * rest.statements.len());
            self.progress |= copies > 0;
        } else {
            groups.push(edges);
        }
        groups.retain(|group| !group.is_empty());
        groups
    }

    fn is_simple(&self, statement: &Statement) -> bool {
        self.graph
            .op(statement.ids()[0])
            .is_some_and(|op| op.operator != Operator::Call)
    }

    /// An empty block is skipped. One that gets a choice of classes is copied, so that fusion sees each.
    fn keeps_apart(&mut self, rest: Rest<'_>, edges: &[Edge]) -> bool {
        if edges.len() > MAX_FORWARDED {
            return false;
        }
        if rest.statements.is_empty() && !matches!(rest.end, End::If(..)) {
            return true;
        }
        let mut values = edges.iter().flat_map(|edge| &edge.values);
        values.any(|&value| self.is_class(value))
            && rest.statements.len() <= MAX_AFTER_CHOICE
            && self
                .budget
                .copy(edges.len() * self.size_of(rest.statements))
    }

    pub(super) fn size_of(&self, statements: &[Statement]) -> usize {
        let ids = statements.iter().flat_map(Statement::ids);
        ids.map(|&id| self.graph.function(id).map_or(1, |function| function.size))
            .sum()
    }

    /// The outcome of the test that ends `rest`, if it is entered from `from` with `values`.
    pub(super) fn foresee(&mut self, rest: Rest<'_>, from: usize, values: &[Id]) -> Option<bool> {
        let End::If(condition, _) = rest.end else {
            return None;
        };
        self.foresee_value(rest, from, values, *condition, MAX_THREADED / 2)?
            .as_bool()
    }

    fn foresee_value(
        &mut self,
        rest: Rest<'_>,
        from: usize,
        values: &[Id],
        old: Id,
        depth: usize,
    ) -> Option<Id> {
        let value = if let Some(position) = rest.params.iter().position(|&param| param == old) {
            values[position]
        } else if rest
            .statements
            .iter()
            .any(|statement| statement.ids().contains(&old))
        {
            let mut op = self
                .graph
                .op(old)
                .filter(|op| op.operands.len() <= 2)?
                .clone();
            for operand in &mut op.operands {
                *operand =
                    self.foresee_value(rest, from, values, *operand, depth.checked_sub(1)?)?;
            }
            self.known_result(from, &mut op)?
        } else {
            self.value_at(from, old)
        };
        Some(self.refine(from, value))
    }

    /// Goes on in a block that all of `edges` lead to, and gives the values that they carry.
    pub(super) fn merge(&mut self, mut edges: Vec<Edge>) -> Ids {
        if edges.len() == 1 {
            let Edge { from, values } = edges.swap_remove(0);
            self.current = from;
            return values;
        }
        let sources: Vec<usize> = edges.iter().map(|edge| edge.from).collect();
        self.current = self.drafts.add(&sources);
        for source in sources {
            self.close(source, End::Jump(self.current, Ids::new()));
        }
        let columns = (0..edges[0].values.len())
            .map(|position| edges.iter().map(move |edge| edge.values[position]));
        columns
            .map(|column| self.merge_value(&column.collect::<Ids>(), &mut { MAX_UNBOXED }))
            .collect()
    }

    /// If every edge brings the same constructor, passes its operands and applies it afterwards.
    fn merge_value(&mut self, values: &[Id], allowance: &mut usize) -> Id {
        let differ = values.iter().any(|&value| value != values[0]);
        if differ
            && *allowance > 0
            && !values.iter().all(|&value| self.graph.is_constant(value))
            && let Some(parts) = values
                .iter()
                .map(|&value| self.graph.construction(value))
                .collect::<Option<Vec<_>>>()
            && parts
                .iter()
                .all(|(prim, operands)| *prim == parts[0].0 && operands.len() <= MAX_UNBOXED)
        {
            *allowance -= 1;
            let (prim, first) = &parts[0];
            let columns = (0..first.len())
                .map(|position| parts.iter().map(move |(_, operands)| operands[position]));
            let operands: Ids = columns
                .map(|column| self.merge_value(&column.collect::<Ids>(), allowance))
                .collect();
            return self.emit(Op::new(*prim, &operands));
        }
        self.parameter(self.current, values)
    }

    /// The value in `block` that is the first of `values` when it comes from its first source, and so on.
    pub(super) fn parameter(&mut self, block: usize, values: &[Id]) -> Id {
        if values.iter().all(|&value| value == values[0]) {
            return values[0];
        }
        let param = self.graph.temporary();
        self.drafts.blocks[block].params.push(param);
        let sources = self.drafts.blocks[block].sources.clone();
        let form = self.form(sources[0], values[0]);
        let mut same_form = true;
        for (source, &value) in sources.into_iter().zip(values) {
            same_form &= self.form(source, value) == form;
            if let End::Jump(_, arguments) = &mut self.drafts.blocks[source].end {
                arguments.push(value);
            }
        }
        if let Some(form) = form.filter(|_| same_form) {
            self.forms.learn(block, param, form);
        }
        param
    }

    /// Compares a pair half by half if it is made here, so that it need not be, or if it is a tuple in a
    /// message, whose parts are likely to be single words.
    pub(super) fn compare_halves(&mut self, op: &Op) -> Option<Vec<Edge>> {
        let (Operator::Prim(Prim::Eq), &[a, b]) = (&op.operator, &op.operands[..]) else {
            return None;
        };
        let splits = |id: Id| {
            matches!(self.graph.prim(id), Some((Prim::Pair, _)))
                || matches!(self.graph[id].ty.as_deref(), Some(Type::Pair(..)))
        };
        let is_data = |id: Id| self.graph.typed || self.is_data(id);
        if !((splits(a) || splits(b)) && is_data(a) && is_data(b) && self.budget.copy(MAX_THREADED))
        {
            return None;
        }
        let mut edges = Vec::new();
        let both_pairs = [a, b].into_iter().all(|value| {
            let is_pair = self.emit(Op::new(Prim::Is(Kind::Pair), &[value]));
            self.require(is_pair, &mut edges)
        });
        if both_pairs {
            let first = self.compare_by(Prim::Fst, a, b);
            if self.require(first, &mut edges) {
                let second = self.compare_by(Prim::Snd, a, b);
                edges.push(self.edge(second));
            }
        }
        Some(edges)
    }

    fn compare_by(&mut self, half: Prim, a: Id, b: Id) -> Id {
        let halves = [a, b].map(|pair| self.emit(Op::new(half, &[pair])));
        self.emit(Op::new(Prim::Eq, &halves))
    }

    /// Goes on where `condition` holds, if it can, and adds an edge that carries false for where it does not.
    fn require(&mut self, condition: Id, edges: &mut Vec<Edge>) -> bool {
        let [yes, no] = self.test(condition);
        edges.extend(no.map(|from| Edge {
            from,
            ..self.edge(Id::FALSE)
        }));
        self.current = yes.unwrap_or(self.current);
        yes.is_some()
    }
}
