//! The MIKEY-SAKKE I_MESSAGE (RFC 3830 6, RFC 6043 6, RFC 6509 4; TS 33.180 annex E).

mod parameters;
mod reader;

pub(crate) use self::parameters::Parameters;
use self::reader::{Reader, counted};
use crate::{
    KeyError::{self, Malformed, Unsupported},
    KeyId, NTP_AT_UNIX_EPOCH,
    eccsi::SIGNATURE_LEN,
    sakke::ENCAPSULATED_LEN,
};

/// The longest message, in octets.
const MAX_LEN: usize = 8192;

const VERSION: u8 = 1;
const SAKKE_MESSAGE: u8 = 26;
const PRF_HMAC_SHA_256: u8 = 1;
const EMPTY_MAP: u8 = 1;
const NTP_UTC: u8 = 0;
const URI: u8 = 1;
/// Parameter set 1, and the ID scheme of hashed UIDs.
const SAKKE_SCHEME: [u8; 2] = [1, 2];
const KEY_PARAMETERS: u8 = 7;
/// The signature's type, ECCSI, and its length.
const SIGN_HEADER: [u8; 2] = [0x20, SIGNATURE_LEN as u8];
/// The security policy's parameter that names the cipher, and its value for AES-GCM.
const CIPHER: u8 = 0;
const AES_GCM: u8 = 6;

mod payload {
    pub const SIGN: u8 = 4;
    pub const T: u8 = 5;
    pub const SP: u8 = 10;
    pub const RAND: u8 = 11;
    pub const IDR: u8 = 14;
    pub const EXTENSION: u8 = 21;
    pub const SAKKE: u8 = 26;
}

mod role {
    pub const INITIATOR: u8 = 1;
    pub const RESPONDER: u8 = 2;
    pub const INITIATOR_KMS: u8 = 6;
    pub const RESPONDER_KMS: u8 = 7;
    pub const HIDDEN_INITIATOR: u8 = 8;
    pub const HIDDEN_RESPONDER: u8 = 9;
}

/// How a message names a user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Name<'a> {
    Uri(&'a [u8]),
    /// E.7: the UID stands in for the URI.
    Hidden(&'a [u8]),
}

/// What an I_MESSAGE says. Nothing in it has been verified.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IMessage<'a> {
    pub(crate) csb_id: KeyId,
    /// NTP's seconds, without their era.
    pub(crate) time: u32,
    pub(crate) rand: &'a [u8],
    pub(crate) initiator: Name<'a>,
    pub(crate) responder: Name<'a>,
    pub(crate) initiator_kms: &'a [u8],
    pub(crate) responder_kms: &'a [u8],
    pub(crate) encapsulated: &'a [u8],
    pub(crate) parameters: Option<&'a [u8]>,
}

impl<'a> IMessage<'a> {
    /// Reads a whole message, whose payloads may come in any order.
    pub fn parse(octets: &'a [u8]) -> Result<Self, KeyError> {
        require(octets.len() <= MAX_LEN, Malformed("it is longer than 8192 octets"))?;
        let mut reader = Reader(octets);
        let (mut next, csb_id) = header(&mut reader)?;
        let mut found = Payloads::default();
        while next != payload::SIGN {
            require(next != 0, Malformed("it has no signature"))?;
            let kind = std::mem::replace(&mut next, reader.octet()?);
            found.read(kind, &mut reader)?;
        }
        require(reader.take(2)? == SIGN_HEADER, Unsupported("the signature is not ECCSI"))?;
        reader.take(SIGNATURE_LEN)?;
        require(reader.0.is_empty(), Malformed("octets follow the signature"))?;
        let has_gcm = found.ciphers.is_empty() || found.ciphers.contains(&&[AES_GCM][..]);
        require(has_gcm, Unsupported("its cipher is not AES-GCM"))?;
        Ok(Self {
            csb_id,
            time: found.time.ok_or(Malformed("it has no time"))?,
            rand: found.rand.filter(|it| !it.is_empty()).ok_or(Malformed("it has no RAND"))?,
            initiator: found.initiator.ok_or(Malformed("it names no sender"))?,
            responder: found.responder.ok_or(Malformed("it names no recipient"))?,
            initiator_kms: found.initiator_kms.ok_or(Malformed("it names no KMS of the sender"))?,
            responder_kms: found
                .responder_kms
                .ok_or(Malformed("it names no KMS of the recipient"))?,
            encapsulated: found.encapsulated.ok_or(Malformed("it holds no key"))?,
            parameters: found.parameters,
        })
    }

    /// All that comes before the signature itself, with the default security policy.
    pub fn signed_octets(&self) -> Result<Vec<u8>, KeyError> {
        let idr = |role, id| (payload::IDR, [&[role, URI][..], &counted(id)].concat());
        let user = |name, plain, hidden| match name {
            Name::Uri(uri) => idr(plain, uri),
            Name::Hidden(uid) => idr(hidden, uid),
        };
        let rand_len = u8::try_from(self.rand.len()).map_err(|_| Malformed("RAND is too long"))?;
        let payloads = [
            (payload::T, [&[NTP_UTC][..], &self.time.to_be_bytes(), &[0; 4]].concat()),
            (payload::RAND, [&[rand_len], self.rand].concat()),
            user(self.initiator, role::INITIATOR, role::HIDDEN_INITIATOR),
            user(self.responder, role::RESPONDER, role::HIDDEN_RESPONDER),
            idr(role::INITIATOR_KMS, self.initiator_kms),
            idr(role::RESPONDER_KMS, self.responder_kms),
            (payload::SAKKE, [&SAKKE_SCHEME[..], &counted(self.encapsulated)].concat()),
        ];
        let extension = |data| (payload::EXTENSION, [vec![KEY_PARAMETERS], counted(data)].concat());

        let mut octets = vec![VERSION, SAKKE_MESSAGE, payload::SIGN, PRF_HMAC_SHA_256];
        octets.extend(self.csb_id.0.to_be_bytes().into_iter().chain([0, EMPTY_MAP]));
        let mut last_next = 2;
        for (kind, body) in payloads.into_iter().chain(self.parameters.map(extension)) {
            octets[last_next] = kind;
            last_next = octets.len();
            octets.push(payload::SIGN);
            octets.extend(body);
        }
        octets.extend(SIGN_HEADER);
        let fits = octets.len() + SIGNATURE_LEN <= MAX_LEN;
        require(fits, Malformed("it is longer than 8192 octets")).map(|()| octets)
    }

    /// Its time in Unix seconds, in the NTP era that puts it nearest to `unix_now`.
    pub(crate) fn unix_time(&self, unix_now: u64) -> u64 {
        unix_now.saturating_add_signed((self.time.wrapping_sub(ntp(unix_now)) as i32).into())
    }
}

/// NTP's seconds, which wrap in 2036.
pub(crate) fn ntp(unix: u64) -> u32 {
    unix.wrapping_add(NTP_AT_UNIX_EPOCH) as u32
}

/// Fails with `error` unless a condition holds.
pub(crate) fn require(holds: bool, error: KeyError) -> Result<(), KeyError> {
    if holds { Ok(()) } else { Err(error) }
}

/// HDR: the first payload's type and the CSB ID. TS 33.180 fixes all that the map could say.
fn header(reader: &mut Reader<'_>) -> Result<(u8, KeyId), KeyError> {
    require(reader.take(2)? == [VERSION, SAKKE_MESSAGE], Unsupported("it is not MIKEY-SAKKE"))?;
    let next = reader.octet()?;
    let prf = reader.octet()? & 0x7f;
    require(prf == PRF_HMAC_SHA_256, Unsupported("its PRF is not HMAC-SHA-256"))?;
    let csb_id = KeyId(reader.number(4)? as u32);
    let sessions = usize::from(reader.octet()?);
    match reader.octet()? {
        // SRTP-ID
        0 => drop(reader.take(9 * sessions)?),
        EMPTY_MAP => {}
        // GENERIC-ID: the session and its protocol, its policies, its data and its SPI.
        2 => {
            for _ in 0..sessions {
                let policies = reader.take(3)?[2] & 0x7f;
                reader.take(policies.into())?;
                reader.counted(2)?;
                reader.counted(1)?;
            }
        }
        _ => return Err(Unsupported("its map of sessions is of an unknown type")),
    }
    Ok((next, csb_id))
}

#[derive(Default)]
struct Payloads<'a> {
    time: Option<u32>,
    rand: Option<&'a [u8]>,
    initiator: Option<Name<'a>>,
    responder: Option<Name<'a>>,
    initiator_kms: Option<&'a [u8]>,
    responder_kms: Option<&'a [u8]>,
    encapsulated: Option<&'a [u8]>,
    parameters: Option<&'a [u8]>,
    ciphers: Vec<&'a [u8]>,
}

impl<'a> Payloads<'a> {
    /// One payload, from after its `next` octet.
    fn read(&mut self, kind: u8, reader: &mut Reader<'a>) -> Result<(), KeyError> {
        match kind {
            payload::T => {
                require(reader.octet()? <= 1, Unsupported("its time is not a 64-bit NTP time"))?;
                once(&mut self.time, (reader.number(8)? >> 32) as u32)
            }
            payload::RAND => once(&mut self.rand, reader.counted(1)?),
            payload::IDR => match (reader.take(2)?[0], reader.counted(2)?) {
                (role::INITIATOR, id) => once(&mut self.initiator, Name::Uri(id)),
                (role::RESPONDER, id) => once(&mut self.responder, Name::Uri(id)),
                (role::HIDDEN_INITIATOR, id) => once(&mut self.initiator, Name::Hidden(id)),
                (role::HIDDEN_RESPONDER, id) => once(&mut self.responder, Name::Hidden(id)),
                (role::INITIATOR_KMS, id) => once(&mut self.initiator_kms, id),
                (role::RESPONDER_KMS, id) => once(&mut self.responder_kms, id),
                _ => Ok(()),
            },
            payload::SP => {
                reader.take(2)?;
                let mut policy = Reader(reader.counted(2)?);
                while !policy.0.is_empty() {
                    if let (CIPHER, cipher) = (policy.octet()?, policy.counted(1)?) {
                        self.ciphers.push(cipher);
                    }
                }
                Ok(())
            }
            payload::SAKKE => {
                let known = reader.take(2)? == SAKKE_SCHEME;
                require(known, Unsupported("its SAKKE parameters or ID scheme are not 3GPP's"))?;
                let data = reader.counted(2)?;
                require(data.len() == ENCAPSULATED_LEN, Malformed("its key has the wrong size"))?;
                once(&mut self.encapsulated, data)
            }
            // The other extensions, such as SAKKE-to-self, are not meant for the responder.
            payload::EXTENSION => match (reader.octet()?, reader.counted(2)?) {
                (KEY_PARAMETERS, data) => once(&mut self.parameters, data),
                _ => Ok(()),
            },
            _ => Err(Unsupported("it has a payload of an unknown type")),
        }
    }
}

fn once<T>(slot: &mut Option<T>, value: T) -> Result<(), KeyError> {
    require(slot.replace(value).is_none(), Malformed("a payload is repeated"))
}

#[cfg(test)]
mod tests;
