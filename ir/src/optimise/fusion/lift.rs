//! Copies a function to the globals, with its free variables as further parameters.

use std::rc::Rc;

use super::code::Unit;
use crate::optimise::finish::finish;
use crate::optimise::graph::{Block, Def, Function, Graph, Id, Inlining, Map, Statement, deeper};

/// A global function, and the values that a call adds to its arguments.
#[derive(Clone)]
pub(super) struct Lifted {
    pub function: Id,
    pub captures: Vec<Id>,
}

/// A copy of a function with new variables, which can still be changed.
pub(super) struct Replica {
    model: Id,
    pub params: Vec<Id>,
    pub blocks: Vec<Block>,
    copies: Map<Id, Id>,
    /// The original of each free variable.
    originals: Map<Id, Id>,
}

impl Replica {
    pub fn of(graph: &mut Graph, model: Id) -> Self {
        let function = graph
            .function(model)
            .expect("only a known function is lifted")
            .clone();
        let mut replica = Self {
            model,
            params: Vec::new(),
            blocks: Vec::new(),
            copies: Map::default(),
            originals: Map::default(),
        };
        Function {
            params: replica.params,
            blocks: replica.blocks,
            ..
        } = replica.function(graph, &function);
        replica
    }

    /// What stands for `id` in the copy.
    pub fn copy_of(&mut self, graph: &mut Graph, id: Id) -> Id {
        if graph[id].global {
            return id;
        }
        *self.copies.entry(id).or_insert_with(|| {
            let copy = graph.variable_like(id);
            self.originals.insert(copy, id);
            copy
        })
    }

    fn bind(&mut self, graph: &mut Graph, id: &mut Id) {
        let copy = graph.add(graph[*id].clone());
        self.copies.insert(*id, copy);
        *id = copy;
    }

    fn function(&mut self, graph: &mut Graph, function: &Function) -> Function {
        let mut copy = function.clone();
        copy.free
            .iter_mut()
            .for_each(|(id, _)| *id = self.copy_of(graph, *id));
        copy.params
            .iter_mut()
            .for_each(|param| self.bind(graph, param));
        for block in &mut copy.blocks {
            block
                .params
                .iter_mut()
                .for_each(|param| self.bind(graph, param));
            for statement in &mut block.statements {
                match statement {
                    Statement::Value(id) => self.bind(graph, id),
                    Statement::Rec(ids) => ids.iter_mut().for_each(|id| self.bind(graph, id)),
                }
                statement
                    .ids()
                    .iter()
                    .for_each(|&id| self.definition(graph, id));
            }
            block
                .end
                .operands_mut()
                .iter_mut()
                .for_each(|id| *id = self.copy_of(graph, *id));
        }
        copy
    }

    fn definition(&mut self, graph: &mut Graph, id: Id) {
        let mut def = std::mem::replace(&mut graph[id].def, Def::Opaque);
        match &mut def {
            Def::Op(op) => op
                .operands
                .iter_mut()
                .for_each(|id| *id = self.copy_of(graph, *id)),
            Def::Function(function) => {
                *function = Rc::new(deeper(|| self.function(graph, function)))
            }
            Def::Opaque | Def::Constant(_) => {}
        }
        graph[id].def = def;
    }

    /// Adds the copy to the globals.
    pub fn lift(self, unit: &mut Unit<'_>) -> Lifted {
        let mut function = finish(unit.graph, None, self.params, self.blocks);
        let mut captures = Vec::new();
        for (id, uses) in function
            .free
            .extract_if(.., |(id, _)| self.originals.contains_key(id))
        {
            unit.graph[id].uses = uses;
            function.params.push(id);
            captures.push(self.originals[&id]);
        }
        let name = unit.graph.variable_like(self.model);
        unit.graph[name].def = Def::Function(Rc::new(Function {
            inlining: Inlining::Eager,
            ..function
        }));
        unit.add_global(Statement::Value(name));
        Lifted {
            function: name,
            captures,
        }
    }
}
