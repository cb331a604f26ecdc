//! Grows a random program from its type.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::grammar::{Form, Hole, Language, Role};
use super::tree::{Node, Term, Tree, base_classes};
use super::types::{Substitution, Ty, is_for_data};
use super::values::Values;
use super::{Random, pick};

struct Generator<'g> {
    random: &'g mut Random,
    values: &'g Values,
    language: Language,
    /// This program's weight for each form. Leaving many out lets the others meet more often.
    weights: Vec<u32>,
    /// The few data types of this program, so that what one part makes another can use.
    pool: Vec<Ty>,
    /// How often a value that need not be data is not.
    opacity: f64,
    scope: Vec<Node>,
    forms_made: u32,
}

pub(super) fn program(random: &mut Random, language: Language, values: &Values) -> Tree {
    let mut pool = vec![Ty::atom("int"); 2];
    for depth in [0, 1, 1, 2] {
        let ty = data_type(random, language, &pool, depth);
        pool.push(ty);
    }
    // Protocols tell their instances apart by a key at the front of each message.
    let keyed = |body| Ty::new("pair", [Ty::atom("int"), body]);
    let inputs = vec![
        keyed(pick(random, &pool)),
        keyed(pick(random, &pool)),
        pick(random, &pool[2..]),
        Ty::atom("int"),
    ];
    let forms = language.grammar().forms.iter();
    let weights = forms.map(|form| form.weight * pick(random, &[0, 0, 1, 1, 1, 4]));
    let mut generator = Generator {
        weights: weights.collect(),
        opacity: pick(random, &[0.0, 0.1, 0.3]),
        scope: base_classes(&inputs),
        forms_made: 0,
        random,
        values,
        language,
        pool,
    };
    let size = pick(generator.random, &[15, 30, 60, 100]);
    Tree {
        language,
        inputs,
        root: generator.node(&Ty::atom("program"), size),
    }
}

/// A type of plain data. Its parts are often in the pool, which is how containers come to nest.
fn data_type(random: &mut Random, language: Language, pool: &[Ty], depth: u32) -> Ty {
    if depth == 0 {
        let dynamic = if language == Language::Ir {
            "any"
        } else {
            "tok"
        };
        let atoms = ["int", "int", "tok", "loc", "bool", "unit", dynamic];
        return Ty::atom(pick(random, &atoms));
    }
    let head = pick(
        random,
        &["pair", "sum", "list", "list", "bag", "set", "map"],
    );
    let arity = 1 + usize::from(matches!(head, "pair" | "sum" | "map"));
    let part = |_| match random.random_bool(0.6) {
        true => pick(random, pool),
        false => data_type(random, language, pool, depth - 1),
    };
    Ty::new(head, (0..arity).map(part))
}

impl Generator<'_> {
    /// A term with about `size` forms above its leaves.
    fn node(&mut self, ty: &Ty, size: usize) -> Node {
        let grown = (size > 0).then(|| self.any_form(ty, size)).flatten();
        grown.unwrap_or_else(|| self.leaf(ty))
    }

    fn leaf(&mut self, ty: &Ty) -> Node {
        if (ty.is("class") || self.random.random_bool(0.8))
            && let Some(variable) = self.variable(ty, &mut Substitution::new())
        {
            return variable;
        }
        let plain = ty.plain();
        if (plain.is_none() || self.random.random_bool(0.6))
            && let Some(node) = self.any_form(ty, 0)
        {
            return node;
        }
        match plain.and_then(|plain| self.values.random(self.random, &plain, 3)) {
            Some(value) => Node::leaf(ty.clone(), Term::Literal(value)),
            None => Node::least(self.language, ty),
        }
    }

    /// A variable whose type fits `pattern`, most often a recent one.
    fn variable(&mut self, pattern: &Ty, known: &mut Substitution) -> Option<Node> {
        let fits = |variable: &&Node| pattern.matches(&variable.ty, &mut known.clone());
        let fitting: Vec<_> = self.scope.iter().filter(fits).collect();
        let last = fitting.len().checked_sub(1)?;
        let [first, second] = [(); 2].map(|()| self.random.random_range(0..=last));
        let variable = fitting[first.max(second)];
        pattern.matches(&variable.ty, known);
        Some(variable.clone())
    }

    fn any_form(&mut self, ty: &Ty, size: usize) -> Option<Node> {
        let forms = self.language.grammar().forms.iter().zip(&self.weights);
        let weighed = forms.map(|(form, &weight)| match (form.is(Role::Leaf), size) {
            (true, _) => (form, weight.max(form.weight)),
            (false, 0) => (form, 0),
            (false, _) => (form, weight),
        });
        // A form that cannot take what is left of the size would end the program too soon.
        let roomy = |form: &Form| size < 3 || form.holes.iter().any(|hole| !hole.takes_variable);
        let fitting: Vec<_> = weighed
            .filter(|&(form, weight)| weight > 0 && roomy(form))
            .filter_map(|(form, weight)| Some((form, weight, form.giving(ty)?)))
            .collect();
        (0..8).find_map(|_| {
            let (form, _, types) = fitting.choose_weighted(self.random, |form| form.1).ok()?;
            self.fill(form, types.clone(), ty, size.saturating_sub(1))
        })
    }

    /// Fails if a hole needs a variable and none fits.
    fn fill(
        &mut self,
        form: &'static Form,
        mut types: Substitution,
        ty: &Ty,
        size: usize,
    ) -> Option<Node> {
        let mut variables = Vec::new();
        for hole in &form.holes {
            variables.push(match hole.takes_variable {
                true => Some(self.variable(&hole.ty, &mut types)?),
                false => None,
            });
        }
        let sizes = self.share(size, &form.holes, &types);
        // The last hole is most often the operand, whose type should be one that is at hand.
        for (hole, &size) in form.holes.iter().zip(&sizes).rev() {
            if self.random.random_bool(if size < 2 { 0.7 } else { 0.25 }) {
                self.variable(&hole.ty, &mut types);
            }
            self.complete(&hole.ty, &mut types);
        }
        for (_, binder) in form.holes.iter().flat_map(|hole| &hole.binders) {
            self.complete(binder, &mut types);
        }
        let wanted: Vec<_> = form.holes.iter().map(|h| h.ty.substitute(&types)).collect();
        self.forms_made += 1;
        let id = self.forms_made;
        let mut node = Node::leaf(ty.clone(), Term::Form { form, id, types });
        for (index, variable) in variables.into_iter().enumerate() {
            let outside = self.scope.len();
            self.scope.extend(node.binders(index));
            let child = variable.unwrap_or_else(|| self.node(&wanted[index], sizes[index]));
            node.children.push(child);
            self.scope.truncate(outside);
        }
        Some(node)
    }

    /// Splits `size` among holes, with more for those that hold a program's structure.
    fn share(&mut self, size: usize, holes: &[Hole], types: &Substitution) -> Vec<usize> {
        let claim = |hole: &Hole| match hole.ty.substitute(types).head {
            _ if hole.takes_variable => 0,
            "program" => self.random.random_range(20..40),
            "class" => self.random.random_range(2..20),
            "loc" | "unit" => 1,
            _ => self.random.random_range(1..10),
        };
        let claims: Vec<usize> = holes.iter().map(claim).collect();
        let total = claims.iter().sum::<usize>().max(1);
        let share = |claim| (size * claim + total / 2) / total;
        claims.into_iter().map(share).collect()
    }

    /// Chooses a type for each variable of `pattern` that has none.
    fn complete(&mut self, pattern: &Ty, types: &mut Substitution) {
        while let Some(variable) = pattern.unknown(types) {
            let ty = if !is_for_data(variable) && self.random.random_bool(self.opacity) {
                let shape = pick(self.random, &self.language.grammar().opaque);
                let mut parts = Substitution::new();
                self.complete(&shape, &mut parts);
                shape.substitute(&parts)
            } else if self.random.random_bool(0.15) {
                data_type(self.random, self.language, &self.pool, 1)
            } else {
                pick(self.random, &self.pool)
            };
            types.push((variable, ty));
        }
    }
}
