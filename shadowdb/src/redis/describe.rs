//! The commands with which clients learn what they are talking to.
//!
//! To a client, the group is a Redis Cluster with one shard.

use std::fmt::Write;
use std::net::IpAddr;

use bytes::Bytes;
use ring::digest::{SHA256, digest};

use super::commands::{self, Action, Command};
use super::session::Client;
use super::{NOT_AN_INTEGER, Reply, integer};
use crate::configuration::Seat;
use crate::shared::Role;
use crate::transaction::matches;

/// The release of Redis whose replies ours are compared with. Clients choose features by it.
const REDIS_VERSION: &str = "7.0.15";
const LAST_SLOT: i64 = 16383;

/// Where this client can reach a member. A group on loopback is on this machine, by whichever address it was reached.
pub(super) fn address(client: &Client, member: &str) -> (String, u16) {
    let Some(place) = client.member.group.member(member) else {
        return (String::new(), 0);
    };
    let is_local = (place.host.parse()).is_ok_and(|host: IpAddr| host.is_loopback());
    if is_local && !client.reached.is_loopback() {
        (client.reached.to_string(), place.port)
    } else {
        (place.host.clone(), place.port)
    }
}

pub(super) fn ping(_: &mut Client, arguments: &[Bytes]) -> Reply {
    match arguments {
        [] => Reply::status("PONG"),
        [text] => Reply::bulk(text.clone()),
        _ => Reply::error(commands::wrong_arity("ping")),
    }
}

pub(super) fn select(_: &mut Client, arguments: &[Bytes]) -> Reply {
    match integer(&arguments[0]) {
        Some(0) => Reply::ok(),
        Some(_) => Reply::error("ERR DB index is out of range"),
        None => Reply::error(NOT_AN_INTEGER),
    }
}

pub(super) fn hello(client: &Client) -> Reply {
    let is_primary = client.member.role() == Role::Primary;
    let role = if is_primary { "master" } else { "replica" };
    Reply::map([
        ("server", Reply::bulk("redis")),
        ("version", Reply::bulk(REDIS_VERSION)),
        ("proto", Reply::Integer(client.protocol as i64)),
        ("id", Reply::count(client.id)),
        ("mode", Reply::bulk("cluster")),
        ("role", Reply::bulk(role)),
        ("modules", Reply::array([])),
    ])
}

pub(super) fn config(_: &mut Client, patterns: &[Bytes]) -> Reply {
    let settings = [
        ("save", ""),
        ("appendonly", "yes"),
        ("appendfsync", "always"),
        ("databases", "1"),
        ("maxmemory", "0"),
        ("maxmemory-policy", "noeviction"),
    ];
    let asked = settings.into_iter().filter(|(name, _)| {
        (patterns.iter()).any(|pattern| matches(&pattern.to_ascii_lowercase(), name.as_bytes()))
    });
    Reply::map(asked.map(|(name, value)| (name, Reply::bulk(value))))
}

pub(super) fn commands(_: &mut Client, names: &[Bytes]) -> Reply {
    let entry = |command: &Command| {
        let flags = match command.action {
            Action::Read(_) => Some("readonly"),
            Action::Write(_) | Action::Once => Some("write"),
            _ => None,
        };
        let head = [
            Reply::bulk(command.name),
            Reply::Integer(command.arity),
            Reply::array(flags.map(Reply::status)),
        ];
        let places = command.keys.places().map(Reply::Integer);
        // Categories, tips, key specifications and subcommands.
        let unused = std::iter::repeat_n(Reply::array([]), 4);
        Reply::array(head.into_iter().chain(places).chain(unused))
    };
    if names.is_empty() {
        return Reply::array(commands::top_level().map(entry));
    }
    if names.len() > 1024 {
        return Reply::error(commands::wrong_arity("command|info"));
    }
    Reply::array(names.iter().map(|name| {
        let mut known = commands::top_level();
        let found = known.find(|command| name.eq_ignore_ascii_case(command.name.as_bytes()));
        found.map_or(Reply::Nil, entry)
    }))
}

fn lines<'a>(fields: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let lines = fields.into_iter();
    (lines.map(|(name, value)| format!("{name}:{value}\r\n"))).collect()
}

pub(super) fn info(client: &mut Client, wanted: &[Bytes]) -> Reply {
    let member = &client.member;
    let (role, progress) = (member.role(), *member.progress());
    let configuration = member.configuration();
    let backups = configuration.iter().flat_map(|current| &current.backups);
    let backups: Vec<_> = backups.map(|seat| &*seat.name).collect();
    let primary = (configuration.as_ref()).map(|current| current.primary.name.clone());
    let micros = |time: std::time::Duration| time.as_micros().to_string();

    let server = vec![
        ("redis_version", REDIS_VERSION.into()),
        ("redis_mode", "cluster".into()),
        ("shadowdb_version", env!("CARGO_PKG_VERSION").into()),
        ("process_id", std::process::id().to_string()),
        ("tcp_port", address(client, &member.name).1.to_string()),
    ];
    let is_primary = role == Role::Primary;
    let mut replication = vec![("role", if is_primary { "master" } else { "slave" }.into())];
    if is_primary {
        replication.push(("connected_slaves", backups.len().to_string()));
    } else if let Some((host, port)) = primary.as_ref().map(|name| address(client, name)) {
        replication.extend([("master_host", host), ("master_port", port.to_string())]);
    }
    let incarnation = (configuration.as_ref()).map_or(0, |current| current.incarnation);
    let shadowdb = vec![
        ("member", member.name.clone()),
        ("state", role.to_string()),
        ("incarnation", incarnation.to_string()),
        ("primary", primary.unwrap_or_default()),
        ("backups", backups.join(",")),
        ("stored", progress.stored.to_string()),
        ("committed", progress.committed.to_string()),
        ("batches", progress.batches.to_string()),
        ("last_suspicion_unix_us", micros(progress.suspected_at)),
        ("last_decision_us", micros(progress.decision)),
        ("last_transfer_us", micros(progress.transfer)),
        ("last_transfer_bytes", progress.transferred.to_string()),
    ];
    let keys = format!("keys={},expires=0,avg_ttl=0", progress.keys);
    let sections = [
        ("Server", server),
        ("Persistence", vec![("loading", "0".into())]),
        ("Replication", replication),
        ("Cluster", vec![("cluster_enabled", "1".into())]),
        ("ShadowDB", shadowdb),
        (
            "Keyspace",
            Vec::from_iter((progress.keys > 0).then_some(("db0", keys))),
        ),
    ];

    let is_wanted = |title: &str| {
        let names = [title, "all", "default", "everything"].map(str::as_bytes);
        let is_named = |word: &Bytes| names.iter().any(|name| word.eq_ignore_ascii_case(name));
        wanted.is_empty() || wanted.iter().any(is_named)
    };
    let shown = sections.into_iter().filter(|(title, _)| is_wanted(title));
    let shown = shown.map(|(title, fields)| format!("# {title}\r\n{}", lines(fields)));
    Reply::Verbatim(shown.collect::<Vec<_>>().join("\r\n"))
}

/// Clients expect 40 hexadecimal digits.
fn node_id(seat: &Seat) -> String {
    let hash = digest(&SHA256, &seat.disk.0.to_be_bytes());
    let digits = hash.as_ref()[..20].iter().map(|byte| format!("{byte:02x}"));
    digits.collect()
}

pub(super) fn cluster_info(client: &mut Client, _: &[Bytes]) -> Reply {
    let is_up = client.member.has_route();
    let current = client.member.configuration();
    let seats = current.iter().flat_map(|current| current.seats()).count();
    let epoch = current.map_or(0, |current| current.incarnation);
    Reply::Verbatim(lines([
        ("cluster_state", if is_up { "ok" } else { "fail" }.into()),
        ("cluster_slots_assigned", (LAST_SLOT + 1).to_string()),
        ("cluster_known_nodes", seats.to_string()),
        ("cluster_size", "1".into()),
        ("cluster_current_epoch", epoch.to_string()),
    ]))
}

pub(super) fn cluster_slots(client: &mut Client, _: &[Bytes]) -> Reply {
    Reply::array(client.member.configuration().map(|current| {
        let nodes = current.seats().map(|seat| {
            let (host, port) = address(client, &seat.name);
            let id = Reply::bulk(node_id(seat));
            Reply::array([Reply::bulk(host), Reply::count(port), id])
        });
        Reply::array([0, LAST_SLOT].map(Reply::Integer).into_iter().chain(nodes))
    }))
}

pub(super) fn cluster_nodes(client: &mut Client, _: &[Bytes]) -> Reply {
    let mut text = String::new();
    if let Some(current) = client.member.configuration() {
        for seat in current.seats() {
            let (id, (host, port)) = (node_id(seat), address(client, &seat.name));
            let is_me = seat.name == client.member.name;
            let myself = if is_me { "myself," } else { "" };
            let (role, slots) = if *seat == current.primary {
                ("master -".into(), format!(" 0-{LAST_SLOT}"))
            } else {
                let primary = node_id(&current.primary);
                (format!("slave {primary}"), String::new())
            };
            let epoch = current.incarnation;
            _ = writeln!(
                text,
                "{id} {host}:{port}@{port} {myself}{role} 0 0 {epoch} connected{slots}"
            );
        }
    }
    Reply::Verbatim(text)
}
