//! Numbered places, which are used again once they are vacant.

use std::ops::{Index, IndexMut};

/// A vacant place holds the default value.
#[derive(Default)]
pub struct Slab<T> {
    places: Vec<T>,
    vacant: Vec<usize>,
}

impl<T: Default> Slab<T> {
    /// How many places are occupied.
    pub fn len(&self) -> usize {
        self.places.len() - self.vacant.len()
    }

    /// How many places there are.
    pub fn places(&self) -> usize {
        self.places.len()
    }

    #[inline]
    pub fn get(&self, number: usize) -> Option<&T> {
        self.places.get(number)
    }

    /// Stores `value`, and gives the number of its place.
    #[inline]
    pub fn insert(&mut self, value: T) -> usize {
        if let Some(number) = self.vacant.pop() {
            self.places[number] = value;
            return number;
        }
        self.places.push(value);
        self.places.len() - 1
    }

    /// Vacates an occupied place.
    pub fn remove(&mut self, number: usize) {
        self.places[number] = T::default();
        self.vacant.push(number);
    }

    /// Leaves exactly the places that `keep` accepts occupied, and gives back the memory after the last.
    pub fn retain(&mut self, keep: impl Fn(usize, &T) -> bool) {
        let kept = |places: &[T], number: usize| keep(number, &places[number]);
        let last = (0..self.places()).rfind(|&number| kept(&self.places, number));
        self.places.truncate(last.map_or(0, |last| last + 1));
        self.places.shrink_to(2 * self.places());
        self.vacant.clear();
        // The lowest numbers are used first, so that the end can be cut off later.
        for number in (0..self.places()).rev() {
            if !kept(&self.places, number) {
                self.remove(number);
            }
        }
        self.vacant.shrink_to(self.places());
    }
}

impl<T> Index<usize> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, number: usize) -> &T {
        &self.places[number]
    }
}

impl<T> IndexMut<usize> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, number: usize) -> &mut T {
        &mut self.places[number]
    }
}
