//! SAKKE (RFC 6508) with parameter set 1: a key, encrypted to an identifier.

mod curve;
mod field;
mod pairing;

use crypto_bigint::U1024;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

pub use self::curve::Point;
use self::{
    curve::POINT_LEN,
    field::{Class, ELEMENT_LEN, Fq, Q, Q_BITS, octets},
    pairing::pairing,
};

/// The octets of the shared secret value, SSV.
const SSV_LEN: usize = 16;
/// The octets of the encapsulated data: R and the hint.
pub const ENCAPSULATED_LEN: usize = POINT_LEN + SSV_LEN;

/// A KMS's master secret, z.
pub struct MasterSecret(Box<Zeroizing<U1024>>);

impl MasterSecret {
    /// Reads a number in 2..q.
    pub fn read(octets: &[u8]) -> Option<Self> {
        integer(octets).filter(|z| **z > U1024::ONE && **z < Q).map(|z| Self(Box::new(z)))
    }

    pub fn write(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(self.0.to_be_bytes().to_vec())
    }

    /// Z.
    pub fn public_key(&self) -> Option<Point> {
        Point::GENERATOR.times(&self.0, Q_BITS)
    }

    /// 6.1.1: the receiver secret key, RSK.
    pub fn issue(&self, identifier: &[u8]) -> Option<Zeroizing<Point>> {
        let sum = Zeroizing::new(Fq::new(&*integer(identifier)?) + Fq::new(&self.0));
        let inverse = Zeroizing::new(sum.invert().into_option()?.retrieve());
        Point::GENERATOR.times(&inverse, Q_BITS).map(Zeroizing::new)
    }
}

/// An identifier under one KMS.
#[derive(Clone)]
pub struct Receiver {
    identifier: Vec<u8>,
    /// `[b]P + Z`
    point: Point,
}

impl Receiver {
    /// `public_key` is the KMS's Z.
    pub fn new(identifier: Vec<u8>, public_key: &Point) -> Option<Self> {
        let b = integer(&identifier)?;
        let point = Point::GENERATOR.times(&b, b.bit_width_vartime())?.plus(public_key)?;
        Some(Self { identifier, point })
    }

    /// 6.1.2: whether `rsk` is this receiver's.
    pub fn owns(&self, rsk: &Point) -> bool {
        pairing(&self.point, rsk).is_g()
    }

    /// 6.2.1.
    pub fn encapsulate(&self, ssv: &[u8; SSV_LEN]) -> Option<Vec<u8>> {
        let r = self.exponent(ssv);
        let point = self.point.times(&r, Q_BITS)?;
        Some([&point.write()[..], &masked(ssv, &Class::power_of_g(&r))[..]].concat())
    }

    /// 6.2.2.
    pub fn decapsulate(&self, data: &[u8], rsk: &Point) -> Option<Zeroizing<[u8; SSV_LEN]>> {
        let (point, hint) = data.split_last_chunk()?;
        let point = Point::read(point)?;
        let ssv = masked(hint, &pairing(&point, rsk));
        let expected = Zeroizing::new(self.point.times(&self.exponent(&ssv), Q_BITS)?);
        expected.equals(&point).then_some(ssv)
    }

    /// r.
    fn exponent(&self, ssv: &[u8; SSV_LEN]) -> Zeroizing<U1024> {
        let hashed = hash_to_range::<ELEMENT_LEN>(&[ssv, &self.identifier]);
        Zeroizing::new(Fq::new(&U1024::from_be_slice(&*hashed)).retrieve())
    }
}

/// Turns the SSV into the hint, and back.
fn masked(value: &[u8; SSV_LEN], shared: &Class) -> Zeroizing<[u8; SSV_LEN]> {
    let mask = hash_to_range::<32>(&[&*octets(&shared.representative())]);
    Zeroizing::new(std::array::from_fn(|index| value[index] ^ mask[32 - SSV_LEN + index]))
}

/// 5.1: HashToIntegerRange of the joined `parts`, before its reduction.
fn hash_to_range<const LEN: usize>(parts: &[&[u8]]) -> Zeroizing<[u8; LEN]> {
    let (a, mut h, mut output) = (crate::key::hash(parts), [0; 32], Zeroizing::new([0; LEN]));
    for block in output.as_chunks_mut::<32>().0 {
        h = Sha256::digest(h).into();
        *block = *crate::key::hash(&[&h, &*a]);
    }
    output
}

/// Reads up to 128 octets.
fn integer(octets: &[u8]) -> Option<Zeroizing<U1024>> {
    let mut padded = Zeroizing::new([0; ELEMENT_LEN]);
    padded[ELEMENT_LEN.checked_sub(octets.len())?..].copy_from_slice(octets);
    Some(Zeroizing::new(U1024::from_be_slice(&*padded)))
}

#[cfg(test)]
mod tests;
