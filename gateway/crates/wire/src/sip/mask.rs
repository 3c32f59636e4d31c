//! A message as text that can be stored and shown: without what would let its reader pose as
//! someone, or open a call.
//!
//! It does not use the parser, since a message that is refused as malformed holds secrets too. In
//! doubt, more is masked.

/// What stands in a secret's place.
const MASK: &str = "[masked]";
/// A header field is secret if its name holds one of these.
const FIELDS: [&str; 8] = [
    "authorization",
    "authentication-info",
    "cookie",
    "keymgmt",
    "key-mgmt",
    "token",
    "secret",
    "password",
];
/// The same for an XML element. A GKTP carries a group's key, and a place needs a right of its own.
const ELEMENTS: [&str; 7] =
    ["token", "gktp", "ciphervalue", "secret", "password", "latitude", "longitude"];
/// The rest of a line is secret after these: SDP attributes, parameters, and the keys of IMS AKA.
const MARKERS: [&str; 10] = [
    "key-mgmt:",
    "crypto:",
    "inline:",
    "ice-pwd:",
    "token=",
    "password=",
    "secret=",
    "bearer ",
    "ck=\"",
    "ik=\"",
];
/// A part is shown only if its media type holds one of these.
const READABLE: [&str; 6] = ["/sdp", "xml", "multipart/", "message/sip", "text/plain", "dtmf"];
/// A run of this many characters of base64 is taken for a key or a token, whatever labels it.
const LONG_RUN: usize = 80;
/// Layers of percent-encoding that are looked into. A REFER's body has one.
const MAX_DEPTH: u8 = 3;
/// Multipart boundaries that are told apart. A part that no known one ends stays masked.
const MAX_BOUNDARIES: usize = 8;
/// Secret elements whose end is looked for. Past this, all the rest is masked.
const MAX_ELEMENTS: usize = 16;

/// The message as text, with its secrets masked and a line feed after each line.
pub fn mask(message: &[u8]) -> String {
    mask_text(String::from_utf8_lossy(message).trim_start(), 0)
}

fn mask_text(text: &str, depth: u8) -> String {
    let (mut out, text) = (String::with_capacity(text.len() + 1), mask_elements(text));
    let mut boundaries: Vec<String> = Vec::new();
    let (mut in_head, mut opaque, mut hiding) = (true, false, false);
    let mut lines = text.lines().peekable();
    while let Some(line) = lines.next() {
        if boundaries.iter().any(|it| line.trim_end().trim_end_matches('-') == it) {
            (in_head, opaque, hiding) = (true, false, false);
            mask_line(line, depth, &mut out);
            continue;
        }
        if opaque && !in_head {
            if !std::mem::replace(&mut hiding, true) {
                out.extend([MASK, "\n"]);
            }
            continue;
        }
        in_head &= !line.is_empty();
        let name = line.split_once(':').map_or("", |it| it.0).trim().to_ascii_lowercase();
        let is_field = name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it));
        let secret = is_field && FIELDS.iter().any(|it| name.contains(it));
        let mut line = line.to_owned();
        while let Some(folded) =
            lines.next_if(|it| (in_head || secret) && it.starts_with([' ', '\t']))
        {
            line.extend([" ", folded.trim()]);
        }
        let (label, value) = line.split_once(':').unwrap_or_default();
        match name.as_str() {
            _ if secret => {
                out.extend([label.trim(), ": ", MASK, "\n"]);
                continue;
            }
            "content-type" | "c" => {
                let kind = value.split(';').next().unwrap_or_default().to_ascii_lowercase();
                opaque |= !READABLE.iter().any(|it| kind.contains(it));
                boundaries.extend(boundary(value).filter(|_| boundaries.len() < MAX_BOUNDARIES));
            }
            "content-transfer-encoding" | "content-encoding" | "e" => {
                let plain = ["binary", "8bit", "7bit", "identity"];
                opaque |= !plain.iter().any(|it| value.trim().eq_ignore_ascii_case(it));
            }
            _ => {}
        }
        mask_line(&line, depth, &mut out);
    }
    out
}

/// The line that a Content-Type's boundary makes, without its last dashes.
fn boundary(value: &str) -> Option<String> {
    let name = super::Params::split_off(value).1.get("boundary")?;
    Some(format!("--{name}").trim_end_matches('-').to_owned()).filter(|it| !it.is_empty())
}

/// Masks from each secret element's start tag to the last end tag of that name, or to the very end.
fn mask_elements(text: &str) -> String {
    let (mut out, mut rest) = (String::with_capacity(text.len()), text);
    let mut searches = 0;
    while let Some(at) = rest.find('<') {
        let (before, tag) = rest.split_at(at + 1);
        out.push_str(before);
        rest = tag;
        let name = tag.split(|it: char| it.is_whitespace() || "<>/@".contains(it)).next();
        let name = name.unwrap_or_default();
        let (local, is_uri) = (name.to_ascii_lowercase(), tag[name.len()..].starts_with('@'));
        if is_uri || !ELEMENTS.iter().any(|it| local.contains(it)) {
            continue;
        }
        out.extend([name, ">", MASK]);
        let empty = tag[name.len()..].trim_start().starts_with("/>");
        searches += 1;
        let end =
            if empty { tag.find('>').map(|it| it + 1) } else { tag.rfind(&format!("</{name}")) };
        rest = end.filter(|_| searches <= MAX_ELEMENTS).map_or("", |it| &tag[it..]);
    }
    out + rest
}

fn mask_line(line: &str, depth: u8, out: &mut String) {
    // A URI can hold a whole request. It is shown decoded if that has a secret.
    if let Some(decoded) = percent_decoded(line) {
        let masked = if depth < MAX_DEPTH { mask_text(&decoded, depth + 1) } else { MASK.into() };
        if masked.contains(MASK) {
            return out.extend([masked.trim_end(), "\n"]);
        }
    }
    let lower = line.to_ascii_lowercase();
    let binary = line.contains(|it: char| it.is_control() && it != '\t');
    let marked = MARKERS.iter().filter(|it| lower.contains(**it));
    let cut = marked.filter_map(|it| Some(lower.find(it)? + it.len())).min();
    let key =
        lower.trim_start().starts_with("k=").then(|| line.len() - line.trim_start().len() + 2);
    let cut = if binary { Some(0) } else { key.or(cut) };
    let shown = without_passwords(&line[..cut.unwrap_or(line.len())]);
    let in_run = |it: char| it.is_ascii_alphanumeric() || "+/=_-.".contains(it);
    for piece in shown.split_inclusive(|it| !in_run(it)) {
        let run = piece.strip_suffix(|it| !in_run(it)).unwrap_or(piece);
        out.extend([if run.len() < LONG_RUN { run } else { MASK }, &piece[run.len()..]]);
    }
    out.extend([cut.map_or("", |_| MASK), "\n"]);
}

/// Masks the password in `sip:user:password@host` and `rtsp://user:password@host`.
fn without_passwords(line: &str) -> String {
    let mut out = String::with_capacity(line.len());
    for piece in line.split_inclusive('@') {
        let start = piece.rfind([' ', '<', '>', '"']).map_or(0, |it| it + 1);
        let second_colon =
            piece[start..].match_indices(':').nth(1).filter(|_| piece.ends_with('@'));
        match second_colon {
            Some((at, _)) => out.extend([&piece[..=start + at], MASK, "@"]),
            None => out.push_str(piece),
        }
    }
    out
}

/// `None` if nothing in the line is encoded.
fn percent_decoded(line: &str) -> Option<String> {
    let decoded = line.contains('%').then(|| percent_encoding::percent_decode_str(line))?;
    Some(decoded.decode_utf8_lossy().into_owned()).filter(|it| it != line)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select};

    use super::*;
    use crate::testing::{damaged, seeded};

    const SECRET: &str = "0123456789";
    const HEAD: &str = "INVITE sip:mcvideo@a.example SIP/2.0\r\nFrom: <sip:token@a.example>\r\n";
    /// `$` is the secret, and `~` a place where a field may be folded.
    const SECRET_FIELDS: [&str; 9] = [
        "Authorization:~Digest username=\"a\",~response=\"$\"",
        "Proxy-Authorization :~Bearer~$",
        "Authentication-Info:~rspauth=$",
        "Cookie:~a=b;~session=$",
        "Set-Cookie:$",
        "KeyMgmt:~prot=mikey;~data=\"$\"",
        "WWW-Authenticate: Digest nonce=\"a\",~ck=\"$\"",
        "m:~<sip:ann:$@a.example>",
        "r:~<sip:b@a.example?body=v%3D0%0D%0Aa%3Dkey-mgmt%3Amikey%20$>",
    ];
    const SECRET_PARTS: [(&str, &str); 13] = [
        ("a/b+xml", "<longitude>$</longitude><latitude><threebytes>$</threebytes></latitude>"),
        ("application/sdp", "v=0\r\na=key-mgmt:mikey $\r\nm=video 2 RTP/SAVP 96"),
        ("application/sdp", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:$"),
        ("application/sdp", "k=base64:$"),
        ("application/mikey", "$\r\n\r\n--\r\n$"),
        ("application/octet-stream;x=xml", "$"),
        ("text/plain\r\nContent-Transfer-Encoding:~base64", "$"),
        ("message/sipfrag", "INVITE sip:a@b SIP/2.0\r\nAuthorization:~$"),
        ("a/b+xml", "<x:mcvideo-access-token\r\n t=\"$\">\r\n<s>$</s></x:mcvideo-access-token>"),
        (
            "a/b+xml",
            "<mcvideo-access-token><!-- </mcvideo-access-token> -->$</mcvideo-access-token>",
        ),
        ("a/b+xml", "<MKFC-GKTPs><a>\r\n$"),
        ("a/b+xml", "<video-pull-url>rtsp://ann:$@a.example/</video-pull-url>"),
        ("a/b+xml", "<entry uri=\"sip:b@c?body=%253Cmcvideo-access-token%253E$\"/>"),
    ];

    fn message() -> impl Strategy<Value = String> {
        let parts = prop::collection::vec(select(&SECRET_PARTS[..]), 1..4);
        let style = (select(&["", " ", "\r\n ", "\r\n\t \r\n "][..]), any::<[bool; 3]>());
        let names = select(&["Content-Type:~", "c:~", "cOnTeNt-TyPe\t:~"][..]);
        (select(&SECRET_FIELDS[..]), parts, names, style).prop_map(
            |(field, parts, name, (fold, [upper, bare, nested]))| {
                let mut body = match &parts[..] {
                    [(kind, content)] => format!("{name}{kind}\r\n\r\n{content}"),
                    _ => {
                        parts.iter().fold(
                            format!("{name}multipart/mixed;~boundary=\"b-\"\r\n\r\n"),
                            |all, (kind, content)| {
                                format!("{all}--b-\r\n{name}{kind}\r\n\r\n{content}\r\n")
                            },
                        ) + "--b---"
                    }
                };
                if nested {
                    body = format!("c: multipart/mixed;boundary=o\r\n\r\n--o\r\n{body}\r\n--o--");
                }
                let text =
                    format!("{HEAD}{field}\r\n{body}").replace('$', SECRET).replace('~', fold);
                let text = if upper { text.to_uppercase() } else { text };
                if bare { text.replace('\r', "") } else { text }
            },
        )
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_form_of_a_secret_is_left(message in message()) {
            let masked = mask(message.as_bytes());
            prop_assert!(!masked.contains(SECRET), "{masked}");
            prop_assert!(masked.to_lowercase().contains("from: <sip:token@a.example>\n"), "{masked}");
        }

        #[test]
        fn a_damaged_message_gives_plain_text(bytes in message().prop_flat_map(|it| damaged(it.into()))) {
            let masked = mask(&bytes);
            prop_assert!(!masked.contains(|it: char| it.is_ascii_control() && !"\n\t".contains(it)));
        }
    }

    #[test]
    fn what_an_engineer_needs_is_left_as_it_was() {
        let message = "SIP/2.0 403 Forbidden\nVia: SIP/2.0/UDP [::1]:5060;branch=z9hG4bK1\n\
            Contact: <sip:ann@[::1]:5060>;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\"\n\
            Warning: 399 a.example \"143 not authorised\"\nc: multipart/mixed;boundary=b\n\n\
            --b\nc: application/mikey\n\n[masked]\n--b\nc: application/sdp\n\nc=IN IP6 ::1\n--b--\n";
        assert_eq!(mask(message.replace("[masked]", "AQAF").as_bytes()), message);
        assert_eq!(mask(format!("X-Key: {}", "Ab/9".repeat(30)).as_bytes()), "X-Key: [masked]\n");
    }
}
