//! The Logic of Events: what a class means, as a function of the history.
