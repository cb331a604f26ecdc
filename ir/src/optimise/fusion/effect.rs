//! What a class can do on each header, as far as its structure tells.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::plan::{Choice, Kind, Node};
use crate::optimise::graph::Id;

/// A child takes its first step as it is spawned, so all later ones are known not to be the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Age {
    /// The step may be the first.
    First,
    Later,
}

/// What a piece of code knows of the header of its event.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Header {
    Named(Id),
    /// No base class in question has it.
    Other,
    Unknown,
}

impl Header {
    pub fn name(self) -> Option<Id> {
        if let Self::Named(name) = self {
            Some(name)
        } else {
            None
        }
    }

    /// Every case that code can be specialised to, if base classes have `names`.
    pub fn cases(names: impl Iterator<Item = Id>) -> impl Iterator<Item = Self> {
        names.map(Self::Named).chain([Self::Other])
    }
}

/// How many outputs there are.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Count {
    #[default]
    Zero,
    One,
    AtMostOne,
    Many,
}

impl Count {
    pub fn of(items: usize) -> Self {
        [Self::Zero, Self::One]
            .get(items)
            .copied()
            .unwrap_or(Self::Many)
    }

    pub fn plus(self, other: Self) -> Self {
        if self.min(other) == Self::Zero {
            self.max(other)
        } else {
            Self::Many
        }
    }

    fn times(self, other: Self) -> Self {
        if self.min(other) == Self::Zero {
            Self::Zero
        } else {
            self.max(other)
        }
    }

    /// One count or the other.
    pub fn or(self, other: Self) -> Self {
        if self == other {
            self
        } else {
            self.max(other).max(Self::AtMostOne)
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Effect {
    pub count: Count,
    /// The step may call a function, change a state or halt.
    pub acts: bool,
}

impl Effect {
    /// Whether the step can be left out.
    pub fn is_nothing(self) -> bool {
        !self.acts && self.count == Count::Zero
    }

    fn outputs(self) -> bool {
        self.count != Count::Zero
    }

    fn or(self, other: Self) -> Self {
        Self {
            count: self.count.or(other.count),
            acts: self.acts || other.acts,
        }
    }
}

/// The effect at each [`Age`] of each header that a class names, of any other, and of an unknown one.
#[derive(Default)]
pub(super) struct Effects(BTreeMap<Header, [Effect; 2]>);

impl Effects {
    pub fn of(node: &Node) -> Self {
        let (own, variants) = match &node.kind {
            Kind::Base { header, .. } => (Some(*header), &[][..]),
            Kind::Bind(children) => (None, &children.choice.variants[..]),
            Kind::OnLoc(choice) => (None, &choice.variants[..]),
            _ => (None, &[][..]),
        };
        let below = node
            .inputs
            .iter()
            .chain(variants.iter().map(|variant| &variant.node));
        let mut effects = BTreeMap::new();
        for header in
            Header::cases(below.flat_map(|node| node.headers()).chain(own)).chain([Header::Unknown])
        {
            effects
                .entry(header)
                .or_insert_with(|| [Age::First, Age::Later].map(|age| combine(node, header, age)));
        }
        Self(effects)
    }
}

impl Node {
    pub fn headers(&self) -> impl Iterator<Item = Id> {
        self.effects.0.keys().filter_map(|header| header.name())
    }

    /// The effect of a step while the class runs.
    fn running_effect(&self, header: Header, age: Age) -> Effect {
        let effects = &self.effects.0;
        effects
            .get(&header)
            .unwrap_or_else(|| &effects[&Header::Other])[age as usize]
    }

    /// The effect of a step of the combinator around it, which may outlive it.
    pub fn effect(&self, header: Header, age: Age) -> Effect {
        let running = self.running_effect(header, age);
        match self.flag {
            _ if self.brief && age == Age::Later => Effect::default(),
            Some(_) => running.or(Effect::default()),
            None => running,
        }
    }
}

impl Choice {
    pub fn effect(&self, header: Header, age: Age) -> Effect {
        let effects = self
            .variants
            .iter()
            .map(|variant| variant.node.effect(header, age));
        effects.reduce(Effect::or).unwrap_or_default()
    }
}

/// The most outputs that `inputs` can have together, in any step.
pub(super) fn most_outputs(inputs: &[Rc<Node>]) -> Count {
    let headers = Header::cases(inputs.iter().flat_map(|node| node.headers()));
    let sum = |header| {
        inputs
            .iter()
            .map(|input| input.effect(header, Age::First).count)
            .fold(Count::Zero, Count::plus)
    };
    headers.map(sum).max().unwrap_or_default()
}

fn combine(node: &Node, header: Header, age: Age) -> Effect {
    let inputs: Vec<Effect> = node
        .inputs
        .iter()
        .map(|input| input.effect(header, age))
        .collect();
    let any_outputs = inputs.iter().any(|input| input.outputs());
    let (count, acts) = match &node.kind {
        Kind::Base { .. } if header == Header::Unknown => (Count::AtMostOne, false),
        Kind::Base { header: own, .. } => {
            (Count::of((header == Header::Named(*own)).into()), false)
        }
        Kind::Compose(handler) => {
            let choices = inputs
                .iter()
                .fold(Count::One, |product, input| product.times(input.count));
            (choices.times(handler.count), choices != Count::Zero)
        }
        Kind::Par => (inputs[0].count.plus(inputs[1].count), false),
        Kind::OrElse => (inputs[0].count.or(inputs[1].count), false),
        Kind::Until => (inputs[0].count, inputs[1].outputs()),
        Kind::Once => (inputs[0].count, any_outputs),
        Kind::Output(_) if age == Age::Later => (Count::Zero, false),
        Kind::Output(handler) => (handler.count, true),
        Kind::At(_) => (inputs[0].count, false),
        Kind::State(automaton) => (automaton.states, any_outputs),
        Kind::Prior(_) => (most_outputs(&node.inputs).or(Count::Zero), any_outputs),
        Kind::Default(handler) => (inputs[0].count.or(handler.count), true),
        Kind::Skip(_) => (inputs[0].count.or(Count::Zero), age == Age::First),
        Kind::Whole => (Count::One, any_outputs),
        Kind::Bind(children) => {
            let old = children.choice.effect(header, Age::Later);
            let new_outputs = any_outputs && children.choice.effect(header, Age::First).outputs();
            let count = if old.outputs() || new_outputs {
                Count::Many
            } else {
                Count::Zero
            };
            (count, any_outputs || old.acts)
        }
        Kind::OnLoc(choice) => return choice.effect(header, age),
        Kind::Dynamic { .. } => (Count::Many, true),
    };
    Effect {
        count,
        acts: acts || inputs.iter().any(|input| input.acts),
    }
}
