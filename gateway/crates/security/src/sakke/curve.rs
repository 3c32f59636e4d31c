//! The curve y² = x³ - 3x over F_p (RFC 6508 2.1).

use crypto_bigint::{Choice, CtEq, U1024};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::field::{ELEMENT_LEN, Fp, Q, Q_BITS, constant, element, octets, triple};

/// The octets of a point: 04, x and y.
pub const POINT_LEN: usize = 1 + 2 * ELEMENT_LEN;

/// A square root of -1/3. With u = x * SCALE the curve has Montgomery's form, By² = u³ + u.
const SCALE: Fp = constant(
    "748f63aa4bcea843bceb1a61f8e9037efc80080c763a11e7ad4f7ded18f77225\
     1004eaeae9b13a8eb348cf8b011b6014a99fdb0fbc3dd96b1051793d8eedf098\
     9b07b015e63973bfa3e9fdc2ece44d2b4ae58b84fbba70721f70847d801ad3a3\
     8b68d8c8657e62ce1107e711630f9e9b66ffd16ad1aa78b52d6bb428ea6da230",
);

/// A point of the curve other than infinity.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub x: Fp,
    pub y: Fp,
}

impl DefaultIsZeroes for Point {}

/// The u coordinate of a point, as a fraction. Infinity has nothing below the line.
#[derive(Clone, Copy, Default)]
struct Fraction {
    above: Fp,
    below: Fp,
}

impl DefaultIsZeroes for Fraction {}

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

    pub fn has_order_q(&self) -> bool {
        self.y != Fp::ZERO && self.ladder(&Q, Q_BITS)[0].below == Fp::ZERO
    }

    /// The sum, unless both have the same x.
    pub fn plus(&self, other: &Self) -> Option<Self> {
        let slope = (other.y - self.y) * (other.x - self.x).invert().into_option()?;
        let x = slope.square() - self.x - other.x;
        Some(Self { x, y: slope * (self.x - x) - self.y })
    }

    /// The multiple by a `scalar` below 2^`bits`, in a time that depends on `bits` alone. There is
    /// none for 0 and -1 modulo q, which no hash or random number hits.
    pub fn times(&self, scalar: &U1024, bits: u32) -> Option<Self> {
        let rungs = self.ladder(scalar, bits);
        let [(x0, z0), (x1, z1)] = rungs.map(|it| (it.above, it.below * SCALE));
        // Okeya and Sakurai: 2*y*y0 = (x*x0 - 3)*(x + x0) - x1*(x - x0)².
        let own = self.x * z0;
        let y = (self.x * x0 - triple(z0)) * (own + x0) * z1 - x1 * (own - x0).square();
        let common = self.y.double() * z0 * z1;
        let inverse = (common * z0).invert().into_option()?;
        Some(Self { x: x0 * common * inverse, y: y * inverse })
    }

    /// Montgomery's ladder: the multiples by `scalar` and by one more, at nine products a bit.
    fn ladder(&self, scalar: &U1024, bits: u32) -> Zeroizing<[Fraction; 2]> {
        let u = self.x * SCALE;
        let mut rungs = Zeroizing::new([
            Fraction { above: Fp::ONE, below: Fp::ZERO },
            Fraction { above: u, below: Fp::ONE },
        ]);
        let [low, high] = &mut *rungs;
        let mut swapped = Choice::FALSE;
        for bit in (0..bits).rev().map(|index| scalar.bit(index)) {
            low.swap_if(high, swapped.xor(bit));
            swapped = bit;
            let (sum, difference) = (low.above + low.below, low.above - low.below);
            let left = (high.above - high.below) * sum;
            let right = (high.above + high.below) * difference;
            *high = Fraction { above: (left + right).square(), below: (left - right).square() * u };
            let (sum, difference) = (sum.square(), difference.square());
            *low = Fraction {
                above: (sum * difference).double(),
                below: (sum - difference) * (sum + difference),
            };
        }
        low.swap_if(high, swapped);
        rungs
    }
}

impl Fraction {
    fn swap_if(&mut self, other: &mut Self, choice: Choice) {
        self.above.swap_if(&mut other.above, choice);
        self.below.swap_if(&mut other.below, choice);
    }
}
