//! Turns a file's bytes into text, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// The largest file, in bytes.
const MAX_BYTES: usize = 1 << 20;

/// The file's bytes.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16 into text whose lines end in LF. An error has its line.
pub fn decode(bytes: &[u8]) -> Result<String, (usize, &'static str)> {
    // Without a byte-order mark, UTF-16 shows in the first character, which in TOML is ASCII.
    let decoded = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => Err(String::new()),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes)
            .map(str::to_owned)
            .map_err(|error| String::from_utf8_lossy(&bytes[..error.valid_up_to()]).into_owned()),
    };
    let tidy = |text: String| {
        text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
    };
    decoded.map(tidy).map_err(|start| {
        let line = line_of(&tidy(start), usize::MAX);
        (line, "this line is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })
}

/// The text, or as the error the part before the first fault.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(text),
        }
    }
    if rest.is_empty() { Ok(text) } else { Err(text) }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}
