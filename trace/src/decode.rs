//! JSON to values, directed by their types. It walks text that `serde_json` has already found well
//! formed, because a tree of JSON would round large integers and bound the nesting at 128.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use bisim_ir::value::{Token, Writer};
use bisim_ir::{Type, Value, text};

use crate::{Schema, deeper};

/// How deeply the JSON of a body may nest.
pub const MAX_NESTING: usize = 100_000;

/// Each container copies its elements as it sorts them, so these nest less deeply.
const MAX_CONTAINER_NESTING: usize = 1_000;

/// The bytes at fault, and the cause.
type Refusal = (Range<usize>, String);

pub(crate) fn value(schema: &Schema, ty: &Type, json: &str) -> Result<Value, Refusal> {
    let mut decoder = Decoder {
        schema,
        json,
        at: 0,
        depth: 0,
        containers: 0,
        commas: HashMap::new(),
    };
    decoder.whole(ty)
}

struct Decoder<'a> {
    schema: &'a Schema,
    json: &'a str,
    at: usize,
    depth: usize,
    containers: usize,
    /// For the offset of an array, how many commas stand directly in it.
    commas: HashMap<usize, usize>,
}

impl<'a> Decoder<'a> {
    fn whole(&mut self, ty: &Type) -> Result<Value, Refusal> {
        if self.containers > MAX_CONTAINER_NESTING {
            return self.refuse(format!(
                "this is inside more than {MAX_CONTAINER_NESTING} bags, sets or maps"
            ));
        }
        let mut out = Writer::default();
        self.containers += 1;
        self.value(ty, &mut out)?;
        self.containers -= 1;
        Ok(out.finish().expect("one value was written"))
    }

    fn value(&mut self, ty: &Type, out: &mut Writer) -> Result<(), Refusal> {
        if self.depth > MAX_NESTING {
            return self.refuse(format!(
                "this is nested more than {MAX_NESTING} levels deep"
            ));
        }
        self.depth += 1;
        deeper(|| self.of_type(self.schema.resolve(ty), out))?;
        self.depth -= 1;
        Ok(())
    }

    fn of_type(&mut self, ty: &Type, out: &mut Writer) -> Result<(), Refusal> {
        match (ty, self.peek()) {
            (Type::Unit | Type::Any, "null") => self.atom(Token::Unit, out),
            (Type::Bool | Type::Any, "true") => self.atom(Token::Bool(true), out),
            (Type::Bool | Type::Any, "false") => self.atom(Token::Bool(false), out),
            (Type::Int | Type::Any, lexeme) if is_number(lexeme) => {
                let int = match lexeme.parse() {
                    Ok(small) => Value::int(small),
                    Err(_) => Value::big_int(
                        &text::parse_integer(without_point(lexeme))
                            .or_else(|cause| self.refuse(cause))?,
                    ),
                };
                self.next();
                out.value(int.as_ref());
            }
            (Type::Tok | Type::Loc | Type::Any, lexeme) if lexeme.starts_with('"') => {
                let name = self.string()?;
                let is_location = match ty {
                    Type::Any => self.schema.is_location(&name),
                    _ => *ty == Type::Loc,
                };
                self.atom(
                    if is_location {
                        Token::Loc(&name)
                    } else {
                        Token::Tok(&name)
                    },
                    out,
                );
            }
            (Type::Pair(..), "[") => self.tuple(ty, out)?,
            (Type::Any, "[") => self.pairs(out)?,
            (Type::List(item), "[") => {
                self.elements(|this| {
                    out.token(Token::Pair);
                    this.value(item, out)
                })?;
                out.token(Token::Unit);
            }
            (Type::Bag(item), "[") => out.value(Value::bag(self.items(item)?).as_ref()),
            (Type::Set(item), "[") => out.value(Value::set(self.items(item)?).as_ref()),
            (Type::Map(key, value), "[") => out.value(self.map(key, value)?.as_ref()),
            (Type::Sum(..) | Type::Any, "{") => self.tagged(ty, out)?,
            (_, lexeme) => {
                return self.refuse(format!(
                    "expected {}, found {}",
                    spelling(ty),
                    describe(lexeme)
                ));
            }
        }
        Ok(())
    }

    fn atom(&mut self, token: Token<'_>, out: &mut Writer) {
        self.next();
        out.token(token);
    }

    fn tuple(&mut self, ty: &Type, out: &mut Writer) -> Result<(), Refusal> {
        let start = self.at;
        let mut rest = Some(ty);
        self.elements(
            |this| match rest.take().map(|rest| this.schema.resolve(rest)) {
                Some(Type::Pair(first, second)) => {
                    rest = Some(second);
                    out.token(Token::Pair);
                    this.value(first, out)
                }
                Some(last) => this.value(last, out),
                None => this.refuse(format!("this is one element too many for `{ty}`")),
            },
        )?;
        match rest {
            Some(missing) => Err((
                start..self.at,
                format!("this array lacks the final `{missing}` of `{ty}`"),
            )),
            None => Ok(()),
        }
    }

    /// An array without a type: a pair stands before each element but the last.
    fn pairs(&mut self, out: &mut Writer) -> Result<(), Refusal> {
        let mut remaining = self.commas_of_array();
        if remaining == 0 {
            return self.refuse(
                "without types an array is nested pairs, and needs two elements: \
                 the list of 1 is `[1,null]`, and the empty list is `null`",
            );
        }
        self.elements(|this| {
            if remaining > 0 {
                remaining -= 1;
                out.token(Token::Pair);
            }
            this.value(&Type::Any, out)
        })
    }

    /// Counts for all the arrays inside this one too, so that the text is scanned only once.
    fn commas_of_array(&mut self) -> usize {
        let start = self.at;
        if !self.commas.contains_key(&start) {
            let mut open = Vec::new();
            loop {
                match self.next() {
                    "[" | "{" => open.push((self.at - 1, 0)),
                    "]" | "}" => self.commas.extend(open.pop()),
                    "," => open.last_mut().expect("the JSON is well formed").1 += 1,
                    _ => {}
                }
                if open.is_empty() {
                    break;
                }
            }
            self.at = start;
        }
        self.commas[&start]
    }

    fn items(&mut self, ty: &Type) -> Result<Vec<Value>, Refusal> {
        let mut items = Vec::new();
        self.elements(|this| this.whole(ty).map(|item| items.push(item)))?;
        Ok(items)
    }

    fn map(&mut self, key: &Type, value: &Type) -> Result<Value, Refusal> {
        const ENTRY: &str = "an entry of a map is `[key,value]`";
        let mut entries = BTreeMap::new();
        self.elements(|this| {
            this.expect("[", ENTRY)?;
            let start = this.at;
            let key = this.whole(key)?;
            let key_span = start..this.at;
            this.expect(",", ENTRY)?;
            let value = this.whole(value)?;
            match entries.insert(key, value.clone()) {
                Some(earlier) if earlier != value => {
                    Err((key_span, "this key already has another value".to_owned()))
                }
                _ => this.expect("]", ENTRY),
            }
        })?;
        Ok(Value::map(entries))
    }

    /// An object with one field: an injection, or a value whose kind its spelling would not tell.
    fn tagged(&mut self, ty: &Type, out: &mut Writer) -> Result<(), Refusal> {
        const SUM: &str = r#"expected `{"inl":…}` or `{"inr":…}`"#;
        let any = || Type::Any.into();
        self.next();
        let tag = if self.peek() == "}" {
            String::new()
        } else {
            self.string()?
        };
        let (side, inner) = match (tag.as_str(), ty) {
            ("inl", Type::Sum(left, _)) => (Some(Token::Inl), &**left),
            ("inr", Type::Sum(_, right)) => (Some(Token::Inr), &**right),
            ("inl", _) => (Some(Token::Inl), ty),
            ("inr", _) => (Some(Token::Inr), ty),
            ("tok", Type::Any) => (None, &Type::Tok),
            ("loc", Type::Any) => (None, &Type::Loc),
            ("bag", Type::Any) => (None, &Type::Bag(any())),
            ("set", Type::Any) => (None, &Type::Set(any())),
            ("map", Type::Any) => (None, &Type::Map(any(), any())),
            _ => return self.refuse(SUM),
        };
        self.next();
        self.expect(":", SUM)?;
        side.into_iter().for_each(|side| out.token(side));
        self.value(inner, out)?;
        self.expect("}", "expected one field only")
    }

    fn elements(
        &mut self,
        mut element: impl FnMut(&mut Self) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.next();
        if self.peek() == "]" {
            self.next();
            return Ok(());
        }
        loop {
            element(self)?;
            if self.next() == "]" {
                return Ok(());
            }
        }
    }

    /// The string that comes next, which stays there.
    fn string(&mut self) -> Result<String, Refusal> {
        serde_json::from_str(self.peek())
            .or_else(|_| self.refuse("an escape in this string names no character"))
    }

    fn expect(&mut self, lexeme: &str, cause: &str) -> Result<(), Refusal> {
        if self.peek() != lexeme {
            return self.refuse(cause);
        }
        self.next();
        Ok(())
    }

    fn refuse<T>(&mut self, cause: impl Into<String>) -> Result<T, Refusal> {
        let length = self.peek().len();
        Err((self.at..self.at + length, cause.into()))
    }

    fn next(&mut self) -> &'a str {
        let lexeme = self.peek();
        self.at += lexeme.len();
        lexeme
    }

    /// Skips spaces, and gives the next string, number, word or mark.
    fn peek(&mut self) -> &'a str {
        let rest = self.json[self.at..].trim_ascii_start();
        self.at = self.json.len() - rest.len();
        let bytes = rest.as_bytes();
        let length = match bytes.first() {
            Some(b'"') => {
                let mut end = 1;
                while bytes[end] != b'"' {
                    end += if bytes[end] == b'\\' { 2 } else { 1 };
                }
                end + 1
            }
            Some(b'[' | b']' | b'{' | b'}' | b',' | b':') => 1,
            _ => rest
                .find([' ', '\t', '\r', '\n', ']', '}', ','])
                .unwrap_or(rest.len()),
        };
        &rest[..length]
    }
}

/// Tools that have only floating point write 3 as `3.0`.
pub(crate) fn without_point(number: &str) -> &str {
    match number.split_once('.') {
        Some((whole, zeros)) if zeros.bytes().all(|digit| digit == b'0') => whole,
        _ => number,
    }
}

fn is_number(lexeme: &str) -> bool {
    lexeme.starts_with(|c: char| c == '-' || c.is_ascii_digit())
}

fn spelling(ty: &Type) -> String {
    let form = match ty {
        Type::Unit => "`null`",
        Type::Bool => "`true` or `false`",
        Type::Int => "a number",
        Type::Tok | Type::Loc => "a string",
        Type::Sum(..) => r#"`{"inl":…}` or `{"inr":…}`"#,
        Type::Any | Type::Named(_) => "a value",
        Type::Pair(..) | Type::List(_) | Type::Bag(_) | Type::Set(_) | Type::Map(..) => "an array",
    };
    format!("{form} for `{ty}`")
}

fn describe(lexeme: &str) -> String {
    match lexeme {
        "[" => "an array".to_owned(),
        "{" => "an object".to_owned(),
        _ if lexeme.starts_with('"') => "a string".to_owned(),
        _ if is_number(lexeme) => "a number".to_owned(),
        _ => format!("`{lexeme}`"),
    }
}
