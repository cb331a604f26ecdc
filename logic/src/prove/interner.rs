//! Gives equal things one number, so that comparing and hashing them costs nothing.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Index;
use std::rc::Rc;

pub struct Interner<T> {
    items: Vec<Rc<T>>,
    numbers: HashMap<Rc<T>, usize>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            numbers: HashMap::new(),
        }
    }
}

impl<T: Hash + Eq> Interner<T> {
    /// Numbers count from 0, in the order in which things are first seen.
    pub fn number(&mut self, item: T) -> usize {
        if let Some(&number) = self.numbers.get(&item) {
            return number;
        }
        let item = Rc::new(item);
        self.numbers.insert(item.clone(), self.items.len());
        self.items.push(item);
        self.items.len() - 1
    }

    pub fn items(&self) -> &[Rc<T>] {
        &self.items
    }
}

impl<T> Index<usize> for Interner<T> {
    type Output = Rc<T>;

    fn index(&self, number: usize) -> &Rc<T> {
        &self.items[number]
    }
}
