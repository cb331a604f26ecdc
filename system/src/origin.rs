//! From the name of a program to its checked text.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bisim_eventml::diagnostic::did_you_mean;
use bisim_eventml::{Config, Includes, Source, Spec, prog};
use bisim_ir::{Program, text};
use bisim_protocols::Protocol;

use crate::error::unreadable;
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
    /// Texts that stand in for the files at these paths.
    pub texts: BTreeMap<PathBuf, String>,
}

impl<P: Into<PathBuf>> From<P> for Origin {
    fn from(spec: P) -> Self {
        Self {
            spec: spec.into(),
            ..Self::default()
        }
    }
}

impl Origin {
    fn has(&self, path: &Path) -> bool {
        self.texts.contains_key(path) || path.is_file()
    }

    fn source(&self, path: &Path, limit: u64) -> Result<Source, String> {
        match self.texts.get(path) {
            Some(text) => files::given(path, text, limit),
            None => files::read(path, limit),
        }
    }
}

/// A program and its configuration, read and checked but not yet linked.
pub struct Checked {
    /// The name of the built-in, or the stem of the file.
    pub name: String,
    /// The configuration, if one was found.
    pub config: Option<Config>,
    pub(crate) text: Text,
    pub(crate) built_in: Option<&'static Protocol>,
}

pub(crate) enum Text {
    EventMl(Box<Spec>),
    Nuprl {
        program: Source,
        library: Option<Source>,
    },
    Ir(Program),
}

impl Checked {
    /// Reads and checks the files of `origin`.
    pub fn read(origin: &Origin) -> Result<Self, LoadError> {
        let path = &origin.spec;
        let built_in = path
            .to_str()
            .and_then(bisim_protocols::find)
            .filter(|_| !origin.has(path));
        let text = match built_in {
            Some(protocol) => {
                Text::EventMl(Box::new(Spec::check(built_in_spec(protocol), &BuiltIns)?))
            }
            None => Text::read(origin)?,
        };
        let beside = Some(path.with_extension("emlc"))
            .filter(|beside| built_in.is_none() && origin.has(beside));
        let config = match origin.config.as_ref().or(beside.as_ref()) {
            Some(path) => Some(origin.source(path, files::MAX_SPEC).map_err(unreadable)?),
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
}

impl Text {
    fn read(origin: &Origin) -> Result<Self, LoadError> {
        let path = &origin.spec;
        let has_extension = |wanted| {
            path.extension()
                .is_some_and(|found| found.eq_ignore_ascii_case(wanted))
        };
        let limit = if has_extension("esh") || has_extension("eml") {
            files::MAX_SPEC
        } else {
            files::MAX_PROGRAM
        };
        let source = origin
            .source(path, limit)
            .map_err(|why| LoadError::plain(why, missing_help(path)))?;
        if text::is_ir_text(&source.text) {
            let parsed = source.text.parse();
            parsed.map(Self::Ir).map_err(|error: text::ParseError| {
                LoadError::at(source, error.span, error.cause, None)
            })
        } else if has_extension("emlc") || has_extension("jsonl") {
            let (what, flag) = match has_extension("emlc") {
                true => ("a configuration", "--config"),
                false => ("a trace or a file of inputs", "--input"),
            };
            Err(LoadError::plain(
                format!("`{}` is {what}, and not a specification", path.display()),
                [format!(
                    "name the specification first, and then this file, as with {flag}"
                )],
            ))
        } else if has_extension("prog") {
            prog::check(&source)?;
            let read = |path: &PathBuf| match origin.texts.contains_key(path) {
                true => origin.source(path, files::MAX_PROGRAM),
                false => files::read_library(path),
            };
            let library = (origin.library.as_ref())
                .map(read)
                .transpose()
                .map_err(unreadable)?;
            Ok(Self::Nuprl {
                program: source,
                library,
            })
        } else {
            Ok(Self::EventMl(Box::new(Spec::check(source, origin)?)))
        }
    }
}

/// Advice for a path that cannot be read: it may be a specification's folder, or lack its extension.
fn missing_help(path: &Path) -> Option<String> {
    let inside = path.read_dir().into_iter().flatten().flatten();
    let candidates = inside
        .map(|entry| entry.path())
        .chain([path.with_added_extension("esh")]);
    let mut specs: Vec<_> = candidates
        .filter(|path| {
            path.extension().is_some_and(|extension| extension == "esh") && path.is_file()
        })
        .map(|path| format!("`{}`", path.display()))
        .collect();
    specs.sort_unstable();
    specs.truncate(5);
    match specs.is_empty() {
        true => built_in_help(path),
        false => Some(format!("did you mean {}?", specs.join(" or "))),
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
impl Includes for Origin {
    fn read(&self, includer: &Source, name: &str) -> Result<Source, String> {
        self.source(
            &Path::new(&includer.name).with_file_name(format!("{name}.esh")),
            files::MAX_SPEC,
        )
    }
}
