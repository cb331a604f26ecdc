//! Variants of Bisim and the panels that cross-check them.
