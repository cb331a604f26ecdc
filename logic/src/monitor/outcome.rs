//! What the monitors say of each property.

use bisim_eventml::typed::Claim;

use crate::Silence;

/// The declaration that makes a property.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `invariant`.
    Invariant,
    /// `ordering` or `consistency`.
    Ordering,
    /// `progress`.
    Progress,
    /// `memory`.
    Memory,
    /// `assume`.
    Assumption,
    /// `guarantee`.
    Guarantee,
}

impl Kind {
    /// The declaration that makes `claim`.
    pub fn of(claim: &Claim) -> Self {
        match claim {
            Claim::Invariant => Self::Invariant,
            Claim::Ordering { .. } => Self::Ordering,
            Claim::Progress { .. } => Self::Progress,
            Claim::Memory { .. } => Self::Memory,
        }
    }

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invariant => "invariant",
            Self::Ordering => "ordering",
            Self::Progress => "progress",
            Self::Memory => "memory",
            Self::Assumption => "assumption",
            Self::Guarantee => "guarantee",
        }
    }
}

/// What was found of one property.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// Its name, after that of its file if it is included.
    pub name: String,
    /// Its declaration.
    pub kind: Kind,
    /// Where it is written.
    pub position: String,
    /// The cases in which its premises were true, so that its conclusion was put to the test.
    pub exercised: u64,
    /// At least this many were left out, to keep the cost linear.
    pub skipped: u64,
    /// The first step that was not checked, if the monitor stopped before the run did.
    pub stopped_at: Option<u64>,
    /// The result.
    pub verdict: Verdict,
}

impl Outcome {
    /// The violation, if it is the specification's fault. A false assumption is not.
    pub fn finding(&self) -> Option<&Violation> {
        match &self.verdict {
            Verdict::Violated(violation) if self.kind != Kind::Assumption => Some(violation),
            _ => None,
        }
    }
}

/// Whether a property held.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// In every case, if there was any.
    Held,
    /// In the cases that could be afforded.
    HeldInPart,
    /// It is false.
    Violated(Violation),
    /// It is false, and so is this assumption.
    Excused(String),
    /// It is false so far, but the run was cut short and later events could make it true.
    Undecided,
    /// Some case could not be evaluated, for this reason.
    Unknown(String),
}

/// A case in which a property is false.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// The location of the state machine.
    pub at: Option<String>,
    /// The steps that it is about, ascending.
    pub steps: Vec<u64>,
    /// The property's variables, each with its value as text.
    pub values: Vec<(String, String)>,
    /// Whether it is false only because the run has ended.
    pub is_at_end: bool,
}

/// What has been found of one property so far.
#[derive(Clone, Default)]
pub struct Tally {
    pub exercised: u64,
    pub skipped: u64,
    pub is_cut_short: bool,
    pub stopped_at: Option<u64>,
    pub violation: Option<Violation>,
    pub doubt: Option<String>,
}

impl Tally {
    pub fn doubt(&mut self, why: &Silence) {
        self.doubt.get_or_insert_with(|| match why {
            Silence::Fault(reason) => reason.clone(),
            Silence::Limit => "it takes too much work".to_owned(),
        });
    }

    pub fn outcome(self, kind: Kind, name: String, position: String, is_complete: bool) -> Outcome {
        let is_complete = is_complete && self.stopped_at.is_none();
        let verdict = match (self.violation, self.doubt) {
            (Some(found), _) if is_complete || !found.is_at_end => Verdict::Violated(found),
            (_, Some(why)) => Verdict::Unknown(why),
            (Some(_), _) => Verdict::Undecided,
            _ if self.is_cut_short && self.exercised == 0 => {
                Verdict::Unknown("it takes too much work".to_owned())
            }
            _ if self.is_cut_short || self.skipped > 0 || self.stopped_at.is_some() => {
                Verdict::HeldInPart
            }
            _ => Verdict::Held,
        };
        Outcome {
            name,
            kind,
            position,
            exercised: self.exercised,
            skipped: self.skipped,
            stopped_at: self.stopped_at,
            verdict,
        }
    }
}
