//! Parses types and patterns.

use super::lexer::TokenKind;
use super::parser::{Parsed, Parser};
use super::{Name, Pattern, PatternKind, Type, TypeHead, TypeKind};
use crate::diagnostic::Diagnostic;
use crate::limits::PHRASE_TOKENS;
use crate::source::Span;
use crate::typed::Literal;

/// Where a type or a pattern began. Bounding its length bounds its depth, whichever way it leans.
#[derive(Clone, Copy)]
struct Start(usize);

impl Parser {
    fn start(&self) -> Start {
        Start(self.taken())
    }

    fn check_length(&self, start: Start, extra: usize) -> Parsed<()> {
        if self.taken() - start.0 + extra <= PHRASE_TOKENS {
            return Ok(());
        }
        Err(Diagnostic::error(format!(
            "a type or a pattern may be at most {PHRASE_TOKENS} tokens long"
        ))
        .label(self.span(), "the limit is passed here"))
    }

    pub(super) fn ty(&mut self) -> Parsed<Type> {
        self.sum_type(self.start())
    }

    pub(super) fn type_argument(&mut self) -> Parsed<Type> {
        self.atomic_type(self.start())
    }

    /// `+` leans left and `->` right, and an arrow takes only the last summand as its argument.
    fn sum_type(&mut self, start: Start) -> Parsed<Type> {
        let mut sum = self.function_type(start)?;
        while self.eat("+") {
            let right = self.function_type(start)?;
            sum = self.binary_type(TypeKind::Sum, sum, right);
        }
        Ok(sum)
    }

    fn function_type(&mut self, start: Start) -> Parsed<Type> {
        // The name in a dependent function type `x : A -> B` plays no part in checking.
        if self.at_plain_name() && self.text_ahead(1) == ":" {
            self.advance();
            self.advance();
        }
        let argument = self.product_type(start)?;
        if !self.eat("->") {
            return Ok(argument);
        }
        let result = self.nested(|parser| parser.sum_type(start))?;
        Ok(self.binary_type(TypeKind::Function, argument, result))
    }

    fn product_type(&mut self, start: Start) -> Parsed<Type> {
        let mut first = self.atomic_type(start)?;
        while self.at_plain_name() && self.text().starts_with(char::is_alphabetic) {
            self.check_length(start, 0)?;
            first = self.applied_type(first.span, vec![first])?;
        }
        if !self.eat("*") {
            return Ok(first);
        }
        let rest = self.nested(|parser| parser.product_type(start))?;
        Ok(self.binary_type(TypeKind::Product, first, rest))
    }

    fn binary_type(
        &self,
        kind: fn(Box<Type>, Box<Type>) -> TypeKind,
        left: Type,
        right: Type,
    ) -> Type {
        Type {
            span: self.since(left.span),
            kind: kind(left.into(), right.into()),
        }
    }

    fn applied_type(&mut self, from: Span, arguments: Vec<Type>) -> Parsed<Type> {
        let name = self.name()?;
        Ok(Type {
            kind: TypeKind::Named(name, arguments),
            span: self.since(from),
        })
    }

    fn atomic_type(&mut self, start: Start) -> Parsed<Type> {
        self.check_length(start, 0)?;
        let from = self.span();
        if self.at_plain_name() {
            return self.applied_type(from, Vec::new());
        }
        if let TokenKind::TypeVariable(name) = self.peek().clone() {
            return Ok(Type {
                kind: TypeKind::Variable(name),
                span: self.advance().span,
            });
        }
        if self.eat("::") {
            let inner = self.nested(|parser| parser.atomic_type(start))?;
            return Ok(Type {
                kind: TypeKind::Argument(inner.into()),
                span: self.since(from),
            });
        }
        if self.eat("{") {
            // A subset type `{x : T | P}` is checked as `T`.
            let inner = self.nested(|parser| parser.sum_type(start))?;
            self.expect("|")?;
            self.expression()?;
            self.close("}", from)?;
            return Ok(inner);
        }
        if !self.eat("(") {
            return Err(self.expected("a type"));
        }
        let mut inner =
            self.nested(|parser| parser.separated(",", |parser| parser.sum_type(start)))?;
        self.close(")", from)?;
        if inner.len() == 1 {
            return Ok(Type {
                span: self.since(from),
                ..inner.remove(0)
            });
        }
        if !self.at_plain_name() {
            return Err(
                Diagnostic::error("these types are the arguments of nothing")
                    .label(self.since(from), "a name such as `Map` must follow")
                    .help("the type of a pair is written `A * B`"),
            );
        }
        self.applied_type(from, inner)
    }

    pub(super) fn type_head(&mut self) -> Parsed<TypeHead> {
        let variable = |parser: &mut Self| match parser.peek().clone() {
            TokenKind::TypeVariable(text) => Ok(Name {
                text,
                span: parser.advance().span,
            }),
            _ => Err(parser.expected("a type variable")),
        };
        let (from, start) = (self.span(), self.start());
        let mut variables = Vec::new();
        if self.eat("(") {
            variables = self.separated(",", variable)?;
            self.check_length(start, 0)?;
            self.close(")", from)?;
        } else if matches!(self.peek(), TokenKind::TypeVariable(_)) {
            variables.push(variable(self)?);
        }
        Ok(TypeHead {
            name: self.name()?,
            variables,
        })
    }

    pub(super) fn at_atomic_pattern(&self) -> bool {
        match self.peek() {
            TokenKind::Fixed(fixed) => matches!(*fixed, "_" | "(" | "["),
            TokenKind::TypeVariable(_) | TokenKind::End => false,
            _ => true,
        }
    }

    pub(super) fn atomic_pattern(&mut self) -> Parsed<Pattern> {
        self.pattern_atom(self.start())
    }

    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        self.cons_pattern(self.start())
    }

    /// `pattern : T` if a type follows, and otherwise `pattern`.
    pub(super) fn maybe_typed(&mut self, pattern: Pattern) -> Parsed<Pattern> {
        if !self.eat(":") {
            return Ok(pattern);
        }
        let ty = self.ty()?;
        Ok(Pattern {
            span: self.since(pattern.span),
            kind: PatternKind::Typed(pattern.into(), ty),
        })
    }

    fn cons_pattern(&mut self, start: Start) -> Parsed<Pattern> {
        let from = self.span();
        let head = if self.at("inl") || self.at("inr") {
            let side = if self.take_as_name().text == "inl" {
                PatternKind::Inl
            } else {
                PatternKind::Inr
            };
            let inner = self.pattern_atom(start)?;
            Pattern {
                kind: side(inner.into()),
                span: self.since(from),
            }
        } else {
            self.pattern_atom(start)?
        };
        if !self.eat(".") {
            return Ok(head);
        }
        let tail = self.nested(|parser| parser.cons_pattern(start))?;
        Ok(Pattern {
            kind: PatternKind::Cons(head.into(), tail.into()),
            span: self.since(from),
        })
    }

    fn pattern_atom(&mut self, start: Start) -> Parsed<Pattern> {
        self.check_length(start, 0)?;
        if !self.at_atomic_pattern() && !self.at("~") {
            return Err(self.expected("a pattern"));
        }
        let from = self.span();
        let kind = match self.advance().kind {
            TokenKind::Name(name) => match name.as_str() {
                "nil" => PatternKind::Nil,
                "true" | "false" => PatternKind::Literal(Literal::Bool(name == "true")),
                _ => PatternKind::Name(name),
            },
            TokenKind::Int(value) => PatternKind::Literal(Literal::Int(value)),
            TokenKind::Tok(token) => PatternKind::Literal(Literal::Tok(token)),
            TokenKind::TokList(tokens) => {
                self.check_length(start, tokens.len())?;
                let literal = |token| Pattern {
                    kind: PatternKind::Literal(Literal::Tok(token)),
                    span: from,
                };
                list_pattern(tokens.into_iter().map(literal), from)
            }
            TokenKind::Fixed("~") => match self.peek().clone() {
                TokenKind::Int(value) => {
                    self.advance();
                    PatternKind::Literal(Literal::Int(-value))
                }
                _ => return Err(self.expected("a number")),
            },
            TokenKind::Fixed("(") if self.eat(")") => PatternKind::Literal(Literal::Unit),
            TokenKind::Fixed("(") => {
                let inner = self.nested(|parser| parser.tuple_pattern(start))?;
                self.close(")", from)?;
                inner.kind
            }
            TokenKind::Fixed("[") if self.eat("]") => PatternKind::Nil,
            TokenKind::Fixed("[") => {
                let items = self
                    .nested(|parser| parser.separated(";", |parser| parser.cons_pattern(start)))?;
                self.close("]", from)?;
                list_pattern(items.into_iter(), self.since(from))
            }
            _ => PatternKind::Wildcard,
        };
        Ok(Pattern {
            kind,
            span: self.since(from),
        })
    }

    fn tuple_pattern(&mut self, start: Start) -> Parsed<Pattern> {
        let first = self.cons_pattern(start)?;
        let first = self.maybe_typed(first)?;
        if !self.eat(",") {
            return Ok(first);
        }
        let rest = self.nested(|parser| parser.tuple_pattern(start))?;
        Ok(Pattern {
            span: self.since(first.span),
            kind: PatternKind::Pair(first.into(), rest.into()),
        })
    }
}

fn list_pattern(items: impl DoubleEndedIterator<Item = Pattern>, span: Span) -> PatternKind {
    items.rfold(PatternKind::Nil, |kind, head| {
        PatternKind::Cons(head.into(), Pattern { kind, span }.into())
    })
}
