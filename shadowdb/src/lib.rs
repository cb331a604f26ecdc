//! A replicated key-value store on the diversified consensus of Bisim.
