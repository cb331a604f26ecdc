//! Finds the parts of a program that may start a named class.

use std::collections::HashMap;

use bisim_eventml::Spec;
use bisim_eventml::typed::{Expr, GlobalId};

use super::identity::captured;
use super::sight::mentioned;
use crate::oracle::Answer;
use crate::oracle::classes::Form;
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::{Bound, Builtin, Collection, Function, Value};

pub struct Interest {
    /// For each definition, whether it is named or mentions one that is, directly or not.
    globals: Vec<bool>,
    /// The same for the bodies of functions, by their addresses.
    bodies: HashMap<*const Expr, bool>,
}

impl Interest {
    pub fn new(spec: &Spec, named: &HashMap<GlobalId, usize>) -> Self {
        let mut globals = Vec::new();
        for (index, definition) in spec.definitions().iter().enumerate() {
            let mut others = definition.body.expr().into_iter().flat_map(mentioned);
            let leads_there = others.any(|other| globals.get(other.0) == Some(&true));
            globals.push(leads_there || named.contains_key(&GlobalId(index)));
        }
        let bodies = HashMap::new();
        Self { globals, bodies }
    }

    fn is_in_body(&mut self, body: &Expr) -> bool {
        let mentions = || mentioned(body).any(|global| self.globals[global.0]);
        *self.bodies.entry(body).or_insert_with(mentions)
    }

    /// Whether a named class may come out of `value`.
    pub fn is_in<'a>(&mut self, evaluator: &Evaluator<'a>, value: &Value<'a>) -> Answer<bool> {
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            evaluator.budget.spend(1)?;
            match value {
                Value::Class(class) if matches!(class.form, Form::Named(_)) => return Ok(true),
                Value::Class(class) => pending.extend(&class.operands),
                Value::Function(function) => match &**function {
                    Function::Builtin(Builtin::Naming(..), _) => return Ok(true),
                    Function::Builtin(_, arguments) => pending.extend(arguments),
                    Function::Closure(_, body, scope) => {
                        let bindings = std::iter::successors(scope.as_ref(), |b| b.outer.as_ref());
                        let recursive = bindings.filter_map(|binding| match binding.bound {
                            Bound::Recursive(lambda) => Some(lambda),
                            Bound::Value(_) => None,
                        });
                        if recursive.chain([*body]).any(|body| self.is_in_body(body)) {
                            return Ok(true);
                        }
                        pending.extend(captured(scope));
                    }
                },
                Value::Pair(halves) => pending.extend([&halves.0, &halves.1]),
                Value::Inl(inner) | Value::Inr(inner) => pending.push(inner),
                Value::Postponed(postponed) => pending.extend(postponed.0.parts()),
                Value::Collection(Collection::Map, entries) => {
                    pending.extend(entries.iter());
                }
                _ => {}
            }
        }
        Ok(false)
    }
}
