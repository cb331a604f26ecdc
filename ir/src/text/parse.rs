//! S-expressions to programs.

use std::collections::HashMap;
use std::sync::Arc;

use super::sexp::{Form, Sexp};
use super::{ParseError, VERSION, value};
use crate::verify::{Site, verify_with_site};
use crate::{
    Arm, Binding, Combinator, Direction, Expr, Header, HeaderTable, Join, Label, Lambda, Names,
    Prim, Program, Shape, Type, Var,
};

type Parsed<T> = Result<T, ParseError>;

pub(super) fn program(forms: &[Sexp<'_>]) -> Parsed<Program> {
    let [first, middle @ .., last] = forms else {
        let cause = "a program starts with `(bisim-ir 1)` and ends with `(main ...)`".to_owned();
        return Err(ParseError { span: 0..0, cause });
    };
    let Some(("bisim-ir", [version])) = first.tagged() else {
        return first.error(format!("expected `(bisim-ir {VERSION})`"));
    };
    if number(version)? != VERSION {
        return version.error(format!(
            "this release reads version {VERSION} of the IR text"
        ));
    }
    let mut parser = Parser::default();
    let (mut typed, mut table) = (false, None);
    let (mut globals, mut global_forms) = (Vec::new(), Vec::new());
    for form in middle {
        match form.tagged() {
            Some(("typed", [])) => typed = true,
            Some(("headers", entries)) if table.is_none() => {
                table = Some((form, header_table(entries)?))
            }
            Some(("let", [name, expr])) => globals.push(parser.value_binding(name, expr)?),
            Some(("rec", functions)) => globals.push(parser.rec_binding(functions)?),
            _ => {
                return form.error(
                    "expected `(typed)`, one `(headers ...)`, `(let NAME EXPR)` or `(rec ...)`",
                );
            }
        }
        global_forms.resize(globals.len(), form);
    }
    let Some(("main", [main])) = last.tagged() else {
        return last.error("a program ends with `(main EXPR)`");
    };
    let main = parser.expr(main)?;
    let (table_form, headers) = table.unzip();
    let program = Program {
        names: parser.names,
        headers,
        typed,
        globals,
        main,
    };
    match verify_with_site(&program) {
        Ok(()) => Ok(program),
        Err((Site::Headers, cause)) => table_form.unwrap_or(first).error(cause),
        Err((Site::Global(index), cause)) => global_forms[index].error(cause),
        Err((Site::Main, cause)) => last.error(cause),
    }
}

#[derive(Clone, Copy)]
enum Meaning {
    Var(Var),
    Label(Label),
}

#[derive(Default)]
struct Parser<'t> {
    names: Names,
    meanings: HashMap<&'t str, Vec<Meaning>>,
    scope: Vec<&'t str>,
}

impl<'t> Parser<'t> {
    /// Brings the name at `sexp` into scope, with what `make` makes of its stem.
    fn declare<T: Copy>(
        &mut self,
        sexp: &Sexp<'t>,
        make: impl FnOnce(&mut Names, &str) -> T,
        wrap: fn(T) -> Meaning,
    ) -> Parsed<T> {
        let Some(name) = sexp.word().filter(|word| !value::is_literal(word)) else {
            return sexp.error("expected a name");
        };
        let made = make(&mut self.names, name.split('.').next().unwrap_or(name));
        self.meanings.entry(name).or_default().push(wrap(made));
        self.scope.push(name);
        Ok(made)
    }

    fn bind(&mut self, sexp: &Sexp<'t>) -> Parsed<Var> {
        self.declare(sexp, |names, stem| names.var(stem), Meaning::Var)
    }

    fn bind_all(&mut self, names: &[Sexp<'t>]) -> Parsed<Vec<Var>> {
        names.iter().map(|name| self.bind(name)).collect()
    }

    fn meaning(&self, sexp: &Sexp<'t>) -> Option<Meaning> {
        self.meanings.get(sexp.word()?)?.last().copied()
    }

    fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let mark = self.scope.len();
        let result = inside(self);
        for name in self.scope.drain(mark..) {
            self.meanings.get_mut(name).and_then(Vec::pop);
        }
        result
    }

    fn value_binding(&mut self, name: &Sexp<'t>, expr: &Sexp<'t>) -> Parsed<Binding> {
        let expr = self.expr(expr)?;
        Ok(Binding::Value(self.bind(name)?, expr))
    }

    fn rec_binding(&mut self, functions: &[Sexp<'t>]) -> Parsed<Binding> {
        let mut declared = Vec::new();
        for function in functions {
            let [name, params, body] = function.list()? else {
                return function.error("expected `(NAME (PARAMETER ...) BODY)`");
            };
            declared.push((self.bind(name)?, params, body));
        }
        let defined = declared
            .into_iter()
            .map(|(var, params, body)| Ok((var, self.lambda(params, body)?)));
        defined.collect::<Parsed<_>>().map(Binding::Rec)
    }

    fn binding(&mut self, sexp: &Sexp<'t>) -> Parsed<Binding> {
        match (sexp.tagged(), sexp.list()?) {
            (Some(("rec", functions)), _) => self.rec_binding(functions),
            (_, [name, expr]) => self.value_binding(name, expr),
            _ => sexp.error("expected `(NAME EXPR)` or `(rec ...)`"),
        }
    }

    fn lambda(&mut self, params: &Sexp<'t>, body: &Sexp<'t>) -> Parsed<Lambda> {
        self.scoped(|this| {
            Ok(Lambda {
                params: this.bind_all(params.list()?)?,
                body: this.expr(body)?,
            })
        })
    }

    fn arm(&mut self, sexp: &Sexp<'t>) -> Parsed<Box<Arm>> {
        let [name, body] = sexp.list()? else {
            return sexp.error("expected `(NAME EXPR)`");
        };
        self.scoped(|this| {
            Ok(Box::new(Arm {
                var: this.bind(name)?,
                body: this.expr(body)?,
            }))
        })
    }

    fn join(&mut self, head: &Sexp<'t>, entry: &Sexp<'t>, body: &Sexp<'t>) -> Parsed<Expr> {
        let [label, params @ ..] = head.list()? else {
            return head.error("expected `(LABEL PARAMETER ...)`");
        };
        self.scoped(|this| {
            let label = this.declare(label, |names, stem| names.label(stem), Meaning::Label)?;
            let entry = this.expr(entry)?;
            let params = this.bind_all(params)?;
            Ok(Expr::Join(Box::new(Join {
                label,
                params,
                entry,
                body: this.expr(body)?,
            })))
        })
    }

    fn exprs(&mut self, sexps: &[Sexp<'t>]) -> Parsed<Vec<Expr>> {
        sexps.iter().map(|sexp| self.expr(sexp)).collect()
    }

    fn expr(&mut self, sexp: &Sexp<'t>) -> Parsed<Expr> {
        match &sexp.form {
            Form::Word(word) if !value::is_literal(word) => match self.meaning(sexp) {
                Some(Meaning::Var(var)) => Ok(Expr::Var(var)),
                _ => sexp.error(format!("no variable `{word}` is in scope")),
            },
            Form::Word(_) | Form::Tok(_) | Form::Loc(_) => value::parse(sexp).map(Expr::Const),
            Form::Quoted(quoted) => value::parse(quoted).map(Expr::Const),
            Form::List(_) | Form::Tuple(_) => match sexp.tagged() {
                Some((keyword, parts)) => self.form(sexp, keyword, parts),
                None => sexp.error("expected an expression; a compound constant starts with `'`"),
            },
        }
    }

    fn form(&mut self, sexp: &Sexp<'t>, keyword: &str, parts: &[Sexp<'t>]) -> Parsed<Expr> {
        let shape = |tag, fields| {
            Ok(Shape {
                tag: number(tag)?,
                fields: number(fields)?,
            })
        };
        Ok(match (keyword, parts) {
            ("let", [bindings, body]) => self.scoped(|this| {
                let bindings = bindings.list()?.iter().map(|binding| this.binding(binding));
                Ok(Expr::Let(
                    bindings.collect::<Parsed<_>>()?,
                    Box::new(this.expr(body)?),
                ))
            })?,
            ("fn", [params, body]) => Expr::Lambda(Box::new(self.lambda(params, body)?)),
            ("call", [function, arguments @ ..]) => {
                Expr::call(self.expr(function)?, self.exprs(arguments)?)
            }
            ("if", [condition, then, otherwise]) => Expr::branch(
                self.expr(condition)?,
                self.expr(then)?,
                self.expr(otherwise)?,
            ),
            ("case", [subject, left, right]) => Expr::Case(
                Box::new(self.expr(subject)?),
                self.arm(left)?,
                self.arm(right)?,
            ),
            ("join", [head, entry, body]) => self.join(head, entry, body)?,
            ("jump", [label, arguments @ ..]) => match self.meaning(label) {
                Some(Meaning::Label(label)) => Expr::Jump(label, self.exprs(arguments)?),
                _ => return label.error("expected the label of an enclosing join"),
            },
            ("fault", [reason]) => Expr::Fault(reason.string()?.into()),
            ("base", [header]) => {
                Expr::Class(Combinator::Base(header.string()?.into()), Vec::new())
            }
            ("from", [header]) => {
                Expr::Class(Combinator::From(header.string()?.into()), Vec::new())
            }
            ("record", [tag, fields @ ..]) => {
                // The verifier refuses so many fields.
                let count = u16::try_from(fields.len()).unwrap_or(u16::MAX);
                Expr::Prim(
                    Prim::Record(Shape {
                        tag: number(tag)?,
                        fields: count,
                    }),
                    self.exprs(fields)?,
                )
            }
            ("field", [tag, fields, index, record]) => Expr::prim(
                Prim::Field(shape(tag, fields)?, number(index)?),
                [self.expr(record)?],
            ),
            ("is-record", [tag, fields, operand]) => {
                Expr::prim(Prim::IsRecord(shape(tag, fields)?), [self.expr(operand)?])
            }
            _ => {
                let count = parts.len();
                if let Some(prim) =
                    Prim::plain().find(|prim| prim.name() == keyword && prim.arity() == count)
                {
                    Expr::Prim(prim, self.exprs(parts)?)
                } else if let Some(class) = Combinator::plain()
                    .find(|class| class.name() == keyword && class.accepts(count))
                {
                    Expr::Class(class, self.exprs(parts)?)
                } else {
                    return sexp.error(format!(
                        "there is no form `{keyword}` with {count} operands"
                    ));
                }
            }
        })
    }
}

fn number(sexp: &Sexp<'_>) -> Parsed<u16> {
    match sexp.word().and_then(|word| word.parse().ok()) {
        Some(number) => Ok(number),
        None => sexp.error(format!("expected a number from 0 to {}", u16::MAX)),
    }
}

fn header_table(entries: &[Sexp<'_>]) -> Parsed<HeaderTable> {
    let mut table = HeaderTable::default();
    for entry in entries {
        let usage = "expected `input`, `output`, `internal` or `type`, with a name and a type";
        let Some((keyword, [name, ty])) = entry.tagged() else {
            return entry.error(usage);
        };
        let (key, body) = (Arc::from(name.string()?), body_type(ty)?);
        let repeated = match Direction::ALL
            .into_iter()
            .find(|direction| direction.name() == keyword)
        {
            Some(direction) => table
                .headers
                .insert(key, Header { direction, body })
                .is_some(),
            None if keyword == "type" => table.types.insert(key, body).is_some(),
            None => return entry.error(usage),
        };
        if repeated {
            return name.error("this is declared twice");
        }
    }
    Ok(table)
}

fn body_type(sexp: &Sexp<'_>) -> Parsed<Type> {
    let part = |sexp| body_type(sexp).map(Arc::new);
    Ok(match (sexp.word(), sexp.tagged()) {
        (Some("unit"), _) => Type::Unit,
        (Some("bool"), _) => Type::Bool,
        (Some("int"), _) => Type::Int,
        (Some("tok"), _) => Type::Tok,
        (Some("loc"), _) => Type::Loc,
        (Some("any"), _) => Type::Any,
        (_, Some(("pair", [first, second]))) => Type::Pair(part(first)?, part(second)?),
        (_, Some(("sum", [left, right]))) => Type::Sum(part(left)?, part(right)?),
        (_, Some(("list", [item]))) => Type::List(part(item)?),
        (_, Some(("bag", [item]))) => Type::Bag(part(item)?),
        (_, Some(("set", [item]))) => Type::Set(part(item)?),
        (_, Some(("map", [key, value]))) => Type::Map(part(key)?, part(value)?),
        (_, Some(("named", [name]))) => Type::Named(name.string()?.into()),
        _ => return sexp.error("expected a type"),
    })
}
