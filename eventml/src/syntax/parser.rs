//! The parser's cursor over the tokens, and its guard against deep nesting.

use std::collections::HashMap;

use super::expressions::Fixity;
use super::lexer::{Token, TokenKind};
use super::{Expr, ExprKind, Name};
use crate::diagnostic::Diagnostic;
use crate::limits::{NESTING, with_stack};
use crate::source::Span;

pub(super) type Parsed<T> = Result<T, Diagnostic>;

pub(super) struct Parser {
    tokens: Vec<Token>,
    next: usize,
    depth: usize,
    /// The names that the file has declared infix so far.
    pub fixities: HashMap<String, Fixity>,
}

impl Parser {
    /// `tokens` ends in [`TokenKind::End`].
    pub fn new(tokens: Vec<Token>) -> Self {
        Self {
            tokens,
            next: 0,
            depth: 0,
            fixities: HashMap::new(),
        }
    }

    fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> &TokenKind {
        self.peek_ahead(0)
    }

    pub fn peek_ahead(&self, ahead: usize) -> &TokenKind {
        &self.token(ahead).kind
    }

    /// The spelling of a coming name, keyword or symbol; empty for any other token.
    pub fn text_ahead(&self, ahead: usize) -> &str {
        match self.peek_ahead(ahead) {
            TokenKind::Name(name) => name,
            TokenKind::Fixed(fixed) => fixed,
            _ => "",
        }
    }

    pub fn text(&self) -> &str {
        self.text_ahead(0)
    }

    /// The span of the next token.
    pub fn span(&self) -> Span {
        self.token(0).span
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: Span) -> Span {
        Span {
            end: self.previous().end.max(start.start),
            ..start
        }
    }

    pub fn previous(&self) -> Span {
        self.tokens[self.next.saturating_sub(1)].span
    }

    pub fn advance(&mut self) -> Token {
        let token = self.token(0).clone();
        self.next = (self.next + 1).min(self.tokens.len() - 1);
        token
    }

    pub fn at(&self, text: &str) -> bool {
        self.text() == text
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{text}`")))
        }
    }

    /// Takes the token that closes what `opening` began.
    pub fn close(&mut self, text: &str, opening: Span) -> Parsed<()> {
        self.expect(text)
            .map_err(|error| error.secondary(opening, "to go with this"))
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = match self.peek() {
            TokenKind::Name(name) | TokenKind::TypeVariable(name) => format!("`{name}`"),
            TokenKind::Fixed(word) if word.starts_with(char::is_alphabetic) => {
                format!("the keyword `{word}`")
            }
            TokenKind::Fixed(symbol) => format!("`{symbol}`"),
            TokenKind::Int(_) => "a number".into(),
            TokenKind::Tok(_) => "a token".into(),
            TokenKind::TokList(_) => "a token list".into(),
            TokenKind::End => "the end of the file".into(),
        };
        Diagnostic::error(format!("expected {what}, found {found}"))
            .label(self.span(), format!("expected {what}"))
    }

    pub fn name(&mut self) -> Parsed<Name> {
        match self.peek() {
            TokenKind::Name(_) => Ok(self.take_as_name()),
            _ => Err(self.expected("a name")),
        }
    }

    /// Takes the next token, whatever it is, as a name.
    pub fn take_as_name(&mut self) -> Name {
        Name {
            text: self.text().to_owned(),
            span: self.advance().span,
        }
    }

    /// Whether a name comes next, other than one of the words that start a declaration.
    pub fn at_plain_name(&self) -> bool {
        match self.peek() {
            TokenKind::Name(name) => match name.as_str() {
                "input" | "output" | "internal" => false,
                "observer" => !matches!(self.peek_ahead(1), TokenKind::Name(_)),
                _ => true,
            },
            _ => false,
        }
    }

    /// One or more of `item`, with `separator` between them.
    pub fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Runs `parse` one level deeper.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth >= NESTING {
            return Err(too_deep(self.span()));
        }
        self.depth += 1;
        let result = with_stack(|| parse(self));
        self.depth -= 1;
        result
    }

    /// The number of tokens taken so far.
    pub fn taken(&self) -> usize {
        self.next
    }
}

pub(super) fn expr(kind: ExprKind, span: Span) -> Parsed<Expr> {
    let height = kind.height();
    if height > NESTING {
        return Err(too_deep(Span {
            start: span.end,
            ..span
        }));
    }
    Ok(Expr { kind, span, height })
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error(format!("an expression may nest at most {NESTING} deep"))
        .label(span, "the limit is passed here")
        .help("each bracket, operator, `let` and `else` is one level; move a part into a definition of its own")
}
