//! Traces and values of Bisim as JSON.
