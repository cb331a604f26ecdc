//! The inductive logical form: for each header, exactly when it is sent. See `docs/prove.md`.

mod evaluate;
mod formula;
mod mentions;
mod print;
mod simplify;
mod unfold;

use std::collections::{BTreeSet, HashSet};
use std::fmt::{self, Display};

use bisim_eventml::typed::{Expr, ExprKind, Literal, MessageId, Primitive};
use bisim_eventml::{Configured, Spec};

pub use evaluate::Reading;
use formula::{Formula, Predicate, Scope, Tag, Term, Variable};
use mentions::{first_with_header, is_relayed, made_by};
use print::Printer;
use simplify::Simplifier;
use unfold::Unfolder;

const LEGEND: &str = "\
(* Events are the arrivals of messages at the location ℓ, in order from e₀. A class starts at e₀ unless
   a formula says otherwise. A name that the specification does not define stands for some value, or
   for none if it occurs only under one ¬. `emit loe` defines the classes. *)
";

/// The formulas of a specification.
pub struct Ilf<'s> {
    spec: &'s Spec,
    forms: Vec<Form<'s>>,
}

/// At `event`, `message` is sent with the delay, destination and body in `head` exactly if `formula` holds.
struct Form<'s> {
    message: MessageId,
    event: Variable,
    head: [Term<'s>; 3],
    formula: Formula<'s>,
    /// What the specification calls each variable.
    names: Vec<Option<&'s str>>,
    /// The variables that stand for events.
    events: HashSet<Variable>,
}

impl<'s> Ilf<'s> {
    /// One formula for each header that `main` can make a message with, unless there is no `main`.
    pub fn new(spec: &'s Spec) -> Option<Self> {
        let main = spec.main()?;
        let used = spec.dependencies(main).definitions.into_iter();
        let bodies = used.filter_map(|global| spec.definitions()[global.0].body.expr());
        let makers: Vec<_> = bodies
            .flat_map(Expr::descendants)
            .filter_map(|expr| Some((first_with_header(spec, made_by(expr)?), expr)))
            .collect();
        let mut sent: BTreeSet<_> = makers.iter().map(|&(message, _)| message).collect();
        if is_relayed(spec) {
            sent.extend(
                spec.dependencies(main)
                    .messages
                    .into_iter()
                    .map(|message| first_with_header(spec, message)),
            );
        }
        let is_delayed = |message| {
            let is_prompt = |expr: &Expr| matches!(expr.kind, ExprKind::Primitive(Primitive::Send(how)) if !how.is_delayed);
            is_relayed(spec)
                || makers
                    .iter()
                    .any(|&(made, expr)| made == message && !is_prompt(expr))
        };
        let main = spec.definitions()[main.0].body.expr()?;
        let forms = sent
            .into_iter()
            .map(|message| Form::new(spec, main, message, is_delayed(message)));
        Some(Self {
            spec,
            forms: forms.collect(),
        })
    }

    /// The empty history at `location`. Each event may take `work`, in the oracle's units.
    pub fn at<'a>(
        &'a self,
        configured: &'a Configured<'a>,
        location: &str,
        work: usize,
    ) -> Reading<'a> {
        Reading::new(&self.forms, configured, location, work)
    }
}

impl<'s> Form<'s> {
    fn new(spec: &'s Spec, main: &'s Expr, message: MessageId, is_delayed: bool) -> Self {
        let mut unfolder = Unfolder::new(spec, message);
        let (event, now) = (Variable(0), unfolder.event());
        let mut head = ["delay", "recipient", "body"].map(|name| unfolder.variable(Some(name)));
        if !is_delayed {
            head[0] = Term::Make(Tag::Literal(Literal::Int(0.into())), Vec::new());
        }
        let sent = Term::Make(Tag::Directed(message), head.to_vec());
        let meaning = unfolder.observes(Term::code(main, &Scope::new()), [Term::First, now], sent);
        let (mut names, mut events) = (unfolder.names, unfolder.events);
        let mut simplifier = Simplifier {
            spec,
            names: &mut names,
            events: &mut events,
        };
        // As a last conjunct, the head takes part in the solving of equations.
        let whole = Formula::All(vec![
            meaning,
            Formula::Atom(Predicate::Sends, head.to_vec()),
        ]);
        let whole = simplifier.simplify(whole, &[event].into());
        let formula = if whole.is_false() {
            whole
        } else {
            let mut parts = match whole {
                Formula::All(parts) => parts,
                only => vec![only],
            };
            if let Some(Formula::Atom(_, solved)) = parts.pop() {
                head.clone_from_slice(&solved);
            }
            Formula::All(parts)
        };
        Self {
            message,
            event,
            head,
            formula,
            names,
            events,
        }
    }
}

impl Display for Ilf<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(LEGEND)?;
        let mut texts = self
            .forms
            .iter()
            .map(|form| Printer::new(self.spec, form).form(form));
        texts.try_for_each(|text| write!(formatter, "\n{text}"))
    }
}
