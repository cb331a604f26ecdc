//! Copies the functions of `library.ir` into a program, as it needs them.

use std::collections::{BTreeSet, HashMap};
use std::sync::LazyLock;

use crate::{Binding, Expr, Label, Names, Prim, Program, Shape, Var};

static SOURCE: LazyLock<Program> = LazyLock::new(|| {
    include_str!("library.ir")
        .parse()
        .expect("the library is a verified program")
});

/// The record shapes that are in use, so that new ones can be told from them.
pub(super) struct Shapes {
    used: BTreeSet<Shape>,
    /// Where the search for a free tag goes on.
    tag: u16,
}

impl Shapes {
    pub fn of(program: &Program) -> Self {
        let mut used = BTreeSet::new();
        let mut pending = vec![&program.main];
        for global in &program.globals {
            global.for_each_child(|child| pending.push(child));
        }
        while let Some(expr) = pending.pop() {
            if let Expr::Prim(
                Prim::Record(shape) | Prim::Field(shape, _) | Prim::IsRecord(shape),
                _,
            ) = expr
            {
                used.insert(*shape);
            }
            expr.for_each_child(|child| pending.push(child));
        }
        Self { used, tag: 0 }
    }

    /// An unused shape for the records that stand for classes.
    pub fn for_classes(&mut self) -> Shape {
        self.fresh(4)
    }

    /// An unused shape of at least that many fields. It has more only if every tag is taken.
    pub fn fresh(&mut self, fields: u16) -> Shape {
        let tags = (self.tag..=u16::MAX).chain(0..self.tag);
        let shape = (fields..)
            .flat_map(|fields| tags.clone().map(move |tag| Shape { tag, fields }))
            .find(|&shape| self.used.insert(shape))
            .expect("no program has billions of shapes");
        self.tag = shape.tag.wrapping_add(1);
        shape
    }
}

/// The part of the library that one program uses.
pub(super) struct Library {
    class: Shape,
    vars: HashMap<Var, Var>,
    labels: HashMap<Label, Label>,
    /// The copies so far. They are closed functions, so they can precede any other global.
    pub globals: Vec<Binding>,
}

impl Library {
    /// `class` is the shape of the records that stand for classes.
    pub fn new(class: Shape) -> Self {
        Self {
            class,
            vars: HashMap::new(),
            labels: HashMap::new(),
            globals: Vec::new(),
        }
    }

    /// The global of that name, which is copied, after all that it uses, on the first request.
    pub fn get(&mut self, name: &str, names: &mut Names) -> Var {
        let found = SOURCE.globals.iter().find_map(|global| match global {
            Binding::Value(var, _) if **SOURCE.names.of_var(*var) == *name => Some(*var),
            _ => None,
        });
        self.reference(found.expect("the library has the function"), names)
    }

    fn reference(&mut self, var: Var, names: &mut Names) -> Var {
        if let Some(&copy) = self.vars.get(&var) {
            return copy;
        }
        let definition = SOURCE.globals.iter().find_map(|global| match global {
            Binding::Value(bound, expr) if *bound == var => Some(expr),
            _ => None,
        });
        let mut expr = definition.expect("a free variable is a global").clone();
        self.rename(&mut expr, names);
        let mut copy = var;
        self.bind(&mut copy, names);
        self.globals.push(Binding::Value(copy, expr));
        copy
    }

    fn bind(&mut self, var: &mut Var, names: &mut Names) {
        let copy = names.var(SOURCE.names.of_var(*var).clone());
        self.vars.insert(*var, copy);
        *var = copy;
    }

    fn bind_all(&mut self, vars: &mut [Var], names: &mut Names) {
        vars.iter_mut().for_each(|var| self.bind(var, names));
    }

    fn rename(&mut self, expr: &mut Expr, names: &mut Names) {
        match expr {
            Expr::Var(var) => *var = self.reference(*var, names),
            Expr::Let(bindings, _) => {
                for binding in bindings {
                    match binding {
                        Binding::Value(var, _) => self.bind(var, names),
                        Binding::Rec(functions) => {
                            for (var, lambda) in functions {
                                self.bind(var, names);
                                self.bind_all(&mut lambda.params, names);
                            }
                        }
                    }
                }
            }
            Expr::Lambda(lambda) => self.bind_all(&mut lambda.params, names),
            Expr::Case(_, left, right) => {
                self.bind(&mut left.var, names);
                self.bind(&mut right.var, names);
            }
            Expr::Join(join) => {
                let copy = names.label(SOURCE.names.of_label(join.label).clone());
                self.labels.insert(join.label, copy);
                join.label = copy;
                self.bind_all(&mut join.params, names);
            }
            Expr::Jump(label, _) => *label = self.labels[label],
            Expr::Prim(Prim::Field(shape, _) | Prim::IsRecord(shape), _) => *shape = self.class,
            Expr::Prim(Prim::Record(shape), fields) => {
                *shape = self.class;
                fields.resize(shape.fields.into(), Expr::unit());
            }
            _ => {}
        }
        expr.for_each_child_mut(|child| self.rename(child, names));
    }
}
