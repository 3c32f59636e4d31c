//! Other people's test vectors. They are not ours to ship, so they lie beside the checkout.

use std::path::Path;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;

/// One entry of the file, unless the file is absent.
pub fn load(name: &str) -> Option<Value> {
    let path = "../../../../shared/reference/security-vectors.json";
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    let Ok(text) = std::fs::read_to_string(&path) else {
        eprintln!("skipped: the vectors in {}, which is absent", path.display());
        return None;
    };
    Some(serde_json::from_str::<Value>(&text).unwrap()[name].take())
}

pub fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(text(value)).unwrap()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

pub fn key_id(value: &Value) -> crate::KeyId {
    crate::KeyId(u32::from_str_radix(text(value), 16).unwrap())
}

/// The octets of one of the `i_messages`.
pub fn i_message(message: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(text(&message["message_base64"])).unwrap()
}
