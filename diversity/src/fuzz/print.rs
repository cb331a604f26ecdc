//! A tree as source text, with only the declarations that it needs.

use std::collections::{HashMap, HashSet};

use bisim_ir::Value;
use bisim_ir::value::View;

use super::grammar::{Language, Piece};
use super::tree::{Node, Term, Tree, input_header};
use super::types::Ty;
use super::values::parts;

/// The columns after which a line is broken.
const WIDTH: usize = 100;

struct Printer {
    language: Language,
    /// The suffix of each form's binders, in the order of printing.
    suffixes: HashMap<u32, usize>,
    binding_forms: usize,
    outputs: Vec<Ty>,
}

impl Tree {
    pub fn source(&self) -> String {
        let mut printer = Printer {
            language: self.language,
            suffixes: HashMap::new(),
            binding_forms: 0,
            outputs: Vec::new(),
        };
        let body = printer.node(&self.root);
        let mut lines = match self.language {
            Language::EventMl => self.declarations(&body, &printer.outputs),
            Language::Ir => vec![format!("(bisim-ir {})", bisim_ir::text::VERSION)],
        };
        lines.extend(body.lines().map(str::to_owned));
        lines.iter().map(|line| broken(line)).collect()
    }

    fn declarations(&self, body: &str, outputs: &[Ty]) -> Vec<String> {
        let grammar = self.language.grammar();
        let in_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        let used: HashSet<_> = body.split(|c| !in_name(c)).collect();
        let imports = grammar.library.iter().copied();
        let imports: Vec<_> = imports.filter(|name| used.contains(name)).collect();
        let mut lines = Vec::new();
        lines.extend((!imports.is_empty()).then(|| format!("import {}", imports.join(" "))));
        for (names, declaration) in &grammar.declarations {
            if names.iter().any(|name| used.contains(name)) {
                lines.push(declaration.replace('\n', " "));
            }
        }
        for (index, ty) in self.inputs.iter().enumerate() {
            let header = input_header(index);
            if used.contains(&*header) {
                lines.push(format!("input {header} : {}", ty.in_eventml()));
            }
        }
        let output = |(index, ty): (_, &Ty)| format!("output out{index} : {}", ty.in_eventml());
        lines.extend(outputs.iter().enumerate().map(output));
        lines
    }
}

impl Printer {
    fn node(&mut self, node: &Node) -> String {
        let (form, id, types) = match (&node.term, self.language) {
            (Term::Form { form, id, types }, _) => (form, *id, types),
            (Term::Variable { owner, name }, _) => {
                return format!("{name}{}", self.suffixes[owner]);
            }
            (&Term::Input { index, .. }, Language::EventMl) => {
                return format!("{}'{}", input_header(index), node.construct());
            }
            (&Term::Input { index, .. }, Language::Ir) => {
                return format!("({} \"{}\")", node.construct(), input_header(index));
            }
            (Term::Literal(value), Language::EventMl) => return literal(&node.ty, value),
            (Term::Literal(value), Language::Ir) => return constant(value),
        };
        let binds = form.pieces.iter().any(|p| matches!(p, Piece::Binder(_)));
        self.binding_forms += usize::from(binds);
        let suffix = self.binding_forms;
        self.suffixes.insert(id, suffix);
        let piece = |piece: &Piece| match piece {
            Piece::Text(text) => text.replace('\n', " "),
            Piece::Binder(name) => format!("{name}{suffix}"),
            Piece::Header(ty) => self.output(ty.substitute(types)),
            Piece::Hole(index) => self.operand(&node.children[*index]),
        };
        form.pieces.iter().map(piece).collect()
    }

    fn operand(&mut self, node: &Node) -> String {
        let text = self.node(node);
        match self.language {
            _ if node.ty.is("program") => format!("\n{text}"),
            Language::EventMl if !is_atom(&text) => format!("({text})"),
            _ => text,
        }
    }

    fn output(&mut self, ty: Ty) -> String {
        let known = self.outputs.iter().position(|other| *other == ty);
        let index = known.unwrap_or(self.outputs.len());
        self.outputs.extend(known.is_none().then_some(ty));
        format!("out{index}")
    }
}

/// Whether `text` is one word, or one pair of brackets.
fn is_atom(text: &str) -> bool {
    let depths = text.chars().scan(0, |depth, c| {
        *depth += i32::from("([{".contains(c)) - i32::from(")]}".contains(c));
        Some(*depth)
    });
    match text.starts_with(['(', '[', '{']) {
        true => depths.filter(|&depth| depth == 0).count() == 1,
        false => !text.contains([' ', '(', '~', '\\']),
    }
}

/// A value in EventML, where a location is the parameter of its name.
fn literal(ty: &Ty, value: &Value) -> String {
    let plain = ty.plain().expect("a literal is plain data");
    let items = parts(&plain, value).into_iter().map(|(_, item)| item);
    let item = |item: Value| literal(&ty.parts[0], &item);
    match (ty.head, value.view()) {
        ("list", _) => format!("[{}]", items.map(item).collect::<Vec<_>>().join("; ")),
        ("bag", _) => format!("{{{}}}", items.map(item).collect::<Vec<_>>().join("; ")),
        ("set" | "map", _) if items.len() == 0 => format!("{}-empty", ty.head),
        ("set" | "map", _) => {
            let element = match ty.head {
                "set" => ty.parts[0].clone(),
                _ => Ty::new("pair", ty.parts.iter().cloned()),
            };
            let list = literal(&Ty::new("list", [element]), &Value::list(items));
            format!("({}-of-list {list})", ty.head)
        }
        (_, View::Pair(first, second)) => {
            let second = literal(&ty.parts[1], &second.to_value());
            format!("({}, {second})", item(first.to_value()))
        }
        (_, View::Inl(left)) => format!("(inl {})", item(left.to_value())),
        (_, View::Inr(right)) => format!("(inr {})", literal(&ty.parts[1], &right.to_value())),
        (_, View::Int(_)) => match value.to_string().strip_prefix('-') {
            Some(digits) => format!("(~({digits}))"),
            None => value.to_string(),
        },
        (_, View::Tok(name)) => format!("`{}`", name.replace(' ', "\\032")),
        (_, View::Loc(name)) => name.to_owned(),
        (_, View::Unit) => "()".to_owned(),
        _ => value.to_string(),
    }
}

/// A value in IR text. No space is left inside a name, where a line must not be broken.
fn constant(value: &Value) -> String {
    let text = value.to_string();
    let quote = if text.starts_with(['[', '(']) {
        "'"
    } else {
        ""
    };
    let escaped = |(index, part): (usize, &str)| match index % 2 {
        0 => part.to_owned(),
        _ => part.replace(' ', "\\u{20}"),
    };
    let parts: Vec<_> = text.split('"').enumerate().map(escaped).collect();
    format!("{quote}{}", parts.join("\""))
}

fn broken(line: &str) -> String {
    let mut text = String::new();
    let mut start = 0;
    for word in line.split(' ').filter(|word| !word.is_empty()) {
        if !text.is_empty() && text.len() - start + word.len() >= WIDTH {
            start = text.len() + 1;
            text.push_str("\n  ");
        } else if !text.is_empty() {
            text.push(' ');
        }
        text.push_str(word);
    }
    text + "\n"
}
