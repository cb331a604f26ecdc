//! A linked program, with its locations and its inputs.

use std::path::Path;
use std::sync::Arc;

use bisim_diversity::Builds;
use bisim_eventml::{Config, Source, Spec, prog};
use bisim_ir::Limits;
use bisim_logic::monitor::Properties;
use bisim_protocols::Protocol;
use bisim_sim::Scenario;
use bisim_trace::{Entry, Line, Message, Schema};

use crate::error::unreadable;
use crate::origin::Text;
use crate::{Checked, LoadError, Origin, files};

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

/// The highest limits that a user may set. Evaluators size their stacks and memories by them.
pub const MOST_LIMITS: Limits = Limits {
    work: 1 << 60,
    depth: 10_000_000,
    memory: 2 << 30,
};

impl Checked {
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

    /// The properties of a program in EventML, which may be none.
    pub fn properties(&self) -> Result<Option<Properties<'_>>, LoadError> {
        let empty = Config::default();
        let config = self.config.as_ref().unwrap_or(&empty);
        let properties = self.spec.as_ref().map(|spec| Properties::new(spec, config));
        Ok(properties.transpose()?)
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
