//! Writes a formula as nested lists of `∧` and `∨`. An expression is shown as the specification has it,
//! with terms in place of its local names.

use std::collections::{HashMap, HashSet};

use bisim_eventml::Spec;
use bisim_eventml::typed::{Expr, ExprKind, Literal, MessageId, Primitive};
use bisim_ir::Prim;

use super::Form;
use super::formula::{Formula, Predicate, Scope, Tag, Term, Variable};
use crate::formulas::{literal, pattern, subscripted};

/// A conjunction inside a choice goes on one line if it is no wider than this.
const WIDTH: usize = 70;

pub struct Printer<'s> {
    spec: &'s Spec,
    names: HashMap<Variable, String>,
}

impl<'s> Printer<'s> {
    /// Names the variables of `form`, apart from each other and from all that its expressions mention.
    pub fn new(spec: &'s Spec, form: &Form<'s>) -> Self {
        let mut taken: HashSet<String> = ["e".into()].into();
        let terms = form
            .formula
            .atoms()
            .into_iter()
            .flat_map(|(_, terms)| terms);
        for term in terms.flat_map(Term::descendants) {
            let Term::Code(expr, scope) = term else {
                continue;
            };
            taken.extend(expr.descendants().filter_map(|part| match part.kind {
                ExprKind::Global(global) => Some(spec.definitions()[global.0].name.clone()),
                ExprKind::Local(name) if scope.iter().all(|(free, _)| *free != name) => {
                    spec.local_name(name).map(String::from)
                }
                _ => None,
            }));
        }
        let (census, mut events) = (form.formula.census(), 0);
        let mut names = HashMap::from([(form.event, "e".to_owned())]);
        for variable in form
            .head
            .iter()
            .flat_map(Term::variables)
            .chain(form.formula.variables())
        {
            let is_in_head = form
                .head
                .iter()
                .flat_map(Term::variables)
                .any(|found| found == variable);
            names.entry(variable).or_insert_with(|| {
                if form.events.contains(&variable) {
                    events += 1;
                    return subscripted("e", events);
                }
                if !is_in_head && census[&variable] == 1 {
                    return "_".into();
                }
                let wanted = form.names[variable.0].unwrap_or("v");
                let mut candidates = [wanted.to_owned()]
                    .into_iter()
                    .chain((1..).map(|number| subscripted(wanted, number)));
                candidates
                    .find(|name| taken.insert(name.clone()))
                    .unwrap_or_default()
            });
        }
        Self { spec, names }
    }

    pub fn form(&self, form: &Form<'s>) -> String {
        let [delay, to, body] = &form.head;
        let (message, after) = (self.message(form.message), self.after(delay));
        let head = format!(
            "At e, ℓ sends {message} {} to {}{after} ⇔",
            self.atom(body),
            self.atom(to)
        );
        let lines = self
            .lines(&form.formula)
            .into_iter()
            .map(|line| format!("  {line}\n"));
        format!("{head}\n{}", lines.collect::<String>())
    }

    fn after(&self, delay: &Term<'s>) -> String {
        match delay {
            Term::Make(Tag::Literal(Literal::Int(number)), _) if *number == 0.into() => {
                String::new()
            }
            _ => format!(" after {} ms", self.atom(delay)),
        }
    }

    fn message(&self, message: MessageId) -> &str {
        &self.spec.messages()[message.0].name
    }

    fn lines(&self, formula: &Formula<'s>) -> Vec<String> {
        let bulleted = |bullet: &str, lines: Vec<String>| {
            let marks = [bullet].into_iter().chain(std::iter::repeat(" "));
            lines
                .into_iter()
                .zip(marks)
                .map(|(line, mark)| format!("{mark} {line}"))
                .collect::<Vec<_>>()
        };
        crate::with_stack(|| match formula {
            Formula::All(none) if none.is_empty() => vec!["true".into()],
            Formula::Any(none) if none.is_empty() => vec!["false".into()],
            Formula::All(parts) => parts
                .iter()
                .flat_map(|part| bulleted("∧", self.lines(part)))
                .collect(),
            Formula::Any(cases) => {
                let lines = |case| {
                    self.on_one_line(case)
                        .map_or_else(|| self.lines(case), |line| vec![line])
                };
                cases
                    .iter()
                    .flat_map(|case| bulleted("∨", lines(case)))
                    .collect()
            }
            Formula::Not(inner) => match &**inner {
                Formula::Atom(Predicate::Equal, sides)
                    if sides
                        .iter()
                        .flat_map(Term::variables)
                        .all(|name| self.names[&name] != "_") =>
                {
                    vec![format!(
                        "{} ≠ {}",
                        self.side(&sides[0]),
                        self.side(&sides[1])
                    )]
                }
                Formula::Atom(Predicate::Holds, test)
                    if let Some(text) = self.opposite(&test[0]) =>
                {
                    vec![text]
                }
                _ => self.on_one_line(inner).map_or_else(
                    || bulleted("¬", self.lines(inner)),
                    |line| vec![format!("¬({line})")],
                ),
            },
            Formula::Atom(predicate, terms) => vec![self.predicate(*predicate, terms)],
        })
    }

    fn on_one_line(&self, formula: &Formula<'s>) -> Option<String> {
        let parts = match formula {
            Formula::All(parts) => &parts[..],
            _ => std::slice::from_ref(formula),
        };
        let is_simple = |part: &Formula<'_>| match part {
            Formula::Not(inner) => matches!(**inner, Formula::Atom(..)),
            _ => matches!(part, Formula::Atom(..)),
        };
        let each = parts
            .iter()
            .map(|part| is_simple(part).then(|| self.lines(part).concat()));
        let line = each.collect::<Option<Vec<_>>>()?.join(" ∧ ");
        (parts.len() == 1 || line.chars().count() <= WIDTH).then_some(line)
    }

    /// The denial of an inequality, as another.
    fn opposite(&self, test: &Term<'s>) -> Option<String> {
        let Term::Code(
            Expr {
                kind: ExprKind::Apply(operator, sides),
                ..
            },
            scope,
        ) = test
        else {
            return None;
        };
        let operator = match operator.kind {
            ExprKind::Primitive(Primitive::Core(Prim::Lt)) => ">=",
            ExprKind::Primitive(Primitive::Core(Prim::Le)) => ">",
            ExprKind::Primitive(Primitive::Rotated(Prim::Lt)) => "<=",
            ExprKind::Primitive(Primitive::Rotated(Prim::Le)) => "<",
            _ => return None,
        };
        let [a, b] =
            [sides.first()?, sides.get(1)?].map(|side| self.side(&Term::code(side, scope)));
        Some(format!("{a} {operator} {b}"))
    }

    fn predicate(&self, predicate: Predicate, terms: &[Term<'s>]) -> String {
        let (atom, side) = (
            |index: usize| self.atom(&terms[index]),
            |index: usize| self.side(&terms[index]),
        );
        let class = || match terms[1] {
            Term::First => side(0),
            _ => format!("{}, started at {},", side(0), side(1)),
        };
        match predicate {
            Predicate::Equal => format!("{} = {}", side(1), side(0)),
            Predicate::Holds => side(0),
            Predicate::Member => format!("{} ∈ {}", side(1), side(0)),
            Predicate::Between if matches!(terms[0], Term::First) => {
                format!("∃ {} ≤ {}", side(2), side(1))
            }
            Predicate::Between => format!("∃ {0} with {1} ≤ {0} ≤ {2}", side(2), side(0), side(1)),
            Predicate::Receives(message) => {
                let from = Some(atom(1))
                    .filter(|sender| sender != "_")
                    .map(|sender| format!(" from {sender}"));
                format!(
                    "{} receives {} {}{}",
                    side(0),
                    self.message(message),
                    atom(2),
                    from.unwrap_or_default()
                )
            }
            Predicate::Observes => format!("{} observes {} at {}", class(), atom(3), side(2)),
            Predicate::ObservesAll => format!(
                "{} observes just the bag {} at {}",
                class(),
                atom(3),
                side(2)
            ),
            Predicate::Silent => format!("{} observes nothing before {}", class(), side(2)),
            Predicate::Sends => "true".into(),
        }
    }

    /// A term beside a relation. It has brackets unless it is arithmetic or a call.
    fn side(&self, term: &Term<'s>) -> String {
        let binds_tightly = match term {
            Term::Code(expr, _) => matches!(expr.kind, ExprKind::Apply(..)),
            _ => true,
        };
        if binds_tightly {
            self.term(term)
        } else {
            self.atom(term)
        }
    }

    fn atom(&self, term: &Term<'s>) -> String {
        use ExprKind::{Bag, Global, List, Primitive, TypeArgument};
        match term {
            Term::Variable(_)
            | Term::Here
            | Term::First
            | Term::Make(Tag::Literal(_) | Tag::Pair | Tag::Nil, _) => self.term(term),
            Term::Code(expr, _)
                if matches!(
                    expr.kind,
                    Global(_) | Primitive(_) | List(_) | Bag(_) | TypeArgument
                ) && !self.term(term).starts_with("op") =>
            {
                self.term(term)
            }
            _ => format!("({})", self.term(term)),
        }
    }

    fn term(&self, term: &Term<'s>) -> String {
        crate::with_stack(|| match term {
            Term::Variable(variable) => self.names[variable].clone(),
            Term::Here => "ℓ".into(),
            Term::First => "e₀".into(),
            Term::Make(Tag::Literal(value), _) => literal(value),
            Term::Make(Tag::Pair, halves) => {
                match (self.term(&halves[0]), self.term(&halves[1]), &halves[1]) {
                    (first, rest, Term::Make(Tag::Pair, _)) => format!("({first}, {}", &rest[1..]),
                    (first, second, _) => format!("({first}, {second})"),
                }
            }
            Term::Make(Tag::Inl, inner) => format!("inl {}", self.atom(&inner[0])),
            Term::Make(Tag::Inr, inner) => format!("inr {}", self.atom(&inner[0])),
            Term::Make(Tag::Nil, _) => "[]".into(),
            Term::Make(Tag::Cons, cell) => {
                format!("{} . {}", self.atom(&cell[0]), self.atom(&cell[1]))
            }
            Term::Make(Tag::Directed(message), parts) => {
                let send = match self.after(&parts[0]).is_empty() {
                    true => "'send".to_owned(),
                    false => format!("''send {}", self.atom(&parts[0])),
                };
                format!(
                    "{}{send} {} {}",
                    self.message(*message),
                    self.atom(&parts[1]),
                    self.atom(&parts[2])
                )
            }
            Term::Code(expr, scope) => self.code(expr, scope),
            Term::Apply(function, arguments) => {
                let words = [&**function]
                    .into_iter()
                    .chain(arguments)
                    .map(|word| self.atom(word));
                words.collect::<Vec<_>>().join(" ")
            }
        })
    }

    fn code(&self, expr: &'s Expr, scope: &Scope<'s>) -> String {
        match &expr.kind {
            // The parser makes up some lambdas and empty bags.
            ExprKind::Lambda(parameters, body) if body.span != expr.span => {
                let binders = parameters
                    .iter()
                    .map(|parameter| format!("\\{}. ", pattern(self.spec, parameter)));
                return binders
                    .chain([crate::with_stack(|| self.code(body, scope))])
                    .collect();
            }
            ExprKind::Bag(items) if items.is_empty() => return "{}".into(),
            _ => {}
        }
        let (source, range) = (self.spec.sources().text(expr.span.file), expr.span.range());
        let mut names: Vec<_> = expr
            .descendants()
            .filter_map(|part| {
                let (_, term) = scope.iter().find(
                    |(name, _)| matches!(part.kind, ExprKind::Local(found) if found == *name),
                )?;
                Some((part.span.range(), term))
            })
            .collect();
        names.sort_by_key(|(place, _)| place.start);
        let (mut text, mut done) = (String::new(), range.start);
        for (place, term) in names {
            if let Some(between) = source.get(done..place.start) {
                text += between;
                text += &self.atom(term);
                done = place.end;
            }
        }
        text += source.get(done..range.end).unwrap_or_default();
        let text = text.lines().map(str::trim).collect::<Vec<_>>().join(" ");
        match expr.kind {
            ExprKind::Pair(..) => text,
            _ => unbracketed(&text).to_owned(),
        }
    }
}

/// `text` without a pair of brackets around the whole of it.
fn unbracketed(text: &str) -> &str {
    let mut depth = 0;
    let inner = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    let is_whole = |inner: &&str| {
        inner.chars().all(|character| {
            depth += i32::from(character == '(') - i32::from(character == ')');
            depth >= 0
        })
    };
    inner.filter(is_whole).unwrap_or(text)
}
