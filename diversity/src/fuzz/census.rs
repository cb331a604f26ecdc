//! Measures which constructs really run.
//!
//! The languages have no side effects but faults. So a probe makes one occurrence fault, and runs the
//! messages again on the tree evaluator: if some step now faults that did not, the occurrence ran in it.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use bisim_ir::Limits;
use rand::seq::IndexedRandom;

use super::grammar::{Language, Role};
use super::tree::{Path, Tree};
use super::{Case, Subject, pick};

/// How many constructs of each program are probed.
const PROBES: usize = 4;

/// What is known about one construct.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Usage {
    /// Its occurrences in the text of programs.
    pub appeared: u64,
    /// Those of them that were probed, a random sample.
    pub probed: u64,
    /// Those of the sample that ran: an expression was evaluated, or a class observed a value.
    pub ran: u64,
}

/// The usage of each construct, by its name. Those of the IR start with `ir:`.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Census(pub BTreeMap<String, Usage>);

impl Census {
    /// Every construct of both grammars, with nothing counted.
    pub fn blank() -> Self {
        let names = [Language::EventMl, Language::Ir].map(|language| {
            let forms = language.grammar().forms.iter();
            let counted = forms.filter(|form| form.weight > 0 && !form.result.is("program"));
            counted.map(move |form| (qualified(language, form.name), Usage::default()))
        });
        Self(names.into_iter().flatten().collect())
    }

    /// Counts the constructs of the random program of `case`, and probes some that `choice` decides.
    pub fn of(case: &Case, limits: Limits, choice: u64) -> Self {
        let mut census = Self::default();
        let Some(tree) = &case.program else {
            return census;
        };
        let mut places = BTreeMap::<String, Vec<Path>>::new();
        for path in tree.root.paths() {
            let node = tree.root.at(&path);
            if !node.ty.is("program") {
                let name = qualified(tree.language, node.construct());
                census.0.entry(name.clone()).or_default().appeared += 1;
                places.entry(name).or_default().push(path);
            }
        }
        let faults = |tree: &Tree| {
            let subject = Subject::of_source(&tree.source(), limits).ok()?;
            subject.faults(&case.messages)
        };
        let Some(before) = faults(tree) else {
            return census;
        };
        let random = &mut super::random(choice, 0);
        let places: Vec<_> = places.into_iter().collect();
        for (name, paths) in places.choose_multiple(random, PROBES) {
            let path = pick(random, paths);
            let node = tree.root.at(&path);
            let probe = node.wrapped(tree.language, Role::Probe, &node.ty).next();
            if let Some(after) = probe.and_then(|probe| faults(&tree.with(&path, probe))) {
                let ran = after.iter().zip(&before).any(|(&now, &then)| now && !then);
                let usage = census.0.entry(name.clone()).or_default();
                usage.probed += 1;
                usage.ran += u64::from(ran);
            }
        }
        census
    }
}

impl AddAssign for Census {
    fn add_assign(&mut self, other: Self) {
        for (name, more) in other.0 {
            let usage = self.0.entry(name).or_default();
            usage.appeared += more.appeared;
            usage.probed += more.probed;
            usage.ran += more.ran;
        }
    }
}

fn qualified(language: Language, name: &str) -> String {
    match language {
        Language::EventMl => name.to_owned(),
        Language::Ir => format!("ir:{name}"),
    }
}
