//! The grammar of values and types in a configuration.

use std::slice;

use num_bigint::BigInt;

use super::scanner::{Parsed, Scanner};
use super::{Extent, MAX_DIGITS, MAX_NESTING, Term, TermKind, Type, TypeKind};
use crate::diagnostic::Diagnostic;

type TypeOperator = fn(Box<Type>, Box<Type>) -> TypeKind;

/// Loosest first.
const TYPE_OPERATORS: [(&str, TypeOperator); 3] = [
    ("->", TypeKind::Function),
    ("+", TypeKind::Sum),
    ("*", TypeKind::Product),
];

impl Scanner<'_> {
    /// Runs `parse` one level below `depth`.
    fn nested<T>(
        &mut self,
        depth: usize,
        parse: impl FnOnce(&mut Self, usize) -> Parsed<T>,
    ) -> Parsed<T> {
        if depth >= MAX_NESTING {
            return Err(self.too_deep());
        }
        stacker::maybe_grow(64 << 10, 1 << 20, || parse(self, depth + 1))
    }

    fn too_deep(&self) -> Diagnostic {
        Diagnostic::error(format!(
            "this is nested more than {MAX_NESTING} levels deep"
        ))
        .label(self.span(self.since(self.offset())), "")
    }

    fn subterm(&mut self, depth: usize) -> Parsed<Box<Term>> {
        self.nested(depth, Self::term).map(Box::new)
    }

    pub(super) fn term(&mut self, depth: usize) -> Parsed<Term> {
        let start = self.offset();
        let kind = if self.eat("\\") {
            let (name, _) = self.word("the name of the argument")?;
            self.expect(".")?;
            TermKind::Lambda(name.to_owned(), self.subterm(depth)?)
        } else if self.eat_word("if") {
            let condition = self.subterm(depth)?;
            let mut branch = |keyword| match self.eat_word(keyword) {
                true => self.subterm(depth),
                false => Err(self.expected(&format!("`{keyword}`"))),
            };
            TermKind::If(condition, branch("then")?, branch("else")?)
        } else {
            let left = self.operand(depth)?;
            if !self.eat("=") {
                return Ok(left);
            }
            TermKind::Equal(Box::new(left), Box::new(self.operand(depth)?))
        };
        Ok(Term {
            kind,
            at: self.since(start),
        })
    }

    fn operand(&mut self, depth: usize) -> Parsed<Term> {
        let start = self.offset();
        let kind = if self.eat("(") {
            if self.eat(")") {
                TermKind::Unit
            } else {
                self.nested(depth, Self::tuple)?.kind
            }
        } else if self.eat("[") {
            self.items("]", depth)?
        } else if self.eat("{") {
            self.items("}", depth)?
        } else {
            match self.peek() {
                Some('0'..='9' | '-' | '~') => TermKind::Int(self.integer()?),
                Some('`' | '"') => match self.quoted()? {
                    (text, true) => TermKind::Tokens(words(&text).map(str::to_owned).collect()),
                    (text, false) => TermKind::Token(text),
                },
                _ => self.named(depth)?,
            }
        };
        Ok(Term {
            kind,
            at: self.since(start),
        })
    }

    fn named(&mut self, depth: usize) -> Parsed<TermKind> {
        if self.at_entry() || matches!(self.peek_word(), Some("if" | "then" | "else")) {
            return Err(self.expected("a value"));
        }
        Ok(match self.word("a value")?.0 {
            "true" => TermKind::Bool(true),
            "false" => TermKind::Bool(false),
            "inl" => TermKind::Inl(Box::new(self.nested(depth, Self::operand)?)),
            "inr" => TermKind::Inr(Box::new(self.nested(depth, Self::operand)?)),
            "LOC" => TermKind::Loc(self.bracketed(|s| s.word("a location"))?.0.to_owned()),
            "TYPE" => TermKind::Type(self.bracketed(|s| s.ty(depth))?),
            "DEQ" => TermKind::Deq(self.bracketed(|s| s.ty(depth))?),
            name if self.peek() == Some('(') => {
                return Err(self
                    .expected("the end of the value")
                    .help("a configuration cannot call functions")
                    .suggest(name, ["LOC", "TYPE", "DEQ", "inl", "inr"]));
            }
            name => TermKind::Name(name.to_owned()),
        })
    }

    fn bracketed<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.expect("(")?;
        let inside = parse(self)?;
        self.expect(")")?;
        Ok(inside)
    }

    /// The parts of a tuple, and its closing bracket.
    fn tuple(&mut self, depth: usize) -> Parsed<Term> {
        let first = self.term(depth)?;
        if self.eat(")") {
            return Ok(first);
        }
        if !self.eat(",") {
            return Err(self.expected("`,` or `)`"));
        }
        let rest = self.nested(depth, Self::tuple)?;
        let at = Extent {
            start: first.at.start,
            end: rest.at.end,
        };
        Ok(Term {
            kind: TermKind::Pair(Box::new(first), Box::new(rest)),
            at,
        })
    }

    fn items(&mut self, close: &str, depth: usize) -> Parsed<TermKind> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(self.nested(depth, Self::term)?);
            if !self.eat(";") && self.peek() != close.chars().next() {
                return Err(self.expected(&format!("`;` or `{close}`")));
            }
        }
        Ok(TermKind::Items(items))
    }

    fn integer(&mut self) -> Parsed<BigInt> {
        let start = self.offset();
        let negative = self.eat("-") || self.eat("~");
        let bracket = self.eat("(");
        let digits = self.run(|character| character.is_ascii_digit());
        if digits.len() > MAX_DIGITS {
            return Err(Diagnostic::error(format!(
                "this integer has more than {MAX_DIGITS} digits"
            ))
            .label(self.span(self.since(start)), ""));
        }
        let magnitude: BigInt = digits.parse().map_err(|_| self.expected("digits"))?;
        if bracket {
            self.expect(")")?;
        }
        Ok(if negative { -magnitude } else { magnitude })
    }

    pub(super) fn ty(&mut self, depth: usize) -> Parsed<Type> {
        self.nested(depth, |scanner, depth| {
            scanner.infix_type(&TYPE_OPERATORS, depth)
        })
    }

    fn infix_type(&mut self, operators: &[(&str, TypeOperator)], depth: usize) -> Parsed<Type> {
        let Some(((symbol, combine), tighter)) = operators.split_first() else {
            return self.postfix_type(depth);
        };
        let start = self.offset();
        let mut left = self.infix_type(tighter, depth)?;
        let mut height = None;
        while self.eat(symbol) {
            // Unlike in a specification, only `->` groups to the right.
            let rest = if *symbol == "->" { operators } else { tighter };
            let right = self.nested(depth, |scanner, depth| scanner.infix_type(rest, depth))?;
            let below = height.unwrap_or_else(|| tallest(slice::from_ref(&left)));
            if depth + *height.insert(below.max(tallest(slice::from_ref(&right))) + 1) > MAX_NESTING
            {
                return Err(self.too_deep());
            }
            left = Type {
                kind: combine(Box::new(left), Box::new(right)),
                at: self.since(start),
            };
        }
        Ok(left)
    }

    fn postfix_type(&mut self, depth: usize) -> Parsed<Type> {
        let start = self.offset();
        let mut arguments = Vec::new();
        if self.eat("(") {
            arguments.push(self.ty(depth)?);
            while self.eat(",") {
                arguments.push(self.ty(depth)?);
            }
            self.expect(")")?;
        }
        // A constructor wraps what is already read, so the descent alone does not bound the depth.
        let mut height = None;
        while arguments.len() != 1 || self.peek_word().is_some() {
            let what = if arguments.is_empty() {
                "a type"
            } else {
                "a type constructor such as `Map`"
            };
            let height = height.get_or_insert_with(|| tallest(&arguments));
            *height += 1;
            if depth + *height > MAX_NESTING {
                return Err(self.too_deep());
            }
            let kind = TypeKind::Named(self.word(what)?.0.to_owned(), arguments);
            arguments = vec![Type {
                kind,
                at: self.since(start),
            }];
        }
        Ok(arguments.remove(0))
    }
}

fn tallest(types: &[Type]) -> usize {
    let mut pending: Vec<_> = types.iter().map(|ty| (ty, 1)).collect();
    let mut tallest = 0;
    while let Some((ty, height)) = pending.pop() {
        tallest = tallest.max(height);
        match &ty.kind {
            TypeKind::Named(_, arguments) => {
                pending.extend(arguments.iter().map(|ty| (ty, height + 1)))
            }
            TypeKind::Product(a, b) | TypeKind::Sum(a, b) | TypeKind::Function(a, b) => {
                pending.extend([(&**a, height + 1), (&**b, height + 1)]);
            }
        }
    }
    tallest
}

/// The tokens of a token list.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(' ').filter(|word| !word.is_empty())
}
