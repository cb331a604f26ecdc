//! Writes terms in SMT-LIB. Every name is made up here, so nothing that a user wrote reaches the solver.

use std::collections::{BTreeSet, HashMap, HashSet};

use num_bigint::Sign;

use super::{Op, Shape, Sort, Symbol, Term, Terms};
use crate::prove::{Encoded, Unsupported};

/// A `data` type that holds itself at ever larger arguments has no end of sorts.
const MOST_SORTS: usize = 2000;

/// A term whose text is longer than this gets a name, so the text grows no faster than the graph.
const LONGEST_INLINE: usize = 120;

/// The commands that assert `facts`, and the text of each of `probes`.
pub fn script(
    terms: &mut Terms<'_>,
    facts: &[Term],
    probes: &[Term],
) -> Encoded<(String, Vec<String>)> {
    let all = terms.reach(&[facts, probes].concat(), &mut HashSet::new());
    let sorts = all.iter().map(|&term| terms.sort(term)).collect();
    let mut writer = Writer {
        out: declare_sorts(terms, sorts)?,
        terms,
        texts: HashMap::new(),
        symbols: HashMap::new(),
    };
    all.into_iter().for_each(|term| writer.write(term));
    for fact in facts {
        writer.out += &format!("(assert {})\n", writer.texts[fact]);
    }
    let probes = probes.iter().map(|probe| writer.texts[probe].clone());
    Ok((writer.out, probes.collect()))
}

fn sort_name(sort: Sort) -> String {
    match sort {
        // Tokens and locations can only be compared, and there is no end of them.
        Sort::INT | Sort::TOK | Sort::LOC => "Int".into(),
        Sort::BOOL => "Bool".into(),
        Sort(number) => format!("S{number}"),
    }
}

fn declare_sorts(terms: &mut Terms<'_>, mut pending: Vec<Sort>) -> Encoded<String> {
    let mut sorts = BTreeSet::new();
    while let Some(sort) = pending.pop() {
        if sorts.insert(sort) {
            pending.extend(terms.sorts.cases(sort).concat());
        }
        if !terms.sorts.is_data(sort) {
            return Err(Unsupported::new("a function or an event is used as data"));
        }
        if sorts.len() > MOST_SORTS {
            return Err(Unsupported::new("it has too many types"));
        }
    }
    let (mut out, mut heads, mut bodies) = (String::new(), String::new(), String::new());
    for sort in sorts {
        let name = sort_name(sort);
        if let Shape::Opaque(_) | Shape::Bag(_) | Shape::Set(_) | Shape::Map(..) =
            *terms.sorts.shape(sort)
        {
            out += &format!("(declare-sort {name} 0)\n");
        }
        let cases = terms.sorts.cases(sort).into_iter().enumerate();
        let cases = cases.map(|(case, fields)| {
            let field = |(index, sort)| format!(" ({name}_{case}_{index} {})", sort_name(sort));
            let fields: String = fields.into_iter().enumerate().map(field).collect();
            format!("({name}_{case}{fields})")
        });
        let cases: String = cases.collect();
        if !cases.is_empty() {
            heads += &format!("({name} 0)");
            bodies += &format!("\n  ({cases})");
        }
    }
    if !heads.is_empty() {
        out += &format!("(declare-datatypes ({heads}) ({bodies}))\n");
    }
    Ok(out)
}

struct Writer<'t, 's> {
    terms: &'t Terms<'s>,
    out: String,
    texts: HashMap<Term, String>,
    symbols: HashMap<(Symbol, Sort), String>,
}

impl Writer<'_, '_> {
    /// Its parts have been written.
    fn write(&mut self, term: Term) {
        let node = self.terms.node(term);
        let parts = &node.arguments[..];
        let owner = || sort_name(self.terms.sort(parts[0]));
        let mut text = match &node.op {
            Op::Number(number) if number.sign() == Sign::Minus => format!("(- {})", -number),
            Op::Number(number) => number.to_string(),
            Op::Truth(truth) => truth.to_string(),
            Op::Variable(_) | Op::Hole(_) => format!("x{}", term.0),
            Op::Make(case) => self.applied(&format!("{}_{case}", sort_name(node.sort)), parts),
            Op::Is(case) => self.applied(&format!("(_ is {}_{case})", owner()), parts),
            Op::Field { case, index } => {
                self.applied(&format!("{}_{case}_{index}", owner()), parts)
            }
            Op::Not => self.applied("not", parts),
            Op::And => self.applied("and", parts),
            Op::Equal => self.applied("=", parts),
            Op::If => self.applied("ite", parts),
            Op::Arithmetic(operator) => self.applied(operator, parts),
            Op::Call(symbol) => {
                let name = self.declared(symbol, parts, node.sort);
                self.applied(&name, parts)
            }
            Op::Trigger => format!(":pattern ({})", self.joined(parts)),
            Op::Forall(count) => {
                let (variables, body) = parts.split_at(*count);
                let body = match body {
                    [plain] => self.texts[plain].clone(),
                    _ => self.applied("!", body),
                };
                format!("(forall ({}) {body})", self.binders(variables))
            }
        };
        let (name, sort) = (format!("t{}", term.0), sort_name(node.sort));
        let free = self.terms.free(term);
        if node.op == Op::If && node.sort != Sort::BOOL && free.is_empty() {
            // A trigger may hold a constant, but no `ite`.
            self.out += &format!("(declare-const {name} {sort})\n(assert (= {name} {text}))\n");
            text = name;
        } else if text.len() > LONGEST_INLINE && node.op != Op::Trigger {
            let binders = self.binders(free);
            self.out += &format!("(define-fun {name} ({binders}) {sort} {text})\n");
            text = self.applied(&name, free);
        }
        self.texts.insert(term, text);
    }

    fn declared(&mut self, symbol: &Symbol, arguments: &[Term], result: Sort) -> String {
        let number = self.symbols.len();
        let entry = self.symbols.entry((symbol.clone(), result));
        let name = entry.or_insert_with(|| {
            let name = match symbol {
                Symbol::Operation(operation) => {
                    format!("f{number}-{}", operation.name.trim_end_matches('\''))
                }
                _ => format!("f{number}"),
            };
            let sorts = arguments
                .iter()
                .map(|&term| sort_name(self.terms.sort(term)));
            let sorts = sorts.collect::<Vec<_>>().join(" ");
            self.out += &format!("(declare-fun {name} ({sorts}) {})\n", sort_name(result));
            name
        });
        name.clone()
    }

    fn binders(&self, variables: &[Term]) -> String {
        let binder = |name: &Term| {
            format!(
                "({} {})",
                self.texts[name],
                sort_name(self.terms.sort(*name))
            )
        };
        variables.iter().map(binder).collect()
    }

    fn joined(&self, terms: &[Term]) -> String {
        let texts: Vec<_> = terms.iter().map(|term| &*self.texts[term]).collect();
        texts.join(" ")
    }

    fn applied(&self, head: &str, arguments: &[Term]) -> String {
        match arguments {
            [] => head.to_owned(),
            _ => format!("({head} {})", self.joined(arguments)),
        }
    }
}
