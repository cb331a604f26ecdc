//! Persistent bags, sets and maps in three representations.
