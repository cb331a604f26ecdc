//! Makes random programs as text, guided by types. Every loop and recursion in them ends.

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, PartialEq)]
pub enum Flavour {
    /// It keeps the promise of `(typed)`.
    Typed,
    /// Now and then an operand has the wrong kind.
    Untyped,
    /// Typed, with children whose guards mostly compare messages with the value that spawned them.
    Guarded,
}

#[derive(Clone, PartialEq)]
enum Type {
    Int,
    Bool,
    Loc,
    Pair(Box<Type>, Box<Type>),
    Sum(Box<Type>, Box<Type>),
    List(Box<Type>),
    Bag(Box<Type>),
    Function(Vec<Type>, Box<Type>),
    Class(Box<Type>),
}

use Type::{Bag, Bool, Class, Function, Int, List, Loc, Pair, Sum};

fn boxed(ty: &Type) -> Box<Type> {
    Box::new(ty.clone())
}

fn pair(first: &Type, second: &Type) -> Type {
    Pair(boxed(first), boxed(second))
}

pub fn program(random: &mut ChaCha8Rng, flavour: Flavour) -> String {
    let mut generator = Generator {
        random,
        flavour,
        scope: Vec::new(),
        names: 0,
    };
    let mut text = String::from(if flavour == Flavour::Untyped {
        ""
    } else {
        "(typed)\n"
    });
    text += r#"(headers (input "a" int) (input "b" (pair int int)) (input "c" (pair (pair int int) int)))"#;
    for _ in 0..generator.below(5) {
        let ty = generator.any_type();
        let value = generator.expr(&ty, 3);
        text += &format!("\n(let {} {value})", generator.declare(ty));
    }
    let class = if flavour == Flavour::Guarded {
        format!(
            r#"(bind (base "b") (fn (key) {}))"#,
            generator.guarded("(fst key)", 3)
        )
    } else {
        let ty = generator.data_type(1);
        generator.class(&ty, 4)
    };
    text + &format!(
        "\n(main (compose (fn (l x) (bag-add '(bag) (pair 0 (pair l (pair \"out\" x))))) {class}))"
    )
}

struct Generator<'r> {
    random: &'r mut ChaCha8Rng,
    flavour: Flavour,
    scope: Vec<(String, Type)>,
    names: usize,
}

impl Generator<'_> {
    fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    fn pick<'t>(&mut self, choices: &[&'t str]) -> &'t str {
        choices.choose(self.random).unwrap()
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn declare(&mut self, ty: Type) -> String {
        let name = self.name();
        self.scope.push((name.clone(), ty));
        name
    }

    /// New variables of those types, and what `make` gives while they are in scope.
    fn with<const N: usize>(
        &mut self,
        types: [&Type; N],
        make: impl FnOnce(&mut Self) -> String,
    ) -> ([String; N], String) {
        let names = types.map(|ty| self.declare(ty.clone()));
        let text = make(self);
        self.scope.truncate(self.scope.len() - N);
        (names, text)
    }

    fn data_type(&mut self, depth: usize) -> Type {
        let kind = self.below(if depth == 0 { 4 } else { 9 });
        let mut part = || Box::new(self.data_type(depth - 1));
        match kind {
            0..3 => Int,
            3 => Bool,
            4 | 5 => Pair(part(), part()),
            6 => Sum(part(), part()),
            7 => List(part()),
            _ => Bag(part()),
        }
    }

    fn any_type(&mut self) -> Type {
        let data = self.data_type(1);
        match self.below(12) {
            0..3 => Function(
                (0..self.below(3)).map(|_| self.any_type()).collect(),
                Box::new(data),
            ),
            3 => Function(vec![data], Box::new(self.any_type())),
            4 => Class(Box::new(data)),
            5 => pair(&data, &self.any_type()),
            _ => data,
        }
    }

    /// A variable in scope, or a part or a call of one.
    fn reference(&mut self, ty: &Type, depth: usize) -> Option<String> {
        for _ in 0..8 {
            let recent = self.below(self.scope.len() + 1);
            let (mut text, mut found) = self.scope[recent..].choose(self.random)?.clone();
            loop {
                (text, found) = match found {
                    _ if found == *ty => return Some(text),
                    Pair(first, _) if self.random.random() => (format!("(fst {text})"), *first),
                    Pair(_, second) => (format!("(snd {text})"), *second),
                    Function(params, result)
                        if depth > 0 && (*result == *ty || matches!(*result, Function(..))) =>
                    {
                        (
                            format!("(call {text} {})", self.exprs(&params, depth - 1)),
                            *result,
                        )
                    }
                    _ => break,
                };
            }
        }
        None
    }

    fn exprs(&mut self, types: &[Type], depth: usize) -> String {
        types.iter().map(|ty| self.expr(ty, depth) + " ").collect()
    }

    fn expr(&mut self, ty: &Type, depth: usize) -> String {
        if self.flavour == Flavour::Untyped && self.below(35) == 0 {
            let wrong = self.any_type();
            return self.expr(&wrong, depth.min(1));
        }
        if (depth == 0 || self.below(3) == 0)
            && let Some(text) = self.reference(ty, depth)
        {
            return text;
        }
        if depth > 0 && self.below(5) < 2 {
            self.control(ty, depth - 1)
        } else {
            self.construct(ty, depth)
        }
    }

    fn control(&mut self, ty: &Type, depth: usize) -> String {
        let (other, item) = (self.any_type(), self.data_type(1));
        let list = List(boxed(&item));
        let result = |this: &mut Self| this.expr(ty, depth);
        match self.below(15) {
            0..4 => format!(
                "(if {} {} {})",
                self.expr(&Bool, depth),
                result(self),
                result(self)
            ),
            4..7 => {
                let (value, ([x], body)) = (self.expr(&other, depth), self.with([&other], result));
                format!("(let (({x} {value})) {body})")
            }
            7 => {
                let subject = self.expr(&Sum(boxed(&other), boxed(&item)), depth);
                let (([x], left), ([y], right)) =
                    (self.with([&other], result), self.with([&item], result));
                format!("(case {subject} ({x} {left}) ({y} {right}))")
            }
            8 => {
                let function = self.expr(&Function(vec![other.clone()], boxed(ty)), depth);
                format!("(call {function} {})", self.expr(&other, depth))
            }
            9 => format!("(fst {})", self.expr(&pair(ty, &other), depth)),
            10 => format!(
                "(field 0 2 1 (record 0 {} {}))",
                self.expr(&other, depth),
                result(self)
            ),
            11 if self.below(3) > 0 => format!(
                r#"(if {} (fault "chosen") {})"#,
                self.expr(&Bool, depth),
                result(self)
            ),
            11 | 12 => {
                let (k, rest, items, initial) = (
                    self.name(),
                    self.name(),
                    self.expr(&list, depth),
                    result(self),
                );
                let ([x, acc], round) = self.with([&item, ty], |this| {
                    let again = format!("(jump {k} (snd {rest}) {})", result(this));
                    if this.random.random() {
                        again
                    } else {
                        format!("(if {} {again} {})", this.expr(&Bool, depth), result(this))
                    }
                });
                format!(
                    "(join ({k} {rest} {acc}) (jump {k} {items} {initial})
                       (if (is-pair {rest}) (let (({x} (fst {rest}))) {round}) {acc}))"
                )
            }
            13 => {
                let f = self.expr(&Function(vec![item, ty.clone()], boxed(ty)), depth);
                let (items, initial) = (self.expr(&list, depth), result(self));
                let round = self.pick(&[
                    "(call f (fst xs) (call fold f z (snd xs)))",
                    "(call fold f (call f (fst xs) z) (snd xs))",
                    "(call (fn () (call fold f (call f (fst xs) z) (snd xs))))",
                ]);
                format!(
                    "(let ((rec (fold (f z xs) (if (is-unit xs) z {round})))) (call fold {f} {initial} {items}))"
                )
            }
            _ => {
                let (([x], even), ([y], odd)) = (self.with([ty], result), self.with([ty], result));
                let (rounds, initial, [n, m, f, g]) = (
                    self.expr(&Int, depth),
                    result(self),
                    [(); 4].map(|()| self.name()),
                );
                format!(
                    "(let ((rec ({f} ({n} {x}) (if (le {n} 0) {x} (call {g} (sub {n} 1) {even})))
                                ({g} ({m} {y}) (call {f} {m} {odd}))))
                       (call {f} (mod {rounds} 3) {initial}))"
                )
            }
        }
    }

    fn construct(&mut self, ty: &Type, depth: usize) -> String {
        let data = self.data_type(1);
        let inner = depth.saturating_sub(1);
        let choice = if depth == 0 { 0 } else { self.below(8) };
        let mut form = |name: &str, operands: &[&Type]| {
            let operands: Vec<Type> = operands.iter().copied().cloned().collect();
            format!("({name} {})", self.exprs(&operands, inner))
        };
        match (ty, choice) {
            (Int, 0..3) => self.below(4).to_string(),
            (Int, 3 | 4) => form("add", &[&Int, &Int]),
            (Int, 5) => form("sub", &[&Int, &Int]),
            (Int, 6) => format!("(mod {} 5)", form("mul", &[&Int, &Int])),
            (Int, _) if data == Bool => form("div", &[&Int, &Int]),
            (Int, _) => form("bag-size", &[&Bag(boxed(&data))]),
            (Bool, 0) => self.pick(&["true", "false"]).to_owned(),
            (Bool, 1 | 2) => form("lt", &[&Int, &Int]),
            (Bool, 3) => form("not", &[&Bool]),
            (Bool, 4..7) => form("eq", &[&data, &data]),
            (Bool, _) => {
                let (test, any) = (
                    self.pick(&["is-data", "is-pair", "is-int", "is-inl", "is-unit"]),
                    self.any_type(),
                );
                format!("({test} {})", self.expr(&any, inner))
            }
            (Loc, _) => self
                .pick(&[r#"@"here""#, r#"@"here""#, r#"@"there""#])
                .to_owned(),
            (Pair(first, second), _) => form("pair", &[first, second]),
            (Sum(left, _), 0 | 2 | 4 | 6) => form("inl", &[left]),
            (Sum(_, right), _) => form("inr", &[right]),
            (List(_), 0) => "unit".to_owned(),
            (List(item), 1 | 2) => form("bag-list", &[&Bag(item.clone())]),
            (List(item), _) => form("pair", &[item, ty]),
            (Bag(_), 0) => "'(bag)".to_owned(),
            (Bag(item), 1..5) => format!("(bag-add '(bag) {})", self.expr(item, inner)),
            (Bag(item), 5) => form("bag-add", &[ty, item]),
            (Bag(_), 6) => form("bag-append", &[ty, ty]),
            (Bag(item), _) => form("bag-of-list", &[&List(item.clone())]),
            (Function(params, result), _) => {
                let names: Vec<String> = params
                    .iter()
                    .map(|param| self.declare(param.clone()))
                    .collect();
                let body = self.expr(result, depth);
                self.scope.truncate(self.scope.len() - params.len());
                format!("(fn ({}) {body})", names.join(" "))
            }
            (Class(output), _) => self.class(output, inner),
        }
    }

    fn function(&mut self, params: &[&Type], result: Type, depth: usize) -> String {
        self.expr(
            &Function(params.iter().copied().cloned().collect(), Box::new(result)),
            depth,
        )
    }

    /// A class of any type, and that type.
    fn input(&mut self, depth: usize) -> (Type, String) {
        let (ty, text) = match self.below(if depth == 0 { 4 } else { 9 }) {
            0 => (Int, r#"(base "a")"#),
            1 => (pair(&Int, &Int), r#"(base "b")"#),
            2 => (pair(&pair(&Int, &Int), &Int), r#"(base "c")"#),
            3 => (pair(&Loc, &Int), r#"(from "a")"#),
            4 | 5 => {
                let state = self.any_type();
                return (state.clone(), self.automaton(&state, depth));
            }
            6 if let Some((name, Class(ty))) =
                self.scope.iter().rfind(|(_, ty)| matches!(ty, Class(_))) =>
            {
                return ((**ty).clone(), name.clone());
            }
            _ => {
                let ty = self.data_type(1);
                return (ty.clone(), self.expr(&Class(Box::new(ty)), depth));
            }
        };
        (ty, text.to_owned())
    }

    fn automaton(&mut self, state: &Type, depth: usize) -> String {
        let mut text = format!(
            "({} {}",
            self.pick(&["state", "memory"]),
            self.function(&[&Loc], state.clone(), 1)
        );
        for _ in 0..=self.below(2) {
            let (ty, input) = self.input(depth.saturating_sub(1));
            text += &format!(
                " {} {input}",
                self.function(&[&Loc, &ty, state], state.clone(), 2)
            );
        }
        text + ")"
    }

    fn class(&mut self, output: &Type, depth: usize) -> String {
        let (class, bag) = (Class(boxed(output)), Bag(boxed(output)));
        let same = |this: &mut Self| this.expr(&class, depth);
        match (if depth == 0 { 0 } else { self.below(22) }, output) {
            (3..6, _) => format!(
                "({} {} {})",
                self.pick(&["par", "par", "or-else"]),
                same(self),
                same(self)
            ),
            (6..9, _) => {
                let (ty, source) = self.input(depth - 1);
                format!("(bind {source} {})", self.function(&[&ty], class, depth))
            }
            (9, _) => format!("(until {} {})", same(self), self.input(depth - 1).1),
            (10..13, _) => format!(
                "({} {})",
                self.pick(&["once", "once", "prior", "skip"]),
                same(self)
            ),
            (13, _) => format!("(output {})", self.function(&[&Loc], bag, 2)),
            (14, _) => format!("(on-loc {})", self.function(&[&Loc], class, depth)),
            (15, _) => format!("(at {} {})", same(self), self.expr(&Bag(Box::new(Loc)), 2)),
            (16, _) => format!(
                "(default {} {})",
                same(self),
                self.function(&[&Loc], bag, 1)
            ),
            (17 | 18, Bag(item)) => format!("(whole {})", self.class(item, depth - 1)),
            (17, _) => self.automaton(output, depth),
            (18, _) => {
                let ([n], body) = self.with([&Int], same);
                let f = self.name();
                format!(
                    r#"(let ((rec ({f} ({n}) (par {body} (bind (once (skip (base "a"))) {f}))))) (call {f} 0))"#
                )
            }
            (20 | 21, _) => {
                let shared = if self.random.random() {
                    self.automaton(output, depth)
                } else {
                    same(self)
                };
                let ([x], body) = self.with([&class], |this| {
                    format!("(par {} {})", same(this), same(this))
                });
                format!("(let (({x} {shared})) (par (par (once {x}) {x}) (par {body} (skip {x}))))")
            }
            (19, _) => {
                let ([n], value) = self.with([&Int], |this| this.expr(output, 2));
                format!(
                    r#"(machine (fn (l) (inl 0))
                         (fn (l {n} sender header body) (pair (if (lt {n} 5) (inl (add {n} 1)) (inr 1)) (pair {value} unit)))
                         (fn (n) n) (fn (l n) n))"#
                )
            }
            _ => {
                let inputs: Vec<(Type, String)> = (0..=self.below(3) / 2)
                    .map(|_| self.input(depth.saturating_sub(1)))
                    .collect();
                let params: Vec<&Type> = [&Loc]
                    .into_iter()
                    .chain(inputs.iter().map(|(ty, _)| ty))
                    .collect();
                let classes: String = inputs.iter().map(|(_, text)| format!(" {text}")).collect();
                format!("(compose {}{classes})", self.function(&params, bag, 3))
            }
        }
    }

    /// A class of integers that mostly ignores the messages that do not carry `key`.
    fn guarded(&mut self, key: &str, depth: usize) -> String {
        let same = |this: &mut Self| this.guarded(key, depth - 1);
        match if depth == 0 { 0 } else { self.below(9) } {
            1 | 2 => format!("(par {} {})", same(self), same(self)),
            3 => format!("(until {} {})", same(self), same(self)),
            4 => format!(
                "(par (output (fn (l) (bag-add '(bag) {key}))) (once {}))",
                same(self)
            ),
            5 => format!(
                "(compose (fn (l x s) (bag-add '(bag) (add x s))) {} (memory (fn (l) 0) (fn (l x s) (mod (add x s) 7)) {}))",
                same(self),
                self.guarded(key, 0)
            ),
            6 => {
                let inner = self.name();
                let passed = self.pick(&["(fst x)", "(fst x)", "(fst x)", "(snd x)"]);
                format!(
                    r#"(bind (compose (fn (l x) (if (eq (fst x) {key}) (bag-add '(bag) {passed}) '(bag))) (base "b"))
                         (fn ({inner}) (once {})))"#,
                    self.guarded(&inner, depth - 1)
                )
            }
            _ => {
                let guards = [
                    ("a", format!("(eq x {key})"), "x"),
                    ("b", format!("(eq {key} (fst x))"), "(snd x)"),
                    ("b", format!("(eq x (pair {key} 1))"), "(fst x)"),
                    (
                        "c",
                        format!("(if (lt 0 (snd x)) (eq (snd (fst x)) {key}) false)"),
                        "(snd x)",
                    ),
                ];
                let (header, mut guard, value) = guards.choose(self.random).unwrap().clone();
                match self.below(30) {
                    0 => guard = format!("(not {guard})"),
                    1 => guard = format!("(if {guard} true (eq {value} 2))"),
                    2 => guard = format!("(if (lt 0 (div 20 {value})) {guard} false)"),
                    _ => {}
                }
                format!(
                    r#"(compose (fn (l x) (if {guard} (bag-add '(bag) {value}) '(bag))) (base "{header}"))"#
                )
            }
        }
    }
}
