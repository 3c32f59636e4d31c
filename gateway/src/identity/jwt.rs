//! JSON Web Tokens in compact form (RFC 7519), signed with ES256 or RS256 (RFC 7518).

use anyhow::{Result, anyhow};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use ring::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    signature::{
        ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair,
        RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents, UnparsedPublicKey,
    },
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

/// Bytes in a token.
pub const MAX_TOKEN: usize = 16 * 1024;

/// A key that checks signatures. It alone decides the algorithm, and a token only has to agree.
#[derive(Clone)]
pub enum PublicKey {
    /// An uncompressed point of P-256.
    Es256(Vec<u8>),
    /// Of 2,048 to 8,192 bits.
    Rs256(RsaPublicKeyComponents<Vec<u8>>),
}

impl PublicKey {
    /// Reads a JSON Web Key (RFC 7517), unless it is of another kind or for another use.
    pub fn read(jwk: &Value) -> Option<Self> {
        let bytes = |name: &str| BASE64.decode(jwk[name].as_str()?.trim_end_matches('=')).ok();
        // Some providers write a sign byte, which ring refuses.
        let number = |name| Some(bytes(name)?.into_iter().skip_while(|it| *it == 0).collect());
        let (key, algorithm) = match (jwk["kty"].as_str()?, jwk["crv"].as_str()) {
            ("EC", Some("P-256")) => {
                (Self::Es256([vec![4], bytes("x")?, bytes("y")?].concat()), "ES256")
            }
            ("RSA", _) => {
                (Self::Rs256(RsaPublicKeyComponents { n: number("n")?, e: number("e")? }), "RS256")
            }
            _ => return None,
        };
        let agrees = |name: &str, value: &str| jwk.get(name).is_none_or(|it| it == value);
        (agrees("use", "sig") && agrees("alg", algorithm)).then_some(key)
    }
}

/// A key that signs with ES256.
pub struct SigningKey {
    pair: EcdsaKeyPair,
    /// The `kid` of its tokens.
    pub id: String,
}

impl SigningKey {
    /// A new key, as PKCS #8.
    pub fn generate() -> Result<Vec<u8>> {
        EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new())
            .map(|it| it.as_ref().to_vec())
            .map_err(|_| anyhow!("the system gives no random numbers"))
    }

    /// Reads what [`Self::generate`] gave.
    pub fn new(pkcs8: &[u8]) -> Result<Self> {
        let pair =
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8, &SystemRandom::new())
                .map_err(|error| anyhow!("the key for access tokens is damaged: {error}"))?;
        let id = BASE64.encode(&digest(&SHA256, pair.public_key().as_ref()).as_ref()[..9]);
        Ok(Self { pair, id })
    }

    /// The key that checks its tokens.
    pub fn public(&self) -> PublicKey {
        PublicKey::Es256(self.pair.public_key().as_ref().to_vec())
    }

    /// A token with these claims, unless the system gives no random numbers.
    pub fn sign(&self, claims: &Value) -> Option<String> {
        let header = json!({ "alg": "ES256", "kid": self.id });
        let signed = [&header, claims].map(|it| BASE64.encode(it.to_string())).join(".");
        let signature = self.pair.sign(&SystemRandom::new(), signed.as_bytes()).ok()?;
        Some(format!("{signed}.{}", BASE64.encode(signature)))
    }
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<Value>,
}

/// A token whose signature has yet to be checked.
pub struct Token<'a> {
    header: Header,
    signed: &'a str,
    payload: &'a str,
    signature: Vec<u8>,
}

impl<'a> Token<'a> {
    /// Nothing if it is malformed, too long, or depends on an extension (RFC 7515 4.1.11).
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.').filter(|_| text.len() <= MAX_TOKEN)?;
        let (header, payload) = signed.split_once('.')?;
        let header = decode(header).filter(|it: &Header| it.crit.is_none())?;
        Some(Self { header, signed, payload, signature: BASE64.decode(signature).ok()? })
    }

    /// The key that it claims to be signed with.
    pub fn key_id(&self) -> Option<&str> {
        self.header.kid.as_deref()
    }

    /// What it claims, which anyone may have written.
    pub fn unverified<T: DeserializeOwned>(&self) -> Option<T> {
        decode(self.payload)
    }

    /// Its claims, if `key` has signed them.
    pub fn claims<T: DeserializeOwned>(&self, key: &PublicKey) -> Option<T> {
        let (signed, signature) = (self.signed.as_bytes(), &self.signature);
        match (key, self.header.alg.as_str()) {
            (PublicKey::Es256(point), "ES256") => {
                UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(signed, signature)
            }
            (PublicKey::Rs256(key), "RS256") => {
                key.verify(&RSA_PKCS1_2048_8192_SHA256, signed, signature)
            }
            _ => return None,
        }
        .ok()?;
        decode(self.payload)
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}
