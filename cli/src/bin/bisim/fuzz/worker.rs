//! The process that tries cases, and the handle on it. They exchange lines of JSON.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bisim_diversity::fuzz::{Case, Finding, Stress, Subject, Tally, Trial};
use bisim_diversity::{Level, Variant};
use bisim_ir::Value;
use bisim_trace::{Message, Schema};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Fuzz;
use crate::args;
use crate::outcome::{Failure, Status};
use crate::terminal::{self, VerdictJson};

#[derive(Serialize, Deserialize)]
struct Request {
    /// A random program, or none for SPEC.
    source: Option<String>,
    /// Receiver, sender and header, and the canonical bytes of the body.
    messages: Vec<([String; 3], Vec<u8>)>,
    variants: Vec<String>,
    stress: Stress,
}

/// What came of a case.
#[derive(Default, Serialize, Deserialize)]
pub struct Reply {
    pub tally: Tally,
    pub problem: Option<Problem>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Difference,
    Refusal,
    Crash,
    Hang,
}

/// A finding, in words.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Problem {
    pub kind: Kind,
    /// Both answers, or what a compiler or the dying process said.
    pub details: String,
    /// The number of the first step that differs, and where it was taken.
    pub step: Option<(usize, String)>,
    pub answers: Option<[Box<RawValue>; 2]>,
    pub by_oracle: bool,
    pub agreeing: Vec<String>,
    pub dissenters: Vec<String>,
    /// The trace up to that step, with the right outputs.
    pub trace: Option<String>,
}

/// A worker process, which is started when it is first needed and again after it has died.
pub struct Worker {
    running: Option<Running>,
    pub timeout: Duration,
}

struct Running {
    child: Child,
    replies: Receiver<String>,
    last_words: JoinHandle<Vec<u8>>,
}

impl Worker {
    pub fn new(fuzz: &Fuzz) -> Self {
        Self {
            running: None,
            timeout: Duration::from_secs(fuzz.timeout.into()),
        }
    }

    pub fn ask(&mut self, case: &Case) -> Result<Reply, Failure> {
        let running = match &mut self.running {
            Some(running) => running,
            empty => empty.insert(Running::start()?),
        };
        let message = |message: &Message| {
            let names = [&message.at, &message.from, &message.header];
            (
                names.map(|name| name.to_string()),
                message.body.bytes().to_vec(),
            )
        };
        let request = Request {
            source: case.source(),
            messages: case.messages.iter().map(message).collect(),
            variants: args::names(&case.variants),
            stress: case.stress,
        };
        if let Some(input) = &mut running.child.stdin {
            // If the worker has died, that shows below.
            let _ = input.write_all((terminal::to_json(&request) + "\n").as_bytes());
        }
        let answer = running.replies.recv_timeout(self.timeout);
        if let Ok(Ok(reply)) = answer.as_deref().map(serde_json::from_str) {
            return Ok(reply);
        }
        let last_words = self.running.take().map(Running::end).unwrap_or_default();
        let (kind, details) = match answer {
            Err(RecvTimeoutError::Timeout) => {
                (Kind::Hang, format!("no answer in {:?}", self.timeout))
            }
            _ => (Kind::Crash, last_words),
        };
        Ok(Reply {
            tally: Tally::default(),
            problem: Some(Problem {
                kind,
                details,
                ..Problem::default()
            }),
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.running.take().map(Running::end);
    }
}

impl Running {
    /// Runs this same command as a worker, and waits until it has loaded SPEC.
    fn start() -> Result<Self, Failure> {
        let failed = |why: String| Failure::new(format!("cannot start a worker process: {why}"));
        let running = Self::spawn().map_err(|error| failed(error.to_string()))?;
        match running.replies.recv() {
            Ok(_) => Ok(running),
            Err(_) => Err(failed(running.end())),
        }
    }

    fn spawn() -> io::Result<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["fuzz", "--worker"])
            .args(std::env::args_os().skip(2))
            // A backtrace for each smaller case would take longer than the case.
            .env("RUST_BACKTRACE", "0")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let output = BufReader::new(child.stdout.take().expect("it is piped"));
        let mut errors = child.stderr.take().expect("it is piped");
        let (sender, replies) = mpsc::channel();
        let forward = move || {
            output
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        };
        thread::Builder::new().spawn(forward)?;
        let last_words = thread::Builder::new().spawn(move || {
            let mut bytes = Vec::new();
            // What was read before an error is still worth showing.
            let _ = errors.read_to_end(&mut bytes);
            bytes
        })?;
        Ok(Self {
            child,
            replies,
            last_words,
        })
    }

    /// Ends the process if it still runs, and says how it ended.
    fn end(mut self) -> String {
        // This fails only if it has ended already.
        let _ = self.child.kill();
        let status = match self.child.wait() {
            Ok(status) => status.to_string(),
            Err(error) => error.to_string(),
        };
        let said = self.last_words.join().unwrap_or_default();
        let said = format!("{status}\n{}", String::from_utf8_lossy(&said).trim());
        said.trim().to_owned()
    }
}

/// The worker's side: answers each line of standard input, until there are no more.
pub fn serve(fuzz: &Fuzz) -> Result<Status, Failure> {
    let mut loaded = match &fuzz.spec {
        Some(spec) => {
            let system = fuzz.setting.load(spec)?;
            let program = system.builds.program(Level::O0)?.clone();
            let meaning = system
                .spec
                .map(|spec| (spec, system.config.unwrap_or_default()));
            Ok(Subject::new(program, system.schema, meaning, fuzz.limits()))
        }
        None => Err("there is no program".to_owned()),
    };
    let mut source = None;
    terminal::print("ready")?;
    for line in io::stdin().lines().map_while(Result::ok) {
        let request: Request = serde_json::from_str(&line).map_err(malformed)?;
        if let Some(text) = request.source.as_ref().filter(|_| request.source != source) {
            loaded = Subject::of_source(text, fuzz.limits());
            source.clone_from(&request.source);
        }
        terminal::print_json(&match &mut loaded {
            Ok(subject) => {
                subject.sabotage = fuzz.sabotage;
                reply(request.run(subject)?, subject.schema())
            }
            Err(reason) => Reply {
                tally: Tally::default(),
                problem: Some(refusal(&[], reason)),
            },
        })?;
    }
    Ok(Status::Well)
}

fn malformed(error: impl std::fmt::Display) -> Failure {
    Failure::new(format!("a worker got a malformed case: {error}"))
}

impl Request {
    fn run(self, subject: &Subject) -> Result<Trial, Failure> {
        let message = |(names, body): ([String; 3], Vec<u8>)| {
            let [at, from, header] = names.map(Into::into);
            Ok(Message {
                at,
                from,
                header,
                body: Value::from_bytes(&body).map_err(malformed)?,
            })
        };
        let messages: Result<Vec<_>, Failure> = self.messages.into_iter().map(message).collect();
        let variants: Result<Vec<_>, _> = self.variants.iter().map(|name| name.parse()).collect();
        Ok(subject.trial(&messages?, &variants.map_err(malformed)?, self.stress))
    }
}

fn refusal(variants: &[Variant], reason: &str) -> Problem {
    Problem {
        kind: Kind::Refusal,
        details: reason.to_owned(),
        dissenters: args::names(variants),
        ..Problem::default()
    }
}

fn reply(trial: Trial, schema: &Schema) -> Reply {
    let problem = trial.finding.map(|finding| match finding {
        Finding::Refused { variants, reason } => refusal(&variants, &reason),
        Finding::Difference(found) => {
            let json =
                |verdict| terminal::raw(terminal::to_json(&VerdictJson::new(verdict, schema)));
            let at = trial.lines[found.index].message.at.to_string();
            let lines = trial.lines.iter().map(|line| schema.line_json(line) + "\n");
            Problem {
                kind: Kind::Difference,
                details: terminal::difference(Some(&found.expected), &found.found, schema),
                step: Some((found.index + 1, at)),
                answers: Some([&found.expected, &found.found].map(json)),
                by_oracle: found.by_oracle,
                agreeing: args::names(&found.agreeing),
                dissenters: args::names(&found.dissenters),
                trace: Some(lines.collect()),
            }
        }
    });
    Reply {
        tally: trial.tally,
        problem,
    }
}
