//! What a node is told.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bisim_diversity::{Builds, Choices};
use bisim_ir::Value;
use bisim_trace::Schema;

use crate::{Folder, Network};

/// Everything about one node. [`Settings::new`] gives the defaults.
#[derive(Clone)]
pub struct Settings {
    /// All replicas.
    pub network: Network,
    /// The one that this node is.
    pub location: Arc<str>,
    /// The program.
    pub builds: Arc<Builds>,
    /// The types of its messages.
    pub schema: Schema,
    /// The variants of its panel.
    pub choices: Choices,
    /// Headers and bodies that it takes from itself when it first starts.
    pub first_messages: Vec<(Arc<str>, Value)>,
    /// Where it listens, if not on its own address in the network.
    pub listen: Option<String>,
    /// For each restricted header, the only locations that may send it here.
    pub allowed: BTreeMap<String, BTreeSet<String>>,
    /// Without one, the node keeps nothing, and may not rejoin once it has stopped.
    pub folder: Option<Arc<dyn Folder>>,
    /// It takes a snapshot when the log has more bytes than this, and than the last snapshot.
    pub snapshot_after: u64,
    /// How often it moves to other variants.
    pub rotation: Option<Rotation>,
    /// Where it writes each step.
    pub trace: Option<PathBuf>,
    /// Where it serves metrics to Prometheus.
    pub metrics: Option<String>,
}

/// How often a node moves to other variants, at the most: it first has to compile them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotation {
    /// After this many steps.
    Steps(NonZero<u64>),
    /// After this long.
    Time(Duration),
}

impl Settings {
    /// The default of [`Settings::snapshot_after`].
    pub const SNAPSHOT_AFTER: u64 = 4 << 20;

    /// A node on its default panel, which keeps nothing.
    pub fn new(network: Network, location: &str, builds: Arc<Builds>, schema: Schema) -> Self {
        Self {
            network,
            location: location.into(),
            builds,
            schema,
            choices: Choices::default(),
            first_messages: Vec::new(),
            listen: None,
            allowed: BTreeMap::new(),
            folder: None,
            snapshot_after: Self::SNAPSHOT_AFTER,
            rotation: None,
            trace: None,
            metrics: None,
        }
    }
}
