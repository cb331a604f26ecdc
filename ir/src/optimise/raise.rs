//! From the graph back to expressions. A block that several others lead to becomes a join in its
//! dominator, and a value that is used once goes where it is used.

use super::graph::{Block, Def, End, Function, Graph, Id, Map, Op, Operator, Set, Statement};
use crate::{Binding, Expr, Join, Label, Lambda, MAX_NESTING, Names, Program, Value, Var};

/// How deeply operands are written inside each other.
const MAX_OPERAND_NESTING: usize = 24;

/// The program for the globals and `main` in `top`, unless it would nest too deeply.
pub(super) fn raise(graph: &Graph, top: &Function, original: &Program) -> Option<Program> {
    let mut raising = Raising {
        graph,
        names: Names::default(),
        vars: Map::default(),
        in_place: Set::default(),
        contents: Map::default(),
        large: Vec::new(),
        nesting: 0,
        too_deep: false,
    };
    let mut bindings = Vec::new();
    raising.statements(&top.blocks[0], &mut bindings);
    let main = raising.operand(top.results().next()?);
    raising.large.append(&mut bindings);
    let program = Program {
        names: raising.names,
        headers: original.headers.clone(),
        typed: original.typed,
        globals: raising.large,
        main,
    };
    (!raising.too_deep).then_some(program)
}

struct Raising<'g> {
    graph: &'g Graph,
    names: Names,
    vars: Map<Id, Var>,
    /// The values that are written where they are used.
    in_place: Set<Id>,
    /// For each injection that an enclosing `case` has taken apart, its contents.
    contents: Map<Id, Var>,
    /// The globals that hold large constants.
    large: Vec<Binding>,
    nesting: usize,
    too_deep: bool,
}

/// The blocks of one function, with those that are joins.
struct Joins<'g> {
    blocks: &'g [Block],
    labels: Vec<Option<Label>>,
    /// For each block, the joins that it dominates directly, in order.
    inside: Vec<Vec<usize>>,
}

impl Raising<'_> {
    fn var(&mut self, id: Id) -> Var {
        let hint = || self.graph[id].hint.clone().unwrap_or_else(|| "t".into());
        *self
            .vars
            .entry(id)
            .or_insert_with(|| self.names.var(hint()))
    }

    fn vars(&mut self, ids: &[Id]) -> Vec<Var> {
        ids.iter().map(|&id| self.var(id)).collect()
    }

    fn operands(&mut self, ids: &[Id]) -> Vec<Expr> {
        ids.iter().map(|&id| self.operand(id)).collect()
    }

    fn operand(&mut self, id: Id) -> Expr {
        match &self.graph[id].def {
            Def::Constant(value) if self.graph.value(id).is_some() => value.clone().into(),
            Def::Constant(value) if !self.vars.contains_key(&id) => {
                let var = self.var(id);
                self.large.push(Binding::Value(var, value.clone().into()));
                var.into()
            }
            Def::Op(op) if self.in_place.contains(&id) => self.operation(op),
            _ => self.var(id).into(),
        }
    }

    fn operation(&mut self, op: &Op) -> Expr {
        let mut operands = self.operands(&op.operands);
        match &op.operator {
            Operator::Prim(prim) => Expr::Prim(*prim, operands),
            Operator::Class(combinator) => Expr::Class(combinator.clone(), operands),
            Operator::Call => Expr::call(operands.remove(0), operands),
            Operator::IsLeft | Operator::Contents => {
                let [left, right] = [true, false].map(|is_left| {
                    let var = self.names.var("x");
                    let tests = op.operator == Operator::IsLeft;
                    (
                        var,
                        if tests {
                            Value::bool(is_left).into()
                        } else {
                            var.into()
                        },
                    )
                });
                Expr::case(operands.remove(0), left, right)
            }
        }
    }

    fn lambda(&mut self, function: &Function) -> Lambda {
        let blocks = &function.blocks[..];
        let mut joins = Joins {
            blocks,
            labels: vec![None; blocks.len()],
            inside: vec![Vec::new(); blocks.len()],
        };
        for (index, block) in blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| block.sources.len() > 1)
        {
            let hint = if block.loop_end.is_some() {
                "loop"
            } else {
                "next"
            };
            joins.labels[index] = Some(self.names.label(hint));
            joins.inside[block.dominator].push(index);
        }
        Lambda {
            params: self.vars(&function.params),
            body: self.block(&joins, 0),
        }
    }

    /// The variable of an enclosing `case` that already holds the value `id`.
    fn alias(&self, id: Id) -> Option<Var> {
        let op = self
            .graph
            .op(id)
            .filter(|op| op.operator == Operator::Contents)?;
        self.contents.get(&op.operands[0]).copied()
    }

    /// A total value can wait for its only use. So can the last one, if the block ends with that use.
    fn choose_in_place(&mut self, block: &Block) {
        let graph = self.graph;
        let operations = || block.defined().filter_map(|id| Some((id, graph.op(id)?)));
        let operands = operations().flat_map(|(_, op)| &op.operands);
        let used_here: Set<Id> = operands.chain(block.end.operands()).copied().collect();
        let last = block
            .defined()
            .last()
            .filter(|last| block.end.operands() == [*last]);
        let mut heights: Map<Id, usize> = Map::default();
        for (id, op) in operations() {
            let below = op
                .operands
                .iter()
                .filter_map(|operand| heights.get(operand))
                .max();
            let height = 1 + below.copied().unwrap_or(0);
            let can_wait = graph[id].total && height < MAX_OPERAND_NESTING || last == Some(id);
            if can_wait
                && graph[id].uses.all == 1
                && used_here.contains(&id)
                && self.alias(id).is_none()
            {
                heights.insert(id, height);
                self.in_place.insert(id);
            }
        }
    }

    fn statements(&mut self, block: &Block, bindings: &mut Vec<Binding>) {
        self.choose_in_place(block);
        let graph = self.graph;
        for statement in &block.statements {
            match statement {
                &Statement::Value(id) => {
                    let expr = match (&graph[id].def, self.alias(id)) {
                        (_, Some(var)) => {
                            self.vars.insert(id, var);
                            continue;
                        }
                        (Def::Op(op), _) if !self.in_place.contains(&id) => self.operation(op),
                        (Def::Function(function), _) => {
                            Expr::Lambda(Box::new(self.lambda(function)))
                        }
                        _ => continue,
                    };
                    bindings.push(Binding::Value(self.var(id), expr));
                }
                Statement::Rec(ids) => {
                    let functions = ids
                        .iter()
                        .filter_map(|&id| Some((self.var(id), self.lambda(graph.function(id)?))));
                    bindings.push(Binding::Rec(functions.collect()));
                }
            }
        }
    }

    fn block(&mut self, joins: &Joins<'_>, mut index: usize) -> Expr {
        let mut bindings = Vec::new();
        let outer = self.nesting;
        self.nesting += 1;
        // A block that only this one leads to goes on in the same `let`.
        let block = loop {
            let block = &joins.blocks[index];
            self.nesting += joins.inside[index].len();
            self.too_deep |= self.nesting > MAX_NESTING;
            if self.too_deep {
                return Expr::unit();
            }
            self.statements(block, &mut bindings);
            match &block.end {
                End::Jump(target, arguments) if joins.labels[*target].is_none() => {
                    for (&param, &argument) in joins.blocks[*target].params.iter().zip(arguments) {
                        bindings.push(Binding::Value(self.var(param), self.operand(argument)));
                    }
                    index = *target;
                }
                _ => break block,
            }
        };
        let mut expr = self.end(joins, &block.end);
        for &target in &joins.inside[index] {
            expr = Expr::Join(Box::new(Join {
                label: joins.labels[target].expect("a join has a label"),
                params: self.vars(&joins.blocks[target].params),
                entry: expr,
                body: self.block(joins, target),
            }));
        }
        self.nesting = outer;
        Expr::with_bindings(bindings, expr)
    }

    fn go_to(&mut self, joins: &Joins<'_>, target: usize, arguments: &[Id]) -> Expr {
        match joins.labels[target] {
            Some(label) => Expr::Jump(label, self.operands(arguments)),
            None => self.block(joins, target),
        }
    }

    fn end(&mut self, joins: &Joins<'_>, end: &End) -> Expr {
        match end {
            End::Open => unreachable!("a finished block has an end"),
            End::Return(result) => self.operand(*result),
            End::Jump(target, arguments) => self.go_to(joins, *target, arguments),
            End::Fault(reason) => Expr::Fault(reason.clone()),
            &End::If(condition, targets) => match self.graph.op(condition) {
                Some(op)
                    if op.operator == Operator::IsLeft && self.in_place.contains(&condition) =>
                {
                    self.case(joins, op.operands[0], targets)
                }
                _ => {
                    let condition = self.operand(condition);
                    let [then, otherwise] = targets.map(|target| self.go_to(joins, target, &[]));
                    Expr::branch(condition, then, otherwise)
                }
            },
        }
    }

    fn case(&mut self, joins: &Joins<'_>, subject: Id, targets: [usize; 2]) -> Expr {
        let expr = self.operand(subject);
        let outer = self.contents.remove(&subject);
        let [left, right] = targets.map(|target| {
            let var = self.names.var("x");
            self.contents.insert(subject, var);
            (var, self.go_to(joins, target, &[]))
        });
        self.contents.remove(&subject);
        self.contents.extend(outer.map(|var| (subject, var)));
        Expr::case(expr, left, right)
    }
}
