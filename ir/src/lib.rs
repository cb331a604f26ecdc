//! The process IR of Bisim, its values, verifier and optimiser.
