//! Steps a class as `docs/ir.md` defines its process, so that the monitors see the instances that really
//! run. Whatever has no bearing on a named class is left out.

use std::rc::Rc;

use bisim_eventml::typed::{Combinator, Composition};

use super::children::Children;
use super::identity::{fingerprint, hash_of, same, unordered};
use super::interest::Interest;
use super::journal::{Journal, Page};
use super::ledger::Ledger;
use super::variables::Variables;
use super::watcher::Watcher;
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::classes::{Bag, Class, Form, Message};
use crate::oracle::expressions::Evaluator;
use crate::oracle::value::{Shared, Value, fault, ill_typed};

/// What a step has at hand.
pub struct Context<'m, 'a> {
    pub evaluator: &'m mut Evaluator<'a>,
    pub variables: &'m mut Variables<'a>,
    pub interest: Option<&'m mut Interest>,
    pub ledger: Option<&'m mut Ledger<'a>>,
    pub journal: Option<&'m Journal<'a>>,
    /// Counts what has changed.
    pub changes: u64,
    /// During a trial, which may change nothing, the headers that base classes have listened for.
    pub trial: Option<Vec<&'a str>>,
}

impl<'m, 'a> Context<'m, 'a> {
    pub fn new(evaluator: &'m mut Evaluator<'a>, variables: &'m mut Variables<'a>) -> Self {
        Self {
            evaluator,
            variables,
            interest: None,
            ledger: None,
            journal: None,
            changes: 0,
            trial: None,
        }
    }

    /// Must come before every change to a process.
    pub fn change(&mut self) -> Answer<()> {
        self.changes += 1;
        match self.trial {
            Some(_) => Err(fault("")),
            None => Ok(()),
        }
    }
}

pub fn received<'a>(
    budget: &Budget,
    sender: &str,
    header: &str,
    body: &bisim_ir::Value,
) -> Answer<Message<'a>> {
    Ok(Message {
        sender: Value::Loc(sender.into()),
        header: header.into(),
        body: budget.decode(&mut body.as_ref().tokens())?,
    })
}

/// Why a process is stepped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Outputs,
    /// Only for the named classes inside it.
    Insides,
}

/// It has halted if it has no node.
#[derive(Clone, Default)]
pub struct Process<'a>(Option<Box<Node<'a>>>);

#[derive(Clone)]
struct Node<'a> {
    class: Shared<Class<'a>>,
    purpose: Use,
    /// Those of its operands that are classes.
    inputs: Vec<Process<'a>>,
    /// The states, or the latest bag that was not empty.
    kept: Bag<'a>,
    has_stepped: bool,
    children: Option<Box<Children<'a>>>,
    watchers: Vec<Watcher<'a>>,
    page: Option<Rc<Page<'a>>>,
}

impl Drop for Process<'_> {
    fn drop(&mut self) {
        if let Some(node) = self.0.take() {
            crate::with_stack(|| drop(node));
        }
    }
}

impl<'a> Process<'a> {
    /// `name` is the innermost named class around it.
    pub fn start(
        context: &mut Context<'_, 'a>,
        class: &Value<'a>,
        purpose: Use,
        name: Option<&Shared<Class<'a>>>,
    ) -> Answer<Self> {
        let Value::Class(found) = class else {
            return Err(ill_typed());
        };
        if let (Use::Insides, Some(interest)) = (purpose, &mut context.interest)
            && !interest.is_in(context.evaluator, class)?
        {
            return Ok(Self(None));
        }
        context.evaluator.budget.descend()?;
        let started = crate::with_stack(|| Node::start(context, found, purpose, name));
        context.evaluator.budget.ascend();
        started
    }

    /// The header of a base class.
    pub fn sole_header(evaluator: &Evaluator<'a>, class: &Value<'a>) -> Option<&'a str> {
        match class {
            Value::Class(class)
                if let Form::Combinator(Combinator::Base(id) | Combinator::From(id)) =
                    class.form =>
            {
                evaluator.header(id).ok()
            }
            _ => None,
        }
    }

    pub fn is_halted(&self) -> bool {
        self.0.is_none()
    }

    /// Takes a step. What it gives means nothing under [`Use::Insides`].
    pub fn observe(
        &mut self,
        context: &mut Context<'_, 'a>,
        message: &Message<'a>,
    ) -> Answer<Bag<'a>> {
        let Some(node) = &mut self.0 else {
            return Ok(Bag::new());
        };
        context.evaluator.budget.descend()?;
        let stepped = crate::with_stack(|| node.step(context, message));
        context.evaluator.budget.ascend();
        let (observed, ends) = stepped?;
        if ends || node.is_spent() {
            context.change()?;
            *self = Self(None);
        }
        Ok(observed)
    }

    /// A hash of all that its future depends on, given its class.
    pub fn fingerprint(&self, budget: &Budget) -> Answer<u64> {
        let Some(node) = &self.0 else { return Ok(0) };
        let inputs = (node.inputs.iter()).map(|input| budget.nested(|| input.fingerprint(budget)));
        let watchers = node.watchers.iter().map(|each| each.fingerprint(budget));
        let children = node.children.iter().map(|all| all.fingerprint(budget));
        let parts: Answer<Vec<_>> = inputs.chain(watchers).chain(children).collect();
        let kept = unordered(node.kept.iter().map(|value| fingerprint(budget, [value])))?;
        Ok(hash_of((parts?, kept, node.has_stepped)))
    }
}

impl<'a> Node<'a> {
    fn start(
        context: &mut Context<'_, 'a>,
        class: &Shared<Class<'a>>,
        purpose: Use,
        name: Option<&Shared<Class<'a>>>,
    ) -> Answer<Process<'a>> {
        use Combinator::*;
        let (operands, evaluator) = (&class.operands[..], &mut *context.evaluator);
        let mut node = Self {
            class: class.clone(),
            purpose,
            inputs: Vec::new(),
            kept: Bag::new(),
            has_stepped: false,
            children: None,
            watchers: Vec::new(),
            page: None,
        };
        let needed = |operand| (operand, Use::Outputs);
        let inputs: Vec<_> = match class.form {
            Form::Threshold => {
                let mut library = evaluator.configured.spec().definitions().iter();
                let definition = library.find(|found| found.name == "Threshold-Combinator");
                let class = evaluator.as_written(definition.ok_or_else(ill_typed)?, operands)?;
                return Process::start(context, &class, purpose, name);
            }
            Form::Named(global) => {
                node.watchers = Watcher::all(context, global, operands)?;
                if node.watchers.is_empty() {
                    return Process::start(context, &operands[0], purpose, Some(class));
                }
                vec![needed(&operands[0])]
            }
            Form::Combinator(OnLoc) => {
                let local = evaluator.call_here(&operands[0], &[])?;
                return Process::start(context, &local, purpose, name);
            }
            Form::Combinator(At) => {
                return match evaluator.budget.find(&operands[1], &evaluator.here)? {
                    Some(_) => Process::start(context, &operands[0], purpose, name),
                    None => Ok(Process(None)),
                };
            }
            Form::Combinator(Base(_) | From(_) | Null | Output) => Vec::new(),
            Form::Combinator(Compose(Composition { feeds_back, .. })) => {
                let end = operands.len() - usize::from(feeds_back);
                operands[1..end].iter().map(needed).collect()
            }
            Form::Combinator(Parallel) => operands.iter().map(|each| (each, purpose)).collect(),
            Form::Combinator(Until) => vec![(&operands[0], purpose), needed(&operands[1])],
            Form::Combinator(Spawn) => {
                node.children = Some(Children::new(purpose, name).into());
                vec![needed(&operands[0])]
            }
            Form::Combinator(Default) => vec![needed(&operands[0])],
            Form::Combinator(Once | Prior | OrElse | Skip) => operands.iter().map(needed).collect(),
            Form::Combinator(State | Memory) => {
                node.kept = vec![evaluator.call_here(&operands[0], &[])?];
                let journal = context.journal;
                node.page = journal.map(|journal| journal.open(name, class, &node.kept).into());
                operands.iter().skip(2).step_by(2).map(needed).collect()
            }
        };
        for (input, purpose) in inputs {
            node.inputs
                .push(Process::start(context, input, purpose, name)?);
        }
        Ok(Process((!node.is_spent()).then(|| node.into())))
    }

    /// Whether it has halted because its parts have.
    fn is_spent(&self) -> bool {
        use Combinator::*;
        let mut halted = self.inputs.iter().map(Process::is_halted);
        match self.class.form {
            Form::Combinator(Compose(composition)) => {
                !composition.whole_bags && !composition.feeds_back && halted.any(|is| is)
            }
            Form::Combinator(Parallel | OrElse) => halted.all(|is| is),
            Form::Named(_) | Form::Combinator(Until | Once) => self.inputs[0].is_halted(),
            Form::Combinator(Skip) => self.has_stepped && self.inputs[0].is_halted(),
            Form::Combinator(Spawn) => {
                self.inputs[0].is_halted() && self.children.iter().all(|all| all.is_empty())
            }
            _ => false,
        }
    }

    /// What it observes, and whether that ends it.
    fn step(
        &mut self,
        context: &mut Context<'_, 'a>,
        message: &Message<'a>,
    ) -> Answer<(Bag<'a>, bool)> {
        use Combinator::*;
        // Most events pass most classes by, and then nothing is allocated.
        let (mut first, mut later) = (Bag::new(), Vec::new());
        for (index, input) in self.inputs.iter_mut().enumerate() {
            let observed = input.observe(context, message)?;
            match index {
                0 => first = observed,
                _ if !observed.is_empty() => later.push((index, observed)),
                _ => {}
            }
        }
        let Form::Combinator(combinator) = self.class.form else {
            for watcher in &mut self.watchers {
                watcher.observe(context, message, &first)?;
            }
            return Ok((first, false));
        };
        let operands = &self.class.operands;
        let ends = match combinator {
            Null | Output => true,
            Until => !later.is_empty(),
            Once => !first.is_empty(),
            _ => false,
        };
        let observed = match combinator {
            Base(id) | From(id) => {
                let header = context.evaluator.header(id)?;
                if let Some(heard) = &mut context.trial
                    && message.header.is_empty()
                    && !heard.contains(&header)
                {
                    heard.push(header);
                }
                match combinator {
                    _ if *header != *message.header => Bag::new(),
                    Base(_) => vec![message.body.clone()],
                    _ => vec![Value::pair(message.sender.clone(), message.body.clone())],
                }
            }
            Compose(_) | Output if self.purpose == Use::Insides => Bag::new(),
            Compose(composition) => self.compose(context, composition, first, later)?,
            Output => context.evaluator.bag_here(&operands[0], &[])?,
            Default if first.is_empty() => context.evaluator.bag_here(&operands[1], &[])?,
            OrElse if !first.is_empty() => first,
            Parallel | OrElse => {
                first.extend(later.into_iter().flat_map(|(_, observed)| observed));
                first
            }
            Spawn => {
                let children = self.children.as_mut().ok_or_else(ill_typed)?;
                children.step(context, message, &operands[1], first)?
            }
            State | Memory => {
                let mut states = Bag::new();
                for (index, values) in [(0, first)].into_iter().chain(later) {
                    for (value, state) in pairs(&values, &self.kept) {
                        let transition = &operands[1 + 2 * index];
                        states.push(context.evaluator.call_here(transition, &[value, state])?);
                    }
                }
                let before = self.keep(context, states)?;
                if combinator == State {
                    self.kept.clone()
                } else {
                    before
                }
            }
            Prior => self.keep(context, first)?,
            Skip if !self.has_stepped => {
                context.change()?;
                self.has_stepped = true;
                Bag::new()
            }
            Null | Until | Once | Default | Skip | OnLoc | At => first,
        };
        Ok((observed, ends))
    }

    /// Keeps `values` if there are any, and gives what was kept before.
    fn keep(&mut self, context: &mut Context<'_, 'a>, values: Bag<'a>) -> Answer<Bag<'a>> {
        context.evaluator.budget.spend(self.kept.len())?;
        if values.is_empty() || same(&values, &self.kept) {
            return Ok(self.kept.clone());
        }
        context.change()?;
        self.page.iter().for_each(|page| page.write(&values));
        Ok(std::mem::replace(&mut self.kept, values))
    }

    fn compose(
        &mut self,
        context: &mut Context<'_, 'a>,
        composition: Composition,
        first: Bag<'a>,
        later: Vec<(usize, Bag<'a>)>,
    ) -> Answer<Bag<'a>> {
        let count = self.inputs.len();
        if !composition.whole_bags && usize::from(!first.is_empty()) + later.len() < count {
            return Ok(Bag::new());
        }
        let mut inputs = vec![Bag::new(); count];
        for (index, observed) in [(0, first)].into_iter().chain(later).take(count) {
            inputs[index] = observed;
        }
        let (evaluator, operands) = (&mut *context.evaluator, &self.class.operands);
        match composition.feeds_back {
            true if self.kept.is_empty() => {
                inputs.push(evaluator.bag_here(&operands[count + 1], &[])?);
            }
            true => inputs.push(self.kept.clone()),
            false => {}
        }
        if composition.whole_bags {
            for input in &mut inputs {
                *input = vec![evaluator.budget.bag(std::mem::take(input))?];
            }
        }
        let observed = evaluator.composed(&operands[0], &inputs)?;
        if composition.feeds_back {
            self.keep(context, observed.clone())?;
        }
        Ok(observed)
    }
}

pub fn pairs<'v, A, B>(a: &'v [A], b: &'v [B]) -> impl Iterator<Item = (&'v A, &'v B)> {
    a.iter().flat_map(move |a| b.iter().map(move |b| (a, b)))
}
