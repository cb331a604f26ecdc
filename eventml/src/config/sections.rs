//! The sections of a configuration, and the checks on the names that they declare.

use std::collections::HashMap;

use super::scanner::{Parsed, Scanner};
use super::terms::words;
use super::{Config, Connection, Extent, Location, Message, Parameter, Term, TermKind};
use crate::diagnostic::{Diagnostic, Error};
use crate::source::{Source, Sources};

const SECTIONS: [&str; 4] = ["locations", "connections", "parameters", "messages"];
/// These end the input: what follows them is meant for other programs.
const FOREIGN_SECTIONS: [&str; 2] = ["databases", "tobroadcast"];

/// Fills in everything but the source.
pub(super) fn parse(source: &Source) -> Result<Config, Error> {
    let mut sources = Sources::new();
    let file = sources.add(source.clone());
    let parser = Parser {
        scanner: Scanner::new(&source.text, file),
        config: Config::default(),
        declared: HashMap::new(),
        connected: Vec::new(),
    };
    parser
        .file()
        .map_err(|diagnostic| Error::new(&sources, vec![diagnostic]))
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    config: Config,
    /// Where each name was declared, by kind and name.
    declared: HashMap<(&'static str, &'a str), Extent>,
    /// The groups that connections mention. They may be declared later.
    connected: Vec<(&'a str, Extent)>,
}

impl<'a> Parser<'a> {
    fn file(mut self) -> Parsed<Config> {
        while self.scanner.peek().is_some() {
            if !self.scanner.eat("%") {
                return Err(self.scanner.expected("a section such as `%locations`"));
            }
            match self.scanner.word("the name of a section")? {
                ("locations", _) => self.locations()?,
                ("connections", _) => self.entries(Self::connection)?,
                ("parameters", _) => self.entries(Self::parameter)?,
                ("messages", _) => self.entries(Self::message)?,
                (name, _) if FOREIGN_SECTIONS.contains(&name) => break,
                (name, at) => {
                    return Err(Diagnostic::error(format!("unknown section `%{name}`"))
                        .label(self.scanner.span(at), "")
                        .suggest(name, SECTIONS)
                        .help(format!("the sections are %{}", SECTIONS.join(", %"))));
                }
            }
        }
        self.check_connections()?;
        Ok(self.config)
    }

    fn entries(&mut self, mut entry: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        while !matches!(self.scanner.peek(), None | Some('%')) {
            entry(self)?;
        }
        Ok(())
    }

    /// Reads the name of a new location, group or parameter.
    fn declare(&mut self, kind: &'static str) -> Parsed<(&'a str, Extent)> {
        let (name, at) = self.scanner.word(&format!("the name of a {kind}"))?;
        match self.declared.insert((kind, name), at) {
            None => Ok((name, at)),
            Some(first) => Err(
                Diagnostic::error(format!("the {kind} `{name}` is given twice"))
                    .label(self.scanner.span(at), "again here")
                    .secondary(self.scanner.span(first), "first here"),
            ),
        }
    }

    /// Consumes a keyword, unless it is the name of an entry.
    fn keyword(&mut self, word: &str) -> bool {
        !self.scanner.at_entry() && self.scanner.eat_word(word)
    }

    fn locations(&mut self) -> Parsed<()> {
        let mut external = self.keyword("external");
        let named =
            self.scanner.peek_word().is_some_and(|word| word != "and") && !self.scanner.at_entry();
        let group = if named {
            Some(self.declare("group")?.0)
        } else {
            None
        };
        self.entries(|parser| {
            // The older generation has one list, in which `and` precedes the external locations.
            if parser.keyword("and") {
                external = true;
                return Ok(());
            }
            parser.location(group, external)
        })
    }

    fn location(&mut self, group: Option<&str>, external: bool) -> Parsed<()> {
        let (name, at) = self.declare("location")?;
        let scanner = &mut self.scanner;
        let hint =
            |diagnostic: Diagnostic| diagnostic.help("a location is written `name : host port`");
        scanner.expect(":").map_err(hint)?;
        let host_start = scanner.offset();
        let host = scanner.run(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_' | ':'));
        if host.is_empty() {
            return Err(hint(scanner.expected("a host")));
        }
        let host_at = scanner.since(host_start);
        let port_start = scanner.offset();
        let digits = scanner.run(|character| character.is_ascii_digit());
        if digits.is_empty() {
            return Err(hint(Diagnostic::error(format!(
                "the location `{name}` has no port"
            )))
            .label(
                scanner.span(host_at),
                "expected a space and a port after this host",
            ));
        }
        let port = digits.parse().map_err(|_| {
            Diagnostic::error("this port is out of range").label(
                scanner.span(scanner.since(port_start)),
                "the highest is 65535",
            )
        })?;
        let (name, host, group) = (name.to_owned(), host.to_owned(), group.map(str::to_owned));
        self.config.locations.push(Location {
            name,
            host,
            port,
            external,
            group,
            at,
        });
        Ok(())
    }

    fn connection(&mut self) -> Parsed<()> {
        let from = self.scanner.word("the name of a group")?;
        self.scanner.expect("->")?;
        let to = self.scanner.word("the name of a group")?;
        self.connected.extend([from, to]);
        self.config.connections.push(Connection {
            from: from.0.to_owned(),
            to: to.0.to_owned(),
        });
        Ok(())
    }

    fn check_connections(&self) -> Parsed<()> {
        let unknown = self
            .connected
            .iter()
            .find(|(name, _)| !self.declared.contains_key(&("group", name)));
        let Some(&(name, at)) = unknown else {
            return Ok(());
        };
        let groups = self
            .declared
            .keys()
            .filter(|(kind, _)| *kind == "group")
            .map(|(_, name)| *name);
        Err(Diagnostic::error(format!("unknown group `{name}`"))
            .label(
                self.scanner.span(at),
                "no `%locations` section has this name",
            )
            .suggest(name, groups))
    }

    fn parameter(&mut self) -> Parsed<()> {
        let (name, at) = self.declare("parameter")?;
        self.scanner
            .expect(":")
            .map_err(|error| error.help("a parameter is written `name : value`"))?;
        let value = self.scanner.term(0)?;
        self.config
            .parameter_index
            .insert(name.to_owned(), self.config.parameters.len());
        self.config.parameters.push(Parameter {
            name: name.to_owned(),
            value,
            at,
        });
        Ok(())
    }

    fn message(&mut self) -> Parsed<()> {
        let (to, at) = self.scanner.word("the destination of a message")?;
        let (header, body) = self.message_content().map_err(|error| {
            error.help("a message is written: destination : (``header``, type, body)")
        })?;
        self.config.messages.push(Message {
            to: to.to_owned(),
            header,
            body,
            at,
        });
        Ok(())
    }

    fn message_content(&mut self) -> Parsed<(String, Term)> {
        let scanner = &mut self.scanner;
        scanner.expect(":")?;
        let start = scanner.offset();
        scanner.expect("(")?;
        if scanner.eat(")") {
            return Ok((
                String::new(),
                Term {
                    kind: TermKind::Unit,
                    at: scanner.since(start),
                },
            ));
        }
        let header = words(&scanner.quoted()?.0).collect::<Vec<_>>().join(" ");
        scanner.expect(",")?;
        // The program declares the type, so here it is optional and ignored.
        let mut typed = *scanner;
        let ty = typed.ty(0).and_then(|_| typed.expect(","));
        let body_of = |scanner: &mut Scanner<'_>| {
            let body = scanner.term(0)?;
            scanner.expect(")").map(|()| body)
        };
        let body = match ty {
            Ok(()) => {
                *scanner = typed;
                body_of(scanner)?
            }
            // Of the two readings, the one that got further explains the mistake.
            Err(as_type) => body_of(scanner).map_err(|as_body| {
                if typed.offset() > scanner.offset() {
                    as_type
                } else {
                    as_body
                }
            })?,
        };
        Ok((header, body))
    }
}
