//! ECCSI (RFC 6507) on NIST P-256: signatures that are checked against an identifier.

use p256::{
    AffinePoint, FieldBytes, ProjectivePoint, Scalar,
    elliptic_curve::{
        Field, PrimeField,
        ops::Reduce,
        point::AffineCoordinates,
        sec1::{FromSec1Point, ToSec1Point},
    },
};
use zeroize::Zeroizing;

use crate::key::{hash, hmac};

const SCALAR_LEN: usize = 32;
const POINT_LEN: usize = 1 + 2 * SCALAR_LEN;
/// The octets of a signature: r, s and the PVT.
pub const SIGNATURE_LEN: usize = 2 * SCALAR_LEN + POINT_LEN;

/// A point of the curve other than infinity: a KPAK or a PVT.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Point(AffinePoint);

impl Point {
    /// Reads 04, x and y.
    pub fn read(octets: &[u8]) -> Option<Self> {
        let uncompressed = octets.len() == POINT_LEN && octets[0] == 4;
        AffinePoint::from_sec1_bytes(octets).ok().filter(|_| uncompressed).map(Self)
    }

    pub fn write(&self) -> Vec<u8> {
        self.0.to_sec1_point(false).as_bytes().to_vec()
    }

    fn of(scalar: &Scalar) -> Self {
        Self((ProjectivePoint::GENERATOR * scalar).to_affine())
    }
}

/// A number in 1..n that is wiped.
#[derive(Clone)]
pub struct Secret(Box<Zeroizing<Scalar>>);

impl Secret {
    /// Reads up to 32 octets.
    pub fn read(octets: &[u8]) -> Option<Self> {
        let mut padded = Zeroizing::new([0; SCALAR_LEN]);
        padded[SCALAR_LEN.checked_sub(octets.len())?..].copy_from_slice(octets);
        Self::new(Scalar::from_repr((*padded).into()).into_option()?)
    }

    pub fn write(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(self.0.to_bytes().to_vec())
    }

    /// The KPAK of a KSAK.
    pub fn public_key(&self) -> Point {
        Point::of(&self.0)
    }

    fn new(scalar: Scalar) -> Option<Self> {
        (!bool::from(scalar.is_zero())).then(|| Self(Box::new(Zeroizing::new(scalar))))
    }

    /// Candidates for v or j. Either gives this secret away if it is guessed or used twice, so they
    /// depend on the secret and on their `purpose` as well as on the seed.
    fn ephemerals(&self, seed: &[u8; 32], purpose: &[u8]) -> impl Iterator<Item = Self> {
        let key = hmac(&self.write(), &[seed, purpose]);
        (0..=u8::MAX).filter_map(move |attempt| Self::read(&*hmac(&*key, &[&[attempt]])))
    }
}

/// What an identifier signs with.
#[derive(Clone)]
pub struct Signer {
    pub ssk: Secret,
    pub pvt: Point,
    hs: [u8; 32],
}

impl Signer {
    /// 5.1.1.
    pub fn issue(ksak: &Secret, kpak: &Point, identifier: &[u8], seed: &[u8; 32]) -> Option<Self> {
        ksak.ephemerals(seed, identifier).find_map(|v| Self::issue_with(ksak, kpak, identifier, &v))
    }

    fn issue_with(ksak: &Secret, kpak: &Point, identifier: &[u8], v: &Secret) -> Option<Self> {
        let pvt = v.public_key();
        let hs = hs(kpak, identifier, &pvt);
        let product = Secret::new(reduce(&hs) * **v.0)?;
        Some(Self { ssk: Secret::new(**ksak.0 + **product.0)?, pvt, hs })
    }

    /// 5.1.2: the signer, if these keys were issued to `identifier`.
    pub fn validate(kpak: &Point, identifier: &[u8], ssk: &Secret, pvt: Point) -> Option<Self> {
        let hs = hs(kpak, identifier, &pvt);
        let valid = (pvt.0 * reduce(&hs) + kpak.0).to_affine() == ssk.public_key().0;
        valid.then(|| Self { ssk: ssk.clone(), pvt, hs })
    }

    /// 5.2.1.
    pub fn sign(&self, message: &[u8], seed: &[u8; 32]) -> Option<Vec<u8>> {
        self.ssk.ephemerals(seed, message).find_map(|j| self.sign_with(message, &j))
    }

    fn sign_with(&self, message: &[u8], j: &Secret) -> Option<Vec<u8>> {
        let r: [u8; 32] = j.public_key().0.x().into();
        let he = hash(&[&self.hs, &r, message]);
        let divisor = Zeroizing::new(reduce(&he) + reduce(&r) * **self.ssk.0);
        let s = divisor.invert().into_option()? * **j.0;
        Some([&r[..], &s.to_bytes(), &self.pvt.write()].concat())
    }
}

/// 5.2.2.
pub fn verify(kpak: &Point, identifier: &[u8], message: &[u8], signature: &[u8]) -> bool {
    let Some((r, rest)) = signature.split_first_chunk() else { return false };
    let Some((s, pvt)) = rest.split_first_chunk() else { return false };
    let Some(pvt) = Point::read(pvt) else { return false };
    let hs = hs(kpak, identifier, &pvt);
    let (he, s) = (hash(&[&hs, r, message]), reduce(s));
    let y = pvt.0 * reduce(&hs) + kpak.0;
    let j = (ProjectivePoint::GENERATOR * (s * reduce(&he)) + y * (s * reduce(r))).to_affine();
    !bool::from(j.is_identity()) && *r != [0; 32] && j.x()[..] == r[..]
}

fn hs(kpak: &Point, identifier: &[u8], pvt: &Point) -> [u8; 32] {
    *hash(&[&Point(AffinePoint::GENERATOR).write(), &kpak.write(), identifier, &pvt.write()])
}

fn reduce(octets: &[u8; 32]) -> Scalar {
    Scalar::reduce(&FieldBytes::from(*octets))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vectors::{self, bytes};

    fn signer() -> (Point, Signer) {
        let ksak = Secret::read(&[3; 32]).unwrap();
        let kpak = ksak.public_key();
        (kpak, Signer::issue(&ksak, &kpak, b"anna", &[0; 32]).unwrap())
    }

    #[test]
    fn every_value_of_rfc_6507_appendix_a_comes_out() {
        let Some(rfc) = vectors::load("eccsi_rfc6507") else { return };
        let value = |name: &str| bytes(&rfc[name]);
        let secret = |name| Secret::read(&value(name)).unwrap();
        let kpak = secret("KSAK").public_key();
        let signer =
            Signer::issue_with(&secret("KSAK"), &kpak, &value("ID"), &secret("v")).unwrap();
        assert_eq!(
            [kpak.write(), signer.pvt.write(), signer.hs.to_vec(), signer.ssk.write().to_vec()],
            ["KPAK", "PVT", "HS", "SSK"].map(value)
        );
        assert!(Signer::validate(&kpak, &value("ID"), &signer.ssk, signer.pvt).is_some());
        assert_eq!(signer.sign_with(&value("M"), &secret("j")), Some(value("signature")));
        assert!(verify(&kpak, &value("ID"), &value("M"), &value("signature")));
    }

    #[test]
    fn a_signature_holds_for_one_signer_and_one_message() {
        let (kpak, signer) = signer();
        let signature = signer.sign(b"go", &[1; 32]).unwrap();
        assert!(verify(&kpak, b"anna", b"go", &signature));
        assert!(!verify(&kpak, b"bert", b"go", &signature));
        assert!(!verify(&kpak, b"anna", b"no", &signature));
        assert!(!verify(&signer.pvt, b"anna", b"go", &signature));
        assert!(Signer::validate(&kpak, b"bert", &signer.ssk, signer.pvt).is_none());
    }

    #[test]
    fn zeros_and_points_off_the_curve_are_no_signature() {
        let (kpak, signer) = signer();
        let good = signer.sign(b"go", &[1; 32]).unwrap();
        for (part, octet) in [(0..32, 0), (32..64, 0), (0..64, 0), (64..129, 0), (65..129, 1)] {
            let mut bad = good.clone();
            bad[part].fill(octet);
            assert!(!verify(&kpak, b"anna", b"go", &bad));
        }
        assert!((0..good.len()).all(|cut| !verify(&kpak, b"anna", b"go", &good[..cut])));
    }

    #[test]
    fn a_repeated_seed_does_not_repeat_j() {
        let r = |message| signer().1.sign(message, &[1; 32]).unwrap()[..32].to_vec();
        assert_ne!(r(b"go"), r(b"no"));
    }
}
