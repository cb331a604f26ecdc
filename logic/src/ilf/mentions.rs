//! Which terms could make a message with a given header. The others need no place in its formula.

use std::collections::HashSet;

use bisim_eventml::Spec;
use bisim_eventml::typed::{
    Constructor, Expr, ExprKind, MessageId, Primitive, Sending, TypeDefinition, TypeId, Types,
};

use super::formula::{Tag, Term, Variable};

pub struct Mentions<'s> {
    spec: &'s Spec,
    message: MessageId,
    /// For each definition, whether it could.
    definitions: Vec<bool>,
    /// The variables whose values could hold one.
    carriers: HashSet<Variable>,
    /// Whether one could arrive inside another message, and so come from anywhere.
    is_relayed: bool,
}

/// The first of the messages that are declared with the header of `message`.
pub fn first_with_header(spec: &Spec, message: MessageId) -> MessageId {
    let header = &spec.messages()[message.0].header;
    let first = spec
        .messages()
        .iter()
        .position(|other| other.header == *header);
    first.map_or(message, MessageId)
}

/// The message that `expr` makes, if it is one of the primitives that do.
pub fn made_by(expr: &Expr) -> Option<MessageId> {
    match expr.kind {
        ExprKind::Primitive(
            Primitive::Message(message) | Primitive::Send(Sending { message, .. }),
        ) => Some(message),
        _ => None,
    }
}

/// Whether `ty`, or the definition of a type in it, has a part that passes `test`.
pub fn holds_any(types: &Types, ty: TypeId, test: impl Fn(Constructor) -> bool) -> bool {
    let (mut pending, mut seen) = (vec![ty], HashSet::new());
    while let Some(ty) = pending.pop() {
        let Some((constructor, parts)) =
            types.view(ty).filter(|_| seen.insert(types.canonical(ty)))
        else {
            continue;
        };
        pending.extend(parts);
        match constructor {
            _ if test(constructor) => return true,
            Constructor::Named(id) => match &types.named(id).definition {
                TypeDefinition::Abstract(representation) => pending.push(*representation),
                TypeDefinition::Data(cases) => pending.extend(cases.iter().map(|(_, case)| case)),
                TypeDefinition::Parameter | TypeDefinition::Unbound => {}
            },
            _ => {}
        }
    }
    false
}

/// Whether the body of some message can hold a directed message.
pub fn is_relayed(spec: &Spec) -> bool {
    let is_directed = |constructor| constructor == Constructor::Interface;
    spec.messages()
        .iter()
        .any(|message| holds_any(spec.types(), message.body, is_directed))
}

impl<'s> Mentions<'s> {
    pub fn new(spec: &'s Spec, message: MessageId) -> Self {
        let mut mentions = Self {
            spec,
            message,
            definitions: Vec::new(),
            carriers: HashSet::new(),
            is_relayed: is_relayed(spec),
        };
        for definition in spec.definitions() {
            let could = definition
                .body
                .expr()
                .is_some_and(|body| mentions.in_code(body));
            mentions.definitions.push(could);
        }
        mentions
    }

    pub fn in_code(&self, expr: &Expr) -> bool {
        expr.descendants().any(|part| match part.kind {
            ExprKind::Global(global) => self.definitions.get(global.0) == Some(&true),
            _ => {
                made_by(part).is_some_and(|made| first_with_header(self.spec, made) == self.message)
            }
        })
    }

    pub fn in_any(&self, terms: &[Term<'_>]) -> bool {
        let could = |term: &Term<'_>| match term {
            Term::Variable(variable) => self.carriers.contains(variable),
            Term::Make(Tag::Directed(message), _) => *message == self.message,
            Term::Code(expr, _) => self.in_code(expr),
            _ => false,
        };
        self.is_relayed || terms.iter().flat_map(Term::descendants).any(could)
    }

    pub fn carry(&mut self, pattern: &Term<'_>) {
        self.carriers.extend(pattern.variables());
    }
}
