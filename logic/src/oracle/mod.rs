//! Says what a specification outputs, from the definitions alone. It works on the typed syntax tree, and
//! shares neither the lowering, the library's code nor any evaluator with the programs that it judges.

pub(crate) mod budget;
pub(crate) mod classes;
mod data;
pub(crate) mod expressions;
mod library;
pub(crate) mod members;
mod primitives;
pub(crate) mod unknown;
pub(crate) mod value;

use bisim_eventml::{Config, Configured, Error, Spec};
use bisim_ir::{Event, Output};

use budget::Budget;
use classes::{Message, Observer};
use expressions::Evaluator;
use value::{Value, ill_typed};

/// Why the oracle has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Silence {
    /// The meaning depends on something undefined, such as `hd []`.
    #[error("the meaning is undefined: {0}")]
    Fault(String),
    /// The answer takes too much work, or too deep a recursion.
    #[error("the oracle reached its limit of work or depth")]
    Limit,
}

pub(crate) type Answer<T> = Result<T, Silence>;

/// The meaning of a specification's `main`.
#[derive(Debug)]
pub struct Oracle<'s> {
    configured: Configured<'s>,
}

impl<'s> Oracle<'s> {
    /// Checks `config` against the parameters of `spec`, and evaluates nothing yet.
    pub fn new(spec: &'s Spec, config: &Config) -> Result<Self, Error> {
        let configured = spec.configure(config)?;
        Ok(Self { configured })
    }

    /// The empty history at `location`.
    pub fn at(&self, location: &str) -> History<'_> {
        History {
            evaluator: Evaluator::new(&self.configured, location),
            messages: Vec::new(),
            main: None,
        }
    }
}

/// The messages that have arrived at one location.
pub struct History<'a> {
    evaluator: Evaluator<'a>,
    messages: Vec<Message<'a>>,
    /// Only a memo: it follows from `messages`.
    main: Option<Observer<'a>>,
}

impl<'a> History<'a> {
    /// Appends `event`, and gives what `main` observes at it, sorted. After an error the history is as before.
    pub fn extend(&mut self, event: Event<'_>) -> Result<Vec<Output>, Silence> {
        self.evaluator.budget = Budget::default();
        let body = self.evaluator.budget.decode(&mut event.body.tokens())?;
        self.messages.push(Message {
            sender: Value::Loc(event.sender.into()),
            header: event.header.into(),
            body,
        });
        let outputs = self.latest_outputs();
        if outputs.is_err() {
            self.messages.pop();
        }
        outputs
    }

    /// An error loses the memo, which may depend on the event that is then taken back.
    fn latest_outputs(&mut self) -> Answer<Vec<Output>> {
        let last = self.messages.len();
        let (mut main, first) = match self.main.take() {
            Some(main) => (main, last),
            None => (Observer::of(&self.evaluator.main()?)?, 1),
        };
        let mut observed = Vec::new();
        for k in first..=last {
            self.evaluator.budget = Budget::default();
            observed = main.observe(&mut self.evaluator, &self.messages[..k])?;
        }
        let outputs = observed.iter().map(|directed| self.output(directed));
        let mut outputs = outputs.collect::<Answer<Vec<_>>>()?;
        outputs.sort();
        self.main = Some(main);
        Ok(outputs)
    }

    fn output(&self, directed: &Value<'a>) -> Answer<Output> {
        let encoded = self.evaluator.budget.encode(directed)?;
        Output::from_value(encoded.as_ref()).ok_or_else(ill_typed)
    }
}
