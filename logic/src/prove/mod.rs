//! Proves the properties of state machines by induction, with an SMT solver. See `docs/prove.md`.
//!
//! A proof rests on the encoding, which may say less than is true but nothing false. A refutation
//! rests on nothing here: it is a history on which the monitors find the property false.

mod claims;
mod datum;
mod discharge;
mod folds;
mod headers;
mod induction;
mod interner;
mod model;
mod refute;
mod smt;
mod symbolic;
mod verdict;
mod window;

use std::collections::BTreeSet;

use bisim_eventml::typed::{Claim, MessageId, Property};
use bisim_eventml::{Config, Configured, Error, Spec};

use claims::Instance;
use discharge::Session;
use induction::Induction;
use refute::Search;
pub use verdict::{Arrival, Failure, Proof, Refutation, Step, Verdict};
use window::Precision;

/// Something that decides SMT-LIB queries.
pub trait Solver {
    /// Runs `script`, which has no `check-sat` yet. Unless that is unsatisfiable, the reply has the
    /// values of `probes` in the solver's best model, if it has one.
    fn check(&mut self, script: &str, probes: &[String]) -> Result<Reply, SolverError>;
}

/// What a [`Solver`] answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The assertions contradict each other.
    Unsat,
    /// They have a model.
    Sat(Vec<String>),
    /// It found no contradiction, and has at most a guess at a model.
    Unknown(Vec<String>),
    /// It ran out of time.
    Timeout,
}

/// Why a [`Solver`] has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SolverError {
    /// It is of no use for any query.
    #[error("{0}")]
    Unusable(String),
    /// It refused this query, or crashed on it.
    #[error("the solver failed on a query: {0}")]
    Refused(String),
}

/// Why something has no encoding.
struct Unsupported(String);

impl Unsupported {
    fn new(reason: &str) -> Self {
        Self(reason.to_owned())
    }
}

type Encoded<T> = Result<T, Unsupported>;

/// Why an attempt ended without a proof.
enum Stop {
    Open(Box<Failure>),
    Unusable(String),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Open(failure.into())
    }
}

impl From<Unsupported> for Stop {
    fn from(Unsupported(reason): Unsupported) -> Self {
        Failure::because(format!("it cannot be encoded: {reason}")).into()
    }
}

impl From<SolverError> for Stop {
    fn from(error: SolverError) -> Self {
        match error {
            SolverError::Unusable(why) => Self::Unusable(why),
            SolverError::Refused(_) => Failure::because(error.to_string()).into(),
        }
    }
}

/// Takes the properties of a specification in order, and keeps those that it proves as lemmas.
pub struct Prover<'s> {
    spec: &'s Spec,
    config: &'s Config,
    configured: Configured<'s>,
    lemmas: Vec<&'s Property>,
    /// The pairs of messages whose headers the lemmas take to differ.
    apart: BTreeSet<[MessageId; 2]>,
}

impl<'s> Prover<'s> {
    /// Proofs are for all values of the parameters. Those of `config`, which may lack any, are the first
    /// that a refutation tries.
    pub fn new(spec: &'s Spec, config: &'s Config) -> Result<Self, Error> {
        Ok(Self {
            spec,
            config,
            configured: spec.configure_partly(config)?,
            lemmas: Vec::new(),
            apart: BTreeSet::new(),
        })
    }

    /// The verdict on one of the specification's properties.
    pub fn prove(
        &mut self,
        property: &'s Property,
        solver: &mut dyn Solver,
    ) -> Result<Verdict, SolverError> {
        let mut search = Search::new(self.spec, self.config, property);
        if let Some(refutation) = search.briefly() {
            return Ok(Verdict::Refuted(refutation));
        }
        let mut session = Session::new(self.spec, property, solver);
        let mut failure = match self.induct(&mut session, property, search.has_witness()) {
            Ok(proof) => return Ok(Verdict::Proved(proof)),
            Err(Stop::Unusable(why)) => return Err(SolverError::Unusable(why)),
            Err(Stop::Open(failure)) => *failure,
        };
        let guided = refute::DEPTHS.into_iter().find_map(|depth| {
            let hint = model::history(&mut session, property, &self.configured, depth).ok()??;
            search.guided(&hint)
        });
        Ok(match guided.or_else(|| search.at_length()) {
            Some(refutation) => Verdict::Refuted(refutation),
            None => {
                failure.remarks.extend(search.remarks());
                Verdict::Open(failure)
            }
        })
    }

    /// The same without the search for a refutation, which would hide a proof of something false.
    pub fn by_induction_alone(
        &mut self,
        property: &'s Property,
        solver: &mut dyn Solver,
    ) -> Result<Verdict, SolverError> {
        let mut session = Session::new(self.spec, property, solver);
        match self.induct(&mut session, property, false) {
            Ok(proof) => Ok(Verdict::Proved(proof)),
            Err(Stop::Open(failure)) => Ok(Verdict::Open(*failure)),
            Err(Stop::Unusable(why)) => Err(SolverError::Unusable(why)),
        }
    }

    fn induct(
        &mut self,
        session: &mut Session<'_, 's>,
        property: &'s Property,
        has_witness: bool,
    ) -> Result<Proof, Stop> {
        let mut remarks = Vec::new();
        if !has_witness && !session.assumptions_can_hold()? {
            remarks.push("no values were found that meet its assumptions".to_owned());
        }
        // A lemma that is declared later may rest on assumptions that this property lacks.
        let lemmas = self.lemmas.iter().copied();
        let lemmas: Vec<_> = lemmas
            .filter(|lemma| lemma.assumptions <= property.assumptions)
            .collect();
        let mut induction = Induction {
            instance: Instance::general(&mut session.evaluator, property)?.0,
            precision: Precision::Exact,
            lemmas: &lemmas,
            configured: &self.configured,
        };
        let mut apart = self.apart.clone();
        let mut discharge = |session: &mut Session<'_, 's>, induction: &Induction<'_, 's>, step| {
            let obligation = induction.obligation(&mut session.evaluator, step)?;
            session.discharge(&obligation)?;
            apart.extend(&obligation.apart);
            Ok::<_, Stop>(obligation)
        };
        match discharge(session, &induction, Step::OneState) {
            Err(Stop::Open(_)) if matches!(property.claim, Claim::Invariant) => {
                induction.precision = Precision::Loose;
            }
            other => drop(other?),
        }
        for &step in induction.steps() {
            let obligation = discharge(session, &induction, step)?;
            if step == Step::Neighbours && session.never_applies(&obligation)? {
                remarks.push("it never applies, so it claims nothing".to_owned());
            }
        }
        self.lemmas.push(property);
        self.apart = apart;
        let name = |message: MessageId| self.spec.messages()[message.0].name.clone();
        Ok(Proof {
            distinct_headers: self.apart.iter().map(|pair| pair.map(name)).collect(),
            remarks,
        })
    }
}
