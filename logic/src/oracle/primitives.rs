//! The values and functions that are built into the language.

use std::slice::from_ref;

use bisim_eventml::typed::{DataCase, MessageId, Primitive, Sending};
use bisim_ir::{Kind, Prim};
use num_bigint::{BigInt, Sign};
use num_integer::Integer;

use super::Answer;
use super::data::words;
use super::expressions::Evaluator;
use super::value::{Builtin, Collection, Proposition, Value, fault, ill_typed};

impl<'a> Evaluator<'a> {
    /// The result of `primitive`, given all its arguments.
    pub fn primitive(
        &self,
        primitive: Primitive,
        mut arguments: Vec<Value<'a>>,
    ) -> Answer<Value<'a>> {
        use Primitive::*;
        if let Rotated(_) = primitive {
            arguments.rotate_right(1);
        }
        let budget = &self.budget;
        Ok(match (primitive, &arguments[..]) {
            (Core(operation) | Rotated(operation), _) => self.core(operation, &arguments)?,
            (NotEqual, [a, b]) => Value::Bool(!budget.equal(a, b)?),
            (Negate, [a]) => self.core(Prim::Sub, &[Value::int(0), a.clone()])?,
            (Divide | Modulus, [_, Value::Int(b)]) if b.sign() == Sign::NoSign => {
                return Err(fault("division by zero"));
            }
            (Divide, [a, b]) => self.quadratic(a, b, BigInt::div_floor)?,
            (Modulus, [a, b]) => {
                self.quadratic(a, b, |a, b| a.mod_floor(&b.magnitude().clone().into()))?
            }
            (Identity, [value]) => value.clone(),
            (OutLeft, [Value::Inl(inner)]) | (OutRight, [Value::Inr(inner)]) => Value::clone(inner),
            (OutLeft | OutRight, _) => return Err(fault("`outl` or `outr` of the other side")),
            (Head, [list]) => list.as_cell().ok_or_else(|| fault("`hd []`"))?.0.clone(),
            (Last, [list]) => budget
                .elements(list)?
                .pop()
                .ok_or_else(|| fault("`last []`"))?,
            (Select, [index, list]) => {
                let index =
                    usize::try_from(index.as_int()?.max(&BigInt::ZERO)).unwrap_or(usize::MAX);
                let selected = budget.elements(list)?.into_iter().nth(index);
                selected.ok_or_else(|| fault("`select` past the end"))?
            }
            (EmptySet, []) => Value::Collection(Collection::Set, Vec::new().into()),
            (EmptyMap, []) => Value::Collection(Collection::Map, Vec::new().into()),
            (Construct(case), [value]) => {
                budget.spend(case.index)?;
                construct(case, value.clone())
            }
            (Is(case), [value]) => Value::Bool(self.contents(case, value)?.is_some()),
            (Get(case), [value]) => self
                .contents(case, value)?
                .ok_or_else(|| fault("`get_` of another case"))?,
            (Message(message), [body]) => self.message(message, body)?,
            (Directed, [delay, to, message]) => directed(delay, to, message),
            (Send(sending), [to, body]) => self.send(sending, &Value::int(0), to, body)?,
            (Send(sending), [delay, to, body]) => self.send(sending, delay, to, body)?,
            (Decider, _) => Value::Unit,
            (Assert, [truth]) => truth.clone(),
            (Not | Before | LocallyBefore, _) => Value::Proposition(
                Proposition::Applied(Builtin::Primitive(primitive), arguments).into(),
            ),
            // An event is a number and a location.
            (Location, [event]) => event.as_pair()?.1.clone(),
            _ => return Err(ill_typed()),
        })
    }

    /// The syntax tree names these after the IR's primitives, with the operands in the IR's order.
    pub fn core(&self, operation: Prim, arguments: &[Value<'a>]) -> Answer<Value<'a>> {
        use Prim::*;
        let budget = &self.budget;
        Ok(match (operation, arguments) {
            (Add | Sub, [Value::Int(a), Value::Int(b)]) => {
                budget.spend(words(a) + words(b))?;
                Value::int(if operation == Add {
                    &**a + &**b
                } else {
                    &**a - &**b
                })
            }
            (Mul, [a, b]) => self.quadratic(a, b, |a, b| a * b)?,
            (Lt | Le, [a, b]) => Value::Bool(budget.less(a, b, operation == Le)?),
            (Eq, [a, b]) => Value::Bool(budget.equal(a, b)?),
            (Not, [a]) => Value::Bool(!a.as_bool()?),
            (Pair, [a, b]) => Value::pair(a.clone(), b.clone()),
            (Fst, [pair]) => pair.as_pair()?.0.clone(),
            (Snd, [pair]) => pair.as_pair()?.1.clone(),
            (Inl, [a]) => Value::Inl(a.clone().into()),
            (Inr, [a]) => Value::Inr(a.clone().into()),
            (Is(Kind::Inl), [a]) => Value::Bool(matches!(a, Value::Inl(_))),
            (Is(Kind::Inr), [a]) => Value::Bool(matches!(a, Value::Inr(_))),
            (Is(Kind::Unit), [a]) => Value::Bool(matches!(a, Value::Unit)),
            (BagOfList, [list]) => budget.bag(budget.elements(list)?)?,
            (BagList | SetList | MapList, [all]) => Value::list(budget.elements(all)?),
            (BagSize | SetSize | MapSize, [all]) => Value::int(all.members()?.len()),
            (BagAppend, [a, b]) => Value::Collection(
                Collection::Bag,
                budget
                    .merged(&budget.elements(a)?, &budget.elements(b)?)?
                    .into(),
            ),
            (BagAdd, [bag, x]) => {
                let end = budget.range(bag, x)?.end;
                budget.splice(bag, end..end, from_ref(x))?
            }
            (BagCount, [bag, x]) => Value::int(budget.matching(bag, x)?.len()),
            (BagRemove | SetRemove | MapRemove, [all, key]) => budget.replace(all, key, &[])?,
            (SetAdd, [set, x]) => budget.replace(set, x, from_ref(x))?,
            (SetHas, [set, x]) => Value::Bool(budget.find(set, x)?.is_some()),
            (MapPut, [map, key, value]) => {
                budget.replace(map, key, &[Value::pair(key.clone(), value.clone())])?
            }
            (MapGet, [map, key]) => match budget.find(map, key)? {
                None => Value::Inr(Value::Unit.into()),
                Some(entry) => Value::Inl(entry.as_pair()?.1.clone().into()),
            },
            _ => return Err(ill_typed()),
        })
    }

    /// Arithmetic whose cost is the product of its operands' sizes.
    fn quadratic(
        &self,
        a: &Value<'a>,
        b: &Value<'a>,
        operation: fn(&BigInt, &BigInt) -> BigInt,
    ) -> Answer<Value<'a>> {
        let (a, b) = (a.as_int()?, b.as_int()?);
        self.budget
            .spend((words(a) + 1).saturating_mul(words(b) + 1))?;
        Ok(Value::int(operation(a, b)))
    }

    /// What a value of a `data` type carries, if it is of this case.
    fn contents(&self, case: DataCase, mut value: &Value<'a>) -> Answer<Option<Value<'a>>> {
        self.budget.spend(case.index)?;
        for _ in 0..case.index {
            let Value::Inr(later) = value else {
                return Ok(None);
            };
            value = later;
        }
        Ok(match value {
            _ if case.index + 1 == case.cases => Some(value.clone()),
            Value::Inl(inner) => Some(Value::clone(inner)),
            _ => None,
        })
    }

    fn message(&self, message: MessageId, body: &Value<'a>) -> Answer<Value<'a>> {
        let header = self.header(message)?;
        self.budget.spend(header.len() / 8)?;
        Ok(Value::pair(Value::Tok(header.into()), body.clone()))
    }

    fn send(
        &self,
        sending: Sending,
        delay: &Value<'a>,
        to: &Value<'a>,
        body: &Value<'a>,
    ) -> Answer<Value<'a>> {
        let message = self.message(sending.message, body)?;
        if sending.is_broadcast {
            let each = to.members()?.iter().map(|to| directed(delay, to, &message));
            self.budget.bag(each.collect())
        } else {
            Ok(directed(delay, to, &message))
        }
    }
}

fn directed<'a>(delay: &Value<'a>, to: &Value<'a>, message: &Value<'a>) -> Value<'a> {
    Value::pair(delay.clone(), Value::pair(to.clone(), message.clone()))
}

fn construct(case: DataCase, value: Value<'_>) -> Value<'_> {
    let is_last = case.index + 1 == case.cases;
    let innermost = if is_last {
        value
    } else {
        Value::Inl(value.into())
    };
    (0..case.index).fold(innermost, |inner, _| Value::Inr(inner.into()))
}
