//! Integers beyond the inline fast paths. An integer is big only if it is not small.

use std::cmp::Ordering;

use dashu_int::ops::DivRem;
use dashu_int::{IBig, Sign, UBig};

use super::word::{WORD, Word, stamp, tag};
use super::{Fault, Outcome, Runtime};

/// An arithmetic primitive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    Mod,
}

impl Arithmetic {
    /// The result, if it fits. The operands have 63 bits, and a divisor is not zero.
    fn on_small(self, a: i64, b: i64) -> Option<Word> {
        let quotient = || a / b - i64::from(a % b != 0 && (a < 0) != (b < 0));
        Word::small(match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a.checked_mul(b)?,
            Self::Div => quotient(),
            Self::Mod => a - b * quotient(),
        })
    }

    fn on_big(self, a: IBig, b: IBig) -> IBig {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div | Self::Mod => {
                let (mut quotient, mut remainder) = a.div_rem(&b);
                if !remainder.is_zero() && remainder.sign() != b.sign() {
                    quotient -= IBig::ONE;
                    remainder += b;
                }
                match self {
                    Self::Div => quotient,
                    _ => remainder,
                }
            }
        }
    }

    /// The work for operands of so many limbs. Products take about the power 1.5, as Toom-3 does.
    fn cost(self, a: usize, b: usize) -> usize {
        match self {
            Self::Add | Self::Sub => 1 + a.max(b),
            Self::Mul | Self::Div | Self::Mod => (1 + a.max(b)) * (1 + a.min(b).isqrt()),
        }
    }
}

/// Whether `integer`, which is big, is below zero.
pub fn is_negative(integer: Word) -> bool {
    integer.detail() == 1
}

/// The order of two integers.
pub fn order(a: Word, b: Word) -> Ordering {
    let side = |integer: Word| match integer.as_small() {
        Some(_) => Ordering::Equal,
        None if is_negative(integer) => Ordering::Less,
        None => Ordering::Greater,
    };
    let magnitudes = |a: &[u64], b: &[u64]| {
        let lengths = a.len().cmp(&b.len());
        lengths.then_with(|| a.iter().rev().cmp(b.iter().rev()))
    };
    side(a).cmp(&side(b)).then_with(|| match side(a) {
        Ordering::Equal => a.as_small().cmp(&b.as_small()),
        Ordering::Greater => magnitudes(a.limbs(), b.limbs()),
        Ordering::Less => magnitudes(b.limbs(), a.limbs()),
    })
}

fn widen(integer: Word) -> IBig {
    match integer.as_small() {
        Some(small) => small.into(),
        None => IBig::from_sign_words(Sign::from(is_negative(integer)), integer.limbs()),
    }
}

fn require_integers(a: Word, b: Word) -> Outcome<()> {
    match [a, b].iter().all(|word| word.is(bisim_ir::Kind::Int)) {
        true => Ok(()),
        false => Err(Fault::NotInteger.into()),
    }
}

impl Runtime {
    /// Applies `operation` to what should be two integers.
    pub(super) fn arithmetic(&mut self, operation: Arithmetic, a: Word, b: Word) -> Outcome {
        require_integers(a, b)?;
        if matches!(operation, Arithmetic::Div | Arithmetic::Mod) && b == Word::count(0) {
            return Err(Fault::DivisionByZero.into());
        }
        let both_small = a.as_small().zip(b.as_small());
        if let Some(result) = both_small.and_then(|(a, b)| operation.on_small(a, b)) {
            return Ok(result);
        }
        let (m, n) = (a.limbs().len(), b.limbs().len());
        self.charge(operation.cost(m, n))?;
        self.afford((m + n) * WORD)?;
        self.narrow(&operation.on_big(widen(a), widen(b)))
    }

    /// The order of what should be two integers.
    pub(super) fn order_integers(&mut self, a: Word, b: Word) -> Outcome<Ordering> {
        require_integers(a, b)?;
        self.compare(a, b)
    }

    /// The integer with this magnitude, least significant byte first.
    pub(super) fn integer_of_bytes(&mut self, negative: bool, magnitude: &[u8]) -> Outcome {
        let magnitude = UBig::from_le_bytes(magnitude);
        self.narrow(&IBig::from_parts(Sign::from(negative), magnitude))
    }

    fn narrow(&mut self, integer: &IBig) -> Outcome {
        if let Some(small) = i64::try_from(integer).ok().and_then(Word::small) {
            return Ok(small);
        }
        let (sign, limbs) = integer.as_sign_words();
        let bytes: Vec<u8> = limbs.iter().flat_map(|limb| limb.to_le_bytes()).collect();
        self.bytes_object(stamp(tag::BIG, (sign == Sign::Negative).into()), &bytes)
    }
}
