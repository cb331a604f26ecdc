//! Values and lines to JSON.

use bisim_ir::value::{Token, Tokens};
use bisim_ir::{Output, Type, ValueRef};

use crate::{Line, Schema, deeper};

impl Schema {
    /// A line of a trace, without its ending.
    pub fn line_json(&self, line: &Line) -> String {
        let message = &line.message;
        let mut json = format!(
            r#"{{"at":{},"from":{},"header":{},"body":{}"#,
            quoted(&message.at),
            quoted(&message.from),
            quoted(&message.header),
            self.body_json(&message.header, message.body.as_ref()),
        );
        let optional = [
            ("time", line.time.map(|time| time.to_string())),
            ("cause", line.cause.map(|cause| cause.to_string())),
            ("fault", line.fault.map(|fault| fault.to_string())),
            ("out", line.out.as_ref().map(|out| self.outputs_json(out))),
        ];
        for (name, value) in optional {
            json.extend(value.map(|value| format!(r#","{name}":{value}"#)));
        }
        json + "}"
    }

    /// An array of outputs, as in `out`.
    pub fn outputs_json(&self, outputs: &[Output]) -> String {
        let items: Vec<_> = outputs
            .iter()
            .map(|output| self.output_json(output))
            .collect();
        format!("[{}]", items.join(","))
    }

    /// One element of `out`.
    pub fn output_json(&self, output: &Output) -> String {
        format!(
            r#"{{"to":{},"header":{},"body":{},"delay":{}}}"#,
            quoted(&output.to),
            quoted(&output.header),
            self.body_json(&output.header, output.body.as_ref()),
            output.delay,
        )
    }

    /// A body, spelled by the type of its header if it has that type, and otherwise by structure.
    pub fn body_json(&self, header: &str, body: ValueRef<'_>) -> String {
        value(self, self.type_of(header, body), body)
    }

    /// The type of the header if the body has it, and otherwise none.
    pub(crate) fn type_of(&self, header: &str, body: ValueRef<'_>) -> &Type {
        let fits = |ty: &&Type| {
            self.table
                .as_ref()
                .is_some_and(|table| table.check(ty, body).is_ok())
        };
        self.declared(header).filter(fits).unwrap_or(&Type::Any)
    }
}

pub(crate) fn value(schema: &Schema, ty: &Type, value: ValueRef<'_>) -> String {
    let mut encoder = Encoder {
        schema,
        tokens: value.tokens(),
        json: String::new(),
    };
    encoder.value(ty);
    encoder.json
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

struct Encoder<'a> {
    schema: &'a Schema,
    tokens: Tokens<'a>,
    json: String,
}

impl Encoder<'_> {
    fn value(&mut self, ty: &Type) {
        deeper(|| self.of_type(self.schema.resolve(ty)));
    }

    fn of_type(&mut self, ty: &Type) {
        if let Type::List(item) = ty {
            return self.array(Token::Unit, |this| {
                this.tokens.next();
                this.value(item);
            });
        }
        let (first, second) = match ty {
            Type::Sum(a, b) | Type::Map(a, b) => (&**a, &**b),
            Type::Bag(item) | Type::Set(item) => (&**item, ty),
            _ => (ty, ty),
        };
        let untyped = *ty == Type::Any;
        let names_location = |name| self.schema.is_location(name);
        match self.tokens.next().expect("the value is whole") {
            Token::Unit | Token::End => self.json.push_str("null"),
            Token::Bool(value) => self.json.push_str(&value.to_string()),
            Token::Int(value) => self.json.push_str(&value.to_string()),
            Token::Tok(name) => self.name(name, (untyped && names_location(name)).then_some("tok")),
            Token::Loc(name) => {
                self.name(name, (untyped && !names_location(name)).then_some("loc"))
            }
            Token::Pair => self.tuple(ty),
            Token::Inl => self.tagged(Some("inl"), |this| this.value(first)),
            Token::Inr => self.tagged(Some("inr"), |this| this.value(second)),
            Token::Bag => self.container(untyped.then_some("bag"), |this| this.value(first)),
            Token::Set => self.container(untyped.then_some("set"), |this| this.value(first)),
            Token::Map => self.container(untyped.then_some("map"), |this| {
                this.json.push('[');
                this.value(first);
                this.json.push(',');
                this.value(second);
                this.json.push(']');
            }),
        }
    }

    /// The rest of a pair, with the pairs to its right.
    fn tuple(&mut self, ty: &Type) {
        self.json.push('[');
        let mut rest = ty;
        loop {
            let first;
            (first, rest) = match rest {
                Type::Pair(first, second) => (&**first, self.schema.resolve(second)),
                _ => (rest, rest),
            };
            self.value(first);
            self.json.push(',');
            let goes_on = match ty {
                Type::Any => self.tokens.peek() == Some(Token::Pair),
                _ => matches!(rest, Type::Pair(..)),
            };
            if !goes_on {
                break;
            }
            self.tokens.next();
        }
        self.value(rest);
        self.json.push(']');
    }

    fn name(&mut self, name: &str, tag: Option<&str>) {
        self.tagged(tag, |this| this.json.push_str(&quoted(name)));
    }

    fn container(&mut self, tag: Option<&str>, element: impl Fn(&mut Self)) {
        self.tagged(tag, |this| this.array(Token::End, element));
    }

    fn array(&mut self, closer: Token<'_>, element: impl Fn(&mut Self)) {
        self.json.push('[');
        let mut separator = "";
        while self.tokens.peek() != Some(closer) {
            self.json.push_str(separator);
            separator = ",";
            element(self);
        }
        self.tokens.next();
        self.json.push(']');
    }

    fn tagged(&mut self, tag: Option<&str>, contents: impl FnOnce(&mut Self)) {
        self.json.extend(tag.map(|tag| format!(r#"{{"{tag}":"#)));
        contents(self);
        self.json.extend(tag.map(|_| '}'));
    }
}
