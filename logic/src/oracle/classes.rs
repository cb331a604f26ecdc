//! What each class observes, as a function of the history `m1 ... mk`. `X(k)` is what `X` observes at `mk`.
//!
//! Nothing here starts, steps or halts. An operand is asked only about the events that the definition
//! needs, which may be long past.

use std::iter::once;
use std::rc::Rc;

use bisim_eventml::typed::{Combinator, Composition, GlobalId};

use super::Answer;
use super::expressions::Evaluator;
use super::value::{Shared, Value, ill_typed};

pub struct Message<'a> {
    pub sender: Value<'a>,
    pub header: Rc<str>,
    pub body: Value<'a>,
}

pub struct Class<'a> {
    pub form: Form,
    pub operands: Vec<Value<'a>>,
}

#[derive(Clone, Copy)]
pub enum Form {
    Combinator(Combinator),
    /// `Threshold-Combinator R X i acc f`.
    Threshold,
    /// The first operand, which is this definition given the others. Only a monitor asks for names.
    Named(GlobalId),
}

impl<'a> Class<'a> {
    pub fn value(form: Form, operands: Vec<Value<'a>>) -> Value<'a> {
        Value::Class(Self { form, operands }.into())
    }
}

/// What a class observes at one event, in no particular order. It may hold functions and classes.
pub type Bag<'a> = Vec<Value<'a>>;

/// A class on one history, with a memo.
///
/// The questions put to it are about prefixes of that history, and never about a shorter one than
/// before. So a definition that ranges over earlier events goes on from where it last got to.
pub struct Observer<'a> {
    class: Shared<Class<'a>>,
    /// For each operand that is a class and has been asked, its observer.
    operands: Vec<Option<Observer<'a>>>,
    /// The latest question, as the length of the history, and the answer.
    answered: (usize, Bag<'a>),
    /// How many events `carried` and `children` account for.
    read: usize,
    /// The states, or the latest bag that was not empty.
    carried: Bag<'a>,
    /// Each `F v` of `X >>= F`, with the number of events before its first.
    children: Vec<(usize, Observer<'a>)>,
}

impl Drop for Observer<'_> {
    fn drop(&mut self) {
        crate::with_stack(|| {
            self.operands.clear();
            self.children.clear();
        });
    }
}

impl<'a> Observer<'a> {
    pub fn of(class: &Value<'a>) -> Answer<Self> {
        let Value::Class(class) = class else {
            return Err(ill_typed());
        };
        Ok(Self {
            class: class.clone(),
            operands: Vec::new(),
            answered: (0, Bag::new()),
            read: 0,
            carried: Bag::new(),
            children: Vec::new(),
        })
    }

    /// What the class observes at the last event of `history`, which is not empty.
    pub fn observe(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        if self.answered.0 != history.len() {
            let observed = evaluator.nested(|evaluator| self.meaning(evaluator, history))?;
            self.answered = (history.len(), observed);
        }
        evaluator.budget.spend(1 + self.answered.1.len())?;
        Ok(self.answered.1.clone())
    }

    fn meaning(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        use Combinator::*;
        let (class, k) = (self.class.clone(), history.len());
        let (latest, earlier) = history.split_last().ok_or_else(ill_typed)?;
        let combinator = match class.form {
            Form::Combinator(combinator) => combinator,
            Form::Threshold => return self.threshold(evaluator, history),
            Form::Named(_) => return self.operand(0, evaluator, history),
        };
        Ok(match (combinator, &class.operands[..]) {
            (Base(message) | From(message), _)
                if *latest.header != *evaluator.header(message)? =>
            {
                Bag::new()
            }
            (Base(_), _) => vec![latest.body.clone()],
            (From(_), _) => vec![Value::pair(latest.sender.clone(), latest.body.clone())],
            (Null, _) => Bag::new(),

            (Compose(composition), _) if composition.feeds_back => {
                let mut observed = Bag::new();
                while let Some(prefix) = self.next_unread(history) {
                    observed = self.compose(evaluator, composition, prefix)?;
                    if !observed.is_empty() {
                        self.carried.clone_from(&observed);
                    }
                }
                observed
            }
            (Compose(composition), _) => self.compose(evaluator, composition, history)?,

            (Parallel, operands) => {
                let each = (0..operands.len()).map(|index| self.operand(index, evaluator, history));
                each.collect::<Answer<Vec<_>>>()?.concat()
            }

            (Spawn, [_, child]) => {
                while let Some(prefix) = self.next_unread(history) {
                    for value in self.operand(0, evaluator, prefix)? {
                        let child = Self::of(&evaluator.call(child, &[&value])?)?;
                        self.children.push((prefix.len() - 1, child));
                    }
                }
                let mut observed = Bag::new();
                for (missed, child) in &mut self.children {
                    observed.extend(child.observe(evaluator, &history[*missed..])?);
                }
                observed
            }

            // The last operand is `Y` in `X until Y`, and `X` in `Once(X)`.
            (Until | Once, operands) => {
                while self.carried.is_empty()
                    && let Some(prefix) = self.next_unread(earlier)
                {
                    self.carried = self.operand(operands.len() - 1, evaluator, prefix)?;
                }
                if self.carried.is_empty() {
                    self.operand(0, evaluator, history)?
                } else {
                    Bag::new()
                }
            }

            (Output, [function]) if k == 1 => evaluator.bag_here(function, &[])?,
            (Output, _) => Bag::new(),

            (OnLoc, [function]) => {
                if self.children.is_empty() {
                    let local = evaluator.call_here(function, &[])?;
                    self.children.push((0, Self::of(&local)?));
                }
                self.children[0].1.observe(evaluator, history)?
            }

            (At, [_, locations])
                if evaluator.budget.find(locations, &evaluator.here)?.is_none() =>
            {
                Bag::new()
            }
            (At, _) => self.operand(0, evaluator, history)?,

            (State, _) => self.states(evaluator, history)?,
            (Memory, _) => self.states(evaluator, earlier)?,

            (Prior, _) => {
                while let Some(prefix) = self.next_unread(earlier) {
                    let observed = self.operand(0, evaluator, prefix)?;
                    if !observed.is_empty() {
                        self.carried = observed;
                    }
                }
                self.carried.clone()
            }

            (Default | OrElse, [_, fallback]) => match self.operand(0, evaluator, history)? {
                observed if !observed.is_empty() => observed,
                _ if combinator == Default => evaluator.bag_here(fallback, &[])?,
                _ => self.operand(1, evaluator, history)?,
            },

            (Skip, _) if k == 1 => Bag::new(),
            (Skip, _) => self.operand(0, evaluator, history)?,

            (Spawn | OnLoc | Default | OrElse, _) => return Err(ill_typed()),
        })
    }

    /// What operand number `index` observes at the last event of `history`.
    fn operand(
        &mut self,
        index: usize,
        evaluator: &mut Evaluator<'a>,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        if self.operands.len() <= index {
            self.operands.resize_with(index + 1, || None);
        }
        let observer = match &mut self.operands[index] {
            Some(observer) => observer,
            unasked => unasked.insert(Self::of(&self.class.operands[index])?),
        };
        observer.observe(evaluator, history)
    }

    /// The shortest prefix of `history` that the memo does not account for. From now on it must.
    fn next_unread<'h>(&mut self, history: &'h [Message<'a>]) -> Option<&'h [Message<'a>]> {
        let prefix = history.get(..=self.read)?;
        self.read += 1;
        Some(prefix)
    }

    /// `f o (X1, ..., Xn)`. If it feeds back, `carried` is its own latest earlier bag.
    fn compose(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        composition: Composition,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        let class = self.class.clone();
        let mut inputs = Vec::new();
        for (index, operand) in class.operands.iter().enumerate().skip(1) {
            let is_own = composition.feeds_back && index + 1 == class.operands.len();
            let input = match is_own {
                true if self.carried.is_empty() => evaluator.bag_here(operand, &[])?,
                true => self.carried.clone(),
                false => self.operand(index, evaluator, history)?,
            };
            if composition.whole_bags {
                inputs.push(vec![evaluator.budget.bag(input)?]);
            } else if input.is_empty() {
                return Ok(Bag::new());
            } else {
                inputs.push(input);
            }
        }
        evaluator.composed(&class.operands[0], &inputs)
    }

    /// `S(k)` of `State(i, t1, X1, ..., tn, Xn)`, where `history` has `k` events, perhaps none.
    fn states(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        let class = self.class.clone();
        if self.carried.is_empty() {
            self.carried = vec![evaluator.call_here(&class.operands[0], &[])?];
        }
        while let Some(prefix) = self.next_unread(history) {
            let mut successors = Bag::new();
            for index in (1..class.operands.len()).step_by(2) {
                for value in self.operand(index + 1, evaluator, prefix)? {
                    for state in &self.carried {
                        successors
                            .push(evaluator.call_here(&class.operands[index], &[&value, state])?);
                    }
                }
            }
            if !successors.is_empty() {
                self.carried = successors;
            }
        }
        Ok(self.carried.clone())
    }

    /// An input `v` in state `s` gives `f l v s` and moves to `acc v s` if `R v s`, and otherwise stays.
    fn threshold(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        history: &[Message<'a>],
    ) -> Answer<Bag<'a>> {
        let class = self.class.clone();
        let [accepts, _, initial, next, output] = &class.operands[..] else {
            return Err(ill_typed());
        };
        if self.read == 0 {
            self.carried = evaluator.bag_here(initial, &[])?;
        }
        let mut observed = Bag::new();
        while let Some(prefix) = self.next_unread(history) {
            let mut successors = Bag::new();
            observed.clear();
            for value in self.operand(1, evaluator, prefix)? {
                for state in &self.carried {
                    if evaluator.holds(accepts, &[&value, state])? {
                        observed.extend(evaluator.bag_here(output, &[&value, state])?);
                        successors.push(evaluator.call(next, &[&value, state])?);
                    } else {
                        successors.push(state.clone());
                    }
                }
            }
            if !successors.is_empty() {
                self.carried = successors;
            }
        }
        Ok(observed)
    }
}

impl<'a> Evaluator<'a> {
    /// The union of the bags that `function` gives for every choice of one value from each input.
    pub fn composed(&mut self, function: &Value<'a>, inputs: &[Bag<'a>]) -> Answer<Bag<'a>> {
        let mut applied = vec![self.call_here(function, &[])?];
        for input in inputs {
            let choices = applied
                .iter()
                .flat_map(|function| input.iter().map(move |value| (function, value)));
            applied = choices
                .map(|(function, value)| self.call(function, &[value]))
                .collect::<Answer<_>>()?;
        }
        let bags = applied.iter().map(|bag| self.budget.elements(bag));
        Ok(bags.collect::<Answer<Vec<_>>>()?.concat())
    }

    /// Calls a function that takes the location first.
    pub fn call_here(
        &mut self,
        function: &Value<'a>,
        arguments: &[&Value<'a>],
    ) -> Answer<Value<'a>> {
        let here = self.here.clone();
        let arguments: Vec<_> = once(&here).chain(arguments.iter().copied()).collect();
        self.call(function, &arguments)
    }

    /// The same, for a function that gives a bag.
    pub fn bag_here(&mut self, function: &Value<'a>, arguments: &[&Value<'a>]) -> Answer<Bag<'a>> {
        let bag = self.call_here(function, arguments)?;
        self.budget.elements(&bag)
    }
}
