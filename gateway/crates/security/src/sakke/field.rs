//! The fields of parameter set 1 (RFC 6509 appendix A): F_p, the scalars modulo q, and PF_p.

use std::ops::Mul;

use crypto_bigint::{
    U1024, const_monty_params,
    modular::{ConstMontyForm, ConstMontyParams},
};
use zeroize::{DefaultIsZeroes, Zeroizing};

const_monty_params!(
    Prime,
    U1024,
    "997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e\
     f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0\
     e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa\
     9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb",
    "p, which is 4q - 1"
);
const_monty_params!(
    Order,
    U1024,
    "265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b\
     bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4\
     389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a\
     a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb",
    "q, the order of P"
);

/// An element of F_p.
pub type Fp = ConstMontyForm<Prime, { U1024::LIMBS }>;
/// An integer modulo q.
pub type Fq = ConstMontyForm<Order, { U1024::LIMBS }>;

/// The octets of a field element.
pub const ELEMENT_LEN: usize = 128;
/// The order of P.
pub const Q: U1024 = *Order::PARAMS.modulus().as_ref();

/// g, the pairing of P with itself.
pub const G: Fp = constant(
    "66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87\
     371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be\
     ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa\
     d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46",
);

/// A constant, from its 256 hex digits.
pub const fn constant(digits: &str) -> Fp {
    Fp::new(&U1024::from_be_hex(digits))
}

/// Reads 128 octets that are below p.
pub fn element(octets: &[u8; ELEMENT_LEN]) -> Option<Fp> {
    let value = Zeroizing::new(U1024::from_be_slice(octets));
    (*value < *Prime::PARAMS.modulus().as_ref()).then(|| Fp::new(&value))
}

/// Writes an element, with its leading zeros.
pub fn octets(element: &Fp) -> Zeroizing<[u8; ELEMENT_LEN]> {
    let mut octets = Zeroizing::new([0; ELEMENT_LEN]);
    octets.copy_from_slice(&element.retrieve().to_be_bytes());
    octets
}

/// Three times `value`.
pub fn triple(value: Fp) -> Fp {
    value.double() + value
}

/// The value of each fraction `[above, below]`, for one inversion in all (Montgomery's trick).
/// There are none if one divides by zero.
pub fn quotients(fractions: impl Iterator<Item = [Fp; 2]>) -> Option<Zeroizing<Vec<Fp>>> {
    let fractions = Zeroizing::new(fractions.collect::<Vec<_>>());
    let (mut values, mut product) = (Zeroizing::new(Vec::with_capacity(fractions.len())), Fp::ONE);
    for [above, below] in fractions.iter() {
        values.push(product * above);
        product *= below;
    }
    let mut inverse = product.invert().into_option()?;
    for (value, [_, below]) in values.iter_mut().zip(fractions.iter()).rev() {
        *value *= inverse;
        inverse *= below;
    }
    Some(values)
}

/// An element of PF_p: `real + imaginary * i`, up to a factor in F_p (RFC 6508 2.1).
#[derive(Clone, Copy, Default)]
pub struct Class {
    pub real: Fp,
    pub imaginary: Fp,
}

impl DefaultIsZeroes for Class {}

impl Class {
    pub const ONE: Self = Self { real: Fp::ONE, imaginary: Fp::ZERO };

    /// The class that `representative` stands for.
    pub fn of(representative: Fp) -> Self {
        Self { real: Fp::ONE, imaginary: representative }
    }

    /// The product with [`Self::of`] `representative`, which saves a multiplication.
    pub fn times(&self, representative: &Fp) -> Self {
        Self {
            real: self.real - self.imaginary * representative,
            imaginary: self.imaginary + self.real * representative,
        }
    }

    pub fn square(&self) -> Self {
        let Self { real, imaginary } = *self;
        Self {
            real: (real + imaginary) * (real - imaginary),
            imaginary: (real * imaginary).double(),
        }
    }

    /// The one field element that stands for the class. A bad point can leave nothing to divide
    /// by: that gives zero, in the same time.
    pub fn representative(&self) -> Zeroizing<Fp> {
        Zeroizing::new(self.imaginary * self.real.invert().unwrap_or(Fp::ZERO))
    }

    /// Whether this is g.
    pub fn is_g(&self) -> bool {
        *self.representative() == G
    }
}

impl Mul for Class {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let (reals, imaginaries) = (self.real * other.real, self.imaginary * other.imaginary);
        let all = (self.real + self.imaginary) * (other.real + other.imaginary);
        Self { real: reals - imaginaries, imaginary: all - reals - imaginaries }
    }
}
