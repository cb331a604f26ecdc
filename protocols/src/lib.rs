//! The built-in protocols, as the texts of their files.

/// A protocol with a configuration and a workload.
#[derive(Clone, Copy, Debug)]
pub struct Protocol {
    /// Its name on the command line, and the stem of its files.
    pub name: &'static str,
    /// What it does, in one line.
    pub summary: &'static str,
    /// `NAME.esh`
    pub spec: &'static str,
    /// `NAME.emlc`
    pub config: &'static str,
    /// `NAME.jsonl`: the inputs of a run that is given none.
    pub workload: &'static str,
    /// The names of the protocols whose specs this one includes.
    pub includes: &'static [&'static str],
}

macro_rules! protocol {
    ($name:literal, $summary:literal, $includes:expr) => {
        Protocol {
            name: $name,
            summary: $summary,
            spec: include_str!(concat!("../specs/", $name, ".esh")),
            config: include_str!(concat!("../specs/", $name, ".emlc")),
            workload: include_str!(concat!("../specs/", $name, ".jsonl")),
            includes: $includes,
        }
    };
}

/// Every built-in protocol.
pub const ALL: &[Protocol] = &[
    protocol!(
        "two-thirds",
        "Leaderless consensus among 3f+1 replicas, of which f may crash",
        &[]
    ),
    protocol!(
        "two-thirds-byzantine",
        "Leaderless consensus among 5f+1 replicas, of which f may lie",
        &[]
    ),
    protocol!(
        "paxos",
        "Multi-decree Paxos with 2f+1 acceptors and f+1 leaders",
        &[]
    ),
    protocol!(
        "aneris",
        "Ordered broadcast that swaps between paxos and two-thirds as it runs",
        &["two-thirds", "paxos"]
    ),
];

/// The built-in protocol of this name.
pub fn find(name: &str) -> Option<&'static Protocol> {
    ALL.iter().find(|protocol| protocol.name == name)
}
