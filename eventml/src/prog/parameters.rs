//! A program's parameters, and their values in a configuration.

use bisim_ir::{Expr, Value};

use super::functions::Callee;
use super::known::{Form, Known, Side};
use super::problem::{Problem, Result};
use super::term::{Term, unescape};
use super::unfold::{Meaning, Scope, Unfolder};
use super::with_stack;
use crate::config::{self, Config, TermKind};

/// A last leading lambda of this name takes the location, not a parameter.
const LOCATION: &str = "i";

impl<'a> Unfolder<'a> {
    /// Applies `main` to its parameters, which leaves the function from a location to its process.
    pub fn program(&mut self, main: &'a Term<'a>, config: &'a Config) -> Result<Expr> {
        let mut names: Vec<_> = main.leading_lambdas().collect();
        names.pop_if(|(name, _)| *name == LOCATION);
        let mut arguments = Vec::new();
        for (name, at) in names {
            let name = unescape(name);
            let Some(parameter) = config.parameter(&name) else {
                return Err(
                    Problem::new(format!("the parameter `{name}` has no value"), at)
                        .suggest(&name, config.parameters().iter().map(|given| &*given.name))
                        .help(format!(
                            "add `{name} : VALUE` under `%parameters` in the configuration"
                        )),
                );
            };
            arguments.push(Meaning::Value(match parameter.value.nuprl_value() {
                Some(value) => self.constant(value),
                None => self.configured(&parameter.value, Scope::default())?,
            }));
        }
        arguments.reverse();
        let start = self.evaluate(main, Scope::default(), arguments)?;
        if matches!(
            self.form(start),
            Form::Constant(_) | Form::Pair(..) | Form::Injection(..)
        ) {
            return Err(Problem::new(
                "this program is not a function from a location to a process",
                main.at,
            ));
        }
        self.operand(start)
    }

    fn configured(&mut self, term: &'a config::Term, scope: Scope) -> Result<Known> {
        let part = |this: &mut Self, term| with_stack(|| this.configured(term, scope));
        Ok(match &term.kind {
            TermKind::Deq(_) => self.callee(Callee::Equality),
            TermKind::Pair(first, second) => {
                let (first, second) = (part(self, first)?, part(self, second)?);
                self.pair(first, second)
            }
            TermKind::Items(items) => {
                let mut list = self.constant(Value::unit());
                for item in items.iter().rev() {
                    let item = part(self, item)?;
                    list = self.pair(item, list);
                }
                list
            }
            TermKind::Inl(contents) | TermKind::Inr(contents) => {
                let side = if matches!(term.kind, TermKind::Inl(_)) {
                    Side::Left
                } else {
                    Side::Right
                };
                let contents = part(self, contents)?;
                self.inject(side, contents)
            }
            TermKind::Lambda(name, body) => {
                let function = self.function(name, |this, argument| {
                    let scope = this.extend(scope, name, Meaning::Value(argument));
                    with_stack(|| this.configured(body, scope))
                })?;
                self.emit("parameter", function)
            }
            TermKind::If(condition, then, otherwise) => {
                let condition = part(self, condition)?;
                self.decide(condition, ["", ""], |this, side, _| {
                    part(this, if side == Side::Left { then } else { otherwise })
                })?
            }
            TermKind::Equal(left, right) => {
                let (left, right) = (part(self, left)?, part(self, right)?);
                self.equal(left, right)?
            }
            TermKind::Name(name) => match self.lookup(scope, name) {
                Some(meaning) => self.force(meaning)?,
                None => self.named(name, term.at.into())?,
            },
            // What is left is a literal or a type, and every type is the unit.
            _ => self.constant(term.nuprl_value().unwrap_or_else(Value::unit)),
        })
    }
}
