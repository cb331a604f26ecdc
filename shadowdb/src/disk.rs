//! The thread that owns the store, so that heartbeats go on while it syncs.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use tokio::sync::oneshot;

use crate::Error;
use crate::store::{self, Store};

type Job = Box<dyn FnOnce(&mut Store) -> bool + Send>;

pub(crate) struct Disk {
    place: String,
    running: Option<(mpsc::Sender<Job>, JoinHandle<()>)>,
}

impl Disk {
    pub fn new(mut store: Store) -> Self {
        let place = store.place.clone();
        let (jobs, queue) = mpsc::channel::<Job>();
        // After a failure nobody knows what the disk holds, so no later job may run.
        let thread = thread::spawn(move || _ = queue.iter().all(|job| job(&mut store)));
        Self {
            place,
            running: Some((jobs, thread)),
        }
    }

    /// Queues a job at once. Jobs run in order, even if their results are no longer awaited.
    pub fn run<T, F>(&self, job: F) -> impl Future<Output = Result<T, Error>>
    where
        T: Send + 'static,
        F: FnOnce(&mut Store) -> store::Result<T> + Send + 'static,
    {
        let (done, result) = oneshot::channel();
        if let Some((jobs, _)) = &self.running {
            _ = jobs.send(Box::new(move |store| {
                let result = job(store);
                let succeeded = result.is_ok();
                if let Err(Err(cause)) = done.send(result) {
                    tracing::error!("cannot use {}: {cause}", store.place);
                }
                succeeded
            }));
        }
        async {
            let result = result.await;
            let result = result.unwrap_or_else(|_| Err("an earlier operation failed".into()));
            result.map_err(|cause| Error::Storage {
                place: self.place.clone(),
                cause: cause.to_string(),
            })
        }
    }
}

impl Drop for Disk {
    /// Waits until the store is closed, and its folder free.
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.running.take() {
            drop(jobs);
            _ = thread.join();
        }
    }
}
