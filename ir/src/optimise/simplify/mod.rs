//! The simplifier copies the program in one forward pass, and uses what it knows of each value to write
//! less: it folds constants, reuses results, inlines calls, skips decided tests and unrolls short loops.
//!
//! A function is simplified where it is defined, and that result is what calls inline. One that is only
//! called once waits for that call instead. The old and the new code share one [`Graph`].

mod calls;
mod constants;
mod drafts;
mod flow;
mod fold;
mod loops;

use std::rc::Rc;

use self::drafts::{Drafts, Facts, TOP};
use self::fold::Form;
use super::finish::finish;
use super::graph::{
    Def, End, Function, Graph, Id, Ids, Inlining, Map, Op, Operator, Set, Statement, deeper,
};

/// What keeps the optimiser's time and space linear in the program.
pub(super) struct Budget {
    /// How much more code may be copied.
    copying: usize,
    /// How many more steps may go into tracing variables through copies and closures.
    tracing: usize,
}

impl Budget {
    pub fn for_size(size: usize) -> Self {
        Self {
            copying: 2_000 + 4 * size,
            tracing: 2_000_000 + 200 * size,
        }
    }

    /// Pays for a copy of that size, if it can.
    pub fn copy(&mut self, size: usize) -> bool {
        let allowed = size <= self.copying;
        if allowed {
            self.copying -= size;
        }
        allowed
    }

    fn trace(&mut self, steps: usize) -> bool {
        self.tracing = self.tracing.saturating_sub(steps);
        self.tracing > 0
    }
}

/// Simplifies `top` until nothing changes, at most `rounds` times. Fails if the budget does not suffice.
pub(super) fn simplify(
    graph: &mut Graph,
    mut top: Function,
    budget: &mut Budget,
    rounds: usize,
) -> Option<Function> {
    for _ in 0..rounds {
        let mut simplifier = Simplifier {
            graph,
            budget,
            drafts: Drafts::new(),
            current: TOP,
            meanings: Map::default(),
            versions: Map::default(),
            results: Facts::new(),
            constants: Facts::new(),
            forms: Facts::new(),
            inlined: Vec::new(),
            waited: Set::default(),
            progress: false,
        };
        let size = top.size;
        let blocks = simplifier.body(TOP, |this| this.run(&Rc::new(top), &[]));
        let progress = simplifier.progress;
        if !budget.trace(0) {
            return None;
        }
        top = finish(graph, None, Vec::new(), blocks);
        if !progress && top.size == size {
            break;
        }
    }
    Some(top)
}

/// What a variable of the old code stands for. One without a meaning belongs to the new code.
#[derive(Clone, Copy)]
enum Meaning {
    Value(Id),
    /// Its definition has been copied, so its value depends on the path.
    Versions,
    /// A function that waits for its only call.
    Waiting,
}

/// A new block that has no end yet, and the values that it passes on.
struct Edge {
    from: usize,
    values: Ids,
}

/// One pass over the blocks of an old function.
struct Activation {
    function: Rc<Function>,
    /// The edges that have reached each old block.
    arrivals: Vec<Vec<Edge>>,
    returns: Vec<Edge>,
    /// The old block in hand may be written more than once.
    copying: bool,
}

struct Simplifier<'g> {
    graph: &'g mut Graph,
    budget: &'g mut Budget,
    drafts: Drafts,
    /// The new block that statements go to.
    current: usize,
    meanings: Map<Id, Meaning>,
    /// The value of a copied variable at the end of a new block.
    versions: Map<(Id, usize), Id>,
    /// The operations that have been computed.
    results: Facts<Op, Id>,
    /// The variables that a test has shown to be constants.
    constants: Facts<Id, Id>,
    forms: Facts<Id, Form>,
    /// The functions whose bodies are being copied. Their variables have meanings, so none is entered twice.
    inlined: Vec<Id>,
    /// The waiting functions that have had their call.
    waited: Set<Id>,
    /// Something changed that may let another round do more.
    progress: bool,
}

impl Simplifier<'_> {
    fn define(&mut self, activation: &Activation, old: Id, value: Id) {
        self.graph.name_after(value, old);
        if activation.copying {
            self.versions.insert((old, self.current), value);
            self.meanings.insert(old, Meaning::Versions);
        } else {
            self.meanings.insert(old, Meaning::Value(value));
        }
    }

    fn define_all(&mut self, activation: &Activation, old: &[Id], values: &[Id]) {
        for (&old, &value) in old.iter().zip(values) {
            self.define(activation, old, value);
        }
    }

    fn value_at(&mut self, at: usize, old: Id) -> Id {
        match self.meanings.get(&old) {
            Some(&Meaning::Value(value)) => value,
            Some(Meaning::Versions) => self.version(at, old),
            Some(Meaning::Waiting) | None => old,
        }
    }

    fn values(&mut self, old: &[Id]) -> Ids {
        old.iter()
            .map(|&id| self.value_at(self.current, id))
            .collect()
    }

    /// Looks back along every path for the latest copy of `old`, and adds parameters where paths meet.
    fn version(&mut self, at: usize, old: Id) -> Id {
        if let Some(&value) = self.versions.get(&(old, at)) {
            return value;
        }
        if !self.budget.trace(1) {
            return Id::UNIT;
        }
        let sources = self.drafts.blocks[at].sources.clone();
        let values: Ids = deeper(|| {
            sources
                .iter()
                .map(|&source| self.version(source, old))
                .collect()
        });
        let value = self.parameter(at, &values);
        self.versions.insert((old, at), value);
        value
    }

    fn push(&mut self, statement: Statement) {
        self.push_to(self.current, statement);
    }

    fn push_to(&mut self, block: usize, statement: Statement) {
        for &id in statement.ids() {
            self.graph[id].global = block == TOP;
        }
        self.drafts.blocks[block].statements.push(statement);
    }

    fn close(&mut self, block: usize, end: End) {
        self.drafts.blocks[block].end = end;
    }

    /// Writes a statement. If that takes control flow, gives the edges that carry its value.
    fn statement(&mut self, activation: &Activation, statement: &Statement) -> Option<Vec<Edge>> {
        let old = statement.ids()[0];
        let Def::Op(op) = &self.graph[old].def else {
            self.functions(activation, statement);
            return None;
        };
        let Op { operator, operands } = op.clone();
        let mut operands = self.values(&operands);
        for operand in &mut operands {
            *operand = self.refine(self.current, *operand);
        }
        let op = Op { operator, operands };
        let value = if op.operator == Operator::Call && self.current == TOP {
            self.call_at_link_time(op)
        } else if let Some(edges) = self.expand(&op) {
            self.progress = true;
            return Some(edges);
        } else {
            self.emit(op)
        };
        self.define(activation, old, value);
        None
    }

    fn expand(&mut self, op: &Op) -> Option<Vec<Edge>> {
        match op.operator {
            _ if self.current == TOP => None,
            Operator::Call if self.results.get(&self.drafts, self.current, op).is_some() => None,
            Operator::Call => {
                let edges = self.inline(op.operands[0], &op.operands[1..])?;
                // Fusion gives one state to equal classes, if they are one value.
                if let [Edge { from, values }] = &edges[..]
                    && self.is_class(values[0])
                {
                    self.results.learn(*from, op.clone(), values[0]);
                }
                Some(edges)
            }
            _ => self.compare_halves(op),
        }
    }

    fn functions(&mut self, activation: &Activation, statement: &Statement) {
        let mut group = Vec::new();
        for &old in statement.ids() {
            let function = self
                .graph
                .function(old)
                .expect("a statement is an operation or functions")
                .clone();
            let uses = self.graph[old].uses;
            if (uses.all, uses.calls) == (1, 1) && function.inlining != Inlining::Never {
                self.meanings.insert(old, Meaning::Waiting);
            } else {
                let name = self.graph.variable_like(old);
                self.define(activation, old, name);
                group.push((name, function));
            }
        }
        // The small ones are finished first, so that the others can inline them.
        group.sort_by_key(|(_, function)| function.size);
        for (name, function) in &group {
            self.function(*name, function);
            // Of functions that call each other, only one that merely passes its arguments on is inlined.
            if let (Statement::Rec(_), Def::Function(new)) = (statement, &mut self.graph[*name].def)
                && new.blocks.len() > 1
                && group.len() > 1
            {
                Rc::make_mut(new).recursive = true;
            }
        }
        let names: Vec<Id> = group.iter().map(|(name, _)| *name).collect();
        let own: Set<Id> = names.iter().copied().collect();
        let mut closed = true;
        for &name in &names {
            self.graph.for_each_use(name, |used, _| {
                closed &= self.graph[used].global || own.contains(&used)
            });
        }
        // A function that needs no closure becomes a global.
        let home = if closed { TOP } else { self.current };
        match (statement, &names[..]) {
            (_, []) => {}
            (Statement::Value(_), &[name]) => self.push_to(home, Statement::Value(name)),
            _ => self.push_to(home, Statement::Rec(names)),
        }
    }
}
