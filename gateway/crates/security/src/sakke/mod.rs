//! SAKKE (RFC 6508) with parameter set 1: a key, encrypted to an identifier.

mod comb;
mod curve;
mod field;
mod pairing;
mod receiver_key;

use std::sync::{Arc, LazyLock, OnceLock};

use crypto_bigint::U1024;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use self::{
    comb::{Comb, Element},
    curve::POINT_LEN,
    field::{Class, ELEMENT_LEN, Fp, Fq, G, Q, octets},
    pairing::pairing,
};
pub use self::{curve::Point, receiver_key::ReceiverKey};

/// Building these cannot fail, as the tests show.
static MULTIPLES_OF_P: LazyLock<Option<Comb<Point>>> =
    LazyLock::new(|| Comb::new(Point::GENERATOR));
static POWERS_OF_G: LazyLock<Option<Comb<Fp>>> = LazyLock::new(|| Comb::new(G));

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

    pub fn public_key(&self) -> Option<PublicKey> {
        multiple_of_p(&Zeroizing::new(Fq::new(&self.0))).map(PublicKey::new)
    }

    /// 6.1.1: the receiver secret key, RSK.
    pub fn issue(&self, identifier: &[u8]) -> Option<ReceiverKey> {
        let sum = Zeroizing::new(Fq::new(&*integer(identifier)?) + Fq::new(&self.0));
        multiple_of_p(&Zeroizing::new(sum.invert().into_option()?)).map(ReceiverKey::new)
    }
}

/// A KMS's public key, Z. Its clones share one table, which is built at the first use.
#[derive(Clone)]
pub struct PublicKey(Arc<(Point, OnceLock<Option<Comb<Point>>>)>);

impl PublicKey {
    /// Reads a point of order q.
    pub fn read(octets: &[u8]) -> Option<Self> {
        Point::read(octets).filter(Point::has_order_q).map(Self::new)
    }

    fn new(point: Point) -> Self {
        Self(Arc::new((point, OnceLock::new())))
    }

    pub fn write(&self) -> Vec<u8> {
        self.0.0.write().to_vec()
    }

    /// 6.1.2: whether `rsk` was issued to `identifier`.
    pub fn has_issued(&self, identifier: &[u8], rsk: &ReceiverKey) -> bool {
        let own = integer(identifier).and_then(|b| multiple_of_p(&Fq::new(&b)));
        let sum = own.and_then(|it| Point::sums(&[it], &[self.0.0]));
        sum.is_some_and(|sum| pairing(&sum[0], rsk.point()).is_g())
    }

    /// 6.2.1.
    pub fn encapsulate(&self, identifier: &[u8], ssv: &[u8; SSV_LEN]) -> Option<Vec<u8>> {
        let r = exponent(identifier, ssv);
        let hint = masked(ssv, &POWERS_OF_G.as_ref()?.power(&r));
        Some([&self.commit(identifier, &r)?.write()[..], &hint[..]].concat())
    }

    /// 6.2.2.
    pub fn decapsulate(
        &self,
        identifier: &[u8],
        data: &[u8],
        rsk: &ReceiverKey,
    ) -> Option<Zeroizing<[u8; SSV_LEN]>> {
        let (point, hint) = data.split_last_chunk()?;
        let point = Point::read(point)?;
        let ssv = masked(hint, &rsk.pair_with(&point));
        let expected = Zeroizing::new(self.commit(identifier, &exponent(identifier, &ssv))?);
        expected.equals(&point).then_some(ssv)
    }

    /// R, which is `[r]([b]P + Z)`. As `[rb]P + [r]Z` it needs no table for each receiver.
    fn commit(&self, identifier: &[u8], r: &Fq) -> Option<Point> {
        let (z, multiples_of_z) = &*self.0;
        let multiples_of_z = multiples_of_z.get_or_init(|| Comb::new(*z)).as_ref()?;
        let rb = Zeroizing::new(r * Fq::new(&*integer(identifier)?));
        Comb::sum(&[(MULTIPLES_OF_P.as_ref()?, &rb), (multiples_of_z, r)])
    }
}

fn multiple_of_p(scalar: &Fq) -> Option<Point> {
    Comb::sum(&[(MULTIPLES_OF_P.as_ref()?, scalar)])
}

/// r.
fn exponent(identifier: &[u8], ssv: &[u8; SSV_LEN]) -> Zeroizing<Fq> {
    let hashed = hash_to_range::<ELEMENT_LEN>(&[ssv, identifier]);
    Zeroizing::new(Fq::new(&U1024::from_be_slice(&*hashed)))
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
