//! From the name of a program to something that can run.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bisim_diversity::Builds;
use bisim_eventml::diagnostic::did_you_mean;
use bisim_eventml::{Config, Includes, Source, Spec, prog};
use bisim_ir::{Limits, Program, text};
use bisim_protocols::Protocol;
use bisim_sim::Scenario;
use bisim_trace::{Entry, Line, Message, Schema};

use crate::{LoadError, files};

/// Where a program comes from.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// An `.esh`, `.eml`, `.prog` or IR text file, or the name of a built-in protocol.
    pub spec: PathBuf,
    /// In place of the built-in's own configuration, or of the `.emlc` of the same name beside the file.
    pub config: Option<PathBuf>,
    /// The Nuprl definitions of a `.prog`.
    pub library: Option<PathBuf>,
}

impl<P: Into<PathBuf>> From<P> for Origin {
    fn from(spec: P) -> Self {
        Self {
            spec: spec.into(),
            config: None,
            library: None,
        }
    }
}

/// A program and its configuration, read and checked but not yet linked.
pub struct Checked {
    /// The name of the built-in, or the stem of the file.
    pub name: String,
    /// The configuration, if one was found.
    pub config: Option<Config>,
    text: Text,
    built_in: Option<&'static Protocol>,
}

enum Text {
    EventMl(Box<Spec>),
    Nuprl {
        program: Source,
        library: Option<Source>,
    },
    Ir(Program),
}

/// A linked program, with its locations.
pub struct System {
    /// The name of the built-in, or the stem of the file.
    pub name: String,
    /// The program, and its variants as they are compiled.
    pub builds: Builds,
    /// How its messages are spelled.
    pub schema: Schema,
    /// The configuration, if one was found.
    pub config: Option<Config>,
    /// The specification, if the program is written in EventML.
    pub spec: Option<Spec>,
    /// Is told what was read by a guess. By default nobody is.
    pub warn: fn(String),
    first_messages: Vec<Line>,
    built_in: Option<&'static Protocol>,
}

fn unreadable(why: String) -> LoadError {
    LoadError::plain(why, None)
}

impl Checked {
    /// Reads and checks the files of `origin`.
    pub fn read(origin: &Origin) -> Result<Self, LoadError> {
        let path = &origin.spec;
        let built_in = path
            .to_str()
            .and_then(bisim_protocols::find)
            .filter(|_| !path.is_file());
        let text = match built_in {
            Some(protocol) => {
                Text::EventMl(Box::new(Spec::check(built_in_spec(protocol), &BuiltIns)?))
            }
            None => Text::read(path, origin.library.as_deref())?,
        };
        let beside = Some(path.with_extension("emlc"))
            .filter(|beside| built_in.is_none() && beside.is_file());
        let config = match origin.config.as_ref().or(beside.as_ref()) {
            Some(path) => Some(files::read(path, files::MAX_SPEC).map_err(unreadable)?),
            None => built_in
                .map(|protocol| Source::new(format!("{}.emlc", protocol.name), protocol.config)),
        };
        Ok(Self {
            name: path
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            config: config.map(Config::parse).transpose()?,
            text,
            built_in,
        })
    }

    /// The specification, if the program is written in EventML.
    pub fn spec(&self) -> Option<&Spec> {
        match &self.text {
            Text::EventMl(spec) => Some(spec),
            Text::Nuprl { .. } | Text::Ir(_) => None,
        }
    }

    /// Gives the program its parameters.
    pub fn link(self, limits: Limits) -> Result<System, LoadError> {
        let empty = Config::default();
        let config = self.config.as_ref().unwrap_or(&empty);
        let (program, spec) = match self.text {
            Text::EventMl(spec) => (spec.link(config)?, Some(*spec)),
            Text::Nuprl { program, library } => {
                (prog::link(&program, library.as_ref(), config)?, None)
            }
            Text::Ir(program) => (program, None),
        };
        let first_messages = config
            .initial_messages(&program)?
            .into_iter()
            .map(|message| {
                let at = Arc::<str>::from(message.to);
                Line::from(Message {
                    from: at.clone(),
                    at,
                    header: message.header.into(),
                    body: message.body,
                })
            });
        let locations = config
            .locations()
            .iter()
            .map(|location| location.name.clone());
        Ok(System {
            name: self.name,
            schema: Schema::new(program.headers.clone(), locations),
            first_messages: first_messages.collect(),
            builds: Builds::new(program, limits),
            config: self.config,
            warn: drop,
            spec,
            built_in: self.built_in,
        })
    }
}

impl Text {
    fn read(path: &Path, library: Option<&Path>) -> Result<Self, LoadError> {
        let has_extension = |wanted| {
            path.extension()
                .is_some_and(|found| found.eq_ignore_ascii_case(wanted))
        };
        let limit = if has_extension("esh") || has_extension("eml") {
            files::MAX_SPEC
        } else {
            files::MAX_PROGRAM
        };
        let source =
            files::read(path, limit).map_err(|why| LoadError::plain(why, built_in_help(path)))?;
        if text::is_ir_text(&source.text) {
            let parsed = source.text.parse();
            parsed.map(Self::Ir).map_err(|error: text::ParseError| {
                LoadError::at(source, error.span, error.cause, None)
            })
        } else if has_extension("prog") {
            prog::check(&source)?;
            let library = library
                .map(files::read_library)
                .transpose()
                .map_err(unreadable)?;
            Ok(Self::Nuprl {
                program: source,
                library,
            })
        } else {
            Ok(Self::EventMl(Box::new(Spec::check(source, &Folder)?)))
        }
    }
}

/// Advice for a missing file whose name could have been meant as a built-in's.
fn built_in_help(path: &Path) -> Option<String> {
    let names = || bisim_protocols::ALL.iter().map(|protocol| protocol.name);
    let name = path
        .to_str()
        .filter(|name| !name.contains(['/', '\\', '.']))?;
    Some(match did_you_mean(name, names()) {
        Some(meant) => format!("did you mean the built-in protocol `{meant}`?"),
        None => format!(
            "the built-in protocols are {}",
            names().collect::<Vec<_>>().join(", ")
        ),
    })
}

impl System {
    /// Reads, checks and links a program.
    pub fn load(origin: impl Into<Origin>, limits: Limits) -> Result<Self, LoadError> {
        Checked::read(&origin.into())?.link(limits)
    }

    /// The lines of a trace file.
    pub fn read_trace(&self, path: &Path) -> Result<Vec<Entry>, LoadError> {
        self.entries(
            files::read_trace(path, self.warn).map_err(unreadable)?,
            |_| None,
        )
    }

    /// The inputs of a run: the configuration's `%messages`, and then the lines of `input`, or else a built-in's workload.
    pub fn inputs(&self, input: Option<&Path>) -> Result<Vec<Line>, LoadError> {
        let lines = input.map_or_else(|| self.workload(), |path| self.read_inputs(path))?;
        Ok([self.first_messages.clone(), lines].concat())
    }

    /// The configuration's `%messages`.
    pub fn first_messages(&self) -> &[Line] {
        &self.first_messages
    }

    /// The lines of an input file, each for a configured location.
    pub fn read_inputs(&self, path: &Path) -> Result<Vec<Line>, LoadError> {
        self.input_lines(files::read_trace(path, self.warn).map_err(unreadable)?)
    }

    /// A built-in's workload. Other programs have none.
    pub fn workload(&self) -> Result<Vec<Line>, LoadError> {
        self.built_in.map_or(Ok(Vec::new()), |protocol| {
            self.input_lines(Source::new(
                format!("{}.jsonl", protocol.name),
                protocol.workload,
            ))
        })
    }

    fn input_lines(&self, source: Source) -> Result<Vec<Line>, LoadError> {
        let entries = self.entries(source, |line| self.unknown_location(&line.message.at))?;
        Ok(entries.into_iter().map(|entry| entry.line).collect())
    }

    /// Whether it is one of the built-in protocols.
    pub fn is_built_in(&self) -> bool {
        self.built_in.is_some()
    }

    /// The configuration, for a command that cannot do without locations.
    pub fn require_config(&self) -> Result<&Config, LoadError> {
        let name = &self.name;
        self.config.as_ref().ok_or_else(|| {
            LoadError::plain(
                format!("`{name}` has no configuration, so it has no locations to run at"),
                [format!(
                    "write `{name}.emlc` beside it, or name a configuration with `--config`"
                )],
            )
        })
    }

    /// A run of all locations on [`System::inputs`], with the default variants and nothing going wrong.
    pub fn scenario(&self, input: Option<&Path>) -> Result<Scenario, LoadError> {
        self.require_config()?;
        Ok(Scenario {
            schema: self.schema.clone(),
            replicas: self.replicas().map(Arc::from).collect(),
            externals: self.externals().map(Arc::from).collect(),
            inputs: self.inputs(input)?,
            ..Scenario::default()
        })
    }

    /// The configured locations that run the program.
    pub fn replicas(&self) -> impl Iterator<Item = &str> {
        self.locations(false)
    }

    /// The configured locations that only receive.
    pub fn externals(&self) -> impl Iterator<Item = &str> {
        self.locations(true)
    }

    fn locations(&self, external: bool) -> impl Iterator<Item = &str> {
        let all = self.config.iter().flat_map(Config::locations);
        all.filter(move |location| location.external == external)
            .map(|location| &*location.name)
    }

    fn unknown_location(&self, name: &str) -> Option<(String, String)> {
        if self.config.is_none() || self.schema.is_location(name) {
            return None;
        }
        let replicas = self.replicas().collect::<Vec<_>>().join(", ");
        Some((
            format!("this message is for `{name}`, which is not a configured location"),
            format!("the replicas are {replicas}"),
        ))
    }

    /// `objection` gives a cause and advice for a line that is well formed and yet unusable.
    fn entries(
        &self,
        source: Source,
        objection: impl Fn(&Line) -> Option<(String, String)>,
    ) -> Result<Vec<Entry>, LoadError> {
        let entries = match self.schema.read(&source.text) {
            Ok(entries) => entries,
            Err(error) => return Err(LoadError::at(source, error.span, error.cause, error.help)),
        };
        match entries
            .iter()
            .find_map(|entry| Some((entry.span.clone(), objection(&entry.line)?)))
        {
            Some((span, (cause, help))) => Err(LoadError::at(source, span, cause, Some(help))),
            None => Ok(entries),
        }
    }
}

fn built_in_spec(protocol: &Protocol) -> Source {
    Source::new(format!("{}.esh", protocol.name), protocol.spec)
}

/// A built-in includes other built-ins.
struct BuiltIns;

impl Includes for BuiltIns {
    fn read(&self, _: &Source, name: &str) -> Result<Source, String> {
        let protocol = bisim_protocols::find(name)
            .ok_or_else(|| format!("no built-in protocol is called `{name}`"))?;
        Ok(built_in_spec(protocol))
    }
}

/// A file includes its neighbours.
struct Folder;

impl Includes for Folder {
    fn read(&self, includer: &Source, name: &str) -> Result<Source, String> {
        files::read(
            &Path::new(&includer.name).with_file_name(format!("{name}.esh")),
            files::MAX_SPEC,
        )
    }
}
