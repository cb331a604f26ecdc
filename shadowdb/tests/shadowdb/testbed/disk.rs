//! Storage in memory whose power can be cut.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use redb::{BackendError, StorageBackend};

#[derive(Debug)]
enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
}

impl Change {
    fn apply(&self, image: &mut Vec<u8>) {
        match self {
            Self::Resize(length) => image.resize(*length, 0),
            Self::Write(offset, data) => {
                if let Some(place) = image.get_mut(*offset..offset + data.len()) {
                    place.copy_from_slice(data);
                }
            }
        }
    }
}

#[derive(Debug, Default)]
struct State {
    visible: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    ignores_syncs: bool,
    is_dead: bool,
}

/// Clones are the same disk.
#[derive(Clone, Debug, Default)]
pub struct Disk(Arc<Mutex<State>>);

impl Disk {
    fn holding(image: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(State {
            visible: image.clone(),
            durable: image,
            ..State::default()
        })))
    }

    /// From now on a sync claims success and does nothing.
    pub fn ignore_syncs(&self) {
        self.0.lock().unwrap().ignores_syncs = true;
    }

    /// Another disk with what has been synced.
    pub fn copy(&self) -> Self {
        Self::holding(self.0.lock().unwrap().durable.clone())
    }

    /// Makes this one fail from now on, and returns what is left: the synced writes, and those others that `survives` picks.
    pub fn cut_power(&self, mut survives: impl FnMut() -> bool) -> Self {
        let mut state = self.0.lock().unwrap();
        state.is_dead = true;
        let mut image = state.durable.clone();
        let survivors = state.unsynced.iter().filter(|_| survives());
        survivors.for_each(|change| change.apply(&mut image));
        Self::holding(image)
    }

    fn alive(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = Some(self.0.lock().unwrap()).filter(|state| !state.is_dead);
        state.ok_or_else(|| io::Error::other("the power is off"))
    }

    fn change(&self, change: Change) -> Result<(), BackendError> {
        let mut state = self.alive()?;
        change.apply(&mut state.visible);
        state.unsynced.push(change);
        Ok(())
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.alive()?.visible.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (state, offset) = (self.alive()?, offset as usize);
        let bytes = state.visible.get(offset..offset + out.len());
        out.copy_from_slice(bytes.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(Change::Resize(length as usize))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(Change::Write(offset as usize, data.to_vec()))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        // Most of a real commit is spent here, and so most crashes should land here too.
        std::thread::sleep(std::time::Duration::from_micros(500));
        let state = &mut *self.alive()?;
        if !state.ignores_syncs {
            let changes = state.unsynced.drain(..);
            changes.for_each(|change| change.apply(&mut state.durable));
        }
        Ok(())
    }
}
