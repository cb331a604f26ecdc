//! Parses expressions.
//!
//! An *operator sequence* is a run of atoms and infix names. The *outer forms* (`o`, `:`, the
//! connectives) take whole sequences as operands. Both layers are parsed by precedence climbing.

use super::lexer::TokenKind;
use super::parser::{Parsed, Parser, expr};
use super::{Expr, ExprKind, Name, Pattern, PatternKind};
use crate::diagnostic::Diagnostic;
use crate::limits::COMPOSED_CLASSES;
use crate::source::Span;
use crate::typed::{Combinator, Composition, Connective, Literal, Quantifier};

#[derive(Clone, Copy)]
pub(super) struct Fixity {
    pub level: u8,
    pub leans_left: bool,
}

impl Fixity {
    fn built_in(operator: &str) -> Option<Self> {
        let (level, leans_left) = match operator {
            "*" | "/" => (7, true),
            "+" | "-" => (6, true),
            "." | "++" | ">>=" => (5, false),
            "=" | "<>" | "<" | "<=" | ">" | ">=" => (4, true),
            "@" | "before" | "l-before" => (4, false),
            "?" | "??" => (3, true),
            "until" => (2, true),
            "||" => (1, true),
            _ => return None,
        };
        Some(Self { level, leans_left })
    }

    /// Within one level, the operators that lean left group first.
    fn power(self) -> u8 {
        2 * self.level + u8::from(self.leans_left)
    }
}

/// The binary outer forms, loosest first. All lean right.
const OUTER_FORMS: [&str; 7] = ["=>", ">>", "or", "&", r"\/", r"/\", "<=>"];

/// An `else` branch takes in the outer forms from `or` on.
const ELSE_POWER: usize = 2;

impl Parser {
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.outer_form(0)
    }

    fn outer_form(&mut self, least_power: usize) -> Parsed<Expr> {
        self.nested(|parser| {
            let mut left = parser.operand()?;
            while let Some(power) = OUTER_FORMS
                .iter()
                .position(|form| parser.at(form))
                .filter(|&p| p >= least_power)
            {
                parser.advance();
                let from = left.span;
                let kind = parser.rest_of_outer_form(left.into(), power)?;
                left = expr(kind, parser.since(from))?;
            }
            Ok(left)
        })
    }

    fn rest_of_outer_form(&mut self, left: Box<Expr>, power: usize) -> Parsed<ExprKind> {
        if OUTER_FORMS[power] == ">>" {
            let pattern = self.atomic_pattern()?;
            self.expect(">>")?;
            let child = lambda(vec![pattern], self.outer_form(power)?)?;
            return Ok(ExprKind::Class(Combinator::Spawn, vec![*left, child]));
        }
        let right = self.outer_form(power)?.into();
        Ok(match OUTER_FORMS[power] {
            "or" => ExprKind::Or(left, right),
            "&" => ExprKind::And(left, right),
            "=>" => ExprKind::Connective(Connective::Implies, left, right),
            r"\/" => ExprKind::Connective(Connective::Or, left, right),
            r"/\" => ExprKind::Connective(Connective::And, left, right),
            _ => ExprKind::Connective(Connective::Iff, left, right),
        })
    }

    /// An operator sequence with the suffixes that take all of it: `o`, `observes`, `where` and `:`.
    fn operand(&mut self) -> Parsed<Expr> {
        let mut operand = self.sequence(0)?;
        loop {
            let from = operand.span;
            let kind = if self.at("o") || self.at("oo") || self.at("O") {
                self.composition(operand)?
            } else if self.eat("observes") {
                let value = self.atom()?;
                self.expect("@")?;
                ExprKind::Observes([operand, value, self.atom()?].into())
            } else if self.eat("where") {
                ExprKind::Let(self.binding()?.into(), operand.into())
            } else if self.eat(":") {
                ExprKind::Typed(operand.into(), self.ty()?)
            } else {
                return Ok(operand);
            };
            operand = expr(kind, self.since(from))?;
        }
    }

    fn composition(&mut self, function: Expr) -> Parsed<ExprKind> {
        let whole_bags = self.take_as_name().text != "o";
        let mut operands = vec![function];
        let opening = self.span();
        if self.eat("(") {
            operands.extend(self.separated(",", Self::expression)?);
            self.close(")", opening)?;
        } else {
            operands.push(self.atom()?);
        }
        if self.fixity().is_some() || self.at_atom() {
            return Err(Diagnostic::error("a composition needs brackets here")
                .label(self.span(), "this cannot follow the operands of `o`")
                .help("write `(f o X) || Y` to combine a composition, and `f o (X n)` to apply its operand"));
        }
        if let Some(extra) = operands.get(1 + COMPOSED_CLASSES) {
            return Err(Diagnostic::error(format!(
                "a composition may have at most {COMPOSED_CLASSES} classes"
            ))
            .label(extra.span, "one too many"));
        }
        let mut feeds_back = false;
        if let Some(last) = operands.pop() {
            match previous_value(last) {
                Ok(default) => {
                    feeds_back = true;
                    operands.push(default?);
                }
                Err(last) => operands.push(*last),
            }
        }
        Ok(ExprKind::Class(
            Combinator::Compose(Composition {
                whole_bags,
                feeds_back,
            }),
            operands,
        ))
    }

    fn fixity(&self) -> Option<Fixity> {
        self.fixities
            .get(self.text())
            .copied()
            .or_else(|| Fixity::built_in(self.text()))
    }

    fn sequence(&mut self, least_power: u8) -> Parsed<Expr> {
        let mut left = self.application()?;
        while let Some(fixity) = self.fixity().filter(|fixity| fixity.power() >= least_power) {
            let operator = self.take_as_name();
            let operand = |parser: &mut Self| {
                parser
                    .nested(|parser| parser.sequence(fixity.power() + u8::from(fixity.leans_left)))
            };
            left = if operator.text == "||" {
                let from = left.span;
                let classes = std::iter::once(left)
                    .chain(self.separated("||", operand)?)
                    .collect();
                expr(
                    ExprKind::Class(Combinator::Parallel, classes),
                    self.since(from),
                )?
            } else {
                infix(operator, left, operand(self)?)?
            };
        }
        Ok(left)
    }

    fn application(&mut self) -> Parsed<Expr> {
        let from = self.span();
        if let Some(kind) = self.open_form()? {
            return expr(kind, self.since(from));
        }
        let function = self.atom()?;
        let mut arguments = Vec::new();
        while self.at_atom() {
            arguments.push(self.atom()?);
        }
        if self.at("\\") {
            return Err(
                Diagnostic::error("a function that is an argument needs brackets")
                    .label(self.span(), "this function starts without one")
                    .help(r"write `f (\x. ...)`"),
            );
        }
        if arguments.is_empty() {
            return Ok(function);
        }
        expr(
            ExprKind::Apply(function.into(), arguments),
            self.since(from),
        )
    }

    /// A form that starts with a keyword and extends as far right as it can.
    fn open_form(&mut self) -> Parsed<Option<ExprKind>> {
        let from = self.span();
        let &TokenKind::Fixed(
            keyword @ ("\\" | "let" | "letrec" | "class" | "if" | "case" | "forall" | "exists"),
        ) = self.peek()
        else {
            return Ok(None);
        };
        self.advance();
        Ok(Some(match keyword {
            "\\" => {
                let parameter = self.atomic_pattern()?;
                let parameter = self.maybe_typed(parameter)?;
                self.expect(".").map_err(|error| {
                    error.help(r"a function of two parameters is written `\x.\y. ...`")
                })?;
                lambda(vec![parameter], self.expression()?)?.kind
            }
            "if" => {
                let condition = self.expression()?;
                self.close("then", from)?;
                let consequent = self.expression()?;
                self.close("else", from)?;
                ExprKind::If([condition, consequent, self.outer_form(ELSE_POWER)?].into())
            }
            "case" => {
                let subject = self.expression()?;
                self.close("of", from)?;
                let arms = self.separated("of", |parser| {
                    let pattern = parser.pattern()?;
                    parser.expect("=>")?;
                    Ok((pattern, parser.expression()?))
                })?;
                if self.at("|") {
                    return Err(self
                        .expected("`of`")
                        .help("every arm of a `case` starts with `of`"));
                }
                ExprKind::Case(subject.into(), arms)
            }
            "forall" | "exists" => {
                let quantifier = if keyword == "forall" {
                    Quantifier::Forall
                } else {
                    Quantifier::Exists
                };
                let (names, ty) = self.typed_names()?;
                self.expect(".")?;
                ExprKind::Quantified(quantifier, names, ty, self.expression()?.into())
            }
            _ => {
                let binding = self.binding_after(keyword)?;
                self.close("in", from)?;
                ExprKind::Let(binding.into(), self.expression()?.into())
            }
        }))
    }

    /// `x y ... : T`.
    pub(super) fn typed_names(&mut self) -> Parsed<(Vec<Name>, super::Type)> {
        let mut names = vec![self.name()?];
        while matches!(self.peek(), TokenKind::Name(_)) {
            names.push(self.name()?);
        }
        self.expect(":")?;
        Ok((names, self.ty()?))
    }

    fn at_atom(&self) -> bool {
        match self.peek() {
            TokenKind::Name(_) => self.fixity().is_none(),
            TokenKind::Fixed(fixed) => {
                matches!(
                    *fixed,
                    "(" | "[" | "{" | "::" | "~" | "op" | "Null" | "self"
                ) || is_keyword_form(fixed)
            }
            TokenKind::Int(_) | TokenKind::Tok(_) | TokenKind::TokList(_) => true,
            TokenKind::TypeVariable(_) | TokenKind::End => false,
        }
    }

    pub(super) fn atom(&mut self) -> Parsed<Expr> {
        if !self.at_atom() {
            let error = self.expected("an expression");
            return Err(if self.at("-") {
                error.help("negate with `~x` or `0 - x`")
            } else {
                error
            });
        }
        let from = self.span();
        let kind = self.bare_atom(from)?;
        let mut atom = expr(kind, self.since(from))?;
        while self.at("/~") || self.at("#") {
            let suffix = self.take_as_name();
            atom = expr(call(suffix, vec![atom])?, self.since(from))?;
        }
        Ok(atom)
    }

    fn bare_atom(&mut self, from: Span) -> Parsed<ExprKind> {
        let keyword = match self.advance().kind {
            TokenKind::Fixed(keyword) => keyword,
            TokenKind::Name(name) => return Ok(ExprKind::Name(name)),
            TokenKind::Int(value) => return Ok(ExprKind::Literal(Literal::Int(value))),
            TokenKind::Tok(token) => return Ok(ExprKind::Literal(Literal::Tok(token))),
            TokenKind::TokList(tokens) => {
                let tokens = tokens
                    .into_iter()
                    .map(|token| expr(ExprKind::Literal(Literal::Tok(token)), from));
                return Ok(ExprKind::List(tokens.collect::<Parsed<_>>()?));
            }
            TokenKind::TypeVariable(_) | TokenKind::End => {
                return Err(self.expected("an expression"));
            }
        };
        Ok(match keyword {
            "(" if self.eat(")") => ExprKind::Literal(Literal::Unit),
            "(" => {
                let inner = self.tuple()?;
                self.close(")", from)?;
                inner.kind
            }
            "[" => ExprKind::List(self.elements("]", from)?),
            "{" => ExprKind::Bag(self.elements("}", from)?),
            "::" => ExprKind::TypeArgument(self.type_argument()?),
            "~" => match self.nested(Self::atom)? {
                Expr {
                    kind: ExprKind::Literal(Literal::Int(value)),
                    ..
                } => ExprKind::Literal(Literal::Int(-value)),
                operand => call(
                    Name {
                        text: "~".into(),
                        span: from,
                    },
                    vec![operand],
                )?,
            },
            "op" => self.operator_value()?,
            "Null" => ExprKind::Class(Combinator::Null, Vec::new()),
            "self" => ExprKind::Itself,
            _ => self.keyword_form(keyword, from)?,
        })
    }

    fn tuple(&mut self) -> Parsed<Expr> {
        let first = self.expression()?;
        if !self.eat(",") {
            return Ok(first);
        }
        let (from, rest) = (first.span, self.nested(Self::tuple)?);
        expr(ExprKind::Pair(first.into(), rest.into()), self.since(from))
    }

    fn elements(&mut self, closing: &str, opening: Span) -> Parsed<Vec<Expr>> {
        let elements = if self.at(closing) {
            Vec::new()
        } else {
            self.separated(";", Self::expression)?
        };
        if self.at(",") {
            return Err(self
                .expected("`;`")
                .help("elements are separated by `;`, and a tuple needs its own brackets"));
        }
        self.close(closing, opening)?;
        Ok(elements)
    }

    /// What follows `op`.
    fn operator_value(&mut self) -> Parsed<ExprKind> {
        let operator = if self.fixity().is_some() {
            self.take_as_name()
        } else {
            self.name()?
        };
        if operator.text == "=" {
            return Ok(ExprKind::Name("op=".into()));
        }
        if infix_combinator(&operator.text).is_none() {
            return Ok(ExprKind::Name(operator.text));
        }
        // No written name holds a space, so these two hide nothing.
        let (span, names) = (operator.span, ["left operand", "right operand"]);
        let [left, right] = names.map(|name| expr(ExprKind::Name(name.into()), span));
        let parameters = names.map(|name| Pattern {
            kind: PatternKind::Name(name.into()),
            span,
        });
        Ok(ExprKind::Lambda(
            parameters.into(),
            infix(operator, left?, right?)?.into(),
        ))
    }

    fn keyword_form(&mut self, keyword: &'static str, from: Span) -> Parsed<ExprKind> {
        let is_machine = matches!(keyword, "State" | "Memory");
        let usage = match keyword {
            _ if is_machine => format!(
                "write `{keyword}(initial, transition, X)`, with a transition and a class for each input"
            ),
            "Output" | "OnLoc" => format!(r"write `{keyword}(\location. ...)`"),
            "wait" => "write `wait(seconds, value)`".into(),
            "MSG" => "write `MSG(header, body)`".into(),
            _ => format!("write `{keyword}(X)`"),
        };
        let opening = self.span();
        self.expect("(")
            .map_err(|error| error.help(usage.clone()))?;
        let mut operands = self.separated(",", Self::expression)?;
        self.close(")", opening)?;
        let combinator = match (keyword, operands.len()) {
            ("Local" | "any", _) => return Ok(ExprKind::Undefined(keyword)),
            ("wait" | "MSG", 2) => {
                let form = if keyword == "wait" {
                    ExprKind::Wait
                } else {
                    ExprKind::Message
                };
                return Ok(form(operands.remove(0).into(), operands.remove(0).into()));
            }
            ("State", count) if count >= 3 && count % 2 == 1 => Combinator::State,
            ("Memory", count) if count >= 3 && count % 2 == 1 => Combinator::Memory,
            ("Once", 1) => Combinator::Once,
            ("Output", 1) => Combinator::Output,
            ("OnLoc", 1) => Combinator::OnLoc,
            ("Prior", 1) => Combinator::Prior,
            ("Skip", 1) => Combinator::Skip,
            (_, count) => {
                return Err(Diagnostic::error(format!(
                    "`{keyword}` has the wrong number of operands"
                ))
                .label(self.since(from), format!("found {count}"))
                .help(usage));
            }
        };
        Ok(ExprKind::Class(combinator, operands))
    }
}

fn is_keyword_form(word: &str) -> bool {
    matches!(
        word,
        "Once"
            | "Output"
            | "OnLoc"
            | "Prior"
            | "Skip"
            | "State"
            | "Memory"
            | "Local"
            | "wait"
            | "MSG"
            | "any"
    )
}

fn infix_combinator(operator: &str) -> Option<Combinator> {
    Some(match operator {
        "||" => Combinator::Parallel,
        ">>=" => Combinator::Spawn,
        "until" => Combinator::Until,
        "@" => Combinator::At,
        "?" => Combinator::Default,
        "??" => Combinator::OrElse,
        _ => return None,
    })
}

fn infix(operator: Name, left: Expr, right: Expr) -> Parsed<Expr> {
    let span = Span {
        end: right.span.end,
        ..left.span
    };
    match infix_combinator(&operator.text) {
        Some(combinator) => expr(ExprKind::Class(combinator, vec![left, right]), span),
        None => expr(call(operator, vec![left, right])?, span),
    }
}

fn call(function: Name, arguments: Vec<Expr>) -> Parsed<ExprKind> {
    Ok(ExprKind::Apply(
        expr(ExprKind::Name(function.text), function.span)?.into(),
        arguments,
    ))
}

/// A function of `parameters`, and of those of `body` if that is a function too.
pub(super) fn lambda(mut parameters: Vec<Pattern>, mut body: Expr) -> Parsed<Expr> {
    let Some(first) = parameters.first() else {
        return Ok(body);
    };
    let span = Span {
        end: body.span.end,
        ..first.span
    };
    if let ExprKind::Lambda(more, inner) = body.kind {
        parameters.extend(more);
        body = *inner;
    }
    expr(ExprKind::Lambda(parameters, body.into()), span)
}

/// The default `g` of an operand `Prior(self) ? g`, where a bare `Prior(self)` has `\_. {}`. Any
/// other operand comes back as the error.
fn previous_value(operand: Expr) -> Result<Parsed<Expr>, Box<Expr>> {
    let is_previous = |operand: &Expr| matches!(&operand.kind, ExprKind::Class(Combinator::Prior, inner) if matches!(inner[0].kind, ExprKind::Itself));
    let span = operand.span;
    if is_previous(&operand) {
        let anywhere = Pattern {
            kind: PatternKind::Wildcard,
            span,
        };
        return Ok(expr(ExprKind::Bag(Vec::new()), span)
            .and_then(|nothing| lambda(vec![anywhere], nothing)));
    }
    match operand.kind {
        ExprKind::Class(Combinator::Default, mut parts) if is_previous(&parts[0]) => {
            Ok(Ok(parts.remove(1)))
        }
        _ => Err(operand.into()),
    }
}
