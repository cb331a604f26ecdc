//! `WATCH`. Only the primary's memory knows of it, so a watch does not outlive its incarnation.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use bytes::Bytes;

/// The watch of one connection: the incarnation in which its keys have stayed unchanged.
#[derive(Default)]
pub(crate) struct Watcher(AtomicU64);

const UNSTARTED: u64 = 0;
const BROKEN: u64 = u64::MAX;

impl Watcher {
    pub(super) fn holds_in(&self, incarnation: u64) -> bool {
        self.0.load(Relaxed) == incarnation
    }
}

#[derive(Default)]
pub(super) struct Watches {
    by_key: HashMap<Bytes, Vec<Weak<Watcher>>>,
    /// How many more keys may be added before those that nobody watches any longer are swept out.
    credit: usize,
}

impl Watches {
    pub fn add(&mut self, watcher: &Arc<Watcher>, key: &Bytes, incarnation: u64) {
        // A watcher that began in an earlier incarnation keeps that number, and so never holds.
        _ = (watcher.0).compare_exchange(UNSTARTED, incarnation, Relaxed, Relaxed);
        if self.credit == 0 {
            self.by_key
                .retain(|_, watchers| watchers.iter().any(|other| other.strong_count() > 0));
            self.credit = self.by_key.len() + 1024;
        }
        self.credit -= 1;
        let watcher = Arc::downgrade(watcher);
        let watchers = self.by_key.entry(key.clone()).or_default();
        watchers.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&watcher));
        watchers.push(watcher);
    }

    pub fn touch(&mut self, key: &[u8]) {
        let watchers = self.by_key.remove(key).unwrap_or_default();
        for watcher in watchers.iter().filter_map(Weak::upgrade) {
            watcher.0.store(BROKEN, Relaxed);
        }
    }
}
