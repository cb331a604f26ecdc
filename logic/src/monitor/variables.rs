//! Makes the variables that stand for all values of a type.

use std::cell::RefCell;

use bisim_eventml::typed::{Constructor, DataCase, Primitive, TypeDefinition, TypeId, Types};

use crate::oracle::Answer;
use crate::oracle::expressions::Evaluator;
use crate::oracle::unknown::{Guess, Note, Notes, Unknown, Variable};
use crate::oracle::value::Value;

/// A type that still holds others at this depth is taken to be recursive.
const DEEPEST_FINITE: usize = 8;

#[derive(Default)]
pub struct Variables<'a> {
    notes: Notes<'a>,
    /// The id of the next one.
    pub made: usize,
}

/// The outermost part of a type, with abstract types and parameters seen through.
pub fn outermost(types: &Types, ty: TypeId) -> Option<(Constructor, &[TypeId])> {
    let view = types.view(ty)?;
    if let Constructor::Named(id) = view.0
        && let TypeDefinition::Abstract(representation) = types.named(id).definition
    {
        return outermost(types, representation);
    }
    Some(view)
}

pub fn is_event(types: &Types, ty: TypeId) -> bool {
    matches!(outermost(types, ty), Some((Constructor::Event, _)))
}

/// Whether a type surely has a value that differs from any few others.
pub fn is_infinite(types: &Types, ty: TypeId, depth: usize) -> bool {
    use Constructor::*;
    let part = |&part: &TypeId| depth == DEEPEST_FINITE || is_infinite(types, part, depth + 1);
    match outermost(types, ty) {
        Some((Int | Tok | Loc | Msg | Interface | List | Bag, _)) => true,
        Some((Sum | Product | Set | Map, parts)) => parts.iter().any(part),
        Some((Named(id), _)) => match &types.named(id).definition {
            TypeDefinition::Data(cases) => cases.iter().any(|(_, case)| part(case)),
            _ => false,
        },
        _ => false,
    }
}

/// Whether [`Variables::cases`] has any for this type, or it is that of events.
pub fn has_cases(types: &Types, ty: TypeId) -> bool {
    match outermost(types, ty) {
        Some((Constructor::Bool | Constructor::Sum | Constructor::Event, _)) => true,
        Some((Constructor::Named(id), _)) => {
            matches!(types.named(id).definition, TypeDefinition::Data(_))
        }
        _ => false,
    }
}

/// Adds the variables in `value` that have no guess.
pub fn collect_fresh<'a>(value: &Value<'a>, found: &mut Vec<Variable<'a>>) {
    crate::with_stack(|| match &value.clone().settled() {
        Value::Pair(halves) => {
            collect_fresh(&halves.0, found);
            collect_fresh(&halves.1, found);
        }
        Value::Inl(inner) | Value::Inr(inner) => collect_fresh(inner, found),
        Value::Unknown(variable) if matches!(variable.guess(), Guess::Fresh) => {
            found.push(variable.clone());
        }
        _ => {}
    });
}

impl<'a> Variables<'a> {
    /// Any value of a type: a variable, or a tuple of them.
    pub fn any(&mut self, evaluator: &Evaluator<'a>, ty: TypeId) -> Answer<Value<'a>> {
        evaluator.budget.nested(|| {
            Ok(match outermost(evaluator.configured.types(), ty) {
                Some((Constructor::Unit, _)) => Value::Unit,
                Some((Constructor::Product, &[first, second])) => {
                    Value::pair(self.any(evaluator, first)?, self.any(evaluator, second)?)
                }
                _ => self.variable(ty),
            })
        })
    }

    pub fn variable(&mut self, ty: TypeId) -> Value<'a> {
        self.made += 1;
        let unknown = Unknown {
            id: self.made - 1,
            ty,
            guess: RefCell::new(Guess::Fresh),
            notes: self.notes.clone(),
        };
        Value::Unknown(unknown.into())
    }

    /// The forms that a Boolean, a sum or a `data` type can take.
    pub fn cases(&mut self, evaluator: &Evaluator<'a>, ty: TypeId) -> Answer<Vec<Value<'a>>> {
        let types = evaluator.configured.types();
        Ok(match outermost(types, ty) {
            Some((Constructor::Bool, _)) => vec![Value::Bool(false), Value::Bool(true)],
            Some((Constructor::Sum, &[left, right])) => vec![
                Value::Inl(self.any(evaluator, left)?.into()),
                Value::Inr(self.any(evaluator, right)?.into()),
            ],
            Some((Constructor::Named(data), _))
                if let TypeDefinition::Data(all) = &types.named(data).definition =>
            {
                let each = all.iter().enumerate().map(|(index, &(_, ty))| {
                    let cases = all.len();
                    let construct = Primitive::Construct(DataCase { data, index, cases });
                    evaluator.primitive(construct, vec![self.any(evaluator, ty)?])
                });
                each.collect::<Answer<_>>()?
            }
            _ => Vec::new(),
        })
    }

    /// How many notes there are.
    pub fn mark(&self) -> usize {
        self.notes.borrow().len()
    }

    pub fn notes_since(&self, mark: usize) -> Vec<Note<'a>> {
        self.notes.borrow_mut().split_off(mark)
    }

    pub fn forget(&self, notes: std::ops::Range<usize>) {
        self.notes.borrow_mut().drain(notes);
    }

    pub fn note(&self, note: Note<'a>) {
        self.notes.borrow_mut().push(note);
    }
}
