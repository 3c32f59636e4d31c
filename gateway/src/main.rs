//! The `sightline` binary.

mod web;

mod media;

fn main() {}
