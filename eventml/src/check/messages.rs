//! Checks message declarations, and declares the classes and functions that come with each.

use super::{Checked, Checker, Referent};
use crate::diagnostic::Diagnostic;
use crate::syntax::{self, Name};
use crate::typed::{
    Body, Combinator, Constructor, Direction, Expr, ExprKind, Header, Literal, Message, MessageId,
    Primitive, Sending, TypeId,
};

impl Checker<'_> {
    pub(super) fn message(
        &mut self,
        direction: Direction,
        name: &Name,
        header: Option<&syntax::Expr>,
        written: &syntax::Type,
    ) -> Checked<()> {
        let header = match (header, &self.scope.name) {
            (Some(header), _) => self.header(header)?,
            (None, Some(prefix)) if direction == Direction::Internal => {
                Header::Literal(format!("{prefix} {}", name.text))
            }
            (None, _) => Header::Literal(name.text.clone()),
        };
        let body = self.closed_type(written)?;
        self.at(written.span, |types| types.require_data(body, written.span))?;
        let id = MessageId(self.spec.messages.len());
        self.spec.messages.push(Message {
            name: name.text.clone(),
            span: name.span,
            direction,
            header,
            body,
        });
        self.declare_receivers(id, name);
        if direction != Direction::Input {
            self.declare_senders(id, name);
        }
        Ok(())
    }

    /// Refuses a header that this file has spelt out before. Two parameters may well be given one header.
    pub(super) fn claim_literal_header(&mut self) -> Checked<()> {
        let id = MessageId(self.spec.messages.len() - 1);
        let Message {
            header: Header::Literal(text),
            span,
            ..
        } = &self.spec.messages[id.0]
        else {
            return Ok(());
        };
        match self.scope.literal_headers.insert(text.clone(), id) {
            None => Ok(()),
            Some(earlier) => Err(Diagnostic::error(format!(
                "the header ``{text}`` is declared twice"
            ))
            .label(*span, "again here")
            .secondary(self.spec.messages[earlier.0].span, "first here")
            .help("an `internal` or `output` message can be both sent and received")),
        }
    }

    fn header(&mut self, written: &syntax::Expr) -> Checked<Header> {
        let token = self.constant(Constructor::Tok);
        let tokens = self.apply(Constructor::List, &[token]);
        let mut expr = &self.generalisable(|checker| checker.check(written, tokens))?;
        while let ExprKind::Global(global) = expr.kind {
            match &self.spec.definitions[global.0].body {
                Body::Value(value) | Body::Recursive(value) => expr = value,
                Body::Parameter | Body::Unbound => return Ok(Header::Parameter(global)),
            }
        }
        header_text(expr).map(Header::Literal).map_err(|error| {
            if expr.span == written.span {
                error
            } else {
                error.secondary(written.span, "used as a header here")
            }
        })
    }

    fn declare_receivers(&mut self, id: MessageId, name: &Name) {
        let (body, location) = (
            self.spec.messages[id.0].body,
            self.constant(Constructor::Loc),
        );
        let with_sender = self.apply(Constructor::Product, &[location, body]);
        for (suffix, combinator, observed) in [
            ("'base", Combinator::Base(id), body),
            ("'from", Combinator::From(id), with_sender),
        ] {
            let class = self.apply(Constructor::Class, &[observed]);
            self.declare_companion(name, suffix, Referent::Class(combinator), class);
        }
        self.scope
            .undefined
            .insert(format!("{}'verify", name.text), name.span);
    }

    fn declare_senders(&mut self, message: MessageId, name: &Name) {
        let body = self.spec.messages[message.0].body;
        let [delay, location, directed] =
            [Constructor::Int, Constructor::Loc, Constructor::Interface]
                .map(|ty| self.constant(ty));
        for (suffix, is_broadcast) in [("send", false), ("broadcast", true), ("bcast", true)] {
            let [to, result] = [location, directed].map(|ty| {
                if is_broadcast {
                    self.apply(Constructor::Bag, &[ty])
                } else {
                    ty
                }
            });
            let now = self.spec.types.function(&[to, body], result);
            let later = self.spec.types.function(&[delay], now);
            for (quotes, is_delayed, ty) in [("'", false, now), ("''", true, later)] {
                let primitive = Primitive::Send(Sending {
                    message,
                    is_broadcast,
                    is_delayed,
                });
                self.declare_companion(
                    name,
                    &format!("{quotes}{suffix}"),
                    Referent::Primitive(primitive),
                    ty,
                );
            }
        }
        self.scope
            .undefined
            .extend(["sign", "bsign"].map(|suffix| (format!("{}'{suffix}", name.text), name.span)));
    }

    /// The original has no `'from` or `'bcast`, so a specification's own definition of one stays.
    fn declare_companion(&mut self, message: &Name, suffix: &str, referent: Referent, ty: TypeId) {
        let name = format!("{}{suffix}", message.text);
        let is_addition = suffix.ends_with("'from") || suffix.ends_with("'bcast");
        if !(is_addition
            && self
                .scope
                .values
                .get(&name)
                .is_some_and(|value| matches!(value.referent, Referent::Global(_))))
        {
            self.declare(name, referent, ty);
        }
    }

    /// `MSG(header, body)`.
    pub(super) fn message_value(
        &mut self,
        header: &syntax::Expr,
        body: &syntax::Expr,
    ) -> Checked<(ExprKind, TypeId)> {
        let declared = match self.header(header)? {
            Header::Literal(text) => self.scope.literal_headers.get(&text).copied(),
            Header::Parameter(_) => None,
        };
        let id = declared.ok_or_else(|| {
            Diagnostic::error("no message has this header")
                .label(header.span, "`MSG` needs a declared, literal header")
        })?;
        let (body, result) = (
            self.check(body, self.spec.messages[id.0].body)?,
            self.constant(Constructor::Msg),
        );
        let make = Expr {
            kind: ExprKind::Primitive(Primitive::Message(id)),
            ty: self.spec.types.function(&[body.ty], result),
            span: header.span,
        };
        Ok((ExprKind::Apply(make.into(), vec![body]), result))
    }
}

/// The tokens of a literal header, joined by single spaces.
pub(crate) fn header_text(expr: &Expr) -> Checked<String> {
    let not_literal = || {
        Diagnostic::error("a header must be a literal, or a parameter that is given one")
            .label(expr.span, "this is computed")
    };
    let ExprKind::List(tokens) = &expr.kind else {
        return Err(not_literal());
    };
    let mut words = Vec::new();
    for token in tokens {
        let ExprKind::Literal(Literal::Tok(text)) = &token.kind else {
            return Err(not_literal());
        };
        words.extend(text.split(' ').filter(|word| !word.is_empty()));
    }
    if words.is_empty() {
        return Err(Diagnostic::error("a header needs at least one token")
            .label(expr.span, "this is empty"));
    }
    Ok(words.join(" "))
}
