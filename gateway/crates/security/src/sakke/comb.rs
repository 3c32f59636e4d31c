//! Multiples of a fixed point and powers of g, by the signed comb of Hamburg's "Fast and compact
//! elliptic-curve cryptography", 3.3.
//!
//! A scalar is written with the digits 1 and -1, laid out in rows of [`COLUMNS`]. The digits of
//! one column in [`TEETH`] neighbouring rows pick an entry of a table. No digit is 0 and every
//! entry is read, so neither time nor addresses depend on the scalar.

use std::{hint::black_box, iter};

use crypto_bigint::{Choice, U1024, Word};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::{
    curve::{Jacobian, Point},
    field::{Class, Fp, Fq, quotients},
};

const TEETH: usize = 6;
/// A power of two, since [`Comb::sum`] halves the work again and again.
const TABLES: usize = 4;
const COLUMNS: usize = 43;
/// At least the 1022 bits of q.
const DIGITS: usize = TABLES * TEETH * COLUMNS;

/// An element of a group of order q: a point, or the representative of a class of PF_p.
pub trait Element: DefaultIsZeroes {
    /// Sets the bits of `other` that are in `mask`.
    fn absorb(&mut self, other: &Self, mask: Word);

    fn negated_if(&self, choice: Choice) -> Self;

    /// The element, doubled [`COLUMNS`] times.
    fn next_row(&self) -> Option<Self>;

    /// The sum of each pair. There are none if two points of a pair have the same x, which no
    /// hashed or random scalar brings about.
    fn sums(left: &[Self], right: &[Self]) -> Option<Zeroizing<Vec<Self>>>;
}

/// The tables of one base: 32 KiB for a point.
pub struct Comb<T>(Vec<Vec<T>>);

impl<T: Element> Comb<T> {
    pub fn new(base: T) -> Option<Self> {
        let rows: Vec<_> = iter::successors(Some(base), T::next_row).take(TABLES * TEETH).collect();
        let table = |rows: &[T]| {
            // The top digit is 1. For -1 the entry of the opposite digits is negated.
            let (top, lower) = rows.split_last()?;
            lower.iter().try_fold(vec![*top], |entries, row| {
                let signed = [Choice::TRUE, Choice::FALSE].map(|it| row.negated_if(it));
                let signed = signed.map(|it| vec![it; entries.len()]).concat();
                Some(T::sums(&entries.repeat(2), &signed)?.to_vec())
            })
        };
        let tables: Vec<_> = rows.chunks_exact(TEETH).map_while(table).collect();
        (tables.len() == TABLES).then_some(Self(tables))
    }

    /// The entry of each table for each column, one table after the other.
    fn entries(&self, scalar: &Fq) -> impl Iterator<Item = T> {
        // With these bits for 1 and the others for -1, the digits add up to the scalar.
        const ALL_ONES: Fq = {
            let half = Fq::new(&U1024::ONE.shl_vartime(DIGITS as u32 / 2));
            half.square().sub(&Fq::ONE)
        };
        let bits = Zeroizing::new((scalar + ALL_ONES).div_by_2().retrieve());
        (0..TABLES * COLUMNS).map(move |place| {
            let (table, column) = (place / COLUMNS, place % COLUMNS);
            let bit = |tooth| {
                let (place, width) =
                    ((table * TEETH + tooth) * COLUMNS + column, Word::BITS as usize);
                bits.as_words().get(place / width).map_or(0, |word| word >> (place % width) & 1)
            };
            let negative = bit(TEETH - 1) ^ 1;
            let wanted = (0..TEETH - 1).fold(0, |index, it| index | (bit(it) ^ negative) << it);
            let mut found = T::default();
            for (index, entry) in (0..).zip(&self.0[table]) {
                // The barrier is that of `Choice`: it keeps the compiler from making this a branch.
                let equal = black_box(Word::wrapping_sub(index ^ wanted, 1) >> (Word::BITS - 1));
                found.absorb(entry, equal.wrapping_neg());
            }
            found.negated_if(Choice::from_u8_lsb(negative as u8))
        })
    }
}

impl Comb<Point> {
    /// The sum of one or two multiples, unless it is infinity.
    pub fn sum(terms: &[(&Self, &Fq)]) -> Option<Point> {
        let mut points = Zeroizing::new(Vec::with_capacity(terms.len() * TABLES * COLUMNS));
        terms.iter().for_each(|(comb, scalar)| points.extend(comb.entries(scalar)));
        // Sums that share one inversion cost half as much as Jacobian ones.
        while points.len() > COLUMNS {
            let (left, right) = points.split_at(points.len() / 2);
            points = Point::sums(left, right)?;
        }
        let (top, lower) = points.split_last()?;
        let mut total = Zeroizing::new(Jacobian::from(top));
        for column in lower.iter().rev() {
            total.double();
            total.add(column);
        }
        total.affine()
    }
}

impl Comb<Fp> {
    /// The base to the power of `exponent`.
    pub fn power(&self, exponent: &Fq) -> Zeroizing<Class> {
        let entries = Zeroizing::new(self.entries(exponent).collect::<Vec<_>>());
        let mut power = Zeroizing::new(Class::ONE);
        for column in (0..COLUMNS).rev() {
            let factors = entries[column..].iter().step_by(COLUMNS);
            *power = factors.fold(power.square(), |power, factor| power.times(factor));
        }
        power
    }
}

impl Element for Point {
    fn absorb(&mut self, other: &Self, mask: Word) {
        self.x.absorb(&other.x, mask);
        self.y.absorb(&other.y, mask);
    }

    fn negated_if(&self, choice: Choice) -> Self {
        Self { x: self.x, y: self.y.negated_if(choice) }
    }

    fn next_row(&self) -> Option<Self> {
        let mut multiple = Jacobian::from(self);
        for _ in 0..COLUMNS {
            multiple.double();
        }
        multiple.affine()
    }

    fn sums(left: &[Self], right: &[Self]) -> Option<Zeroizing<Vec<Self>>> {
        let slopes = quotients(left.iter().zip(right).map(|(a, b)| [b.y - a.y, b.x - a.x]))?;
        let sums = left.iter().zip(right).zip(slopes.iter()).map(|((a, b), it)| a.along(it, &b.x));
        Some(Zeroizing::new(sums.collect()))
    }
}

impl Element for Fp {
    fn absorb(&mut self, other: &Self, mask: Word) {
        let words = self.as_montgomery_mut().as_mut_words().iter_mut();
        words.zip(other.as_montgomery().as_words()).for_each(|(own, other)| *own |= other & mask);
    }

    fn negated_if(&self, choice: Choice) -> Self {
        self.select(&-self, choice)
    }

    fn next_row(&self) -> Option<Self> {
        Some(*(0..COLUMNS).fold(Class::of(*self), |it, _| it.square()).representative())
    }

    fn sums(left: &[Self], right: &[Self]) -> Option<Zeroizing<Vec<Self>>> {
        quotients(left.iter().zip(right).map(|(a, b)| [a + b, Self::ONE - a * b]))
    }
}
