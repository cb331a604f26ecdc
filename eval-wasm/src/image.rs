//! The static part of memory: atoms, then constant objects, then the table that finds a name's atom.

use std::collections::{BTreeSet, HashMap};

use bisim_ir::Kind;

use crate::layout::{ATOMS, MULTIPLIER, Pointer, UNIT, header, raw_header};

/// A token or a location.
pub(crate) type Name<'p> = (Kind, &'p [u8]);

/// The contents of memory from [`ATOMS`] on. Equal objects are stored once.
pub(crate) struct Image<'p> {
    bytes: Vec<u8>,
    names: HashMap<Name<'p>, u32>,
    objects: HashMap<Vec<u8>, u32>,
    empty_bag: u32,
    atoms_end: u32,
}

/// A finished [`Image`].
pub(crate) struct Finished {
    pub bytes: Vec<u8>,
    /// Where the objects end, and the table of names starts.
    pub name_table: u32,
    /// Masks a byte offset into that table.
    pub name_mask: u32,
    pub end: u32,
}

impl<'p> Image<'p> {
    /// Lays out the atoms in the order of their values, so that addresses compare as values do.
    pub fn new(names: &BTreeSet<Name<'p>>) -> Self {
        let mut image = Self {
            bytes: Vec::new(),
            names: HashMap::new(),
            objects: HashMap::new(),
            empty_bag: 0,
            atoms_end: 0,
        };
        for kind in [Kind::Unit, Kind::Bool, Kind::Bool] {
            image.append(&little_endian(&[header(kind as u32, 0)]));
        }
        for &(kind, text) in names {
            let address = image.append(&raw_object(raw_header(kind), text));
            image.names.insert((kind, text), Pointer::Boxed.to(address));
        }
        image.empty_bag = Pointer::Boxed.to(image.end());
        for kind in [Kind::Bag, Kind::Set, Kind::Map] {
            image.append(&little_endian(&[header(kind as u32, 2), 0, UNIT]));
        }
        image.atoms_end = image.end();
        image
    }

    /// The address after the atoms.
    pub fn atoms_end(&self) -> u32 {
        self.atoms_end
    }

    /// A bound above every atom, and below every other pointer.
    pub fn atom_bound(&self) -> u32 {
        self.atoms_end - 8
    }

    /// Whether `value` is equal to nothing but itself.
    pub fn is_unique(&self, value: u32) -> bool {
        value.is_multiple_of(2) || value < self.atom_bound()
    }

    /// The atom of one of the names that the image was made with.
    pub fn name(&self, name: Name<'p>) -> u32 {
        self.names[&name]
    }

    /// The empty bag, set or map.
    pub fn empty(&self, kind: Kind) -> u32 {
        self.empty_bag + 16 * (kind as u32 - Kind::Bag as u32)
    }

    /// An object of words.
    pub fn object(&mut self, pointer: Pointer, words: &[u32]) -> u32 {
        pointer.to(self.share(little_endian(words)))
    }

    /// An object of bytes.
    pub fn raw(&mut self, header: u32, contents: &[u8]) -> u32 {
        Pointer::Boxed.to(self.share(raw_object(header, contents)))
    }

    /// Bytes that the runtime reads, in an object that the program never sees.
    pub fn text(&mut self, contents: &[u8]) -> u32 {
        self.raw(raw_header(Kind::Tok), contents)
    }

    /// The address of a new word, for a value that linking computes. It is a root of the collector.
    pub fn slot(&mut self) -> u32 {
        self.append(&[0; 8])
    }

    pub fn finish(mut self) -> Finished {
        let mut table = vec![0; (4 * self.names.len()).next_power_of_two()];
        let mask = table.len() - 1;
        let mut names: Vec<_> = self.names.iter().collect();
        names.sort_unstable();
        for (&name, &atom) in names {
            let mut index = name_hash(name) & mask;
            while table[index] != 0 {
                index = (index + 1) & mask;
            }
            table[index] = atom;
        }
        Finished {
            name_table: self.append(&little_endian(&table)),
            name_mask: 4 * mask as u32,
            end: self.end(),
            bytes: self.bytes,
        }
    }

    fn end(&self) -> u32 {
        ATOMS + self.bytes.len() as u32
    }

    fn append(&mut self, object: &[u8]) -> u32 {
        let address = self.end();
        self.bytes.extend(object);
        self.bytes.resize(self.bytes.len().next_multiple_of(8), 0);
        address
    }

    fn share(&mut self, object: Vec<u8>) -> u32 {
        if let Some(&address) = self.objects.get(&object) {
            return address;
        }
        let address = self.append(&object);
        self.objects.insert(object, address);
        address
    }
}

fn little_endian(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn raw_object(header: u32, contents: &[u8]) -> Vec<u8> {
    let mut object = little_endian(&[header, contents.len() as u32]);
    object.extend(contents);
    object
}

/// The index at which `$name` in `names.wat` starts to look.
fn name_hash((kind, text): Name<'_>) -> usize {
    let (words, rest) = text.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let prefix = u64::from(raw_header(kind)) | (text.len() as u64) << 32;
    let hash = words.iter().chain([&last]).fold(prefix, |hash, word| {
        (hash.rotate_left(29) ^ u64::from_le_bytes(*word)).wrapping_mul(MULTIPLIER)
    });
    (hash >> 40) as usize
}
