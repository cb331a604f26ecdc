//! The table of commands.

use bytes::Bytes;

use super::Reply;
use super::describe;
use super::operations::{self, Parsed};
use super::session::Client;
use crate::transaction::{Condition, Operation, Returns};

pub(super) enum Action {
    Read(fn(&[Bytes]) -> Parsed),
    Write(fn(&[Bytes]) -> Parsed),
    /// Any member answers it, from what it knows.
    Local(fn(&mut Client, &[Bytes]) -> Reply),
    /// It is allowed before the password, and not in a transaction.
    Greeting(fn(&mut Client, &[Bytes]) -> Reply),
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Once,
    Quit,
}

/// Which arguments are keys.
#[derive(Clone, Copy)]
pub(super) enum Keys {
    None,
    First,
    All,
    EveryOther,
}

pub(super) struct Command {
    /// A subcommand is named as in `client|id`.
    pub name: &'static str,
    /// The number of words, with the name. A negative number is a minimum.
    pub arity: i64,
    pub keys: Keys,
    pub action: Action,
}

const fn command(name: &'static str, arity: i64, keys: Keys, action: Action) -> Command {
    Command {
        name,
        arity,
        keys,
        action,
    }
}

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = {
    use Action::{Greeting, Local, Read, Write};
    use Keys::{All, EveryOther, First, None};
    &[
        command("get", 2, First, Read(|a| Ok(Operation::Get(a[0].clone())))),
        command("set", -3, First, Write(operations::set)),
        command("incr", 2, First, Write(|a| operations::add(a, 1))),
        command("incrby", 3, First, Write(|a| operations::add(a, 1))),
        command("decr", 2, First, Write(|a| operations::add(a, -1))),
        command("decrby", 3, First, Write(|a| operations::add(a, -1))),
        command("mget", -2, All, Read(|a| Ok(Operation::GetMany(a.to_vec())))),
        command("mset", -3, EveryOther, Write(operations::set_many)),
        command("del", -2, All, Write(|a| Ok(Operation::Delete(a.to_vec())))),
        command("unlink", -2, All, Write(|a| Ok(Operation::Delete(a.to_vec())))),
        command("exists", -2, All, Read(|a| Ok(Operation::Exists(a.to_vec())))),
        command("append", 3, First, Write(|a| Ok(Operation::Append(a[0].clone(), a[1].clone())))),
        command("setnx", 3, First, Write(|a| operations::set_as(a, Condition::IfAbsent, Returns::Count))),
        command("getset", 3, First, Write(|a| operations::set_as(a, Condition::Always, Returns::OldValue))),
        command("getdel", 2, First, Write(|a| Ok(Operation::Take(a[0].clone())))),
        command("strlen", 2, First, Read(|a| Ok(Operation::Length(a[0].clone())))),
        command("type", 2, First, Read(|a| Ok(Operation::Type(a[0].clone())))),
        command("scan", -2, None, Read(operations::scan)),
        command("dbsize", 1, None, Read(|_| Ok(Operation::Size))),
        command("multi", 1, None, Action::Multi),
        command("exec", 1, None, Action::Exec),
        command("discard", 1, None, Action::Discard),
        command("watch", -2, All, Action::Watch),
        command("unwatch", 1, None, Action::Unwatch),
        command("once", -2, None, Action::Once),
        command("quit", -1, None, Action::Quit),
        command("auth", -2, None, Greeting(Client::auth)),
        command("hello", -1, None, Greeting(Client::hello)),
        command("ping", -1, None, Local(describe::ping)),
        command("echo", 2, None, Local(describe::ping)),
        command("select", 2, None, Local(describe::select)),
        command("info", -1, None, Local(describe::info)),
        command("readonly", 1, None, Local(|_, _| Reply::ok())),
        command("readwrite", 1, None, Local(|_, _| Reply::ok())),
        command("client|id", 2, None, Local(|client, _| Reply::count(client.id))),
        command("client|getname", 2, None, Local(|client, _| client.name.clone().map_or(Reply::Nil, Reply::bulk))),
        command("client|setname", 3, None, Local(|client, a| client.set_name(&a[0]))),
        command("client|setinfo", 4, None, Local(|_, _| Reply::ok())),
        command("config|get", -3, None, Local(describe::config)),
        command("command", 1, None, Local(describe::commands)),
        command("command|info", -2, None, Local(describe::commands)),
        command("command|count", 2, None, Local(|_, _| Reply::count(top_level().count()))),
        command("cluster|info", 2, None, Local(describe::cluster_info)),
        command("cluster|slots", 2, None, Local(describe::cluster_slots)),
        command("cluster|nodes", 2, None, Local(describe::cluster_nodes)),
        command("cluster|keyslot", 3, None, Local(|_, a| Reply::count(slot(&a[0])))),
    ]
};

pub(super) fn top_level() -> impl Iterator<Item = &'static Command> {
    (COMMANDS.iter()).filter(|command| !command.name.contains('|'))
}

/// The Redis Cluster slot of a key.
pub(super) fn slot(key: &[u8]) -> u16 {
    redis_protocol::redis_keyslot(key)
}

pub(super) fn wrong_arity(name: &str) -> String {
    format!("ERR wrong number of arguments for '{name}' command")
}

/// The start of a client's word, for an error.
pub(super) fn quoted(word: &[u8], most: usize) -> String {
    let start = &word[..word.len().min(most)];
    format!("'{}'", String::from_utf8_lossy(start))
}

/// The command of a request, and its arguments.
pub(super) fn find(words: &[Bytes]) -> Result<(&'static Command, &[Bytes]), String> {
    let is = |name: &str, at: usize| {
        (words.get(at)).is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let mut container = None;
    let found = COMMANDS.iter().find_map(|command| {
        let Some((outer, inner)) = command.name.split_once('|') else {
            let has_subcommand = command.name == "command" && words.len() > 1;
            return (is(command.name, 0) && !has_subcommand).then_some((command, 1));
        };
        container = container.or(is(outer, 0).then_some(outer));
        (is(outer, 0) && is(inner, 1)).then_some((command, 2))
    });
    let count = words.len() as i64;
    match (found, container) {
        (Some((command, names)), _) => match command.arity {
            arity if arity == count || (-count..0).contains(&arity) => {
                Ok((command, &words[names..]))
            }
            _ => Err(wrong_arity(command.name)),
        },
        (None, Some(outer)) if count == 1 => Err(wrong_arity(outer)),
        (None, Some(outer)) => Err(format!(
            "ERR unknown subcommand {}. Try {} HELP.",
            quoted(&words[1], 128),
            outer.to_uppercase()
        )),
        (None, None) => {
            let mut shown = String::new();
            for word in &words[1..] {
                if shown.len() < 128 {
                    shown += &(quoted(word, 128 - shown.len()) + " ");
                }
            }
            let name = quoted(&words[0], 128);
            Err(format!(
                "ERR unknown command {name}, with args beginning with: {shown}"
            ))
        }
    }
}

impl Keys {
    pub fn among(self, arguments: &[Bytes]) -> impl Iterator<Item = &Bytes> {
        let (step, most) = match self {
            Self::None => (1, 0),
            Self::First => (1, 1),
            Self::All => (1, usize::MAX),
            Self::EveryOther => (2, usize::MAX),
        };
        arguments.iter().step_by(step).take(most)
    }

    /// The first key's place among the words, the last one's, and the step, as `COMMAND` gives them.
    pub fn places(self) -> [i64; 3] {
        match self {
            Self::None => [0, 0, 0],
            Self::First => [1, 1, 1],
            Self::All => [1, -1, 1],
            Self::EveryOther => [1, -1, 2],
        }
    }
}
