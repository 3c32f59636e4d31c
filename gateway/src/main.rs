//! The `sightline` binary.

mod web;

mod device;
mod media;

fn main() {}
