//! Replicas of Bisim as real processes.
