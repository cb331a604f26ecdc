//! The verifier. It enforces that:
//!
//! - every variable and label is bound once, and used only in its scope;
//! - a jump is in a tail position of its join, with as many arguments as that has parameters;
//! - primitives and combinators have the right number of operands, and a field is inside its shape;
//! - every named type is defined, and not as just another name;
//! - nothing is nested or wide beyond the limits below.
//!
//! It does not check kinds or the `typed` promise: evaluators are memory-safe without either.

use crate::text::written_nesting;
use crate::{Binding, Expr, HeaderTable, Label, Lambda, Prim, Program, Type, Var, with_deep_stack};

/// The deepest that an expression, a constant or a type may be nested.
pub const MAX_NESTING: usize = 10_000;
/// The most parameters of a function, and arguments of a call.
pub const MAX_ARITY: usize = 128;
/// The most fields of a record, parameters of a join, and operands of a combinator.
pub const MAX_FIELDS: usize = 4096;

/// The first rule that a program breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("in {place}: {cause}")]
pub struct VerifyError {
    /// The global, `main`, or the header table.
    pub place: String,
    /// What is wrong there.
    pub cause: String,
}

type Verdict = Result<(), String>;

/// The part of a program that breaks a rule.
pub(crate) enum Site {
    Headers,
    Global(usize),
    Main,
}

/// Checks that `program` is well formed.
pub fn verify(program: &Program) -> Result<(), VerifyError> {
    verify_with_site(program).map_err(|(site, cause)| {
        let place = match site {
            Site::Headers => "the header table".to_owned(),
            Site::Main => "`main`".to_owned(),
            Site::Global(index) => match &program.globals[index] {
                Binding::Value(var, _) => describe(program, *var),
                Binding::Rec(functions) => functions
                    .first()
                    .map_or("a `rec`".to_owned(), |(var, _)| describe(program, *var)),
            },
        };
        VerifyError { place, cause }
    })
}

pub(crate) fn verify_with_site(program: &Program) -> Result<(), (Site, String)> {
    with_deep_stack(|| {
        if let Some(table) = &program.headers {
            verify_table(table).map_err(|cause| (Site::Headers, cause))?;
        }
        let status = vec![Status::Unbound; program.names.len()];
        let mut verifier = Verifier {
            program,
            status,
            scope: Vec::new(),
            depth: 0,
        };
        for (index, global) in program.globals.iter().enumerate() {
            verifier
                .binding(global)
                .map_err(|cause| (Site::Global(index), cause))?;
        }
        verifier
            .operand(&program.main)
            .map_err(|cause| (Site::Main, cause))
    })
}

fn describe(program: &Program, var: Var) -> String {
    if var.index() < program.names.len() {
        format!("`{}`", program.names.of_var(var))
    } else {
        "a variable of another program".to_owned()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Unbound,
    Var,
    /// `depth` is that of the join.
    Label {
        params: usize,
        depth: usize,
    },
    OutOfScope,
}

struct Verifier<'p> {
    program: &'p Program,
    status: Vec<Status>,
    scope: Vec<usize>,
    depth: usize,
}

impl Verifier<'_> {
    fn declare(&mut self, index: usize, status: Status) -> bool {
        let fresh = self.status.get(index) == Some(&Status::Unbound);
        if fresh {
            self.status[index] = status;
            self.scope.push(index);
        }
        fresh
    }

    fn bind(&mut self, var: Var) -> Verdict {
        require(self.declare(var.index(), Status::Var), || {
            format!("{} is bound twice", describe(self.program, var))
        })
    }

    fn scoped(&mut self, vars: &[Var], inside: impl FnOnce(&mut Self) -> Verdict) -> Verdict {
        let mark = self.scope.len();
        vars.iter().try_for_each(|&var| self.bind(var))?;
        inside(self)?;
        for index in self.scope.drain(mark..) {
            self.status[index] = Status::OutOfScope;
        }
        Ok(())
    }

    fn binding(&mut self, binding: &Binding) -> Verdict {
        match binding {
            Binding::Value(var, expr) => {
                self.operand(expr)?;
                self.bind(*var)
            }
            Binding::Rec(functions) => {
                require(!functions.is_empty(), || "it binds no function".to_owned())?;
                functions.iter().try_for_each(|(var, _)| self.bind(*var))?;
                functions
                    .iter()
                    .try_for_each(|(_, lambda)| self.lambda(lambda))
            }
        }
    }

    fn lambda(&mut self, lambda: &Lambda) -> Verdict {
        at_most(lambda.params.len(), MAX_ARITY, "parameters of a function")?;
        self.scoped(&lambda.params, |this| this.operand(&lambda.body))
    }

    /// Checks an expression that is in a tail position of no enclosing join.
    fn operand(&mut self, expr: &Expr) -> Verdict {
        self.expr(expr, self.depth + 1)
    }

    fn operands(&mut self, operands: &[Expr]) -> Verdict {
        operands
            .iter()
            .try_for_each(|operand| self.operand(operand))
    }

    /// `expr` is in a tail position of the enclosing expressions from depth `tail_of` on.
    fn expr(&mut self, expr: &Expr, tail_of: usize) -> Verdict {
        self.depth += 1;
        at_most(self.depth, MAX_NESTING, "levels of nesting")?;
        match expr {
            Expr::Var(var) => {
                let in_scope = self.status.get(var.index()) == Some(&Status::Var);
                require(in_scope, || {
                    format!("{} is not in scope", describe(self.program, *var))
                })?;
            }
            Expr::Const(value) => at_most(
                written_nesting(value.as_ref()),
                MAX_NESTING,
                "levels in a constant",
            )?,
            Expr::Fault(_) => {}
            Expr::Let(bindings, body) => self.scoped(&[], |this| {
                bindings
                    .iter()
                    .try_for_each(|binding| this.binding(binding))?;
                this.expr(body, tail_of)
            })?,
            Expr::Lambda(lambda) => self.lambda(lambda)?,
            Expr::Call(function, arguments) => {
                at_most(arguments.len(), MAX_ARITY, "arguments of a call")?;
                self.operand(function)?;
                self.operands(arguments)?;
            }
            Expr::If(condition, then, otherwise) => {
                self.operand(condition)?;
                self.expr(then, tail_of)?;
                self.expr(otherwise, tail_of)?;
            }
            Expr::Case(subject, left, right) => {
                self.operand(subject)?;
                for arm in [left, right] {
                    self.scoped(&[arm.var], |this| this.expr(&arm.body, tail_of))?;
                }
            }
            Expr::Join(join) => self.scoped(&[], |this| {
                at_most(join.params.len(), MAX_FIELDS, "parameters of a join")?;
                let status = Status::Label {
                    params: join.params.len(),
                    depth: this.depth,
                };
                require(this.declare(join.label.index(), status), || {
                    "a label is bound twice".to_owned()
                })?;
                this.expr(&join.entry, tail_of)?;
                this.scoped(&join.params, |this| this.expr(&join.body, tail_of))
            })?,
            Expr::Jump(label, arguments) => {
                self.jump(*label, arguments.len(), tail_of)?;
                self.operands(arguments)?;
            }
            Expr::Prim(prim, operands) => {
                verify_prim(*prim, operands.len())?;
                self.operands(operands)?;
            }
            Expr::Class(combinator, operands) => {
                let count = operands.len();
                at_most(count, MAX_FIELDS, "operands of a combinator")?;
                require(combinator.accepts(count), || {
                    format!("`{}` cannot take {count} operands", combinator.name())
                })?;
                self.operands(operands)?;
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn jump(&self, label: Label, arguments: usize, tail_of: usize) -> Verdict {
        let Some(&Status::Label { params, depth }) = self.status.get(label.index()) else {
            return Err("a jump is outside its join".to_owned());
        };
        let name = self.program.names.of_label(label);
        require(depth >= tail_of, || {
            format!("the jump to `{name}` is not in a tail position of its join")
        })?;
        require(params == arguments, || {
            format!("`{name}` has {params} parameters, and a jump gives {arguments}")
        })
    }
}

fn verify_prim(prim: Prim, operands: usize) -> Verdict {
    if let Prim::Record(shape) | Prim::Field(shape, _) | Prim::IsRecord(shape) = prim {
        at_most(shape.fields.into(), MAX_FIELDS, "fields of a record")?;
    }
    if let Prim::Field(shape, index) = prim {
        require(index < shape.fields, || {
            format!("a record of {} fields has no field {index}", shape.fields)
        })?;
    }
    require(operands == prim.arity(), || {
        format!(
            "`{}` takes {} operands, not {operands}",
            prim.name(),
            prim.arity()
        )
    })
}

fn verify_table(table: &HeaderTable) -> Verdict {
    for (name, ty) in &table.types {
        require(!matches!(ty, Type::Named(_)), || {
            format!("the type `{name}` is just another name")
        })?;
    }
    let bodies = table.headers.values().map(|header| &header.body);
    bodies
        .chain(table.types.values())
        .try_for_each(|ty| verify_type(table, ty, 1))
}

fn verify_type(table: &HeaderTable, ty: &Type, depth: usize) -> Verdict {
    at_most(depth, MAX_NESTING, "levels in a type")?;
    match ty {
        Type::Unit | Type::Bool | Type::Int | Type::Tok | Type::Loc | Type::Any => Ok(()),
        Type::Pair(a, b) | Type::Sum(a, b) | Type::Map(a, b) => {
            verify_type(table, a, depth + 1)?;
            verify_type(table, b, depth + 1)
        }
        Type::List(item) | Type::Bag(item) | Type::Set(item) => verify_type(table, item, depth + 1),
        Type::Named(name) => require(table.types.contains_key(name), || {
            format!("the type `{name}` is not defined")
        }),
    }
}

fn require(holds: bool, cause: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(cause()) }
}

fn at_most(count: usize, limit: usize, what: &str) -> Verdict {
    require(count <= limit, || {
        format!("there are more than {limit} {what}")
    })
}
