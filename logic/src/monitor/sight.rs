//! What of a run the guarantees can see, judged from their text.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use bisim_eventml::typed::{
    Combinator, Constructor, Expr, ExprKind, GlobalId, Primitive, TypeId, Types,
};
use bisim_eventml::{Configured, Spec};
use bisim_ir::{Output, Value};

/// All that the guarantees can see of one event, apart from its place in the order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sighting {
    pub(super) at: Option<Arc<str>>,
    /// The sender, the header and the body.
    pub(super) received: Option<(Option<Arc<str>>, Arc<str>, Value)>,
    pub(super) sent: Vec<Output>,
}

impl Sighting {
    pub(super) fn is_blank(&self) -> bool {
        self.received.is_none() && self.sent.is_empty()
    }

    /// The size of its messages' bodies.
    pub(super) fn bytes(&self) -> usize {
        let received = self.received.iter().map(|(.., body)| body);
        let bodies = received.chain(self.sent.iter().map(|output| &output.body));
        bodies.map(|body| body.bytes().len()).sum()
    }
}

/// What one proposition asks about events, besides what is observed at them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Asks {
    pub order: bool,
    /// It may compare events, or observe a class that remembers.
    pub history: bool,
}

#[derive(Debug, Default)]
pub struct Sight {
    /// The headers that base classes observe, each with whether the sender is observed too.
    received: HashMap<Arc<str>, bool>,
    /// The headers that `main` is asked about.
    sent: HashSet<Arc<str>>,
    sees_locations: bool,
    sees_everything: bool,
}

impl Sight {
    /// Widens the sight to what `proposition` needs.
    pub fn include(&mut self, configured: &Configured<'_>, proposition: &Expr) -> Asks {
        let (spec, mut asks) = (configured.spec(), Asks::default());
        let globals = mentioned(proposition).flat_map(|root| spec.dependencies(root).definitions);
        let globals: BTreeSet<_> = globals.collect();
        let bodies = globals
            .iter()
            .filter_map(|global| spec.definitions()[global.0].body.expr());
        let has_event = |ty| mentions_event(spec.types(), ty, &mut HashSet::new());
        for expr in bodies.chain([proposition]).flat_map(Expr::descendants) {
            match &expr.kind {
                ExprKind::Observes(parts) if !self.include_atom(configured, parts) => {
                    (self.sees_everything, asks.history) = (true, true);
                }
                ExprKind::Primitive(Primitive::Location) => self.sees_locations = true,
                ExprKind::Primitive(Primitive::Before) => asks.order = true,
                ExprKind::Primitive(Primitive::LocallyBefore) => {
                    (self.sees_locations, asks.order) = (true, true);
                }
                // Whatever is polymorphic may compare the events that it is given.
                ExprKind::Primitive(_) => asks.history |= has_event(expr.ty),
                ExprKind::Global(global) if !has_event(spec.definitions()[global.0].ty) => {
                    asks.history |= has_event(expr.ty);
                }
                ExprKind::Local(_) if !super::variables::is_event(spec.types(), expr.ty) => {
                    asks.history |= has_event(expr.ty);
                }
                _ => {}
            }
        }
        asks
    }

    /// Whether this `observes` is about one message alone.
    fn include_atom(&mut self, configured: &Configured<'_>, [class, value, _]: &[Expr; 3]) -> bool {
        let spec = configured.spec();
        let class = unaliased(spec, class);
        let main = spec
            .main()
            .and_then(|main| spec.definitions()[main.0].body.expr());
        match (&class.kind, &value.kind) {
            (ExprKind::Class(found @ (Combinator::Base(id) | Combinator::From(id)), _), _) => {
                if let Some(header) = configured.header(*id) {
                    *self.received.entry(header.clone()).or_default() |=
                        *found == Combinator::From(*id);
                }
                true
            }
            (_, ExprKind::Apply(function, _))
                if let ExprKind::Primitive(Primitive::Send(sending)) = function.kind
                    && main.is_some_and(|main| std::ptr::eq(unaliased(spec, main), class)) =>
            {
                self.sent
                    .extend(configured.header(sending.message).cloned());
                true
            }
            _ => false,
        }
    }

    pub fn sighting(
        &self,
        (at, is_external): (&Arc<str>, bool),
        (from, header, body): (&Arc<str>, &Arc<str>, &Value),
        outputs: &[Output],
    ) -> Sighting {
        let all = self.sees_everything;
        let with_sender = self.received.get(header).copied();
        let received = all.then_some(true).or(with_sender).map(|with_sender| {
            let sender = with_sender.then(|| from.clone());
            (sender, header.clone(), body.clone())
        });
        let is_seen = |output: &&Output| all || self.sent.contains(&output.header);
        Sighting {
            at: (all || is_external || self.sees_locations).then(|| at.clone()),
            received,
            sent: outputs.iter().filter(is_seen).cloned().collect(),
        }
    }
}

/// The top-level names in `expr`.
pub fn mentioned(expr: &Expr) -> impl Iterator<Item = GlobalId> {
    expr.descendants().filter_map(|part| match part.kind {
        ExprKind::Global(global) => Some(global),
        _ => None,
    })
}

fn unaliased<'s>(spec: &'s Spec, mut expr: &'s Expr) -> &'s Expr {
    while let ExprKind::Global(global) = expr.kind
        && let Some(body) = spec.definitions()[global.0].body.expr()
    {
        expr = body;
    }
    expr
}

fn mentions_event(types: &Types, ty: TypeId, seen: &mut HashSet<TypeId>) -> bool {
    match types.view(ty) {
        Some((Constructor::Event, _)) => true,
        Some((_, parts)) if !parts.is_empty() && seen.insert(types.canonical(ty)) => {
            crate::with_stack(|| parts.iter().any(|&part| mentions_event(types, part, seen)))
        }
        _ => false,
    }
}
