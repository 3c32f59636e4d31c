//! The curve y² = x³ - 3x over F_p (RFC 6508 2.1).

use crypto_bigint::{CtEq, U1024};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::field::{ELEMENT_LEN, Fp, Q, constant, element, octets, triple};

/// The octets of a point: 04, x and y.
pub const POINT_LEN: usize = 1 + 2 * ELEMENT_LEN;

/// A point of the curve other than infinity.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub x: Fp,
    pub y: Fp,
}

impl DefaultIsZeroes for Point {}

impl Point {
    /// P, which has order q.
    pub const GENERATOR: Self = Self {
        x: constant(
            "53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf\
             b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890\
             9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d\
             d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895",
        ),
        y: constant(
            "0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178\
             f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9\
             70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2\
             13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7",
        ),
    };

    /// Reads a point that is on the curve. Its order may be anything.
    pub fn read(octets: &[u8]) -> Option<Self> {
        let ([x, y], []) = octets.strip_prefix(&[4])?.as_chunks() else { return None };
        let (x, y) = (element(x)?, element(y)?);
        (y.square() == x.square() * x - triple(x)).then_some(Self { x, y })
    }

    pub fn write(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new([&[4][..], &octets(&self.x)[..], &octets(&self.y)[..]].concat())
    }

    pub fn equals(&self, other: &Self) -> bool {
        self.x.ct_eq(&other.x).and(self.y.ct_eq(&other.y)).to_bool()
    }

    pub fn negated(&self) -> Self {
        Self { x: self.x, y: -self.y }
    }

    /// The sum with a point whose x is `other_x`, along the line of that `slope`.
    pub fn along(&self, slope: &Fp, other_x: &Fp) -> Self {
        let x = slope.square() - self.x - other_x;
        Self { x, y: slope * (self.x - x) - self.y }
    }

    pub fn has_order_q(&self) -> bool {
        let mut multiple = Jacobian::from(self);
        for step in Step::to_q_minus_1() {
            multiple.take(step, self);
        }
        multiple.affine().is_some_and(|it| it.equals(&self.negated()))
    }
}

/// What is done to a multiple of a point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Double,
    Add,
    Subtract,
}

impl Step {
    /// From a point to its multiple by q - 1, in non-adjacent form: one bit in three takes a sum.
    pub fn to_q_minus_1() -> impl Iterator<Item = Self> {
        const ONCE: U1024 = Q.wrapping_sub(&U1024::ONE);
        const THRICE: U1024 = ONCE.wrapping_add(&ONCE).wrapping_add(&ONCE);
        (1..THRICE.bit_width_vartime() - 1).rev().flat_map(|index| {
            let sum = match (THRICE.bit_vartime(index), ONCE.bit_vartime(index)) {
                (true, false) => Some(Self::Add),
                (false, true) => Some(Self::Subtract),
                _ => None,
            };
            [Self::Double].into_iter().chain(sum)
        })
    }
}

/// The point (x/w², y/w³), which is doubled and added to without a division or a branch. A step
/// whose line is vertical, or a sum of equal points, leaves w at zero for good.
#[derive(Clone, Copy, Default)]
pub struct Jacobian {
    pub x: Fp,
    pub y: Fp,
    pub w: Fp,
    /// w²
    pub ww: Fp,
}

impl DefaultIsZeroes for Jacobian {}

impl From<&Point> for Jacobian {
    fn from(point: &Point) -> Self {
        Self { x: point.x, y: point.y, w: Fp::ONE, ww: Fp::ONE }
    }
}

impl Jacobian {
    /// Takes a step with `base`. Its line has the slope of what is returned, divided by the new w.
    pub fn take(&mut self, step: Step, base: &Point) -> Fp {
        match step {
            Step::Double => self.double(),
            Step::Add => self.add(base),
            Step::Subtract => self.add(&base.negated()),
        }
    }

    pub fn double(&mut self) -> Fp {
        let Self { x, y, w, ww } = *self;
        let (rise, yy2) = (triple((x - ww) * (x + ww)), y.square().double());
        let xyy4 = (x * yy2).double();
        self.x = rise.square() - xyy4.double();
        self.y = rise * (xyy4 - self.x) - yy2.square().double();
        self.w = (y * w).double();
        self.ww = self.w.square();
        rise
    }

    pub fn add(&mut self, point: &Point) -> Fp {
        let Self { x, y, w, ww } = *self;
        let (run, rise) = (point.x * ww - x, point.y * ww * w - y);
        let squared = run.square();
        let (cubed, scaled) = (squared * run, squared * x);
        self.x = rise.square() - cubed - scaled.double();
        self.y = rise * (scaled - self.x) - y * cubed;
        self.w = w * run;
        self.ww = self.w.square();
        rise
    }

    pub fn affine(&self) -> Option<Point> {
        let inverse = (self.ww * self.w).invert().into_option()?;
        Some(Point { x: self.x * self.w * inverse, y: self.y * inverse })
    }
}
