//! Why a member stops.

/// A member in doubt stops: a crash is what the group tolerates.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings or the group are unusable.
    #[error("{0}")]
    Settings(String),
    /// Strangers could connect as clients.
    #[error("`{0}` is not a loopback address, so listening there needs a password")]
    NeedsPassword(String),
    /// Strangers could connect as members.
    #[error("{0}, so the group needs certificates, or a stranger could pose as a member")]
    NeedsCertificates(String),
    /// The data folder is damaged, full or somebody else's.
    #[error("cannot use {place}: {cause}")]
    Storage {
        /// The folder.
        place: String,
        /// What is wrong with it.
        cause: String,
    },
    /// An address or a folder is taken, or a certificate is unusable.
    #[error(transparent)]
    Node(#[from] bisim_node::Error),
}
