//! The tree of combinators that static fusion sees, and the slots of its state records.

use std::rc::Rc;

use super::code::Unit;
use super::effect::{Count, Effects, most_outputs};
use super::handlers::{Handler, Handlers, Role, append, known};
use super::keys::{Key, find_key};
use super::lift::{Lifted, Replica};
use crate::optimise::graph::{End, Id, Map, Op, Operator};
use crate::optimise::library::Shapes;
use crate::optimise::simplify::Budget;
use crate::{Combinator, Prim, Shape, Value};

/// Past any of these, a class is left to the library. They bound the code that fusion writes.
const MAX_NODES: usize = 8192;
const MAX_DEPTH: usize = 128;
const MAX_OPERANDS: usize = 33;
const MAX_SLOTS: usize = 1024;
const MAX_NESTED_CHOICES: usize = 8;
const MAX_VARIANTS: usize = 16;
/// Classes that are shared unfold to at most this many more nodes than the program has statements.
const SPARE_NODES: usize = 128;
/// A `bind` takes as much code as this many other nodes.
const BIND_WEIGHT: usize = 8;

/// A variable of a running process.
#[derive(Clone, Copy)]
pub(super) struct Slot(pub usize);

/// For how long a slot is needed, in ascending order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Storage {
    Start,
    FirstStep,
    /// It has this value from the first step on.
    Settled(Id),
    Always,
}

/// The slots of `main` or of a child, and the record that keeps them between steps.
pub(super) struct Layout {
    pub slots: Vec<Storage>,
    /// The slots for the variables that the class was made with.
    pub captures: Map<Id, Slot>,
    pub fields: Vec<Slot>,
    pub shape: Shape,
}

impl Layout {
    fn new() -> Self {
        Self {
            slots: Vec::new(),
            captures: Map::default(),
            fields: Vec::new(),
            shape: Shape { tag: 0, fields: 0 },
        }
    }

    fn slot(&mut self, storage: Storage) -> Slot {
        self.slots.push(storage);
        Slot(self.slots.len() - 1)
    }

    /// Gives a field to each slot that is needed for at least `shortest`.
    fn seal(mut self, shortest: Storage, shapes: &mut Shapes) -> Self {
        self.fields = (0..self.slots.len())
            .filter(|&slot| self.slots[slot] >= shortest)
            .map(Slot)
            .collect();
        self.shape = shape_for(self.fields.len(), shapes);
        self
    }
}

/// A record that is too wide is caught by the verifier.
fn shape_for(fields: usize, shapes: &mut Shapes) -> Shape {
    shapes.fresh(u16::try_from(fields).unwrap_or(u16::MAX))
}

pub(super) struct Node {
    pub kind: Kind,
    /// The operands that are classes. One that never halts may stand in several places of a record.
    pub inputs: Vec<Rc<Node>>,
    /// Whether it runs, if it can halt and the combinator around it then goes on.
    pub flag: Option<Slot>,
    pub can_halt: bool,
    /// It never outlasts its first step.
    pub brief: bool,
    pub effects: Effects,
    /// The number of nodes, from this one down.
    pub size: usize,
}

pub(super) enum Kind {
    Base {
        header: Id,
        with_sender: bool,
    },
    Compose(Handler),
    Par,
    OrElse,
    Until,
    Once,
    Output(Handler),
    At(Id),
    State(Automaton),
    /// The slot has the latest outputs.
    Prior(Slot),
    Default(Handler),
    /// The slot tells whether it has stepped.
    Skip(Slot),
    Whole,
    Bind(Box<Children>),
    OnLoc(Choice),
    /// A class that the library runs, with the slot for its process.
    Dynamic {
        class: Id,
        process: Slot,
    },
}

/// A `state` or a `memory`.
pub(super) struct Automaton {
    pub outputs_new: bool,
    pub initial: Id,
    pub transitions: Vec<Handler>,
    /// `One` if it cannot fork, and then the slot has the state. Otherwise it has a list of them.
    pub states: Count,
    pub slot: Slot,
}

/// A function that returns a class.
pub(super) struct Choice {
    /// The parameter of the function.
    pub param: Id,
    /// The function, changed to return a record of the captures of the variant that it chooses.
    pub make: Lifted,
    pub variants: Vec<Variant>,
    /// The number of the chosen variant, if there are several.
    pub chosen: Option<Slot>,
}

pub(super) struct Variant {
    pub node: Rc<Node>,
    pub captures: Vec<Id>,
    pub shape: Shape,
}

/// The children of a `bind`.
pub(super) struct Children {
    pub choice: Choice,
    /// The parent's slot for the list of them.
    pub list: Slot,
    pub layout: Layout,
    /// A child's slot for the value that spawned it.
    pub value: Slot,
    pub index: Option<Index>,
}

pub(super) struct Index {
    pub key: Key,
    /// A child's slot for its key.
    pub slot: Slot,
    /// The parent's slot for the children that are not in the list.
    pub parked: Slot,
}

pub(super) fn plan(
    unit: &mut Unit<'_>,
    main: Id,
    program_size: usize,
    shapes: &mut Shapes,
    budget: &mut Budget,
) -> (Rc<Node>, Layout) {
    let mut planner = Planner {
        unit,
        shapes,
        budget,
        handlers: Handlers::default(),
        layout: Layout::new(),
        needed: Vec::new(),
        running: Vec::new(),
        choosing: Vec::new(),
        max_nodes: MAX_NODES.min(SPARE_NODES + program_size),
        nodes: 0,
        depth: 0,
    };
    let root = planner.node(main);
    (root, planner.layout.seal(Storage::FirstStep, shapes))
}

struct Planner<'a, 'g> {
    unit: &'a mut Unit<'g>,
    shapes: &'a mut Shapes,
    budget: &'a mut Budget,
    handlers: Handlers,
    layout: Layout,
    /// The variables that the variant in hand captures.
    needed: Vec<Id>,
    /// Classes that take every step that the one in hand does. Where one occurs again, it has the same state.
    running: Vec<(Id, Rc<Node>)>,
    /// The functions whose classes are being planned.
    choosing: Vec<Id>,
    max_nodes: usize,
    nodes: usize,
    depth: usize,
}

impl Planner<'_, '_> {
    fn capture(&mut self, id: Id, storage: Storage) -> Id {
        if !self.unit.graph[id].global {
            self.needed.push(id);
            let slot = self
                .layout
                .captures
                .get(&id)
                .copied()
                .unwrap_or_else(|| self.layout.slot(storage));
            self.layout.captures.insert(id, slot);
            self.layout.slots[slot.0] = self.layout.slots[slot.0].max(storage);
        }
        id
    }

    fn capture_all(&mut self, lifted: &Lifted, storage: Storage) {
        for &id in &lifted.captures {
            self.capture(id, storage);
        }
    }

    fn handler(&mut self, function: Id, role: Role, storage: Storage) -> Handler {
        let handler = self.handlers.get(self.unit, function, role);
        self.capture_all(&handler.lifted, storage);
        handler
    }

    fn node(&mut self, class: Id) -> Rc<Node> {
        self.input(class, false)
    }

    /// A class that may halt while the combinator around it goes on.
    fn outlived(&mut self, class: Id) -> Rc<Node> {
        self.input(class, true)
    }

    fn input(&mut self, class: Id, is_outlived: bool) -> Rc<Node> {
        if let Some((_, node)) = self.running.iter().find(|(id, _)| *id == class)
            && self.nodes + node.size <= self.max_nodes
        {
            self.nodes += node.size;
            return node.clone();
        }
        let outside = self.running.len();
        let mut node = self.new_node(class);
        if !node.can_halt {
            let node = Rc::new(node);
            self.running.push((class, node.clone()));
            return node;
        }
        self.running.truncate(outside);
        let storage = if node.brief {
            Storage::Settled(Id::FALSE)
        } else {
            Storage::Always
        };
        node.flag = is_outlived.then(|| self.layout.slot(storage));
        Rc::new(node)
    }

    fn new_node(&mut self, class: Id) -> Node {
        let earlier = self.nodes;
        self.nodes += 1;
        self.depth += 1;
        let (kind, inputs) = self.combinator(class).unwrap_or_else(|| {
            let class = self.capture(class, Storage::Always);
            (
                Kind::Dynamic {
                    class,
                    process: self.layout.slot(Storage::Always),
                },
                Vec::new(),
            )
        });
        self.depth -= 1;
        let halting = |holds: fn(&Node) -> bool, of_variants: fn(bool, bool) -> bool| match &kind {
            Kind::Compose(_) => inputs.iter().any(|x| holds(x)),
            Kind::Par | Kind::OrElse => inputs.iter().all(|x| holds(x)),
            Kind::Until | Kind::Once | Kind::At(_) | Kind::Skip(_) => holds(&inputs[0]),
            Kind::Output(_) => true,
            Kind::OnLoc(choice) => {
                choice
                    .variants
                    .iter()
                    .map(|v| holds(&v.node))
                    .reduce(of_variants)
                    == Some(true)
            }
            _ => false,
        };
        let brief = halting(|node| node.brief, |a, b| a && b);
        let can_halt = match kind {
            Kind::Until | Kind::Once | Kind::At(_) | Kind::Dynamic { .. } => true,
            Kind::Bind(_) => inputs[0].can_halt,
            _ => halting(|node| node.can_halt, |a, b| a || b),
        };
        let mut node = Node {
            kind,
            inputs,
            flag: None,
            can_halt,
            brief,
            effects: Effects::default(),
            size: self.nodes - earlier,
        };
        node.effects = Effects::of(&node);
        node
    }

    fn combinator(&mut self, class: Id) -> Option<(Kind, Vec<Rc<Node>>)> {
        let Op {
            operator: Operator::Class(combinator),
            operands,
        } = self.unit.graph.op(class)?.clone()
        else {
            return None;
        };
        let has_room = self.nodes <= self.max_nodes
            && self.depth <= MAX_DEPTH
            && self.layout.slots.len() <= MAX_SLOTS;
        if !has_room || operands.len() > MAX_OPERANDS {
            return None;
        }
        let kind = match &combinator {
            Combinator::Base(header) | Combinator::From(header) => {
                let header = self.unit.graph.constant(Value::tok(header));

                Kind::Base {
                    header,
                    with_sender: matches!(combinator, Combinator::From(_)),
                }
            }
            Combinator::Compose => {
                let handler =
                    self.handler(operands[0], Role::Outputs(operands.len()), Storage::Always);
                return Some((
                    Kind::Compose(handler),
                    operands[1..].iter().map(|&x| self.node(x)).collect(),
                ));
            }
            Combinator::State | Combinator::Memory => {
                return Some(self.automaton(combinator == Combinator::State, &operands));
            }
            Combinator::Par => Kind::Par,
            Combinator::OrElse => Kind::OrElse,
            Combinator::Until => Kind::Until,
            Combinator::Once => Kind::Once,
            Combinator::Whole => Kind::Whole,
            Combinator::Output => {
                Kind::Output(self.handler(operands[0], Role::Outputs(1), Storage::FirstStep))
            }
            Combinator::Default => {
                Kind::Default(self.handler(operands[1], Role::Outputs(1), Storage::Always))
            }
            Combinator::At => Kind::At(self.capture(operands[1], Storage::Start)),
            Combinator::Prior => Kind::Prior(self.layout.slot(Storage::Always)),
            Combinator::Skip => Kind::Skip(self.layout.slot(Storage::Settled(Id::TRUE))),
            Combinator::Bind => Kind::Bind(Box::new(self.children(operands[1]))),
            Combinator::OnLoc => {
                let choice = self.choice(operands[0]);
                self.capture_all(&choice.make, Storage::Start);
                Kind::OnLoc(choice)
            }
            Combinator::Machine => return None,
        };
        let inputs = match kind {
            Kind::Base { .. } | Kind::Output(_) | Kind::OnLoc(_) => Vec::new(),
            Kind::Par | Kind::OrElse => {
                vec![self.outlived(operands[0]), self.outlived(operands[1])]
            }
            Kind::Until => vec![self.node(operands[0]), self.outlived(operands[1])],
            Kind::Once | Kind::At(_) => vec![self.node(operands[0])],
            _ => vec![self.outlived(operands[0])],
        };
        Some((kind, inputs))
    }

    fn automaton(&mut self, outputs_new: bool, operands: &[Id]) -> (Kind, Vec<Rc<Node>>) {
        let (transitions, inputs): (Vec<Handler>, Vec<Rc<Node>>) = operands[1..]
            .chunks(2)
            .map(|pair| {
                (
                    self.handler(pair[0], Role::TRANSITION, Storage::Always),
                    self.outlived(pair[1]),
                )
            })
            .unzip();
        let automaton = Automaton {
            outputs_new,
            initial: self.capture(operands[0], Storage::Start),
            transitions,
            states: if most_outputs(&inputs) == Count::Many {
                Count::Many
            } else {
                Count::One
            },
            slot: self.layout.slot(Storage::Always),
        };
        (Kind::State(automaton), inputs)
    }

    fn children(&mut self, function: Id) -> Children {
        self.nodes += BIND_WEIGHT;
        let parent = std::mem::replace(&mut self.layout, Layout::new());
        let value = self.layout.slot(Storage::Always);
        let running = std::mem::take(&mut self.running);
        let choice = self.choice(function);
        self.running = running;
        let mut layout = std::mem::replace(&mut self.layout, parent);
        self.capture_all(&choice.make, Storage::Always);
        let key = find_key(self.unit, &choice);
        let index = key.map(|key| Index {
            key,
            slot: layout.slot(Storage::Always),
            parked: self.layout.slot(Storage::Always),
        });
        let layout = layout.seal(Storage::Always, self.shapes);
        Children {
            choice,
            list: self.layout.slot(Storage::Always),
            layout,
            value,
            index,
        }
    }

    fn choice(&mut self, function: Id) -> Choice {
        let transparent = self.choosing.len() < MAX_NESTED_CHOICES
            && !self.choosing.contains(&function)
            && self.unit.graph.function(function).is_some_and(|known| {
                (1..=MAX_VARIANTS).contains(&known.results().count())
                    && self.budget.copy(known.size)
            });
        let model = if transparent {
            known(self.unit, function, 1)
        } else {
            self.unit.caller_of(function, 1)
        };
        let original = self
            .unit
            .graph
            .function(model)
            .expect("the model is a known function")
            .clone();
        self.choosing.push(function);
        let variants: Vec<Variant> = original
            .results()
            .map(|class| self.variant(class))
            .collect();
        self.choosing.pop();

        let graph = &mut *self.unit.graph;
        let mut replica = Replica::of(graph, model);
        let mut blocks = std::mem::take(&mut replica.blocks);
        let returns = blocks
            .iter_mut()
            .filter(|block| matches!(block.end, End::Return(_)));
        for (block, variant) in returns.zip(&variants) {
            let mut fields: Vec<Id> = variant
                .captures
                .iter()
                .map(|&id| replica.copy_of(graph, id))
                .collect();
            fields.resize(variant.shape.fields.into(), Id::UNIT);
            block.end = End::Return(append(
                graph,
                block,
                Op::new(Prim::Record(variant.shape), &fields),
            ));
        }
        replica.blocks = blocks;
        let chosen = (variants.len() > 1).then(|| self.layout.slot(Storage::Always));
        Choice {
            param: original.params[0],
            make: replica.lift(self.unit),
            variants,
            chosen,
        }
    }

    fn variant(&mut self, class: Id) -> Variant {
        let outer = std::mem::take(&mut self.needed);
        let outside = self.running.len();
        let node = self.node(class);
        self.running.truncate(outside);
        let mut captures = std::mem::replace(&mut self.needed, outer);
        captures.sort_unstable();
        captures.dedup();
        Variant {
            node,
            shape: shape_for(captures.len(), self.shapes),
            captures,
        }
    }
}
