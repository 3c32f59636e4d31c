//! Takes fields off the front of some octets.

use crate::KeyError;

const CUT_SHORT: KeyError = KeyError::Malformed("it is cut short");

/// The octets that are left.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], KeyError> {
        self.0.split_off(..count).ok_or(CUT_SHORT)
    }

    pub fn octet(&mut self) -> Result<u8, KeyError> {
        self.0.split_off_first().copied().ok_or(CUT_SHORT)
    }

    /// A big-endian number of up to eight octets.
    pub fn number(&mut self, width: usize) -> Result<u64, KeyError> {
        Ok(self.take(width)?.iter().fold(0, |number, octet| number << 8 | u64::from(*octet)))
    }

    /// A length of `width` octets, then that many octets.
    pub fn counted(&mut self, width: usize) -> Result<&'a [u8], KeyError> {
        let count = self.number(width)?;
        self.take(count as usize)
    }
}

/// `data` after its length in two octets. The whole message's limit keeps that from wrapping.
pub fn counted(data: &[u8]) -> Vec<u8> {
    [&(data.len() as u16).to_be_bytes(), data].concat()
}
