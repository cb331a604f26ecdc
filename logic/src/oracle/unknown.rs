//! Variables that stand for many values at once, which is how the monitors decide quantifiers.
//!
//! A variable starts as a value that differs from every other and lies below every integer. Evaluation
//! goes on with that value, and each comparison leaves a note of the values that would answer otherwise.
//! Whoever made the variable then tries those. A use that is no comparison fails, and leaves a note too.

use std::cell::RefCell;
use std::rc::Rc;

use bisim_eventml::typed::TypeId;
use num_bigint::BigInt;

use super::Answer;
use super::budget::Budget;
use super::value::{Shared, Value, fault};

pub type Variable<'a> = Shared<Unknown<'a>>;

pub struct Unknown<'a> {
    /// A variable that was made later has a greater one.
    pub id: usize,
    pub ty: TypeId,
    pub guess: RefCell<Guess<'a>>,
    pub notes: Notes<'a>,
}

/// What a variable stands for at the moment.
#[derive(Clone)]
pub enum Guess<'a> {
    Fresh,
    /// This integer, and the greater ones that no comparison tells from it.
    AtLeast(BigInt),
    Exactly(Value<'a>),
}

pub type Guesses<'a> = Vec<(Variable<'a>, Guess<'a>)>;

pub enum Note<'a> {
    /// With all these guesses, a comparison would have come out otherwise.
    Try(Guesses<'a>),
    /// The evaluation failed because it had to look into this variable.
    Needs(Variable<'a>),
}

pub type Notes<'a> = Rc<RefCell<Vec<Note<'a>>>>;

impl<'a> Variable<'a> {
    pub fn guess(&self) -> Guess<'a> {
        self.guess.borrow().clone()
    }

    fn try_from_value(&self, least: BigInt) {
        let guesses = vec![(self.clone(), Guess::AtLeast(least))];
        self.notes.borrow_mut().push(Note::Try(guesses));
    }

    fn is_below(&self, bound: BigInt) -> bool {
        let below = !matches!(self.guess(), Guess::AtLeast(least) if least >= bound);
        if below {
            self.try_from_value(bound);
        }
        below
    }
}

impl<'a> Value<'a> {
    /// The value, in place of a variable that stands for just one.
    pub fn settled(self) -> Self {
        if let Self::Unknown(variable) = &self
            && let Guess::Exactly(value) = variable.guess()
        {
            return value.settled();
        }
        self
    }

    /// The value, for a use that depends on exactly which it is.
    pub fn known(&self) -> Answer<Self> {
        let Self::Unknown(variable) = self else {
            return Ok(self.clone());
        };
        match variable.guess() {
            Guess::Exactly(value) => value.known(),
            Guess::AtLeast(least) => {
                variable.try_from_value(&least + 1);
                Ok(Self::int(least))
            }
            Guess::Fresh => {
                let note = Note::Needs(variable.clone());
                variable.notes.borrow_mut().push(note);
                Err(fault("nothing bounds a quantified variable"))
            }
        }
    }
}

impl Budget {
    /// Whether a value is, or is a tuple or sum that holds, a variable that stands for many values.
    pub fn is_open(&self, mut value: &Value<'_>) -> Answer<bool> {
        loop {
            self.spend(1)?;
            value = match value {
                Value::Pair(halves) if self.nested(|| self.is_open(&halves.0))? => return Ok(true),
                Value::Pair(halves) => &halves.1,
                Value::Inl(inner) | Value::Inr(inner) => inner,
                Value::Unknown(variable) => match variable.guess() {
                    Guess::Exactly(value) => return self.is_open(&value),
                    Guess::Fresh | Guess::AtLeast(_) => return Ok(true),
                },
                _ => return Ok(false),
            };
        }
    }

    pub fn equal<'a>(&self, a: &Value<'a>, b: &Value<'a>) -> Answer<bool> {
        let mut guesses = Guesses::new();
        let unifies = self.unify(a, b, &mut guesses)?;
        Ok(unifies && !Self::suggest(guesses))
    }

    /// Leaves a note of `guesses`, if there are any.
    pub fn suggest(guesses: Guesses<'_>) -> bool {
        let Some((first, _)) = guesses.first() else {
            return false;
        };
        first.notes.clone().borrow_mut().push(Note::Try(guesses));
        true
    }

    /// Whether two values are equal once `guesses` has been extended.
    pub fn unify<'a>(
        &self,
        mut a: &Value<'a>,
        mut b: &Value<'a>,
        guesses: &mut Guesses<'a>,
    ) -> Answer<bool> {
        loop {
            (a, b) = match (a, b) {
                (Value::Pair(left), Value::Pair(right)) => {
                    if !self.nested(|| self.unify(&left.0, &right.0, guesses))? {
                        return Ok(false);
                    }
                    (&left.1, &right.1)
                }
                (Value::Inl(a), Value::Inl(b)) | (Value::Inr(a), Value::Inr(b)) => {
                    self.spend(1)?;
                    (&**a, &**b)
                }
                (Value::Unknown(x), Value::Unknown(y)) if x.id < y.id => {
                    return self.unify_variable(y, a, guesses);
                }
                (Value::Unknown(variable), other) | (other, Value::Unknown(variable)) => {
                    return self.unify_variable(variable, other, guesses);
                }
                _ => return Ok(self.compare(a, b)?.is_eq()),
            };
        }
    }

    /// If `other` is a variable too, it is the older one.
    fn unify_variable<'a>(
        &self,
        variable: &Variable<'a>,
        other: &Value<'a>,
        guesses: &mut Guesses<'a>,
    ) -> Answer<bool> {
        let itself = Value::Unknown(variable.clone());
        let guessed = guesses.iter().find(|(found, _)| found.id == variable.id);
        let guess = guessed.map_or_else(|| variable.guess(), |(_, guess)| guess.clone());
        match (guess, other.clone().settled()) {
            (Guess::Exactly(value), other) => self.unify(&value, &other, guesses),
            (_, Value::Unknown(same)) if same.id == variable.id => Ok(true),
            (Guess::AtLeast(least), Value::Int(number)) if least != *number => {
                variable.is_below((*number).clone());
                Ok(false)
            }
            (Guess::Fresh, other)
                if matches!(other, Value::Unknown(_)) || !self.is_open(&other)? =>
            {
                guesses.push((variable.clone(), Guess::Exactly(self.closed(&other)?)));
                Ok(true)
            }
            (_, other) => self.unify(&itself.known()?, &other, guesses),
        }
    }

    /// `value` without its settled variables, so that it outlasts their guesses.
    fn closed<'a>(&self, value: &Value<'a>) -> Answer<Value<'a>> {
        let part = |part: &Value<'a>| self.nested(|| self.closed(part));
        Ok(match &value.clone().settled() {
            Value::Pair(halves) => Value::pair(part(&halves.0)?, part(&halves.1)?),
            Value::Inl(inner) => Value::Inl(part(inner)?.into()),
            Value::Inr(inner) => Value::Inr(part(inner)?.into()),
            other => other.clone(),
        })
    }

    /// `a < b`, or with `or_equal`, `a <= b`.
    pub fn less<'a>(&self, a: &Value<'a>, b: &Value<'a>, or_equal: bool) -> Answer<bool> {
        Ok(match (a, b) {
            (Value::Unknown(x), Value::Int(b)) => x.is_below(&**b + u8::from(or_equal)),
            (Value::Int(a), Value::Unknown(y)) => !y.is_below(&**a + u8::from(!or_equal)),
            (Value::Unknown(x), Value::Unknown(_)) if matches!(x.guess(), Guess::Fresh) => {
                self.less(a, &b.known()?, or_equal)?
            }
            (Value::Unknown(_), Value::Unknown(_)) => self.less(&a.known()?, b, or_equal)?,
            _ if or_equal => self.compare(a, b)?.is_le(),
            _ => self.compare(a, b)?.is_lt(),
        })
    }
}
