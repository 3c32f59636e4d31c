//! The dispatcher console.

fn main() {}
