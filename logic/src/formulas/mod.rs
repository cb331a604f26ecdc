//! Prints classes as formulas of the Logic of Events. The names that a formula makes up have
//! subscripts, which those of a specification cannot have.

mod layout;

use std::collections::HashSet;
use std::fmt::Display;

use bisim_eventml::Spec;
use bisim_eventml::typed::{
    Combinator, Composition, Constructor, Expr, ExprKind, GlobalId, Header, Literal, LocalId,
    MessageId, Pattern, PatternKind, TypeId,
};

use layout::Formula;

const LEGEND: &str = "\
(* The messages that reach location ℓ are numbered from 1. X[k₀, k₁] is the bag that X observes at
   message k₁, if the first that it sees is message k₀. At message k the program sends main[1, k]. *)
";

/// The meaning of each class that `spec` defines, and of those that it uses from the library.
pub fn formulas(spec: &Spec) -> String {
    let own = spec
        .definitions()
        .iter()
        .filter(|definition| !definition.in_library);
    let mentioned: HashSet<GlobalId> = own
        .filter_map(|definition| definition.body.expr())
        .flat_map(Expr::descendants)
        .filter_map(|expr| match expr.kind {
            ExprKind::Global(global) => Some(global),
            _ => None,
        })
        .collect();
    let (mut out, mut file) = (LEGEND.to_owned(), None);
    for (index, definition) in spec.definitions().iter().enumerate() {
        let mut printer = Printer {
            spec,
            made_up: 0,
            events: 0,
        };
        if let Some(expr) = definition.body.expr()
            && printer.gives_class(definition.ty)
            && (!definition.in_library || mentioned.contains(&GlobalId(index)))
        {
            let name = spec.sources().get(definition.span.file).file_name();
            if file.replace(name) != Some(name) {
                out.push_str(&format!("\n(* {name} *)\n"));
            }
            out.push('\n');
            let is_main = spec.main() == Some(GlobalId(index));
            let (left, right) =
                printer.equation(if is_main { "main" } else { &definition.name }, expr);
            right.write(&left, 0, &mut out);
        }
    }
    out
}

struct Printer<'s> {
    spec: &'s Spec,
    /// How many names other than those of events have been made up.
    made_up: usize,
    events: usize,
}

/// The names of the first and the last event of a history.
type Stretch<'n> = (&'n str, &'n str);

pub fn subscripted(letter: impl Display, number: usize) -> String {
    let digit = |digit: u8| char::from_u32(u32::from('₀') + u32::from(digit - b'0'));
    format!(
        "{letter}{}",
        number
            .to_string()
            .bytes()
            .filter_map(digit)
            .collect::<String>()
    )
}

fn text(text: impl Into<String>) -> Formula {
    Formula::Text(text.into())
}

fn conditional(condition: String, consequent: Formula, alternative: Formula) -> Formula {
    Formula::of(vec![
        (format!("if {condition} then"), consequent),
        ("else".into(), alternative),
    ])
}

impl<'s> Printer<'s> {
    fn name(&mut self, letter: char) -> String {
        self.made_up += 1;
        subscripted(letter, self.made_up)
    }

    fn event(&mut self) -> String {
        self.events += 1;
        subscripted('k', self.events - 1)
    }

    /// Whether `ty` is a class, perhaps after some arguments.
    fn gives_class(&self, mut ty: TypeId) -> bool {
        loop {
            match self.spec.types().view(ty) {
                Some((Constructor::Function, &[_, result])) => ty = result,
                other => return matches!(other, Some((Constructor::Class, _))),
            }
        }
    }

    /// Both sides of the definition of `name`.
    fn equation(&mut self, name: &str, mut expr: &Expr) -> (String, Formula) {
        let mut left = name.to_owned();
        while let ExprKind::Lambda(parameters, body) = &expr.kind {
            left.extend(
                parameters
                    .iter()
                    .map(|parameter| format!(" {}", self.pattern(parameter))),
            );
            expr = body;
        }
        if !matches!(
            self.spec.types().view(expr.ty),
            Some((Constructor::Class, _))
        ) {
            return (format!("{left} ="), text(self.source(expr)));
        }
        let (first, last) = (self.event(), self.event());
        let left = if left == name {
            left
        } else {
            format!("({left})")
        };
        (
            format!("{left}[{first}, {last}] ="),
            self.class(expr, (&first, &last)),
        )
    }

    /// What the class `expr` observes.
    fn class(&mut self, expr: &Expr, stretch: Stretch<'_>) -> Formula {
        crate::with_stack(|| match &expr.kind {
            ExprKind::Class(combinator, operands) => {
                self.combinator(*combinator, operands, stretch)
            }
            ExprKind::If(parts) => {
                let [condition, consequent, alternative] = &**parts;
                conditional(
                    self.source(condition),
                    self.class(consequent, stretch),
                    self.class(alternative, stretch),
                )
            }
            ExprKind::Case(subject, arms) => {
                let mut clauses = vec![("case".into(), text(self.source(subject)))];
                for (pattern, arm) in arms {
                    clauses.push((
                        format!("of {} =>", self.pattern(pattern)),
                        self.class(arm, stretch),
                    ));
                }
                Formula::of(clauses)
            }
            ExprKind::Let(pattern, value, body) => {
                self.binding("let", &self.pattern(pattern), value, body, stretch)
            }
            ExprKind::LetRec(name, value, body) => {
                self.binding("letrec", self.local(*name), value, body, stretch)
            }
            _ => text(format!("{}[{}, {}]", self.atom(expr), stretch.0, stretch.1)),
        })
    }

    fn binding(
        &mut self,
        keyword: &str,
        name: &str,
        value: &Expr,
        body: &Expr,
        stretch: Stretch<'_>,
    ) -> Formula {
        let (left, right) = self.equation(name, value);
        Formula::of(vec![
            (format!("{keyword} {left}"), right),
            ("in".into(), self.class(body, stretch)),
        ])
    }

    /// What the class `function argument` observes.
    fn applied(&mut self, function: &Expr, argument: &str, stretch: Stretch<'_>) -> Formula {
        match &function.kind {
            ExprKind::Lambda(parameters, body) if parameters.len() == 1 => Formula::of(vec![
                (
                    format!("let {} =", self.pattern(&parameters[0])),
                    text(argument),
                ),
                ("in".into(), self.class(body, stretch)),
            ]),
            _ => text(format!(
                "({} {argument})[{}, {}]",
                self.atom(function),
                stretch.0,
                stretch.1
            )),
        }
    }

    fn combinator(
        &mut self,
        combinator: Combinator,
        operands: &[Expr],
        stretch: Stretch<'_>,
    ) -> Formula {
        use Combinator::*;
        let (first, last) = stretch;
        let here =
            |printer: &Self, index: usize| text(format!("{} ℓ", printer.atom(&operands[index])));
        match combinator {
            Base(message) => self.received(message, last, format!("body({last})")),
            From(message) => {
                self.received(message, last, format!("(sender({last}), body({last}))"))
            }
            Null => text("{}"),
            Compose(composition) => self.composition(composition, operands, stretch),
            Parallel => {
                let words = std::iter::once("all of").chain(std::iter::repeat("and all of"));
                Formula::of(
                    words
                        .zip(operands)
                        .map(|(words, x)| (words.into(), self.class(x, stretch)))
                        .collect(),
                )
            }
            Spawn => {
                let (birth, value) = (self.event(), self.name('v'));
                Formula::of(vec![
                    (
                        format!("the union over {first} ≤ {birth} ≤ {last} and {value} ∈"),
                        self.class(&operands[0], (first, &birth)),
                    ),
                    (
                        "of".into(),
                        self.applied(&operands[1], &value, (&birth, last)),
                    ),
                ])
            }
            Until => {
                let earlier = self.event();
                Formula::of(vec![
                    (
                        format!("if some {first} ≤ {earlier} < {last} has a value in"),
                        self.class(&operands[1], (first, &earlier)),
                    ),
                    ("then".into(), text("{}")),
                    ("else".into(), self.class(&operands[0], stretch)),
                ])
            }
            Once => {
                let (name, any) = (self.name('X'), self.event());
                let is_over = format!("some {first} ≤ {any} < {last} has a value in {name}({any})");
                Formula::of(vec![
                    (
                        format!("let {name}({any}) ="),
                        self.class(&operands[0], (first, &any)),
                    ),
                    (
                        "in".into(),
                        conditional(is_over, text("{}"), text(format!("{name}({last})"))),
                    ),
                ])
            }
            Output => conditional(format!("{last} = {first}"), here(self, 0), text("{}")),
            OnLoc => self.applied(&operands[0], "ℓ", stretch),
            At => conditional(
                format!("ℓ ∈ {}", self.atom(&operands[1])),
                self.class(&operands[0], stretch),
                text("{}"),
            ),
            State => self.state(operands, first, last),
            Memory => self.state(operands, first, &format!("{last} - 1")),
            Prior => {
                let earlier = self.event();
                let observed = self.class(&operands[0], (first, &earlier));
                latest(stretch, &earlier, observed)
            }
            Default => or_else(self.class(&operands[0], stretch), here(self, 1)),
            OrElse => or_else(
                self.class(&operands[0], stretch),
                self.class(&operands[1], stretch),
            ),
            Skip => conditional(
                format!("{last} = {first}"),
                text("{}"),
                self.class(&operands[0], stretch),
            ),
        }
    }

    fn received(&self, message: MessageId, event: &str, value: String) -> Formula {
        let header = match &self.spec.messages()[message.0].header {
            Header::Literal(words) => format!("``{words}``"),
            Header::Parameter(global) => self.spec.definitions()[global.0].name.clone(),
        };
        text(format!("{{{value} | header({event}) = {header}}}"))
    }

    fn composition(
        &mut self,
        composition: Composition,
        operands: &[Expr],
        (first, last): Stretch<'_>,
    ) -> Formula {
        let own = composition
            .feeds_back
            .then(|| (self.name('X'), self.event()));
        let event = own.as_ref().map_or(last, |(_, event)| event.as_str());
        let (mut clauses, mut call) = (Vec::new(), format!("{} ℓ", self.atom(&operands[0])));
        for (index, operand) in operands.iter().enumerate().skip(1) {
            let value = self.name(if composition.whole_bags { 'b' } else { 'v' });
            let words = match (composition.whole_bags, index) {
                (true, _) => format!("let {value} ="),
                (false, 1) => format!("the union over {value} ∈"),
                (false, _) => format!("and {value} ∈"),
            };
            let input = match &own {
                Some((name, _)) if index + 1 == operands.len() => {
                    let earlier = self.event();
                    let previous =
                        latest((first, event), &earlier, text(format!("{name}({earlier})")));
                    or_else(previous, text(format!("{} ℓ", self.atom(operand))))
                }
                _ => self.class(operand, (first, event)),
            };
            clauses.push((words, input));
            call = format!("{call} {value}");
        }
        clauses.push((
            if composition.whole_bags { "in" } else { "of" }.into(),
            text(call),
        ));
        match &own {
            None => Formula::of(clauses),
            Some((name, event)) => Formula::of(vec![
                (format!("letrec {name}({event}) ="), Formula::of(clauses)),
                ("in".into(), text(format!("{name}({last})"))),
            ]),
        }
    }

    /// The states after the event `wanted`.
    fn state(&mut self, operands: &[Expr], first: &str, wanted: &str) -> Formula {
        let (handlers, states, event) = (self.name('H'), self.name('S'), self.event());
        let mut each = Vec::new();
        for [transition, input] in operands[1..].as_chunks().0 {
            let (words, value) = (if each.is_empty() { "" } else { "and " }, self.name('v'));
            let words = format!(
                "{words}{} ℓ {value} for each {value} ∈",
                self.atom(transition)
            );
            each.push((words, self.class(input, (first, &event))));
        }
        let (h, s, before) = (
            self.name('h'),
            self.name('s'),
            format!("{states}({event} - 1)"),
        );
        let applied = text(format!(
            "{{{h} {s} | {h} ∈ {handlers}({event}), {s} ∈ {before}}}"
        ));
        Formula::of(vec![
            (format!("let {handlers}({event}) ="), Formula::of(each)),
            (
                format!("let {states}({first} - 1) ="),
                text(format!("{{{} ℓ}}", self.atom(&operands[0]))),
            ),
            (
                format!("and {states}({event}) ="),
                conditional(format!("{handlers}({event}) = {{}}"), text(before), applied),
            ),
            ("in".into(), text(format!("{states}({wanted})"))),
        ])
    }

    /// An expression as it is written, on one line. The parser makes up some lambdas and empty bags.
    fn source(&self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Lambda(parameters, body) => {
                let binders = parameters
                    .iter()
                    .map(|parameter| format!("\\{}. ", self.pattern(parameter)));
                binders
                    .chain([crate::with_stack(|| self.source(body))])
                    .collect()
            }
            ExprKind::Bag(items) if items.is_empty() => "{}".into(),
            _ => {
                let written = &self.spec.sources().text(expr.span.file)[expr.span.range()];
                written.lines().map(str::trim).collect::<Vec<_>>().join(" ")
            }
        }
    }

    /// The same, in brackets if it needs them.
    fn atom(&self, expr: &Expr) -> String {
        let source = self.source(expr);
        let mut depth = 0;
        let has_gap = source.chars().any(|character| {
            depth += i32::from("([{".contains(character)) - i32::from(")]}".contains(character));
            depth == 0 && character == ' '
        });
        if has_gap {
            format!("({source})")
        } else {
            source
        }
    }

    fn pattern(&self, written: &Pattern) -> String {
        pattern(self.spec, written)
    }

    fn local(&self, name: LocalId) -> &'s str {
        self.spec.local_name(name).unwrap_or("_")
    }
}

/// A constant as it is written.
pub fn literal(literal: &Literal) -> String {
    match literal {
        Literal::Unit => "()".into(),
        Literal::Bool(truth) => truth.to_string(),
        Literal::Int(number) if *number < 0.into() => format!("~({})", -number),
        Literal::Int(number) => number.to_string(),
        Literal::Tok(name) | Literal::Loc(name) => {
            let escaped = |character: char| match character {
                '`' | '\\' => format!("\\{character}"),
                _ if character.is_ascii_control() => format!("\\{:03}", u32::from(character)),
                _ => character.to_string(),
            };
            format!("`{}`", name.chars().map(escaped).collect::<String>())
        }
    }
}

/// A pattern as it is written.
pub fn pattern(spec: &Spec, whole: &Pattern) -> String {
    let part = |part| crate::with_stack(|| pattern(spec, part));
    match &whole.kind {
        PatternKind::Wildcard => "_".into(),
        PatternKind::Bind(name) => spec.local_name(*name).unwrap_or("_").into(),
        PatternKind::Literal(constant) => literal(constant),
        PatternKind::Pair(first, second) => match second.kind {
            PatternKind::Pair(..) => format!("({}, {}", part(first), &part(second)[1..]),
            _ => format!("({}, {})", part(first), part(second)),
        },
        PatternKind::Inl(inner) => format!("(inl {})", part(inner)),
        PatternKind::Inr(inner) => format!("(inr {})", part(inner)),
        PatternKind::Nil => "[]".into(),
        PatternKind::Cons(head, tail) => format!("({} . {})", part(head), part(tail)),
    }
}

fn latest((first, last): Stretch<'_>, earlier: &str, observed: Formula) -> Formula {
    Formula::of(vec![
        (
            format!("for the greatest {first} ≤ {earlier} < {last} at which it has a value,"),
            observed,
        ),
        ("or, if there is none,".into(), text("{}")),
    ])
}

fn or_else(preferred: Formula, fallback: Formula) -> Formula {
    Formula::of(vec![
        ("either".into(), preferred),
        ("or, if that is empty,".into(), fallback),
    ])
}
