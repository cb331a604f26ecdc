//! Parses a file: its declarations and properties.

use super::bindings::delay_respawning;
use super::lexer::{TokenKind, tokenize};
use super::parser::{Parsed, Parser};
use super::{Argument, Claim, Declaration, Expr, File, Name, Pattern, PatternKind, Property};
use crate::diagnostic::Diagnostic;
use crate::source::FileId;
use crate::typed::Direction;

const PROPERTY_KEYWORDS: [&str; 5] = ["invariant", "ordering", "consistency", "progress", "memory"];

pub(crate) fn parse(file: FileId, text: &str) -> Result<File, Diagnostic> {
    let mut parser = Parser::new(tokenize(file, text)?);
    let name = if parser.eat("specification") {
        Some(parser.name()?)
    } else {
        None
    };
    let mut declarations = Vec::new();
    let mut main = None;
    loop {
        while parser.eat(";") {}
        if *parser.peek() == TokenKind::End {
            return Ok(File {
                name,
                declarations,
                end: parser.span(),
            });
        }
        let keyword = parser.text();
        let is_property = PROPERTY_KEYWORDS.contains(&keyword);
        if let Some(main) =
            main.filter(|_| !is_property && keyword != "assume" && keyword != "guarantee")
        {
            return Err(parser
                .expected("a property")
                .secondary(main, "only properties may follow `main`"));
        }
        if keyword == "main" {
            main = Some(parser.span());
        }
        declarations.extend(parser.declaration()?);
        if is_property && main.is_none() {
            parser.terminator()?;
        }
    }
}

impl Parser {
    /// The next declaration, unless it concerns only the parser or has no effect.
    fn declaration(&mut self) -> Parsed<Option<Declaration>> {
        let unexpected = self.expected("a declaration");
        let keyword = self.take_as_name().text;
        Ok(Some(match keyword.as_str() {
            "parameter" => self.parameter()?,
            "[" => self.container()?,
            "import" if self.eat("type") => Declaration::ImportTypes(self.names()?),
            "import" => Declaration::Import(self.names()?),
            "type" => {
                let head = self.type_head()?;
                self.expect("=")?;
                Declaration::Abbreviation(head, self.ty()?)
            }
            "abstype" => {
                let head = self.type_head()?;
                self.expect("=")?;
                let representation = self.ty()?;
                self.expect("with")?;
                let bindings = self.separated("and", Self::binding)?;
                self.terminator()?;
                Declaration::Abstype(head, representation, bindings)
            }
            "data" => {
                let head = self.type_head()?;
                self.expect("=")?;
                let cases = self.separated("|", |parser| {
                    let name = parser.name()?;
                    parser.expect("of").map_err(|error| {
                        error.help("each case carries a value, if only `of Unit`")
                    })?;
                    Ok((name, parser.ty()?))
                })?;
                Declaration::Data(head, cases)
            }
            "variable" => {
                let (names, ty) = self.typed_names()?;
                Declaration::Variable(names, ty)
            }
            "constant" => {
                let name = if self.eat("op") {
                    self.take_as_name()
                } else {
                    self.name()?
                };
                self.expect(":")?;
                Declaration::Constant(name, self.ty()?)
            }
            "let" | "letrec" | "class" | "observer" | "classrec" => {
                let mut binding = self.binding_after(&keyword)?;
                if keyword == "classrec" {
                    delay_respawning(&mut binding)?;
                }
                self.terminator()?;
                Declaration::Definition(binding)
            }
            "input" => self.message(Direction::Input)?,
            "output" => self.message(Direction::Output)?,
            "internal" => self.message(Direction::Internal)?,
            "include" => {
                let file = self.name()?;
                let arguments = if self.eat("where") {
                    self.separated("and", Self::argument)?
                } else {
                    Vec::new()
                };
                Declaration::Include { file, arguments }
            }
            "assume" => Declaration::Assume(self.names()?),
            "guarantee" => Declaration::Guarantee(self.names()?),
            "export" => Declaration::Mention(self.names()?),
            "typeof" => {
                self.expect("(")?;
                let name = self.name()?;
                self.expect(")")?;
                Declaration::Mention(vec![name])
            }
            "main" => Declaration::Main(self.expression()?),
            "options" => return self.names().map(|_| None),
            "infix" | "infixr" => {
                let fixity = self.declared_fixity(&keyword)?;
                let name = self.name()?;
                self.fixities.insert(name.text, fixity);
                return Ok(None);
            }
            "specification" => return Err(unexpected.help("`specification` comes first in a file")),
            _ if PROPERTY_KEYWORDS.contains(&keyword.as_str()) => {
                Declaration::Property(self.property(&keyword)?.into())
            }
            _ => return Err(unexpected),
        }))
    }

    fn terminator(&mut self) -> Parsed<()> {
        let end = self.previous();
        if self.eat(";") {
            if self.eat(";") {
                return Ok(());
            }
            return Err(Diagnostic::error("a definition ends with `;;`")
                .label(self.previous(), "there is only one `;` here")
                .help("write `;;`"));
        }
        let error = self.expected("`;;`");
        Err(match self.text() {
            "in" => error.help("a top-level definition has no `in`: end it with `;;`"),
            "==" => error.help("equality is written `=`"),
            _ => error.secondary(end, "the definition should end after this"),
        })
    }

    fn names(&mut self) -> Parsed<Vec<Name>> {
        let mut names = vec![self.name()?];
        while self.at_plain_name() {
            names.push(self.name()?);
        }
        Ok(names)
    }

    fn parameter(&mut self) -> Parsed<Declaration> {
        let head = self.type_head()?;
        if self.eat(",") {
            let decider = self.name()?;
            let usage = format!(
                "write `parameter {0}, {1} : Type * {0} Deq`",
                head.name.text, decider.text
            );
            for word in [":", "Type", "*"] {
                self.expect(word)
                    .map_err(|error| error.help(usage.clone()))?;
            }
            return Ok(Declaration::TypeParameter {
                head,
                decider: Some((decider, self.ty()?)),
            });
        }
        self.expect(":")?;
        if self.eat("Type") {
            return Ok(Declaration::TypeParameter {
                head,
                decider: None,
            });
        }
        if !head.variables.is_empty() {
            return Err(self.expected("`Type`"));
        }
        let ty = self.ty()?;
        let assumption = if self.eat("|") {
            Some(self.atom()?)
        } else {
            None
        };
        Ok(Declaration::Parameter {
            name: head.name,
            ty,
            assumption,
        })
    }

    /// What follows the `[` of `[set]` or `[map]`.
    fn container(&mut self) -> Parsed<Declaration> {
        let is_map = self.eat("map");
        if !is_map && !self.eat("set") {
            return Err(self.expected("`map` or `set`"));
        }
        self.expect("]")?;
        let name = self.name()?;
        self.expect(":")?;
        let key = self.ty()?;
        let value = if is_map {
            Some(self.expect(",").and_then(|()| self.ty())?)
        } else {
            None
        };
        Ok(Declaration::Container { name, key, value })
    }

    fn message(&mut self, direction: Direction) -> Parsed<Declaration> {
        let name = self.name()?;
        let header = if self.eat(",") {
            Some(self.atom()?)
        } else {
            None
        };
        self.expect(":")?;
        Ok(Declaration::Message {
            direction,
            name,
            header,
            body: self.ty()?,
        })
    }

    fn argument(&mut self) -> Parsed<Argument> {
        if self.eat("type") {
            let head = self.type_head()?;
            self.expect("=")?;
            return Ok(Argument::Type(head, self.ty()?));
        }
        self.eat("interface");
        let name = self.name()?;
        self.expect("=")?;
        Ok(Argument::Value(name, self.atom()?))
    }

    fn property(&mut self, keyword: &str) -> Parsed<Property> {
        let name = self.name()?;
        self.expect("on")?;
        let state = self.atomic_pattern()?;
        let mut later = None;
        if keyword != "invariant" {
            self.expect(if keyword == "consistency" {
                "and"
            } else {
                "then"
            })?;
            later = Some(self.atomic_pattern()?);
        }
        self.expect("in")?;
        let opening = self.span();
        let is_bracketed = self.eat("(");
        let class = self.name()?;
        let mut arguments = Vec::new();
        while self.at_atomic_pattern() {
            arguments.push(self.atomic_pattern()?);
        }
        if is_bracketed {
            self.close(")", opening)?;
        }
        let claim = match (keyword, later) {
            (_, None) => Claim::Invariant,
            ("progress", Some(later)) => {
                let (value, input) = self.property_input()?;
                let condition = if self.eat("and") {
                    Some(self.condition()?.into())
                } else {
                    None
                };
                Claim::Progress {
                    later,
                    value,
                    input,
                    condition,
                }
            }
            ("memory", Some(later)) => {
                let (value, input) = self.property_input()?;
                Claim::Memory {
                    later,
                    value,
                    input,
                }
            }
            (_, Some(later)) => Claim::Ordering { later },
        };
        if !self.eat("=") {
            self.expect("==")?;
        }
        Ok(Property {
            name,
            class,
            arguments,
            state,
            claim,
            body: self.expression()?,
        })
    }

    /// `with v in X`, or `with X` for any value.
    fn property_input(&mut self) -> Parsed<(Pattern, Expr)> {
        self.expect("with")?;
        if matches!(self.text_ahead(1), "==" | "=") {
            return Ok((
                Pattern {
                    kind: PatternKind::Wildcard,
                    span: self.span(),
                },
                self.atom()?,
            ));
        }
        let value = self.atomic_pattern()?;
        self.expect("in")?;
        Ok((value, self.atom()?))
    }

    /// `condition (s). Q`, or `s => Q`.
    fn condition(&mut self) -> Parsed<(Pattern, Expr)> {
        let separator = if self.eat("condition") { "." } else { "=>" };
        let state = self.atomic_pattern()?;
        self.expect(separator)?;
        Ok((state, self.expression()?))
    }
}
