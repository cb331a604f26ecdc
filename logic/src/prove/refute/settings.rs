//! Configurations to look for a refutation in: the given one, and others like it.

use std::collections::{BTreeSet, HashMap};

use bisim_eventml::typed::{Body, GlobalId, Header};
use bisim_eventml::{Config, Source, Spec};
use rand::Rng;

use super::samples::Sampler;
use crate::prove::datum::Datum;
use crate::prove::smt::{Bindings, Shape, Sort, Sorts};

pub struct Setting {
    pub config: Config,
    /// Whether it says the same as the one that was given.
    pub is_given: bool,
}

/// Which parameters get new values, besides those that have none.
pub enum Change<'a> {
    None,
    /// Some of these.
    Random(&'a BTreeSet<GlobalId>),
    /// Those of these that have a guide.
    Guided(&'a BTreeSet<GlobalId>, &'a HashMap<GlobalId, Datum>),
}

/// The text of a parameter's value.
pub fn written<'c>(config: &'c Config, name: &str) -> Option<&'c str> {
    let at = config.parameter(name)?.value.at;
    config.source().text.get(at.start..at.end)
}

impl Setting {
    pub fn new(
        spec: &Spec,
        given: &Config,
        change: &Change<'_>,
        sampler: &mut Sampler,
    ) -> Option<Self> {
        let mut text = locations(given, sampler);
        let mut is_given = !given.source().text.is_empty();
        text += "\n%parameters\n";
        for parameter in spec
            .parameters()
            .iter()
            .filter(|parameter| parameter.ty == "Type")
        {
            is_given &= given.parameter(parameter.name).is_some();
            text += &format!(
                "  {} : {}\n",
                parameter.name,
                written(given, parameter.name).unwrap_or("TYPE(Tok)")
            );
        }
        let typed = spec.configure_partly(&parse(text.clone())?).ok()?;
        let (types, mut sorts) = (typed.types(), Sorts::new(typed.types()));
        let definitions = (0..).map(GlobalId).zip(spec.definitions());
        for (global, definition) in
            definitions.filter(|(_, found)| matches!(found.body, Body::Parameter))
        {
            let (name, old) = (&definition.name, written(given, &definition.name));
            let is_header = spec
                .messages()
                .iter()
                .any(|message| message.header == Header::Parameter(global));
            let guide = match change {
                _ if is_header => None,
                Change::Random(which) if which.contains(&global) => {
                    sampler.random.random_bool(0.7).then_some(&Datum::Unknown)
                }
                Change::Guided(which, guides) if which.contains(&global) => guides
                    .get(&global)
                    .filter(|guide| **guide != Datum::Unknown),
                _ => None,
            };
            let sort = sorts.of(types, definition.ty, &Bindings::new());
            let new = match (old, guide) {
                (Some(old), None) => Some(old.to_owned()),
                (None, _) if is_header => Some(format!("``{name}``")),
                _ => value(sampler, &mut sorts, sort, guide.unwrap_or(&Datum::Unknown)),
            };
            is_given &= new.as_deref() == old;
            text.extend(new.map(|new| format!("  {name} : {new}\n")));
        }
        Some(Self {
            config: parse(text)?,
            is_given,
        })
    }
}

fn parse(text: String) -> Option<Config> {
    Config::parse(Source::new("", text)).ok()
}

fn locations(given: &Config, sampler: &Sampler) -> String {
    let mut text = "%locations replicas\n".to_owned();
    if given.locations().is_empty() {
        let each = sampler.mentioned.locations.iter().zip(7001..);
        text.extend(each.map(|(name, port)| format!("  {name} : 127.0.0.1 {port}\n")));
    }
    for is_external in [false, true] {
        let mut group = given
            .locations()
            .iter()
            .filter(|location| location.external == is_external)
            .peekable();
        if is_external && group.peek().is_some() {
            text += "\n%locations external clients\n";
        }
        text.extend(group.map(|location| {
            format!(
                "  {} : {} {}\n",
                location.name, location.host, location.port
            )
        }));
    }
    text
}

/// A value of `sort`, if a configuration can write one.
fn value(
    sampler: &mut Sampler,
    sorts: &mut Sorts<'_>,
    sort: Sort,
    guide: &Datum,
) -> Option<String> {
    let any = &Datum::Unknown;
    match *sorts.shape(sort) {
        Shape::Erased(compared) => Some(format!("DEQ({})", type_text(sorts, compared)?)),
        Shape::Function(parameter, result) => {
            let special = sampler.datum(sorts, parameter, any)?.in_config();
            let usual = value(sampler, sorts, result, any)?;
            Some(match sorts.is_data(result) {
                true => format!(
                    "\\x. if x = ({special}) then {} else {usual}",
                    value(sampler, sorts, result, any)?
                ),
                false => format!("\\x. {usual}"),
            })
        }
        _ => Some(sampler.datum(sorts, sort, guide)?.in_config()),
    }
}

fn type_text(sorts: &Sorts<'_>, sort: Sort) -> Option<String> {
    let shape = sorts.shape(sort);
    let parts = shape.parts().into_iter().map(|part| type_text(sorts, part));
    let parts = parts.collect::<Option<Vec<_>>>()?;
    let applied = |name: &str| format!("({}) {name}", parts.join(", "));
    Some(match *shape {
        Shape::Int => "Int".into(),
        Shape::Bool => "Bool".into(),
        Shape::Unit => "Unit".into(),
        Shape::Tok => "Tok".into(),
        Shape::Loc => "Loc".into(),
        Shape::List(_) => applied("List"),
        Shape::Bag(_) => applied("Bag"),
        Shape::Set(_) => applied("Set"),
        Shape::Map(..) => applied("Map"),
        Shape::Pair(..) => format!("({})", parts.join(" * ")),
        Shape::Sum(..) => format!("({})", parts.join(" + ")),
        _ => return None,
    })
}
