//! Functions and calls.

use std::rc::Rc;

use super::{Edge, Meaning, Simplifier};
use crate::optimise::finish::define;
use crate::optimise::graph::{Block, End, Function, Id, Inlining, Op, Statement};

/// How many inlined bodies may be open at once, apart from those of functions that are called only once.
const MAX_INLINING_DEPTH: usize = 24;

/// The largest function that is inlined...
mod size {
    /// anywhere;
    pub const SMALL: usize = 20;
    /// where an argument is a constant or a constructor;
    pub const WITH_KNOWN_DATA: usize = 60;
    /// if fusion made it for a handler;
    pub const EAGER: usize = 160;
    /// where it calls an argument that is a known function;
    pub const WITH_KNOWN_FUNCTION: usize = 250;
    /// if it makes a class, which fusion wants to see.
    pub const MAKING_CLASSES: usize = 2000;
}

impl Simplifier<'_> {
    /// The blocks that `write` makes from `entry` on, with a return on each edge that it gives.
    pub(super) fn body(
        &mut self,
        entry: usize,
        write: impl FnOnce(&mut Self) -> Vec<Edge>,
    ) -> Vec<Block> {
        let outer = std::mem::replace(&mut self.current, entry);
        for edge in write(self) {
            self.close(edge.from, End::Return(edge.values[0]));
        }
        self.current = outer;
        self.drafts.extract(entry)
    }

    /// Defines `name` as the simplified form of `old`.
    pub(super) fn function(&mut self, name: Id, old: &Rc<Function>) {
        let params: Vec<Id> = old
            .params
            .iter()
            .map(|&param| self.graph.variable_like(param))
            .collect();
        for (&new, &old) in params.iter().zip(&old.params) {
            self.graph[new].ty = self.graph[old].ty.clone();
        }
        let entry = self.drafts.add(&[self.current]);
        let blocks = self.body(entry, |this| this.run(old, &params));
        define(self.graph, name, params, blocks, old.inlining);
        let mut captured = 0;
        self.graph.for_each_use(name, |_, _| captured += 1);
        self.budget.trace(captured);
    }

    /// Writes the body of the function in place of a call, if that is worth it.
    pub(super) fn inline(&mut self, callee: Id, arguments: &[Id]) -> Option<Vec<Edge>> {
        let function = self.graph.function(callee)?.clone();
        if function.params.len() != arguments.len() {
            self.close(
                self.current,
                End::Fault("a call has the wrong number of arguments".into()),
            );
            return Some(Vec::new());
        }
        if matches!(self.meanings.get(&callee), Some(Meaning::Waiting)) {
            // Its call may be inside a loop that is being unrolled, which has not paid for this.
            let copied = self.waited.replace(callee).is_some();
            if copied && !self.budget.copy(function.size) {
                self.budget.copying = 0;
            }
            return Some(self.run(&function, arguments));
        }
        let allowed = !function.recursive
            && self.inlined.len() < MAX_INLINING_DEPTH
            && !self.inlined.contains(&callee)
            && !arguments.contains(&callee)
            && function.size <= self.largest_to_inline(&function, arguments)
            && self.budget.copy(function.size);
        allowed.then(|| {
            self.inlined.push(callee);
            let returns = self.run(&function, arguments);
            self.inlined.pop();
            returns
        })
    }

    fn largest_to_inline(&mut self, function: &Function, arguments: &[Id]) -> usize {
        let mut largest = match function.inlining {
            Inlining::Never => return 0,
            _ if function.makes_classes => return size::MAKING_CLASSES,
            Inlining::Normal => size::SMALL,
            Inlining::Eager => size::EAGER,
        };
        for (&param, &argument) in function.params.iter().zip(arguments) {
            let uses = self.graph[param].uses;
            if self.graph.function(argument).is_some() && uses.calls > 0 {
                largest = largest.max(size::WITH_KNOWN_FUNCTION);
            } else if uses.all > 0
                && (self.graph.is_constant(argument) || self.graph.construction(argument).is_some())
            {
                largest = largest.max(size::WITH_KNOWN_DATA);
            }
        }
        largest
    }

    /// The globals must stay one block. So a call among them is simplified as a function of its own,
    /// whose statements join the globals if no branch is left.
    pub(super) fn call_at_link_time(&mut self, call: Op) -> Id {
        let name = self.graph.variable("global");
        let entry = self.drafts.add(&[self.current]);
        let blocks = self.body(entry, |this| {
            this.expand(&call).unwrap_or_else(|| {
                let result = this.emit(call.clone());
                vec![this.edge(result)]
            })
        });
        define(self.graph, name, Vec::new(), blocks, Inlining::Normal);
        let function = self
            .graph
            .function(name)
            .expect("it has just been defined")
            .clone();
        if let [block] = &function.blocks[..]
            && let End::Return(result) = block.end
        {
            block
                .statements
                .iter()
                .for_each(|statement| self.push(statement.clone()));
            return result;
        }
        self.push(Statement::Value(name));
        self.emit(Op::call(name, &[]))
    }
}
