//! The flags that `node`, `cluster` and `send` share.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use bisim_diversity::Level;
use bisim_node::{Network, QueueBounds, Replica, Rotation, Security};
use bisim_system::System;
use clap::Args;

use super::supervisor::Arguments;
use crate::choices::require_replica;
use crate::outcome::Failure;
use crate::terminal::listing;

/// Where the replicas are, and how links are protected.
#[derive(Args)]
#[command(next_help_heading = "Links")]
pub struct LinkArgs {
    /// A replica's address, in place of the configuration's; may be repeated
    #[arg(long, value_name = "LOC=HOST:PORT", value_parser = named_address)]
    pub address: Vec<(String, String)>,
    /// Authenticate and encrypt every link, with the certificates that `bisim certs` made
    #[arg(long, value_name = "DIR")]
    tls: Option<PathBuf>,
    /// Allow plain links beyond loopback, on which anyone can pose as any location
    #[arg(long, conflicts_with = "tls")]
    insecure: bool,
}

impl LinkArgs {
    pub fn network(&self, system: &System) -> Result<Network, Failure> {
        let locations = system.require_config()?.locations().iter();
        for (location, _) in &self.address {
            require_replica(system, "--address", location)?;
        }
        let replicas = locations
            .filter(|location| !location.external)
            .map(|location| {
                let given = self
                    .address
                    .iter()
                    .rfind(|(name, _)| *name == location.name);
                let address = match (given, location.host.contains(':')) {
                    (Some((_, address)), _) => address.clone(),
                    (None, true) => format!("[{}]:{}", location.host, location.port),
                    (None, false) => format!("{}:{}", location.host, location.port),
                };
                let name = location.name.as_str().into();
                Replica { name, address }
            });
        let mut network = Network::new(system.builds.program(Level::O0)?, replicas.collect());
        if network.replicas.is_empty() {
            return Err(Failure::new(
                "the configuration has no location that runs the program",
            ));
        }
        network.security = match (&self.tls, self.insecure) {
            (Some(folder), _) => Security::Tls(folder.clone()),
            (None, true) => Security::Insecure,
            (None, false) => Security::Loopback,
        };
        Ok(network)
    }

    /// Adds the flags that give `network` again.
    pub fn pass_on(network: &Network, arguments: &mut Arguments) {
        let replicas = network.replicas.iter();
        arguments.flag(
            "address",
            replicas.map(|replica| format!("{}={}", replica.name, replica.address)),
        );
        match &network.security {
            Security::Tls(folder) => arguments.flag("tls", [folder]),
            security => arguments.switch("insecure", *security == Security::Insecure),
        }
    }
}

/// How a replica serves.
#[derive(Args)]
#[command(next_help_heading = "Serving")]
pub struct ServiceArgs {
    /// Move to a freshly seeded variant after this many steps, or after a time such as 30s, 5m or 1h
    #[arg(long, value_name = "STEPS|TIME", value_parser = rotation, help_heading = "Variants")]
    pub rotate: Option<Rotation>,
    /// Take this header from these senders alone; may be repeated
    #[arg(long, value_name = "HEADER=LOC,...", value_parser = permission)]
    allow: Vec<(String, Vec<String>)>,
    /// How much may wait for one peer in memory, before it spills to disk
    #[arg(long, value_name = "SIZE", default_value = "16M", value_parser = size)]
    queue_memory: u64,
    /// How much may wait for one peer on disk, before it is declared crashed
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = size)]
    queue_disk: u64,
    /// Take a snapshot when the log is longer than this, and than the last snapshot
    #[arg(long, value_name = "SIZE", default_value = "4M", value_parser = size)]
    pub snapshot_after: u64,
}

impl ServiceArgs {
    pub fn queues(&self) -> QueueBounds {
        QueueBounds {
            memory: self.queue_memory,
            disk: self.queue_disk,
        }
    }

    /// A misspelt header would leave the real one open to all, so it is an error.
    pub fn allowed(&self, system: &System) -> Result<BTreeMap<String, BTreeSet<String>>, Failure> {
        let mut allowed = BTreeMap::<_, BTreeSet<_>>::new();
        for (header, senders) in &self.allow {
            if system.schema.ignores(header) {
                let title = format!(
                    "--allow names the header `{header}`, which the program does not declare"
                );
                return Err(Failure::with_help(title, inputs_help(system)));
            }
            allowed
                .entry(header.clone())
                .or_default()
                .extend(senders.iter().cloned());
        }
        Ok(allowed)
    }

    pub fn pass_on(&self, arguments: &mut Arguments) {
        let rotate = self.rotate.map(|every| match every {
            Rotation::Steps(steps) => steps.to_string(),
            Rotation::Time(period) => format!("{}ms", period.as_millis()),
        });
        arguments.flag("rotate", rotate);
        let allow = self
            .allow
            .iter()
            .map(|(header, senders)| format!("{header}={}", senders.join(",")));
        arguments.flag("allow", allow);
        arguments.flag("queue-memory", [self.queue_memory.to_string()]);
        arguments.flag("queue-disk", [self.queue_disk.to_string()]);
        arguments.flag("snapshot-after", [self.snapshot_after.to_string()]);
    }
}

pub fn inputs_help(system: &System) -> String {
    let headers = system
        .schema
        .table()
        .into_iter()
        .flat_map(|table| &table.headers);
    let inputs = headers.filter(|(_, header)| header.direction == bisim_ir::Direction::Input);
    match listing(inputs.map(|(name, _)| format!("`{name}`"))) {
        none if none.is_empty() => "the program declares no input".to_owned(),
        names => format!("the program's inputs are {names}"),
    }
}

pub fn address(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => {
            Ok(text.to_owned())
        }
        _ => Err("expected a host, `:` and a port, as in 127.0.0.1:7001".to_owned()),
    }
}

fn named_address(text: &str) -> Result<(String, String), String> {
    let parts = text.split_once('=');
    let (location, rest) =
        parts.ok_or("expected a location, `=` and an address, as in r1=127.0.0.1:7001")?;
    Ok((location.to_owned(), address(rest)?))
}

fn permission(text: &str) -> Result<(String, Vec<String>), String> {
    let parts = text.rsplit_once('=');
    let (header, senders) =
        parts.ok_or("expected a header, `=` and locations, as in swap=admin")?;
    let senders = senders
        .split(',')
        .map(str::trim)
        .filter(|name| !name.is_empty());
    Ok((
        header.trim().to_owned(),
        senders.map(str::to_owned).collect(),
    ))
}

/// A whole number, and the unit after it in lower case.
fn quantity(text: &str) -> Option<(u64, String)> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = text[..text.len() - unit.len()].parse().ok()?;
    Some((number, unit.trim().to_ascii_lowercase()))
}

fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = quantity(text).and_then(|(number, unit)| match &*unit {
        "" | "b" => Some(number),
        "k" | "kb" | "kib" => number.checked_mul(1 << 10),
        "m" | "mb" | "mib" => number.checked_mul(1 << 20),
        "g" | "gb" | "gib" => number.checked_mul(1 << 30),
        _ => None,
    });
    bytes.ok_or("expected a number of bytes, or one with K, M or G, as in 64K")
}

fn rotation(text: &str) -> Result<Rotation, &'static str> {
    let every = quantity(text)
        .filter(|(number, _)| *number > 0)
        .and_then(|(number, unit)| {
            let millis = match &*unit {
                "" => return number.try_into().ok().map(Rotation::Steps),
                "ms" => 1,
                "s" => 1000,
                "m" => 60_000,
                "h" => 3_600_000,
                _ => return None,
            };
            number
                .checked_mul(millis)
                .map(|millis| Rotation::Time(Duration::from_millis(millis)))
        });
    every.ok_or(
        "expected a number of steps, or a time such as 500ms, 30s, 5m or 1h, and more than 0",
    )
}
