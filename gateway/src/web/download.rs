//! A file as a response, whole or one range of it (RFC 9110 14).

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt, sync::Arc};

use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::stream;

use super::connection::Lengthy;
use crate::recording::on_disk;

/// Bytes that are read at a time.
const CHUNK: u64 = 128 << 10;

/// The one range that a `Range` header asks of `length` bytes. Any other header is ignored.
fn range(text: &str, length: u64) -> Option<Range<u64>> {
    Some(match text.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", last) => length.saturating_sub(last.parse().ok()?)..length,
        (first, "") => first.parse().ok()?..length,
        (first, last) => {
            first.parse().ok()?..last.parse::<u64>().ok()?.saturating_add(1).min(length)
        }
    })
}

/// The first `length` bytes of `file`, or those of them that `request` asks for.
pub(super) fn respond(file: File, length: u64, request: &HeaderMap) -> Response {
    let asked = request.get(header::RANGE).and_then(|it| range(it.to_str().ok()?, length));
    if asked.as_ref().is_some_and(Range::is_empty) {
        let whole = [(header::CONTENT_RANGE, format!("bytes */{length}"))];
        return (StatusCode::RANGE_NOT_SATISFIABLE, whole).into_response();
    }
    let (Range { start, end }, file) = (asked.clone().unwrap_or(0..length), Arc::new(file));
    let chunks = stream::try_unfold(start, move |at: u64| {
        let (file, size) = (file.clone(), CHUNK.min(end - at));
        on_disk(move || -> io::Result<Option<(Bytes, u64)>> {
            let mut chunk = vec![0; size as usize];
            file.read_exact_at(&mut chunk, at)?;
            Ok((size > 0).then(|| (chunk.into(), at + size)))
        })
    });
    let status = if asked.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    let part =
        asked.map(|_| [(header::CONTENT_RANGE, format!("bytes {start}-{}/{length}", end - 1))]);
    let sizes = [
        (header::CONTENT_LENGTH, (end - start).to_string()),
        (header::ACCEPT_RANGES, "bytes".into()),
    ];
    (status, axum::Extension(Lengthy), part, sizes, Body::from_stream(chunks)).into_response()
}

#[cfg(test)]
mod tests {
    use super::range;

    #[test]
    fn a_range_is_cut_to_the_file_and_a_strange_one_is_ignored() {
        for (text, expected) in [
            ("bytes=0-", Some(0..100)),
            ("bytes=10-19", Some(10..20)),
            ("bytes=90-18446744073709551615", Some(90..100)),
            ("bytes=-30", Some(70..100)),
            ("bytes=-300", Some(0..100)),
            ("bytes=100-", Some(100..100)),
            ("bytes=0-1,5-6", None),
            ("bytes=-", None),
            ("lines=0-1", None),
        ] {
            assert_eq!(range(text, 100), expected, "{text}");
        }
    }
}
