//! A replica's state, and its stored form. `docs/formats.md` gives the layout.

use std::fmt::{self, Display};

use bisim_ir::Value;
use bisim_ir::value::View;

use crate::{Error, ErrorKind, Result, Spec};

const MARK: &[u8; 14] = b"bisim-snapshot";
const VERSION: u16 = 1;

/// The state of a replica. It holds no code, so equal states give equal snapshots on every variant.
///
/// ```
/// use bisim::{Snapshot, Spec, Variant};
///
/// let spec = Spec::load("paxos")?;
/// let mut replica = spec.start("r1", Variant::jit())?;
/// replica.step("client", "propose", &(1, "red"))?;
/// let stored = replica.snapshot()?.to_bytes();
///
/// let mut restored = spec.restore(&Snapshot::from_bytes(&stored)?, Variant::tree())?;
/// assert_eq!(restored.snapshot()?, replica.snapshot()?);
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Snapshot {
    location: String,
    /// The set of the declared headers. Unlike a digest of the IR, it does not change with the compiler.
    headers: Value,
    state: Value,
}

impl Snapshot {
    /// The location of the replica.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// The snapshot with a version and a checksum. Every later release reads it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let contents = Value::pairs([&Value::loc(&self.location), &self.headers], &self.state);
        let mut bytes = [MARK, &VERSION.to_le_bytes()[..], contents.bytes()].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads what [`Snapshot::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let damaged = || refusal("the snapshot is damaged or cut short");
        let marked = bytes.strip_prefix(MARK);
        let marked = marked.ok_or_else(|| refusal("these bytes are not a snapshot"))?;
        let (version, rest) = marked.split_first_chunk().ok_or_else(damaged)?;
        let version = u16::from_le_bytes(*version);
        if version != VERSION {
            return Err(refusal(format!(
                "the snapshot has the format version {version}, and this release reads {VERSION}"
            )));
        }
        let (contents, checksum) = rest.split_last_chunk().ok_or_else(damaged)?;
        if crc32fast::hash(&bytes[..bytes.len() - checksum.len()]) != u32::from_le_bytes(*checksum)
        {
            return Err(damaged());
        }
        Self::parse(contents).ok_or_else(damaged)
    }

    fn parse(contents: &[u8]) -> Option<Self> {
        let (location, rest) = bisim_ir::ValueRef::from_bytes(contents).ok()?.as_pair()?;
        let (View::Loc(location), (headers, state)) = (location.view(), rest.as_pair()?) else {
            return None;
        };
        Some(Self {
            location: location.to_owned(),
            headers: headers.to_value(),
            state: state.to_value(),
        })
    }

    pub(crate) fn new(spec: &Spec, location: &str, state: Value) -> Self {
        Self {
            location: location.to_owned(),
            headers: headers_of(spec),
            state,
        }
    }

    pub(crate) fn state_for(&self, spec: &Spec) -> Result<&Value> {
        match self.headers == headers_of(spec) {
            true => Ok(&self.state),
            false => Err(refusal(format!(
                "the snapshot is not of `{}`, but of a protocol with the headers {}",
                spec.name(),
                self.headers
            ))),
        }
    }
}

fn headers_of(spec: &Spec) -> Value {
    let table = spec.schema.table().into_iter();
    Value::set(table.flat_map(|table| table.headers.keys().map(|header| Value::tok(header))))
}

fn refusal(text: impl Display) -> Error {
    Error::new(ErrorKind::Snapshot, text)
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Snapshot({}: {})", self.location, self.state)
    }
}
