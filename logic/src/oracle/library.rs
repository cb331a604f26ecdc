//! The library, defined a second time. Of the front end's library, which the compiler uses, only the
//! names and the types are read.

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::slice::from_ref;

use bisim_eventml::typed::{Combinator, Constructor, Definition};
use bisim_ir::Prim;
use num_bigint::BigInt;

use super::classes::{Class, Form};
use super::expressions::Evaluator;
use super::value::{Builtin, Collection, Proposition, Value, ill_typed};
use super::{Answer, Silence};

/// A call of `reduce` or `list_ind`.
#[derive(Clone)]
pub struct Fold<'a> {
    list: Value<'a>,
    for_empty: Value<'a>,
    function: Value<'a>,
    /// Whether `function` takes the tail as well as the result for it.
    takes_tail: bool,
}

impl<'a> Fold<'a> {
    pub fn parts(&self) -> [&Value<'a>; 3] {
        [&self.list, &self.for_empty, &self.function]
    }
}

impl<'a> Evaluator<'a> {
    /// How many arguments a name of the library takes, and the outermost part of the type of its result.
    pub fn signature(&self, definition: &Definition) -> (usize, Option<Constructor>) {
        let types = self.configured.spec().types();
        let (mut arity, mut result) = (0, types.view(definition.ty));
        while let Some((Constructor::Function, &[_, rest])) = result {
            (arity, result) = (arity + 1, types.view(rest));
        }
        (arity, result.map(|(constructor, _)| constructor))
    }

    /// The result of a name of the library, given all its arguments.
    pub fn library(
        &mut self,
        definition: &'a Definition,
        arguments: &[Value<'a>],
    ) -> Answer<Value<'a>> {
        match self.signature(definition).1 {
            Some(Constructor::Deq) => return Ok(Value::Unit),
            Some(Constructor::Prop) => {
                let applied = Proposition::Applied(Builtin::Library(definition), arguments.into());
                return Ok(Value::Proposition(applied.into()));
            }
            _ => {}
        }
        let class = |form| Class::value(form, arguments.to_vec());
        let fold =
            |list: &Value<'a>, for_empty: &Value<'a>, function: &Value<'a>, takes_tail| Fold {
                list: list.clone(),
                for_empty: for_empty.clone(),
                function: function.clone(),
                takes_tail,
            };
        Ok(match (definition.name.as_str(), arguments) {
            ("eqof", [_, a, b]) => Value::Bool(self.budget.equal(a, b)?),
            ("imax", [a, b]) => if self.budget.compare(a, b)?.is_ge() {
                a
            } else {
                b
            }
            .clone(),
            ("imin", [a, b]) => if self.budget.compare(a, b)?.is_le() {
                a
            } else {
                b
            }
            .clone(),

            ("tl", [list]) => list.as_cell().map_or(Value::Unit, |(_, tail)| tail.clone()),
            ("length", [list]) => Value::int(self.budget.elements(list)?.len()),
            ("reverse", [list]) => {
                Value::list(self.budget.elements(list)?.into_iter().rev().collect())
            }
            ("append'", [front, back]) => {
                Value::prepend(self.budget.elements(front)?, back.clone())
            }
            ("map", [f, list]) => Value::list(self.map(f, self.budget.elements(list)?)?),
            ("filter", [test, list]) => Value::list(self.filter(test, list)?),
            ("mapfilter", [f, test, list]) => {
                let passed = self.filter(test, list)?;
                Value::list(self.map(f, passed)?)
            }
            ("reduce", [f, start, list]) => self.fold_right(&fold(list, start, f, false))?,
            ("list_ind", [list, start, f]) => self.fold_right(&fold(list, start, f, true))?,
            ("list_accum" | "bag-accum", [f, start, all]) => {
                let items = self.budget.elements(all)?;
                items
                    .iter()
                    .try_fold(start.clone(), |result, x| self.call(f, &[&result, x]))?
            }
            ("bl-exists", [list, test]) => Value::Bool(self.position(list, test, true)?.is_some()),
            ("bl-all", [list, test]) => Value::Bool(self.position(list, test, false)?.is_none()),
            ("deq-member" | "bag-deq-member", [_, x, all])
            | ("int-list-member" | "member'", [x, all]) => {
                Value::Bool(self.budget.count(x, &self.budget.elements(all)?)? > 0)
            }
            ("list-diff", [_, list, unwanted]) => self.difference(list, unwanted)?,
            ("remove-first", [test, list]) => {
                let mut items = self.budget.elements(list)?;
                if let Some(index) = self.position(list, test, true)? {
                    items.remove(index);
                }
                Value::list(items)
            }
            ("from-upto", [low, high]) => self.range(low, high)?,
            ("quicksort-int", [list]) => {
                Value::list(self.budget.sorted(self.budget.elements(list)?)?)
            }
            ("poss-maj", [_, list, default]) => self.possible_majority(list, default)?,

            ("int-minus-comparison", [key, x, y]) | ("int-minus-comparison-inc", [key, y, x]) => {
                let keys = [self.call(key, &[x])?, self.call(key, &[y])?];
                self.core(Prim::Sub, &keys)?
            }
            ("insert-combine", [comparison, combine, new, list]) => {
                let mut items = self.budget.elements(list)?;
                match self.place(&items, comparison, Some(new))? {
                    (index, true) => items[index] = self.call(combine, &[new, &items[index]])?,
                    (index, false) => items.insert(index, new.clone()),
                }
                Value::list(items)
            }
            ("remove-combine", [comparison, list]) => {
                let mut items = self.budget.elements(list)?;
                if let (index, true) = self.place(&items, comparison, None)? {
                    items.remove(index);
                }
                Value::list(items)
            }

            ("bag-null" | "set-null" | "map-null", [all]) => Value::Bool(all.members()?.is_empty()),
            ("bag-remove", [_, bag, x]) => self.budget.replace(bag, x, &[])?,
            ("bag-map", [f, bag]) => {
                let items = self.map(f, self.budget.elements(bag)?)?;
                self.budget.bag(items)?
            }
            ("bag-filter", [test, bag]) => {
                let items = self.filter(test, bag)?;
                self.budget.bag(items)?
            }
            ("bag-union", [bags]) => {
                let each = bags.members()?.iter().map(|bag| self.budget.elements(bag));
                self.budget
                    .bag(each.collect::<Answer<Vec<_>>>()?.concat())?
            }

            ("set-singleton", [x]) => Value::Collection(Collection::Set, vec![x.clone()].into()),
            ("set-of-list", [list]) => {
                self.add_all(&Value::Collection(Collection::Set, Vec::new().into()), list)?
            }
            ("set-union", [a, b]) => self.add_all(a, b)?,
            ("map-of-list", [list]) => {
                let mut map = Value::Collection(Collection::Map, Vec::new().into());
                for entry in self.budget.elements(list)? {
                    map = self
                        .budget
                        .replace(&map, &entry.as_pair()?.0, from_ref(&entry))?;
                }
                map
            }
            ("map-member", [key, map]) => Value::Bool(self.budget.find(map, key)?.is_some()),
            ("map-get", [default, key, map]) => match self.budget.find(map, key)? {
                None => default.clone(),
                Some(entry) => entry.as_pair()?.1.clone(),
            },
            ("map-add'", [key, value, map]) => match self.budget.find(map, key)? {
                None => self.core(Prim::MapPut, &[map.clone(), key.clone(), value.clone()])?,
                _ => map.clone(),
            },

            ("State1" | "State2" | "State3" | "State4", _) => {
                class(Form::Combinator(Combinator::State))
            }
            ("Memory1" | "Memory2" | "Memory3" | "Memory4", _) => {
                class(Form::Combinator(Combinator::Memory))
            }
            ("Threshold-Combinator", _) => class(Form::Threshold),
            // Only the library's propositions use these, and no program can look at a proposition.
            ("is-prefix'" | "is-subsequence'", _) => self.as_written(definition, arguments)?,
            (name, _) => {
                return Err(Silence::Fault(format!(
                    "the oracle does not define `{name}`"
                )));
            }
        })
    }

    /// The result of a name of the library, by the front end's own definition.
    pub fn as_written(
        &mut self,
        definition: &'a Definition,
        arguments: &[Value<'a>],
    ) -> Answer<Value<'a>> {
        let function = self.evaluate(definition.body.expr().ok_or_else(ill_typed)?, &None)?;
        self.call(&function, &arguments.iter().collect::<Vec<_>>())
    }

    /// The result for the tail is computed only if the function uses it.
    pub fn fold_right(&mut self, fold: &Fold<'a>) -> Answer<Value<'a>> {
        let Some((head, tail)) = fold.list.as_cell() else {
            return Ok(fold.for_empty.clone());
        };
        let rest = Fold {
            list: tail.clone(),
            ..fold.clone()
        };
        let rest = Value::Postponed((rest, OnceCell::new()).into());
        if fold.takes_tail {
            self.call(&fold.function, &[head, tail, &rest])
        } else {
            self.call(&fold.function, &[head, &rest])
        }
    }

    fn map(&mut self, function: &Value<'a>, items: Vec<Value<'a>>) -> Answer<Vec<Value<'a>>> {
        items
            .iter()
            .map(|item| self.call(function, &[item]))
            .collect()
    }

    fn filter(&mut self, test: &Value<'a>, all: &Value<'a>) -> Answer<Vec<Value<'a>>> {
        let mut passed = Vec::new();
        for item in self.budget.elements(all)? {
            if self.holds(test, &[&item])? {
                passed.push(item);
            }
        }
        Ok(passed)
    }

    /// The index of the first element for which `test` gives `wanted`.
    fn position(
        &mut self,
        list: &Value<'a>,
        test: &Value<'a>,
        wanted: bool,
    ) -> Answer<Option<usize>> {
        for (index, item) in self.budget.elements(list)?.iter().enumerate() {
            if self.holds(test, &[item])? == wanted {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// The index of the first item for which `comparison` is not negative, or the end, and whether it is 0 there.
    /// `first` is an argument that comes before the item.
    fn place(
        &mut self,
        items: &[Value<'a>],
        comparison: &Value<'a>,
        first: Option<&Value<'a>>,
    ) -> Answer<(usize, bool)> {
        for (index, item) in items.iter().enumerate() {
            let arguments: Vec<_> = first.into_iter().chain([item]).collect();
            match self
                .call(comparison, &arguments)?
                .as_int()?
                .cmp(&BigInt::ZERO)
            {
                Ordering::Less => {}
                order => return Ok((index, order.is_eq())),
            }
        }
        Ok((items.len(), false))
    }

    fn difference(&self, list: &Value<'a>, unwanted: &Value<'a>) -> Answer<Value<'a>> {
        let (mut kept, unwanted) = (Vec::new(), self.budget.elements(unwanted)?);
        for item in self.budget.elements(list)? {
            if self.budget.count(&item, &unwanted)? == 0 {
                kept.push(item);
            }
        }
        Ok(Value::list(kept))
    }

    fn range(&self, low: &Value<'a>, high: &Value<'a>) -> Answer<Value<'a>> {
        let (mut items, mut next) = (Vec::new(), low.clone());
        while self.budget.compare(&next, high)?.is_lt() {
            items.push(next.clone());
            next = self.core(Prim::Add, &[next, Value::int(1)])?;
        }
        Ok(Value::list(items))
    }

    fn possible_majority(&self, list: &Value<'a>, default: &Value<'a>) -> Answer<Value<'a>> {
        let mut vote = (0_usize, default.clone());
        for item in self.budget.elements(list)? {
            vote = match vote {
                (lead, candidate) if self.budget.equal(&item, &candidate)? => (lead + 1, candidate),
                (0, _) => (1, item),
                (lead, candidate) => (lead - 1, candidate),
            };
        }
        Ok(Value::pair(Value::int(vote.0), vote.1))
    }

    fn add_all(&self, set: &Value<'a>, more: &Value<'a>) -> Answer<Value<'a>> {
        let more = self.budget.elements(more)?;
        more.iter().try_fold(set.clone(), |set, x| {
            self.budget.replace(&set, x, from_ref(x))
        })
    }
}
