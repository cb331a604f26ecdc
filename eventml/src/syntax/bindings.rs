//! Parses bindings: what follows `let`, `class` and their relatives.

use super::expressions::{Fixity, lambda};
use super::lexer::TokenKind;
use super::parser::{Parsed, Parser, expr};
use super::{Binding, ExprKind, PatternKind};
use crate::diagnostic::Diagnostic;
use crate::typed::Combinator;

impl Parser {
    /// What follows `infix` or `infixr`: an optional level.
    pub(super) fn declared_fixity(&mut self, keyword: &str) -> Parsed<Fixity> {
        let mut level = 0;
        if let TokenKind::Int(written) = self.peek() {
            level = u8::try_from(written)
                .ok()
                .filter(|&level| level <= 9)
                .ok_or_else(|| self.expected("a level from 0 to 9"))?;
            self.advance();
        }
        Ok(Fixity {
            level,
            leans_left: keyword == "infix",
        })
    }

    /// The binding that follows `let`, `letrec`, `class`, `observer` or `classrec`.
    pub(super) fn binding_after(&mut self, keyword: &str) -> Parsed<Binding> {
        let (mut binding, parameters) = self.binding_and_parameter_count()?;
        binding.is_recursive = matches!(keyword, "letrec" | "classrec");
        binding.class_after = (!matches!(keyword, "let" | "letrec")).then_some(parameters);
        let is_function = matches!(binding.value.kind, ExprKind::Lambda(..));
        if binding.is_recursive
            && !(is_function && matches!(binding.pattern.kind, PatternKind::Name(_)))
        {
            return Err(
                Diagnostic::error(format!("`{keyword}` defines a function")).label(
                    binding.pattern.span,
                    "this must be a name with at least one parameter",
                ),
            );
        }
        Ok(binding)
    }

    pub(super) fn binding(&mut self) -> Parsed<Binding> {
        self.binding_after("let")
    }

    fn binding_and_parameter_count(&mut self) -> Parsed<(Binding, usize)> {
        if self.at("infix") || self.at("infixr") {
            let keyword = self.take_as_name().text;
            let fixity = self.declared_fixity(&keyword)?;
            if let TokenKind::Name(name) = self.peek().clone() {
                self.fixities.insert(name, fixity);
            }
        }
        let pattern = self.atomic_pattern()?;
        let mut parameters = Vec::new();
        while matches!(pattern.kind, PatternKind::Name(_)) && self.at_atomic_pattern() {
            parameters.push(self.atomic_pattern()?);
        }
        let result_type = if self.eat(":") {
            Some(self.ty()?)
        } else {
            None
        };
        self.expect("=")?;
        let mut value = self.expression()?;
        if let Some(ty) = result_type {
            let span = value.span;
            value = expr(ExprKind::Typed(value.into(), ty), span)?;
        }
        let count = parameters.len();
        let value = lambda(parameters, value)?;
        Ok((
            Binding {
                pattern,
                value,
                is_recursive: false,
                class_after: None,
            },
            count,
        ))
    }
}

/// Turns the body `X || Y >>= C` of a `classrec` into `X || Skip(Y) >>= C`, so that no child
/// spawns another on the event that spawned it.
pub(super) fn delay_respawning(binding: &mut Binding) -> Parsed<()> {
    if let ExprKind::Lambda(_, body) = &mut binding.value.kind
        && let ExprKind::Class(Combinator::Parallel, sides) = &mut body.kind
        && let Some(last) = sides.last_mut()
        && let ExprKind::Class(Combinator::Spawn, parts) = &mut last.kind
    {
        let trigger = parts.remove(0);
        let span = trigger.span;
        parts.insert(
            0,
            expr(ExprKind::Class(Combinator::Skip, vec![trigger]), span)?,
        );
        return Ok(());
    }
    Err(
        Diagnostic::error("a `classrec` has the form `C x = X || Y >>= C`")
            .label(binding.value.span, "this has another form")
            .help("any other recursive class can be written with `letrec`"),
    )
}
