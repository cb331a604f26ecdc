//! Makes a failing case small. Every step keeps the program well typed and its variables bound.

use std::num::NonZero;

use bisim_trace::Schema;

use super::grammar::{Language, Role};
use super::traffic::body_type;
use super::tree::{Node, Term, Tree, base_classes};
use super::values::{Values, gaps, without};
use super::{Case, Stress};

struct Shrinker<'s> {
    case: Case,
    attempts_left: usize,
    changes: usize,
    fails: &'s mut dyn FnMut(&Case) -> bool,
}

/// A small case that still `fails`, found with at most `attempts` calls. `schema` has the types of its messages.
pub fn shrink(
    case: Case,
    schema: &Schema,
    attempts: usize,
    fails: &mut dyn FnMut(&Case) -> bool,
) -> Case {
    let mut shrinker = Shrinker {
        case,
        attempts_left: attempts,
        changes: 0,
        fails,
    };
    loop {
        let before = shrinker.changes;
        shrinker.stress();
        shrinker.drop_messages();
        shrinker.program();
        shrinker.drop_messages();
        shrinker.bodies(schema);
        if shrinker.changes == before {
            return shrinker.case;
        }
    }
}

impl Shrinker<'_> {
    /// Keeps the change if the case still fails.
    fn attempt(&mut self, change: impl FnOnce(&mut Case)) -> bool {
        if self.attempts_left == 0 {
            return false;
        }
        self.attempts_left -= 1;
        let mut changed = self.case.clone();
        change(&mut changed);
        let fails = (self.fails)(&changed);
        if fails {
            self.case = changed;
            self.changes += 1;
        }
        fails
    }

    fn stress(&mut self) {
        let Stress {
            collect_eagerly,
            move_every,
        } = self.case.stress;
        if collect_eagerly {
            self.attempt(|case| case.stress.collect_eagerly = false);
        }
        if let Some(interval) = move_every
            && !self.attempt(|case| case.stress.move_every = None)
            && interval.get() > 1
        {
            self.attempt(|case| case.stress.move_every = NonZero::new(1));
        }
        for index in 0..self.case.variants.len() {
            if self.case.variants[index].seed != 0 {
                self.attempt(|case| case.variants[index].seed = 0);
            }
        }
    }

    fn drop_messages(&mut self) {
        let messages = self.case.messages.clone();
        let mut kept: Vec<_> = (0..messages.len()).collect();
        for gap in gaps(messages.len()) {
            let position = |index| kept.partition_point(|&other| other < index);
            let fewer = without(&kept, position(gap.start)..position(gap.end));
            let chosen = || fewer.iter().map(|&index| messages[index].clone()).collect();
            if (1..kept.len()).contains(&fewer.len())
                && self.attempt(|case| case.messages = chosen())
            {
                kept = fewer;
            }
        }
    }

    fn bodies(&mut self, schema: &Schema) {
        let values = Values::of_table(schema.table());
        for index in 0..self.case.messages.len() {
            let ty = body_type(schema, &self.case.messages[index].header);
            while values
                .smaller(ty, &self.case.messages[index].body)
                .into_iter()
                .any(|body| self.attempt(|case| case.messages[index].body = body))
            {}
        }
    }

    fn program(&mut self) {
        let mut position = 0;
        while let Some(tree) = self.case.program.clone()
            && let Some(path) = tree.root.paths().get(position)
        {
            let shrank = replacements(&tree, path)
                .into_iter()
                .any(|node| self.attempt(|case| case.program = Some(tree.with(path, node))));
            position += usize::from(!shrank);
        }
    }
}

/// Cheaper nodes that may stand at `path`, the cheapest first.
fn replacements(tree: &Tree, path: &[usize]) -> Vec<Node> {
    let (language, node) = (tree.language, tree.root.at(path));
    let mut scope = base_classes(&tree.inputs);
    for (depth, &child) in path.iter().enumerate() {
        scope.extend(tree.root.at(&path[..depth]).binders(child));
    }
    let mut found = vec![Node::least(language, &node.ty)];
    let variables = scope.iter().rev().filter(|variable| variable.ty == node.ty);
    found.extend(variables.take(3).cloned());
    if let (Term::Literal(value), Some(ty)) = (&node.term, node.ty.plain()) {
        let smaller = Values::default().smaller(&ty, value).into_iter();
        found.extend(smaller.map(|value| Node::leaf(node.ty.clone(), Term::Literal(value))));
    }
    for below in node.paths().iter().skip(1) {
        let is_alike = |depth| node.at(&below[..depth]).ty == node.ty;
        // What lies under a node of the same type gets its turn once that node has moved up.
        if (1..below.len()).any(is_alike) {
            continue;
        }
        let mut part = node.at(below).clone();
        let owners = (0..below.len()).filter_map(|depth| match node.at(&below[..depth]).term {
            Term::Form { id, .. } => Some(id),
            _ => None,
        });
        unbind(language, &mut part, &owners.collect::<Vec<_>>());
        if part.ty == node.ty {
            found.push(part);
        } else if below.len() <= 3 && !part.children.is_empty() {
            found.extend(part.wrapped(language, Role::Adapter, &node.ty));
        }
    }
    let cost = node.cost();
    found.retain(|other| other.cost() < cost);
    found.sort_by_cached_key(Node::cost);
    found
}

/// Puts the least terms in place of the variables that these forms bind.
fn unbind(language: Language, node: &mut Node, owners: &[u32]) {
    if matches!(node.term, Term::Variable { owner, .. } if owners.contains(&owner)) {
        *node = Node::least(language, &node.ty);
    }
    for child in &mut node.children {
        unbind(language, child, owners);
    }
}
