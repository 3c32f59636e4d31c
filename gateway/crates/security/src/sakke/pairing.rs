//! The Tate-Lichtenbaum pairing (RFC 6508 3.2).
//!
//! It branches only on the digits of q - 1. A point of small order merely gives a wrong result.

use zeroize::Zeroizing;

use super::{
    curve::{Jacobian, Point, Step},
    field::{Class, Fp, quotients},
};

/// `<first, second>`. Factors in F_p do not matter, so it divides nowhere.
pub fn pairing(first: &Point, second: &Point) -> Zeroizing<Class> {
    let mut multiple = Zeroizing::new(Jacobian::from(first));
    miller(Step::to_q_minus_1().map(|step| {
        let rise = multiple.take(step, first);
        // The line runs through the negative of the new multiple.
        let Jacobian { x, y, w, ww } = *multiple;
        (step, Class { real: rise * (second.x * ww + x) + y, imaginary: second.y * ww * w })
    }))
}

/// The slopes of all the lines of one `first` point, which halve the work. They take 170 KiB.
pub struct Slopes(Zeroizing<Vec<Fp>>);

impl Slopes {
    pub fn new(first: &Point) -> Option<Self> {
        let mut multiple = Zeroizing::new(Jacobian::from(first));
        // Sized at once, since growing would leave copies behind.
        let mut fractions = Zeroizing::new(Vec::with_capacity(Step::to_q_minus_1().count()));
        fractions.extend(Step::to_q_minus_1().map(|it| [multiple.take(it, first), multiple.w]));
        quotients(fractions.iter().copied()).map(Self)
    }

    /// [`pairing`], for the same `first` point.
    pub fn pairing(&self, first: &Point, second: &Point) -> Zeroizing<Class> {
        let mut multiple = Zeroizing::new(*first);
        miller(Step::to_q_minus_1().zip(self.0.iter()).map(|(step, slope)| {
            let real = slope * (second.x + multiple.x) - multiple.y;
            let other = if step == Step::Double { multiple.x } else { first.x };
            *multiple = multiple.along(slope, &other);
            (step, Class { real, imaginary: second.y })
        }))
    }
}

/// Miller's loop over the value of each step's line, and the final power of 4.
fn miller(lines: impl Iterator<Item = (Step, Class)>) -> Zeroizing<Class> {
    let mut value = Zeroizing::new(Class::ONE);
    for (step, line) in lines {
        *value = if step == Step::Double { value.square() * line } else { *value * line };
    }
    *value = value.square().square();
    value
}
