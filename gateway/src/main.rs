//! The `sightline` binary.

mod web;

fn main() {}
