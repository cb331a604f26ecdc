//! Translates a configured specification to the IR.
//!
//! Evaluation order shows only in which fault is reported, so bindings float out to the nearest
//! function body or branch, and `let`s come out flat.

mod classes;
mod expressions;
mod folds;
mod functions;
mod loops;
mod need;
mod patterns;
mod primitives;

use std::collections::HashMap;
use std::sync::Arc;

use bisim_ir::{self as ir, Binding, Kind, Names, Program, Var};

use crate::check::Checked;
use crate::diagnostic::Diagnostic;
use crate::limits::LOWERED_EXPRESSIONS;
use crate::link::Configured;
use crate::source::Span;
use crate::typed::{Body, Expr, GlobalId, LocalId, MessageId};
use functions::{Head, Operand, Origin};

struct Lowerer<'c> {
    configured: &'c Configured<'c>,
    names: Names,
    globals: Vec<Binding>,
    /// The bindings so far of the function body, branch or global being translated.
    block: Vec<Binding>,
    definitions: HashMap<GlobalId, Operand<'c>>,
    locals: HashMap<LocalId, Operand<'c>>,
    /// For each local that is used, the fewest arguments that a use gives it.
    demands: HashMap<LocalId, usize>,
    folds: folds::Folds<'c>,
    /// How much has been translated, and where that passed [`LOWERED_EXPRESSIONS`].
    size: usize,
    too_large: Option<Span>,
}

pub(crate) fn program(configured: &Configured<'_>) -> Checked<Program> {
    let mut lowerer = Lowerer {
        configured,
        names: Names::default(),
        globals: Vec::new(),
        block: Vec::new(),
        definitions: HashMap::new(),
        locals: HashMap::new(),
        demands: HashMap::new(),
        folds: folds::Folds::default(),
        size: 0,
        too_large: None,
    };
    let definitions = &configured.spec.definitions;
    // In this order, only parameters and the library's definitions are translated in the middle of another.
    for &global in &configured.needed.definitions {
        if !definitions[global.0].in_library && definitions[global.0].body.expr().is_some() {
            lowerer.definition(global);
        }
    }
    let incomplete = || Diagnostic::error("a partial configuration gives no program");
    let root = configured.main.ok_or_else(incomplete)?;
    let main = lowerer.definition(root);
    let main = lowerer.reify(main, 1);
    let (globals, main) = unbind_last(lowerer.globals, main);
    let headers = Some(configured.header_table().clone());
    let program = Program {
        names: lowerer.names,
        headers,
        typed: true,
        globals,
        main,
    };
    let refuse = |span, cause: String| {
        Diagnostic::error("this program is too large to compile").label(span, cause)
    };
    if lowerer.size > LOWERED_EXPRESSIONS {
        let span = lowerer.too_large.unwrap_or(definitions[root.0].span);
        return Err(refuse(
            span,
            format!("it passes {LOWERED_EXPRESSIONS} expressions here"),
        ));
    }
    ir::verify(&program).map_err(|error| refuse(definitions[root.0].span, error.to_string()))?;
    Ok(program)
}

/// Turns `let x = e in x` into `e`, which keeps a call in tail position.
fn unbind_last(mut bindings: Vec<Binding>, result: ir::Expr) -> (Vec<Binding>, ir::Expr) {
    let is_result = |binding: &mut Binding| matches!((binding, &result), (Binding::Value(bound, _), ir::Expr::Var(used)) if bound == used);
    match bindings.pop_if(is_result) {
        Some(Binding::Value(_, value)) => unbind_last(bindings, value),
        _ => (bindings, result),
    }
}

impl<'c> Lowerer<'c> {
    /// A top-level name, which is translated the first time.
    fn definition(&mut self, global: GlobalId) -> Operand<'c> {
        if let Some(known) = self.definitions.get(&global) {
            return known.clone();
        }
        let definition = &self.configured.spec.definitions[global.0];
        let value = definition
            .body
            .expr()
            .or_else(|| self.configured.argument(global));
        let value = value.expect("linking gave a value to each parameter that `main` depends on");
        self.note_demands(value);
        let mut operand = self.at_top_level(|lowerer| {
            if matches!(definition.body, Body::Recursive(_)) {
                let (var, lambda, operand) =
                    lowerer.recursive_function(&definition.name, value, |lowerer, itself| {
                        lowerer.definitions.insert(global, itself);
                    });
                let binding = lowerer.function_binding(var, lambda);
                lowerer.block.push(binding);
                return operand;
            }
            let operand = lowerer.evaluate(value);
            lowerer.share(operand, &definition.name)
        });
        if let Head::Function(function) = &mut operand.head {
            match (&mut function.origin, folds::Fold::of(definition)) {
                (origin, Some(fold)) => *origin = Origin::Fold(fold),
                (Origin::Written(written), None) => written.is_global = true,
                _ => {}
            }
        }
        self.definitions.insert(global, operand.clone());
        operand
    }

    /// Runs `translate` so that its bindings become globals.
    fn at_top_level<T>(&mut self, translate: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::take(&mut self.block);
        let result = translate(self);
        let bindings = std::mem::replace(&mut self.block, outer);
        self.globals.extend(bindings);
        result
    }

    /// Runs `translate` so that its bindings stay inside its result.
    fn scope(&mut self, translate: impl FnOnce(&mut Self) -> ir::Expr) -> ir::Expr {
        let (outer, known) = (std::mem::take(&mut self.block), self.folds.known.clone());
        let result = translate(self);
        self.folds.known = known;
        let (bindings, result) = unbind_last(std::mem::replace(&mut self.block, outer), result);
        ir::Expr::with_bindings(bindings, result)
    }

    /// Evaluates `value` now, and gives an expression for it that costs nothing to repeat.
    fn atom(&mut self, value: ir::Expr, hint: &str) -> ir::Expr {
        match &value {
            ir::Expr::Var(_) => value,
            ir::Expr::Const(constant)
                if constant.bytes().len() <= 8 && constant.as_ref().kind() <= Kind::Int =>
            {
                value
            }
            _ => {
                let var = self.names.var(hint);
                self.block.push(Binding::Value(var, value));
                var.into()
            }
        }
    }

    fn vars(&mut self, count: usize, hint: &str) -> Vec<Var> {
        (0..count).map(|_| self.names.var(hint)).collect()
    }

    fn local_name(&self, local: LocalId) -> &'c str {
        self.configured.spec.local_name(local).unwrap_or("x")
    }

    fn header(&self, message: MessageId) -> Arc<str> {
        self.configured
            .header(message)
            .expect("linking gave a header to each message that `main` depends on")
            .clone()
    }

    fn fault(&self, span: Span, cause: &str) -> ir::Expr {
        ir::Expr::Fault(format!("{}: {cause}", self.configured.sources.position(span)).into())
    }

    /// Counts a walk over expressions, which is much quicker than translating them.
    fn count_visits(&mut self, visits: usize) {
        self.size += visits / 16;
    }

    /// Counts `size` more expressions, and says whether the program is still within its limit.
    fn has_room(&mut self, size: usize, at: Span) -> bool {
        self.size += size;
        if self.size > LOWERED_EXPRESSIONS {
            self.too_large.get_or_insert(at);
        }
        self.too_large.is_none()
    }
}

/// An expression's identity, for tables of facts about it.
fn address(expr: &Expr) -> *const Expr {
    expr
}
