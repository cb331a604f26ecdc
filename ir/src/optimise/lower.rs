//! From expressions to the graph. Named functions are uncurried on the way, and recursive ones lose
//! the function parameters that they only pass on.

use super::finish::{define, finish};
use super::graph::{
    Builder, End, Function, Graph, Id, Ids, Inlining, Map, Op, Operator, Statement,
};
use crate::{Binding, Expr, Label, Lambda, Names, Program, Var};

/// Passes copy the free variables of a function into each one around it, so this bounds their time.
const MAX_FUNCTION_NESTING: usize = 500;
/// A curried function takes at most this many of its arguments at once.
const MAX_UNCURRIED: usize = 16;

/// The globals and `main` as one function, unless functions nest too deeply to optimise.
pub(super) fn lower(graph: &mut Graph, program: &Program) -> Option<Function> {
    let mut values = Map::default();
    let mut lowering = Lowering::new(graph, &program.names, &mut values);
    program
        .globals
        .iter()
        .for_each(|global| lowering.global(global));
    let main = lowering.global_value(&program.main);
    lowering.builder.end(End::Return(main));
    let Lowering {
        builder, too_deep, ..
    } = lowering;
    (!too_deep).then(|| finish(graph, None, Vec::new(), builder.blocks))
}

/// The statements for more globals. `values` has those so far.
pub(super) fn lower_globals(
    graph: &mut Graph,
    names: &Names,
    values: &mut Map<Var, Id>,
    globals: &[Binding],
) -> Vec<Statement> {
    let mut lowering = Lowering::new(graph, names, values);
    globals.iter().for_each(|global| lowering.global(global));
    lowering.builder.blocks.swap_remove(0).statements
}

/// Where the value of an expression goes.
#[derive(Clone, Copy)]
enum Destination {
    Caller,
    Block(usize),
}

struct Lowering<'a> {
    graph: &'a mut Graph,
    names: &'a Names,
    values: &'a mut Map<Var, Id>,
    labels: Map<Label, usize>,
    builder: Builder,
    nesting: usize,
    too_deep: bool,
}

impl<'a> Lowering<'a> {
    fn new(graph: &'a mut Graph, names: &'a Names, values: &'a mut Map<Var, Id>) -> Self {
        Self {
            graph,
            names,
            values,
            labels: Map::default(),
            builder: Builder::new(),
            nesting: 0,
            too_deep: false,
        }
    }

    fn global(&mut self, global: &Binding) {
        match global {
            Binding::Value(var, expr) if !matches!(expr, Expr::Lambda(_)) => {
                let value = self.global_value(expr);
                self.bind(*var, value);
            }
            _ => self.binding(global),
        }
    }

    /// The globals stay one block, so whatever branches gets a function of its own.
    fn global_value(&mut self, expr: &Expr) -> Id {
        if is_straight(expr) {
            return self.value(expr);
        }
        let name = self.graph.variable("global");
        self.function(name, Vec::new(), |this| {
            this.tail(expr, Destination::Caller)
        });
        self.builder.push(Statement::Value(name));
        self.emit(Op::call(name, &[]))
    }

    fn bind(&mut self, var: Var, value: Id) {
        self.graph[value]
            .hint
            .get_or_insert_with(|| self.names.of_var(var).clone());
        self.values.insert(var, value);
    }

    fn variable(&mut self, var: Var) -> Id {
        let id = self.graph.variable(self.names.of_var(var).clone());
        self.values.insert(var, id);
        id
    }

    fn variables(&mut self, vars: &[Var]) -> Vec<Id> {
        vars.iter().map(|&var| self.variable(var)).collect()
    }

    fn copies(&mut self, models: &[Id]) -> Vec<Id> {
        models
            .iter()
            .map(|&model| self.graph.variable_like(model))
            .collect()
    }

    fn emit(&mut self, op: Op) -> Id {
        self.builder.emit(self.graph, op)
    }

    fn return_call(&mut self, function: Id, arguments: &[Id]) {
        let result = self.emit(Op::call(function, arguments));
        self.builder.end(End::Return(result));
    }

    fn function(&mut self, name: Id, params: Vec<Id>, body: impl FnOnce(&mut Self)) {
        self.too_deep |= self.nesting == MAX_FUNCTION_NESTING;
        if self.too_deep {
            return;
        }
        let outer = std::mem::replace(&mut self.builder, Builder::new());
        self.nesting += 1;
        body(self);
        self.nesting -= 1;
        let inner = std::mem::replace(&mut self.builder, outer);
        define(self.graph, name, params, inner.blocks, Inlining::Normal);
    }

    fn lambda(&mut self, name: Id, lambda: &Lambda) {
        let params = self.variables(&lambda.params);
        self.function(name, params, |this| {
            this.tail(&lambda.body, Destination::Caller)
        });
    }

    fn binding(&mut self, binding: &Binding) {
        let functions: Vec<(Var, &Lambda)> = match binding {
            Binding::Value(var, Expr::Lambda(lambda)) => vec![(*var, lambda)],
            Binding::Value(var, expr) => {
                let value = self.value(expr);
                return self.bind(*var, value);
            }
            Binding::Rec(functions) => functions
                .iter()
                .map(|(var, lambda)| (*var, lambda))
                .collect(),
        };
        let mut group: Vec<Id> = functions
            .iter()
            .map(|&(var, _)| self.variable(var))
            .collect();
        for (position, &(var, lambda)) in functions.iter().enumerate() {
            let name = group[position];
            let stages = curried(lambda);
            if stages.len() > 1 {
                group.push(self.uncurry(name, &stages));
            } else if matches!(binding, Binding::Rec(_))
                && let Some(fixed) = fixed_functions(var, lambda)
            {
                self.close_over(name, var, lambda, &fixed);
            } else {
                self.lambda(name, lambda);
            }
        }
        self.builder.push(Statement::Rec(group));
    }

    /// Gives a function that takes all the arguments of `stages`, and makes `name` gather them for it.
    fn uncurry(&mut self, name: Id, stages: &[&Lambda]) -> Id {
        let worker = self.graph.variable_like(name);
        let params: Vec<Vec<Id>> = stages
            .iter()
            .map(|stage| self.variables(&stage.params))
            .collect();
        let body = &stages[stages.len() - 1].body;
        self.function(worker, params.concat(), |this| {
            this.tail(body, Destination::Caller)
        });
        self.gather(name, worker, &params, &[]);
        worker
    }

    fn gather(&mut self, name: Id, worker: Id, stages: &[Vec<Id>], given: &[Id]) {
        let params = self.copies(&stages[0]);
        let given = [given, &params].concat();
        self.function(name, params, |this| {
            if stages.len() == 1 {
                return this.return_call(worker, &given);
            }
            let next = this.graph.variable_like(name);
            this.gather(next, worker, &stages[1..], &given);
            this.builder.push(Statement::Value(next));
            this.builder.end(End::Return(next));
        });
    }

    /// Defines `name` around an inner recursion over the parameters that are not `fixed`. That makes it
    /// a function that can be inlined, and so specialised to the functions that it is given.
    fn close_over(&mut self, name: Id, var: Var, lambda: &Lambda, fixed: &[bool]) {
        let varying = |ids: &[Id]| -> Vec<Id> {
            ids.iter()
                .zip(fixed)
                .filter(|(_, fixed)| !**fixed)
                .map(|(&id, _)| id)
                .collect()
        };
        let params = self.variables(&lambda.params);
        let mut outer = self.copies(&params);
        for position in (0..params.len()).filter(|&position| fixed[position]) {
            outer[position] = params[position];
        }
        self.function(name, outer.clone(), |this| {
            let [inner, again] = [this.graph.variable_like(name), this.variable(var)];
            let all = this.copies(&params);
            this.function(again, all.clone(), |this| {
                this.return_call(inner, &varying(&all))
            });
            this.function(inner, varying(&params), |this| {
                this.tail(&lambda.body, Destination::Caller)
            });
            this.builder.push(Statement::Rec(vec![again, inner]));
            this.return_call(inner, &varying(&outer));
        });
        self.values.insert(var, name);
    }

    fn operands(&mut self, operands: &[Expr]) -> Ids {
        operands.iter().map(|operand| self.value(operand)).collect()
    }

    fn value(&mut self, expr: &Expr) -> Id {
        let op = match expr {
            Expr::Var(var) => return self.values[var],
            Expr::Const(value) => return self.graph.constant(value.clone()),
            Expr::Let(bindings, body) => {
                bindings.iter().for_each(|binding| self.binding(binding));
                return self.value(body);
            }
            Expr::Lambda(lambda) => {
                let name = self.graph.variable("f");
                self.lambda(name, lambda);
                self.builder.push(Statement::Value(name));
                return name;
            }
            Expr::Call(function, arguments) => {
                Op::call(self.value(function), &self.operands(arguments))
            }
            Expr::Prim(prim, operands) => Op::new(*prim, &self.operands(operands)),
            Expr::Class(combinator, operands) => Op::new(
                Operator::Class(combinator.clone()),
                &self.operands(operands),
            ),
            Expr::If(..) | Expr::Case(..) | Expr::Join(_) | Expr::Jump(..) | Expr::Fault(_) => {
                let result = self.graph.temporary();
                let next = self.builder.block(vec![result]);
                self.tail(expr, Destination::Block(next));
                self.builder.current = next;
                return result;
            }
        };
        self.emit(op)
    }

    fn tail(&mut self, expr: &Expr, destination: Destination) {
        match expr {
            Expr::Let(bindings, body) => {
                bindings.iter().for_each(|binding| self.binding(binding));
                self.tail(body, destination);
            }
            Expr::If(condition, then, otherwise) => {
                let condition = self.value(condition);
                for (block, branch) in self
                    .builder
                    .fork(condition)
                    .into_iter()
                    .zip([then, otherwise])
                {
                    self.builder.current = block;
                    self.tail(branch, destination);
                }
            }
            Expr::Case(subject, left, right) => {
                let subject = self.value(subject);
                let is_left = self.emit(Op::new(Operator::IsLeft, &[subject]));
                for (block, arm) in self.builder.fork(is_left).into_iter().zip([left, right]) {
                    self.builder.current = block;
                    let contents = self.emit(Op::new(Operator::Contents, &[subject]));
                    self.bind(arm.var, contents);
                    self.tail(&arm.body, destination);
                }
            }
            Expr::Join(join) => {
                let params = self.variables(&join.params);
                let block = self.builder.block(params);
                self.labels.insert(join.label, block);
                self.tail(&join.entry, destination);
                self.builder.current = block;
                self.tail(&join.body, destination);
            }
            Expr::Jump(label, arguments) => {
                let arguments = self.operands(arguments);
                self.builder.end(End::Jump(self.labels[label], arguments));
            }
            Expr::Fault(reason) => self.builder.end(End::Fault(reason.clone())),
            _ => {
                let value = self.value(expr);
                self.builder.end(match destination {
                    Destination::Caller => End::Return(value),
                    Destination::Block(block) => End::Jump(block, [value][..].into()),
                });
            }
        }
    }
}

/// Whether `expr` is lowered without a new block.
fn is_straight(expr: &Expr) -> bool {
    let mut straight = true;
    match expr {
        Expr::Lambda(_) => {}
        Expr::If(..) | Expr::Case(..) | Expr::Join(_) | Expr::Fault(_) => straight = false,
        _ => expr.for_each_child(|child| straight &= is_straight(child)),
    }
    straight
}

/// `lambda`, and the functions that are all that each one before does.
fn curried(mut lambda: &Lambda) -> Vec<&Lambda> {
    let mut stages = vec![lambda];
    let mut arity = lambda.params.len();
    while let Expr::Lambda(next) = &lambda.body {
        arity += next.params.len().max(1);
        if arity > MAX_UNCURRIED {
            break;
        }
        lambda = next;
        stages.push(lambda);
    }
    stages
}

/// For each parameter, whether the function passes it on unchanged whenever it calls itself, provided
/// that it calls one such parameter and uses its own name only in calls.
fn fixed_functions(name: Var, lambda: &Lambda) -> Option<Vec<bool>> {
    let is = |expr: &Expr, var: Var| matches!(expr, Expr::Var(found) if *found == var);
    let mut fixed = vec![true; lambda.params.len()];
    let mut called = vec![false; lambda.params.len()];
    let mut pending = vec![&lambda.body];
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Call(function, arguments)
                if is(function, name) && arguments.len() == fixed.len() =>
            {
                for ((fixed, argument), &param) in
                    fixed.iter_mut().zip(arguments).zip(&lambda.params)
                {
                    *fixed &= is(argument, param);
                }
                pending.extend(arguments);
                continue;
            }
            Expr::Call(function, _) => {
                if let Some(position) = lambda.params.iter().position(|&param| is(function, param))
                {
                    called[position] = true;
                }
            }
            _ if is(expr, name) => return None,
            _ => {}
        }
        expr.for_each_child(|child| pending.push(child));
    }
    fixed
        .iter()
        .zip(called)
        .any(|(&fixed, called)| fixed && called)
        .then_some(fixed)
}
