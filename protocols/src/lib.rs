//! The built-in protocols of Bisim.
