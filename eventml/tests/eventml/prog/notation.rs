//! A readable notation for Nuprl terms, and its translation to the text of a `.prog`.
//!
//! `op{p:k}(a; x,y.b)` is an operator, `x` and `F[a;b]` are variables, `\x.b` is a lambda, `(f a b)`
//! an application, `3` a number, `'t` a token and `@l` a location.

/// The text of a program: its main term, then its definitions, each written `left == right`.
pub fn program(main: &str, definitions: &[&str]) -> String {
    let abstraction = |definition: &&str| {
        format!(
            "{{!abstraction:t}}({{!nil:t}}();{})\u{4}\n",
            sides(definition)
        )
    };
    format!(
        "{}\u{4}\n{}",
        term(main),
        definitions.iter().map(abstraction).collect::<String>()
    )
}

/// The text of a library of one theory.
pub fn library(definitions: &[&str]) -> String {
    let entry = |definition: &&str| format!("{{entry:t}}({};{{}}())", sides(definition));
    let entries: Vec<_> = definitions.iter().map(entry).collect();
    format!("{{theory:t}}\n({})\u{4}\n", entries.join(";\n"))
}

fn sides(definition: &str) -> String {
    let (left, right) = definition.split_once("==").expect("two sides");
    format!("{};{}", term(left), term(right))
}

fn term(text: &str) -> String {
    let mut rest = Rest(text);
    let term = rest.term();
    assert_eq!(rest.0.trim(), "", "in {text}");
    term
}

struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn eat(&mut self, symbol: char) -> bool {
        self.0
            .strip_prefix(symbol)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self
            .0
            .split_at(self.0.find(|c| !belongs(c)).unwrap_or(self.0.len()));
        taken
    }

    fn name(&mut self) -> &'a str {
        self.take(|c| c.is_alphanumeric() || "_-!?".contains(c))
    }

    fn ends_with(&mut self, close: char) -> bool {
        self.take(char::is_whitespace);
        assert!(!self.0.is_empty(), "`{close}` is missing");
        self.eat(close)
    }

    fn term(&mut self) -> String {
        self.take(char::is_whitespace);
        if self.eat('\\') {
            return format!("{{lambda:OPID}}({})", self.subterm());
        }
        if self.eat('(') {
            let mut applied = self.term();
            while !self.ends_with(')') {
                applied = format!("{{apply:OPID}}({applied};{})", self.term());
            }
            return applied;
        }
        for (sigil, kind) in [('\'', "t"), ('@', "ut2")] {
            if self.eat(sigil) {
                return format!("{{token:OPID,{}:{kind}}}()", self.name());
            }
        }
        let name = self.name();
        assert!(!name.is_empty(), "no term at {}", self.0);
        if name.starts_with(|first: char| first.is_ascii_digit()) {
            return format!("{{natural_number:OPID,{name}:n}}()");
        }
        let mut parameters = String::new();
        if self.eat('{') {
            parameters = format!(",{}", self.take(|c| c != '}'));
            self.eat('}');
        }
        if self.eat('(') {
            return format!("{{{name}:OPID{parameters}}}({})", self.subterms(')'));
        }
        let subterms = if self.eat('[') {
            self.subterms(']')
        } else {
            String::new()
        };
        format!("{{variable:OPID,{name}:v}}({subterms})")
    }

    fn subterms(&mut self, close: char) -> String {
        let mut subterms = Vec::new();
        while !self.ends_with(close) {
            self.eat(';');
            subterms.push(self.subterm());
        }
        subterms.join(";")
    }

    fn subterm(&mut self) -> String {
        self.take(char::is_whitespace);
        let before = self.0;
        let binders = self.take(|c| c.is_alphanumeric() || c == ',');
        if !self.eat('.') {
            self.0 = before;
            return self.term();
        }
        let binders: String = binders
            .split(',')
            .map(|name| format!(",{name}:v"))
            .collect();
        format!("{{bound_id:OPID{binders}}}({})", self.term())
    }
}
