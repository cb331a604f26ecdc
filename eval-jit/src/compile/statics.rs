//! Objects that are made once, at compile time, and that all processes of a program share.

use std::sync::Arc;

use bisim_ir::{Limits, Options, Value};
use hashbrown::HashMap;

use crate::runtime::word::Word;
use crate::runtime::{Image, Interned, Runtime, Space};

const UNLIMITED: Limits = Limits {
    work: u64::MAX,
    depth: u32::MAX,
    memory: u64::MAX,
};

/// A heap that is never collected.
pub struct Statics {
    heap: Runtime,
    objects: HashMap<(u16, Vec<Word>), Word>,
}

impl Statics {
    pub fn new(names: Arc<Interned>, options: Options) -> Self {
        let image = Image {
            names,
            ..Image::default()
        };
        let mut heap = Runtime::new(Arc::new(image), options);
        heap.set_limits(UNLIMITED);
        heap.refill();
        let objects = HashMap::new();
        Self { heap, objects }
    }

    /// The constant, unless it holds a large container, which threads cannot share.
    pub fn constant(&mut self, value: &Value) -> Option<Word> {
        let containers = self.heap.large_containers();
        let word = self.heap.decode(value.bytes()).ok()?;
        (self.heap.large_containers() == containers).then_some(word)
    }

    /// An object of static words, shared with any other that is the same.
    ///
    /// # Safety
    ///
    /// The words must have the layout that `stamp` names, by the time that the program runs.
    pub unsafe fn object(&mut self, stamp: u16, words: Vec<Word>) -> Word {
        let entry = self.objects.entry((stamp, words));
        *entry.or_insert_with_key(|(_, words)| {
            // SAFETY: the caller vouches for the layout.
            let object = unsafe { self.heap.object(stamp, words) };
            object.expect("there is memory for the compiler")
        })
    }

    /// The memory of all the objects.
    pub fn into_space(self) -> Space {
        self.heap.into_space()
    }
}
