//! Programs to text.

use std::collections::HashMap;
use std::fmt;

use super::VERSION;
use super::layout::Doc;
use super::value::{Quoted, is_literal};
use crate::{
    Binding, Combinator, Expr, HeaderTable, Kind, Label, Lambda, Names, Prim, Program, Type, Var,
    with_deep_stack,
};

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_deep_stack(|| {
            let mut printer = Printer {
                names: &self.names,
                spelled: HashMap::new(),
                uses: HashMap::new(),
            };
            let mut forms = vec![Doc::form("bisim-ir", 1, [Doc::word(VERSION)])];
            forms.extend(self.typed.then(|| Doc::form("typed", 0, [])));
            forms.extend(self.headers.as_ref().map(header_table));
            forms.extend(self.globals.iter().map(|global| match global {
                Binding::Value(var, expr) => {
                    Doc::form("let", 1, [printer.var(*var), printer.expr(expr)])
                }
                Binding::Rec(_) => printer.binding(global),
            }));
            forms.push(Doc::form("main", 0, [printer.expr(&self.main)]));
            forms
                .iter()
                .try_for_each(|form| form.write(0, f).and_then(|()| f.write_str("\n")))
        })
    }
}

struct Printer<'p> {
    names: &'p Names,
    spelled: HashMap<usize, String>,
    /// How many variables have had each stem. Numbering by appearance makes equal programs print alike.
    uses: HashMap<String, usize>,
}

impl Printer<'_> {
    fn name(&mut self, index: usize, hint: &str) -> Doc {
        Doc::word(self.spelled.entry(index).or_insert_with(|| {
            let plain = |c: char| {
                if c.is_ascii_alphanumeric() || "-'".contains(c) {
                    c
                } else {
                    '_'
                }
            };
            let mut stem: String = hint.chars().map(plain).collect();
            if stem.is_empty() || stem.starts_with('\'') || stem == "rec" || is_literal(&stem) {
                stem.insert(0, '_');
            }
            let earlier = self
                .uses
                .entry(stem.clone())
                .and_modify(|uses| *uses += 1)
                .or_insert(0);
            if *earlier == 0 {
                stem
            } else {
                format!("{stem}.{earlier}")
            }
        }))
    }

    fn var(&mut self, var: Var) -> Doc {
        self.name(var.index(), self.names.of_var(var))
    }

    fn label(&mut self, label: Label) -> Doc {
        self.name(label.index(), self.names.of_label(label))
    }

    fn vars(&mut self, first: Option<Doc>, vars: &[Var]) -> Doc {
        Doc::list(
            usize::MAX,
            first
                .into_iter()
                .chain(vars.iter().map(|&var| self.var(var))),
        )
    }

    fn lambda(&mut self, head: Doc, lambda: &Lambda) -> Doc {
        Doc::list(
            2,
            [
                head,
                self.vars(None, &lambda.params),
                self.expr(&lambda.body),
            ],
        )
    }

    fn binding(&mut self, binding: &Binding) -> Doc {
        match binding {
            Binding::Value(var, expr) => Doc::list(1, [self.var(*var), self.expr(expr)]),
            Binding::Rec(functions) => Doc::form(
                "rec",
                0,
                functions.iter().map(|(var, lambda)| {
                    let name = self.var(*var);
                    self.lambda(name, lambda)
                }),
            ),
        }
    }

    fn application(&mut self, keyword: &str, leading: Vec<Doc>, operands: &[Expr]) -> Doc {
        let count = leading.len();
        Doc::form(
            keyword,
            count,
            leading
                .into_iter()
                .chain(operands.iter().map(|operand| self.expr(operand))),
        )
    }

    fn expr(&mut self, expr: &Expr) -> Doc {
        match expr {
            Expr::Var(var) => self.var(*var),
            Expr::Const(value) if value.as_ref().kind() < Kind::Pair => Doc::word(value),
            Expr::Const(value) => Doc::word(format_args!("'{value}")),
            Expr::Let(bindings, body) => {
                let bindings = Doc::list(1, bindings.iter().map(|binding| self.binding(binding)));
                Doc::form("let", 1, [bindings, self.expr(body)])
            }
            Expr::Lambda(lambda) => self.lambda(Doc::word("fn"), lambda),
            Expr::Call(function, arguments) => {
                let function = self.expr(function);
                self.application("call", vec![function], arguments)
            }
            Expr::If(condition, then, otherwise) => Doc::form(
                "if",
                1,
                [condition, then, otherwise].map(|part| self.expr(part)),
            ),
            Expr::Case(subject, left, right) => {
                let subject = self.expr(subject);
                let [left, right] = [left, right]
                    .map(|arm| Doc::list(1, [self.var(arm.var), self.expr(&arm.body)]));
                Doc::form("case", 1, [subject, left, right])
            }
            Expr::Join(join) => {
                let label = self.label(join.label);
                Doc::form(
                    "join",
                    1,
                    [
                        self.vars(Some(label), &join.params),
                        self.expr(&join.entry),
                        self.expr(&join.body),
                    ],
                )
            }
            Expr::Jump(label, arguments) => {
                let label = self.label(*label);
                self.application("jump", vec![label], arguments)
            }
            Expr::Prim(prim, operands) => {
                let numbers = match *prim {
                    Prim::Record(shape) => vec![shape.tag],
                    Prim::IsRecord(shape) => vec![shape.tag, shape.fields],
                    Prim::Field(shape, index) => vec![shape.tag, shape.fields, index],
                    _ => Vec::new(),
                };
                self.application(
                    prim.name(),
                    numbers.into_iter().map(Doc::word).collect(),
                    operands,
                )
            }
            Expr::Class(combinator, operands) => {
                let header = match combinator {
                    Combinator::Base(header) | Combinator::From(header) => {
                        vec![Doc::word(Quoted(header))]
                    }
                    _ => Vec::new(),
                };
                self.application(combinator.name(), header, operands)
            }
            Expr::Fault(reason) => Doc::form("fault", 1, [Doc::word(Quoted(reason))]),
        }
    }
}

fn header_table(table: &HeaderTable) -> Doc {
    let entry =
        |keyword, name: &str, ty| Doc::form(keyword, 1, [Doc::word(Quoted(name)), type_doc(ty)]);
    let types = table.types.iter().map(|(name, ty)| entry("type", name, ty));
    let headers = table
        .headers
        .iter()
        .map(|(name, header)| entry(header.direction.name(), name, &header.body));
    Doc::form("headers", 0, types.chain(headers))
}

fn type_doc(ty: &Type) -> Doc {
    let form =
        |keyword, parts: &[&Type]| Doc::form(keyword, 0, parts.iter().map(|part| type_doc(part)));
    match ty {
        Type::Unit => Doc::word("unit"),
        Type::Bool => Doc::word("bool"),
        Type::Int => Doc::word("int"),
        Type::Tok => Doc::word("tok"),
        Type::Loc => Doc::word("loc"),
        Type::Any => Doc::word("any"),
        Type::Pair(first, second) => form("pair", &[first, second]),
        Type::Sum(left, right) => form("sum", &[left, right]),
        Type::List(item) => form("list", &[item]),
        Type::Bag(item) => form("bag", &[item]),
        Type::Set(item) => form("set", &[item]),
        Type::Map(key, value) => form("map", &[key, value]),
        Type::Named(name) => Doc::form("named", 1, [Doc::word(Quoted(name))]),
    }
}
