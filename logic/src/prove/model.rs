//! Reads values out of a solver's model, and asks it for short histories that break a property.
//! A model is only ever a hint.

use std::collections::HashMap;

use bisim_eventml::Configured;
use bisim_eventml::typed::{Body, Claim, GlobalId, MessageId, Property};
use num_bigint::BigInt;

use super::claims::Instance;
use super::datum::{Datum, Tag};
use super::discharge::{Method, Session};
use super::smt::{CONS, Op, Shape, Symbol, Term, Terms};
use super::symbolic::Scope;
use super::window::{Past, Precision, Window};
use super::{Stop, headers};

/// How many constructors of lists, sums and `data` types are followed, one inside the other.
const DEPTH: usize = 4;

/// How many terms are looked at for one value.
const PARTS: usize = 200;

/// The scalars whose values tell those of some terms.
pub struct Probes {
    wanted: Vec<Term>,
    pub leaves: Vec<Term>,
}

impl Probes {
    pub fn of(terms: &mut Terms<'_>, wanted: &[Term]) -> Self {
        let mut leaves = Vec::new();
        for &term in wanted {
            let mut pending = std::collections::VecDeque::from([(term, DEPTH)]);
            for _ in 0..PARTS {
                let Some((term, depth)) = pending.pop_front() else {
                    break;
                };
                let sort = terms.sort(term);
                let cases = terms.sorts.cases(sort);
                match *terms.sorts.shape(sort) {
                    Shape::Int | Shape::Bool | Shape::Tok | Shape::Loc | Shape::Opaque(_) => {
                        leaves.push(term)
                    }
                    _ if depth == 0 && cases.len() > 1 => {}
                    _ => {
                        for (case, fields) in cases.iter().enumerate() {
                            leaves.push(terms.is(case, term));
                            let depth = depth - usize::from(cases.len() > 1);
                            pending.extend(
                                (0..fields.len())
                                    .map(|index| (terms.field(case, index, term), depth)),
                            );
                        }
                    }
                }
            }
        }
        leaves.sort();
        leaves.dedup();
        Self {
            wanted: wanted.to_vec(),
            leaves,
        }
    }

    /// The values of the wanted terms, given the text of those of the leaves.
    pub fn read(&self, terms: &mut Terms<'_>, texts: &[String]) -> Vec<Datum> {
        let mut model = Model {
            texts: self.leaves.iter().copied().zip(texts).collect(),
            locations: Vec::new(),
        };
        let wanted = self.wanted.iter().filter(|_| !texts.is_empty());
        wanted.map(|&term| model.datum(terms, term)).collect()
    }
}

struct Model<'t> {
    texts: HashMap<Term, &'t String>,
    /// In the order in which they are met.
    locations: Vec<BigInt>,
}

impl Model<'_> {
    fn datum(&mut self, terms: &mut Terms<'_>, term: Term) -> Datum {
        self.known(terms, term).unwrap_or(Datum::Unknown)
    }

    fn known(&mut self, terms: &mut Terms<'_>, term: Term) -> Option<Datum> {
        let sort = terms.sort(term);
        let number = || {
            self.texts
                .get(&term)?
                .replace(['(', ')', ' '], "")
                .parse::<BigInt>()
                .ok()
        };
        Some(match *terms.sorts.shape(sort) {
            Shape::Int => Datum::Int(number()?),
            Shape::Bool => Datum::Bool(self.texts.get(&term)?.parse().ok()?),
            Shape::Tok => {
                let number = number()?;
                let written = usize::try_from(&number)
                    .ok()
                    .and_then(|index| terms.names.items().get(index));
                Datum::Tok(
                    written.map_or_else(|| format!("other{number}"), |name| name.to_string()),
                )
            }
            Shape::Loc => {
                let number = number()?;
                let seen = self.locations.iter().position(|seen| *seen == number);
                let index = seen.unwrap_or(self.locations.len());
                self.locations.extend(seen.is_none().then_some(number));
                Datum::Loc(format!("l{}", index + 1))
            }
            Shape::Opaque(_) => {
                Datum::Opaque(self.texts.get(&term)?.rsplit('!').next()?.parse().ok()?)
            }
            Shape::List(_) => {
                let (mut items, mut rest) = (Vec::new(), term);
                while let Some(CONS) = self.case(terms, rest) {
                    let head = terms.field(CONS, 0, rest);
                    items.push(self.datum(terms, head));
                    rest = terms.field(CONS, 1, rest);
                }
                items.extend(self.case(terms, rest).is_none().then_some(Datum::Unknown));
                Datum::List(items)
            }
            _ => {
                let case = self.case(terms, term)?;
                let count = terms.sorts.cases(sort)[case].len();
                let fields: Vec<_> = (0..count)
                    .map(|index| terms.field(case, index, term))
                    .collect();
                match fields[..] {
                    [first, second] => {
                        Datum::pair(self.datum(terms, first), self.datum(terms, second))
                    }
                    [inner] => Datum::Case(
                        Tag::of(&terms.sorts, sort, case),
                        self.datum(terms, inner).into(),
                    ),
                    _ => Datum::Unit,
                }
            }
        })
    }

    fn case(&self, terms: &mut Terms<'_>, term: Term) -> Option<usize> {
        let sort = terms.sort(term);
        let (count, is_data) = (
            terms.sorts.cases(sort).len(),
            matches!(*terms.sorts.shape(sort), Shape::Data(..)),
        );
        // A `data` type with one case may hold itself, and only what was probed has an end.
        if is_data
            && count == 1
            && !matches!(terms.node(term).op, Op::Call(_) | Op::Make(_) | Op::If)
        {
            return None;
        }
        (0..count).find(|&case| {
            let test = terms.is(case, term);
            test == Term::TRUE || self.texts.get(&test).is_some_and(|text| *text == "true")
        })
    }
}

/// A history that may break a property.
pub struct Hint {
    pub here: Datum,
    pub arguments: Vec<Datum>,
    pub parameters: HashMap<GlobalId, Datum>,
    /// For each event its sender, and its message and body if it has a declared header.
    pub events: Vec<(Datum, Option<(MessageId, Datum)>)>,
}

/// The solver's guess at a history of this many events that breaks `property`.
pub fn history<'s>(
    session: &mut Session<'_, 's>,
    property: &'s Property,
    configured: &Configured<'_>,
    length: usize,
) -> Result<Option<Hint>, Stop> {
    let (instance, arguments) = Instance::general(&mut session.evaluator, property)?;
    let window = &mut Window::new(&mut session.evaluator, instance.class, Precision::Exact);
    let mut events = vec![window.event(Past::Empty)];
    for index in 1..length {
        events.push(window.event(Past::JustAfter(events[index - 1])));
    }
    let mut claims = Vec::new();
    for (first, last) in (0..length).flat_map(|last| (0..=last).map(move |first| (first, last))) {
        let steps = match property.claim {
            Claim::Invariant => first..first + usize::from(first == last),
            Claim::Progress { .. } => first..last,
            _ => first..last.min(first + 1),
        };
        for step in steps {
            let step = [events[step], events[last.min(step + 1)]];
            let occasion = instance.occasion(window, [events[first], events[last]], step)?;
            claims.extend(instance.say(window.evaluator, &occasion)?.parts);
        }
    }
    let holds = window.terms().and(claims);
    let mut facts = vec![window.terms().not(holds)];
    facts.append(&mut window.givens);
    let messages = window.messages();
    facts.extend(headers::apart(window.evaluator, configured, &messages).0);

    let (spec, mut wanted) = (window.evaluator.spec, vec![window.here]);
    let unit = window.terms().unit();
    wanted.extend(
        arguments
            .iter()
            .map(|argument| argument.term().unwrap_or(unit)),
    );
    let mut parameters = Vec::new();
    for (index, definition) in spec
        .definitions()
        .iter()
        .enumerate()
        .filter(|(_, found)| matches!(found.body, Body::Parameter))
    {
        let sort = window.evaluator.sort(definition.ty, &Scope::new(spec));
        if window.terms().sorts.is_data(sort) {
            parameters.push(GlobalId(index));
            wanted.push(
                window
                    .terms()
                    .call(Symbol::Parameter(GlobalId(index)), Vec::new(), sort),
            );
        }
    }
    let mut offered = Vec::new();
    for &event in &events {
        wanted.push(window.arrival(event).sender);
        let messages = window.alternatives(event);
        wanted.extend(messages.iter().flat_map(|&(_, when, body)| [when, body]));
        offered.push(messages);
    }

    let values = session.ask(&facts, &wanted, Method::Shallow)?.1;
    let (has_model, mut values) = (!values.is_empty(), values.into_iter());
    let mut next = || values.next().unwrap_or(Datum::Unknown);
    Ok(has_model.then(|| Hint {
        here: next(),
        arguments: arguments.iter().map(|_| next()).collect(),
        parameters: parameters
            .into_iter()
            .map(|global| (global, next()))
            .collect(),
        events: (offered.into_iter())
            .map(|messages| {
                let sender = next();
                let each: Vec<_> = messages
                    .iter()
                    .map(|&(message, ..)| (next(), (message, next())))
                    .collect();
                let arrived = each
                    .into_iter()
                    .find(|(when, _)| *when == Datum::Bool(true));
                (sender, arrived.map(|(_, message)| message))
            })
            .collect(),
    }))
}
