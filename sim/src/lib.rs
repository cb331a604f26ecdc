//! The deterministic network simulator of Bisim.
