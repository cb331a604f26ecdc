//! Loading a protocol.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bisim_diversity::Build;
use bisim_ir::Limits;
use bisim_system::{MOST_LIMITS, Origin, System};
use bisim_trace::Schema;

use crate::{Error, ErrorKind, Result, Variant};

/// A protocol with its configuration, checked and ready to run.
///
/// Each variant is compiled when it is first needed. Clones share that work, also between threads.
#[derive(Clone)]
pub struct Spec {
    pub(crate) system: Arc<System>,
    /// Messages keep this alive, and not the compiled code.
    pub(crate) schema: Arc<Schema>,
}

/// The choices that [`Spec::load`] leaves at their defaults.
///
/// ```
/// use bisim::{ErrorKind, Spec, Variant};
///
/// let spec = Spec::loader("paxos").max_work(3).load()?;
/// let mut replica = spec.start("r1", Variant::tree())?;
/// let error = replica.step("client", "propose", &(1, "red")).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Limit);
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Loader {
    origin: Origin,
    limits: Limits,
}

impl Spec {
    /// Loads an `.esh`, `.eml`, `.prog` or IR text file, or the built-in protocol of that name.
    ///
    /// The configuration is the `.emlc` of the same name beside the file, or the built-in's own.
    pub fn load(spec: impl AsRef<Path>) -> Result<Self> {
        Self::loader(spec).load()
    }

    /// As [`Spec::load`], with more choices.
    pub fn loader(spec: impl AsRef<Path>) -> Loader {
        Loader {
            origin: spec.as_ref().into(),
            limits: Limits::default(),
        }
    }

    /// The name of the built-in, or the stem of the file.
    pub fn name(&self) -> &str {
        &self.system.name
    }

    /// The configured locations that run the protocol.
    pub fn replicas(&self) -> impl Iterator<Item = &str> {
        self.system.replicas()
    }

    /// The configured locations that only receive, such as clients.
    pub fn externals(&self) -> impl Iterator<Item = &str> {
        self.system.externals()
    }

    /// The place of `location` among the replicas.
    pub(crate) fn replica_index(&self, location: &str) -> Result<usize> {
        let index = self.replicas().position(|replica| replica == location);
        index.ok_or_else(|| {
            let replicas = self.replicas().collect::<Vec<_>>().join(", ");
            let text = format!("`{location}` is not a replica; the replicas are [{replicas}]");
            Error::new(ErrorKind::Argument, text)
        })
    }

    pub(crate) fn builds(&self, variants: &[Variant]) -> Result<Vec<Build>> {
        if variants.is_empty() {
            return Err(Error::new(ErrorKind::Argument, "no variant is given"));
        }
        let variants: Vec<_> = variants.iter().map(|variant| variant.0).collect();
        let builds = self.system.builds.get_all(&variants);
        builds.map_err(Error::compile)
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Spec").field(&self.name()).finish()
    }
}

impl Loader {
    /// Takes the locations and parameters from this `.emlc` file.
    pub fn config(mut self, path: impl AsRef<Path>) -> Self {
        self.origin.config = Some(path.as_ref().to_owned());
        self
    }

    /// Gives a `.prog` its Nuprl definitions.
    pub fn library(mut self, path: impl AsRef<Path>) -> Self {
        self.origin.library = Some(path.as_ref().to_owned());
        self
    }

    /// Uses `text` in place of the file at `path`, so that a program can carry its protocol with it.
    /// That file may be the specification, one that it includes, or the configuration.
    ///
    /// ```
    /// let echo = "
    ///     input ping : Int
    ///     output pong : Int
    ///     let answer slf (sender, n) = {pong'send sender (n + 1)} ;;
    ///     parameter locs : Loc Bag
    ///     main (answer o ping'from) @ locs";
    /// let config = "%locations \n a: 127.0.0.1 7001 \n %parameters \n locs: {LOC(a)}";
    ///
    /// let spec = bisim::Spec::loader("echo.esh").text("echo.esh", echo).text("echo.emlc", config).load()?;
    /// let sent = spec.start("a", bisim::Variant::jit())?.step("me", "ping", &41)?;
    /// assert_eq!((sent[0].to(), sent[0].body()?), ("me", 42));
    /// # Ok::<(), bisim::Error>(())
    /// ```
    pub fn text(mut self, path: impl AsRef<Path>, text: impl Into<String>) -> Self {
        let path = PathBuf::from(path.as_ref());
        self.origin.texts.insert(path, text.into());
        self
    }

    /// Bounds the calls, rounds of loops and visited elements of one step. Each evaluator counts in its own way.
    pub fn max_work(mut self, work: u64) -> Self {
        self.limits.work = work;
        self
    }

    /// Bounds how deeply the calls of one step nest.
    pub fn max_depth(mut self, depth: u32) -> Self {
        self.limits.depth = depth;
        self
    }

    /// Bounds the bytes that one step allocates.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.limits.memory = bytes;
        self
    }

    /// Reads, checks and links the protocol.
    pub fn load(self) -> Result<Spec> {
        for (name, limit, most) in [
            ("work", self.limits.work, MOST_LIMITS.work),
            ("depth", self.limits.depth.into(), MOST_LIMITS.depth.into()),
            ("memory", self.limits.memory, MOST_LIMITS.memory),
        ] {
            if !(1..=most).contains(&limit) {
                let text = format!("the {name} limit must be from 1 to {most}");
                return Err(Error::new(ErrorKind::Argument, text));
            }
        }
        let system = System::load(self.origin, self.limits).map_err(Error::load)?;
        Ok(Spec {
            schema: Arc::new(system.schema.clone()),
            system: Arc::new(system),
        })
    }
}
