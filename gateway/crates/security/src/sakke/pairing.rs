//! The Tate-Lichtenbaum pairing (RFC 6508 3.2).
//!
//! Factors in F_p do not matter, so the loop is in Jacobian coordinates and divides nowhere. It
//! branches only on the digits of q - 1, and a point of small order merely gives a wrong result.

use crypto_bigint::U1024;
use zeroize::Zeroizing;

use super::{
    curve::Point,
    field::{Class, Fp, Q, triple},
};

/// Bit by bit, `THRICE - ONCE` is the non-adjacent form of 2(q - 1): only a third of it is not 0.
const ONCE: U1024 = Q.wrapping_sub(&U1024::ONE);
const THRICE: U1024 = ONCE.wrapping_add(&ONCE).wrapping_add(&ONCE);

/// `<public, secret>`. Only `public` is multiplied; `secret` is where the lines are evaluated.
pub fn pairing(public: &Point, secret: &Point) -> Zeroizing<Class> {
    let negated = Point { x: public.x, y: -public.y };
    let mut multiple = Jacobian { x: public.x, y: public.y, w: Fp::ONE };
    let mut value = Zeroizing::new(Class::ONE);
    for index in (1..THRICE.bit_width_vartime() - 1).rev() {
        *value = value.square() * multiple.double(secret);
        match (THRICE.bit_vartime(index), ONCE.bit_vartime(index)) {
            (true, false) => *value = *value * multiple.add(public, secret),
            (false, true) => *value = *value * multiple.add(&negated, secret),
            _ => {}
        }
    }
    *value = value.square().square();
    value
}

/// The point (x/w², y/w³).
struct Jacobian {
    x: Fp,
    y: Fp,
    w: Fp,
}

impl Jacobian {
    /// Doubles the point, and returns its tangent's value `at` the other point's image.
    fn double(&mut self, at: &Point) -> Class {
        let Self { x, y, w } = *self;
        let (ww, yy2) = (w.square(), y.square().double());
        let slope = triple((x - ww) * (x + ww));
        let xyy4 = (x * yy2).double();
        self.x = slope.square() - xyy4.double();
        self.y = slope * (xyy4 - self.x) - yy2.square().double();
        self.w = (y * w).double();
        Class { real: slope * (at.x * ww + x) - yy2, imaginary: self.w * ww * at.y }
    }

    /// Adds `point`, and returns their chord's value `at` the other point's image.
    fn add(&mut self, point: &Point, at: &Point) -> Class {
        let Self { x, y, w } = *self;
        let ww = w.square();
        let (run, rise) = (point.x * ww - x, point.y * ww * w - y);
        let squared = run.square();
        let (cubed, scaled) = (squared * run, squared * x);
        self.x = rise.square() - cubed - scaled.double();
        self.y = rise * (scaled - self.x) - y * cubed;
        self.w = w * run;
        Class { real: rise * (at.x + point.x) - self.w * point.y, imaginary: self.w * at.y }
    }
}
