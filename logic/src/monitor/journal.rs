//! Follows every `State` and `Memory` of a run, for a report to show.
//!
//! Values are given as a graph in which each part stands once. A step usually changes little of a state,
//! so the graph grows with the changes, and not with the size of the states.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use bisim_eventml::Configured;
use bisim_eventml::typed::{Combinator, Constructor, Expr, ExprKind, GlobalId, TypeId};

use super::follower::Follower;
use super::show::{Look, Typed, look, show};
use super::{Effort, Properties, Step};
use crate::oracle::classes::{Bag, Class, Form};
use crate::oracle::members::Members;
use crate::oracle::value::{Collection, Shared, Value};

/// The most parts that are looked at in a run.
const PARTS: usize = 4_000_000;
/// About the most bytes that the graph may take as text.
const BYTES: usize = 96 << 20;
/// At least this many values are recognised by their addresses.
const REMEMBERED: usize = 50_000;

/// A part of a value. A number is the position of an earlier part.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    /// It has no parts.
    Word(String),
    /// `inl` or `inr` of one part; `tuple`, `cell` or `entry` of two; a `collection` of one `run`; or a
    /// `run` of elements and other runs.
    Made(&'static str, Vec<usize>),
}

/// What a step did to one state machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// The machine with this number has started, under this name.
    Started(usize, String),
    /// The machine has this value.
    Became(usize, usize),
    /// The machine has halted.
    Halted(usize),
}

enum Entry<'a> {
    /// The named class around the machine, and whether that is the machine itself.
    Started(Option<Shared<Class<'a>>>, bool),
    Became(usize, Bag<'a>),
    Halted(usize),
}

#[derive(Default)]
pub struct Journal<'a> {
    entries: Rc<RefCell<Vec<Entry<'a>>>>,
    opened: Cell<usize>,
}

/// The part of the journal that one machine writes, for as long as it runs.
pub struct Page<'a> {
    machine: usize,
    entries: Rc<RefCell<Vec<Entry<'a>>>>,
}

impl<'a> Journal<'a> {
    pub fn open(
        &self,
        name: Option<&Shared<Class<'a>>>,
        class: &Shared<Class<'a>>,
        states: &Bag<'a>,
    ) -> Page<'a> {
        let inner = name.map(|name| &name.operands[0]);
        let is_itself =
            matches!(inner, Some(Value::Class(inner)) if inner.address() == class.address());
        (self.entries.borrow_mut()).push(Entry::Started(name.cloned(), is_itself));
        let page = Page {
            machine: self.opened.replace(self.opened.get() + 1),
            entries: self.entries.clone(),
        };
        page.write(states);
        page
    }
}

impl<'a> Page<'a> {
    pub fn write(&self, states: &Bag<'a>) {
        (self.entries.borrow_mut()).push(Entry::Became(self.machine, states.clone()));
    }
}

impl Drop for Page<'_> {
    fn drop(&mut self) {
        self.entries.borrow_mut().push(Entry::Halted(self.machine));
    }
}

/// Says what each step of a run does to the state machines.
pub struct Historian<'a> {
    configured: &'a Configured<'a>,
    follower: Follower<'a>,
    /// The type of each machine's state.
    types: Vec<Option<TypeId>>,
    parts: HashMap<Part, usize>,
    /// The part of what is at an address. The value keeps the address from being used again.
    met: HashMap<usize, (usize, Value<'a>)>,
    /// `met` keeps dead values too, so it starts afresh at this size.
    room: usize,
    visits: usize,
    bytes: usize,
}

impl<'a> Historian<'a> {
    pub(super) fn new(properties: &'a Properties<'_>) -> Self {
        let (configured, spec) = (&properties.configured, properties.configured.spec());
        let is_machine = |expr: &Expr| match expr.kind {
            ExprKind::Class(Combinator::State | Combinator::Memory, _) => true,
            ExprKind::Global(global) => {
                let definition = &spec.definitions()[global.0];
                definition.in_library && definition.name.starts_with(char::is_uppercase)
            }
            _ => false,
        };
        let named = spec.definitions().iter().enumerate();
        let named = named.filter_map(|(index, definition)| {
            let body = definition.body.expr().filter(|_| !definition.in_library)?;
            let (parameters, _) = signature(configured, GlobalId(index))?;
            (body.descendants().any(is_machine)).then_some((GlobalId(index), parameters.len()))
        });
        let mut follower = Follower::new(configured, named.collect(), &[], Effort::Linear);
        follower.journal = Some(Journal::default());
        Self {
            configured,
            follower,
            types: Vec::new(),
            parts: HashMap::new(),
            met: HashMap::new(),
            room: REMEMBERED,
            visits: 0,
            bytes: 0,
        }
    }

    /// What the step changes, or `None` once the states have become too costly to follow.
    pub fn step(&mut self, step: &Step<'_>) -> Option<Vec<Change>> {
        if self.visits > PARTS || self.bytes > BYTES || !self.follower.follow(step) {
            return None;
        }
        if self.met.len() > self.room {
            self.met.clear();
        }
        let before = self.visits;
        let entries = self.follower.journal.as_ref()?.entries.take();
        let changes = entries.into_iter().map(|entry| self.change(entry));
        let changes = changes.collect();
        self.room = self.room.max(16 * (self.visits - before));
        (self.visits <= PARTS).then_some(changes)
    }

    /// The parts that the changes refer to.
    pub fn finish(self) -> Vec<Part> {
        let mut parts: Vec<_> = self.parts.into_iter().collect();
        parts.sort_unstable_by_key(|(_, position)| *position);
        parts.into_iter().map(|(part, _)| part).collect()
    }

    fn change(&mut self, entry: Entry<'a>) -> Change {
        match entry {
            Entry::Started(name, is_itself) => {
                let (name, ty) = name.and_then(|name| self.describe(&name)).unzip();
                self.types.push(ty.filter(|_| is_itself));
                Change::Started(
                    self.types.len() - 1,
                    name.unwrap_or_else(|| "a state".to_owned()),
                )
            }
            Entry::Became(machine, states) => {
                let ty = self.types[machine];
                let each = states.into_iter().map(|state| self.part(&(state, ty)));
                let value = match each.collect::<Vec<_>>() {
                    one if one.len() == 1 => one[0],
                    forked => self.add(Part::Made("collection", forked)),
                };
                Change::Became(machine, value)
            }
            Entry::Halted(machine) => Change::Halted(machine),
        }
    }

    /// The name of a class with its arguments, and the type that it observes.
    fn describe(&self, class: &Class<'a>) -> Option<(String, TypeId)> {
        let Form::Named(global) = class.form else {
            return None;
        };
        let (parameters, observed) = signature(self.configured, global)?;
        let mut name = self.configured.spec().definitions()[global.0].name.clone();
        for (argument, ty) in class.operands[1..].iter().zip(parameters) {
            name.push(' ');
            name += &show(self.configured.types(), &(argument.clone(), Some(ty)));
        }
        Some((name, observed))
    }

    fn add(&mut self, part: Part) -> usize {
        let next = self.parts.len();
        *self.parts.entry(part).or_insert_with_key(|part| {
            self.bytes += match part {
                Part::Word(word) => word.len(),
                Part::Made(kind, parts) => kind.len() + 7 * (parts.len() + 1),
            };
            next
        })
    }

    /// The part for what is at `address`, which `owner` keeps alive.
    fn once(
        &mut self,
        address: usize,
        owner: &Value<'a>,
        make: impl FnOnce(&mut Self) -> Part,
    ) -> usize {
        if let Some((part, _)) = self.met.get(&address) {
            return *part;
        }
        self.visits += 1;
        if self.visits > PARTS {
            return 0;
        }
        let part = crate::with_stack(|| make(self));
        let part = self.add(part);
        self.met.insert(address, (part, owner.clone()));
        part
    }

    fn part(&mut self, typed: &Typed<'a>) -> usize {
        let value = &typed.0;
        let (kind, parts) = match (look(self.configured.types(), typed), value) {
            (Look::Collection(types), Value::Collection(kind, members)) => {
                let run = self.run(*kind, members, types);
                return self.add(Part::Made("collection", vec![run]));
            }
            (Look::Word(word), _) => return self.add(Part::Word(word)),
            (Look::Tagged(tag, inner), _) => (tag, vec![inner]),
            (Look::Tuple(halves), _) => ("tuple", halves.into()),
            (Look::Cell(halves), _) => ("cell", halves.into()),
            (Look::Collection(_), _) => return 0,
        };
        self.compound(value, kind, &parts)
    }

    fn compound(&mut self, value: &Value<'a>, kind: &'static str, parts: &[Typed<'a>]) -> usize {
        // `inl` and `inr` never share a box, and neither do a tuple and a cell.
        let address = match value {
            Value::Pair(halves) => halves.address() + usize::from(kind == "entry"),
            Value::Inl(inner) | Value::Inr(inner) => inner.address(),
            _ => return 0,
        };
        self.once(address, value, |this| {
            Part::Made(kind, parts.iter().map(|part| this.part(part)).collect())
        })
    }

    fn run(
        &mut self,
        kind: Collection,
        members: &Shared<Members<'a>>,
        types: [Option<TypeId>; 2],
    ) -> usize {
        let owner = Value::Collection(kind, members.clone());
        self.once(members.address(), &owner, |this| {
            let element = |this: &mut Self, member: &Value<'a>| match (kind, member) {
                (Collection::Map, Value::Pair(entry)) => {
                    let parts = [(entry.0.clone(), types[0]), (entry.1.clone(), types[1])];
                    this.compound(member, "entry", &parts)
                }
                _ => this.part(&(member.clone(), types[0])),
            };
            let parts = match &**members {
                Members::Run(items) => items.iter().map(|item| element(this, item)).collect(),
                Members::Joined(halves, _) => {
                    (halves.iter().map(|half| this.run(kind, half, types))).collect()
                }
            };
            Part::Made("run", parts)
        })
    }
}

/// The types of the parameters of a class, and that of what it observes.
fn signature(configured: &Configured<'_>, global: GlobalId) -> Option<(Vec<TypeId>, TypeId)> {
    let (mut parameters, mut ty) = (Vec::new(), configured.spec().definitions()[global.0].ty);
    loop {
        match configured.types().view(ty)? {
            (Constructor::Function, &[parameter, rest]) => {
                parameters.push(parameter);
                ty = rest;
            }
            (Constructor::Class, &[observed]) => return Some((parameters, observed)),
            _ => return None,
        }
    }
}
