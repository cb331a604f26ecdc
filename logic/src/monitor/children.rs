//! The children of `>>=`.
//!
//! Every child sees every event, so a thousand open slots would cost a thousand steps for each. But most
//! children only find that the message is for another. So an idle one is tried on a message made of
//! variables, and then sleeps until a message has one of the values that it compared them with.

use std::collections::{BTreeMap, BTreeSet};

use bisim_eventml::typed::{Constructor, MessageId, TypeId, Types};

use super::identity::{fingerprint, hash_of, unordered};
use super::process::{Context, Process, Use};
use super::variables::outermost;
use crate::Silence;
use crate::oracle::Answer;
use crate::oracle::budget::Budget;
use crate::oracle::classes::{Bag, Class, Message};
use crate::oracle::unknown::{Guess, Note};
use crate::oracle::value::{Shared, Value, ill_typed};

/// So few are quicker to step than to put to sleep.
const FEW: usize = 6;

/// What wakes a child: a header, and perhaps the position of a field and the hash of its value.
/// The sender is field 0.
type Alarm<'a> = (&'a str, Option<(usize, u64)>);

#[derive(Clone)]
struct Child<'a> {
    /// The value that spawned it.
    seed: Value<'a>,
    process: Process<'a>,
    /// For how many events nothing has changed in it.
    idle: u64,
}

#[derive(Clone)]
pub struct Children<'a> {
    purpose: Use,
    name: Option<Shared<Class<'a>>>,
    awake: Vec<Child<'a>>,
    asleep: BTreeMap<u64, (Child<'a>, Vec<Alarm<'a>>)>,
    alarms: BTreeSet<(Alarm<'a>, u64)>,
    /// For each header with an alarm, its declaration and the fields that have had one.
    fields: BTreeMap<&'a str, (MessageId, BTreeSet<usize>)>,
    naps: u64,
}

impl<'a> Children<'a> {
    pub fn new(purpose: Use, name: Option<&Shared<Class<'a>>>) -> Self {
        Self {
            purpose,
            name: name.cloned(),
            awake: Vec::new(),
            asleep: BTreeMap::new(),
            alarms: BTreeSet::new(),
            fields: BTreeMap::new(),
            naps: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.awake.is_empty() && self.asleep.is_empty()
    }

    pub fn fingerprint(&self, budget: &Budget) -> Answer<u64> {
        let sleepers = self.asleep.values().map(|(child, _)| child);
        unordered(self.awake.iter().chain(sleepers).map(|child| {
            let process = budget.nested(|| child.process.fingerprint(budget))?;
            Ok(hash_of((fingerprint(budget, [&child.seed])?, process)))
        }))
    }

    /// Starts `function` of each of the `seeds`, and steps all children.
    pub fn step(
        &mut self,
        context: &mut Context<'_, 'a>,
        message: &Message<'a>,
        function: &Value<'a>,
        seeds: Bag<'a>,
    ) -> Answer<Bag<'a>> {
        for seed in seeds {
            context.change()?;
            let class = context.evaluator.call(function, &[&seed])?;
            let process = Process::start(context, &class, self.purpose, self.name.as_ref())?;
            let idle = 0;
            self.awake.push(Child {
                seed,
                process,
                idle,
            });
        }
        let mut observed = Bag::new();
        if context.trial.is_some() {
            let sleepers = self.asleep.values_mut().map(|(child, _)| child);
            for child in self.awake.iter_mut().chain(sleepers) {
                observed.extend(child.process.observe(context, message)?);
            }
            return Ok(observed);
        }
        self.wake(context, message)?;
        let is_crowded = self.awake.len() + self.asleep.len() > FEW;
        let mut index = 0;
        while let Some(child) = self.awake.get_mut(index) {
            let changes = context.changes;
            observed.extend(child.process.observe(context, message)?);
            child.idle = if context.changes == changes {
                child.idle + 1
            } else {
                0
            };
            if child.process.is_halted() {
                self.awake.swap_remove(index);
            } else if is_crowded
                && child.idle.is_power_of_two()
                && let Some(alarms) = alarms(context, &mut child.process, self.purpose)?
            {
                let child = self.awake.swap_remove(index);
                self.put_to_sleep(context, child, alarms)?;
            } else {
                index += 1;
            }
        }
        Ok(observed)
    }

    fn put_to_sleep(
        &mut self,
        context: &Context<'_, 'a>,
        child: Child<'a>,
        alarms: Vec<Alarm<'a>>,
    ) -> Answer<()> {
        self.naps += 1;
        for &alarm @ (header, field) in &alarms {
            self.alarms.insert((alarm, self.naps));
            if !self.fields.contains_key(header) {
                let declared = (declaration(context, header)?, BTreeSet::new());
                self.fields.insert(header, declared);
            }
            self.fields.entry(header).and_modify(|(_, fields)| {
                fields.extend(field.map(|(position, _)| position));
            });
        }
        self.asleep.insert(self.naps, (child, alarms));
        Ok(())
    }

    fn wake(&mut self, context: &Context<'_, 'a>, message: &Message<'a>) -> Answer<()> {
        let Some((&header, (id, watched))) = self.fields.get_key_value(&*message.header) else {
            return Ok(());
        };
        let mut fields = vec![message.sender.clone()];
        let evaluator = &context.evaluator;
        let ty = evaluator.configured.spec().messages()[id.0].body;
        split(evaluator.configured.types(), ty, &message.body, &mut fields)?;
        let mut ringing = vec![(header, None)];
        for &position in watched {
            let hash = fingerprint(&evaluator.budget, [&fields[position]])?;
            ringing.push((header, Some((position, hash))));
        }
        for alarm in ringing {
            while let Some(&(_, nap)) = self.alarms.range((alarm, 0)..=(alarm, u64::MAX)).next() {
                let (child, alarms) = self.asleep.remove(&nap).ok_or_else(ill_typed)?;
                for alarm in alarms {
                    self.alarms.remove(&(alarm, nap));
                }
                self.awake.push(Child { idle: 0, ..child });
            }
        }
        Ok(())
    }
}

/// Adds the fields of `value`, in the order in which `Variables::any` makes their variables.
fn split<'a>(
    types: &Types,
    ty: TypeId,
    value: &Value<'a>,
    fields: &mut Vec<Value<'a>>,
) -> Answer<()> {
    match outermost(types, ty) {
        Some((Constructor::Unit, _)) => {}
        Some((Constructor::Product, &[first, second])) => {
            let halves = value.as_pair()?;
            crate::with_stack(|| {
                split(types, first, &halves.0, fields)?;
                split(types, second, &halves.1, fields)
            })?;
        }
        _ => fields.push(value.clone()),
    }
    Ok(())
}

fn declaration(context: &Context<'_, '_>, header: &str) -> Answer<MessageId> {
    let configured = context.evaluator.configured;
    let mut all = (0..configured.spec().messages().len()).map(MessageId);
    let found = all.find(|&id| configured.header(id).is_some_and(|own| **own == *header));
    found.ok_or_else(ill_typed)
}

/// Alarms that ring for every message that `process` reacts to, unless it reacts to any at all.
fn alarms<'a>(
    context: &mut Context<'_, 'a>,
    process: &mut Process<'a>,
    purpose: Use,
) -> Answer<Option<Vec<Alarm<'a>>>> {
    let mut ignores = |context: &mut Context<'_, 'a>, message: &Message<'a>| {
        let changes = context.changes;
        context.trial = Some(Vec::new());
        let observed = process.observe(context, message);
        context.changes = changes;
        let heard = context.trial.take().unwrap_or_default();
        match observed {
            Err(Silence::Limit) => Err(Silence::Limit),
            Ok(observed) if observed.is_empty() || purpose == Use::Insides => Ok(Some(heard)),
            _ => Ok(None),
        }
    };
    let blank = Message {
        sender: Value::Unit,
        header: "".into(),
        body: Value::Unit,
    };
    let Some(headers) = ignores(context, &blank)? else {
        return Ok(None);
    };
    let mut alarms = Vec::new();
    for header in headers {
        let ty =
            context.evaluator.configured.spec().messages()[declaration(context, header)?.0].body;
        let (first_id, mark) = (context.variables.made, context.variables.mark());
        let message = Message {
            // Nobody asks for the type of this variable.
            sender: context.variables.variable(ty),
            header: header.into(),
            body: context.variables.any(context.evaluator, ty)?,
        };
        let is_ignored = ignores(context, &message)?.is_some();
        let notes = context.variables.notes_since(mark);
        alarms.extend((!is_ignored).then_some((header, None)));
        for note in notes.iter().filter(|_| is_ignored) {
            let Note::Try(guesses) = note else { continue };
            let field = match &guesses[0] {
                (_, Guess::Exactly(Value::Unknown(_)) | Guess::AtLeast(_) | Guess::Fresh) => None,
                (variable, Guess::Exactly(value)) => {
                    let hash = fingerprint(&context.evaluator.budget, [value])?;
                    Some((variable.id - first_id, hash))
                }
            };
            alarms.push((header, field));
        }
    }
    alarms.sort_unstable();
    alarms.dedup();
    Ok(Some(alarms))
}
