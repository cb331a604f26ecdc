//! What a connection remembers, and what each request comes to: a reply, or a transaction for the primary.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use ring::digest::{Context, SHA256};

use super::commands::{self, Action, Command, quoted};
use super::operations::{KEY_TOO_LONG, SYNTAX, VALUE_TOO_LONG};
use super::reply::Protocol;
use super::{Reply, describe, integer, request};
use crate::limits;
use crate::shared::Shared;
use crate::transaction::{Body, Once, Operation, Transaction, Watcher};

const WRONG_PASSWORD: &str = "WRONGPASS invalid username-password pair or user is disabled.";

/// Who is connected.
pub(super) struct Client {
    pub member: Arc<Shared>,
    pub id: u64,
    pub name: Option<Bytes>,
    /// The address at which it reached this member.
    pub reached: IpAddr,
    pub protocol: Protocol,
    pub trusted: bool,
}

impl Client {
    pub fn auth(&mut self, arguments: &[Bytes]) -> Reply {
        let (user, password) = match arguments {
            [_] if self.member.password.is_none() => {
                return Reply::error(
                    "ERR AUTH <password> called without any password configured for the default user. \
                     Are you sure your configuration is correct?",
                );
            }
            [password] => (&b"default"[..], password),
            [user, password] => (&**user, password),
            _ => return Reply::error(SYNTAX),
        };
        let expected = self.member.password.as_ref();
        if user != b"default" || expected.is_some_and(|expected| !expected.is(password)) {
            return Reply::error(WRONG_PASSWORD);
        }
        self.trusted = true;
        Reply::ok()
    }

    pub fn set_name(&mut self, name: &Bytes) -> Reply {
        if !name.iter().all(u8::is_ascii_graphic) {
            return Reply::error(
                "ERR Client names cannot contain spaces, newlines or special characters.",
            );
        }
        self.name = Some(name.clone()).filter(|name| !name.is_empty());
        Reply::ok()
    }

    pub fn hello(&mut self, arguments: &[Bytes]) -> Reply {
        let protocol = match arguments.first().map(|version| integer(version)) {
            None => self.protocol,
            Some(Some(2)) => Protocol::Resp2,
            Some(Some(3)) => Protocol::Resp3,
            Some(Some(_)) => return Reply::error("NOPROTO unsupported protocol version"),
            Some(None) => {
                return Reply::error("ERR Protocol version is not an integer or out of range");
            }
        };
        let mut options = arguments.get(1..).unwrap_or_default();
        while let [option, rest @ ..] = options {
            let (reply, used) = match &*option.to_ascii_lowercase() {
                b"auth" if rest.len() >= 2 => (self.auth(&rest[..2]), 2),
                b"setname" if !rest.is_empty() => (self.set_name(&rest[0]), 1),
                _ => {
                    let option = quoted(option, 128);
                    return Reply::error(format!("ERR Syntax error in HELLO option {option}"));
                }
            };
            if let Reply::Error(_) = reply {
                return reply;
            }
            options = &rest[used..];
        }
        if !self.trusted {
            return Reply::error(
                "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH \
                 <user> <pass> option can be used to authenticate the client and select the RESP protocol \
                 version at the same time",
            );
        }
        self.protocol = protocol;
        describe::hello(self)
    }
}

pub(super) enum Step {
    Reply(Reply),
    Run(Transaction),
    /// Replies, and closes the connection.
    Close(Reply),
}

/// A transaction whose commands are being gathered.
#[derive(Default)]
struct Gathered {
    operations: Vec<Operation>,
    /// The requests, for the digest that goes with an id.
    requests: Vec<Vec<Bytes>>,
    id: Option<Bytes>,
    slot: Option<u16>,
    writes: bool,
    size: usize,
    /// A command was refused, so `EXEC` will be.
    spoilt: bool,
}

impl Gathered {
    fn finish(mut self, multi: bool, watcher: Option<Arc<Watcher>>) -> Step {
        let once = self.id.map(|id| {
            let mut digest = Context::new(&SHA256);
            digest.update(&[multi.into()]);
            for words in &self.requests {
                digest.update(&(words.len() as u64).to_be_bytes());
                for word in words {
                    digest.update(&(word.len() as u64).to_be_bytes());
                    digest.update(word);
                }
            }
            let digest = digest.finish();
            let request = std::array::from_fn(|at| digest.as_ref()[at]);
            Once { id, request }
        });
        let body = if multi {
            Body::Multi(self.operations)
        } else {
            match self.operations.remove(0) {
                Operation::Answer(reply) => return Step::Reply(reply),
                operation => Body::Single(operation),
            }
        };
        Step::Run(Transaction {
            body,
            writes: self.writes || once.is_some(),
            once,
            watcher,
            slot: self.slot.unwrap_or(0),
        })
    }
}

pub(super) struct Session {
    pub client: Client,
    multi: Option<Gathered>,
    /// The watch, and the size of its keys.
    watch: Option<(Arc<Watcher>, usize)>,
}

fn over_the_limit(what: &str) -> String {
    format!("ERR {what} at most {} MiB", limits::TRANSACTION >> 20)
}

impl Session {
    pub fn new(client: Client) -> Self {
        Self {
            client,
            multi: None,
            watch: None,
        }
    }

    pub fn handle(&mut self, words: &[Bytes]) -> Step {
        // A web page can make a browser post to a loopback port, and the body would be read as commands.
        let is = |name: &str| words[0].eq_ignore_ascii_case(name.as_bytes());
        if is("post") || is("host:") {
            return Step::Close(Reply::error("ERR this is not an HTTP server"));
        }
        self.dispatch(words).unwrap_or_else(|refusal| {
            if is("exec") {
                (self.multi, self.watch) = (None, None);
                let why = refusal.trim_start_matches("ERR ");
                let refusal = format!("EXECABORT Transaction discarded because of: {why}");
                return Step::Reply(Reply::error(refusal));
            }
            if let Some(multi) = &mut self.multi {
                *multi = Gathered {
                    spoilt: true,
                    ..Gathered::default()
                };
            }
            Step::Reply(Reply::error(refusal))
        })
    }

    /// An `Err` spoils an open transaction, and an error in a reply does not.
    fn dispatch(&mut self, words: &[Bytes]) -> Result<Step, String> {
        let (command, arguments) = commands::find(words)?;
        if !self.client.trusted && !matches!(command.action, Action::Greeting(_) | Action::Quit) {
            return Err("NOAUTH Authentication required.".into());
        }
        let error = |text: &str| Ok(Step::Reply(Reply::error(text)));
        match (&command.action, self.multi.is_some()) {
            (Action::Quit, _) => return Ok(Step::Close(Reply::ok())),
            (Action::Greeting(greet), false) => {
                return Ok(Step::Reply(greet(&mut self.client, arguments)));
            }
            (Action::Multi, true) => return error("ERR MULTI calls can not be nested"),
            (Action::Watch, true) => return error("ERR WATCH inside MULTI is not allowed"),
            (Action::Discard, false) => return error("ERR DISCARD without MULTI"),
            (Action::Multi, false) => self.multi = Some(Gathered::default()),
            (Action::Discard, true) => (self.multi, self.watch) = (None, None),
            (Action::Unwatch, false) => self.watch = None,
            (Action::Exec, _) => {
                let Some(multi) = self.multi.take() else {
                    return error("ERR EXEC without MULTI");
                };
                let watcher = self.watch.take().map(|(watcher, _)| watcher);
                if multi.spoilt {
                    return error("EXECABORT Transaction discarded because of previous errors.");
                }
                return Ok(multi.finish(true, watcher));
            }
            (_, in_multi) => {
                let mut gathered = self.multi.take().unwrap_or_default();
                let added = self.gather(&mut gathered, command, arguments, in_multi);
                if !in_multi {
                    return added.map(|()| gathered.finish(false, None));
                }
                self.multi = Some(gathered);
                return added.map(|()| Step::Reply(Reply::status("QUEUED")));
            }
        }
        Ok(Step::Reply(Reply::ok()))
    }

    fn gather(
        &mut self,
        into: &mut Gathered,
        command: &Command,
        arguments: &[Bytes],
        in_multi: bool,
    ) -> Result<(), String> {
        if (command.keys.among(arguments)).any(|key| key.len() > limits::KEY) {
            return Err(KEY_TOO_LONG.into());
        }
        if (arguments.iter()).any(|argument| argument.len() > limits::VALUE) {
            return Err(VALUE_TOO_LONG.into());
        }
        let size = request::size(arguments) + limits::OVERHEAD;
        let operation = match command.action {
            Action::Read(parse) | Action::Write(parse) => {
                parse(arguments).unwrap_or_else(|why| Operation::Answer(Reply::error(why)))
            }
            Action::Local(answer) => Operation::Answer(answer(&mut self.client, arguments)),
            Action::Unwatch => Operation::Answer(Reply::ok()),
            Action::Watch => {
                let (watcher, watched) = self.watch.get_or_insert_default();
                if *watched + size > limits::TRANSACTION {
                    return Err(over_the_limit("a connection watches keys of"));
                }
                *watched += size;
                Operation::Watch(watcher.clone(), arguments.to_vec())
            }
            Action::Once => {
                let (id, inner) = (&arguments[0], &arguments[1..]);
                if !(1..=limits::ID).contains(&id.len()) {
                    return Err(format!("ERR an id has 1 to {} bytes", limits::ID));
                }
                if into.id.replace(id.clone()).is_some() {
                    return Err("ERR a transaction has only one id".into());
                }
                match inner {
                    [] if in_multi => Operation::Answer(Reply::ok()),
                    [] => return Err("ERR ONCE needs a command, or to be inside MULTI".into()),
                    _ => {
                        let (inner, arguments) = commands::find(inner)?;
                        if !matches!(inner.action, Action::Read(_) | Action::Write(_)) {
                            return Err(format!("ERR ONCE cannot run '{}'", inner.name));
                        }
                        return self.gather(into, inner, arguments, in_multi);
                    }
                }
            }
            _ => return Err("ERR Command not allowed inside a transaction".into()),
        };
        into.size += match &operation {
            Operation::Answer(reply) => size + reply.size(),
            _ => size,
        };
        if into.size > limits::TRANSACTION {
            return Err(over_the_limit("a transaction has"));
        }
        if in_multi || into.id.is_some() {
            let name = [Bytes::from(command.name)];
            into.requests.push([&name, arguments].concat());
        }
        let first_key = command.keys.among(arguments).next();
        into.slot = (into.slot).or_else(|| first_key.map(|key| commands::slot(key)));
        into.writes |= matches!(command.action, Action::Write(_));
        into.operations.push(operation);
        Ok(())
    }
}
