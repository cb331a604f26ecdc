//! Random values. Each history draws from a few numbers and names, so that equal ones meet.

use bisim_eventml::typed::Literal;
use num_bigint::BigInt;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::prove::datum::{Collection, Datum, Tag};
use crate::prove::smt::{Opaque, Shape, Sort, Sorts};

/// How many parts a value may have before it must start to end, and at most.
const SMALL: usize = 24;
const LARGEST: usize = 2000;

#[derive(Clone, Default)]
pub struct Pool {
    pub numbers: Vec<BigInt>,
    pub tokens: Vec<String>,
    pub locations: Vec<String>,
}

impl Pool {
    pub fn include(&mut self, literal: &Literal) {
        match literal {
            Literal::Int(number) => self.numbers.push(number.clone()),
            Literal::Tok(name) => self.tokens.push(name.clone()),
            _ => {}
        }
    }
}

pub struct Sampler {
    pub random: ChaCha8Rng,
    /// What the specification and the configuration mention.
    pub mentioned: Pool,
    pub current: Pool,
    parts: usize,
}

impl Sampler {
    /// A verdict must not depend on luck, so the seed is fixed.
    pub fn new(mut mentioned: Pool) -> Self {
        mentioned.tokens.extend(["a", "b", "c"].map(String::from));
        let mut sampler = Self {
            random: ChaCha8Rng::seed_from_u64(0),
            current: Pool::default(),
            mentioned,
            parts: 0,
        };
        sampler.refresh(0);
        sampler
    }

    /// Chooses new numbers and names. They are plainer the less `boldness` there is, from 0 to 3.
    pub fn refresh(&mut self, boldness: usize) {
        let Self {
            random, mentioned, ..
        } = self;
        let mut number = || match (
            random.random_range(0..=boldness),
            mentioned.numbers.choose(random),
        ) {
            (0, _) => random.random_range(0..=3).into(),
            (1, _) => random.random_range(-2..=5).into(),
            (2, Some(written)) => written + random.random_range(-1..=1),
            (_, Some(written)) if random.random_bool(0.3) => -written + random.random_range(-1..=1),
            _ => (random.random_range(-10..=10) * 10_i64.pow(random.random_range(0..4))).into(),
        };
        let mut numbers: Vec<BigInt> = (0..6).map(|_| number()).collect();
        numbers.truncate(random.random_range(1..=6));
        let mut some = |all: &[String]| {
            let count = random.random_range(1..=5);
            all.choose_multiple(random, count).cloned().collect()
        };
        self.current = Pool {
            numbers,
            tokens: some(&mentioned.tokens),
            locations: some(&mentioned.locations),
        };
    }

    /// A value of `sort` that is like `guide` wherever that is known, if the sort is data.
    pub fn datum(&mut self, sorts: &mut Sorts<'_>, sort: Sort, guide: &Datum) -> Option<Datum> {
        self.parts = 0;
        self.part(sorts, sort, guide)
    }

    fn part(&mut self, sorts: &mut Sorts<'_>, sort: Sort, guide: &Datum) -> Option<Datum> {
        self.parts += 1;
        if self.parts > LARGEST {
            return None;
        }
        let (any, random, pool) = (&Datum::Unknown, &mut self.random, &self.current);
        let count = if self.parts > SMALL {
            0
        } else {
            random.random_range(0..=2) + random.random_range(0..=2)
        };
        let collection = |kind, items| Datum::Collection(kind, items);
        Some(match (&*sorts.shape(sort), guide) {
            (Shape::Int, Datum::Int(_))
            | (Shape::Bool, Datum::Bool(_))
            | (Shape::Tok, Datum::Tok(_)) => guide.clone(),
            (Shape::Int, &Datum::Opaque(number)) => Datum::Int(number.into()),
            (Shape::Tok | Shape::Opaque(Opaque::Variable(_)), Datum::Opaque(_)) => {
                Datum::Tok(guide.to_string())
            }
            (Shape::Loc, Datum::Loc(name)) => {
                let index = name[1..].parse::<usize>().ok()? - 1;
                Datum::Loc(self.mentioned.locations.get(index).unwrap_or(name).clone())
            }
            (Shape::Unit | Shape::Erased(_), _) => Datum::Unit,
            (Shape::Int, _) => Datum::Int(pool.numbers.choose(random)?.clone()),
            (Shape::Bool, _) => Datum::Bool(random.random()),
            (Shape::Opaque(Opaque::Variable(_)) | Shape::Tok, _) => {
                Datum::Tok(pool.tokens.choose(random)?.clone())
            }
            (Shape::Loc, _) => Datum::Loc(pool.locations.choose(random)?.clone()),
            (&Shape::Pair(first, second), _) => {
                let (a, b) = match guide {
                    Datum::Pair(a, b) => (&**a, &**b),
                    _ => (any, any),
                };
                Datum::pair(
                    self.part(sorts, first, a)?,
                    crate::with_stack(|| self.part(sorts, second, b))?,
                )
            }
            (Shape::Sum(..) | Shape::Data(..), _) => {
                let cases = sorts.cases(sort);
                let (index, inner) = match guide {
                    Datum::Case(tag, inner) if tag.index < cases.len() => (tag.index, &**inner),
                    _ => (random.random_range(0..cases.len()), any),
                };
                let inner = crate::with_stack(|| self.part(sorts, cases[index][0], inner))?;
                Datum::Case(Tag::of(sorts, sort, index), inner.into())
            }
            (&Shape::List(element), Datum::List(items)) => Datum::List(
                items
                    .iter()
                    .map(|item| self.part(sorts, element, item))
                    .collect::<Option<_>>()?,
            ),
            (&Shape::List(element), _) => Datum::List(self.several(sorts, element, count)?),
            (&Shape::Bag(element), _) => {
                collection(Collection::Bag, self.several(sorts, element, count)?)
            }
            (&Shape::Set(element), _) => {
                collection(Collection::Set, self.several(sorts, element, count)?)
            }
            (&Shape::Map(key, value), _) => {
                let entry = sorts.make(Shape::Pair(key, value));
                collection(Collection::Map, self.several(sorts, entry, count)?)
            }
            _ => return None,
        })
    }

    fn several(&mut self, sorts: &mut Sorts<'_>, sort: Sort, count: usize) -> Option<Vec<Datum>> {
        (0..count)
            .map(|_| self.part(sorts, sort, &Datum::Unknown))
            .collect()
    }
}
