//! `bisim db cluster`

use std::fs::{self, File, TryLockError};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::Duration;

use bisim_diversity::Choices;
use bisim_node as node;
use bisim_shadowdb::{Group, Place};
use clap::{Args, value_parser};
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStdin};
use tokio::sync::mpsc;
use tokio::time::{Instant, interval_at};

use super::{MemberArgs, issue};
use crate::args::Format;
use crate::choices::{self, ChoiceArgs};
use crate::deploy::process::{self, LogLevel, StopSignals};
use crate::deploy::supervisor::{self, Arguments, Port};
use crate::outcome::{Failure, Status};
use crate::terminal::{self, listing, shell_word};

const REPLICAS: usize = 4;
/// How often a group that is not ready yet says so.
const SLOW_START: Duration = Duration::from_secs(15);

/// Run a whole group as local processes, until SIGINT or SIGTERM
#[derive(Args)]
#[command(
    after_help = "Example:\n  bisim db cluster --port 6379 --data-dir data\n  redis-cli -c -p 6379 set greeting hello"
)]
pub struct Cluster {
    /// The members serve on N, N+1, ... The consensus replicas take free ports
    #[arg(long, value_name = "N", default_value_t = 6379, value_parser = value_parser!(u16).range(1..))]
    port: u16,
    /// The folder for everybody's data, which is made if need be
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
    /// Where the members listen. Beyond loopback they need a password
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    bind: IpAddr,
    /// How many members keep the data: the primary and its backups
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u16).range(2..=16))]
    copies: u16,
    /// How many more stand by
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(..=16))]
    spares: u16,
    #[command(flatten)]
    member: MemberArgs,
    /// How much the processes log
    #[arg(long, value_name = "LEVEL", default_value = "warn")]
    log: LogLevel,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    choices: ChoiceArgs,
}

#[derive(Serialize)]
struct Process {
    name: String,
    /// Once it is ready.
    role: Option<String>,
    address: String,
    pid: Option<u32>,
    variant: Option<String>,
    /// The command that starts it by itself.
    command: String,
    /// Closing this stops it.
    #[serde(skip)]
    input: Option<ChildStdin>,
}

enum News {
    Ready(String),
    Ended(Option<ExitStatus>),
}

async fn attend(index: usize, mut child: Child, news: mpsc::UnboundedSender<(usize, News)>) {
    let mut output = BufReader::new(child.stdout.take().expect("it is piped")).lines();
    while let Ok(Some(role)) = output.next_line().await {
        _ = news.send((index, News::Ready(role)));
    }
    _ = news.send((index, News::Ended(child.wait().await.ok())));
}

impl Cluster {
    pub fn execute(self) -> Result<Status, Failure> {
        let ports = (0..REPLICAS).map(|_| Port::reserve());
        let ports = ports.collect::<Result<Vec<_>, _>>()?;
        let group = self.group(&ports)?;
        let names: Vec<_> = group.replicas.iter().map(|place| &*place.name).collect();
        let choices = self.choices.for_replicas(&names)?;
        choices::warn_of_shared_code(names, choices.clone(), false);

        let mut settings = self.member.settings(group.clone())?;
        settings.certificates = (settings.password.is_some()).then(|| self.data_dir.join("certs"));
        settings.listen = Some(SocketAddr::new(self.bind, self.port).to_string());
        settings.listening_address(&group.members[0].name)?;
        let certificates = settings.certificates.as_deref();
        let _lock = self.prepare_folder(&group, certificates)?;

        process::run(async |signals| {
            let (tell, news) = mpsc::unbounded_channel();
            let mut processes = Vec::new();
            for (index, place) in group.places().enumerate() {
                let replica = index.checked_sub(group.members.len());
                let mut arguments = self.arguments(place, replica, &choices, certificates);
                let command = arguments.command_line();
                arguments.flag("log", [self.log.name()]);
                arguments.switch("supervised", true);
                let mut child = supervisor::spawn(&arguments.0)?;
                processes.push(Process {
                    name: place.name.clone(),
                    role: None,
                    address: place.address(),
                    pid: child.id(),
                    variant: replica.map(|at| choices.seat(at, &place.name).assigned.to_string()),
                    command,
                    input: child.stdin.take(),
                });
                tokio::spawn(attend(index, child, tell.clone()));
            }
            drop(tell);
            self.supervise(processes, news, signals).await
        })
    }

    fn group(&self, ports: &[Port]) -> Result<Group, Failure> {
        let host = match self.bind {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            one => one,
        };
        let place = |letter: char, index: usize, address: SocketAddr| Place {
            name: format!("{letter}{}", index + 1),
            host: address.ip().to_string(),
            port: address.port(),
        };
        let (first, count) = (self.port, self.copies + self.spares);
        let last = first
            .checked_add(count - 1)
            .ok_or_else(|| Failure::new(format!("there are not {count} ports from {first} on")))?;
        let members = (first..=last).enumerate();
        let members = members.map(|(index, port)| place('m', index, (host, port).into()));
        let replicas = ports.iter().enumerate();
        let replicas = replicas.map(|(index, port)| place('r', index, port.address));
        let copies = self.copies.into();
        Ok(Group::new(copies, members.collect(), replicas.collect())?)
    }

    fn group_file(&self) -> PathBuf {
        self.data_dir.join("group.json")
    }

    /// Writes the group file and the certificates, and returns the lock that keeps a second cluster from doing the same.
    fn prepare_folder(&self, group: &Group, certificates: Option<&Path>) -> Result<File, Failure> {
        let failed = |error| Failure::writing(&self.data_dir, error);
        fs::create_dir_all(&self.data_dir).map_err(failed)?;
        let lock = File::create(self.data_dir.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => node::Error::Locked(self.data_dir.clone()).into(),
            TryLockError::Error(error) => failed(error),
        })?;
        fs::write(self.group_file(), group.to_json()).map_err(failed)?;
        if let Some(folder) = certificates {
            issue(group, folder)?;
        }
        Ok(lock)
    }

    fn arguments(
        &self,
        place: &Place,
        replica: Option<usize>,
        choices: &Choices,
        certificates: Option<&Path>,
    ) -> Arguments {
        let mut arguments = Arguments(vec!["db".into(), "node".into()]);
        arguments.flag("group", [self.group_file()]);
        arguments.flag("at", [&place.name]);
        arguments.flag("data-dir", [self.data_dir.join(&place.name)]);
        arguments.flag("tls", certificates);
        if let Some(index) = replica {
            choices::pass_on(choices, index, &place.name, &mut arguments);
        } else {
            let everywhere = SocketAddr::new(self.bind, place.port).to_string();
            arguments.flag("listen", self.bind.is_unspecified().then_some(everywhere));
            self.member.pass_on(&mut arguments);
        }
        arguments
    }

    /// A process that ends is not restarted: the group is there to outlive it.
    async fn supervise(
        &self,
        mut processes: Vec<Process>,
        mut news: mpsc::UnboundedReceiver<(usize, News)>,
        mut signals: StopSignals,
    ) -> Result<Status, Failure> {
        let mut is_announced = false;
        let mut reminder = interval_at(Instant::now() + SLOW_START, SLOW_START);
        let ended = loop {
            let next = tokio::select! {
                () = signals.next() => break Ok(()),
                _ = reminder.tick(), if !is_announced => {
                    let late = processes.iter().filter(|process| process.role.is_none());
                    let late = listing(late.map(|process| &process.name));
                    terminal::warn(format!("still waiting for {late}; `--log info` shows more"));
                    continue;
                }
                next = news.recv() => next,
            };
            match next {
                None => break Err(Failure::new("every process of the group has ended")),
                Some((index, News::Ready(role))) => processes[index].role = Some(role),
                Some((index, News::Ended(status))) => {
                    let Process { name, command, .. } = &processes[index];
                    if !is_announced {
                        break Err(Failure::new(format!("{name} could not start")));
                    }
                    let how = status.map_or(String::new(), |status| format!(" ({status})"));
                    terminal::warn(format!(
                        "{name} ended{how}. Bring it back with\n    {command}"
                    ));
                }
            }
            if !is_announced && processes.iter().all(|process| process.role.is_some()) {
                is_announced = true;
                self.announce(&processes)?;
            }
        };

        processes.iter_mut().for_each(|it| it.input = None);
        let mut has_finding = false;
        let all_ended = async {
            while let Some((_, news)) = news.recv().await {
                has_finding |= matches!(news, News::Ended(Some(end)) if end.code() == Some(1));
            }
        };
        // Whichever is left then is killed as the runtime drops it.
        _ = tokio::time::timeout(supervisor::PATIENCE, all_ended).await;
        ended.map(|()| Status::of(has_finding, false))
    }

    fn announce(&self, processes: &[Process]) -> Result<(), Failure> {
        if self.format.json {
            let (members, replicas) = processes.split_at(processes.len() - REPLICAS);
            let group = self.group_file().display().to_string();
            let all = serde_json::json!({"group": group, "members": members, "replicas": replicas});
            return terminal::print_json(&all);
        }
        let rows = processes.iter().map(|process| {
            [
                process.name.clone(),
                process.role.clone().unwrap_or_default(),
                process.address.clone(),
                process.pid.map_or(String::new(), |pid| pid.to_string()),
                process.variant.clone().unwrap_or_default(),
            ]
        });
        terminal::print(format!(
            "{}\n\nShadowDB is ready, with its data in {}. Try `redis-cli -c -p {}`. Ctrl-C stops it.",
            terminal::table(["name", "role", "address", "pid", "variant"], rows),
            shell_word(&self.data_dir),
            self.port
        ))
    }
}
