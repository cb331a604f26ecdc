//! Instantiates `facts.esh` for the operations that a query mentions.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::LazyLock;

use bisim_eventml::typed::{Definition, Expr, ExprKind};
use bisim_eventml::{NoIncludes, Source, Spec};

use super::value::Callee;
use super::{Evaluator, Form, Scope, Value};
use crate::prove::smt::{Bindings, Op, Opaque, Operation, Shape, Sort, Symbol, Template, Term};
use crate::prove::{Encoded, Unsupported};

static FACTS: LazyLock<Spec> = LazyLock::new(|| {
    let source = Source::new("facts.esh", include_str!("facts.esh"));
    Spec::check(source, &NoIncludes).unwrap_or_else(|error| panic!("{error}"))
});

/// The definitions that are facts, with their bodies.
fn facts_of(spec: &Spec) -> impl Iterator<Item = (&Definition, &Expr)> {
    let definitions = spec.definitions();
    let is_mark = |expr: &Expr| matches!(expr.kind, ExprKind::Global(global) if definitions[global.0].name == "at");
    let bodies = definitions
        .iter()
        .filter_map(|fact| Some((fact, fact.body.expr()?)));
    bodies.filter(move |(_, body)| body.descendants().any(is_mark))
}

#[derive(Default)]
pub struct Theory<'s> {
    /// Each fact, with the operation that it is about at the most general sorts.
    subjects: Vec<(&'s Expr, Rc<Operation>)>,
    instances: HashMap<Rc<Operation>, Vec<Axiom>>,
}

#[derive(Clone)]
struct Axiom {
    term: Term,
    /// For each trigger, the operations in it, outermost and leftmost first.
    triggers: Vec<Vec<Rc<Operation>>>,
}

impl<'s> Evaluator<'s> {
    /// What is known of the operations and recursive functions in `roots`. An axiom that nothing
    /// could trigger is left out.
    pub fn axioms(&mut self, roots: &[Term]) -> Encoded<Vec<Term>> {
        let (mut seen, mut present) = (HashSet::new(), HashSet::new());
        let (mut chosen, mut waiting, mut new) = (Vec::new(), Vec::new(), roots.to_vec());
        while !new.is_empty() {
            for term in self.terms.reach(&std::mem::take(&mut new), &mut seen) {
                match &self.terms.node(term).op {
                    Op::Call(Symbol::Operation(operation)) if present.insert(operation.clone()) => {
                        waiting.extend(self.instances(operation)?);
                    }
                    Op::Call(Symbol::Result(number) | Symbol::Ends(number)) => {
                        new.extend(self.definition(*number));
                    }
                    _ => {}
                }
            }
            let can_fire =
                |trigger: &Vec<_>| trigger.iter().all(|operation| present.contains(operation));
            let ready =
                waiting.extract_if(.., |axiom: &mut Axiom| axiom.triggers.iter().any(can_fire));
            new.extend(ready.map(|axiom| axiom.term));
            new.retain(|axiom| !seen.contains(axiom));
            chosen.extend(&new);
        }
        chosen.sort();
        chosen.dedup();
        Ok(chosen)
    }

    fn instances(&mut self, operation: &Rc<Operation>) -> Encoded<Vec<Axiom>> {
        if let Some(known) = self.theory.instances.get(operation) {
            return Ok(known.clone());
        }
        if self.theory.subjects.is_empty() {
            for (_, fact) in facts_of(&FACTS) {
                let general = self.axiom(fact, Bindings::new(), &[])?;
                // A trigger such as `x . l` has no operation in it.
                let subject = general.triggers[0].last().cloned();
                let subject = subject.or_else(|| self.operations(&[general.term]).pop());
                self.theory
                    .subjects
                    .extend(subject.map(|subject| (fact, subject)));
            }
        }
        let mut axioms = Vec::new();
        for (fact, subject) in self.theory.subjects.clone() {
            if let Some(types) = self.specialisation(&subject, operation) {
                axioms.push(self.axiom(fact, types, &operation.templates)?);
            }
        }
        self.theory
            .instances
            .insert(operation.clone(), axioms.clone());
        Ok(axioms)
    }

    /// What makes `general` into `special`, if anything does.
    fn specialisation(&self, general: &Operation, special: &Operation) -> Option<Bindings> {
        if general.name != special.name {
            return None;
        }
        let sorts =
            |operation: &Operation| [&operation.parameters[..], &[operation.result]].concat();
        let mut pending: Vec<(Sort, Sort)> =
            sorts(general).into_iter().zip(sorts(special)).collect();
        let mut bindings = Bindings::new();
        while let Some((general, special)) = pending.pop() {
            let shapes = [general, special].map(|sort| self.terms.sorts.shape(sort));
            match &*shapes[0] {
                Shape::Opaque(Opaque::Variable(variable)) => bindings.push((*variable, special)),
                shape if std::mem::discriminant(shape) == std::mem::discriminant(&*shapes[1]) => {
                    pending.extend(shape.parts().into_iter().zip(shapes[1].parts()));
                }
                _ => return None,
            }
        }
        Some(bindings)
    }

    /// `fact` for all its parameters, but with `templates` as those that are functions.
    fn axiom(&mut self, fact: &'s Expr, types: Bindings, templates: &[Template]) -> Encoded<Axiom> {
        let scope = Scope {
            types,
            ..Scope::new(&FACTS)
        };
        let sort = self.sort(fact.ty, &scope);
        let (mut variables, mut arguments, mut templates) =
            (Vec::new(), Vec::<Value>::new(), templates.iter());
        for parameter in self.terms.sorts.uncurried(sort).0 {
            arguments.push(if self.terms.sorts.is_data(parameter) {
                self.variable(parameter, &mut variables)?.into()
            } else if let Some(template) = templates.next() {
                let captures = template.captures.iter();
                let captured =
                    captures.map(|&hole| self.variable(self.terms.sort(hole), &mut variables));
                let callee = Callee::Template(template.clone(), captured.collect::<Encoded<_>>()?);
                self.value(Form::Function(callee, parameter, Vec::new()))
            } else {
                self.arbitrary(parameter)?
            });
        }
        let (claim, needs) = self.attempt(|this| {
            let function = this.evaluate(fact, &scope)?;
            this.call(function, &arguments)?.term()
        })?;
        let mut marked = std::mem::take(&mut self.marked).to_vec();
        marked.retain_mut(|trigger| {
            let mut seen = HashSet::new();
            trigger.retain(|&term| seen.insert(term));
            !trigger.is_empty()
        });
        let covers = |trigger: &Vec<Term>| {
            let is_inside = |name| {
                trigger
                    .iter()
                    .any(|&term| self.terms.free(term).contains(name))
            };
            variables.iter().all(is_inside)
        };
        if marked.is_empty() || !marked.iter().all(covers) {
            let place = FACTS.sources().position(fact.span);
            return Err(Unsupported(format!("the fact at {place} has no trigger")));
        }
        let claim = self.terms.implies(needs, claim);
        Ok(Axiom {
            term: self.terms.forall(&variables, claim, &marked),
            triggers: marked
                .iter()
                .map(|trigger| self.operations(trigger))
                .collect(),
        })
    }

    fn operations(&self, terms: &[Term]) -> Vec<Rc<Operation>> {
        let (mut pending, mut found): (Vec<_>, _) =
            (terms.iter().rev().copied().collect(), Vec::new());
        while let Some(term) = pending.pop() {
            let node = self.terms.node(term);
            if let Op::Call(Symbol::Operation(operation)) = &node.op {
                found.push(operation.clone());
            }
            pending.extend(node.arguments.iter().rev());
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use bisim_eventml::Config;
    use bisim_eventml::typed::Constructor;

    use super::*;
    use crate::monitor::rehearsal::truth;
    use crate::prove::datum::Datum;
    use crate::prove::refute::{Pool, Sampler};
    use crate::prove::smt::Sorts;

    /// Functions for the facts that take some, by their types with `Int` for each variable.
    const FUNCTIONS: [(&str, &[&str]); 4] = [
        (
            "Int -> Bool",
            &["(\\x. x > 1)", "(\\x. x = 2)", "(\\_. true)"],
        ),
        (
            "Int -> Int",
            &["(\\x. x - 2)", "(\\x. 1 - x)", "(\\x. x / 2)"],
        ),
        (
            "Int -> Int -> Int",
            &["(\\x. \\y. x - y)", "(\\x. \\y. 2 * y - x)"],
        ),
        (
            "Int -> Int List -> Int -> Int",
            &["(\\x. \\l. \\r. x - 2 * r + length l)"],
        ),
    ];

    /// The facts and then `extra`, each at `Int` and for each choice of functions, as `case0` and so on.
    fn cases(extra: &str) -> (Spec, Vec<String>) {
        let check =
            |text: String| Spec::check(Source::new("facts.esh", text), &NoIncludes).unwrap();
        let mut text = format!("{}{extra}", include_str!("facts.esh"));
        let (general, mut names) = (check(text.clone()), Vec::new());
        for (fact, _) in facts_of(&general) {
            let (mut ty, mut calls) = (fact.ty, vec![fact.name.clone()]);
            while let Some((Constructor::Function, &[parameter, rest])) = general.types().view(ty) {
                let written = general.types().display(parameter);
                let words = written
                    .split(' ')
                    .map(|word| if word.starts_with('\'') { "Int" } else { word });
                let written = words.collect::<Vec<_>>().join(" ");
                let Some((_, functions)) = FUNCTIONS.iter().find(|(ty, _)| *ty == written) else {
                    break;
                };
                let longer = calls
                    .iter()
                    .flat_map(|call| functions.iter().map(move |f| format!("{call} {f}")));
                (ty, calls) = (rest, longer.collect());
            }
            for call in calls {
                text += &format!("let case{} = {call} ;;\n", names.len());
                names.push(call);
            }
        }
        (check(text), names)
    }

    /// The cases that are false, or have no value, for some small arguments.
    fn broken(extra: &str) -> Vec<String> {
        let (spec, names) = cases(extra);
        let configured = spec.configure_partly(&Config::default()).unwrap();
        let (sorts, mut sampler) = (&mut Sorts::new(spec.types()), Sampler::new(Pool::default()));
        let cases = &spec.definitions()[spec.definitions().len() - names.len()..];
        let is_broken = |case: &Definition| {
            let sort = sorts.of(spec.types(), case.ty, &Bindings::new());
            (0..400).any(|round| {
                sampler.refresh(round % 2);
                let arguments = sorts.uncurried(sort).0.into_iter();
                let arguments = arguments
                    .map(|sort| sampler.datum(sorts, sort, &Datum::Unknown).unwrap().value());
                truth(
                    &configured,
                    case.body.expr().unwrap(),
                    &arguments.collect::<Vec<_>>(),
                ) != Ok(true)
            })
        };
        let verdicts = cases.iter().map(is_broken).zip(names);
        verdicts
            .filter_map(|(is_broken, name)| is_broken.then_some(name))
            .collect()
    }

    #[test]
    fn every_fact_holds_on_the_oracle_and_false_ones_do_not() {
        let wrong = "
            let wrong-order x y a b = at (precedes x y (a ++ b)) <=> (precedes x y a or precedes x y b) ;;
            let wrong-size x s = assert (set-size (at (set-add x s)) = set-size s + 1) ;;";
        assert_eq!(broken(wrong), ["wrong-order", "wrong-size"]);
    }

    #[test]
    fn every_fact_has_a_trigger_and_a_subject() {
        let spec = Spec::check(Source::new("empty.esh", ""), &NoIncludes).unwrap();
        let mut evaluator = Evaluator::new(&spec);
        let unit = evaluator.terms.unit();
        let call = evaluator.terms.operation("none", vec![unit], Sort::BOOL);
        assert!(
            evaluator
                .axioms(&[call])
                .is_ok_and(|axioms| axioms.is_empty())
        );
        assert_eq!(evaluator.theory.subjects.len(), facts_of(&FACTS).count());
    }
}
