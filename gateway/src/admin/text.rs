//! The text of a file to import, however it was saved.

use crate::config::text;

/// What Windows-1252 has from 0x80 to 0x9f. Its other bytes are their own code points.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// Text whose lines end in LF, and whether it was taken for Windows-1252.
pub fn decode(bytes: &[u8]) -> Result<(String, bool), String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is a workbook or an archive; save a roster as CSV".into());
    }
    let (text, guessed) = match text::decode(bytes) {
        Ok(text) => (text, false),
        // A file that is partly UTF-8 would be garbled either way.
        Err(_) if !bytes.contains(&0) && bytes.utf8_chunks().all(|it| it.valid().is_ascii()) => {
            let character = |&byte: &u8| match byte {
                0x80..=0x9f => WINDOWS_1252[usize::from(byte - 0x80)],
                _ => char::from(byte),
            };
            let text: String = bytes.iter().map(character).collect();
            (text.replace("\r\n", "\n").replace('\r', "\n"), true)
        }
        Err((line, cause)) => return Err(format!("line {line}: {cause}")),
    };
    // Old editors mark the end of a file.
    Ok((text.trim_end_matches(['\0', '\u{1a}']).into(), guessed))
}
