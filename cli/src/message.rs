//! What replicas take and send.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use bisim_ir::{Output, Value};
use bisim_trace::Schema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, ErrorKind, Result, Spec};

/// A message from one location to another. Cloning is cheap.
///
/// Bodies are made from Rust values, and read as Rust values, through `serde`:
///
/// | EventML | Rust |
/// |---|---|
/// | `Int`, `Bool`, `Unit` | Any integer type, `bool`, `()` |
/// | `Tok`, `Loc` | A string, or an enum whose variants have those names and no fields |
/// | `A * B * C` | A tuple, or a struct with its fields in that order |
/// | `A + (B + C)`, a `data` type | An enum with a variant for each alternative, in that order |
/// | `A + B`, `A + Unit` | Also `Result<A, B>`, `Option<A>` |
/// | `List`, `Bag`, `Set` | Any sequence or set |
/// | `Map` | Any map, or a sequence of pairs |
///
/// A `serde_json::Value` is spelled as in a trace. So is every body of a program without types, such as a `.prog`.
///
/// ```
/// #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
/// struct Proposal {
///     slot: u64,
///     command: String,
/// }
///
/// let spec = bisim::Spec::load("two-thirds")?;
/// let message = spec.message("client", "r1", "propose", &(1, "red"))?;
/// assert_eq!(message.body::<Proposal>()?, Proposal { slot: 1, command: "red".into() });
/// assert!(spec.message("client", "r1", "propose", &("red", 1)).is_err());
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone)]
pub struct Message {
    inner: bisim_trace::Message,
    delay: Duration,
    schema: Arc<Schema>,
}

impl Spec {
    /// A message of this protocol. `header` is the header's words, joined by spaces.
    pub fn message(
        &self,
        from: &str,
        to: &str,
        header: &str,
        body: &(impl Serialize + ?Sized),
    ) -> Result<Message> {
        let body = self.pack(header, body)?;
        Ok(self.addressed(from, to, header, body))
    }

    /// A message whose body came from [`Message::body_bytes`], perhaps over a network. The bytes are checked.
    pub fn message_from_bytes(
        &self,
        from: &str,
        to: &str,
        header: &str,
        body: &[u8],
    ) -> Result<Message> {
        let body = Value::from_bytes(body).map_err(|error| misfit(header, error))?;
        let body = self.admit(header, body)?;
        Ok(self.addressed(from, to, header, body))
    }

    pub(crate) fn pack(&self, header: &str, body: &(impl Serialize + ?Sized)) -> Result<Value> {
        if self.schema.ignores(header) {
            let table = self.schema.table().into_iter();
            let declared: Vec<_> = table
                .flat_map(|table| table.headers.keys().cloned())
                .collect();
            return Err(Error::new(
                ErrorKind::Argument,
                format!(
                    "`{}` declares no header `{header}`; its headers are [{}]",
                    self.name(),
                    declared.join(", ")
                ),
            ));
        }
        (self.schema.pack(header, body)).map_err(|error| misfit(header, error))
    }

    fn admit(&self, header: &str, body: Value) -> Result<Value> {
        (self.schema.admit(header, body)).map_err(|error| misfit(header, error))
    }

    /// Checks the body again, since the message may be another protocol's, or an untyped program's output.
    pub(crate) fn admitted(&self, message: &bisim_trace::Message) -> Result<bisim_trace::Message> {
        Ok(bisim_trace::Message {
            body: self.admit(&message.header, message.body.clone())?,
            ..message.clone()
        })
    }

    fn addressed(&self, from: &str, to: &str, header: &str, body: Value) -> Message {
        let message = bisim_trace::Message {
            at: to.into(),
            from: from.into(),
            header: header.into(),
            body,
        };
        Message::new(&self.schema, message)
    }
}

fn misfit(header: &str, cause: impl Display) -> Error {
    Error::new(
        ErrorKind::Body,
        format!("in the body of `{header}`: {cause}"),
    )
}

impl Message {
    /// The sender.
    pub fn from(&self) -> &str {
        &self.inner.from
    }

    /// The receiver.
    pub fn to(&self) -> &str {
        &self.inner.at
    }

    /// The header's words, joined by spaces.
    pub fn header(&self) -> &str {
        &self.inner.header
    }

    /// How long to wait before sending it. A timer is a delayed message of a replica to itself.
    pub fn delay(&self) -> Duration {
        self.delay
    }

    /// The same message, with another delay.
    #[must_use]
    pub fn after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// The body, as a Rust value.
    pub fn body<T: DeserializeOwned>(&self) -> Result<T> {
        let body = self.schema.unpack(self.header(), self.inner.body.as_ref());
        body.map_err(|error| misfit(self.header(), error))
    }

    /// The body as JSON, as in a trace, with integers of any size.
    pub fn body_json(&self) -> String {
        self.schema
            .body_json(self.header(), self.inner.body.as_ref())
    }

    /// The body in its canonical bytes, for [`Spec::message_from_bytes`]. Equal bodies have equal bytes.
    pub fn body_bytes(&self) -> &[u8] {
        self.inner.body.bytes()
    }

    pub(crate) fn new(schema: &Arc<Schema>, inner: bisim_trace::Message) -> Self {
        Self {
            inner,
            delay: Duration::ZERO,
            schema: schema.clone(),
        }
    }

    pub(crate) fn sent(schema: &Arc<Schema>, from: &Arc<str>, output: Output) -> Self {
        let delay = Duration::from_millis(bisim_trace::wait(&output));
        let message = bisim_trace::Message {
            at: output.to,
            from: from.clone(),
            header: output.header,
            body: output.body,
        };
        Self::new(schema, message).after(delay)
    }

    pub(crate) fn inner(&self) -> &bisim_trace::Message {
        &self.inner
    }
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        (&self.inner, self.delay) == (&other.inner, other.delay)
    }
}

impl Eq for Message {}

impl Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (from, to, header) = (self.from(), self.to(), self.header());
        write!(f, "{from} -> {to}: {header} {}", self.body_json())?;
        match self.delay {
            Duration::ZERO => Ok(()),
            delay => write!(f, " after {delay:?}"),
        }
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
