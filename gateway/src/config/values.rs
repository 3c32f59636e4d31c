//! The kinds of value that a key can have. An error says what was expected.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use sightline_wire::McVideoId;
use toml::de::DeValue;

/// The ports of two call legs, which is the least that one call takes.
const MIN_PORTS: usize = 12;

type Converted<T> = Result<T, String>;

/// Reads a string with `parse`, which gives `None` for one that is not `expected`.
pub fn string<T>(
    value: &DeValue<'_>,
    expected: &str,
    parse: fn(&str) -> Option<T>,
) -> Converted<T> {
    value.as_str().and_then(|text| parse(text.trim())).ok_or_else(|| mismatch(expected, value))
}

fn mismatch(expected: &str, value: &DeValue<'_>) -> String {
    let found = match value {
        DeValue::String(text) => format!("{text:?}"),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(_) => "a date".into(),
        DeValue::Array(_) => "a list".into(),
        DeValue::Table(_) => "a table".into(),
    };
    format!("expected {expected}, found {found}")
}

pub fn boolean(value: &DeValue<'_>) -> Converted<bool> {
    value.as_bool().ok_or_else(|| mismatch("true or false, without quotes", value))
}

fn number(value: &DeValue<'_>, range: &RangeInclusive<u64>) -> Converted<u64> {
    let number =
        value.as_integer().and_then(|it| u64::from_str_radix(it.as_str(), it.radix()).ok());
    number.filter(|number| range.contains(number)).ok_or_else(|| {
        let quotes = if value.is_str() { ", without quotes" } else { "" };
        mismatch(
            &format!("a whole number from {} to {}{quotes}", range.start(), range.end()),
            value,
        )
    })
}

pub fn count(range: RangeInclusive<u64>) -> impl Fn(&DeValue<'_>) -> Converted<usize> {
    move |value| number(value, &range).map(|number| number as usize)
}

pub fn seconds(range: RangeInclusive<u64>) -> impl Fn(&DeValue<'_>) -> Converted<Duration> {
    move |value| number(value, &range).map(Duration::from_secs)
}

/// `text` in lower case, if it can be the host part of an MCVideo ID.
pub fn check_domain(text: &str) -> Option<String> {
    // Reading the ID back takes a port off, which is no part of a domain.
    let id: McVideoId = McVideoId::new("mcvideo", text).ok()?.as_str().parse().ok()?;
    let plain = text.starts_with('[') || !text.contains(':');
    (plain && id.domain().eq_ignore_ascii_case(text)).then(|| id.domain().into())
}

pub fn domain(value: &DeValue<'_>) -> Converted<String> {
    string(value, "a domain name such as \"example.org\"", check_domain)
}

pub fn line(value: &DeValue<'_>) -> Converted<String> {
    string(value, "one line of text, of up to 512 bytes", |text| {
        ((1..=512).contains(&text.len()) && !text.contains(char::is_control)).then(|| text.into())
    })
}

pub fn path(value: &DeValue<'_>) -> Converted<PathBuf> {
    // A control character is a Windows path's `\t` or `\n`, read as an escape.
    string(value, "a file's path, in 'single quotes' if it has backslashes", |text| {
        let plain = !text.is_empty() && !text.contains(char::is_control) && !text.contains("://");
        plain.then(|| text.into())
    })
}

pub fn socket_address(value: &DeValue<'_>) -> Converted<SocketAddr> {
    let expected = "an IP address and a port such as \"127.0.0.1:8080\" or \"[::1]:8080\"";
    string(value, expected, |text| text.parse().ok())
}

pub fn host_address(value: &DeValue<'_>) -> Converted<IpAddr> {
    string(value, "the IP address of one host, such as \"192.0.2.7\"", |text| {
        let address = text.parse::<IpAddr>().ok()?.to_canonical();
        (!address.is_unspecified() && !address.is_multicast()).then_some(address)
    })
}

/// An origin as browsers send it (RFC 6454 6.2): lower case, no path, no default port.
pub fn origin(value: &DeValue<'_>) -> Converted<String> {
    string(value, "an origin such as \"https://dispatch.example.org\"", |text| {
        let text = text.strip_suffix('/').unwrap_or(text).to_ascii_lowercase();
        let (scheme, authority) = text.split_once("://")?;
        let default_port = [("http", 80), ("https", 443)].iter().find(|it| it.0 == scheme)?.1;
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port.parse::<u16>().ok()?),
            _ => (authority, default_port),
        };
        let port = if port == default_port { String::new() } else { format!(":{port}") };
        Some(format!("{scheme}://{}{port}", check_domain(host)?))
    })
}

pub fn port_range(value: &DeValue<'_>) -> Converted<RangeInclusive<u16>> {
    string(value, "a range of at least 12 ports, such as \"20000-29999\"", |text| {
        let (first, last) = text.split_once(['-', '–'])?;
        let range = first.trim().parse::<u16>().ok()?..=last.trim().parse().ok()?;
        (*range.start() > 0 && range.len() >= MIN_PORTS).then_some(range)
    })
}
